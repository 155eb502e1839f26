"""Annotations of the 700 variants of the fixture `small`, and reading them back."""

import numpy as np

COUNT = 700
FIRST, SECOND = np.random.default_rng(0).random((2, COUNT)) < [[0.3], [0.1]]
AMOUNT = np.random.default_rng(1).normal(size=COUNT).round(3)


def read(small, *paths, **options):
    """The annotations by name, each spread out over the example's variants, and the ledger."""
    study, ledger = small.load(annot=list(map(str, paths)), mac=0, **options)
    found = {own.name: np.full(COUNT, np.nan) for own in study.annotations}
    for own in study.annotations:
        found[own.name][[int(name[1:]) - 1 for name in study.variants.ids]] = own.values
    return found, ledger


def assert_holds(found, **expected):
    assert list(found) == list(expected)
    for name, values in expected.items():
        analysed = ~np.isnan(found[name])
        assert analysed.sum() > 300
        np.testing.assert_allclose(found[name][analysed], values[analysed], atol=1e-6)
