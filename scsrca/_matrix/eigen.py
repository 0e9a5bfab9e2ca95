"""Leading eigenpairs of a symmetric matrix, stored or known only by its products."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from scsrca._common import Array, warn

from .resources import progress_bar

_LAPACK_SIZE = 3500
# On every residual, relative to the first eigenvalue. Well separated axes end up far more exact.
_TOLERANCE = 1e-7
_MAX_STEPS = 500
_SPARE_VECTORS = 3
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
    capacity = (_BLOCKS_AT_MOST + 1) * width
    # Vectors are rows, so that the part in use is contiguous. ``small`` is the matrix in that basis.
    basis, image, small = (
        np.empty((capacity, size)),
        np.empty((capacity, size)),
        np.zeros((capacity, capacity)),
    )
    fresh, used = np.random.default_rng(0).standard_normal((width, size)), 0
    with progress_bar("Leading axes", None, "steps") as bar:
        for _ in range(_MAX_STEPS):
            for _ in range(2):  # Once is not enough to stay orthogonal in floating point.
                fresh = fresh - fresh @ basis[:used].T @ basis[:used]
                fresh = np.linalg.qr(fresh.T)[0].T
            new, used = slice(used, used + len(fresh)), used + len(fresh)
            basis[new], image[new] = fresh, multiply(fresh.T).T
            small[new, :used] = image[new] @ basis[:used].T
            values, mixing = np.linalg.eigh(small[:used, :used])
            values, mixing = values[::-1], np.ascontiguousarray(mixing.T[::-1])
            vectors = mixing[:width] @ basis[:used]
            residuals = mixing[:width] @ image[:used] - values[:width, None] * vectors
            unsettled = np.linalg.norm(residuals, axis=1) > _TOLERANCE * values[0]
            if not unsettled[:count].any():
                break
            if used >= _BLOCKS_AT_MOST * width:
                kept = mixing[: _BLOCKS_KEPT * width]
                basis[: len(kept)], image[: len(kept)] = kept @ basis[:used], kept @ image[:used]
                used = len(kept)
                small[:used, :used] = np.diag(values[:used])
            fresh = residuals[unsettled]
            bar.update()
        else:
            warn("The leading axes did not fully converge. Use fewer features or a smaller n_axes.")
    return values[:count], vectors[:count].T
