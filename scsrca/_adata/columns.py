"""Read columns of ``obs`` and ``var`` and entries of ``obsm``, with errors that list what there is."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from scsrca._genes.spelling import as_text
from scsrca._utils.frames import frame_column, match
from scsrca._utils.messages import listing
from scsrca._utils.types import Array

from .accessors import Key, is_accessor, is_key, plain_key, read_reference
from .keys import embedding_key

Axis: TypeAlias = Literal["obs", "var"]
Mask: TypeAlias = Key | ArrayLike | None


def check_anndata(adata: object, name: str = "adata") -> None:
    if not isinstance(adata, AnnData):
        raise TypeError(
            f"{name} must be an AnnData, not {type(adata).__name__}. For arrays, use scsrca.SRCA."
        )


def has_column(adata: AnnData, axis: Axis, key: Any) -> bool:
    key = plain_key(key, axis)
    return key.acc.isin(adata, key.idx) if is_accessor(key) else key in getattr(adata, axis).columns


def column(adata: AnnData, axis: Axis, key: Key) -> pd.Series:
    """Return in memory a column, or whatever else an accessor points at along that axis."""
    key = plain_key(key, axis)
    if is_accessor(key):
        return read_reference(adata, axis, key)
    frame = getattr(adata, axis)
    if key not in frame.columns:
        holder = "adata" if isinstance(adata, AnnData) else "adata.raw"
        raise KeyError(f"{holder}.{axis} has no column {key!r}. Choose one of: {listing(frame.columns, 20)}.")
    return frame_column(frame, key)


def categories(adata: AnnData, key: Key) -> pd.Categorical:
    """Return a column of ``obs`` as the categories that occur in it."""
    return pd.Categorical(column(adata, "obs", key)).remove_unused_categories()


def batches(adata: AnnData, key: Key) -> pd.Categorical:
    labels = categories(adata, key)
    if n_missing := int(labels.isna().sum()):
        raise ValueError(
            f"{n_missing} cells have no batch in obs[{key!r}]. Fill these in or remove the cells."
        )
    return labels.rename_categories(str)


def gene_names(adata: AnnData, gene_symbols: Key | None = None) -> pd.Index:
    """Return the names in an AnnData or its ``.raw`` as text. A gene without a symbol keeps its own name."""
    names = adata.var_names
    if gene_symbols is not None:
        symbols = column(adata, "var", gene_symbols)
        names = np.where(symbols.isna(), np.asarray(names, dtype=object), np.asarray(symbols, dtype=object))
    return pd.Index([as_text(name) for name in names], dtype=object)


class Embedding(NamedTuple):
    """An entry of ``obsm``. Only a DataFrame has ``labels`` for its columns."""

    key: str
    values: Any
    labels: list[str]


def embedding(adata: AnnData, name: Key) -> Embedding:
    """Return the entry of ``obsm`` that a name means, with or without ``X_``."""
    key = embedding_key(adata, name)
    value = adata.obsm[key]
    if not hasattr(value, "columns"):
        return Embedding(key, value, [])
    frame = value
    if not isinstance(value, pd.DataFrame):
        # A lazy frame of anndata 0.12 lists its columns in any order; its dataset has the saved one.
        frame = value.to_memory()[[label for label in value.ds if label in value.columns]]
    if len(others := frame.select_dtypes(exclude=["number", "bool"]).columns):
        raise ValueError(
            f"obsm[{key!r}] must hold real numbers, unlike its columns {listing(others)}. Drop them."
        )
    values = frame.to_numpy()
    if values.dtype == object:
        values = frame.to_numpy(np.float64, na_value=np.nan)
    return Embedding(key, values, [as_text(label) for label in frame.columns])


def positions(
    adata: AnnData, axis: Axis, mask: Mask, locate_names: Callable[[pd.Index], Array] | None = None
) -> Array:
    """Return the positions that a column, a boolean array or a list of names picks, in its order."""
    argument, names = f"mask_{axis}", getattr(adata, f"{axis}_names")
    if mask is None:
        return np.arange(len(names))
    given = column(adata, axis, mask) if is_key(mask) else mask
    if isinstance(given, set | frozenset):
        given = sorted(given)
    if np.ndim(given) != 1:
        raise ValueError(f"{argument} must be a column name, a boolean array or a list of names.")
    values = pd.Series(given)
    if not is_key(mask) and pd.api.types.is_bool_dtype(values):
        values = _by_label(values, names, axis)
    kind = (
        "empty" if values.empty else pd.api.types.infer_dtype(np.asarray(values, dtype=object), skipna=True)
    )
    if kind in ("string", "bytes") and not is_key(mask):
        wanted = pd.Index(values.map(as_text)).unique()
        picked = pd.unique(locate_names(wanted)) if locate_names else locate(names, wanted, axis)
    elif kind == "empty":
        picked = np.array([], int)
    elif kind != "boolean" or values.isna().any() or len(values) != len(names):
        raise ValueError(
            f"{argument} must give True or False for each of the {len(names)} entries of adata.{axis}, "
            f"but has {len(values)} {kind} values, {int(values.isna().sum())} of them missing."
        )
    else:
        values = values if is_key(mask) else _by_label(values, names, axis)
        picked = np.flatnonzero(values.to_numpy(bool))
    if not picked.size:
        raise ValueError(
            f"{argument} is empty: it selects nothing. Select some, or pass {argument}=None for all."
        )
    return picked


def _by_label(values: pd.Series, names: pd.Index, axis: Axis) -> pd.Series:
    """Put a Series in the order of the names. One whose labels are no names at all goes by position."""
    is_labelled = names.isin(values.index)
    if values.index.equals(names) or not is_labelled.any():
        return values
    if not is_labelled.all():
        raise ValueError(
            f"mask_{axis} is a Series without the labels {listing(names[~is_labelled])}. Add them."
        )
    return values.iloc[locate(values.index, names.unique(), axis)].loc[names]


def cell_mask(adata: AnnData, mask_obs: Mask) -> Array | None:
    if mask_obs is None:
        return None
    mask = np.zeros(adata.n_obs, bool)
    mask[positions(adata, "obs", mask_obs)] = True
    return mask


def locate(names: pd.Index, wanted: pd.Index, axis: Axis = "var") -> Array:
    """Like :func:`match`, but every name must be there."""
    found = match(names, wanted, axis)
    if (found < 0).any():
        raise KeyError(
            f"adata.{axis} has no {listing(wanted[found < 0])}. Check the spelling, or leave them out."
        )
    return found
