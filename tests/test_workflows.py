"""The pipeline examples."""

import json
import re
from pathlib import Path

import pytest

from tests.genotype_files import run
from tests.support import EXAMPLE, ROOT, read_rows, shell
from zeroest_cli import __version__

pytestmark = pytest.mark.slow

MODULES = ROOT / "example_data/nextflow/modules/zeroest"
ESTIMATE, SUMSTATS = (MODULES / name / "main.nf" for name in ("estimate", "sumstats"))


def assert_near_the_truth(table, traits, estimator="spectral"):
    headlines = [row for row in read_rows(table) if row[1] == estimator]
    assert [row[0] for row in headlines] == traits
    assert all(abs(float(row[2]) - 0.5) < 3 * float(row[3]) for row in headlines)


def test_snakemake(checkout):
    pytest.importorskip("snakemake")
    shell("snakemake --cores 1 --snakefile example_data/snakemake/Snakefile", checkout)
    assert_near_the_truth(checkout / "results/heritability.tsv", ["trait1", "trait2"])
    assert "1 threads and up to 2000 MB" in (checkout / "results/traits/trait1.log").read_text()
    assert "Analysing" in (checkout / "results/logs/estimate/trait2.log").read_text()
    gwas = checkout / "results/sumstats/gwas"
    assert_near_the_truth(f"{gwas}.h2.tsv", ["trait1", "trait2"], "weighted")
    assert "1 threads and up to 2000 MB" in Path(f"{gwas}.log").read_text()


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    """The example study in the other formats, whole and by chromosome, and its panel as a BCF."""
    folder = tmp_path_factory.mktemp("other formats")
    for name, options in {
        "whole": "--make-pgen vzs --export bgen-1.2",
        "a": "--chr 1-2 --make-pgen",
        "b": "--chr 3-4 --export vcf bgz",
    }.items():
        run("plink2", "--bfile", EXAMPLE, *options.split(), "--out", folder / name)
    run("plink2", "--bfile", f"{EXAMPLE}.ref", "--export", "bcf", "--out", folder / "panel")
    return folder


@pytest.mark.parametrize(
    ("study", "panel"), [("whole", "panel.bcf"), ("whole.bgen", None), (["a", "b.vcf.gz"], None)]
)
def test_snakemake_with_other_formats(checkout, converted, study, panel):
    pytest.importorskip("snakemake")
    paths = [str(converted / name) for name in ([study] if isinstance(study, str) else study)]
    config = {"study": paths if paths[1:] else paths[0], "panel": panel and str(converted / panel)}
    config |= {"traits": ["trait1"], "extra": "--estimator naive"}
    (checkout / "own.json").write_text(json.dumps(config))
    shell("snakemake -c 1 -s example_data/snakemake/Snakefile --configfile own.json", checkout)
    counts = json.loads((checkout / "results/traits/trait1.json").read_text())["counts"]
    assert counts["variants"]["read"] == 2200 and (
        "panel samples" in str(counts).replace("_", " ")
    ) == bool(panel)
    assert not (checkout / "results/sumstats").exists()


def rendered(module, section, values):
    """One of a module's scripts, with its variables filled in as Nextflow would fill them."""
    head, body = re.search(
        rf'{section}:\n(.*?)"""\n(.*?) *"""', module.read_text(), re.DOTALL
    ).groups()

    def fill(text):
        return re.sub(r"(?<!\\)\$\{(.*?)\}", lambda found: str(values[found[1]]), text)

    for name, condition, text in re.findall(r"def (\w+) = (\S+) \? \"(.*)\" : ''", head):
        values[name] = fill(text) if values.get(condition) else ""
    return re.sub(r"(?m)^    ", "", fill(body)).replace("\\$", "$").replace("\\\\", "\\")


def assert_has_its_outputs(module, folder):
    for pattern in re.findall(r'path\("(\*\S+)"\) *, emit: \w+\n', module.read_text()):
        assert list(folder.glob(pattern)), pattern


@pytest.mark.parametrize(
    ("section", "panel"), [("script", True), ("script", False), ("stub", True)]
)
def test_the_nextflow_modules_shell_on_staged_links(tmp_path, section, panel):
    values = {
        "prefix": "trait2",
        "args": "--pheno-name='trait2'",
        "task.cpus": 1,
    }
    values |= {"task.memory": True, "task.memory.toMega()": 2048}
    for name, folder in re.findall(r"path\((\w+), stageAs: '(\w+)/", ESTIMATE.read_text()):
        if panel or folder != "panel":
            (tmp_path / folder).mkdir(exist_ok=True)
            values[name] = f"{folder}/staged_{name}"
            (tmp_path / values[name]).symlink_to(f"{EXAMPLE}.{name.replace('_', '.')}")
    shell(rendered(ESTIMATE, section, values), tmp_path)
    assert_has_its_outputs(ESTIMATE, tmp_path)
    assert_near_the_truth(tmp_path / "trait2.h2.tsv", ["trait2"] if section == "script" else [])


