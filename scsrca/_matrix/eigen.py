"""Leading eigenpairs of a symmetric matrix, stored or known only by its products."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from scsrca._utils.messages import warn
from scsrca._utils.progress import progress_bar
from scsrca._utils.threads import serial_blas
from scsrca._utils.types import Array

_LAPACK_SIZE = 3500
# From this side, and this many rows for each wanted vector, ARPACK takes less time than LAPACK.
_ARPACK_SIZE, _ARPACK_ROWS_A_VECTOR, _ARPACK_RESTARTS = 1000, 40, 12
# Eigenvalues closer than this share of the first count as equal.
_TIE = 1e-8
# On every residual, relative to its own eigenvalue. Well separated axes end up far more exact.
_TOLERANCE = 1e-7
# As shares of the trace: the least residual that rounding allows, and an eigenvalue that is only rounding.
_LEAST_RESIDUAL, _NULL = 2e-15, 1e-13
# Pairs this far below the first lose digits to it.
_WIDE_SPREAD = 1e-6
_MAX_STEPS = 500
_SPARE_VECTORS = 3
_BLOCKS_KEPT, _BLOCKS_AT_MOST = 4, 12

Pairs = tuple[Array, Array]
Product = Callable[[Array], Array]


def top_eigenpairs(symmetric: Array, count: int) -> Pairs:
    """Return the largest eigenvalues, descending, and their vectors. Mere rounding error becomes zero."""
    if len(symmetric) > _LAPACK_SIZE and is_worth_iterating(len(symmetric), count):
        return iterate_eigenpairs(symmetric.__matmul__, symmetric.diagonal(), count)
    return solve_in_stages(partial(_direct_eigenpairs, symmetric), symmetric.diagonal(), count)


def iterate_eigenpairs(multiply: Product, diagonal: Array, count: int) -> Pairs:
    """Do as :func:`top_eigenpairs` for a matrix known by its products and its diagonal."""
    return solve_in_stages(partial(_block_lanczos, multiply), diagonal, count)


def solve_in_stages(solve: Callable[[Array, int, float], Pairs], diagonal: Array, count: int) -> Pairs:
    """Solve again without the leading pairs, for as long as that frees the others of their rounding error.

    An entry's error is in proportion to the deviations of its row and column. So the error of a feature
    in huge units lies along its own axis, and goes when that is projected out.
    """
    values, vectors = np.empty(count), np.empty((len(diagonal), count))
    n_settled, trace = 0, float(diagonal.sum())
    while True:
        rest = slice(n_settled, None)
        values[rest], vectors[:, rest] = solve(vectors[:, :n_settled], count - n_settled, trace)
        values[rest][values[rest] <= _NULL * min(trace, values[0])] = 0
        n_settled += int(np.sum(values[rest] > _WIDE_SPREAD * values[n_settled]))
        share_left = np.maximum(1 - np.sum(vectors[:, :n_settled] ** 2, axis=1), np.finfo(float).eps)
        before, trace = trace, float(diagonal @ share_left)
        if n_settled == count or not trace < before / 100:
            return values, vectors


def _without(axes: Array, columns: Array) -> Array:
    """Project orthonormal ``axes`` out of ``columns``."""
    for _ in range(2 if axes.size else 0):  # Once is not enough in floating point.
        columns = columns - axes @ (axes.T @ columns)
    return columns


def _direct_eigenpairs(symmetric: Array, settled: Array, count: int, trace: float) -> Pairs:
    size = len(symmetric)
    if settled.size:  # The settled axes go to the bottom, where they cannot be found again.
        symmetric = _without(settled, _without(settled, symmetric).T) - trace * settled @ settled.T
    elif size >= max(_ARPACK_SIZE, _ARPACK_ROWS_A_VECTOR * count) and (
        found := _proven_eigenpairs(symmetric, count)
    ):
        return found
    values, vectors = linalg.eigh(symmetric.T, subset_by_index=(size - count, size - 1), check_finite=False)
    return values[::-1], vectors[:, ::-1]


@serial_blas()  # Threads gain little on steps this short, and lose much on a busy machine.
def arpack_eigenpairs(symmetric: Array, count: int, tolerance: float) -> Pairs | None:
    """Return ARPACK's leading eigenpairs if they come soon. It may have missed one of two equal ones."""
    # In units of the trace, since ARPACK's tolerance is absolute for tiny eigenvalues.
    unit, by_columns = float(np.trace(symmetric)), np.asfortranarray(symmetric.T)
    operator = LinearOperator(
        symmetric.shape, lambda x: linalg.blas.dsymv(1 / unit, by_columns, x), dtype=float
    )
    start = np.random.default_rng(0).standard_normal(len(symmetric))
    try:
        values, vectors = eigsh(
            operator, count, which="LA", v0=start, ncv=2 * count + 20, maxiter=_ARPACK_RESTARTS, tol=tolerance
        )
    except ArpackError:
        return None
    descending = np.argsort(-values)
    return unit * values[descending], vectors[:, descending]


