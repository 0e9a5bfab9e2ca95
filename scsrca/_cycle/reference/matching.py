"""Decide whether the packaged reference applies to a matrix, and line it up with the genes."""

from typing import NamedTuple

import numpy as np

from scsrca._genes.controls import find_controls
from scsrca._genes.markers.matching import Markers
from scsrca._genes.markers.table import packaged_table
from scsrca._genes.names import Genes
from scsrca._genes.phases import as_plane, spans_plane
from scsrca._scale.detection import SampledValues
from scsrca._utils import log
from scsrca._utils.types import Array

from .model import Reference

# A cut to variable genes leaves few controls, and those are the least steady ones.
_LEAST_CONTROL_SHARE = 0.25
_LEAST_MARKERS, _LEAST_SPECIFIC = 20, 10
# A user's list may hold a few genes that the reference lacks.
_LEAST_KNOWN_SHARE = 0.9
# With this many cells, the controls' levels must bear some likeness to the reference's.
_CELLS_TO_COMPARE, _LEAST_LIKENESS = 20, 0.15


class NoLevelsError(ValueError):
    """Absolute levels cannot be had. The text is the reason, as a clause."""


class MatchedReference(NamedTuple):
    """The reference cut to the genes at hand, their columns, and the controls' human symbols."""

    reference: Reference
    markers: Markers
    control_columns: Array
    control_symbols: Array


def check_levels(sampled: SampledValues, control_columns: Array, shares: Array) -> None:
    present = control_columns >= 0
    if not sampled.scale.holds_levels:
        raise NoLevelsError(f"the matrix holds {sampled.scale}")
    if present.mean() < _LEAST_CONTROL_SHARE:
        raise NoLevelsError(f"too few control genes are there ({present.sum()} of {len(present)})")
    means = sampled.unlogged(control_columns[present]).mean(axis=0)
    if not np.ptp(means):
        raise NoLevelsError("the control genes are not detected")
    likeness = np.corrcoef(np.log(means + means.mean() / 20), np.log(shares[present]))[0, 1]
    if sampled.sample.shape[0] >= _CELLS_TO_COMPARE and likeness < _LEAST_LIKENESS:
        raise NoLevelsError("the control genes' levels are unlike those of real cells")


def match_reference(genes: Genes, markers: Markers, sampled: SampledValues) -> MatchedReference:
    """Return the reference for these genes, or raise :class:`NoLevelsError`."""
    table = packaged_table().join(
        packaged_table("cell_cycle_reference").set_index("human_symbol"), on="human_symbol"
    )
    markers = markers.keep(markers.weights > 0)
    rows = table.iloc[markers.table_rows]
    peaks = (rows["weight"] * np.exp(1j * np.radians(rows["peak_degrees"]))).to_numpy()
    is_known = (markers.table_rows >= 0) & rows["drop"].notna().to_numpy() & np.isclose(markers.peaks, peaks)
    if is_known.mean() < _LEAST_KNOWN_SHARE:
        raise NoLevelsError("the markers are not the packaged ones")
    if len(set(markers.table_rows[is_known])) < _LEAST_KNOWN_SHARE * is_known.sum():
        raise NoLevelsError("many markers are there twice")

    controls = packaged_table("control_genes")
    shares = controls["share"].to_numpy()
    columns = find_controls(genes, list(controls["human_symbol"]), markers.columns)
    check_levels(sampled, columns, shares)
    rows, present = rows[is_known], columns >= 0
    reference = Reference(
        log_share=rows["log_share"].to_numpy(),
        loadings=as_plane(peaks[is_known]),
        drop=rows["drop"].to_numpy(),
        variance=rows["variance"].to_numpy(),
        shifts=rows.filter(like="shift_").to_numpy(),
        control_shares=shares[present],
    )
    is_enough = (
        is_known.sum() >= _LEAST_MARKERS and np.count_nonzero(reference.specificity) >= _LEAST_SPECIFIC
    )
    if not is_enough or not spans_plane(peaks[is_known]):
        raise NoLevelsError("too few of the markers are there")
    if not is_known.all():
        log.notice(f"Left out {np.sum(~is_known)} of the markers, whose usual levels are not known.")
    return MatchedReference(
        reference, markers.keep(is_known), columns[present], controls["human_symbol"].to_numpy()[present]
    )
