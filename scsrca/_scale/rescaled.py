"""A matrix read on another scale, without a copy."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from scsrca._matrix.blocks import Block, stored_values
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
        values = unlog(stored_values(block), self.from_base) * by_entry(block, factors)
        return with_values(block, values if self.to_base is None else np.log1p(values) / np.log(self.to_base))


def by_entry(block: Block, by_row: Array) -> Array:
    """Spread a value for each row over the stored entries."""
    return by_row[:, None] if isinstance(block, np.ndarray) else np.repeat(by_row, np.diff(block.indptr))


def with_values(block: Block, values: Array) -> Block:
    if isinstance(block, np.ndarray):
        return values
    return sparse.csr_array((values, block.indices, block.indptr), block.shape)


def unlog(values: Array, base: float | None) -> Array:
    values = np.asarray(values, np.float64)
    return values if base is None else np.expm1(values * np.log(base))


def unlog_by(values: Array, log_bases: Array | float) -> Array:
    """Unlog by the natural logs of bases, which broadcast; 0 stands for values that are not logged."""
    logs = np.multiply(values, log_bases, dtype=np.float64)
    return np.where(log_bases, np.expm1(np.minimum(logs, LARGEST_LOG * np.log(10))), values)


def unlog_rows(block: Block, log_bases: Array, columns: Array | None = None) -> Block:
    return with_values(block, unlog_by(stored_values(block), by_entry(block, log_bases)))


def rescaled(matrix: Matrix, conversion: Conversion | None) -> Matrix:
    """Return the rows and columns of ``matrix``, converted block by block as they are read."""
    if conversion is None:
        return matrix
    return matrix.transformed(conversion._replace(factors=1.0).apply, conversion.factors)
