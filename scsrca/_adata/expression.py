"""Fetch a few genes by name, for plots."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._matrix.blocks import to_dense

from .columns import gene_names, locate
from .features import all_features


def expression(
    adata: AnnData, genes: Sequence[str], layer: str | None, gene_symbols: str | None
) -> pd.DataFrame:
    """Read a few genes in one pass."""
    wanted = pd.Index(genes, dtype=object).unique()
    found = locate(gene_names(adata, gene_symbols), wanted)
    values = to_dense(all_features(adata, layer).take(found).matrix.gather())
    return pd.DataFrame(values, columns=wanted[np.argsort(found)])
