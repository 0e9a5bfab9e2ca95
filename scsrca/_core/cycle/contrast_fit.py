"""Learn the circle from the cells at hand, where absolute levels cannot be had."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scsrca._common import Array
from scsrca._core.model import SphereModel, unit_rows
from scsrca._matrix.standardize import Standardizer

from .batches import batch_means, split_shifts
from .cells import with_pole
from .contrasts import ContrastModel
from .evidence import SIGNIFICANCE, cycle_p_value
from .phases import as_plane, contrast_axes, spans_plane
from .resting import NONE_DIVIDING, Gate, all_dividing, find_gate
from .ring import Ring, fit_ring, matrix_power

MIN_CELLS = 10
# Plain contrasts let far more of a batch's baseline into the plane than if its genes moved independently.
_LEAK_FACTOR = 16.0
# With this many markers and cells the test has power, so that no evidence means that no cell divides.
_DECISIVE_MARKERS, _DECISIVE_CELLS = 30, 100
# Angular variance from the ring itself: log values are not quite sinusoidal, and few cells fix its shape
# only roughly. Both were set on simulations.
_BENDING_VARIANCE, _SHAPE_VARIANCE_PER_CELL = np.radians(1.5) ** 2, 0.5


class _Refinement(NamedTuple):
    """How much of a rise in all markers is taken out, and how often the plane is refitted.

    Run to the end, the refinement would find the markers' principal axes, whatever those reflect.
    """

    centring: float
    n_rounds: int


# Once cell size is divided out, a rise in all markers is partly phase: they are lowest in G1. If it is not,
# size is the leading axis, and the refinement drifts towards it sooner.
_IF_NORMALISED, _OTHERWISE = _Refinement(0.7, 4), _Refinement(1.0, 1)


class ContrastFit(NamedTuple):
    """``peaks`` are the markers' as fitted. ``has_resting`` tells whether a group of cells was set aside."""

    sphere: SphereModel
    model: ContrastModel
    peaks: Array
    p_value: float
    has_resting: bool


class _Plane(NamedTuple):
    """Z-scores times ``contrast`` (d x 2) form the ring, which ``anchor`` turns to the prior peaks."""

    contrast: Array
    ring: Ring
    anchor: Array
    loadings: Array

    @property
    def mapping(self) -> Array:
        """From z-scores to the plane in which the ring is the unit circle (d x 2)."""
        return self.contrast @ self.ring.to_circle @ self.anchor

    @property
    def centre(self) -> Array:
        return self.ring.center @ self.ring.to_circle @ self.anchor

    def points(self, standard: Array) -> Array:
        return standard @ self.mapping - self.centre

    def turned(self, turn: Array) -> "_Plane":
        return self._replace(anchor=self.anchor @ turn, loadings=self.loadings @ turn)


def fit_contrasts(
    values: Array,
    peaks: Array,
    *,
    specificity: Array,
    is_normalised: bool,
    batches: Array | None = None,
    n_batches: int = 0,
    n_dims: int = 1,
    rng: np.random.Generator,
) -> ContrastFit:
    """Fit to marker ``values`` (n x d). ``specificity`` (d) says how much each marker should fall at rest.

    A marker whose peak is 0 does not lead: it counts only as far as it follows the others round the ring.
    """
    leading = peaks[peaks != 0]
    refinement = _IF_NORMALISED if is_normalised else _OTHERWISE
    if not spans_plane(leading - leading.mean()):
        # Markers of just two phases have a single contrast, so their common level must be the second axis.
        refinement = refinement._replace(centring=0.0)
    level = _level_weights(peaks, specificity * (peaks != 0))
    offsets = np.zeros((n_batches, len(peaks)))
    if batches is not None:
        offsets = _offsets_keeping_rest(values, batches, n_batches, level)
    gate, dividing = _who_divides(_corrected(values, offsets, batches), peaks, level)
    overall_scale = _spread(_corrected(values, offsets, batches))
    if batches is not None:
        offsets = _offsets_keeping_phases(values, batches, dividing, offsets, peaks, refinement)

    corrected = _corrected(values, offsets, batches)
    mean, scale = corrected[dividing].mean(axis=0), _spread(corrected[dividing], overall_scale)
    standard = (corrected[dividing] - mean) / scale
    plane = _refined_plane(standard, peaks, refinement)
    p_value = cycle_p_value(standard[:, peaks != 0], leading, rng)

    level = level * scale / overall_scale
    level /= np.std(standard @ level) or 1.0
    if gate is not None:
        gate = _gate_between((corrected - mean) / scale @ level, dividing, gate)
    elif p_value > SIGNIFICANCE and len(leading) >= _DECISIVE_MARKERS and len(values) >= _DECISIVE_CELLS:
        gate = NONE_DIVIDING
    circle, unit = _as_circle(standard, mean, scale, plane)
    model = replace(_noise_model(standard, circle, plane, peaks, unit, level), batch_offsets=offsets)
    return ContrastFit(
        circle if n_dims == 1 else with_pole(circle, -level),
        replace(model, gate=gate or all_dividing(standard @ level)),
        plane.loadings @ [1, 1j],
        p_value,
        has_resting=not dividing.all(),
    )


