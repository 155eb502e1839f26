"""Which column holds what: by the user's names, then the program's, then the usual ones."""

from collections.abc import Collection, Mapping
from statistics import median
from typing import NamedTuple

from zeroest_cli.formats.cells import parse_number
from zeroest_cli.formats.sumstats.alleles import AlleleColumns, find_alleles
from zeroest_cli.formats.sumstats.header import Header
from zeroest_cli.formats.sumstats.programs import FIELDS, NUMERIC, GwasProgram

SIGNS = {"+": "1", "-": "-1", "\u2212": "-1", "?": "NA"}
P_FIELDS = ("p", "mlogp", "logp")
SIZE_FIELDS = ("n", "neff", "half_neff", "cases", "controls")
_ALLELES = ("a1", "a2", "ref", "alt")
# A column that the user names must not lose to one that would be preferred.
_DISPLACES = {
    "z": ("chisq", "beta", "or"),
    "chisq": ("z",),
    "beta": ("z", "chisq", "or"),
    "or": ("z", "chisq", "beta"),
    "n": ("neff", "half_neff"),
    "neff": ("n", "half_neff"),
    "half_neff": ("n", "neff"),
    "controls": ("n", "neff", "half_neff"),
    "maf": ("freq",),
    "freq": ("maf",),
} | dict.fromkeys(P_FIELDS, P_FIELDS)


class Columns(NamedTuple):
    places: dict[str, int]
    alleles: AlleleColumns
    named: frozenset[str]  # The fields that the user gave a column.
    text: list[int]  # The columns that have a number's name, but were passed over for their text.


def has_statistic(fields: Collection[str]) -> bool:
    has = set(fields)
    has_error = "se" in has or {"lower", "upper"} <= has
    return bool(has & {"z", "chisq", *P_FIELDS} or (has_error and has & {"beta", "or"}))


def _is_fit(header: Header, field: str, place: int) -> bool:
    """Whether a column that has a usual name also has that field's values."""
    if field == "test":
        return not {"ADD", "DOM", "REC"}.isdisjoint(header.values(place))
    if field == "direction":  # METAL's has a sign for each study.
        return set(header.values(place)) <= SIGNS.keys() or not header.is_text(place)
    if field == "site":
        return any(":" in cell or "_" in cell for cell in header.values(place))
    # Text in a column of N must be refused, or a worse N would take its place.
    return field not in NUMERIC or field in SIZE_FIELDS or not header.is_text(place)


def _holds_ratios(header: Header, place: int) -> bool:
    numbers = [number for cell in header.values(place) if (number := parse_number(cell))]
    return len(numbers) >= 20 and min(numbers) > 0 and abs(median(numbers) - 1) < 0.1


def _needless(header: Header, places: Mapping[str, int]) -> list[str]:
    """The fields that only stand in for others, where those are there."""
    filled = {field for field, place in places.items() if not header.is_empty(place)}
    stand_ins = {
        "site": {"chr", "pos"} <= filled,
        "lower": "se" in filled,
        "upper": "se" in filled,
        "direction": filled & {"z", "beta", "or"},
        "ac": filled & {"freq", "maf"} and "ytx" not in filled,
        # Positions that say nothing would hide those in the IDs.
        "pos": "pos" not in filled and "id" in filled,
    }
    return [field for field, is_needless in stand_ins.items() if is_needless]


def find_columns(program: GwasProgram, header: Header, given: Mapping[str, str]) -> Columns:
    """In `given`, no name unsets a field, and a name that the header lacks is passed over."""
    user = {field: header.place_of(name) for field, name in given.items() if name}
    named = {field: place for field, place in user.items() if place is not None}
    own = dict(item.split("=") for item in program.columns.split())
    unset = {field for field, name in given.items() if not name}
    barred = unset | {field for field, names in own.items() if not names} | set(_ALLELES)
    barred |= {rival for field in named for rival in _DISPLACES.get(field, ())}
    barred |= set(P_FIELDS) if "p" in unset else set()
    places, text = {field: k for field, k in named.items() if field not in _ALLELES}, {}
    # A column that starts empty is the last resort, as it may yet have values further down.
    for known in (header.filled, header):
        for field in (field for field in FIELDS if field not in barred and field not in places):
            by_program = known.find(own.get(field, ""))
            usual = known.find(FIELDS[field])
            if own.get("a1", "").startswith("hm_") and field in own:
                usual = []  # Those are for the alleles as they were before harmonising.
            for place in (place for place in by_program + usual if place not in places.values()):
                if place in by_program or _is_fit(header, field, place):
                    places[field] = place
                    break
                if field in NUMERIC and field != "direction":
                    text[field] = place
    if not has_statistic(places):  # Reading it will then say where the text is.
        places = text | places
    # deCODE's and regenie's Effect is an odds ratio for a disease.
    effect = places.get("beta", -1)
    if effect in header.find("effect") and "beta" not in named and _holds_ratios(header, effect):
        places["or"] = places.pop("beta")
        if "n" not in named and places.get("n") in header.find(FIELDS["cases"]):
            places["cases"] = places.pop("n")
    for field in set(_needless(header, places)) - named.keys():
        places.pop(field, None)

    alleles = AlleleColumns({})
    for known in (header.filled, header):
        if not alleles.columns and "a1" not in unset:
            alleles = find_alleles(known, own, named, places.get("freq"))
    places |= {field: place for field, place in alleles.columns.items() if field not in unset}
    in_order = {field: places[field] for field in FIELDS if field in places}
    return Columns(in_order, alleles, frozenset(named), list(text.values()))
