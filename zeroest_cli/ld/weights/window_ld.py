"""The LD matrix S in a window, and its rows after the filter: T = S (I + cS)^-1.

S is net of the covariates, and its diagonal holds the study's own variances.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from zeroest_cli.arrays import Array
from zeroest_cli.genotypes.block import FINE
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.ld import cholesky
from zeroest_cli.ld.band import Band
from zeroest_cli.ld.windows import Segment, Window

# A variant that the covariates explain would otherwise get a weight that magnifies rounding.
_LEAST_VARIANCE = 0.01
# With less of its variance than this, a variant has no carrier here, and counts as unlinked. Scaled
# up, it would be a constant that the intercept explains.
_LEAST_SEEN = 0.05


class LdSamples(NamedTuple):
    """Samples that show the LD, and an orthonormal basis of what is projected out of them."""

    genotypes: ScaledGenotypes
    basis: Array


@dataclass(frozen=True)
class StudyVariants:
    """What the weights must know of the variants as the study has them."""

    variance: Array
    missing_rate: Array
    # The samples' products with themselves hold this share of a variant's signal.
    self_share: Array

    @classmethod
    def of(cls, study: ScaledGenotypes, kurtosis: Array) -> Self:
        added = study.imputation_variance
        self_share = np.minimum((kurtosis + 2) * (1 + added) / study.source.samples, 0.5)
        return cls(study.sd**2 * (1 + added), added / (1 + added), self_share)


class Squares(NamedTuple):
    """T's diagonal. For the squares of the rest: the rows' sums, and the product with a vector."""

    diagonal: Array
    sums: Array
    times: Callable[[Array], Array]

    @classmethod
    def of_rows(
        cls,
        filtered: Callable[[Window, float], tuple[Array, Array]],
        at: Sequence[Window],
        c: float,
    ) -> Self:
        """`filtered` gives a block's rows of T, right off the diagonal up to sign, and T_jj."""
        diagonals, sums, blocks = [], [], []
        for window in at:
            rows, diagonal = filtered(window, c)
            np.fill_diagonal(np.square(rows, out=rows)[:, window.block], 0)
            diagonals.append(diagonal)
            sums.append(rows.sum(axis=1, dtype=float))
            blocks.append((rows.astype(np.float32, copy=False), window.span))

        def times(vector: Array) -> Array:
            return np.concatenate([rows @ vector[span] for rows, span in blocks])

        return cls(np.concatenate(diagonals), np.concatenate(sums), times)


class WindowLd(ABC):
    """`raw` is each variant's sum of squares, and `explained` the covariates' part of it."""

    def __init__(
        self, samples: Sequence[LdSamples], study: StudyVariants, raw: Array, explained: Array
    ) -> None:
        groups = [group.genotypes for group in samples]
        count = sum(group.source.samples for group in groups)
        self.residual_df = max(count - sum(group.basis.shape[1] for group in samples), 1)
        # Missing calls add to the diagonal alone, and these samples may miss more or fewer.
        added = sum(g.source.samples * g.imputation_variance for g in groups) / count
        ratio = np.minimum((1 + added) * (1 - study.missing_rate), 1)
        seen = raw > _LEAST_SEEN * count * study.variance
        squares = np.divide(study.variance * ratio, raw, out=np.zeros_like(added), where=seen)
        self._scale = np.sqrt(squares * count / self.residual_df).astype(np.float32)
        left = (study.variance - squares * explained) * count / self.residual_df
        self.variances = np.maximum(left, _LEAST_VARIANCE * study.variance)

    @abstractmethod
    def squares(self, windows: Sequence[Window], c: float) -> Squares: ...


def _precision(c: float) -> type:
    """Above one, what the weights need of T is a small difference of large terms."""
    return np.float32 if c < 1 else float


class _Banded(WindowLd):
    """With G = (I + cS)^-1, T = (I - G) / c. Its diagonal comes from G S, which does not cancel."""

    def __init__(
        self, samples: Sequence[LdSamples], spans: Sequence[slice], study: StudyVariants
    ) -> None:
        self._band, parts = Band(spans), []
        for group, basis in samples:
            # Calls need no rounding. It is for the means in place of missing ones, and covariates.
            self._band.add(genotypes := group.read(compact=True, tolerance=FINE))
            parts.append(genotypes.transpose_product(basis))
        loadings = np.hstack(parts)
        super().__init__(samples, study, self._band.diagonal(), np.square(loadings).sum(axis=1))
        self._band.adjust(loadings, self._scale, self.variances)


class ByVariants(_Banded):
    """Each window is solved alone."""

    def __init__(
        self, samples: Sequence[LdSamples], windows: Sequence[Window], study: StudyVariants
    ) -> None:
        super().__init__(samples, [window.span for window in windows], study)

    def squares(self, windows: Sequence[Window], c: float) -> Squares:
        return Squares.of_rows(self.filtered, windows, c)

    def filtered(self, window: Window, c: float) -> tuple[Array, Array]:
        columns = self._band.columns(*window)
        if not c:
            return columns.T, self.variances[window.start : window.stop]
        inverse = self._inverse(window, c, columns)
        diagonal = np.einsum("ij,ij->j", inverse, columns).astype(float)
        inverse /= c
        return inverse.T, diagonal

    def _inverse(self, window: Window, c: float, columns: Array) -> Array:
        """The block's columns of G. It goes after both its contexts, which halves the solve."""
        before, after = slice(window.first, window.start), slice(window.stop, window.last)
        (size, count), block = columns.shape, window.block
        system: Array = np.empty((size, size), _precision(c))
        self._band.copy(before, before, system, c)
        self._band.copy(before, after, system[:, block.start :], c)
        self._band.copy(after, after, system[block.start :, block.start :], c)
        system[:, -count:] = np.concatenate(
            [columns[: block.start], columns[block.stop :], columns[block]]
        )
        system[:, -count:] *= c
        system[np.diag_indices(size)] += 1
        inverse = cholesky.last_columns_of_inverse(system, count)
        return np.concatenate(
            [inverse[: block.start], inverse[-count:], inverse[block.start : -count]]
        )


