"""Decide whether the packaged reference applies to a matrix, and line it up with the genes."""

from typing import NamedTuple

import numpy as np

from scsrca._genes.controls import find_controls
from scsrca._genes.markers.matching import Markers
from scsrca._genes.markers.table import packaged_table
from scsrca._genes.names import Genes
from scsrca._genes.phases import as_plane
from scsrca._scale.detection import SampledValues
from scsrca._utils import log
from scsrca._utils.types import Array

from .assay import Spans
from .plane import Reference

# A cut to variable genes leaves few controls, and those are the least steady ones.
_LEAST_CONTROL_SHARE = 0.25
# A user's list may hold a few genes that the reference lacks.
_LEAST_KNOWN_SHARE = 0.9
# Without the controls, a panel's other genes measure a cell's size; each is taken for about this share of it.
_LEAST_PANEL_GENES, _MOST_PANEL_GENES, _PANEL_GENE_SHARE = 30, 2000, 5e-5
# Counts of a panel have zeros; intensities under the same names have not.
_LEAST_ZEROS = 0.1
# Cells that show this many markers are placed better by contrasts than by so rough a size.
_RICH_MARKERS = 25


class NoLevelsError(ValueError):
    """Absolute levels cannot be had. The text is the reason, as a clause."""


class MatchedReference(NamedTuple):
    """The reference cut to the genes at hand, their columns, and the controls' human symbols.

    A panel's controls are its own other genes, under their own names, and have no ``spans``.
    """

    reference: Reference
    markers: Markers
    control_columns: Array
    control_symbols: Array
    spans: Spans | None


def check_levels(sampled: SampledValues, control_columns: Array) -> None:
    present = control_columns >= 0
    if not sampled.scale.holds_levels:
        raise NoLevelsError(f"the matrix holds {sampled.scale}")
    if present.mean() < _LEAST_CONTROL_SHARE:
        raise NoLevelsError(f"too few control genes are there ({present.sum()} of {len(present)})")


def match_reference(genes: Genes, markers: Markers, sampled: SampledValues) -> MatchedReference:
    """Return the reference for these genes, or raise :class:`NoLevelsError`."""
    table = packaged_table().join(
        packaged_table("cell_cycle_reference").set_index("human_symbol"), on="human_symbol"
    )
    all_columns, markers = markers.columns, markers.keep(markers.weights > 0)
    rows = table.iloc[markers.table_rows]
    peaks = (rows["weight"] * np.exp(1j * np.radians(rows["peak_degrees"]))).to_numpy()
    is_known = (markers.table_rows >= 0) & rows["drop"].notna().to_numpy() & np.isclose(markers.peaks, peaks)
    if is_known.mean() < _LEAST_KNOWN_SHARE:
        raise NoLevelsError("the markers are not the packaged ones")
    if len(set(markers.table_rows[is_known])) < _LEAST_KNOWN_SHARE * is_known.sum():
        raise NoLevelsError("many markers are there twice")

    rows, controls = rows[is_known], packaged_table("control_genes")
    columns = find_controls(genes, list(controls["human_symbol"]), markers.columns)
    try:
        check_levels(sampled, columns)
    except NoLevelsError:
        others = np.setdiff1d(np.arange(len(genes.names)), [*all_columns, *genes.marker_columns])
        if not _is_panel(sampled, markers.columns, others):
            raise
        log.detail(f"measuring each cell's size by the {len(others):,} other genes of the panel")
        columns = _panel_controls(genes, others)
        symbols, shares, spans = (
            genes.names[columns].to_numpy(),
            np.full(len(columns), _PANEL_GENE_SHARE),
            None,
        )
    else:
        controls, columns = controls[columns >= 0], columns[columns >= 0]
        symbols, shares = controls["human_symbol"].to_numpy(), controls["share"].to_numpy()
        spans = Spans(_spans(rows["human_symbol"]), _spans(symbols))
    reference = Reference(
        log_share=rows["log_share"].to_numpy(),
        loadings=as_plane(peaks[is_known]),
        drop=rows["drop"].to_numpy(),
        variance=rows["variance"].to_numpy(),
        shifts=rows.filter(like="shift_").to_numpy(),
        control_shares=shares,
    )
    if not is_known.all():
        log.notice(f"Left out {np.sum(~is_known)} of the markers, whose usual levels are not known.")
    return MatchedReference(reference, markers.keep(is_known), columns, symbols, spans)


def _is_panel(sampled: SampledValues, marker_columns: Array, others: Array) -> bool:
    """Tell whether these are counts of chosen genes, in which a usual cell shows few markers."""
    sample = sampled.sample
    return bool(
        sampled.scale.holds_levels
        and len(others) >= _LEAST_PANEL_GENES
        and sample.nnz < (1 - _LEAST_ZEROS) * np.prod(sample.shape)
        and np.median((sample[:, marker_columns] > 0).sum(axis=1)) < _RICH_MARKERS
    )


def _panel_controls(genes: Genes, others: Array) -> Array:
    """Return columns in the order of their names, which a later query must be able to find."""
    others = others[~genes.names[others].duplicated(keep=False)]
    return others[genes.names[others].argsort()][:: -(-len(others) // _MOST_PANEL_GENES)]


def _spans(symbols: Array) -> Array:
    """Return each gene's mean span in human and mouse. The controls show how far it holds for a species."""
    spans = packaged_table("gene_spans").set_index("human_symbol").replace(0, np.nan).mean(axis=1)
    return spans.reindex(symbols).fillna(spans.median()).to_numpy()
