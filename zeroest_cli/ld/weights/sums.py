"""What `population.py` measures, apart from how."""

from typing import NamedTuple

from zeroest_cli.arrays import Array

# From a filter that hardly touches the strongest LD, to one that leaves almost none.
STRENGTHS = (0.0, *(4.0**power for power in range(-5, 3)))


class PopulationSums(NamedTuple):
    """Over some variants. Each has an entry for each of the `STRENGTHS`."""

    variants: Array
    kappa: Array
    nu: Array
    squares: Array  # 1'Q1
    weighted_squares: Array  # w'Qw
    weighted_response: Array  # 1'Qw
    unfiltered_squares: Array  # w'Qw, for the weights of c = 0.
