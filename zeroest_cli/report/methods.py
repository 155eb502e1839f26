"""A methods paragraph that says what this run did, with its references."""

from collections import Counter
from collections.abc import Sequence

from zeroest_cli import __version__
from zeroest_cli.errors import listed
from zeroest_cli.estimators.loci.confirm import LEAST_SHARE
from zeroest_cli.ld_mode import LdMode
from zeroest_cli.report.cells import cautions, is_related, ld_mode
from zeroest_cli.report.gwas_methods import gwas_sentences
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
    "Lee et al": "Lee SH, Wray NR, Goddard ME, Visscher PM. Estimating missing heritability for "
    "disease from genome-wide association studies. AJHG 2011. doi:10.1016/j.ajhg.2011.02.002.",
    "Golan": "Golan D, Lander ES, Rosset S. Measuring missing heritability: inferring the "
    "contribution of common variants. PNAS 2014.",
    "Weissbrod": "Weissbrod O, Flint J, Rosset S. Estimating SNP-based heritability and genetic "
    "correlation in case-control studies directly and with summary statistics. AJHG 2018.",
}
_SOURCES = {
    "study": "{:,} samples of the study",
    "panel": "{:,} reference samples",
    "pooled": "the study and the reference panel together ({:,} samples)",
}


def _component_sentences(result: Result) -> list[str]:
    settings, diagnostics, terms = result.settings, result.diagnostics, ["additive effects"]
    if settings["dominance"]:
        terms.append(f"dominance at {diagnostics['dominance_variants']:,} variants")
    if settings["gxe"]:
        terms.append(f"the additive effects' interaction with {settings['gxe']}")
    terms += [f"{name} ({count:,} levels)" for name, count in diagnostics["random_factors"].items()]
    varies = settings["gxe"] and not settings["one_residual"]
    residual = f", whose variance could change with {settings['gxe']}" if varies else ""
    records = result.counts.get("records")
    sentences = [f"The samples had {records.analysed:,} records."] if records else []
    sentences.append(
        f"The model had variance components for {', '.join(terms)} and the residual{residual}. "
        f"h2 is the additive share of their sum{', for a single record' * bool(records)}."
    )
    traces = "exact traces" if diagnostics["exact_traces"] else "random probes"
    if not ld_mode(result).has_weights:
        return [*sentences, f"They were fitted by REML with {traces}, and none could be negative."]
    return [
        *sentences,
        f"The trait was filtered at REML's variances, and the components were then solved from the "
        f"variants' weighted squared scores, with {traces}. Estimates were not constrained to be "
        "positive. Plain REML with the same components is given for comparison.",
    ]


def _estimator_sentences(result: Result, headlines: list[str]) -> list[str]:
    if result.components:
        return _component_sentences(result)
    ld, exact = ld_mode(result), result.diagnostics["exact_traces"] and not result.regions
    sentences = [f"We report the {' or '.join(headlines)} estimator."]
    if "spectral" in headlines:
        meaning = {
            LdMode.WEIGHTED: "filters the trait as REML does, and sums the variants' weighted "
            "squared scores",
            LdMode.BANDED: "weighs the trait's spectrum as REML does",
            LdMode.NONE: "is then one-component REML",
        }
        traces = "exact traces" if exact else "Lanczos quadrature (Border and Becker 2019)"
        if result.diagnostics.get("plan", {}).get("sweep"):
            traces = "block Gauss-Seidel iteration, and calibrated on random probes"
        sentences.append(f"The spectral estimator {meaning[ld]}. It was computed with {traces}.")
    if result.loci:
        traits = listed(dict.fromkeys(locus.trait for locus in result.loci))
        sentences.append(
            f"For {traits}, variants that passed a Bonferroni bound and explained "
            f"{LEAST_SHARE:.0%} of the remaining variance were first taken out by generalised "
            "least squares. h2 includes their share."
        )
    if "spectral" in headlines and ld.has_weights:
        of_loci = ", or twenty times the Bonferroni p-value of a locus," * bool(result.loci)
        sentences.append(
            "The p-value for no heritability is that of REML's test, unless ten times that of "
            f"the weighted scores{of_loci} is smaller."
        )
    sentences.append("Estimates were not constrained to lie between 0 and 1.")
    if ld.has_weights and any(trait.reml_h2 is not None for trait in result.traits):
        sentences.append("One-component REML on the same variants is given for comparison.")
    return sentences


def _partition_sentences(result: Result) -> list[str]:
    count, by = len(result.partition) // len(result.traits), result.settings["by"]
    kinds = {"chr": "chromosomes", "maf": "bins of allele frequency", "ld": "bins of LD score"}
    baseline = (
        "a baseline in LD score and allele frequency, which could differ in each category"
        if ld_mode(result).has_weights
        else "no baseline but a constant"
    )
    return [
        f"Heritability was partitioned in one joint fit of {count} "
        f"{kinds.get(by, 'annotation' + 's' * (count > 1))}, with {baseline}.",
        "Enrichment is a category's share of h2 over its share of the variants, and its p-value "
        "tests the difference in h2 per variant from the other variants (Finucane et al. 2015).",
    ]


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
    reasons = cautions(result, result.partition).values()
    if more := [reason for reason in reasons if reason not in sentences]:
        sentences += ["Caution: zeroest marked the categories as not fit to report.", *more]
    return sentences


