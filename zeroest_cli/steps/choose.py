"""Which estimators a study can run, decided before the passes that they need."""

from collections.abc import Sequence

import numpy as np

from zeroest_cli.diagnostics.traits import check_omissions
from zeroest_cli.errors import InputError, shown
from zeroest_cli.estimators import catalogue
from zeroest_cli.ledger import Ledger
from zeroest_cli.steps.budget import MAX_BOOTSTRAP_SAMPLES, MAX_MATRIX_CALLS
from zeroest_cli.steps.load import Study
from zeroest_cli.study.phenotypes.traits import Trait


def _require_random_sample(traits: Sequence[Trait]) -> None:
    for trait in (trait for trait in traits if trait.oversampled):
        raise InputError(
            f"Trait {shown(trait.name)} has {np.nanmean(trait.values):.1%} cases, far from its "
            f"prevalence of {trait.prevalence:g}. Such sampling biases a mixed model, and pcgc, "
            "which allows for it, fits one component only. Leave out --random, --repeated and "
            "--dominance, and keep one sample of each household, or else leave out --prevalence."
        )


def choose_estimators(
    asked: Sequence[str], with_held_out: Sequence[str], study: Study, ledger: Ledger
) -> list[str]:
    """In the order of the output. `with_held_out` joins the default if it can run."""
    if study.records:
        _require_random_sample(study.records.traits)
        return ["spectral"]
    if not asked:
        return ["spectral", "naive", *([] if study.why_none_held_out else with_held_out)]
    wanted = catalogue.expanded(asked)
    chosen = [name for name in catalogue.names_for("genotypes") if name in wanted]
    if "pcgc" in chosen and all(trait.prevalence is None for trait in study.traits):
        raise InputError("pcgc is for binary traits with a known prevalence. Give --prevalence.")
    impossible = list(filter(catalogue.needs_held_out, chosen)) if study.why_none_held_out else []
    if impossible:
        message = (
            f"Cannot run {', '.join(impossible)}: no sample is held out, because "
            f"{study.why_none_held_out}. Give --ref-bfile a matching panel of 1,200 or more, and "
            "leave out any --ld-source."
        )
        if impossible == chosen:
            raise InputError(message)
        ledger.warn("estimator_unavailable", message)
    chosen = [name for name in chosen if name not in impossible]
    ledger.add(check_omissions(study.traits, chosen))
    return chosen


def require_matrix_fits(estimators: Sequence[str], samples: int, variants: int) -> None:
    for name in filter(catalogue.needs_matrix, estimators):
        resampled = name.endswith(catalogue.BOOTSTRAP)
        if samples * variants > MAX_MATRIX_CALLS or (resampled and samples > MAX_BOOTSTRAP_SAMPLES):
            also = f" and {MAX_BOOTSTRAP_SAMPLES:,} samples" if resampled else ""
            raise InputError(
                f"{name} holds the genotypes in memory, and its limit is {MAX_MATRIX_CALLS:,} "
                f"genotypes{also}. This job has {samples:,} samples and {variants:,} variants. "
                "Leave it out of --estimator, or narrow the job with --chr or --extract."
            )
