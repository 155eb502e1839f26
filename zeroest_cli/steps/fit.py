"""The passes that a batch of traits shares, on the whole genome or on a region."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from zeroest_cli.estimators.design import Group, loadings_of
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.exact_forms import measure_exactly
from zeroest_cli.estimators.on_genotypes import GenotypeProblem
from zeroest_cli.estimators.paper.choosing import Halves, choose_by_halves, halved, split_in_two
from zeroest_cli.estimators.probes import Probes
from zeroest_cli.estimators.reference_noise import ReferenceNoise, concentration
from zeroest_cli.estimators.stochastic_forms import measure_by_probes
from zeroest_cli.estimators.table import row_of
from zeroest_cli.ld.operator import WhitenedOperator
from zeroest_cli.study.prepared import PreparedTrait, group_of


def _reference_noises(
    operator: WhitenedOperator, halves: list[Halves], traits: int
) -> list[ReferenceNoise]:
    """Without halves, the signal is taken to lie in one band of LD, as a small region's does."""
    groups = operator.groups
    samples = groups.ld_inverse_deflation * (groups.fitted_samples or operator.samples)
    noise, blocks = ReferenceNoise(samples, not groups.external), np.array(groups.blocks)
    found = (concentration(own.loadings[0], blocks, groups.kurtosis) for own in halves)
    return [replace(noise, concentration=c) for c in found] or [noise] * traits


def fit_traits(
    operator: WhitenedOperator, traits: Sequence[PreparedTrait], probes: Probes | None, seed: int
) -> list[dict[str, Estimate]]:
    """Each trait's estimates. With no probes, the genotypes are loaded and the traces are exact."""
    rows = {row_of(name) for trait in traits for name in trait.estimators}
    watched = {row.name: row.function for row in rows if "spectrum" in row.needs}
    selecting, banded = (
        any("selected" in row.needs for row in rows),
        probes and operator.groups.fitting,
    )
    groups = [group_of(list(same)) for _, same in groupby(traits, lambda trait: trait.design)]
    groups += [Group(m.design, m.response[:, None]) for t in traits if (m := t.threshold)]

    # Half a pass gives the loadings of each trait's two halves, and each design's Z'Q.
    split = traits if selecting or banded else []
    samples = {
        g.design: split_in_two(g.design.samples, np.random.default_rng(seed)) for g in groups
    }
    blocks = [(trait.design, halved(trait.response, samples[trait.design])) for trait in split]
    blocks += [(group.design, group.design.basis) for group in groups if probes]
    loadings = loadings_of(operator, blocks) if blocks else []
    halves = [Halves(t.design, samples[t.design], loadings.pop(0)) for t in split]

    if probes:
        operator.form_if_cheaper(sum(sum(probes.counts) + g.responses.shape[1] for g in groups))
        captured = probes.captured_variance_fraction
        measured = measure_by_probes(operator, groups, loadings, probes, watched)
    else:
        whitened, signal, captured = operator.matrices
        triples = any(row.triples for row in rows)
        measured = [measure_exactly(whitened, signal, g, watched, triples) for g in groups]
    forms = [each for group in measured for each in group]

    selected = choose_by_halves(operator, halves) if selecting else [[]] * len(traits)
    noises = _reference_noises(operator, halves if banded else [], len(traits))
    results, thresholded = [], iter(forms[len(traits) :])
    for trait, own, parts, noise in zip(traits, forms, selected, noises, strict=False):
        weighted = next(thresholded).with_reference(noise) if trait.threshold else None
        inputs = own.with_reference(noise), parts, trait.threshold, weighted
        problem = GenotypeProblem(operator, trait.design, *inputs, captured, seed)
        results.append({name: problem.estimate(name) for name in trait.estimators})
    return results
