"""Line up an AnnData with a stored model and project its cells."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._common import Array, listing, warn
from scsrca._core.cycle.model import Certainty
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.standardize import Projection

from .accessors import Key
from .columns import batches, has_column
from .features import DEFAULT, Default, all_features, gene_holder, numbered_names
from .genes import Genes, genes_of
from .keys import embedding_key
from .species import check_one_species
from .stored import Stored

MAX_LOADING_LOST = 0.5


class Aligned(NamedTuple):
    """The columns of the data that a model uses, and the maps between the two."""

    matrix: Matrix
    # For each feature of the model, its column in the whole data, or -1.
    column_of_feature: Array
    # For each column of ``matrix``, the model's feature.
    feature_of_column: Array


def aligned_at(matrix: Matrix, column_of_feature: Array) -> Aligned:
    n_missing = np.sum(column_of_feature < 0)
    feature_of_column = np.argsort(column_of_feature)[n_missing:]
    present = matrix.take_columns(column_of_feature[feature_of_column])
    return Aligned(present, column_of_feature, feature_of_column)


def _embedding_columns(adata: AnnData, stored: Stored, layer: Key | None) -> Aligned:
    """Line up an embedding by its labels if both sides have them, and else by position."""
    use_rep, n_features = stored.params["use_rep"], len(stored.genes)
    # Unlabelled features are named after the key that the fit read.
    keys = [key for key in (use_rep, f"X_{use_rep}") if stored.genes.equals(numbered_names(key, n_features))]
    key = embedding_key(adata, keys[0] if keys and keys[0] in adata.obsm else use_rep)
    found = all_features(adata, layer, key)
    if not keys and not found.names.equals(numbered_names(key, len(found.names))):
        columns = found.names.get_indexer(stored.genes)
        if (columns < 0).any():
            raise ValueError(
                f"obsm[{key!r}] lacks the model's columns {listing(stored.genes[columns < 0])}; it has "
                f"{listing(found.names)}. Name them as in the reference."
            )
        return aligned_at(found.matrix, columns)
    if len(found.names) != n_features:
        raise ValueError(
            f"The model was fitted on {n_features} columns of obsm[{use_rep!r}], and these cells "
            f"have {len(found.names)}. Embed them in the same space as the reference."
        )
    return aligned_at(found.matrix, np.arange(n_features))


def _gene_columns(genes: Genes, stored: Stored, reference: AnnData | None) -> Array:
    """Find the model's genes; those missing, under the other names that the reference has for them."""
    columns = genes.find(stored.genes)
    if reference is None or (columns >= 0).all():
        return columns
    known = genes_of(gene_holder(reference, reference.raw is not None and stored.params.get("use_raw")))
    in_reference = known.find(stored.genes) if known.names.is_unique else np.full(len(columns), -1)
    for naming in known.other_namings.values():
        names = naming.names[in_reference]
        is_usable = (in_reference >= 0) & (names != "") & ~names.duplicated(keep=False)
        sought = np.flatnonzero(
            (columns < 0) & is_usable & ~names.isin(genes.names[genes.names.duplicated()])
        )
        found = genes.find(names[sought])
        columns[sought] = np.where(np.isin(found, columns), -1, found)
    return columns


def align(
    adata: AnnData,
    stored: Stored,
    layer: Key | Default | None = DEFAULT,
    gene_symbols: Key | None = None,
    reference: AnnData | None = None,
) -> Aligned:
    """Find a model's features in the data. Give ``reference`` if the model was fitted on other cells."""
    if stored.params.get("use_rep") is not None:
        return _embedding_columns(adata, stored, None if isinstance(layer, Default) else layer)
    found = all_features(adata, stored.params.get("layer") if isinstance(layer, Default) else layer)
    genes = genes_of(adata, gene_symbols)
    columns = _gene_columns(genes, stored, reference)
    if (missing := columns < 0).any():
        lost = float(np.sum(stored.sphere.components[:, missing] ** 2) / len(stored.sphere.components))
        summary = (
            f"{missing.sum():,} of the model's {len(missing):,} genes are missing "
            f"({listing(stored.genes[missing], 3)}), with {lost:.1%} of the loading."
        )
        if lost > MAX_LOADING_LOST:
            raise ValueError(
                f"{summary} The limit is {MAX_LOADING_LOST:.0%}. {genes.describe()} "
                "Check that both name genes alike "
                "(gene_symbols= picks a var column), or refit the reference on the shared genes."
            )
        warn(f"{summary} They count as their mean in the reference.")
    if reference is not None:
        check_one_species(genes, columns[~missing], found.matrix)
    return aligned_at(found.matrix, columns)


def _batch_codes(adata: AnnData, stored: Stored) -> Array:
    key = stored.params.get("batch_key")
    if key is None:
        return np.full(adata.n_obs, -1)
    if has_column(adata, "obs", key):
        labels = batches(adata, key)
        codes = pd.Index(stored.batches).get_indexer(labels.categories)[labels.codes]
        cause = f"are in batches that the reference lacks ({listing(labels[codes < 0].unique())})"
    else:
        codes, cause = np.full(adata.n_obs, -1), f"have no batch, as obs has no column {key!r}"
    if (codes < 0).any():
        warn(
            f"{np.sum(codes < 0):,} cells {cause}. "
            "They are centred on the reference's overall mean, so their own batch effect remains. "
            "If they cover the cycle, run scsrca.tl.cell_cycle on them instead."
        )
    return codes


def project_cells(adata: AnnData, stored: Stored, aligned: Aligned) -> tuple[Projection, Certainty | None]:
    if stored.cycle is None:
        return stored.sphere.project(aligned.matrix, aligned.feature_of_column), None
    projection, levels = stored.cycle.project(
        stored.sphere, aligned.matrix, _batch_codes(adata, stored), aligned.feature_of_column
    )
    return projection, stored.cycle.certainty(
        stored.sphere, projection, levels, len(aligned.feature_of_column)
    )
