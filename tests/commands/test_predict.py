"""`predict`, by both routes, beside textbook GBLUP."""

import json
import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from benchmarks import gblup
from benchmarks.scenarios import genetic_values, standardised
from benchmarks.validate_predict import column, correlations
from tests.support import (
    Plink,
    codes,
    columns,
    example,
    invoke,
    message,
    plan_with,
    read_rows,
    read_tsv,
    write_rows,
)
from zeroest_cli import InputError, estimate_heritability, predict_values

SAMPLES, WITH_TRAIT = 420, 330
SWEPT = plan_with(exact_values=False, fold_rounds=1, value_probes=127)
routes = pytest.mark.parametrize("planner", [None, SWEPT], ids=["exact", "swept"])
needs_plink2 = pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")


class Herd:
    """Its targets are scattered, and only they miss calls at the first variants."""

    def __init__(self, folder):
        rng = np.random.default_rng(4)
        self.plink = example.study().samples(np.arange(SAMPLES)).variants(np.arange(0, 2200, 4))
        self.known = np.sort(rng.permutation(SAMPLES)[:WITH_TRAIT])
        self.is_known = np.isin(np.arange(SAMPLES), self.known)
        self.plink = self.plink.variants(
            np.flatnonzero(self.plink.calls[:, self.known].std(1) > 0.3)
        )
        calls = self.plink.calls
        self.genetic = rng.normal(size=(3, len(calls))) @ standardised(calls) / np.sqrt(len(calls))
        lost = (rng.random(calls.shape) < 0.02) & (
            (np.arange(len(calls)) > 300)[:, None] | ~self.is_known
        )
        self.plink.calls = np.where(lost, np.nan, calls)
        self.prefix, self.folder = self.plink.write(folder / "herd"), folder
        self.age, self.cage = rng.normal(size=SAMPLES), rng.integers(0, 60, SAMPLES)
        self.whole = 7 + 3 * (self.genetic[0] + rng.normal(size=SAMPLES)) + 2 * self.age
        self.trait = np.where(self.is_known, self.whole, np.nan)
        self.covariates = np.c_[np.ones(SAMPLES), self.age]
        self.kinship = gblup.relationships(self.plink.calls, self.known)

    def predict(self, pheno=None, **options):
        pheno = self.trait if pheno is None else pheno
        return predict_values(self.prefix, pheno, **{"covar": self.age, "threads": 1} | options)

    def twin(self, summary, records=None, trait=None):
        records, trait = (
            self.known if records is None else records,
            self.trait if trait is None else trait,
        )
        residual = summary.reml_ve * np.eye(len(records))
        return gblup.gblup(
            self.kinship,
            records,
            trait[records],
            self.covariates[records],
            summary.reml_vg,
            residual,
        )


@pytest.fixture(scope="module")
def herd(tmp_path_factory):
    return Herd(tmp_path_factory.mktemp("herd"))


def assert_like_twin(result, twin, planner, trait=0):
    values, reliability, errors = (
        column(result, name)[trait] for name in ("value", "reliability", "reliability_se")
    )
    assert np.abs(values - twin.values).max() < (0.05 if planner else 2e-3) * twin.values.std()
    gaps = reliability - twin.reliability
    if planner:
        assert abs(gaps.mean()) < 0.02
        assert np.sqrt(np.mean(gaps**2)) < 1.3 * np.sqrt(np.mean(errors**2)) < 0.06
    else:
        assert np.abs(gaps).max() < 1e-3 and not errors.any()


@routes
def test_every_sample_gets_the_value_and_the_reliability_of_the_twin(herd, planner):
    result = herd.predict(planner=planner)
    assert result.diagnostics["plan"]["exact_values"] == (planner is None)
    assert_like_twin(result, herd.twin(result.traits[0]), planner)
    assert [row.IID for row in result.values] == [row[1] for row in herd.plink.fam]
    assert (column(result, "phenotyped")[0] == herd.is_known).all()
    [row], reliability = result.predictions, column(result, "reliability")[0]
    assert (row.phenotyped, row.targets) == (WITH_TRAIT, SAMPLES - WITH_TRAIT)
    assert row.reliability_targets == pytest.approx(reliability[~herd.is_known].mean())
    assert row.reliability_phenotyped == pytest.approx(reliability[herd.is_known].mean())
    assert [row.IID for row in result.values[-2:]] == ["S419", "S420"] and not result.accuracy


