"""Choose among ``X``, ``.raw`` and the layers, by the values of the genes that will be read."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
from anndata import AnnData

from scsrca._genes.controls import find_controls
from scsrca._genes.markers.parsing import MarkerInput
from scsrca._genes.markers.table import packaged_table
from scsrca._scale.rows import row_totals
from scsrca._scale.values import Values
from scsrca._utils import log
from scsrca._utils.types import Array

from .accessors import Key, layer_name
from .columns import has_column
from .source import GeneMatrix

_CLEARLY_MORE = 1.2
# A layer that X was made from detects the same genes in the same cells.
_SAME_DETECTION = 0.98
# Where X has lost its zeros, a layer must correlate with it this well, gene by gene; less if X is smoothed.
_LEAST_LIKENESS, _LEAST_LIKENESS_TO_SMOOTHED = 0.7, 0.1
# Some of a cell's RNA resembles all of it, so that the values alone cannot rule these out.
_PART_OF_A_CELL = re.compile(
    r"splice|ambig|intron|exon|nucle|cyto|nascent|mature|label|ambient|soup$|spanning|^(new|old)$", re.I
)
# A join leaves a layer empty in the cells of a data set that lacked it.
_MOST_EMPTY = 0.02


def choose_matrix(
    adata: AnnData,
    layer: Key | None,
    use_raw: bool | None,
    gene_symbols: Key | None,
    markers: MarkerInput,
    species: str | None,
    values: str | None = None,
) -> GeneMatrix:
    """Return the matrix that is named; else the one with the best values of the markers."""
    named = GeneMatrix(adata, layer_name(layer), bool(use_raw), gene_symbols, species, values, markers)
    if layer is not None or use_raw:
        return named
    return best_matrix(replace(named, is_named=False), may_use_raw=use_raw is None)


def best_matrix(x: GeneMatrix, *, may_use_raw: bool = True, by_values: bool = True) -> GeneMatrix:
    """Keep ``X`` unless ``.raw`` has clearly more of the genes, or another matrix has better values."""
    adata, raw = x.adata, None
    if may_use_raw and adata.raw is not None:
        has_names = x.gene_symbols is None or has_column(adata.raw, "var", x.gene_symbols)
        raw = replace(x, use_raw=True) if has_names else None
    if raw and (adata.X is None or _has_more_genes(raw, x)) and _fits_statement(raw):
        log.notice(f"Reading .raw, which has {_n_read(raw)} of the markers where X has {_n_read(x)}.")
        return raw
    if not by_values or (adata.X is not None and (x.stated or not x.values.shortcoming[0])):
        return x
    layers = _layers(x)
    if adata.X is None:
        whole = [each for each in layers if not _PART_OF_A_CELL.search(str(each.layer))]
        best, reason = min(whole, key=lambda each: each.values.shortcoming[0], default=x), "is empty"
    else:
        best, reason = _better_than(x, raw, layers), x.values.shortcoming[1]
    if best is not x:
        log.notice(f"Reading {best}, since X {reason}. To read X, pass layer='X'.")
    return best


def best_logs(x: GeneMatrix, *, may_use_raw: bool) -> GeneMatrix:
    """Return the best matrix that holds log values as it is stored; else ``X``."""
    raw = [replace(x, use_raw=True)] if may_use_raw and x.adata.raw is not None else []
    raw, layers = (
        [each for each in some if each.values.scale.base and not each.values.undone]
        for some in (raw, _layers(x))
    )
    return _better_than(x, next(iter(raw), None), layers)


def _layers(x: GeneMatrix) -> list[GeneMatrix]:
    layers = x.adata.layers if _n_read(x) else {}
    return [
        x.with_layer(name) for name in layers if name not in (None, "X") and layers[name].dtype.kind in "iuf"
    ]


def _n_read(matrix: GeneMatrix) -> int:
    return int(np.sum(matrix.columns >= 0))


def _has_more_genes(raw: GeneMatrix, x: GeneMatrix) -> bool:
    """Tell whether ``X`` has lost markers or, as when it keeps just them and variable genes, controls."""
    if _n_read(raw) > _CLEARLY_MORE * _n_read(x):
        return True
    if len(raw.genes.names) < 2 * len(x.genes.names) or not _n_read(raw) >= _n_read(x) > 0:
        return False
    symbols = list(packaged_table("control_genes")["human_symbol"])
    in_raw, in_x = (
        np.sum(find_controls(each.genes, symbols, each.columns[each.columns >= 0]) >= 0) for each in (raw, x)
    )
    return bool(in_raw > len(symbols) / 2 > in_x and not replace(raw, stated=None).values.shortcoming[0])


def _fits_statement(raw: GeneMatrix) -> bool:
    """Tell whether ``values=``, which may be meant for ``X``, can describe ``.raw`` too."""
    if raw.stated is None or raw.adata.X is None:
        return True
    found = replace(raw, stated=None).stored_values.sampled.scale
    return found.name == raw.stated or (not found.is_sure and raw.stated.startswith("log"))


def _better_than(x: GeneMatrix, raw: GeneMatrix | None, layers: list[GeneMatrix]) -> GeneMatrix:
    """Return the best of the matrices that hold the cells of ``X`` whole. Of equals, ``.raw`` is first."""
    grade = x.values.shortcoming[0]
    ranked = [(grade, -np.inf, x)]
    if raw and _n_read(raw) >= _n_read(x):
        if not raw.values.shortcoming[0]:
            return raw
        ranked.append((raw.values.shortcoming[0], -2.0, raw))
    for layer in layers:
        if layer.values.shortcoming[0] < grade and (likeness := _likeness(x, layer)):
            ranked.append((layer.values.shortcoming[0], -likeness, layer))
    ranked.sort(key=lambda entry: entry[:2])
    return next(matrix for *_, matrix in ranked if matrix.layer is None or not _has_empty_cells(matrix))


def _likeness(x: GeneMatrix, layer: GeneMatrix) -> float:
    """Return how well a layer correlates with ``X``, or 0 if ``X`` may not have been made from it."""
    ours, theirs = _log_levels(x.values), _log_levels(layer.values)
    if len(ours) < 2:
        return float(not _PART_OF_A_CELL.search(str(layer.layer)))
    detected = [each > each.min(axis=0) + 1e-6 for each in (ours, theirs)]
    is_same = np.sum(detected[0] & detected[1]) > _SAME_DETECTION * np.sum(detected[0] | detected[1])
    varies = detected[0].any(axis=0) & detected[1].any(axis=0)
    if varies.sum() <= detected[0].any(axis=0).sum() / 4:
        return 0.0
    scores = [(each - each.mean(axis=0))[:, varies] / each.std(axis=0)[varies] for each in (ours, theirs)]
    likeness = float(np.mean(scores[0] * scores[1]))
    least = _LEAST_LIKENESS_TO_SMOOTHED if x.values.flaw else _LEAST_LIKENESS
    is_alike = likeness > least and not x.values.undone and not _PART_OF_A_CELL.search(str(layer.layer))
    return likeness if is_alike or (is_same and likeness > least) else 0.0


def _log_levels(values: Values) -> Array:
    """Return the sampled values of the genes that are read, as normalised logs if they hold levels."""
    sampled, columns = values.sampled, values.hints.columns
    if not sampled.scale.holds_levels:
        return sampled.sample[:, columns].toarray()
    return np.log1p(1e4 * sampled.unlogged(columns) / np.maximum(sampled.totals(), 1e-300)[:, None])


def _has_empty_cells(layer: GeneMatrix) -> bool:
    try:
        totals = layer.features.matrix.map(partial(row_totals, log_base=0.0), label="Checking a layer")
    except ValueError:  # A join fills a dense layer with NaN.
        return True
    return bool(np.mean(totals == 0) > _MOST_EMPTY)
