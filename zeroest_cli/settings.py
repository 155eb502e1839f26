"""Every option of a run, in small groups. The names are those of the flags."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from zeroest_cli.estimators.catalogue import expanded, row_of
from zeroest_cli.ld_mode import WEIGHTS_WINDOW_KB, LdMode
from zeroest_cli.option_values import (
    BY_TRAIT,
    FILESETS,
    ID_LISTS,
    Paths,
    SettingsError,
    checked,
    each_of,
    flag,
    planned_h2,
    planned_share,
    planned_sizes,
)

# Their defaults depend on one another, so `Settings.of` must see which were given.
INTERDEPENDENT = ("ld", "ld_window_kb", "ld_ridge")
_OWNERS = {"regions": "estimate_local", "annotations": "estimate_partition"}
_CASES_NEED_PREVALENCE = "--case-share is for the liability scale. Add --prevalence."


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
class DesignOptions:
    """`by_column` is correlate's --by, whose name partition's has too."""

    random: Sequence[str] = ()
    repeated: bool = False
    gxe: str | None = None
    one_residual: bool = False
    dominance: bool = False
    by_column: str | None = None
    pairs: str | None = None
    folds: int | None = None

    @property
    def flags(self) -> list[str]:
        """Those that add a variance component."""
        given = {name: getattr(self, name) for name in ("random", "gxe", "dominance")}
        given["repeated"] = self.repeated and not self.by_column
        return [flag(name) for name, value in given.items() if value]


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
    ld: LdMode = LdMode.WEIGHTED
    ld_source: str = "auto"
    ld_window_kb: float = WEIGHTS_WINDOW_KB
    ld_ridge: float = 0.03
    probes: int | None = None
    seed: int = 1
    large_loci: str = "auto"

    @property
    def uses_whitening(self) -> bool:
        return self.ld.whitens or any(row_of(name).whitens for name in expanded(self.estimator))

    @property
    def uses_lasso(self) -> bool:
        return any(row_of(name).name == "lasso" for name in expanded(self.estimator))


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
    scan: str | Paths | None = None
    gene_coords: str | None = None
    gene_window_kb: float = 0.0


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
    lambda_gc: Mapping[str | None, float] = field(default_factory=dict)


@dataclass(frozen=True)
class PowerOptions:
    """The planned studies. Other commands have options of these names, in other forms."""

    n: Sequence[int]
    h2: Sequence[float]
    prevalence: float | None = None
    case_share: float | None = None
    alpha: float = 0.05

    @classmethod
    def of(cls, n: Any = None, h2: Any = None, **shares: Any) -> Self:
        """With no `case_share`, the sample is a random one."""
        given = {name: planned_share(name, v) for name, v in shares.items() if v is not None}
        if "prevalence" in given:
            given.setdefault("case_share", given["prevalence"])
        elif "case_share" in given:
            raise SettingsError(_CASES_NEED_PREVALENCE)
        return cls(planned_sizes(n), planned_h2(h2), **given)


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
    # Tests and benchmarks give a function in place of `steps.plan.make_plan`.
    planner: Any = None
    design: DesignOptions = DesignOptions()
    power: PowerOptions | None = None

    @classmethod
    def of(
        cls,
        out: Any = None,
        report: bool = False,
        overridden: Any = None,
        spooled: bool = False,
        planner: Any = None,
        **options: Any,
    ) -> Self:
        """From a command's keywords, which are checked."""
        given: dict[str, dict[str, Any]] = {}
        _require_own(options)
        for name, value in _with_ld_defaults(options).items():
            if name not in _HOMES:
                raise TypeError(f"got an unexpected keyword argument {name!r}")
            group = given.setdefault(_HOMES[name], {})
            group[name.removeprefix("ref_")] = checked(name, value, DEFAULTS[name])
        groups = {group: type(getattr(cls, group))(**values) for group, values in given.items()}
        settings = cls(
            **groups,
            out=checked("out", out),
            report=report,
            overridden=overridden or {},
            spooled=spooled,
            planner=planner,
        )
        settings._check_combinations()
        return settings

    @classmethod
    def for_power(cls, **options: Any) -> Self:
        """Its genotypes may come by the panel's flags alone, and then stand as the study."""
        names = (option.name for option in fields(PowerOptions))
        power = PowerOptions.of(**{name: options.pop(name, None) for name in names})
        for name in options.keys() & _HOMES.keys() - OF_POWER:
            raise SettingsError(f"{name} is no option of estimate_power. Leave it out.")
        files = {name: options.pop(name, None) for name in OF_POWER if _HOMES[name] in _SIDES}
        files = {name: value for name, value in files.items() if each_of(value)}
        if all(name.startswith("ref_") for name in files):
            files = {name.removeprefix("ref_"): value for name, value in files.items()}
        return replace(cls.of(**files, **options), power=power)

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
            in_traits = self.design.repeated or (name != "covar_name" and self.design.gxe)
            if self.value(name) and not (self.covariates.sources or in_traits):
                raise SettingsError(f"{flag(name)} names columns of a covariate file. Add --covar.")
        self._check_components()
        for name in ("tls_ca_file", "tls_cert", "tls_key"):
            if self.value(name) and not self.computing.scheduler:
                raise SettingsError(f"{flag(name)} is for a cluster. Add --scheduler.")
        if self.gwas.case_share and not self.traits.prevalence:
            raise SettingsError(_CASES_NEED_PREVALENCE)
        if self.gwas.cross_intercept is not None and not self.gwas.rg:
            raise SettingsError("--cross-intercept is for genetic correlations. Add --rg.")
        if self.report and not self.out:
            raise SettingsError("--report writes PREFIX.html, so it needs --out PREFIX.")

    def _check_components(self) -> None:
        if self.design.one_residual and not self.design.gxe:
            raise SettingsError("--one-residual is for an interaction. Add --gxe.")
        if not self.design.flags:
            return
        given = self.design.flags[0]
        if self.method.ld.whitens:
            raise SettingsError(
                f"{given} has no --ld banded, as the whitening fits one component only. Leave out "
                "--ld and --ld-ridge, or give --ld none for REML."
            )
        if set(self.method.estimator) - {"spectral"}:
            raise SettingsError(
                f"Only spectral can fit {given}. The other estimators would count that variance "
                "as genetic, so leave out --estimator."
            )
        if self.design.gxe and self.traits.prevalence:
            raise SettingsError(
                "--gxe has no liability scale, as each environment has its own prevalence, and "
                "that alone looks like an interaction. Leave out --prevalence, or test for one "
                "with zeroest correlate --by."
            )

    def require_design_within(self, command: str, *names: str) -> None:
        for name, value in vars(self.design).items():
            if value and name not in names:
                raise SettingsError(f"{command} has no {flag(name)}. Leave it out.")

    def require_none_of(self, *groups: str) -> None:
        """For the groups of options that belong to other commands."""
        for group in groups:
            for name in (name for name, value in vars(getattr(self, group)).items() if value):
                raise SettingsError(f"{name} is an option of {_OWNERS[group]} alone. Call that.")

    def recorded(self) -> dict[str, Any]:
        """As plain values, for the JSON. Where the results go is no part of them."""

        def plain(value: Any) -> Any:
            if isinstance(value, LdMode):
                return str(value)
            if isinstance(value, tuple) and all(isinstance(item, str) for item in value):
                return list(value)
            return value if isinstance(value, str | int | float | None) else "(in memory)"

        names = OF_SUMSTATS if self.gwas.sumstats else _HOMES.keys() - vars(self.gwas).keys()
        names = OF_POWER if self.power else names
        recorded = {name: plain(self.value(name)) for name in _HOMES if name in names}
        if self.design.by_column:
            recorded["by"] = self.design.by_column
        recorded.pop("by_column", None)
        for name in recorded.keys() & {*BY_TRAIT, "columns"}:
            recorded[name] = {key or "*": value for key, value in self.value(name).items()}
        return recorded | (vars(self.power) if self.power else {})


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
    *ID_LISTS,
    *("chr", "autosome_num", "maf", "mac", "min_info", "geno", "hard_calls", "temp_dir"),
    *("prevalence", "ld_window_kb"),
}
_SIDES = ("study", "panel")
OF_POWER = {
    *(
        name
        for name, group in _HOMES.items()
        if group in (*_SIDES, "reading", "filters", "computing")
    ),
    *("pcs", "ld_window_kb", "seed"),
}
# `predict` takes these so that one command line serves it and `estimate`, but GBLUP needs none.
NOT_OF_PREDICT = (
    *(name for name, group in _HOMES.items() if group == "panel"),
    *("prevalence", "estimator", "ld", "ld_source", "ld_window_kb", "ld_ridge", "large_loci"),
)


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
    ld = checked("ld", given.setdefault("ld", LdMode.BANDED if "ld_ridge" in given else Method.ld))
    given.setdefault("ld_window_kb", ld.default_window_kb)
    if given.get("mac") is None and "sumstats" not in given:
        given["mac"] = ld.default_mac
    return given
