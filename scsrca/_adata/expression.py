"""Fetch a few genes by name, for plots."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._genes.names import Genes
from scsrca._matrix.blocks import to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._utils import log
from scsrca._utils.types import Array

from .accessors import Key, gene_reference
from .columns import has_column
from .features import all_features, gene_holder, genes_of


class _Finder:
    """Decides whether a gene is read from the AnnData or from its ``.raw``."""

    def __init__(
        self, adata: AnnData, layer: Key | None, gene_symbols: Key | None, use_raw: bool | None
    ) -> None:
        may_use_raw = use_raw is None and layer is None and adata.raw is not None
        self.genes: dict[bool, Genes] = {}
        if not may_use_raw or gene_symbols is None or has_column(adata, "var", gene_symbols):
            self.genes[bool(use_raw)] = genes_of(gene_holder(adata, use_raw), gene_symbols)
        if may_use_raw and (
            not self.genes or gene_symbols is None or has_column(adata.raw, "var", gene_symbols)
        ):
            self.genes[True] = genes_of(adata.raw, gene_symbols)

    def is_raw(self, name: str) -> bool | None:
        """Prefer an exact name anywhere, then the AnnData's own genes. ``None`` if there is no such gene."""
        exact = (is_raw for is_raw, genes in self.genes.items() if name in genes.names)
        loose = (is_raw for is_raw, genes in self.genes.items() if genes.knows(name))
        found = next(exact, None)
        return next(loose, None) if found is None else found


def unknown_genes(
    adata: AnnData,
    genes: Sequence[str],
    layer: Key | None,
    gene_symbols: Key | None,
    use_raw: bool | None = None,
) -> list[str]:
    """Return the names that :func:`expression` would not find."""
    finder = _Finder(adata, layer, gene_symbols, use_raw)
    return [name for name in genes if finder.is_raw(name) is None]


def expression(
    adata: AnnData,
    genes: Sequence[Key],
    layer: Key | None,
    gene_symbols: Key | None,
    use_raw: bool | None = None,
    read: Callable[[Matrix], Array] = lambda matrix: to_dense(matrix.to_memory()),
) -> pd.DataFrame:
    """Read genes, in one pass over each matrix, into columns that are headed as the genes were asked for.

    With ``use_raw=None``, a gene comes from ``.raw`` only if the AnnData itself lacks it and no layer is
    named. An accessor such as ``A.layers["counts"][:, "PCNA"]`` says itself where to read. ``read`` may
    summarise the cells, and must keep a column for each gene.
    """
    finder = _Finder(adata, layer, gene_symbols, use_raw)
    keys = list(dict.fromkeys(genes))
    wanted: dict[tuple[Genes, Key | None, bool], dict[int, str]] = defaultdict(dict)
    plain_genes = None
    for i, key in enumerate(keys):
        if reference := gene_reference(key):
            plain_genes = plain_genes or genes_of(adata)
            wanted[plain_genes, reference[1], False][i] = reference[0]
        else:
            found = finder.is_raw(key)
            is_raw = next(iter(finder.genes)) if found is None else found
            wanted[finder.genes[is_raw], layer, is_raw][i] = key
    values: dict[int, Array] = {}
    for (known, own_layer, is_raw), names in wanted.items():
        features = all_features(adata, own_layer, use_raw=is_raw)
        columns, order = np.unique(known.locate(names.values()), return_inverse=True)
        values |= zip(names, read(features.take(columns).matrix).T[order], strict=True)
        if is_raw and not use_raw:
            log.detail(f"reading {', '.join(names.values())} from .raw")
    table = np.array([values[i] for i in range(len(keys))], dtype=np.float64).T
    return pd.DataFrame(table, columns=pd.Index(keys, dtype=object), copy=False)
