"""A fitted sphere in feature space, and the placing of points on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scsrca._matrix.matrix import Matrix
from scsrca._matrix.standardize import Projection, Standardizer, project
from scsrca._stats.angles import unit_rows
from scsrca._utils.types import Array


class Placement(NamedTuple):
    """Points on the sphere, relative to its centre, and how far each row lay from it."""

    points: Array
    residuals: Array

    def reach(self, rows: Array | slice) -> float:
        """Return a residual that new rows like these ``rows`` (a mask) seldom exceed.

        The second term allows for a fit to few rows lying closer to those than to others.
        """
        residuals = self.residuals[rows]
        spread = np.sqrt(self.points[rows].var(axis=0).sum() + np.mean(residuals**2))
        return float(1.3 * np.quantile(residuals, 0.99) + 3 * spread / np.sqrt(len(residuals)))


@dataclass(frozen=True)
class SphereModel:
    """``components`` has orthonormal rows in standardised space; ``center`` is in feature space."""

    standardizer: Standardizer
    components: Array
    center: Array
    radius: float

    @classmethod
    def from_frame(
        cls, standardizer: Standardizer, components: Array, offset: Array, radius: float
    ) -> "SphereModel":
        return cls(standardizer, components, standardizer.undo(offset[None] @ components)[0], radius)

    @property
    def offset(self) -> Array:
        """The centre in the sphere's own frame, measured from the mean."""
        return self.components @ self.standardizer.apply(self.center[None])[0]

    def project(self, matrix: Matrix, feature_of_column: Array | None = None) -> Projection:
        return project(matrix, self.standardizer, self.components.T, feature_of_column)

    def place(self, projection: Projection) -> Placement:
        offsets = projection.scores - self.offset
        radial = np.linalg.norm(offsets, axis=1) - self.radius
        return Placement(self.radius * unit_rows(offsets), np.sqrt(projection.outside + radial**2))

    def to_features(self, points: Array) -> Array:
        return self.standardizer.undo((points + self.offset) @ self.components)
