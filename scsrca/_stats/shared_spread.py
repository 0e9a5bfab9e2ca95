"""Learn from the many groups of a screen how much replicates differ."""

import numpy as np

from scsrca._utils.types import Array

from .design import Design, span
from .sample_means import Means
from .welch import Prior, Spread

MIN_GROUPS = 10


def learn_prior(means: Means, design: Design) -> Prior | None:
    """Return the spread of samples within groups, with their donors' part and without, if many show it."""
    if np.sum(np.bincount(design.groups) > 1) < MIN_GROUPS:
        return None
    donors = design.donors[:, None] == np.unique(design.donors[design.is_repeated])
    unpaired = _spread(means, design.groups, design.covariates)
    if not donors.size:
        return Prior(unpaired, unpaired)
    return Prior(unpaired, _spread(means, design.groups, np.column_stack([design.covariates, donors])))


def _spread(means: Means, groups: Array, nuisance: Array) -> Spread:
    """Match two moments of the groups' variances. The more these differ, the less their mean is worth."""
    groups, variance = np.unique(groups, return_inverse=True)[1], means.usual
    for _ in range(3):
        weights = 1 / (variance + means.noise)
        squares, freedom = _residual_squares(means.values, weights, groups, nuisance)
        if freedom.sum() < MIN_GROUPS - 0.5:
            return Spread(means.usual, 0)
        excess = squares.sum() - freedom @ (weights * means.noise)
        variance = max(excess / (freedom @ weights), means.usual / 100)
    squares, freedom = np.bincount(groups, squares), np.bincount(groups, freedom)
    if not squares.any():
        return Spread(variance, 0)
    # A chi-squared variable on f degrees of freedom has the mean square f (f + 2).
    unlikeness = np.sum(squares**2 / (freedom + 2)) * freedom.sum() / squares.sum() ** 2 - 1
    return Spread(variance, 2 / (max(unlikeness, 0) + 2 / np.sqrt(freedom.sum())))


def _residual_squares(values: Array, weights: Array, groups: Array, nuisance: Array) -> tuple[Array, Array]:
    """Fit a mean to each group, and the nuisance. Return each sample's squared residual and its freedom."""
    columns, part = np.column_stack([values, nuisance]), weights / np.bincount(groups, weights)[groups]
    centres = np.zeros((groups.max() + 1, columns.shape[1]))
    np.add.at(centres, groups, part[:, None] * columns)
    columns = (columns - centres[groups]) * np.sqrt(weights)[:, None]
    basis = span(columns[:, 1:])
    residuals = columns[:, 0] - basis @ (basis.T @ columns[:, 0])
    return residuals**2, np.maximum(1 - part - np.sum(basis**2, axis=1), 0)
