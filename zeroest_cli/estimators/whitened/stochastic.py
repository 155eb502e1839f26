"""Quadratic forms and spectra from products with K alone, calibrated on random probes.

Every step is one product for all groups together, so traits share the passes over the data.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Columns, Design, Group
from zeroest_cli.estimators.core.lanczos import MOST_PASSES, Lanczos, checkpoints, tolerance
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.core.products import covariate_traces, products_within
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.core.vectors import column_dots, excess_kurtosis
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.whitened.forms import Calibration, QuadraticForms
from zeroest_cli.estimators.whitened.spectral import LARGEST_WORKING_H2
from zeroest_cli.estimators.whitened.spectrum import Spectrum
from zeroest_cli.grm.operator import Operator

# The error that is left is about a tenth of the last change.
_SETTLED_SHARE_OF_SE = 0.1
_SETTLED_FORM = 0.01

Watched = Mapping[str, Callable[[Spectrum], Estimate]]


class _Progress(NamedTuple):
    """A trait's spectrum after some steps, and what an estimator makes of it."""

    spectrum: Spectrum
    estimate: Estimate


class _GroupRun:
    """One group's columns, [responses, signal probes, noise probes], through the passes.

    A design with lenders has the responses alone, and gets no spectra.
    """

    def __init__(self, group: Group, probes: Probes) -> None:
        self.group, self.design = group, group.design
        self.traits = traits = group.responses.shape[1]
        columns = [group.responses]
        if not self.design.lenders:
            probes = probes.within(self.design)
            self.signal = slice(traits, traits + probes.signal.shape[1])
            self.noise = slice(self.signal.stop, self.signal.stop + probes.noise.shape[1])
            columns += [probes.signal, probes.noise]
        self.lanczos = Lanczos(np.hstack(columns))
        self.spectra: list[dict[str, Spectrum]] = [{} for _ in range(traits)]
        self._earlier: dict[tuple[int, str], _Progress] = {}

    def start(
        self, product: Array, diagonal: Array, on_basis: float, runs: Mapping[Design, "_GroupRun"]
    ) -> None:
        """Calibrate from the first product, K's diagonal and trace(Q'KQ), and take a step.

        kappa is the mean of g'K0 g, and t = trace(M K0) = -trace(Q'K0 Q) is exact. The mean of
        |M K0 e|^2 is the sum of K0's squared entries (Hutchinson's estimator).
        """
        design, lanczos, self.diagonal = self.design, self.lanczos, diagonal
        vectors, energy, residual_df = lanczos.current, lanczos.energy, design.residual_df
        off_diagonal = design.project(product - self.diagonal[:, None].astype(np.float32) * vectors)
        self.pair_products = off_diagonal[:, : self.traits].T.copy()
        trace = self.diagonal.sum() - on_basis
        noise_pairs = float(self.diagonal @ design.leverages) - on_basis
        if design.lenders:
            return self._borrow([runs[lender] for lender, _ in design.lenders], trace, noise_pairs)
        pairs = column_dots(off_diagonal, vectors) * energy
        triples = column_dots(off_diagonal, off_diagonal) * energy
        signal_pairs, self.squares = pairs[self.signal].mean(), triples[self.noise].mean()
        scale = (signal_pairs - noise_pairs) or np.nan
        errors = pairs[self.signal] - signal_pairs * energy[self.signal] / residual_df
        spread, independent = errors.var(ddof=1) / scale**2, trace**2 / max(self.squares, 1e-30)
        self.calibration = Calibration(
            signal_pairs,
            noise_pairs,
            signal_excess=(column_dots(product, vectors) * energy)[self.signal].mean() - trace,
            mean_eigenvalue=trace / residual_df,
            effective_variants=independent,
            triple_ratio=(triples[self.signal].mean() - self.squares) / scale,
            scale_variance=spread / len(errors),
            signs_variance=max(spread - 2 * (1 + independent / residual_df) / residual_df, 0),
        )
        self.advance(product)

    def _borrow(self, lenders: Sequence["_GroupRun"], trace: float, noise_pairs: float) -> None:
        """The lenders' calibrations, moved to this design's scale of K."""
        borrowed, mean_eigenvalue = self.design.borrowed, trace / self.design.residual_df
        lent = [run.calibration for run in lenders]
        scales = mean_eigenvalue / np.array([c.mean_eigenvalue for c in lent])
        self.squares = borrowed(scales**2 * [run.squares for run in lenders], growth=2)
        self.calibration = Calibration(
            borrowed(scales * [c.scale for c in lent], growth=2) + noise_pairs,
            noise_pairs,
            signal_excess=borrowed(scales * [c.signal_excess for c in lent], growth=2),
            mean_eigenvalue=mean_eigenvalue,
            effective_variants=trace**2 / max(self.squares, 1e-30),
            triple_ratio=borrowed(scales * [c.triple_ratio for c in lent], growth=1),
            scale_variance=borrowed([c.scale_variance for c in lent], growth=0),
            signs_variance=borrowed([c.signs_variance for c in lent], growth=0),
        )

    def advance(self, product: Array) -> None:
        unit = max(self.calibration.mean_eigenvalue, 1e-30)
        self.lanczos.advance(self.design.project(product) / np.float32(unit))

    def check(self, watched: Watched, last: bool) -> bool:
        """Keep each trait's spectrum once its estimate stops moving. True if all have."""
        nodes, weights = self.lanczos.rules()
        signal, noise = (
            Quadrature.mean_of(nodes[kind], weights[kind]) for kind in (self.signal, self.noise)
        )
        noise = noise.with_exact_mean()
        for trait, settled in enumerate(self.spectra):
            if len(settled) == len(watched):
                continue
            spectrum = Spectrum(
                Quadrature(nodes[trait], weights[trait]),
                signal,
                noise,
                excess_kurtosis(self.group.responses[:, trait]),
                signal_probes=len(nodes[self.signal]),
                noise_probes=len(nodes[self.noise]),
            )
            for name in watched.keys() - settled.keys():
                now = _Progress(spectrum, watched[name](spectrum))
                earlier = self._earlier.get((trait, name))
                # Only spectral's weights follow its own h2. Others may be as steep as any.
                h2 = now.estimate.h2 if name == "spectral" else LARGEST_WORKING_H2
                if earlier and _agree(earlier, now) and self._solved(trait, h2):
                    settled[name] = spectrum
                elif last:
                    settled[name] = replace(spectrum, settled=False)
                self._earlier[trait, name] = now
        return all(len(settled) == len(watched) for settled in self.spectra)

    def _solved(self, trait: int, h2: float) -> bool:
        """An estimate can rest for some steps and then move again, but a residual cannot hide."""
        h = min(max(np.nan_to_num(h2), 0), LARGEST_WORKING_H2)
        sides = (slice(trait, trait + 1), self.signal, self.noise)
        worst = max(self.lanczos.unsolved(h, side).mean() for side in sides)
        return bool(worst <= tolerance(h, self.design.residual_df))

    def forms(self) -> list[QuadraticForms]:
        variances = self.lanczos.energy / self.design.residual_df
        return [
            QuadraticForms(
                response,
                variances[trait],
                self.pair_products[trait] * self.lanczos.lengths[trait].astype(float),
                diagonal_form=float(self.diagonal @ response**2),
                squared_pairs=variances[trait] ** 2 * self.squares,
                squared_rows=variances[trait] * self.squares,
                calibration=self.calibration,
                spectra=self.spectra[trait],
                weights=self.design.weights,
            )
            for trait, response in enumerate(self.group.responses.T)
        ]


