"""Decide which columns are measurements, and in which notation.

The head of the file gives a guess, by which the body is read. Where the body proves the guess wrong, it is
read again, so that the result does not depend on where in the file a cell stands.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import chain, compress

import numpy as np

from scsrca._utils.messages import listing, warn

from ._blocks import Plan, Source
from ._body import BadCells, Body
from ._header import Head, Header, cells_at
from ._limits import VALUE_BYTES, check_room
from ._numbers import FORMULA_ERRORS, Notation, NotationVotes, are_codes, is_number, numbers_among

_DIGITS = r"[-+]?[0-9][0-9.,]*"
_DECIMAL = r"[-+]?[0-9]+[.,][0-9]+"
_DECORATIONS = [
    rf"{_DIGITS}\s?%",
    rf"[<>≤≥~$€£]=?\s?{_DIGITS}",
    rf"\({_DECIMAL}\)",
    rf"{_DECIMAL}[-*]",
    rf"{_DECIMAL}\s?±\s?{_DIGITS}",
    rf"{_DECIMAL}\s?[^\s0-9.,_-][^\s._-]{{0,5}}",  # With a unit.
    *map(re.escape, sorted(FORMULA_ERRORS)),
]
_DECORATED_NUMBER = re.compile(f"(?![a-zA-Z])(?:{'|'.join(_DECORATIONS)})")


def read_body(
    source: Source,
    head: Head,
    header: Header,
    *,
    labels: set[int],
    row_names: Collection[int],
    decimal: str | None,
    missing: frozenset[str],
) -> Body:
    """Read the body, with ``labels`` and every column of text kept as text. Refuse a bad cell."""
    _check_room_for_padding(source, head, header)
    head_rows = [cells_at(cells, header.names) for number, cells in head.items() if number > header.row]
    head_columns = dict(zip(header.names, zip(*head_rows, strict=True), strict=True))
    guessed = {position for position, cells in head_columns.items() if _is_label(cells, missing)}
    voting = {position: cells for position, cells in head_columns.items() if position not in row_names}
    if decimal is None:
        votes = NotationVotes(source.delimiter)
        votes.add(chain.from_iterable(voting.values()))
        notation = votes.leading()
    else:
        notation = Notation(decimal, grouped=True)

    def read(text: set[int], notation: Notation) -> Body:
        measured = [position for position in header.names if position not in text]
        return Body(source, Plan(header, measured, sorted(text), notation, missing))

    body = read(labels | guessed, notation)
    if doubted := _doubted_measurements(body):
        body = read(labels | guessed | doubted, notation)
    text = labels | {position for position, cells in body.text.items() if _is_label(cells, missing)}
    if text != set(body.text):
        body = read(text, notation)
    if decimal is None and (settled := _settle_notation(body, voting)) != notation:
        body = read(text, settled)
    if body.bad_cells:
        position = min(body.bad_cells)
        raise _bad_cell_error(body, header.names[position], body.bad_cells[position])
    return body


def _check_room_for_padding(source: Source, head: Head, header: Header) -> None:
    """Count the rows first if they are far shorter than the header, since padding them takes long."""
    n_columns = len(header.names)
    if 4 * len(head[max(head)]) < n_columns:
        for n_rows, _ in enumerate(source.rows()):
            if n_rows % 1024 == 0:
                check_room(n_rows * n_columns * VALUE_BYTES, f"Padding its rows to {n_columns:,} columns")


def _present(cells: Collection[str], missing: frozenset[str]) -> list[str]:
    return [cell for cell in cells if cell not in missing]


def _is_label(cells: Collection[str], missing: frozenset[str]) -> bool:
    """Tell whether a column holds codes, or more text than numbers."""
    present = _present(cells, missing)
    return are_codes(present) or 2 * len(numbers_among(present)) < len(present)


def _doubted_measurements(body: Body) -> set[int]:
    """Return the measured columns that the rows beyond the head make look like labels."""
    doubted = body.zero_padded - body.fractional - set(body.bad_cells)
    for position, bad in body.bad_cells.items():
        n_present = body.n_numbers[position] + bad.count
        if 2 * bad.n_words > n_present:
            doubted.add(position)
    return doubted


def _settle_notation(body: Body, head_columns: Mapping[int, Sequence[str]]) -> Notation:
    """Let the cells at hand vote, unless the measurements have decimals and all fit the notation in use."""
    notation, votes = body.plan.notation, body.votes
    has_other_notation = any(bad.n_words < bad.count for bad in body.bad_cells.values())
    is_confirmed = bool(body.fractional) and not has_other_notation
    for position, cells in head_columns.items():
        if position in body.text:
            votes.add(body.text[position])
        elif not is_confirmed:  # The cells that did not convert have voted already.
            votes.add(compress(cells, ~np.isnan(notation.parse(cells))))
    if is_confirmed:
        return notation if notation.grouped else votes.with_mark(notation.decimal)
    return votes.decide()


def _bad_cell_error(body: Body, name: str, bad: BadCells) -> ValueError:
    row, cell = bad.first_row, bad.first_cell[:80]
    if is_number(cell):
        mark = body.plan.notation.decimal
        mend = f"Other cells have {mark!r} as their decimal mark: make them agree, or pass decimal=."
    else:
        mend = (
            f"Correct it, or pass na_values=[{cell!r}] if it means missing, "
            f"or annotations=[{name!r}] if the column is a label."
        )
        if row == body.rows[0]:
            mend += (
                f" If row {row} holds the names of the columns, pass header_row={row}; "
                f"if it continues them, header_row=[{body.plan.header.row}, {row}]."
            )
    return ValueError(
        f"Row {row}, column {name!r} holds {cell!r} in a column of numbers ({bad.count} such cell(s)). {mend}"
    )


def warn_of_lost_measurements(columns: dict[str, list[str]], missing: frozenset[str]) -> None:
    """Point out the columns that were taken for labels, but may have been meant as numbers."""
    examples = {name: _sign_of_measurement(_present(cells, missing)) for name, cells in columns.items()}
    if suspects := {name: cell for name, cell in examples.items() if cell}:
        name, cell = next(iter(suspects.items()))
        warn(
            f"The column(s) {listing(suspects)} may be measurements, but are left out of X as labels: "
            f"{name!r} holds {cell[:80]!r}. Correct such cells, or pass na_values= if they mean missing. "
            "To confirm a label, name it in annotations=."
        )


def _sign_of_measurement(cells: list[str]) -> str | None:
    """Return the cell that keeps a column from being a measurement, if it looks like one otherwise."""
    if are_codes(cells):
        is_padded_evenly = len(set(map(len, cells))) == 1
        return None if is_padded_evenly else max(cells, key=lambda cell: (cell.startswith("0"), len(cell)))
    counts = Counter(cells)
    if numbers := set(numbers_among(counts)):
        return max((cell for cell in counts if cell not in numbers), key=counts.__getitem__)
    decorated = list(filter(_DECORATED_NUMBER.fullmatch, counts))
    is_mostly_decorated = 2 * sum(counts[cell] for cell in decorated) > len(cells)
    return decorated[0] if is_mostly_decorated else None
