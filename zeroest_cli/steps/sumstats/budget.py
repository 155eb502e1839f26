"""The memory that `sumstats` takes. It follows the panel, as no other row of a GWAS is held."""

from zeroest_cli.estimators.partition.scan import most_scan_columns
from zeroest_cli.estimators.sumstats.jackknife import MOST_BLOCKS
from zeroest_cli.execution.limits import MEGABYTE
from zeroest_cli.execution.resources import Need, Resources
from zeroest_cli.genotypes.store import decoder_bytes, index_bytes
from zeroest_cli.ld.marginal.panel import task_bytes
from zeroest_cli.ld.marginal.subsampling import Subsampling
from zeroest_cli.ld.windows import plan_segments
from zeroest_cli.settings import Settings
from zeroest_cli.steps.budget import ROW_BYTES, SAMPLE_BYTES, library_bytes
from zeroest_cli.study.annotations.bins import most_bins
from zeroest_cli.study.annotations.inputs import AnnotationInputs
from zeroest_cli.study.cohort import Cohort

# For each variant of the panel: its listing, and one file's rows while they are matched.
_LISTED, _MATCHING = 330, 560
# For each that is analysed: a trait's statistics and scores, and a set's weights and baseline.
_TRAIT, _SET = 50, 330
_TEXT_IN_HAND = 70 * MEGABYTE


def reserve_for_gwas(
    whole: Cohort,
    chosen: Cohort,
    samples: int,
    traits: int,
    annotations: AnnotationInputs,
    subsampling: Subsampling,
    settings: Settings,
    resources: Resources,
) -> Resources:
    variants, source, by = chosen.variants, chosen.source, settings.annotations.by
    reach = 1000 * settings.method.ld_window_kb
    segments = plan_segments(variants.chromosome, variants.position, reach, chained=True)
    listed = _LISTED * len(whole.variants) + SAMPLE_BYTES * len(whole.samples)
    sets = _SET * len(variants) * min(traits, 2)
    needs = [
        Need("the panel's variants", listed, lasting=True),
        Need("the statistics", traits * (_TRAIT * len(variants) + traits * ROW_BYTES), True),
        Need("the libraries", library_bytes(settings, traits), lasting=True),
        Need.of_chunks(source.bytes_per_variant, context=0),
        Need("a .pgen's index", lasting=True, per_thread=index_bytes(source)),
        Need("matching the variants", _MATCHING * len(whole.variants) + _TEXT_IN_HAND),
        Need("decoding", decoder_bytes(source)),
        Need("the weights", sets + task_bytes(segments, samples, source.bits, subsampling)),
        *annotations.needs,
    ]
    count = annotations.joint.count or most_bins(by, variants)
    if (scanned := annotations.scanned.count) or count:
        columns = most_scan_columns(count, scanned)
        longest = max(s.span.stop - s.span.start for s in segments)
        # A scan also holds one model's part of the sums.
        blocks = (8 if scanned else 4) * (MOST_BLOCKS + 12) * columns * (columns + 6 * traits)
        pieces = 8 * columns * longest * (2 * resources.threads + 3)
        needs.append(Need("partitioning", blocks + pieces + len(variants) * (150 + count), True))
        needs.append(Need("the scan's results", traits * scanned * ROW_BYTES, lasting=True))
    return resources.reserve(needs)
