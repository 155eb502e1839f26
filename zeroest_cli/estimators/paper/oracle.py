"""The oracle (the paper's section 3.3): naive less 2 (mean of (x'beta)^2 - its expectation)."""

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.estimators.estimate import Estimate
from zeroest_cli.estimators.paper.zero import corrected
from zeroest_cli.estimators.whitened.forms import QuadraticForms


def oracle(forms: QuadraticForms, truth: tuple[Array, float | Array]) -> Estimate:
    """`truth` is X beta, with its variance or else its values on held-out rows."""
    genetic_values, expected = truth
    squares = genetic_values**2
    held_out = expected if isinstance(expected, np.ndarray) else None
    zero = 2 * (squares.mean() - (expected if held_out is None else np.mean(held_out**2)))
    return corrected(forms, zero, 4 * squares.var() / len(squares), held_out)
