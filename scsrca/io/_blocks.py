"""The form in which delimited text and workbooks hand over a table's body."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from scsrca._utils.types import Array

from ._header import Header, Row
from ._numbers import Notation


class Plan(NamedTuple):
    """How to read the body: the positions of the columns to convert, and of those to keep as text."""

    header: Header
    measured: list[int]
    labels: list[int]
    notation: Notation
    missing: frozenset[str]


class Block(NamedTuple):
    """Consecutive rows of the body.

    Attributes
    ----------
    rows
        (n,) their numbers in the file.
    values
        (n, measured) the numbers, where a column is not ``pending``.
    pending
        (p,) the columns of ``values`` that are yet to be converted.
    pending_cells
        (n, p) their text.
    label_cells
        (n, labels) text.
    """

    rows: Array
    values: Array
    pending: Array
    pending_cells: Array
    label_cells: Array


class Source(Protocol):
    """An open table, which can be read from its start any number of times."""

    delimiter: str | None

    def rows(self) -> Iterator[Row]:
        """Yield the rows that hold anything."""

    def blocks(self, plan: Plan) -> Iterator[Block]:
        """Yield all that is below the header."""


def text_block(rows: Iterable[Row], plan: Plan) -> Block:
    """Arrange rows of text as a block, with every measured column pending."""
    header = plan.header
    numbers, padded = [], []
    for row in rows:
        if any(row.cells[header.width :]):
            header.check_named(row)
        padding = [""] * (header.width - len(row.cells))
        numbers.append(row.number)
        padded.append(row.cells[: header.width] + padding)
    cells = np.array(padded, dtype=object).reshape(len(numbers), header.width)
    unnamed_cells = np.delete(cells, list(header.names), axis=1)
    for i in np.flatnonzero((unnamed_cells != "").any(axis=1)):
        header.check_named(Row(numbers[i], padded[i]))
    return Block(
        rows=np.array(numbers, dtype=np.int64),
        values=np.empty((len(numbers), len(plan.measured))),
        pending=np.arange(len(plan.measured)),
        pending_cells=cells[:, plan.measured],
        label_cells=cells[:, plan.labels],
    )
