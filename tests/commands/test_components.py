"""Random factors, repeated records, an interaction and dominance, as a user meets them."""

import json

import numpy as np
import pytest

from benchmarks import designs
from tests.mixed_models import Trial
from tests.support import Plink, codes, invoke, message, plan_with, read_rows, write_rows
from zeroest_cli import InputError, estimate_local

N = 160
PEOPLE = np.arange(N)


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    return Trial.simulate(tmp_path_factory.mktemp("trial"), samples=N, variants=200)


@pytest.fixture(scope="module")
def plots(trial):
    return designs.plots(trial.draws(seed=3)).options


@pytest.fixture(scope="module")
def homes(trial):
    return designs.households(trial.draws(seed=3)).options["pheno"]


def saved(path, table):
    return write_rows(path, [list(table), *zip(*table.values(), strict=True)])


def shares(result):
    return np.array([[row.share, row.share_se] for row in result.components])


def measures(result):
    return {(row.measure, row.environment): row.value for row in result.measures}


@pytest.mark.slow
def test_the_files_and_the_tables(trial, plots, tmp_path):
    table = plots["pheno"] | {"=<b>block": np.arange(len(plots["pheno"]["IID"])) // 20}
    flags = "--repeated", "--gxe", "site", "--random", "=<b>block", "--dominance", "--report"
    files = "--bfile", trial.prefix, "--pheno", saved(tmp_path / "plots", table)
    printed = invoke("estimate", *files, *flags, "--out", tmp_path / "o").stdout
    header, *rows = read_rows(tmp_path / "o.components.tsv")
    first = "trait component share share_se variance variance_se p reml_share reml_share_se"
    assert header[:9] == first.split() and header[-1] == "caution"
    names = ["additive", "dominance", "gxe", "'=<b>block", "individual", "residual"]
    assert [row[1] for row in rows] == names
    assert sum(float(row[2]) for row in rows) == pytest.approx(1, abs=1e-5)
    assert read_rows(tmp_path / "o.h2.tsv")[1][2:4] == rows[0][2:4]
    hsq = {row[0]: row[1] for row in read_rows(tmp_path / "o.hsq")}
    assert (hsq["V(gxe)"], hsq["V(e)"], hsq["n"]) == (rows[2][4], rows[-1][4], str(N))
    document = json.loads((tmp_path / "o.json").read_text())
    assert len(document["components"]) == 6 and len(document["measures"]) == 7
    assert document["traits"][0]["records"] == len(table["IID"])
    assert "h2 in site c" in printed and "h2 is that of a single record" in printed
    page = (tmp_path / "o.html").read_text()
    assert "share of the variance, with its 95% interval" in page and "<b>block" not in page

    means = saved(tmp_path / "means", {"IID": [f"S{k}" for k in PEOPLE], "y": np.sin(PEOPLE)})
    invoke("estimate", "--bfile", trial.prefix, "--pheno", means, "--out", tmp_path / "o")
    assert {"o.components.tsv.old", "o.measures.tsv.old"} < {p.name for p in tmp_path.iterdir()}


def test_what_follows_from_repeated_records(trial, plots):
    result = trial.estimate(**plots)
    additive, gxe, individual, residual = shares(result)[:, 0]
    per_record = np.mean(1 / np.unique(plots["pheno"]["IID"], return_counts=True)[1])
    of_mean = additive + individual + (gxe + residual) * per_record
    found = measures(result)
    assert found["repeatability", ""] == pytest.approx(additive + individual)
    assert found["h2_of_mean", ""] == pytest.approx(additive / of_mean)
    assert found["broad_h2_of_mean", ""] == pytest.approx((additive + individual) / of_mean)
    assert result.row().n == N


def test_only_a_factor_that_stays_with_an_individual_is_repeatable(trial, plots):
    table = plots["pheno"]
    family = np.array([int(name[1:]) // 8 for name in table["IID"]])
    table = table | {"family": family, "day": np.arange(len(family)) % 11}
    result = trial.estimate(pheno=table, repeated=True, random="family,day", covar_name="site")
    additive, of_family, _, individual, _ = shares(result)[:, 0]
    assert measures(result)["repeatability", ""] == pytest.approx(additive + of_family + individual)


def test_the_order_of_the_records_and_where_a_column_stands_change_nothing(trial, plots, tmp_path):
    table = {name: np.array(column) for name, column in plots["pheno"].items()}
    order = np.random.default_rng(0).permutation(len(table["IID"]))
    pheno = {name: table[name][order] for name in ("IID", "y0")}
    covar = {name: table[name][order] for name in ("IID", "site")}
    files = {"pheno": saved(tmp_path / "p", pheno), "covar": saved(tmp_path / "c", covar)}
    found, expected = trial.estimate(**plots | files), trial.estimate(**plots)
    np.testing.assert_allclose(shares(found), shares(expected), atol=1e-3)


def test_a_record_with_a_gap_is_dropped_alone(trial, plots):
    table = {name: np.array(column) for name, column in plots["pheno"].items()}
    gaps = table | {"site": np.r_[["NA"], table["site"][1:]], "y0": np.r_[table["y0"][:-1], np.nan]}
    without = {name: column[1:-1] for name, column in table.items()}
    found, expected = (trial.estimate(**plots | {"pheno": t}) for t in (gaps, without))
    np.testing.assert_allclose(shares(found), shares(expected), atol=1e-3)
    assert found.counts["records"].analysed == len(without["y0"])


def test_threads_and_batches_change_nothing(trial):
    options = designs.groups(trial.draws(traits=2)).options | {"dominance": True, "probes": 31}
    together = trial.estimate(**options)
    apart = trial.estimate(**options, threads=2, planner=plan_with(batch_traits=1))
    np.testing.assert_allclose(shares(apart), shares(together), atol=1e-3)


def test_combinations_and_families_are_factors(trial, homes, tmp_path):
    expected = shares(trial.estimate(pheno=homes, random="home"))
    parts = {"street": homes["home"] // 7, "door": homes["home"] % 7}
    bare = {name: homes[name] for name in ("IID", "y0")}
    found = trial.estimate(pheno=bare | parts, random="street:door")
    np.testing.assert_allclose(shares(found), expected, atol=1e-3)
    study = Plink.read(trial.prefix)
    study.fam = [[f"F{home}", *row[1:]] for home, row in zip(homes["home"], study.fam, strict=True)]
    found = Trial(study.write(tmp_path / "s"), trial.calls).estimate(pheno=bare, random="FID")
    np.testing.assert_allclose(shares(found), expected, atol=1e-3)


@pytest.mark.parametrize("probes", [None, 31])
def test_a_component_at_zero_is_an_ordinary_result(trial, homes, probes):
    pair, values = PEOPLE // 2, homes["y0"]
    values = values - 0.5 * (np.bincount(pair, values) / 2)[pair]  # A pair is unusually unlike.
    table = {"IID": homes["IID"], "y": values, "pair": pair}
    result = trial.estimate(pheno=table, random="pair", probes=probes)
    row = result.components[1]
    assert row.share < 0 == row.reml_share and row.p > 0.5 and row.share_se > 0
    assert codes(result) <= {"low_precision"} and not row.caution


@pytest.mark.parametrize(
    ("columns", "options", "reason"),
    [
        ({"pen": PEOPLE}, {"random": "pen"}, "'pen' and 'residual' cannot be told apart"),
        ({"pen": PEOPLE // 4, "cage": -(PEOPLE // 4) - 10}, {"random": "pen,cage"}, "'pen' and 'c"),
        ({"pen": PEOPLE * 0}, {"random": "pen"}, "'pen' cannot be told from the covariates"),
        ({}, {"repeated": True}, "'individual' cannot be told from 'residual'"),
        ({"site": PEOPLE * 0}, {"gxe": "site"}, "two environments or more"),
        ({"site": 1 * (PEOPLE < 5)}, {"gxe": "site"}, "environment '1' has only 5 records"),
        ({"site": [f"s{k}" for k in PEOPLE]}, {"gxe": "site"}, "past the limit of 100"),
        ({"cage": PEOPLE // 4}, {"random": "cages"}, "no column called 'cages'.*'cage'"),
        ({"gxe": PEOPLE // 4}, {"random": "gxe"}, "Rename that column"),
        ({}, {"dominance": True, "ld": "banded"}, "--dominance has no --ld banded"),
        ({}, {"dominance": True, "estimator": "naive"}, "Only spectral can fit --dominance"),
        ({}, {"one_residual": True}, "Add --gxe"),
        ({}, {"gxe": "site", "prevalence": 0.1}, "--gxe has no liability scale"),
        ({}, {"function": estimate_local, "ld": "none", "random": "x"}, "local has no --random"),
    ],
)
def test_what_cannot_be_fitted_is_named(trial, columns, options, reason):
    table = {"IID": [f"S{k}" for k in PEOPLE], "y": np.sin(PEOPLE), **columns}
    with pytest.raises(InputError, match=reason):
        trial.estimate(pheno=table, **options)


def test_one_confounded_trait_leaves_the_others(trial, homes):
    table = {"IID": homes["IID"], "all": homes["y0"], "pair": PEOPLE // 2}
    table["firsts"] = np.where(PEOPLE % 2, np.nan, homes["y0"])
    result = trial.estimate(pheno=table, random="pair")
    assert np.isnan([row.h2 for row in result.rows]).tolist() == [False, True]
    assert "'pair' and 'residual'" in message(result, "components_confounded")
    assert "components_confounded" in result.components[-1].caution


def test_a_repeated_id_points_to_the_flag(trial, plots):
    with pytest.raises(InputError, match=r"appears twice.*give --repeated"):
        trial.estimate(pheno=plots["pheno"])


def test_replicates_within_an_environment_need_a_factor(trial, plots):
    table = {name: np.tile(column, 2)[:400] for name, column in plots["pheno"].items()}
    table["y0"] = table["y0"] + np.sin(np.arange(400))
    options = plots | {"pheno": table, "ld": "none", "probes": 31}
    assert "--random individual:site" in message(trial.estimate(**options), "unmodelled_replicates")
    assert "unmodelled_replicates" not in codes(trial.estimate(**options, random="individual:site"))


def test_few_levels_and_many_fixed_ones_are_noted(trial, homes, tmp_path):
    covar = {"IID": homes["IID"], "pen": [f"p{k % 20}" for k in PEOPLE], "barn": PEOPLE // 40}
    pheno = {name: homes[name] for name in ("IID", "y0")}
    files = "--pheno", saved(tmp_path / "p", pheno), "--covar", saved(tmp_path / "c", covar)
    printed = invoke("estimate", "--bfile", trial.prefix, *files, "--random", "barn")
    assert "h2 is within the levels of 'pen'" in printed.stdout
    assert "'barn' has only 4 levels" in printed.stderr


def test_dominance_is_refused_without_heterozygotes(trial, homes, tmp_path):
    study = Plink.read(trial.prefix)
    for calls, reason in [
        (2.0 * (study.calls > 0), "inbred or haploid lines"),
        (study.calls.clip(0, 1), "all three genotypes"),
    ]:
        other = Trial(Plink(calls, study.bim, study.fam).write(tmp_path / "s"), calls)
        with pytest.raises(InputError, match=reason):
            other.estimate(pheno=homes, pheno_name="y0", dominance=True)


def test_a_binary_trait(trial, homes):
    table = homes | {"y0": 1 * (homes["y0"] > np.median(homes["y0"])), "sex": PEOPLE % 2}
    options = {"pheno": table, "pheno_name": "y0"}
    row = trial.estimate(**options, random="home", prevalence=0.5).row()
    assert row.h2_liability == pytest.approx(row.h2 * np.pi / 2, rel=0.01)
    with pytest.raises(InputError, match="far from its prevalence"):
        trial.estimate(**options, random="home", prevalence=0.01)
    assert "binary_interaction" in codes(trial.estimate(**options, gxe="sex"))
