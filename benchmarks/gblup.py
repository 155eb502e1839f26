"""Textbook GBLUP on dense matrices: the twin of `zeroest predict`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Twin(NamedTuple):
    values: np.ndarray
    reliability: np.ndarray


def relationships(calls, analysed):
    """K of all the samples, from (variants, samples) with NaN if missing.

    Variants are centred on the `analysed` samples, whose mean diagonal is then one.
    """
    centred = calls - np.nanmean(calls[:, analysed], axis=1, keepdims=True)
    standard = np.nan_to_num(centred / np.nanstd(calls, axis=1, keepdims=True))
    kinship = standard.T @ standard
    return kinship / np.diag(kinship)[analysed].mean()


def gblup(kinship, individuals, trait, covariates, genetic, others):
    """`individuals` has each record's sample, and `others` is the rest of their covariance."""
    between = genetic * kinship[:, individuals]
    inverse = np.linalg.inv(between[individuals] + others)
    weighed = inverse @ covariates
    projection = inverse - weighed @ np.linalg.pinv(covariates.T @ weighed, 1e-10) @ weighed.T
    explained = np.einsum("ij,ij->i", between @ projection, between)
    return Twin(between @ (projection @ trait), explained / (genetic * np.diag(kinship)))
