"""Read a table's body in one pass: convert the measured columns, and note what did not convert."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from scsrca._utils.types import Array

from .blocks import Block, Plan
from .header import Row
from .limits import check_room
from .numbers import POINT, NotationVotes, is_number, is_zero_padded
from .source import OpenTable

# A row's name as a Python string, and its place in an index.
_NAME_BYTES = 150


@dataclass
class BadCells:
    """The cells of a measured column that are neither numbers in the notation nor missing."""

    first_row: int
    first_cell: str
    count: int = 0
    has_number: bool = False
    """Whether one of them is a number in another notation."""


class Body:
    """What is below the header. Columns are known by their position in the file.

    ``rows`` are the rows' numbers in the file, and ``text`` has the cells of each label column. Of the
    measured columns, ``n_numbers`` and ``n_words`` count the cells, ``codes`` are those of digits with a cell
    like 007, and ``bad_cells`` did not convert; ``votes`` is what these cells say about the notation.
    """

    def __init__(self, table: OpenTable, plan: Plan) -> None:
        header, measured = plan.header, plan.measured
        self.plan = plan
        self.text: dict[int, list[str]] = {at: [] for at in sorted(header.names.keys() - measured.tolist())}
        self.n_words: Counter[int] = Counter()
        self.codes: set[int] = set()
        self.bad_cells: dict[int, BadCells] = {}
        self.votes = NotationVotes(table.delimiter)
        self.has_decimals = False
        self._values: list[Array] = []

        unnamed = np.setdiff1d(np.arange(header.width), list(header.names))
        missing_numbers = _missing_numbers(plan)
        n_numbers, is_digits = np.zeros(len(measured), dtype=int), np.ones(len(measured), dtype=bool)
        rows, n_rows = [], 0
        for block in table.blocks(plan):
            for i in np.flatnonzero((block.cells[:, unnamed] != "").any(axis=1)):
                header.check_named(Row(block.rows[i], block.cells[i].tolist()))
            for position, cells in self.text.items():
                cells += block.cells[:, position].tolist()
            values = self._convert(block)
            values[np.isin(values, missing_numbers)] = np.nan
            is_gap = np.isnan(values)
            n_numbers += len(values) - is_gap.sum(axis=0)
            is_digits &= (is_gap | block.is_digits.take(measured, axis=1)).all(axis=0)
            self.has_decimals = self.has_decimals or bool((values > np.floor(values)).any())
            self._values.append(values)
            rows.append(block.rows)
            n_rows += len(values)
            check_room(n_rows * (_NAME_BYTES + values.itemsize * len(header.names)))

        self.rows: Array = np.concatenate(rows)
        self.n_numbers: dict[int, int] = dict(zip(measured.tolist(), n_numbers.tolist(), strict=True))
        self.codes &= set(measured[is_digits].tolist()) - set(self.bad_cells)

    def take_matrix(self, positions: list[int], transposed: bool) -> Array:
        """Move measured columns into one matrix, (n, positions) or its transpose, freeing block by block."""
        shape = (len(self.rows), len(positions))
        matrix = np.empty(shape[::-1] if transposed else shape)
        by_row = matrix.T if transposed else matrix
        are_all = len(positions) == len(self.plan.measured)
        columns = slice(None) if are_all else np.searchsorted(self.plan.measured, positions)
        end = len(self.rows)
        while self._values:
            values = self._values.pop()
            by_row[end - len(values) : end] = values[:, columns]
            end -= len(values)
        return matrix

    def _convert(self, block: Block) -> Array:
        """Return the measured values, with NaN where a cell is missing or bad."""
        values = block.values.take(self.plan.measured, axis=1)
        rows, columns = np.divmod(np.flatnonzero(np.isnan(values)), values.shape[1])
        cells = block.cells[rows, self.plan.measured[columns]]
        is_present = ~np.fromiter(map(self.plan.missing.__contains__, cells), bool)
        rows, columns, cells = rows[is_present], columns[is_present], cells[is_present]
        positions = self.plan.measured[columns]
        values[rows, columns] = numbers = self.plan.notation.parse(cells.tolist())
        block.is_digits[rows, positions] = is_digits = np.fromiter(map(str.isdigit, cells), bool)
        self.codes.update(positions[is_digits][list(map(is_zero_padded, cells[is_digits]))].tolist())
        is_bad = np.isnan(numbers)
        for row, position, cell in zip(rows[is_bad], positions[is_bad].tolist(), cells[is_bad], strict=True):
            bad = self.bad_cells.setdefault(position, BadCells(int(block.rows[row]), cell))
            bad.count += 1
            bad.has_number |= is_number(cell)
        is_odd = ~np.isfinite(numbers)
        self.n_words.update(positions[is_odd][[not is_number(cell) for cell in cells[is_odd]]].tolist())
        self.votes.add(cells[is_bad])
        return values


def _missing_numbers(plan: Plan) -> Array:
    """Return the numbers, such as -999, that stand for a missing value however they are spelled."""
    marks = list(plan.missing)
    as_in_file = plan.notation.parse(marks)
    numbers = np.where(np.isnan(as_in_file), POINT.parse(marks), as_in_file)
    return numbers[~np.isnan(numbers)]
