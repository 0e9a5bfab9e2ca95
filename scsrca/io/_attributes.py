"""A table of sample attributes, such as GTEx's, to choose samples by and to join to them."""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from scsrca._utils.messages import listing, warn

from ._names import annotation, savable_columns
from ._parser.blocks import Plan
from ._parser.body import Body
from ._parser.header import find_header, read_head
from ._parser.limits import within_memory
from ._parser.numbers import MISSING, POINT
from ._parser.source import OpenTable, parse_table

_SAMPLE_ID, _TISSUE_COLUMNS = "SAMPID", ("SMTSD", "SMTS")


def read_attributes(source: str | PathLike[str] | pd.DataFrame) -> pd.DataFrame:
    """Return the attributes, indexed by sample."""
    if isinstance(source, pd.DataFrame):
        ids = _spellings(_SAMPLE_ID, source.columns)
        by_sample = source.set_index(ids[0]) if ids else source
        table = by_sample.rename(index=str, columns=str)
    else:
        path = Path(source).expanduser()
        with within_memory(path):
            table = parse_table(path, _parse)
    if len(repeated := table.index[table.index.duplicated()]):
        raise ValueError(f"The attributes list {listing(repeated)} twice. Keep one row each.")
    return table.rename_axis(None)


def _spellings(capitals: str, names: Iterable[str]) -> list[str]:
    """Return the names that match in any letter case, with an exact match first."""
    return sorted(name for name in names if str(name).upper() == capitals)


def _parse(table: OpenTable) -> pd.DataFrame:
    head = read_head(table.rows())
    rows_with_id = [number for number, cells in head.items() if _spellings(_SAMPLE_ID, cells)]
    header = find_header(head, rows_with_id[:1])
    body = Body(table, Plan(header, measured=np.arange(0), notation=POINT, missing=MISSING))
    columns = {header.names[position]: cells for position, cells in body.text.items()}
    samples = columns.pop([*_spellings(_SAMPLE_ID, columns), *columns][0])
    attributes = {name: annotation(cells, POINT) for name, cells in columns.items()}
    return pd.DataFrame(attributes, index=list(map(str, samples)))


def join_attributes(obs: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Return ``obs`` with each sample's attributes."""
    if len(unknown := obs.index.difference(table.index)):
        warn(f"The attributes lack {len(unknown)} of the {len(obs)} samples: {listing(unknown)}.")
    attributes = table.reindex(obs.index).apply(_savable)
    return savable_columns(pd.concat([obs, attributes], axis=1))


def _savable(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column
    return column.astype(object).map(str, na_action="ignore").astype("category")


def _letters(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name)).lower()


def samples_of_tissue(table: pd.DataFrame | None, tissue: str) -> set[str]:
    """Return the samples of a tissue, named in detail or in general."""
    columns = [] if table is None else [own for name in _TISSUE_COLUMNS for own in _spellings(name, table)]
    if table is None or not columns:
        raise ValueError(
            "tissue needs attributes=, GTEx's sample attribute table, with a column SMTSD or SMTS."
        )
    for name in columns:
        if found := {sample for sample, value in table[name].items() if _letters(value) == _letters(tissue)}:
            return found
    known = sorted(map(str, table[columns[0]].dropna().unique()))
    raise KeyError(f"The attributes have no tissue {tissue!r}. Choose one of: {listing(known, 60)}.")
