"""Learn the circle from the cells at hand, where absolute levels cannot be had."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scsrca._core.model import SphereModel
from scsrca._cycle.batches import batch_means, split_shifts
from scsrca._cycle.cells import with_pole
from scsrca._cycle.evidence import SIGNIFICANCE, cycle_p_value
from scsrca._cycle.ring import matrix_power
from scsrca._genes.markers.table import LEAST_SPECIFIC
from scsrca._genes.phases import spans_plane
from scsrca._matrix.standardize import Standardizer
from scsrca._utils.types import Array

from .model import ContrastModel
from .plane import IF_NORMALISED, OTHERWISE, Plane, Refinement, refined_plane, spread, z_scores
from .resting import NONE_DIVIDING, Gate, all_dividing, find_gate

MIN_CELLS = 10
# Plain contrasts let far more of a batch's baseline into the plane than if its genes moved independently.
_LEAK_FACTOR = 16.0
# With this many own markers and cells the test has power, so that no evidence means that no cell divides.
_DECISIVE_MARKERS, _DECISIVE_CELLS = 30, 100
# However batch offsets move the resting cells, they count as this share of their first gap below the others.
_LEAST_GAP_KEPT = 0.1
# Angular variance from the ring itself: log values are not quite sinusoidal, and few cells fix its shape
# only roughly. Both were set on simulations.
_BENDING_VARIANCE, _SHAPE_VARIANCE_PER_CELL = np.radians(1.5) ** 2, 0.5


class ContrastFit(NamedTuple):
    """``peaks`` are the markers' as fitted. ``who_divides`` says how that was settled."""

    sphere: SphereModel
    model: ContrastModel
    peaks: Array
    p_value: float
    who_divides: str


def fit_contrasts(
    values: Array,
    peaks: Array,
    *,
    specificity: Array,
    is_normalised: bool,
    batches: Array | None = None,
    n_batches: int = 0,
    n_specific: int | None = None,
    n_dims: int = 1,
    rng: np.random.Generator,
) -> ContrastFit:
    """Fit to marker ``values`` (n x d). ``specificity`` (d) says how much each marker should fall at rest.

    A marker whose peak is 0 does not lead: it counts only as far as it follows the others round the ring.
    ``n_specific`` counts the specific ones among packaged markers, and is ``None`` for a user's own.
    """
    leading = peaks[peaks != 0]
    refinement = IF_NORMALISED if is_normalised else OTHERWISE
    if not spans_plane(leading - leading.mean()):
        # Markers of just two phases have a single contrast, so their common level must be the second axis.
        refinement = refinement._replace(centring=0.0)
    level = _level_weights(peaks, specificity * (peaks != 0))
    offsets = np.zeros((n_batches, len(peaks)))
    if batches is not None:
        offsets = _offsets_keeping_rest(values, batches, n_batches, level)
    gate, dividing = _who_divides(_corrected(values, offsets, batches), peaks, level)
    overall_scale = spread(_corrected(values, offsets, batches))
    if batches is not None:
        offsets = _offsets_keeping_phases(values, batches, dividing, offsets, peaks, refinement)

    corrected = _corrected(values, offsets, batches)
    mean, scale = corrected[dividing].mean(axis=0), spread(corrected[dividing], overall_scale)
    standard = (corrected[dividing] - mean) / scale
    plane = refined_plane(standard, peaks, refinement)
    p_value = cycle_p_value(standard[:, peaks != 0], leading, rng)

    level = level * scale / overall_scale
    level /= np.std(standard @ level) or 1.0
    if n_specific is None:
        is_decisive = gate is None and len(leading) >= _DECISIVE_MARKERS and len(values) >= _DECISIVE_CELLS
        lacks_evidence = is_decisive and p_value > SIGNIFICANCE
    else:
        lacks_evidence = n_specific < LEAST_SPECIFIC or p_value > SIGNIFICANCE
    if lacks_evidence:
        gate, who_divides = NONE_DIVIDING, "no evidence"
    elif gate is None:
        gate, who_divides = all_dividing(standard @ level), "assumed"
    else:
        gate, who_divides = _gate_between((corrected - mean) / scale @ level, dividing, gate), "resting group"
    circle, unit = _as_circle(standard, mean, scale, plane)
    model = replace(_noise_model(standard, circle, plane, peaks, unit, level), batch_offsets=offsets)
    return ContrastFit(
        circle if n_dims == 1 else with_pole(circle, -level),
        replace(model, gate=gate),
        plane.loadings @ [1, 1j],
        p_value,
        who_divides,
    )


def _corrected(values: Array, offsets: Array, batches: Array | None) -> Array:
    return values if batches is None else values - offsets[batches]


def _level_weights(peaks: Array, specificity: Array) -> Array:
    """Weight the markers (d) so that all phases are about as high: each direction counts alike."""
    directions = peaks / np.maximum(np.abs(peaks), 1e-12)
    crowding = np.exp(2 * np.real(np.outer(directions, directions.conj()))) @ specificity
    return specificity / crowding


