"""A row of the table is all that an estimator needs to be offered and run."""

import inspect

import pytest

from tests.support import ROOT
from zeroest_cli.estimators import catalogue
from zeroest_cli.estimators.paper.on_genotypes import GenotypeProblem
from zeroest_cli.estimators.paper.on_matrix import MatrixProblem

PROBLEMS = {"genotypes": GenotypeProblem, "matrix": MatrixProblem}


@pytest.mark.parametrize("name", catalogue.ESTIMATORS)
def test_each_row_names_a_documented_function_whose_needs_are_met(name):
    row = catalogue.ESTIMATORS[name]
    assert tuple(inspect.signature(row.function).parameters) == row.needs
    assert "spectrum" not in row.needs or row.needs == ("spectrum",)
    for setting in [row.only] if row.only else PROBLEMS:
        assert {*dir(PROBLEMS[setting]), *PROBLEMS[setting].__annotations__} >= set(row.needs)
    assert f"`{name}`" in "".join(
        (ROOT / f"docs/{p}.md").read_text() for p in ("estimators", "python")
    )


def test_what_each_name_asks_of_a_run():
    names = ["spectral", "naive", "single", "selection", "lasso", "pcgc", "oracle", "naive+zero"]
    held_out = ["single", "selection", "oracle", "naive+zero"]
    assert list(filter(catalogue.needs_held_out, names)) == held_out
    assert list(filter(catalogue.needs_matrix, names)) == ["lasso", "naive+zero"]
