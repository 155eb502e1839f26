"""The methods paragraph's account of the estimators on genotypes, and of how they allow for LD."""

from collections.abc import Sequence

from zeroest_cli.errors import listed
from zeroest_cli.estimators.catalogue import row_of
from zeroest_cli.estimators.loci.confirm import LEAST_SHARE
from zeroest_cli.ld_mode import LdMode
from zeroest_cli.report.cells import ld_mode
from zeroest_cli.report.input_methods import ld_window, reference
from zeroest_cli.results import Result, Row

_LANCZOS = "Lanczos quadrature (Border and Becker 2019)"
_SPECTRAL = {
    LdMode.WEIGHTED: "filters the trait as REML does, and sums the variants' weighted "
    "squared scores",
    LdMode.BANDED: "weighs the trait's spectrum as REML does",
    LdMode.NONE: "is then one-component REML",
}


def ld_sentences(result: Result) -> list[str]:
    if ld_mode(result).has_weights:
        return [
            "To free the estimate from the genetic architecture, each variant was weighted for "
            "linkage disequilibrium (LD), after the idea of Speed et al. (2012). The weights were "
            f"solved on {reference(result)}. They followed LD for {ld_window(result)}."
        ]
    if ld_mode(result).whitens:
        return [
            "Genotypes were whitened for linkage disequilibrium (Ma and Dicker 2019) by a banded "
            f"Cholesky factor with a ridge of {result.settings['ld_ridge']:g}, fitted on "
            f"{reference(result)}. It followed LD for {ld_window(result)}."
        ]
    return ["Genotypes were standardised, with no allowance for linkage disequilibrium."]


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


def _headline_sentences(result: Result, traits_of: dict[str, dict[str, None]]) -> list[str]:
    """`traits_of` has the traits of each estimator that is some trait's headline."""
    choices = [f"the {name} estimator" for name in traits_of]
    if len(traits_of) > 1:
        choices = [f"the {name} estimator for {listed(of)}" for name, of in traits_of.items()]
    sentences = [f"We report {', and '.join(choices)}."]
    for name in traits_of:
        if name == "pcgc":
            sentences.append(
                "PCGC (Golan et al. 2014; Weissbrod et al. 2018) allowed for the sampling of cases."
            )
        elif row_of(name).name == "lasso":
            sentences.append("The lasso used the standardised genotypes as they were.")
        elif row_of(name).whitens and ld_mode(result).has_weights:
            sentences.append(
                f"The {name} estimator used whitened genotypes in place of the weights."
            )
    return sentences


def _algorithm(result: Result, rows: Sequence[Row]) -> str:
    plan = result.diagnostics.get("plan", {})
    if result.regions:
        most_exact = plan["exact_region_variants"]
        is_exact = {row.variants <= most_exact for row in rows if row.variants}
        if len(is_exact) > 1:
            return f"exact traces in regions of up to {most_exact:,} variants, and else {_LANCZOS}"
        return "exact traces" if True in is_exact else _LANCZOS
    if result.diagnostics["exact_traces"]:
        return "exact traces"
    if plan.get("sweep"):
        return "block Gauss-Seidel iteration, and calibrated on random probes"
    if ld_mode(result).has_weights:
        return f"conjugate gradients and random probes, and its filter chosen by {_LANCZOS}"
    return _LANCZOS


def _loci_sentences(result: Result) -> list[str]:
    traits = dict.fromkeys(locus.trait for locus in result.loci)
    if not traits:
        return []
    whose = (
        listed(traits) if len(traits) <= 5 else f"{len(traits)} of the {len(result.traits)} traits"
    )
    return [
        f"For {whose}, variants that passed a Bonferroni bound and explained {LEAST_SHARE:.0%} of "
        "the remaining variance were first taken out by generalised least squares. h2 includes "
        "their share."
    ]


def estimator_sentences(result: Result, rows: Sequence[Row]) -> list[str]:
    if result.components:
        return _component_sentences(result)
    ld, traits_of = ld_mode(result), dict[str, dict[str, None]]()
    for row in (row for row in rows if row.headline):
        traits_of.setdefault(row.estimator, {})[row.trait] = None
    sentences = _headline_sentences(result, traits_of)
    if "spectral" in traits_of:
        sentences += [
            f"The spectral estimator {_SPECTRAL[ld]}.",
            f"It was computed with {_algorithm(result, rows)}.",
            *_loci_sentences(result),
        ]
    if "spectral" in traits_of and ld.has_weights:
        of_loci = ", or twenty times the Bonferroni p-value of a locus," * bool(result.loci)
        sentences.append(
            "The p-value for no heritability is that of REML's test, unless ten times that of "
            f"the weighted scores{of_loci} is smaller."
        )
    sentences.append("Estimates were not constrained to lie between 0 and 1.")
    if ld.has_weights and any(trait.reml_h2 is not None for trait in result.traits):
        sentences.append("One-component REML on the same variants is given for comparison.")
    return sentences
