"""Several components with exact traces, from the records' covariance matrix written out."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.moment_fit import ProbeMoments
from zeroest_cli.estimators.core.noise import Noise, indicators
from zeroest_cli.estimators.core.vectors import column_dots
from zeroest_cli.estimators.mixed.equations import Measured, Weighted
from zeroest_cli.estimators.mixed.model import MixedModel, Term
from zeroest_cli.estimators.mixed.modes import Modes, Weighting
from zeroest_cli.estimators.mixed.scoring import bounded_step
from zeroest_cli.ld import cholesky

_MOST_STEPS, _MOST_HALVINGS = 60, 12
# A step's squared length, in standard errors, from which it is the last.
_SETTLED = 1e-3
_ENTRIES_AT_ONCE = 1 << 16


class Top(NamedTuple):
    """Of the restricted likelihood."""

    parameters: Array
    loss: float  # Twice the negative log likelihood.
    settled: bool


class _Part(NamedTuple):
    """A `WeightedPart`, written out."""

    grm: Array
    left: Array
    pairs_only: bool = False


class _Point(NamedTuple):
    loss: float
    projection: Array  # P


class ExactModel:
    """`grms` has each coding's K, on all of the study's samples."""

    def __init__(self, model: MixedModel, grms: Sequence[Array], response: Array) -> None:
        self.model, self._grms, self._response = model, grms, response
        self._covariates = model.design.columns()
        self._levels = [factor.levels[model.design.rows] for factor in model.factors]
        self._genetic = [self._tied(tie) for tie in model.ties.T[: model.genetic_parameters]]

    def _among(self, grm: Array, records: Array | slice = slice(None)) -> Array:
        """Between all the records and some."""
        individuals = self.model.individuals
        return grm.take(individuals[records], axis=1).take(individuals, axis=0)

    def _tied(self, variances: Array) -> Array:
        """The covariance of a genetic parameter, whose kinds are all of one term."""
        terms = zip(self.model.terms, self._grms, strict=True)
        [(term, grm)] = ((term, grm) for term, grm in terms if variances[term.kinds].any())
        features = term.features.astype(np.float32)
        matrix = self._among(grm)
        matrix *= features @ term.covariance(variances).astype(np.float32) @ features.T
        return matrix

    def _covariance(self, parameters: Array) -> Array:
        model = self.model
        matrix = np.diag(model.patterns @ parameters[model.residuals])
        for genetic, variance in zip(self._genetic, parameters, strict=False):
            matrix += np.float32(variance) * genetic
        of_factors = parameters[model.genetic_parameters :]
        for levels, variance in zip(self._levels, of_factors, strict=False):
            np.add(matrix, variance, matrix, where=levels[:, None] == levels)
        return matrix

    def _point(self, parameters: Array) -> _Point:
        projection = self._covariance(parameters)
        try:
            loss = cholesky.invert(projection)
        except np.linalg.LinAlgError:  # K's rounding, beside next to no residual.
            return _Point(math.inf, projection)
        weighed = projection @ self._covariates
        root = np.linalg.cholesky(self._covariates.T @ weighed)
        taken = np.linalg.solve(root, weighed.T)
        projection -= taken.T @ taken.copy()
        loss += 2 * np.log(np.diag(root)).sum() + self._response @ projection @ self._response
        return _Point(float(loss), projection)

    def projection(self, parameters: Array) -> Array:
        """P, for parameters whose residual outweighs K's rounding."""
        point = self._point(parameters)
        assert math.isfinite(point.loss)
        return point.projection

    def _traces(self, matrix: Array) -> Array:
        """Of a symmetric matrix times each parameter's covariance."""
        traces = [np.einsum("ij,ij->", genetic, matrix, dtype=float) for genetic in self._genetic]
        traces += [matrix[levels[:, None] == levels].sum(dtype=float) for levels in self._levels]
        return np.r_[traces, np.diag(matrix) @ self.model.patterns]

    def _slopes(self, projection: Array) -> tuple[Array, Array]:
        """a'K_c a - trace(P K_c), and the average information (Gilmour et al. 1995)."""
        filtered, patterns = projection @ self._response, self.model.patterns
        products = [np.einsum("ij,j->i", matrix, filtered) for matrix in self._genetic]
        products += [np.bincount(levels, filtered)[levels] for levels in self._levels]
        columns = np.column_stack([*products, patterns * filtered[:, None]])
        return filtered @ columns - self._traces(projection), columns.T @ projection @ columns

    def top(self, start: Array, without: int | None = None) -> Top:
        """By steps that are halved until they gain. The parameter `without` is held at zero."""
        free = np.arange(self.model.parameters) != without
        rules, least = self.model.bounds
        binding = rules[:, free].any(axis=1)
        bounds = rules[binding][:, free], least[binding]
        parameters = start * free
        point = self._point(parameters)
        for _ in range(_MOST_STEPS):
            slopes, information = self._slopes(point.projection)
            information, step, loss = information[np.ix_(free, free)], 0 * parameters, point.loss
            step[free] = bounded_step(parameters[free], slopes[free], information, bounds)
            step -= parameters
            if (squared := step[free] @ information @ step[free] / 2) < _SETTLED:
                return Top(parameters + step, loss - slopes @ step + squared, settled=True)
            for _ in range(_MOST_HALVINGS):
                del point
                if (point := self._point(parameters + step)).loss < loss:
                    break
                step /= 2
            else:  # Only rounding is left to gain.
                return Top(parameters, loss, settled=squared < 100 * _SETTLED)
            parameters = parameters + step
        return Top(parameters, point.loss, settled=False)

    def p_values(self, top: Top, count: int) -> list[float]:
        """The likelihood ratio test of the first components: half of a chi-square's tail."""
        p_values = []
        for parameter in range(count):
            gain = 0.0
            if top.parameters[parameter] > 0:
                start = top.parameters.copy()
                start[self.model.residuals] += start[parameter] * self.model.constant
                gain = max(self.top(start, parameter).loss - top.loss, 0)
            p_values.append(max(float(ndtr(-math.sqrt(gain))), 1e-300))
        return p_values

    def modes(self, working: Array) -> list[Modes]:
        joined, model = self._point(working).projection, self.model
        joined *= model.individuals[:, None] == model.individuals
        return [
            Modes.of(
                term.covariance(model.ties @ working), term.features.T @ joined @ term.features
            )
            for term in model.terms
        ]

    def _root(self, working: Array) -> tuple[Array, Array]:
        """A with AA' = P, and V A. With V = U'U, A is U^-1 off the whitened covariates."""
        upper = self._covariance(working)
        root = cholesky.last_columns_of_root(upper, len(upper))
        basis = np.linalg.qr(root.T @ self._covariates)[0].astype(np.float32)
        both = root.astype(np.float32), np.triu(upper.astype(np.float32)).T
        for matrix in both:
            matrix -= (matrix @ basis) @ basis.T
        return both

    def _genetic_form(
        self, term: Term, direction: Array, parts: Sequence[_Part], root: Array
    ) -> Array:
        """A'BA, where B sums each part's K times (left z) z', made symmetric."""
        right = (term.features @ direction).astype(np.float32)
        records = np.flatnonzero(right)
        product = np.zeros((len(root), len(records)), np.float32)
        for grm, left, pairs_only in parts:
            block, individuals = self._among(grm, records), self.model.individuals
            if pairs_only:
                block[individuals[:, None] == individuals[records]] = 0
            block *= (term.features @ (left @ direction)).astype(np.float32)[:, None]
            product += block
        gram = (root.T @ product) @ (right[records, None] * root[records])
        return (gram + gram.T) / 2

    def _genetic_forms(self, by_term: Sequence[Sequence[_Part]], root: Array) -> Iterator[Array]:
        """In the order of the kinds."""
        work = {
            kind: (term, direction, parts)
            for term, parts in zip(self.model.terms, by_term, strict=True)
            for kind, direction in zip(term.kinds.tolist(), term.directions, strict=True)
        }
        return (self._genetic_form(*work[kind], root) for kind in sorted(work))

    def _plain_forms(self, root: Array) -> Iterator[Array]:
        terms = zip(self._grms, self.model.terms, strict=True)
        parts = [[_Part(grm, np.eye(term.features.shape[1]))] for grm, term in terms]
        yield from self._genetic_forms(parts, root)
        for levels in self._levels:
            sums = indicators(levels).T @ root
            yield sums.T @ sums
        for pattern in self.model.patterns.T.astype(np.float32):
            rows = root[pattern != 0]
            yield rows.T @ (pattern[pattern != 0, None] * rows)

    def _units(self) -> Array:
        basis, df = self._covariates.astype(np.float32), self.model.design.residual_df
        taken = [column_dots(basis, matrix @ basis).sum() for matrix in self._genetic]
        return (np.array([np.trace(m, dtype=float) for m in self._genetic]) - taken) / df

    def _weighted_forms(self, weighting: Weighting, root: Array) -> Iterator[Array]:
        parts = [
            [_Part(grm.operator.form(), left, grm.spec.pairs_only) for grm, left in of_term]
            for of_term in weighting.parts
        ]
        return self._genetic_forms(parts, root)

    def _totals(self, noise: Noise, working: Array, root: Array, values: Array) -> Iterator[Array]:
        """Of the trait, for `values` V A. Then of each genetic value g, as Cov(g, a) = t K P."""
        yield values.T @ noise.solve(values)
        for matrix, variance in zip(self._genetic, working, strict=False):
            values = np.float32(variance) * (matrix @ root)
            yield values.T @ noise.solve(values)

    def _total_response(self, noise: Noise) -> Array:
        """trace(W K_c) for each parameter."""
        return self._traces(noise.solve(np.eye(self.model.design.samples, dtype=np.float32)))

    def measure(self, working: Array, weightings: Sequence[Weighting] = ()) -> Measured:
        """`weightings` are the usual and any absolute."""
        model, (root, unfiltered) = self.model, self._root(working)
        noise = model.noise(working, with_genetic=True)
        made = [self._plain_forms(root), *(self._weighted_forms(w, root) for w in weightings)]
        forms, realised = len(model.ties) + len(weightings) * model.genetic_kinds, 0
        if weightings:
            made.append(self._totals(noise, working, root, unfiltered))
            forms, realised = forms + 1, model.genetic_parameters
        grams = np.empty((forms + realised, len(root), len(root)), np.float32)
        for place, gram in enumerate(chain(*made)):
            grams[place] = gram

        products, weighted = _inner_products(grams), None
        if weightings:
            # Between two genetic values' totals, the trait does not come in.
            weighed = map(noise.solve, self._genetic)
            squares = [np.einsum("ij,ji->", matrix, matrix, dtype=float) for matrix in weighed]
            products[forms:, forms:] = np.diag(squares * working[:realised] ** 2)
            weighted = Weighted([w.hidden for w in weightings], self._total_response(noise))
        means = np.trace(grams, axis1=1, axis2=2, dtype=float)
        moments = ProbeMoments(means[:, None], products[None, None], (math.inf,))
        whitened = (root.T @ self._response).astype(np.float32)
        values = (grams[:forms] @ whitened).astype(float) @ whitened
        return Measured(working, values, moments, [grams], self._units(), weighted)


def _inner_products(grams: Array) -> Array:
    flat, products = grams.reshape(len(grams), -1), np.zeros((len(grams), len(grams)))
    for start in range(0, flat.shape[1], _ENTRIES_AT_ONCE):
        entries = flat[:, start : start + _ENTRIES_AT_ONCE].astype(float)
        products += entries @ entries.T
    return products
