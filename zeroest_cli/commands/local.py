"""`zeroest local`: the share of variance that each region's variants explain."""

import logging
from dataclasses import replace
from typing import Any

from zeroest_cli.diagnostics.traits import check_regions
from zeroest_cli.errors import InputError
from zeroest_cli.execution.engine import Progress
from zeroest_cli.execution.resources import Need
from zeroest_cli.formats.regions.reading import read_regions
from zeroest_cli.ld_mode import LdMode
from zeroest_cli.option_values import SettingsError, each_of
from zeroest_cli.results import Result
from zeroest_cli.settings import Settings
from zeroest_cli.steps.budget import Listing
from zeroest_cli.steps.checks import check_fitted_traits, check_study, part_to_check
from zeroest_cli.steps.choose import choose_estimators, require_matrix_fits
from zeroest_cli.steps.fit.regions import fit_regions, region_needs
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import load_study
from zeroest_cli.steps.pcs import add_pcs
from zeroest_cli.steps.planning import plan_run
from zeroest_cli.steps.run import start_run
from zeroest_cli.study.variants.regions import (
    chromosome_lengths,
    locate,
    place_regions,
    whole_chromosomes,
    with_own_trait,
)

__all__ = ["estimate_local"]

logger = logging.getLogger(__name__)

# The window of tensorQTL, QTLtools and GTEx. A phenotype BED often gives only a gene's first base.
_CIS_KB = 1000.0


def estimate_local(
    bfile: Any = None, pheno: Any = None, *, progress: Progress | None = None, **options: Any
) -> Result:
    """As `estimate_heritability`, for `regions` (a BED file) or `by_chr`. See `Result.regions`.

    With `cis` and a phenotype BED, each trait's region is the one that it states.
    """
    options["ld"] = options.get("ld") or LdMode.BANDED
    if options.get("by") == "chr":
        options |= {"by": None, "by_chr": True}
    if options.get("cis") and not options.get("regions") and options.get("flank_kb") is None:
        options["flank_kb"] = _CIS_KB
    settings = Settings.of(bfile=bfile, pheno=pheno, **options)
    settings.require_none_of("annotations")
    settings.require_design_within("local")
    if settings.method.ld.has_weights:
        raise SettingsError(
            "local has no --ld weighted: a region has too few independent variants for the "
            "weights. Leave out --ld, for the whitening, or give --ld none."
        )
    paths, cis = each_of(settings.regions.regions), settings.regions.cis
    path, flank = " and ".join(paths), round(1000 * settings.regions.flank_kb)
    by_chr = settings.regions.by_chr
    if (path and by_chr) or not (path or by_chr or cis):
        raise SettingsError(
            "Give either --regions FILE or --by-chr, or --cis with a phenotype BED."
        )
    if by_chr and (cis or settings.regions.flank_kb):
        raise SettingsError("--cis and --flank-kb go with --regions FILE, not with --by-chr.")
    with start_run("local", settings, progress) as run:
        method, ledger = settings.method, run.ledger
        room = run.engine.resources.room
        listed = [region for file in paths for region in read_regions(file, ledger, room)]

        def needs(listing: Listing) -> list[Need]:
            if by_chr:
                return region_needs(settings, whole_chromosomes(listing.variants), listing.job)
            if not (listed or listing.trait_regions):
                raise InputError(
                    "--cis needs each trait's place. Give --pheno a phenotype BED, whose header "
                    "starts with #chr, start, end and a name, and whose positions are plain whole "
                    "numbers. Or add --regions FILE."
                )
            placed = locate(listed or listing.trait_regions, listing.variants, flank)
            return region_needs(settings, placed, listing.job)

        study, engine = load_study("local", settings, run.store, run.engine, ledger, needs)
        if cis and not path:
            listed, path = list(study.trait_regions), " and ".join(each_of(settings.traits.pheno))
            logger.info(
                "Each trait's region is its place in %s, with %g kb on both sides.",
                path,
                flank / 1000,
            )
        if cis:
            listed = with_own_trait(listed, [trait.name for trait in study.traits], path, ledger)
        if path:
            regions = place_regions(listed, study.variants, flank, path, ledger)
        else:
            regions = whole_chromosomes(study.variants)
            ledger.note(chromosome_lengths=chromosome_lengths(study.variants))
        estimators = choose_estimators(
            method.estimator, ["selection"] if cis else [], study, ledger
        )
        largest = max(region.size for region in regions)
        require_matrix_fits(estimators, len(study.ids), largest)
        in_regions = sum(region.size for region in regions)
        job = replace(study.job, region_variants=in_regions, largest_region=largest, cis=cis)
        planned = plan_run(study, job, settings, engine, ledger)
        study = add_pcs(study, settings.covariates.pcs, method.seed, planned, ledger)
        # Only the genome at large shows relatives and outliers.
        part = part_to_check(study, planned.plan.checked_variants, ledger)
        check_study(study, Grms(part, planned, method.seed), settings, ledger, regional=True)
        entries, traits = fit_regions(
            study, regions, estimators, cis, method, planned.plan, planned.engine
        )
        check_fitted_traits(study, traits, settings, ledger)
        ledger.add(check_regions(entry.row for entry in entries))
        return run.finish(study, [], traits, regions=entries, pcs=study.pcs)
