"""Understand the accessors of ``anndata.acc``, which the oldest supported anndata lacks."""

import json
import sys
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

# A column's name, or a reference such as ``A.obs["phase"]``, ``A.X[:, "PCNA"]`` or ``A.obsm["X_pca"][:, 0]``.
Key: TypeAlias = str | Any

_SAVED_PREFIX = "anndata.acc:"


def _is_a(value: object, class_name: str) -> bool:
    # Whoever holds an accessor has imported the module.
    return isinstance(value, getattr(sys.modules.get("anndata.acc"), class_name, ()))


def is_accessor(value: object) -> bool:
    return _is_a(value, "AdRef") or _is_a(value, "RefAcc")


def is_key(value: object) -> bool:
    """Tell a name or an accessor from the values themselves."""
    return isinstance(value, str) or is_accessor(value)


def _is_plain(accessor: Any, class_name: str) -> bool:
    """Tell whether an accessor is of a class and points at the object itself, not one nested in it."""
    return _is_a(accessor, class_name) and getattr(accessor, "scope", None) is None


def plain_key(key: Any, axis: str = "obs") -> Any:
    """Return the name for an accessor to a column of ``axis``, and anything else as it is."""
    if _is_a(key, "AdRef") and _is_plain(key.acc, "MetaAcc") and key.acc.dim == axis and key.idx is not None:
        return key.idx
    return key


def gene_reference(key: Any) -> tuple[str, str] | None:
    """Return the gene and the layer (``"X"`` for none) of ``A.X[:, gene]`` or ``A.layers[name][:, gene]``."""
    if _is_a(key, "AdRef") and _is_plain(key.acc, "LayerAcc") and isinstance(key.idx[1], str):
        return key.idx[1], key.acc.k or "X"
    return None


def key_label(key: Key) -> str:
    """Return what to call a key in a title or a table."""
    gene = gene_reference(key)
    return gene[0] if gene else str(plain_key(plain_key(key, "obs"), "var")).removeprefix("A.")


def layer_name(layer: Any) -> str | None:
    """Return the name for ``A.layers[name]``, ``"X"`` for ``A.X``, and a name or ``None`` as it is."""
    if layer is None or not is_accessor(layer):
        return layer
    whole = layer.acc if _is_a(layer, "AdRef") and len(layer.dims) == 2 else layer
    if not _is_plain(whole, "LayerAcc"):
        raise ValueError(f"layer must be a layer's name, A.layers[name] or A.X, not {layer!r}.")
    return whole.k or "X"


def embedding_name(name: Any) -> str:
    """Return the key for ``A.obsm[key]``, and a name as it is."""
    if _is_plain(name, "MultiAcc") and name.dim == "obs":
        return name.k
    if not isinstance(name, str):
        raise ValueError(f"An embedding is named by a key of obsm or by A.obsm[key], not by {name!r}.")
    return name


def matrix_names(layer: Key | None, use_rep: Key | None) -> tuple[str | None, str | None]:
    """Return ``layer`` and ``use_rep`` as names. ``use_rep="X"`` and an accessor to a layer mean genes."""
    if use_rep is None or (isinstance(use_rep, str) and use_rep == "X"):
        return layer_name(layer), None
    if layer is not None:
        raise ValueError("layer and use_rep both say what to read. Give only one of them.")
    if _is_a(getattr(use_rep, "acc", use_rep), "LayerAcc"):
        return layer_name(use_rep), None
    return None, embedding_name(use_rep)


def read_reference(adata: Any, axis: str, reference: Any) -> pd.Series:
    """Return in memory the one value for each cell or gene that an accessor points at."""
    if not _is_a(reference, "AdRef") or set(reference.dims) != {axis}:
        raise ValueError(
            f"{reference!r} does not give one value for each entry of adata.{axis}, as A.{axis}[name] does."
        )
    if not reference.acc.isin(adata, reference.idx):
        raise KeyError(f"adata has no {reference!r}. Check the spelling.")
    values = reference.acc.get(adata, reference.idx)
    if hasattr(values, "compute"):
        values = values.compute()
        values = values.data if hasattr(values, "dims") else np.asarray(values)
    return pd.Series(values, index=getattr(adata, f"{axis}_names"), name=key_label(reference))


def saved_key(key: Key) -> str:
    """Return a key as text that ``uns`` can hold, and :func:`restored_key` can read."""
    key = plain_key(plain_key(key, "obs"), "var")
    if isinstance(key, str):
        return key
    return _SAVED_PREFIX + json.dumps(sys.modules["anndata.acc"].A.to_json(key))


def restored_key(text: Any) -> Any:
    """Undo :func:`saved_key`. With an anndata that has no accessors the text stays, and names no column."""
    if not isinstance(text, str) or not text.startswith(_SAVED_PREFIX):
        return text
    try:
        from anndata.acc import A
    except ImportError:
        return text
    return A.from_json(json.loads(text.removeprefix(_SAVED_PREFIX)))
