"""Who divides: a mixture over how strongly, and in which phase, a cell runs the division programme.

In a cell of depth N, marker g is negative binomial with the mean ``N * scale * rest_g`` in a resting state,
and ``N * (rest_g + level * programme_g * wave_g(angle))`` in the others. The states' weights, ``rest`` and
``programme`` are learned from the cells at hand. Shapes have n cells, d markers and s states.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.special import softmax
from scipy.stats import nbinom

from scsrca._utils.types import Array

# Saved models weight these states, so a change to anything up to the count classes needs a new format.
_REST_SCALES = np.array([0.35, 0.8, 1.6])
_LEVELS = np.array([0.02, 0.05, 0.12, 0.28, 0.65, 1.5, 3.4, 7.5])
N_RESTING = len(_REST_SCALES)
_N_ANGLES, _RING_RADIUS = 8, 1.2
_ANGLES = np.arange(_N_ANGLES) * 2 * np.pi / _N_ANGLES
DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
STATE_LEVELS = np.append(0 * _REST_SCALES, np.repeat(_LEVELS, _N_ANGLES))
# A weak programme may be a long G1 or the way out of the cycle, and so is given even odds at this level.
EVEN_LEVEL = 0.17
# The chance that a cell in each state is in the cycle.
DIVIDES = np.append(0.005 * _REST_SCALES**2, np.repeat(1 / (1 + (EVEN_LEVEL / _LEVELS) ** 2), _N_ANGLES))
# Depth counts in the prior only this far from the usual, on the log scale.
_DEPTH_REACH = 1.5
# Now and then a gene is far off for reasons of its own, as ANLN is in oligodendrocytes.
_SIZE, _OUTLIER_SHARE, _OUTLIER_SD = 2.0, 0.05, 3.0
# Counts fall in the classes 0, 1, 2, 3-4, 5-8 and so on, whose chances are tabulated over log means.
_CLASS_EDGES = np.append(0, 2.0 ** np.arange(8) + 0.5)
_LOG_MEAN_STEP = 0.05
_LOG_MEANS = np.arange(-14, 7, _LOG_MEAN_STEP)

# The chance of dividing where it cannot be told: short of a call, and far from certain rest.
UNSURE = 0.4


@dataclass(frozen=True)
class Mixture:
    """``rest`` and ``programme`` (d) are shares of a cell's counts; a marker that is not used has 0 in both.

    Dividing cells hold more RNA, so their log odds rise by ``depth_slope`` with the log of a cell's depth,
    from those in ``weights`` (s) at ``usual_depth``.
    """

    rest: Array
    programme: Array
    weights: Array
    depth_slope: float
    usual_depth: float

    def at_depth(self, depth: float, loadings: Array) -> Callable[[Array], Array]:
        """Return the function from counts (n x d) at that depth to the chances of dividing."""
        if not (used := self.programme > 0).any():
            return lambda counts: np.full(len(counts), UNSURE)
        log_shares = state_log_shares(self.rest[used], self.programme[used], waves(loadings[used]))
        gains, at_zero = class_scores(log_shares, depth)
        start = at_zero + log_priors(
            self.weights, self.depth_slope, depth_departures(depth, self.usual_depth)
        )
        return lambda counts: (
            softmax(count_classes(counts.compress(used, axis=1)) @ gains + start, axis=1) @ DIVIDES
        )


def waves(loadings: Array) -> Array:
    """Return each marker's factor at each angle (8 x d)."""
    return np.exp(_RING_RADIUS * DIRECTIONS @ loadings.T)


def state_log_shares(rest: Array, programme: Array, wave: Array) -> Array:
    running = (_LEVELS[:, None, None] * wave).reshape(-1, len(rest))
    return np.log(np.vstack([np.outer(_REST_SCALES, rest), rest + running * programme])).T


@cache
def _class_table() -> Array:
    """Return for each log mean the log chance of a zero, and then how much higher each other class has it."""
    below = nbinom.cdf(np.floor(_CLASS_EDGES)[:, None], _SIZE, _SIZE / (_SIZE + np.exp(_LOG_MEANS)))
    chances = np.diff(below, axis=0, prepend=0, append=1)
    spread = softmax(-((_LOG_MEANS[:, None] - _LOG_MEANS) ** 2) / (2 * _OUTLIER_SD**2), axis=0)
    logs = np.log((1 - _OUTLIER_SHARE) * chances + _OUTLIER_SHARE * chances @ spread)
    return np.vstack([logs[0], logs[1:] - logs[0]])


def count_classes(counts: Array) -> sparse.csr_array:
    """Mark each count above zero in the column of its class and marker."""
    is_seen, n_markers = counts > 0, counts.shape[1]
    cells, markers = np.nonzero(is_seen)
    columns = (np.searchsorted(_CLASS_EDGES, counts[cells, markers]) - 1) * n_markers + markers
    starts = np.append(0, np.cumsum(is_seen.sum(axis=1)))
    return sparse.csr_array(
        (np.ones(len(cells)), columns, starts), (len(counts), len(_CLASS_EDGES) * n_markers)
    )


def class_scores(log_shares: Array, depth: float) -> tuple[Array, Array]:
    """Return G and z (s), such that ``count_classes(counts) @ G + z`` are the states' log likelihoods."""
    places = np.rint((log_shares + np.log(depth) - _LOG_MEANS[0]) / _LOG_MEAN_STEP).astype(int)
    chances = _class_table().take(places, axis=1, mode="clip")
    return chances[1:].reshape(-1, places.shape[1]), chances[0].sum(axis=0)


def depth_departures(depths: Array | float, usual: float) -> Array:
    return np.clip(np.log(depths / usual), -_DEPTH_REACH, _DEPTH_REACH)


def log_priors(weights: Array, depth_slope: float, departures: Array) -> Array:
    return np.log(weights) + depth_slope * np.multiply.outer(departures, DIVIDES)
