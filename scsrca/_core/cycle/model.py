"""What a cell-cycle fit adds to a circle, and the placing of cells with it."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from scsrca._common import Array
from scsrca._core.model import SphereModel, unit_rows
from scsrca._matrix.blocks import Block, dense_tiles
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.standardize import Projection

UNIFORM_SD = np.pi / np.sqrt(3)
# A cell's own noise level is judged from its markers, as if this many more had shown the typical level.
_PRIOR_MARKERS = 20
# Cells whose markers are this many standard deviations below those of dividing cells lose strength.
_LOW_LEVEL = 2.0


class Certainty(NamedTuple):
    sd: Array
    strength: Array


@dataclass(frozen=True)
class CycleModel:
    """All in the circle's standardised space.

    ``batch_offsets`` has a row for each batch, in expression units. ``level`` gives a cell's overall
    marker level as a z-score among dividing cells. ``noise`` is the covariance about the ring,
    ``typical_outside`` their mean squared distance from its plane, and ``shared_sd`` the angular error
    that all cells share.
    """

    batch_offsets: Array
    level: Array
    noise: Array
    typical_outside: float
    shared_sd: float

    def project(
        self, circle: SphereModel, matrix: Matrix, batches: Array, features: Array
    ) -> tuple[Projection, Array]:
        """Return the projection and the levels. A batch of -1 gets no offset."""
        standardizer = circle.standardizer
        means = standardizer.mean + np.vstack([self.batch_offsets, np.zeros_like(standardizer.mean)])
        # The weights only stretch the circle's plane, so distances from the plane do not need them.
        loadings = np.column_stack([standardizer.root @ circle.components.T, self.level, circle.components.T])
        work = partial(_project_block, means[:, features], standardizer.scale[features], loadings[features])
        result = matrix.map(work, batches, label="Placing cells")
        return Projection(result[:, :2], result[:, 3]), result[:, 2]

    def certainty(
        self, circle: SphereModel, projection: Projection, levels: Array, n_markers: int
    ) -> Certainty:
        """Return each cell's angular standard deviation and its strength."""
        offsets = projection.scores - circle.offset
        distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-12 * circle.radius)
        tangents = unit_rows(offsets) @ [[0, 1], [-1, 0]]
        noisiness = (len(self.level) * projection.outside / self.typical_outside + _PRIOR_MARKERS) / (
            n_markers + _PRIOR_MARKERS
        )
        variances = np.sum(tangents @ self.noise * tangents, axis=1) * noisiness / distances**2
        activity = np.exp(-(np.minimum(levels + _LOW_LEVEL, 0) ** 2) / 2)
        sd = np.minimum(np.sqrt(variances + self.shared_sd**2), UNIFORM_SD)
        return Certainty(sd, activity * distances / circle.radius)


def _project_block(means: Array, scale: Array, loadings: Array, block: Block, batches: Array) -> Array:
    parts, start = [], 0
    for tile in dense_tiles(block):
        standard = tile - means[batches[start : start + len(tile)]]
        standard /= scale
        scores = standard @ loadings
        outside = np.einsum("ij,ij->i", standard, standard) - np.sum(scores[:, 3:] ** 2, axis=1)
        parts.append(np.column_stack([scores[:, :3], np.maximum(outside, 0)]))
        start += len(tile)
    return np.vstack(parts)
