from collections.abc import Sequence
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._utils import log
from scsrca._utils.checks import check_choice, check_count
from scsrca._utils.messages import listing, warn
from scsrca._utils.types import Array

from ._imaging import point_out_identifiers
from ._names import annotation, savable_columns, unique_names
from ._parser.body import Body
from ._parser.columns import read_body, warn_of_lost_measurements
from ._parser.header import Header, UnnamedValueError, find_header, read_head
from ._parser.limits import within_memory
from ._parser.numbers import MISSING, is_number, numbers_among
from ._parser.source import OpenTable, parse_table
from ._roles import Request, Roles, assign_roles

_SUMMARY_LABELS = {"total", "grand total", "sum", "mean", "average", "median"}


def read_table(
    path: str | PathLike[str],
    *,
    index: str | None = None,
    annotations: str | Sequence[str] = (),
    genes_in_rows: bool = False,
    sheet: str | int | None = None,
    header_row: int | Sequence[int] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    na_values: str | Sequence[str] = (),
    measurements: str | Sequence[str] = (),
) -> AnnData:
    r"""Read a CSV, TSV or xlsx export: numeric columns become ``X`` and text columns ``obs``.

    Encoding, delimiter, decimal commas and a title above the header are detected. Stray spaces,
    trailing separators and empty rows are ignored. What could be read in two ways is an error that
    names the option to settle it. The exports of CellProfiler and QuPath are read as they are.
    A column may be named in another letter case, unless several then match.

    Parameters
    ----------
    path
        The file; text may be gzipped.
    index
        The column that names the rows. By default the first, if it has no name or holds distinct text.
    annotations
        Numeric columns that are no measurements, such as dose, age or object number. They are kept as text
        if numbers would lose what was typed, as in 007, 1e3 or 1.10 beside 1.2.
    genes_in_rows
        The rows are genes and the numeric columns are samples. Text columns then go to ``var``, and so do
        those named like a gene's id, length or place.
    sheet
        A workbook's sheet, by name or by position from 0. Needed if several hold data.
    header_row
        The row with the names of the columns, counted from 1 as in a spreadsheet. The names in
        several rows, such as ``[1, 2]``, are joined with ``_``.
    delimiter, decimal, encoding
        Override the detection. Text that is not Unicode is otherwise read as Windows-1252.
    na_values
        Further ways in which the file marks a missing value, beside empty, NA, n/a, NaN and #N/A.
    measurements
        Columns that belong in ``X`` whatever they look like, such as a sample called ``Length``.

    Returns
    -------
    Cells or samples x features, in float64. Missing values are NaN, with a warning. A column
    without any value is no feature.

    Raises
    ------
    ValueError
        With row and column, if a mostly numeric column holds something else. Also if the file passes
        one of the :doc:`limits </files>` on lines, columns and expanded size.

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
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character, such as ',', ';' or '\\t', not {delimiter!r}.")
    header_rows = [] if header_row is None else np.atleast_1d(header_row).tolist()
    for number in header_rows:
        check_count("header_row", number)
    request = Request(
        index, _as_strings(annotations), _as_strings(measurements), _as_strings(na_values), genes_in_rows
    )
    read = partial(_read, request, sorted(set(header_rows)), decimal)
    file = Path(path).expanduser()
    with within_memory(file):
        body, roles = parse_table(file, read, sheet=sheet, delimiter=delimiter, encoding=encoding)
        return _assemble(body, roles, request)


def _as_strings(values: str | Sequence[str]) -> list[str]:
    return [values] if isinstance(values, str) else [str(value) for value in values]


def _read(
    request: Request, header_rows: list[int], decimal: str | None, table: OpenTable
) -> tuple[Body, Roles]:
    missing = MISSING.union(request.na_values)

    def read_below(header: Header) -> tuple[Body, Roles]:
        roles = assign_roles(request, head, header)
        row_names = {position for position in (roles.row_names, roles.row_numbers) if position is not None}
        labels = row_names | roles.annotations | roles.known_labels
        return read_body(table, head, header, labels, roles.measurements, row_names, decimal, missing), roles

    head = read_head(table.rows(), header_rows)
    header = find_header(head, header_rows, missing)
    try:
        return read_below(header)
    except UnnamedValueError as error:
        if not header.is_one_short or error.position != header.width - 1:
            raise
    # What looked like a trailing separator is a last column that starts empty.
    result = read_below(header.shifted())
    warn(
        "The header is one name short, so the first column was taken for the rows' names, as R writes them. "
        "If instead the rows end in a separator, remove the stray values after it."
    )
    return result


def _assemble(body: Body, roles: Roles, request: Request) -> AnnData:
    names, genes_in_rows = body.plan.header.names, request.genes_in_rows
    row_names = _row_names(body, roles)
    measured = [position for position, count in body.n_numbers.items() if count]
    features = [names[position] for position in measured]
    if not features:
        raise ValueError(
            f"The table has no numeric columns to measure; its columns are {listing(names.values())}. "
            "Check delimiter=, decimal=, header_row= and annotations=."
        )
    labels = _labels(body, roles, request, row_names)
    matrix = body.take_matrix(measured, transposed=genes_in_rows)
    _warn_of_gaps(matrix.T if genes_in_rows else matrix, body.rows, features)
    _warn_of_first_column(body)
    point_out_identifiers(features)
    if genes_in_rows:
        _point_out_gene_columns(body, roles)
        return AnnData(matrix, obs=pd.DataFrame(index=features), var=labels)
    return AnnData(matrix, obs=labels, var=pd.DataFrame(index=features))


def _row_names(body: Body, roles: Roles) -> pd.Index:
    if roles.row_names is None:
        return _default_row_names(body, roles)
    name, cells = body.plan.header.names[roles.row_names], body.text[roles.row_names]
    if not roles.may_be_numbered and all(map(is_number, cells)):
        raise ValueError(f"The first column, {name!r}, is numeric. Name the column of genes with index=.")
    if not all(cells):
        raise ValueError(
            f"Row {body.rows[cells.index('')]} has no name in the column {name!r}. "
            "Fill it in or remove the row."
        )
    return unique_names(cells, "row names")


def _default_row_names(body: Body, roles: Roles) -> pd.Index:
    """Return the first column if it holds distinct text, and else numbers from 0."""
    first = min(body.plan.header.names)
    cells = [] if first in roles.annotations else body.text.get(first, [])
    are_distinct = len(set(cells)) == len(body.rows)
    if are_distinct and all(cells) and not numbers_among(cells):
        return pd.Index(cells)
    return pd.Index([str(i) for i in range(len(body.rows))])


def _labels(body: Body, roles: Roles, request: Request, row_names: pd.Index) -> pd.DataFrame:
    """Return the columns that are neither features nor row names, and warn of those that may surprise."""
    names, missing = body.plan.header.names, body.plan.missing
    text = {at: cells for at, cells in body.text.items() if at not in (roles.row_names, roles.row_numbers)}
    empty = [position for position, count in body.n_numbers.items() if not count]
    expected = roles.annotations | roles.known_labels
    unasked = {names[at]: cells for at, cells in text.items() if at not in expected}
    warn_of_lost_measurements(unasked, missing)
    if empty:
        warn(
            f"The column(s) {listing([names[position] for position in empty])} hold no value, so they are "
            "left out of X and kept as annotations."
        )
    # Among words, NA may be one: a region, or a donor's initials.
    doubtful = {"NA"}.difference(request.na_values)
    with_na = [
        at for at, cells in text.items() if doubtful.intersection(cells) and _has_words(cells, missing)
    ]
    keep_na = roles.annotations.intersection(with_na)
    if lost := [names[at] for at in with_na if at not in keep_na]:
        log.notice(f"NA was read as missing in {listing(lost)}. If it is a label, pass annotations={lost}.")
    columns = {
        at: annotation(cells, body.plan.notation, missing - {"NA"} if at in keep_na else missing)
        for at, cells in text.items()
    }
    columns |= dict.fromkeys(empty, np.nan)
    return savable_columns(pd.DataFrame({names[at]: columns[at] for at in sorted(columns)}, index=row_names))


def _has_words(cells: list[str], missing: frozenset[str]) -> bool:
    return not all(map(is_number, set(cells) - missing))


def _point_out_gene_columns(body: Body, roles: Roles) -> None:
    numeric = [at for at in sorted(roles.known_labels) if not _has_words(body.text[at], body.plan.missing)]
    if names := [body.plan.header.names[position] for position in numeric]:
        log.notice(
            f"The column(s) {listing(names)} describe genes, and went to var. "
            "If one is a sample, name it in measurements=."
        )


def _warn_of_gaps(matrix: Array, rows: Array, features: list[str]) -> None:
    is_gap = np.isnan(matrix)
    if n_gaps := np.count_nonzero(is_gap):
        row = is_gap.any(axis=1).argmax()
        warn(
            f"{n_gaps} empty or missing cell(s) became NaN, the first in row {rows[row]}, "
            f"column {features[is_gap[row].argmax()]!r}. Fill or drop them before fitting."
        )


def _warn_of_first_column(body: Body) -> None:
    first, name = next(iter(body.plan.header.names.items()))
    cells = body.text.get(first, [])
    if summaries := [i for i, cell in enumerate(cells) if cell.lower() in _SUMMARY_LABELS]:
        warn(
            f"Row {body.rows[summaries[0]]} looks like a total or a mean, and was read like any other. "
            "Remove it if so."
        )
    if not name and all(map(is_number, cells)) and any("." in cell or "," in cell for cell in cells):
        warn(
            "The first column has no name, so it was taken for the rows' names and is left out of X. "
            "It holds decimals: if they are measurements, name the column."
        )
