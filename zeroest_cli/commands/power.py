"""`zeroest power`: the standard error and the power of `estimate`, before there is a trait."""

from dataclasses import replace
from typing import Any

from zeroest_cli.diagnostics.power import check_pilot, check_pilot_relatives
from zeroest_cli.diagnostics.relatives import population_remedy
from zeroest_cli.execution.engine import Progress
from zeroest_cli.results import Result
from zeroest_cli.settings import Settings
from zeroest_cli.steps.budget import power_needs
from zeroest_cli.steps.checks import check_inputs, kinship_evidence
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import load_study
from zeroest_cli.steps.pcs import add_pcs
from zeroest_cli.steps.planning import plan_run
from zeroest_cli.steps.power import curve_sizes, measure_spectrum, power_rows
from zeroest_cli.steps.run import start_run
from zeroest_cli.study.samples.breeding import SampleKind

__all__ = ["estimate_power"]


def estimate_power(
    bfile: Any = None, *, progress: Progress | None = None, **options: Any
) -> Result:
    """For each of the sizes `n` and each `h2`, from unlabelled genotypes. See `Result.power`.

    The genotypes may be given as a study or as a panel, as in `ref_bfile`. With `prevalence` and
    `case_share`, h2 is on the liability scale. `alpha` is the level of the test.
    """
    settings = Settings.for_power(bfile=bfile, **options)
    planned_studies, seed = settings.power, settings.method.seed
    assert planned_studies
    with start_run("power", settings, progress) as run:
        ledger = run.ledger
        study, engine = load_study("power", settings, run.store, run.engine, ledger, power_needs)
        planned = plan_run(study, study.job, settings, engine, ledger)
        study = add_pcs(study, settings.covariates.pcs, seed, planned, ledger)
        # The checks need no weights.
        grms = Grms(replace(study, ld_reference=None), planned, seed)
        findings, kinship = grms.expect_kinship()()
        ledger.add(findings)
        check_inputs(study, grms, settings, ledger)
        assert study.ld_reference
        ledger.add(check_pilot(study.ld_reference.size, study.variants))

        evidence = kinship_evidence(study, kinship)
        spectrum = measure_spectrum(study, grms.main, planned, bool(evidence))
        ledger.note(independent_variants=spectrum.independent_variants)
        if evidence:
            remedy = ""
            if kinship.share and study.breeding.kind is SampleKind.POPULATION:
                cutoff = settings.filters.rel_cutoff
                remedy = population_remedy(kinship, len(study.ids), study.pc_covariates, cutoff)
            ledger.add(check_pilot_relatives(evidence, remedy))
        rows = list(power_rows(spectrum, planned_studies.n, planned_studies))
        curve = list(power_rows(spectrum, curve_sizes(rows), planned_studies))
        return run.finish(study, [], [], power=rows, power_curve=curve)
