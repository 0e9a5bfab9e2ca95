import re
from collections.abc import Iterator, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._common import Array, listing, warn

from ._grid import read_rows, under_header
from ._names import annotation, savable_columns, unique_names
from ._numbers import MISSING, Notation
from ._text import parse_text

_POINT = Notation(".", grouped=False)
_GCT_MISSING = MISSING | {"na"}
_SAMPLE_ID, _TISSUE_COLUMNS = "SAMPID", ("SMTSD", "SMTS")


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
    ``var["gene_symbols"]`` is the ``Description``. The metadata of GCT 1.3 go to ``obs`` and ``var``.

    Raises
    ------
    ValueError
        If the shape that the file declares is not the shape that it has.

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
    table = None if attributes is None else _read_attributes(attributes)
    in_tissue = None if tissue is None else _samples_of_tissue(table, tissue)
    wanted = None if samples is None else {samples} if isinstance(samples, str) else set(samples)
    adata = parse_text(Path(path).expanduser(), partial(_parse, wanted, in_tissue), encoding)
    if table is not None:
        if len(unknown := adata.obs_names.difference(table.index)):
            warn(f"The attributes lack {len(unknown)} of the {adata.n_obs} samples: {listing(unknown)}.")
        adata.obs = savable_columns(
            pd.concat([adata.obs, table.reindex(adata.obs_names).apply(_savable)], axis=1)
        )
    if n_missing := int(np.isnan(adata.X).sum()):
        warn(f"{n_missing} empty or missing value(s) became NaN. Fill or drop them before fitting.")
    return adata


def _savable(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column
    return column.astype(object).map(str, na_action="ignore").astype("category")


def _read_attributes(source: str | PathLike[str] | pd.DataFrame) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        table = (source.set_index(_SAMPLE_ID) if _SAMPLE_ID in source else source).rename(
            index=str, columns=str
        )
    else:
        rows = read_rows(Path(source).expanduser(), None, None, None)[0]
        cells = under_header(rows, next((number for number, row in rows.items() if _SAMPLE_ID in row), None))
        cells = cells.set_index(_SAMPLE_ID if _SAMPLE_ID in cells else cells.columns[0])
        table = pd.DataFrame(
            {name: annotation(cells[name].to_numpy(), _POINT) for name in cells}, index=cells.index
        )
    if table.index.has_duplicates:
        raise ValueError(
            f"The attributes list {listing(table.index[table.index.duplicated()])} twice. Keep one row each."
        )
    return table.rename_axis(None)


def _letters(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name)).lower()


def _samples_of_tissue(table: pd.DataFrame | None, tissue: str) -> set[str]:
    columns = [] if table is None else [name for name in _TISSUE_COLUMNS if name in table]
    if table is None or not columns:
        raise ValueError(
            "tissue needs attributes=, GTEx's sample attribute table, with a column SMTSD or SMTS."
        )
    for name in columns:
        if found := {sample for sample, value in table[name].items() if _letters(value) == _letters(tissue)}:
            return found
    known = sorted(map(str, table[columns[0]].dropna().unique()))
    raise KeyError(f"The attributes have no tissue {tissue!r}. Choose one of: {listing(known, 60)}.")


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


def _clean(cell: str) -> str:
    return cell.strip().strip('"')


def _lines(text: IO[str]) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text, 1):
        if not line.isspace():
            yield number, line.rstrip("\n").split("\t")


def _starts_with_id(header: list[str]) -> bool:
    return [name.lower() for name in header[:3]] == ["id", "name", "description"]


