"""Line up an AnnData with a stored model and project its cells."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._common import Array, listing, warn
from scsrca._core.cycle.model import Certainty
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.standardize import Projection

from .columns import batches, gene_names, match
from .features import DEFAULT, Default, all_features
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


def align(
    adata: AnnData, stored: Stored, layer: str | Default | None = DEFAULT, gene_symbols: str | None = None
) -> Aligned:
    use_rep = stored.params.get("use_rep")
    found = all_features(adata, stored.params.get("layer") if isinstance(layer, Default) else layer, use_rep)
    if use_rep is not None:
        if len(found.names) != len(stored.genes):
            raise ValueError(
                f"The model was fitted on {len(stored.genes)} columns of obsm[{use_rep!r}], and these cells "
                f"have {len(found.names)}. Embed them in the same space as the reference."
            )
        return aligned_at(found.matrix, np.arange(len(stored.genes)))
    columns = match(gene_names(adata, gene_symbols), stored.genes)
    if (missing := columns < 0).any():
        lost = float(np.sum(stored.sphere.components[:, missing] ** 2) / len(stored.sphere.components))
        summary = (
            f"{missing.sum():,} of the model's {len(missing):,} genes are missing "
            f"({listing(stored.genes[missing], 3)}), with {lost:.1%} of the loading."
        )
        if lost > MAX_LOADING_LOST:
            raise ValueError(
                f"{summary} The limit is {MAX_LOADING_LOST:.0%}. Check that both name genes alike "
                "(gene_symbols= picks a var column), or refit the reference on the shared genes."
            )
        warn(f"{summary} They count as their mean in the reference.")
    return aligned_at(found.matrix, columns)


def _batch_codes(adata: AnnData, stored: Stored) -> Array:
    key = stored.params.get("batch_key")
    if key is None:
        return np.full(adata.n_obs, -1)
    if key in adata.obs.columns:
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
