"""Every command's flags, each defined once."""

from copy import copy

import click

from zeroest_cli.cli.option_kinds import (
    GroupedOption,
    by_trait,
    list_option,
    number_option,
    option,
    path,
    section,
)
from zeroest_cli.estimators.catalogue import GENERAL
from zeroest_cli.formats.sumstats.programs import FIELDS
from zeroest_cli.ld_mode import DEFAULT_MAC
from zeroest_cli.settings import NOT_OF_PREDICT

INPUTS = [
    *section(
        "Study",
        path(
            "--bfile",
            "PLINK 1 fileset: PREFIX.bed, .bim and .fam. In any format, 'chr{1:22}' is 22 of them.",
            "PREFIX",
        ),
        path("--bed", "The .bed, with --bim and --fam, if the names differ."),
        path("--bim", "Its .bim."),
        path("--fam", "Its .fam."),
        path("--pfile", "PLINK 2 fileset: PREFIX.pgen, .pvar or .pvar.zst, and .psam.", "PREFIX"),
        path("--pgen", "The .pgen, with --pvar and --psam, if the names differ."),
        path("--pvar", "Its .pvar."),
        path("--psam", "Its .psam."),
        path("--bgen", "BGEN file."),
        path("--sample", "Its .sample. Default: the one beside it, or the BGEN's own IDs."),
        path("--vcf", "VCF, gzipped or not, or BCF."),
        path("--mbfile", "A list of prefixes or files in any format, such as one per chromosome."),
        option("--hard-calls", "Ignore dosages, in the panel too.", is_flag=True),
        option("--include-x", "Add chromosome X, with sex as a covariate.", is_flag=True),
        path("--update-sex", "Table of the samples' sexes, for X: 1 or M, and 2 or F."),
    ),
    *section(
        "Reference panel (without one, the study is its own reference)",
        path("--ref-bfile", "Unlabelled genotypes of the same ancestry.", "PREFIX"),
        path("--ref-bed", "The panel's .bed, with --ref-bim and --ref-fam."),
        path("--ref-bim", "Its .bim."),
        path("--ref-fam", "Its .fam."),
        path("--ref-pfile", "The panel as a PLINK 2 fileset.", "PREFIX"),
        path("--ref-pgen", "The panel's .pgen, with --ref-pvar and --ref-psam."),
        path("--ref-pvar", "Its .pvar."),
        path("--ref-psam", "Its .psam."),
        path("--ref-bgen", "The panel as a BGEN file."),
        path("--ref-sample", "Its .sample."),
        path("--ref-vcf", "The panel as a VCF or BCF."),
        path("--ref-mbfile", "A list of the panel's prefixes or files."),
    ),
    *section(
        "Traits",
        path("--pheno", "Table of traits; repeatable. Default: the .fam's, .psam's or .sample's."),
        list_option("--pheno-name", "Traits to use, such as height,'ENSG*'. Default: all."),
        option("--mpheno", "Use only the Nth trait."),
        option("--trait-type", "With auto, two values mean binary."),
        list_option("--missing-phenotype", "Codes for missing in place of -9, or NA for none."),
        list_option(
            "--real-values", "Numbers in traits or covariates that only look like such codes."
        ),
        by_trait(
            "--prevalence",
            "Population share of cases; adds the liability scale. Repeatable.",
            "K",
            "0.01",
        ),
        option("--inverse-normal", "Rank-transform quantitative traits.", is_flag=True),
    ),
    *section(
        "Covariates",
        path("--covar", "Table of covariates; repeatable. Text is categorical, dates are days."),
        path("--qcovar", "Covariates that are all numeric."),
        path("--catcovar", "Covariates that are all categorical."),
        list_option("--covar-name", "Covariates to use, such as age,PC1-PC10. Default: all."),
        list_option(
            "--as-categories", "Covariates whose numbers or dates are codes, as for a site."
        ),
        list_option("--as-numbers", "Covariates whose whole numbers are quantities."),
        list_option("--missing-covariate", "Codes for missing. Default: those of the traits."),
        option("--pcs", "Compute N principal components and adjust for them."),
    ),
    *section(
        "Filters (a repeated list is combined)",
        path("--keep", "Use only these samples."),
        path("--remove", "Drop these samples."),
        path("--extract", "Use only these variant IDs."),
        path("--exclude", "Drop these variant IDs."),
        list_option("--chr", "Chromosomes to use, such as 1-5,7,X."),
        option("--autosome-num", "The species' number of autosomes."),
        option("--maf", "Drop variants with a lower minor allele frequency."),
        option(
            "--mac",
            f"Drop variants with fewer copies of the minor allele. Default: {DEFAULT_MAC}, or 0 "
            "with --ld none.",
        ),
        option("--min-info", "Drop variants with a lower imputation quality, stated or computed."),
        option("--geno", "Drop variants that miss a larger share of calls."),
        option("--mind", "Drop samples that miss a larger share of calls."),
        option("--rel-cutoff", "Drop one of each pair related above X. Up to 50,000 samples."),
    ),
    *section(
        "Method",
        list_option("--estimator", f"Any of {', '.join(GENERAL)}, pcgc, NAME+zero; or all."),
        option(
            "--ld",
            "Allow for LD by weights, by whitening, or not at all, which is REML. Default: "
            "weighted, or banded for local.",
        ),
        option("--ld-source", "Whose LD to use. auto goes by how well the panel matches."),
        option("--ld-window-kb", "How far LD is followed. Default: 1000, or 500 for banded."),
        option(
            "--ld-ridge", "For banded, which it implies: added to the LD's diagonal. Default: 0.03."
        ),
        option("--large-loci", "Whether the genome-wide h2 takes out a trait's large loci first."),
        option("--probes", "Random probes for the calibration. Default: by the job's size."),
        option("--seed", "For probes and splits."),
    ),
    *section(
        "Resources",
        option("--threads --thread-num", "Default: the CPUs that this process may use."),
        option("--memory", "Default: 80% of what this process may use.", metavar="MB"),
        option("--scheduler", "Run on this Dask cluster: HOST:PORT or a file.", metavar="ADDRESS"),
        path("--tls-ca-file", "For a tls:// scheduler: the authority's certificate."),
        path("--tls-cert", "This client's certificate."),
        path("--tls-key", "Its key, unless --tls-cert holds it."),
        path("--temp-dir", "Where decoded genotypes go. Default: TMPDIR.", "DIR"),
        option("--reader", "Who decodes the .bed."),
        option("--chunk-size", "Variants per task, where the plan leaves that open."),
    ),
    *section(
        "Output",
        path("--out", "Write the results, the JSON and the log under this prefix.", "PREFIX"),
        option("--report", "Also write PREFIX.html, and its figures as SVG and PDF.", is_flag=True),
        option(
            "--format",
            "What standard output holds.",
            type=click.Choice(["table", "tsv", "json"]),
            default="table",
        ),
        option("--quiet -q", "Log only warnings and errors.", is_flag=True),
        option("--verbose -v", "Log more.", is_flag=True),
    ),
]

