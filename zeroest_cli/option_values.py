"""What each option may be, and the one form in which its value is held."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from zeroest_cli.errors import InputError, listed, shown
from zeroest_cli.estimators.catalogue import check_name
from zeroest_cli.formats.ranges import files_in_range
from zeroest_cli.formats.sumstats.programs import FIELDS
from zeroest_cli.ld_mode import LdMode

CHOICES = {
    "by": ("chr", "maf", "ld"),
    "large_loci": ("auto", "none"),
    "ld": tuple(map(str, LdMode)),
    "ld_source": ("auto", "panel", "pooled"),
    "reader": ("packed", "pandas-plink"),
    "trait_type": ("auto", "binary", "quantitative"),
}
RANGES: dict[str, tuple[float, float | None]] = {
    "mpheno": (1, None),
    "autosome_num": (1, None),
    "maf": (0.0, 0.5),
    "mac": (0, None),
    "min_info": (0.0, 1.0),
    "geno": (0.0, 1.0),
    "mind": (0.0, 1.0),
    "rel_cutoff": (0.0, 2.0),
    "pcs": (0, 100),
    "ld_window_kb": (0.0, None),
    "ld_ridge": (1e-4, 100.0),
    "probes": (2, 2000),
    "folds": (2, 100),
    "seed": (0, None),
    "threads": (1, 1024),
    "memory": (1, None),
    "chunk_size": (1, None),
    "flank_kb": (0.0, 1e6),
    "gene_window_kb": (0.0, 1e6),
    "cross_intercept": (-100.0, 100.0),
}
# Each of these may name several files, and all are used.
_TABLES = ("pheno", "covar", "qcovar", "catcovar")
ID_LISTS = ("keep", "remove", "extract", "exclude")
FILE_LISTS = (*_TABLES, *ID_LISTS, "regions", "annot", "scan", "mbfile", "ref_mbfile", "sumstats")
FILESETS = ("bfile", "bed", "bim", "fam", "pfile", "pgen", "pvar", "psam", "bgen", "sample", "vcf")
_CODES = ("missing_phenotype", "missing_covariate", "real_values")
_NAME_LISTS = ("pheno_name", "covar_name", "trait_name")
_LISTS = (*_NAME_LISTS, "as_categories", "as_numbers", "chr", "estimator", "random")
# Each has a value for all traits, under None, or for some by name. Both limits are excluded.
_SHARE = 1e-9, 1 - 1e-9, "a share between 0 and 1"
BY_TRAIT = {
    "prevalence": _SHARE,
    "case_share": _SHARE,
    "n": (29, 1e10, "from 30 to ten billion"),
    "lambda_gc": (1 - 1e-9, 10, "at least 1, and below 10"),
}
# No trait can be analysed with so few samples, so this many texts are no column of values.
_TOO_FEW_FOR_A_COLUMN = 10
_MOST_PLANNED = {"n": 200, "h2": 24}


class SettingsError(InputError):
    """Options that are wrong whatever the files hold."""


class Paths(tuple[str, ...]):
    """The files of a repeated flag."""


def each_of(given: Any) -> Sequence[Any]:
    """A setting's files or tables, however many it has."""
    return given if isinstance(given, Paths) else () if given is None else (given,)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def last_wins(name: str, values: Sequence[Any]) -> str:
    return (
        f"{flag(name)} was given {len(values)} times. The last value, {shown(values[-1], 200)}, is "
        f"used, and not {listed(values[:-1])}."
    )


def _names_files(name: str, value: Any) -> bool:
    """A table can also be given as a list of its values, which may be text."""
    if not isinstance(value, list | tuple):
        return False
    if name not in _TABLES or isinstance(value, Paths):
        return True
    return all(isinstance(item, str | os.PathLike) for item in value) and (
        len(value) <= _TOO_FEW_FOR_A_COLUMN or all(map(os.path.exists, value))
    )


def _fixed_intercept(value: Any) -> float:
    with suppress(TypeError, ValueError):
        if 0 < float(value) < 1e6:
            return float(value)
    raise SettingsError(
        f"--intercept is {shown(value)}, but must be free or a positive number, or auto."
    )


def _column_names(given: Any) -> dict[str, str]:
    """From a mapping, or from [TRAIT:]FIELD=NAME in a list or between commas."""
    items = given.split(",") if isinstance(given, str) else given
    pairs = given.items() if isinstance(given, Mapping) else (i.split("=", 1) for i in items)
    columns = {}
    for key, *name in pairs:
        trait, colon, field = str(key).strip().rpartition(":")
        if field.lower() not in FIELDS or not name:
            raise SettingsError(
                f"--columns has {shown(key)}, but takes FIELD=NAME for any of {', '.join(FIELDS)}."
            )
        columns[trait + colon + field.lower()] = str(name[0] or "")
    return columns


