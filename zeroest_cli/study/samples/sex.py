"""For chromosome X: who is male, and which variants males have once."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.execution.engine import Engine
from zeroest_cli.formats.cells import parse_number
from zeroest_cli.formats.genotypes.fam import Samples, by_sex
from zeroest_cli.formats.headings import Heading
from zeroest_cli.formats.tables.table import Request, read_table
from zeroest_cli.genotypes.moments import Moments, count_samples, count_variants
from zeroest_cli.genotypes.source import Source
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.samples.matching import UNMATCHED, rows_by_sample

logger = logging.getLogger(__name__)

# Heterozygosity on X, as a share of 2f(1 - f): a male's is below the first, and a
# pseudoautosomal region's in males above the second.
_LIKE_FEMALE, _PSEUDOAUTOSOMAL = 0.45, 0.75
_NO_SEX = ("0", "-9", "nan", "u", "unknown")


class _SexCheck(NamedTuple):
    """What X shows of each sample in use."""

    plain: Source  # X, read as if it were an autosome.
    heterozygous_calls: Array
    share_of_female: Array  # Those calls, as a share of what a female would have.
    is_male: Array


def with_updated_sexes(samples: Samples, path: str, ledger: Ledger) -> Samples:
    """From the column called sex, or else the first. A sample that is not listed keeps its own."""

    def choose(headings: list[Heading]) -> list[int]:
        named = [k for k, heading in enumerate(headings) if heading.name.lower() == "sex"]
        return (named or list(range(len(headings))))[:1]

    table = read_table(path, samples, Request(choose, "SEX", keep_cells=True))
    if not table.columns or (cells := table.columns[0].cells) is None:
        raise InputError(f"{path}: it has sample IDs but no sexes. Add a column called SEX.")
    numbers = map(parse_number, cells)
    codes = [c.strip() if n is None else f"{n:g}" for c, n in zip(cells, numbers, strict=True)]
    males, females = by_sex(codes)
    odd = [codes[k] for k in sorted(set(range(len(codes))).difference(males, females))]
    # Under a coding of 0 and 1, there is no telling which is male.
    if wrong := [
        code for code in odd if code.lower() not in _NO_SEX or (code == "0" and not females)
    ]:
        raise InputError(
            f"{path}: column {shown(table.columns[0].name)} has {shown(wrong[0])}. Write 1 or M "
            "for a male, 2 or F for a female, and NA if the sex is unknown."
        )
    rows = rows_by_sample(table, samples, ledger)
    unlisted = rows == UNMATCHED
    males, females = (
        np.flatnonzero(np.isin(rows, new) | (unlisted & old)).tolist()
        for new, old in ((males, samples.is_male), (females, samples.is_female))
    )
    return replace(samples, males=males, females=females)


def _moments(source: Source, group: Array, engine: Engine) -> Moments:
    return count_variants(source, [group], engine, "Counting alleles on X")[0].moments


def _heterozygosity(source: Source, engine: Engine) -> tuple[Array, Array]:
    """Each sample's heterozygous calls, and their share of what a female would have."""
    missing, heterozygous = count_samples(source, engine, "Checking sexes")
    expected = _moments(source, np.arange(source.samples), engine).expected_variance.mean()
    return heterozygous, heterozygous / np.maximum(expected * (source.variants - missing), 1e-9)


def pseudoautosomal(males: Moments) -> Array:
    """The ends of X where males are as heterozygous as females, whatever the species or build."""
    # The mean of d (2 - d) is the share of heterozygous calls.
    heterozygous = 2 * males.mean - males.mean**2 - males.variance
    excess = heterozygous - _PSEUDOAUTOSOMAL * males.expected_variance
    first, last = (
        int(np.argmax(np.cumsum(np.r_[0, from_end]))) for from_end in (excess, excess[::-1])
    )
    at_ends = np.ones(len(excess), bool)
    at_ends[first : len(excess) - last] = False
    # Any more, and the males are not males.
    return at_ends & (2 * at_ends.sum() <= len(at_ends))


def _warn_of_heterozygous(
    path: str, calls: Array, like_females: Sequence[str], is_panel: bool, ledger: Ledger
) -> None:
    verdict = "So few are usually errors of calling."
    if like_females:
        verdict = (
            f"{len(like_females):,} of them, such as {shown(like_females[0])}, look female. Check "
            "their sex and their IDs, and that males are coded 0 and 2."
        ) + " Correct a sex with --update-sex, or give --remove." * (not is_panel)
    ledger.warn(
        "heterozygous_males",
        f"{path}: {np.count_nonzero(calls):,} males have {calls.sum():,.0f} heterozygous calls on "
        f"X, which were analysed as they are. {verdict}",
    )


def with_males(
    source: Source,
    samples: Samples,
    kept: Array,
    engine: Engine,
    ledger: Ledger,
    is_panel: bool = False,
) -> Source:
    """`kept` indexes the samples in use. The pseudoautosomal variants lose their mark of X."""
    assert source.on_x is not None
    on_x, recorded = source.on_x.copy(), samples.is_male[kept]
    unknown = ~recorded & ~samples.is_female[kept]

    def check_sexes() -> _SexCheck:
        plain = replace(source, on_x=None).take_variants(on_x).take_samples(kept)
        calls, share = _heterozygosity(plain, engine)
        return _SexCheck(plain, calls, share, recorded | (unknown & (share < _LIKE_FEMALE)))

    check = check_sexes()
    ends = np.zeros(0, bool)
    if check.is_male.any() and not is_panel:  # A panel's variants are as the study has them.
        ends = pseudoautosomal(_moments(check.plain, np.flatnonzero(check.is_male), engine))
    if ends.any():
        logger.info(
            f"{samples.path}: {ends.sum():,} variants at the ends of X are pseudoautosomal."
        )
        on_x[np.flatnonzero(on_x)[ends]] = False
        check = check_sexes()
    male = check.is_male
    logger.info(f"{samples.path}: on X, {male.sum():,} males and {(~male).sum():,} females.")
    if unknown.any():
        ledger.warn(
            "unknown_sex",
            f"{samples.path}: {unknown.sum():,} of {len(kept):,} samples have no sex, so X was "
            f"used to tell it: {(male & unknown).sum():,} with few heterozygous calls were taken "
            "as male." + " Give the sexes with --update-sex." * (not is_panel),
        )
    like_female = recorded & (check.share_of_female >= _LIKE_FEMALE)
    odd = [samples.label(index) for index in kept[like_female]]
    calls = check.heterozygous_calls[recorded]
    # An uncertain dosage is near one in a male too.
    if odd or (calls.any() and not check.plain.holds_dosages):
        _warn_of_heterozygous(samples.path, calls, odd, is_panel, ledger)
    return replace(source, on_x=on_x, males=np.isin(np.arange(len(samples)), kept[male]))
