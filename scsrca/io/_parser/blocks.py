"""The form in which delimited text and workbooks hand over a table's body."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from scsrca._utils.types import Array

from .header import Header, Row
from .numbers import Notation

# Few enough for a block's arrays to stay in the processor's cache.
BLOCK_CELLS = 2**15


class Plan(NamedTuple):
    """How to read the body. ``measured`` has the positions of the columns to convert; the others are text."""

    header: Header
    measured: Array
    notation: Notation
    missing: frozenset[str]


class Block(NamedTuple):
    """Consecutive rows of the body, with their numbers in the file. The other arrays are (rows, width).

    A cell that was converted already is in ``values``, and empty in ``cells``. Else its value is NaN.
    """

    rows: Array
    cells: Array
    values: Array
    is_digits: Array


def text_block(rows: Iterable[Row], header: Header) -> Block:
    """Arrange rows of text as a block."""
    numbers, padded = [], []
    for row in rows:
        if any(row.cells[header.width :]):
            header.check_named(row)
        numbers.append(row.number)
        padded.append(row.cells[: header.width] + [""] * (header.width - len(row.cells)))
    cells = np.array(padded, dtype=object).reshape(len(numbers), header.width)
    return Block(
        np.array(numbers, dtype=int), cells, np.full(cells.shape, np.nan), np.zeros(cells.shape, bool)
    )