@serial_blas()
def _proven_eigenpairs(symmetric: Array, count: int) -> Pairs | None:
    """Return ARPACK's leading eigenpairs, to full precision, if they are distinct and it missed none."""
    found = arpack_eigenpairs(symmetric, count, 1e-13)
    if found is None or not (-np.diff(found[0], append=0) > _TIE * found[0][0]).all():
        return None
    is_proven = any(_none_missed(symmetric.T, *found, dtype) for dtype in (np.float32, np.float64))
    return found if is_proven else None


def _none_missed(symmetric: Array, values: Array, vectors: Array, dtype: type[np.floating]) -> bool:
    """Tell whether min(L) I - (S - V L V') is positive definite, by more than the rounding of ``dtype``."""
    rest = np.divide(symmetric, values[0], out=np.empty(symmetric.shape, dtype, "F"), casting="same_kind")
    syrk, potrf = linalg.get_blas_funcs("syrk", [rest]), linalg.get_lapack_funcs("potrf", [rest])
    rest = syrk(1.0, vectors * np.sqrt(values / values[0]), beta=-1.0, c=rest, overwrite_c=True)
    rest[np.diag_indices(len(rest))] += values[-1] / values[0] - 64 * np.finfo(dtype).eps
    return not potrf(rest, overwrite_a=True, clean=False)[1]


def is_worth_iterating(size: int, count: int) -> bool:
    return size > (_BLOCKS_AT_MOST + 1) * (count + _SPARE_VECTORS)


def _block_lanczos(multiply: Product, settled: Array, count: int, trace: float) -> Pairs:
    """Find the leading eigenpairs orthogonal to ``settled``, by restarted block Lanczos.

    ARPACK takes one vector a product, and so ten times the passes over the data. It can also miss
    one of two equal eigenvalues, which is just what a circle has.
    """
    size, width = len(settled), count + _SPARE_VECTORS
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
                fresh = np.linalg.qr(_without(settled, fresh.T))[0].T
            new, used = slice(used, used + len(fresh)), used + len(fresh)
            basis[new], image[new] = fresh, _without(settled, multiply(fresh.T)).T
            small[new, :used] = image[new] @ basis[:used].T
            values, mixing = np.linalg.eigh(small[:used, :used])
            values, mixing = values[::-1], np.ascontiguousarray(mixing.T[::-1])
            vectors = mixing[:width] @ basis[:used]
            residuals = mixing[:width] @ image[:used] - values[:width, None] * vectors
            allowed = np.maximum(_TOLERANCE * values[:width], _LEAST_RESIDUAL * trace)
            is_open = np.linalg.norm(residuals, axis=1) > allowed
            if not is_open[:count].any():
                break
            if used >= _BLOCKS_AT_MOST * width:
                kept = mixing[: _BLOCKS_KEPT * width]
                basis[: len(kept)], image[: len(kept)] = kept @ basis[:used], kept @ image[:used]
                used = len(kept)
                small[:used, :used] = np.diag(values[:used])
            fresh = residuals[is_open]
            bar.update()
        else:
            warn("The leading axes did not fully converge. Use fewer features or a smaller n_axes.")
    return values[:count], vectors[:count].T
