"""Every option of a run, in small groups. The names are those of the flags."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

from zeroest_cli.errors import InputError, listed, shown
from zeroest_cli.estimators.table import check_name
from zeroest_cli.formats.sumstats.layouts import FIELDS

CHOICES = {
    "by": ("chr", "maf", "ld"),
    "ld": ("weighted", "banded", "none"),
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
    "seed": (0, None),
    "threads": (1, 1024),
    "memory": (1, None),
    "chunk_size": (1, None),
    "flank_kb": (0.0, 1e6),
    "cross_intercept": (-100.0, 100.0),
}
# Rarer variants cannot be told from noise. docs/validation.md has the measurement.
DEFAULT_MAC = 5
WHITENING_WINDOW_KB = 500.0
# Their defaults depend on one another, so `Settings.of` must see which were given.
INTERDEPENDENT = ("ld", "ld_window_kb", "ld_ridge")
# Each of these may name several files, and all are used.
_TABLES = ("pheno", "covar", "qcovar", "catcovar")
_ID_LISTS = ("keep", "remove", "extract", "exclude")
FILE_LISTS = (*_TABLES, *_ID_LISTS, "regions", "annot", "mbfile", "ref_mbfile", "sumstats")
FILESETS = ("bfile", "bed", "bim", "fam", "pfile", "pgen", "pvar", "psam", "bgen", "sample", "vcf")
_CODES = ("missing_phenotype", "missing_covariate", "real_values")
_NAME_LISTS = ("pheno_name", "covar_name", "trait_name")
_LISTS = (*_NAME_LISTS, "as_categories", "as_numbers", "chr", "estimator")
# Each has a value for all traits, under None, or for some by name. Both limits are excluded.
_SHARE = 1e-9, 1 - 1e-9, "a share between 0 and 1"
_BY_TRAIT = {"prevalence": _SHARE, "case_share": _SHARE, "n": (29, 1e10, "from 30 to ten billion")}
_OWNERS = {"regions": "estimate_local", "annotations": "estimate_partition"}
# No trait can be analysed with so few samples, so this many texts are no column of values.
_TOO_FEW_FOR_A_COLUMN = 10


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


@dataclass(frozen=True)
class GenotypeFiles:
    bfile: Any = None
    bed: str | None = None
    bim: str | None = None
    fam: str | None = None
    mbfile: str | Paths | None = None
    pfile: str | None = None
    pgen: str | None = None
    pvar: str | None = None
    psam: str | None = None
    bgen: str | None = None
    sample: str | None = None
    vcf: str | None = None


@dataclass(frozen=True)
class Reading:
    hard_calls: bool = False
    temp_dir: str | None = None
    update_sex: str | None = None


@dataclass(frozen=True)
class TraitOptions:
    pheno: Any = None
    pheno_name: Sequence[str] = ()
    mpheno: int | None = None
    missing_phenotype: str | None = None
    real_values: str | None = None
    trait_type: str = "auto"
    prevalence: Mapping[str | None, float] = field(default_factory=dict)
    inverse_normal: bool = False


@dataclass(frozen=True)
class CovariateOptions:
    covar: Any = None
    qcovar: Any = None
    catcovar: Any = None
    covar_name: Sequence[str] = ()
    as_categories: Sequence[str] = ()
    as_numbers: Sequence[str] = ()
    missing_covariate: str | None = None
    pcs: int = 0

    @property
    def sources(self) -> dict[str, Any]:
        given = {"covar": self.covar, "qcovar": self.qcovar, "catcovar": self.catcovar}
        return {name: source for name, source in given.items() if source is not None}


@dataclass(frozen=True)
class Filters:
    keep: str | Paths | None = None
    remove: str | Paths | None = None
    extract: str | Paths | None = None
    exclude: str | Paths | None = None
    chr: Sequence[str] = ()
    autosome_num: int | None = None
    maf: float | None = None
    geno: float | None = None
    mind: float | None = None
    rel_cutoff: float | None = None
    mac: int | None = None
    min_info: float | None = None
    include_x: bool = False


@dataclass(frozen=True)
class Method:
    estimator: Sequence[str] = ()
    ld: str = "weighted"
    ld_source: str = "auto"
    ld_window_kb: float = 1000.0
    ld_ridge: float = 0.03
    probes: int | None = None
    seed: int = 1


@dataclass(frozen=True)
class RegionOptions:
    regions: str | Paths | None = None
    by_chr: bool = False
    cis: bool = False
    flank_kb: float = 0.0


@dataclass(frozen=True)
class AnnotationOptions:
    annot: str | Paths | None = None
    by: str | None = None


@dataclass(frozen=True)
class SumstatsOptions:
    sumstats: str | Paths | None = None
    trait_name: Sequence[str] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    n: Mapping[str | None, float] = field(default_factory=dict)
    case_share: Mapping[str | None, float] = field(default_factory=dict)
    intercept: float | str | None = None
    rg: bool = False
    cross_intercept: float | None = None
    exclude_mhc: bool = False


@dataclass(frozen=True)
class Computing:
    threads: int | None = None
    memory: int | None = None
    scheduler: str | None = None
    reader: str = "packed"
    chunk_size: int | None = None
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None


@dataclass(frozen=True)
class Settings:
    study: GenotypeFiles = GenotypeFiles()
    panel: GenotypeFiles = GenotypeFiles()
    traits: TraitOptions = TraitOptions()
    covariates: CovariateOptions = CovariateOptions()
    filters: Filters = Filters()
    method: Method = Method()
    regions: RegionOptions = RegionOptions()
    computing: Computing = Computing()
    reading: Reading = Reading()
    annotations: AnnotationOptions = AnnotationOptions()
    gwas: SumstatsOptions = SumstatsOptions()
    out: str | None = None
    report: bool = False
    # Flags that were repeated on the command line, of whose values only the last is used.
    overridden: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    # The command line leaves long tables on disk. A Python caller gets them as lists.
    spooled: bool = False

    @classmethod
    def of(
        cls,
        out: Any = None,
        report: bool = False,
        overridden: Any = None,
        spooled: bool = False,
        **options: Any,
    ) -> Self:
        """From a command's keywords, which are checked."""
        given: dict[str, dict[str, Any]] = {}
        _require_own(options)
        for name, value in _with_ld_defaults(options).items():
            if name not in _HOMES:
                raise TypeError(f"got an unexpected keyword argument {name!r}")
            given.setdefault(_HOMES[name], {})[name.removeprefix("ref_")] = _checked(name, value)
        groups = {group: type(getattr(cls, group))(**values) for group, values in given.items()}
        settings = cls(
            **groups,
            out=_checked("out", out),
            report=report,
            overridden=overridden or {},
            spooled=spooled,
        )
        settings._check_combinations()
        return settings

    def value(self, name: str) -> Any:
        return getattr(getattr(self, _HOMES[name]), name.removeprefix("ref_"))

    def _check_combinations(self) -> None:
        for side, noun, files in (("", "study", self.study), ("ref-", "panel", self.panel)):
            _check_one_way(side, noun, files, needed=bool(side) == bool(self.gwas.sumstats))
            if self.computing.scheduler and not isinstance(files.bfile, str | None):
                message = "A cluster's workers read files themselves. Give paths, not arrays."
                raise SettingsError(message)
        if self.traits.pheno_name and self.traits.mpheno:
            raise SettingsError("Choose traits with --pheno-name or with --mpheno, but not both.")
        for name in ("covar_name", "as_categories", "as_numbers"):
            if self.value(name) and not self.covariates.sources:
                raise SettingsError(f"{flag(name)} names columns of a covariate file. Add --covar.")
        for name in ("tls_ca_file", "tls_cert", "tls_key"):
            if self.value(name) and not self.computing.scheduler:
                raise SettingsError(f"{flag(name)} is for a cluster. Add --scheduler.")
        if self.gwas.case_share and not self.traits.prevalence:
            raise SettingsError("--case-share is for the liability scale. Add --prevalence.")
        if self.gwas.cross_intercept is not None and not self.gwas.rg:
            raise SettingsError("--cross-intercept is for genetic correlations. Add --rg.")
        if self.report and not self.out:
            raise SettingsError("--report writes PREFIX.html, so it needs --out PREFIX.")

    def require_none_of(self, *groups: str) -> None:
        """For the groups of options that belong to other commands."""
        for group in groups:
            for name in (name for name, value in vars(getattr(self, group)).items() if value):
                raise SettingsError(f"{name} is an option of {_OWNERS[group]} alone. Call that.")

    def recorded(self) -> dict[str, Any]:
        """As plain values, for the JSON. Where the results go is no part of them."""

        def plain(value: Any) -> Any:
            if isinstance(value, tuple) and all(isinstance(item, str) for item in value):
                return list(value)
            return value if isinstance(value, str | int | float | None) else "(in memory)"

        names = OF_SUMSTATS if self.gwas.sumstats else _HOMES.keys() - vars(self.gwas).keys()
        found = {name: plain(self.value(name)) for name in _HOMES if name in names}
        for name in found.keys() & {*_BY_TRAIT, "columns"}:
            found[name] = {key or "*": value for key, value in self.value(name).items()}
        return found


