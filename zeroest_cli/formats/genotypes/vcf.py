"""VCF and BCF. A first pass lists the variants and where each is, and parses no genotype."""

import codecs
import io
import re
import struct
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.formats.genotypes.bim import Variants, VariantsBuilder
from zeroest_cli.formats.genotypes.encoded import (
    Decoder,
    EncodedFile,
    Job,
    damaged,
    require_packages,
)
from zeroest_cli.formats.genotypes.fam import Samples, named_samples
from zeroest_cli.formats.genotypes.inflating import Marks, open_content
from zeroest_cli.formats.genotypes.isolated import isolated, tracked
from zeroest_cli.formats.genotypes.pvar import VCF_COLUMNS, add_sites
from zeroest_cli.formats.genotypes.stamp import StampedFile
from zeroest_cli.formats.genotypes.vcf_values import DOSAGE_FIELDS, vcf_records

MAX_HEADER_BYTES = 128 << 20
_MOST_BYTES_PER_CALL, _MOST_SITE_BYTES = 1000, 16 << 20
_FIXED, _BATCH = 8, 4096  # The columns before FORMAT, and the variants listed at once.
_BCF, _LENGTHS = b"BCF\2", struct.Struct("<II")
_FORMAT_COUNT = 23  # Its byte in a BCF record's shared part.
# The decoder gets this header and these columns, so that a fault in the file's own cannot stop it.
_SITE = b"1\t1\t.\tA\tC\t.\t.\t.\t"
_HEADER = "##fileformat=VCFv4.2\n##contig=<ID=1>\n" + "".join(
    f'##FORMAT=<ID={name},Number={number},Type={kind},Description="">\n'
    for name, number, kind in [("GT", 1, "String"), *((f, ".", "Float") for f in DOSAGE_FIELDS)]
)


def _longest_record(samples: int) -> int:
    return _MOST_SITE_BYTES + _MOST_BYTES_PER_CALL * samples


def _bcf_record(path: str, stream: io.BufferedReader, samples: int) -> tuple[bytes, bytes]:
    """What its samples share, and their own data."""
    sizes = _LENGTHS.unpack(stream.read(_LENGTHS.size).ljust(_LENGTHS.size, b"\xff"))
    if sizes[0] > _FORMAT_COUNT and sum(sizes) <= _longest_record(samples):
        shared, per_sample = map(stream.read, sizes)
        if (len(shared), len(per_sample)) == sizes:
            return shared, per_sample
    raise damaged(path, "a record is not of the length that it states")


@dataclass(frozen=True, eq=False)
class VcfFile(EncodedFile):
    marks: Marks
    offsets: Array
    bcf_header: bytes  # Empty for text.

    def decoder(self, rows: Array, use_dosages: bool) -> Decoder:
        return partial(vcf_records, use_dosages)

    def _line(self, row: int, stream: io.BufferedReader) -> bytes:
        sample_columns = stream.readline().split(b"\t", _FIXED)[-1].rstrip()
        if (count := sample_columns.count(b"\t")) != self.samples:
            cause = f"variant {row + 1:,} has {count:,} samples, and the header {self.samples:,}"
            raise damaged(self.file.path, cause)
        return _SITE + sample_columns + b"\n"

    def feed(self, rows: Array) -> Iterator[bytes]:
        names = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split()  # noqa: SIM905
        columns = "\t".join([*names, *map(str, range(self.samples))])
        yield self.bcf_header or f"{_HEADER}{columns}\n".encode()
        with open_content(self.file, self.marks) as (stream, _):
            for row in rows.tolist():
                stream.seek(self.offsets[row])
                if self.bcf_header:
                    shared, per_sample = _bcf_record(self.file.path, stream, self.samples)
                    yield _LENGTHS.pack(len(shared), len(per_sample)) + shared + per_sample
                else:
                    yield self._line(row, stream)


def _text_header(path: str, stream: io.BufferedReader) -> bytes:
    """Its last line."""
    if stream.peek(3).startswith(codecs.BOM_UTF8):
        stream.read(3)
    if not stream.peek(1).lstrip().startswith(b"#"):
        raise InputError(
            f"{path}: this is not a VCF or a BCF. Check the flags. A VCF may be compressed with "
            "gzip or bgzip, but in no other way."
        )
    line = b"##"
    while line.startswith(b"##") or line.isspace():
        line = stream.readline(max(MAX_HEADER_BYTES - stream.tell(), 0))
    return line


