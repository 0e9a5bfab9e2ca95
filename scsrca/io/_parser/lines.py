"""Read text by lines, within the limits on their length and width."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import IO, Self

from .limits import MAX_COLUMNS, MAX_EMPTY_LINES, MAX_LINE_CHARACTERS

BLANK = " \t\r\n\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\x1a"

_PEEK_CHARACTERS = 2**24


def check_line(number: int, n_characters: int, n_cells: int = 1) -> None:
    """Refuse a line, or a row of several lines, that is too long or too wide."""
    if n_characters > MAX_LINE_CHARACTERS:
        raise ValueError(
            f"Line {number} is longer than the limit of {MAX_LINE_CHARACTERS:,} characters. "
            "Check that the file is a table, with a line for each row."
        )
    if n_cells > MAX_COLUMNS:
        raise ValueError(
            f"Line {number} has {n_cells:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Check that the file has a line for each row; if so, transpose or split the table."
        )


class Lines:
    """A text's lines from its start. ``number`` counts those that were passed."""

    def __init__(self, text: IO[str], delimiters: str) -> None:
        self.number = 0
        self._unread = _checked_lines(text, delimiters)
        self._shown: deque[str] = deque()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> str:
        line = self._shown.popleft() if self._shown else next(self._unread)
        self.number += 1
        return line

    def peek(self, count: int) -> list[str]:
        """Show about ``count`` of the next lines: fewer at the end, or if they are very long."""
        n_characters = 0
        for line in islice(self._unread, max(count - len(self._shown), 0)):
            self._shown.append(line)
            n_characters += len(line)
            if n_characters > _PEEK_CHARACTERS:
                break
        return list(self._shown)

    def skip_shown(self) -> None:
        """Pass the lines that ``peek`` has shown."""
        self.number += len(self._shown)
        self._shown.clear()


def _checked_lines(text: IO[str], delimiters: str) -> Iterator[str]:
    text.seek(0)
    filling = BLANK + delimiters + '"'
    number = last_filled = 0
    while line := text.readline(MAX_LINE_CHARACTERS + 1):
        number += 1
        if len(line) >= MAX_COLUMNS:
            check_line(number, len(line), n_cells=1 + max(map(line.count, delimiters)))
        if line.lstrip(filling):
            last_filled = number
        elif number - last_filled > MAX_EMPTY_LINES:
            raise ValueError(
                f"After line {last_filled} come more than {MAX_EMPTY_LINES:,} empty lines, which is the "
                "limit. Remove them."
            )
        yield line
