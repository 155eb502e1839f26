"""What a table's columns are for, as far as the file itself says."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple


class Role(Enum):
    ANY = auto()
    TRAIT = auto()
    COVARIATE = auto()
    CATEGORY = auto()
    OTHER = auto()  # It is used only if it is asked for by name.


# The second line of an Oxford .sample file gives each column one of these.
OXFORD_TYPES = {
    "0": Role.OTHER,
    "D": Role.CATEGORY,
    "C": Role.COVARIATE,
    "P": Role.TRAIT,
    "B": Role.TRAIT,
}
_PEDIGREE = {"SID", "PAT", "MAT"}
_OXFORD_PEDIGREE = {"father", "mother"}
_FAM_ROLES = (Role.OTHER, Role.OTHER, Role.COVARIATE)


class Heading(NamedTuple):
    """`counted` is whether --mpheno counts the column."""

    name: str
    role: Role = Role.ANY
    counted: bool = True


def named_headings(names: Sequence[str], psam: bool = False) -> list[Heading]:
    """PLINK 2 does not count a .psam's pedigree and sex among its phenotypes."""
    psam = psam or {"PAT", "MAT"} <= set(names)
    is_lower_case = psam and not any(map(str.isupper, names))
    roles = dict.fromkeys(_PEDIGREE, Role.OTHER)
    if psam or len(names) > 1:
        roles["SEX"] = Role.COVARIATE
    if is_lower_case:
        roles = {name.lower(): role for name, role in roles.items()}
    return [Heading(n, roles.get(n, Role.ANY), not (psam and n in roles)) for n in names]


def oxford_headings(names: Sequence[str], types: Sequence[str]) -> list[Heading]:
    roles = (
        Role.OTHER if name.lower() in _OXFORD_PEDIGREE else OXFORD_TYPES[kind]
        for name, kind in zip(names, types, strict=True)
    )
    return [Heading(n, role, role is Role.TRAIT) for n, role in zip(names, roles, strict=True)]


def fam_headings(names: Sequence[str]) -> list[Heading]:
    """Parents and sex are counted, as GCTA's users reach the sixth column by --mpheno 4."""
    roles = [*_FAM_ROLES, *[Role.ANY] * len(names)]
    return list(map(Heading, names, roles))
