"""Find a table's header, and so its columns, in the head of a file."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

from scsrca._utils import log
from scsrca._utils.messages import listing

from .numbers import DECORATED_NUMBER, MISSING, is_number, numbers_among

Head: TypeAlias = dict[int, list[str]]
"""The first rows that hold anything, by their number in the file, from 1."""

_TITLE_CELLS = 2_000
_MIN_HEAD_ROWS = 20
_MAX_HEAD_CELLS = 2_000_000
_SAMPLE_ROWS = 200
_PLACEHOLDER = re.compile(r"(?i)n[./]?[ad]\.?|nan|null|none|missing|[-+]?inf|[-.?*_\N{EN DASH}\N{EM DASH}]+")


class Row(NamedTuple):
    """A row that holds anything: its number in the file, from 1, and its stripped cells."""

    number: int
    cells: list[str]


class UnnamedValueError(ValueError):
    """A value lies in none of the columns."""

    def __init__(self, message: str, position: int = -1) -> None:
        super().__init__(message)
        self.position = position


class Header(NamedTuple):
    """A table's columns.

    ``row`` is the header's last row. ``names`` maps each column's position, from 0, to its name, which only
    the first may lack. ``width`` also counts the empty columns beside and between them. ``is_one_short``
    says that each row of the head has a cell more than there are names.
    """

    row: int
    names: dict[int, str]
    width: int
    is_one_short: bool

    def check_named(self, row: Row) -> None:
        """Refuse a value that lies in none of the columns."""
        for position, cell in enumerate(row.cells):
            if cell and position not in self.names:
                raise UnnamedValueError(
                    f"Row {row.number} has the value {cell[:80]!r} in column {position + 1}, which the "
                    f"header in row {self.row} does not name. Name the column, or remove the stray value or "
                    "separator; or pass header_row= or delimiter=.",
                    position,
                )

    def shifted(self) -> "Header":
        """Move the names one to the right, since R writes no name above the row names."""
        names = {0: ""} | {position + 1: name for position, name in self.names.items() if name}
        return Header(self.row, names, self.width, is_one_short=False)


def read_head(rows: Iterable[Row], header_rows: Sequence[int] = ()) -> Head:
    """Read as far as any title could reach and as far again, so that the second half is data."""
    head: Head = {}
    n_filled = n_cells = n_title_rows = 0
    for number, cells in rows:
        if header_rows and number < header_rows[0] - 1:
            continue
        head[number] = cells
        n_title_rows += n_filled < _TITLE_CELLS
        n_filled += len(cells) - cells.count("")
        n_cells += len(cells)
        is_enough = len(head) >= max(2 * n_title_rows, _MIN_HEAD_ROWS) or n_cells > _MAX_HEAD_CELLS
        if is_enough and len(head) > len(header_rows) + 2:
            break
    return head


def cells_at(cells: list[str], positions: Iterable[int]) -> list[str]:
    """Pick a row's cells. Those beyond its end are empty."""
    return [cells[position] if position < len(cells) else "" for position in positions]


def find_header(head: Head, header_rows: Sequence[int] = (), missing: frozenset[str] = MISSING) -> Header:
    """Name the columns from the given rows, or from those that prove to be the header."""
    if len(head) < 2 and not header_rows:
        raise ValueError("The file holds no table: it needs a header and at least one row of values.")
    header_rows = header_rows or [_first_full_row(head, missing)]
    for number in header_rows:
        if number not in head or number == max(head):
            raise ValueError(
                f"Row {number} is empty or has no values below it. Pass header_row=, counting from 1."
            )
    if len(header_rows) == 1:
        header_rows = _with_second_row(head, header_rows[0])
    body = [Row(number, cells) for number, cells in head.items() if number > header_rows[-1]]
    header = _place_names(_join_names([head[number] for number in header_rows]), header_rows[-1], body)
    for row in body:
        header.check_named(row)
    if repeated := _repeated(header.names.values()):
        raise ValueError(
            f"The header in row {header.row} names {listing(repeated)} more than once. Rename them."
        )
    return header


