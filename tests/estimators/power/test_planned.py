"""The large-sample formulas beside the exact traces of one drawn study."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from zeroest_cli.estimators.power.planned import Disease, least_samples, outlook
from zeroest_cli.estimators.power.spectrum import LdSpectrum


def spectrum_of(eigenvalues, counts, loss=1.0):
    return LdSpectrum(
        np.array(eigenvalues), np.array(counts), np.array([0, 1.0]), np.full(2, loss), 1
    )


@pytest.mark.parametrize(("n", "h"), [(300, 0.2), (300, 0.8), (1500, 0.5)])
def test_they_give_the_traces_of_a_drawn_study(n, h):
    eigenvalues, counts = [0.2, 2.0, 12.0], [500, 150, 25]
    sizes = np.repeat(eigenvalues, counts)
    x = np.random.default_rng(0).normal(size=(n, len(sizes))) * np.sqrt(sizes)
    values = np.linalg.eigvalsh(x @ x.T) * n / np.square(x).sum()
    v, s = h * values + 1 - h, 1 - h
    slopes = np.array([values, np.ones(n)]) / v
    of_sigma2 = 2 * np.linalg.inv(slopes @ slopes.T)[1, 1]
    said = outlook(spectrum_of(eigenvalues, counts), n, h, None, 0.05)
    assert said.h2_se == pytest.approx(np.sqrt(of_sigma2 + (4 * h - 2) * s**2 / n), rel=0.03)
    # At the level whose bound is the ratio's mean root, the power is a half.
    root = np.sqrt(-np.log(v).sum())
    half = outlook(spectrum_of(eigenvalues, counts), n, h, None, ndtr(-root))
    assert abs(ndtri(half.power)) < 0.03 * root


def test_a_long_genome_gives_the_figures_of_gctas_calculator():
    """There the error is 316 / n, for 50,000 independent variants."""
    unlinked = spectrum_of([1.0], [50_000], loss=1.44)
    said = outlook(unlinked, 1000, 0.2, None, 0.05)
    assert (said.reml_h2_se, said.h2_se) == pytest.approx((0.316, 1.2 * 0.316), rel=0.01)
    ill = outlook(unlinked, 1000, 0.2, Disease(0.01, 0.5), 0.05)
    assert ill.estimator == "pcgc" and ill.h2_se == pytest.approx(0.552 * said.h2_se, rel=0.01)


@pytest.mark.parametrize("disease", [None, Disease(0.1, 0.1), Disease(0.01, 0.4)])
def test_the_least_n_is_the_first_that_reaches_80_percent(disease):
    def at(n, h2=0.1):
        return outlook(spectrum_of([0.5, 30.0], [4000, 100]), n, h2, disease, 0.01)

    least = least_samples(at)
    assert at(least - 1).power < 0.8 <= at(least).power
    assert least_samples(lambda n: at(n, 1e-13)) is None


def test_kinship_keeps_the_trace_and_gives_back_what_chance_added():
    within, directions = spectrum_of([1.0], [9000.0]), np.array([40.0, 50, 60, 850])
    whole = within.with_kinship(directions, independent_variants=1)
    matched = within.with_kinship(directions, 1.1 * whole.independent_variants)
    assert whole.eigenvalues[1:] == pytest.approx(directions)
    assert matched.independent_variants == pytest.approx(1.1 * whole.independent_variants)
    assert matched.trace == pytest.approx(10_000) and whole.trace == pytest.approx(10_000)


@pytest.mark.parametrize("h2", [1e-4, 0.3, 0.999])
@pytest.mark.parametrize(
    ("eigenvalues", "counts"), [([1.0], [1]), ([1.0], [18]), ([0.5, 9000.0], [2e4, 1])]
)
def test_more_samples_always_help(eigenvalues, counts, h2):
    sizes, spectrum = np.geomspace(10, 1e9, 80), spectrum_of(eigenvalues, counts)
    errors, powers = np.transpose([outlook(spectrum, n, h2, None, 0.05)[:2] for n in sizes])
    assert (np.diff(errors) < 0).all() and (np.diff(powers) > -1e-3).all() and powers[-1] > 0.99
