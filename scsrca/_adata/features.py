"""Choose the matrix and the features to work on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._core.options import check_enough_samples
from scsrca._genes.names import Genes
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.moments import column_moments
from scsrca._matrix.sample import sample_rows
from scsrca._scale.detection import SampledValues, recognise
from scsrca._utils import log
from scsrca._utils.checks import check_count
from scsrca._utils.messages import listing
from scsrca._utils.types import Array

from .accessors import Key, matrix_names
from .columns import Mask, embedding, gene_names, positions


class Default(Enum):
    """Marks an argument that was left out, where ``None`` has a meaning of its own."""

    DEFAULT = "default"

    def __repr__(self) -> str:
        return "<default>"


DEFAULT = Default.DEFAULT


@dataclass(frozen=True)
class Features:
    """Columns of ``X``, a layer or an embedding; ``named`` has them in the order that the user gave."""

    matrix: Matrix
    all_names: pd.Index
    named: Array

    @property
    def names(self) -> pd.Index:
        return self.all_names[self.matrix.columns]

    def take(self, picked: Array) -> "Features":
        return Features(self.matrix.take_columns(np.sort(picked)), self.all_names, picked)


def gene_holder(adata: AnnData, use_raw: bool | None) -> Any:
    """Return the AnnData or its ``.raw``. Both have ``X``, ``var`` and ``var_names``."""
    if use_raw and adata.raw is None:
        raise ValueError("use_raw=True, but adata has no .raw. Leave use_raw out.")
    return adata.raw if use_raw else adata


def numbered_names(key: str, n_columns: int) -> pd.Index:
    """Name the columns of an embedding that has no labels."""
    return pd.Index([f"{key}_{i + 1}" for i in range(n_columns)], dtype=object)


def _embedding_features(adata: AnnData, use_rep: str) -> tuple[Any, pd.Index]:
    key, data, labels = embedding(adata, use_rep)
    if len(data.shape) != 2:
        raise ValueError(f"obsm[{key!r}] must have two dimensions, cells x features, not shape {data.shape}.")
    names = pd.Index(labels, dtype=object)
    return data, names if labels and names.is_unique else numbered_names(key, data.shape[1])


def _gene_features(adata: AnnData, layer: str | None, use_raw: bool | None) -> tuple[Any, pd.Index]:
    holder, layers = gene_holder(adata, use_raw), [name for name in adata.layers if name is not None]
    if layer not in (None, "X", *layers):
        raise KeyError(f"adata has no layer {layer!r}. Pass layer='X' for X, or one of: {listing(layers)}.")
    data = adata.layers[layer] if layer in layers else holder.X
    if data is None:
        raise ValueError(f"adata.X is empty. Pass one of the layers: {listing(layers)}.")
    return data, gene_names(holder)


def all_features(
    adata: AnnData, layer: Key | None = None, use_rep: Key | None = None, *, use_raw: bool | None = False
) -> Features:
    """Return all columns of ``X``, a layer, an embedding or ``.raw``. ``layer="X"`` is ``X``."""
    layer, use_rep = matrix_names(layer, use_rep)
    if use_raw and (layer or use_rep):
        raise ValueError(
            f"use_raw and {'layer' if layer else 'use_rep'} both say what to read. Give only one."
        )
    data, names = (
        _gene_features(adata, layer, use_raw) if use_rep is None else _embedding_features(adata, use_rep)
    )
    if 0 in data.shape:
        raise ValueError(
            f"The matrix has no cells or no genes: its shape is {data.shape}. Check your filters."
        )
    return Features(Matrix(data, (adata.obs_names, names)), names, np.arange(len(names)))


def gene_positions(adata: AnnData, mask_var: Mask) -> Array:
    """Return the genes that a mask picks, in its order. Listed names are matched as everywhere else."""
    return positions(adata, "var", mask_var, lambda names: genes_of(adata).locate(names))


def choose_features(
    adata: AnnData,
    *,
    layer: Key | None,
    use_rep: Key | None,
    mask_var: Mask | Default,
    n_top_genes: int,
    fit_rows: Array | None,
    trust_flags: bool = True,
) -> Features:
    """Pick by ``mask_var``; by default the flagged highly variable genes, else those of largest variance."""
    check_count("n_top_genes", n_top_genes)
    features = all_features(adata, layer, use_rep)
    check_enough_samples(adata.n_obs if fit_rows is None else int(fit_rows.sum()))
    features = replace(features, matrix=features.matrix.kept_on_workers())
    if matrix_names(layer, use_rep)[1] is not None:
        if mask_var is not DEFAULT and mask_var is not None:
            raise ValueError("mask_var picks genes, and use_rep has none. Give only one of them.")
        return features
    if not isinstance(mask_var, Default):
        return features.take(gene_positions(adata, mask_var))
    if trust_flags and "highly_variable" in adata.var.columns:
        flagged = positions(adata, "var", "highly_variable")
        log.detail(f"using the {len(flagged):,} genes flagged in var['highly_variable']")
        return features.take(flagged)
    if adata.n_vars <= n_top_genes:
        log.detail(f"using all {adata.n_vars:,} genes")
        return features
    log.detail(f"using the {n_top_genes:,} genes of largest variance")
    variances = column_moments(features.matrix.take_rows(fit_rows)).variance
    # Names settle ties, so that the choice does not depend on the order of the genes.
    ranking = np.lexsort((features.all_names.to_numpy(str), -variances.astype(np.float32)))
    return features.take(np.sort(ranking[:n_top_genes]))


def genes_of(holder: Any, gene_symbols: Key | None = None, species: str | None = None) -> Genes:
    """Return the genes of an AnnData or of its ``.raw``. With ``gene_symbols``, only that column counts."""
    return Genes(gene_names(holder, gene_symbols), holder.var if gene_symbols is None else None, species)


def noted_base(adata: AnnData) -> float | None:
    """Return the base that ``sc.pp.log1p`` noted in ``uns``. It counts only where the values do not tell."""
    noted = adata.uns.get("log1p")
    return float(noted.get("base") or np.e) if isinstance(noted, Mapping) else None


def sample_values(adata: AnnData, matrix: Matrix) -> SampledValues:
    sample = sample_rows(matrix)
    return SampledValues(sample, recognise(sample, noted_base(adata)))
