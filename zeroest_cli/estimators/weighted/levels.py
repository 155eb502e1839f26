"""A level: traits and probes that are swept at one strength of the filter.

Sweeps serve one h at a time, and the weights want a c that is a power of two. So a level steers
each design's h until its noise probes show that c.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.core.moment_fit import ProbeMoments
from zeroest_cli.estimators.core.probes import ProbeCounts
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.core.sweeps import Family, Regression, vector_rtol
from zeroest_cli.estimators.core.vectors import column_dots, diagonal_gram
from zeroest_cli.estimators.core.working_model import h_of_strength
from zeroest_cli.estimators.reml.null_test import NoiseControl, NullTest
from zeroest_cli.estimators.reml.scoring import scored_variances
from zeroest_cli.estimators.weighted.equations import GENETIC, moments_on_probes
from zeroest_cli.estimators.weighted.scales import Scales

# A ridge that is this near to the right one is left alone, so that the sweeps can settle.
_NEAR_ENOUGH = 0.02


class Members(NamedTuple):
    """Some traits of a group, and the columns of any shortlists that they have."""

    group: Group
    numbers: Array
    shortlisted: Regression | None = None

    def part(self, mask: Array, with_shortlists: bool) -> "Members":
        numbers, shortlisted = self.numbers[mask], None
        if with_shortlists and self.shortlisted:
            columns = np.flatnonzero(np.isin(self.group.owners(self.numbers), numbers))
            shortlisted = self.shortlisted.part(columns) if len(columns) else None
        return Members(self.group, numbers, shortlisted)


class Level:
    """`members` says which traits the family's are. Its probes are [signal, noise]."""

    def __init__(
        self, family: Family, members: Sequence[Members], counts: ProbeCounts, scales: Scales
    ) -> None:
        self.family, self.members, self.counts, self.scales = family, members, counts, scales
        family.passengers = [some.shortlisted for some in members if some.shortlisted]

    def h(self, regression: Regression) -> float:
        unit = self.scales.units[regression.design]
        return unit / (unit + regression.ridge)

    def record_spreads(self) -> None:
        """After the first sweep. They also say how far later sweeps may round."""
        for design, probes in self.family.probes.items():
            assert probes.first_squares is not None
            self.scales.record_spread(design, probes.first_squares[: self.counts.signal])
        self.family.product_rtol = vector_rtol(
            min(self.scales.spreads[d] for d in self.family.probes)
        )

    def noise_rules(self) -> dict[Design, Quadrature]:
        """For each probed design, a spectrum that is right at this h and nearly so around it.

        A noise probe's loss is (1 - h) e'V^-1 e, and feels what is unsolved only to second order.
        """
        rules, noise = {}, slice(self.counts.signal, None)
        for design, probes in self.family.probes.items():
            h, losses = self.h(probes), self.family.least_losses(probes)
            mean_inverse = losses[noise].sum() / probes.energies[noise].sum() / (1 - h)
            rule = Quadrature.through(h, mean_inverse, self.scales.spreads[design])
            rules[design] = Quadrature(rule.nodes, design.residual_df * rule.weights)
        return rules

    def members_rules(self) -> list[Quadrature]:
        """That spectrum for each of the `members`, which may borrow it."""
        rules, designs = self.noise_rules(), [some.group.design for some in self.members]
        return [
            Quadrature.sum_of(
                [rules[lender] for lender, _ in design.probed],
                design.lender_shares(growth=1).tolist(),
            )
            for design in designs
        ]

    def _wanted_h(self) -> dict[Design, float]:
        """Where each probed design's filter would have the family's strength."""
        strength, units = self.family.strength, self.scales.units
        return {
            d: h_of_strength(strength, rule, units[d]) for d, rule in self.noise_rules().items()
        }

    def is_off_course(self) -> bool:
        """Whether a ridge is wrong by more than the probes' unsolved part could account for."""
        for design, h in self._wanted_h().items():
            probes = self.family.probes[design]
            miss = math.log(self.scales.units[design] * (1 - h) / h / probes.ridge)
            doubt = 1 - self.family.least_losses(probes).sum() / probes.losses.sum()
            if abs(miss) > max(_NEAR_ENOUGH, doubt):
                return True
        return False

    def steer(self) -> None:
        wanted = self._wanted_h()
        for regression in self.family.regressions:
            h = float(self.family.followed(regression.design, wanted))
            regression.ridge = self.scales.units[regression.design] * (1 - h) / h

    def _forms(self, regression: Regression) -> Array:
        """a'Ka and a'a for a = V^-1 r. K has a mean diagonal of one, so that designs compare."""
        genetic = regression.ridge * regression.penalties / self.scales.diagonals[regression.design]
        return np.array([genetic, regression.residual_squares]) / (1 - self.h(regression)) ** 2

    def reml_variances(self, first: int | None = None) -> list[Array]:
        """One scoring step's, for each of the `members`, from all probes or each kind's `first`."""
        means = {}
        for design, probes in self.family.probes.items():
            kinds = np.hsplit(self._forms(probes), [self.counts.signal])
            means[design] = np.column_stack([kind[:, :first].mean(axis=1) for kind in kinds])
            # REML's variance is that of K's own scale, and not that which the probes chanced on.
            means[design][:, GENETIC] *= self.scales.probe_sizes[design]
        return [
            scored_variances(self._forms(traits), _lent(traits.design, means))
            for traits in self.family.traits
        ]

    def scoring_steps(self, first: int | None = None) -> list[Array]:
        """REML's s(h), in the same way."""
        return [part[0] / np.maximum(part.sum(axis=0), 1e-9) for part in self.reml_variances(first)]

    def reml_moments(self) -> list[ProbeMoments]:
        """Of those two forms and r'r, for each of the `members`."""
        means, products = {}, {}
        for design, probes in self.family.probes.items():
            ones = np.ones(design.samples)
            scale = (1 - self.h(probes)) ** -2
            on_effects = scale * probes.ridge**2 / self.scales.diagonals[design]
            grams = [
                on_effects * diagonal_gram(probes.effects, np.ones(len(probes.effects))),
                scale * diagonal_gram(probes.residuals, ones),
                diagonal_gram(probes.responses, ones),
            ]
            noise = probes.responses[:, self.counts.signal :]
            moments = moments_on_probes(np.array(grams), noise, design.residual_df)
            means[design], products[design] = moments.means, moments.products
        return [
            ProbeMoments(_lent(traits.design, means), _lent(traits.design, products), self.counts)
            for traits in self.family.traits
        ]

    def _null_moments(self, probes: Regression) -> Array:
        """The mean and the variance of r'V^-1 r on the noise probes.

        The variance is 2 trace (V^-1 less its mean)^2, which the part of a across e shows.
        """
        noise, scale = slice(self.counts.signal, None), 1 / (1 - self.h(probes))
        filtered, plain = probes.residuals[:, noise], probes.responses[:, noise]
        along = column_dots(filtered, plain) ** 2 / column_dots(plain, plain)
        across = column_dots(filtered, filtered) - along
        return np.array([scale * probes.losses[noise].mean(), 2 * scale**2 * across.mean()])

    def p_values(self) -> list[list[float]]:
        """REML's, for each of the `members`."""
        moments = {d: self._null_moments(probes) for d, probes in self.family.probes.items()}
        controls = {d: np.array(self.scales.noise_control(d)) for d in self.family.probes}
        p_values = []
        for traits, rule in zip(self.family.traits, self.members_rules(), strict=True):
            design, h = traits.design, self.h(traits)
            mean, variance = _lent(design, moments).tolist()
            control = NoiseControl(*self.family.followed(design, controls).tolist())
            test = NullTest.of(mean, variance, self.counts.noise, rule, h, control)
            forms = zip(traits.losses, self.family.least_losses(traits), strict=True)
            p_values.append([test.p(form / (1 - h), least / (1 - h)) for form, least in forms])
        return p_values

    def part(self, chosen: Sequence[Array], first: int | None = None) -> "Level":
        """A copy for a mask on each of the `members`.

        It has all the probes and the shortlists, or else only the `first` probes of each kind.
        """
        traits, members = [], []
        for regression, some, mask in zip(self.family.traits, self.members, chosen, strict=True):
            if mask.any():
                traits.append(regression.part(np.flatnonzero(mask)))
                members.append(some.part(mask, with_shortlists=first is None))
        signal, noise = np.split(np.arange(self.counts.total), [self.counts.signal])
        family = self.family.part(traits, np.r_[signal[:first], noise[:first]])
        counts = ProbeCounts(len(signal[:first]), len(noise[:first]))
        return Level(family, members, counts, self.scales)


def _lent(design: Design, sums: Mapping[Design, Array]) -> Array:
    return design.borrowed([sums[lender] for lender, _ in design.probed], growth=1)
