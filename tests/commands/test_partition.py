"""What `partition` offers and refuses."""

import csv
import json

import numpy as np
import pytest

from benchmarks.validate_partition import by_category, write_annotations
from tests.support import (
    EXAMPLE,
    codes,
    example,
    liability_factor,
    message,
    plan_with,
    read_rows,
    write_rows,
    zeroest,
)
from zeroest_cli import InputError, estimate_heritability, estimate_local, estimate_partition
from zeroest_cli.report.methods import methods_paragraph

COLUMNS = (
    "trait category variants share_variants h2 h2_se share_h2 share_h2_se enrichment enrichment_se "
    "p coefficient coefficient_se note caution"
)
FIRST, SECOND = np.random.default_rng(0).random((2, 2200)) < [[0.3], [0.2]]


def partition(**options):
    return example.estimate(estimate_partition, **{"ref_bfile": None, "mpheno": 1} | options)


@pytest.fixture(scope="module")
def by_chr():
    return partition(by="chr")


@pytest.mark.slow
def test_the_files_and_the_examples_true_shares(tmp_path):
    out, flags = tmp_path / "o", [*example.flags, "--annot", f"{EXAMPLE}.annot", "--format", "tsv"]
    done = zeroest("partition", *flags, "--out", out)
    assert done.stdout == (tmp_path / "o.partition.tsv").read_text()
    assert "'genes' 640, 'enhancers' 225, 'conservation' is continuous" in done.stderr
    rows = list(csv.DictReader(done.stdout.splitlines(), delimiter="\t"))
    assert list(rows[0]) == COLUMNS.split()
    for row, truth in zip(rows, [0.27, 0.39, None, 0.22, 0.26, None], strict=True):
        if truth:
            assert abs(float(row["share_h2"]) - truth) < 2 * float(row["share_h2_se"]) < 0.15
            ratio = float(row["share_h2"]) / (int(row["variants"]) / 2200)
            assert float(row["enrichment"]) == pytest.approx(ratio, rel=1e-5)
        else:
            assert row["enrichment"] == row["h2"] == row["p"] == "NA" != row["coefficient_se"]
    document = json.loads((tmp_path / "o.json").read_text())
    assert len(document["results"]) == 6 and document["warnings"] == []
    table = (tmp_path / "o.h2.tsv").read_text()
    assert zeroest("estimate", *example.flags, "--out", out, "--format", "tsv").stdout == table
    assert (tmp_path / "o.partition.tsv.old").exists()


@pytest.mark.slow
def test_chromosomes_add_up_and_the_fit_agrees_with_the_headline(by_chr):
    headline, rows = by_chr.row(), by_chr.partition
    assert [row.category for row in rows] == list("1234")
    assert sum(row.h2 for row in rows) == pytest.approx(headline.h2)
    assert [r.coefficient * r.variants for r in rows] == pytest.approx([r.h2 for r in rows])
    own = by_chr.diagnostics["joint_fit"]["trait1"]
    assert own["h2"] == pytest.approx(headline.h2, abs=0.6 * headline.h2_se)
    assert own["h2_se"] == pytest.approx(headline.h2_se, rel=0.2)


@pytest.mark.slow
def test_threads_chunks_and_memory_do_not_move_it(by_chr):
    other = partition(by="chr", threads=2, chunk_size=128, memory=330)
    np.testing.assert_allclose(by_category(other), by_category(by_chr), atol=2e-3, rtol=0.01)


@pytest.mark.slow
def test_a_small_jobs_filter_is_as_good_as_converged(by_chr):
    converged = partition(by="chr", planner=plan_with(partition_leeway=0.01))
    np.testing.assert_allclose(by_category(by_chr), by_category(converged), rtol=0.01)


@pytest.mark.slow
def test_bins_of_frequency_and_ld():
    minor = 0.5 - np.abs(example.study().calls.mean(axis=1) / 2 - 0.5)
    rows = partition(by="maf").partition
    for row in rows:
        low, high = map(float, row.category.removeprefix("maf_").split("-"))
        assert row.variants == np.sum((low < minor.round(9)) & (minor.round(9) <= high))
    assert sum(row.variants for row in rows) == 2200
    # The example's causal variants are the quarter in least LD.
    lowest, *others = partition(by="ld").partition
    assert lowest.category == "ld_lowest" and lowest.share_h2 > 0.8 and lowest.p < 1e-10
    assert all(abs(row.share_h2) < 2.5 * row.share_h2_se for row in others)


@pytest.mark.slow
def test_empty_collinear_and_whole_categories_do_not_stop_the_rest(tmp_path):
    given = {"base": FIRST | True, "none": FIRST & False, "a": FIRST, "rest": ~FIRST, "b": SECOND}
    result = partition(annot=write_annotations(tmp_path / "all", given, list(given.values())))
    base, none, a, rest, b = result.partition
    assert "'none'" in message(result, "empty_category") and none.variants == 0
    assert "'rest'" in message(result, "collinear_category") and "collinear" in rest.note
    assert np.isnan([none.h2, none.enrichment, rest.coefficient, base.p]).all()
    assert (base.h2, base.h2_se, base.enrichment) == (result.row().h2, result.row().h2_se, 1)
    assert (rest.share_h2, rest.p) == pytest.approx((1 - a.share_h2, a.p), rel=0.05)
    alone = partition(annot=write_annotations(tmp_path / "two", "ab", [FIRST, SECOND])).partition
    for found, expected in zip((a, b), alone, strict=True):
        assert found.h2 == pytest.approx(expected.h2, abs=1e-4)
        assert found.coefficient == pytest.approx(expected.coefficient, rel=0.01)