@pytest.mark.parametrize("choices", [{}, {"exact_traces": False, "sweep": True}])
def test_the_variances_are_those_of_estimate(herd, choices):
    reml = estimate_heritability(herd.prefix, herd.trait, covar=herd.age, ld="none", mac=5).row()
    [row] = herd.predict(planner=plan_with(**choices)).predictions
    assert row.reml_h2 == pytest.approx(reml.h2, abs=0.5 * reml.h2_se if choices else 1e-4)


@routes
def test_traits_with_their_own_samples_and_scales(herd, planner):
    rng = np.random.default_rng(0)
    second = np.where(
        np.arange(SAMPLES) % 5, 0.01 * (herd.genetic[1] + rng.normal(size=SAMPLES)), np.nan
    )
    traits = {"a": herd.trait, "b": second + 0 * herd.trait, "c": -herd.trait}
    batches = planner and (lambda job: plan_with(**vars(planner(job)) | {"value_traits": 2})(job))
    result = herd.predict(traits, planner=batches)
    assert (
        [row.trait for row in result.predictions] == list(result.effects.by_trait) == list(traits)
    )
    for k, (summary, trait) in enumerate(zip(result.traits, traits.values(), strict=True)):
        twin = herd.twin(summary, np.flatnonzero(~np.isnan(trait)), trait)
        assert_like_twin(result, twin, planner, k)


def records_of(herd, rng):
    """One to three for each sample with a trait, in two sites."""
    individuals = np.repeat(herd.known, rng.integers(1, 4, WITH_TRAIT))
    site = rng.integers(0, 2, len(individuals))
    steady = herd.genetic[0] + 0.5 * rng.normal(size=SAMPLES) + rng.normal(size=60)[herd.cage]
    by_site = herd.genetic[1:][site, individuals]
    trait = steady[individuals] + by_site + site + 0.7 * rng.normal(size=len(site))
    rows = zip(individuals + 1, herd.cage[individuals], site, trait, strict=True)
    table = [["IID", "cage", "site", "y"], *([f"S{k}", c, "ab"[s], y] for k, c, s, y in rows)]
    return write_rows(herd.folder / "records", table), individuals, site, trait


@routes
@pytest.mark.parametrize("gxe", [False, True])
def test_repeated_records_in_cages(herd, planner, gxe):
    pheno, individuals, site, trait = records_of(herd, np.random.default_rng(1))
    design = {"repeated": True, "random": "cage", "covar": None}
    design |= {"gxe": "site", "one_residual": True} if gxe else {"covar_name": "site"}
    fitted = estimate_heritability(herd.prefix, pheno, ld="none", mac=5, **design)
    variance = {row.component: row.reml_variance for row in fitted.components}
    result = herd.predict(pheno, planner=planner, folds=4, **design)

    def same(levels):
        return levels[:, None] == levels

    # The model scales K to a mean diagonal of one over the records, and so does this.
    kinship = herd.kinship / np.diag(herd.kinship)[individuals].mean()
    others = variance["cage"] * same(herd.cage[individuals]) + variance["individual"] * same(
        individuals
    )
    others += variance["residual"] * np.eye(len(site))
    others += variance.get("gxe", 0) * same(site) * kinship[np.ix_(individuals, individuals)]
    covariates = np.c_[site, 1 - site].astype(float)
    twin = gblup.gblup(kinship, individuals, trait, covariates, result.traits[0].reml_vg, others)
    values = column(result, "value")
    assert correlations(values, [twin.values]) > 0.9998
    assert values.std() == pytest.approx(twin.values.std(), rel=0.01)
    assert column(result, "reliability").mean() == pytest.approx(twin.reliability.mean(), abs=0.02)
    [accuracy] = result.accuracy
    assert accuracy.n == WITH_TRAIT and abs(accuracy.slope - 1) < 3 * accuracy.slope_se


@routes
def test_the_effects_give_the_values(herd, planner):
    result = pickle.loads(pickle.dumps(herd.predict(planner=planner)))  # As from a pool's worker.
    effects, rows = result.effects, {row[1]: k for k, row in enumerate(herd.plink.bim)}
    calls = herd.plink.calls[[rows[name] for name in effects.ids]]
    assert effects.alleles == [herd.plink.bim[rows[name]][4] for name in effects.ids]
    assert effects.frequencies == pytest.approx(np.nanmean(calls[:, herd.known], axis=1) / 2)
    [by_allele] = effects.by_trait.values()
    scores = by_allele @ np.nan_to_num(calls - 2 * effects.frequencies[:, None])
    assert scores == pytest.approx(column(result, "value")[0], abs=1e-3 * scores.std())


