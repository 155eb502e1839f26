"""Traits of real study designs, with known shares. The tests use them too.

Each design returns the options of `estimate_heritability` that fit it, and the true shares.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from benchmarks import scenarios

GROUP_SHARES, GROUP_NOISE = np.array([0.55, 0.3, 0.15]), np.array([1.0, 2.0, 3.0])


class Designed(NamedTuple):
    options: dict
    truth: dict


class Draws:
    """Independent (people, traits) values of variance one. `calls` is (variants, people)."""

    def __init__(self, calls, architecture, traits, rng, ld_scores=None):
        self.calls, self.architecture, self.traits, self.rng = calls, architecture, traits, rng
        self.people = calls.shape[1]
        self.ld_scores = scenarios.ld_scores(calls) if ld_scores is None else ld_scores

    def _effects(self):
        architectures = [self.architecture]
        return scenarios.effects_for(
            self.calls, architectures, self.traits, self.rng, self.ld_scores
        )

    def additive(self):
        return scenarios.genetic_values(self.calls, self._effects())

    def uncorrelated(self, count):
        """Additive values with no chance correlation, which would make the true shares vary."""
        by_trait = np.array([self.additive() for _ in range(count)]).T
        return list(np.linalg.qr(by_trait)[0].T * np.sqrt(self.people))

    def dominance(self):
        """On the variants that zeroest uses for it by default."""
        codes = dominance_codes(self.calls, fewest=5)
        values = codes.T @ self._effects()
        return values / values.std(axis=0)

    def noise(self, rows=None):
        return self.rng.standard_normal((self.people if rows is None else rows, self.traits))

    def table(self, values, people=None, **columns):
        people = range(self.people) if people is None else people
        traits = {f"y{k}": column for k, column in enumerate(values.T)}
        return {"IID": [f"S{k}" for k in people], **columns, **traits}


def dominance_codes(calls, fewest=1):
    """0, 2f and 4f - 2, standardised. They are zero for a variant with too few of a genotype."""
    twice = calls.mean(axis=1, keepdims=True, dtype=np.float32)
    codes = twice * calls - 2 * (calls == 2)
    codes -= codes.mean(axis=1, keepdims=True)
    complete = np.min([(calls == k).sum(axis=1, keepdims=True) for k in range(3)], axis=0) >= fewest
    return codes * complete / np.maximum(codes.std(axis=1, keepdims=True), 1e-9)


def households(draws):
    """Of one to about ten people."""
    home = draws.rng.integers(0, draws.people // 3, draws.people)
    values = 0.4**0.5 * draws.additive() + 0.5 * draws.noise()[home] + 0.35**0.5 * draws.noise()
    options = {"pheno": draws.table(values, home=home), "random": "home"}
    return Designed(options, {"additive": 0.4, "home": 0.25, "residual": 0.35})


def _unequal_noise(draws, group, share):
    variances = GROUP_NOISE[group] * share / GROUP_NOISE[group].mean()
    return np.sqrt(variances)[:, None] * draws.noise(len(group))


def _names(group):
    return np.array(["a", "b", "c"])[group]


def groups(draws, interaction=0.2):
    """Three, of unequal size and noise."""
    group = draws.rng.choice(3, draws.people, p=GROUP_SHARES)
    additive, *of_groups = draws.uncorrelated(4)
    specific = np.choose(group[:, None], of_groups)
    values = 0.35**0.5 * additive + interaction**0.5 * specific + 0.5 * group[:, None]
    values += _unequal_noise(draws, group, 0.65 - interaction)
    options = {"pheno": draws.table(values, site=_names(group)), "gxe": "site"}
    return Designed(options, {"additive": 0.35, "gxe": interaction, "residual": 0.65 - interaction})


def groups_alike(draws):
    return groups(draws, interaction=0.0)


def quantity(draws, interaction=0.2):
    """The noise's SD grows with the environment."""
    age = draws.rng.uniform(40, 70, (draws.people, 1))
    scaled, spread = (age - age.mean()) / age.std(), age - 25
    additive, slope = draws.uncorrelated(2)
    values = 0.35**0.5 * additive + interaction**0.5 * scaled * slope + scaled
    values += np.sqrt((0.65 - interaction) / np.mean(spread**2)) * spread * draws.noise()
    options = {"pheno": draws.table(values, age=age[:, 0]), "gxe": "age"}
    return Designed(options, {"additive": 0.35, "gxe": interaction, "residual": 0.65 - interaction})


def quantity_alike(draws):
    return quantity(draws, interaction=0.0)


def plots(draws):
    """Each line in up to three environments, which have all, 80% and half of them."""
    line, group = np.nonzero(draws.rng.random((draws.people, 3)) < [1, 0.8, 0.5])
    additive, *of_groups = draws.uncorrelated(4)
    specific = np.array(of_groups)[group, line]
    values = (0.3**0.5 * additive + 0.15**0.5 * draws.noise())[line] + 0.2**0.5 * specific
    values += _unequal_noise(draws, group, 0.35) + group[:, None]
    options = {"pheno": draws.table(values, line, site=_names(group)), "gxe": "site"}
    truth = {"additive": 0.3, "gxe": 0.2, "individual": 0.15, "residual": 0.35}
    return Designed(options | {"repeated": True}, truth)


def dominance(draws):
    """Heterozygotes are also fitter, as under inbreeding depression."""
    vigour = (draws.calls == 1).mean(axis=0)[:, None]
    values = 0.4**0.5 * draws.additive() + 0.15**0.5 * draws.dominance() + 0.45**0.5 * draws.noise()
    options = {"pheno": draws.table(values + 0.3 * vigour / vigour.std()), "dominance": True}
    return Designed(options, {"additive": 0.4, "dominance": 0.15, "residual": 0.45})


def by_component(result):
    """For each component, a (traits, columns) array."""
    columns, found = ("share", "share_se", "p", "reml_share", "reml_share_se"), {}
    for row in result.components:
        found.setdefault(row.component, []).append([getattr(row, name) for name in columns])
    return {name: np.array(values) for name, values in found.items()}
