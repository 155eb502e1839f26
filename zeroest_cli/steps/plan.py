"""The plan: every choice of algorithm, probes and precision that goes by the size of a job.

`make_plan` is a pure function, and a `Job` has no count of threads, so those cannot change an
answer. docs/plan.md lists the choices. A *call* is one sample's genotype at a variant.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from zeroest_cli.estimators.core.lanczos import MOST_PASSES
from zeroest_cli.estimators.core.probes import ProbeCounts
from zeroest_cli.estimators.weighted.by_sweeps import side_probes
from zeroest_cli.execution.resources import PLANNED_THREADS, Need, Resources
from zeroest_cli.ld.marginal.subsampling import Subsampling
from zeroest_cli.ld_mode import LdMode
from zeroest_cli.steps.mixed_size import MixedSize
from zeroest_cli.steps.prediction_size import PredictionSize

AMPLE_BYTES = 1 << 60
# Up to this many calls a pass is cheap, so there are more probes.
_CHEAP_CALLS = 2e8
# With more sets of samples than this, their probes together would set the pace.
FEW_SETS = 4
_USUAL_SIGNAL_PROBES = 23
# Errors come from pairs of probes, so --probes gives at least this many in all.
_FEWEST_PROBES = 15
_FEWEST_VALUE_PROBES = 7
# From this many samples, a standard error is about 0.005.
_BIOBANK_SAMPLES = 50_000
_LONG_GENOME = 50_000  # In variants.
_CHAINED_SAMPLES = 3000
MOST_LD_SAMPLES = 20_000
MOST_PC_SAMPLES = 8192
MOST_PILOT_SAMPLES = 2000
# Sweeps need probes for each level of the filter. The memory of this many sets of a design's
# probes holds about three times as many levels, which is all that traits usually spread over.
HELD_LEVELS = 4
# Exact traces hold six square matrices, the plain K, and a K for each strength of the filter.
_EXACT_MATRICES = 16
PARTITION_TRAITS_AT_ONCE = 64
CHECKED_STRETCHES = 16


@dataclass(frozen=True)
class Job:
    """A job's size. The defaults are those of one trait, with ample memory."""

    command: str
    samples: int
    variants: int
    ld: LdMode = LdMode.WEIGHTED
    whitens: bool = False  # Whether --ld or any estimator asks for the whitening.
    probes: int | None = None  # Of --probes.
    traits: int = 1
    sample_sets: int = 1  # Traits with the same samples make one set.
    borrowing_sets: int = 0  # Those that run no probes of their own.
    oversampled_traits: int = 0  # PCGC weighs each of these anew, so it counts as one more set.
    covariate_columns: int = 1
    ld_pool: int = 0  # The samples of the study and the panel that could show the LD.
    rare_copies: float = math.inf  # A twentieth of the variants have no more minor alleles.
    kinship_terms: float = 0  # Samples^2 x variants, where --rel-cutoff compares them.
    components: int = 0  # Of a partition.
    region_variants: int = 0  # Of all the regions together.
    largest_region: int = 0
    cis: bool = False
    genotyped: int = 0  # All the samples that `predict` gives a value.
    folds: int = 0
    mixed: MixedSize | None = None  # If the model has more components than two.
    spare_bytes: int = AMPLE_BYTES  # What --memory leaves beyond the least that the job needs.
    reserved_columns: int = 0  # The vectors that this least has room for.

    @property
    def calls(self) -> int:
        return self.samples * self.variants

    @property
    def probed_sets(self) -> int:
        return self.sample_sets - self.borrowing_sets

    @property
    def sweeps_for_reml(self) -> bool:
        """Whether two components may be swept. --ld none keeps to the more precise Lanczos."""
        return self.ld.has_weights or self.command == "predict"

    @property
    def prediction_size(self) -> PredictionSize:
        model = self.mixed or MixedSize(self.samples, 0, 1, 1, False)
        everyone = max(self.genotyped, self.samples)
        return PredictionSize(
            self.samples, everyone, self.variants, self.folds, self.covariate_columns, model
        )

    @property
    def resources(self) -> Resources:
        return Resources.with_spare(self.spare_bytes, self.reserved_columns)


