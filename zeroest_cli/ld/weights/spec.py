"""Which set of weights is meant."""

from typing import NamedTuple


class WeightSpec(NamedTuple):
    """All that the weights must know of the estimator that will use them."""

    strength: float  # The filter's strength c.
    pairs_only: bool  # Whether the forms leave out each sample's product with itself.
    # Whether the scores must show a variant's variance itself, and not its part in a'a.
    absolute: bool = False


UNFILTERED = WeightSpec(0.0, pairs_only=True)
