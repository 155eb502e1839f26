"""The fit of moments, against loops over the probes and against simulation."""

from itertools import permutations, product

import numpy as np
import pytest

from tests.support import assert_calibrated
from zeroest_cli.estimators.core.moment_fit import CycleTraces, MomentEquations, ProbeMoments


@pytest.mark.parametrize("counts", [(7,), (4, 3), (3, 2, 4), (400, 300)])
@pytest.mark.parametrize("symmetric", [True, False])
def test_the_moments_are_means_over_probes_and_over_their_distinct_pairs(counts, symmetric):
    grams = np.random.default_rng(0).normal(size=(3, sum(counts), sum(counts)))
    grams = grams + grams.transpose(0, 2, 1) if symmetric else grams
    moments = ProbeMoments.of([grams[:1], grams[1:]], counts, symmetric)
    kind = np.repeat(range(len(counts)), counts)
    for c, d in product(range(len(counts)), repeat=2):
        pairs = grams[:, np.outer(kind == c, kind == d) & ~np.eye(len(kind), dtype=bool)]
        np.testing.assert_allclose(moments.products[c, d], pairs @ pairs.T / pairs.shape[1])
        np.testing.assert_allclose(moments.means[:, c], grams[:, kind == c, kind == c].mean(axis=1))


@pytest.mark.parametrize("size", [2, 3, 5])
def test_the_equations_are_solved_for_any_stack_of_forms(size):
    rng = np.random.default_rng(size)
    for means in rng.normal(size=(20, size, size)):
        equations, variances = MomentEquations.of_means(means), rng.normal(size=(size, 4, 3))
        np.testing.assert_allclose(equations.solve(np.tensordot(means, variances, 1)), variances)
        assert equations.determined == (np.linalg.det(means) > 0)


def test_forms_that_cannot_tell_the_components_apart_say_so():
    assert MomentEquations.of_means(np.array([[2.0, 1], [1, 2]])).determined
    assert not MomentEquations.of_means(np.array([[2.0, 1], [2, 1 + 1e-9]])).determined
    assert np.isnan(MomentEquations.of_means(np.zeros((2, 2))).solve(np.ones(2))).all()


@pytest.fixture(scope="module")
def roots():
    """L for each K = LL' of three components: the genes, 40 cages of five, and noise."""
    genes = np.random.default_rng(0).normal(size=(200, 150)) / 150**0.5
    return genes, np.repeat(np.eye(40), 5, axis=0), np.eye(200)


def draw(root, count, rng):
    return root @ rng.normal(size=(root.shape[1], count))


def test_three_components_are_fitted_with_the_right_errors(roots):
    """Each cohort draws new probes, whose own error the allowance need not cover."""
    rng, truth, fits = np.random.default_rng(1), np.array([0.3, 0.25, 0.45]), []
    inverse = np.linalg.inv(sum(root @ root.T for root in roots) / 3)
    for _ in range(6):
        traits = sum(t**0.5 * draw(root, 300, rng) for t, root in zip(truth, roots, strict=True))
        probes = inverse @ np.hstack([draw(root, 150, rng) for root in roots])
        grams = np.array([probes.T @ root @ root.T @ probes for root in roots])
        moments = ProbeMoments.of([grams], [150] * 3)
        equations = MomentEquations.of_means(moments.means)
        forms = np.array([np.square(root.T @ inverse @ traits).sum(axis=0) for root in roots])
        terms = (
            moments.variance_terms(mix, truth[:, None, None]) for mix in equations.mix(np.eye(3))
        )
        errors = np.sqrt([term.sum() for term in terms])
        fits.append(np.dstack(np.broadcast_arrays(equations.solve(forms), errors[:, None])))
    for component, variance in enumerate(truth):
        assert_calibrated(np.array(fits)[:, component], variance, allowance=0)


def test_probes_of_the_working_model_give_the_information(roots):
    matrices, rng = np.array([root @ root.T for root in roots]), np.random.default_rng(2)
    working = matrices.mean(axis=0)
    probes = np.linalg.solve(working, draw(np.linalg.cholesky(working), 600, rng))
    moments = ProbeMoments.of([probes.T @ matrices @ probes], [600])
    filtered = np.linalg.solve(working, matrices)
    exact = np.einsum("cij,dji->cd", filtered, filtered)
    # A probe's size among the 40 cages errs by sqrt(2 / 40), and an entry has two such sizes.
    scale, error = np.sqrt(np.outer(np.diag(exact), np.diag(exact))), 2 * np.sqrt(2 / 40 / 600)
    np.testing.assert_allclose(moments.information / scale, exact / scale, rtol=0, atol=3 * error)


def test_cycles_visit_distinct_probes():
    form, change = (m + m.T for m in np.tril(np.random.default_rng(0).normal(size=(2, 7, 7)), -1))
    three = [form[a, b] * form[b, c] * change[c, a] for a, b, c in permutations(range(7), 3)]
    four = [
        form[a, b] * change[b, c] * form[c, d] * change[d, a]
        for a, b, c, d in permutations(range(7), 4)
    ]
    assert CycleTraces.of(form, change)[:2] == pytest.approx([np.mean(three), np.mean(four)])


def test_the_variance_of_a_mean_over_pairs():
    rng, found = np.random.default_rng(0), []
    for probes in rng.normal(size=(2000, 60, 30)):
        form, change = (np.tril(own @ own.T, -1) for own in (probes[:, :20], probes[:, 10:]))
        form, change = form + form.T, change + change.T
        found.append(
            [np.sum(form * change) / (60 * 59), CycleTraces.of(form, change).information_variance]
        )
    means, variances = np.transpose(found)
    assert variances.mean() == pytest.approx(means.var(), rel=0.15)
