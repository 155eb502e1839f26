"""What an annotation loses on its way to the variants, or may have got wrong."""

import logging
from collections import Counter
from collections.abc import Sequence

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, listed, shown
from zeroest_cli.formats.genotypes.bim import Variants
from zeroest_cli.ledger import Findings
from zeroest_cli.study.annotations.rows import Doubt
from zeroest_cli.study.variants.chromosomes import canonical, is_seldom_studied, natural_order

logger = logging.getLogger(__name__)

_CODES = (-9, -99, -999, -9999, 9, 99, 999, 9999)
_MOSTLY_ABSENT = "Most variants have no row in an annotation, so add their rows or leave them out."


def example_of(variants: Variants, index: int) -> str:
    name = variants.chromosome_names[variants.chromosome[index]]
    return f"{shown(variants.ids[index])} at {shown(f'{name}:{variants.position[index]}')}"


def check_codes(source: str, name: str, values: Array, findings: Findings) -> None:
    """For a code that means missing, which would pass for a value."""
    if values.dtype == bool or not len(values):
        return
    others = values[(values != 0) & (values != 1)]
    extremes = values.min(), values.max()
    for code in (code for code in (*_CODES, -1) if code in extremes):
        count, rest = np.count_nonzero(values == code), values[values != code]
        found = f"{source}: {shown(name)} has {count:,} values of {code}"
        if len(others) == count and len(rest) and code != -1:
            raise InputError(
                f"{found} among zeros and ones, which looks like a code for missing. Missing "
                "values are refused, so write 0 for a variant that is not known to be a member."
            )
        # A 9 may well be the largest of some counts.
        is_beyond_gap = code != 9 and np.abs(rest).max(initial=0) < abs(code) / 2
        if len(rest) and count > 1 and (is_beyond_gap or code < 0 <= rest.min()):
            findings.warn(
                "annotation_values",
                f"{found}, apart from all the others, and was read as continuous. If that means "
                "missing, put a real value in its place.",
                caution="An annotation seems to hold a code for missing, so fill it in."
                * (code != -1),
            )


def check_strays(
    source: str, strays: Counter[str], bare: Sequence[str], findings: Findings
) -> None:
    """`strays` counts the rows on chromosomes that the study lacks. Its `bare` ones have none."""
    names = sorted(strays, key=natural_order)
    names.sort(key=lambda name: is_seldom_studied(canonical(name)))
    odd = [name for name in names if not is_seldom_studied(canonical(name))]
    lost = (
        f"{source}: {strays.total():,} rows were not used, as the study has no chromosome "
        f"{listed(names)}."
    )
    if not odd:
        logger.info("%s", lost)
        return
    remedy = "That is as it should be if the study covers only part of the genome."
    is_misspelt = bool(bare) and not all(
        canonical(name).isdecimal() for name in (*odd, *bare) if not is_seldom_studied(name)
    )
    if is_misspelt:
        remedy = f"It has nothing on the study's {listed(bare)}, so spell them as the study does."
    caution = "An annotation spells chromosomes unlike the study, so rename them."
    findings.warn("annotation_chromosomes", f"{lost} {remedy}", caution=caution * is_misspelt)


def check_order(source: str, doubt: Doubt, findings: Findings) -> None:
    findings.warn(
        "annotation_order",
        f"{source}: its rows were matched to the variants by order, but {doubt.reason}. Unless it "
        "was made from these very files, in this order, its values are on the wrong variants. Put "
        "both in the genome's order, or add a column SNP with each row's ID.",
        caution="An annotation's rows may be in another order than the variants, so give them IDs."
        * doubt.is_grave,
    )


def check_lacking(
    source: str, chosen: Variants, indices: Array, lists_all: bool, findings: Findings
) -> None:
    """`indices` are the variants that have a row. Unless it `lists_all`, a table may skip many."""
    if len(lacking := np.flatnonzero(~np.isin(chosen.order, indices))):
        findings.warn(
            "annotation_rows",
            f"{source}: {len(lacking):,} of the study's {len(chosen):,} variants have no row, "
            f"such as {example_of(chosen, lacking[0])}. They count as in none of its categories. "
            "If that is wrong, add their rows, or leave them out with --extract or --chr.",
            caution=_MOSTLY_ABSENT * (lists_all and 2 * len(lacking) > len(chosen)),
        )
