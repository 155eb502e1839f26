"""The methods paragraphs of `predict` and of `power`."""

from zeroest_cli import __version__
from zeroest_cli.errors import listed
from zeroest_cli.report.cells import cautions, is_related
from zeroest_cli.report.input_methods import sample_sizes
from zeroest_cli.results import Result


def prediction_sentences(result: Result, inputs: list[str]) -> list[str]:
    """`inputs` says how the genotypes and the traits were prepared."""
    settings, diagnostics, first = result.settings, result.diagnostics, result.predictions[0]
    sentences = [
        f"We predicted additive genetic values by GBLUP with zeroest {__version__}, for "
        f"{first.phenotyped + first.targets:,} samples with "
        f"{result.counts['variants'].analysed:,} standardised variants.",
        *inputs,
    ]
    others = list(diagnostics.get("random_factors", ())) + ["dominance"] * settings["dominance"]
    others += [f"the interaction with {settings['gxe']}"] * bool(settings["gxe"])
    beside = f", with further components for {', '.join(others)}" * bool(others)
    sentences.append(f"The variances were estimated by REML in {sample_sizes(result)}{beside}.")
    if diagnostics["plan"]["exact_values"]:
        sentences.append("The values and their reliabilities were computed exactly.")
    else:
        sentences.append(
            "The values were solved by block Gauss-Seidel iteration, and their reliabilities "
            f"were estimated from {diagnostics['plan']['value_probes']} simulated traits."
        )
    if result.accuracy:
        rounds = diagnostics["plan"]["fold_rounds"]
        repeated = f", repeated {rounds} times" * (rounds > 1)
        sentences.append(
            f"Accuracy is the correlation between the trait and its predicted values, net of any "
            f"covariates, in {settings['folds']}-fold cross-validation{repeated}. Folds were drawn "
            "at random within strata of the trait. The variances were those of the whole sample."
        )
    if result.accuracy and is_related(result):
        sentences.append(
            "The samples are related or structured, so it measures prediction within these "
            "families or groups."
        )
    if unfit := [row.trait for row in result.predictions if row.caution]:
        sentences.append(
            f"Caution: zeroest marked the values of {listed(unfit)} as not fit to report."
        )
        sentences += cautions(result, result.predictions).values()
    return sentences


def power_sentences(result: Result, inputs: list[str]) -> list[str]:
    settings, diagnostics = result.settings, result.diagnostics
    sentences = [
        f"We computed the standard error and the power of an estimate of SNP heritability with "
        f"zeroest {__version__}, from the linkage disequilibrium of "
        f"{result.counts['variants'].analysed:,} variants in "
        f"{diagnostics['reference_samples']:,} unlabelled samples.",
        *inputs,
        f"The variants acted like {diagnostics['independent_variants']:,.0f} independent ones. "
        f"We assumed many small effects, and a one-sided test at the level {settings['alpha']:g}.",
    ]
    if settings["prevalence"]:
        sentences.append(
            f"h2 is on the liability scale, for a prevalence of {settings['prevalence']:g} and "
            f"{100 * settings['case_share']:g}% cases."
        )
    if result.power[0].estimator == "pcgc":
        sentences.append("The estimator is PCGC (Golan et al. 2014; Weissbrod et al. 2018).")
    if is_related(result):
        sentences.append("The planned samples are as related or structured as these were.")
    return sentences
