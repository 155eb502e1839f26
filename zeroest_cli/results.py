"""What a run returns. The fields of the row types are the columns of the result files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import isnan, nan
from typing import Any

from zeroest_cli.arrays import Array
from zeroest_cli.ledger import Flow, Notice

__all__ = [
    "AccuracyRow",
    "ComponentRow",
    "CorrelationRow",
    "Effects",
    "LocusRow",
    "MeasureRow",
    "PartitionRow",
    "PowerRow",
    "PredictionRow",
    "RegionRow",
    "Result",
    "Row",
    "ScanRow",
    "StudyCorrelationRow",
    "SumstatsCorrelationRow",
    "SumstatsRow",
    "ValueRow",
]


@dataclass(frozen=True)
class _FirstColumns:
    """Those of every row. Released columns keep their places, so new ones go in `Row`."""

    trait: str
    estimator: str
    h2: float
    h2_se: float
    h2_low: float
    h2_high: float
    p: float
    tau2: float
    tau2_se: float
    sigma2: float
    sigma2_se: float
    n: int
    variants: int
    headline: bool
    h2_liability: float = nan
    h2_liability_se: float = nan
    variance_removed: float = nan
    selected: tuple[str, ...] = ()
    note: str = ""
    caution: str = ""  # The codes of the warnings that make it unfit to report, between commas.


@dataclass(frozen=True)
class Row(_FirstColumns):
    """One trait by one estimator. NaN marks a missing number."""

    h2_bounded: float = nan
    large_loci: int = 0  # How many were taken out first.
    q: float = nan
    h2_bounded_low: float = nan
    h2_bounded_high: float = nan
    large_loci_share: float = 0.0
    h2_liability_bounded: float = nan
    h2_liability_bounded_low: float = nan
    h2_liability_bounded_high: float = nan

    @property
    def reported_bounds(self) -> tuple[float, float, float]:
        """The bounded h2 and its limits, on the liability scale if the trait has one."""
        if isnan(self.h2_liability):
            return self.h2_bounded, self.h2_bounded_low, self.h2_bounded_high
        low, high = self.h2_liability_bounded_low, self.h2_liability_bounded_high
        return self.h2_liability_bounded, low, high


@dataclass(frozen=True)
class LocusRow:
    """A large locus, by its lead variant. A trait's shares add up to `Row.large_loci_share`."""

    trait: str
    variant: str
    chrom: str
    position: int
    share: float


@dataclass(frozen=True)
class _InterceptColumns(_FirstColumns):
    """In a `SumstatsRow` they stand between the first columns and those of `Row`."""

    intercept: float = nan
    intercept_se: float = nan
    intercept_used: float = nan
    h2_fixed: float = nan
    h2_fixed_se: float = nan
    h2_free: float = nan
    h2_free_se: float = nan
    mean_chi_square: float = nan
    lambda_gc: float = nan
    ratio: float = nan


@dataclass(frozen=True)
class SumstatsRow(Row, _InterceptColumns):
    """`intercept` is the estimate, and `intercept_used` the one that h2 assumes.

    h2 is `h2_free`, at the estimate, or `h2_fixed`, at 1 or at the value that was given.
    """


@dataclass(frozen=True)
class RegionRow:
    """A row for one region, whose `start` and `end` are as in a BED file, flanks included."""

    region: str
    chrom: str
    start: int
    end: int
    row: Row


@dataclass(frozen=True)
class CorrelationRow:
    """`p` is two-sided, for a genetic covariance of zero."""

    trait1: str
    trait2: str
    rg: float
    rg_se: float
    gcov: float
    gcov_se: float
    n1: int
    n2: int
    n_both: int
    p: float
    note: str = ""
    caution: str = ""


@dataclass(frozen=True)
class StudyCorrelationRow(CorrelationRow):
    """`p_one` is one-sided, for rg = 1. `re` and `rp` are the residual and phenotypic ones."""

    p_one: float = nan
    re: float = nan
    re_se: float = nan
    rp: float = nan


@dataclass(frozen=True)
class SumstatsCorrelationRow(CorrelationRow):
    """`n_both` is NaN. `intercept` is what shared samples add to a product of two z-scores."""

    n_both: float  # type: ignore[assignment]
    intercept: float = nan
    intercept_se: float = nan
    variants: int = 0


@dataclass(frozen=True)
class PartitionRow:
    """One trait and one annotation. `p` is two-sided, for as much h2 per variant as outside it."""

    trait: str
    category: str
    variants: int
    share_variants: float
    h2: float
    h2_se: float
    share_h2: float
    share_h2_se: float
    enrichment: float
    enrichment_se: float
    p: float
    coefficient: float
    coefficient_se: float
    h2_liability: float = nan
    h2_liability_se: float = nan
    note: str = ""
    caution: str = ""


@dataclass(frozen=True)
class ScanRow(PartitionRow):
    """One annotation, fitted beside the baseline. Here `p` is one-sided, for a coefficient of zero.

    `enrichment_p` is what `p` is in a `PartitionRow`.
    """

    q: float = nan
    enrichment_p: float = nan


@dataclass(frozen=True)
class ComponentRow:
    """One trait and one variance component. `p` is one-sided, for a variance of zero."""

    trait: str
    component: str
    share: float = nan
    share_se: float = nan
    variance: float = nan
    variance_se: float = nan
    p: float = nan
    reml_share: float = nan
    reml_share_se: float = nan
    share_low: float = nan
    share_high: float = nan
    reml_variance: float = nan
    reml_variance_se: float = nan
    caution: str = ""


