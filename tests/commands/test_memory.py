"""Each command, as a process, stays within the very memory that it asked for."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.timing import measure, peak_with_children
from tests.genotype_files import blurred, write_pgen
from tests.support import Data, columns, example, invoke, read_rows, write_rows, zeroest
from zeroest_cli import InputError, estimate_correlation, estimate_heritability, estimate_local

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="peaks are calibrated on Linux"),
]


@pytest.fixture(scope="module")
def tall(tmp_path_factory):
    return Data.simulate(tmp_path_factory.mktemp("tall"), samples=30_000, variants=400)


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wide")
    return Data.simulate(folder, samples=100, ref_samples=300, variants=12_000, missing=0.002)


def within_its_budget(*arguments):
    """Returns what it asked for."""
    arguments = [*arguments, "--threads", 2]
    refused = invoke(*arguments, "--memory", 1)
    asked = int(re.search(r"Give it more with --memory (\d+)", refused.stderr)[1])
    peak = measure([sys.executable, "-m", "zeroest_cli", *arguments, "--memory", asked]).peak
    print(f"Asked for {asked} MB, and took {peak}.")
    assert asked / 4 < peak <= asked
    return asked


def traits(folder, samples, count, missing=0.0):
    rng = np.random.default_rng(0)
    values = np.where(
        rng.random((count, samples)) < missing, np.nan, rng.normal(size=(count, samples))
    )
    return columns(folder, "traits", **{f"t{k}": own.round(3) for k, own in enumerate(values)})


@pytest.mark.parametrize(
    "options",
    [["--report", "--pcs", 5, "--rel-cutoff", 0.5], ["--ld", "banded", "--chunk-size", 10**6]],
)
def test_estimate(tmp_path, options):
    within_its_budget("estimate", *example.flags, "--out", tmp_path / "out", *options)


def test_a_covariate_of_400_levels_in_30000_samples(tall, tmp_path):
    sites = columns(tmp_path, site=[f"s{k % 400}" for k in range(30_000)])
    assert (
        within_its_budget(
            "estimate", *tall.flags, "--covar", sites, "--estimator", "naive", "--probes", 8
        )
        < 450
    )


def test_the_lasso_with_many_variants_and_missing_calls(wide):
    assert (
        within_its_budget("estimate", *wide.flags, "--estimator", "lasso", "--ld", "banded") < 600
    )


def test_correlate_with_many_sets_of_samples(tmp_path):
    pheno = traits(tmp_path, 2000, 12, missing=0.1)
    within_its_budget("correlate", "--bfile", example.prefix, "--pheno", pheno)


@pytest.mark.parametrize("exact", [True, False])
def test_every_component_at_once(tall, tmp_path, exact):
    rng, records = np.random.default_rng(0), 700 if exact else 8000
    rows = [[f"S{k // 2 + 1}", k // 6, "ab"[k % 2], rng.normal()] for k in range(records)]
    pheno = write_rows(tmp_path / "visits", [["IID", "home", "site", "y"], *rows])
    keep = write_rows(tmp_path / "keep", [row[:1] * 2 for row in rows[::2]])
    flags = "--repeated", "--random", "home", "--gxe", "site", "--dominance", "--keep", keep
    within_its_budget("estimate", "--bfile", tall.prefix, "--pheno", pheno, *flags)


def test_partition_with_100_categories(tmp_path):
    annot = write_rows(tmp_path / "a", 1 * (np.random.default_rng(0).random((2200, 100)) < 0.2))
    flags = *example.flags, "--mpheno", 1, "--annot", annot, "--out", tmp_path / "o", "--report"
    assert within_its_budget("partition", *flags) < 700


def test_local_with_a_long_table(small, tmp_path):
    places = [(row[0], int(row[3])) for row in read_rows(f"{small.prefix}.bim")]
    # Most regions are empty, which makes their rows cheap to compute but no cheaper to hold.
    regions = [[c, at - 1, at + 40_000] for c, at in places[::140]]
    regions += [[1, 10**8 + k, 10**8 + k + 1] for k in range(295)]
    bed, pheno, out = (
        write_rows(tmp_path / "bed", regions),
        traits(tmp_path, 301, 100),
        tmp_path / "out",
    )
    flags = "--bfile", small.prefix, "--pheno", pheno, "--regions", bed, "--out", out
    assert within_its_budget("local", *flags) < 220
    assert len(read_rows(f"{out}.local.tsv")) == 1 + 60_000


def test_local_with_large_regions(tall):
    within_its_budget("local", *tall.flags, "--by-chr")


def test_dosages_with_their_decoders(tall, tmp_path):
    """`measure` sees only the largest process, so here all of them are added up."""
    study = tall.study()
    prefix = write_pgen(tmp_path / "x", study, blurred(study.calls))
    flags = ["estimate", "--pfile", prefix, "--pheno", tall.files["pheno"], "--probes", "8"]
    flags += ["--estimator", "naive"]
    asked = within_its_budget(*flags)
    command = [sys.executable, "-m", "zeroest_cli", *flags, "--threads=2", f"--memory={asked}"]
    assert asked / 4 < peak_with_children(command) <= asked


def test_simulate(tmp_path):
    flags = "--out", tmp_path / "sim", "--samples", 20_000, "--variants", 2000, "--traits", 50
    refused = zeroest("simulate", *flags, env=os.environ | {"SLURM_MEM_PER_CPU": "1"})
    asked = int(re.search(r"needs about (\d+) MB", refused.stderr)[1])
    assert measure([sys.executable, "-m", "zeroest_cli", "simulate", *flags]).peak <= asked


@pytest.mark.parametrize(
    ("function", "options", "what"),
    [
        (estimate_heritability, {"estimator": "lasso"}, "for lasso"),
        (estimate_heritability, {"estimator": "naive+zero"}, r"for naive\+zero"),
        (estimate_heritability, {"pcs": 100, "probes": 8}, "for --pcs"),
        (
            estimate_correlation,
            {"pheno": np.where(np.eye(2000, 60), np.nan, np.sin(range(2000))[:, None])},
            "correlating",
        ),
        (estimate_local, {"by_chr": True, "estimator": "naive+zero"}, "for one region"),
    ],
)
def test_a_refusal_names_its_cause_and_comes_before_any_pass(function, options, what):
    def no_pass(label, _):
        pytest.fail(label)

    with pytest.raises(InputError, match=what):
        example.estimate(function, memory=170, progress=no_pass, **options)


def test_one_thread_holds_for_libraries_that_load_late(small):
    code = f"""
