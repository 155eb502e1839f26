"""The methods paragraph's account of `sumstats`."""

from zeroest_cli import __version__
from zeroest_cli.errors import listed
from zeroest_cli.report.cells import span
from zeroest_cli.report.input_methods import choice_of_variants, in_words, ld_window
from zeroest_cli.results import Result
from zeroest_cli.study.gwas.trait import DEFAULT_INFO, DEFAULT_MAF


def _of(result: Result, traits: list[str]) -> str:
    """Nothing, if those are all the traits."""
    return "" if len(traits) == len(result.traits) else f" for {listed(traits)}"


def _filter_sentences(result: Result) -> list[str]:
    """A filter acts only on a file that has its column."""
    accounts = result.diagnostics["sumstats"].values()
    fields = {field for account in accounts for field in account["columns"]}
    info, maf, limits = result.settings["min_info"], result.settings["maf"], []
    if "info" in fields and info != 0:
        limits.append(f"an imputation quality of at least {info or DEFAULT_INFO:g}")
    if (maf or fields & {"freq", "maf", "ac"}) and maf != 0:
        limits.append(f"a minor allele frequency of at least {maf or DEFAULT_MAF:g}")
    return [f"Where it was known, variants had {in_words(limits)}."] if limits else []


def _size_sentences(result: Result) -> list[str]:
    accounts, sentences = result.diagnostics["sumstats"], []
    if effective := [name for name, account in accounts.items() if account["n_is_effective"]]:
        sentences.append(f"N is an effective sample size for {listed(effective)}.")
    if given := [name for name, account in accounts.items() if account["n_from"] == "--n"]:
        sentences.append(f"For {listed(given)}, N was given apart from the statistics.")
    return sentences


def _intercept_sentences(result: Result) -> list[str]:
    given, accounts = result.settings["intercept"], result.diagnostics["sumstats"]
    sentences = [
        f"Genomic control by {factor:g} was undone{'' if name == '*' else f' for {name}'}."
        for name, factor in result.settings["lambda_gc"].items()
    ]
    with_signs = [name for name, account in accounts.items() if account["neighbour_intercept"]]
    sentences.append(
        "The intercept was estimated by LD score regression (Bulik-Sullivan et al. 2015), with "
        "effects that may depend on linkage disequilibrium and frequency."
    )
    if with_signs:
        sentences.append(
            f"Contrasts of neighbouring statistics added to it{_of(result, with_signs)}."
        )
    free = [name for name, account in accounts.items() if account["intercept_is_free"]]
    if isinstance(given, float):
        divided = ", which was divided out as genomic control" * (given < 1)
        return [*sentences, f"The heritability assumes an intercept of {given:g}{divided}."]
    marked = [row.trait for row in result.rows if "intercept" in row.caution.split(",")]
    unmeasured = [name for name in marked if name not in free]
    agreeing = [name for name in accounts if name not in free + unmeasured]

    if free:
        sentences.append(
            f"The estimate was used{_of(result, free)}, with its error. It was subtracted if "
            "above 1, and divided out as genomic control if below."
        )
    if unmeasured:
        sentences.append(f"It could not be measured{_of(result, unmeasured)}, so 1 was assumed.")
    if agreeing:
        sentences.append(
            f"The data agreed with an intercept of 1{_of(result, agreeing)}, so that was assumed."
        )
    return sentences


def gwas_sentences(result: Result) -> list[str]:
    settings, rows = result.settings, result.rows
    sentences = [
        f"We estimated SNP heritability with zeroest {__version__} from summary statistics with a "
        f"median N of {span(row.n for row in rows)}, on the {span(row.variants for row in rows)} "
        "autosomal variants that passed the filters and were also in a reference panel of "
        f"{result.counts['samples'].analysed:,} samples. It is the share of variance that those "
        "variants explain or tag.",
        *_size_sentences(result),
        *choice_of_variants(result),
        *_filter_sentences(result),
        "Each squared statistic was weighted for linkage disequilibrium, after the idea of Speed "
        f"et al. (2012). The weights followed LD for {ld_window(result)}, and were "
        "corrected for the rest of each chromosome and for the panel's size.",
        *["The MHC (chromosome 6, 25 to 34 Mb) was left out."] * settings["exclude_mhc"],
        *_intercept_sentences(result),
        "Standard errors drew on a block jackknife. Estimates were not constrained to lie between "
        "0 and 1.",
    ]
    if binary := [trait for trait in result.traits if trait.prevalence]:
        assumptions = (
            f"{t.prevalence:g} and {(t.cases or 0) / t.n:.3g} for {t.name}" for t in binary
        )
        sentences.append(
            "The liability scale (Lee et al. 2011) assumed a prevalence and a share of cases of "
            f"{', '.join(assumptions)}."
        )
    if result.correlations:
        cross = settings["cross_intercept"]
        how = "estimated" if cross is None else f"fixed at {cross:g}"
        sentences.append(
            "Genetic covariances came from the weighted products of two traits' statistics, with "
            f"an intercept for shared samples that was {how}."
        )
    if mixed := [str(notice.trait) for notice in result.warnings if notice.code == "mixed_model"]:
        sentences.append(
            f"The statistics{_of(result, mixed)} came from a mixed model, whose effective N may "
            "not be N."
        )
    return sentences
