"""Tell which genes helped to place the cells."""

import numpy as np
from anndata import AnnData

from scsrca._utils.types import Array

from .columns import gene_names
from .features import gene_holder
from .fits import FitSlots
from .stored import load


def genes_of_model(adata: AnnData, key: str, use_raw: bool) -> Array:
    """Mask the fit's genes in the AnnData or its ``.raw``; none if the model is gone."""
    names = gene_names(gene_holder(adata, use_raw))
    if not FitSlots(adata, key).has_model:
        return np.zeros(len(names), bool)
    stored = load(adata, key)
    if "use_rep" in stored.params:  # Any gene may have shaped an embedding.
        return np.ones(len(names), bool)
    defining = names.isin(stored.genes)
    if f"{key}_loadings" in adata.varm:
        # A query may name its genes differently; its loadings are aligned already.
        is_loaded = np.asarray(adata.varm[f"{key}_loadings"]).any(axis=1)
        defining |= names.isin(gene_names(adata)[is_loaded])
    return defining
