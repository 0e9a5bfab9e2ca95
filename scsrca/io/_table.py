from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._common import Array, check_choice, listing, warn

from ._grid import read_rows, under_header
from ._names import annotation, savable_columns, unique_names
from ._numbers import MISSING, Notation, are_codes, detect_notation, is_number

_SUMMARY_LABELS = {"total", "grand total", "sum", "mean", "average", "median"}


def read_table(
    path: str | PathLike[str],
    *,
    index: str | None = None,
    annotations: str | Sequence[str] = (),
    genes_in_rows: bool = False,
    sheet: str | int | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    na_values: str | Sequence[str] = (),
) -> AnnData:
    r"""Read a CSV, TSV or xlsx export: numeric columns become ``X`` and text columns ``obs``.

    Encoding, delimiter, decimal commas and a title above the header are detected. Stray spaces,
    trailing separators and empty rows are ignored. What could be read in two ways is an error that
    names the option to settle it.

    Parameters
    ----------
    path
        The file; text may be gzipped.
    index
        The column that names the rows. By default the first, if it has no name or holds distinct text.
    annotations
        Numeric columns that are no measurements, such as dose, age or object number.
    genes_in_rows
        The rows are genes and the numeric columns are samples. Text columns then go to ``var``.
    sheet
        A workbook's sheet, by name or by position from 0. Needed if several hold data.
    header_row
        The row with the names of the columns, counted from 1 as in a spreadsheet.
    delimiter, decimal, encoding
        Override the detection. Text that is not Unicode is otherwise read as Windows-1252.
    na_values
        Further ways in which the file marks a missing value, beside empty, NA, NaN and #N/A.

    Returns
    -------
    Cells or samples x features, in float64. Missing values are NaN, with a warning.

    Raises
    ------
    ValueError
        With row and column, if a mostly numeric column holds something else.

    Examples
    --------
    >>> import pathlib, tempfile, scsrca
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "plate.csv")
    ...     _ = path.write_text("cell;dose;DNA;pRB\na;0;1,5;0,2\nb;10;2,5;0,9\n")
    ...     adata = scsrca.read_table(path, index="cell", annotations=["dose"])
    >>> adata.X.tolist(), adata.obs["dose"].tolist()
    ([[1.5, 0.2], [2.5, 0.9]], [0, 10])
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character, such as ',', ';' or '\\t', not {delimiter!r}.")
    rows, delimiter = read_rows(Path(path).expanduser(), sheet, delimiter, encoding)
    table = under_header(rows, header_row)
    columns = dict(zip(table.columns, table.to_numpy().T, strict=True))
    annotations = _as_strings(annotations)
    if absent := [name for name in (index, *annotations) if name is not None and name not in columns]:
        raise KeyError(f"The table has no column {listing(absent)}. Its columns are: {listing(columns, 30)}.")
    names = _take_row_names(columns, table.index, index, annotations, genes_in_rows)
    missing = MISSING | set(_as_strings(na_values))
    cells = (cell for column in columns.values() for cell in column)
    notation = detect_notation(cells, delimiter) if decimal is None else Notation(decimal, grouped=True)

    measurements, labels = {}, pd.DataFrame(index=names)
    for name, column in columns.items():
        values = None if name in annotations else _measurement(name, column, table.index, notation, missing)
        if values is None:
            labels[name] = annotation(column, notation, missing)
        else:
            measurements[name] = values
    if not measurements:
        raise ValueError(
            f"The table has no numeric columns to measure; its columns are {listing(columns)}. "
            "Check delimiter=, decimal=, header_row= and annotations=."
        )
    matrix = np.column_stack(list(measurements.values()))
    if len(gaps := np.argwhere(np.isnan(matrix))):
        warn(
            f"{len(gaps)} empty or missing cell(s) became NaN, the first in row {table.index[gaps[0, 0]]}, "
            f"column {list(measurements)[gaps[0, 1]]!r}. Fill or drop them before fitting."
        )
    if summaries := [row for row, name in table.iloc[:, 0].items() if name.lower() in _SUMMARY_LABELS]:
        warn(
            f"Row {summaries[0]} looks like a total or a mean, and was read like any other. Remove it if so."
        )
    labels, features = savable_columns(labels), pd.DataFrame(index=list(measurements))
    if genes_in_rows:
        return AnnData(np.ascontiguousarray(matrix.T), obs=features, var=labels)
    return AnnData(matrix, obs=labels, var=features)


def _as_strings(values: str | Sequence[str]) -> list[str]:
    return [values] if isinstance(values, str) else [str(value) for value in values]


def _take_row_names(
    columns: dict[str, Array], rows: pd.Index, index: str | None, annotations: list[str], genes_in_rows: bool
) -> pd.Index:
    """Return the names of the rows, and remove their column unless it may also be an annotation."""
    first, cells = next(iter(columns.items()))
    is_text = all(cells) and not any(map(is_number, cells)) and first not in annotations
    if index is None and (not first or (genes_in_rows and first not in annotations)):
        if first and all(map(is_number, cells)):
            raise ValueError(
                f"The first column, {first!r}, is numeric. Name the column of genes with index=."
            )
        index = first
    if index is None:
        return pd.Index(
            list(cells) if is_text and len(set(cells)) == len(cells) else [str(i) for i in range(len(rows))]
        )
    names = columns.pop(index)
    columns.pop("", None)  # Row numbers, which the named index replaces.
    if not all(names):
        raise ValueError(
            f"Row {rows[list(names).index('')]} has no name in the column {index!r}. "
            "Fill it in or remove the row."
        )
    return unique_names(list(names), "row names")


def _measurement(
    name: str, cells: Array, rows: pd.Index, notation: Notation, missing: frozenset[str]
) -> Array | None:
    """Return a column's numbers, or ``None`` if it is text."""
    present = np.array([cell not in missing for cell in cells])
    values = np.where(present, notation.parse(cells), np.nan)
    bad = present & np.isnan(values)
    if are_codes(cells[present]):
        return None
    if not bad.any():
        return values
    if 2 * sum(map(is_number, cells[present])) < present.sum():
        return None
    row, cell = rows[bad.argmax()], cells[bad.argmax()]
    mend = (
        f"Other cells have {notation.decimal!r} as their decimal mark: make them agree, or pass decimal=."
        if is_number(cell)
        else f"Correct it, or pass na_values=[{cell!r}] if it means missing, "
        f"or annotations=[{name!r}] if the column is a label."
    )
    if bad[0] and not is_number(cell):
        mend += f" If row {row} holds the names of the columns, pass header_row={row}."
    raise ValueError(
        f"Row {row}, column {name!r} holds {cell!r} in a column of numbers ({bad.sum()} such cell(s)). {mend}"
    )
