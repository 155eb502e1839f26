"""Finding the files of a set of genotypes, from a prefix, a name or a list."""

import os
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import starts_comment
from zeroest_cli.formats.genotypes.stamp import require_local
from zeroest_cli.formats.ranges import files_in_range, spelled_out
from zeroest_cli.formats.text import read_lines, split_words

Format: TypeAlias = Literal["bed", "pgen", "bgen", "vcf"]

_FORMATS: dict[str, Format] = {".bed": "bed", ".pgen": "pgen", ".bgen": "bgen"}
_FORMATS |= dict.fromkeys((".vcf", ".vcf.gz", ".vcf.bgz", ".bcf"), "vcf")
_COMPANIONS = {"bed": (".bim", ".fam"), "pgen": (".pvar", ".psam", ".pvar.zst")}
_FLAGS = {"bed": "bfile", "pgen": "pfile", "bgen": "bgen", "vcf": "vcf"}


@dataclass(frozen=True)
class Fileset:
    """A BGEN and a VCF list their own variants, and only a BGEN may have a file of samples."""

    format: Format
    genotypes: str
    variants: str = ""
    samples: str = ""


def _stem(name: str, format: Format) -> str:
    """A PLINK prefix may be given as the name of one of its files."""
    if not os.path.exists(f"{name}.{format}"):
        for suffix in (f".{format}", *_COMPANIONS[format]):
            if name.endswith(suffix):
                return name.removesuffix(suffix)
    return name


def _named(name: str, format: Format, sample: str = "") -> Fileset:
    if format == "vcf":
        return Fileset(format, name)
    if format == "bgen":
        beside = name.removesuffix(".bgen") + ".sample"
        return Fileset(format, name, "", sample or beside * os.path.exists(beside))
    stem = _stem(name, format)
    variants, samples = (stem + suffix for suffix in _COMPANIONS[format][:2])
    if format == "pgen" and not os.path.exists(variants) and os.path.exists(variants + ".zst"):
        variants += ".zst"
    return Fileset(format, f"{stem}.{format}", variants, samples)


def _existing(name: str, sample: str = "") -> Fileset | None:
    """What a name or a prefix stands for, in whichever format."""
    candidates = [
        _named(name, format, sample) for end, format in _FORMATS.items() if name.endswith(end)
    ]
    candidates += [_named(name, "bed"), _named(name, "pgen")]
    candidates += [_named(name + end, format, sample) for end, format in _FORMATS.items()]
    return next((fileset for fileset in candidates if os.path.exists(fileset.genotypes)), None)


def from_prefix(name: str, format: Format = "bed", sample: str = "", side: str = "") -> Fileset:
    """`side` is what the flags start with. Another format's files get the name of their flag."""
    require_local(name)
    fileset = _named(name, format, sample)
    ends = [end for end in _FORMATS if _FORMATS[end] == format and format not in _COMPANIONS]
    named_as = next((_FORMATS[end] for end in _FORMATS if name.endswith(end)), format)
    for candidate in [fileset, *(_named(name + end, format, sample) for end in ends)]:
        if os.path.isfile(candidate.genotypes) and (
            named_as == format or candidate.genotypes != name
        ):
            return candidate
    if (other := _existing(name, sample)) and other.format != format:
        raise InputError(
            f"{other.genotypes}: --{side}{_FLAGS[format]} does not read this format. Give it with "
            f"--{side}{_FLAGS[other.format]}."
        )
    if format == "bed" and os.path.exists((stem := name.removesuffix(".ped")) + ".ped"):
        command = ["plink", "--file", stem, "--allow-extra-chr", "--make-bed", "--out", stem]
        raise InputError(f"{stem}.ped: a .ped is not read. Convert it: {shlex.join(command)}")
    return fileset


def in_step(*names: str) -> list[tuple[str, ...]]:
    """Each fileset's names, where they hold ranges. One with no range, as a .fam, serves all."""
    ranges = list(map(files_in_range, names))
    count = len(ranges[0])
    for name, files in zip(names, ranges, strict=True):
        if len(files) not in (1, count):
            raise InputError(
                f"{name}: it stands for {len(files):,} files, but {names[0]} for {count:,}. Give "
                "both the same range."
            )
    return list(zip(*(files * (count // len(files)) for files in ranges), strict=True))


def read_fileset_lists(paths: Iterable[str], sample: str = "") -> list[Fileset]:
    """`sample` serves each BGEN whose line names no .sample file."""
    seen: set[str] = set()
    return [fileset for path in paths for fileset in _read_list(path, sample, seen)]


def _read_list(path: str, sample: str, seen: set[str]) -> list[Fileset]:
    """A line has a prefix or a name, three names as in PLINK's merge lists, or a BGEN's two.

    A relative name is tried from the working folder, as in GCTA, and then from the list's own.
    """

    def places(name: str) -> tuple[str, str]:
        return name, os.path.join(os.path.dirname(path), name)

    def located(name: str) -> str:
        return next(filter(os.path.exists, places(name)), name)

    def spelled(line: str) -> list[str]:
        entry = line.strip().strip('"')
        is_plain = starts_comment(entry) or any(map(_existing, places(entry)))
        return [line] if is_plain else spelled_out(line)

    filesets: list[Fileset] = []
    lines = ((number, one) for number, line in read_lines(path) for one in spelled(line))
    for number, line in lines:
        entry, names = line.strip().strip('"'), split_words(line)
        if starts_comment(entry):
            continue
        require_local(names[0])
        if len(names) == 3 and names[0].endswith((".bed", ".pgen")):
            fileset = Fileset("bed" if names[0].endswith(".bed") else "pgen", *map(located, names))
        elif len(names) == 2 and names[0].endswith(".bgen"):
            fileset = Fileset("bgen", located(names[0]), "", located(names[1]))
        else:
            candidates = [candidate for at in places(entry) if (candidate := _existing(at, sample))]
            # A .bed beside the list goes before another format in the working folder.
            candidates.sort(key=lambda candidate: candidate.format != "bed")
            fileset = candidates[0] if candidates else from_prefix(entry)
        if not os.path.exists(fileset.genotypes):
            raise InputError(
                f"{path}: line {number} names {shown(entry, 200)}, which is not a file of "
                "genotypes or the prefix of one. Correct it."
            )
        if (real := os.path.realpath(fileset.genotypes)) in seen:
            raise InputError(f"{path}: line {number} repeats {shown(entry, 200)}. List it once.")
        seen.add(real)
        filesets.append(fileset)
    if not filesets:
        raise InputError(f"{path}: it lists no filesets. Give one prefix or file name a line.")
    return filesets
