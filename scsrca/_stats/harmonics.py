"""Least-squares regression of every feature on harmonics of an angle, in one pass."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from scsrca._matrix.matrix import Matrix
from scsrca._matrix.moments import group_moments
from scsrca._utils.checks import check_count
from scsrca._utils.types import Array

from .angles import TURN, wrap_positive


class Baseline(NamedTuple):
    """The fit without harmonics, ``means[groups] + basis @ effects``, and the squares that it leaves."""

    groups: Array
    means: Array
    basis: Array
    effects: Array
    squares: Array


class HarmonicFit(NamedTuple):
    """``coefficients`` has a row for each column of :func:`harmonics` and a column for each feature.

    ``waves`` are the harmonics less their own baseline, and ``dof`` the degrees of freedom of the residuals.
    """

    coefficients: Array
    r2: Array
    waves: Array
    baseline: Baseline
    dof: int

    @property
    def p_values(self) -> Array:
        """The F test, which holds for normal noise."""
        return f_test(self.r2, len(self.coefficients), self.dof)


def f_test(r2: Array, n_terms: int, dof: float) -> Array:
    """Return the p-values, written for R^2 so that a perfect fit needs no division by zero."""
    return stats.beta.sf(r2, n_terms / 2, dof / 2)


def harmonics(angles: Array, n_harmonics: int) -> Array:
    """Return the cosines and then the sines of the first multiples of the angles."""
    check_count("n_harmonics", n_harmonics)
    multiples = np.outer(angles, np.arange(1, n_harmonics + 1))
    return np.hstack([np.cos(multiples), np.sin(multiples)])


def numbered(groups: Array | None, n_rows: int) -> Array:
    """Return codes from 0 without gaps; ``None`` is one group."""
    return np.zeros(n_rows, int) if groups is None else np.unique(groups, return_inverse=True)[1]


def group_means(values: Array, groups: Array, n_groups: int) -> Array:
    """Return each group's mean (groups x d) of ``values`` (n x d); zero for a group without rows."""
    sums = np.zeros((n_groups, values.shape[1]))
    np.add.at(sums, groups, values)
    return sums / np.maximum(np.bincount(groups, minlength=n_groups), 1)[:, None]


def centre_by_group(values: Array, groups: Array) -> Array:
    return values - group_means(values, groups, groups.max() + 1)[groups]


def orthonormal_basis(columns: Array) -> Array:
    """Return orthonormal columns with the same span."""
    return linalg.orth(columns, rcond=1e-9) if columns.size else columns


def fit_harmonics(
    matrix: Matrix,
    angles: Array,
    n_harmonics: int,
    groups: Array | None = None,
    covariates: Array | None = None,
) -> HarmonicFit:
    """Fit y = a[group] + covariates @ b + harmonics(angles) @ c to each feature.

    ``covariates`` is rows x k. ``r2`` is the share that the harmonics explain of what the rest leaves.
    """
    groups = numbered(groups, len(angles))
    covariates = np.empty((len(angles), 0)) if covariates is None else covariates
    others = orthonormal_basis(centre_by_group(covariates, groups))
    waves = centre_by_group(harmonics(angles, n_harmonics), groups)
    waves -= others @ (others.T @ waves)
    n_terms = waves.shape[1]
    dof = len(waves) - n_terms - others.shape[1] - groups.max() - 1
    if dof < 1 or np.linalg.eigvalsh(waves.T @ waves)[0] < 1e-12 * len(waves):
        raise ValueError(
            f"{len(waves)} cells at {len(np.unique(angles))} distinct positions are too few for "
            f"n_harmonics={n_harmonics}. Use more cells, fewer harmonics or fewer groups."
        )
    moments = group_moments(matrix, groups, np.hstack([waves, others]))
    with_waves, with_others = np.split(moments.products, [n_terms])
    coefficients = np.linalg.solve(waves.T @ waves, with_waves)
    total = moments.within_squares - np.sum(with_others**2, axis=0)
    varies = (moments.within_squares > 0) & (total > 1e-10 * moments.within_squares)
    explained = np.sum(coefficients * with_waves, axis=0)
    r2 = np.clip(np.divide(explained, total, out=np.zeros_like(total), where=varies), 0, 1)
    baseline = Baseline(groups, moments.means, others, with_others, total)
    return HarmonicFit(coefficients * varies, r2, waves, baseline, dof)


def amplitudes_and_peaks(coefficients: Array) -> tuple[Array, Array]:
    """Return half the range of each fitted curve, and the angle of its maximum."""
    if len(coefficients) == 2:
        return np.hypot(*coefficients), wrap_positive(np.arctan2(coefficients[1], coefficients[0]))
    grid = np.arange(360) * TURN / 360
    curves = harmonics(grid, len(coefficients) // 2) @ coefficients
    return np.ptp(curves, axis=0) / 2, grid[curves.argmax(axis=0)]