def test_categories_that_the_genotypes_cannot_tell_apart_get_huge_errors(tmp_path):
    twice = example.study().variants(np.repeat(np.arange(400), 2)).write(tmp_path / "twice")
    annot = write_annotations(tmp_path / "a", ["odd"], [np.arange(800) % 2])
    (row,) = partition(bfile=twice, annot=annot, ld="none").partition
    assert row.share_h2_se > 10 and row.p > 0.5


@pytest.mark.slow
def test_a_weak_total_still_gives_h2():
    result = partition(by="chr", pheno=np.random.default_rng(0).normal(size=2000))
    assert "too weak to divide by" in message(result, "h2_too_weak")
    assert sum(row.h2 for row in result.partition) == pytest.approx(result.row().h2)
    for row in result.partition:
        assert np.isnan([row.share_h2, row.enrichment]).all() and "too weak" in row.note
        assert abs(row.h2) < 3 * row.h2_se < 0.06 and row.p > 0.001


@pytest.mark.slow
def test_traits_keep_their_own_samples_scales_and_cautions(by_chr):
    y, rng = example.traits()[:, 0], np.random.default_rng(0)
    half = np.where(rng.random(2000) < 0.5, np.nan, y)
    pheno = {"half": half, "ill": 1.0 * (y > np.quantile(y, 0.7)), "odd": np.r_[300, y[1:]], "y": y}
    result = partition(by="chr", pheno=pheno, mpheno=None, prevalence={"ill": 0.3}, covar=None)
    rows = {name: result.partition[4 * k : 4 * k + 4] for k, name in enumerate(pheno)}
    assert all(row.trait == name for name, own in rows.items() for row in own)
    alone = partition(by="chr", pheno=half, covar=None).partition
    assert [r.h2 for r in rows["half"]] == pytest.approx([r.h2 for r in alone], abs=0.01)
    for row in rows["ill"]:
        scaled = liability_factor(0.3, 0.3) * np.array([row.h2, row.h2_se])
        assert [row.h2_liability, row.h2_liability_se] == pytest.approx(scaled, rel=0.01)
    assert "heavy_tails" in codes(result) and "heavy_tails" in rows["odd"][0].caution
    assert rows["y"][0].caution == "" and np.isnan(rows["y"][0].h2_liability)


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        (estimate_partition, {}, "either --annot FILE or --by"),
        (estimate_partition, {"by": "chr", "annot": "a"}, "either --annot FILE or --by"),
        (estimate_partition, {"by": "gene"}, "--by must be one of"),
        (estimate_partition, {"by": "chr", "ld": "banded"}, "whitening mixes"),
        (estimate_partition, {"by": "ld", "ld": "none"}, "needs the LD scores"),
        (estimate_partition, {"annot": np.ones((2200, 2))}, "takes a path"),
        (estimate_partition, {"annot": "absent.annot"}, "absent.annot: no such file"),
        (estimate_partition, {"cis": True}, "estimate_local alone"),
        (estimate_partition, {"by_chr": True, "by": "maf"}, "only one of the two"),
        (estimate_heritability, {"by": "chr"}, "estimate_partition alone"),
        (estimate_local, {"by_chr": True, "annot": "a"}, "estimate_partition alone"),
    ],
)
def test_wrong_options(function, options, cause):
    with pytest.raises(InputError, match=cause):
        example.estimate(function, **options)


def test_too_many_chromosomes(small, tmp_path):
    study = small.study()
    study.bim = [[f"contig{k // 3}", *row[1:]] for k, row in enumerate(study.bim)]
    with pytest.raises(InputError, match="234 chromosomes, and the limit is 200"):
        small.estimate(estimate_partition, bfile=study.write(tmp_path / "s"), by="chr")


@pytest.mark.slow
def test_an_annotation_of_few_of_the_variants_marks_the_categories_alone(tmp_path):
    annot = write_rows(tmp_path / "part.annot", read_rows(f"{EXAMPLE}.annot")[:900])
    result = partition(annot=annot)
    assert {row.caution for row in result.partition} == {"annotation_rows"}
    assert result.row().caution == ""
    assert "categories as not fit to report. Most variants" in methods_paragraph(result)[0]


@pytest.mark.slow
def test_a_category_of_nearly_all_variants_has_the_totals_error(tmp_path):
    result = partition(annot=write_annotations(tmp_path / "a", ["most"], [np.arange(2200) > 4]))
    (row,) = result.partition
    assert row.h2_se == pytest.approx(result.row().h2_se, rel=0.15) and row.share_h2_se < 0.02