def angles_from_contrasts(values: Array, peaks: Array) -> Array:
    """Return the angle of each of some dividing cells (n x d), as the reference is learned from them."""
    standard = _z_scores(values)
    plane = _refined_plane(standard, peaks, _IF_NORMALISED)
    return np.angle(plane.points(standard) @ [1, 1j])


def _corrected(values: Array, offsets: Array, batches: Array | None) -> Array:
    return values if batches is None else values - offsets[batches]


def _spread(values: Array, fallback: Array | float = 1.0) -> Array:
    """Return each marker's deviation, or ``fallback`` for one that is constant but for rounding."""
    deviations = values.std(axis=0)
    return np.where(deviations > 1e-9 * np.abs(values).max(axis=0), deviations, fallback)


def _z_scores(values: Array) -> Array:
    return (values - values.mean(axis=0)) / _spread(values)


def _level_weights(peaks: Array, specificity: Array) -> Array:
    """Weight the markers (d) so that all phases are about as high: each direction counts alike."""
    directions = peaks / np.maximum(np.abs(peaks), 1e-12)
    crowding = np.exp(2 * np.real(np.outer(directions, directions.conj()))) @ specificity
    return specificity / crowding


def _who_divides(values: Array, peaks: Array, level: Array) -> tuple[Gate | None, Array]:
    """Return the gate, for heights that are z-scores among dividing cells, and the cells that pass it."""
    standard, leads = _z_scores(values), peaks != 0
    gate = find_gate(standard[:, leads], level[leads], contrast_axes(peaks[leads]))
    if gate is None:
        return None, np.ones(len(values), bool)
    heights = standard @ level
    # If hardly any divide, the ring takes the next highest too.
    dividing = (heights > gate.midpoint) | (heights >= np.sort(heights)[-MIN_CELLS])
    return gate.in_units(heights[dividing].mean(), heights[dividing].std() or 1.0), dividing


def _gate_between(heights: Array, dividing: Array, gate: Gate) -> Gate:
    """Keep the gate at the same share of the way to the resting cells, which batch offsets may have moved."""
    return gate.in_units(0.0, gate.resting_height / min(float(heights[~dividing].mean()), -1.0))


def _offsets_keeping_rest(values: Array, batches: Array, n_batches: int, level: Array) -> Array:
    """Return batch offsets (b x d) that leave a difference in the share of resting cells."""
    standard = _z_scores(values)
    heights = standard @ level
    loadings = (heights @ standard / max(heights @ heights, 1e-300))[:, None]
    differences, mix = split_shifts(standard, batches, n_batches, loadings, level[:, None], _LEAK_FACTOR)
    return (differences - mix @ loadings.T) * _spread(values)


