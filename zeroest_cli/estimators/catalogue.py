"""The one table of estimators. It imports none of them, so that --help need not wait for NumPy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

from zeroest_cli.errors import InputError, shown

BOOTSTRAP = "+zero"
Setting = Literal["genotypes", "matrix"]


@dataclass(frozen=True)
class Estimator:
    """`module` has a function called `name`. It is given the `Problem`'s attributes in `needs`."""

    name: str
    module: str
    needs: tuple[str, ...]
    only: Setting | None = None
    triples: bool = False  # It reads `Calibration.triple_ratio`, which is slow to get exactly.
    whitens: bool = False  # It takes powers of K, which no weights free from the architecture.
    standardises: bool = False  # With known moments, it still centres and scales the data itself.

    @property
    def function(self) -> Callable[..., Any]:
        return getattr(import_module(f"zeroest_cli.estimators.{self.module}"), self.name)


# In the order of the output.
_ROWS = (
    Estimator("spectral", "whitened.spectral", ("spectrum",)),
    Estimator("naive", "paper.naive", ("forms",)),
    Estimator("single", "paper.single", ("forms", "pair_sums")),
    Estimator("selection", "paper.selection", ("forms", "selected")),
    Estimator("dicker", "paper.dicker", ("forms",)),
    Estimator("full", "paper.full", ("forms",), triples=True, whitens=True),
    Estimator("eigenprism", "paper.eigenprism", ("spectrum",), whitens=True, standardises=True),
    Estimator("lasso", "paper.lasso", ("regression",)),
    Estimator("pcgc", "paper.pcgc", ("threshold", "weighted_forms"), only="genotypes"),
    Estimator("oracle", "paper.oracle", ("forms", "truth"), only="matrix"),
)
ESTIMATORS = {row.name: row for row in _ROWS}
# What `--estimator all` runs, and what the bootstrap can correct.
GENERAL = tuple(row.name for row in _ROWS if not row.only)


def row_of(name: str) -> Estimator:
    return ESTIMATORS[name.removesuffix(BOOTSTRAP)]


def expanded(asked: Sequence[str]) -> set[str]:
    """With `all` written out."""
    return {*asked, *(GENERAL if "all" in asked else ())} - {"all"}


def needs_held_out(name: str) -> bool:
    means = {"pair_sums", "selected", "truth"}
    return name.endswith(BOOTSTRAP) or not means.isdisjoint(row_of(name).needs)


def needs_matrix(name: str) -> bool:
    return name.endswith(BOOTSTRAP) or "regression" in row_of(name).needs


def names_for(setting: Setting) -> list[str]:
    only_here = [row.name for row in _ROWS if row.only == setting]
    return [*GENERAL, *(name + BOOTSTRAP for name in GENERAL), *only_here]


def check_name(name: str, setting: Setting, error: type[InputError] = InputError) -> None:
    if name not in (names := names_for(setting)):
        raise error(
            f"There is no estimator called {shown(name)}. Choose from {', '.join(GENERAL)}, each "
            f"with or without {BOOTSTRAP}, or {', '.join(names[2 * len(GENERAL) :])}."
        )
