"""Find resting cells without a reference: a tight group in which all markers are low."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from scsrca._genes.phases import contrast_axes
from scsrca._utils.types import Array

_MIN_CELLS, _MIN_IN_GROUP = 40, 5
_N_STEPS = 200
# The most variance that resting cells have in the plane, over that of the others and over their noise.
_MAX_SPREAD, _MAX_EXCESS = 0.25, 3.0
# Cells on their way to rest keep some phase, so a group that is as bunched in height may have more excess.
_MAX_EXCESS_IF_LEVEL = 6.0
# Among few markers, one that is high in mitosis can make a group. The others then must not hold a phase:
# these are how narrowly markers count for one, and the share of its cells that may lie in the low group.
_FEW_MARKERS, _PHASE_FOCUS, _MOST_LEAK = 20, 4.0, 0.1
# The natural log of how far markers usually fall at rest.
_USUAL_DECLINE = 2.3


class Gate(NamedTuple):
    """A cell of height h divides with probability ``expit(steepness * (h - midpoint))``.

    ``resting_height`` is where resting cells lie, or would.
    """

    midpoint: float
    steepness: float
    resting_height: float

    def probability(self, heights: Array) -> Array:
        return expit(self.steepness * (heights - self.midpoint))

    def decline(self, heights: Array) -> Array:
        if np.isposinf(self.midpoint):
            return _USUAL_DECLINE * (1 + heights / self.resting_height).clip(0.5)
        return _USUAL_DECLINE * heights / self.resting_height

    def in_units(self, zero: float, unit: float) -> "Gate":
        """Return the same gate for heights ``(h - zero) / unit``."""
        return Gate((self.midpoint - zero) / unit, self.steepness * unit, (self.resting_height - zero) / unit)


NONE_DIVIDING = Gate(midpoint=np.inf, steepness=3.0, resting_height=-8.0)


def all_dividing(heights: Array) -> Gate:
    """Return a gate that all these z-scores pass, so that only cells placed later can be found at rest."""
    return NONE_DIVIDING._replace(midpoint=min(-3.5, float(heights.min()) - 0.3))


class _Groups(NamedTuple):
    """The low and the high group."""

    shares: Array
    means: Array
    deviations: Array

    def log_odds(self, heights: Array) -> Array:
        scores = (heights[:, None] - self.means) / self.deviations
        return (np.log(self.shares / self.deviations) - scores**2 / 2) @ [-1, 1]


def _two_groups(heights: Array) -> _Groups:
    """Fit two Gaussians, starting with a small high one, since few cells may divide."""
    groups = _Groups(np.array([0.7, 0.3]), np.quantile(heights, [0.1, 0.995]), np.full(2, heights.std() / 2))
    for _ in range(_N_STEPS):
        high = expit(groups.log_odds(heights))
        members = np.column_stack([1 - high, high]) + 1e-12
        means = heights @ members / members.sum(axis=0)
        variances = np.sum(members * (heights[:, None] - means) ** 2, axis=0) / members.sum(axis=0)
        groups = _Groups(members.mean(axis=0), means, np.sqrt(variances + 1e-4 * heights.var()))
    return groups


def _leak(standard: Array, level: Array, peaks: Array, is_low: Array) -> float:
    """Return the largest share that the low group has of the cells in which one phase's markers are on."""
    directions = peaks / np.abs(peaks)
    phases = standard @ (
        level[:, None] * np.exp(_PHASE_FOCUS * np.real(np.outer(directions, directions.conj())))
    )
    is_on = phases > (np.median(phases[is_low], axis=0) + np.quantile(phases[~is_low], 0.95, axis=0)) / 2
    return float(np.max(is_on[is_low].sum(axis=0) / np.maximum(is_on.sum(axis=0), 1)))


def find_gate(standard: Array, level: Array, peaks: Array) -> Gate | None:
    """Return the gate between resting and dividing cells, if the resting ones form a group of their own.

    Z-scores (n x d) times ``level`` (d) are the heights. The low group must be bunched in the plane of the
    ``peaks`` (d), and hold no phase. Otherwise it is another cell type or part of the ring.
    """
    heights = standard @ level
    if len(heights) < _MIN_CELLS or not heights.std():
        return None
    groups = _two_groups(heights)
    between = np.linspace(groups.means[0], groups.means[1], 201)
    midpoint = between[np.argmin(np.abs(groups.log_odds(between)))]
    low, high = standard[heights <= midpoint], standard[heights > midpoint]
    if min(len(low), len(high)) < _MIN_IN_GROUP:
        return None
    plane = contrast_axes(peaks)
    spread, spread_of_high = ((group @ plane).var(axis=0).sum() for group in (low, high))
    noise = low.var(axis=0) @ np.sum(plane**2, axis=1)
    is_level = groups.deviations[0] ** 2 < _MAX_SPREAD * groups.deviations[1] ** 2
    most_excess = _MAX_EXCESS_IF_LEVEL if is_level else _MAX_EXCESS
    if spread > min(_MAX_SPREAD * spread_of_high, most_excess * noise):
        return None
    if len(peaks) < _FEW_MARKERS and _leak(standard, level, peaks, heights <= midpoint) > _MOST_LEAK:
        return None
    steepness = np.abs(midpoint - groups.means) @ groups.deviations**-2.0
    return Gate(float(midpoint), float(steepness), float(groups.means[0]))
