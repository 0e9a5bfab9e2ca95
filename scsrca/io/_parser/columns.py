"""Decide which columns are measurements, and in which notation.

The head of the file gives a guess, by which the body is read. Only if the body proves the guess wrong is it
read a second time, so that the result does not depend on where in the file a cell stands.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import chain, compress

import numpy as np

from scsrca._utils.messages import listing, warn

from .blocks import Plan
from .body import BadCells, Body
from .header import Head, Header, cells_at
from .limits import VALUE_BYTES, check_room
from .numbers import DECORATED_NUMBER, Notation, NotationVotes, are_codes, is_number, numbers_among
from .source import OpenTable


def read_body(
    table: OpenTable,
    head: Head,
    header: Header,
    labels: set[int],
    measurements: set[int],
    row_names: Collection[int],
    decimal: str | None,
    missing: frozenset[str],
) -> Body:
    """Read the body. Keep ``labels`` as text, and all columns of text but ``measurements``."""
    _check_room_for_padding(table, head, header)
    head_rows = [cells_at(cells, header.names) for number, cells in head.items() if number > header.row]
    head_columns = dict(zip(header.names, zip(*head_rows, strict=True), strict=True))
    guessed = {position for position, cells in head_columns.items() if _is_label(cells, missing)}
    voting = {position: cells for position, cells in head_columns.items() if position not in row_names}
    if decimal is None:
        votes = NotationVotes(table.delimiter)
        votes.add(chain.from_iterable(voting.values()))
        notation = votes.leading()
    else:
        notation = Notation(decimal, grouped=True)

    def read(text: set[int], notation: Notation) -> Body:
        measured = np.array([position for position in header.names if position not in text], dtype=int)
        return Body(table, Plan(header, measured, notation, missing))

    body = read(labels | guessed - measurements, notation)
    text = labels | _proven_labels(body, body.text.keys() - labels) - measurements
    settled = notation if decimal else _settle_notation(body, voting, text)
    if (text, settled) != (set(body.text), notation):
        del body
        body = read(text, settled)
    if body.bad_cells:
        position = min(body.bad_cells)
        raise _bad_cell_error(body, header.names[position], body.bad_cells[position])
    return body


def _check_room_for_padding(table: OpenTable, head: Head, header: Header) -> None:
    """Count the rows first if they are far shorter than the header, since padding them takes long."""
    n_columns = len(header.names)
    if 4 * len(head[max(head)]) < n_columns:
        for n_rows, _ in enumerate(table.rows()):
            if n_rows % 1024 == 0:
                check_room(n_rows * n_columns * VALUE_BYTES, f"Padding its rows to {n_columns:,} columns")


def _present(cells: Collection[str], missing: frozenset[str]) -> list[str]:
    return [cell for cell in cells if cell not in missing]


def _is_label(cells: Collection[str], missing: frozenset[str]) -> bool:
    """Tell whether a column holds codes, or more text than numbers."""
    present = _present(cells, missing)
    return are_codes(present) or 2 * len(numbers_among(present)) < len(present)


def _proven_labels(body: Body, guessed: set[int]) -> set[int]:
    """Return the columns that are labels by all their cells, whether they were read as text or not."""
    n_bad = Counter({at: bad.count for at, bad in body.bad_cells.items()})
    wordy = {at for at, count in body.n_words.items() if 2 * count > body.n_numbers[at] + n_bad[at]}
    return body.codes | wordy | {at for at in guessed if _is_label(body.text[at], body.plan.missing)}


def _settle_notation(body: Body, head_columns: Mapping[int, Sequence[str]], labels: set[int]) -> Notation:
    """Let the cells at hand vote, unless the measurements have decimals and all fit the notation in use."""
    notation, votes = body.plan.notation, body.votes
    for position in body.text.keys() & head_columns:
        votes.add(body.text[position])
    has_other_notation = any(bad.has_number for at, bad in body.bad_cells.items() if at not in labels)
    if body.has_decimals and not has_other_notation:
        return notation if notation.grouped else votes.with_mark(notation.decimal)
    cells = [cell for at, column in head_columns.items() if at not in body.text for cell in column]
    votes.add(compress(cells, ~np.isnan(notation.parse(cells))))  # The others have voted already.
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
    decorated = list(filter(DECORATED_NUMBER.fullmatch, counts))
    is_mostly_decorated = 2 * sum(counts[cell] for cell in decorated) > len(cells)
    return decorated[0] if is_mostly_decorated else None
