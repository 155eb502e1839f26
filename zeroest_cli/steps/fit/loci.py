"""What the large loci need of the genotypes: every variant's score, then a few variants whole."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Columns, Design, Shortlist
from zeroest_cli.estimators.core.products import side_by_side
from zeroest_cli.estimators.core.working_model import WorkingModel
from zeroest_cli.estimators.loci.confirm import LargeLoci
from zeroest_cli.estimators.loci.shortlist import (
    RoughFilter,
    bonferroni_bound,
    candidates,
    shortlist,
)
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.grm.operator import ROUGH
from zeroest_cli.grm.streamed import StreamedOperator
from zeroest_cli.results import LocusRow
from zeroest_cli.steps.grms import Grms
from zeroest_cli.study.phenotypes.prepared import PreparedTrait

# As m / (1 - m), for a share m of missing calls. Those hide part of a locus, which is allowed for
# only to first order.
_MOST_IMPUTATION_VARIANCE = 0.11


def _counted(operator: StreamedOperator, variants: Array) -> ScaledGenotypes:
    genotypes = operator.groups.study.take(variants)
    operator.engine.tally.calls_read += genotypes.source.stored_calls
    return genotypes


def read_variants(operator: StreamedOperator, variants: Array) -> Array:
    """Those columns of X, for all the samples."""
    return _counted(operator, variants).read().dense().T


def _shortlist(
    genotypes: ScaledGenotypes,
    variants: Array,
    trait: PreparedTrait,
    rough: RoughFilter,
    bound: float,
) -> Shortlist | None:
    columns, added = trait.design.take(genotypes.read().dense().T), genotypes.imputation_variance
    return shortlist(trait.design, trait.response, rough, variants, columns, added, bound)


def find_shortlists(grms: Grms, traits: Sequence[PreparedTrait]) -> list[Shortlist | None]:
    """For each trait. The scores share the pass that makes the probes.

    Cases that were oversampled mislead least squares, so such a trait gets none.
    """
    operator, pcs = grms.main, grms.leading_pcs
    rough = RoughFilter.of(pcs if pcs.has_all_samples else None, operator.samples)
    filters = {design: rough.within(design) for design in {trait.design for trait in traits}}
    blocks = [Columns(t.design, filters[t.design].times(t.response[:, None], 1)) for t in traits]
    blocks.append(Columns(Design.centring(operator.samples), rough.vectors))
    scores = operator.all_scores(side_by_side(operator, blocks)[0], ROUGH)()
    added = operator.groups.study.imputation_variance
    weights = (added <= _MOST_IMPUTATION_VARIANCE) / rough.share_kept(scores[len(traits) :])

    calls, bound = {}, bonferroni_bound(operator.variants)
    for k, trait in enumerate(traits):
        if trait.estimators[:1] == ["pcgc"]:
            continue
        design, total = trait.design, float(trait.response @ blocks[k].vectors[:, 0])
        shares = weights * np.square(scores[k]) / ((1 + added) * design.samples * total)
        if len(chosen := candidates(shares, design.residual_df, grms.plan.locus_candidates)):
            genotypes = _counted(operator, chosen)
            calls[k] = (_shortlist, genotypes, chosen, trait, filters[design], bound)
    found = operator.engine.local().gather("Looking for large loci", list(calls.values()))
    by_trait = dict(zip(calls, found, strict=True))
    return [by_trait.get(k) for k in range(len(traits))]


class SetAside(NamedTuple):
    """A trait's large loci, and the working model that suits what they leave of it."""

    loci: LargeLoci
    model: WorkingModel

    def values(self, operator: StreamedOperator) -> Array:
        """Xb, for all the samples."""
        return read_variants(operator, self.loci.variants) @ self.loci.effects


def locus_rows(trait: str, loci: LargeLoci, variants: Variants) -> Iterator[LocusRow]:
    """The largest first."""
    for k in np.argsort(-loci.whole_shares, kind="stable"):
        lead, share = loci.variants[k], float(loci.whole_shares[k])
        chromosome = variants.chromosome_names[variants.chromosome[lead]]
        yield LocusRow(
            trait, str(variants.ids[lead]), chromosome, int(variants.position[lead]), share
        )
