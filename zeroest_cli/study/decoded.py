"""Making the study's and the panel's genotypes readable, and saying what they turned out to be."""

import logging
from dataclasses import replace

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.execution.engine import Engine
from zeroest_cli.formats.genotypes.vcf_values import DOSAGE_FIELDS, HALF_MISSING
from zeroest_cli.genotypes.decoding import UNCALLED
from zeroest_cli.genotypes.readers import Undecoded
from zeroest_cli.genotypes.source import Source
from zeroest_cli.genotypes.store import Decoded, Store
from zeroest_cli.ledger import Ledger
from zeroest_cli.study.cohort import Cohort
from zeroest_cli.study.filters import Sieve
from zeroest_cli.study.variants.chosen import below_quality

logger = logging.getLogger(__name__)


def _files_with_dosages(source: Source) -> list[Undecoded]:
    return [r for r in source.readers if isinstance(r, Undecoded) and r.file.may_hold_dosages]


def ignores_dosages(source: Source) -> bool:
    return any(not reader.use_dosages for reader in _files_with_dosages(source))


def _describe(name: str, given: Source, decoded: Decoded, key: str, ledger: Ledger) -> None:
    dosages, notes = decoded.source.holds_dosages, decoded.notes
    ignored = ignores_dosages(given)
    reading = {"read_as": "dosages" if dosages else "hard calls", "dosages_ignored": ignored}
    lost = {what: notes[what] for what in (HALF_MISSING, UNCALLED) if notes[what]}
    ledger.note(**{key: reading | {"set_to_missing": lost}})
    if given.is_ready:
        return
    fields = " and ".join(field for field in DOSAGE_FIELDS if notes[field])
    how = f", from {fields}" if dosages and fields else ", as --hard-calls asks" * ignored
    logger.info("%s: read %s%s.", name, reading["read_as"], how)
    for what, count in lost.items():
        logger.info("%s: %s %s count as missing.", name, f"{count:,}", what)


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
    males = cohort.samples.is_male
    rated = ~stated & bool(min_info and _files_with_dosages(given))
    decoded = store.decode(given, engine, "Decoding the study", kept, rated, males)
    _describe(cohort.name, given, decoded, "genotypes", ledger)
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
    name: str, given: Source, kept: Array, store: Store, engine: Engine, ledger: Ledger
) -> Source:
    decoded = store.decode(given, engine, "Decoding the panel", kept)
    _describe(name, given, decoded, "panel_genotypes", ledger)
    return decoded.source