@dataclass(frozen=True)
class Plan:
    rounded_products: bool  # Whether products give up the digits that no estimate can feel.
    rough_kinship: bool  # The same, for --rel-cutoff.
    kinship_probes: int  # For the check of relatives and structure.
    kinship_samples: int  # Those that it looks at first, and that give the leading components.
    pc_variants: int  # Those that give the leading components.
    locus_candidates: int  # The variants that are read whole for a trait that may have large loci.
    locus_columns: int  # The vectors for large loci that fit beside a batch of traits.
    ld_samples: int  # Those that the weights are solved on.
    chained_weights: bool  # Whether their windows are solved as a chain, or each one whole.
    exact_traces: bool  # For REML and the weighted estimator.
    probes: ProbeCounts
    whitened_probes: ProbeCounts  # For the estimators that whiten, in a run with weights.
    share_probes: bool  # Whether sets of samples may borrow probes, if they prove alike.
    least_sharing_samples: int
    reml_precision: float  # REML's Monte Carlo error, in its standard errors.
    most_passes: int  # After these, an estimate is given as not settled.
    form_grm: bool  # Whether K is formed once, or streamed in every pass.
    sweep: bool  # Whether the weighted estimator's filter is solved by sweeps.
    block_variants: int  # The most that a block of a sweep has.
    block_samples: int  # Those that show a block's LD.
    batch_columns: int | None  # The most vectors that share their passes. None is all of them.
    batch_traits: int  # The same for traits, where each has components and probes of its own.
    pair_probes: int  # Of each kind, for `correlate`.
    form_grm_for_pairs: bool
    sweep_pairs: bool
    partition_probes: int
    sweep_partition: bool
    partition_leeway: float  # It multiplies the filter's tolerance.
    checked_variants: int  # Those on which `local` looks for relatives and outliers.
    exact_region_variants: int  # A region of up to this many is loaded, and gets exact traces.
    region_probes: ProbeCounts
    rounded_region_variants: int  # From this many, a region's products are rounded.
    formed_region_variants: int | None  # From this many, its K is formed. None is never.
    exact_values: bool  # Whether `predict` writes out each trait's covariance, or sweeps.
    value_probes: int  # Each trait's, which then give the reliabilities.
    fold_rounds: int  # How many times the folds of --folds are drawn.
    value_traits: int  # The most traits whose values share their passes.
    ld_segments: int  # The stretches of genome whose LD stands for all of it, in `power`.
    subsampling: Subsampling  # Of the panel, in `sumstats`.


Planner: TypeAlias = Callable[[Job], Plan]


