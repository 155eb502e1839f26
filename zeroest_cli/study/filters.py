"""The filters that PLINK users know, in PLINK's order: lists, then --mind, --geno and --maf."""

from dataclasses import dataclass, replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.fam import Samples
from zeroest_cli.formats.layout import EmptyTableError
from zeroest_cli.formats.lists import read_variant_ids
from zeroest_cli.formats.table import read_table
from zeroest_cli.genotypes.moments import Moments
from zeroest_cli.ledger import Flow, Ledger
from zeroest_cli.settings import Filters
from zeroest_cli.study.chromosomes import (
    UNPLACED,
    canonical,
    natural_order,
    non_autosomes,
    parse_chromosomes,
)
from zeroest_cli.study.cohort import Cohort
from zeroest_cli.study.matching import UNMATCHED, examples, match_rows

# Rates are ratios of counts, so a threshold that is met exactly must not fail by rounding.
_ROUNDING = 1e-12
_POORLY_CALLED = 0.1


@dataclass
class Sieve:
    """A mask that counts what each test removes, and refuses to end up empty."""

    kept: Array
    flow: Flow
    origin: str

    def drop(self, failing: Array, reason: str) -> None:
        self.flow.drop(reason, np.count_nonzero(self.kept & failing))
        self.kept = self.kept & ~failing
        if not self.kept.any():
            raise InputError(
                f"{self.origin}: no {self.flow.noun} are left ({self.flow.summary()}). "
                "Check the inputs, or loosen the filters."
            )

    @property
    def indices(self) -> Array:
        return np.flatnonzero(self.kept)


def _listed(path: str, samples: Samples) -> tuple[Array, str]:
    listed = np.zeros(len(samples), bool)
    try:
        table = read_table(path, samples)
    except EmptyTableError:
        return listed, f"{path}: it lists no samples."
    indices = match_rows(table, samples)
    listed[indices[indices != UNMATCHED]] = True
    return listed, f"{path}: it lists none of the genotyped samples. {examples(table, samples)}."


def filter_samples(samples: Samples, keep: str | None, remove: str | None, ledger: Ledger) -> Sieve:
    flow = ledger.flow("samples")
    flow.read = len(samples)
    sieve = Sieve(np.ones(len(samples), bool), flow, samples.path)
    if keep:
        listed, complaint = _listed(keep, samples)
        if not listed.any():
            raise InputError(f"{complaint} Make the IDs in --keep agree as text.")
        sieve.drop(~listed, "not in --keep")
    if remove:
        listed, complaint = _listed(remove, samples)
        if not listed.any():
            ledger.warn("list_matches_nothing", f"{complaint} --remove removed nobody.")
        sieve.drop(listed, "in --remove")
    return sieve


def _named(path: str, ids: Array) -> tuple[Array, str]:
    wanted = read_variant_ids(path)
    return np.fromiter(map(wanted.__contains__, ids), bool, len(ids)), (
        f"{path}: it lists none of the study's variants, whose IDs look like {shown(ids[0])}."
    )


def with_canonical_chromosomes(cohort: Cohort) -> Cohort:
    """The cohort with one name per chromosome, numbered in natural order."""
    spelled = [canonical(name) for name in cohort.variants.chromosome_names]
    names = sorted(set(spelled), key=lambda name: (natural_order(name), name))
    number = {name: code for code, name in enumerate(names)}
    codes = np.array([number[name] for name in spelled], np.int32)[cohort.variants.chromosome]
    variants = replace(cohort.variants, chromosome=codes, chromosome_names=names)
    return replace(cohort, variants=variants)


def filter_variants(cohort: Cohort, options: Filters, ledger: Ledger) -> Cohort:
    """The autosomal variants that the lists allow, sorted by chromosome and position."""
    cohort = with_canonical_chromosomes(cohort)
    variants, names = cohort.variants, cohort.variants.chromosome_names
    flow = ledger.flow("variants")
    flow.read = len(variants)
    sieve = Sieve(np.ones(len(variants), bool), flow, cohort.name)

    def on(chosen: set[str]) -> Array:
        return np.array([name in chosen for name in names])[variants.chromosome]

    sieve.drop(variants.position < 0, "negative position")
    if options.chr:
        sieve.drop(~on(parse_chromosomes(options.chr)), "not in --chr")
    sieve.drop(on(non_autosomes(set(names), options.autosome_num, ledger)), "not on an autosome")
    if (sieve.kept & ~on({UNPLACED})).any():
        # Their LD with placed variants cannot be whitened, so their signal would count twice.
        sieve.drop(on({UNPLACED}), "unplaced (chromosome 0)")
    if options.extract:
        named, complaint = _named(options.extract, variants.ids)
        if not named.any():
            raise InputError(f"{complaint} Give --extract the IDs of the .bim's second column.")
        sieve.drop(~named, "not in --extract")
    if options.exclude:
        named, complaint = _named(options.exclude, variants.ids)
        if not named.any():
            ledger.warn("list_matches_nothing", f"{complaint} --exclude removed nothing.")
        sieve.drop(named, "in --exclude")
    kept = sieve.indices
    order = np.lexsort((variants.position[kept], variants.chromosome[kept]))
    return cohort.take_variants(kept[order])


def exceeds(rate: Array, limit: float) -> Array:
    return rate > limit + _ROUNDING


def filter_by_moments(sieve: Sieve, of: Moments, geno: float | None, maf: float | None) -> None:
    if geno is not None:
        sieve.drop(exceeds(of.missing / of.samples, geno), "missing calls above --geno")
    if maf is not None:
        frequency = np.minimum(of.mean, 2 - of.mean) / 2
        sieve.drop((frequency < maf - _ROUNDING) & (of.called > 0), "frequency below --maf")


def drop_uninformative(sieve: Sieve, study: Moments, mac: int | None) -> None:
    """Copies are counted among the analysed samples, as only they can tell signal from noise."""
    sieve.drop(study.variance <= 0, "constant or uncalled in the study")
    if mac:
        sieve.drop(study.minor_copies < mac, f"fewer than {mac} copies of the minor allele (--mac)")


def drop_poorly_called(sieve: Sieve, study: Moments, ledger: Ledger) -> None:
    """For the whitening, which takes neighbours' common pattern of missing calls for a signal."""
    rate = study.missing / study.samples
    limit = _POORLY_CALLED + 2 * float(np.median(rate[sieve.kept]))
    if count := np.count_nonzero(sieve.kept & exceeds(rate, limit)):
        sieve.drop(exceeds(rate, limit), "far more missing calls than the rest")
        ledger.warn(
            "poorly_called_variants",
            f"{count:,} variants miss over {limit:.0%} of their calls, far more than the rest, as "
            "when arrays are merged. They would bias the whitening, and were dropped. To set the "
            "limit yourself, give --geno.",
        )
