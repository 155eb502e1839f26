"""Which of a table's columns hold the samples' IDs."""

import re
from collections.abc import Sequence

from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import parse_number
from zeroest_cli.formats.genotypes.fam import Samples

_FID_NAMES = {"fid", "id1", "familyid", "famid"}
# In order of preference, for a header that has several.
_IID_NAMES = (
    "iid",
    "id2",
    "individualid",
    "sampleid",
    "id",
    "eid",
    "feid",
    "sample",
    "participantid",
)
# What R, pandas and readr call a column of row names.
ROW_NAME_HEADERS = ("", "Unnamed: 0", "...1")

Rows = Sequence[list[str]]


def plain_name(name: str) -> str:
    return re.sub(r"[#\s_.-]", "", name).lower()


def named_ids(cells: Sequence[str]) -> tuple[int | None, int] | None:
    """The FID and IID columns, if the cells are a header that names them."""
    names = [plain_name(cell) for cell in cells]
    iid = next((names.index(name) for name in _IID_NAMES if name in names), None)
    fid = next((k for k, name in enumerate(names) if name in _FID_NAMES), None)
    if iid is not None and (names[iid] == "iid" or iid <= 2):
        return fid, iid
    return None


def id_like_columns(header: Sequence[str], rows: Rows) -> list[int]:
    """Those that are named like an ID, and never repeat a value."""
    named = (k for k, name in enumerate(header[: len(rows[0])]) if plain_name(name) in _IID_NAMES)
    return [k for k in named if len({row[k] for row in rows}) == len(rows)]


def best_id_column(path: str, header: Sequence[str], rows: Rows, known: Samples, iid: int) -> int:
    """Of `iid` and its rivals, such as id and eid, the one that holds the genotyped samples."""
    if plain_name(header[iid]) in ("iid", "id2") or iid >= len(rows[0]):
        return iid
    rivals = dict.fromkeys([iid, *id_like_columns(header, rows)])
    matched = {k: sum(row[k] in known.by_iid for row in rows) for k in rivals}
    good = [k for k in rivals if 2 * matched[k] > max(matched.values())] or [iid]
    first, *others = [k for k in good if header[k] not in ROW_NAME_HEADERS] or good
    for other in others:
        if any(row[first] != row[other] for row in rows):
            raise InputError(
                f"{path}: the columns {shown(header[first])} and {shown(header[other])} both hold "
                f"IDs from {known.path}, but not the same ones. Rename the right one to IID."
            )
    return first


def guess_ids(path: str, rows: Rows, known: Samples, values: bool) -> tuple[int | None, int]:
    """The ID columns of a table that does not name them, from the samples that they match."""
    width = len(rows[0])
    if width < 2 + values:
        return None, 0

    def pairs(at: int) -> int:
        """How many rows read as FID and IID from this column on."""
        return sum(tuple(r[at : at + 2]) in known.by_pair or r[at] == r[at + 1] for r in rows)

    def distinct(at: int) -> bool:
        return len({row[at] for row in rows}) == len(rows)

    counting = ([str(k + start) for k in range(len(rows))] for start in (0, 1, 2))
    numbered = [row[0] for row in rows] in counting
    if numbered and width >= 3 + values and distinct(2) and 2 * pairs(1) > len(rows):
        return 1, 2  # The first column holds R's or pandas' row numbers.
    first, second = (sum(row[at] in known.by_iid for row in rows) for at in (0, 1))
    # Mostly pairs, or a first column with repeats, which only an FID can have.
    if 2 * pairs(0) > len(rows) or not distinct(0):
        return (0, 1) if pairs(0) >= first or second > first or distinct(1) else (None, 0)
    if first and 2 * second > first and distinct(1) and len(rows) > 3:
        raise InputError(
            f"{path}: the first two columns both look like sample IDs, but not like FID and IID. "
            "Add a header that names the ID columns: FID IID, or IID."
        )
    if first != second:
        return (None, 0) if first > second else (0, 1)
    # The samples do not settle it, so ask whether the second column could be a trait.
    numbers = [parse_number(row[1]) for row in rows]
    like_ids = distinct(1) and all(number is None or number.is_integer() for number in numbers)
    return (0, 1) if like_ids or not values else (None, 0)


def require_one_sample_a_row(path: str, rows: Rows, known: Samples) -> None:
    """For a list with no header. Of `a, b, c` on one line, only one would be taken."""
    if any(tuple(row[k : k + 2]) in known.by_pair for row in rows for k in (0, 1)):
        return
    counts = [len({cell for cell in row if cell in known.by_iid}) for row in rows]
    # A second ID in many short rows is more likely a family's number.
    if min(counts) > 2 or (max(counts) > 1 and len(rows) <= 3):
        raise InputError(
            f"{path}: a line holds the IDs of {max(counts):,} different samples. Give one sample "
            "a line. If the first two columns are FID and IID, add a header that says so."
        )
