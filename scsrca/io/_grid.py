"""Turn a delimited file or a sheet into a table of text cells under their header."""

import csv
import re
import zipfile
from collections import Counter
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np
import pandas as pd

from scsrca._common import listing

from ._numbers import is_number
from ._text import parse_text

Rows: TypeAlias = dict[int, list[str]]
"""The rows that hold anything, by their number in the file, from 1."""

# In order of preference: commas are the likeliest to occur within cells.
_DELIMITERS = "\t;|,"
_SAMPLE_ROWS = 200
_BLANK = " \t\r\n\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\x1a"


def read_rows(
    path: Path, sheet: str | int | None, delimiter: str | None, encoding: str | None
) -> tuple[Rows, str | None]:
    """Return the rows and the delimiter, which is ``None`` for a workbook."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise ValueError(
            f"{path.name} is an old .xls or a password-protected workbook. Save it as .xlsx or CSV."
        )
    if magic == b"PK\x03\x04":
        return _read_sheet(path, sheet), None
    if sheet is not None:
        raise ValueError(f"{path.name} is not a workbook and has no sheets. Leave out sheet.")
    return parse_text(path, partial(_read_delimited, delimiter), encoding)


def _filled(rows: Rows) -> Rows:
    stripped = {number: [cell.strip(_BLANK) for cell in row] for number, row in rows.items()}
    return {number: row for number, row in stripped.items() if any(row)}


def _read_sheet(path: Path, sheet: str | int | None) -> Rows:
    try:
        frames = pd.read_excel(
            path, None, header=None, dtype=object, keep_default_na=False, engine="openpyxl"
        )
    except (KeyError, OSError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path.name} is not a readable .xlsx workbook ({error}). Save it again.") from None
    if sheet is None:
        used = [name for name, frame in frames.items() if not frame.empty] or list(frames)[:1]
        if len(used) > 1:
            raise ValueError(
                f"{path.name} has several sheets with data: {listing(used)}. Choose one with sheet=."
            )
        sheet = used[0]
    names = dict(enumerate(frames)) | {name: name for name in frames}
    if sheet not in names:
        raise KeyError(f"{path.name} has no sheet {sheet!r}. Choose one of: {listing(frames)}.")
    cells = frames[names[sheet]].to_numpy()
    return _filled(
        {i + 1: ["" if pd.isna(cell) else str(cell) for cell in row] for i, row in enumerate(cells)}
    )


def _regularity(lines: list[str], delimiter: str) -> int:
    """Count the lines that split into the commonest number of cells."""
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    widths = Counter(len(row) for row in rows if sum(bool(cell.strip()) for cell in row) > 1)
    # R's header is one cell short. A comma gets no such allowance: decimal commas would earn it.
    allowance = delimiter != ","
    return max((count + allowance * widths[width - 1] for width, count in widths.items()), default=0)


def _read_delimited(delimiter: str | None, text: IO[str]) -> tuple[Rows, str]:
    head = list(islice(text, _SAMPLE_ROWS))
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\n', head[0])):  # A hint that Excel understands.
        delimiter, head[0] = delimiter or declared[1], "\n"
    rows: Rows = {}
    start = 1
    try:
        if delimiter is None:
            scores = {candidate: _regularity(head, candidate) for candidate in _DELIMITERS}
            delimiter = max(scores, key=scores.__getitem__) if any(scores.values()) else ","
        reader = csv.reader(chain(head, text), delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            # A cell may hold a line break, but one that holds a row's worth of delimiters swallowed a row.
            full_row = max(1, len(rows.get(start - 1, "")) - 1)
            if any("\n" in cell and cell.count(delimiter) >= full_row for cell in row):
                raise csv.Error("a quotation mark is not closed")
            rows[start], start = row, reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Row {start} cannot be read: {error}. Check its quotation marks.") from None
    return _filled(rows), delimiter


def _find_header(rows: Rows) -> int:
    """Return the first row that names every column in use, but perhaps the first. Titles do not."""
    numbers = list(rows)
    body = [rows[number] for number in numbers[len(numbers) // 2 :][:_SAMPLE_ROWS]]
    filled = Counter(i for row in body for i, cell in enumerate(row) if cell)
    numeric = Counter(i for row in body for i, cell in enumerate(row) if is_number(cell))
    used = sorted(i for i, count in filled.items() if 2 * count > len(body)) or sorted(filled)
    measured = [i for i in used if 2 * numeric[i] > filled[i]]

    def cells(number: int, columns: list[int]) -> list[str]:
        return [rows[number][i] if i < len(rows[number]) else "" for i in columns]

    found = next((number for number in numbers if all(cells(number, used[1:] or used))), numbers[0])
    if not measured or not all(map(is_number, cells(found, measured))):
        return found
    # That row is data, so the header is above it with a name missing, or there is none.
    above = [number for number in numbers if number < found and not any(map(is_number, rows[number]))]
    if above and sum(map(bool, rows[above[-1]])) >= max(2, len(used) - 2):
        return above[-1]
    raise ValueError(
        f"No header was found: row {found} has numbers where the names of the columns should be. "
        f"Add a header, or pass header_row={found} if these numbers are the names."
    )


def under_header(rows: Rows, header_row: int | None) -> pd.DataFrame:
    """Return the cells below the header, indexed by row number. Only the first column may lack a name."""
    if len(rows) < 2:
        raise ValueError("The file holds no table: it needs a header and at least one row of values.")
    header_row = _find_header(rows) if header_row is None else header_row
    body = {number: row for number, row in rows.items() if number > header_row}
    if header_row not in rows or not body:
        raise ValueError(
            f"Row {header_row} is empty or has no values below it. Pass header_row=, counting from 1."
        )
    names = rows[header_row]
    if all(len(row) == len(names) + 1 for row in body.values()) and any(row[-1] for row in body.values()):
        names = ["", *names]  # R writes no name above the row names.
    width = max(len(names), *map(len, body.values()))
    header = np.array(names + [""] * (width - len(names)), dtype=object)
    table = pd.DataFrame(
        np.array([row + [""] * (width - len(row)) for row in body.values()], dtype=object),
        index=list(body),
        dtype=object,
    )
    has_values = table.to_numpy() != ""
    kept = np.flatnonzero((header != "") | has_values.any(axis=0))
    for column in kept[1:][header[kept[1:]] == ""]:
        row = table.index[has_values[:, column].argmax()]
        raise ValueError(
            f"Row {row} has the value {table.at[row, column]!r} in column {column + 1}, which the header in "
            f"row {header_row} does not name. Name the column or remove the stray separator; or pass "
            "header_row= or delimiter=."
        )
    table = table.iloc[:, kept].set_axis(pd.Index(header[kept], dtype=object), axis=1)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()].unique()
        raise ValueError(
            f"The header in row {header_row} names {listing(repeated)} more than once. Rename them."
        )
    return table
