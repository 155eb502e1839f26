"""Choosing the fastest kernel that this machine can run."""

import os
from functools import cache
from typing import NamedTuple

import numpy as np

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.genotypes.packed import PackedCalls
from zeroest_cli.native.compiled import CompiledKernel
from zeroest_cli.native.library import PATHS, load_library
from zeroest_cli.native.protocol import Centred, Kernel
from zeroest_cli.native.twin import NumpyKernel


class Choice(NamedTuple):
    kernel: Kernel
    why_slow: str = ""


def _agrees(kernel: Kernel) -> bool:
    """With NumPy, on one small product. The user's compiler and processor are not the tests'."""
    rng = np.random.default_rng(0)
    calls = PackedCalls(rng.integers(0, 256, (70, 70), np.uint8), 280)
    genotypes, vectors = Centred(calls, np.ones(70), False), rng.normal(size=(280, 16))
    actual, expected = (
        implementation.per_sample(
            genotypes, implementation.per_variant(genotypes, vectors, 1e-6), 1e-6
        )
        for implementation in (kernel, NumpyKernel())
    )
    return bool(np.allclose(actual, expected, rtol=0, atol=1e-4 * np.abs(expected).max()))


@cache
def choose_kernel() -> Choice:
    """ZEROEST_KERNEL may name one: numpy, or a path of the compiled kernel."""
    asked = os.environ.get("ZEROEST_KERNEL", "")
    if asked == NumpyKernel.name:
        return Choice(NumpyKernel())
    try:
        library = load_library()
    except (OSError, AttributeError) as error:
        return Choice(NumpyKernel(), str(error))
    usable = [name for name in reversed(PATHS) if library.can_run(PATHS[name])]
    if asked in PATHS.keys() - usable:
        raise InputError(
            f"ZEROEST_KERNEL is {shown(asked)}, which this processor cannot run. Unset it, or "
            f"choose from {', '.join(usable)} and numpy."
        )
    for name in [asked] if asked in usable else usable:
        if _agrees(kernel := CompiledKernel(library, name)):
            return Choice(kernel)
    return Choice(NumpyKernel(), "this build of it gives wrong products")


def fastest_kernel() -> Kernel:
    return choose_kernel().kernel
