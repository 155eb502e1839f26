"""A run's temporary folder. It goes when the run ends, or else when a later run finds it."""

import hashlib
import logging
import os
import re
import shutil
import signal
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from zeroest_cli.errors import InputError
from zeroest_cli.execution.limits import MEGABYTE

logger = logging.getLogger(__name__)

_PREFIX, _LOCK = "zeroest-genotypes-", "lock"
_NAME = re.compile(_PREFIX + r"([0-9a-f]{8})-([0-9a-f]{8})-\w+")
# Some shared file systems keep each machine's locks apart, so another's folder must also be old.
OTHERS_AGE_SECONDS = 7 * 24 * 3600
_SPARE_BYTES = 16 * MEGABYTE


def _machine() -> tuple[str, str]:
    """Its name, and the ID of its boot, which containers with other names share."""
    name = boot = socket.gethostname()
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    first, second = (hashlib.sha256(os.fsencode(text)).hexdigest()[:8] for text in (name, boot))
    return first, second


def _lock(file: int) -> None:
    """The system lets go of it however the process ends. Raises OSError if another holds it."""
    import fcntl

    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def sweep(parent: str | None) -> None:
    """Remove the folders of this user's runs that were killed."""
    folders = []
    with suppress(OSError), os.scandir(parent or tempfile.gettempdir()) as entries:
        folders = [(entry, match) for entry in entries if (match := _NAME.fullmatch(entry.name))]
    for entry, match in folders:
        with suppress(OSError):
            status = entry.stat(follow_symlinks=False)
            here = any(a == b for a, b in zip(match.groups(), _machine(), strict=True))
            old = time.time() - status.st_mtime > OTHERS_AGE_SECONDS
            if (
                entry.is_dir(follow_symlinks=False)
                and status.st_uid == os.getuid()
                and (here or old)
            ):
                with open(os.path.join(entry.path, _LOCK), "r+b") as lock:
                    _lock(lock.fileno())
                    shutil.rmtree(entry.path, ignore_errors=True)
                shutil.rmtree(entry.path, ignore_errors=True)  # NFS keeps a file that is open.
                logger.info("Removed %s, which a killed run had left.", entry.path)


@contextmanager
def _removed_on_signals(folder: str) -> Iterator[None]:
    """For those that would end the process on the spot. They still do."""

    def remove_and_end(number: int, _: object) -> None:
        for _attempt in range(2):  # A decoder's file may appear in between.
            shutil.rmtree(folder, ignore_errors=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            for number in signal.SIGTERM, signal.SIGHUP:
                if signal.getsignal(number) == signal.SIG_DFL:
                    undo.callback(signal.signal, number, signal.signal(number, remove_and_end))
        yield


class Scratch:
    """The folder is made when it is first needed, and only its user can open it."""

    def __init__(self, parent: str | None) -> None:
        self._parent, self._folder, self._cleanup = parent, "", ExitStack()
        sweep(parent)

    def folder_with_room(self, size: int, what: str, remedy: str = "") -> str:
        parent = self._parent or os.environ.get("TMPDIR") or tempfile.gettempdir()
        try:
            free = shutil.disk_usage(parent).free
            if size + _SPARE_BYTES > free:
                raise InputError(
                    f"{parent}: {what} may take {-(-(size + _SPARE_BYTES) // MEGABYTE):,} MB, but "
                    f"{free // MEGABYTE:,} MB are free. Give --temp-dir a folder with more room, "
                    f"or choose fewer variants or samples{remedy}."
                )
            self._folder = self._folder or self._make(os.path.abspath(parent))
        except OSError as error:
            raise InputError(
                f"{parent}: cannot hold {what} ({error.strerror}). Create the folder, or give "
                "--temp-dir a writable one."
            ) from error
        return self._folder

    def _make(self, parent: str) -> str:
        folder = tempfile.mkdtemp(prefix="{}{}-{}-".format(_PREFIX, *_machine()), dir=parent)
        self._cleanup.enter_context(_removed_on_signals(folder))
        self._cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        # It gets its name only once it is locked, so that no other run takes it for a dead one's.
        lock, draft = tempfile.mkstemp(dir=folder)
        self._cleanup.callback(os.close, lock)
        with suppress(OSError):  # With no locks here, no run can tell, so none sweeps.
            _lock(lock)
            os.rename(draft, os.path.join(folder, _LOCK))
        return folder

    def close(self) -> None:
        self._cleanup.close()