def _first_full_row(head: Head, missing: frozenset[str]) -> int:
    """Return the first row that names every column in use, but perhaps the first. Titles do not."""
    numbers = list(head)
    second_half = numbers[len(numbers) // 2 :]
    sample = [head[number] for number in second_half[:_SAMPLE_ROWS]]
    columns = list(zip_longest(*sample, fillvalue=""))
    n_filled = {i: len(sample) - cells.count("") for i, cells in enumerate(columns) if any(cells)}
    used = [i for i, count in n_filled.items() if 2 * count > len(sample)] or list(n_filled)
    found = next((number for number in numbers if all(cells_at(head[number], used[1:] or used))), numbers[0])
    if not any(_is_value(cell, missing) for cell in head[found]):
        return found

    # If that row holds values, the header is above it with a name missing, or there is none.
    above = [number for number in numbers if number < found and not numbers_among(head[number])]
    n_names_above = sum(map(bool, head[above[-1]])) if above else 0
    below = {i: columns[i] for i in used}
    if not _holds_values(found, head[found], below, missing, n_names_above >= max(3, len(used) - 1)):
        return found
    if n_names_above >= max(2, len(used) - 2):
        return above[-1]
    raise ValueError(
        f"No header was found: row {found} has values where the names of the columns should be. "
        f"Add a header, or pass header_row={found} if these are the names."
    )


def _holds_values(
    number: int,
    row: list[str],
    columns: Mapping[int, Sequence[str]],
    missing: frozenset[str],
    has_names_above: bool,
) -> bool:
    """Tell a row of values, even with a gap or a spoiled number, from names of which some are numbers."""
    cells = dict(zip(columns, cells_at(row, columns), strict=True))
    measured = [cells.pop(i) for i, column in columns.items() if _is_measured(column, missing)]
    words = [cell for cell in measured if not _is_value(cell, missing)]
    n_numbers = len(numbers_among(measured))
    if not words or not n_numbers:
        return bool(measured) and not words
    if has_names_above or any(_form(cell) in map(_form, columns[i]) for i, cell in cells.items() if cell):
        return True
    if 2 * n_numbers >= len(measured):
        if all(map(DECORATED_NUMBER.fullmatch, words)):
            return True
        log.notice(f"Row {number} was taken for the header, though it holds numbers. If it is none, add one.")
    return False


def _is_value(cell: str, missing: frozenset[str]) -> bool:
    return cell in missing or is_number(cell) or _PLACEHOLDER.fullmatch(cell) is not None


def _is_measured(cells: Sequence[str], missing: frozenset[str]) -> bool:
    return len(numbers_among(cells)) > sum(not _is_value(cell, missing) for cell in cells)


def _form(label: str) -> str:
    """Make cell_1 and cell_20 alike."""
    return re.sub("[0-9]+", "0", label)


def _repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if name and count > 1]


def _with_second_row(head: Head, number: int) -> list[int]:
    """Add the row below or above, where names repeat and it tells them apart, as in CellProfiler's files."""
    if _repeated(head[number]):
        for upper in (number, number - 1):
            if _are_groups_and_names(head, upper):
                return [upper, upper + 1]
    return [number]


def _are_groups_and_names(head: Head, upper: int) -> bool:
    groups, names = head.get(upper, []), head.get(upper + 1, [])
    named_groups = list(filter(None, groups))
    if len(named_groups) < 2 or numbers_among(names):
        return False
    lacks_name = any(group and name in MISSING for group, name in zip_longest(groups, names, fillvalue=""))
    has_numbers_below = any(numbers_among(cells) for number, cells in head.items() if number > upper + 1)
    return has_numbers_below and not lacks_name and not _repeated(_join_names([groups, names]))


def _join_names(rows: list[list[str]]) -> list[str]:
    """Join each column's names with ``_``. A group's name reaches to the next, as a merged cell does."""
    width = max(map(len, rows))
    *groups, names = (cells_at(row, range(width)) for row in rows)
    spread_groups = [_spread_right(row) for row in groups]
    is_named = map(any, zip(*groups, names, strict=True))
    parts = zip(*spread_groups, names, strict=True)
    return [
        "_".join(filter(None, part)) if named else "" for named, part in zip(is_named, parts, strict=True)
    ]


def _spread_right(cells: list[str]) -> list[str]:
    spread = cells[:1]
    for cell in cells[1:]:
        spread.append(cell or spread[-1])
    return spread


def _place_names(names: list[str], header_row: int, body: list[Row]) -> Header:
    placed = {position: name for position, name in enumerate(names) if name}
    first_filled = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
    if first_filled < min(placed):
        placed = {first_filled: ""} | placed
    widths = {len(row.cells) for row in body}
    header = Header(header_row, placed, max(len(names), *widths), is_one_short=widths == {len(names) + 1})
    uses_last_cell = any(row.cells[-1] for row in body)
    return header.shifted() if header.is_one_short and uses_last_cell else header
