"""What `correlate` offers and refuses."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.support import read_rows, write_rows
from zeroest_cli import InputError, estimate_correlation
from zeroest_cli.diagnostics.traits import check_positive_definite


def test_correlation_with_a_copy_and_with_noise(small):
    y = small.traits()[:, 0]
    result = small.estimate(
        estimate_correlation,
        pheno={"y": y, "noise": np.random.default_rng(1).normal(size=301), "minus": -2 * y},
    )
    weak, copy, _ = result.correlations
    assert copy.rg == pytest.approx(-1, abs=1e-4)
    assert copy.gcov == pytest.approx(-2 * result.row().tau2, rel=0.15)
    assert np.isnan(weak.rg) and np.isfinite(weak.gcov_se) and "too weak for noise" in weak.note
    with pytest.raises(InputError, match="from two to"):
        small.estimate(estimate_correlation, mpheno=1)


def test_the_p_value_and_the_note_follow_from_the_row(small):
    (row,) = small.estimate(estimate_correlation).correlations
    assert row.p == pytest.approx(2 * norm.sf(abs(row.gcov) / row.gcov_se))
    assert abs(row.rg) < 1 and row.note == ""


def test_the_matrix_and_the_other_correlations(small, tmp_path):
    first, second = small.traits().T
    pheno = {"a": first, "b": second, "=sum": first + second, "gap": first - second}
    options = {"pheno": pheno, "covar": None, "ref_bfile": None, "out": tmp_path / "o"}
    result = small.estimate(estimate_correlation, **options)
    row = result.correlations[0]
    assert row.rp == pytest.approx(np.corrcoef(first, second)[0, 1], abs=1e-4)
    h2 = np.array([result.row(name).h2 for name in "ab"])
    parts = row.rg * np.sqrt(h2.prod()) + row.re * np.sqrt((1 - h2).prod())
    assert parts == pytest.approx(row.rp, abs=0.02)
    header, *rows = read_rows(tmp_path / "o.rg.matrix.tsv")
    assert header[1:] == [row[0] for row in rows] == ["a", "b", "'=sum", "gap"]
    matrix = np.array([row[1:] for row in rows], float)
    assert (matrix == matrix.T).all() and (np.diag(matrix) == 1).all()
    pairs = [row.rg for row in result.correlations]
    np.testing.assert_allclose(matrix[np.triu_indices(4, 1)], pairs, atol=1e-6)
    smallest = result.diagnostics["rg_smallest_eigenvalue"]
    assert smallest == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-5)

    listed = write_rows(tmp_path / "pairs", [["b", "a"], ["a", "gap"]])
    some = small.estimate(estimate_correlation, **options, pairs=listed)
    assert [(row.trait1, row.trait2) for row in some.correlations] == [("a", "b"), ("a", "gap")]
    assert [row.rg for row in some.correlations] == pytest.approx(pairs[0:3:2], abs=0.01)
    assert read_rows(tmp_path / "o.rg.matrix.tsv")[2][3] == "NA"
    small.estimate(**options)
    assert (tmp_path / "o.rg.matrix.tsv.old").exists()


def test_a_matrix_that_is_not_positive_definite_is_named():
    matrix = np.array(
        [[1, 0.9, 0.9, 0], [0.9, 1, -0.2, np.nan], [0.9, -0.2, 1, 0], [0, np.nan, 0, 1]]
    )
    assert not check_positive_definite(matrix[:2, :2]).warnings
    [notice] = check_positive_definite(matrix[::-1, ::-1]).warnings
    assert notice.code == "rg_not_positive_definite" and "among the 3 traits" in notice.message


def test_by_is_the_same_as_a_trait_for_each_level(small):
    y, group = small.traits()[:, 0], np.arange(301) % 2
    options = {"function": estimate_correlation, "ref_bfile": None, "covar": None}
    split = {f"y[{k}]": np.where(group == k, y, np.nan) for k in (0, 1)}
    [found] = small.estimate(pheno={"y": y, "sex": group}, by="sex", **options).correlations
    [expected] = small.estimate(pheno=split, **options).correlations
    assert (found.trait1, found.trait2, found.n_both) == ("y[0]", "y[1]", 0)
    assert found.gcov == pytest.approx(expected.gcov, abs=1e-4) and np.isnan(found.re)

    both = {"IID": [f"S{k + 1}" for k in range(301)] * 2, "y": small.traits().T.ravel()}
    stacked = both | {"site": ["a"] * 301 + ["b"] * 301}
    [found] = small.estimate(pheno=stacked, by="site", repeated=True, **options).correlations
    [expected] = small.estimate(**options).correlations
    assert (found.rg, found.re) == pytest.approx((expected.rg, expected.re), abs=1e-4)
    with pytest.raises(InputError, match="from two to 100 levels, and column 'x' has 301"):
        small.estimate(pheno={"y": y, "x": np.arange(301)}, by="x", **options)
