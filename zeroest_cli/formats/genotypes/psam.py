"""The samples of a PLINK 2 .psam and of an Oxford .sample.

`formats/tables/table.py` reads their traits.
"""

from collections.abc import Iterable, Sequence

from zeroest_cli.errors import InputError
from zeroest_cli.formats.genotypes.fam import Samples, by_sex, read_fam
from zeroest_cli.formats.headings import OXFORD_TYPES
from zeroest_cli.formats.room import AMPLE, SAMPLES, Room
from zeroest_cli.formats.text import read_lines, split_words


def _samples(
    path: str, lines: Iterable[tuple[int, str]], header: Sequence[str], has_fid: bool
) -> Samples:
    fids, iids, sexes, numbers = list[str](), list[str](), list[str](), list[int]()
    sex = next((k for k, name in enumerate(header) if name.upper() == "SEX"), None)
    for number, line in lines:
        fields = split_words(line.replace('"', ""))
        if len(fields) < len(header):
            raise InputError(
                f"{path}: line {number} has {len(fields)} columns, but the header has "
                f"{len(header)}. Write NA in an empty cell, or write the file again."
            )
        fids.append(fields[0] if has_fid else "0")
        iids.append(fields[has_fid])
        sexes.append("" if sex is None else fields[sex])
        numbers.append(number)
    if not numbers:
        raise InputError(f"{path}: it lists no samples. Write the file again.")
    return Samples(path, fids, iids, numbers, None, *by_sex(sexes), joined=not has_fid)


def read_psam(path: str, room: Room = AMPLE) -> Samples:
    """With no header it is a .fam."""
    lines = room.counted(path, read_lines(path), SAMPLES)
    for _, line in lines:
        header = split_words(line.replace('"', "").upper())
        if header[:1] == ["#IID"] or header[:2] == ["#FID", "IID"]:
            return _samples(path, lines, header, header[0] == "#FID")
        if header[:1] in (["FID"], ["IID"], ["#FID"]):
            raise InputError(f"{path}: its header must start with #FID IID or #IID. Correct it.")
        if not line.startswith("#"):
            break
    return read_fam(path, room)


def read_oxford_sample(path: str) -> Samples:
    """A header, a line of types, and a line for each sample. The IDs have the type 0."""
    lines = read_lines(path)
    header, types = (split_words(next(lines, (0, ""))[1].replace('"', "")) for _ in range(2))
    if types[:1] != ["0"] or len(types) != len(header) or not set(types) <= OXFORD_TYPES.keys():
        raise InputError(
            f"{path}: a .sample file starts with a header such as 'ID_1 ID_2 missing sex', and "
            "then the columns' types, such as '0 0 0 D'. Give the one that came with the BGEN."
        )
    has_fid = types[1:2] == ["0"] and header[1].lower() != "missing"
    return _samples(path, lines, header, has_fid)
