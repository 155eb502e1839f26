"""No warning fires on the example, and the manual lists them all."""

import re

import pytest

from tests.support import ROOT, example
from zeroest_cli import estimate_correlation, estimate_heritability, estimate_local


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (estimate_heritability, {}),
        (estimate_heritability, {"ref_bfile": None}),
        (estimate_heritability, {"ld": "none"}),
        (estimate_correlation, {}),
        (estimate_local, {"regions": ROOT / "example_data" / "regions.bed"}),
    ],
)
def test_the_example_is_clean(function, options):
    assert example.estimate(function, **options).warnings == []


def test_every_code_is_documented():
    source = "".join(path.read_text() for path in (ROOT / "zeroest_cli").rglob("*.py"))
    documented = set(
        re.findall(r"^\| `(\w+)` \|", (ROOT / "docs" / "warnings.md").read_text(), re.MULTILINE)
    )
    assert set(re.findall(r'\.warn\(\s*"(\w+)"', source)) == documented
