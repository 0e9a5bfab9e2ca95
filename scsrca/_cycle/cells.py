"""What either kind of fit says about each cell, and how that becomes a place on the circle or sphere."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from scsrca._core.model import SphereModel
from scsrca._genes.phases import STAGE_STARTS
from scsrca._matrix.standardize import Projection
from scsrca._stats.angles import TURN, unit_rows
from scsrca._utils.types import Array

UNIFORM_SD = np.pi / np.sqrt(3)
# Markers a tenth as high as in dividing cells, as is usual at rest, give a latitude of 80 degrees. The second
# term parts the groups where their levels lie close, as in deep plates.
_MERCATOR_PER_LOG, _MERCATOR_AT_REST = 0.5, 1.3


class CellStates(NamedTuple):
    """``projection`` holds the circle's plane (n x 2); the others have a value for each cell.

    ``p_dividing`` is the probability of dividing, and ``decline`` the natural log of how far the markers lie
    below those of a typical dividing cell.
    """

    projection: Projection
    sd: Array
    p_dividing: Array
    decline: Array

    @property
    def dividing(self) -> Array:
        return self.p_dividing > 0.5

    def strength(self, sphere: SphereModel) -> Array:
        """Return the distance from the ring's centre in radii, faded by rest."""
        offsets = self.projection.scores - sphere.offset[:2]
        return self.p_dividing * np.linalg.norm(offsets, axis=1) / sphere.radius

    def on(self, sphere: SphereModel) -> Projection:
        """Return the projection.

        On a sphere, ``tan(latitude) = sinh(y)`` as on Mercator's map, with
        ``y = a * decline + b * (1 - p_dividing)**2``.
        """
        if len(sphere.components) == 2:
            return self.projection
        offsets = self.projection.scores - sphere.offset[:2]
        lengths = np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-12 * sphere.radius)
        northings = _MERCATOR_PER_LOG * self.decline + _MERCATOR_AT_REST * (1 - self.p_dividing) ** 2
        latitudes = np.arctan(np.sinh(np.clip(northings, -20, 20)))[:, None]
        directions = np.hstack([unit_rows(offsets) * np.cos(latitudes), np.sin(latitudes)])
        return Projection(sphere.offset + lengths * directions, self.projection.outside)


def stage_probabilities(positions: Array, sd: Array, p_dividing: Array) -> Array:
    """Return the chance (n x 6) of G0 and of each stage, for a normal error wrapped round the circle."""
    edges = np.append(list(STAGE_STARTS.values()), TURN) - positions[:, None]
    arcs = sum(np.diff(ndtr((edges + turns * TURN) / sd[:, None]), axis=1) for turns in (-1, 0, 1))
    return np.column_stack([1 - p_dividing, arcs * (p_dividing / np.sum(arcs, axis=1))[:, None]])


def tangent_variances(offsets: Array, covariance: Array) -> Array:
    """Return ``t' C t / |z|**2``, the angular variance of offsets z (n x 2) with tangents t.

    ``covariance`` C is 2 x 2, or n x 2 x 2.
    """
    tangents = unit_rows(offsets) @ [[0, 1], [-1, 0]]
    along = np.einsum("...i,...ij,...j->...", tangents, covariance, tangents)
    return along / np.maximum(np.sum(offsets**2, axis=1), 1e-24)


def with_pole(circle: SphereModel, towards_rest: Array) -> SphereModel:
    """Add a third axis: the part of ``towards_rest`` (d) that the circle's plane does not hold."""
    basis = np.linalg.qr(np.column_stack([circle.components.T, towards_rest]))[0]
    pole = basis[:, 2] * (np.sign(basis[:, 2] @ towards_rest) or 1)
    components = np.vstack([circle.components, pole])
    return SphereModel.from_frame(circle.standardizer, components, np.append(circle.offset, 0), circle.radius)
