"""P-values for harmonics that hold on sparse genes, however the cells are spread round the cycle.

The F test takes noise to be normal. But where few cells lie away from the rest, a gene that is seen in
just these fits a curve almost perfectly. So each gene's residuals are shuffled against its fitted curve,
on paper: see :mod:`.shuffling`. Normal noise with a correlation r has the exponent -n/2 log(1 - r^2). The
F test at the r that has the gene's exponent allows for the curve's having been fitted.
"""

from functools import partial
from typing import Self

import numpy as np
from scipy.cluster.hierarchy import fclusterdata

from scsrca._matrix.blocks import Block, dense_tiles
from scsrca._matrix.matrix import Matrix
from scsrca._utils.types import Array

from .harmonics import (
    HarmonicFit,
    centre_by_group,
    f_test,
    group_means,
    harmonics,
    numbered,
    orthonormal_basis,
)
from .shuffling import Histograms, shuffling_exponents

# Genes above this in the F test are no findings at any usual FDR, and keep that p-value.
_WORTH_CHECKING = 0.1
_MOST_STRATA, _SAMPLED_CELLS = 8, 3000
# A sample shows a gene's distribution if it has about the right variance, and that from many cells.
_VARIANCE_TOLERANCE, _FEWEST_EFFECTIVE_CELLS = 0.2, 50
# Tiles of this share of a block stay in cache.
_TILE_SHARE = 1 / 32


def periodicity_p_values(matrix: Matrix, fit: HarmonicFit, angles: Array, overfit: float = 0) -> Array:
    """Return the larger of the F test's p-value and that of shuffling within groups, in up to two passes.

    ``overfit`` is the degrees of freedom that each factor takes besides its own, for having been chosen to
    explain these very genes.
    """
    p_values, n_cells = fit.p_values, len(angles)
    genes = np.flatnonzero(p_values < _WORTH_CHECKING)
    if not genes.size:
        return p_values
    groups, _, factors, _, squares = fit.baseline
    waves = _left_out_waves(fit, angles)
    coefficients = fit.coefficients[:, genes]
    lengths = np.sqrt(np.sum(coefficients * (waves.T @ waves @ coefficients), axis=0))
    correlations = fit.r2[genes] * np.sqrt(squares[genes]) / lengths
    strata = _strata(orthonormal_basis(waves), groups)
    weights = _sampling_weights(orthonormal_basis(waves), strata, angles)
    curves = _curve_histograms(waves, coefficients * np.sqrt(n_cells) / lengths, strata, weights)
    residuals = _residual_histograms(matrix, fit, genes, strata, weights)
    if not weights.all():
        variances, fourth_moments = residuals.moment(2), residuals.moment(4)
        is_rare = (np.abs(variances - 1) > _VARIANCE_TOLERANCE) | (
            _FEWEST_EFFECTIVE_CELLS * fourth_moments > np.count_nonzero(weights) * variances**2
        )
        if is_rare.any():
            in_all_cells = _residual_histograms(matrix, fit, genes[is_rare], strata, np.ones(n_cells))
            residuals.counts[:, is_rare] = in_all_cells.counts
    exponents = shuffling_exponents(curves, residuals, correlations)
    dof = fit.dof + (1 - overfit) * factors.shape[1]
    shuffled = f_test(-np.expm1(-2 * exponents / n_cells), waves.shape[1], dof)
    p_values[genes] = np.maximum(p_values[genes], shuffled)
    return p_values


def _left_out_waves(fit: HarmonicFit, angles: Array) -> Array:
    """Return what factors fitted to the other cells leave of each cell's waves, and at most all of them.

    Fitted to the cell too, they shrink its waves and its residual alike, which shuffling would not repeat.
    """
    groups, factors = fit.baseline.groups, fit.baseline.basis
    whole = centre_by_group(harmonics(angles, fit.waves.shape[1] // 2), groups)
    metric = np.linalg.inv(fit.waves.T @ fit.waves)
    left, before = (np.sum(waves @ metric * waves, axis=1) + 1e-12 for waves in (fit.waves, whole))
    shrinkage = np.clip(np.sqrt(left / before), 1 - np.sum(factors**2, axis=1), 1)
    return centre_by_group(fit.waves / np.maximum(shrinkage, 1e-6)[:, None], groups)


def _strata(waves: Array, groups: Array) -> Array:
    """Return the sets of cells to shuffle within. Of many groups, those that are spread alike are joined."""
    n_groups = groups.max() + 1
    if n_groups <= _MOST_STRATA:
        return groups
    spreads = np.hstack([group_means(waves * wave[:, None], groups, n_groups) for wave in waves.T])
    return numbered(fclusterdata(spreads, _MOST_STRATA, "maxclust", method="ward")[groups], len(groups))


def _sampling_weights(waves: Array, strata: Array, angles: Array) -> Array:
    """Return how many cells each stands for, or 0. The sample favours outlying cells and small strata."""
    if len(angles) <= _SAMPLED_CELLS:
        return np.ones(len(angles))
    sizes = np.bincount(strata)
    shares = np.mean(waves**2, axis=1) + 1 / len(angles) + 1 / (len(sizes) * sizes[strata])
    chances = np.minimum(_SAMPLED_CELLS * shares / 3, 1)
    order = np.lexsort((angles, strata))
    is_drawn = np.empty(len(angles), bool)
    is_drawn[order] = np.diff(np.floor(0.5 + np.cumsum(chances[order])), prepend=0) > 0
    weights = is_drawn / chances
    return weights * (sizes / np.bincount(strata, weights))[strata]


def _curve_histograms(waves: Array, coefficients: Array, strata: Array, weights: Array) -> Histograms:
    histograms, rows = (
        Histograms(len(strata), strata.max() + 1, coefficients.shape[1]),
        np.flatnonzero(weights),
    )
    for part in np.array_split(rows, 1 + len(rows) // 64):
        histograms.add(waves[part] @ coefficients, strata[part], weights[part])
    return histograms


class _ResidualCounter:
    def __init__(self, n_cells: int, n_strata: int, means: Array, effects: Array, scales: Array) -> None:
        self.histograms = Histograms(n_cells, n_strata, len(scales))
        self.means, self.effects, self.scales = means, effects, scales

    def add(self, block: Block, /, *aligned: Array) -> None:
        start = 0
        for tile in dense_tiles(block, _TILE_SHARE):
            groups, basis, strata, weights = (array[start : start + len(tile)] for array in aligned)
            residuals = tile - self.means[groups] - basis @ self.effects
            self.histograms.add(residuals / self.scales, strata, weights)
            start += len(tile)

    def merge(self, other: Self) -> Self:
        self.histograms.counts += other.histograms.counts
        return self


def _residual_histograms(
    matrix: Matrix, fit: HarmonicFit, genes: Array, strata: Array, weights: Array
) -> Histograms:
    groups, means, basis, effects, squares = fit.baseline
    scales, rows = np.sqrt(squares[genes] / len(strata)), weights > 0
    start = partial(
        _ResidualCounter, len(strata), strata.max() + 1, means[:, genes], effects[:, genes], scales
    )
    chosen = matrix.take_columns(genes).take_rows(None if rows.all() else rows)
    aligned = (array[rows] for array in (groups, basis, strata, weights))
    return chosen.fold(start, *aligned, label="Residuals").histograms
