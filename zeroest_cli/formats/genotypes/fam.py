"""The PLINK 1 .fam: family ID, individual ID, father, mother, sex, then phenotypes."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.room import AMPLE, SAMPLES, Room
from zeroest_cli.formats.text import read_lines, split_words

MAX_SAMPLES, _MOST_SPLITS = 8_000_000, 6
_MALE, _FEMALE = ("1", "m", "male"), ("2", "f", "female")


@dataclass
class Samples:
    """IDs as text, in the file's order. `males` and `females` are indices.

    `traits` holds a .fam's lines from the sixth column on. It is None if `path` is itself a table
    with a header, and empty if the format has no traits. `joined` says that each sample has one
    name, which may be FID_IID. It is then also found by the two parts.
    """

    path: str
    fids: Sequence[str]
    iids: Sequence[str]
    lines: Sequence[int]
    traits: Sequence[str] | None
    males: Sequence[int] = ()
    females: Sequence[int] = ()
    joined: bool = False
    by_pair: dict[tuple[str, str], int] = field(init=False)

    def __post_init__(self) -> None:
        self.by_pair = unique_indices(self.path, self.pairs, self.lines)
        for index, pair in self._splits():
            self.by_pair.setdefault(pair, index)

    def __len__(self) -> int:
        return len(self.iids)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(zip(self.fids, self.iids, strict=True))

    @property
    def is_male(self) -> Array:
        return np.isin(np.arange(len(self)), self.males)

    @property
    def is_female(self) -> Array:
        return np.isin(np.arange(len(self)), self.females)

    def _splits(self) -> Iterator[tuple[int, tuple[str, str]]]:
        for index, name in enumerate(self.iids if self.joined else ()):
            for underscore in islice(re.finditer("_", name), _MOST_SPLITS):
                yield index, (name[: underscore.start()], name[underscore.end() :])

    @cached_property
    def by_iid(self) -> dict[str, int | None]:
        """None for an IID that several families use."""
        indices: dict[str, int | None] = {}
        for index, iid in enumerate(self.iids):
            indices[iid] = None if iid in indices else index
        parts: dict[str, int | None] = {}
        # If some names have no FID before them, an underscore is just part of a name.
        if self.joined and all("_" in name for name in self.iids):
            for index, (_, iid) in self._splits():
                parts[iid] = None if iid in parts else index
        return parts | indices

    def family(self, index: int, iid: str) -> str:
        """The FID of the sample that `by_iid` finds for `iid`."""
        name = self.iids[index]
        return self.fids[index] if name == iid else name[: -len(iid) - 1]

    def label(self, index: int) -> str:
        return f"{self.fids[index]} {self.iids[index]}"


def by_sex(codes: Sequence[str]) -> tuple[list[int], list[int]]:
    """The indices of the males and of the females."""
    males, females = (
        [index for index, code in enumerate(codes) if code.lower() in spellings]
        for spellings in (_MALE, _FEMALE)
    )
    return males, females


def named_samples(path: str, names: Sequence[str]) -> Samples:
    """As a VCF or a BGEN lists them."""
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise InputError(f"{path}: sample {shown(name)} appears twice. Remove or rename one.")
    return Samples(path, ["0"] * len(names), names, range(1, len(names) + 1), (), joined=True)


def unique_indices(
    path: str, pairs: Sequence[tuple[str, str]], lines: Sequence[int], advice: str = ""
) -> dict[tuple[str, str], int]:
    """Each sample's index. A sample that appears twice is an error, with any further `advice`."""
    remedy = f"{advice} Otherwise remove one." if advice else "Remove or rename one."
    indices: dict[tuple[str, str], int] = {}
    for index, pair in enumerate(pairs):
        if indices.setdefault(pair, index) != index:
            raise InputError(
                f"{path}: sample {shown(' '.join(pair).strip())} appears twice, on lines "
                f"{lines[indices[pair]]} and {lines[index]}. {remedy}"
            )
    return indices


def read_fam(path: str, room: Room = AMPLE) -> Samples:
    fids, iids, traits = list[str](), list[str](), list[str]()
    lines: list[int] = []
    sexes: list[str] = []
    for number, line in room.counted(path, read_lines(path), SAMPLES):
        fields = split_words(line.replace('"', ""), 5)
        if len(fields) < 5:
            raise InputError(
                f"{path}: line {number} has {len(fields)} columns, but a .fam has six, separated "
                "by tabs or spaces. Write the fileset again with plink2 --make-bed."
            )
        if not lines and [name.lstrip("#").upper() for name in fields[:2]] == ["FID", "IID"]:
            raise InputError(f"{path}: line {number} is a header, and a .fam has none. Remove it.")
        sexes.append(fields[4])
        fids.append(fields[0])
        iids.append(fields[1])
        lines.append(number)
        traits.append(fields[5] if len(fields) > 5 else "")
    if not lines:
        raise InputError(f"{path}: it lists no samples. Write the fileset again.")
    return Samples(path, fids, iids, lines, traits, *by_sex(sexes))
