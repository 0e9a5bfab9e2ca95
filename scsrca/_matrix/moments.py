"""Column means, variances and covariances in one pass, accurate however large the mean."""

from functools import partial
from typing import Self

import numpy as np

from scsrca._utils.threads import serial_blas
from scsrca._utils.types import Array

from . import blocks
from .blocks import Block
from .matrix import Matrix

_PENDING_LIMIT = 256


class Moments:
    """Running moments of the columns, merged by the pairwise update of Chan, Golub and LeVeque.

    With ``may_round``, dense blocks are multiplied in float32. Means and variances stay exact, and
    ``is_rounded`` tells whether the covariance did not.
    """

    def __init__(self, n_columns: int, covariance: bool = False, may_round: bool = False) -> None:
        self._may_round, self.is_rounded = may_round, False
        self.n_rows = 0
        self.mean = np.zeros(n_columns)
        self._squares = np.zeros(n_columns)
        self._products = np.zeros((n_columns, n_columns)) if covariance else None
        # Signed rank-one corrections to the products, applied together as one matrix product.
        self._pending: list[tuple[float, Array]] = []

    @property
    def variance(self) -> Array:
        return np.maximum(self._squares, 0) / self.n_rows

    def take_covariance(self) -> Array:
        """Hand over the covariance, in the memory that the sums used."""
        self._apply_pending()
        covariance, self._products = self._products, None
        if covariance is None:
            raise RuntimeError("These moments hold no covariance.")
        blocks.fold_triangles(covariance)
        covariance /= self.n_rows
        constant = self.variance == 0
        covariance[constant] = covariance[:, constant] = 0
        return covariance

    def add(self, block: Block, /, *aligned: Array) -> None:
        block, usual = (block, 0.0) if self._products is None else blocks.compressed_if_thin(block)
        if self._may_round and (rounded := blocks.shifted_to_float32(block)):
            block, shift, (sums, squares) = rounded
            self.is_rounded = True
        else:
            # Shifting by a row, not by the mean, leaves a constant column exactly zero.
            block, shift = blocks.subtract_where_free(block, blocks.to_dense(block[:1])[0])
            sums, squares = blocks.column_sums(block)
        n_rows = block.shape[0]
        if self._products is not None:
            blocks.add_products(block, self._products)
        self._correct(-1 / n_rows, sums)
        self._squares += squares
        self._pool(n_rows, usual + shift + sums / n_rows)

    def merge(self, other: Self) -> Self:
        if other.n_rows:
            self._squares += other._squares
            self.is_rounded |= other.is_rounded
            if self._products is not None and other._products is not None:
                self._products += other._products
                self._pending += other._pending
            self._pool(other.n_rows, other.mean)
        return self

    def _pool(self, n_rows: int, mean: Array) -> None:
        step, share = mean - self.mean, n_rows / (self.n_rows + n_rows)
        self._correct(self.n_rows * share, step)
        self.mean = self.mean + share * step
        self.n_rows += n_rows

    def _correct(self, weight: float, vector: Array) -> None:
        self._squares += weight * vector * vector
        if self._products is not None:
            self._pending.append((weight, vector))
            if len(self._pending) >= _PENDING_LIMIT:
                self._apply_pending()

    @serial_blas()
    def _apply_pending(self) -> None:
        if self._products is not None and self._pending:
            weights, vectors = map(np.array, zip(*self._pending, strict=True))
            step = max(1, blocks.DENSE_BLOCK_ENTRIES // (8 * len(self.mean)))
            for start in range(0, len(self.mean), step):
                band = slice(start, start + step)
                self._products[band, start:] += np.triu((vectors[:, band].T * weights) @ vectors[:, start:])
        self._pending = []


def column_moments(matrix: Matrix, *, covariance: bool = False, may_round: bool = False) -> Moments:
    n_columns = matrix.shape[1]
    return matrix.fold(
        partial(Moments, n_columns, covariance, may_round),
        label="Covariance" if covariance else "Means and variances",
        summary_bytes=8 * n_columns ** (2 if covariance else 1),
    )


class GroupMoments:
    """Column moments together with sums by group and products with a design matrix."""

    def __init__(self, n_columns: int, n_groups: int, n_terms: int) -> None:
        self.overall = Moments(n_columns)
        self.sizes, self.sums = np.zeros(n_groups), np.zeros((n_groups, n_columns))
        self.products = np.zeros((n_terms, n_columns))

    @property
    def means(self) -> Array:
        return self.sums / np.maximum(self.sizes, 1)[:, None]

    @property
    def within_squares(self) -> Array:
        """Each column's sum of squares about the means of the groups."""
        total = self.overall.variance * self.overall.n_rows
        within = total - self.sizes @ (self.means - self.overall.mean) ** 2
        return np.where(within > 1e-12 * total, within, 0.0)

    def add(self, block: Block, /, *aligned: Array) -> None:
        groups, design = aligned
        self.overall.add(block)
        self.sizes += np.bincount(groups, minlength=len(self.sizes))
        self.sums += blocks.sums_by_group(block, groups, len(self.sizes))
        self.products += design.T @ block

    def merge(self, other: Self) -> Self:
        self.overall.merge(other.overall)
        self.sizes += other.sizes
        self.sums += other.sums
        self.products += other.products
        return self


def group_moments(matrix: Matrix, groups: Array, design: Array | None = None) -> GroupMoments:
    design = np.empty((len(groups), 0)) if design is None else design
    start = partial(GroupMoments, matrix.shape[1], int(groups.max()) + 1, design.shape[1])
    return matrix.fold(start, groups, design, label="Sums by gene")
