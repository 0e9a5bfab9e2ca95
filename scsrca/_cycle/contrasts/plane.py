"""Find the plane in which z-scored markers form a ring, starting from their prior peaks."""

from typing import NamedTuple

import numpy as np

from scsrca._cycle.ring import Ring, fit_ring
from scsrca._genes.phases import as_plane
from scsrca._stats.angles import unit_rows
from scsrca._utils.types import Array


class Refinement(NamedTuple):
    """How much of a rise in all markers is taken out, and how often the plane is refitted.

    Run to the end, the refinement would find the markers' principal axes, whatever those reflect.
    """

    centring: float
    n_rounds: int


# Once cell size is divided out, a rise in all markers is partly phase: they are lowest in G1. If it is not,
# size is the leading axis, and the refinement drifts towards it sooner.
IF_NORMALISED, OTHERWISE = Refinement(0.7, 4), Refinement(1.0, 1)


class Plane(NamedTuple):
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

    def turned(self, turn: Array) -> "Plane":
        return self._replace(anchor=self.anchor @ turn, loadings=self.loadings @ turn)


def spread(values: Array, fallback: Array | float = 1.0) -> Array:
    """Return each marker's deviation, or ``fallback`` for one that is constant but for rounding."""
    deviations = values.std(axis=0)
    return np.where(deviations > 1e-9 * np.abs(values).max(axis=0), deviations, fallback)


def z_scores(values: Array) -> Array:
    return (values - values.mean(axis=0)) / spread(values)


def refined_plane(standard: Array, peaks: Array, refinement: Refinement) -> Plane:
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


def _fit_plane(standard: Array, contrast: Array, weights: Array) -> Plane:
    points = _checked_plane(standard @ contrast)
    ring = fit_ring(points, weights)
    directions = unit_rows((points - ring.center) @ ring.to_circle)
    return Plane(contrast, ring, np.eye(2), _regress_on_angle(standard, directions, ring.on_ring))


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
