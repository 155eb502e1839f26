"""The joint fit on probes, against exact traces on dense matrices."""

import numpy as np
import pytest
from scipy.stats import rankdata

from tests.support import Dense
from zeroest_cli.estimators.core.components import Residual, measure
from zeroest_cli.estimators.core.design import Columns, Design
from zeroest_cli.estimators.partition.category_forms import Categories, StretchSums, add_pairs
from zeroest_cli.estimators.partition.effect_model import Baseline, EffectModel, most_columns, ranks
from zeroest_cli.estimators.partition.joint_fit import JointFit, JointModel

N, P, H = 300, 600, 0.4


def test_ranks_share_their_ties():
    values = np.random.default_rng(0).integers(0, 9, 50)
    assert ranks(values) == pytest.approx((rankdata(values) - 0.5) / 50)


def test_sums_in_pieces_are_the_plain_sums():
    rng = np.random.default_rng(0)
    scores, columns = rng.normal(size=(450, 5)), rng.normal(size=(4, 450))
    columns[1:3, rng.random(450) < 0.7] = 0
    pairs, forms = np.zeros((4, 5, 5)), StretchSums.empty(450, 4, 5)
    for start, stop in [(0, 7), (7, 300), (300, 450)]:
        add_pairs(pairs, columns[:, start:stop], scores[start:stop])
        forms.add(start, columns[:, start:stop], scores[start:stop] ** 2)
    np.testing.assert_allclose(pairs, np.einsum("cj,ja,jb->cab", columns, scores, scores))
    terms = np.einsum("cj,ja->ajc", np.vstack([columns, np.ones(450)]), scores**2)
    np.testing.assert_allclose(forms.sums, np.add.reduceat(terms, [0, 112, 225, 337], axis=1))


def test_only_the_users_own_columns_make_one_collinear():
    rng = np.random.default_rng(0)
    (scores, frequency), first = rng.random((2, P)), rng.random(P) < 0.3
    baseline, second = Baseline.of(scores, frequency), ~first & (scores < 0.5)
    given = [first, second, first | second, first & second, np.ones(P, bool)]
    model = EffectModel.of([*given, baseline.shared[:, 0], baseline.shared[:, 0] * 3], baseline)
    assert model.is_spanned.tolist() == [False, False, True, True, False, False, True]
    columns = model.columns(slice(None)).astype(float)
    assert len(columns) == model.size == np.linalg.matrix_rank(columns, 1e-4) < most_columns(7)
    np.testing.assert_allclose(model.even @ columns, 1, atol=1e-5)
    np.testing.assert_allclose(model.sums[:5], given @ columns.T / P, atol=1e-7)


def test_the_largest_categories_get_their_own_lines_as_far_as_the_variants_go():
    rng = np.random.default_rng(0)
    given = [rng.permutation(P) < size for size in (49, 60, 300, P, 100, 200)]
    baseline = Baseline.of(*rng.random((2, P)))
    assert [len(own) for own in EffectModel.of(given, baseline).slopes] == [
        0,
        0,
        4,
        0,
        4,
        4,
    ]
    assert [len(own) for own in EffectModel.of(given[:2], baseline).slopes] == [0, 4]


def test_a_coefficient_is_what_an_annotation_adds_to_its_average_variant():
    rng = np.random.default_rng(1)
    (scores, frequency), amount = rng.random((2, P)), rng.normal(50, 4, P).astype(np.float32)
    category = rng.random(P) < 0.8 - 0.7 * scores
    model = EffectModel.of([category, amount], Baseline.of(scores, frequency))
    added = category * (2 + 3 * ranks(scores))
    variances = 5 - 4 * ranks(scores) + ranks(frequency) + added + 0.25 * amount
    t = np.linalg.lstsq(model.columns(slice(None)).T.astype(float), variances, rcond=None)[0]
    assert model.coefficients @ t == pytest.approx([added[category].mean(), 0.25], rel=1e-4)


@pytest.fixture(scope="module")
def fitted():
    """A strongly enriched trait: its fit on 500 probes, the kernels, the filter and the trait."""
    rng, category = np.random.default_rng(2), np.arange(P) < 60
    x = rng.normal(size=(N, P + 1))
    x = (x[:, 1:] + x[:, :-1]) / np.sqrt(2 * P)
    model = EffectModel.of([category], Baseline.none(P))
    columns, v = model.columns(slice(None)), H * x @ x.T + (1 - H) * np.eye(N)
    trait = x @ (rng.normal(size=P) * np.where(category, 2.2, 0.3)) + 0.6 * rng.normal(size=N)
    probes = np.linalg.cholesky(v) @ rng.normal(size=(N, 500))
    filtered = np.linalg.solve(v, np.c_[trait, probes])
    design = Design(np.arange(N), np.zeros((N, 0)))
    components = [Residual(N), Categories(Dense(x), model, unit=1)]
    [on_trait], [on_probes] = measure(
        components, [Columns(design, filtered[:, :1])], [Columns(design, filtered[:, 1:])]
    )
    joint = JointModel(model, H, on_probes)
    joint.large_loci = lambda *_: 0
    fit = JointFit(joint, on_trait.values[:, 0], on_trait.by_stretch[0])
    kernels = np.array([np.eye(N), *((x * own) @ x.T for own in columns)])
    return fit, kernels, np.linalg.inv(v), trait


def test_the_fit_and_its_errors_are_those_of_exact_traces(fitted):
    fit, kernels, precision, trait = fitted
    forms = precision @ kernels @ precision
    gram = np.einsum("aij,bij->ab", forms, kernels)
    estimators = np.tensordot(np.linalg.inv(gram), forms, 1)
    with_covariance = estimators @ np.tensordot(fit.t, kernels, 1)
    errors = np.sqrt(2 * np.einsum("aij,aji->a", with_covariance, with_covariance))
    assert np.abs((fit.t - estimators @ trait @ trait) / errors).max() < 0.2
    assert [fit.error(own) for own in np.eye(3)] == pytest.approx(errors, rel=0.05)
    # The enrichment doubles the category's error, so the even model's would not pass.
    assert errors[1] > 1.8 * np.sqrt(2 * np.linalg.inv(gram)[1, 1])
