"""REML and the weighted estimator from products with K alone, calibrated on random probes.

One Lanczos run serves both. Its quadrature gives REML, which picks each trait's filter, and its
vectors are the first steps of that filter. Every pass is shared by all the groups.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.design import Design, Group, loadings_of, own_products
from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate
from zeroest_cli.estimators.filters import Filter, Level, settle
from zeroest_cli.estimators.forms import Quadrature, column_dots, excess_kurtosis
from zeroest_cli.estimators.lanczos import CHECKPOINTS, Lanczos, tolerance
from zeroest_cli.estimators.operator import Aim, Operator, WeightedKernel, Weighting
from zeroest_cli.estimators.probes import Probes
from zeroest_cli.estimators.reml import most_likely_h2, plain_spectrum, probe_variance, reml
from zeroest_cli.estimators.weighted import (
    Expectations,
    FilteredFit,
    as_settled,
    hidden_response,
    weighted,
)

# Past these, the filter takes passes of its own, so that memory does not grow with the steps.
KEPT_STEPS = 11
_MOST_EXTRA_ROUNDS = 12

MoreNoise = Callable[[int], Array]
"""The noise probes of an extra round, by its number."""


class _Run:
    """One group's columns, [responses, signal probes, noise probes], through the passes."""

    def __init__(self, group: Group, probes: Probes, unit: float, filtering: bool) -> None:
        self.group, self.design, self.unit = group, group.design, unit
        own, self.traits = probes.within(self.design), group.responses.shape[1]
        self.noise = own.noise
        columns = np.hstack([group.responses, *[own.signal] * filtering, own.noise])
        self.lanczos = Lanczos(columns, KEPT_STEPS * filtering)
        self.settled = np.zeros(self.traits, bool)

    def check(self) -> bool:
        """Take the rules so far. True if they are good at every trait's own h2."""
        nodes, weights = self.lanczos.rules()
        noise = slice(-self.noise.shape[1], None)
        self.responses = list(map(Quadrature, nodes[: self.traits], weights))
        self.noise_rules = [(nodes[noise], weights[noise])]
        self.noise_rule = self._pooled(1)
        self.h2 = np.array([most_likely_h2(own, self.noise_rule, 1) for own in self.responses])
        df, top = self.design.residual_df, self.h2.max()
        self.settled = self.lanczos.unsolved(self.h2, slice(self.traits)) <= tolerance(self.h2, df)
        probes_settled = self.lanczos.unsolved(top, noise).mean() <= tolerance(top, df)
        return bool(self.settled.all() and probes_settled)

    def _pooled(self, rounds: int) -> Quadrature:
        nodes, weights = map(np.concatenate, zip(*self.noise_rules[:rounds], strict=True))
        return Quadrature.mean_of(nodes, weights).with_exact_mean()

    def rounds(self, precision: float) -> list[int]:
        """For each trait, the rounds of noise probes that bring REML within `precision` SEs."""
        shares = np.array([probe_variance(self.noise_rule, h) for h in self.h2])
        needed = np.ceil(shares / precision**2 / self.noise.shape[1]).astype(int)
        return np.clip(needed, 1, 1 + _MOST_EXTRA_ROUNDS).tolist()

    def reml(self, rounds: Sequence[int]) -> list[Estimate]:
        rules = {count: self._pooled(count) for count in set(rounds)}
        spectra = (
            plain_spectrum(rule, rules[count], excess_kurtosis(values))
            for rule, count, values in zip(
                self.responses, rounds, self.group.responses.T, strict=True
            )
        )
        return list(map(as_settled, map(reml, spectra, self.h2), self.settled))

    def filter(self, level: Level, traits: Sequence[int]) -> Filter:
        """Of these traits, followed by the probes."""
        columns = np.r_[traits, self.traits : len(self.lanczos.energy)]
        start = self.lanczos.solve(level.h, columns)
        energy, strict = self.lanczos.energy[columns], not level.aim.pairs_only
        return Filter(self.design, level.h, self.unit, energy, start, strict)


def _step(operator: Operator, work: Sequence[tuple[_Run, Lanczos]]) -> None:
    products = own_products(operator, [(run.design, lanczos.current) for run, lanczos in work])
    for run, lanczos in work:
        lanczos.advance(run.design.project(products.pop(0)) / np.float32(run.unit))


