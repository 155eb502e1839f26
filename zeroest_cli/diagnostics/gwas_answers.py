"""What the fit itself shows: confounding, very large loci and the MHC."""

from zeroest_cli.errors import shown
from zeroest_cli.estimators.sumstats.intercept import Intercept
from zeroest_cli.ledger import Findings
from zeroest_cli.results import SumstatsRow

# A huge GWAS knows its intercept so well that a gap can be clear, and yet move h2 by nothing.
_NEGLIGIBLE = 0.03
# A large locus has all three: LDAK's share of the variance, LDSC's chi-square, and a share of h2.
_OF_VARIANCE, _CHI_SQUARE, _OF_H2 = 0.01, 80, 0.05


def check_intercept(
    row: SumstatsRow, given: Intercept, assumed: float, per_unit: float, is_free: bool
) -> Findings:
    """One unit of intercept adds `per_unit` to h2. A free one is compared with the `assumed`."""
    found, name, used = Findings(), shown(row.trait), row.intercept_used
    estimate = float(given.free[0]) if is_free else row.intercept
    shift = (estimate - assumed) * per_unit
    departs = not given.scores_allow(assumed) and abs(shift) > _NEGLIGIBLE * abs(row.h2)
    if is_free:
        departs &= not given.contrasts_prefer(assumed, row.intercept)
    sound = given.contrasts_prefer(used, assumed if is_free else row.intercept)
    if departs and (is_free or not sound):
        causes = (
            "Stratification or relatives raise it, and so do effects that crowd into low LD"
            if row.intercept > assumed
            else "Genomic control lowers it, and so do effects that crowd into high LD"
        )
        verdict = (
            "Neighbouring z-scores point to the first, and h2 allows for it"
            if sound
            else "A free intercept allows for the first, and is misled by the second"
        )
        found.warn(
            "intercept",
            f"Trait {name} has an intercept of {row.intercept:.3f} ({row.intercept_se:.3f}), not "
            f"{assumed:g}. {causes}. {verdict}. Adjust the GWAS for ancestry, and leave out "
            "relatives and genomic control; or report h2 with the intercept both fixed and free.",
            row.trait,
            "The intercept is off, so h2 may be confounded. Report it both fixed and free."
            * (not sound),
        )
    elif given.contrasted is not None and given.contrasted[0] > used:
        if not given.contrasts_allow(used):
            found.warn(
                "neighbours_differ",
                f"Trait {name}: neighbouring z-scores differ more than the panel's LD allows, as "
                f"with an intercept of {given.contrasted[0]:.2f}. Imputation and meta-analysis do "
                "this, with little harm. So do stratification, a foreign panel and flipped "
                "alleles. Check that the GWAS was adjusted for ancestry, and that the panel fits.",
                row.trait,
            )
    return found


def check_loci(row: SumstatsRow, lead: str, square: float, n: float, mhc: float | None) -> Findings:
    """The `lead` variant has the largest x^2 / n. `mhc` is the h2 there, if it was analysed."""
    found, explained = Findings(), square / n
    if square > _CHI_SQUARE and explained > max(_OF_VARIANCE, _OF_H2 * row.h2):
        found.warn(
            "large_locus",
            f"Trait {shown(row.trait)} has a very large locus: {lead} alone explains "
            f"{explained:.1%} of its variance. It is counted in h2, and widens the standard error "
            "more than it need. For the rest of the genome, --exclude a megabase on each side.",
            row.trait,
        )
    if mhc is not None:
        found.warn(
            "mhc",
            f"Trait {shown(row.trait)}: if these are people, the MHC is included, and adds "
            f"{mhc:.3f} to h2. No panel shows its LD well, and LDSC leaves it out. Give "
            "--exclude-mhc to do so too, and say that h2 then lacks it.",
            row.trait,
        )
    return found
