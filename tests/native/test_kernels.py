"""The NumPy twin, and each compiled path that this processor has."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from tests.native import cases
from tests.native.cases import Case
from tests.support import zeroest
from zeroest_cli import InputError
from zeroest_cli.formats.genotypes.packed import PackedCalls, pack_dosages
from zeroest_cli.native import choice
from zeroest_cli.native.compiled import CompiledKernel
from zeroest_cli.native.library import PATHS, load_library
from zeroest_cli.native.protocol import Centred
from zeroest_cli.native.twin import NumpyKernel

LIBRARY = load_library()
COMPILED = [CompiledKernel(LIBRARY, name) for name, path in PATHS.items() if LIBRARY.can_run(path)]
FASTEST = COMPILED[-1]


@pytest.fixture(params=[NumpyKernel(), *COMPILED], ids=lambda kernel: kernel.name)
def kernel(request):
    return request.param


@pytest.fixture
def choose():
    """The choice, made afresh."""
    return choice.choose_kernel.__wrapped__


@pytest.mark.slow
@pytest.mark.parametrize("bits", [2, 8])
@pytest.mark.parametrize("shape", cases.SHAPES, ids=str)
def test_products(kernel, shape, bits):
    for columns in cases.COLUMNS:
        for subset, missing in (False, 0), (False, 0.25), (True, 0.01), (False, 0.5):
            cases.check_products(kernel, Case(*shape, bits, subset, missing), columns)


@pytest.mark.parametrize("shape", cases.SHAPES, ids=str)
def test_counts_sums_and_choices_of_samples(kernel, shape):
    for subset in False, True:
        cases.check_calls(kernel, Case(*shape, subset=subset))
        cases.check_dosages(kernel, Case(*shape, 8, subset))


def test_no_sum_overflows(kernel):
    cases.check_extremes(kernel)


def test_every_path_gives_the_same_bits():
    case = Case(300, 515)
    vectors = case.rng.normal(size=(515, 19))
    first, *others = (kernel.per_variant(case.centred, vectors, 0.01) for kernel in COMPILED)
    for other in others:
        np.testing.assert_array_equal(other, first)


@pytest.mark.parametrize("tolerance", [0.04, 3e-4, 1e-5])
def test_the_tolerance_holds_with_rare_variants_and_heavy_tails(tolerance):
    """Half of the rare alleles are the uncounted ones, where rounding would be magnified most."""
    rng, n = np.random.default_rng(0), 8000
    frequency = np.where(rng.random(512) < 0.05, 5e-4, rng.uniform(0.05, 0.5, 512))
    calls = rng.binomial(2, frequency[:, None], (512, n)).astype(float)
    calls[:, 0], calls[::2] = 1, 2 - calls[::2]
    calls[:, 1:][rng.random((512, n - 1)) < 0.02] = np.nan
    mean, sd = np.nanmean(calls, axis=1), np.nanstd(calls, axis=1)
    genotypes = Centred(PackedCalls(pack_dosages(calls), n), mean, False)
    matrix = np.nan_to_num(calls - mean[:, None])
    vectors, weights = rng.standard_t(2, (n, 16)), rng.normal(size=(512, 16)) / sd[:, None]
    scores = FASTEST.per_variant(genotypes, vectors, tolerance), matrix @ vectors
    values = FASTEST.per_sample(genotypes, weights, tolerance), matrix.T @ weights
    for found, expected in [side / sd[:, None] for side in scores], values:
        errors = np.linalg.norm(found - expected, axis=0) / np.linalg.norm(expected, axis=0)
        assert errors.max() < tolerance
        assert errors.max() > tolerance / 1000  # It spends no digit in vain.


@pytest.mark.parametrize("scale", [0, 1e-20, 1e20])
def test_a_columns_size_does_not_matter(scale):
    case = Case(65, 257)
    vectors = case.rng.normal(size=(257, 2))
    found = FASTEST.per_variant(case.centred, vectors * [1, scale], 1e-6)
    cases.assert_close(found / [1, scale or 1], case.matrix @ vectors * [1, bool(scale)])


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_what_is_no_number_does_not_become_one(value):
    case, vectors = Case(3, 5), np.ones((5, 2))
    vectors[1, 0] = value
    found = FASTEST.per_variant(case.centred, vectors, 0.04)
    assert np.isnan(found[:, 0]).all() and np.isfinite(found[:, 1]).all()


def test_python_runs_while_the_kernel_does():
    """With the GIL held, this thread could not run between the start and the end of the call."""
    stages, seen = ["before"], set()

    def spin():
        stages.append("inside")
        FASTEST.spin(100_000 if FASTEST.name != "plain" else 5000)
        stages.append("after")

    interval = sys.getswitchinterval()
    sys.setswitchinterval(100)  # Threads then change only where the GIL is given up.
    try:
        (thread := threading.Thread(target=spin)).start()
        seen.add(stages[-1])
        thread.join()
    finally:
        sys.setswitchinterval(interval)
    assert seen == {"inside"}


@pytest.mark.parametrize("asked", ["", "numpy", "plain"])
def test_the_fastest_path_is_used_unless_another_is_asked_for(asked):
    code = "from zeroest_cli.native.choice import *; print(fastest_kernel().name)"
    environment = os.environ | {"ZEROEST_KERNEL": asked}
    found = subprocess.check_output([sys.executable, "-c", code], text=True, env=environment)
    assert found.strip() == (asked or FASTEST.name)


def test_a_path_that_the_processor_lacks_is_refused(monkeypatch, choose):
    monkeypatch.setenv("ZEROEST_KERNEL", "avx2" if FASTEST.name == "arm-dot" else "arm-dot")
    with pytest.raises(InputError, match="this processor cannot run"):
        choose()


def test_a_build_that_multiplies_wrongly_is_not_used(monkeypatch, choose):
    right = CompiledKernel.per_sample
    monkeypatch.delenv("ZEROEST_KERNEL", raising=False)
    monkeypatch.setattr(CompiledKernel, "per_sample", lambda *given: 1.01 * right(*given))
    kernel, why_slow = choose()
    assert kernel.name == "numpy" and "wrong products" in why_slow


@pytest.mark.slow
def test_numpy_gives_the_same_estimates(small):
    tables = [
        zeroest(
            "estimate", *small.flags, "--format", "tsv", env=os.environ | {"ZEROEST_KERNEL": name}
        )
        for name in ("", "numpy")
    ]
    compiled, twin = (np.loadtxt(t.stdout.splitlines(), skiprows=1, usecols=(2, 3)) for t in tables)
    np.testing.assert_allclose(compiled, twin, atol=1e-4)