def _who_divides(values: Array, peaks: Array, level: Array) -> tuple[Gate | None, Array]:
    """Return the gate, for heights that are z-scores among dividing cells, and the cells that pass it."""
    standard, leads = z_scores(values), peaks != 0
    gate = find_gate(standard[:, leads], level[leads], peaks[leads])
    if gate is None:
        return None, np.ones(len(values), bool)
    heights = standard @ level
    # If hardly any divide, the ring takes the next highest too.
    dividing = (heights > gate.midpoint) | (heights >= np.sort(heights)[-MIN_CELLS])
    return gate.in_units(heights[dividing].mean(), heights[dividing].std() or 1.0), dividing


def _gate_between(heights: Array, dividing: Array, gate: Gate) -> Gate:
    """Keep the gate at the same share of the way to the resting cells, which batch offsets may have moved."""
    resting_height = min(float(heights[~dividing].mean()), _LEAST_GAP_KEPT * gate.resting_height)
    return gate.in_units(0.0, gate.resting_height / resting_height)


def _offsets_keeping_rest(values: Array, batches: Array, n_batches: int, level: Array) -> Array:
    """Return batch offsets (b x d) that leave a difference in the share of resting cells."""
    standard = z_scores(values)
    heights = standard @ level
    loadings = (heights @ standard / max(heights @ heights, 1e-300))[:, None]
    differences, mix = split_shifts(standard, batches, n_batches, loadings, level[:, None], _LEAK_FACTOR)
    return (differences - mix @ loadings.T) * spread(values)


def _offsets_keeping_phases(
    values: Array, batches: Array, dividing: Array, rough: Array, peaks: Array, refinement: Refinement
) -> Array:
    """Return batch offsets (b x d), from the dividing cells, that leave a difference in the mix of phases.

    The plane is learned within batches. A batch with few dividing cells keeps its ``rough`` offset.
    """
    values, batches = (values - rough[batches])[dividing], batches[dividing]
    within = values - batch_means(values, batches, len(rough))[batches]
    scale = spread(within)
    plane = refined_plane(z_scores(within), peaks, refinement)
    weights = plane.mapping @ np.linalg.pinv(plane.loadings.T @ plane.mapping)
    differences, mix = split_shifts(
        (values + rough[batches]) / scale, batches, len(rough), plane.loadings, weights, _LEAK_FACTOR
    )
    offsets = (differences - mix @ plane.loadings.T) * scale + rough[batches].mean(axis=0)
    has_enough = np.bincount(batches, minlength=len(rough)) >= (2 if dividing.all() else MIN_CELLS)
    return np.where(has_enough[:, None], offsets, rough)


def _as_circle(standard: Array, mean: Array, scale: Array, plane: Plane) -> tuple[SphereModel, float]:
    """Write the mapping M as orthonormal axes F and weights: ``M = F S`` and ``root = I + F (S - I) F'``.

    Also returns the unit in which the ring is round and has about the size that it has among the z-scores.
    """
    unit = float(1 / np.sqrt(np.prod(np.linalg.svd(plane.mapping, compute_uv=False))))
    mapping = unit * plane.mapping
    offset = unit * plane.centre
    stretch = matrix_power(mapping.T @ mapping, 0.5)
    frame = mapping @ np.linalg.inv(stretch)
    root = np.eye(len(frame)) + frame @ (stretch - np.eye(2)) @ frame.T
    radius = np.average(np.linalg.norm(standard @ mapping - offset, axis=1), weights=plane.ring.on_ring)
    return SphereModel.from_frame(Standardizer(mean, scale, root), frame.T, offset, float(radius)), unit


def _noise_model(
    standard: Array, circle: SphereModel, plane: Plane, peaks: Array, unit: float, level: Array
) -> ContrastModel:
    """Estimate the errors. That of the anchor follows from how far fitted and prior peaks disagree."""
    agreement = (plane.loadings @ [1, 1j]) * peaks.conj()
    anchor_sd = np.linalg.norm(agreement.imag) / max(agreement.real.sum(), 1e-12)
    shape_variance = _SHAPE_VARIANCE_PER_CELL / plane.ring.on_ring.sum()
    outside = np.sum(standard**2, axis=1) - np.sum((standard @ circle.components.T) ** 2, axis=1)
    return ContrastModel(
        batch_offsets=np.empty((0, len(peaks))),
        level=level,
        noise=unit**2 * plane.anchor.T @ plane.ring.noise @ plane.anchor,
        typical_outside=max(float(np.average(outside, weights=plane.ring.on_ring)), 1e-12),
        shared_sd=float(np.sqrt(anchor_sd**2 + _BENDING_VARIANCE + shape_variance)),
    )
