"""Calling a library's reader in a process of its own, which may crash without taking the run along.

The child reads its call from standard input, and the library the rest. A library that is given no
path cannot open a URL, or trust a stale index.
"""

import os
import pickle
import re
import select
import signal
import struct
import subprocess
import sys
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

from zeroest_cli.errors import InputError, ZeroestError
from zeroest_cli.formats.genotypes.encoded import Job, UnusableRecordError, damaged
from zeroest_cli.formats.text import INSTALL

T = TypeVar("T")
_LENGTH = struct.Struct("q")
_PIPE_BYTES, _POLL_SECONDS = 1 << 20, 0.05
_FAULTS = ("SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL")


class RecordError(Exception):
    """From the exception that it follows: which of the file's variants was being read, from 0."""


def _start() -> "subprocess.Popen[bytes]":
    import fcntl

    # -P, as the working folder may hold anything. It finds its modules where this process does.
    known = os.pathsep.join(filter(None, sys.path))
    home = str(Path(__file__).absolute().parents[__name__.count(".")])
    paths = known + os.pathsep + home
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-c", f"import {__name__} as module; module.serve()"]
    pipe = subprocess.PIPE
    try:
        child = subprocess.Popen(
            command, _PIPE_BYTES // 4, stdin=pipe, stdout=pipe, stderr=pipe, env=environment
        )
    except OSError as error:
        raise ZeroestError(
            f"Cannot start a process to decode the genotypes ({error.strerror}). Lower --threads."
        ) from error
    assert child.stdin
    with suppress(AttributeError, OSError):  # Only Linux can widen a pipe.
        fcntl.fcntl(child.stdin, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    return child


def isolated(
    path: str, call: Callable[[], T], feed: Iterable[bytes] = ()
) -> Generator[None, None, T]:
    """What `call` returns. It yields often, and closing it ends the child."""
    with _start() as child:
        assert child.stdin and child.stdout and child.stderr
        try:
            with suppress(BrokenPipeError):  # The reply says why the child stopped.
                child.stdin.write(
                    _LENGTH.pack(len(request := pickle.dumps((path, call)))) + request
                )
                due = 0.0
                for piece in feed:
                    child.stdin.write(piece)
                    if time.monotonic() > due:
                        due = time.monotonic() + _POLL_SECONDS
                        yield
                child.stdin.close()
            waiting = select.poll()
            waiting.register(child.stdout)
            while not waiting.poll(1000 * _POLL_SECONDS):
                yield
            reply, complaint, status = child.stdout.read(), child.stderr.read(), child.wait()
        finally:
            child.kill()
            with suppress(OSError):
                child.stdin.close()
    if -status in [getattr(signal, name) for name in _FAULTS]:
        raise damaged(path, "its decoder crashed on it")
    if status or not reply:
        cause = complaint.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise ZeroestError(
            f"{path}: the process that decodes it was stopped ({cause or f'status {status}'}). If "
            "memory ran out, lower --threads."
        )
    outcome = pickle.loads(reply)
    if isinstance(outcome, ZeroestError):
        raise outcome
    return outcome


def tracked(work: Generator[None, None, T], share_done: Callable[[], float]) -> Job[T]:
    with closing(work):
        while True:
            try:
                next(work)
            except StopIteration as end:
                return end.value
            yield share_done()


def _exactly(size: int) -> bytes:
    """Unbuffered, as what follows is the library's."""
    data = bytearray()
    while len(data) < size:
        data += os.read(0, size - len(data)) or sys.exit(1)
    return bytes(data)


def _explained(path: str, error: BaseException, said: str) -> ZeroestError:
    """`said` is what the library printed, which is the only place where htslib gives a reason."""
    where = "it"
    if isinstance(error, RecordError) and error.__cause__:
        where, error = f"variant {error.args[0] + 1:,}", error.__cause__
    if isinstance(error, ZeroestError):
        return error
    if isinstance(error, UnusableRecordError):
        return InputError(f"{path}: {where} {error}.")
    if isinstance(error, ImportError):
        return InputError(f"{path}: its reader cannot be loaded ({error}). {INSTALL}")
    reasons = [line.partition("] ")[2] for line in said.splitlines() if line.startswith("[E::")]
    # The place that htslib names is in what it was fed, and not in the user's file.
    reason = re.sub(r" at 1:1$", "", reasons[0]) if reasons else str(error).strip()
    if error.args and isinstance(error.args[0], bytes):  # As Pgenlib raises them.
        reason = error.args[0].decode(errors="replace").strip()
    return damaged(path, f"{where} cannot be decoded ({reason[:200]})")


def serve() -> None:
    """The child. What the library prints goes to a pipe that drops whatever does not fit."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent stops it.
    path, call = pickle.loads(_exactly(*_LENGTH.unpack(_exactly(_LENGTH.size))))
    reply, (heard, spoken) = open(os.dup(1), "wb"), os.pipe()  # noqa: SIM115
    for end in heard, spoken:
        os.set_blocking(end, False)
    for stream in 1, 2:
        os.dup2(spoken, stream)
    try:
        outcome = call()
    except Exception as error:
        said = b""
        with suppress(BlockingIOError):
            said = os.read(heard, 1 << 16)
        outcome = _explained(path, error, said.decode(errors="replace"))
    with suppress(OSError):
        os.close(0)  # The parent may still be writing.
    pickle.dump(outcome, reply, protocol=5)
    reply.flush()
    os._exit(0)
