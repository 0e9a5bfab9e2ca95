"""Read columns of ``obs`` and ``var`` and entries of ``obsm``, with errors that list what there is."""

from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from scsrca._common import Array, listing

Axis: TypeAlias = Literal["obs", "var"]
Mask: TypeAlias = str | ArrayLike | None


def check_anndata(adata: object, name: str = "adata") -> None:
    if not isinstance(adata, AnnData):
        raise TypeError(
            f"{name} must be an AnnData, not {type(adata).__name__}. For arrays, use scsrca.SRCA."
        )


def column(adata: AnnData, axis: Axis, key: str) -> pd.Series:
    """Return a column in memory, even from a lazy AnnData."""
    frame = getattr(adata, axis)
    if key not in frame.columns:
        raise KeyError(f"adata.{axis} has no column {key!r}. Choose one of: {listing(frame.columns, 20)}.")
    return frame[key] if isinstance(frame, pd.DataFrame) else frame[[key]].to_memory()[key]


def categories(adata: AnnData, key: str) -> pd.Categorical:
    """Return a column of ``obs`` as the categories that occur in it."""
    return pd.Categorical(column(adata, "obs", key)).remove_unused_categories()


def batches(adata: AnnData, key: str) -> pd.Categorical:
    labels = categories(adata, key)
    if n_missing := int(labels.isna().sum()):
        raise ValueError(
            f"{n_missing} cells have no batch in obs[{key!r}]. Fill these in or remove the cells."
        )
    return labels.rename_categories(str)


def gene_names(adata: AnnData, gene_symbols: str | None = None) -> pd.Index:
    names = adata.var_names if gene_symbols is None else column(adata, "var", gene_symbols)
    return pd.Index([str(name) for name in names], dtype=object)


def embedding(adata: AnnData, name: str) -> tuple[str, Any]:
    """Return the key and value in ``obsm`` that a name means, with or without ``X_``."""
    for key in (f"X_{name}", name):
        if key in adata.obsm:
            value = adata.obsm[key]
            return key, value.to_numpy() if isinstance(value, pd.DataFrame) else value
    raise KeyError(
        f"adata.obsm has no embedding {name!r} or 'X_{name}'. Compute it first (scsrca.tl.srca makes 'srca' "
        f"and scsrca.tl.cell_cycle makes 'cycle'), or choose one of: {listing(adata.obsm)}."
    )


def positions(adata: AnnData, axis: Axis, mask: Mask) -> Array:
    """Return the positions that a column name, a boolean array or a list of names picks, in its order."""
    argument, names = f"mask_{axis}", getattr(adata, f"{axis}_names")
    if mask is None:
        return np.arange(len(names))
    given = column(adata, axis, mask) if isinstance(mask, str) else mask
    if isinstance(given, set | frozenset):
        given = sorted(given)
    if np.ndim(given) != 1:
        raise ValueError(f"{argument} must be a column name, a boolean array or a list of names.")
    values = pd.Series(given)
    kind = (
        "empty" if values.empty else pd.api.types.infer_dtype(np.asarray(values, dtype=object), skipna=True)
    )
    if kind == "string" and not isinstance(mask, str):
        picked = locate(names, pd.Index(values).unique(), axis)
    elif kind == "empty":
        picked = np.array([], int)
    elif kind != "boolean" or values.isna().any() or len(values) != len(names):
        raise ValueError(
            f"{argument} must give True or False for each of the {len(names)} entries of adata.{axis}, "
            f"but has {len(values)} {kind} values, {int(values.isna().sum())} of them missing."
        )
    else:
        if values.index.is_unique and names.is_unique and names.isin(values.index).all():
            values = values.loc[names]
        picked = np.flatnonzero(values.to_numpy(bool))
    if not picked.size:
        raise ValueError(
            f"{argument} is empty: it selects nothing. Select some, or pass {argument}=None for all."
        )
    return picked


def cell_mask(adata: AnnData, mask_obs: Mask) -> Array | None:
    if mask_obs is None:
        return None
    mask = np.zeros(adata.n_obs, bool)
    mask[positions(adata, "obs", mask_obs)] = True
    return mask


def match(names: pd.Index, wanted: pd.Index, axis: Axis = "var") -> Array:
    """Return the position of each wanted name, or -1. A name that occurs twice is an error."""
    relevant = np.flatnonzero(names.isin(wanted))
    for index in (names[relevant], wanted):
        if index.has_duplicates:
            raise ValueError(
                f"Duplicate {'gene' if axis == 'var' else 'cell'} names cannot be aligned: "
                f"{listing(index[index.duplicated()].unique())}. Call adata.{axis}_names_make_unique(), "
                "and refit if the duplicates are in the reference."
            )
    return np.append(relevant, -1)[names[relevant].get_indexer(wanted)]


def locate(names: pd.Index, wanted: pd.Index, axis: Axis = "var") -> Array:
    """Like :func:`match`, but every name must be there."""
    found = match(names, wanted, axis)
    if (found < 0).any():
        raise KeyError(
            f"adata.{axis} has no {listing(wanted[found < 0])}. Check the spelling, or leave them out."
        )
    return found
