"""BGEN 1.1 to 1.3. The bgen package decodes the probabilities, and the second allele is counted.

The variants' blocks are found and inflated here, because the package skips zlib's checksum, and
can reach a variant only by holding all the others.
"""

import io
import os
import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.genotypes.bgen_no_calls import without_flat_probabilities
from zeroest_cli.formats.genotypes.encoded import (
    FLAT,
    POLYPLOID,
    Decoder,
    EncodedFile,
    Hemizygous,
    Job,
    Record,
    UnusableRecordError,
    damaged,
    require_packages,
)
from zeroest_cli.formats.genotypes.fam import MAX_SAMPLES, Samples, named_samples
from zeroest_cli.formats.genotypes.listing import Listed, Lister, ListingPlan
from zeroest_cli.formats.genotypes.psam import read_oxford_sample
from zeroest_cli.formats.genotypes.stamp import StampedFile
from zeroest_cli.formats.room import SAMPLES, Room

_PLAIN, _ZLIB, _ZSTD = range(3)
_HEADER = struct.Struct("<IIII4s")
_SHORT, _LONG = struct.Struct("<H"), struct.Struct("<I")
_BATCH, _MOST_TEXT_BYTES = 4096, 16 << 20
# These stand in for a variant's own ID, rsID and chromosome, and for its alleles.
_NAMES, _ALLELES = b"\1\0v" * 3, b"\1\0\0\0A\1\0\0\0C"
# Where a block states its least and greatest ploidy. They go to the decoder as the position.
_PLOIDIES, _DIPLOID = slice(6, 8), b"\2\2"
# A diploid takes at most nine. This lets a polyploid get as far as its own message.
_MOST_BYTES_PER_SAMPLE = 36


class _Site(NamedTuple):
    chromosome: str
    id: str
    position: int
    later_alleles: str  # Between commas.
    first_allele: str


class _ParsedSite(NamedTuple):
    """A site, with where its probabilities start in the data that were parsed, and their size."""

    site: _Site
    start: int
    size: int


class _Header(NamedTuple):
    first: int  # Where the variants start.
    variants: int
    samples: int
    compression: int
    layout: int
    names: list[str]


def _texts(data: bytes, at: int, count: int, length: struct.Struct) -> tuple[list[str], int]:
    """Each comes after its length. Also where they end, which may be past the data."""
    texts = []
    for _ in range(count):
        start = at + length.size
        at = start + length.unpack_from(data, at)[0]
        texts.append(data[start:at].decode(errors="replace"))
    return texts, at


def _read_header(path: str, file: StampedFile, room: Room) -> _Header:
    offset, length, variants, samples, magic = _HEADER.unpack(
        file.start(_HEADER.size).ljust(_HEADER.size, b"?")
    )
    if magic not in (b"bgen", bytes(4)) or not _HEADER.size <= length <= offset:
        raise InputError(f"{path}: this is not a BGEN file. Check the flags, or copy it again.")
    if offset > min(file.size, _MOST_TEXT_BYTES + 1000 * samples) or samples > MAX_SAMPLES:
        raise damaged(path, "its header states sizes that cannot be right")
    room.require(path, samples, SAMPLES)
    data, names = file.start(offset + 4), list[str]()
    (flags,) = _LONG.unpack_from(data, length)
    compression, layout = flags & 3, flags >> 2 & 15
    if compression > _ZSTD or layout not in (1, 2):
        raise InputError(
            f"{path}: only versions 1.1 to 1.3 of BGEN are read. Write it again with qctool or "
            "plink2."
        )
    if not samples or not variants:
        raise InputError(f"{path}: it holds no {'variants' if samples else 'samples'}. Check it.")
    if flags >> 31:
        if _LONG.unpack_from(data, length + 8) != (samples,):
            raise damaged(path, "its header gives two numbers of samples")
        names = _texts(data, length + 12, samples, _SHORT)[0]
    return _Header(offset + 4, variants, samples, compression, layout, names)


def _records(_: Counter[str]) -> Iterator[Record]:
    from bgen import BgenReader

    for variant in BgenReader("/dev/stdin"):
        least, most = variant.pos.to_bytes(2, "little")
        if most > 2:
            raise UnusableRecordError(POLYPLOID)
        dosages = variant.alt_dosage
        if least < 2:
            dosages *= np.array([np.nan, 2, 1], np.float32)[variant.ploidy]
        yield Record(dosages)


