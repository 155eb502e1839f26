"""Readying a source for the passes: what cannot stream is decoded once, into temporary files."""

import logging
import os
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Engine, Progress
from zeroest_cli.execution.jobs import run_jobs
from zeroest_cli.execution.limits import MEGABYTE
from zeroest_cli.execution.scratch import Scratch
from zeroest_cli.formats.genotypes.encoded import EncodedFile, Hemizygous, Job
from zeroest_cli.formats.genotypes.isolated import isolated, tracked
from zeroest_cli.formats.genotypes.packed import ByteDosages, PackedCalls, StoredGenotypes
from zeroest_cli.formats.genotypes.pgen import PgenFile
from zeroest_cli.formats.genotypes.stamp import StampedFile
from zeroest_cli.genotypes.decoding import Decoding, Written, cannot_write
from zeroest_cli.genotypes.readers import PgenReader, Reader, StoreReader, Undecoded
from zeroest_cli.genotypes.source import ABSENT, Source

logger = logging.getLogger(__name__)

# Fewer genotypes than this are not worth another process.
SMALLEST_PART = 1 << 22
DECODER_BYTES = 60 * MEGABYTE  # Python, NumPy and one of the libraries.
_KINDS: tuple[type[StoredGenotypes], ...] = (PackedCalls, ByteDosages)


def decoder_bytes(source: Source) -> int:
    """What one decoder's process takes, with the thread that feeds it. Zero if none is needed."""
    variants = np.bincount(source.file, minlength=len(source.readers)).tolist()
    # htslib holds each sample's name, and each of its values as text and as a number.
    sizes = (
        DECODER_BYTES + 400 * reader.samples + 100 * count
        for reader, count in zip(source.readers, variants, strict=True)
        if isinstance(reader, Undecoded)
    )
    return max(sizes, default=0)


def index_bytes(source: Source) -> int:
    """What each thread holds of a .pgen that it streams."""
    files = (reader.file for reader in source.readers if isinstance(reader, Undecoded))
    # Pgenlib holds each record's type and offset, whether or not it is read.
    sizes = (
        (32 if file.has_multiallelic else 12) * file.variants + 300 * file.samples
        for file in files
        if isinstance(file, PgenFile)
    )
    return max((8 * MEGABYTE + size for size in sizes), default=0)


class Sexes(NamedTuple):
    """Masks of the samples that are recorded as such."""

    males: Array
    females: Array


class Decoded(NamedTuple):
    source: Source
    quality: Array  # NaN where it was not asked for.
    notes: Counter[str]


@dataclass(frozen=True)
class _Part:
    """Some of a file's variants, by their indices in the source, in the file's order."""

    number: int
    file: EncodedFile
    variants: Array
    streams: bool


