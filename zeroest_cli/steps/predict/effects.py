"""The variants' effects for one copy of the counted allele, as plink2 --score takes them."""

from collections.abc import Sequence

import numpy as np

from zeroest_cli.diagnostics.prediction import NO_ID, check_scoring
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.ledger import Ledger
from zeroest_cli.results import Effects
from zeroest_cli.steps.load import Study
from zeroest_cli.steps.predict.values import PredictedTrait


def _named(variants: Variants) -> list[str]:
    """One with no ID gets that of plink2 --set-missing-var-ids '@:#:$r:$a'."""
    ids = variants.ids.tolist()
    for k in np.flatnonzero(variants.ids == NO_ID).tolist():
        counted, other = (variants.allele_names[code] for code in variants.alleles[k])
        chromosome = variants.chromosome_names[variants.chromosome[k]]
        ids[k] = f"{chromosome}:{variants.position[k]}:{other}:{counted}"
    return ids


def allele_effects(study: Study, traits: Sequence[PredictedTrait], ledger: Ledger) -> Effects:
    """On X they are the females', unless there are none."""
    variants, genotypes = study.variants, study.groups.study
    slope, source = genotypes.scaling.slope, genotypes.source
    mixed_sexes = 0
    if genotypes.by_sex and source.on_x is not None and source.males is not None:
        slope = genotypes.by_sex[int(source.males.all())].slope
        mixed_sexes = int(source.on_x.sum()) if 0 < source.males.mean() < 1 else 0
    ids = _named(variants)
    ledger.add(check_scoring(ids, np.count_nonzero(variants.ids == NO_ID), mixed_sexes))
    return Effects(
        ids,
        [variants.allele_names[code] for code in variants.alleles[:, 0].tolist()],
        genotypes.scaling.mean / 2,
        {trait.summary.name: slope * trait.effects for trait in traits},
    )