@needs_plink2
@pytest.mark.parametrize("named", [True, False])
def test_plink2_scores_another_file_with_the_effects(small, tmp_path, named):
    study = small.study()
    study.bim = [[*row[:1], row[1] if named else ".", *row[2:]] for row in study.bim]
    traits = np.where(np.arange(301)[:, None] < 250, small.traits(), np.nan)
    result = predict_values(study.write(tmp_path / "all"), traits, out=tmp_path / "out")
    assert ("effects_need_ids" in codes(result)) != named
    # The other file counts the other allele. Where IDs come from the alleles, it cannot.
    other = study.samples(np.arange(250, 301))
    if named:
        other = Plink(2 - other.calls, [[*row[:4], row[5], row[4]] for row in other.bim], other.fam)
    score = ["--score", tmp_path / "out.effects.tsv", "1", "2", "4", "header", "cols=+scoresums"]
    naming = [] if named else ["--set-missing-var-ids", "@:#:$r:$a"]
    command = ["plink2", "--bfile", other.write(tmp_path / "other"), *naming, *score]
    subprocess.run([*command, "--out", tmp_path / "new"], check=True, capture_output=True)
    scores = np.array([float(row["SCORE1_SUM"]) for row in read_tsv(tmp_path / "new.sscore")])
    values = [float(row["value"]) for row in read_tsv(tmp_path / "out.values.tsv")[250:301]]
    assert np.ptp(scores - values) < 1e-3 * scores.std()


def test_repeated_ids_are_named(small, tmp_path):
    study = small.study()
    study.bim = [
        [row[0], "twice" if k in (5, 9) else row[1], *row[2:]] for k, row in enumerate(study.bim)
    ]
    result = small.estimate(predict_values, bfile=study.write(tmp_path / "x"), mac=0)
    assert "'twice'" in message(result, "effects_need_ids")


@routes
def test_a_held_out_value_is_that_of_a_fit_without_its_fold(herd, planner):
    """With as many folds as samples, the folds are known. A site of one sample is wholly in one."""
    known = herd.known[:60]
    trait = np.full(SAMPLES, np.nan)
    trait[known] = herd.kinship[np.ix_(known, known)] @ np.random.default_rng(0).normal(size=60)
    alone = 1.0 * (np.arange(SAMPLES) == known[0])
    result = herd.predict(trait, covar=np.c_[herd.age, alone], folds=100, mac=0, planner=planner)
    summary, held_out = result.traits[0], column(result, "held_out")[0]
    varying = np.nanstd(herd.plink.calls[:, known], axis=1) > 0
    kinship, expected = gblup.relationships(herd.plink.calls[varying], known), []
    for sample in known:
        rest = known[known != sample]
        fixed, residual = (
            np.c_[herd.covariates, alone][rest],
            max(summary.reml_ve, 0.002 * summary.variance),
        )
        twin = gblup.gblup(
            kinship, rest, trait[rest], fixed, summary.reml_vg, residual * np.eye(59)
        )
        expected.append(twin.values[sample])
    assert held_out[known] == pytest.approx(
        expected, abs=(0.15 if planner else 0.01) * np.std(expected)
    )
    assert np.isnan(np.delete(held_out, known)).all() and result.accuracy[0].folds == 60


def test_the_folds_share_their_passes(herd):
    plain, folded = (herd.predict(planner=SWEPT, folds=k).diagnostics for k in (None, 10))
    assert folded["genotype_reads"] <= plain["genotype_reads"] + 1


def caged_sibs(tmp_path, traits):
    """Their prefix, their cages and their genetic values. Sibs share half their genome."""
    rng, parents = np.random.default_rng(2), example.study().variants(np.arange(0, 2200, 3))
    family = np.repeat(np.arange(60), 6)
    sibs = parents.samples(np.arange(360))
    inherited = rng.random((len(sibs.calls), 360)) < 0.7
    sibs.calls = np.where(inherited, parents.calls[:, 1000 + family], sibs.calls)
    centred = sibs.calls - sibs.calls.mean(1, keepdims=True)
    standard = centred / np.maximum(centred.std(1, keepdims=True), 0.1)
    genetic = standard.T @ rng.normal(size=(len(standard), traits)) / np.sqrt(len(standard))
    return sibs.write(tmp_path / "sibs"), family, genetic