@dataclass(frozen=True)
class MeasureRow:
    """What follows from a trait's components. `p_one` is one-sided, for a correlation of one."""

    trait: str
    measure: str
    environment: str
    records: int
    value: float
    se: float
    low: float
    high: float
    p_one: float = nan
    note: str = ""
    caution: str = ""


@dataclass(frozen=True)
class ValueRow:
    """One sample's additive genetic value, as a departure from the analysed samples' mean."""

    FID: str
    IID: str
    trait: str
    value: float
    reliability: float
    phenotyped: bool  # Whether its own trait was used.
    reliability_se: float  # The probes' error. It is zero by exact algebra.
    observed: float  # Its trait, net of the covariates. Repeated records give their mean.
    held_out: float  # With folds: its value from the other folds alone.


@dataclass(frozen=True, eq=False)
class Effects:
    """What one copy of each variant's counted allele adds to each trait's value."""

    ids: Sequence[str]
    alleles: Sequence[str]
    frequencies: Array
    by_trait: dict[str, Array]


@dataclass(frozen=True)
class PredictionRow:
    """One trait's values in brief. The reliabilities are means, and their error an RMS."""

    trait: str
    phenotyped: int
    targets: int
    reml_h2: float
    reml_h2_se: float
    reliability_phenotyped: float
    reliability_targets: float
    reliability_se: float
    caution: str = ""


@dataclass(frozen=True)
class AccuracyRow:
    """The correlation `r` of a trait with its held-out values, and its `slope` on them."""

    trait: str
    r: float
    r_se: float
    slope: float
    n: int
    slope_se: float
    folds: int
    caution: str = ""


@dataclass(frozen=True)
class PowerRow:
    """What `estimate` would give in `n` samples. With a prevalence, h2 is of the liability."""

    n: int
    h2: float
    h2_se: float
    power: float
    n_for_80: int | float  # The least n with a power of 80%. It is NaN past a billion.
    estimator: str
    reml_h2_se: float  # That of plain REML, if effects are even.


def is_partition_row(row: object) -> bool:
    """The scope of a warning that undermines the categories, and not the total."""
    return isinstance(row, PartitionRow)


@dataclass(frozen=True)
class TraitSummary:
    """How a trait was read. `variance` and `kurtosis` (excess) are net of the covariates."""

    name: str
    coding: str
    n: int
    variance: float
    kurtosis: float
    cases: int | None = None
    prevalence: float | None = None
    # With a prevalence: the covariates' variance on the liability, relative to all the rest.
    liability_covariate_variance: float | None = None
    # Plain REML with the same samples, variants and components, on the observed scale.
    reml_h2: float | None = None
    reml_h2_se: float | None = None
    records: int | None = None  # If they are repeated. `n` then counts the individuals.
    # That REML as GCTA and GEMMA state it, with the genetic variance that the covariates absorb.
    reml_vg: float | None = None
    reml_vg_se: float | None = None
    reml_ve: float | None = None
    reml_ve_se: float | None = None
    reml_vg_vp: float | None = None
    reml_vg_vp_se: float | None = None
    kinship_left: float | None = None  # The share of K's trace that the covariates leave.


@dataclass(frozen=True)
class Result:
    command: str
    rows: list[Row]
    traits: list[TraitSummary]
    counts: dict[str, Flow]
    diagnostics: dict[str, Any]
    warnings: list[Notice]
    settings: dict[str, Any]
    # The Python functions return these two, and `partition`, as lists.
    regions: Sequence[RegionRow] = field(default_factory=list)
    correlations: Sequence[CorrelationRow] = field(default_factory=list)
    # (2, variants): each variant's allele frequency in the study and in the panel.
    frequencies: Array | None = field(default=None, repr=False, compare=False)
    # The analysed samples, as the columns of PREFIX.samples.tsv.
    samples: dict[str, list[str]] = field(default_factory=dict, repr=False, compare=False)
    partition: Sequence[PartitionRow] = field(default_factory=list)
    components: list[ComponentRow] = field(default_factory=list)
    measures: list[MeasureRow] = field(default_factory=list)
    loci: list[LocusRow] = field(default_factory=list)
    # (samples, components): those of --pcs, or else those that a trait was found to follow.
    pcs: Array | None = field(default=None, repr=False, compare=False)
    scan: Sequence[ScanRow] = field(default_factory=list)
    predictions: list[PredictionRow] = field(default_factory=list)
    values: Sequence[ValueRow] = field(default_factory=list, repr=False, compare=False)
    effects: Effects | None = field(default=None, repr=False, compare=False)
    accuracy: list[AccuracyRow] = field(default_factory=list)
    power: list[PowerRow] = field(default_factory=list)
    # The same at many more n, for drawing.
    power_curve: list[PowerRow] = field(default_factory=list, repr=False)

    def row(self, trait: str | None = None, estimator: str | None = None) -> Row:
        """By default, the first trait's number to report."""
        for row in self.rows:
            if trait in (None, row.trait) and (
                row.estimator == estimator or (not estimator and row.headline)
            ):
                return row
        raise KeyError((trait, estimator))
