"""Chromosome names: which are the same, which are autosomes, and their order."""

import re
from collections.abc import Collection, Iterable

from zeroest_cli.errors import InputError, shown
from zeroest_cli.ledger import Ledger

HUMAN_AUTOSOMES = 22
UNPLACED = "0"
_NOT_AUTOSOMES = {"X", "Y", "XY", "MT", "M", "MITO", "PAR1", "PAR2", "W", "Z", "MTDNA"}
# Their alternative and unplaced contigs, organelles, and RefSeq's human and mouse accessions.
_OTHER_SPELLINGS = re.compile(
    r"(?i)([XYZW]|MT?)[_.-].+|Pt|Pltd|chloroplast|plastid|mitochondri\w+"
    r"|NC_(000023|000024|012920|000086|000087|005089)(\.\d+)?"
)
_X_ACCESSIONS = ("NC_000023.10", "NC_000023.11", "NC_000086.7", "NC_000086.8")
# PLINK numbers X, Y, XY and MT after the autosomes.
_NUMBERED_EXTRAS = 4
_LONGEST_RANGE = 100_000


def canonical(name: str) -> str:
    """One spelling for chr1, Chr01, 1.0 and 1, and for chrX and PLINK's 0X."""
    bare = re.sub(r"(?i)^chr(omosome)?_?(?=.)", "", name)
    if number := re.fullmatch(r"([0-9]{1,9})([.,]0+)?", bare):
        return str(int(number[1]))
    named = bare.upper().removeprefix("0")
    return named if named in _NOT_AUTOSOMES else bare


def is_seldom_studied(name: str) -> bool:
    """Whether a canonical name is of a sex chromosome, an organelle or an extra contig."""
    is_contig = re.fullmatch(r"(?i)Un(_.+)?|\d+_.+_(alt|fix|random)|(GL|KI)\d{6}\.\d", name)
    return name in _NOT_AUTOSOMES or bool(is_contig or _OTHER_SPELLINGS.fullmatch(name))


def natural_order(name: str) -> list[tuple[int, int, str]]:
    parts = re.findall(r"([0-9]{1,18})|([^0-9]+)", name)
    return [(0, int(digits), "") if digits else (1, 0, text) for digits, text in parts]


def parse_chromosomes(items: Iterable[str]) -> set[str]:
    """Names, and ranges such as 1-22."""
    names: set[str] = set()
    for item in items:
        ends = [canonical(end) for end in item.split("-")]
        if len(ends) == 2 and all(end.isdecimal() for end in ends):
            first, last = map(int, ends)
            if not 0 <= last - first <= _LONGEST_RANGE:
                raise InputError(f"--chr {shown(item)} is not a usable range. Write it as in 1-22.")
            names.update(map(str, range(first, last + 1)))
        else:
            names.add(canonical(item))
    return names


def names_of_x(autosomal: Collection[str], autosomes: int | None) -> tuple[set[str], set[str]]:
    """What X and its pseudoautosomal regions may be called, where these names are autosomes."""
    last = autosomes or HUMAN_AUTOSOMES
    x, par = {"X", str(last + 1), *_X_ACCESSIONS}, {"XY", "PAR1", "PAR2", str(last + 3)}
    return x.difference(autosomal), par.difference(autosomal)


def non_autosomes(
    names: Collection[str], autosomes: int | None, ledger: Ledger, x_asked: bool = False
) -> set[str]:
    """Those of a study's canonical names that are sex chromosomes or mitochondria."""
    named = _NOT_AUTOSOMES.intersection(names)
    named |= set(filter(_OTHER_SPELLINGS.fullmatch, names))
    if "IX" in names or "XI" in names:  # X is then a Roman ten.
        named = {name for name in named if re.split("[_.-]", name)[0] != "X"}
    last = autosomes or HUMAN_AUTOSOMES
    beyond = sorted(
        int(name) for name in names if re.fullmatch("[0-9]{1,9}", name) and int(name) > last
    )
    if autosomes is None and beyond:
        listed = f"{beyond[0]} to {beyond[-1]}" if len(beyond) > 1 else beyond[0]
        if beyond[-1] > last + _NUMBERED_EXTRAS or {"X", "Z"} & named:
            ledger.warn(
                "chromosome_numbers",
                f"Chromosomes {listed} cannot be PLINK's codes for human X, Y, XY and MT, so all "
                "numbered chromosomes were analysed as autosomes. If some are sex chromosomes, "
                "give the number of autosomes with --autosome-num.",
            )
            return named
        if not (x_asked and beyond[0] == last + 1):
            ledger.warn(
                "chromosome_numbers",
                f"Chromosome {listed} was not analysed as an autosome, as 23 to 26 are PLINK's "
                "codes for human X, Y, XY and MT. For another species give --autosome-num; "
                "--autosome-num 22 confirms human.",
            )
    return named | set(map(str, beyond))
