from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._utils.messages import listing, warn
from scsrca._utils.types import Array

from ._attributes import join_attributes, read_attributes, samples_of_tissue
from ._names import annotation, categories, find_names, savable_columns, unique_names
from ._parser.blocks import BLOCK_CELLS
from ._parser.header import Row
from ._parser.limits import VALUE_BYTES, check_room, within_memory
from ._parser.lines import Lines
from ._parser.numbers import MISSING, POINT
from ._parser.text import parse_text

_GCT_MISSING = MISSING | {"na", "Nan", "-NaN", "+nan"}
# The Connectivity Map's mark for missing metadata. In the matrix it is a number like any other.
_CMAP_MISSING = frozenset(f"{-666:.{decimals}f}" for decimals in range(10))
_METADATA_MISSING = _GCT_MISSING | _CMAP_MISSING
_MAX_COUNTED_ROWS = 1_000_000
# A gene's labels as Python strings, and the lists that hold them.
_GENE_BYTES = 400


def read_gct(
    path: str | PathLike[str],
    *,
    attributes: str | PathLike[str] | pd.DataFrame | None = None,
    tissue: str | None = None,
    samples: Sequence[str] | None = None,
    encoding: str | None = None,
) -> AnnData:
    r"""Read a GCT 1.2 or 1.3 file, such as GTEx's, into samples x genes.

    The file is read line by line, and only the chosen samples are held in memory.

    Parameters
    ----------
    path
        The file, plain or gzipped.
    attributes
        A table of samples to join to ``obs``, as a path or a DataFrame. Samples are named in its column
        ``SAMPID``, or else in a file's first column or a DataFrame's index.
    tissue
        Read only the samples whose ``SMTSD`` or ``SMTS`` attribute is this, such as
        ``"Kidney - Medulla"``. Case and punctuation do not matter.
    samples
        Read only these samples; they keep the order of the file.
    encoding
        Overrides the detected encoding.

    Returns
    -------
    Samples x genes, in float64. ``var_names`` are the ids as written, versions and ``_PAR_Y`` included;
    ``var["gene_symbols"]`` is the ``Description``. The metadata of GCT 1.3 go to ``obs`` and ``var``;
    there, -666 is missing.

    Raises
    ------
    ValueError
        If the shape that the file declares is not the shape that it has, or if the file passes one of the
        :doc:`limits </files>` on lines, columns and expanded size.

    Examples
    --------
    >>> import pathlib, tempfile, scsrca
    >>> text = "#1.2\n1\t2\nName\tDescription\tA\tB\nENSG00000132646.10\tPCNA\t5\t7\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "reads.gct")
    ...     _ = path.write_text(text)
    ...     adata = scsrca.read_gct(path)
    >>> adata.shape, adata.var["gene_symbols"].tolist()
    ((2, 1), ['PCNA'])
    """
    table = None if attributes is None else read_attributes(attributes)
    in_tissue = None if tissue is None else samples_of_tissue(table, tissue)
    if isinstance(samples, str):
        samples = [samples]
    wanted = None if samples is None else set(samples)
    file = Path(path).expanduser()
    with within_memory(file):
        content = parse_text(file, partial(_parse, wanted, in_tissue), encoding)
        adata = _assemble(content)
    if table is not None:
        adata.obs = join_attributes(adata.obs, table)
    if n_missing := np.count_nonzero(np.isnan(adata.X)):
        warn(f"{n_missing} empty or missing value(s) became NaN. Fill or drop them before fitting.")
    return adata


class _Layout(NamedTuple):
    n_genes: int
    n_samples: int
    n_sample_fields: int
    label_names: list[str]
    samples: list[str]

    def mismatch(self, found: str) -> ValueError:
        return ValueError(
            f"The file declares {self.n_genes} genes x {self.n_samples} samples but has {found}. "
            "If it was cut short, fetch it again; if it was edited, correct its second line."
        )


class _Content(NamedTuple):
    """What was read of the chosen samples. ``labels`` has an entry a gene, and ``values`` blocks of genes."""

    samples: list[str]
    sample_fields: dict[str, list[str]]
    label_names: list[str]
    labels: list[list[str]]
    values: list[Array]


def _clean(cell: str) -> str:
    return cell.strip().strip('"')


def _rows(text: IO[str]) -> Iterator[Row]:
    for number, line in enumerate(Lines(text, "\t"), 1):
        if not line.isspace():
            yield Row(number, line.rstrip("\n").split("\t"))


def _next_cells(rows: Iterator[Row]) -> list[str]:
    row = next(rows, None)
    return [""] if row is None else list(map(_clean, row.cells))


def _starts_with_id(header: list[str]) -> bool:
    return [name.lower() for name in header[:3]] == ["id", "name", "description"]


def _read_layout(rows: Iterator[Row]) -> _Layout:
    version = _next_cells(rows)[0]
    if version not in ("#1.2", "#1.3"):
        raise ValueError(
            f"This is not a GCT file: it starts with {version[:40]!r}, not with #1.2 or #1.3 on a line "
            "of its own. For a plain table use scsrca.read_table."
        )
    shape = " ".join(_next_cells(rows)).strip()
    counts = shape.split(maxsplit=4)
    if len(counts) not in (2, 4) or not all(map(str.isdecimal, counts)):
        raise ValueError(
            f"A GCT file's second line gives its numbers of genes and samples, not {shape[:40]!r}."
        )
    if len(counts) == 2:
        counts += ["1", "0"]  # Version 1.2 has a description of each gene, and nothing on samples.
    n_genes, n_samples, n_gene_fields, n_sample_fields = map(int, counts)

    header = _next_cells(rows)
    while header and not header[-1]:
        header.pop()
    n_labels = 1 + n_gene_fields
    if _starts_with_id(header):
        n_labels = max(n_labels, 3)
    return _Layout(n_genes, n_samples, n_sample_fields, header[:n_labels], header[n_labels:])


