"""Leading eigenpairs of a symmetric matrix, stored or known only by its products."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from scsrca._common import Array, warn

from .resources import progress_bar

_LAPACK_SIZE = 3500
_TOLERANCE = 1e-9
_MAX_STEPS = 500
_SPARE_VECTORS = 8
_BLOCKS_KEPT, _BLOCKS_AT_MOST = 4, 12


def top_eigenpairs(symmetric: Array, count: int) -> tuple[Array, Array]:
    """Return the largest eigenvalues, descending, and their vectors. May overwrite the matrix."""
    size = len(symmetric)
    if size > _LAPACK_SIZE and is_worth_iterating(size, count):
        return iterate_eigenpairs(symmetric.__matmul__, size, count)
    values, vectors = linalg.eigh(
        symmetric.T, subset_by_index=(size - count, size - 1), overwrite_a=True, check_finite=False
    )
    return values[::-1], vectors[:, ::-1]


def is_worth_iterating(size: int, count: int) -> bool:
    return size > (_BLOCKS_AT_MOST + 1) * (count + _SPARE_VECTORS)


def iterate_eigenpairs(multiply: Callable[[Array], Array], size: int, count: int) -> tuple[Array, Array]:
    """Find leading eigenpairs by restarted block Lanczos.

    ARPACK takes one vector a product, and so ten times the passes over the data. It can also miss
    one of two equal eigenvalues, which is just what a circle has.
    """
    width = count + _SPARE_VECTORS
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((size, width)))[0]
    image = multiply(basis)
    with progress_bar("Leading axes", None, "steps") as bar:
        for _ in range(_MAX_STEPS):
            values, mixing = np.linalg.eigh(basis.T @ image)
            values, mixing = values[::-1], mixing[:, ::-1]
            vectors = basis @ mixing[:, :width]
            residuals = image @ mixing[:, :width] - vectors * values[:width]
            unsettled = np.linalg.norm(residuals, axis=0) > _TOLERANCE * values[0]
            if not unsettled[:count].any():
                break
            if basis.shape[1] >= _BLOCKS_AT_MOST * width:
                kept = mixing[:, : _BLOCKS_KEPT * width]
                basis, image = basis @ kept, image @ kept
            fresh = residuals[:, unsettled]
            for _ in range(2):  # Once is not enough to stay orthogonal in floating point.
                fresh = np.linalg.qr(fresh - basis @ (basis.T @ fresh))[0]
            basis, image = np.hstack([basis, fresh]), np.hstack([image, multiply(fresh)])
            bar.update()
        else:
            warn("The leading axes did not fully converge. Use fewer features or a smaller n_axes.")
    return values[:count], vectors[:, :count]
