"""The PLINK 1 .bed: three magic bytes, then ceil(samples / 4) bytes for each variant."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from zeroest_cli.errors import InputError, ZeroestError
from zeroest_cli.formats.text import reading

MAGIC = b"\x6c\x1b\x01"
HEADER_BYTES = len(MAGIC)
_SAMPLE_MAJOR = b"\x6c\x1b\x00"


@dataclass(frozen=True)
class BedFile:
    """A checked .bed. `stamp` is its size and its time of last change."""

    path: str
    samples: int
    variants: int
    stamp: tuple[int, int]

    def _require_unchanged(self, status: os.stat_result) -> None:
        if (status.st_size, status.st_mtime_ns) != self.stamp:
            raise ZeroestError(
                f"{self.path}: the file changed during the run, or a worker sees another copy of "
                "it. Wait until nothing writes to it, and run again."
            )

    @contextmanager
    def open_unchanged(self) -> Iterator[io.BufferedReader]:
        """The open file, which is checked both before and after it is read."""
        try:
            with open(self.path, "rb") as stream:
                self._require_unchanged(os.fstat(stream.fileno()))
                yield stream
                self._require_unchanged(os.fstat(stream.fileno()))
        except OSError as error:
            raise ZeroestError(
                f"{self.path}: cannot be read any more ({error.strerror}). It must stay in place "
                "during the run, and every worker of a cluster must see it at this path."
            ) from error


def _wrong_start(start: bytes) -> str:
    if start == _SAMPLE_MAJOR:
        return "this .bed is sample-major. Rewrite it: plink --bfile OLD --make-bed --out NEW"
    if start[:2] == MAGIC[:2] and len(start) == HEADER_BYTES:
        return (
            "this is a PLINK 2 .pgen. Convert it, with vzs after OLD if its .pvar is a .zst: "
            "plink2 --pfile OLD --max-alleles 2 --make-bed --out NEW"
        )
    if start in (b"##f", b"BCF") or start[:2] == b"\x1f\x8b":
        return (
            "this is a VCF or a compressed file. Decompress a .bed, or convert a VCF: "
            "plink2 --vcf FILE --max-alleles 2 --make-bed --out NEW"
        )
    return (
        f"the magic bytes are {start.hex(' ') or 'missing'}, but a PLINK .bed starts with "
        f"{MAGIC.hex(' ')}. Make one with plink2 --make-bed"
    )


def check_magic(path: str) -> None:
    with reading(path), open(path, "rb") as stream:
        start = stream.read(HEADER_BYTES)
    if start != MAGIC:
        raise InputError(f"{path}: {_wrong_start(start)}.")


def check_bed(path: str, samples: int, variants: int) -> BedFile:
    with reading(path):
        status = os.stat(path)
    expected = HEADER_BYTES + variants * -(-samples // 4)
    if status.st_size != expected:
        raise InputError(
            f"{path}: its size is {status.st_size} bytes, but {samples} samples in the .fam and "
            f"{variants} variants in the .bim need {expected}. The file is cut short, or the "
            "three files do not belong together. Copy or write them again."
        )
    return BedFile(os.path.abspath(path), samples, variants, (status.st_size, status.st_mtime_ns))
