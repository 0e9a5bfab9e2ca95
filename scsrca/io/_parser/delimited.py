"""Split delimited text into rows and blocks."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from math import inf
from typing import IO

import numpy as np

from .blocks import BLOCK_CELLS, Block, Plan, text_block
from .header import Row
from .lines import BLANK, Lines, check_line
from .plain_numbers import convert_plain

# In order of preference: commas are the likeliest to occur within cells.
_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 200
_MAX_LINES_IN_ROW = 100_000
_EXCEL_HINT = re.compile(r'"?sep=([^"\n])"?\n')


class DelimitedText:
    """A table in text. Python's ``csv`` splits only the head, and blocks that are irregular."""

    def __init__(self, text: IO[str], delimiter: str | None) -> None:
        self._text = text
        sample = Lines(text, delimiter or _DELIMITERS).peek(_SAMPLE_LINES)
        self._hint = _EXCEL_HINT.fullmatch(sample[0]) if sample else None
        self.delimiter = delimiter or (self._hint[1] if self._hint else _detect_delimiter(sample))

    def rows(self) -> Iterator[Row]:
        """Yield the rows that hold anything."""
        return _split_rows(self._lines(), self.delimiter)

    def blocks(self, plan: Plan) -> Iterator[Block]:
        """Yield all that is below the header."""
        lines, width = self._lines(), plan.header.width
        for _ in _split_rows(lines, self.delimiter, until=plan.header.row):
            pass
        while ahead := lines.peek(max(1, BLOCK_CELLS // width)):
            block = _regular_block(ahead, lines.number + 1, self.delimiter, plan)
            if block is None:
                rows = _split_rows(lines, self.delimiter, until=lines.number + len(ahead), width=width)
                block = text_block(rows, plan.header)
            else:
                lines.skip_shown()
            yield block

    def _lines(self) -> Lines:
        lines = Lines(self._text, self.delimiter)
        if self._hint:
            next(lines)
        return lines


def _regular_block(lines: list[str], first_row: int, delimiter: str, plan: Plan) -> Block | None:
    """Return the lines as a block if each is one row, and no wider than the table."""
    width, filling = plan.header.width, BLANK + delimiter
    filled = [i for i, line in enumerate(lines) if line.lstrip(filling)]
    rows = _break_at_cells([lines[i].removesuffix("\n") for i in filled], delimiter)
    padding = [width - row.count("\n") for row in rows]
    if not rows or min(padding) < 1:
        return None
    text = "".join([row + "\n" * count for row, count in zip(rows, padding, strict=True)])
    is_measured = np.zeros((len(rows), width), dtype=bool)
    is_measured[:, plan.measured] = True
    values, is_digits, left = convert_plain(text, plan.notation.decimal, is_measured.ravel())
    cells = np.empty(len(values), dtype=object)
    cells.fill("")
    has_blanks = any(blank in left for blank in BLANK if blank != "\n")
    words = left.split("\n")[:-1]
    cells[np.isnan(values)] = [word.strip(BLANK) for word in words] if has_blanks else words
    arrays = (part.reshape(-1, width) for part in (cells, values, is_digits))
    return Block(first_row + np.array(filled), *arrays)


def _break_at_cells(rows: list[str], delimiter: str) -> list[str]:
    """Put line breaks between each row's cells. Return no rows if quotes make any irregular."""
    if delimiter != " " and not any('"' in row for row in rows):
        return [row.replace(delimiter, "\n") for row in rows]
    # csv is slow, so it reads only up to the last quoted cell, unless runs of spaces are the delimiter.
    cuts = [(row + delimiter).find(delimiter, row.rfind('"') + 1 if delimiter != " " else -1) for row in rows]
    starts = (row[:cut] for row, cut in zip(rows, cuts, strict=True))
    try:
        unquoted = csv.reader(starts, delimiter=delimiter, skipinitialspace=True, strict=True)
        parts = zip(unquoted, rows, cuts, strict=True)
        rows = ["\n".join(cells) + row[cut:].replace(delimiter, "\n") for cells, row, cut in parts]
    except (csv.Error, ValueError):  # A quoted cell runs on into the next line.
        return []
    return rows if all(row.lstrip(BLANK) for row in rows) else []


def _detect_delimiter(lines: list[str]) -> str:
    present = [candidate for candidate in _DELIMITERS if any(candidate in line for line in lines)]
    scores = {candidate: _regularity(lines, candidate) for candidate in present}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","


def _regularity(lines: list[str], delimiter: str) -> int:
    """Count the lines that split into the commonest number of cells."""
    widths: Counter[int] = Counter()
    with suppress(csv.Error):  # The wrong delimiter makes one overlong cell of a long line.
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            first_two_filled = list(islice(filter(str.strip, row), 2))
            if len(first_two_filled) == 2:
                widths[len(row)] += 1
    # R's header is one cell short. A comma gets no such allowance: decimal commas would earn it.
    allowance = delimiter != ","
    return max((count + allowance * widths[width - 1] for width, count in widths.items()), default=0)


def _split_rows(lines: Lines, delimiter: str, until: float = inf, width: int = 0) -> Iterator[Row]:
    """Yield the rows that hold anything and start on or before the line ``until``."""
    start = n_characters = 0

    def counted_lines() -> Iterator[str]:
        nonlocal n_characters
        for line in lines:
            n_characters += len(line)
            check_line(start, n_characters)
            if lines.number - start > _MAX_LINES_IN_ROW:
                raise csv.Error(f"its quoted cells run on for more than {_MAX_LINES_IN_ROW:,} lines")
            yield line

    reader = csv.reader(counted_lines(), delimiter=delimiter, skipinitialspace=True)
    while lines.number < until:
        start, n_characters = lines.number + 1, 0
        try:
            cells = next(reader, None)
            if cells is None:
                return
            _check_quotes_closed(cells, delimiter, width)
        except csv.Error as error:
            raise ValueError(
                f"Row {start} cannot be read: {error}. Check its quotation marks, or pass delimiter=."
            ) from None
        cells = [cell.strip(BLANK) for cell in cells]
        if any(cells):
            width = len(cells)
            yield Row(start, cells)


def _check_quotes_closed(cells: list[str], delimiter: str, width: int) -> None:
    """Refuse a cell with a line break and a row's worth of delimiters: it swallowed a row."""
    full_row = max(1, width - 1)
    if "\n" in "".join(cells) and any("\n" in cell and cell.count(delimiter) >= full_row for cell in cells):
        raise csv.Error("a quotation mark is not closed")
