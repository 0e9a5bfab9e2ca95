"""Rotations within the span of the leading principal axes."""

import warnings

import numpy as np

from scsrca._stats.sampling import representative_rows
from scsrca._utils.types import Array

ORTHOMAX_FAMILY = ("varimax", "quartimax", "equamax", "parsimax", "orthomax")
_MAX_SWEEPS = 500
_ICA_ROWS = 20_000


def loading_signs(axes: Array) -> Array:
    """Return the signs that make each column's largest loading positive."""
    size = np.abs(axes)
    # The first of the near-largest, so that rounding error does not break a tie.
    largest = (size >= (1 - 1e-8) * size.max(axis=0)).argmax(axis=0)
    return np.where(axes[largest, np.arange(axes.shape[1])] < 0, -1.0, 1.0)


def complete_frame(axes: Array, size: int) -> Array:
    """Add orthonormal columns until there are ``size``."""
    n_features, n_given = axes.shape
    if n_given >= size:
        return axes
    extra = np.random.default_rng(0).standard_normal((n_features, size - n_given))
    for _ in range(2):
        extra = np.linalg.qr(extra - axes @ (axes.T @ extra))[0]
    return np.hstack([axes, extra])


def orthomax_gamma(name: str, gamma: float | None, n_features: int, n_axes: int) -> float:
    return {
        "quartimax": 0.0,
        "varimax": 1.0,
        "equamax": n_axes / 2,
        "parsimax": n_features * (n_axes - 1) / max(n_features + n_axes - 2, 1),
        "orthomax": 1.0 if gamma is None else gamma,
    }[name]


def orthomax(loadings: Array, gamma: float) -> Array:
    """Return the rotation maximising sum(L^4) - gamma / d * sum(column sums of L^2, squared).

    Each pair of axes in turn takes its best angle, which has a closed form. Unlike the usual SVD
    iteration this also ascends for a gamma above 1.
    """
    from .orthomax_kernel import sweep

    n_features, n_axes = loadings.shape
    # Each row holds an axis's loadings and then its column of the rotation, so both turn together.
    rows = np.ascontiguousarray(np.hstack([loadings.T / np.linalg.norm(loadings), np.eye(n_axes)]))
    for _ in range(_MAX_SWEEPS):
        if sweep(rows, n_features, float(gamma)) < 1e-8:
            break
    return rows[:, n_features:].T


def orthonormal_ica(scores: Array, seed: int | None) -> Array:
    """Return the directions of FastICA's sources among principal scores, made orthonormal."""
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    sample = scores[representative_rows(scores, _ICA_ROWS, seed)]
    deviations = sample.std(axis=0)
    with warnings.catch_warnings():
        # Gaussian axes have no preferred directions to converge to, and any rotation of them is valid.
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica = FastICA(whiten=False, max_iter=300, tol=1e-10, random_state=seed).fit(sample / deviations)
    # Gram-Schmidt, strongest source first, bends least the directions that hold most of the variance.
    mixing = deviations[:, None] * ica.mixing_
    return np.linalg.qr(mixing[:, np.argsort(-np.linalg.norm(mixing, axis=0))])[0]
