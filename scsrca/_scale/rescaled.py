"""A matrix read on another scale, without a copy."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from scsrca._matrix.blocks import Block
from scsrca._matrix.matrix import Matrix
from scsrca._utils.types import Array

# Above any logarithm of expression, be it log2 of intensities or cycles of a PCR.
LARGEST_LOG = 45.0


class Conversion(NamedTuple):
    """``log_to(1 + factor * (from ** x - 1))``. A base of ``None`` means that the side is not logged.

    ``factors`` is one number, or one for each row of the whole matrix.
    """

    from_base: float | None
    factors: Array | float
    to_base: float | None

    def apply(self, block: Block, factors: Array, columns: Array) -> Block:
        """Convert a block, given its rows' factors. Zeros stay zeros."""
        if isinstance(block, np.ndarray):
            return self._convert(block, factors[:, None])
        data = self._convert(block.data, np.repeat(factors, np.diff(block.indptr)))
        return sparse.csr_array((data, block.indices, block.indptr), block.shape)

    def _convert(self, values: Array, factors: Array) -> Array:
        if self.from_base is not None and (largest := values.max(initial=0)) > LARGEST_LOG:
            raise ValueError(
                f"Most cells hold log values, but one holds {largest:,.0f}. Put all cells on one scale."
            )
        values = unlog(values, self.from_base) * factors
        return values if self.to_base is None else np.log1p(values) / np.log(self.to_base)


def unlog(values: Array, base: float | None) -> Array:
    values = np.asarray(values, np.float64)
    return values if base is None else np.expm1(values * np.log(base))


def rescaled(matrix: Matrix, conversion: Conversion | None) -> Matrix:
    """Return the rows and columns of ``matrix``, converted block by block as they are read."""
    if conversion is None:
        return matrix
    return matrix.transformed(conversion._replace(factors=1.0).apply, conversion.factors)


def _row_sums(block: Block) -> Array:
    return np.asarray(block.sum(axis=1, dtype=np.float64)).ravel()


def unlogged_row_sums(matrix: Matrix, base: float | None) -> Array:
    plain = matrix if base is None else rescaled(matrix, Conversion(base, 1.0, None))
    return plain.map(_row_sums, label="Summing cells")
