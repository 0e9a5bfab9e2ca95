"""Decide what a tool takes over from the fit that it builds on: the matrix and the batches, never a mask."""

from typing import Any, NamedTuple

from anndata import AnnData

from scsrca._matrix.sample import sample_rows
from scsrca._scale.detection import looks_unlogged
from scsrca._utils import log

from .accessors import Key, layer_name
from .columns import has_column
from .features import all_features
from .stored import fit_params


class MatrixSlot(NamedTuple):
    """Where to read genes, as :func:`all_features` takes it."""

    layer: str | None
    use_raw: bool


def inherited_source(
    adata: AnnData, basis: Key, layer: Key | None, use_raw: bool | None = None
) -> MatrixSlot:
    """Return what was asked for; else what the fit read, if that is still there and holds log values."""
    if layer is not None or use_raw:
        return MatrixSlot(layer_name(layer), bool(use_raw))
    params = fit_params(adata, basis)
    source = MatrixSlot(params.get("layer"), bool(params.get("use_raw")) and use_raw is None)
    is_there = adata.raw is not None if source.use_raw else source.layer and source.layer in adata.layers
    if not is_there or (adata.X is not None and _is_unlogged(adata, source)):
        return MatrixSlot(None, False)
    log.detail(f"reading {'.raw' if source.use_raw else f'the layer {source.layer!r}'}, as the fit did")
    return source


def _is_unlogged(adata: AnnData, source: MatrixSlot) -> bool:
    return looks_unlogged(sample_rows(all_features(adata, source.layer, use_raw=source.use_raw).matrix))


def inherited_batch_key(adata: AnnData, basis: Key, batch_key: Key | None) -> Any:
    """Return what was asked for, with ``False`` for no batches; else the fit's, or ``None``."""
    if batch_key is not None:
        return None if batch_key is False else batch_key
    fitted = fit_params(adata, basis).get("batch_key")
    if fitted is None or has_column(adata, "obs", fitted):
        return fitted
    log.notice(f"The fit had batch_key={fitted!r}, which obs lacks, so all cells count as one batch.")
    return None
