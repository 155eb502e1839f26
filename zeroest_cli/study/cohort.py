"""A study or a panel: its samples, its variants and where its calls are."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.bed import check_bed, check_magic
from zeroest_cli.formats.bim import Variants, VariantsBuilder, read_bim
from zeroest_cli.formats.fam import Samples, read_fam
from zeroest_cli.formats.fileset import Fileset, from_prefix, read_fileset_lists
from zeroest_cli.genotypes.readers import ArrayReader, PackedReader, PandasPlinkReader, Reader
from zeroest_cli.genotypes.source import Source
from zeroest_cli.settings import GenotypeFiles, each_of

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cohort:
    """`variants` and `source` narrow together. The source always spans all of `samples`."""

    name: str
    samples: Samples
    variants: Variants
    source: Source

    def take_variants(self, chosen: Array) -> Self:
        source = self.source.take_variants(chosen)
        return replace(self, variants=self.variants.take(chosen), source=source)


def _source(readers: list[Reader], sizes: list[int], indices: list[Array]) -> Source:
    file = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    row = np.concatenate([np.arange(size) for size in sizes])
    return Source(tuple(readers), file, row, np.zeros(len(row), bool), tuple(indices))


def _indices_in(other: Samples, first: Samples) -> Array:
    odd = first.by_pair.keys() ^ other.by_pair.keys()
    if odd:
        raise InputError(
            f"{other.path}: its samples are not those of {first.path}; {shown(' '.join(min(odd)))} "
            f"and {len(odd) - 1} more are in only one. Give every fileset the same samples "
            "(plink2 --keep)."
        )
    return np.array([other.by_pair[pair] for pair in first.by_pair])


def open_filesets(filesets: Sequence[Fileset], reader: str) -> Cohort:
    """Filesets with the same samples, in any order, as one cohort."""
    for fileset in filesets:
        check_magic(fileset.bed)
    samples = read_fam(filesets[0].fam)
    in_order = np.arange(len(samples))
    builder = VariantsBuilder()
    readers: list[Reader] = []
    packed = reader == "packed"
    sizes, indices = [], []
    for fileset in filesets:
        own = samples if fileset.fam == filesets[0].fam else read_fam(fileset.fam)
        same = own.iids == samples.iids and own.fids == samples.fids
        indices.append(in_order if same else _indices_in(own, samples))
        sizes.append(read_bim(fileset.bim, builder))
        bed = check_bed(fileset.bed, len(own), sizes[-1])
        readers.append(PackedReader(bed) if packed else PandasPlinkReader.of(bed, fileset))
    name = filesets[0].bed + (f" and {len(filesets) - 1} more" if len(filesets) > 1 else "")
    logger.info("Read %s: %s samples, %s variants.", name, f"{len(samples):,}", f"{sum(sizes):,}")
    return Cohort(name, samples, builder.build(), _source(readers, sizes, indices))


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
        has_trait = "trait" in getattr(fam, "coords", fam)
        traits = _texts(fam["trait"]) if has_trait else [""] * len(iids)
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
    samples = Samples(name, fids, iids, range(1, len(iids) + 1), traits)
    source = _source([ArrayReader(dosages)], [len(positions)], [np.arange(len(samples))])
    return Cohort(name, samples, builder.build(), source)


def open_cohort(name: str, files: GenotypeFiles, reader: str) -> Cohort | None:
    """The one place where a format is chosen. None if no files were given."""
    if not isinstance(files.bfile, str | None):
        return open_arrays(name, files.bfile)
    if files.mbfile:
        return open_filesets(read_fileset_lists(each_of(files.mbfile)), reader)
    if files.bed and files.bim and files.fam:
        return open_filesets([Fileset(files.bed, files.bim, files.fam)], reader)
    return open_filesets([from_prefix(files.bfile)], reader) if files.bfile else None
