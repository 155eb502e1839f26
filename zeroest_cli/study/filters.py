"""The filters that PLINK users know, in PLINK's order: lists, then --mind, --geno and --maf."""

from dataclasses import dataclass

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.genotypes.moments import CountedGenotypes, Moments
from zeroest_cli.ledger import Flow, Ledger
from zeroest_cli.option_values import each_of
from zeroest_cli.settings import Filters
from zeroest_cli.study.lists import listed_samples

# Rates are ratios of counts, so a threshold that is met exactly must not fail by rounding.
_ROUNDING = 1e-12
_POORLY_CALLED = 0.1


@dataclass
class Sieve:
    """A mask that counts what each test removes, and refuses to end up empty."""

    kept: Array
    flow: Flow
    origin: str

    def drop(self, failing: Array, reason: str, unheld: int = 0) -> None:
        """`unheld` more fail the test, but were never held."""
        self.flow.drop(reason, np.count_nonzero(self.kept & failing) + unheld)
        self.kept = self.kept & ~failing
        if not self.kept.any():
            raise InputError(
                f"{self.origin}: no {self.flow.noun} are left ({self.flow.summary()}). "
                "Check the inputs, or loosen the filters."
            )

    @property
    def indices(self) -> Array:
        return np.flatnonzero(self.kept)


def filter_samples(samples: Samples, options: Filters, ledger: Ledger) -> Sieve:
    flow = ledger.flow("samples")
    flow.read = len(samples)
    sieve = Sieve(np.ones(len(samples), bool), flow, samples.path)
    if paths := each_of(options.keep):
        sieve.drop(~listed_samples(paths, "--keep", samples, ledger), "not in --keep")
    if paths := each_of(options.remove):
        sieve.drop(listed_samples(paths, "--remove", samples, ledger), "in --remove")
    return sieve


def exceeds(rate: Array, limit: float) -> Array:
    return rate > limit + _ROUNDING


def filter_by_moments(sieve: Sieve, of: Moments, geno: float | None, maf: float | None) -> None:
    if geno is not None:
        sieve.drop(exceeds(of.missing / of.samples, geno), "missing calls above --geno")
    if maf is not None:
        frequency = of.minor_frequency
        sieve.drop((frequency < maf - _ROUNDING) & (of.called > 0), "frequency below --maf")


def drop_uninformative(sieve: Sieve, study: CountedGenotypes, mac: int | None) -> None:
    """Copies are counted among the analysed samples, as only they can tell signal from noise."""
    of, too_few = study.moments, f"fewer than {mac} copies of the minor allele"
    sieve.drop(of.variance <= 0, "constant or uncalled in the study")
    if mac:
        sieve.drop(of.minor_copies < mac, f"{too_few} (--mac)")
    if mac and study.source.holds_dosages:
        # Everyone's small dosages add up to many copies, even where one carrier has the variance.
        quality = of.variance / np.maximum(of.expected_variance, 1e-12)
        sieve.drop(np.rint(of.minor_copies * quality) < mac, f"{too_few} times its quality (--mac)")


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
