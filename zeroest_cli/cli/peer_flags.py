"""The flags of GCTA, LDAK and LDSC, and what takes their place here."""

from fnmatch import fnmatchcase
from typing import NamedTuple


class _Answer(NamedTuple):
    """`flags` stand between spaces, without their dashes. A * stands for any text."""

    programs: str
    flags: str
    text: str


_NO_MATRIX = "zeroest neither reads nor writes a relationship matrix"
_NO_SCORES = "zeroest sumstats needs no LD scores, tagging file or weights"
_NOTHING = "Nothing in zeroest takes its place"

# The first answer that fits is given, so a flag comes before any pattern that covers it.
_ANSWERS = [
    _Answer("GCTA", "reml-bivar-lrt-rg", "zeroest correlate always tests rg = 0 and rg = 1"),
    _Answer("GCTA", "reml-bivar-prevalence", "Give --prevalence NAME=K for each disease"),
    _Answer("GCTA", "reml-bivar* HEreg-bivar", "Use zeroest correlate, with --pheno-name A,B"),
    _Answer("LDAK", "mpheno2", "Use zeroest correlate, with --pheno-name A,B"),
    _Answer(
        "GCTA or LDAK",
        "reml-pred* blup-snp calc-blups ridge",
        "Use zeroest predict, which writes each sample's value and each variant's effect",
    ),
    _Answer("GCTA", "cvblup", "Use zeroest predict, with --folds K"),
    _Answer(
        "LDAK",
        "calc-scores scorefile",
        "Score samples in plink2, with the effects that zeroest predict writes",
    ),
    _Answer(
        "LDAK",
        "bolt bayesr elastic mega-prs quick-prs",
        f"{_NOTHING}: zeroest predict fits only GBLUP, and needs genotypes",
    ),
    _Answer("GCTA", "reml-est-fix*", f"{_NOTHING}: covariates are adjusted for, but not reported"),
    _Answer(
        "GCTA or LDAK",
        "reml-no-constrain constrain",
        "Leave it out. h2 is not constrained, and h2_bounded is given beside it",
    ),
    _Answer("GCTA", "reml-lrt reml-no-lrt", "Leave it out, as every estimate comes with its test"),
    _Answer(
        "GCTA or LDAK",
        "reml fast-reml",
        "Use zeroest estimate on the genotypes. It prints REML under its table, and --ld none "
        "makes REML the headline",
    ),
    _Answer(
        "GCTA or LDAK",
        "reml-* he-starts tolerance max-iter maxiter",
        f"{_NOTHING}, as its fit needs no tuning. Leave it out",
    ),
    _Answer(
        "GCTA or LDAK", "HEreg he fast-he", "Use zeroest estimate with --ld none --estimator naive"
    ),
    _Answer("LDAK", "pcgc fast-pcgc", "Use zeroest estimate with --estimator pcgc --prevalence K"),
    _Answer("GCTA", "make-grm-d make-grm-d-*", "Use zeroest estimate with --dominance"),
    _Answer("GCTA", "make-grm-xchr*", "Give --chr X, or --include-x to add X to the autosomes"),
    _Answer("GCTA", "dc", f"{_NOTHING}: X is taken to explain as much in males as in females"),
    _Answer("GCTA or LDAK", "grm-cutoff* grm-singleton filter max-rel", "Give --rel-cutoff X"),
    _Answer(
        "GCTA or LDAK",
        "mgrm*",
        f"{_NO_MATRIX}. For groups of variants use zeroest partition, and for a shared "
        "environment give --random",
    ),
    _Answer(
        "GCTA or LDAK",
        "grm grm-* make-grm* make-bK* *-grm calc-kins* cut-kins join-kins kinship-*",
        f"{_NO_MATRIX}. Give the genotypes to zeroest estimate, as with --bfile",
    ),
    _Answer(
        "LDAK",
        "power weights ignore-weights *-weights calc-weights-all thin thin-common window-prune",
        "Leave it out, as zeroest finds its own weights, and assumes no heritability model",
    ),
    _Answer("GCTA or LDAK", "pca axes", "Give --pcs N, which computes and adjusts for them"),
    _Answer("GCTA or LDAK", "gxqe enviro envir gxemm-*", "Use zeroest estimate with --gxe COLUMN"),
    _Answer("GCTA or LDAK", "rcovar random-covar random-factors", "Give --random COLUMN"),
    _Answer("LDAK", "factors", "Give --catcovar FILE"),
    _Answer("LDAK", "covar-names covar-numbers", "Give --covar-name A,B"),
    _Answer("LDAK", "top-preds top-snps", "Leave it out, as large loci are found and taken out"),
    _Answer("GCTA", "autosome", "Leave it out, as the autosomes are the default"),
    _Answer(
        "GCTA or LDAK",
        "mbgen mpfile mbpfile",
        "Give --mbfile, which lists files of any format, or a range such as --bgen 'chr{1:22}'",
    ),
    _Answer("GCTA", "bpfile", "Give --pgen, --pvar and --psam, which also take a .bim and a .fam"),
    _Answer(
        "GCTA or LDAK",
        "dosage-mach* dosage-beagle sp sp-gz sped speed gen beagle-* haps msp msped mspeed mgen",
        "That format is not read. Convert it to a .bed, a .pgen, a BGEN or a VCF",
    ),
    _Answer("LDAK or LDSC", "min-maf minmaf maf-min", "Give --maf X"),
    _Answer("GCTA", "min-mac", "Give --mac N"),
    _Answer("GCTA, LDAK or LDSC", "info info-min mininfo imput-rsq", "Give --min-info X"),
    _Answer("LDAK", "min-obs minobs", "Give --geno X, the largest share of missing calls"),
    _Answer(
        "GCTA, LDAK or LDSC",
        "max-maf maxmaf extract-* exclude-snp exclude-region-* merge-alleles print-snps",
        "List the variants' IDs in a file for --extract or --exclude",
    ),
    _Answer("LDAK", "max-threads", "Give --threads N"),
    _Answer("LDAK", "random-seed", "Give --seed N"),
    _Answer("LDAK", "sexfile males", "Give --update-sex FILE"),
    _Answer("LDAK or LDSC", "h2 sum-hers summary", "Use zeroest sumstats with --sumstats FILE"),
    _Answer(
        "LDAK", "sum-cors summary2", "Use zeroest sumstats with --rg, and --sumstats for each trait"
    ),
    _Answer(
        "LDSC",
        "h2-cts ref-ld-chr-cts print-all-cts",
        "Give each cell type's annotation with --scan, and the baseline with --annot",
    ),
    _Answer(
        "LDAK or LDSC",
        "l2 ref-ld* w-ld* frqfile* M not-M-5-50 *-tagging tagfile taglist bimfile",
        f"{_NO_SCORES}. Give it the panel's genotypes, as with --ref-bfile",
    ),
    _Answer("LDAK or LDSC", "ld-wind* window-kb window-cm window-length", "Give --ld-window-kb X"),
    _Answer("GCTA", "ld-score*", "Leave it out, as LD is allowed for. See also partition --by ld"),
    _Answer(
        "LDSC",
        "overlap-annot print-coefficients thin-annot",
        "Leave it out, as --annot needs no such flag",
    ),
    _Answer(
        "LDAK or LDSC",
        "annotation-* partition-number partition-prefix bed-file annot-file",
        "Give each file with --annot, to zeroest partition or zeroest sumstats",
    ),
    _Answer("LDSC", "cts-*", "Give --by maf or --by ld, or a column for each bin with --annot"),
    _Answer("LDSC", "gene-set-file", "Give the list with --annot, and add --gene-coords FILE"),
    _Answer("LDSC", "gene-coord-file", "Give --gene-coords FILE"),
    _Answer(
        "LDAK or LDSC",
        "windowsize gene-buffer up-buffer down-buffer",
        "Give --gene-window-kb X, or in zeroest local --flank-kb X. Both are in kilobases",
    ),
    _Answer(
        "LDAK",
        "genefile cut-genes *-genes-reml calc-genes-kins region-number region-prefix",
        "Use zeroest local with --regions FILE, which reads LDAK's gene file",
    ),
    _Answer("LDSC", "pop-prev", "Give --prevalence K"),
    _Answer("LDAK", "prevalence2", "Give --prevalence NAME=K for each disease"),
    _Answer("LDAK or LDSC", "samp-prev ascertainment", "Give --case-share P"),
    _Answer("LDSC", "no-intercept", "Give --intercept 1"),
    _Answer("LDSC", "intercept-h2", "Give --intercept VALUE"),
    _Answer("LDAK or LDSC", "intercept-gencov overlapping-samples", "Give --cross-intercept X"),
    _Answer("LDAK", "genomic-control", "Give --lambda-gc X, or --intercept free"),
    _Answer("LDAK or LDSC", "N fixed-n", "Give --n N"),
    _Answer("LDSC", "N-cas N-con", "Give their sum as --n, and the cases' share as --case-share"),
    _Answer(
        "LDSC",
        "snp N-*col a1 a2 p frq signed-sumstats ignore daner daner-n",
        "A GWAS's file is read as it is. Name a column with --columns FIELD=NAME, if need be",
    ),
    _Answer("GCTA or LDAK", "simu-* make-phenos make-snps", "Use zeroest simulate"),
    _Answer(
        "GCTA or LDAK",
        "mlma* fastGWA* linear logistic kvik-* cojo-* fastBAT* mBAT* acat gsmr* mtcojo-* fine-map",
        f"{_NOTHING}, as it does not test variants for association",
    ),
    _Answer(
        "GCTA or LDAK",
        "make-bed make-sp* make-gen recode* freq* calc-stats update-freq update-ref-allele ibc* "
        "fst ld-pruning* pc-loading project-loading calc-pca-loads",
        f"{_NOTHING}. Use PLINK for that",
    ),
    _Answer(
        "LDAK or LDSC",
        "chisq-max two-step n-blocks num-blocks n-min cutoff check-sums check-root allow-* "
        "no-check-alleles no-alleles keep-maf per-allele pq-exp print-cov print-delete-vals "
        "return-silly-things invert-anyway yes-really repetitions hwe-stand memory-save bit-size",
        f"{_NOTHING}. Leave it out",
    ),
    _Answer("LDAK", "quant-* tetra-* family-* relatives", f"{_NOTHING}, as it needs genotypes"),
]


def answer_to(flag: str) -> str | None:
    """What to tell a user who gave this flag, if it is a peer's."""
    name = flag.removeprefix("--")
    for programs, patterns, text in _ANSWERS:
        if any(fnmatchcase(name, pattern) for pattern in patterns.split()):
            return f"{flag} is a flag of {programs}. {text}."
    return None
