"""Settling a run's plan: measuring the job, telling the user, and making room for it."""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

from zeroest_cli.diagnostics.kinship import check_kinship
from zeroest_cli.estimators.core.probes import ProbeCounts, Probes
from zeroest_cli.execution.engine import Engine
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.ledger import Ledger
from zeroest_cli.settings import Settings
from zeroest_cli.steps.budget import planner_of
from zeroest_cli.steps.load import Study
from zeroest_cli.steps.plan import AMPLE_BYTES, Job, Plan, Planner, choices, memory_need
from zeroest_cli.study.phenotypes.lending import Lending, find_lenders
from zeroest_cli.study.phenotypes.usable import by_pattern
from zeroest_cli.study.samples.breeding import SampleKind

logger = logging.getLogger(__name__)


class PlannedRun(NamedTuple):
    job: Job
    plan: Plan
    lending: Lending
    engine: Engine  # It has the threads and the memory that the plan leaves.


def plan_run(
    study: Study, job: Job, settings: Settings, engine: Engine, ledger: Ledger
) -> PlannedRun:
    """`job` is the study's, with whatever the command adds to it."""
    planner = planner_of(settings)
    # Sets of samples that borrow probes leave more for the rest, so they are found first.
    lending = _find_lending(study, planner(job), settings.method.seed, engine)
    job = replace(job, borrowing_sets=len(lending))
    plan = planner(job)
    record_plan(job, plan, planner, ledger)
    ledger.note(
        signal_probes=plan.probes.signal,
        noise_probes=plan.probes.noise,
        exact_traces=plan.exact_traces,
        sample_sets_borrowing_probes=len(lending),
    )
    resources = engine.resources.holding(memory_need(job, plan))
    if resources.threads < engine.resources.threads:
        logger.info(
            "Using %d of the %d threads, as --memory has no room for more.",
            resources.threads,
            engine.resources.threads,
        )
    return PlannedRun(job, plan, lending, engine.within(resources))


def plan_partition_probes(
    planned: PlannedRun, components: int, settings: Settings, ledger: Ledger
) -> int:
    """The one choice that waits for a pass: the components are known only from the LD scores."""
    count = planner_of(settings)(replace(planned.job, components=components)).partition_probes
    if count != planned.plan.partition_probes:
        logger.debug("Plan: partition_probes %d, for %d components.", count, components)
        ledger.note(plan=ledger.diagnostics["plan"] | {"partition_probes": count})
    return count


def _find_lending(study: Study, plan: Plan, seed: int, engine: Engine) -> Lending:
    """Probes carry over only between unrelated people of one population."""
    is_population = study.breeding.kind is SampleKind.POPULATION and not study.call_blocks
    if not (plan.share_probes and is_population):
        return {}
    plain = StreamedOperator.of(study.groups, engine, plan.rounded_products)
    plain.expect_diagonal()
    signal = Probes.draw(plain, ProbeCounts(16, 2), seed, 0).signal
    lending = find_lenders(by_pattern(study.traits), plain.diagonal, plan.least_sharing_samples)
    if not lending:
        return {}
    # With no covariates, which could hide ancestries that the traits' samples hold unequally.
    _, kinship = check_kinship(plain, signal, [], plan.kinship_probes, plan.kinship_samples, seed)()
    return {} if kinship.share else lending


def record_plan(job: Job, plan: Plan, planner: Planner, ledger: Ledger) -> None:
    """In the log and the JSON, with the choices that ample memory would have made otherwise."""
    chosen = choices(job, plan)
    ample = replace(job, spare_bytes=AMPLE_BYTES)
    unforced = choices(ample, planner(ample))
    forced = [name for name in chosen if name in unforced and chosen[name] != unforced[name]]
    ledger.note(plan=chosen | {"forced_by_memory": forced})
    logger.info("Plan: %s.", _summary(job, plan))
    logger.debug("Plan: %s.", ", ".join(f"{name} {_text(chosen[name])}" for name in chosen))
    if forced:
        changes = (f"{n} {_text(chosen[n])} in place of {_text(unforced[n])}" for n in forced)
        logger.info(
            "The limit on memory changed the plan: %s. That can move an estimate by a small part "
            "of its standard error. Raise --memory to avoid it.",
            ", ".join(changes),
        )


def _summary(job: Job, plan: Plan) -> str:
    if job.command == "sumstats":
        return f"LD from up to {plan.subsampling.ld_samples:,} samples of the panel"
    if job.command == "power":
        return (
            f"LD from {plan.ld_samples:,} samples, in up to {plan.ld_segments} stretches of genome"
        )
    if job.command == "local":
        return (
            f"exact traces in regions of up to {plan.exact_region_variants:,} variants, and "
            f"{plan.region_probes.total:,} probes in larger ones"
        )
    if job.command == "predict":
        values = (
            "exact algebra" if plan.exact_values else f"sweeps, with {plan.value_probes} probes"
        )
        return f"REML from {_traces(job, plan)}; values by {values}"
    return _traces(job, plan)


def _traces(job: Job, plan: Plan) -> str:
    if plan.exact_traces:
        return "exact traces"
    if job.mixed:
        return f"{plan.probes.signal:,} probes for each trait, filtered by sweeps"
    if plan.sweep:
        return f"{plan.probes.total:,} probes, filtered by sweeps"
    return f"{plan.probes.total:,} probes, with K {'formed' if plan.form_grm else 'streamed'}"


def _text(choice: Any) -> str:
    if isinstance(choice, dict):
        return "+".join(map(str, choice.values()))
    if isinstance(choice, bool):
        return "yes" if choice else "no"
    return "none" if choice is None else f"{choice:g}"
