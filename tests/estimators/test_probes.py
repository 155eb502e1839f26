import pytest

from zeroest_cli.estimators.core.probes import probe_counts


@pytest.mark.parametrize(
    ("given", "samples", "variants", "designs", "expected"),
    [
        (60, 10**5, 10**6, 50, (60, 20)),
        (2, 100, 100, 1, (2, 2)),
        (None, 3000, 10_000, 4, (95, 32)),
        (None, 1000, 10**6, 5, (47, 16)),
        (None, 3000, 60_000, 1, (47, 16)),
        (None, 12_000, 64_000, 1, (23, 8)),
        (None, 3000, 20_000, 10, (23, 8)),
        (None, 5000, 20_000, 20, (15, 5)),
        (None, 12_000, 64_000, 10, (9, 3)),
        (None, 12_000, 64_000, 100, (5, 2)),
    ],
)
def test_more_probes_where_they_are_cheap(given, samples, variants, designs, expected):
    assert probe_counts(given, samples, variants, designs) == expected
