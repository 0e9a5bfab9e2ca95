"""Welch's test of one effect, for weighted samples with pairs and covariates.

A sample's mean has the variance ``between + noise``, where the noise is that of counting its cells. These
variances give the weights. The standard error comes from the residuals, apart for each kind of row.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from scsrca._utils.types import Array

from .design import PAIRED, TOLERANCE, Design, Rows, donor_rows, span
from .sample_means import Means


class Spread(NamedTuple):
    """A variance between samples that other groups have shown, and the degrees of freedom it is worth."""

    variance: float
    dof: float


class Prior(NamedTuple):
    unpaired: Spread
    paired: Spread


class _Fit(NamedTuple):
    """Weighted least squares. All arrays are in units of each row's assumed standard deviation.

    ``effect = influence @ values``, and ``basis`` is orthonormal and spans the model.
    """

    effect: float
    influence: Array
    residuals: Array
    basis: Array

    @property
    def freedom(self) -> Array:
        """Each row's part of the residual degrees of freedom."""
        return np.maximum(1 - np.sum(self.basis**2, axis=1), TOLERANCE**2)


class Effect(NamedTuple):
    """An effect, with what its test needs.

    ``scatter`` is for each row the variance that its kind shows, over the assumed one. ``surplus`` is the
    variance of all rows, effect included, over that of ordinary replicates.
    """

    fit: _Fit
    kinds: Array
    scatter: Array
    pooled_scatter: float
    prior_dof: float
    surplus: float


def estimate(means: Means, design: Design, prior: Prior | None = None) -> Effect | None:
    """Return ``None`` if the effect is confounded, or rests on a sample that has no replicate."""
    rows = donor_rows(design)
    values, noise, paired = rows.values(means.values), rows.variances(means.noise), rows.kinds == PAIRED
    first = _fit(rows, values, noise + means.usual)
    if first is None:
        return None
    kind = np.unique(rows.kinds, return_inverse=True)[1]
    matters = np.bincount(kind, first.influence**2) > TOLERANCE * np.sum(first.influence**2)
    if np.any(matters & (np.bincount(kind, first.freedom) < TOLERANCE)):
        return None
    effect_squares = first.effect**2 / np.sum(first.influence**2)
    surplus = (np.sum(first.residuals**2) + effect_squares) / (first.freedom.sum() + 1)

    if prior is None:
        between, prior_dof = _between(first, noise, means.usual, paired), np.zeros(len(kind))
    else:
        between, prior_dof = np.where(paired[:, None], prior.paired, prior.unpaired).T
    fit = _fit(rows, values, noise + between)
    if fit is None:
        return None
    squares, freedom = np.bincount(kind, fit.residuals**2)[kind], np.bincount(kind, fit.freedom)[kind]
    importance = fit.influence**2 + TOLERANCE * np.max(fit.influence**2)
    counting = (np.bincount(kind, importance * noise / (noise + between)) / np.bincount(kind, importance))[
        kind
    ]
    # Samples that agree better than counting allows, or than those of other groups do, were lucky.
    scatter = np.max([squares / freedom, (squares + prior_dof) / (freedom + prior_dof), counting], axis=0)
    shares = np.bincount(kind, importance) / importance.sum()
    return Effect(
        fit,
        rows.kinds,
        scatter,
        np.average(scatter, weights=fit.freedom),
        np.average(prior_dof, weights=importance) / np.sum(shares**2),
        surplus,
    )


def p_value(found: Effect, likely_scatter: Array) -> float:
    """Return the two-sided p-value. ``likely_scatter`` is a steadier ``scatter``, for the degrees of freedom.

    Welch's test fails when a small group agrees by chance. So the standard error is at least, and the
    degrees of freedom above 2 are at most, what they would be if all kinds of rows scattered alike.
    """
    fit, kind = found.fit, np.unique(found.kinds, return_inverse=True)[1]
    variance = max(fit.influence**2 @ found.scatter, np.sum(fit.influence**2) * found.pooled_scatter)
    factors = (np.bincount(kind, fit.influence**2) / np.bincount(kind, fit.freedom))[kind]
    likely, alike = (_satterthwaite(fit.basis, factors, s) for s in (likely_scatter, np.ones(len(kind))))
    dof = min(likely, max(alike, 2))
    return float(2 * stdtr(dof + found.prior_dof, -abs(fit.effect) / np.sqrt(variance)))


def _fit(rows: Rows, values: Array, variances: Array) -> _Fit | None:
    roots = variances**-0.5
    nuisance, whole = span(rows.nuisance * roots[:, None]), rows.effect * roots
    effect = whole - nuisance @ (nuisance.T @ whole)
    if (length := np.linalg.norm(effect)) <= TOLERANCE * np.linalg.norm(whole):
        return None
    basis, influence, values = (
        np.column_stack([nuisance, effect / length]),
        effect / length**2,
        values * roots,
    )
    return _Fit(float(influence @ values), influence, values - basis @ (basis.T @ values), basis)


def _between(fit: _Fit, noise: Array, usual: float, paired: Array) -> Array:
    """Estimate the variance between samples by moments, for paired and for unpaired rows.

    Weights that trust a few residuals favour the rows that agree by chance. So each estimate leans on the
    common one by four degrees of freedom, and none comes near 0.
    """
    weights = fit.freedom / (noise + usual)
    excess, kind = fit.residuals**2 - weights * noise, paired.astype(int)
    common, lean = excess.sum() / weights.sum(), 4 * weights.sum() / fit.freedom.sum()
    own = (np.bincount(kind, excess) + lean * common) / (np.bincount(kind, weights) + lean)
    return np.maximum(own, 0)[kind] + usual / 2


def _satterthwaite(basis: Array, factors: Array, variances: Array) -> float:
    """Return the degrees of freedom of ``factors @ residuals**2``, if the rows have these variances."""
    covariance = np.diag(variances) - basis @ (basis.T * variances)
    covariance -= (covariance @ basis) @ basis.T
    return float((factors @ np.diag(covariance)) ** 2 / (factors @ covariance**2 @ factors))
