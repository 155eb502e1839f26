"""The pipeline examples, and the commands that the docs show."""

import json
import os
import re
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

from tests.genotype_files import run
from tests.support import EXAMPLE, ROOT, read_rows
from zeroest_cli import __version__
from zeroest_cli.cli.main import zeroest

pytestmark = pytest.mark.slow

MODULES = ROOT / "example_data/nextflow/modules/zeroest"
ESTIMATE, SUMSTATS = (MODULES / name / "main.nf" for name in ("estimate", "sumstats"))


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "XDG_CACHE_HOME": str(folder)}
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def checkout(tmp_path):
    shutil.copytree(EXAMPLE.parent, tmp_path / "example_data")
    return tmp_path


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


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def alike(printed, shown):
    """The same word, or a number whose last digit another machine may round the other way."""
    numbers = [word.strip("()") for word in (printed, shown)]
    if not all(re.fullmatch(r"-?\d+(\.\d+(e-\d+)?|e-\d+)", number) for number in numbers):
        return printed == shown
    found, expected = map(Decimal, numbers)
    return abs(found - expected) <= Decimal(1).scaleb(expected.as_tuple().exponent)


@pytest.mark.parametrize(
    "page", ["README.md", "docs/tutorial.md", "docs/predict.md", "docs/power.md"]
)
def test_the_commands_in_the_docs_run(checkout, page):
    """Installing is left to `make check-package`. Every line of shown output must be printed."""
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    if any(line.startswith("plink2") for line in lines) and not shutil.which("plink2"):
        pytest.skip("needs plink2")
    printed = shell(
        "\n".join(line for line in lines if not line.startswith(("make", "pip"))), checkout
    )
    rows = [line.split() for line in printed.splitlines()]
    shown = [[line.split() for line in block.splitlines()] for block in blocks(page, "text")]
    assert shown
    for block in shown:
        start = rows.index(block[0])
        for found, expected in zip(rows[start : start + len(block)], block, strict=True):
            assert all(alike(*pair) for pair in zip(found, expected, strict=True)), (
                found,
                expected,
            )


def test_the_python_in_the_docs_runs(checkout):
    pytest.importorskip("pandas_plink")
    (checkout / "example.py").write_text("\n".join(blocks("docs/python.md", "python")))
    on_genotypes, on_matrix = shell("python example.py", checkout).splitlines()
    h2, error, warnings = on_genotypes.split()
    shown = re.search(r"spectral \*  (\S+) (\S+)", blocks("README.md", "text")[0])
    assert alike(f"{float(h2):.3f}", shown[1]) and alike(f"{float(error):.3f}", shown[2])
    tau2, tau2_error, *_ = map(float, on_matrix.split())
    assert abs(tau2 - 1) < 3 * tau2_error < 0.6 and warnings == "[]"


def test_every_flag_is_documented_and_every_link_leads_somewhere():
    reference = (ROOT / "docs/commands.md").read_text()
    flags = {
        flag
        for command in zeroest.commands.values()
        for option in command.params
        for flag in option.opts
    }
    assert not [flag for flag in flags if not re.search(rf"{flag}(?![\w-])", reference)]
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "example_data/README.md"]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
