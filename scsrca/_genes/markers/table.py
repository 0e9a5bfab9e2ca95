"""The packaged table of markers, which is also what we know of genes' former names and ids."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pandas as pd

from scsrca._utils.types import Array

_CURRENT_NAMES = ("human_symbol", "mouse_symbol", "human_id", "mouse_id")

# Markers that fall this far at rest, on the log scale, are specific. With fewer of them no cell is called.
SPECIFIC_DROP, LEAST_SPECIFIC = 1.5, 3


class Known(NamedTuple):
    """A name's row in the table, and whether the gene has since been renamed."""

    row: int
    is_former: bool


def packaged_table(name: str = "cell_cycle_markers") -> pd.DataFrame:
    return _parsed(name).copy()


@cache
def _parsed(name: str) -> pd.DataFrame:
    with files("scsrca").joinpath("_data", f"{name}.tsv").open(encoding="utf-8") as file:
        return pd.read_csv(file, sep="\t", comment="#", keep_default_na=False)


@cache
def _known_names() -> tuple[dict[str, Known], dict[str, Known]]:
    """Index the names as spelled and in capitals. One gene's current name beats another's former name."""
    table = packaged_table()
    as_spelled: dict[str, Known] = {}
    in_capitals: dict[str, Known] = {}
    for heading in (*_CURRENT_NAMES, "other_symbols"):
        for row, names in enumerate(table[heading]):
            known = Known(row, heading not in _CURRENT_NAMES)
            for name in names.split():
                as_spelled.setdefault(name, known)
                in_capitals.setdefault(name.upper(), known)
    return as_spelled, in_capitals


def look_up(name: str) -> Known | None:
    """Find a symbol or an Ensembl id, in any case."""
    as_spelled, in_capitals = _known_names()
    return as_spelled.get(name) or in_capitals.get(name.upper())


@cache
def marker_rows() -> dict[str, int]:
    return {symbol: row for row, symbol in enumerate(packaged_table()["human_symbol"])}


@cache
def packaged_symbols() -> frozenset[str]:
    """Return the symbols of the markers and controls in every species, in capitals."""
    others = (*packaged_table("control_genes")["human_symbol"], *packaged_table("orthologues")["symbol"])
    return frozenset({*_known_names()[1], *map(str.upper, others)} - {""})


def drops_at_rest(rows: Array) -> Array:
    """Return how far the markers in these rows of the table fall at rest; 0 where that is not known."""
    drops = packaged_table("cell_cycle_reference").set_index("human_symbol")["drop"]
    return np.append(packaged_table()["human_symbol"].map(drops).fillna(0), 0)[rows]
