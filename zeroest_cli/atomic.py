"""Writing a set of files so that a failure leaves no partial one, and earlier ones intact."""

import os
import tempfile
from collections.abc import Iterable, Mapping

from zeroest_cli.errors import InputError, ZeroestError

# Room for the longest suffix, which holds a trait's name, within a file name's 255 bytes.
_LONGEST_PREFIX_BYTES = 140


def require_writable(prefix: str) -> None:
    """Find out now, and not after the work is done."""
    folder, name = os.path.split(prefix)
    if name in ("", ".", "..") or len(os.fsencode(name)) > _LONGEST_PREFIX_BYTES:
        raise InputError(
            f"--out {prefix}: this must be the start of file names, such as results/height, and "
            f"its last part at most {_LONGEST_PREFIX_BYTES} bytes."
        )
    try:
        tempfile.TemporaryFile(dir=folder or ".").close()
    except OSError as error:
        raise InputError(
            f"--out {prefix}: cannot write in the folder {folder or os.getcwd()} "
            f"({error.strerror}). Create it, or choose a writable one."
        ) from error


def write_together(
    prefix: str, contents: Mapping[str, Iterable[bytes]], stale: Iterable[str] = ()
) -> list[str]:
    """Write `prefix` + each suffix, in order. The files appear only once all of them are whole.

    Just before that, the files of the `stale` suffixes are renamed, to end in .old.
    """
    paths = [prefix + suffix for suffix in contents]
    for path in filter(os.path.isdir, paths):
        raise ZeroestError(f"{path}: this is a folder. Move it, or change --out.")
    try:
        with tempfile.TemporaryDirectory(
            prefix=".zeroest-", dir=os.path.dirname(prefix) or "."
        ) as folder:
            drafts = [os.path.join(folder, str(k)) for k in range(len(paths))]
            for draft, pieces in zip(drafts, contents.values(), strict=True):
                with open(draft, "wb") as stream:
                    stream.writelines(pieces)
                    stream.flush()
                    os.fsync(stream.fileno())
            for suffix in stale:
                os.replace(prefix + suffix, prefix + suffix + ".old")
            for draft, path in zip(drafts, paths, strict=True):
                os.replace(draft, path)
    except OSError as error:
        raise ZeroestError(
            f"--out {prefix}: cannot write the files ({error.strerror}). Make room, or choose "
            "another folder."
        ) from error
    return paths