# Each keyword's group. The panel's keywords are the study's, after `ref_`.
_HOMES = {
    "ref_" * (group == "panel") + name: group
    for group, options in vars(Settings()).items()
    for name in getattr(options, "__dict__", ())
}
DEFAULTS = {name: Settings().value(name) for name in _HOMES}
OF_SUMSTATS = {
    *(name for name, group in _HOMES.items() if group in ("gwas", "panel", "annotations")),
    *(name for name, group in _HOMES.items() if group == "computing"),
    *_ID_LISTS,
    *("chr", "autosome_num", "maf", "mac", "min_info", "geno", "hard_calls", "temp_dir"),
    *("prevalence", "ld_window_kb"),
}


def _require_own(options: Mapping[str, Any]) -> None:
    """Summary statistics and genotypes each have options that mean nothing for the other."""
    for name in options.keys() & _HOMES.keys():
        if "sumstats" in options and name not in OF_SUMSTATS:
            raise SettingsError(f"{name} is no option of estimate_from_sumstats. Leave it out.")
        if "sumstats" not in options and _HOMES[name] == "gwas":
            raise SettingsError(f"{name} is an option of estimate_from_sumstats alone. Call that.")


def _check_one_way(side: str, noun: str, files: GenotypeFiles, needed: bool) -> None:
    given = {name for name, value in vars(files).items() if value is not None}
    ways = [{"bfile"}, {"pfile"}, {"bgen"}, {"vcf"}, {"mbfile"}, {"bgen", "sample"}]
    ways += [{"mbfile", "sample"}, {"bed", "bim", "fam"}, {"pgen", "pvar", "psam"}]
    if given not in ways and (given or needed):
        ways_to = (
            "--{0}bfile, --{0}pfile, --{0}bgen with any --{0}sample, --{0}vcf, --{0}mbfile, all of "
            "--{0}bed --{0}bim --{0}fam, or all of --{0}pgen --{0}pvar --{0}psam"
        )
        raise SettingsError(f"Give the {noun} in one way: {ways_to.format(side)}.")
    for name in given.intersection(FILESETS[1:]):
        if not isinstance(getattr(files, name), str):
            raise SettingsError(f"--{side}{name} takes one path. List several in --{side}mbfile.")


