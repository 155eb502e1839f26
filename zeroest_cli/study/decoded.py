"""Making the study's and the panel's genotypes readable, and saying what they turned out to be."""

import logging
from dataclasses import replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Engine
from zeroest_cli.formats.genotypes.encoded import DOSAGE_ALONE, HALF_AS_HAPLOID, SET_TO_MISSING
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.formats.genotypes.vcf_values import DOSAGE_FIELDS
from zeroest_cli.genotypes.readers import Undecoded
from zeroest_cli.genotypes.source import Source
from zeroest_cli.genotypes.store import Decoded, Sexes, Store
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.cohort import Cohort
from zeroest_cli.study.filters import Sieve
from zeroest_cli.study.variants.chosen import below_quality

logger = logging.getLogger(__name__)

_MANY_WITHOUT_CALLS = 0.01


def _files_with_dosages(source: Source) -> list[Undecoded]:
    return [r for r in source.readers if isinstance(r, Undecoded) and r.file.may_hold_dosages]


def ignores_dosages(source: Source) -> bool:
    return any(not reader.use_dosages for reader in _files_with_dosages(source))


def _describe(
    name: str, given: Source, samples: int, decoded: Decoded, key: str, ledger: Ledger
) -> None:
    dosages, notes = decoded.source.holds_dosages, decoded.notes
    ignored = ignores_dosages(given)
    reading = {"read_as": "dosages" if dosages else "hard calls", "dosages_ignored": ignored}
    lost = {what: int(notes[what]) for what in SET_TO_MISSING if notes[what]}
    ledger.note(**{key: reading | {"set_to_missing": lost}})
    if given.is_ready:
        return
    fields = " and ".join(field for field in DOSAGE_FIELDS if notes[field])
    how = f", from {fields}" if dosages and fields else ", as --hard-calls asks" * ignored
    logger.info("%s: read %s%s.", name, reading["read_as"], how)
    for what, count in lost.items():
        logger.info("%s: %s %s count as missing.", name, f"{count:,}", what)
    if padded := notes[HALF_AS_HAPLOID]:
        logger.info(f"{name}: {padded:,} half calls on X, as 1/., were read as males' calls.")
    if (alone := notes[DOSAGE_ALONE]) > _MANY_WITHOUT_CALLS * given.variants * samples:
        ledger.warn(
            "dosages_without_calls",
            f"{name}: {alone:,} no-calls have a dosage, in records whose other dosages are whole "
            "numbers. They were used as imputed values. If they only fill the cell, they lower "
            "h2, so give --hard-calls.",
        )


def _sexes(samples: Samples) -> Sexes:
    return Sexes(samples.is_male, samples.is_female)


def decode_study(
    cohort: Cohort,
    kept: Array,
    min_info: float | None,
    store: Store,
    engine: Engine,
    ledger: Ledger,
) -> Cohort:
    """For the samples at `kept`, and less the variants whose computed quality is too low."""
    given, stated = cohort.source, ~np.isnan(cohort.variants.quality)
    rated = ~stated & bool(min_info and _files_with_dosages(given))
    decoded = store.decode(given, engine, "Decoding the study", kept, rated, _sexes(cohort.samples))
    _describe(cohort.name, given, len(kept), decoded, "genotypes", ledger)
    cohort = replace(cohort, source=decoded.source)
    if not min_info:
        return cohort
    computed = np.count_nonzero(np.isfinite(decoded.quality) & (decoded.quality != 1))
    logger.info(
        f"--min-info: of the variants left, {stated.sum():,} state their quality, {computed:,} had "
        "it computed from their dosages, and the rest count as typed."
    )
    if not stated.any() and not computed:
        ledger.warn(
            "no_imputation_quality",
            f"{cohort.name}: --min-info has nothing to judge, as the variants have neither dosages "
            "nor a stated quality. If they were imputed, list the good ones for --extract.",
        )
    sieve = Sieve(np.ones(len(stated), bool), ledger.flow("variants"), cohort.name)
    sieve.drop(*below_quality(decoded.quality, min_info))
    return cohort.take_variants(sieve.indices)


def decode_panel(
    panel: Cohort, given: Source, kept: Array, store: Store, engine: Engine, ledger: Ledger
) -> Source:
    """`given` holds those of the `panel`'s variants that are needed."""
    decoded = store.decode(given, engine, "Decoding the panel", kept, sexes=_sexes(panel.samples))
    _describe(panel.name, given, len(kept), decoded, "panel_genotypes", ledger)
    return decoded.source