def make_plan(job: Job) -> Plan:
    checked_variants = _checked_variants(job)
    # `local` fits no trait to the whole genome. It only checks the samples, on part of it.
    genome = job
    if job.command == "local":
        genome = replace(job, variants=checked_variants, sample_sets=0, oversampled_traits=0)

    whitened_probes = _probes_with_control(genome)
    probes = _paired_probes(genome) if job.sweeps_for_reml else whitened_probes
    if job.mixed:
        probes = _mixed_probes(job, job.mixed)
    partition_probes = _partition_probes(job)
    batch_columns = _batch_columns(job, probes, partition_probes)
    columns = job.probed_sets * probes.total + job.traits
    form_grm = not job.mixed and job.variants >= _formed_from(job, columns)
    exact_traces, exact_values = _has_exact_traces(genome), _has_exact_values(job)
    # A K that is formed or whitened has no blocks to sweep.
    may_sweep = not (exact_traces or form_grm or job.ld.whitens)
    sweep_partition = may_sweep and batch_columns is None
    pair_probes = _pair_probes(job)
    form_grm_for_pairs = job.variants >= _formed_from(job, _pair_columns(job, pair_probes))
    region_probes = _with_control(job.probes or _USUAL_SIGNAL_PROBES)
    region_columns = job.sample_sets * region_probes.total + job.traits
    formed_region = _formed_from(job, region_probes.total + 1 if job.cis else region_columns)
    rounded_variants = int(2e7 // job.samples) + 1
    return Plan(
        rounded_products=job.variants >= rounded_variants,
        rough_kinship=job.kinship_terms > 1e11,
        kinship_probes=32 if genome.calls <= _CHEAP_CALLS else 8,
        kinship_samples=min(job.samples, MOST_PC_SAMPLES),
        pc_variants=min(job.variants, 8192, max(job.variants // 10, (1 << 24) // job.samples)),
        locus_candidates=min(max((1 << 22) // job.samples, 48), 300),
        locus_columns=_locus_columns(job, probes, partition_probes),
        ld_samples=_ld_samples(job),
        # A chain costs under half as much, but strays where few samples show the LD.
        chained_weights=job.variants >= _LONG_GENOME and job.ld_pool >= _CHAINED_SAMPLES,
        exact_traces=exact_traces,
        probes=probes,
        whitened_probes=whitened_probes,
        share_probes=_may_share_probes(genome),
        least_sharing_samples=2000,
        reml_precision=_reml_precision(job),
        most_passes=MOST_PASSES,
        form_grm=form_grm,
        sweep=may_sweep and (job.sweeps_for_reml or bool(job.mixed)),
        block_variants=256,
        block_samples=_block_samples(job),
        batch_columns=batch_columns,
        batch_traits=job.traits if exact_traces else _batch_traits(job, probes.signal),
        pair_probes=pair_probes,
        form_grm_for_pairs=form_grm_for_pairs,
        sweep_pairs=may_sweep
        and not form_grm_for_pairs
        and _swept_bytes(job, pair_probes) <= job.resources.kept_bytes,
        partition_probes=partition_probes,
        sweep_partition=sweep_partition,
        # Traits and probes have nearly one covariance, so what the filter leaves unsolved mostly
        # cancels. The looser of these moves a share by under 0.1 of its error.
        partition_leeway=1 if _is_cheap_to_partition(job) else 5,
        checked_variants=checked_variants,
        # Up to these, loading a region is faster than probing it.
        exact_region_variants=min(600, 8_000_000 // job.samples),
        region_probes=region_probes,
        rounded_region_variants=rounded_variants,
        formed_region_variants=int(formed_region) if job.largest_region >= formed_region else None,
        exact_values=exact_values,
        fold_rounds=job.prediction_size.exact_rounds if exact_values else 1,
        value_probes=_value_probes(job),
        value_traits=job.traits if exact_values else _value_traits(job),
        ld_segments=16,
        subsampling=Subsampling(),
    )


def _has_exact_traces(job: Job) -> bool:
    """Up to these sizes, forming K and finding each set's eigenvectors takes seconds."""
    n = job.samples
    if job.ld.whitens or job.probes or job.borrowing_sets:
        return False
    if job.mixed:  # Each trait then has a matrix of its own to invert, and products with it.
        records, need = job.mixed.records, job.mixed.exact_need(n, job.traits)
        work = job.traits * (job.mixed.forms + 8) * records**3
        is_quick = records <= 2500 and work <= 2e12 and n * job.calls <= 5e11
        return is_quick and need.on(PLANNED_THREADS) <= job.spare_bytes // 2
    is_quick = n <= 2048 and job.sample_sets * n**3 <= 1e11 and n * job.calls <= 5e11
    return is_quick and _EXACT_MATRICES * _matrix_bytes(job) <= job.spare_bytes // 2


def _with_control(signal: int) -> ProbeCounts:
    """Noise probes have an exact control variate here, so a third as many are enough."""
    return ProbeCounts(signal, max(2, signal // 3))


def _probes_with_control(job: Job) -> ProbeCounts:
    """For all but the weighted estimator. With one trait, they fill the kernel's panels of 16."""
    sets = job.probed_sets + job.oversampled_traits
    if job.probes:
        return _with_control(job.probes)
    if job.calls <= 3e7 or job.samples <= 1000:
        return ProbeCounts(95, 32) if sets <= FEW_SETS else ProbeCounts(47, 16)
    if sets <= FEW_SETS and job.calls <= _CHEAP_CALLS:
        return ProbeCounts(47, 16)
    signal = _USUAL_SIGNAL_PROBES
    if sets > FEW_SETS:
        affordable = max(round(signal * FEW_SETS / sets), int(3e10 / job.calls / sets))
        signal = min(signal, max(affordable, 5))
    return ProbeCounts(signal, max(2, round(signal / 3)))


def _paired_probes(job: Job) -> ProbeCounts:
    """For the weighted estimator, which has no control variate, and takes its errors from pairs.

    By default they leave room in their panels of 16 for one trait and its side.
    """
    if job.probes:
        total = max(2 * job.probes, _FEWEST_PROBES)
        return ProbeCounts(total - total // 2, total // 2)
    columns = max(_probes_with_control(job).total + 1, 16)
    if job.samples >= _BIOBANK_SAMPLES and job.calls >= 5e9:  # A pass then takes seconds.
        columns = 16
    count = (columns - 2) // 2
    count -= side_probes(count - side_probes(count))
    return ProbeCounts(count, count)


def _mixed_probes(job: Job, mixed: MixedSize) -> ProbeCounts:
    """Each probe has a part of every kind. With the trait, they fill panels of 16."""
    work = job.calls * mixed.effects * max(job.traits / FEW_SETS, 1)
    usual = 127 if work <= 3e7 else 63 if work <= _CHEAP_CALLS else 31
    count = _fifty_pairs_each(mixed.kinds, job.probes or usual)
    return ProbeCounts(count, count)


def _fifty_pairs_each(components: int, fewest: int) -> int:
    return 16 * math.ceil((max(fewest, 10 * math.sqrt(components)) + 1) / 16) - 1


def swept_need(job: Job, probes: int, traits: int, what: str = "the plan") -> Need:
    assert job.mixed
    return job.mixed.swept_need(what, job.samples, job.variants, probes, traits)


def _traits_that_fit(job: Job, need_of: Callable[[int], Need]) -> int:
    """The least that the job needs has room for one."""
    one, two = (need_of(traits).on(PLANNED_THREADS) for traits in (1, 2))
    return min(1 + int(0.35 * min(job.spare_bytes, 8 << 30) // (two - one)), job.traits)


def _batch_traits(job: Job, probes: int) -> int:
    return _traits_that_fit(job, partial(swept_need, job, probes)) if job.mixed else job.traits


def _has_exact_values(job: Job) -> bool:
    """Up to these sizes it takes under a minute, and gives every sample's own reliability."""
    if job.command != "predict" or job.probes:
        return False
    size = job.prediction_size
    records, need = size.model.records, size.exact_need(job.traits)
    is_quick = records <= 4096 and job.traits * records**2 * (records + size.genotyped) <= 1e12
    is_quick &= size.genotyped * job.calls <= 1e12
    return is_quick and need.on(PLANNED_THREADS) <= 0.35 * job.spare_bytes


def _value_probes(job: Job) -> int:
    """Many traits share them out. One trait fills panels of 16 with its folds and its probes."""
    if job.probes:
        return max(job.probes, _FEWEST_VALUE_PROBES)
    is_biobank = job.prediction_size.genotyped >= _BIOBANK_SAMPLES
    columns = 16 if is_biobank else 64 * FEW_SETS
    return max(min(columns // max(job.traits, 1), 64) - 1 - job.folds % 16, _FEWEST_VALUE_PROBES)


def _values_need(job: Job, traits: int) -> Need:
    return job.prediction_size.swept_need("the plan", _value_probes(job), traits)


def _value_traits(job: Job) -> int:
    if job.command != "predict":
        return job.traits
    return _traits_that_fit(job, partial(_values_need, job))


def _pair_probes(job: Job) -> int:
    # With over 50 sets of samples, their pairs take longer than the passes.
    is_cheap = job.calls <= _CHEAP_CALLS and job.sample_sets <= 50
    return max(job.probes or (64 if is_cheap else 32), 32)


def _pair_columns(job: Job, pair_probes: int) -> int:
    """Traits with the same samples may get different filters, and then have their own probes."""
    if job.mixed:  # With factors they all do, and each factor adds a kind.
        return ((2 + job.mixed.factors) * pair_probes + 1) * job.traits
    return 2 * pair_probes * min(job.traits, 3 * job.sample_sets) + job.traits


def _swept_bytes(job: Job, pair_probes: int) -> int:
    """For `correlate`: the effects, two moves of them, and their steps on the way."""
    return 5 * 4 * job.variants * _pair_columns(job, pair_probes)


def _is_cheap_to_partition(job: Job) -> bool:
    """It has twice the probes of a pair, so it stays cheap for half as many calls."""
    return job.calls <= _CHEAP_CALLS / 2


def _partition_probes(job: Job) -> int:
    """At least 50 pairs for each component. With one trait, they fill panels of 16."""
    usual = 255 if _is_cheap_to_partition(job) else 127
    return _fifty_pairs_each(job.components, max(usual, job.probes or 0))


def _may_share_probes(job: Job) -> bool:
    """Only where running their own would take long."""
    is_long = job.sample_sets > FEW_SETS and job.sample_sets * job.calls >= 2e9
    return is_long and not (job.whitens or job.mixed)


def _reml_precision(job: Job) -> float:
    is_cheap = job.calls * (job.probed_sets + job.oversampled_traits) <= 5e8
    return 0.04 if is_cheap else 0.07


def _ld_samples(job: Job) -> int:
    """A share of the study, or enough to see rare alleles ten times. More would only cost time.

    Chance LD matters in proportion to the filter's strength, which is less in a long genome.
    """
    if job.command == "power":  # It allows for how few they are.
        return min(MOST_PILOT_SAMPLES, job.ld_pool)
    share, fewest = (0.05, _CHAINED_SAMPLES) if job.variants >= _LONG_GENOME else (0.2, 4000)
    wanted = job.samples * max(share, 10 / max(job.rare_copies, 1))
    return min(round(min(max(wanted, fewest), MOST_LD_SAMPLES)), job.ld_pool)


def _block_samples(job: Job) -> int:
    """Chance LD slows the sweeps in proportion to the filter's strength, which is near n / p."""
    ratio = job.samples / job.variants
    return min(1024 if ratio <= 0.25 else 2048 if ratio <= 4 else 4096, job.samples)


def _checked_variants(job: Job) -> int:
    """A few regions of a long genome should not pay for all of it, so some stretches stand in."""
    stretches = CHECKED_STRETCHES * 1024
    is_long = job.command == "local" and job.variants > 2 * max(stretches, job.region_variants)
    return stretches if is_long else job.variants


def _matrix_bytes(job: Job) -> int:
    return 4 * job.samples**2


def _formed_from(job: Job, columns: int) -> float:
    """The variants from which forming K beats streaming this many vectors, if K fits.

    A fit takes about six passes, and the kernel is twice as fast as BLAS. So with c columns,
    forming costs n^2 (p + 12 c), and streaming 12 n p c.
    """
    n, work = job.samples, 12 * columns
    if n > 8192 or _matrix_bytes(job) > job.resources.kept_bytes or work <= n:
        return math.inf
    return work * n // (work - n) + 1


def _column_length(job: Job) -> int:
    """A column also has an entry for each variant, but in a third as many copies."""
    return max(job.samples, job.variants // 3)


def _column_weight(job: Job) -> int:
    """A column that may be swept also has its effects and their moves, which doubles its size."""
    return 2 if job.sweeps_for_reml or job.command == "partition" else 1


def _all_columns(job: Job, probes: ProbeCounts, partition_probes: int) -> int:
    """Of one batch for all the traits, as `in_batches` counts them."""
    levels = min(job.traits, HELD_LEVELS * job.probed_sets) if job.sweeps_for_reml else 0
    probed = max(levels, job.probed_sets) + job.oversampled_traits
    covariates = (job.sample_sets + job.oversampled_traits) * math.ceil(job.covariate_columns / 4)
    columns = 0 if job.mixed else probed * probes.total + 2 * job.traits + covariates
    if job.command == "partition":
        return max(columns, partition_probes + min(job.traits, PARTITION_TRAITS_AT_ONCE))
    return columns


def _most_columns(job: Job) -> int:
    return job.resources.columns(_column_length(job)) // _column_weight(job)


def _batch_columns(job: Job, probes: ProbeCounts, partition_probes: int) -> int | None:
    most = _most_columns(job)
    return None if _all_columns(job, probes, partition_probes) <= most else max(most, 1)


def _locus_columns(job: Job, probes: ProbeCounts, partition_probes: int) -> int:
    return max(_most_columns(job) - _all_columns(job, probes, partition_probes), 0)


def memory_need(job: Job, plan: Plan) -> Need:
    """What the plan holds, beyond the least that the job needs."""
    if job.command == "local":
        return Need("the plan", _matrix_bytes(job) * bool(plan.formed_region_variants), True)
    if job.command == "power":
        return Need("the plan")
    columns = plan.batch_columns or _all_columns(job, plan.probes, plan.partition_probes)
    if plan.exact_traces:
        held = 0 if job.mixed else _EXACT_MATRICES * _matrix_bytes(job)
    else:
        held = _swept_bytes(job, plan.pair_probes) * (
            job.command == "correlate" and plan.sweep_pairs
        )
        if plan.form_grm or (job.command == "correlate" and plan.form_grm_for_pairs):
            held += _matrix_bytes(job) * (2 if job.whitens and job.ld.has_weights else 1)
    more_columns = max(columns * _column_weight(job) - job.reserved_columns, 0)
    need = Need.of_columns("the plan", more_columns, _column_length(job), held)
    if job.mixed and plan.exact_traces:
        need = need.plus(job.mixed.exact_need(job.samples, job.traits))
    elif job.mixed:
        need = need.plus(swept_need(job, plan.probes.signal, plan.batch_traits - 1))
    if plan.exact_values:
        return need.plus(job.prediction_size.exact_need(job.traits))
    if job.command == "predict":
        one, batch = (_values_need(job, traits) for traits in (1, plan.value_traits))
        return need.plus(batch).plus(one, -1)
    return need


def choices(job: Job, plan: Plan) -> dict[str, Any]:
    """The parts of the plan that bear on this job, as plain values."""
    if job.command == "sumstats":
        return asdict(plan.subsampling)
    names = ["rounded_products", "kinship_probes", "kinship_samples", "most_passes"]
    if job.kinship_terms:
        names += ["rough_kinship"]
    if job.command == "power":
        names += ["ld_samples", "ld_segments"]
        return {name: getattr(plan, name) for name in names if name != "most_passes"}
    if job.command == "local":
        names += ["checked_variants", "exact_region_variants", "region_probes"]
        names += ["rounded_region_variants", "formed_region_variants"]
    elif job.mixed:
        names += ["exact_traces"] + ["probes", "sweep", "batch_traits"] * (not plan.exact_traces)
    else:
        names += ["exact_traces", "probes", "share_probes", "batch_columns"]
        if job.ld.has_weights:
            names += ["locus_candidates"]  # `locus_columns` follows every byte of memory.
        if plan.share_probes:
            names += ["least_sharing_samples"]
        if not plan.exact_traces:
            names += (
                ["form_grm"] if job.ld.whitens or plan.sweep else ["form_grm", "reml_precision"]
            )
    if job.command == "predict":
        names += ["exact_values"] + ["value_probes", "value_traits"] * (not plan.exact_values)
        names += ["sweep"] * (not plan.exact_traces) + ["fold_rounds"] * bool(job.folds)
    elif job.command != "local":
        names += ["pc_variants"]
    if job.ld.has_weights:
        names += ["ld_samples", "chained_weights"]
        if not plan.exact_traces:
            names += ["sweep"]
        if job.whitens:
            names += ["whitened_probes"]
    if job.command == "correlate":
        names += (
            ["pair_probes"]
            if plan.exact_traces
            else ["pair_probes", "form_grm_for_pairs", "sweep_pairs"]
        )
    if job.command == "partition":
        names += ["partition_probes", "sweep_partition", "partition_leeway"]
    is_swept = any(getattr(plan, name) for name in names if name.startswith("sweep"))
    if is_swept or "value_probes" in names:
        names += ["block_variants", "block_samples"]
    return {
        name: value._asdict() if isinstance(value, ProbeCounts) else value
        for name, value in vars(plan).items()
        if name in names
    }
