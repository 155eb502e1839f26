from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from zeroest_cli.estimators.core.design import Design, Lender, orthonormal_basis


@given(arrays(int, array_shapes(min_dims=2, max_dims=2, max_side=7), elements=st.integers(0, 1)))
def test_the_basis_skips_exactly_the_columns_that_add_no_rank(dummies):
    """Dummies are the hard case: the axes that a QR makes up for a null column look like them."""
    columns = np.column_stack(
        [np.ones(len(dummies)), dummies * 10.0 ** np.arange(dummies.shape[1])]
    )
    basis, redundant = orthonormal_basis(columns)
    ranks = [np.linalg.matrix_rank(columns[:, : k + 1] != 0) for k in range(columns.shape[1])]
    assert redundant == (1 + np.flatnonzero(np.diff(ranks) == 0)).tolist()
    np.testing.assert_allclose(basis.T @ basis, np.eye(ranks[-1]), atol=1e-12)
    np.testing.assert_allclose(basis @ (basis.T @ columns), columns, atol=1e-8)


@pytest.mark.parametrize("growth", [0, 1, 2])
def test_what_grows_as_a_power_of_df_is_borrowed_without_error(growth):
    lenders = Lender(Design.centring(101), 0.25), Lender(Design.centring(201), 0.75)
    borrower = replace(Design.centring(161), lenders=lenders)
    lent = [7 * lender.design.residual_df**growth for lender in lenders]
    assert borrower.borrowed(lent, growth) == pytest.approx(7 * 160**growth)