def _bcf_header(path: str, stream: io.BufferedReader) -> bytes:
    start = stream.read(len(_BCF) + 5)
    size = int.from_bytes(start[-4:], "little")
    if size > MAX_HEADER_BYTES or len(text := stream.read(size)) < size:
        raise damaged(path, "its header is not of the length that it states")
    return start + text


def _samples(path: str, line: bytes) -> Samples:
    if not line.startswith(b"#CHROM") or not line.endswith(b"\n"):
        raise InputError(
            f"{path}: no whole #CHROM line ends its header within {MAX_HEADER_BYTES >> 20} MB. The "
            "file is cut short or has other line ends, so copy or write it again."
        )
    names = line.decode(errors="replace").rstrip().split("\t")[_FIXED + 1 :]
    if not names:
        raise InputError(
            f"{path}: its #CHROM line names no samples between tabs. Give a VCF with genotypes."
        )
    return named_samples(path, names)


def _scan_text(
    path: str, stream: io.BufferedReader, samples: int, offsets: "array[int]", formats: set[str]
) -> Iterator[list[str]]:
    """Each record's fixed columns."""
    offset, limit = stream.tell(), _longest_record(samples)
    while line := stream.readline(limit):
        fields = line.split(b"\t", _FIXED + 1)
        if not line.isspace() and not line.startswith(b"#"):
            number, whole = len(offsets) + 1, line.endswith(b"\n")
            if len(line) == limit:
                raise damaged(path, f"variant {number:,} is longer than {limit:,} bytes")
            if len(fields) < _FIXED + 2 or not (whole or fields[-1].count(b"\t") + 1 == samples):
                raise damaged(path, f"variant {number:,} lacks columns")
            offsets.append(offset)
            *site, format = b"\t".join(fields[:-1]).decode(errors="replace").split("\t")
            formats.update(format.split(":"))
            yield site
        offset += len(line)


def _scan_bcf(
    path: str, stream: io.BufferedReader, samples: int, offsets: "array[int]"
) -> Iterator[bytes]:
    """Each record without its samples' data."""
    while stream.peek(1):
        offsets.append(stream.tell())
        shared = bytearray(_bcf_record(path, stream, samples)[0])
        shared[_FORMAT_COUNT] = 0
        yield _LENGTHS.pack(len(shared), 0) + shared


def _list_bcf(path: str) -> Variants | None:
    """From standard input."""
    from cyvcf2 import VCF

    builder, variants = VariantsBuilder(), iter(VCF("-", samples=[]))
    while rows := [str(variant).rstrip("\n").split("\t") for variant in islice(variants, _BATCH)]:
        add_sites(path, rows, VCF_COLUMNS, builder)
    return builder.build() if builder.size else None


def scan_vcf(path: str) -> Job[tuple[Samples, Variants, VcfFile]]:
    file, marks, offsets = StampedFile.of(path), Marks(), array("q")
    require_packages(path, "cyvcf2", "isal")
    with open_content(file, marks) as (stream, raw):
        header, formats, builder = b"", set[str](), VariantsBuilder()
        if stream.peek(len(_BCF)).startswith(_BCF):
            header = _bcf_header(path, stream)
            samples = _samples(path, header[header.rfind(b"#CHROM") :].rstrip(b"\0"))
            formats.update(re.findall(r"##FORMAT=<ID=(\w+)", header.decode(errors="replace")))
            feed = chain([header], _scan_bcf(path, stream, len(samples), offsets))
            listing = isolated(path, partial(_list_bcf, path), feed)
            variants = yield from tracked(listing, lambda: raw.tell() / file.size)
        else:
            samples = _samples(path, _text_header(path, stream))
            rows = []
            for site in _scan_text(path, stream, len(samples), offsets, formats):
                rows.append(site)
                if len(rows) == _BATCH:
                    add_sites(path, rows, VCF_COLUMNS, builder)
                    rows = []
                if not len(rows) % 16:
                    yield raw.tell() / file.size
            add_sites(path, rows, VCF_COLUMNS, builder)
            variants = builder.build()
    if not offsets:
        raise InputError(f"{path}: it holds no variants. Check that it was written to the end.")
    if not variants or len(variants) != len(offsets):
        raise damaged(path, f"variant {len(variants or ()) + 1:,} cannot be decoded")
    if not formats & {"GT", *DOSAGE_FIELDS}:
        raise InputError(f"{path}: it has no GT, DS, HDS or GP. Give a VCF with genotypes.")
    dosages, starts = not formats.isdisjoint(DOSAGE_FIELDS), np.frombuffer(offsets, np.int64)
    return samples, variants, VcfFile(file, len(samples), dosages, marks, starts, header)