@pytest.mark.parametrize(
    "files",
    [
        {"bed": "whole.pgen", "bim": "whole.pvar.zst", "fam": "whole.psam"},
        {"bed": "whole.bgen", "fam": "whole.sample", "ref_bed": "panel.bcf"},
        {"bed": "whole.bgen"},
    ],
)
def test_the_nextflow_modules_shell_with_other_formats(tmp_path, converted, files):
    values = {"prefix": "trait2", "args": "--pheno-name=trait2", "task.cpus": 1}
    values |= {"pheno": f"{EXAMPLE}.pheno", "covar": f"{EXAMPLE}.covar"}
    for name, file in files.items():
        (tmp_path / file).symlink_to(converted / file)
        values[name] = file
    shell(rendered(ESTIMATE, "script", values), tmp_path)
    assert_near_the_truth(tmp_path / "trait2.h2.tsv", ["trait2"])
    assert ("panel.bcf" in (tmp_path / "trait2.log").read_text()) == ("ref_bed" in files)


@pytest.mark.parametrize("section", ["script", "stub"])
def test_the_nextflow_shell_for_summary_statistics(tmp_path, section):
    traits = ["trait1", "trait2"]
    values = {"prefix": "both", "args": "", "task.cpus": 1}
    values |= {"task.memory": True, "task.memory.toMega()": 2048}
    values |= {f"ref_{part}": f"panel/study.ref.{part}" for part in ("bed", "bim", "fam")}
    values["sumstats"] = " ".join(f"gwas/{trait}.glm.linear.gz" for trait in traits)
    for folder in ("gwas", "panel"):
        (tmp_path / folder).symlink_to(EXAMPLE.parent)
    shell(rendered(SUMSTATS, section, values), tmp_path)
    assert_has_its_outputs(SUMSTATS, tmp_path)
    estimated = traits if section == "script" else []
    assert_near_the_truth(tmp_path / "both.h2.tsv", estimated, "weighted")


@pytest.mark.parametrize(
    ("files", "flags"),
    [
        (["p.pgen", "p.pvar", "p.psam"], "--ref-pgen p.pgen --ref-pvar p.pvar --ref-psam p.psam"),
        (["p.bgen", None, "p.sample"], "--ref-bgen p.bgen --ref-sample=p.sample"),
        (["p.bgen", None, None], "--ref-bgen p.bgen"),
        (["p.bcf", None, None], "--ref-vcf p.bcf"),
    ],
)
def test_the_nextflow_shell_for_summary_statistics_names_any_panel(tmp_path, files, flags):
    values = {"prefix": "out", "args": "--rg", "task.cpus": 1, "sumstats": "a.gz"}
    values |= zip(("ref_bed", "ref_bim", "ref_fam"), files, strict=True)
    script = 'zeroest() { echo "$@"; }\n' + rendered(SUMSTATS, "script", values)
    expected = f"sumstats --sumstats a.gz {flags} --threads 1 --temp-dir . --out out --rg\n"
    assert shell(script, tmp_path) == expected


@pytest.mark.parametrize("path", [ESTIMATE, SUMSTATS], ids=["estimate", "sumstats"])
def test_the_nextflow_module_follows_nf_core(tmp_path, path):
    module = path.read_text()
    (command,) = re.findall(r'eval\("(.*)"\), emit: \w+, topic: versions', module)
    assert shell(command, tmp_path) == f"{__version__}\n"
    # Nextflow adds docker.registry unless the part before the first slash has a dot or a colon.
    (image,) = re.findall(r"container '([^/']*[.:][^/']*/zeroest):latest'", module)
    assert f"--tag {image} " in (ROOT / "Makefile").read_text()


def test_the_nextflow_pipeline_takes_no_optional_file_for_a_truth_value():
    pipeline = (ROOT / "example_data/nextflow/main.nf").read_text()
    assert re.findall(r"(\S*)params\.(\w+)\S* \?", pipeline) == [
        ("(given(", "panel"),
        ("given(", "covar"),
    ]
    assert not re.search(r"(if \(|&& )params\.", pipeline)
    assert "in ['false'," in pipeline
