"""Quadratic forms and spectra from a matrix in memory, with exact traces."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.core.quadrature import Quadrature
from zeroest_cli.estimators.core.vectors import column_dots, excess_kurtosis
from zeroest_cli.estimators.whitened.forms import Calibration, QuadraticForms
from zeroest_cli.estimators.whitened.spectrum import Spectrum


def _energy(matrix: Array) -> float:
    flat = matrix.ravel(order="K")
    return float(flat @ flat)


def _row_energy(matrix: Array) -> Array:
    return np.einsum("ij,ij->i", matrix, matrix).astype(float)


class _Gram:
    """The smaller of ZZ' and Z'Z, which share their nonzero eigenvalues."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self.wide = matrix.shape[1] >= matrix.shape[0]
        self.gram = (matrix @ matrix.T if self.wide else matrix.T @ matrix).astype(float)

    @cached_property
    def _eigen(self) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(self.gram)
        kept = values > 100 * np.finfo(self.matrix.dtype).eps * values[-1]
        return values[kept], vectors[:, kept]

    @property
    def eigenvalues(self) -> Array:
        return self._eigen[0]

    def energies(self, vectors: Array, loadings: Array | None = None) -> Array:
        """(U'V)^2 for the eigenvectors U of ZZ' with positive eigenvalues."""
        values, basis = self._eigen
        if self.wide:
            return np.square(basis.T @ vectors)
        if loadings is None:
            loadings = self.matrix.T @ vectors.astype(self.matrix.dtype)
        return np.square(basis.T @ loadings) / values[:, None]

    def rule(self, energies: Array, total: float, unit: float) -> Quadrature:
        """A rule with all the energy that the eigenvectors miss at the eigenvalue zero."""
        nodes = np.append(self.eigenvalues / unit, 0)
        return Quadrature(nodes, np.append(energies, max(total - energies.sum(), 0)))

    def noise_rule(self, residual_df: int, unit: float) -> Quadrature:
        return self.rule(np.ones(len(self.eigenvalues)), residual_df, unit)

    def weighted_squares(self, response: Array) -> tuple[float, float]:
        """The sums over all i and k of y_i^2 y_k^2 K_ik^2, and of y_i^2 K_ik^2."""
        if self.wide:
            squares = response**2
            by_row = np.square(self.gram) @ squares
            return float(squares @ by_row), float(by_row.sum())
        scaled = self.matrix * response[:, None]
        weighted_gram = scaled.T @ scaled
        return _energy(weighted_gram), float(np.sum(weighted_gram * self.gram))


def known_spectrum(matrix: Array, response: Array, centred: bool) -> Spectrum:
    """The spectrum when Cov(z) = I: g's mean square along an eigenvector is its eigenvalue / p."""
    samples, variants = matrix.shape
    gram = _Gram(matrix - matrix.mean(axis=0) if centred else matrix)
    signal = gram.eigenvalues / variants
    return Spectrum(
        gram.rule(gram.energies(response[:, None])[:, 0], _energy(response), variants),
        gram.rule(signal, 0, variants),
        gram.noise_rule(samples - centred, variants),
        excess_kurtosis(response),
        known_variants=variants,
    )


def measure_known(matrix: Array, response: Array, gaussian: bool) -> QuadraticForms:
    """The paper's setting: rows with mean zero and covariance I, so nothing is calibrated."""
    n, p = matrix.shape
    gram, diagonal, squares = _Gram(matrix), _row_energy(matrix), response**2
    over_pairs, over_rows = gram.weighted_squares(response)
    return QuadraticForms(
        response,
        float(response.var(ddof=1)),
        pair_product=matrix @ (matrix.T @ response) - diagonal * response,
        diagonal_form=float(diagonal @ squares),
        squared_pairs=max(over_pairs - _energy(diagonal * squares), 0),
        squared_rows=over_rows - float(diagonal**2 @ squares),
        calibration=Calibration(n * (n - 1), 0, n * (n + 1), p, p, triple_ratio=n - 2),
        spectra={},
        gaussian=gaussian,
    )


def _off_diagonal_energy(design: Design, gram: _Gram, diagonal: Array) -> float:
    """|M (K - D) M|^2 for D = diag(K), where `gram` holds MZ."""
    weighted = (basis := design.columns()) * diagonal[:, None]
    of_diagonal = _energy(diagonal) - 2 * _energy(weighted) + _energy(basis.T @ weighted)
    return _energy(gram.gram) - 2 * float(diagonal @ _row_energy(gram.matrix)) + of_diagonal


def measure_exactly(
    matrix: Array, signal: Array, group: Group, spectral: Collection[str], triples: bool
) -> list[QuadraticForms]:
    """Forms calibrated on g = M G w, for G = `signal` and independent effects w of equal variance.

    Then E g'Bg = trace(G'M B M G) / unit for any B, where `unit` gives g a variance of one.
    """
    design, residual_df = group.design, group.design.residual_df
    restricted = design.restrict(matrix)
    diagonal, gram = _row_energy(restricted), _Gram(design.project(restricted))
    genetic = design.project(design.restrict(signal))
    genetic_rows = _row_energy(genetic)
    unit = max(genetic_rows.sum(), 1e-30) / residual_df
    loadings, trace = gram.matrix.T @ genetic, float(np.trace(gram.gram))
    off_diagonal = max(_off_diagonal_energy(design, gram, diagonal), 0)

    def pair_product(vectors: Array) -> Array:
        product = gram.matrix @ (gram.matrix.T @ vectors.astype(matrix.dtype))
        return product - design.project(diagonal[:, None] * vectors)

    signal_pairs = (_energy(loadings) - float(diagonal @ genetic_rows)) / unit
    noise_pairs = trace - float(diagonal @ (1 - design.leverages))
    signal_triples = _energy(pair_product(genetic)) / unit - off_diagonal if triples else np.nan
    calibration = Calibration(
        signal_pairs,
        noise_pairs,
        signal_excess=_energy(loadings) / unit - trace,
        mean_eigenvalue=trace / residual_df,
        effective_variants=trace**2 / max(off_diagonal, 1e-30),
        triple_ratio=signal_triples / ((signal_pairs - noise_pairs) or np.nan),
    )
    spectra = _spectra(gram, genetic, loadings, unit, group) if spectral and trace > 0 else []
    variances = column_dots(group.responses, group.responses) / residual_df
    return [
        QuadraticForms(
            group.responses[:, trait],
            variances[trait],
            product,
            diagonal_form=float(diagonal @ group.responses[:, trait] ** 2),
            squared_pairs=variances[trait] ** 2 * off_diagonal,
            squared_rows=variances[trait] * off_diagonal,
            calibration=calibration,
            spectra=dict.fromkeys(spectral, spectra[trait]) if spectra else {},
            weights=design.weights,
        )
        for trait, product in enumerate(pair_product(group.responses).T)
    ]


def _spectra(gram: _Gram, g: Array, loadings: Array, unit: float, group: Group) -> list[Spectrum]:
    residual_df = group.design.residual_df
    mean = float(np.trace(gram.gram)) / residual_df
    signal = gram.rule(gram.energies(g, loadings).sum(axis=1) / unit, residual_df, mean)
    noise = gram.noise_rule(residual_df, mean)
    return [
        Spectrum(gram.rule(energies, _energy(r), mean), signal, noise, excess_kurtosis(r))
        for r, energies in zip(group.responses.T, gram.energies(group.responses).T, strict=True)
    ]
