"""Learn from the control genes how an assay differs from the reference's whole cells."""

from typing import NamedTuple

import numpy as np

from scsrca._utils.types import Array

from .counts import DEPTHS, as_counts

# A gene without a count where this many were due was not measured, as after an outer join.
UNMEASURED_COUNTS = 30.0
# A gene's variance between cells, and between studies of whole cells, on the log scale.
_CELL_VARIANCE, _STUDY_VARIANCE = 0.5, 0.12
# A panel's own genes say nothing of how its markers differ from the reference, so assume the worst.
_PANEL_VARIANCE = 0.9
# Shorter genes have no introns to lose.
_LEAST_SPAN = 3000
# Introns are made before the transcript gathers. Between these slopes their lead grows to its whole.
_WHOLE_CELL_SLOPE, _INTRON_SLOPE, _INTRON_LEAD = 0.25, 0.55, np.radians(30)


class Spans(NamedTuple):
    """Bases from start to end of each marker and each control."""

    markers: Array
    controls: Array


class Assay(NamedTuple):
    """``control_shares`` (c) are the data's own, and ``bias`` (d) the log factor expected for each marker.

    ``variance`` is how far genes scatter round that, beyond what whole cells do. Markers peak earlier than in
    the reference by the angle ``lead``.
    """

    control_shares: Array
    bias: Array
    variance: float
    lead: float


def learn_assay(controls: Array, shares: Array, spans: Spans | None, n_markers: int) -> Assay:
    """Regress the log ratios of unlogged ``controls`` (n x c) to their ``shares`` on the log of their span.

    Nuclei favour long genes, whose introns are counted. ``spans`` is ``None`` for a panel's own genes.
    """
    counts, codes = as_counts(controls, controls, shares)
    found, depth = counts.sum(axis=0), DEPTHS[codes].sum()
    if spans is None:
        return Assay((found + 1) / (depth + 1 / shares), np.zeros(n_markers), _PANEL_VARIANCE, 0.0)
    due = depth * shares
    measured = (found > 0) | (due < UNMEASURED_COUNTS)
    ratios, noise = np.log((found + 0.5) / (due + 0.5)), 1 / (due + 0.5) + _CELL_VARIANCE / len(controls)
    weights, lengths = measured / (noise + _CELL_VARIANCE), np.log(spans.controls)
    mean_length, mean_ratio = np.average([lengths, ratios], axis=1, weights=weights)
    lengths -= mean_length
    slope = weights @ (lengths * ratios) / (weights @ lengths**2 + 1)
    fitted = mean_ratio + slope * lengths
    variance = np.average((ratios - fitted) ** 2 - noise, weights=weights) - _STUDY_VARIANCE
    return Assay(
        control_shares=measured * (found + 1) / (depth + 1 / (shares * np.exp(fitted))),
        bias=mean_ratio + slope * (np.log(np.maximum(spans.markers, _LEAST_SPAN)) - mean_length),
        variance=max(float(variance), 0.0),
        lead=float(np.interp(slope, [_WHOLE_CELL_SLOPE, _INTRON_SLOPE], [0, _INTRON_LEAD])),
    )
