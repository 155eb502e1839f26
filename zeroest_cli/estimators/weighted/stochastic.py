"""The weighted estimator calibrated on random probes, once they and the traits are filtered."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.components import Genetic, measure
from zeroest_cli.estimators.core.design import Columns, Group
from zeroest_cli.estimators.core.moment_fit import ProbeMoments
from zeroest_cli.estimators.core.solver import Solution
from zeroest_cli.estimators.core.vectors import column_dots, excess_kurtosis
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate, as_settled
from zeroest_cli.estimators.loci.confirm import Confirmed, confirm
from zeroest_cli.estimators.weighted.equations import (
    FilteredFit,
    components_of,
    hidden_response,
    moments_on_probes,
    tested_by_reml,
    weighted_estimate,
)
from zeroest_cli.grm.operator import AnyWeightedGrm, GrmSource
from zeroest_cli.ld.weights.spec import WeightSpec


@dataclass(frozen=True, eq=False)
class FilteredProbes:
    """[signal probes, noise probes] of one design, under one working model."""

    solution: Solution
    noise: Array  # The noise probes as they began.
    unit: float

    @cached_property
    def share_on_diagonal(self) -> float:
        """Of the sum of squares of B = V^-1 less its mean. Each e_i (Be)_i has the mean B_ii."""
        noise, count = self.noise, self.noise.shape[1]
        filtered = self.solution.columns.vectors[:, -count:]
        centred = filtered - noise * np.float32(np.vdot(filtered, noise) / np.vdot(noise, noise))
        entries = centred * noise
        pairs = (
            np.square(entries.sum(axis=1), dtype=float).sum() - column_dots(entries, entries).sum()
        )
        return float(pairs / (count - 1) / max(column_dots(centred, centred).sum(), 1e-300))


@dataclass(frozen=True, eq=False)
class FilteredTraits:
    """Those of a group that share a working model. `probes` are of its design's `probed`."""

    group: Group
    numbers: Array
    model: WorkingModel
    solution: Solution
    probes: Sequence[FilteredProbes]
    remls: Sequence[Estimate]
    shortlisted: Columns | None = None  # Any of `Group.shortlisted`, once filtered.


def _borrowed(traits: FilteredTraits, genetic: Genetic, lent: list[ProbeMoments]) -> ProbeMoments:
    """The lenders' moments, moved to this design's scale of K and diagonal of K_w."""
    design, moved = traits.group.design, []
    if not design.lenders:
        return lent[0]
    for (lender, _), probes, moments in zip(design.lenders, traits.probes, lent, strict=True):
        scale = traits.model.unit / probes.unit
        shift = genetic.mean_diagonal(design) - scale * genetic.mean_diagonal(lender)
        moved.append(moments.mixed(np.array([[scale, shift], [0, 1]])))
    means = design.borrowed([moments.means for moments in moved], growth=1)
    products = design.borrowed([moments.products for moments in moved], growth=1)
    return ProbeMoments(means, products, lent[0].counts)


def _without_loci(traits: FilteredTraits) -> tuple[Columns, dict[int, Confirmed]]:
    """The filtered responses, where each shortlist's rest has become r - Xb. Those have `loci`.

    The filter is linear, so that is a mix of columns which it has already been through.
    """
    columns, group, confirmed = traits.solution.columns, traits.group, dict[int, Confirmed]()
    if traits.shortlisted is None:
        return columns, confirmed
    owners, df = group.owners(traits.numbers), group.design.residual_df
    vectors = columns.vectors.copy()
    scores = None if columns.scores is None else columns.scores.copy()
    for place, number in enumerate(traits.numbers.tolist()):
        if number not in group.shortlists:
            continue
        variants = traits.shortlisted.take(np.flatnonzero(owners == number))
        block, h2 = np.c_[vectors[:, place], variants.vectors], traits.remls[place].h2
        if found := confirm(group.shortlists[number], block, traits.model.h, h2, df):
            confirmed[number], vectors[:, place] = found, block @ found.mix
            if scores is not None and variants.scores is not None:
                scores[:, place] = np.c_[scores[:, place], variants.scores] @ found.mix
    return Columns(columns.design, vectors, scores), confirmed


def _fit_with(grm: AnyWeightedGrm, work: Sequence[FilteredTraits]) -> Iterator[list[FilteredFit]]:
    """The traits that share one vector of weights: take the forms, and fit them."""
    components = components_of(grm)
    all_probes = list(dict.fromkeys(probes for traits in work for probes in traits.probes))
    blocks, all_confirmed = zip(*map(_without_loci, work), strict=True)
    trait_forms, probe_forms = measure(
        components, blocks, [probes.solution.columns for probes in all_probes]
    )
    moments_of = {
        probes: moments_on_probes(
            np.concatenate(forms.grams), probes.noise, probes.solution.columns.design.residual_df
        )
        for probes, forms in zip(all_probes, probe_forms, strict=True)
    }

    for traits, forms, confirmed in zip(work, trait_forms, all_confirmed, strict=True):
        moments = _borrowed(traits, components.genetic, [moments_of[p] for p in traits.probes])
        group, model, fits = traits.group, traits.model, []
        df, hidden = group.design.residual_df, hidden_response(grm, model, model)
        on_diagonal = group.design.borrowed([p.share_on_diagonal for p in traits.probes], growth=0)
        settled = traits.solution.converged and all(p.solution.converged for p in traits.probes)
        for pair, number, reml in zip(forms.values.T, traits.numbers, traits.remls, strict=True):
            found = confirmed.get(number)
            if number in group.shortlists and not found:
                fits.append(FilteredFit(reml, model.unit, model))
                continue
            kurtosis = found.kurtosis if found else excess_kurtosis(group.responses[:, number])
            loci = found.loci if found else None
            estimate = weighted_estimate(pair, moments, df, kurtosis, hidden, loci)
            estimate = tested_by_reml(estimate, reml.p, kurtosis, on_diagonal)
            fits.append(FilteredFit(reml, model.unit, model, as_settled(estimate, settled), loci))
        yield fits


def fit_by_probes(
    groups: Sequence[Group], filtered: Sequence[FilteredTraits], weighted_grms: GrmSource | None
) -> list[FilteredFit]:
    """For each trait of each group, or with no weights its REML alone.

    One that was not filtered has no estimate.
    """
    by_spec, fits = dict[WeightSpec, list[FilteredTraits]](), {}
    for traits in filtered:
        by_spec.setdefault(traits.model.spec, []).append(traits)
        for number, reml in zip(traits.numbers, traits.remls, strict=True):
            fits[traits.group.design, number] = FilteredFit(reml, traits.model.unit)
    grms = weighted_grms(by_spec) if weighted_grms else []
    for grm, work in zip(grms, by_spec.values(), strict=False):
        for traits, of_traits in zip(work, _fit_with(grm, work), strict=True):
            for number, fit in zip(traits.numbers, of_traits, strict=True):
                fits[traits.group.design, number] = fit
    return [
        fits.get((group.design, number), FilteredFit(NO_CONTRAST, weighted=NO_CONTRAST))
        for group in groups
        for number in range(group.responses.shape[1])
    ]
