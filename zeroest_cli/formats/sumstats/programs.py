"""Which program wrote a table, and which column holds what.

The whole header decides, as one name can mean opposite things: Allele1 is the effect allele in
METAL and the other in SAIGE, and GENPOS is base pairs in regenie and a map distance in BOLT-LMM.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

# Each field, and the names that mean it in any table, best first. `a1` is the effect allele,
# `freq` its frequency, `mlogp` is -log10 p, and `logp` is log10 p.
FIELDS = {
    "id": "rsid rsids snp rs_id snpid snp_id markername markerid marker predictor id variant_id "
    "variant rs rs_number rsnumber",
    "chr": "chr chrom chromosome",
    "pos": "bp pos position base_pair_location ps",
    "a1": "a1 effect_allele ea tested_allele allele1 allele_1 inc_allele",
    "a2": "a2 other_allele non_effect_allele nea oa a0 allele2 allele_2 allele0 dec_allele",
    "ref": "ref",
    "alt": "alt",
    "z": "z zscore z_score z-score z_stat zstat t_stat tstat",
    "chisq": "chisq chi2 chi_sq",
    "beta": "beta b effect effects log_odds logor log_or es",
    "or": "or odds_ratio oddsratio hazard_ratio",
    "se": "se stderr standard_error sebeta se_beta std_err log(or)_se",
    "p": "p pval pvalue p_value p-value p.value p_val p_wald",
    "mlogp": "neg_log10_p neg_log_10_p_value log10p log10_p mlogp lp",
    "logp": "",
    "direction": "",
    "n": "n obs_ct nmiss n_total total_n totalsamplesize samplesize sample_size n_samples",
    "neff": "neff n_eff n_effective",
    "cases": "n_cases n_case ncases ncase ncas n_cas nca cases",
    "controls": "n_controls n_control n_ctrl ncontrols ncontrol ncon n_con nco controls",
    "freq": "eaf effect_allele_frequency a1freq a1_freq freq1 af1 frq freq af",
    "maf": "maf minor_af",
    "info": "info impinfo imputationinfo info_score mach_r2 rsq",
    "test": "",
    "error": "",
}
NUMERIC = tuple(list(FIELDS)[list(FIELDS).index("z") : -2])


@dataclass(frozen=True)
class GwasProgram:
    """`telltales` must all be in the header. `columns` has FIELD=NAME, with | between choices."""

    name: str
    telltales: str
    columns: str = ""
    mixed_model: bool = False
    log_odds: str = ""  # Any of these columns shows that the effects are log odds ratios.


_BOLT = "snp bp genpos allele1 allele0"
BOLT_LINEAR = GwasProgram(
    "BOLT-LMM, its linear regression", f"{_BOLT} chisq_linreg", "chisq=chisq_linreg p=p_linreg"
)
BOLT_MIXED = GwasProgram("BOLT-LMM", f"{_BOLT} a1freq", "p=p_bolt_lmm_inf", True)
_METAL = "a1=allele1 a2=allele2 logp=log(p)"
_REGENIE = "chrom genpos id allele0 allele1 test"
PROGRAMS = (
    GwasProgram("PLINK 2", "chrom pos id a1 test obs_ct", "a2=omitted test=test error=errcode",
                False, "z_stat"),
    GwasProgram("PLINK 1.9", "chr snp bp a1 test nmiss stat", "z=stat test=test"),
    GwasProgram("PLINK 1.9", "chr snp bp nmiss beta se r2 t p", "z=t"),
    GwasProgram("PLINK 1.9", "chr snp bp a1 f_a f_u a2 p", "freq=f_u"),
    GwasProgram("regenie", _REGENIE, "pos=genpos test=test error=extra", True, "n_cases"),
    BOLT_LINEAR,
    BOLT_MIXED,
    GwasProgram("SAIGE", "allele1 allele2 af_allele2 tstat p.value",
                "id=markerid|rsid|snpid a1=allele2 a2=allele1 freq=af_allele2 z=", True,
                "p.value.na"),
    GwasProgram("fastGWA", "chr snp pos a1 a2 n af1 beta se p", "error=converge", True, "p_nospa"),
    GwasProgram("METAL", "markername allele1 allele2 weight zscore", f"{_METAL} n=weight"),
    GwasProgram("METAL", "markername allele1 allele2 effect stderr", _METAL),
    GwasProgram("GWAS-SSF", "chromosome base_pair_location effect_allele other_allele"),
    GwasProgram("FinnGen", "chrom pos ref alt sebeta af_alt", "a1=alt a2=ref freq=af_alt", True,
                "af_alt_cases"),
    GwasProgram("Neale's UK Biobank", "variant minor_allele n_complete_samples tstat",
                "n=n_complete_samples"),
    GwasProgram("COJO", "snp a1 a2 freq b se p n"),
    GwasProgram("LDSC", "snp a1 a2 n z"),
    GwasProgram("LDAK", "predictor a1 a2 n", "chisq=stat direction=direction"),
)  # fmt: skip
GWAS_VCF = GwasProgram("GWAS-VCF", "", "id=id a1=alt a2=ref z=ez n=ss|ns neff=ne cases=nc info=si")
UNKNOWN = GwasProgram("a table of no known program", "")


def plain(name: str) -> str:
    return name.lstrip("#").strip().casefold()


def recognise(header: Sequence[str]) -> GwasProgram:
    names = set(map(plain, header))
    return next(
        (program for program in PROGRAMS if names.issuperset(program.telltales.split())), UNKNOWN
    )


def find_columns(
    program: GwasProgram, header: Sequence[str], named: Mapping[str, str]
) -> dict[str, int]:
    """The user's names come first, then the program's, then the usual ones. None serves twice."""
    names = list(map(plain, header))
    columns = {field: names.index(plain(name)) for field, name in named.items()}
    program_columns = dict(item.split("=") for item in program.columns.split())
    choices = {field: given.split("|") for field, given in program_columns.items()}
    choices |= {
        field: usual.split() for field, usual in FIELDS.items() if field not in program_columns
    }
    # A statistic that the user names must not lose to one that would be preferred.
    rivals = [
        ("z", "chisq", "beta", "or"),
        ("p", "mlogp", "logp"),
        ("n", "neff", "controls"),
        ("freq", "maf"),
    ]
    barred = {field for group in rivals if columns.keys() & group for field in group}
    barred -= {"beta", "or"} if "chisq" in named else set()
    for field, candidates in choices.items():
        free = (names.index(name) for name in candidates if name and name in names)
        index = next((k for k in free if k not in columns.values()), None)
        if index is not None and field not in columns and field not in barred:
            columns[field] = index
    if "a1" not in columns and {"ref", "alt"} <= columns.keys():
        columns |= {"a1": columns.pop("alt"), "a2": columns.pop("ref")}
    if "a2" in columns or "a1" not in columns:
        columns = {field: k for field, k in columns.items() if field not in ("ref", "alt")}
    return {field: columns[field] for field in FIELDS if field in columns}
