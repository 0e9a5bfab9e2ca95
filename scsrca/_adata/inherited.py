"""Decide what a tool takes over from the fit that it builds on: the matrix and the batches, never a mask."""

from typing import Any, NamedTuple

from anndata import AnnData

from scsrca._scale.detection import looks_unlogged
from scsrca._utils import log
from scsrca._utils.messages import warn

from .accessors import Key, layer_name
from .choosing import best_logs
from .columns import has_column
from .features import sample_values
from .fits import find_fit
from .source import GeneMatrix
from .stored import fit_params, load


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
    if not is_there:
        return MatrixSlot(None, False)
    read = GeneMatrix(adata, *source)
    if adata.X is None or not _is_unlogged(read):
        log.detail(f"reading {'.raw' if source.use_raw else f'the layer {source.layer!r}'}, as the fit did")
        return source
    if params.get("layer_was_named", True) or source.use_raw:
        return MatrixSlot(None, False)
    # The fit turned from X for a reason, so other log values may be better here too.
    stored = load(adata, find_fit(adata, basis).key)
    x = GeneMatrix(adata, model_genes=stored.genes, are_transcripts=bool(stored.controls))
    best = best_logs(x, may_use_raw=use_raw is None)
    if best.values.flaw:
        warn(
            f"The fit read {read}, which is not logged, and {best} {best.values.flaw}. "
            "Name a layer of log values with layer=."
        )
    log.detail(f"reading {best}, since {read} is not logged")
    return MatrixSlot(best.layer, best.use_raw)


def _is_unlogged(source: GeneMatrix) -> bool:
    sampled = sample_values(source.adata, source.features.matrix)
    return sampled.scale.kind == "shares" or looks_unlogged(sampled.sample)


def inherited_batch_key(adata: AnnData, basis: Key, batch_key: Key | None) -> Any:
    """Return what was asked for, with ``False`` for no batches; else the fit's, or ``None``."""
    if batch_key is not None:
        return None if batch_key is False else batch_key
    fitted = fit_params(adata, basis).get("batch_key")
    if fitted is None or has_column(adata, "obs", fitted):
        return fitted
    log.notice(f"The fit had batch_key={fitted!r}, which obs lacks, so all cells count as one batch.")
    return None
