"""What every plan must hold to, whatever the job."""

import re
from dataclasses import fields, replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ROOT
from zeroest_cli.estimators.weighted.by_sweeps import side_probes
from zeroest_cli.execution.limits import MEGABYTE
from zeroest_cli.execution.resources import PLANNED_THREADS
from zeroest_cli.ld.marginal.subsampling import Subsampling
from zeroest_cli.ld_mode import LdMode
from zeroest_cli.steps.mixed_size import MixedSize
from zeroest_cli.steps.plan import AMPLE_BYTES, Job, Plan, choices, make_plan, memory_need


def on_log_scale(low, high):
    return st.floats(0, 1).map(lambda x: round(low * (high / low) ** x))


@st.composite
def jobs(draw, commands=("estimate", "correlate", "partition")):
    samples, traits = draw(on_log_scale(20, 10**6)), draw(on_log_scale(1, 1000))
    ld = draw(st.sampled_from(LdMode))
    return Job(
        draw(st.sampled_from(commands)),
        samples,
        variants=draw(on_log_scale(10, 10**7)),
        ld=ld,
        whitens=ld.whitens,
        traits=traits,
        sample_sets=draw(st.sampled_from([1, traits])),
        ld_pool=samples,
        components=draw(on_log_scale(3, 1000)),
        spare_bytes=draw(on_log_scale(1, 10**5)) * MEGABYTE,
        reserved_columns=40,
    )


@given(jobs(), st.integers(2, 50))
def test_a_larger_job_never_gets_more_probes_or_more_exact_work(job, times):
    plan = make_plan(job)
    for larger in (
        replace(job, samples=times * job.samples),
        replace(job, variants=times * job.variants),
        replace(job, traits=times * job.traits, sample_sets=times * job.sample_sets),
    ):
        other = make_plan(larger)
        assert other.probes.total <= plan.probes.total
        assert other.pair_probes <= plan.pair_probes
        assert other.partition_probes <= plan.partition_probes
        assert other.exact_traces <= plan.exact_traces
        assert other.rounded_products >= plan.rounded_products


@given(jobs())
def test_there_are_always_enough_probes_for_the_errors(job):
    plan = make_plan(job)
    assert plan.probes.signal >= 5 and plan.probes.noise >= 2
    if job.ld.has_weights:  # Its errors come from pairs within each kind.
        assert min(plan.probes) >= 6
    assert plan.pair_probes >= 32
    assert plan.partition_probes * (plan.partition_probes + 1) / 2 >= 50 * job.components


@given(jobs())
def test_one_trait_and_its_probes_fill_the_kernels_panels(job):
    plan = make_plan(replace(job, traits=1, sample_sets=1))
    side = 1 + 2 * side_probes(plan.probes.noise) if job.ld.has_weights else 0
    assert (plan.probes.total + 1 + side) % 16 == (plan.partition_probes + 1) % 16 == 0


@given(jobs(), st.integers(8, 2000))
def test_probes_that_were_asked_for_are_used(job, probes):
    plan = make_plan(replace(job, probes=probes))
    assert plan.probes.signal == probes and not plan.exact_traces
    assert min(plan.pair_probes, plan.partition_probes, plan.region_probes.signal) >= probes


@given(jobs(commands=("estimate", "correlate", "partition", "predict")))
def test_a_plan_fits_in_its_memory(job):
    assert memory_need(job, make_plan(job)).on(PLANNED_THREADS) <= job.spare_bytes


@given(jobs())
def test_memory_never_changes_the_probes_or_the_precision(job):
    plan, ample = make_plan(job), make_plan(replace(job, spare_bytes=AMPLE_BYTES))
    changed = {name for name, value in vars(plan).items() if value != getattr(ample, name)}
    assert changed <= {
        "exact_traces",
        "form_grm",
        "form_grm_for_pairs",
        "sweep",
        "sweep_pairs",
        "sweep_partition",
        "batch_columns",
        "locus_columns",
    }


@pytest.mark.parametrize("variants", [3000, 10_000, 200_000])
@pytest.mark.parametrize("traits", [1, 100, 3000])
def test_k_is_formed_just_when_that_takes_fewer_operations(variants, traits):
    n, plan = 2500, make_plan(Job("estimate", 2500, variants, traits=traits))
    columns, passes = traits + plan.probes.total, 6
    forming = n * n * variants + passes * 2 * n * n * columns
    # Two products a pass, on a kernel that is twice as fast.
    assert plan.form_grm == (forming < passes * 4 * n * variants * columns / 2)


def test_k_is_formed_only_if_it_fits():
    job = Job("estimate", 8000, 200_000, traits=3000)
    assert make_plan(job).form_grm
    assert not make_plan(replace(job, spare_bytes=500 * MEGABYTE)).form_grm


def test_the_whitening_shares_no_probes():
    job = Job("estimate", 12_000, 64_000, traits=100, sample_sets=100)
    assert make_plan(job).share_probes and not make_plan(replace(job, whitens=True)).share_probes


def test_every_choice_is_recorded_for_some_job_and_stands_in_the_manual():
    names = {field.name for field in (*fields(Plan), *fields(Subsampling))}
    names -= {"subsampling", "locus_columns"}
    job = Job("", 12_000, 64_000, traits=9, sample_sets=9, kinship_terms=1)
    jobs = [replace(job, command=name) for name in ("local", "correlate", "partition", "sumstats")]
    jobs += [replace(job, command="predict", folds=5), replace(job, command="power")]
    jobs.append(replace(job, command="estimate", whitens=True))
    jobs.append(replace(job, command="estimate", ld=LdMode.NONE))
    jobs.append(replace(job, command="estimate", mixed=MixedSize(12_000, 1, 1, 1, False)))
    assert {name for job in jobs for name in choices(job, make_plan(job))} == names
    rows = re.findall(r"(?m)^\| (`[^|]*)", (ROOT / "docs" / "plan.md").read_text())
    assert set(re.findall(r"`(\w+)`", " ".join(rows))) == names
