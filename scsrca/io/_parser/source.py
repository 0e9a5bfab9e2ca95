"""Open a table by what its file holds, whatever its suffix."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias, TypeVar

from .delimited import DelimitedText
from .text import parse_text
from .workbook import Sheet, open_sheet

T = TypeVar("T")
OpenTable: TypeAlias = DelimitedText | Sheet


def parse_table(
    path: Path,
    parse: Callable[[OpenTable], T],
    *,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> T:
    """Hand the open table to ``parse``, which runs again if the encoding proves to be another."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise ValueError(
            f"{path.name} is an old .xls or a password-protected workbook. Save it as .xlsx or CSV."
        )
    if magic == b"PK\x03\x04":
        with open_sheet(path, sheet) as table:
            return parse(table)
    if sheet is not None:
        raise ValueError(f"{path.name} is not a workbook and has no sheets. Leave out sheet.")
    return parse_text(path, lambda text: parse(DelimitedText(text, delimiter)), encoding)
