"""The PLINK 1 .bed: three magic bytes, then ceil(samples / 4) bytes for each variant."""

from dataclasses import dataclass

from zeroest_cli.errors import InputError
from zeroest_cli.formats.genotypes.stamp import StampedFile

MAGIC = b"\x6c\x1b\x01"
HEADER_BYTES = len(MAGIC)
_SAMPLE_MAJOR = b"\x6c\x1b\x00"


@dataclass(frozen=True)
class BedFile:
    file: StampedFile
    samples: int
    variants: int


def _wrong_start(start: bytes) -> str:
    if start == _SAMPLE_MAJOR:
        return "this .bed is sample-major. Rewrite it: plink --bfile OLD --make-bed --out NEW"
    if start[:2] == MAGIC[:2] and len(start) == HEADER_BYTES:
        return "this is a PLINK 2 .pgen. Give it with --pfile, or with --pgen, --pvar and --psam"
    if start in (b"##f", b"BCF") or start[:2] == b"\x1f\x8b":
        return "this is a VCF or a compressed file. Give a VCF with --vcf, or decompress a .bed"
    return (
        f"the magic bytes are {start.hex(' ') or 'missing'}, but a PLINK .bed starts with "
        f"{MAGIC.hex(' ')}. Make one with plink2 --make-bed"
    )


def check_magic(path: str) -> None:
    if (start := StampedFile.of(path).start(HEADER_BYTES)) != MAGIC:
        raise InputError(f"{path}: {_wrong_start(start)}.")


def check_bed(path: str, samples: int, variants: int) -> BedFile:
    file, expected = StampedFile.of(path), HEADER_BYTES + variants * -(-samples // 4)
    if file.size != expected:
        raise InputError(
            f"{path}: its size is {file.size} bytes, but {samples} samples in the .fam and "
            f"{variants} variants in the .bim need {expected}. The file is cut short, or the "
            "three files do not belong together. Copy or write them again."
        )
    return BedFile(file, samples, variants)
