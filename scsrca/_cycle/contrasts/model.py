"""Place cells by how their markers differ from those of the cells that the circle was fitted on."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from scsrca._core.model import SphereModel
from scsrca._cycle.cells import UNIFORM_SD, CellStates, tangent_variances
from scsrca._matrix.blocks import Block, dense_tiles
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.standardize import Projection
from scsrca._utils.types import Array

from .resting import Gate

# A cell's own noise level is judged from its markers, as if this many more had shown the typical level.
_PRIOR_MARKERS = 20
# Without a gate, cells whose markers are this many standard deviations below the usual lose strength.
_LOW_HEIGHT = 2.0


@dataclass(frozen=True)
class ContrastModel:
    """All in the circle's standardised space.

    ``batch_offsets`` (b x d) are in expression units. ``level`` (d) weights the markers into a cell's height:
    their overall level, as a z-score among dividing cells. ``noise`` (2 x 2) is the covariance about the
    ring, ``typical_outside`` the mean squared distance from its plane, and ``shared_sd`` the angular error
    that all cells share. Format version 1 has no ``gate``.
    """

    batch_offsets: Array
    level: Array
    noise: Array
    typical_outside: float
    shared_sd: float
    gate: Gate | None = None

    def read(self, circle: SphereModel, matrix: Matrix, batches: Array, features: Array) -> CellStates:
        """Place cells. ``features`` tells which marker each column is, and a batch of -1 gets no offset."""
        standardizer, plane = circle.standardizer, circle.components[:2].T
        means = standardizer.mean + np.vstack([self.batch_offsets, np.zeros_like(standardizer.mean)])
        axes = _Axes((standardizer.root @ plane)[features], self.level[features], plane[features])
        work = partial(_project_block, means[:, features], standardizer.scale[features], axes)
        scores, heights, outside = np.split(matrix.map(work, batches, label="Placing cells"), [2, 3], axis=1)
        projection, heights = Projection(scores, outside[:, 0]), heights[:, 0]
        sd = self._sd(scores - circle.offset[:2], projection.outside, len(features))
        if self.gate is None:
            return CellStates(
                projection, sd, np.exp(-(np.minimum(heights + _LOW_HEIGHT, 0) ** 2) / 2), -heights
            )
        return CellStates(projection, sd, self.gate.probability(heights), self.gate.decline(heights))

    def _sd(self, offsets: Array, outside: Array, n_markers: int) -> Array:
        """Scale the noise along the ring by the cell's own off the plane, and add the shared error."""
        as_many_as = len(self.level) * outside / self.typical_outside
        noisiness = (as_many_as + _PRIOR_MARKERS) / (n_markers + _PRIOR_MARKERS)
        variances = tangent_variances(offsets, self.noise) * noisiness
        return np.minimum(np.sqrt(variances + self.shared_sd**2), UNIFORM_SD)


class _Axes(NamedTuple):
    """The weights only stretch the circle's plane, so distances from it use the ``plain`` axes."""

    weighted: Array
    height: Array
    plain: Array


def _project_block(means: Array, scale: Array, axes: _Axes, block: Block, batches: Array) -> Array:
    """Return two scores, the height and the squared distance from the plane, for each row."""
    parts, start = [], 0
    for tile in dense_tiles(block):
        standard = tile - means[batches[start : start + len(tile)]]
        standard /= scale
        outside = np.einsum("ij,ij->i", standard, standard) - np.sum((standard @ axes.plain) ** 2, axis=1)
        parts.append(
            np.column_stack([standard @ axes.weighted, standard @ axes.height, np.maximum(outside, 0)])
        )
        start += len(tile)
    return np.vstack(parts)