def _read_layout(lines: Iterator[tuple[int, list[str]]]) -> _Layout:
    version, shape, header = (list(map(_clean, next(lines, (0, [""]))[1])) for _ in range(3))
    if version[0] not in ("#1.2", "#1.3"):
        raise ValueError(
            f"This is not a GCT file: it starts with {version[0][:40]!r}, not with #1.2 or #1.3 on a line "
            "of its own. For a plain table use scsrca.read_table."
        )
    counts = " ".join(shape).split()
    if len(counts) not in (2, 4) or not all(count.isdecimal() for count in counts):
        raise ValueError(
            f"A GCT file's second line gives its numbers of genes and samples, not {' '.join(counts)[:40]!r}."
        )
    n_genes, n_samples, n_gene_fields, n_sample_fields = map(int, [*counts, "1", "0"][:4])
    while header and not header[-1]:
        header.pop()
    n_labels = max(1 + n_gene_fields, 3 * _starts_with_id(header))
    return _Layout(n_genes, n_samples, n_sample_fields, header[:n_labels], header[n_labels:])


def _choose(samples: list[str], wanted: set[str] | None, in_tissue: set[str] | None) -> list[int]:
    if wanted is not None and (absent := wanted.difference(samples)):
        raise KeyError(
            f"The file has no sample {listing(sorted(absent))}. Its samples are: {listing(samples)}."
        )
    filters = [names for names in (wanted, in_tissue) if names is not None]
    chosen = [i for i, name in enumerate(samples) if all(name in names for names in filters)]
    if not chosen:
        raise ValueError(
            f"None of the file's samples ({listing(samples, 3)}) is chosen. Check tissue and samples."
        )
    return chosen


def _numbers(cells: list[str], line: int, samples: list[str]) -> Array:
    try:
        return np.array(cells, dtype=np.float64)
    except ValueError:
        cells = list(map(_clean, cells))
    values = _POINT.parse(cells)
    for cell, value, sample in zip(cells, values, samples, strict=True):
        if np.isnan(value) and cell not in _GCT_MISSING:
            raise ValueError(
                f"Line {line}, sample {sample!r} holds {cell!r}, which is no number with a decimal point. "
                "Correct it."
            )
    return values


def _parse(wanted: set[str] | None, in_tissue: set[str] | None, text: IO[str]) -> AnnData:
    lines = _lines(text)
    layout = _read_layout(lines)
    if len(layout.samples) != layout.n_samples:
        raise layout.mismatch(
            f"{sum(1 for _ in lines) - layout.n_sample_fields} genes x {len(layout.samples)} samples"
        )
    n_labels, width = len(layout.label_names), len(layout.label_names) + layout.n_samples
    columns = [n_labels + i for i in _choose(layout.samples, wanted, in_tissue)]
    samples = [layout.samples[column - n_labels] for column in columns]
    obs, labels, values = pd.DataFrame(index=unique_names(samples, "samples")), [], []
    for count, (number, row) in enumerate(lines):
        if len(row) < width or any(map(_clean, row[width:])):
            raise layout.mismatch(f"{max(len(row) - n_labels, 0)} values on line {number}")
        cells = [row[column] for column in columns]
        if count < layout.n_sample_fields:
            obs[_clean(row[0])] = annotation(list(map(_clean, cells)), _POINT, _GCT_MISSING)
        else:
            labels.append(list(map(_clean, row[:n_labels])))
            values.append(_numbers(cells, number, samples))
    if len(values) != layout.n_genes or not values:
        raise layout.mismatch(f"{len(values)} genes x {layout.n_samples} samples")
    return AnnData(
        np.stack(values, axis=1), obs=savable_columns(obs), var=_gene_table(layout.label_names, labels)
    )


def _gene_table(names: list[str], labels: list[list[str]]) -> pd.DataFrame:
    columns = list(zip(names, zip(*labels, strict=True), strict=True))
    if _starts_with_id(names) and all(map(str.isdecimal, columns[0][1])):
        columns = columns[1:]  # GTEx's per-tissue files number their rows before naming them.
    var = pd.DataFrame(index=unique_names(columns[0][1], "gene ids"))
    for name, cells in columns[1:]:
        if name.lower() == "description":
            var["gene_symbols"] = list(cells)
        else:
            var[name] = annotation(cells, _POINT, _GCT_MISSING)
    return savable_columns(var)
