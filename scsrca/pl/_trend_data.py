"""Read genes and positions of the cells that a plot along the cycle follows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from anndata import AnnData

from scsrca._adata.accessors import Key
from scsrca._adata.columns import Mask
from scsrca._adata.expression import expression, unknown_genes
from scsrca._adata.fits import find_fit
from scsrca._adata.inherited import inherited_source
from scsrca._adata.results import followed_cells, read_position
from scsrca._matrix.blocks import to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._utils.types import Array

from ._figure import as_list


class TrendData(NamedTuple):
    """``used`` masks the cells, and ``position`` holds only those. ``values`` has a column for each gene."""

    used: Array
    position: Array
    values: Array
    description: str


def gene_list(genes: Key | Sequence[Key]) -> list[Key]:
    keys = as_list(genes)
    if not keys or any(key is None for key in keys):
        raise ValueError("genes is empty. Name at least one gene.")
    return keys


def read_trend_data(
    adata: AnnData,
    genes: list[Key],
    basis: Key,
    mask_obs: Mask,
    layer: Key | None,
    use_raw: bool | None,
    gene_symbols: Key | None,
    min_cells: int,
    read: Callable[[Matrix, Array], Array] = lambda matrix, _: to_dense(matrix.to_memory()),
) -> TrendData:
    """Read the cells' values, or what ``read`` makes of their matrix and positions."""
    position, used = read_position(adata, basis), followed_cells(adata, basis, mask_obs, min_cells)
    kind = "dividing cells" if mask_obs is None and find_fit(adata, basis).tells_dividing else "cells"
    source = inherited_source(adata, basis, layer, use_raw)
    names = [gene for gene in genes if isinstance(gene, str)]
    # What the fit read may lack a gene that the user's own choice, with its fallback on .raw, has.
    if any(source) and not unknown_genes(adata, names, source.layer, gene_symbols, source.use_raw):
        layer, use_raw = source
    position = position[used]
    table = expression(
        adata, genes, layer, gene_symbols, use_raw, lambda matrix: read(matrix.take_rows(used), position)
    )
    columns = [list(table.columns).index(gene) for gene in genes]
    return TrendData(used, position, table.to_numpy()[:, columns], f"{used.sum():,} {kind}")
