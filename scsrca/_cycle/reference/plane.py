"""Give each cell a point in the cycle's plane, from its markers' levels against the reference's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from scsrca._utils.types import Array

from .counts import log_ratios

# Genes that fall this far at rest, on the log scale, count in a cell's decline; from the second on, fully.
_FALLING_DROP, FULL_DROP = 1.0, 3.0
# Every cell is taken to have shown this many more counts of a resting cell, whose markers are this high.
_PRIOR_COUNTS, _RESTING_RATIO = 2.0, 0.08
# A cell's own noise is judged from its markers, as if this many more had shown the expected noise.
_PRIOR_MARKERS = 20
# What a cell's neighbours in the cycle share with it, and no marker can average away.
SHARED_SD = np.radians(5)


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

    def take(self, markers: Array, controls: Array | slice = slice(None)) -> Self:
        names = ("log_share", "loadings", "drop", "variance", "shifts")
        kept = {name: getattr(self, name)[markers] for name in names}
        return replace(self, **kept, control_shares=self.control_shares[controls])

    @property
    def specificity(self) -> Array:
        """How far each marker can tell a dividing cell from a resting one, from 0 to 1."""
        return (self.drop > _FALLING_DROP) * np.minimum(self.drop / FULL_DROP, 1)


class AtDepth:
    """The reference for cells of one depth. ``plane_sd`` keeps a point near 0 where markers say little."""

    def __init__(self, reference: Reference, depth: float, plane_sd: float = 1e3) -> None:
        self.reference, self.plane_sd = reference, plane_sd
        self.means = depth * np.exp(reference.log_share)
        self.precision = 1 / (1 / self.means + reference.variance)
        self.design = np.hstack([reference.loadings, reference.shifts])

    @cached_property
    def covariance(self) -> Array:
        """``(D' P D + R)^-1`` for the design D and precisions P; R gives the shifts unit variance."""
        prior = np.diag([self.plane_sd**-2] * 2 + [1.0] * self.reference.shifts.shape[1])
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


def read_at_depth(at_depth: AtDepth, counts: Array) -> Readings:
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


def by_group(groups: Array, work: Callable[[int, Array], Array]) -> Array:
    """Stack ``work(group, its rows)`` in the order of the rows."""
    order = np.argsort(groups, kind="stable")
    names, starts = np.unique(groups[order], return_index=True)
    parts = [work(name, rows) for name, rows in zip(names, np.split(order, starts[1:]), strict=True)]
    return np.concatenate(parts)[np.argsort(order)]
