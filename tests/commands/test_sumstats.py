"""`zeroest sumstats`: its files, its flags and its warnings."""

import json
from dataclasses import fields

import numpy as np
import pytest

from tests.genotype_files import run
from tests.gwas import EXAMPLE_FILES, rows_of, write
from tests.support import (
    EXAMPLE,
    Plink,
    codes,
    liability_factor,
    message,
    numbers,
    write_rows,
    zeroest,
)
from zeroest_cli import InputError, estimate_from_sumstats, estimate_heritability
from zeroest_cli.report.display import displays
from zeroest_cli.results import CorrelationRow, PartitionRow, Row
from zeroest_cli.steps.sumstats.variant_sets import Weigher

BARE = "SNP=id A1=a1 A2=a2 N=n Z=z"


@pytest.fixture(scope="module")
def files(gwas, tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    return [write(folder / f"{name}.txt", own) for name, own in zip("ab", gwas.tables, strict=True)]


@pytest.fixture(scope="module")
def plain(gwas, files):
    return gwas.analyse(files, rg=True)


@pytest.mark.slow
def test_the_example_and_its_files(tmp_path):
    flags = [part for path in EXAMPLE_FILES for part in ("--sumstats", path)]
    flags += ["--ref-bfile", f"{EXAMPLE}.ref", "--rg", "--annot", f"{EXAMPLE}.annot", "--report"]
    done = zeroest("sumstats", *flags, "--trait-name", "<b>,=two", "--out", tmp_path / "o")
    assert done.returncode == 0 and "read as PLINK 2. Columns: id=ID, chr=#CHROM" in done.stderr
    assert "only the LD score intercept is off" in done.stdout and "Warning" not in done.stderr

    def header(suffix):
        return (tmp_path / f"o.{suffix}.tsv").read_text().partition("\n")[0].split("\t")

    def usual(kind):
        return [field.name for field in fields(kind) if "liability" not in field.name]

    added = "intercept intercept_se intercept_used h2_fixed h2_fixed_se h2_free h2_free_se"
    added += " mean_chi_square lambda_gc ratio"
    after_caution = usual(Row).index("caution") + 1
    assert header("h2") == usual(Row)[:after_caution] + added.split() + usual(Row)[after_caution:]
    assert header("rg") == [*usual(CorrelationRow), "intercept", "intercept_se", "variants"]
    assert header("partition") == usual(PartitionRow)
    document, page = (
        json.loads((tmp_path / "o.json").read_text()),
        (tmp_path / "o.html").read_text(),
    )
    assert all(abs(row["h2"] - 0.5) < row["h2_se"] < 0.05 for row in document["heritability"])
    enhancers = document["results"][1]
    assert abs(enhancers["share_h2"] - 0.39) < 1.5 * enhancers["share_h2_se"]
    assert "ld_ridge" not in document["settings"] and "intercept" in document["settings"]
    assert "<b>" not in page and "Bulik-Sullivan BK" in page and page.count("<svg") == 4
    assert "\n'=two\t" in (tmp_path / "o.h2.tsv").read_text()


def test_even_effects_are_clean(plain):
    assert plain.warnings == []
    for row in plain.rows:
        assert abs(row.h2 - 0.5) < 2.5 * row.h2_se and abs(row.intercept - 1) < 3 * row.intercept_se
    assert plain.counts["variants"].read == 2 * plain.counts["variants of a"].read == 4000


def test_a_file_does_not_depend_on_the_others(gwas, files, plain, tmp_path):
    third = write(tmp_path / "third", rows_of(gwas.tables[1], slice(None, None, 3)))
    together = gwas.analyse([third, files[0]], threads=2, by="ld")
    alone = gwas.analyse(third, by="ld")
    np.testing.assert_allclose(numbers(together), [*numbers(alone), numbers(plain)[0]], atol=1e-5)
    shares = [[row.share_h2 for row in result.partition[:4]] for result in (together, alone)]
    np.testing.assert_allclose(*shares, atol=1e-4)
    assert together.rows[0].intercept == pytest.approx(alone.row().intercept, abs=1e-4)
    assert together.rows[0].variants < 0.34 * together.rows[1].variants


def test_a_chromosome_alone_is_as_beside_others_in_a_structured_panel(gwas, files, tmp_path):
    """Half of the panel is of a second ancestry, with a third of its calls from one founder."""
    panel, rng = Plink.read(gwas.panel), np.random.default_rng(0)
    is_founders = (rng.random(panel.calls.shape) < 0.3) & (np.arange(500) < 250)
    panel.calls[:] = np.where(is_founders, panel.calls[:, -1:], panel.calls)
    for k, row in enumerate(panel.bim):
        row[3] = 40_000 * (k + 1)
    mixed, first = panel.write(tmp_path / "mixed"), np.arange(1000)
    cut = Plink(panel.calls[:1000], panel.bim[:1000], panel.fam).write(tmp_path / "cut")
    table = gwas.tables[0]
    null_beside = table | {"z": np.where(np.arange(2000) < 1000, table["z"], 1)}
    one, beside = write(tmp_path / "a", rows_of(table, first), BARE), tmp_path / "b"

    def analysed(path, prefix, **options):
        return gwas.analyse(path, ref_bfile=prefix, intercept=1, **options)

    expected = analysed(write(beside, null_beside, BARE), mixed).row().h2
    by_flag, by_file = analysed(beside, mixed, chr=1), analysed(one, mixed)
    assert by_flag.row().h2 == pytest.approx(by_file.row().h2, abs=1e-6)
    assert by_flag.row().h2 == pytest.approx(expected, rel=0.02)
    # With no other chromosome in the panel, the two ends of this one show its structure.
    from_ends = analysed(one, cut)
    assert from_ends.row().h2 == pytest.approx(expected, rel=0.04)
    unlinked = [result.diagnostics["unlinked_r2"] for result in (from_ends, by_flag)]
    assert unlinked[0] == pytest.approx(unlinked[1], rel=0.3) and unlinked[1] > 2.5e-4


def test_a_pair_reuses_the_weights_unless_it_lacks_many_variants(
    gwas, files, plain, tmp_path, monkeypatch
):
    solve, solved = Weigher.solve, []
    monkeypatch.setattr(Weigher, "solve", lambda *given: solved.append(1) or solve(*given))

    def pair_without_every(step):
        solved.clear()
        place = np.arange(2000) % step
        paths = [
            write(tmp_path / str(k), rows_of(table, place != k))
            for k, table in enumerate(gwas.tables)
        ]
        return gwas.analyse(paths, rg=True).correlations[0], len(solved)

    (reused, sets), (_, more_sets) = pair_without_every(12), pair_without_every(3)
    assert (sets, more_sets) == (2, 3) and reused.variants < 0.84 * plain.correlations[0].variants
    monkeypatch.setattr(Weigher, "reuse", lambda *_: None)
    afresh, sets = pair_without_every(12)
    assert sets == 3 and reused.rg == pytest.approx(afresh.rg, abs=afresh.rg_se / 3)
    assert reused.gcov == pytest.approx(afresh.gcov, abs=afresh.gcov_se / 2)


def test_a_weak_trait_has_no_correlation_with_any_other(gwas, files, tmp_path):
    """Its signal lies in the variants that one partner shares, and is lost among the rest."""
    table, shared = gwas.tables[0], np.arange(2000) < 500
    noise = np.random.default_rng(0).normal(0, 0.75, 2000)
    weak = write(tmp_path / "weak", table | {"z": np.where(shared, table["z"], noise)}, BARE)
    partner = write(tmp_path / "partner", rows_of(table, shared), BARE)
    result = gwas.analyse([weak, partner, files[1]], rg=True, intercept=1)
    assert result.rows[0].h2 < 2 * result.rows[0].h2_se and "'weak'" in message(
        result, "h2_too_weak"
    )
    assert [np.isnan(pair.rg) for pair in result.correlations] == [True, True, False]


def test_small_categories_have_enough_digits(gwas, tmp_path):
    huge = write(tmp_path / "t", gwas.tables[0] | {"n": np.full(2000, 2_000_000)}, BARE)
    result = gwas.analyse(huge, by="chr")
    cells = [row[3] for row in displays(result, 10)[-1].rows]
    printed = [float(cell.split()[0]) for cell in cells]
    np.testing.assert_allclose(printed, [row.h2 for row in result.partition], rtol=0.07)
    assert max(printed) < 0.0005


def test_wrong_alleles_cannot_move_h2_and_are_kept_out_of_rg(gwas, files, plain, tmp_path):
    own, wrong = gwas.tables[0], np.arange(2000) % 20 == 0
    a1, a2 = np.where(wrong, [own["a2"], own["a1"]], [own["a1"], own["a2"]])
    found = gwas.analyse([write(tmp_path / "a", own | {"a1": a1, "a2": a2}), files[1]], rg=True)
    assert found.rows[0].h2 == pytest.approx(plain.rows[0].h2, abs=1e-6)
    assert "left out of rg" in message(found, "frequency_outliers")
    assert found.correlations[0].variants < plain.correlations[0].variants - 30


def test_a_trait_with_itself_its_opposite_and_no_signs(gwas, files, tmp_path):
    own = gwas.tables[0]
    opposite = write(tmp_path / "c", own | {"beta": -own["beta"]})
    unsigned = write(tmp_path / "d", own, "SNP=id P=p N=n")
    found = gwas.analyse([files[0], files[0], opposite, unsigned], rg=True)
    rg = [pair.rg for pair in found.correlations]
    np.testing.assert_allclose(rg, [1, -1, np.nan, -1, np.nan, np.nan], atol=1e-4)
    assert "few_signs_shared" in codes(found) and len({row.trait for row in found.rows}) == 4


def test_shared_samples_that_are_denied_mark_the_pair_alone(gwas, tmp_path):
    first, second = gwas.tables
    blend = first | {"z": 0.9 * first["z"] + 0.3 * second["z"]}
    paths = [write(tmp_path / name, own, BARE) for name, own in (("a", first), ("b", blend))]
    found = gwas.analyse(paths, rg=True, cross_intercept=0)
    assert [row.caution for row in (*found.rows, *found.correlations)] == ["", "", "shared_samples"]
    assert found.correlations[0].rg > 1.5 and found.warnings[0].caution


def test_the_liability_scale(gwas, files, plain, tmp_path):
    found = gwas.analyse(files, prevalence={"b": 0.01}, case_share=0.3, by="chr")
    factor = liability_factor(0.01, 0.3)
    assert np.isnan(found.rows[0].h2_liability)
    assert found.rows[1].h2_liability == pytest.approx(factor * plain.rows[1].h2)
    parts = [row.h2_liability for row in found.partition if row.trait == "b"]
    assert sum(parts) == pytest.approx(found.rows[1].h2_liability)
    with pytest.raises(InputError, match="needs the share of cases"):
        gwas.load(files, prevalence=0.01)
    effective = write(tmp_path / "e", gwas.tables[0], "SNP=id Z=z Neff=n")
    assert gwas.load(effective, prevalence=0.01)[0].traits[0].case_share == 0.5
    with pytest.raises(InputError, match="its N is an effective one"):
        gwas.load(effective, prevalence=0.01, case_share=0.1)


def test_an_effective_n_with_the_true_case_share(gwas, tmp_path):
    own = gwas.tables[0]
    se = 1 / np.sqrt(2000 * 0.1 * 0.9 * gwas.study.calls.var(axis=1))
    path = write(
        tmp_path / "t", own | {"se": se, "or": np.exp(own["z"] * se)}, "SNP=id OR=or SE=se"
    )
    assert codes(gwas.load(path, n=2000)[1]) == {"no_prevalence"}
    for n, share, expected in ((2000, 0.1, set()), (720, 0.5, set()), (720, 0.1, {"n_mismatch"})):
        assert codes(gwas.load(path, n=n, prevalence=0.01, case_share=share)[1]) == expected


def test_n_fills_gaps_before_it_replaces(gwas, files, tmp_path):
    lacking = write(tmp_path / "c", gwas.tables[0], "SNP=id Z=z")

    def sizes(paths, n):
        study, ledger = gwas.load(paths, n=n)
        return [own.n[0] for own in study.traits], "n_replaced" in codes(ledger)

    assert sizes([files[0], lacking], 900) == ([2000, 900], False)
    assert sizes([files[0], lacking], {"a": 700, None: 900}) == ([700, 900], True)
    assert sizes(files, 900) == ([900, 900], True)


def _drifted(own):
    f = own["freq"] + np.random.default_rng(0).normal(size=2000) * np.sqrt(
        0.06 * own["freq"] * (1 - own["freq"])
    )
    f = f.clip(0.011, 0.989)
    se = own["se"] * np.sqrt(own["freq"] * (1 - own["freq"]) / (f * (1 - f)))
    return own | {"freq": f, "se": se}


HALF = np.arange(2000) % 2


@pytest.mark.parametrize(
    ("change", "layout", "code", "cautions"),
    [
        (_drifted, f"{BARE} EAF=freq", "panel_mismatch", True),
        (_drifted, f"{BARE} SE=se", "panel_mismatch", True),
        (lambda t: t | {"se": t["se"] * (1 + 0.4 * HALF)}, f"{BARE} SE=se", "varying_n", True),
        (lambda t: t | {"se": t["se"] * (1 + 0.15 * HALF)}, f"{BARE} SE=se", "varying_n", False),
        (lambda t: t | {"n": t["n"] // (1 + HALF)}, BARE, "varying_n", False),
        (lambda t: t | {"z": t["z"] * 1.03}, f"{BARE} P=p", "z_p_mismatch", False),
        (lambda t: rows_of(t, np.abs(t["z"]) > 0.6), BARE, "top_hits_only", True),
        (lambda t: rows_of(t, slice(600)), BARE, "few_variants_matched", False),
        (lambda t: t | {"id": np.where(np.arange(2000) % 3, "x", t["id"])}, BARE,
         "few_variants_matched", True),
    ],
)  # fmt: skip
def test_warnings_of_a_file(gwas, tmp_path, change, layout, code, cautions):
    ledger = gwas.load(write(tmp_path / "t", change(gwas.tables[0]), layout))[1]
    assert [(own.code, bool(own.caution)) for own in ledger.warnings] == [(code, cautions)]


def test_fst_is_the_same_from_frequencies_and_from_errors(gwas, tmp_path):
    for layout in (f"{BARE} EAF=freq", f"{BARE} SE=se"):
        found = [
            gwas.load(write(tmp_path / "t", own, layout))[0].traits[0].account["fst"]
            for own in (gwas.tables[0], _drifted(gwas.tables[0]))
        ]
        assert abs(found[0]) < 0.001 and found[1] == pytest.approx(0.03, rel=0.3)


def test_a_large_locus_in_the_mhc(gwas, tmp_path):
    panel, own = Plink.read(gwas.panel), gwas.tables[0]
    for k, row in enumerate(panel.bim[1000:]):
        row[0], row[3] = 6, 24_000_000 + 4000 * k + 140_000_000 * (k > 500)
    z = np.where(np.arange(2000) == 1400, 16, own["z"])
    path, prefix = write(tmp_path / "t", own | {"z": z}, BARE), panel.write(tmp_path / "p")
    found, without = (gwas.analyse(path, ref_bfile=prefix, exclude_mhc=x) for x in (False, True))
    assert "'v1401' at '6:25600000' alone explains 11.4%" in message(found, "large_locus")
    added = float(message(found, "mhc").split("adds ")[1][:5])
    assert found.row().h2 - without.row().h2 == pytest.approx(added, abs=0.02)
    assert without.counts["panel variants"].dropped["in the MHC (--exclude-mhc)"] == 251
    assert not {"mhc", "large_locus"} & codes(without)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda panel: panel.samples(range(120)), "panel_small"),
        (lambda panel: panel.with_missing(0.1), "many_missing_calls"),
        (lambda panel: Plink(panel.calls[:, np.arange(500) % 250], panel.bim, panel.fam),
         "panel_structure"),
    ],
)  # fmt: skip
def test_an_unfit_panel(gwas, files, tmp_path, change, code):
    panel = change(Plink.read(gwas.panel)).write(tmp_path / "p")
    assert code in gwas.analyse(files[0], ref_bfile=panel).row().caution


