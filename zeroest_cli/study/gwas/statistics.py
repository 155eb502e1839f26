"""z from whichever columns a file has, and whether its p-values say the same."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from zeroest_cli.arrays import Array
from zeroest_cli.errors import InputError, shown

_FEWEST_DIGITS = 3
# Programs cap tiny p-values in many ways, so only those above about 1e-15 are compared.
_LARGEST_COMPARED = 8
_LARGEST_Z = 1e6
_ALIKE = 0.99  # Then under 5% of signs differ, and only where z is near zero.


class ZScores(NamedTuple):
    z: Array
    signed: bool
    source: list[str]  # The fields that gave it.


class Agreement(NamedTuple):
    """Of z with p."""

    ratio: float  # Of the chi-squares that p implies to those of z.
    share_apart: float
    contradicted: Array  # The rows that differ grossly.


def _from_p(mlogp: Array) -> Array:
    """|z|, with no underflow: ln(p / 2) goes straight into the normal quantile."""
    return -ndtri_exp(np.where(mlogp >= 0, -mlogp * np.log(10) - np.log(2), np.nan))


def _require_right_scale(path: str, names: Mapping[str, str], values: Mapping[str, Array]) -> None:
    """Effects are all positive in some files, but then they crowd towards zero."""
    for field in values.keys() & {"beta", "z", "or"}:
        known = values[field][np.isfinite(values[field])]
        if len(known) < 20:
            continue
        low, middle = np.quantile(known, [0.1, 0.5])
        ratios = low > 0.5 * middle > 0 and abs(middle - 1) < 0.1
        if ratios if field != "or" else low < 0:
            kind, flag = ("odds ratios", "or") if ratios else ("effects, some negative", "beta")
            raise InputError(
                f"{path}: column {shown(names[field])} looks like {kind}, with a median of "
                f"{middle:.3g}. If it is, add --columns {flag}={shown(names[field])}."
            )


def z_scores(
    path: str, names: Mapping[str, str], values: Mapping[str, Array], se_digits: float
) -> ZScores:
    _require_right_scale(path, names, values)
    has = {field for field, column in values.items() if np.isfinite(column).any()}
    sign = next((field for field in ("z", "beta", "or", "direction") if field in has), "")
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        effect = np.log(values[sign]) if sign == "or" else values.get(sign, np.ones(1))
        # An effect that was rounded to zero still has the size that its test gives.
        signs, by = (
            np.copysign(np.where(np.isnan(effect), np.nan, 1), effect),
            [sign] * bool(sign),
        )
        rounded = se_digits < _FEWEST_DIGITS and "mlogp" in has
        if sign == "z":
            z, source = effect, ["z"]
        elif "chisq" in has:
            z, source = signs * np.sqrt(values["chisq"]), [*by, "chisq"]
        elif sign in ("beta", "or") and "se" in has and not rounded:
            z, source = effect / np.where(values["se"] > 0, values["se"], np.nan), [*by, "se"]
        elif "mlogp" in has:
            z, source = signs * _from_p(values["mlogp"]), [*by, "p"]
            if "se" in has:  # A p of 0 was too small to write.
                z = np.where(np.isinf(z), effect / values["se"], z)
        else:
            z, source = np.full(len(next(iter(values.values()))), np.nan), []
    return ZScores(np.where(np.abs(z) < _LARGEST_Z, z, np.nan), bool(sign), source)


def agreement(z: Array, samples: Array, mlogp: Array) -> Agreement | None:
    """z may be a t statistic, whose normal score is about sqrt((N - 5/2) ln(1 + z^2 / (N - 2)))."""
    stated = _from_p(mlogp)
    compared = np.isfinite(stated + z) & (np.minimum(stated, np.abs(z)) < _LARGEST_COMPARED)
    compared &= samples > 3
    if compared.sum() < 20:
        return None
    n, stated, size = samples[compared], stated[compared], np.abs(z[compared])
    expected = np.clip(stated, np.sqrt((n - 2.5) * np.log1p(size**2 / (n - 2))), size)
    gap, contradicted = np.abs(stated - expected), np.zeros(len(z), bool)
    contradicted[compared] = gross = gap > 1 + 0.3 * np.minimum(expected, stated)
    ratio = np.square(stated[~gross]).sum() / max(np.square(expected[~gross]).sum(), 1e-300)
    return Agreement(float(ratio), float(np.mean(gap > 0.1 + 0.05 * expected)), contradicted)


def signs_carry_over(z: Array, values: Mapping[str, Array]) -> bool:
    """BOLT-LMM's only effects are its mixed model's, whose signs may not be the regression's."""
    with np.errstate(divide="ignore", invalid="ignore"):
        mixed = values.get("beta", np.nan) / values.get("se", np.full(len(z), np.nan))
    a, b = (
        np.nan_to_num(np.abs(scores) * np.isfinite(z + mixed), posinf=0) for scores in (z, mixed)
    )
    return bool(a @ b > _ALIKE * np.sqrt((a @ a) * (b @ b)))