def _with_ld_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    given = {k: v for k, v in options.items() if v is not None or k not in INTERDEPENDENT}
    ld = given.setdefault("ld", "banded" if "ld_ridge" in given else Method.ld)
    if ld != "weighted":
        given.setdefault("ld_window_kb", WHITENING_WINDOW_KB)
    if ld != "none" and given.get("mac") is None and "sumstats" not in given:
        given["mac"] = DEFAULT_MAC
    return given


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
    raise SettingsError(f"--intercept is {shown(value)}, but must be free or a positive number.")


def _column_names(given: Any) -> dict[str, str]:
    """From a mapping, or from FIELD=NAME in a list or between commas."""
    items = given.split(",") if isinstance(given, str) else given
    pairs = given.items() if isinstance(given, Mapping) else (i.partition("=")[::2] for i in items)
    found = {str(key).strip().lower(): str(name) for key, name in pairs}
    for key in (key for key, name in found.items() if key not in FIELDS or not name):
        raise SettingsError(
            f"--columns has {shown(key)}, but takes FIELD=NAME for any of {', '.join(FIELDS)}."
        )
    return found


def _checked(name: str, value: Any) -> Any:
    """The value as its group holds it."""
    if name in _CODES:
        codes = value if isinstance(value, list | tuple | set) else [] if value is None else [value]
        return ",".join(map(str, codes)) if codes else None
    if name in FILE_LISTS and _names_files(name, value):
        paths = Paths(dict.fromkeys(_checked(name, os.fspath(path)) for path in value))
        return paths if len(paths) > 1 else next(iter(paths), None)
    if isinstance(value, str) and not value:
        raise SettingsError(f"{flag(name)} is empty. Give it a value, or leave it out.")
    if name in ("annot", "sumstats") and not isinstance(value, str | os.PathLike | None):
        raise SettingsError(f"{name} takes a path, or a list of paths. Write the table to a file.")
    if name in _LISTS:
        items = str(value).split(",") if value and isinstance(value, str | int) else value or ()
        value = tuple(dict.fromkeys(filter(None, (str(item).strip() for item in items))))
    if name in CHOICES and value not in (*CHOICES[name], DEFAULTS[name]):
        raise SettingsError(f"{flag(name)} must be one of {', '.join(CHOICES[name])}.")
    if name in RANGES and value is not None:
        low, high = RANGES[name]
        if not (low <= value <= (high or value) and math.isfinite(value)):
            limits = f"between {low:g} and {high:g}" if high else f"at least {low:g}"
            raise SettingsError(f"{flag(name)} is {value}, but must be {limits}.")
    if name in _BY_TRAIT:
        low, high, limits = _BY_TRAIT[name]
        value = value if isinstance(value, Mapping) else {} if value is None else {None: value}
        for wrong in (own for own in value.values() if not low < own < high):
            raise SettingsError(f"{flag(name)} is {wrong}, but must be {limits}.")
    if name == "intercept" and value not in (None, "free"):
        value = _fixed_intercept(value)
    if name == "columns":
        value = _column_names(value or {})
    if name == "estimator":
        for estimator in (item for item in value if item != "all"):
            check_name(estimator, "genotypes", SettingsError)
    return os.fspath(value) if isinstance(value, os.PathLike) else value
