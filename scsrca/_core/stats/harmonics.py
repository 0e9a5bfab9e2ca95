"""Least-squares regression of every feature on harmonics of an angle, in one pass."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from scsrca._common import Array, check_count
from scsrca._core.angles import TURN, wrap_positive
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.moments import group_moments


class HarmonicFit(NamedTuple):
    """``coefficients`` has a row for each column of :func:`harmonics` and a column for each feature."""

    coefficients: Array
    r2: Array
    p_values: Array
    looks_like_counts: bool


def harmonics(angles: Array, n_harmonics: int) -> Array:
    """Return the cosines and then the sines of the first multiples of the angles."""
    check_count("n_harmonics", n_harmonics)
    multiples = np.outer(angles, np.arange(1, n_harmonics + 1))
    return np.hstack([np.cos(multiples), np.sin(multiples)])


def centre_by_group(values: Array, groups: Array) -> Array:
    sizes = np.maximum(np.bincount(groups), 1)
    return values - np.column_stack([np.bincount(groups, column) / sizes for column in values.T])[groups]


def fit_harmonics(
    matrix: Matrix, angles: Array, n_harmonics: int, groups: Array | None = None
) -> HarmonicFit:
    """Regress on harmonics with an intercept for each group, and test them with the F test."""
    groups = np.zeros(len(angles), int) if groups is None else np.unique(groups, return_inverse=True)[1]
    design = centre_by_group(harmonics(angles, n_harmonics), groups)
    n_terms, dof = design.shape[1], len(design) - design.shape[1] - groups.max() - 1
    if dof < 1 or np.linalg.eigvalsh(design.T @ design)[0] < 1e-12 * len(design):
        raise ValueError(
            f"{len(design)} cells at {len(np.unique(angles))} distinct positions are too few for "
            f"n_harmonics={n_harmonics}. Use more cells or fewer harmonics."
        )
    moments = group_moments(matrix, groups, design)
    coefficients = np.linalg.solve(design.T @ design, moments.products)
    total = moments.within_squares
    explained = np.sum(coefficients * moments.products, axis=0)
    r2 = np.clip(np.divide(explained, total, out=np.zeros_like(total), where=total > 0), 0, 1)
    # The F test, written for R^2 so that a perfect fit needs no division by zero.
    p_values = stats.beta.sf(r2, n_terms / 2, dof / 2)
    return HarmonicFit(coefficients * (total > 0), r2, p_values, moments.overall.looks_like_counts)


def amplitudes_and_peaks(coefficients: Array) -> tuple[Array, Array]:
    """Return half the range of each fitted curve, and the angle of its maximum."""
    if len(coefficients) == 2:
        return np.hypot(*coefficients), wrap_positive(np.arctan2(coefficients[1], coefficients[0]))
    grid = np.arange(360) * TURN / 360
    curves = harmonics(grid, len(coefficients) // 2) @ coefficients
    return np.ptp(curves, axis=0) / 2, grid[curves.argmax(axis=0)]