def _check_header(layout: _Layout, rows: Iterator[Row]) -> None:
    """Refuse a header with other samples than declared, and count the genes for the message."""
    if len(layout.samples) == layout.n_samples:
        return
    n_rows = sum(1 for _ in islice(rows, _MAX_COUNTED_ROWS))
    n_genes = max(n_rows - layout.n_sample_fields, 0)
    at_least = "at least " if n_rows == _MAX_COUNTED_ROWS else ""
    raise layout.mismatch(f"{at_least}{n_genes} genes x {len(layout.samples)} samples")


def _choose(samples: list[str], wanted: set[str] | None, in_tissue: set[str] | None) -> list[int]:
    if wanted is not None:
        wanted = set(find_names(sorted(wanted, key=str), samples, "The file", "sample"))
    filters = [names for names in (wanted, in_tissue) if names is not None]
    chosen = [i for i, name in enumerate(samples) if all(name in names for names in filters)]
    if not chosen:
        raise ValueError(
            f"None of the file's samples ({listing(samples, 3)}) is chosen. Check tissue and samples."
        )
    return chosen


def _numbers(rows: list[Row], samples: list[str]) -> Array:
    cells = [cell for row in rows for cell in row.cells]
    values = POINT.parse(cells)
    left = np.flatnonzero(np.isnan(values))
    values[left] = POINT.parse([_clean(cells[i]) for i in left])
    for i in np.flatnonzero(np.isnan(values)):
        if (cell := _clean(cells[i])) not in _GCT_MISSING:
            raise ValueError(
                f"Line {rows[i // len(samples)].number}, sample {samples[i % len(samples)]!r} holds "
                f"{cell[:80]!r}, which is no number with a decimal point. Correct it."
            )
    return values.reshape(-1, len(samples))


def _parse(wanted: set[str] | None, in_tissue: set[str] | None, text: IO[str]) -> _Content:
    rows = _rows(text)
    layout = _read_layout(rows)
    _check_header(layout, rows)
    n_labels = len(layout.label_names)
    width = n_labels + layout.n_samples
    chosen = _choose(layout.samples, wanted, in_tissue)
    columns = [n_labels + i for i in chosen]
    samples = [layout.samples[i] for i in chosen]
    check_room(
        layout.n_genes * (_GENE_BYTES + VALUE_BYTES * len(chosen)),
        f"It declares {layout.n_genes} genes x {layout.n_samples} samples, and reading {len(chosen)} of them",
    )
    content = _Content(samples, sample_fields={}, label_names=layout.label_names, labels=[], values=[])
    pending: list[Row] = []
    for count, (number, row) in enumerate(rows):
        if count == layout.n_sample_fields + layout.n_genes:
            raise layout.mismatch(f"more genes: line {number} is the first surplus row")
        if len(row) < width or any(map(_clean, row[width:])):
            raise layout.mismatch(f"{max(len(row) - n_labels, 0)} values on line {number}")
        cells = [row[column] for column in columns]
        if count < layout.n_sample_fields:
            content.sample_fields[_clean(row[0])] = list(map(_clean, cells))
            continue
        content.labels.append(list(map(_clean, row[:n_labels])))
        pending.append(Row(number, cells))
        if len(pending) * len(cells) >= BLOCK_CELLS or len(content.labels) == layout.n_genes:
            content.values.append(_numbers(pending, samples))
            pending.clear()
    if len(content.labels) != layout.n_genes or not content.labels:
        raise layout.mismatch(f"{len(content.labels)} genes x {layout.n_samples} samples")
    return content


def _assemble(content: _Content) -> AnnData:
    fields = {
        name: annotation(cells, POINT, _METADATA_MISSING) for name, cells in content.sample_fields.items()
    }
    obs = pd.DataFrame(fields, index=unique_names(content.samples, "samples"))
    var = _gene_table(content.label_names, content.labels)
    X = np.empty((len(obs), len(var)))
    np.concatenate(content.values, out=X.T)
    return AnnData(X, obs=savable_columns(obs), var=savable_columns(var))


def _gene_table(names: list[str], labels: list[list[str]]) -> pd.DataFrame:
    columns = list(zip(*labels, strict=True))
    are_numbered = _starts_with_id(names) and all(map(str.isdecimal, columns[0]))
    if are_numbered:  # GTEx's per-tissue files number their rows before naming them.
        names, columns = names[1:], columns[1:]
    fields: dict[str, object] = {}
    for name, cells in zip(names[1:], columns[1:], strict=True):
        if name.lower() != "description":
            fields[name] = annotation(cells, POINT, _METADATA_MISSING)
        elif _CMAP_MISSING.isdisjoint(cells):
            fields["gene_symbols"] = list(cells)
        else:
            fields["gene_symbols"] = categories(cells, _CMAP_MISSING)  # Plain text cannot be saved with gaps.
    return pd.DataFrame(fields, index=unique_names(columns[0], "gene ids"))
