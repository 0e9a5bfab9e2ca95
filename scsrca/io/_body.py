"""Read a table's body in one pass: convert the measured columns, and note what did not convert."""

from dataclasses import dataclass

import numpy as np

from scsrca._utils.types import Array

from ._blocks import Block, Plan, Source
from ._limits import check_room
from ._numbers import POINT, NotationVotes, any_zero_padded, numbers_among

# A row's name as a Python string, and its place in an index.
_NAME_BYTES = 150


@dataclass
class BadCells:
    """The cells of a measured column that are neither numbers in the notation nor missing."""

    first_row: int
    first_cell: str
    count: int = 0
    n_words: int = 0
    """How many of them are no numbers in any other notation either."""


class Body:
    """What is below the header. Columns are known by their position in the file.

    Attributes
    ----------
    rows
        (n,) the rows' numbers in the file.
    text
        The cells of each label column.
    n_numbers
        For each measured column, how many of its cells are numbers.
    fractional
        The measured columns with a number that is not whole.
    zero_padded
        The measured columns with a cell like 007.
    bad_cells
        The measured columns with cells that did not convert.
    votes
        What those cells say about the notation.
    """

    def __init__(self, source: Source, plan: Plan) -> None:
        self.plan = plan
        self.text: dict[int, list[str]] = {position: [] for position in plan.labels}
        self.zero_padded: set[int] = set()
        self.bad_cells: dict[int, BadCells] = {}
        self.votes = NotationVotes(source.delimiter)
        self._values: list[Array] = []

        missing_numbers = _missing_numbers(plan)
        n_numbers = np.zeros(len(plan.measured), dtype=np.int64)
        is_fractional = np.zeros(len(plan.measured), dtype=bool)
        rows, n_rows = [], 0
        for block in source.blocks(plan):
            values = self._convert_pending(block)
            for number in missing_numbers:
                values[values == number] = np.nan
            n_numbers += np.count_nonzero(~np.isnan(values), axis=0)
            is_fractional |= (values > np.floor(values)).any(axis=0)
            self._values.append(values)
            self._keep_text(block)
            rows.append(block.rows)
            n_rows += len(block.rows)
            check_room(n_rows * (_NAME_BYTES + values.itemsize * len(plan.header.names)))

        self.rows: Array = np.concatenate(rows)
        self.n_numbers: dict[int, int] = dict(zip(plan.measured, n_numbers.tolist(), strict=True))
        self.fractional = {plan.measured[column] for column in np.flatnonzero(is_fractional)}

    def take_matrix(self, positions: list[int], transposed: bool) -> Array:
        """Move measured columns into one matrix, (n, positions) or its transpose, freeing block by block."""
        shape = (len(self.rows), len(positions))
        matrix = np.empty(shape[::-1] if transposed else shape)
        by_row = matrix.T if transposed else matrix
        are_all = positions == self.plan.measured
        columns = slice(None) if are_all else np.searchsorted(self.plan.measured, positions)
        end = len(self.rows)
        while self._values:
            values = self._values.pop()
            by_row[end - len(values) : end] = values[:, columns]
            end -= len(values)
        return matrix

    def _keep_text(self, block: Block) -> None:
        for position, cells in zip(self.plan.labels, block.label_cells.T, strict=True):
            self.text[position] += cells.tolist()

    def _convert_pending(self, block: Block) -> Array:
        """Return the block's values, with NaN where a cell is missing or bad."""
        cells = block.pending_cells
        flat_cells = cells.ravel().tolist()
        numbers = self.plan.notation.parse(flat_cells).reshape(cells.shape)
        is_bad = np.isnan(numbers)
        is_bad[is_bad] = [cell not in self.plan.missing for cell in cells[is_bad]]
        for column in np.flatnonzero(is_bad.any(axis=0)):
            bad_rows = is_bad[:, column]
            position = self.plan.measured[block.pending[column]]
            self._note_bad(position, block.rows[bad_rows], cells[bad_rows, column].tolist())
        if any_zero_padded(set(flat_cells)):
            for column, column_cells in zip(block.pending, cells.T, strict=True):
                if any_zero_padded(column_cells):
                    self.zero_padded.add(self.plan.measured[column])
        block.values[:, block.pending] = numbers
        return block.values

    def _note_bad(self, position: int, rows: Array, cells: list[str]) -> None:
        in_other_notation = numbers_among(cells)
        bad = self.bad_cells.setdefault(position, BadCells(int(rows[0]), cells[0]))
        bad.count += len(cells)
        bad.n_words += len(cells) - len(in_other_notation)
        self.votes.add(in_other_notation)


def _missing_numbers(plan: Plan) -> Array:
    """Return the numbers, such as -999, that stand for a missing value however they are spelled."""
    marks = list(plan.missing)
    as_in_file = plan.notation.parse(marks)
    numbers = np.where(np.isnan(as_in_file), POINT.parse(marks), as_in_file)
    return numbers[~np.isnan(numbers)]