@dataclass(frozen=True, eq=False)
class BgenFile(EncodedFile):
    compression: int
    layout: int
    held: Array  # The rows of the variants that can be decoded.
    blocks: Array  # (held, 2): where each one's probabilities start and end.

    def decoder(self, rows: Array, use_dosages: bool, hemizygous: Hemizygous) -> Decoder:
        return _records

    def _inflated(self, block: bytes) -> bytes:
        """Raises ValueError if it is damaged."""
        import zstandard
        from isal import isal_zlib

        if self.compression == _PLAIN:
            return block
        size = 6 * self.samples
        if self.layout == 2:
            size, block = int.from_bytes(block[:4], "little"), block[4:]
        if not 0 < size <= _MOST_BYTES_PER_SAMPLE * self.samples + 16:
            raise ValueError
        try:
            if self.compression == _ZLIB:
                inflater = isal_zlib.decompressobj()
                data = inflater.decompress(block, size + 1)
                size *= inflater.eof
            else:
                data = zstandard.ZstdDecompressor().stream_reader(block).read(size + 1)
        except (isal_zlib.error, zstandard.ZstdError) as error:  # type: ignore[misc]
            raise ValueError from error
        if len(data) != size or not size:
            raise ValueError
        return data

    def feed(self, rows: Array, notes: Counter[str]) -> Iterator[bytes]:
        flags = _LONG.pack(self.layout << 2)
        yield _HEADER.pack(_HEADER.size, _HEADER.size, len(rows), self.samples, b"bgen") + flags
        with self.file.open_unchanged() as stream:
            for row, index in zip(rows.tolist(), self.held.searchsorted(rows), strict=True):
                start, end = self.blocks[index].tolist()
                stream.seek(start)
                try:
                    data = self._inflated(stream.read(end - start))
                except ValueError as error:
                    cause = f"variant {row + 1:,} cannot be unpacked"
                    raise damaged(self.file.path, cause) from error
                data, flat = without_flat_probabilities(data, self.samples, self.layout)
                notes[FLAT] += flat
                if self.layout == 1:
                    yield _LONG.pack(self.samples) + _NAMES + _DIPLOID + b"\0\0" + _ALLELES
                else:
                    position, size = data[_PLOIDIES].ljust(4, b"\0"), _LONG.pack(len(data))
                    yield _NAMES + position + _SHORT.pack(2) + _ALLELES + size
                yield data


def _parse_site(data: bytes, header: _Header) -> _ParsedSite:
    """Raises struct.error for too few data."""
    (variant_id, rsid, chromosome), at = _texts(data, 4 * (header.layout == 1), 3, _SHORT)
    (position,), count, at = _LONG.unpack_from(data, at), 2, at + 4
    if header.layout == 2:
        (count,), at = _SHORT.unpack_from(data, at), at + 2
    alleles, at = _texts(data, at, count, _LONG)
    (size,) = _LONG.unpack_from(data, at)
    # With fewer than two alleles it cannot be decoded either, so it is marked as having more.
    first, *others = alleles if count > 1 else [".", ".", "."]
    name = rsid if rsid not in ("", ".") else variant_id or "."
    chromosome = "0" if chromosome in ("", "NA") else chromosome
    site = _Site(chromosome, name, position, ",".join(others), first)
    if header.layout == 1 and header.compression == _PLAIN:
        return _ParsedSite(site, at, 6 * header.samples)
    return _ParsedSite(site, at + 4, size)


def _sites(path: str, stream: io.BufferedReader, header: _Header) -> Iterator[_ParsedSite]:
    """Their starts count from that of the file."""
    end = header.first
    for row in range(header.variants):
        for length in 256, 1 << 14, _MOST_TEXT_BYTES:  # An allele may be long.
            try:
                site, start, size = _parse_site(os.pread(stream.fileno(), length, end), header)
                break
            except struct.error:
                if length == _MOST_TEXT_BYTES:
                    raise damaged(path, f"it breaks off after {row:,} variants") from None
        yield _ParsedSite(site, end + start, size)
        end += start + size
    if end != os.fstat(stream.fileno()).st_size:
        raise damaged(path, f"it does not end with the {header.variants:,} variants of its header")


def _samples(path: str, sample_path: str, header: _Header, anonymous: bool) -> Samples:
    if not sample_path:
        if not header.names and not anonymous:
            raise InputError(f"{path}: it holds no sample IDs. Give its .sample with --sample.")
        return named_samples(path, header.names or [f"{path}:{k}" for k in range(header.samples)])
    samples = read_oxford_sample(sample_path)
    if len(samples) != header.samples:
        raise InputError(
            f"{path}: it has {header.samples:,} samples, but {sample_path} lists {len(samples):,}. "
            "Give the .sample file that came with it."
        )
    joined = map("_".join, zip(samples.fids, samples.iids, strict=True))
    for listed in list(joined), samples.iids:
        # Other names may be a biobank's own. The same ones in another order are a mistake.
        if listed != header.names and sorted(listed) == sorted(header.names):
            misplaced = next(a for a, b in zip(header.names, listed, strict=True) if a != b)
            raise InputError(
                f"{sample_path}: it has the samples of {path} in another order, from "
                f"{shown(misplaced)} on. Give the .sample file as it came, unsorted."
            )
    return samples


def scan_bgen(
    path: str, sample_path: str, anonymous: bool, plan: ListingPlan
) -> Job[tuple[Samples, Listed, BgenFile]]:
    """`anonymous` allows samples without IDs, as a panel's may be."""
    file, lister = StampedFile.of(path), Lister(path, plan)
    try:
        header = _read_header(path, file, plan.room)
    except struct.error:
        raise damaged(path, "it breaks off in its header") from None
    require_packages(path, "bgen", "isal", "zstandard")
    with file.open_unchanged() as stream:
        parsed = _sites(path, stream, header)
        while batch := list(islice(parsed, _BATCH)):
            sites, starts, sizes = zip(*batch, strict=True)
            chromosomes, ids, positions, counted, other = zip(*sites, strict=True)
            spans = np.array([starts, np.add(starts, sizes)], np.int64).T
            lister.add(chromosomes, ids, np.array(positions, np.int64), counted, other, None, spans)
            yield lister.size / header.variants
    listed = lister.build()
    layout = header.compression, header.layout
    bgen_file = BgenFile(file, header.samples, True, *layout, listed.census.place, listed.spans)
    return _samples(path, sample_path, header, anonymous), listed, bgen_file
