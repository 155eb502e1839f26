"""Finding the three files of a PLINK fileset."""

import os
from dataclasses import dataclass

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.text import read_lines

_SUFFIXES = (".bed", ".bim", ".fam")
_CONVERSIONS = {
    ".pgen": "plink2 --pfile {stem}",
    ".vcf": "plink2 --vcf {path}",
    ".vcf.gz": "plink2 --vcf {path}",
    ".bcf": "plink2 --bcf {path}",
    ".bgen": "plink2 --bgen {path} ref-first --sample FILE",
    ".ped": "plink --file {stem}",
}


@dataclass(frozen=True)
class Fileset:
    bed: str
    bim: str
    fam: str


def from_prefix(prefix: str) -> Fileset:
    """The files of `prefix`, which may also be the name of one of them."""
    if prefix.endswith(_SUFFIXES) and not os.path.exists(prefix + ".bed"):
        prefix = prefix[:-4]
    if not os.path.exists(prefix + ".bed"):
        for suffix, command in _CONVERSIONS.items():
            stem = prefix.removesuffix(suffix)
            if os.path.exists(path := stem + suffix):
                raise InputError(
                    f"{path}: zeroest reads PLINK 1 .bed files. Convert this one: "
                    f"{command.format(stem=stem, path=path)} --make-bed --out {stem}"
                )
    return Fileset(*(prefix + suffix for suffix in _SUFFIXES))


def read_fileset_list(path: str) -> list[Fileset]:
    """One prefix a line, or three file names as in PLINK's merge lists.

    A relative name is tried from the working folder, as in GCTA, and then from the list's own.
    """

    def located(name: str, suffix: str = "") -> str:
        beside = os.path.join(os.path.dirname(path), name)
        here, there = (os.path.exists(at) or os.path.exists(at + suffix) for at in (name, beside))
        return beside if there and not here else name

    filesets: list[Fileset] = []
    seen: set[str] = set()
    for number, line in read_lines(path):
        entry, names = line.strip().strip('"'), line.split()
        if entry.startswith("#"):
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
