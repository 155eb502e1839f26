"""The plan in a run: what is said of it, and that it alone chooses the route."""

import json
import logging
import re

import numpy as np
import pytest

from benchmarks import scenarios
from tests.support import Data, assert_calibrated, assert_same, numbers, plan_as_if, plan_with
from zeroest_cli import InputError, estimate_correlation, estimate_partition


def test_the_plan_is_in_the_log_and_the_json(small, tmp_path):
    small.estimate(probes=20, out=tmp_path / "out")
    plan = json.loads((tmp_path / "out.json").read_text())["diagnostics"]["plan"]
    assert plan["probes"] == {"signal": 20, "noise": 20} and not plan["exact_traces"]
    assert plan["forced_by_memory"] == []
    log = (tmp_path / "out.log").read_text()
    assert "Plan: 40 probes" in log and "probes 20+20" in log and "changed the plan" not in log


def test_a_partitions_probes_are_recorded_as_they_were_used(small):
    def planner(job):
        return plan_with(partition_probes=40 + job.components)(job)

    diagnostics = small.estimate(estimate_partition, by="chr", planner=planner).diagnostics
    # Two for the noise, and the two chromosomes, which span the constant.
    components = 2 + 2 + diagnostics["baseline_columns"]
    assert diagnostics["plan"]["partition_probes"] == 40 + components


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    return Data.simulate(folder, samples=1000, variants=2400, chromosomes=8, traits=2)


def least_memory(data, **options):
    with pytest.raises(InputError) as refusal:
        data.estimate(memory=1, **options)
    return int(re.search(r"--memory (\d+)", str(refusal.value))[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "options", "estimate"),
    [
        (estimate_correlation, {}, lambda result: [row.rg for row in result.correlations]),
        (estimate_partition, {"by": "chr"}, lambda result: [row.h2 for row in result.partition]),
    ],
    ids=["correlate", "partition"],
)
def test_threads_change_nothing_where_memory_is_short(cohort, function, options, estimate):
    """One thread would leave room for exact traces, and twelve would leave none."""
    memory = least_memory(cohort, function=function, threads=12, **options)
    one, many = (
        cohort.estimate(function, threads=threads, memory=memory, **options) for threads in (1, 12)
    )
    assert one.diagnostics["plan"] == many.diagnostics["plan"]
    assert_same(one, many)
    assert estimate(one) == pytest.approx(estimate(many), abs=1e-4)


def test_threads_give_way_to_the_plan_and_the_run_says_so(cohort, caplog):
    with caplog.at_level(logging.INFO, "zeroest_cli"):
        cohort.estimate(threads=12, probes=8)
        assert "of the 12 threads" not in caplog.text
        result = cohort.estimate(threads=12, memory=least_memory(cohort, threads=12))
    assert result.diagnostics["exact_traces"]
    assert re.search(r"Using [2-9] of the 12 threads, as --memory", caplog.text)


def test_a_run_says_what_memory_forced(cohort, caplog):
    assert cohort.estimate().diagnostics["plan"]["exact_traces"]
    with caplog.at_level(logging.INFO, "zeroest_cli"):
        result = cohort.estimate(memory=least_memory(cohort, threads=2))
    assert "exact_traces" in result.diagnostics["plan"]["forced_by_memory"]
    assert not result.diagnostics["exact_traces"]
    assert "exact_traces no in place of yes" in caplog.text and "Raise --memory" in caplog.text


BIOBANK = plan_as_if(samples=500_000, variants=800_000, ld_pool=500_000)


@pytest.mark.slow
def test_the_plan_for_a_biobank_is_calibrated(cohort):
    """Few probes, rounded products, chained weights and sweeps, on a small study."""
    calls, runs, gaps = cohort.study().calls, [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        genetic = scenarios.genetic_values(calls, rng.normal(size=(len(calls), 25)))
        options = {"pheno": genetic + rng.normal(size=genetic.shape), "covar": None, "seed": seed}
        result = cohort.estimate(estimator="spectral", planner=BIOBANK, **options)
        runs.append(numbers(result))
        exact = cohort.estimate(estimator="spectral", **options)
        gaps.append(
            [a.reml_h2 - b.reml_h2 for a, b in zip(result.traits, exact.traits, strict=True)]
        )
    plan = result.diagnostics["plan"]
    assert sum(plan["probes"].values()) == 12 and plan["sweep"]
    assert plan["rounded_products"] and plan["chained_weights"] and not plan["form_grm"]
    assert_calibrated(np.array(runs), 0.5)
    # The traits of a run share its probes, so only the runs are independent.
    spread = np.sqrt(np.mean(np.square(gaps))) / exact.traits[0].reml_h2_se
    assert 0.01 < spread < (1 + 3 / np.sqrt(2 * len(gaps))) / np.sqrt(plan["probes"]["noise"])


@pytest.mark.slow
def test_pairs_and_categories_under_the_plan_for_a_biobank(cohort):
    pair, usual_pair = (
        cohort.estimate(estimate_correlation, planner=planner).correlations[0]
        for planner in (BIOBANK, None)
    )
    # 32 probes of each kind add a thirty-second to the variance.
    assert 0 < abs(pair.rg - usual_pair.rg) < 4 * usual_pair.rg_se / np.sqrt(32)
    rows, usual_rows = (
        cohort.estimate(estimate_partition, by="chr", mpheno=1, planner=planner).partition
        for planner in (BIOBANK, None)
    )
    for row, usual in zip(rows, usual_rows, strict=True):
        assert 0 < abs(row.share_h2 - usual.share_h2) < usual.share_h2_se / 2