_RANDOM = list_option(
    "--random",
    "Columns to fit as random factors, such as a cage or a household. A:B is their combinations, "
    "and FID the .fam's families.",
)

COMPONENTS = section(
    "Variance components",
    _RANDOM,
    option("--repeated", "--pheno has a row for each record, and may repeat an ID.", is_flag=True),
    option("--gxe", "Add gene-by-environment, for groups or a quantity.", metavar="COLUMN"),
    option(
        "--one-residual",
        "With --gxe: the same residual variance in all environments, as in GCTA.",
        is_flag=True,
    ),
    option("--dominance", "Add dominance, and adjust for inbreeding.", is_flag=True),
)

FACTORS = section("Variance components", copy(_RANDOM))

PAIRS = section(
    "Pairs (default: every pair of traits)",
    path("--pairs", "The pairs to fit: two traits' names on each line."),
    option(
        "--by", "Correlate each trait with itself across its levels.", metavar="COLUMN", type=str
    ),
    option("--repeated", "With --by: --pheno has a row for each sample and level.", is_flag=True),
)

REGIONS = section(
    "Regions",
    path("--regions", "A BED file, a table of genes as LDAK's or MAGMA's, or a GFF3."),
    option("--by-chr", "One region per chromosome.", is_flag=True),
    option("--by", "The same as --by-chr.", type=click.Choice(["chr"])),
    option("--flank-kb", "Widen each region on both sides. Default: 0, or 1000 with --cis alone."),
    option(
        "--cis",
        "Pair each region with the trait of the same name. A phenotype BED needs no --regions.",
        is_flag=True,
    ),
)

ANNOTATIONS = section(
    "Categories",
    path(
        "--annot",
        "LDSC's .annot, or the prefix of one per chromosome; GENIE's matrix; a list of variant "
        "IDs or genes; a BED file or bedGraph; or a table of genes. Repeatable.",
    ),
    option("--by", "In place of a file: by chromosome, allele frequency or quarter of LD score."),
    option("--by-chr", "The same as --by chr.", is_flag=True),
    path(
        "--scan",
        "Annotations to test one at a time, each beside those of --annot or --by. Repeatable, and "
        "it takes wildcards in quotes.",
    ),
    path("--gene-coords", "Where the genes are, if --annot or --scan lists genes or is a GMT."),
    option("--gene-window-kb", "Widen each gene on both sides. Default: 0."),
)


def with_components(options: list[click.Parameter]) -> list[click.Parameter]:
    """`INPUTS`, with these after the covariates."""
    place = 1 + max(
        k for k, flag in enumerate(INPUTS) if getattr(flag, "section", "") == "Covariates"
    )
    return [*INPUTS[:place], *options, *INPUTS[place:]]


def _borrowed(*names: str) -> list[GroupedOption]:
    """Options of the commands on genotypes, to put under another title."""
    known = {flag.name: flag for flag in INPUTS if isinstance(flag, GroupedOption)}
    return [copy(known[name]) for name in names]


def _in_sections(*titles: str) -> list[GroupedOption]:
    return [f for f in INPUTS if isinstance(f, GroupedOption) and f.section.startswith(titles)]


