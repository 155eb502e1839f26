"""The methods paragraph's account of the inputs: samples, variants, covariates and reference."""

from zeroest_cli.ld.band import MAX_CONTEXT
from zeroest_cli.report.cells import span
from zeroest_cli.results import Result

_MOST_COVARIATES_NAMED = 12


def in_words(items: list[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def sample_sizes(result: Result) -> str:
    """Traits may have fewer samples than the run has."""
    total = f"{result.counts['samples'].analysed:,}"
    of_traits = span(trait.n for trait in result.traits)
    if of_traits == total:
        return f"{total} samples"
    return f"{of_traits} samples per trait ({total} in all)"


def reference(result: Result) -> str:
    """The samples that showed the LD."""
    diagnostics, count = result.diagnostics, f"{result.diagnostics['reference_samples']:,}"
    if diagnostics.get("panel_is_unphenotyped"):
        alone = f"{count} samples of the study that were genotyped, but had no usable trait"
        pooled = f"{count} genotyped samples of the study, with and without a usable trait"
    else:
        alone = f"{count} reference samples"
        pooled = f"the study and the reference panel together ({count} samples)"
    by_source = {"study": f"{count} samples of the study", "panel": alone, "pooled": pooled}
    return by_source[diagnostics["ld_source"]]


def ld_window(result: Result) -> str:
    if not result.diagnostics.get("has_positions", True):
        return f"up to {MAX_CONTEXT:,} variants, in the file's order, as they had no positions"
    kb = result.settings["ld_window_kb"]
    return f"a nominal {kb:,.12g} kb, and at most {MAX_CONTEXT:,} variants"


def choice_of_variants(result: Result) -> list[str]:
    settings, sentences = result.settings, []
    if chromosome := result.diagnostics.get("only_chromosome"):
        sentences.append(f"All the variants lay on chromosome {chromosome}.")
    elif chromosomes := settings.get("chr"):
        sentences.append(f"The analysis was limited to the chromosomes {', '.join(chromosomes)}.")
    if settings.get("extract") or settings.get("exclude"):
        sentences.append("Variants were first chosen by a list.")
    return sentences


def _variant_limits(result: Result, has_dosages: bool) -> list[str]:
    settings, limits = result.settings, []
    if settings.get("min_info"):
        limits.append(f"an imputation quality of at least {settings['min_info']:g}")
    if settings.get("geno") is not None and settings["geno"] < 1:
        limits.append(f"at most {100 * settings['geno']:g}% of their calls missing")
    if settings.get("maf"):
        limits.append(f"a minor allele frequency of at least {settings['maf']:g}")
    if settings["mac"]:
        weighed = ", once multiplied by their imputation quality" * has_dosages
        limits.append(f"at least {settings['mac']} copies of the minor allele{weighed}")
    return [f"Variants had {in_words(limits)}."] if limits else []


def variant_sentences(result: Result) -> list[str]:
    diagnostics, dropped, sentences = result.diagnostics, result.counts["variants"].dropped, []
    if x := diagnostics.get("chromosome_x"):
        sentences.append(
            f"Of these, {x['variants']:,} were on X outside its pseudoautosomal regions. There "
            "each sex was standardised on its own, which assumes that X explains as much variance "
            "in males as in females."
        )
    genotypes = diagnostics.get("genotypes", {})
    if has_dosages := genotypes.get("read_as") == "dosages":
        sentences.append("Genotypes were dosages, and h2 is the share that the dosages explain.")
    elif genotypes.get("dosages_ignored"):
        sentences.append("Hard calls were used in place of the dosages.")
    sentences += choice_of_variants(result) + _variant_limits(result, has_dosages)
    if unmatched := dropped.get("not in the panel"):
        sentences.append(f"Another {unmatched:,} were left out, as the panel lacked them.")
    if poor := dropped.get("far more missing calls than the rest"):
        sentences.append(
            f"Another {poor:,} were left out, as they missed far more calls than most."
        )
    if missing := diagnostics.get("missing_rate"):
        sentences.append(f"Missing calls ({100 * missing:.2g}%) were set to the variant's mean.")
    return sentences


def _covariates(result: Result) -> list[str]:
    names = list(result.diagnostics["covariates"])
    computed = {f"PC{k + 1}" for k in range(len(result.diagnostics.get("pc_eigenvalues", ())))}
    given = [name for name in names if name not in computed]
    if len(given) > _MOST_COVARIATES_NAMED:
        given = [f"{len(given)} covariates"]
    if computed:
        components = f"{len(computed)} principal component{'s' * (len(computed) > 1)}"
        given.append(f"{components} of the analysed variants, without pruning")
    return given


def sample_sentences(result: Result) -> list[str]:
    settings, sentences = result.settings, []
    if settings.get("keep") or settings.get("remove"):
        sentences.append("Samples were first chosen by a list.")
    if settings.get("mind") is not None and settings["mind"] < 1:
        sentences.append(f"Samples had at most {100 * settings['mind']:g}% of their calls missing.")
    if settings["rel_cutoff"] is not None:
        removed = result.counts["samples"].dropped.get("related above --rel-cutoff", 0)
        sentences.append(
            f"One of each pair related above {settings['rel_cutoff']:g} was left out of the fit "
            f"({removed:,} in all)."
        )
    if settings.get("inverse_normal"):
        sentences.append("Quantitative traits were rank-transformed to normal scores.")
    if covariates := _covariates(result):
        sentences.append(f"We adjusted for {in_words(covariates)}.")
    return sentences
