"""The rotate step: from a matrix to candidate axes and every row's scores on them."""

from typing import NamedTuple

import numpy as np

from scsrca._matrix.matrix import Matrix
from scsrca._matrix.moments import Moments, column_moments
from scsrca._matrix.principal import make_standardizer, principal_axes, standardized_covariance
from scsrca._matrix.standardize import Projection, Standardizer, project
from scsrca._utils.types import Array

from .options import Options, checked_rotation, root_of_weights
from .rotations import (
    ORTHOMAX_FAMILY,
    complete_frame,
    loading_signs,
    orthomax,
    orthomax_gamma,
    orthonormal_ica,
)


class Candidates(NamedTuple):
    """Orthonormal ``axes`` as columns, their numbers, and the largest variance of an axis left out."""

    moments: Moments
    standardizer: Standardizer
    axes: Array
    numbers: Array
    next_variance: float | None
    projection: Projection
    fit_rows: Array | slice


def find_candidates(matrix: Matrix, fit_rows: Array | None, options: Options) -> Candidates:
    """Learn axes from the rows in the mask ``fit_rows``, and project all rows on them."""
    training = matrix.take_rows(fit_rows)
    n_samples, n_features = training.shape
    options.check_shape(n_samples, n_features)
    given = checked_rotation(options, n_features) if options.rotation_name == "matrix" else None
    count = options.count_axes(n_samples, n_features)
    root = root_of_weights(options.weights, n_features)
    if given is None and options.rotation_name != "identity":
        return _rotated_principal_axes(matrix, fit_rows, options, count, root)

    moments = column_moments(training, covariance=given is None and root.ndim == 2)
    standardizer = make_standardizer(moments, options.scale, root)
    if given is None:
        numbers, next_variance = _strongest_features(moments, standardizer, count)
        axes = np.equal.outer(np.arange(n_features), numbers).astype(np.float64)
    else:
        axes, numbers, next_variance = given[:, :count], np.arange(count), None
    projection = project(matrix, standardizer, axes)
    if given is not None and count < given.shape[1]:
        # No column left out can hold more than all the variance outside the candidates.
        next_variance = float(projection.outside[mask_or_all(fit_rows)].mean())
    return Candidates(moments, standardizer, axes, numbers, next_variance, projection, mask_or_all(fit_rows))


def mask_or_all(mask: Array | None) -> Array | slice:
    return slice(None) if mask is None else mask


def _strongest_features(
    moments: Moments, standardizer: Standardizer, count: int
) -> tuple[Array, float | None]:
    if standardizer.root.ndim == 2:
        variances = np.diag(standardized_covariance(moments, standardizer))
    else:
        variances = moments.variance * standardizer.factor**2
    order = np.argsort(-(variances / variances.max()).round(12), kind="stable")
    return np.sort(order[:count]), float(variances[order[count]]) if count < len(order) else None


def _rotated_principal_axes(
    matrix: Matrix, fit_rows: Array | None, options: Options, count: int, root: Array
) -> Candidates:
    found = principal_axes(matrix.take_rows(fit_rows), count + 1, scale=options.scale, root=root)
    next_variance = float(found.variances[count]) if len(found.variances) > count else None
    variances, axes = found.variances[:count], found.axes[:, :count]
    rank = len(variances)
    axes = complete_frame(axes * loading_signs(axes), options.size)
    projection = project(matrix, found.standardizer, axes)

    name = options.rotation_name
    if rank > 1 and (name == "ica" or name in ORTHOMAX_FAMILY):
        scores = projection.scores
        if name == "ica":
            turn = orthonormal_ica(scores[mask_or_all(fit_rows), :rank], options.random_state)
        else:
            gamma = orthomax_gamma(name, options.gamma, len(axes), rank)
            turn = orthomax(axes[:, :rank] * np.sqrt(variances), gamma)
        turn = turn[:, np.argsort(-(variances @ turn**2), kind="stable")]
        turn *= loading_signs(axes[:, :rank] @ turn)
        axes[:, :rank], scores[:, :rank] = axes[:, :rank] @ turn, scores[:, :rank] @ turn
    return Candidates(
        found.moments,
        found.standardizer,
        axes,
        np.arange(axes.shape[1]),
        next_variance,
        projection,
        mask_or_all(fit_rows),
    )
