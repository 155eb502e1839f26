"""Codes for missing in traits and covariates: those that were given, and those that were not."""

import logging
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown
from zeroest_cli.formats.cells import Column, parse_number
from zeroest_cli.ledger import Ledger
from zeroest_cli.settings import TraitOptions
from zeroest_cli.study.phenotypes.sentinels import sentinels

logger = logging.getLogger(__name__)

PLINK_MISSING = -9.0


def _items(codes: str | None) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, (codes or "").split(","))))


def _numbers(codes: tuple[str, ...]) -> list[float]:
    parsed = map(parse_number, codes)
    return [number for number in parsed if number is not None and not np.isnan(number)]


def _plain(value: float) -> str:
    return f"{value:.12g}"


@dataclass(frozen=True)
class MissingCodes:
    """With none `given`, the code is -9, provided that it stands apart."""

    noun: str
    flag: str
    given: bool
    words: tuple[str, ...]
    real: tuple[str, ...]
    inherited: bool = False

    @classmethod
    def of_traits(cls, traits: TraitOptions) -> Self:
        return cls._of("Trait", "--missing-phenotype", traits.missing_phenotype, traits, False)

    @classmethod
    def of_covariates(cls, missing_covariate: str | None, traits: TraitOptions) -> Self:
        codes = traits.missing_phenotype if missing_covariate is None else missing_covariate
        return cls._of("Covariate", "--missing-covariate", codes, traits, missing_covariate is None)

    @classmethod
    def _of(
        cls, noun: str, flag: str, codes: str | None, traits: TraitOptions, inherited: bool
    ) -> Self:
        words = _items("-9" if codes is None else codes)
        return cls(noun, flag, codes is not None, words, _items(traits.real_values), inherited)

    @property
    def numbers(self) -> list[float]:
        return _numbers(self.words)

    def blanked(self, column: Column, path: str, ledger: Ledger) -> Array:
        """The column's numbers, with NaN for each code."""
        coded = np.isin(column.numbers, self.numbers)
        if not coded.any():
            return column.numbers
        name, others = shown(column.name), column.numbers[~coded & ~np.isnan(column.numbers)]
        for code in np.unique(column.numbers[coded]):
            inside = (others < code).any() and (others > code).any()
            if not self.given and (inside or (np.abs(others - code) <= 1).any()):
                raise InputError(
                    f"{path}: column {name} has -9, PLINK's code for missing, among other values "
                    f"near it. If -9 is a real value, give {self.flag} NA. If it means missing, "
                    f"give {self.flag} -9."
                )
            if code != PLINK_MISSING and (inside or (self.inherited and code == 0)):
                remedy = f"give {self.flag} NA" if self.inherited else "write NA for the code"
                ledger.warn(
                    "code_among_values",
                    f"{path}: {_plain(code)} was taken as missing in column {name}, as given, "
                    f"though it lies among the other values. If it is real there, {remedy}.",
                )
        level = logging.INFO if self.given else logging.DEBUG
        logger.log(level, "%s %s: %s values are codes.", self.noun, name, f"{coded.sum():,}")
        return np.where(coded, np.nan, column.numbers)

    def check(
        self, name: str, values: Array, ledger: Ledger, spell: Callable[[float], str] = _plain
    ) -> None:
        """Warn of values that look like codes, but were not given as such."""
        real = {*self.real, *map(_plain, _numbers(self.real))}
        suspects = {
            spell(v): count for v, count in sentinels(values).items() if spell(v) not in real
        }
        if not suspects:
            return
        counted = " and ".join(f"{code} ({count:,} times)" for code, count in suspects.items())
        kept = [word for word in self.words if word.upper() != "NA"]
        declare, confirm = (shlex.quote(",".join([*old, *suspects])) for old in (kept, self.real))
        ledger.warn(
            "suspected_missing_code",
            f"{self.noun} {shown(name)} has {counted}, which stands apart from its other values "
            f"and was analysed as one. If it means missing, give {self.flag}={declare}. If it is "
            f"real, give --real-values={confirm}.",
            name if self.noun == "Trait" else None,
            "What looks like a code for missing was analysed as a value, so declare it as the "
            "warning says and run again.",
        )