def _offsets_keeping_phases(
    values: Array, batches: Array, dividing: Array, rough: Array, peaks: Array, refinement: _Refinement
) -> Array:
    """Return batch offsets (b x d), from the dividing cells, that leave a difference in the mix of phases.

    The plane is learned within batches. A batch with few dividing cells keeps its ``rough`` offset.
    """
    values, batches = (values - rough[batches])[dividing], batches[dividing]
    within = values - batch_means(values, batches, len(rough))[batches]
    scale = _spread(within)
    plane = _refined_plane(_z_scores(within), peaks, refinement)
    weights = plane.mapping @ np.linalg.pinv(plane.loadings.T @ plane.mapping)
    differences, mix = split_shifts(
        (values + rough[batches]) / scale, batches, len(rough), plane.loadings, weights, _LEAK_FACTOR
    )
    offsets = (differences - mix @ plane.loadings.T) * scale + rough[batches].mean(axis=0)
    has_enough = np.bincount(batches, minlength=len(rough)) >= (2 if dividing.all() else MIN_CELLS)
    return np.where(has_enough[:, None], offsets, rough)


def _refined_plane(standard: Array, peaks: Array, refinement: _Refinement) -> _Plane:
    """Alternate between the ring in the plane of the loadings (d x 2), and the loadings given the angles."""
    leads, prior, centring = peaks != 0, as_plane(peaks), refinement.centring
    contrast = _centred(prior, leads * 1.0, leads, centring)
    plane = _fit_plane(standard, contrast, np.ones(len(standard)))
    # The data fix the circle only up to a turn or a mirror image. The prior peaks choose it, once.
    plane = plane.turned(_best_turn(plane.loadings, prior))
    first_points = plane.points(standard)
    for _ in range(refinement.n_rounds):
        contrast = _centred(plane.loadings, np.linalg.norm(plane.loadings, axis=1), leads, centring)
        residuals = standard[:, ~leads] - unit_rows(plane.points(standard)) @ plane.loadings[~leads].T
        contrast[~leads] = _without_shared_noise(contrast[~leads], residuals)
        plane = _fit_plane(standard, contrast, plane.ring.on_ring)
        plane = plane.turned(_best_turn(plane.points(standard), first_points))
    return plane


def _centred(loadings: Array, trust: Array, leads: Array, centring: float) -> Array:
    """Weight the markers so that a rise in all that lead, as from depth or cell size, hardly moves a cell."""
    mean = np.average(loadings[leads], axis=0, weights=trust[leads])
    return trust[:, None] * (loadings - centring * np.outer(leads, mean))


def _without_shared_noise(contrast: Array, residuals: Array) -> Array:
    """Damp a contrast (f x 2) along each direction in which ``residuals`` (n x f) vary together.

    Unspecific genes differ between cell types in concert, which must not steer. A direction of variance v
    keeps the share ``edge / v``, where ``edge`` is the most that independent noise would give.
    """
    if len(contrast) < 2:
        return contrast
    variances, directions = np.linalg.eigh(np.cov(residuals.T))
    edge = (1 + np.sqrt(len(contrast) / len(residuals))) ** 2 * variances.mean()
    kept = edge / np.maximum(variances, edge)
    return directions @ (kept[:, None] * (directions.T @ contrast))


def _fit_plane(standard: Array, contrast: Array, weights: Array) -> _Plane:
    points = _checked_plane(standard @ contrast)
    ring = fit_ring(points, weights)
    directions = unit_rows((points - ring.center) @ ring.to_circle)
    return _Plane(contrast, ring, np.eye(2), _regress_on_angle(standard, directions, ring.on_ring))


def _best_turn(rows: Array, targets: Array) -> Array:
    """Return the orthogonal matrix that takes ``rows`` closest to ``targets`` (Procrustes)."""
    left, _, right = np.linalg.svd(rows.T @ targets)
    return left @ right


def _regress_on_angle(standard: Array, directions: Array, weights: Array) -> Array:
    """Return L (d x 2) of the weighted least squares ``standard = directions @ L' + intercepts``."""
    design = np.column_stack([directions, np.ones(len(standard))])
    weighted = design.T * weights
    return np.linalg.lstsq(weighted @ design, weighted @ standard)[0][:2].T


def _checked_plane(points: Array) -> Array:
    smaller, larger = np.linalg.eigvalsh(np.cov(points.T))
    if not smaller > 1e-12 * larger:
        raise ValueError(
            "The markers vary along one line only, which makes no circle. Use more cells or markers."
        )
    return points


def _as_circle(standard: Array, mean: Array, scale: Array, plane: _Plane) -> tuple[SphereModel, float]:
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
    standard: Array, circle: SphereModel, plane: _Plane, peaks: Array, unit: float, level: Array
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
