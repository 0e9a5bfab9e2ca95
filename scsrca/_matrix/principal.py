"""Principal axes, by the route that suits the matrix's shape and storage."""

from collections.abc import Iterator
from functools import partial
from typing import Literal, NamedTuple, Self

import numpy as np

from scsrca._utils.memory import available_memory, require_memory
from scsrca._utils.progress import showing_progress
from scsrca._utils.types import Array

from . import blocks
from .blocks import Block
from .eigen import Pairs, is_worth_iterating, iterate_eigenpairs, solve_in_stages, top_eigenpairs
from .matrix import Matrix
from .moments import Moments, column_moments
from .rounded import corrected_eigenpairs, repays_rounding
from .standardize import Standardizer, centred_product, times

# The side of the largest covariance or Gram matrix that beats iterating in memory.
DIRECT_SIZE = 4096
# Every dask task returns a covariance; this side makes it 512 MiB.
_DASK_DIRECT_SIZE = 8192


class PrincipalAxes(NamedTuple):
    """Axes of non-zero variance in standardised space, as columns, largest first."""

    moments: Moments
    standardizer: Standardizer
    axes: Array
    variances: Array


def make_standardizer(moments: Moments, scale: bool, root: Array) -> Standardizer:
    variance = moments.variance
    if not np.isfinite(variance).all():
        raise ValueError("The values are too large to square in float64. Rescale them.")
    if not variance.any():
        raise ValueError(
            "The data have no variance: all cells are identical in the chosen features. "
            "Check the layer, the features and the cells that you chose."
        )
    deviation = np.sqrt(variance * moments.n_rows / (moments.n_rows - 1))
    return Standardizer(moments.mean, np.where(scale & (variance > 0), deviation, 1.0), root)


def _choose_route(matrix: Matrix, count: int, root: Array) -> Literal["features", "samples", "iterate"]:
    n_rows, n_columns = matrix.shape
    if root.ndim == 2 or (n_columns <= DIRECT_SIZE and (n_columns <= n_rows or matrix.is_dask)):
        return "features"
    affordable = available_memory() / 32
    if n_rows <= DIRECT_SIZE and (matrix.in_memory or n_rows * n_columns <= affordable):
        return "samples"
    # Out of core a pass is dear, so a large covariance still beats iterating.
    largest = min(np.sqrt(affordable), _DASK_DIRECT_SIZE if matrix.is_dask else np.inf)
    if (not matrix.in_memory and n_columns <= largest) or not is_worth_iterating(n_columns, count):
        return "features"
    return "iterate"


def principal_axes(matrix: Matrix, count: int, *, scale: bool, root: Array) -> PrincipalAxes:
    """Find up to ``count`` principal axes of the scaled and weighted matrix."""
    n_rows, n_columns = matrix.shape
    count = min(count, n_rows - 1, n_columns)
    route = _choose_route(matrix, count, root)
    if route == "samples" and not matrix.in_memory:
        matrix = Matrix(matrix.to_memory())
    if route == "features":
        require_memory(24 * n_columns**2, f"The covariance of {n_columns:,} features", "Use fewer features.")
    may_round = route == "features" and root.ndim == 1 and repays_rounding(matrix, count)
    moments = column_moments(matrix, covariance=route == "features", may_round=may_round)
    standardizer = make_standardizer(moments, scale, root)
    if route == "features":
        variances, axes = _from_covariance(matrix, moments, standardizer, count)
    else:
        diagonal = moments.variance * standardizer.factor**2
        if route == "samples":
            solve = partial(_from_gram_matrix, matrix, standardizer)
            variances, axes = solve_in_stages(solve, diagonal, count)
        else:
            multiply = partial(_times_covariance, matrix, standardizer)
            variances, axes = iterate_eigenpairs(multiply, diagonal, count)
    real = variances > 0
    return PrincipalAxes(moments, standardizer, axes[:, real], variances[real])


def standardized_covariance(moments: Moments, standardizer: Standardizer) -> Array:
    covariance, factor = moments.take_covariance(), standardizer.factor
    if factor.ndim == 2:
        return factor.T @ covariance @ factor
    covariance *= factor
    covariance *= factor[:, None]
    return covariance


def _from_covariance(matrix: Matrix, moments: Moments, standardizer: Standardizer, count: int) -> Pairs:
    if moments.is_rounded:
        multiply = partial(_times_covariance, matrix, standardizer)
        if found := corrected_eigenpairs(standardized_covariance(moments, standardizer), multiply, count):
            return found
        moments = column_moments(matrix, covariance=True)
    return top_eigenpairs(standardized_covariance(moments, standardizer), count)


def _column_tiles(matrix: Matrix, standardizer: Standardizer) -> Iterator[tuple[slice, Array]]:
    step, factor = max(1, blocks.DENSE_BLOCK_ENTRIES // matrix.shape[0]), standardizer.factor
    for start in range(0, matrix.shape[1], step):
        part = slice(start, start + step)
        tile = blocks.to_dense(matrix.take_columns(part).to_memory()) - standardizer.mean[part]
        tile *= factor[part]
        yield part, tile


def _from_gram_matrix(
    matrix: Matrix, standardizer: Standardizer, settled: Array, count: int, _trace: float
) -> Pairs:
    """Find the leading axes orthogonal to ``settled``."""
    tiles = partial(_column_tiles, matrix, standardizer)
    scores = sum(tile @ settled[part] for part, tile in tiles()) if settled.size else None

    def remainders() -> Iterator[Array]:
        return (tile if scores is None else tile - scores @ settled[part].T for part, tile in tiles())

    gram = np.zeros((matrix.shape[0],) * 2)
    for tile in remainders():
        gram += tile @ tile.T
    values, vectors = top_eigenpairs(gram, count)
    axes = np.vstack([tile.T @ vectors for tile in remainders()])
    # QR both normalises the axes and restores the orthogonality that weak ones lose.
    return values / matrix.shape[0], np.linalg.qr(np.hstack([settled, axes]))[0][:, -count:]


class _CovarianceProduct:
    """Sums C'C @ loadings over blocks, with C the centred rows."""

    def __init__(self, mean: Array, loadings: Array) -> None:
        self.mean, self.loadings, self.total = mean, loadings, np.zeros_like(loadings)

    def add(self, block: Block, /, *aligned: Array) -> None:
        for part in blocks.cached_parts(block):
            scores, shifted, rest = centred_product(part, self.mean, self.loadings)
            blocks.add_transposed_product(shifted, scores, self.total)
            if rest.any():
                self.total -= np.outer(rest, scores.sum(axis=0))

    def merge(self, other: Self) -> Self:
        self.total += other.total
        return self


def _times_covariance(matrix: Matrix, standardizer: Standardizer, vectors: Array) -> Array:
    loadings = np.ascontiguousarray(times(standardizer.factor, vectors))
    with showing_progress(False):
        product = matrix.fold(partial(_CovarianceProduct, standardizer.mean, loadings), label="Leading axes")
    return times(standardizer.factor, product.total) / matrix.shape[0]
