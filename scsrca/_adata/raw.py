"""Decide whether the cycle is read from ``.raw``, and map its genes back to ``var``."""

import numpy as np
from anndata import AnnData

from scsrca._genes.markers.matching import count_markers
from scsrca._genes.markers.parsing import MarkerInput
from scsrca._utils import log
from scsrca._utils.types import Array

from .accessors import Key
from .columns import gene_names, has_column
from .features import all_features, genes_of, sample_values

_CLEARLY_MORE = 1.2


def has_clearly_more(in_raw: int, in_matrix: int) -> bool:
    return in_raw > _CLEARLY_MORE * in_matrix


def prefers_raw(adata: AnnData, markers: MarkerInput, gene_symbols: Key | None) -> bool:
    """Tell whether ``.raw`` has clearly more markers than ``X``, or their levels where ``X`` is scaled."""
    if adata.raw is None or (gene_symbols is not None and not has_column(adata.raw, "var", gene_symbols)):
        return False
    in_raw, in_matrix = (
        count_markers(genes_of(holder, gene_symbols), markers) for holder in (adata.raw, adata)
    )
    if adata.X is None or has_clearly_more(in_raw, in_matrix):
        log.notice(f"Reading .raw, which has {in_raw} cell-cycle markers where X has {in_matrix}.")
        return True
    if in_raw < in_matrix or sample_values(adata, all_features(adata).matrix).scale.kind != "scaled":
        return False
    if has_levels := sample_values(adata, all_features(adata, use_raw=True).matrix).scale.holds_levels:
        log.notice("Reading .raw, since X is scaled.")
    return has_levels


def columns_in_var(adata: AnnData, columns: Array, use_raw: bool) -> Array:
    """Turn columns of the matrix that was read into those of ``var``; -1 is a gene that is not there."""
    if not use_raw:
        return columns
    position = {name: column for column, name in enumerate(gene_names(adata))}
    in_var = np.array([position.get(name, -1) for name in gene_names(adata.raw)[columns]], int)
    return np.where(columns >= 0, in_var, -1)