def test_the_panel_in_another_format_and_cut_by_lists(gwas, files, plain, tmp_path):
    both = Plink.read(gwas.panel)
    keep = write_rows(tmp_path / "keep", [row[:2] for row in both.fam])
    extra = gwas.study.samples(range(100))
    both = Plink(np.hstack([extra.calls, both.calls]), both.bim, extra.fam + both.fam)
    run(
        "plink2",
        "--bfile",
        both.write(tmp_path / "p"),
        "--export",
        "bgen-1.2",
        "--out",
        tmp_path / "p",
    )
    found = gwas.analyse(files, ref_bfile=None, ref_bgen=tmp_path / "p.bgen", keep=keep)
    np.testing.assert_allclose(numbers(found), numbers(plain), atol=1e-4)
    assert len(found.samples["IID"]) == 500


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"ref_bfile": None}, "Give the panel in one way"),
        ({"intercept": "loose"}, "must be free or a positive number"),
        ({"intercept": 0}, "must be free or a positive number"),
        ({"lambda_gc": 0.9}, "--lambda-gc is 0.9, but must be at least 1"),
        ({"lambda_gc": {"c": 1.1}}, "--lambda-gc names the trait 'c'"),
        ({"n": 5}, "--n is 5, but must be from 30"),
        ({"n": {"c": 500}}, "--n names the trait 'c', but the traits are 'a'"),
        ({"case_share": 0.5}, "Add --prevalence"),
        ({"cross_intercept": 0}, "Add --rg"),
        ({"rg": True}, "--rg needs two traits"),
        ({"trait_name": "x,y"}, "has 2 distinct names, but the files hold 1"),
        ({"columns": "zed=Z"}, "takes FIELD=NAME for any of id, chr"),
        ({"pheno": "x"}, "pheno is no option of estimate_from_sumstats"),
        ({"annot": "x", "by": "chr"}, "not both"),
    ],
)
def test_wrong_options(gwas, files, options, text):
    with pytest.raises(InputError, match=text):
        gwas.analyse(files[0], **options)


def test_too_little_to_analyse(gwas, files, tmp_path):
    few = write_rows(tmp_path / "few", [row[:2] for row in Plink.read(gwas.panel).fam[:20]])
    with pytest.raises(InputError, match="the panel has 20 samples, too few"):
        gwas.load(files, keep=few)
    with pytest.raises(
        InputError, match=r"a\.txt: only \d+ variants are left .* 50 are the fewest"
    ):
        gwas.load(files, maf=0.495)
    with pytest.raises(InputError, match="with --sumstats FILE"):
        estimate_from_sumstats([], gwas.panel)
    with pytest.raises(InputError, match="rg is an option of estimate_from_sumstats alone"):
        estimate_heritability(gwas.panel, rg=True)
