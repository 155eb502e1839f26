"""The PLINK 1 .fam: family ID, individual ID, father, mother, sex, then phenotypes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.text import read_lines, split_words


@dataclass
class Samples:
    """IDs as text, in the file's order. `traits` holds each line from its sixth column on."""

    path: str
    fids: Sequence[str]
    iids: Sequence[str]
    lines: Sequence[int]
    traits: Sequence[str]
    males: Sequence[int] = ()  # Their indices.
    by_pair: dict[tuple[str, str], int] = field(init=False)

    def __post_init__(self) -> None:
        pairs = list(zip(self.fids, self.iids, strict=True))
        self.by_pair = unique_indices(self.path, pairs, self.lines)

    def __len__(self) -> int:
        return len(self.iids)

    @cached_property
    def by_iid(self) -> dict[str, int | None]:
        """None for an IID that several families use."""
        indices: dict[str, int | None] = {}
        for index, iid in enumerate(self.iids):
            indices[iid] = None if iid in indices else index
        return indices

    def label(self, index: int) -> str:
        return f"{self.fids[index]} {self.iids[index]}"


def unique_indices(
    path: str, pairs: Sequence[tuple[str, str]], lines: Sequence[int]
) -> dict[tuple[str, str], int]:
    """Each sample's index. A sample that appears twice is an error."""
    indices: dict[tuple[str, str], int] = {}
    for index, pair in enumerate(pairs):
        if indices.setdefault(pair, index) != index:
            raise InputError(
                f"{path}: sample {shown(' '.join(pair).strip())} appears twice, on lines "
                f"{lines[indices[pair]]} and {lines[index]}. Remove or rename one."
            )
    return indices


def read_fam(path: str) -> Samples:
    fids, iids, traits = list[str](), list[str](), list[str]()
    lines: list[int] = []
    males: list[int] = []
    for number, line in read_lines(path):
        fields = split_words(line.replace('"', ""), 5)
        if len(fields) < 5:
            raise InputError(
                f"{path}: line {number} has {len(fields)} columns, but a .fam has six, separated "
                "by tabs or spaces. Write the fileset again with plink2 --make-bed."
            )
        if not lines and [name.lstrip("#").upper() for name in fields[:2]] == ["FID", "IID"]:
            raise InputError(f"{path}: line {number} is a header, and a .fam has none. Remove it.")
        if fields[4] in ("1", "M", "m"):
            males.append(len(fids))
        fids.append(fields[0])
        iids.append(fields[1])
        lines.append(number)
        traits.append(fields[5] if len(fields) > 5 else "")
    if not lines:
        raise InputError(f"{path}: it lists no samples. Write the fileset again.")
    return Samples(path, fids, iids, lines, traits, males)
