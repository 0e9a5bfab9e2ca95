"""Learn from the control genes how an assay differs from the reference's whole cells."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scsrca._utils.types import Array

from .counts import DEPTHS, as_counts
from .plane import Reference

# A gene without a count where this many were due was not measured, as after an outer join.
UNMEASURED_COUNTS = 30.0
# A gene's variance between cells, and between studies of whole cells, on the log scale.
_CELL_VARIANCE, _STUDY_VARIANCE = 0.5, 0.12
# A panel's own genes say nothing of how its markers differ from the reference, so assume the worst.
_PANEL_VARIANCE = 0.9
# Shorter genes have no introns to lose.
_LEAST_SPAN = 3000
# The slopes up to which counts are taken for those of whole cells, and from which for introns.
_WHOLE_CELL_SLOPE, _INTRON_SLOPE = 0.25, 0.55
# Introns are made before the transcript gathers, so they peak earlier.
_INTRON_LEAD = np.radians(30)


class Spans(NamedTuple):
    """Bases from start to end of each marker and each control."""

    markers: Array
    controls: Array


class Assay(NamedTuple):
    """``control_shares`` (c) are the data's own, and ``bias`` (d) the log factor expected for each marker.

    ``variance`` is how far genes scatter round that, beyond what whole cells do. ``intronic`` runs from 0 for
    whole cells to 1 for nuclei.
    """

    control_shares: Array
    bias: Array
    variance: float
    intronic: float


def as_assayed(reference: Reference, bias: Array, intronic: float) -> Reference:
    """Shift the markers' levels by ``bias`` (d). Introns peak earlier, and vary unlike whole cells."""
    cosine, sine = np.cos(intronic * _INTRON_LEAD), np.sin(intronic * _INTRON_LEAD)
    # All shifts but the last two, of size and of rest, are differences between studies.
    kept = np.append(np.full(reference.shifts.shape[1] - 2, 1 - intronic), [1, 1])
    return replace(
        reference,
        log_share=reference.log_share + bias,
        loadings=reference.loadings @ [[cosine, -sine], [sine, cosine]],
        shifts=reference.shifts * kept,
    )


def learn_assay(controls: Array, shares: Array, spans: Spans | None, n_markers: int) -> Assay:
    """Regress the log ratios of unlogged ``controls`` (n x c) to their ``shares`` on the log of their span.

    Nuclei favour long genes, whose introns are counted. ``spans`` is ``None`` for a panel's own genes.
    """
    is_seen = controls.any(axis=0)
    due_if_seen = DEPTHS[as_counts(controls, controls, shares * is_seen).depth_codes].sum() * shares
    measured = is_seen | (due_if_seen < UNMEASURED_COUNTS)
    counts, codes = as_counts(controls, controls, shares * measured)
    found, depth = counts.sum(axis=0), DEPTHS[codes].sum()
    if spans is None:
        return Assay(measured * (found + 1) / (depth + 1 / shares), np.zeros(n_markers), _PANEL_VARIANCE, 0.0)
    due = depth * shares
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
        intronic=float(np.interp(slope, [_WHOLE_CELL_SLOPE, _INTRON_SLOPE], [0, 1])),
    )