SUMSTATS = [
    *section(
        "Summary statistics",
        path("--sumstats", "A GWAS's results, plain or gzipped. Repeatable, a trait each."),
        list_option("--trait-name", "The traits' names, in order. Default: those of the files."),
        option(
            "--columns",
            "Name a field's column, or with FIELD= unset it. TRAIT:FIELD=NAME is for one trait. "
            f"Fields: {', '.join(FIELDS)}.",
            multiple=True,
            metavar="FIELD=NAME,...",
            callback=lambda _, __, values: ",".join(values) or None,
        ),
        by_trait("--n", "People in the GWAS, or its effective N.", "N", "50000"),
        *_borrowed("prevalence"),
        by_trait("--case-share", "Cases / N, or 0.5 if N is an effective one.", "P", "0.3"),
    ),
    *section(
        "Reference panel, of the GWAS's ancestry",
        *_borrowed(*(str(flag.name) for flag in INPUTS if str(flag.name).startswith("ref_"))),
        option("--hard-calls", "Ignore its dosages.", is_flag=True),
        *_borrowed("keep", "remove", "geno", "autosome_num"),
        option("--mac", "Least copies in the panel. Default: 5, or fewer below 500 samples."),
    ),
    *section(
        "Filters (a repeated list is combined)",
        path("--extract", "Use only these of the panel's variant IDs."),
        path("--exclude", "Drop these."),
        list_option("--chr", "Autosomes to use, such as 1-5,7."),
        option("--exclude-mhc", "Drop the human MHC: chromosome 6, 25 to 34 Mb.", is_flag=True),
        option("--maf", "Least minor allele frequency. Default: 0.01, where the GWAS states it."),
        option("--min-info", "Least imputation quality. Default: 0.9, where the GWAS states it."),
    ),
    *section(
        "Method",
        option(
            "--intercept",
            "The intercept that h2 uses. Default: auto, which is 1 if the data agree with that, "
            "and otherwise the estimate.",
            metavar="auto|free|VALUE",
        ),
        by_trait("--lambda-gc", "Undo a genomic control by this factor.", "X", "1.15"),
        option("--rg", "Add the genetic correlation of each pair of traits.", is_flag=True),
        option("--cross-intercept", "For --rg: 0 if no samples are shared. Default: estimated."),
        option("--ld-window-kb", "How far LD is followed pair by pair. Default: 1000."),
    ),
    *ANNOTATIONS,
    *_in_sections("Resources", "Output"),
]


def _for_prediction(flag: click.Parameter) -> click.Parameter:
    """The help leaves out the flags that `predict` takes only to match `estimate`."""
    if flag.name in NOT_OF_PREDICT and isinstance(flag := copy(flag), click.Option):
        flag.hidden = True
    return flag


PREDICTION = [
    *section("Accuracy", option("--folds", "Cross-validate in this many folds.", metavar="K")),
    *map(_for_prediction, with_components(COMPONENTS)),
]

POWER = [
    *section(
        "The planned study",
        list_option("--n", "Its sizes, such as 2000,5000,20000."),
        list_option("--h2", "True heritabilities. With --prevalence, those of the liability."),
        option("--prevalence", "For a disease: the population's share of cases.", metavar="K"),
        option("--case-share", "Its own share of cases. Default: the prevalence.", metavar="P"),
        option("--alpha", "The level of the test. Default: 0.05.", metavar="X"),
        option("--pcs", "The principal components that it will adjust for."),
    ),
    *_in_sections("Study"),
    *section(
        "Reference panel (in place of the study, or pooled with it)",
        *map(copy, _in_sections("Reference panel")),
    ),
    *_in_sections("Filters"),
    *section(
        "Method",
        option("--ld-window-kb", "How far LD is followed. Default: 1000."),
        *_borrowed("seed"),
    ),
    *_in_sections("Resources", "Output"),
]

SIMULATION = section(
    "Options",
    path("--out", "Where to write the files.", "PREFIX", required=True),
    number_option("--samples", "In the study.", 2000, 1),
    number_option("--ref-samples", "In the panel; 0 for none.", 4000, 0),
    number_option("--variants", "About 3.75 kb apart.", 2200, 1),
    number_option("--chromosomes", "Of equal size.", 4, 1, 22),
    number_option("--traits", "Each with its own effects.", 1, 1),
    number_option("--h2", "True heritability, net of covariates.", 0.5, 0, 1),
    number_option(
        "--rg", "Correlation of each later trait's effects with the first's.", 0.0, -1, 1
    ),
    option(
        "--architecture",
        "Which variants carry the effects.",
        type=click.Choice(["even", "common", "rare", "low-ld", "high-ld", "sparse"]),
        default="even",
    ),
    number_option("--missing", "Share of the study's calls that are missing.", 0.0, 0, 1),
    option(
        "--clinics",
        "Also write PREFIX.visits: a trait measured at this many, with households and an "
        "interaction.",
        type=click.IntRange(2, 100),
        metavar="N",
    ),
    option("--seed", "The same seed gives the same files.", type=click.IntRange(0)),
    option("--quiet -q", "Print nothing.", is_flag=True),
)
