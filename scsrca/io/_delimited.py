"""Split delimited text into rows and blocks."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from math import inf
from typing import IO

from ._blocks import Block, Plan, text_block
from ._compiled import compiled_block
from ._header import Row
from ._lines import BLANK, Lines, check_line

# In order of preference: commas are the likeliest to occur within cells.
_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 200
_MAX_LINES_IN_ROW = 100_000
_EXCEL_HINT = re.compile(r'"?sep=([^"\n])"?\n')

_FIRST_BLOCK_CELLS = 2**15
_BLOCK_CELLS = 2**18
_WIDE_BLOCK_CELLS = 2**22
# pandas spends as much on setting up a column as on some hundred cells.
_WIDE_BLOCK_LINES = 512
_MIN_COMPILED_LINES = 32


class DelimitedText:
    """A table in text. pandas reads its body; Python's ``csv`` reads the head and any irregular block."""

    def __init__(self, text: IO[str], delimiter: str | None) -> None:
        self._text = text
        sample = Lines(text, delimiter or _DELIMITERS).peek(_SAMPLE_LINES)
        self._hint = _EXCEL_HINT.fullmatch(sample[0]) if sample else None
        self._delimiter = delimiter or (self._hint[1] if self._hint else _detect_delimiter(sample))
        self.delimiter: str | None = self._delimiter

    def rows(self) -> Iterator[Row]:
        """Yield the rows that hold anything."""
        return _split_rows(self._lines(), self._delimiter)

    def blocks(self, plan: Plan) -> Iterator[Block]:
        """Yield all that is below the header."""
        lines, width = self._lines(), plan.header.width
        for _ in _split_rows(lines, self._delimiter, until=plan.header.row):
            pass
        while ahead := lines.peek(_block_lines(lines.number, width)):
            block = None
            if len(ahead) >= _MIN_COMPILED_LINES:
                block = compiled_block(ahead, lines.number + 1, self._delimiter, plan)
            if block is None:
                rows = _split_rows(lines, self._delimiter, until=lines.number + len(ahead), width=width)
                block = text_block(rows, plan)
            else:
                lines.skip_shown()
            yield block

    def _lines(self) -> Lines:
        lines = Lines(self._text, self._delimiter)
        if self._hint:
            next(lines)
        return lines


def _block_lines(n_passed: int, width: int) -> int:
    """Let blocks grow with what was read, so that the room for parsing stays small beside the result."""
    usual = _BLOCK_CELLS // width
    if_wide = min(_WIDE_BLOCK_LINES, _WIDE_BLOCK_CELLS // width)
    grown = max(n_passed, _FIRST_BLOCK_CELLS // width, 1)
    return min(grown, max(usual, if_wide))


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
