"""Place each cell on its own, against the reference and the background of its batch."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from scsrca._core.model import SphereModel
from scsrca._cycle.cells import UNIFORM_SD, CellStates
from scsrca._matrix.blocks import row_slices
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.standardize import Projection
from scsrca._utils.types import Array

from .assay import Spans
from .background import Background
from .gene_order import GeneOrder
from .plane import SHARED_SD, Readings, Reference
from .reading import CellReader

# Real cells lie about this far off the ring.
_RING_SD = 0.2
# Turns away from a cell's position, over which its error is averaged: closely spaced where they are small.
_STEPS = (np.arange(32) + 0.5) / 16 - 1
_TURNS = np.pi * _STEPS * np.abs(_STEPS)


@dataclass(frozen=True)
class ReferenceModel:
    """``backgrounds`` has each batch's, and then that of all cells.

    ``batch_offsets`` (b x 2) are in the plane, and ``typical_decline`` is that of a usual dividing cell.
    """

    reference: Reference
    spans: Spans | None
    backgrounds: list[Background]
    batch_offsets: Array
    typical_decline: float

    def read(self, circle: SphereModel, matrix: Matrix, batches: Array, features: Array) -> CellStates:
        """Place unlogged cells. ``features`` numbers the columns: markers first, then controls."""
        reader = CellReader(
            self.reference, self.backgrounds, GeneOrder.of(features, len(self.reference.drop))
        )
        return self.interpret(circle, *reader.read(matrix, batches), batches)

    def interpret(
        self, circle: SphereModel, readings: Readings, chances: Array, batches: Array
    ) -> CellStates:
        """Apply the fit to readings. A batch of -1 gets no offset."""
        points = readings.points - np.vstack([self.batch_offsets, np.zeros(2)])[batches]
        offsets = points - circle.offset[:2]
        errors = [
            angular_errors(offsets[rows], readings.covariances[rows], circle.radius)
            for rows in row_slices(len(points))
        ]
        return CellStates(
            Projection(points, readings.misfit / np.maximum(readings.information, 1e-12)),
            sd=np.minimum(np.hypot(np.concatenate(errors), SHARED_SD), UNIFORM_SD),
            p_dividing=chances,
            decline=readings.decline - self.typical_decline,
        )


def angular_errors(offsets: Array, covariances: Array, radius: float) -> Array:
    """Return the root mean square turn from each point (n x 2) to the place on the ring that it came from."""
    angles = np.arctan2(offsets[:, 1], offsets[:, 0])[:, None] + _TURNS
    x, y = offsets[:, :1] - radius * np.cos(angles), offsets[:, 1:] - radius * np.sin(angles)
    xx, xy, _, yy = (covariances + _RING_SD**2 * np.eye(2)).reshape(-1, 4, 1).transpose(1, 0, 2)
    distances = (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)
    return np.sqrt(softmax(np.log(np.abs(_STEPS)) - distances / 2, axis=1) @ _TURNS**2)
