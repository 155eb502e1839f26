"""From the files or arrays that were given, in any format, to a cohort."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.execution.engine import Progress, no_progress
from zeroest_cli.execution.jobs import run_jobs
from zeroest_cli.formats.genotypes.bed import HEADER_BYTES, MAGIC, check_bed, check_magic
from zeroest_cli.formats.genotypes.bgen import scan_bgen
from zeroest_cli.formats.genotypes.bim import VariantsBuilder, read_bim
from zeroest_cli.formats.genotypes.encoded import EncodedFile, Job
from zeroest_cli.formats.genotypes.fam import Samples, by_sex, read_fam
from zeroest_cli.formats.genotypes.fileset import (
    Fileset,
    Format,
    from_prefix,
    in_step,
    read_fileset_lists,
)
from zeroest_cli.formats.genotypes.listing import Census, Listed, Lister, ListingPlan, Screen
from zeroest_cli.formats.genotypes.pgen import check_pgen
from zeroest_cli.formats.genotypes.psam import read_psam
from zeroest_cli.formats.genotypes.pvar import read_pvar
from zeroest_cli.formats.genotypes.stamp import StampedFile
from zeroest_cli.formats.genotypes.vcf import scan_vcf
from zeroest_cli.formats.room import AMPLE, VARIANTS, Room
from zeroest_cli.genotypes.readers import (
    ArrayReader,
    PackedReader,
    PandasPlinkReader,
    Reader,
    Undecoded,
)
from zeroest_cli.genotypes.source import ABSENT, Source
from zeroest_cli.option_values import each_of
from zeroest_cli.settings import GenotypeFiles
from zeroest_cli.study.cohort import Cohort

logger = logging.getLogger(__name__)


class _Opened(NamedTuple):
    samples: Samples
    listed: Listed
    reader: Reader | Undecoded


class _SourceFile(NamedTuple):
    reader: Reader | Undecoded
    rows: Array  # Those of the variants that are held.
    sample_indices: Array  # Where each of the cohort's samples is in this file, or ABSENT.


@dataclass(frozen=True)
class Opening:
    reader: str = "packed"
    use_dosages: bool = True
    is_panel: bool = False
    samples_may_differ: bool = False  # Between its files, as lists will leave only those of all.
    threads: int = 1
    progress: Progress = no_progress
    screen: Screen | None = None
    room: Room = AMPLE


def _source(files: Sequence[_SourceFile]) -> Source:
    readers, rows, indices = zip(*files, strict=True)
    file = np.repeat(np.arange(len(rows), dtype=np.int32), list(map(len, rows)))
    row = np.concatenate(rows)
    return Source(readers, file, row, np.zeros(len(row), bool), indices)


def _indices_in(other: Samples, first: Samples, may_differ: bool) -> Array:
    if other.iids == first.iids and other.fids == first.fids:
        return np.arange(len(first))
    indices = np.array([other.by_pair.get(pair, ABSENT) for pair in first.pairs])
    extra = np.setdiff1d(np.arange(len(other)), indices)
    odd = [*map(first.label, np.flatnonzero(indices == ABSENT)), *map(other.label, extra)]
    if odd and not may_differ:
        raise InputError(
            f"{other.path}: its samples are not those of {first.path}; {shown(min(odd))} and "
            f"{len(odd) - 1} more are in only one. Give every fileset the same samples, or for "
            "the study, list those that all have for --keep."
        )
    return indices


def _open_plink(
    fileset: Fileset, how: Opening, plan: ListingPlan, known: Samples | None
) -> _Opened:
    lister, is_bed = Lister(fileset.variants, plan), fileset.format == "bed"
    if is_bed:
        check_magic(fileset.genotypes)
    # PLINK 2 takes a .bed for a .pgen too.
    is_packed = StampedFile.of(fileset.genotypes).start(HEADER_BYTES) == MAGIC
    shared = known if known and known.path == fileset.samples else None
    samples = shared or (read_fam if is_bed else read_psam)(fileset.samples, how.room)
    size = (read_bim if is_bed else read_pvar)(fileset.variants, lister)
    if not is_packed:
        pgen = check_pgen(fileset, len(samples), size)
        return _Opened(samples, lister.build(), Undecoded(pgen, how.use_dosages))
    bed = check_bed(fileset.genotypes, len(samples), size)
    if how.reader == "packed" or not is_bed:
        return _Opened(samples, lister.build(), PackedReader(bed.file, bed.samples, HEADER_BYTES))
    return _Opened(samples, lister.build(), PandasPlinkReader.of(bed, fileset))


def _scan(
    fileset: Fileset, how: Opening, plan: ListingPlan
) -> Job[tuple[Samples, Listed, EncodedFile]]:
    if fileset.format == "vcf":
        return scan_vcf(fileset.genotypes, plan)
    return scan_bgen(fileset.genotypes, fileset.samples, how.is_panel, plan)


def _opened(filesets: Sequence[Fileset], how: Opening) -> Iterator[_Opened]:
    """A few at a time, as each holds its own list of the samples."""
    known, plan = None, ListingPlan(how.screen, how.room, len(filesets))
    for start in range(0, len(filesets), how.threads):
        some = filesets[start : start + how.threads]
        scanned = [fileset for fileset in some if not fileset.variants]
        jobs, sizes = [_scan(fileset, how, plan) for fileset in scanned], [1] * len(scanned)
        label = "Listing the variants" + f", file {start + 1} of {len(filesets)}" * (
            len(filesets) > 1
        )
        scans = iter(run_jobs(label, jobs, sizes, how.threads, how.progress) if jobs else ())
        for fileset in some:
            if fileset.variants:
                yield (opened := _open_plink(fileset, how, plan, known))
                known = opened.samples
            else:
                samples, listed, file = next(scans)
                yield _Opened(samples, listed, Undecoded(file, how.use_dosages))


def open_filesets(filesets: Sequence[Fileset], how: Opening) -> Cohort:
    """Filesets with the same samples, in any order, as one cohort."""
    for fileset in filesets[1:]:  # The last of a range may be absent, and listing can take long.
        StampedFile.of(fileset.genotypes)
    opened, builder = _opened(filesets, how), VariantsBuilder()
    name = filesets[0].genotypes + (f" and {len(filesets) - 1} more" if len(filesets) > 1 else "")
    samples, (variants, census, _), reader = next(opened)
    files, censuses = [_SourceFile(reader, census.place, np.arange(len(samples)))], [census]
    if len(filesets) > 1:
        builder.extend(variants)
        for file_samples, (variants, census, _), reader in opened:
            builder.extend(variants)
            how.room.require(name, builder.size, VARIANTS)
            censuses.append(census)
            indices = _indices_in(file_samples, samples, how.samples_may_differ)
            earlier = (file.sample_indices for file in files)
            indices = next((old for old in earlier if np.array_equal(old, indices)), indices)
            files.append(_SourceFile(reader, census.place, indices))
        variants, census = builder.build(), Census.joined(censuses)
    held = f", of which {len(variants):,} were held" * (not census.is_whole)
    logger.info(f"Read {name}: {len(samples):,} samples, {census.listed:,} variants{held}.")
    return Cohort(name, samples, variants, _source(files), census)


def _texts(values: Any) -> list[str]:
    return [str(value) for value in np.asarray(values).tolist()]


def open_arrays(name: str, arrays: Any) -> Cohort:
    """What pandas-plink returns: read_plink1_bin's DataArray, or read_plink's (bim, fam, bed).

    Both count allele a1 unless told otherwise. Were it a0, the check of the panel's allele
    frequencies would fail loudly.
    """
    try:
        bim, fam, dosages = (
            (*arrays[:2], arrays[2].T)
            if isinstance(arrays, tuple)
            else (arrays, arrays, arrays.transpose("sample", "variant").data)
        )
        builder, positions = VariantsBuilder(), np.asarray(bim["pos"], np.int64)
        chromosomes, ids, first, second = (_texts(bim[key]) for key in ("chrom", "snp", "a1", "a0"))
        builder.add(chromosomes, ids, positions, first, second)
        fids, iids = _texts(fam["fid"]), _texts(fam["iid"])
        traits, sexes = (
            _texts(fam[key]) if key in getattr(fam, "coords", fam) else [""] * len(iids)
            for key in ("trait", "gender")
        )
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a PLINK prefix, or what pandas-plink's read_plink1_bin or read_plink "
            f"returns ({error})."
        ) from error
    if dosages.shape != (len(iids), len(positions)):
        raise InputError(
            f"{name}: the genotypes have shape {dosages.shape}, but there are {len(iids)} samples "
            f"and {len(positions)} variants. Subset all three alike."
        )
    samples = Samples(name, fids, iids, range(1, len(iids) + 1), traits, *by_sex(sexes))
    census = Census.of_all(len(positions))
    source = _source([_SourceFile(ArrayReader(dosages), census.place, np.arange(len(samples)))])
    return Cohort(name, samples, builder.build(), source, census)


def open_cohort(files: GenotypeFiles, how: Opening) -> Cohort | None:
    """The one place where a format is chosen. None if no files were given."""
    side, sample = "ref-" * how.is_panel, files.sample or ""
    if not isinstance(files.bfile, str | None):
        return open_arrays(side.replace("-", "_") + "bfile", files.bfile)
    if files.mbfile:
        return open_filesets(read_fileset_lists(each_of(files.mbfile), sample), how)
    if files.bed and files.bim and files.fam:
        triples = in_step(files.bed, files.bim, files.fam)
        return open_filesets([Fileset("bed", *names) for names in triples], how)
    if files.pgen and files.pvar and files.psam:
        triples = in_step(files.pgen, files.pvar, files.psam)
        return open_filesets([Fileset("pgen", *names) for names in triples], how)
    named: dict[Format, str | None]
    named = {"bed": files.bfile, "pgen": files.pfile, "bgen": files.bgen, "vcf": files.vcf}
    filesets = [
        from_prefix(one, format, its_sample, side)
        for format, name in named.items()
        if name
        for one, its_sample in in_step(name, sample)
    ]
    return open_filesets(filesets, how) if filesets else None
