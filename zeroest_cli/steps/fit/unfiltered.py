"""The estimators that work on one K with no filter, for a batch of traits that share passes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from zeroest_cli.estimators.catalogue import row_of
from zeroest_cli.estimators.core.design import Columns, Group, Shortlist
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.products import loadings_of
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.paper.choosing import Halves, choose_by_halves, halved, split_in_two
from zeroest_cli.estimators.paper.on_genotypes import GenotypeProblem
from zeroest_cli.estimators.whitened.exact import measure_exactly
from zeroest_cli.estimators.whitened.reference_noise import ONE_BAND, ReferenceNoise, concentration
from zeroest_cli.estimators.whitened.stochastic import measure_by_probes
from zeroest_cli.grm.operator import Later
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.study.phenotypes.prepared import PreparedTrait, groups_of


class Probing(NamedTuple):
    """The probes of an operator, and what the plan says of their passes."""

    probes: Probes
    form_grm: bool
    most_passes: int


def _halves(
    operator: StreamedOperator, traits: Sequence[PreparedTrait], seed: int
) -> Later[list[Halves]]:
    """The loadings of two random halves of each trait."""
    designs = {trait.design for trait in traits}
    split = {d: split_in_two(d.samples, np.random.default_rng(seed)) for d in designs}
    blocks = [Columns(t.design, halved(t.response, split[t.design])) for t in traits]
    loadings = loadings_of(operator, blocks)
    return lambda: [
        Halves(trait.design, split[trait.design], of_trait)
        for trait, of_trait in zip(traits, loadings(), strict=True)
    ]


def fit_unfiltered(
    operator: StreamedOperator,
    traits: Sequence[PreparedTrait],
    probing: Probing | None,
    seed: int,
    given: Sequence[Mapping[str, Estimate]] = (),
    shortlists: Sequence[Shortlist | None] = (),
) -> list[dict[str, Estimate]]:
    """Each trait's estimates. With no probing, the genotypes are loaded and the traces are exact.

    `given` holds each trait's estimates from another K, which the bootstrap may still correct.
    The traits' `shortlists` only mend the standard errors.
    """
    given = given or [{}] * len(traits)
    estimators = {row_of(name) for trait in traits for name in trait.estimators}
    estimators = {row for row in estimators if row.name not in given[0]}
    watched = {row.name: row.function for row in estimators if "spectrum" in row.needs}
    selecting = any("selected" in row.needs for row in estimators)
    # A region small enough to load is about one band of LD, so its signal need not be located.
    locating = bool(probing and operator.whitens)
    groups = groups_of(traits)
    thresholds = [trait.threshold for trait in traits if trait.threshold]
    groups += [Group(model.design, model.response[:, None]) for model in thresholds]
    # All of these share the first pass.
    halves_later = _halves(operator, traits, seed) if selecting or locating else list
    if any("pair_sums" in row.needs for row in estimators):
        operator.expect_pair_sums()

    if probing:
        operator.expect_diagonal()
        if watched and probing.form_grm:
            operator.form()
        captured = probing.probes.captured_variance_fraction
        measured = measure_by_probes(operator, groups, probing.probes, watched, probing.most_passes)
    else:
        whitened, signal, captured = operator.matrices
        triples = any(row.triples for row in estimators)
        measured = [measure_exactly(whitened, signal, g, watched, triples) for g in groups]
    halves = halves_later()
    forms = [trait_forms for group in measured for trait_forms in group]
    if not operator.whitens:
        for k, shortlist in enumerate(shortlists):
            if shortlist and forms[k].calibration.scale > 0:
                forms[k] = forms[k].with_loci(shortlist.columns * shortlist.effects)
        forms = [trait_forms.with_signs_error() for trait_forms in forms]
    weighted = iter(forms[len(traits) :])
    # Only the whitening works from the reference's variances.
    selected = choose_by_halves(operator, halves, not operator.whitens) if selecting else []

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
