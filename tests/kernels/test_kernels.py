"""Both kernels against matrices written out in full."""

import subprocess
import sys

import numpy as np
import pytest

from zeroest_cli.formats.packed import PackedCalls, pack_dosages
from zeroest_cli.kernels.choice import fastest_kernel
from zeroest_cli.kernels.twin import NumpyKernel

# Edges of a byte, a word, a tile of 256 samples, a tile of running sums, and a digit of the counts.
SHAPES = [(1, 1), (3, 5), (16, 256), (17, 257), (150, 63), (100, 12_301), (4200, 3)]


@pytest.fixture(params=[NumpyKernel, fastest_kernel()], ids=["numpy", "fastest"])
def kind(request):
    return request.param


@pytest.fixture(params=[(*shape, subset) for shape in SHAPES for subset in (False, True)], ids=str)
def case(request, kind):
    """A kernel, its (variants, samples) dosages with NaN if missing, and a fill for those."""
    variants, width, subset = request.param
    rng = np.random.default_rng(variants)
    dosages = rng.choice([0, 1, 2, np.nan], (variants, width))
    dosages[:, 0] = 1  # One sample's count then fills a whole digit.
    rows = rng.permutation(width)[: width // 2 + 1] if subset else None
    calls = PackedCalls(variants, width, rows)
    calls.data[:] = pack_dosages(dosages)
    return kind(calls), dosages[:, rows] if subset else dosages, rng.uniform(0, 2, variants), rng


def filled(dosages, fill):
    return np.where(np.isnan(dosages), fill[:, None], dosages)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-5 * (1 + np.abs(expected).max()))


@pytest.mark.parametrize(("asked", "name"), [("", "LookupKernel"), ("numpy", "NumpyKernel")])
def test_the_compiled_kernel_is_used_unless_numpy_is_asked_for(monkeypatch, asked, name):
    pytest.importorskip("llvmlite")
    monkeypatch.setenv("ZEROEST_KERNEL", asked)
    code = "from zeroest_cli.kernels.choice import *; print(fastest_kernel().__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == name


@pytest.mark.parametrize("columns", [1, 16, 19])
def test_products(case, columns):
    kernel, dosages, fill, rng = case
    weights, vectors = (rng.normal(size=(size, columns)) for size in dosages.shape)
    matrix, start = filled(dosages, fill), len(dosages) // 3
    assert_close(kernel.per_variant(vectors, fill), matrix @ vectors)
    assert_close(kernel.per_variant(vectors, None), np.nan_to_num(dosages) @ vectors)
    found = kernel.per_sample(weights[start:], fill[start:], start)
    assert_close(found, matrix[start:].T @ weights[start:])


@pytest.mark.parametrize("diagonal", [False, True])
def test_row_squares(case, diagonal):
    kernel, dosages, fill, rng = case
    start = max(len(dosages) // 7, len(dosages) - 200)
    size = len(dosages) - start
    triangle = np.triu(rng.normal(size=(size, size)))
    weights = np.diag(triangle) if diagonal else triangle[:, size // 5 :]
    product = filled(dosages, fill)[start:].T @ (np.diag(weights) if diagonal else weights)
    offset = rng.normal(size=product.shape[1])
    found = kernel.row_squares(weights, offset, fill[start:], start)
    assert_close(found, np.sum((product + offset) ** 2, axis=1))


def test_counts(case):
    kernel, dosages, _, rng = case
    groups = rng.integers(0, 2, (dosages.shape[1], 3)).astype(np.float32)
    kinds = np.array([np.nan_to_num(dosages), dosages == 1, np.isnan(dosages)])
    np.testing.assert_array_equal(kernel.count_per_variant(groups), kinds @ groups)
    np.testing.assert_array_equal(kernel.count_per_sample(), kinds[[2, 1]].sum(axis=1))
