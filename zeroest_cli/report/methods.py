"""A methods paragraph that says what this run did, with its references."""

from collections import Counter
from collections.abc import Iterable, Sequence

from zeroest_cli import __version__
from zeroest_cli.errors import listed
from zeroest_cli.report.cells import Marked, cautions, is_related, ld_mode
from zeroest_cli.report.estimator_methods import estimator_sentences, ld_sentences
from zeroest_cli.report.gwas_methods import gwas_sentences
from zeroest_cli.report.input_methods import sample_sentences, sample_sizes, variant_sentences
from zeroest_cli.report.prediction_methods import power_sentences, prediction_sentences
from zeroest_cli.results import Result, Row
from zeroest_cli.spool import Mapped

_REFERENCES = {
    "Livne": "Livne I, Azriel D, Goldberg Y. Improved estimators for semi-supervised "
    "high-dimensional regression model. arXiv:2102.07203.",
    "Ma and Dicker": "Ma R, Dicker LH. The Mahalanobis kernel for heritability estimation in "
    "genome-wide association studies: fixed-effects and random-effects methods. arXiv:1901.02936.",
    "Speed": "Speed D, Hemani G, Johnson MR, Balding DJ. Improved heritability estimation from "
    "genome-wide SNPs. AJHG 2012. doi:10.1016/j.ajhg.2012.10.010.",
    "Border": "Border R, Becker S. Stochastic Lanczos estimation of genomic variance components "
    "for linear mixed-effects models. BMC Bioinformatics 2019. doi:10.1186/s12859-019-2978-z.",
    "Finucane": "Finucane HK, Bulik-Sullivan B, Gusev A, et al. Partitioning heritability by "
    "functional annotation using genome-wide association summary statistics. Nature Genetics "
    "2015. doi:10.1038/ng.3404.",
    "Bulik-Sullivan et": "Bulik-Sullivan BK, Loh PR, Finucane HK, et al. LD Score regression "
    "distinguishes confounding from polygenicity in genome-wide association studies. Nature "
    "Genetics 2015. doi:10.1038/ng.3211.",
    "Benjamini": "Benjamini Y, Hochberg Y. Controlling the false discovery rate: a practical and "
    "powerful approach to multiple testing. JRSS B 1995.",
    "Lee et al": "Lee SH, Wray NR, Goddard ME, Visscher PM. Estimating missing heritability for "
    "disease from genome-wide association studies. AJHG 2011. doi:10.1016/j.ajhg.2011.02.002.",
    "Golan": "Golan D, Lander ES, Rosset S. Measuring missing heritability: inferring the "
    "contribution of common variants. PNAS 2014.",
    "Weissbrod": "Weissbrod O, Flint J, Rosset S. Estimating SNP-based heritability and genetic "
    "correlation in case-control studies directly and with summary statistics. AJHG 2018.",
}
_BINS = {"chr": "chromosomes", "maf": "bins of allele frequency", "ld": "bins of LD score"}


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _region_sentences(result: Result) -> list[str]:
    settings, diagnostics = result.settings, result.diagnostics
    if settings["by_chr"]:
        sentences = ["Each chromosome was taken as a region."]
    else:
        count = _counted(diagnostics["regions"] - diagnostics["empty_regions"], "region")
        source = "a list" if settings["regions"] else "the traits' own positions"
        flank = settings["flank_kb"]
        widened = f"widened by {flank:,.12g} kb on both sides" if flank else "not widened"
        sentences = [
            f"We analysed {count} with variants, which came from {source} and were {widened}."
        ]
    if settings["cis"]:
        sentences.append(
            "Each trait was fitted only in the region of its own name, as its cis window."
        )
    return [
        *sentences,
        "Each region was fitted alone, so it includes what its variants tag nearby.",
        "False discovery rates are over all the regions and traits (Benjamini and Hochberg 1995).",
    ]


def _correlation_sentences(result: Result) -> list[str]:
    pairs = _counted(len(result.correlations), "pair")
    sentences = [
        f"Genetic covariances came from the same equations, for {pairs} of traits, with a "
        "free residual covariance among shared samples."
    ]
    if result.components:
        sentences.append("Each random factor had a free covariance too.")
    if column := result.settings.get("by"):
        sentences.append(f"Each level of {column} was taken as a trait of its own.")
    return sentences


