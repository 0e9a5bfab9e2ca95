"""The map from feature space to the space in which the sphere is round, and projection through it."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from scsrca._utils.types import Array

from . import blocks
from .blocks import Block
from .matrix import Matrix

# A difference of squared lengths below this share of them is rounding error.
_ROUNDING = 1e-13


def times(factor: Array, columns: Array) -> Array:
    """Multiply by a full matrix, or by a diagonal one given as a vector."""
    return factor @ columns if factor.ndim == 2 else factor[:, None] * columns


@dataclass(frozen=True)
class Standardizer:
    """Subtract ``mean``, divide by ``scale``, multiply by ``root`` (of the weights; vector or matrix)."""

    mean: Array
    scale: Array
    root: Array

    @property
    def factor(self) -> Array:
        """The scaling and weighting as one right-hand factor."""
        return self.root / (self.scale[:, None] if self.root.ndim == 2 else self.scale)

    def apply(self, rows: Array) -> Array:
        return times(self.factor.T, (rows - self.mean).T).T

    def undo(self, rows: Array) -> Array:
        unweighted = np.linalg.solve(self.root, rows.T).T if self.root.ndim == 2 else rows / self.root
        return unweighted * self.scale + self.mean


class Projection(NamedTuple):
    """Coordinates on orthonormal axes, and each row's squared distance from their span."""

    scores: Array
    outside: Array


def centred_product(block: Block, mean: Array, loadings: Array) -> tuple[Array, Block, Array]:
    """Return (block - mean) @ loadings, with the shifted block and what is left of the mean."""
    block, shift = blocks.subtract_where_free(block, mean)
    rest = mean - shift
    return blocks.multiply(block, loadings) - rest @ loadings, block, rest


def _project_block(mean: Array, factor: Array, loadings: Array, block: Block) -> Array:
    return blocks.stack([_project_part(mean, factor, loadings, part) for part in blocks.cached_parts(block)])


def _project_part(mean: Array, factor: Array, loadings: Array, block: Block) -> Array:
    scores, block, rest = centred_product(block, mean, loadings)
    length = blocks.squared_distances(block, rest, factor)
    outside = length - np.einsum("ij,ij->i", scores, scores)
    outside[outside < _ROUNDING * length] = 0
    return np.column_stack([scores, outside])


def project(
    matrix: Matrix, standardizer: Standardizer, axes: Array, feature_of_column: Array | None = None
) -> Projection:
    """Project standardised rows on ``axes`` in one pass.

    ``feature_of_column`` tells which of the standardizer's features each column of the matrix is. Features
    without a column count as their mean.
    """
    present = slice(None) if feature_of_column is None else feature_of_column
    factor = standardizer.factor
    loadings = np.ascontiguousarray(times(factor, axes)[present])
    work = partial(_project_block, standardizer.mean[present], factor[present], loadings)
    result = matrix.map(work, label="Placing cells")
    return Projection(result[:, :-1], result[:, -1])