def checked(name: str, value: Any, default: Any = None) -> Any:
    """The value as its group holds it."""
    if name in _CODES:
        codes = value if isinstance(value, list | tuple | set) else [] if value is None else [value]
        return ",".join(map(str, codes)) if codes else None
    if name in FILE_LISTS and isinstance(value, str | os.PathLike) and "{" in os.fspath(value):
        value = Paths([os.fspath(value)])
    if name in FILE_LISTS and _names_files(name, value):
        given = list(map(os.fspath, value))
        if "" in given:
            raise SettingsError(f"{flag(name)} is empty. Give it a value, or leave it out.")
        spelled = [path for item in given for path in files_in_range(item)]
        if name == "sumstats" and len(spelled) > len(given):
            raise SettingsError(
                "--sumstats takes no range, as each of its files is a trait. Join a trait's "
                "chromosomes into one file, under one header."
            )
        # Each GWAS is a trait with a name of its own. Any other file adds nothing the second time.
        paths = Paths(spelled if name == "sumstats" else dict.fromkeys(spelled))
        return paths if len(paths) > 1 else next(iter(paths), None)
    if isinstance(value, str) and not value:
        raise SettingsError(f"{flag(name)} is empty. Give it a value, or leave it out.")
    if name in ("annot", "scan", "sumstats") and not isinstance(value, str | os.PathLike | None):
        raise SettingsError(f"{name} takes a path, or a list of paths. Write the table to a file.")
    if name in _LISTS:
        items = str(value).split(",") if value and isinstance(value, str | int) else value or ()
        value = tuple(dict.fromkeys(filter(None, (str(item).strip() for item in items))))
    if name in CHOICES and value not in (*CHOICES[name], default):
        raise SettingsError(f"{flag(name)} must be one of {', '.join(CHOICES[name])}.")
    if name == "ld":
        value = LdMode(value)
    if name in RANGES and value is not None:
        low, high = RANGES[name]
        if not (low <= value <= (high or value) and math.isfinite(value)):
            limits = f"between {low:g} and {high:g}" if high else f"at least {low:g}"
            raise SettingsError(f"{flag(name)} is {value}, but must be {limits}.")
    if name in BY_TRAIT:
        low, high, limits = BY_TRAIT[name]
        value = value if isinstance(value, Mapping) else {} if value is None else {None: value}
        for wrong in (given for given in value.values() if not low < given < high):
            raise SettingsError(f"{flag(name)} is {wrong}, but must be {limits}.")
    if name == "intercept" and value not in (None, "free"):
        value = None if value == "auto" else _fixed_intercept(value)
    if name == "columns":
        value = _column_names(value or {})
    if name == "estimator":
        for estimator in (item for item in value if item != "all"):
            check_name(estimator, "genotypes", SettingsError)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def with_by_chr(options: Mapping[str, Any]) -> dict[str, Any]:
    """The commands with categories take `local`'s by_chr for by="chr"."""
    others = {name: value for name, value in options.items() if name != "by_chr"}
    if not options.get("by_chr"):
        return others
    if options.get("by") not in (None, "chr"):
        raise SettingsError("--by-chr is the same as --by chr. Give only one of the two.")
    return others | {"by": "chr"}


def _planned_numbers(name: str, given: Any, example: str) -> list[float]:
    """From a number, a list, or text with commas. They come back in order, and each once."""
    items = given.split(",") if isinstance(given, str) else given
    items = list(items) if isinstance(items, Iterable) else [items] * (items is not None)
    if not items:
        raise SettingsError(f"power needs {flag(name)}, as in {flag(name)} {example}.")
    if len(items) > _MOST_PLANNED[name]:
        raise SettingsError(f"{flag(name)} takes at most {_MOST_PLANNED[name]} values. Give fewer.")
    numbers = set()
    for item in items:
        try:
            numbers.add(float(item))
        except (TypeError, ValueError, OverflowError):
            message = f"{flag(name)} has {shown(item)}, but takes numbers, as in {example}."
            raise SettingsError(message) from None
    return sorted(numbers)


def planned_sizes(given: Any) -> list[int]:
    sizes = _planned_numbers("n", given, "2000,5000,20000")
    for wrong in (size for size in sizes if not (30 <= size <= 1e9 and size.is_integer())):
        raise SettingsError(
            f"--n has {wrong:g}, but takes whole numbers from 30 to a billion. Commas part them, "
            "so write 20000 and not 20,000."
        )
    return list(map(int, sizes))


def planned_h2(given: Any) -> list[float]:
    values = _planned_numbers("h2", given, "0.2,0.5")
    for wrong in (value for value in values if not 1e-6 <= value <= 0.999):
        raise SettingsError(f"--h2 has {wrong:g}, but takes shares from 0.000001 to 0.999.")
    return values


def planned_share(name: str, value: Any) -> float:
    """`power`'s --prevalence, --case-share or --alpha."""
    low, high, limits = (1e-300, 0.5, "between 0 and 0.5") if name == "alpha" else _SHARE
    with suppress(TypeError, ValueError):
        if low < float(value) < high:
            return float(value)
    raise SettingsError(f"{flag(name)} is {shown(value)}, but must be {limits}.")
