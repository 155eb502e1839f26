"""`zeroest predict`: each sample's genetic value by GBLUP, and each variant's effect."""

from functools import partial
from typing import Any

from zeroest_cli.diagnostics.prediction import (
    check_prediction_among_relatives,
    check_unused,
    check_variances,
)
from zeroest_cli.diagnostics.traits import check_converged
from zeroest_cli.execution.engine import Progress
from zeroest_cli.ld_mode import LdMode
from zeroest_cli.option_values import flag
from zeroest_cli.results import Result
from zeroest_cli.settings import DEFAULTS, NOT_OF_PREDICT, Settings
from zeroest_cli.steps.budget import prediction_needs
from zeroest_cli.steps.checks import check_fitted_traits, check_inputs, kinship_evidence
from zeroest_cli.steps.dominance import with_dominance
from zeroest_cli.steps.fit.components import require_separable
from zeroest_cli.steps.grms import Grms
from zeroest_cli.steps.load import load_study
from zeroest_cli.steps.pcs import add_pcs
from zeroest_cli.steps.planning import plan_run
from zeroest_cli.steps.predict.effects import allele_effects
from zeroest_cli.steps.predict.values import predict_traits, value_rows
from zeroest_cli.steps.run import start_run

__all__ = ["predict_values"]


def _for_gblup(options: dict[str, Any]) -> tuple[Settings, list[str]]:
    """`estimate`'s settings with plain REML, and the flags that this leaves unused."""
    given = Settings.of(**options)
    given.require_none_of("regions", "annotations")
    given.require_design_within(
        "predict", "random", "repeated", "gxe", "one_residual", "dominance", "folds"
    )
    kept = {name: value for name, value in options.items() if name not in NOT_OF_PREDICT}
    kept.update(ld=LdMode.NONE, mac=given.filters.mac)
    settings = Settings.of(**kept)
    unused = [
        flag(name)
        for name in NOT_OF_PREDICT
        if options.get(name) is not None
        and given.recorded()[name] not in (settings.recorded()[name], DEFAULTS[name])
    ]
    return settings, unused


def predict_values(
    bfile: Any = None, pheno: Any = None, *, progress: Progress | None = None, **options: Any
) -> Result:
    """GBLUP for every genotyped sample, with the options of `estimate_heritability`.

    See `Result.values`, `Result.effects` and `Result.predictions`. With `folds`, the traits are
    also cross-validated, in `Result.accuracy`.
    """
    settings, unused = _for_gblup({"bfile": bfile, "pheno": pheno, **options})
    with start_run("predict", settings, progress) as run:
        ledger, seed = run.ledger, settings.method.seed
        ledger.add(check_unused(unused))
        study, engine = load_study(
            "predict", settings, run.store, run.engine, ledger, partial(prediction_needs, settings)
        )
        if settings.design.dominance:
            study = with_dominance(study, settings.filters.mac, ledger)
        require_separable(study)
        planned = plan_run(study, study.job, settings, engine, ledger)
        study = add_pcs(study, settings.covariates.pcs, seed, planned, ledger)
        grms = Grms(study, planned, seed)
        traits = predict_traits(study, grms, settings.design.folds or 0, ledger)

        summaries, rows = [trait.summary for trait in traits], [trait.row for trait in traits]
        check_inputs(study, grms, settings, ledger)
        findings, kinship = grms.expect_kinship()()
        ledger.add(findings)
        if evidence := kinship_evidence(study, kinship):
            ledger.add(check_prediction_among_relatives(evidence))
        check_fitted_traits(study, summaries, settings, ledger)
        for trait, row in zip(traits, rows, strict=True):
            ledger.add(check_variances(row, trait.residual_share))
        unsettled = [trait.summary.name for trait in traits if not trait.settled]
        ledger.add(check_converged(unsettled, "values", marks_rows=True))
        run.note_reads(study.groups.study.source)
        assert study.genotyped
        return run.finish(
            study,
            [],
            summaries,
            predictions=rows,
            values=value_rows(traits, study.genotyped),
            effects=allele_effects(study, traits, ledger),
            accuracy=[trait.accuracy for trait in traits if trait.accuracy],
            pcs=study.pcs,
        )