def test_the_slope_is_one_within_small_fixed_levels(tmp_path):
    prefix, family, genetic = caged_sibs(tmp_path, 40)
    traits = 1.5 * genetic + np.random.default_rng(0).normal(size=genetic.shape)
    pairs = columns(tmp_path, pair=np.arange(len(family)) // 2)
    slopes = [row.slope for row in predict_values(prefix, traits, catcovar=pairs, folds=3).accuracy]
    assert np.nanmedian(slopes) == pytest.approx(1, abs=0.1)


def test_a_shared_cage_is_no_accuracy(tmp_path):
    rng, (prefix, family, genetic) = np.random.default_rng(3), caged_sibs(tmp_path, 1)
    trait = 0.5 * genetic[:, 0] + 1.5 * rng.normal(size=60)[family] + rng.normal(size=360)
    files = prefix, columns(tmp_path, y=trait, cage=family)
    fooled = predict_values(*files, pheno_name="y", folds=5)
    fitted = predict_values(*files, random="cage", folds=5)
    assert fooled.accuracy[0].r > 0.6 and not fitted.accuracy[0].r > 0.35
    assert "within these families" in message(fooled, "relatives_or_structure")


def test_who_gets_a_value(herd, tmp_path):
    """The lists and --mind remove a sample. A missing covariate only takes it out of the fit."""
    plink, (removed, uncalled, ageless) = herd.plink.samples(np.arange(SAMPLES)), herd.known[:3]
    plink.calls[::2, uncalled] = np.nan
    age = np.where(np.arange(SAMPLES) == ageless, np.nan, herd.age)
    lists = {"remove": write_rows(tmp_path / "remove", [plink.fam[removed][:2]]), "mind": 0.2}
    result = predict_values(
        plink.write(tmp_path / "x"), herd.trait, covar=age, rel_cutoff=0.25, **lists
    )
    rows = {row.IID: row for row in result.values}
    assert set(rows) == {f"S{k + 1}" for k in range(SAMPLES) if k not in (removed, uncalled)}
    assert not rows[f"S{ageless + 1}"].phenotyped and rows[f"S{ageless + 1}"].reliability > 0
    related = result.counts["samples"].dropped["related above --rel-cutoff"]
    assert sum(row.phenotyped for row in rows.values()) == WITH_TRAIT - 3 - related


def test_variances_at_a_bound(herd):
    """The first trait lies along K's weakest directions, and the second has no noise."""
    weakest = np.full(SAMPLES, np.nan)
    weakest[herd.known] = np.linalg.eigh(herd.kinship[np.ix_(herd.known, herd.known)])[1][
        :, 1:40
    ].sum(1)
    pure = herd.kinship[:, herd.known] @ np.random.default_rng(0).normal(size=WITH_TRAIT)
    result = herd.predict({"none": weakest, "all": pure + 0 * weakest}, covar=None, folds=3)
    none, everything = (n.message for n in result.warnings if n.code == "weak_variances")
    assert "are zero" in none and "no residual variance" in everything
    assert [row.caution for row in result.predictions] == ["weak_variances", ""]
    assert not column(result, "value")[0].any() and np.isnan(result.accuracy[0].r)
    assert correlations(column(result, "value")[1:], [pure]) > 0.99


def test_values_that_did_not_settle_are_marked(herd):
    result = herd.predict(planner=plan_with(exact_values=False, most_passes=1))
    assert result.predictions[0].caution == "not_settled"


def test_the_flags_of_estimate_that_gblup_has_no_use_for(small):
    plain = small.estimate(predict_values, ref_bfile=None)
    given = small.estimate(predict_values, estimator="naive", ld="banded", large_loci="auto")
    assert "unused_flag" not in codes(plain)
    assert "no use of --ref-bfile, --estimator, --ld." in message(given, "unused_flag")
    assert column(given, "value") == pytest.approx(column(plain, "value"), abs=1e-6)


def test_the_files(small, tmp_path):
    rows = [["IID", "=a b", "<i>"], *(row[1:] for row in read_rows(small.files["pheno"])[1:280])]
    flags = "predict", "--bfile", small.prefix, "--pheno", write_rows(tmp_path / "p", rows)
    shown = invoke(*flags, "--out", (out := tmp_path / "out"), "--folds", 3, "--report")
    assert "3-fold" in shown.stdout and "within those families" in shown.stdout
    values, effects = read_tsv(f"{out}.values.tsv"), read_tsv(f"{out}.effects.tsv")
    assert list(values[0])[:6] == ["FID", "IID", "trait", "value", "reliability", "phenotyped"]
    assert [row["phenotyped"] for row in values] == (["TRUE"] * 279 + ["FALSE"] * 22) * 2
    assert list(effects[0]) == ["ID", "A1", "A1_FREQ", "'=a b", "<i>"]
    assert list(read_tsv(f"{out}.accuracy.tsv")[0])[:5] == ["trait", "r", "r_se", "slope", "n"]
    document, page = json.loads(Path(f"{out}.json").read_text()), Path(f"{out}.html").read_text()
    assert [row["targets"] for row in document["results"]] == [22, 22] and document["accuracy"]
    assert page.count("<svg") == 1 and "<i>" not in page and "3-fold cross-validation, rep" in page

    again = invoke(*flags, "--out", out, "--format", "tsv", "--report")
    assert again.stdout == Path(f"{out}.values.tsv").read_text()
    assert (
        Path(f"{out}.accuracy.tsv.old").exists() and "flatters" in Path(f"{out}.html").read_text()
    )
    assert "Genetic values: 301 samples" in invoke(*flags).stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"folds": 1}, "between 2 and 100"),
        ({"pheno": "absent.txt"}, "absent.txt"),
        ({"regions": "genes.bed"}, "estimate_local"),
        ({"pairs": "pairs.txt"}, "predict has no --pairs"),
        ({"memory": 50}, "Give it more with --memory"),
    ],
)
def test_bad_input(small, options, words):
    with pytest.raises(InputError, match=words):
        small.estimate(predict_values, **options)


