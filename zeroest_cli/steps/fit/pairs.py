"""Fitting every pair of traits, with the filter that suits each one's h2."""

import math
from collections.abc import Sequence

import numpy as np

from zeroest_cli.diagnostics.traits import NOT_SETTLED_CODE, check_converged, check_weak
from zeroest_cli.estimators.bivariate.covariance import PairEstimate, genetic_covariances
from zeroest_cli.estimators.bivariate.cross_forms import (
    ModelledGroup,
    unweighted_forms,
    weighted_forms,
)
from zeroest_cli.estimators.core.design import Design
from zeroest_cli.estimators.core.probes import ProbeCounts, Probes
from zeroest_cli.estimators.core.working_model import PAIR_GRID, WorkingModel
from zeroest_cli.estimators.estimate import NOT_SETTLED
from zeroest_cli.execution.resources import Need
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import CorrelationRow, TraitSummary
from zeroest_cli.settings import Settings
from zeroest_cli.spool import BYTES_PER_ROW, Spool
from zeroest_cli.steps.budget import ROW_BYTES, Listing, genome_needs, planner_of
from zeroest_cli.steps.fit.genome import GenomeFit
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import Study
from zeroest_cli.study.phenotypes.prepared import PreparedTrait, group_of, prepare_traits

MAX_TRAITS = 1000
_BYTES_PER_ENTRY = 4 * 10
_MOST_MODELS = 8


def pair_needs(settings: Settings, listing: Listing) -> list[Need]:
    """Traits with the same samples may yet get different filters, and so their own probes."""
    job = listing.job
    if job.traits > MAX_TRAITS:
        return []  # It is refused for that, unless enough of them prove unusable.
    groups = min(job.traits, _MOST_MODELS * job.sample_sets)
    columns = 2 * planner_of(settings)(job).pair_probes * groups
    row_bytes = BYTES_PER_ROW if settings.spooled else ROW_BYTES
    held = _BYTES_PER_ENTRY * (columns + job.traits) * (job.samples + 2048) + 100 * groups**2
    return [
        *genome_needs(settings.method, listing),
        Need("correlating these traits", held, lasting=True),
        Need("the results", (row_bytes / 2 + 100 / groups) * job.traits**2, lasting=True),
    ]


def fit_pairs(study: Study, grms: Grms, genome: GenomeFit, ledger: Ledger) -> Spool[CorrelationRow]:
    """A row for each pair."""
    # With weights, a filter must be one that they were solved for.
    grid = [0.0] if grms.weighting else PAIR_GRID
    alike: dict[tuple[Design, WorkingModel], list[PreparedTrait]] = {}
    for trait in prepare_traits(study.traits, study.covariates, []):
        model = genome.working_model(trait.summary.name, trait.design, grms.main, grid)
        alike.setdefault((trait.design, model), []).append(trait)
    groups = [ModelledGroup(group_of(traits), model) for (_, model), traits in alike.items()]
    summaries = [trait.summary for traits in alike.values() for trait in traits]

    counts = ProbeCounts(grms.plan.pair_probes, grms.plan.pair_probes)
    probes = Probes.draw(grms.main, counts, grms.seed, 0)
    if grms.plan.form_grm_for_pairs:
        grms.main.form()
    solver = grms.solver(grms.plan.sweep_pairs)
    if grms.weighting:
        forms = weighted_forms(solver, grms.weighting.grms, groups, probes)
    else:
        forms = unweighted_forms(solver, groups, probes)

    place = {trait.name: k for k, trait in enumerate(study.traits)}
    present = np.array([~np.isnan(trait.values) for trait in study.traits], np.float32)
    shared = present @ present.T
    rows, weak, unsettled = Spool[CorrelationRow](), set[str](), set[str]()
    for estimate in genetic_covariances(forms, probes):
        first, second = sorted((summaries[k] for k in estimate.traits), key=lambda t: place[t.name])
        i, j = place[first.name], place[second.name]
        weak_names = [summaries[k].name for k in estimate.weak]
        captured = probes.captured_variance_fraction
        row = _row(first, second, int(shared[i, j]), estimate, weak_names, captured)
        rows.add(i * len(place) + j, row)
        weak.update(weak_names)
        unsettled.update(summaries[k].name for k in estimate.unsettled)
    ledger.add(check_weak([name for name in place if name in weak]))
    ledger.add(check_converged([name for name in place if name in unsettled], "correlations"))
    return rows


def pair_note(rg: float, weak: Sequence[str]) -> str:
    note = f"no correlation: h2 is too weak for {' and '.join(weak)}" if weak else ""
    return note or ("outside -1 to 1 by noise; not clipped" if abs(rg) > 1 else "")


def _row(
    first: TraitSummary,
    second: TraitSummary,
    n_both: int,
    estimate: PairEstimate,
    weak: Sequence[str],
    captured: float,
) -> CorrelationRow:
    scale = math.sqrt(first.variance * second.variance) / captured
    z = abs(estimate.gcov / estimate.gcov_se) if estimate.gcov_se > 0 else math.nan
    notes = [pair_note(estimate.rg, weak), NOT_SETTLED if estimate.unsettled else ""]
    return CorrelationRow(
        first.name,
        second.name,
        estimate.rg,
        estimate.rg_se,
        gcov=estimate.gcov * scale,
        gcov_se=estimate.gcov_se * scale,
        n1=first.n,
        n2=second.n,
        n_both=n_both,
        p=max(math.erfc(z / math.sqrt(2)), 1e-300),
        note="; ".join(filter(None, notes)),
        caution=NOT_SETTLED_CODE if estimate.unsettled else "",
    )
