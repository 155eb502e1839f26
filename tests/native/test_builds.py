"""The same C for other processors and under sanitizers, in a process of its own."""

import platform
import struct
import subprocess
import tomllib
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.genotype_files import require
from tests.native.cases import check_everything
from tests.support import ROOT
from zeroest_cli.native.compiled import CompiledKernel
from zeroest_cli.native.library import PATHS

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent
[EXTENSION] = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"][
    "ext-modules"
]
ROUTINES = ["can_run", "multiply", "sum_tables", "count_bits", "select_samples"]
ROUTINES += ["sum_powers", "sum_squares", "pack_counts"]
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="needs an x86 compiler")


def build(folder, compiler, *flags):
    sources = [ROOT / source for source in EXTENSION["sources"]]
    flags = [*EXTENSION["extra-compile-args"], "-Wall", "-Werror", f"-I{sources[0].parent}", *flags]
    command = [compiler, *flags, *sources, HERE / "driver.c", "-lm", "-o", folder / "driver"]
    subprocess.run(command, check=True)
    return folder / "driver"


class Remote:
    """The library's routines, as `driver.c` serves them."""

    def __init__(self, process):
        self.process = process

    def __getattr__(self, name):
        def call(*arguments):
            send, receive = self.process.stdin.write, self.process.stdout.read
            send(struct.pack("qq", ROUTINES.index(name), len(arguments)))
            for value in arguments:
                if isinstance(value, np.ndarray):
                    send(struct.pack("q", value.nbytes) + value.tobytes())
                else:
                    send(struct.pack("qd" if isinstance(value, float) else "qq", -1, value))
            self.process.stdin.flush()
            [result] = struct.unpack("q", receive(8))
            for array in (value for value in arguments if isinstance(value, np.ndarray)):
                array[:] = np.frombuffer(receive(array.nbytes), array.dtype).reshape(array.shape)
            return result

        return call


@contextmanager
def kernels_of(*command):
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        library = Remote(process)
        yield {
            name: CompiledKernel(library, name) for name in PATHS if library.can_run(PATHS[name])
        }
    assert process.returncode == 0


def test_no_byte_out_of_bounds(tmp_path):
    require("gcc")
    checks = "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    with kernels_of(build(tmp_path, "gcc", *checks)) as kernels:
        assert "plain" in kernels
        for kernel in kernels.values():
            check_everything(kernel)


@on_x86
def test_vnni_with_its_instructions_emulated(tmp_path):
    require("gcc", "/usr/include/simde/x86/avx512/dpbusd.h")
    flags = "-O1", "-fsanitize=address", "-Wno-psabi", "-include", HERE / "emulated_vnni.h"
    with kernels_of(build(tmp_path, "gcc", *flags)) as kernels:
        check_everything(kernels["vnni"])


def test_arm_with_and_without_its_dot_product(tmp_path):
    require("aarch64-linux-gnu-gcc", "qemu-aarch64")
    driver = build(tmp_path, "aarch64-linux-gnu-gcc", "-static")
    for processor, paths in ("neoverse-n1", ["plain", "arm-dot"]), ("cortex-a53", ["plain"]):
        with kernels_of("qemu-aarch64", "-cpu", processor, driver) as kernels:
            assert list(kernels) == paths
            check_everything(kernels[paths[-1]])


@on_x86
def test_an_x86_without_avx2(tmp_path):
    require("gcc", "qemu-x86_64")
    with kernels_of("qemu-x86_64", "-cpu", "core2duo", build(tmp_path, "gcc")) as kernels:
        assert list(kernels) == ["plain"]
        check_everything(kernels["plain"])