def test_estimate_has_no_folds(small):
    with pytest.raises(InputError, match="estimate has no --folds"):
        small.estimate(folds=5)


@pytest.mark.slow
def test_reliabilities_and_accuracies_are_true_in_simulation():
    calls, rng, traits = example.study().calls, np.random.default_rng(0), 100
    genetic = genetic_values(calls, rng.normal(size=(len(calls), traits)))
    whole = 1.2 * genetic + rng.normal(size=genetic.shape)
    hidden = [np.where(np.arange(2000)[:, None] < n, whole, np.nan) for n in (500, 400)]
    result, of_a_fold = (
        predict_values(example.prefix, y, folds=k) for y, k in zip(hidden, (5, None), strict=True)
    )
    for group in (slice(500), slice(500, None)):
        true = correlations(column(result, "value")[:, group], genetic.T[:, group]) ** 2
        gaps = column(result, "reliability")[:, group].mean(axis=1) - true
        assert abs(gaps.mean()) < 0.015 + 3 * gaps.std() / np.sqrt(traits)
    r, errors, slopes = np.transpose([[a.r, a.r_se, a.slope] for a in result.accuracy])
    gaps = r - correlations(column(of_a_fold, "value")[:, 500:], whole.T[:, 500:])
    assert abs(gaps.mean()) < 3 * gaps.std() / np.sqrt(traits)
    assert gaps.std() / errors.mean() == pytest.approx(1, abs=3 / np.sqrt(2 * traits))
    assert slopes.mean() == pytest.approx(1, abs=0.03 + 3 * slopes.std() / np.sqrt(traits))


def test_traits_that_borrow_their_probes_for_reml():
    rng, whole = np.random.default_rng(0), example.traits()[:, :1]
    traits = np.where(rng.random((2000, 6)) < 0.05, np.nan, whole)
    borrowing = plan_with(
        **dict.fromkeys(["exact_traces", "exact_values", "form_grm"], False),
        sweep=True,
        share_probes=True,
        least_sharing_samples=100,
        value_probes=7,
    )
    result = predict_values(example.prefix, traits, planner=borrowing)
    alone = predict_values(example.prefix, traits[:, -1], probes=30)
    assert result.diagnostics["sample_sets_borrowing_probes"] > 0
    assert correlations(column(result, "value")[-1:], column(alone, "value")) > 0.999