import contextlib, threadpoolctl, zeroest_cli
pools = set()
def progress(*_):
    pools.update((own["user_api"], own["num_threads"]) for own in threadpoolctl.threadpool_info())
    return contextlib.nullcontext(lambda: None)
zeroest_cli.estimate_heritability(**{small.files}, estimator="lasso", threads=1, progress=progress)
print(sorted(pools))
"""
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    found = subprocess.check_output([sys.executable, "-c", code], text=True, env=environment)
    assert found.strip() == "[('blas', 1), ('openmp', 1)]"


def test_sumstats_holds_no_row_that_the_panel_lacks(wide, tmp_path):
    rows = [
        f"{row[1]} {row[4]} {row[5]} 900 0.{k}"
        for k, row in enumerate(read_rows(f"{wide.prefix}.bim"))
    ]
    others = (f"rs{k} A G 900 1.5" for k in range(1_500_000))
    (path := tmp_path / "long").write_text("\n".join(["SNP A1 A2 N Z", *others, *rows]))
    flags = "--sumstats", path, "--ref-bfile", f"{wide.prefix}.ref", "--by", "maf"
    assert within_its_budget("sumstats", *flags) < 400


def test_sumstats_holds_no_text_of_the_files_that_wait(wide, tmp_path):
    rows = (
        f"{row[1]} 900 0.{k} {'x' * 4000}"
        for k, row in enumerate(read_rows(f"{wide.prefix}.bim")[:600])
    )
    (path := tmp_path / "wordy").write_text("\n".join(["SNP N Z NOTE", *rows]))
    within_its_budget("sumstats", *["--sumstats", path] * 60, "--ref-bfile", f"{wide.prefix}.ref")


def test_a_scan_of_many_files_of_regions(small, tmp_path):
    starts = np.random.default_rng(0).integers(0, 1_300_000, (40, 2000))
    for k, own in enumerate(starts):
        write_rows(tmp_path / f"cell{k}.bed", [[1 + at % 2, at, at + 200] for at in own])
    flags = ["--bfile", small.prefix, "--pheno", small.files["pheno"], "--mpheno", 1]
    within_its_budget("partition", *flags, "--scan", tmp_path / "cell*.bed")


@pytest.mark.parametrize("exact", [True, False])
def test_predict_with_targets_and_folds(tall, tmp_path, exact):
    """Exact algebra is chosen only from spare memory, so it is given some."""
    rows = read_rows(tall.files["pheno"])[: 1200 if exact else 20_000]
    flags = ["--bfile", tall.prefix, "--pheno", write_rows(tmp_path / "some", rows), "--folds", 10]
    flags += ["--out", tmp_path / "out"]
    if not exact:
        within_its_budget("predict", *flags, "--report")
        return
    run = measure([sys.executable, "-m", "zeroest_cli", "predict", *flags, "--memory", 1500])
    assert "values by exact algebra" in run.output and run.peak < 300 + 0.35 * 1500


@pytest.mark.parametrize("command", ["predict", "local"])
def test_a_figure_of_twelve_panels_with_many_dots(small, tmp_path, command):
    values = small.traits() @ np.random.default_rng(0).normal(size=(2, 12))
    pheno = columns(tmp_path, **{f"t{k}": trait.round(3) for k, trait in enumerate(values.T)})
    flags = ["--bfile", small.prefix, "--pheno", pheno, "--out", tmp_path / "out", "--report"]
    if command == "local":
        places = [(row[0], int(row[3])) for row in read_rows(f"{small.prefix}.bim")[::5]]
        regions = [[chromosome, at - 1, at] for chromosome, at in places]
        flags += ["--regions", write_rows(tmp_path / "bed", regions)]
    within_its_budget(command, *flags)
    assert max(svg.read_text().count("<image") for svg in tmp_path.glob("*.svg")) == 1


def test_power(tmp_path):
    flags = "--n", 5000, "--h2", 0.5, "--out", tmp_path / "out", "--report"
    within_its_budget("power", "--bfile", example.prefix, *flags)
