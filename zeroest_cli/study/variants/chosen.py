"""The variants that the lists and the chromosomes' names choose, before any is decoded."""

import logging
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import listed
from zeroest_cli.execution.engine import Engine
from zeroest_cli.genotypes.readers import Undecoded
from zeroest_cli.ledger import Ledger
from zeroest_cli.settings import Filters
from zeroest_cli.study.cohort import Cohort
from zeroest_cli.study.filters import Sieve
from zeroest_cli.study.lists import VariantLists, listed_variants
from zeroest_cli.study.variants.chromosomes import (
    HUMAN_AUTOSOMES,
    UNPLACED,
    canonical,
    names_of_x,
    natural_order,
    non_autosomes,
    parse_chromosomes,
)
from zeroest_cli.study.variants.numbered_x import last_numbered, numbered_sex_chromosomes

logger = logging.getLogger(__name__)


def with_canonical_chromosomes(cohort: Cohort, as_x: Collection[str] = ()) -> Cohort:
    """The cohort with one name per chromosome, numbered in natural order."""
    spelled = [canonical(name) for name in cohort.variants.chromosome_names]
    spelled = ["X" if name in as_x else name for name in spelled]
    names = sorted(set(spelled), key=lambda name: (natural_order(name), name))
    number = {name: code for code, name in enumerate(names)}
    codes = np.array([number[name] for name in spelled], np.int32)[cohort.variants.chromosome]
    variants = replace(cohort.variants, chromosome=codes, chromosome_names=names)
    return replace(cohort, variants=variants)


def _multiallelic(cohort: Cohort) -> Array:
    """A .bim's alleles are two whatever they hold."""
    listed = np.array(["," in name for name in cohort.variants.allele_names])
    encoded = np.array([isinstance(reader, Undecoded) for reader in cohort.source.readers])
    return listed[cohort.variants.alleles[:, 0]] & encoded[cohort.source.file]


def below_quality(quality: Array, least: float) -> tuple[Array, str]:
    return quality < np.float32(least), "imputation quality below --min-info"


class ChosenVariants(NamedTuple):
    cohort: Cohort
    as_x: set[str]  # The names that stand for X or a part of it, if any of it is analysed.
    numbered: Cohort | None  # What could be an X that is written as a number, with its neighbours.


def filter_variants(
    cohort: Cohort, options: Filters, lists: VariantLists, ledger: Ledger
) -> ChosenVariants:
    """Those that the lists allow, sorted by chromosome and position. It reads no genotype."""
    cohort = with_canonical_chromosomes(cohort)
    variants, names = cohort.variants, cohort.variants.chromosome_names
    flow = ledger.flow("variants")
    flow.read = cohort.census.listed
    sieve = Sieve(np.ones(len(variants), bool), flow, cohort.name)

    unheld = np.bincount(variants.chromosome, cohort.census.unheld, len(names)).astype(int)

    def on(chosen: set[str]) -> Array:
        return np.array([name in chosen for name in names])[variants.chromosome]

    def drop_chromosomes(dropped: set[str], reason: str) -> None:
        is_dropped = np.array([name in dropped for name in names])
        sieve.drop(is_dropped[variants.chromosome], reason, int(unheld[is_dropped].sum()))
        unheld[is_dropped] = 0

    sieve.drop(variants.position < 0, "negative position")
    wanted = parse_chromosomes(options.chr)
    x_asked = options.include_x or "X" in wanted
    left_out = non_autosomes(set(names), options.autosome_num, ledger, x_asked)
    x, par = names_of_x(set(names) - left_out, options.autosome_num)
    added = x | par if options.include_x or wanted & x else wanted & par
    if options.chr:
        absent = wanted.difference(names, x if x.intersection(names) else ())
        if absent:
            absent_names = listed(sorted(absent, key=natural_order))
            logger.info("--chr: the study has no chromosome %s.", absent_names)
        drop_chromosomes(set(names) - wanted - added, "not in --chr")
    drop_chromosomes(left_out - added, "not on an autosome")
    if (sieve.kept & ~on({UNPLACED})).any():
        # Their LD with placed variants cannot be whitened, so their signal would count twice.
        drop_chromosomes({UNPLACED}, "unplaced (chromosome 0)")
    if lists.extract:
        extracted = listed_variants(lists.extract, "--extract", variants, cohort.census, ledger)
        sieve.drop(~extracted, "not in --extract", int(unheld.sum()))
    if lists.exclude:
        excluded = listed_variants(lists.exclude, "--exclude", variants, cohort.census, ledger)
        sieve.drop(excluded, "in --exclude")
    sieve.drop(_multiallelic(cohort), "more than two alleles")
    if options.min_info:
        sieve.drop(*below_quality(variants.quality, options.min_info))

    hidden = options.autosome_num is None and "X" not in left_out
    numbered = last_numbered(cohort, left_out) if hidden else None
    if (sieve.kept & on(added & x)).any():
        cohort = replace(cohort, source=replace(cohort.source, on_x=on(x)))
    # The pseudoautosomal regions have X's positions, and are in LD with their neighbours on it.
    as_x = x | par if (sieve.kept & on(added)).any() else set()
    cohort, kept = with_canonical_chromosomes(cohort, as_x), sieve.indices
    order = np.lexsort((variants.position[kept], cohort.variants.chromosome[kept]))
    return ChosenVariants(cohort.take_variants(kept[order]), as_x, numbered)


def on_other_autosomes(whole: Cohort, chosen: Cohort, autosomes: int | None) -> Array:
    """The indices of the usable variants on those autosomes of which none was `chosen`.

    `whole` has canonical chromosomes.
    """
    variants, names = whole.variants, whole.variants.chromosome_names
    left_out = non_autosomes(set(names), autosomes or HUMAN_AUTOSOMES, Ledger()) | {UNPLACED}
    is_other = np.array([name not in left_out for name in names])
    is_other[chosen.variants.chromosome] = False
    usable = (variants.position >= 0) & ~_multiallelic(whole)
    return np.flatnonzero(is_other[variants.chromosome] & usable)


def settle_numbered_x(
    cohort: Cohort, numbered: Cohort, kept: Array, include: bool, engine: Engine, ledger: Ledger
) -> Cohort:
    """Drop or mark an X that the genotypes of the samples at `kept` show to be one."""
    sex_chromosomes = numbered_sex_chromosomes(numbered, cohort, kept, include, engine, ledger)
    if not sex_chromosomes:
        return cohort
    names, codes = np.array(cohort.variants.chromosome_names), cohort.variants.chromosome
    if include and (on_x := (names == sex_chromosomes[0])[codes]).any():
        cohort = replace(cohort, source=replace(cohort.source, on_x=on_x))
        sex_chromosomes = sex_chromosomes[1:]
    sieve = Sieve(np.ones(len(codes), bool), ledger.flow("variants"), cohort.name)
    sieve.drop(np.isin(names, sex_chromosomes)[codes], "not on an autosome")
    return cohort.take_variants(sieve.indices)