class ByChain(_Banded):
    """For a long genome, at under half the cost: each block depends on its left context alone.

    That is the inverse of the greatest-entropy completion of I + cS from its band (Dempster 1972,
    doi:10.2307/2528966). With U'U = I + cS on a block and its context, and R the block's columns
    of U^-1, G is the sum of RR' over the blocks.
    """

    def __init__(
        self, samples: Sequence[LdSamples], windows: Sequence[Window], study: StudyVariants
    ) -> None:
        self._spans = [slice(window.first, window.stop) for window in windows]
        super().__init__(samples, self._spans, study)
        for window in windows:
            self._band.clear_before(window.first, slice(window.start, window.stop))

    def squares(self, windows: Sequence[Window], c: float) -> Squares:
        """T is symmetric here, so one side of its diagonal is enough."""
        band, diagonal = Band(self._spans), self.variances
        if c:
            for span, window in zip(self._spans, windows, strict=True):
                system: Array = np.empty((span.stop - span.start,) * 2, _precision(c))
                self._band.copy(span, span, system, c)
                system[np.diag_indices_from(system)] += 1
                root = cholesky.last_columns_of_root(system, window.stop - window.start)
                band.add_outer(window.first, root)
            diagonal = band.row_dots(self._band)
            band.set_to_squares(band, 1 / c)
        else:
            band.set_to_squares(self._band, 1)
        return Squares(diagonal, band.times(np.ones(len(diagonal), np.float32)), band.times)


class BySamples(WindowLd):
    """For fewer samples than a window has variants. With S = UU' + diag(d) and D = 1 + c d,

    T = D^-1 U (I + c U'D^-1 U)^-1 U'D^-1 + diag(d / D)      (Woodbury's identity)
    """

    def __init__(self, samples: Sequence[LdSamples], study: StudyVariants) -> None:
        parts = [(group.read().dense(), basis) for group, basis in samples]
        raw = np.sum([np.einsum("ij,ij->i", part, part, dtype=float) for part, _ in parts], axis=0)
        self._root: Array = np.hstack([part - part @ basis @ basis.T for part, basis in parts])
        left = np.einsum("ij,ij->i", self._root, self._root, dtype=float)
        super().__init__(samples, study, raw, raw - left)
        self._root *= self._scale[:, None]
        self._extra = np.maximum(self.variances - left * self._scale**2, 0)

    def squares(self, windows: Sequence[Window], c: float) -> Squares:
        return Squares.of_rows(self.filtered, windows, c)

    def filtered(self, window: Window, c: float) -> tuple[Array, Array]:
        extra, block = self._extra[window.span], window.block
        damping = (1 + c * extra[:, None]) ** -0.5
        half = self._root[window.span] * damping.astype(_precision(c))
        whole = half * damping.astype(half.dtype)
        left = whole[block]
        if c:
            system = c * (half.T @ half).astype(float) + np.eye(half.shape[1])
            left = cho_solve(cho_factor(system, check_finite=False), left.T).T.astype(half.dtype)
        diagonal = np.einsum("ij,ij->i", left, whole[block], dtype=float)
        return left @ whole.T, diagonal + (extra / (1 + c * extra))[block]


def window_ld(
    samples: Sequence[LdSamples], windows: Sequence[Window], study: StudyVariants, chained: bool
) -> WindowLd:
    """In whichever space the solves are smaller."""
    if chained:
        return ByChain(samples, windows, study)
    count = sum(group.genotypes.source.samples for group in samples)
    if count < 0.6 * np.median([window.last - window.first for window in windows]):
        return BySamples(samples, study)
    return ByVariants(samples, windows, study)


def _held_bytes(segment: Segment, samples: int, bits: int, covariates: int, chained: bool) -> int:
    """The band and Q, a window's matrices, and the calls: packed, or dense if they are few."""
    widths = [(w.stop - w.start, w.last - w.first) for w in segment.windows]
    widest, variants = max(width for _, width in widths), segment.span.stop - segment.span.start
    entries = sum(size * width for size, width in widths)
    calls = 14 * samples if samples < 0.6 * widest else samples * bits // 4
    matrices = 10 * entries + 16 * widest**2
    if chained:  # Both are bands, of one side of the diagonal.
        entries = sum((w.stop - w.start) * (w.stop - w.first) for w in segment.windows)
        matrices = 9 * entries + 8 * widest**2
    return matrices + variants * (calls + 8 * covariates) + 12 * samples * covariates


def most_held_bytes(
    segments: Sequence[Segment], samples: int, bits: int, covariates: int, chained: bool
) -> int:
    return max(_held_bytes(segment, samples, bits, covariates, chained) for segment in segments)