def _agree(earlier: _Progress, later: _Progress) -> bool:
    """Whether both the estimate and the response's own hardest form have stopped moving."""
    before, after = earlier.estimate, later.estimate
    if not np.isfinite(after.h2):
        return not np.isfinite(before.h2)
    h = min(max(after.h2, 0), LARGEST_WORKING_H2)
    first, second = (
        progress.spectrum.response.integrate(lambda x: (h * x + 1 - h) ** -2.0)
        for progress in (earlier, later)
    )
    return bool(
        abs(after.h2 - before.h2) <= _SETTLED_SHARE_OF_SE * after.h2_se
        and abs(second - first) <= _SETTLED_FORM * second
    )


def measure_by_probes(
    operator: Operator,
    groups: Sequence[Group],
    probes: Probes,
    watched: Watched,
    most_passes: int = MOST_PASSES,
) -> list[list[QuadraticForms]]:
    """The forms of each group's traits. Lanczos goes on until the `watched` estimators settle."""

    def products(runs: Iterable[_GroupRun]) -> list[Array]:
        return products_within(operator, [Columns(run.design, run.lanczos.current) for run in runs])

    # Lenders come first, so that they are calibrated before any design borrows from them.
    lenders = (lender for group in groups for lender, _ in group.design.lenders)
    every = {design: Group(design, np.zeros((design.samples, 0))) for design in lenders}
    every |= {group.design: group for group in groups}
    runs = {design: _GroupRun(group, probes) for design, group in every.items()}
    traces = covariate_traces(operator, list(runs))
    first = products(runs.values())
    for run, on_basis in zip(runs.values(), traces(), strict=True):
        run.start(first.pop(0), run.design.diagonal(operator), on_basis, runs)
    active = list(runs.values()) if watched else []
    for step in range(1, most_passes + 1):
        if step in checkpoints(most_passes):
            active = [run for run in active if not run.check(watched, last=step == most_passes)]
        if not active:
            break
        later = products(active)
        for run in active:
            run.advance(later.pop(0))
    return [runs[group.design].forms() for group in groups]
