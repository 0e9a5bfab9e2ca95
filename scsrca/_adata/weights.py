"""Line up weights and a rotation matrix with the chosen features."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scsrca._common import Array
from scsrca._core.options import Options, check_weights_fit_memory

from .columns import column, locate
from .features import Features


def align_options(adata: AnnData, features: Features, options: Options) -> Options:
    """Put the rows of weights and of a rotation matrix in the order of the chosen columns."""
    weights, rotation = options.weights, options.rotation
    in_order = np.argsort(features.named)
    if isinstance(weights, str):
        weights = column(adata, "var", weights).to_numpy()[features.matrix.columns]
    elif isinstance(weights, pd.Series) and not isinstance(weights.index, pd.RangeIndex):
        weights = weights.to_numpy()[locate(weights.index, features.names)]
    elif np.ndim(weights) in (1, 2) and set(np.shape(weights)) in (
        {len(in_order)},
        {len(features.all_names)},
    ):
        picked = in_order if np.shape(weights)[0] == len(in_order) else features.matrix.columns
        weights = _take_weights(weights, picked)
    if options.rotation_name == "matrix" and np.shape(rotation)[0] == len(in_order):
        rotation = np.asarray(rotation)[in_order]
    return replace(options, weights=weights, rotation=rotation)


def _take_weights(weights: Any, picked: Array) -> Any:
    if np.ndim(weights) == 1:
        return np.asarray(weights)[picked]
    check_weights_fit_memory(len(picked))
    return (sparse.csr_array(weights) if sparse.issparse(weights) else np.asarray(weights))[
        np.ix_(picked, picked)
    ]
