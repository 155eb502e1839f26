"""The rivals, computed exactly on dense matrices: one-component REML and GREML-LDMS."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from benchmarks.scenarios import standardised


def _basis(covariates):
    ones = np.ones(len(covariates))
    return np.linalg.qr(np.column_stack([ones, covariates]))[0].astype(np.float32)


def _kernel(calls, basis):
    total = np.zeros((len(basis), len(basis)), np.float32)
    for start in range(0, len(calls), 4096):
        part = standardised(calls[start : start + 4096])
        part -= part @ basis @ basis.T
        total += part.T @ part
    return total * ((len(basis) - basis.shape[1]) / np.trace(total))


def reml(calls, traits, covariates):
    """h2 within 0 to 1 for each column of `traits`. `calls` is (variants, people)."""
    basis = _basis(covariates)
    return _fit(_kernel(calls, basis), basis, traits)


def reml_on_own_samples(calls, traits):
    """With missing values and no covariates. As in GCTA, K is made once, from everyone."""
    kernel, found = _kernel(calls, _basis(np.empty((len(traits), 0)))), []
    for column in traits.T:
        own = np.flatnonzero(~np.isnan(column))
        part = kernel[np.ix_(own, own)]
        part = part - part.mean(axis=0)
        part -= part.mean(axis=1, keepdims=True)
        part *= (len(own) - 1) / np.trace(part)
        found.append(_fit(part, _basis(np.empty((len(own), 0))), column[own, None])[0])
    return np.array(found)


def _fit(kernel, basis, traits):
    # Giving the covariates' directions a negative eigenvalue sorts them first, to be dropped.
    values, vectors = np.linalg.eigh(kernel - basis @ basis.T)
    values = np.maximum(values[basis.shape[1] :].astype(float), 0)
    squares = (vectors[:, basis.shape[1] :].T @ traits) ** 2
    grid = np.linspace(0, 0.9995, 2000)
    variances = np.outer(grid, values - 1) + 1
    fits = len(values) * np.log((1 / variances) @ squares)
    return grid[(np.log(variances).sum(axis=1)[:, None] + fits).argmin(axis=0)]


def ldms_bins(frequency, scores):
    """Quartiles of LD score, each below and above a minor allele frequency of 5%."""
    quartile = np.searchsorted(np.quantile(scores, [0.25, 0.5, 0.75]), scores)
    return 2 * quartile + (np.minimum(frequency, 1 - frequency) > 0.05)


def greml_ldms(calls, bins, traits, covariates):
    """h2 for (sets, people, replicates) traits, with a component for each bin and no constraint.

    Fisher scoring starts from equal components, and its second step from the mean of the set's
    replicates, which is nearly the truth. That is REML's large-sample limit, and a little kinder
    than fitting each trait alone.
    """
    basis, traits = _basis(covariates), traits.astype(np.float32)
    outside = np.eye(len(basis), dtype=np.float32) - basis @ basis.T
    kernels = np.array([_kernel(calls[bins == b], basis) for b in np.unique(bins)] + [outside])

    def step(working, columns):
        covariance = np.tensordot(working.astype(np.float32), kernels, 1) + basis @ basis.T
        inverse = cho_solve(cho_factor(covariance), outside)
        products, filtered = inverse @ kernels, inverse @ columns
        turned = np.ascontiguousarray(products.transpose(0, 2, 1))
        information = np.einsum("aij,bij->abi", products, turned).sum(axis=2, dtype=float)
        return np.linalg.solve(information, ((kernels @ filtered) * filtered).sum(axis=1))

    equal = np.r_[np.full(len(kernels) - 1, 0.5 / (len(kernels) - 1)), 0.5]
    first = np.hsplit(step(equal, np.hstack(traits)), len(traits))
    starts = (np.maximum(components.mean(axis=1), 1e-4) for components in first)
    return np.array([1 - found[-1] / found.sum(axis=0) for found in map(step, starts, traits)])


def haseman_elston_shares(calls, categories, traits, covariates):
    """GENIE's model with exact traces: a component for each category, one for all, and noise.

    Returns (traits, categories): the share of each category's variants, from every component.
    """
    basis, members = _basis(covariates), np.vstack([categories, np.ones(len(calls), bool)])
    outside = np.eye(len(basis), dtype=np.float32) - basis @ basis.T
    kernels = np.array([_kernel(calls[own], basis) for own in members] + [outside])
    flat = kernels.reshape(len(kernels), -1).astype(float)
    forms = ((kernels @ traits.astype(np.float32)) * traits).sum(axis=1)
    per_variant = np.linalg.solve(flat @ flat.T, forms)[:-1] / members.sum(axis=1)[:, None]
    variances = (1.0 * members) @ members.T @ per_variant
    return (variances[:-1] / variances[-1]).T


def window_ld_scores(standard, chromosome, position, reach=1e6):
    """LDSC's: r^2 net of chance, summed within `reach`. `standard` is (variants, people)."""
    n, scores = standard.shape[1], np.zeros(len(standard))
    for start in range(0, len(standard), 500):
        own = slice(start, start + 500)
        near = chromosome[own, None] == chromosome
        near &= np.abs(position[own, None] - position) <= reach
        span = np.flatnonzero(near.any(axis=0))
        squares = (standard[own] @ standard[span].T / n) ** 2
        scores[own] = ((squares - (1 - squares) / (n - 2)) * near[:, span]).sum(axis=1)
    return scores


def ld_score_regression(chi2, n, scores):
    """h2 with the intercept at one, and free, for all variants (LDSC's --not-M-5-50).

    As in LDSC, a free intercept is first fitted on the chi-squares under 30.
    """
    x, floor = n * scores / len(scores), np.maximum(scores, 1)

    def fit(intercept, used):
        h2, a = (chi2.mean() - (intercept or 1)) / x.mean(), intercept or 1
        for _ in range(3):
            weights = used / floor / (a + np.clip(h2, 0, 1) * n * floor / len(x)) ** 2
            if intercept is None:
                h2, a = np.polyfit(x, chi2, 1, w=np.sqrt(weights))
            else:
                h2 = (weights * x) @ (chi2 - a) / ((weights * x) @ x)
        return h2, a

    return fit(1, 1)[0], fit(fit(None, chi2 < 30)[1], 1)[0]
