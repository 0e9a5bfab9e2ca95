"""Learn the cell-cycle circle from the markers."""

from typing import NamedTuple

import numpy as np

from scsrca._common import Array
from scsrca._core.model import SphereModel, unit_rows
from scsrca._matrix.resources import serial_blas
from scsrca._matrix.standardize import Standardizer

from .model import CycleModel
from .phases import as_plane, spans_plane
from .ring import dividing_cells, fit_ring, matrix_power

MIN_CELLS = 10
# Run to the end, the refinement would find the markers' principal axes, whatever those reflect.
_N_REFINEMENTS = 3
# Angular variance from the ring itself: log values are not quite sinusoidal, and few cells fix its shape
# only roughly. Both were set on simulations.
_BENDING_VARIANCE, _SHAPE_VARIANCE_PER_CELL = np.radians(1.5) ** 2, 0.5


class CycleFit(NamedTuple):
    """The two models, each marker's peak as fitted, and the share of cells that shaped the ring."""

    circle: SphereModel
    cycle: CycleModel
    peaks: Array
    dividing_share: float


def _standardize(values: Array, among: Array) -> tuple[Array, Array, Array]:
    mean, scale = values[among].mean(axis=0), values[among].std(axis=0)
    scale = np.where(np.ptp(values[among], axis=0) > 0, scale, values.std(axis=0))
    return (values[among] - mean) / scale, mean, scale


def _contrast(loadings: Array, trust: Array, centre: bool) -> Array:
    """Weight the markers so that a rise in all of them, as from depth or cell size, moves no cell."""
    return trust[:, None] * (loadings - (np.average(loadings, axis=0, weights=trust) if centre else 0))


def fit_cycle(values: Array, peaks: Array, batch_offsets: Array) -> CycleFit:
    """Fit to marker ``values`` (cells x markers) from which the batch offsets have been taken."""
    with serial_blas():
        return _fit_cycle(values, peaks, batch_offsets)


def _fit_cycle(values: Array, peaks: Array, batch_offsets: Array) -> CycleFit:
    prior, even = as_plane(peaks), np.ones(len(peaks))
    # Markers of just two phases have a single contrast, so their common level must be the second axis.
    centre = spans_plane(peaks - peaks.mean())
    trust = np.abs(peaks)
    level = trust - prior @ np.linalg.lstsq(prior, trust)[0] if centre else 0 * even
    standard = _standardize(values, np.ones(len(values), bool))[0]
    dividing = dividing_cells(standard @ level, standard @ _contrast(prior, even, centre))
    standard, mean, scale = _standardize(values, dividing)

    loadings, trust, on_ring = prior, even, np.ones(len(standard))
    for _ in range(_N_REFINEMENTS + 1):
        contrast = _contrast(loadings, trust, centre)
        ring = fit_ring(_checked_plane(standard @ contrast), on_ring)
        on_ring = ring.on_ring
        design = np.column_stack(
            [unit_rows((standard @ contrast - ring.center) @ ring.to_circle), np.ones(len(standard))]
        )
        loadings = np.linalg.lstsq((design.T * on_ring) @ design, (design.T * on_ring) @ standard)[0][:2].T
        # The data fix the circle only up to a turn or a mirror image; the published peaks choose.
        left, _, right = np.linalg.svd(loadings.T @ prior)
        anchor = left @ right
        loadings = loadings @ anchor
        trust = np.sqrt(np.linalg.norm(loadings, axis=1))

    to_circle = ring.to_circle @ anchor
    # Units in which the ring is round and has about the size that it has among the z-scores.
    unit = 1 / np.sqrt(np.prod(np.linalg.svd(contrast @ to_circle, compute_uv=False)))
    mapping, offset = unit * contrast @ to_circle, unit * ring.center @ to_circle
    stretch = matrix_power(mapping.T @ mapping, 0.5)
    frame = mapping @ np.linalg.inv(stretch)
    root = np.eye(len(frame)) + frame @ (stretch - np.eye(2)) @ frame.T
    radius = np.average(np.linalg.norm(standard @ mapping - offset, axis=1), weights=on_ring)
    circle = SphereModel.from_frame(Standardizer(mean, scale, root), frame.T, offset, float(radius))

    fitted = loadings @ [1, 1j]
    agreement = fitted * peaks.conj()
    anchor_sd = np.linalg.norm(agreement.imag) / max(agreement.real.sum(), 1e-12)
    outside = np.sum(standard**2, axis=1) - np.sum((standard @ frame) ** 2, axis=1)
    cycle = CycleModel(
        batch_offsets,
        level=level / (np.std(standard @ level) or 1.0),
        noise=unit**2 * anchor.T @ ring.noise @ anchor,
        typical_outside=max(float(np.average(outside, weights=on_ring)), 1e-12),
        shared_sd=float(np.sqrt(anchor_sd**2 + _BENDING_VARIANCE + _SHAPE_VARIANCE_PER_CELL / on_ring.sum())),
    )
    return CycleFit(circle, cycle, fitted, float(on_ring.sum() / len(values)))


def _checked_plane(points: Array) -> Array:
    smaller, larger = np.linalg.eigvalsh(np.cov(points.T))
    if not smaller > 1e-12 * larger:
        raise ValueError(
            "The markers vary along one line only, which makes no circle. Use more cells or markers."
        )
    return points
