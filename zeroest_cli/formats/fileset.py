"""Finding the three files of a PLINK fileset."""

import os
import shlex
from collections.abc import Iterable
from dataclasses import dataclass

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import starts_comment
from zeroest_cli.formats.text import read_lines, split_words

_SUFFIXES = (".bed", ".bim", ".fam")
_BIALLELIC = ("--max-alleles", "2")
_OTHER_FORMATS = (".pgen", ".vcf", ".vcf.gz", ".vcf.bgz", ".bcf", ".bgen", ".ped")


@dataclass(frozen=True)
class Fileset:
    bed: str
    bim: str
    fam: str


def conversion(stem: str, suffix: str) -> str:
    """The PLINK command that makes a fileset of `stem` + `suffix`."""
    path, sample = stem + suffix, stem + ".sample"
    zipped = os.path.exists(stem + ".pvar.zst") and not os.path.exists(stem + ".pvar")
    source = {
        ".pgen": ["--pfile", stem, *["vzs"] * zipped],
        ".bcf": ["--bcf", path, "--vcf-half-call", "missing"],
        ".bgen": ["--bgen", path, "ref-first", *["--sample", sample] * os.path.exists(sample)],
    }.get(suffix, ["--vcf", path, "--vcf-half-call", "missing"])
    # A .bed holds two alleles a variant, and PLINK refuses scaffolds unless told.
    start = ["plink", "--file", stem] if suffix == ".ped" else ["plink2", *source, *_BIALLELIC]
    return shlex.join([*start, "--allow-extra-chr", "--make-bed", "--out", stem])


def from_prefix(prefix: str) -> Fileset:
    """The files of `prefix`, which may also be the name of one of them."""
    if prefix.endswith(_SUFFIXES) and not os.path.exists(prefix + ".bed"):
        prefix = prefix[:-4]
    if not os.path.exists(prefix + ".bed"):
        for suffix in _OTHER_FORMATS:
            stem = prefix.removesuffix(suffix)
            if os.path.exists(path := stem + suffix):
                raise InputError(
                    f"{path}: zeroest reads PLINK 1 .bed files. Convert this one: "
                    f"{conversion(stem, suffix)}"
                )
    return Fileset(*(prefix + suffix for suffix in _SUFFIXES))


def read_fileset_lists(paths: Iterable[str]) -> list[Fileset]:
    seen: set[str] = set()
    return [fileset for path in paths for fileset in _read_list(path, seen)]


def _read_list(path: str, seen: set[str]) -> list[Fileset]:
    """One prefix a line, or three file names as in PLINK's merge lists.

    A relative name is tried from the working folder, as in GCTA, and then from the list's own.
    """

    def located(name: str, suffix: str = "") -> str:
        beside = os.path.join(os.path.dirname(path), name)
        here, there = (os.path.exists(at) or os.path.exists(at + suffix) for at in (name, beside))
        return beside if there and not here else name

    filesets: list[Fileset] = []
    for number, line in read_lines(path):
        entry, names = line.strip().strip('"'), split_words(line)
        if starts_comment(entry):
            continue
        if len(names) == 3 and names[0].endswith(".bed"):
            fileset = Fileset(*map(located, names))
        else:
            fileset = from_prefix(located(entry, ".bed"))
        if not os.path.exists(fileset.bed):
            raise InputError(
                f"{path}: line {number} names {shown(fileset.bed, 200)}, which does not exist. "
                "Correct it."
            )
        if (real := os.path.realpath(fileset.bed)) in seen:
            raise InputError(f"{path}: line {number} repeats {shown(entry, 200)}. List it once.")
        seen.add(real)
        filesets.append(fileset)
    if not filesets:
        raise InputError(f"{path}: it lists no filesets. Give one PLINK prefix a line.")
    return filesets
