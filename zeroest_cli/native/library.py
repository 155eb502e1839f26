"""The routines of `c/kernel.h`, through ctypes, which releases the GIL while they run."""

import ctypes
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.ctypeslib import ndpointer

LANES = 16
PATHS = {"plain": 0, "avx2": 1, "vnni": 2, "arm-dot": 3}
PER_VARIANT, PER_SAMPLE, CROSS = range(3)

_BYTES, _FLOATS, _INDICES = (ndpointer(t, flags="C") for t in (np.uint8, np.float32, np.int64))
_SIZE, _STATUS = ctypes.c_int64, ctypes.c_int
_SIGNATURES = {
    "can_run": (_STATUS, [_SIZE]),
    "multiply": (_STATUS, [_BYTES, *[_FLOATS] * 3, *[_SIZE] * 7, ctypes.c_double]),
    "sum_tables": (None, [_BYTES, _FLOATS, _FLOATS, *[_SIZE] * 3]),
    "count_bits": (None, [_BYTES, _BYTES, _INDICES, *[_SIZE] * 3]),
    "select_samples": (_STATUS, [_BYTES, _INDICES, _BYTES, *[_SIZE] * 3]),
    "sum_powers": (None, [_BYTES, _BYTES, _INDICES, *[_SIZE] * 3]),
    "sum_squares": (None, [_BYTES, *[_FLOATS] * 3, *[_SIZE] * 3]),
    "pack_counts": (None, [_BYTES, _BYTES, *[_SIZE] * 3]),
    "spin": (_SIZE, [_SIZE, _SIZE]),
}


def load_library() -> Any:
    """It is built as an extension, so that pip compiles it, but it uses nothing of Python."""
    spec = find_spec("zeroest_cli.native._native")
    if not spec or not spec.origin:
        raise OSError("it was not built when zeroest was installed")
    library = ctypes.CDLL(spec.origin)
    for name, (result, arguments) in _SIGNATURES.items():
        routine = getattr(library, name)
        routine.restype, routine.argtypes = result, arguments
    return library
