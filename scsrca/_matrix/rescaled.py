"""A matrix read on another scale, without a copy."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from scsrca._utils.types import Array

from .blocks import Block
from .matrix import Matrix
from .passes import A

_FAR_PAST_ANY_LOG = 50


class Conversion(NamedTuple):
    """``log_to(1 + factor * (from ** x - 1))``. A base of ``None`` means that the side is not logged.

    ``factors`` is one number, or one for each row of the whole matrix.
    """

    from_base: float | None
    factors: Array | float
    to_base: float | None

    def apply(self, block: Block, factors: Array) -> Block:
        """Convert a block, given its rows' factors. Zeros stay zeros."""
        if isinstance(block, np.ndarray):
            return self._convert(block, factors[:, None])
        data = self._convert(block.data, np.repeat(factors, np.diff(block.indptr)))
        return sparse.csr_array((data, block.indices, block.indptr), block.shape)

    def _convert(self, values: Array, factors: Array) -> Array:
        if self.from_base is not None and (largest := values.max(initial=0)) > _FAR_PAST_ANY_LOG:
            raise ValueError(
                f"Most cells hold log values, but one holds {largest:,.0f}. Put all cells on one scale."
            )
        values = unlog(values, self.from_base) * factors
        return values if self.to_base is None else np.log1p(values) / np.log(self.to_base)


def unlog(values: Array, base: float | None) -> Array:
    values = np.asarray(values, np.float64)
    return values if base is None else np.expm1(values * np.log(base))


class _Converting:
    """Hands converted blocks to another accumulator."""

    def __init__(self, start: Callable[[], Any], conversion: Conversion) -> None:
        self.inner, self._conversion = start(), conversion

    def add(self, block: Block, /, *aligned: Any) -> None:
        factors, *rest = aligned
        self.inner.add(self._conversion.apply(block, factors), *rest)

    def merge(self, other: Self) -> Self:
        self.inner = self.inner.merge(other.inner)
        return self


class Rescaled(Matrix):
    """The rows and columns of ``matrix``, converted block by block as they are read."""

    def __init__(self, matrix: Matrix, conversion: Conversion) -> None:
        self.__dict__.update(matrix.__dict__)
        self._conversion = conversion

    def fold(self, start: Callable[[], A], *aligned: Array | range, **options: Any) -> A:
        factors = np.broadcast_to(self._conversion.factors, self._data.shape[0])[np.asarray(self.rows)]
        # The factors travel as an aligned array, so that a dask worker gets only its own.
        converting = partial(_Converting, start, self._conversion._replace(factors=1.0))
        return super().fold(converting, factors, *aligned, **options).inner


def rescaled(matrix: Matrix, conversion: Conversion | None) -> Matrix:
    return matrix if conversion is None else Rescaled(matrix, conversion)


def _row_sums(block: Block) -> Array:
    return np.asarray(block.sum(axis=1, dtype=np.float64)).ravel()


def unlogged_row_sums(matrix: Matrix, base: float | None) -> Array:
    plain = matrix if base is None else Rescaled(matrix, Conversion(base, 1.0, None))
    return plain.map(_row_sums, label="Summing cells")
