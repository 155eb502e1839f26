"""A scan gives each annotation what a run of its own beside the baseline would."""

import json

import numpy as np
import pytest
from scipy.stats import false_discovery_control

from benchmarks.validate_partition import write_annotations
from tests.gwas import regress, write
from tests.support import assert_rejects_one_in_twenty, example, invoke, message, write_rows
from zeroest_cli import InputError, estimate_partition
from zeroest_cli.estimators.partition import scan

SAME = (
    "variants",
    "h2",
    "h2_se",
    "share_h2",
    "enrichment",
    "enrichment_se",
    "coefficient",
    "coefficient_se",
)


def annotations(folder, count):
    rng = np.random.default_rng(0)
    base, wide, few = rng.random((3, count)) < [[0.3], [0.2], [0.015]]
    columns = {
        "wide": wide,
        "copy": ~base,
        "amount": rng.normal(size=count),
        "few": few,
        "none": 0 * few,
    }
    paths = {
        name: write_annotations(folder / name, [name], [values]) for name, values in columns.items()
    }
    return write_annotations(folder / "base", ["base"], [base]), paths


def assert_as_if_alone(run, base, paths):
    result = run(annot=base, scan=list(paths.values()))
    rows = {row.category: row for row in result.scan}
    assert list(rows) == list(paths) and [row.category for row in result.partition] == ["base"]
    for name in "wide", "amount", "few":
        alone = run(annot=[base, paths[name]]).partition[1]
        found, expected = ([getattr(row, key) for key in SAME] for row in (rows[name], alone))
        np.testing.assert_allclose([*found, rows[name].enrichment_p], [*expected, alone.p], 0.01)
        assert (rows[name].p < 0.5) == (alone.coefficient > 0)
    fitted = [rows[name] for name in ("wide", "amount", "few")]
    assert [row.q for row in fitted] == pytest.approx(
        false_discovery_control([row.p for row in fitted])
    )
    assert np.isnan(
        [[rows[name].p, rows[name].q, rows[name].coefficient] for name in ("copy", "none")]
    ).all()
    assert "'copy' and 'none'" in message(result, "not_scanned")


@pytest.mark.slow
def test_on_genotypes(small, tmp_path, monkeypatch):
    monkeypatch.setattr(scan, "SCANNED_AT_ONCE", 3)
    options = {"ref_bfile": None, "mpheno": 1, "estimator": "spectral", "mac": 0}
    assert_as_if_alone(
        lambda **files: small.estimate(estimate_partition, **options, **files),
        *annotations(tmp_path, 700),
    )


@pytest.mark.slow
def test_on_a_gwas(gwas, tmp_path, monkeypatch):
    monkeypatch.setattr(scan, "SCANNED_AT_ONCE", 3)
    path = write(tmp_path / "g", gwas.tables[0])
    assert_as_if_alone(lambda **files: gwas.analyse(path, **files), *annotations(tmp_path, 2000))


@pytest.mark.slow
def test_only_what_adds_to_the_baseline_is_found(gwas, tmp_path):
    """The null annotations lie mostly in the baseline's category, and so are enriched."""
    rng, study = np.random.default_rng(1), gwas.study
    base, real = rng.random((2, 2000)) < [[0.3], [0.1]]
    nulls = rng.random((24, 2000)) < np.where(base, 0.4, 0.02)
    x = (study.calls.T - study.calls.mean(axis=1)) / study.calls.std(axis=1)
    genetic = x @ (np.sqrt(0.2 + 3 * base + 8 * real)[:, None] * rng.normal(size=(2000, 12)))
    traits = genetic / genetic.std(axis=0) + 0.5 * rng.normal(size=genetic.shape)
    options = {
        "annot": write_annotations(tmp_path / "base", ["base"], [base]),
        "scan": write_annotations(tmp_path / "scan", map("a{}".format, range(25)), [real, *nulls]),
    }
    files = [write(tmp_path / f"g{k}", table) for k, table in enumerate(regress(study, traits))]
    prefix = gwas.panel.removesuffix(".ref")
    for result in (
        estimate_partition(prefix, traits, estimator="spectral", threads=1, **options),
        gwas.analyse(files, **options),
    ):
        p, enrichment = (
            np.array([[row.p, row.enrichment] for row in result.scan]).reshape(12, 25, 2).T
        )
        assert_rejects_one_in_twenty(p[1:])
        assert np.mean(p[0] < 0.05) > 0.7 and enrichment[1:].mean() > 1.3


@pytest.mark.slow
def test_a_large_locus_in_a_small_annotation_is_no_discovery(tmp_path):
    study, rng = example.study(), np.random.default_rng(0)
    x = (study.calls.T - study.calls.mean(axis=1)) / study.calls.std(axis=1)
    trait = (
        0.6 * x[:, 1000]
        + x @ rng.normal(size=2200) * (0.3 / 2200) ** 0.5
        + 0.6 * rng.normal(size=2000)
    )
    chance = rng.random(2200) < 0.05
    around, edge = (
        chance | (np.abs(np.arange(2200) - 1000) < 30),
        chance | (np.arange(2200) == 1000),
    )
    path = write_annotations(tmp_path / "x", ["around", "edge"], [around, edge])
    result = estimate_partition(example.prefix, trait, scan=path, estimator="spectral", threads=1)
    assert result.loci and not result.partition
    assert all(row.enrichment > 4 and 0.01 < row.p < 0.1 for row in result.scan)


@pytest.mark.slow
def test_its_files_its_table_and_its_cautions(small, tmp_path):
    write_rows(tmp_path / "cell10.bed", [[1, 0, 400_000], ["NC_000002.12", 0, 10**5]])
    write_rows(tmp_path / "cell9.bed", [[1, 0, 300_000], [2, 0, 300_000]])
    flags = ["--bfile", small.prefix, "--pheno", small.files["pheno"], "--mpheno", 1, "--by-chr"]
    done = invoke(
        "partition", *flags, "--scan", tmp_path / "cell*.bed", "--out", tmp_path / "o", "--report"
    )
    document = json.loads((tmp_path / "o.json").read_text())
    marked = {
        row["category"]: "annotation_chromosomes" in row["caution"]
        for row in document["results"] + document["partition"]
    }
    assert marked == {"cell9": False, "cell10": True, "1": False, "2": False}
    assert (
        (tmp_path / "o.scan.tsv")
        .read_text()
        .partition("\n")[0]
        .endswith("caution\tq\tenrichment_p")
    )
    for text in done.stdout, (tmp_path / "o.html").read_text():
        assert (
            "Annotations, one at a time" in text and "spells chromosomes unlike the study" in text
        )


def test_a_scan_past_its_limit(small, tmp_path):
    with pytest.raises(InputError, match="5,001 annotations, and the limit is 5,000"):
        small.estimate(estimate_partition, scan=write_rows(tmp_path / "x", [[0] * 5001] * 3))
