"""The temporary store: what goes into it, and that it goes away."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from tests.genotype_files import blurred, read_back, run, vcf_of, write_pgen
from tests.support import write_rows, zeroest
from zeroest_cli import InputError, ZeroestError
from zeroest_cli.execution import scratch
from zeroest_cli.formats.genotypes.isolated import isolated


@pytest.fixture(scope="module")
def vcf(small, tmp_path_factory):
    study = small.study()
    return vcf_of(tmp_path_factory.mktemp("vcf") / "x.vcf", study, blurred(study.calls))


@pytest.fixture
def temp(tmp_path):
    (tmp_path / "temp").mkdir()
    return tmp_path / "temp"


def sizes_during(small, temp, **options):
    """The bytes in the store at the first pass."""
    sizes = []

    def progress(label, _):
        if label == "Counting alleles":
            sizes.append(sum(path.stat().st_size for path in temp.glob("*/*")))
        return nullcontext(lambda: None)

    small.estimate(bfile=None, ref_bfile=None, temp_dir=temp, progress=progress, **options)
    assert not list(temp.iterdir())
    return sizes


def test_it_holds_only_what_the_filters_leave(small, vcf, temp, tmp_path):
    keep = write_rows(tmp_path / "keep", [[f"S{k}"] for k in range(1, 201)])
    assert sizes_during(small, temp, vcf=vcf, keep=keep, chr="2") == [200 * 348]
    assert sizes_during(small, temp, vcf=vcf, keep=keep, hard_calls=True) == [50 * 700]


def test_hard_calls_in_a_pgen_take_no_room(small, temp, tmp_path):
    study = small.study()
    prefix = write_pgen(tmp_path / "x", study, blurred(study.calls))
    assert sizes_during(small, temp, pfile=prefix, hard_calls=True) == [0]


def test_the_progress_bar_is_filled(small, vcf):
    steps = {}

    def progress(label, count):
        steps[label] = count
        return nullcontext(lambda: steps.update({label: steps[label] - 1}))

    small.estimate(bfile=None, vcf=vcf, progress=progress)
    assert steps["Decoding the study"] == 0


def test_room_is_checked_first(small, vcf, temp, monkeypatch):
    with pytest.raises(InputError, match=r"absent: cannot hold .* --temp-dir"):
        small.estimate(bfile=None, vcf=vcf, temp_dir=temp / "absent")
    monkeypatch.setenv("TMPDIR", str(temp))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=(16 << 20) + 200_000))
    with pytest.raises(InputError, match=r"temp: the decoded genotypes may take 17 MB"):
        small.estimate(bfile=None, vcf=vcf)
    assert sizes_during(small, temp, vcf=vcf, hard_calls=True)


@pytest.mark.slow
def test_a_disk_that_fills_up_on_the_way(small, vcf, temp):
    flags = "--vcf", vcf, "--pheno", small.files["pheno"], "--temp-dir", temp
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (100_000, 100_000))
    done = zeroest("estimate", *flags, preexec_fn=limit)
    assert "cannot write the decoded genotypes" in done.stderr and "Traceback" not in done.stderr
    assert done.returncode == 1 and not list(temp.iterdir())


def test_a_failure_leaves_nothing(small, vcf, temp):
    with pytest.raises(InputError, match="no variants are left"):
        small.estimate(bfile=None, vcf=vcf, temp_dir=temp, mac=1000)
    assert not list(temp.iterdir())


def waiting_run(small, vcf, temp, start):
    """A run whose decoder has started, and is fed for ever."""
    code = f"""
import itertools, sys, time, zeroest_cli
from zeroest_cli.cli.main import main
from zeroest_cli.formats.genotypes.vcf import VcfFile
whole = VcfFile.feed
def feed(*arguments):
    yield from itertools.islice(whole(*arguments), 300)
    print(flush=True)
    while True:
        yield time.sleep(0.01) or b""
VcfFile.feed = feed
files = {{"vcf": {vcf!r}, "pheno": {small.files["pheno"]!r}}}
sys.argv[1:] = ["estimate", *(f"--{{flag}}={{path}}" for flag, path in files.items())]
{start}
"""
    environment, pipe = os.environ | {"TMPDIR": str(temp)}, subprocess.PIPE
    process = psutil.Popen([sys.executable, "-c", code], stdout=pipe, stderr=pipe, env=environment)
    assert process.stdout.readline() == b"\n" and len(list(temp.iterdir())) == 1
    return process, process.children()


def assert_ended(children):
    deadline = time.monotonic() + 30
    while any(own.is_running() and own.status() != psutil.STATUS_ZOMBIE for own in children):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "number"),
    [
        ("main()", signal.SIGINT),
        ("main()", signal.SIGTERM),
        ("main()", signal.SIGHUP),
        ("zeroest_cli.estimate_heritability(**files)", signal.SIGTERM),
    ],
)
def test_a_signal_leaves_nothing(small, vcf, temp, start, number):
    # A test runner in the background passes these on as ignored.
    reset = "import signal as s; s.signal(1, s.SIG_DFL); s.signal(2, s.default_int_handler); "
    process, children = waiting_run(small, vcf, temp, reset + start)
    process.send_signal(number)
    assert b"Traceback" not in process.communicate(timeout=60)[1] and process.returncode
    assert children and not list(temp.iterdir())
    assert_ended(children)


@pytest.mark.slow
def test_a_later_run_sweeps_up_after_a_killed_one_but_not_after_a_live_one(small, vcf, temp):
    process, children = waiting_run(small, vcf, temp, "main()")
    small.estimate(temp_dir=temp)
    [left] = temp.iterdir()
    process.kill()
    process.communicate()
    assert_ended(children)
    elsewhere = Path(shutil.copytree(left, temp / "zeroest-genotypes-00000000-00000000-a"))
    unrelated = Path(shutil.copytree(left, temp / "zeroest-genotypes-mine"))
    small.estimate(temp_dir=temp)
    assert set(temp.iterdir()) == {elsewhere, unrelated}
    os.utime(elsewhere, (0, time.time() - scratch.OTHERS_AGE_SECONDS - 60))
    scratch.sweep(str(temp))
    assert set(temp.iterdir()) == {unrelated}


@pytest.mark.parametrize(
    ("number", "message"), [(signal.SIGSEGV, "x: its decoder crashed"), (signal.SIGKILL, "stopped")]
)
def test_a_decoder_that_dies_gives_a_message(number, message):
    with pytest.raises(ZeroestError, match=message):
        list(isolated("x", partial(signal.raise_signal, number), [bytes(1 << 20)] * 9))


FORMS = {
    "x.pgen": "--make-pgen",
    "x.bgen": "--export bgen-1.2 bits=8",
    "x.vcf.gz": "--export vcf bgz",
    "x.bcf": "--export bcf",
    "x.vcf": "--export vcf",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMS)
def test_a_file_that_is_cut_short_or_overwritten_gives_a_message(small, tmp_path, name):
    run("plink2", "--bfile", small.prefix, *FORMS[name].split(), "--out", tmp_path / "x")
    path, flag = tmp_path / name, {"x.pgen": "pfile", "x.bgen": "bgen"}.get(name, "vcf")
    data, noise = path.read_bytes(), np.random.default_rng(0).bytes(3000)
    half, end = len(data) // 2, len(data) - 28
    overwritten = [data[:half] + part + data[half + 3000 :] for part in (noise, bytes(3000))]
    for damaged in (b"", data[:9], data[:half], data[:end], *overwritten):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=name):
            read_back(**{flag: path})
