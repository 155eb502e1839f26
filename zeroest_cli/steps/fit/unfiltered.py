"""The passes that a batch of traits shares, on the whole genome or on a region."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from zeroest_cli.estimators.catalogue import row_of
from zeroest_cli.estimators.core.design import Group, loadings_of
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.paper.choosing import Halves, choose_by_halves, halved, split_in_two
from zeroest_cli.estimators.paper.on_genotypes import GenotypeProblem
from zeroest_cli.estimators.whitened.exact import measure_exactly
from zeroest_cli.estimators.whitened.reference_noise import ONE_BAND, ReferenceNoise, concentration
from zeroest_cli.estimators.whitened.stochastic import measure_by_probes
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.study.phenotypes.prepared import PreparedTrait, group_of


def groups_of(traits: Sequence[PreparedTrait]) -> list[Group]:
    return [group_of(list(same)) for _, same in groupby(traits, lambda trait: trait.design)]


def columns_of(groups: Sequence[Group], probes: Probes) -> int:
    probed = {design for group in groups for design, _ in group.design.probed}
    return len(probed) * sum(probes.counts) + sum(group.responses.shape[1] for group in groups)


def _halves(operator: StreamedOperator, traits: Sequence[PreparedTrait], seed: int) -> list[Halves]:
    """Half a pass: the loadings of two random halves of each trait."""
    designs = {trait.design for trait in traits}
    split = {d: split_in_two(d.samples, np.random.default_rng(seed)) for d in designs}
    blocks = [(trait.design, halved(trait.response, split[trait.design])) for trait in traits]
    found = zip(traits, loadings_of(operator, blocks), strict=True)
    return [Halves(trait.design, split[trait.design], loadings) for trait, loadings in found]


def fit_traits(
    operator: StreamedOperator,
    traits: Sequence[PreparedTrait],
    probes: Probes | None,
    seed: int,
    given: Sequence[Mapping[str, Estimate]] = (),
) -> list[dict[str, Estimate]]:
    """Each trait's estimates. With no probes, the genotypes are loaded and the traces are exact.

    `given` holds each trait's estimates from another K, which the bootstrap may still correct.
    """
    given = given or [{}] * len(traits)
    estimators = {row_of(name) for trait in traits for name in trait.estimators}
    estimators = {each for each in estimators if each.name not in given[0]}
    watched = {each.name: each.function for each in estimators if "spectrum" in each.needs}
    selecting = any("selected" in each.needs for each in estimators)
    # A region small enough to load is about one band of LD, so its signal need not be located.
    locating = bool(probes and operator.groups.fitting)
    groups = groups_of(traits)
    thresholds = [trait.threshold for trait in traits if trait.threshold]
    groups += [Group(model.design, model.response[:, None]) for model in thresholds]
    halves = _halves(operator, traits, seed) if selecting or locating else []

    if probes:
        if watched:
            operator.form_if_cheaper(columns_of(groups, probes))
        captured = probes.captured_variance_fraction
        measured = measure_by_probes(operator, groups, probes, watched)
    else:
        whitened, signal, captured = operator.matrices
        triples = any(each.triples for each in estimators)
        measured = [measure_exactly(whitened, signal, g, watched, triples) for g in groups]
    forms = [each for group in measured for each in group]
    if not operator.groups.fitting:
        forms = [each.with_signs_error() for each in forms]
    weighted = iter(forms[len(traits) :])
    # Only the whitening works from the reference's variances.
    selected = choose_by_halves(operator, halves, not operator.groups.fitting) if selecting else []

    ld, blocks = operator.groups, np.array(operator.groups.blocks)
    fitted = ld.ld_inverse_deflation * (ld.fitted_samples or operator.samples)
    results = []
    for k, trait in enumerate(traits):
        c = concentration(halves[k].loadings[0], blocks, ld.kurtosis) if locating else ONE_BAND
        noise = ReferenceNoise(fitted, includes_study=not ld.external, concentration=c)
        problem = GenotypeProblem(
            operator,
            trait.design,
            forms[k].with_reference(noise),
            selected=selected[k] if selecting else [],
            threshold=trait.threshold,
            weighted_forms=next(weighted).with_reference(noise) if trait.threshold else None,
            captured_variance_fraction=captured,
            seed=seed,
            given=given[k],
        )
        results.append({name: problem.estimate(name) for name in trait.estimators})
    return results
