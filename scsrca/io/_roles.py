"""Decide from the header and the user's arguments which columns name or describe the rows."""

from typing import NamedTuple

from scsrca._utils.messages import listing

from ._gene_columns import gene_columns, is_gene_id
from ._imaging import qupath_labels
from ._names import find_names
from ._parser.header import Head, Header


class Request(NamedTuple):
    """What the user said of the columns."""

    index_name: str | None
    annotations: list[str]
    measurements: list[str]
    na_values: list[str]
    genes_in_rows: bool


class Roles(NamedTuple):
    """The positions of the columns whose role does not depend on their cells.

    ``row_numbers`` is an unnamed first column that a named index replaces. ``known_labels`` are told by their
    names. ``may_be_numbered`` says that numbers as the rows' names are no mistake.
    """

    row_names: int | None
    row_numbers: int | None
    annotations: set[int]
    measurements: set[int]
    known_labels: set[int]
    may_be_numbered: bool


def assign_roles(request: Request, head: Head, header: Header) -> Roles:
    positions = {name: position for position, name in header.names.items()}

    def find(names: list[str]) -> set[int]:
        return {positions[name] for name in find_names(names, positions, "The table", "column")}

    annotations, measurements = find(request.annotations), find(request.measurements)
    first = min(header.names)
    index: int | None = None
    if request.index_name is not None:
        [index] = find([request.index_name])
    elif not header.names[first] or (request.genes_in_rows and first not in annotations | measurements):
        index = first
    if both := measurements & {index, *annotations}:
        raise ValueError(
            f"measurements names {listing([header.names[at] for at in both])}, as index or annotations does. "
            "Name each column once."
        )
    known_labels = {positions[name] for name in qupath_labels(positions)}
    if request.genes_in_rows:
        known_labels |= gene_columns(
            header.names, [row for number, row in head.items() if number > header.row]
        )
    return Roles(
        row_names=index,
        row_numbers=positions.get("") if request.index_name else None,
        annotations=annotations,
        measurements=measurements,
        known_labels=known_labels - measurements - annotations - {index},
        may_be_numbered=request.index_name is not None
        or not header.names[first]
        or is_gene_id(header.names[first]),
    )
