"""The streamed genotypes as the `Operator` that the estimators are written against."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Engine, Shared
from zeroest_cli.genotypes.scaled import ScaledGenotypes
from zeroest_cli.grm import tasks
from zeroest_cli.grm.operator import ROUGH, SCORED_VARIANTS, Later
from zeroest_cli.grm.passes import ByVariant, Passes
from zeroest_cli.grm.reference import StudyAndReference

_STRIP_ROWS = 1024
_FEWEST_STRIP_ROWS = 64
_PASS, _SCORING = "Pass over the genotypes", "Scoring variants"


def row_scale(lengths: Array) -> Array:
    """Factors that give every row of Z the same length.

    The mean length counts the independent variants. With fewer of them than samples, the rows
    are left alone: their lengths then carry signal, from rare variants and rare recombinants,
    and the diagonal of K is too small a part of it to do harm.
    """
    if lengths.mean() < len(lengths):
        return np.ones(len(lengths))
    return np.sqrt(lengths.mean() / np.maximum(lengths, 1e-3 * lengths.mean()))


def _dense(genotypes: ScaledGenotypes) -> Array:
    return genotypes.read().dense().T


class StreamedOperator:
    """K = S Z Z' S, where Z = X L'. Only `matrices` holds n x p values.

    If `groups` has samples to fit it, L is the whitening and S scales the rows. Otherwise S is the
    identity, and so is L until it is given weights. `scores_rtol` is the error that a product may
    always let into the variants' scores, between its two halves.
    """

    def __init__(self, groups: StudyAndReference, passes: Passes, scores_rtol: float = 0.0) -> None:
        self.groups, self.passes, self.engine = groups, passes, passes.engine
        self.samples, self.variants = groups.study.source.samples, groups.study.source.variants
        self.whitens = bool(groups.fitting)
        self._scores_rtol = scores_rtol
        self._formed: Array | None = None

    @classmethod
    def of(cls, groups: StudyAndReference, engine: Engine, rounded: bool) -> Self:
        """This fits any whitening. `rounded` is the plan's `rounded_products`."""
        return cls(groups, Passes.fit(groups, engine, rounded))

    def weighted_by(self, weights: Array) -> Self:
        """X diag(weights) X', from an operator that does not whiten.

        Its products are never iterated, so random errors in its scores average out.
        """
        return type(self)(self.groups, self.passes.weighted_by(weights), ROUGH)

    @cached_property
    def _row_squares_later(self) -> list[Later[Array]]:
        return [self.passes.later("Measuring the rows", tasks.row_squares, half=h) for h in (0, 1)]

    def expect_diagonal(self) -> None:
        """Measure the rows in the next pass, which saves them one of their own."""
        _ = self._row_squares_later

    @cached_property
    def _row_squares(self) -> Array:
        """(half of the genome, sample)."""
        return np.array([np.zeros(self.samples) + half() for half in self._row_squares_later])

    @property
    def lengths(self) -> Array:
        """Each sample's sum of z^2, before the rows are scaled."""
        return self._row_squares.sum(axis=0)

    @cached_property
    def scale(self) -> Array:
        scale = row_scale(self.lengths) if self.whitens else np.ones(self.samples)
        return scale.astype(np.float32)[:, None]

    @cached_property
    def diagonal(self) -> Array:
        return self.lengths * self.scale[:, 0].astype(float) ** 2

    def _rtol(self, product_rtol: float) -> float:
        """Errors let in between the two halves of a pass would go unwhitened, and be magnified."""
        return 0.0 if self.whitens else product_rtol

    def _scaled(self, vectors: Array) -> Array:
        scaled = self.scale * vectors if self.whitens else vectors
        return scaled.astype(np.float32, copy=False)

    def product(self, vectors: Array, product_rtol: float = 0.0) -> Array:
        scaled = self._scaled(vectors)
        if self._formed is None:
            rtol = self._rtol(product_rtol)
            middle = self.passes.tolerance(max(rtol, self._scores_rtol))
            product = self.passes.later(
                _PASS, tasks.product, Shared(scaled), middle, product_rtol=rtol
            )
            return self._scaled(product())
        strips = range(0, self.samples, _STRIP_ROWS // 4)
        calls = [(np.matmul, self._formed[a : a + strips.step], scaled) for a in strips]
        # The formed matrix is on this machine, so it is multiplied here even with a cluster.
        return self.scale * np.concatenate(self.engine.local().gather("Product with K", calls))

    def product_of_scores(self, scores: Array) -> Array:
        """K V in half the time, given X'V. It is not for a whitened K."""
        return self.passes.later(_PASS, tasks.fitted, ByVariant(scores), product_rtol=ROUGH)()

    def forms(
        self, vectors: Array, spans: Sequence[slice], product_rtol: float = 0.0
    ) -> Later[list[Array]]:
        summed = self.passes.later(
            _SCORING, tasks.forms, Shared(self._scaled(vectors)), spans, product_rtol=product_rtol
        )
        sizes = [vectors[:0, span].shape[1] for span in spans]
        edges = np.cumsum([vectors.shape[1], *(size**2 for size in sizes)])[:-1]

        def result() -> list[Array]:
            diagonal, *blocks = np.split(summed(), edges)
            return [diagonal, *(b.reshape(size, -1) for b, size in zip(blocks, sizes, strict=True))]

        return result

    def half_product(
        self, rows: Array, vectors: Array, plain: int, half: int
    ) -> Later[tuple[Array, Array, float]]:
        """Roughly, for half of the genome and the samples in `rows`.

        It gives (K - diag K) V, XX' times V's last `plain` columns, and the mean of diag K.
        """
        self.expect_diagonal()
        scale, count = self.scale[rows], vectors.shape[1]
        both = np.hstack([scale * vectors, vectors[:, count - plain :]]).astype(np.float32)
        product = self.passes.later(
            _PASS,
            tasks.product_among,
            Shared(rows),
            Shared(both),
            plain,
            half=half,
            product_rtol=self._rtol(ROUGH),
        )

        def result() -> tuple[Array, Array, float]:
            factored, other = np.hsplit(product(), [count])
            diagonal = self._row_squares[half, rows, None] * scale**2
            return scale * factored - diagonal * vectors, other, float(diagonal.mean())

        return result

    def loadings(self, vectors: Array, product_rtol: float = 0.0) -> Later[Array]:
        scaled = Shared(self._scaled(vectors))
        parts = self.passes.later(
            _SCORING, tasks.loadings, scaled, product_rtol=product_rtol, summed=False
        )
        return lambda: np.concatenate(parts(), axis=2)

    def all_scores(self, vectors: Array, product_rtol: float = 0.0) -> Later[Array]:
        """V'Z."""
        scaled = Shared(self._scaled(vectors))
        parts = self.passes.later(
            _SCORING, tasks.scores, scaled, product_rtol=product_rtol, summed=False
        )
        return lambda: np.concatenate(parts()).T

    def scores(self, vectors: Array) -> Iterator[tuple[slice, Array]]:
        """Z'V, a run of variants at a time."""
        start = 0
        for part in self.passes.in_turn(_SCORING, tasks.scores, Shared(self._scaled(vectors))):
            for run in np.array_split(part, -(-len(part) // SCORED_VARIANTS)):
                yield slice(start, start := start + len(run)), run

    def form(self) -> Array:
        """ZZ', which is kept for later products."""
        if self._formed is None:
            formed = np.empty((self.samples, self.samples), np.float32)
            # A task holds about five copies of its strip.
            fitting = self.engine.resources.task_bytes // (20 * self.samples)
            rows = min(max(fitting, _FEWEST_STRIP_ROWS), _STRIP_ROWS)
            for start in range(0, self.samples, rows):
                stop = min(start + rows, self.samples)
                formed[start:stop, :stop] = strip = self.passes.strip(start, stop)
                formed[:start, start:stop] = strip[:, :start].T
            self._formed = formed
        return self._formed

    def genetic_values(self, signs: Array) -> Later[tuple[Array, float]]:
        """Missing calls are predicted through the whitening, if there is one."""
        deflation = self.groups.ld_inverse_deflation if self.whitens else 0
        return self.passes.genetic_values(signs, deflation)

    @cached_property
    def matrices(self) -> tuple[Array, Array, float]:
        """For a small job: S Z, and what `genetic_values` gives for each variant alone."""
        parts = self.passes.later("Loading genotypes", tasks.matrices, summed=False)()
        joined = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        whitened, standardised = (matrix.T for matrix in joined)
        del parts
        if not self.whitens:
            return whitened, standardised, 1.0
        whitened *= row_scale(np.einsum("ij,ij->i", whitened, whitened))[:, None]
        study = self.groups.study
        signal, added = standardised / study.sd.astype(np.float32), study.imputation_variance
        if not added.any():
            return whitened, signal, 1.0
        # X (I - d L'L E), as in `tasks.genetic_values`, with no identity matrix of the variants.
        seen = signal.var(axis=0, dtype=float).sum()
        noise = (self.groups.ld_inverse_deflation * added / study.sd).astype(np.float32)
        parts = self.passes.later("Loading genotypes", tasks.precision, summed=False)()
        for chunk, part in zip(self.passes.chunks, parts, strict=True):
            signal[:, chunk.span] -= part.T * noise[chunk.span]
        return whitened, signal, signal.var(axis=0, dtype=float).sum() / seen * (1 + added.mean())

    # The zero-estimators work on the variants as they are, X, and not on Z. Effects of one sign,
    # or on one locus, keep that shape only before the whitening.

    @cached_property
    def _held_out(self) -> tuple[ScaledGenotypes, Array]:
        """Those samples, and how much more variance missing calls add to the study's variants."""
        study, held = self.groups.study, self.groups.held_out
        assert held is not None
        return held, study.imputation_variance * study.sd**2 - held.imputation_variance * held.sd**2

    @cached_property
    def _sums_later(self) -> Later[Array]:
        return self.passes.later("Summing variants", tasks.sum_of_x)

    def expect_pair_sums(self) -> None:
        """Take the study's sums in the next pass."""
        _ = self._sums_later

    @cached_property
    def pair_sums(self) -> tuple[Array, Array | None]:
        """Half the square of each sample's sum. Its terms x_j^2 barely vary, and are left in."""
        held, excess = self._held_out
        study = self._sums_later().astype(float)
        held_out = self.passes.on(held).later("Summing variants", tasks.sum_of_x)().astype(float)
        return study**2 / 2, (held_out**2 + excess.sum()) / 2

    def columns(self, variants: Array) -> tuple[Array, Array | None, Array]:
        held, excess = self._held_out
        chosen = [group.take(variants) for group in (self.groups.study, held)]
        self.engine.tally.calls_read += sum(group.source.stored_calls for group in chosen)
        calls = [(_dense, group) for group in chosen]
        study, held_out = self.engine.gather("Reading chosen variants", calls)
        return study, held_out, excess[variants]
