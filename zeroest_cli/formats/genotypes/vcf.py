"""VCF and BCF. A first pass lists the variants and where each is, and parses no genotype."""

import codecs
import io
import re
import struct
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError
from zeroest_cli.formats.genotypes.encoded import (
    Decoder,
    EncodedFile,
    Hemizygous,
    Job,
    damaged,
    require_packages,
)
from zeroest_cli.formats.genotypes.fam import MAX_SAMPLES, Samples, named_samples
from zeroest_cli.formats.genotypes.inflating import Marks, open_content
from zeroest_cli.formats.genotypes.isolated import isolated, tracked
from zeroest_cli.formats.genotypes.listing import Listed, Lister, ListingPlan
from zeroest_cli.formats.genotypes.pvar import VCF_COLUMNS, SiteColumns, by_name, parse_sites
from zeroest_cli.formats.genotypes.stamp import StampedFile
from zeroest_cli.formats.genotypes.vcf_values import DOSAGE_FIELDS, vcf_records
from zeroest_cli.formats.room import SAMPLES, Room

MAX_HEADER_BYTES = 128 << 20
_MOST_BYTES_PER_CALL, _MOST_SITE_BYTES = 1000, 16 << 20
_FIXED, _BATCH = 8, 4096  # The columns before FORMAT, and the variants listed at once.
_BCF_BATCH = 100_000  # Each takes a process.
_PIECE_BYTES = 1 << 18
_META_LINES = re.compile(rb"(?:##[^\n]*+\n|[ \t\r]*+\n\n*+)++")
_BCF, _LENGTHS = b"BCF\2", struct.Struct("<II")
_FORMAT_COUNT = 23  # Its byte in a BCF record's shared part.
# The decoder gets this header and these columns, so that a fault in the file's own cannot stop it.
_NUMBERS = (*DOSAGE_FIELDS, "DP", "GQ")
_NA = re.compile(rb":NA(?=[:\t]|$)")  # As R writes a missing number.
_SITE = b"1\t1\t.\tA\tC\t.\t.\t.\t"
_HEADER = "##fileformat=VCFv4.2\n##contig=<ID=1>\n" + "".join(
    f'##FORMAT=<ID={name},Number={number},Type={kind},Description="">\n'
    for name, number, kind in [("GT", 1, "String"), *((f, ".", "Float") for f in _NUMBERS)]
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
    held: Array  # The rows of the variants that can be decoded.
    offsets: Array  # Where each of those starts.
    bcf_header: bytes  # Empty for text.

    def decoder(self, rows: Array, use_dosages: bool, hemizygous: Hemizygous) -> Decoder:
        return partial(vcf_records, use_dosages, hemizygous)

    def _line(self, row: int, stream: io.BufferedReader) -> bytes:
        sample_columns = stream.readline().split(b"\t", _FIXED)[-1].rstrip()
        if (count := sample_columns.count(b"\t")) != self.samples:
            cause = f"variant {row + 1:,} has {count:,} samples, and the header {self.samples:,}"
            raise damaged(self.file.path, cause)
        return _SITE + _NA.sub(b":.", sample_columns) + b"\n"

    def feed(self, rows: Array, notes: Counter[str]) -> Iterator[bytes]:
        names = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split()  # noqa: SIM905
        columns = "\t".join([*names, *map(str, range(self.samples))])
        yield self.bcf_header or f"{_HEADER}{columns}\n".encode()
        with open_content(self.file, self.marks) as (stream, _):
            for row, index in zip(rows.tolist(), self.held.searchsorted(rows), strict=True):
                stream.seek(self.offsets[index])
                if self.bcf_header:
                    shared, per_sample = _bcf_record(self.file.path, stream, self.samples)
                    yield _LENGTHS.pack(len(shared), len(per_sample)) + shared + per_sample
                else:
                    yield self._line(row, stream)


def _require_few(path: str, line_tabs: int, room: Room) -> None:
    if (samples := line_tabs - _FIXED) > MAX_SAMPLES:
        raise InputError(
            f"{path}: it names more than the limit of {MAX_SAMPLES:,} samples. Give fewer."
        )
    room.require(path, samples, SAMPLES)


def _line_in_pieces(stream: io.BufferedReader) -> Iterator[bytes]:
    """As far as the header may go."""
    while piece := stream.readline(min(max(MAX_HEADER_BYTES - stream.tell(), 0), _PIECE_BYTES)):
        yield piece
        if piece.endswith(b"\n"):
            return


def _last_header_line(path: str, stream: io.BufferedReader, room: Room) -> bytes:
    """The lines before it are skipped a buffer at a time, as there may be millions."""
    while stream.tell() < MAX_HEADER_BYTES:
        if meta := _META_LINES.match(stream.peek(1)):
            stream.read(meta.end())
            continue
        pieces = _line_in_pieces(stream)
        line = [next(pieces, b"")]
        if line[0].startswith(b"##") or line[0].isspace():  # It ran past the buffer's end.
            deque(pieces, 0)
            continue
        tabs = line[0].count(b"\t")
        for piece in pieces:
            _require_few(path, tabs := tabs + piece.count(b"\t"), room)
            line.append(piece)
        return b"".join(line)
    return b""


def _text_header(path: str, stream: io.BufferedReader, room: Room) -> bytes:
    """Its last line."""
    if stream.peek(3).startswith(codecs.BOM_UTF8):
        stream.read(3)
    if not stream.peek(1).lstrip().startswith(b"#"):
        raise InputError(
            f"{path}: this is not a VCF or a BCF. Check the flags. A VCF may be compressed with "
            "gzip or bgzip, but in no other way."
        )
    return _last_header_line(path, stream, room)


def _bcf_header(path: str, stream: io.BufferedReader) -> bytes:
    start = stream.read(len(_BCF) + 5)
    size = int.from_bytes(start[-4:], "little")
    if size > MAX_HEADER_BYTES or len(text := stream.read(size)) < size:
        raise damaged(path, "its header is not of the length that it states")
    return start + text


def _no_variants(path: str) -> InputError:
    return InputError(f"{path}: it holds no variants. Check that it was written to the end.")


def _samples(path: str, line: bytes, rest: io.BufferedReader) -> Samples:
    if not line.startswith(b"#CHROM") or not line.endswith(b"\n"):
        raise InputError(
            f"{path}: no whole #CHROM line ends its header within {MAX_HEADER_BYTES >> 20} MB. The "
            "file is cut short or has other line ends, so copy or write it again."
        )
    if not rest.peek(1):
        raise _no_variants(path)
    names = line.decode(errors="replace").rstrip().split("\t")[_FIXED + 1 :]
    if not names:
        raise InputError(
            f"{path}: its #CHROM line names no samples between tabs. Give a VCF with genotypes."
        )
    return named_samples(path, names)


def _scan_text(
    path: str, stream: io.BufferedReader, samples: int, formats: set[str]
) -> Iterator[tuple[int, list[str]]]:
    """Each record's offset, and its fixed columns."""
    offset, limit, number = stream.tell(), _longest_record(samples), 0
    while line := stream.readline(limit):
        fields = line.split(b"\t", _FIXED + 1)
        if not line.isspace() and not line.startswith(b"#"):
            number, whole = number + 1, line.endswith(b"\n")
            if len(line) == limit:
                raise damaged(path, f"variant {number:,} is longer than {limit:,} bytes")
            if len(fields) < _FIXED + 2 or not (whole or fields[-1].count(b"\t") + 1 == samples):
                raise damaged(path, f"variant {number:,} lacks columns")
            *site, format = b"\t".join(fields[:-1]).decode(errors="replace").split("\t")
            formats.update(format.split(":"))
            yield offset, site
        offset += len(line)


def _list_text(
    path: str, sites: Iterator[tuple[int, list[str]]], lister: Lister, done: Callable[[], float]
) -> Job[None]:
    while True:
        batch: list[tuple[int, list[str]]] = []
        for site in islice(sites, _BATCH):
            batch.append(site)
            if not len(batch) % 16:
                yield done()
        if not batch:
            return
        offsets, rows = zip(*batch, strict=True)
        lister.add(*parse_sites(path, by_name(rows, VCF_COLUMNS)), np.array(offsets, np.int64))


def _bcf_batch(
    path: str, stream: io.BufferedReader, header: bytes, samples: int, offsets: list[int]
) -> Iterator[bytes]:
    """A file of the next records, without their samples' data."""
    yield header
    while len(offsets) < _BCF_BATCH and stream.peek(1):
        offsets.append(stream.tell())
        shared = bytearray(_bcf_record(path, stream, samples)[0])
        shared[_FORMAT_COUNT] = 0
        yield _LENGTHS.pack(len(shared), 0) + shared


def _bcf_sites(path: str) -> list[SiteColumns]:
    """From standard input."""
    from cyvcf2 import VCF

    batches, variants = [], iter(VCF("-", samples=[]))
    while rows := [str(variant).rstrip("\n").split("\t") for variant in islice(variants, _BATCH)]:
        batches.append(parse_sites(path, by_name(rows, VCF_COLUMNS)))
    return batches


def _list_bcf(
    path: str,
    stream: io.BufferedReader,
    header: bytes,
    samples: int,
    lister: Lister,
    done: Callable[[], float],
) -> Job[None]:
    while stream.peek(1):
        offsets, first = list[int](), lister.size
        feed = _bcf_batch(path, stream, header, samples, offsets)
        for sites in (yield from tracked(isolated(path, partial(_bcf_sites, path), feed), done)):
            starts = offsets[lister.size - first :][: len(sites.ids)]
            lister.add(*sites, np.array(starts, np.int64))
        if lister.size - first != len(offsets):
            raise damaged(path, f"variant {lister.size + 1:,} cannot be decoded")


def scan_vcf(path: str, plan: ListingPlan) -> Job[tuple[Samples, Listed, VcfFile]]:
    file, marks, lister = StampedFile.of(path), Marks(), Lister(path, plan)
    require_packages(path, "cyvcf2", "isal")
    with open_content(file, marks) as (stream, raw):
        header, formats = b"", set[str]()

        def done() -> float:
            return raw.tell() / file.size

        if stream.peek(len(_BCF)).startswith(_BCF):
            header = _bcf_header(path, stream)
            line_start = header.rfind(b"#CHROM")
            _require_few(path, header.count(b"\t", line_start), plan.room)
            samples = _samples(path, header[line_start:].rstrip(b"\0"), stream)
            formats.update(re.findall(r"##FORMAT=<ID=(\w+)", header.decode(errors="replace")))
            yield from _list_bcf(path, stream, header, len(samples), lister, done)
        else:
            samples = _samples(path, _text_header(path, stream, plan.room), stream)
            sites = _scan_text(path, stream, len(samples), formats)
            yield from _list_text(path, sites, lister, done)
    if not lister.size:
        raise _no_variants(path)
    if not formats & {"GT", *DOSAGE_FIELDS}:
        raise InputError(f"{path}: it has no GT, DS, HDS or GP. Give a VCF with genotypes.")
    listed, dosages = lister.build(), not formats.isdisjoint(DOSAGE_FIELDS)
    places = listed.census.place, listed.spans
    return samples, listed, VcfFile(file, len(samples), dosages, marks, *places, header)
