"""Place each cell on its own, against what dividing and resting cells look like in absolute terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from scsrca._core.model import SphereModel
from scsrca._cycle.cells import UNIFORM_SD, CellStates, tangent_variances
from scsrca._matrix.blocks import Block, dense_tiles
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.standardize import Projection
from scsrca._utils.types import Array

from .counts import DEPTHS, as_counts, log_ratios

# Only genes that fall this far at rest, on the log scale, say who divides; from the second figure on, fully.
_SPECIFIC_DROP, FULL_DROP = 1.0, 3.0
# Every cell is taken to have shown this many more counts of a resting cell, whose markers are this high.
_PRIOR_COUNTS, _RESTING_RATIO = 2.0, 0.08
# The decline at which a cell is as likely to rest as to divide, and the log odds for each unit of it.
_EVEN_DECLINE, _STEEPNESS = 1.0, 5.0
# A cell's own noise is judged from its markers, as if this many more had shown the expected noise.
_PRIOR_MARKERS = 20
# What a cell's neighbours in the cycle share with it, and no marker can average away.
_SHARED_SD = np.radians(5)


@dataclass(frozen=True)
class Reference:
    """In a dividing cell at angle a, a marker has ``log(share) = log_share + loadings @ (cos a, sin a)``.

    At rest it has ``log_share - drop``. ``variance`` (d) is its scatter round that, beyond counting noise.
    ``shifts`` (d x k) are ways in which many markers move together for other reasons than phase, each one
    standard deviation long. ``control_shares`` (c) belong to the genes that measure a cell's size.
    """

    log_share: Array
    loadings: Array
    drop: Array
    variance: Array
    shifts: Array
    control_shares: Array

    def take(self, markers: Array, controls: Array) -> Self:
        names = ("log_share", "loadings", "drop", "variance", "shifts")
        kept = {name: getattr(self, name)[markers] for name in names}
        return replace(self, **kept, control_shares=self.control_shares[controls])

    @property
    def specificity(self) -> Array:
        """How far each marker can tell a dividing cell from a resting one, from 0 to 1."""
        return (self.drop > _SPECIFIC_DROP) * np.minimum(self.drop / FULL_DROP, 1)


class AtDepth:
    """The reference for cells of one depth."""

    def __init__(self, reference: Reference, depth: float) -> None:
        self.reference = reference
        self.means = depth * np.exp(reference.log_share)
        self.precision = 1 / (1 / self.means + reference.variance)
        self.design = np.hstack([reference.loadings, reference.shifts])

    @cached_property
    def covariance(self) -> Array:
        """``(D' P D + R)^-1`` for the design D and precisions P; R gives the shifts unit variance."""
        prior = np.diag([1e-6, 1e-6] + [1.0] * self.reference.shifts.shape[1])
        return np.linalg.inv((self.design.T * self.precision) @ self.design + prior)

    @cached_property
    def weights(self) -> Array:
        """Generalised least squares, d x (2 + k): log ratios times these give the plane, then the shifts."""
        return (self.precision[:, None] * self.design) @ self.covariance

    def decline(self, counts: Array) -> Array:
        """Return ``log(expected / observed)`` for a weighted sum of the markers that are off at rest.

        Counts are capped, so that no few genes can outvote the rest.
        """
        weights = self.reference.specificity * self.precision / self.means
        observed = np.minimum(counts, 1 + 2 * self.means) @ weights + _PRIOR_COUNTS * _RESTING_RATIO
        return np.log((self.means @ weights + _PRIOR_COUNTS) / observed)


def chance_of_dividing(decline: Array) -> Array:
    return expit(_STEEPNESS * (_EVEN_DECLINE - decline))


class Readings(NamedTuple):
    """What the reference alone says of each cell: a point in the plane (n x 2) with its covariance.

    ``misfit`` is the weighted sum of squares that the plane leaves, and ``information`` the sum of the
    squared loadings under the same weights.
    """

    points: Array
    covariances: Array
    decline: Array
    misfit: Array
    information: Array

    def packed(self) -> Array:
        """One row a cell, as a pass over a matrix must return."""
        return np.column_stack([self.points, self.covariances.reshape(-1, 4), *self[2:]])

    @classmethod
    def unpacked(cls, rows: Array) -> "Readings":
        return cls(rows[:, :2], rows[:, 2:6].reshape(-1, 2, 2), *rows[:, 6:].T)


def _read_at_depth(at_depth: AtDepth, counts: Array) -> Readings:
    ratios = log_ratios(counts, at_depth.means)
    effects = ratios @ at_depth.weights
    unexplained = (ratios - effects @ at_depth.design.T) ** 2 @ at_depth.precision
    noisiness = (unexplained + _PRIOR_MARKERS) / (counts.shape[1] + _PRIOR_MARKERS)
    information = at_depth.precision @ np.sum(at_depth.reference.loadings**2, axis=1)
    return Readings(
        points=effects[:, :2],
        covariances=noisiness[:, None, None] * at_depth.covariance[:2, :2],
        decline=at_depth.decline(counts),
        misfit=unexplained + np.sum(effects[:, 2:] ** 2, axis=1),
        information=np.full(len(counts), information),
    )


class ReferenceReader:
    """Applies a reference to unlogged blocks, whose columns ``order`` sorts into markers, then controls."""

    def __init__(self, reference: Reference, order: Array) -> None:
        self.reference, self.order = reference, order
        self.at_depths = [AtDepth(reference, depth) for depth in DEPTHS]

    def readings(self, block: Block) -> Array:
        return self._by_depth(block, lambda at_depth, counts: _read_at_depth(at_depth, counts).packed())

    def log_ratios(self, block: Block) -> Array:
        return self._by_depth(block, lambda at_depth, counts: log_ratios(counts, at_depth.means))

    def _by_depth(self, block: Block, work: Callable[[AtDepth, Array], Array]) -> Array:
        marker_columns, control_columns = np.split(self.order, [len(self.reference.drop)])
        results = []
        for tile in dense_tiles(block):
            counts, codes = as_counts(
                tile.take(marker_columns, axis=1),
                tile.take(control_columns, axis=1),
                self.reference.control_shares,
            )
            parts = [work(self.at_depths[code], counts[codes == code]) for code in np.unique(codes)]
            results.append(np.vstack(parts)[np.argsort(np.argsort(codes, kind="stable"))])
        return np.vstack(results)


@dataclass(frozen=True)
class ReferenceModel:
    """The reference, each batch's shift in the plane (b x 2), and the decline of a usual dividing cell."""

    reference: Reference
    batch_offsets: Array
    typical_decline: float

    def read(self, circle: SphereModel, matrix: Matrix, batches: Array, features: Array) -> CellStates:
        """Place unlogged cells. ``features`` numbers the columns: markers first, then controls."""
        n_markers, present = len(self.reference.drop), np.sort(features)
        reference = self.reference.take(
            present[present < n_markers], present[present >= n_markers] - n_markers
        )
        return self.interpret(
            circle, read_cells(ReferenceReader(reference, np.argsort(features)), matrix), batches
        )

    def interpret(self, circle: SphereModel, readings: Readings, batches: Array) -> CellStates:
        """Apply the fit to readings. A batch of -1 gets no offset."""
        points = readings.points - np.vstack([self.batch_offsets, np.zeros(2)])[batches]
        variances = tangent_variances(points - circle.offset[:2], readings.covariances)
        return CellStates(
            Projection(points, readings.misfit / readings.information),
            sd=np.minimum(np.sqrt(variances + _SHARED_SD**2), UNIFORM_SD),
            p_dividing=chance_of_dividing(readings.decline),
            decline=readings.decline - self.typical_decline,
        )


def read_cells(reader: ReferenceReader, matrix: Matrix) -> Readings:
    return Readings.unpacked(matrix.map(reader.readings, label="Placing cells"))
