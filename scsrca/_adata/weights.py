"""Line up weights and a rotation matrix with the chosen features."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scsrca._core.options import Options, check_weights_fit_memory
from scsrca._genes.names import Genes
from scsrca._utils.messages import listing
from scsrca._utils.types import Array

from .accessors import is_key
from .columns import column, gene_names
from .features import Features


def align_options(adata: AnnData, features: Features, options: Options) -> Options:
    """Put the rows of weights and of a rotation matrix in the order of the chosen columns."""
    weights: Any = options.weights
    rotation: Any = options.rotation
    in_order = np.argsort(features.named)
    if is_key(weights):
        if not features.all_names.equals(gene_names(adata)):
            raise ValueError("weights names a column of var, but use_rep reads no genes. Pass the numbers.")
        weights = column(adata, "var", weights).to_numpy()[features.matrix.columns]
    elif isinstance(weights, pd.Series) and not isinstance(weights.index, pd.RangeIndex):
        weights = weights.to_numpy()[_rows_for(features, weights.index, "weights")]
    elif _is_labelled(weights, features):
        rows, columns = (
            _rows_for(features, labels, "weights") for labels in (weights.index, weights.columns)
        )
        weights = weights.to_numpy()[np.ix_(rows, columns)]
    elif np.ndim(weights) in (1, 2) and set(np.shape(weights)) in (
        {len(in_order)},
        {len(features.all_names)},
    ):
        picked = in_order if np.shape(weights)[0] == len(in_order) else features.matrix.columns
        weights = _take_weights(weights, picked)
    if _is_labelled(rotation, features):
        rotation = rotation.to_numpy()[_rows_for(features, rotation.index, "rotation")]
    elif options.rotation_name == "matrix" and np.shape(rotation)[0] == len(in_order):
        rotation = np.asarray(rotation)[in_order]
    return replace(options, weights=weights, rotation=rotation)


def _is_labelled(matrix: Any, features: Features) -> bool:
    if not isinstance(matrix, pd.DataFrame) or isinstance(matrix.index, pd.RangeIndex):
        return False
    return bool((Genes(matrix.index).find(features.names.unique()) >= 0).any())


def _rows_for(features: Features, labels: pd.Index, argument: str) -> Array:
    rows = Genes(labels).find(features.names)
    if (rows < 0).any():
        raise KeyError(f"{argument} is labelled, but has no {listing(features.names[rows < 0])}. Add them.")
    return rows


def _take_weights(weights: Any, picked: Array) -> Any:
    if np.ndim(weights) == 1:
        return np.asarray(weights)[picked]
    check_weights_fit_memory(len(picked))
    return (sparse.csr_array(weights) if sparse.issparse(weights) else np.asarray(weights))[
        np.ix_(picked, picked)
    ]
