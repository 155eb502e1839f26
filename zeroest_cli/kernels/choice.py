"""Choosing the fastest kernel that this machine can run."""

import logging
import os
import threading
from collections.abc import Callable
from functools import cache

from zeroest_cli.formats.packed import PackedCalls
from zeroest_cli.kernels.protocol import Kernel
from zeroest_cli.kernels.twin import NumpyKernel

logger = logging.getLogger(__name__)
_first_use = threading.Lock()


@cache
def _fastest() -> Callable[[PackedCalls], Kernel]:
    if os.environ.get("ZEROEST_KERNEL") == "numpy":
        return NumpyKernel
    try:
        from zeroest_cli.kernels.lookup import LookupKernel, routines

        routines()
    except (ImportError, OSError, RuntimeError) as error:
        logger.info("Using the slower NumPy products, as the compiled ones cannot run: %s", error)
        return NumpyKernel
    return LookupKernel


def fastest_kernel() -> Callable[[PackedCalls], Kernel]:
    """The first call compiles it, while any other thread waits."""
    with _first_use:
        return _fastest()