def _units(operator: Operator, designs: Sequence[Design]) -> list[float]:
    """trace(MKM) / df, which is trace K less |X'Q|^2."""
    loadings = loadings_of(operator, [(design, design.basis) for design in designs])
    traces = (
        design.diagonal(operator).sum() - np.square(own[0], dtype=float).sum()
        for design, own in zip(designs, loadings, strict=True)
    )
    return [max(float(t) / d.residual_df, 1e-30) for t, d in zip(traces, designs, strict=True)]


def _add_noise_rules(operator: Operator, runs: Sequence[_Run], noise: Array) -> None:
    work = [(run, Lanczos(Probes(noise[:, :1], noise).within(run.design).noise)) for run in runs]
    while active := [(run, own) for run, own in work if own.steps < run.lanczos.steps]:
        _step(operator, active)
    for run, own in work:
        run.noise_rules.append(own.rules())


def _fit_level(
    plain: Operator, kernel: WeightedKernel, work: Sequence[tuple[_Run, Level, list[int]]]
) -> list[list[Estimate]]:
    """The traits that share one vector of weights, by run."""
    filters = [run.filter(level, traits) for run, level, traits in work]
    settle(plain, filters)
    products = own_products(kernel.operator, [(f.design, f.solution) for f in filters])
    results = []
    for (run, level, traits), done, product in zip(work, filters, products, strict=True):
        a, count = done.solution, len(traits)
        sides = product - kernel.left_out[run.design.rows, None].astype(np.float32) * a, a
        probes = a[:, count:].T.astype(float)
        grams = np.array([probes @ side[:, count:] for side in sides])
        expected = Expectations.of_probes(grams, run.noise, run.design.residual_df)
        expected = expected.less_hidden(hidden_response(kernel, level, level))
        forms = np.array([column_dots(a[:, :count], side[:, :count]) for side in sides])
        tails = (excess_kurtosis(run.group.responses[:, k]) for k in traits)
        found = (weighted(own, expected, tail) for own, tail in zip(forms.T, tails, strict=True))
        results.append([as_settled(each, done.settled) for each in found])
    return results


def _fit_weighted(
    plain: Operator, weighting: Weighting, runs: Sequence[_Run], fits: list[list[FilteredFit]]
) -> None:
    """Fill in each fit's level and weighted estimate."""
    shared: dict[Aim, dict[tuple[int, Level], list[int]]] = {}
    for index, run in enumerate(runs):
        levels = {h: Level.near(h, run.noise_rule, run.unit) for h in set(run.h2)}
        for trait, level in enumerate(map(levels.__getitem__, run.h2)):
            fits[index][trait] = replace(fits[index][trait], weighted=NO_CONTRAST)
            if np.isfinite(fits[index][trait].reml.h2):
                shared.setdefault(level.aim, {}).setdefault((index, level), []).append(trait)
    for kernel, alike in zip(weighting.at(shared), shared.values(), strict=True):
        work = [(runs[index], level, traits) for (index, level), traits in alike.items()]
        for ((index, level), traits), found in zip(
            alike.items(), _fit_level(plain, kernel, work), strict=True
        ):
            for trait, estimate in zip(traits, found, strict=True):
                fits[index][trait] = FilteredFit(fits[index][trait].reml, level, estimate)


def fit_by_probes(
    plain: Operator,
    groups: Sequence[Group],
    probes: Probes,
    weighting: Weighting | None,
    precision: float,
    more_noise: MoreNoise,
) -> list[list[FilteredFit]]:
    """Each group's fits. REML's Monte Carlo error is about `precision` of its standard error."""
    units = _units(plain, [group.design for group in groups])
    filtering = weighting is not None
    active = runs = [
        _Run(g, probes, unit, filtering) for g, unit in zip(groups, units, strict=True)
    ]
    for step in range(1, CHECKPOINTS[-1] + 1):
        _step(plain, [(run, run.lanczos) for run in active])
        if step in CHECKPOINTS and not (active := [run for run in active if not run.check()]):
            break
    rounds = [run.rounds(precision) for run in runs]
    for number in range(1, max(map(max, rounds))):
        short = [run for run, own in zip(runs, rounds, strict=True) if max(own) > number]
        _add_noise_rules(plain, short, more_noise(number))
    fits = [list(map(FilteredFit, run.reml(own))) for run, own in zip(runs, rounds, strict=True)]
    if weighting is not None:
        _fit_weighted(plain, weighting, runs, fits)
    return fits
