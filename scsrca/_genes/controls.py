"""Find the control genes, which measure a sample's size and depth."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from scsrca._utils.types import Array

from .markers.table import packaged_table
from .names import Genes
from .spelling import spell


def find_controls(genes: Genes, symbols: Sequence[str], marker_columns: Array) -> Array:
    """Return each control's column, or -1. Of several, that named in the style of the markers."""
    table = packaged_table("control_genes").set_index("human_symbol", drop=False).reindex(symbols).fillna("")
    styles = Counter(genes.spellings[column].style for column in marker_columns)
    usual = max(styles, key=styles.__getitem__, default=None)
    names = [*symbols, *(ids.partition(" ")[0] or "?" for ids in [*table["human_id"], *table["mouse_id"]])]
    hits = genes.hits(spell(names))
    columns = np.full(len(symbols), -1)
    for control in range(len(symbols)):
        found = [hit for each in hits[control :: len(symbols)] for hit in each]
        if found:
            columns[control] = min(
                found, key=lambda hit: (genes.spellings[hit.column].style != usual, hit)
            ).column
    is_first = np.isin(np.arange(len(columns)), np.unique(columns, return_index=True)[1])
    return np.where(is_first & ~np.isin(columns, marker_columns), columns, -1)