class Store:
    def __init__(self, scratch: Scratch, progress: Progress) -> None:
        self._scratch, self.progress, self._serial = scratch, progress, count()

    def _folder(self, source: Source, parts: list[_Part], samples: int, engine: Engine) -> str:
        sizes = Counter[type[StoredGenotypes]]()
        for part in (part for part in parts if not part.streams):
            sizes[source.readers[part.number].kind] += len(part.variants)
        if not sizes:
            return ""
        size = sum(variants * kind.row_bytes(samples) for kind, variants in sizes.items())
        remedy = ". --hard-calls takes a quarter" * (ByteDosages in sizes)
        folder = self._scratch.folder_with_room(size, "the decoded genotypes", remedy)
        engine.require_shared(folder)
        logger.info(f"Decoding into {folder}, which will take up to {-(-size // MEGABYTE):,} MB.")
        return folder

    def _decoding(
        self, source: Source, part: _Part, kept: Array, rated: Array, sexes: Sexes, folder: str
    ) -> Job[tuple[Written, list[Reader]]]:
        file, rows, rated = part.file, source.row[part.variants], rated[part.variants]
        stem = os.path.join(folder, str(next(self._serial)))
        paths = f"{stem}.calls", f"{stem}.dosages"
        hard_calls = source.readers[part.number].kind is PackedCalls
        on_x = rated & False if source.on_x is None else source.on_x[part.variants]
        samples = source.indices[part.number][kept]
        hemizygous = Hemizygous(on_x, samples[~sexes.females[kept]])
        decoder = file.decoder(rows, not hard_calls or bool(rated.any()), hemizygous)
        call = Decoding(decoder, rows, samples, paths, hard_calls, rated, on_x, sexes.males[kept])
        widths = [kind.row_bytes(len(kept)) for kind in _KINDS]

        def share_done() -> float:
            return float(
                np.divide([os.path.getsize(path) for path in paths], widths).sum() / len(rows)
            )

        try:
            for path in paths:
                open(path, "xb").close()
            work = isolated(file.file.path, call, file.feed(rows, notes := Counter[str]()))
            written = yield from tracked(work, share_done)
            written.notes.update(notes)
        except OSError as error:
            raise cannot_write(stem, error) from error
        files = zip(map(StampedFile.of, paths), _KINDS, strict=True)
        return written, [StoreReader(stamped, len(kept), 0, kind) for stamped, kind in files]

    def decode(
        self,
        source: Source,
        engine: Engine,
        label: str,
        kept: Array | None = None,
        rated: Array | None = None,
        sexes: Sexes | None = None,
    ) -> Decoded:
        """Afterwards only the samples at `kept` can be read. `rated` is a mask."""
        kept = np.arange(source.samples) if kept is None else kept
        rated = np.zeros(source.variants, bool) if rated is None else rated
        sexes = sexes or Sexes(*np.zeros((2, source.samples), bool))
        quality, notes = np.full(source.variants, np.nan, np.float32), Counter[str]()
        if not (size := decoder_bytes(source)):
            return Decoded(source, quality, notes)
        threads = min(engine.resources.threads, 1 + engine.resources.spare // size)
        parts = _plan(source, rated, threads)
        folder = self._folder(source, parts, len(kept), engine)
        jobs = [
            _checking(part, source.row[part.variants])
            if part.streams
            else self._decoding(source, part, kept, rated, sexes, folder)
            for part in parts
        ]
        sizes = [len(part.variants) for part in parts]
        results = run_jobs(label, jobs, sizes, threads, self.progress)

        stored = np.full(source.samples, ABSENT)
        stored[kept] = np.arange(len(kept))
        if np.array_equal(stored, source.indices[0]):
            stored = source.indices[0]  # Files that share one array are read without repacking.
        readers, indices = list(source.readers), list(source.indices)
        file, row = source.file.copy(), source.row.copy()
        for part, (written, part_readers) in zip(parts, results, strict=True):
            if part.streams:
                readers[part.number] = part_readers[0]
                continue
            quality[part.variants] = written.quality
            notes += written.notes
            by_kind = np.split(part.variants, [written.calls])
            for reader, variants in zip(part_readers, by_kind, strict=True):
                file[variants], row[variants] = len(readers), np.arange(len(variants))
                readers.append(reader)
                indices.append(stored)
        decoded = Source(tuple(readers), file, row, source.swap, tuple(indices))
        decoded = replace(decoded, on_x=source.on_x, males=source.males)
        return Decoded(decoded.without_idle_readers(), quality, notes)


def _plan(source: Source, rated: Array, threads: int) -> list[_Part]:
    longest = max(-(-source.variants // threads), SMALLEST_PART // source.samples, 1)
    parts = []
    for number, reader in enumerate(source.readers):
        variants = np.flatnonzero(source.file == number)
        if isinstance(reader, Undecoded) and len(variants):
            file, variants = reader.file, variants[np.argsort(source.row[variants])]
            needs_dosages = file.may_hold_dosages and rated[variants].any()
            streams = (
                isinstance(file, PgenFile) and reader.kind is PackedCalls and not needs_dosages
            )
            pieces = np.array_split(variants, -(-len(variants) // longest))
            parts += [_Part(number, file, piece, streams) for piece in pieces]
    return parts


def _checking(part: _Part, rows: Array) -> Job[tuple[None, list[Reader]]]:
    """Pgenlib trusts its file, so another process reads it all before this one does."""
    assert isinstance(part.file, PgenFile)
    reader = PgenReader(part.file)
    yield from tracked(isolated(part.file.file.path, partial(reader.try_all, rows)), lambda: 0)
    return None, [reader]