def _category_sentences(result: Result) -> list[str]:
    settings, sentences = result.settings, []
    fitted, scanned = (
        len({row.category for row in rows}) for rows in (result.partition, result.scan)
    )
    baseline = "no baseline but a constant"
    if ld_mode(result).has_weights:
        baseline = (
            "a baseline in LD score and allele frequency, which could differ in each category"
        )
    if fitted:
        by = settings["by"]
        annotations = f"{fitted} {_BINS[by]}" if by else _counted(fitted, "annotation")
        sentences += [
            f"Heritability was partitioned in one joint fit of {annotations}, with {baseline}.",
            "Enrichment is a category's share of h2 over its share of the variants, and its "
            "p-value tests the difference in h2 per variant from the other variants (Finucane et "
            "al. 2015).",
        ]
    if scanned:
        sentences.append(
            f"In a scan, {_counted(scanned, 'annotation')} entered the model one at a time, beside "
            f"{'those of the joint fit' if fitted else baseline}. Each coefficient had a one-sided "
            "test, with false discovery rates over all the annotations and traits (Benjamini and "
            "Hochberg 1995)."
        )
    if sentences and settings.get("gene_window_kb"):
        sentences.append(
            f"Genes were widened by {settings['gene_window_kb']:,.12g} kb on both sides."
        )
    return sentences


def _scale_sentences(result: Result) -> list[str]:
    sentences = []
    if prevalences := [f"{t.prevalence:g} for {t.name}" for t in result.traits if t.prevalence]:
        sentences.append(
            f"The liability scale assumed a prevalence of {', '.join(prevalences)}, and gives the "
            "genetic share of the whole liability, covariates included."
        )
    if binary := [t.name for t in result.traits if t.cases is not None and not t.prevalence]:
        sentences.append(f"For {listed(binary)}, h2 is on the observed 0/1 scale.")
    return sentences


def _caveats(result: Result, rows: Sequence[Row]) -> list[str]:
    sentences = []
    if is_related(result):
        sentences.append(
            "The samples are related or structured, so h2 may include the environment they share."
        )
    unfit = Counter((row.trait, row.caution) for row in rows if row.headline and row.caution)
    if unfit:
        which = f"{unfit.total():,} estimates by region" if result.regions else "the estimate"
        traits = listed(dict.fromkeys(trait for trait, _ in unfit))
        sentences.append(f"Caution: zeroest marked {which} for {traits} as not fit to report.")
        sentences += cautions(result, (row for row in rows if row.headline)).values()
    others: dict[str, Iterable[Marked]] = {
        "the categories": result.partition,
        "some scanned annotations": result.scan,
        "some correlations": result.correlations,
    }
    for which, table in others.items():
        if more := [why for why in cautions(result, table).values() if why not in sentences]:
            sentences += [f"Caution: zeroest marked {which} as not fit to report.", *more]
    return sentences


def _genotype_sentences(result: Result, rows: Sequence[Row]) -> list[str]:
    autosomal = "" if result.diagnostics.get("chromosome_x") else "autosomal "
    what = "the SNP heritability of regions" if result.regions else "SNP heritability"
    return [
        f"We estimated {what} with zeroest {__version__}, which builds on the zero-estimators of "
        f"Livne, Azriel and Goldberg (2021), in {sample_sizes(result)} with "
        f"{result.counts['variants'].analysed:,} {autosomal}variants.",
        *variant_sentences(result),
        *sample_sentences(result),
        *(_region_sentences(result) if result.regions else []),
        *ld_sentences(result),
        *estimator_sentences(result, rows),
        *_scale_sentences(result),
        *(_correlation_sentences(result) if result.correlations else []),
    ]


def methods_paragraph(result: Result) -> tuple[str, list[str]]:
    rows = result.rows or Mapped(lambda entry: entry.row, result.regions)
    if result.command == "sumstats":
        sentences = gwas_sentences(result)
    elif rows:
        sentences = _genotype_sentences(result, rows)
    else:
        inputs = variant_sentences(result) + sample_sentences(result)
        sentences = (power_sentences if result.power else prediction_sentences)(result, inputs)
    sentences += _category_sentences(result)
    text = " ".join(sentences + (_caveats(result, rows) if rows else []))
    return text, [reference for key, reference in _REFERENCES.items() if key in text]
