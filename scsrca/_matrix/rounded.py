"""Exact axes from a covariance that was multiplied in float32, at twice the speed."""

import numpy as np

from scsrca._utils.types import Array

from .eigen import Pairs, Product, arpack_eigenpairs, top_eigenpairs
from .matrix import Matrix

# From these sizes, float32 saves more time than correcting it takes.
_COLUMNS, _COLUMNS_AN_AXIS, _PRODUCTS = 1000, 40, 2**36
# A correction that moves no axis further than this leaves an error below its square.
_SMALL_CORRECTION = 3e-5
_SPARE_AXES = 3


def repays_rounding(matrix: Matrix, count: int) -> bool:
    """Only in memory, since the correction takes one more pass."""
    n_rows, n_columns = matrix.shape
    is_large = n_columns >= max(_COLUMNS, _COLUMNS_AN_AXIS * count) and n_rows * n_columns**2 >= _PRODUCTS
    return is_large and matrix.in_memory and not matrix.is_sparse


def corrected_eigenpairs(rounded: Array, multiply: Product, count: int) -> Pairs | None:
    """Return the leading pairs of the matrix that has these exact products, or give up.

    One product tells the error of ``rounded`` on its own leading axes, and that is taken out in place.
    The error that is left acts only on the little by which the true axes leave their span.
    """
    if not (rough := arpack_eigenpairs(rounded, count + _SPARE_AXES, 1e-7)):
        return None
    span = rough[1]
    error = multiply(span) - rounded @ span
    error -= span @ (span.T @ error) / 2
    rounded += np.hstack([error, span]) @ np.hstack([span, error]).T
    values, axes = top_eigenpairs(rounded, count)
    moved = np.linalg.norm(axes - span @ (span.T @ axes), axis=0).max()
    return (values, axes) if moved <= _SMALL_CORRECTION else None
