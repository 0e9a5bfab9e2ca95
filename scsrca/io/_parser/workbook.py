"""Read a sheet of an xlsx workbook row by row, so that empty space costs no memory."""

import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from itertools import count, islice
from pathlib import Path
from typing import Any

from scsrca._utils.messages import listing

from .blocks import BLOCK_CELLS, Block, Plan, text_block
from .header import Row
from .limits import MAX_SHEET_CELLS, MAX_SHEET_ROWS, WORKBOOK_EXPANSION
from .lines import BLANK
from .numbers import FORMULA_ERRORS, StoredNumber


def _unreadable(name: str, error: Exception) -> Exception:
    """Reword whatever damage made zipfile, the XML parser or openpyxl raise: they share no class."""
    if isinstance(error, MemoryError):
        return error
    return ValueError(f"{name} is not a readable .xlsx workbook ({error}). Save it again.")


class Sheet:
    """A table in a workbook."""

    delimiter: str | None = None

    def __init__(self, worksheet: Any, file_name: str) -> None:
        worksheet.reset_dimensions()  # Else every row is padded to the farthest cell.
        self._worksheet = worksheet
        self._file_name = file_name

    def rows(self) -> Iterator[Row]:
        """Yield the rows that hold anything."""
        n_cells = 0
        for number, stored in zip(count(1), self._stored_rows()):
            n_cells += len(stored)
            if number > MAX_SHEET_ROWS or n_cells > MAX_SHEET_CELLS:
                raise ValueError(
                    f"At row {number}, the sheet {self._worksheet.title!r} passes the limit of "
                    f"{MAX_SHEET_ROWS:,} rows or {MAX_SHEET_CELLS:,} cells, empty ones included. "
                    "Delete the rows and columns beyond the table, or save it as CSV."
                )
            if stored and (cells := _row_text(stored)):
                yield Row(number, cells)

    def blocks(self, plan: Plan) -> Iterator[Block]:
        """Yield all that is below the header."""
        body = (row for row in self.rows() if row.number > plan.header.row)
        n_rows = max(1, BLOCK_CELLS // plan.header.width)
        while len((block := text_block(islice(body, n_rows), plan.header)).rows):
            yield block

    def _stored_rows(self) -> Iterator[tuple[object, ...]]:
        try:
            yield from self._worksheet.iter_rows(values_only=True)
        except Exception as error:
            raise _unreadable(self._file_name, error) from None


def _row_text(stored: tuple[object, ...]) -> list[str]:
    """Return a row's cells up to the last that is filled."""
    texts = {i: _cell_text(value) for i, value in enumerate(stored) if value is not None}
    filled = {i: text for i, text in texts.items() if text}
    cells = [""] * (max(filled, default=-1) + 1)
    for position, text in filled.items():
        cells[position] = text
    return cells


def _cell_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, int | float):
        return StoredNumber(value)
    text = str(value).strip(BLANK)
    return "" if text in FORMULA_ERRORS else text


@contextmanager
def open_sheet(path: Path, sheet: str | int | None) -> Iterator[Sheet]:
    """Open the chosen sheet, or the only one with data."""
    import openpyxl

    WORKBOOK_EXPANSION.check(path.name, path.stat().st_size, _expanded_size(path))
    with path.open("rb") as file:  # Given a path, openpyxl would judge the file by its suffix.
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        except Exception as error:
            raise _unreadable(path.name, error) from None
        with closing(book):
            sheets = {worksheet.title: Sheet(worksheet, path.name) for worksheet in book.worksheets}
            yield _choose(sheets, sheet, path.name)


def _expanded_size(path: Path) -> int:
    """Add up the declared sizes, beyond which zipfile expands nothing."""
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    except Exception as error:
        raise _unreadable(path.name, error) from None


def _choose(sheets: dict[str, Sheet], sheet: str | int | None, file_name: str) -> Sheet:
    if sheet is None:
        used = [name for name, candidate in sheets.items() if next(candidate.rows(), None)]
        if not used:
            raise ValueError(f"{file_name} holds no table: all of its sheets are empty.")
        if len(used) > 1:
            raise ValueError(
                f"{file_name} has several sheets with data: {listing(used)}. Choose one with sheet=."
            )
        return sheets[used[0]]
    by_position_or_name = dict(enumerate(sheets.values())) | sheets
    if sheet not in by_position_or_name:
        raise KeyError(f"{file_name} has no sheet {sheet!r}. Choose one of: {listing(sheets)}.")
    return by_position_or_name[sheet]
