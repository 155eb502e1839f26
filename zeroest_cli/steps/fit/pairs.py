"""Fitting every pair of traits, with the filter that suits each one's h2."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.diagnostics.traits import (
    NOT_SETTLED_CODE,
    check_converged,
    check_positive_definite,
    check_weak,
)
from zeroest_cli.errors import InputError
from zeroest_cli.estimators.bivariate.covariance import PairEstimate, genetic_covariances
from zeroest_cli.estimators.bivariate.cross_forms import (
    GroupPair,
    ModelledGroup,
    Pairing,
    unweighted_forms,
    weighted_forms,
)
from zeroest_cli.estimators.bivariate.loci_part import LociPart, SplitTrait
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.core.probes import ProbeCounts, Probes
from zeroest_cli.estimators.core.working_model import PAIR_GRID, WorkingModel
from zeroest_cli.estimators.estimate import NOT_SETTLED
from zeroest_cli.execution.resources import Need
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import CorrelationRow, StudyCorrelationRow, TraitSummary
from zeroest_cli.settings import Settings
from zeroest_cli.spool import BYTES_PER_ROW, Spool
from zeroest_cli.steps.budget import ROW_BYTES, Listing, genome_needs, planner_of
from zeroest_cli.steps.fit.genome import GenomeFit
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import Study
from zeroest_cli.study.phenotypes.prepared import PreparedTrait, prepare_traits

MAX_TRAITS = 1000
_BYTES_PER_ENTRY = 4 * 10
_MOST_MODELS = 8


def pair_needs(settings: Settings, listing: Listing) -> list[Need]:
    """Traits with the same samples may yet get different filters, and so their own probes."""
    job = listing.job
    if job.traits > MAX_TRAITS:
        return []  # It is refused for that, unless enough of them prove unusable.
    groups, kinds = min(job.traits, _MOST_MODELS * job.sample_sets), 2
    if job.mixed:
        groups, kinds = job.traits, 2 + job.mixed.factors
    columns = kinds * planner_of(settings)(job).pair_probes * groups
    row_bytes = BYTES_PER_ROW if settings.spooled else ROW_BYTES
    entry_bytes = _BYTES_PER_ENTRY + 4 * (kinds - 2)
    held = entry_bytes * (columns + job.traits) * (job.samples + 2048) + 100 * groups**2
    return [
        *genome_needs(settings.method, listing),
        Need("correlating these traits", held, lasting=True),
        Need("the results", (row_bytes / 2 + 40 + 100 / groups) * job.traits**2, lasting=True),
    ]


def fit_pairs(study: Study, grms: Grms, genome: GenomeFit, ledger: Ledger) -> Spool[CorrelationRow]:
    """A row for each pair."""
    # With weights, a filter must be one that they were solved for.
    grid = [0.0] if grms.weighting else PAIR_GRID
    alike: dict[tuple[Design, WorkingModel], list[PreparedTrait]] = {}
    split: dict[str, SplitTrait] = {}
    for trait in prepare_traits(study.traits, study.covariates, []):
        name, design = trait.summary.name, trait.design
        model = genome.working_model(name, design, grms.main, grid)
        split[name] = SplitTrait(design, trait.response)
        if set_aside := genome.set_aside.get(name):
            values, loci, model = set_aside.values(grms.main), set_aside.loci, set_aside.model
            rest = trait.response - design.project(values[design.rows])
            split[name] = SplitTrait(
                design, rest, values, loci.shares.sum() / loci.whole_shares.sum()
            )
        alike.setdefault((design, model), []).append(trait)
    groups = [
        ModelledGroup(
            Group(design, np.array([split[t.summary.name].rest for t in traits]).T), model
        )
        for (design, model), traits in alike.items()
    ]
    prepared = [trait for traits in alike.values() for trait in traits]
    summaries = [trait.summary for trait in prepared]
    wanted = None if study.pairs is None else set(map(frozenset, study.pairs))

    counts = ProbeCounts(grms.plan.pair_probes, grms.plan.pair_probes)
    factors = study.records.factors if study.records else []
    probes = Probes.draw(grms.main, counts, grms.seed, 0).with_factors(factors, grms.seed)
    pairing = Pairing(groups, probes, factors, _group_pairs(list(alike.values()), study.pairs))
    if grms.plan.form_grm_for_pairs:
        grms.main.form()
    solver = grms.solver(grms.plan.sweep_pairs)
    if grms.weighting:
        forms = weighted_forms(solver, grms.weighting.grms, pairing)
    else:
        forms = unweighted_forms(solver, pairing)

    place = {trait.name: k for k, trait in enumerate(study.traits)}
    shared, phenotypic = _on_shared_samples(prepared, len(study.ids))
    genetic = np.where(np.eye(len(place)), 1, np.nan)
    rows, weak, unsettled = Spool[CorrelationRow](), set[str](), set[str]()
    of_loci = LociPart.of([split[summary.name] for summary in summaries], len(study.ids))
    for estimate in genetic_covariances(forms, probes, of_loci):
        first, second = sorted((summaries[k] for k in estimate.traits), key=lambda t: place[t.name])
        if wanted is not None and {first.name, second.name} not in wanted:
            continue
        i, j = place[first.name], place[second.name]
        genetic[i, j] = genetic[j, i] = estimate.rg
        weak_names = [summaries[k].name for k in estimate.weak]
        captured = probes.captured_variance_fraction
        row = _row(first, second, int(shared[estimate.traits]), estimate, weak_names, captured)
        rows.add(i * len(place) + j, replace(row, rp=float(phenotypic[estimate.traits])))
        weak.update(weak_names)
        unsettled.update(summaries[k].name for k in estimate.unsettled)
    if not rows:
        raise InputError("No pair is left whose traits are both usable. See the warnings above.")
    ledger.add(check_positive_definite(genetic))
    ledger.add(check_weak([name for name in place if name in weak]))
    ledger.add(check_converged([name for name in place if name in unsettled], "correlations"))
    return rows


def _group_pairs(
    groups: Sequence[Sequence[PreparedTrait]], pairs: Sequence[tuple[str, str]] | None
) -> set[GroupPair] | None:
    if pairs is None:
        return None
    group = {trait.summary.name: k for k, traits in enumerate(groups) for trait in traits}
    numbers = ((group[a], group[b]) for a, b in pairs if a in group and b in group)
    return {(min(pair), max(pair)) for pair in numbers}


def _on_shared_samples(traits: Sequence[PreparedTrait], samples: int) -> tuple[Array, Array]:
    """For each two traits: how many samples have both, and their correlation net of covariates."""
    present, values = np.zeros((2, len(traits), samples), np.float32)
    for k, trait in enumerate(traits):
        present[k, trait.design.rows], values[k, trait.design.rows] = 1, trait.response
    counts, sums = present @ present.T, (values @ present.T).astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = np.square(values) @ present.T - sums**2 / counts
        correlations = (values @ values.T - sums * sums.T / counts) / np.sqrt(squares * squares.T)
    return counts, np.where(counts > 2, correlations, np.nan)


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
) -> StudyCorrelationRow:
    scale = math.sqrt(first.variance * second.variance) / captured
    z = abs(estimate.gcov / estimate.gcov_se) if estimate.gcov_se > 0 else math.nan
    notes = [pair_note(estimate.rg, weak), NOT_SETTLED if estimate.unsettled else ""]
    return StudyCorrelationRow(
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
        p_one=estimate.p_one,
        re=estimate.re,
        re_se=estimate.re_se,
    )