def _variant_sentences(result: Result) -> list[str]:
    settings, diagnostics, sentences = result.settings, result.diagnostics, []
    if x := diagnostics.get("chromosome_x"):
        sentences.append(
            f"Of these, {x['variants']:,} were on X outside its pseudoautosomal regions. There "
            "each sex was standardised on its own, which assumes that X explains as much variance "
            "in males as in females."
        )
    if dosages := diagnostics.get("genotypes", {}).get("read_as") == "dosages":
        sentences.append("Genotypes were dosages, and h2 is the share that the dosages explain.")
    if settings.get("min_info"):
        sentences.append(
            f"Variants had an imputation quality of at least {settings['min_info']:g}."
        )
    if settings["mac"]:
        weighed = ", once multiplied by their imputation quality" * dosages
        copies = f"{settings['mac']} copies of the minor allele{weighed}"
        sentences.append(f"Variants had at least {copies}.")
    return sentences


def _sample_sentences(result: Result) -> list[str]:
    settings, diagnostics, sentences = result.settings, result.diagnostics, []
    if settings.get("inverse_normal"):
        sentences.append("Quantitative traits were rank-transformed to normal scores.")
    if settings["rel_cutoff"] is not None:
        sentences.append(f"One of each pair related above {settings['rel_cutoff']:g} was removed.")
    if covariates := list(diagnostics["covariates"]):
        named = ", ".join(covariates) if len(covariates) <= 12 else f"{len(covariates)} covariates"
        sentences.append(f"We adjusted for {named}.")
    return sentences


def _genotype_sentences(result: Result, rows: Sequence[Row]) -> list[str]:
    settings, diagnostics = result.settings, result.diagnostics
    headlines = list(dict.fromkeys(row.estimator for row in rows if row.headline))
    source = _SOURCES[diagnostics["ld_source"]].format(diagnostics["reference_samples"])
    x = diagnostics.get("chromosome_x")
    sentences = [
        f"We estimated SNP heritability with zeroest {__version__}, which builds on the "
        f"zero-estimators of Livne, Azriel and Goldberg (2021), in "
        f"{result.counts['samples'].analysed:,} samples with "
        f"{result.counts['variants'].analysed:,} {'autosomal ' * (not x)}variants."
    ]
    sentences += _variant_sentences(result)
    if ld_mode(result).has_weights:
        sentences.append(
            "To free the estimate from the genetic architecture, each variant was weighted for "
            "linkage disequilibrium, after the idea of Speed et al. (2012). The weights were "
            f"solved within {settings['ld_window_kb']:g} kb on {source}."
        )
    elif ld_mode(result).whitens:
        sentences.append(
            "Genotypes were whitened for linkage disequilibrium (Ma and Dicker 2019) by a banded "
            f"Cholesky factor (window {settings['ld_window_kb']:g} kb, ridge "
            f"{settings['ld_ridge']:g}) fitted on {source}."
        )
    else:
        sentences.append(
            "Genotypes were standardised, with no allowance for linkage disequilibrium."
        )
    sentences += _sample_sentences(result)
    sentences += _estimator_sentences(result, headlines)
    if prevalences := [f"{t.prevalence:g} for {t.name}" for t in result.traits if t.prevalence]:
        sentences.append(
            f"The liability scale assumed a prevalence of {', '.join(prevalences)}, and gives the "
            "genetic share of the whole liability, covariates included."
        )
    if "pcgc" in headlines:
        sentences.append(
            "PCGC (Golan et al. 2014; Weissbrod et al. 2018) allowed for the sampling of cases."
        )
    if result.regions:
        sentences.append(
            "Each region was fitted alone, so it includes what its variants tag nearby."
        )
    if result.correlations:
        sentences.append(
            "Genetic covariances came from the same equations for pairs of traits, with a free "
            "residual covariance among shared samples."
        )
    if result.correlations and result.components:
        sentences.append("Each random factor had a free covariance too.")
    if result.correlations and settings.get("by"):
        sentences.append(f"Each level of {settings['by']} was taken as a trait of its own.")
    return sentences


def methods_paragraph(result: Result) -> tuple[str, list[str]]:
    rows = result.rows or Mapped(lambda entry: entry.row, result.regions)
    if result.command == "sumstats":
        sentences = gwas_sentences(result)
    elif rows:
        sentences = _genotype_sentences(result, rows)
    else:
        inputs = _variant_sentences(result) + _sample_sentences(result)
        sentences = (power_sentences if result.power else prediction_sentences)(result, inputs)
    if result.partition:
        sentences += _partition_sentences(result)
    text = " ".join(sentences + (_caveats(result, rows) if rows else []))
    return text, [reference for key, reference in _REFERENCES.items() if key in text]
