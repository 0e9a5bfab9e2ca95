"""Read columns of ``obs`` that describe whole samples, such as sex, age or day."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._utils.types import Array

from .accessors import Key, key_label
from .columns import column
from .groups import Samples


def read_covariates(adata: AnnData, keys: Iterable[Key], samples: Samples) -> dict[str, Array]:
    """Return each covariate's columns in a linear model, of shape (samples, columns)."""
    return {key_label(key): _read(adata, key, samples) for key in keys}


def _read(adata: AnnData, key: Key, samples: Samples) -> Array:
    series, name = column(adata, "obs", key).iloc[samples.cells], key_label(key)
    if is_number := pd.api.types.is_numeric_dtype(series):
        values = series.to_numpy(np.float64, na_value=np.nan)
    else:
        values = np.where(series.isna(), np.nan, pd.factorize(series)[0])
    if n_missing := int(np.sum(~np.isfinite(values))):
        raise ValueError(
            f"{n_missing} cells have no value of the covariate obs[{name!r}]. Fill these in, remove their "
            "samples, or leave the covariate out."
        )
    of_sample = np.zeros(len(samples.donors))
    of_sample[samples.of_cell] = values
    if np.any(of_sample[samples.of_cell] != values):
        raise ValueError(
            f"The covariate obs[{name!r}] varies within a sample, and must have one value for each. Take "
            "each sample's mean, or pass a column that divides the samples' cells as within."
        )
    if is_number:
        return ((of_sample - of_sample.mean()) / (np.ptp(of_sample) or 1))[:, None]
    return (of_sample[:, None] == np.unique(of_sample)[1:]).astype(float)
