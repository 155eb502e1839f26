"""One weight per variant, such that the filtered scores count every variant's signal alike.

The scores are u = X'V^-1 r. Near the diagonal, X'V^-1 X is proportional to T = S (I + cS)^-1, for
the LD matrix S and the filter's strength c. An effect on variant j adds

    T_jk^2 - nu_j nu_k / N   to u_k^2, and   nu_j = T_jj - c sum of T_jk^2   to |V^-1 r|^2,

where the term in 1 / N is what chance adds to T_jk^2 in N samples. The weights make the first,
summed over k, equal to the second: Q w = nu. At c = 0 that is the aim of LDAK's weights (Speed et
al. 2012, doi:10.1016/j.ajhg.2012.10.010): squared correlations times w are one.

Those weights cancel a signal out of the residual variance. To tell two genetic components apart,
each form must measure a variance itself. *Absolute* weights do so, with Q w = S_jj.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.ld.weights.spec import UNFILTERED, WeightSpec
from zeroest_cli.ld.weights.window_ld import LdSamples, StudyVariants, WindowLd, window_ld
from zeroest_cli.ld.windows import Segment, Window

_ROUNDS, _MOST_MOMENTUM = 24, 0.7
# Chance can make an entry of Q w negative, so it is held to this share of its own term.
_LEAST_OF_DIAGONAL = 0.9


class _Effects(NamedTuple):
    """How each variant's effect reaches the scores."""

    gain: Array  # On its neighbours' scores.
    diagonal: Array  # T_jj.
    nu: Array
    variance: Array  # S_jj.

    def target(self, absolute: bool) -> Array:
        return self.variance if absolute else self.nu


class Responses:
    """Q and nu on one segment, for effects on the calls as seen and on the complete genotypes.

    Missing calls add noise of variance E to a variant, and effects act on the variant without it.
    With g = 1 + cE, its row of T becomes g T_j - E e_j, and its nu becomes

        g^2 nu + 2 c E g T_jj - E (1 + 2 c E)
    """

    def __init__(
        self, ld: WindowLd, windows: Sequence[Window], study: StudyVariants, spec: WeightSpec
    ) -> None:
        c, pairs_only = spec.strength, spec.pairs_only
        diagonal, sums, self._times_squares = ld.squares(windows, c)
        nu = np.maximum(diagonal - c * (diagonal**2 + sums), 1e-6 * diagonal)
        self._spans = np.array([(w.first, w.last, w.stop - w.start) for w in windows]).T
        self.samples: Array | int = ld.residual_df  # The N of chance's term.
        self._kept = 1 - study.self_share * pairs_only
        # The noise cannot exceed what the covariates and the neighbours leave of the variant.
        left = diagonal / (1 - c * diagonal).clip(1e-9)
        # In N samples the filter also takes up a share of anything, by chance.
        passed = 1 - c * self.in_window(diagonal) / self.samples
        noise = np.minimum(study.variance * study.missing_rate * passed.clip(0), 0.9 * left)
        gain = 1 + c * noise
        whole = gain**2 * nu + noise * (2 * c * (gain * diagonal - noise) - 1)
        self.seen = _Effects(np.ones_like(gain), diagonal, nu, ld.variances)
        self.complete = _Effects(
            gain,
            gain * diagonal - noise,
            np.maximum(whole, 0.1 * nu),
            ld.variances * (1 - study.missing_rate),
        )

    def in_window(self, values: Array) -> Array:
        """For each variant, the sum over its window."""
        (firsts, lasts, sizes), running = self._spans, np.concatenate([[0], np.cumsum(values)])
        return np.repeat(running[lasts] - running[firsts], sizes)

    def times(self, effects: _Effects, weights: Array) -> Array:
        """Q w, for `seen` or `complete`."""
        gain, diagonal, nu = effects.gain, effects.diagonal, self.seen.nu
        near = self._times_squares(weights.astype(np.float32))
        chance = nu * self.in_window(nu * weights) / self.samples
        return self._kept * (gain**2 * (near - chance) + diagonal**2 * weights)

    def solve(self, absolute: bool = False) -> Array:
        """Q w = target with w >= 0, by multiplicative updates. Where w nears 0, Q w stays above.

        Nesterov's momentum, on log w, does the work of over twice as many rounds.
        """
        diagonal, target = self.complete.diagonal, self.complete.target(absolute)
        weights = before = target / self.complete.nu
        floor = _LEAST_OF_DIAGONAL * self._kept * diagonal**2
        for k in range(_ROUNDS):
            ahead = weights * (weights / before) ** min(max(k - 1, 0) / (k + 2), _MOST_MOMENTUM)
            ahead *= target / np.maximum(self.times(self.complete, ahead), floor * ahead)
            # Denormal numbers would slow every later product.
            before, weights = weights, np.maximum(ahead, 1e-12)
        return weights


class SegmentWeights(NamedTuple):
    """For the variants between a segment's margins."""

    weights: Array
    complete: tuple[float, float]  # The sums of Q w and of its target, for the complete genotypes.
    seen: tuple[float, float]  # The same, for the calls as they are seen.
    ld_scores: Array  # Q 1 / nu. Only the unfiltered weights have them.


def fit_weights(
    samples: Sequence[LdSamples],
    segment: Segment,
    study: StudyVariants,
    specs: Sequence[WeightSpec],
    chained: bool,
) -> list[SegmentWeights]:
    """The sets of weights share the segment's LD."""
    ld, inner = window_ld(samples, segment.windows, study, chained), segment.inner

    def fit(responses: Responses, spec: WeightSpec) -> SegmentWeights:
        weights, complete, scores = responses.solve(spec.absolute), responses.complete, np.zeros(0)

        def sums(effects: _Effects) -> tuple[float, float]:
            target = effects.target(spec.absolute)
            return responses.times(effects, weights)[inner].sum(), target[inner].sum()

        if spec == UNFILTERED:
            scores = responses.times(complete, np.ones(len(weights))) / complete.nu
        return SegmentWeights(
            weights[inner].astype(np.float32),
            sums(complete),
            sums(responses.seen),
            scores[inner].astype(np.float32),
        )

    fitted = []
    for shared, alike in groupby(specs, lambda spec: spec._replace(absolute=False)):
        responses = Responses(ld, segment.windows, study, shared)
        fitted += [fit(responses, spec) for spec in alike]
        del responses  # Two would not fit in the memory that is set aside.
    return fitted
