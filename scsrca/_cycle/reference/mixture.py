"""Who divides: a mixture over how strongly, and in which phase, a cell runs the division programme.

In a cell of depth N, marker g is negative binomial with the mean ``N * scale * rest_g`` in a resting state,
and ``N * (rest_g + level * programme_g * wave_g(angle))`` in the others. The states' weights, ``rest`` and
``programme`` are learned from the cells at hand. Shapes have n cells, d markers and s states.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import softmax
from scipy.stats import nbinom

from scsrca._utils.types import Array

from .counts import DEPTHS

# Saved models weight these states, so a change to anything up to the count classes needs a new format.
_REST_SCALES = np.array([0.35, 0.8, 1.6])
_LEVELS = np.array([0.02, 0.05, 0.12, 0.28, 0.65, 1.5, 3.4])
_N_ANGLES, _RING_RADIUS = 8, 1.2
_ANGLES = np.arange(_N_ANGLES) * 2 * np.pi / _N_ANGLES
DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_STATE_LEVELS = np.append(0 * _REST_SCALES, np.repeat(_LEVELS, _N_ANGLES))
# A weak programme may be a long G1 or the way out of the cycle, and so is given even odds at this level.
_EVEN_LEVEL = 0.17
_DIVIDES = np.append(0.005 * _REST_SCALES**2, np.repeat(1 / (1 + (_EVEN_LEVEL / _LEVELS) ** 2), _N_ANGLES))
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

_N_STEPS = 15
# A marker that falls less at rest, on the log scale, is left out.
LEAST_DROP = 1.0
# Ambient RNA may add this share of the programme to most markers. Any more, and the cells divide.
_MOST_AMBIENT, _MOST_AMBIENT_IN_PANELS = 0.2, 0.3
# A programme must stand out from the background: its unit is the first figure, plus the second times rest.
_UNIT, _UNIT_PER_REST = 0.9, 2.0
# The priors count as this many cells, and as this many counts of each marker.
_PRIOR_CELLS, _PRIOR_PANEL_CELLS, _PRIOR_REST_COUNTS, _PRIOR_PROGRAMME_COUNTS = 4, 10, 1.0, 1.5
# Every level and every angle keeps a share of the weight, for cells that are placed later.
_EVEN_LEVELS, _EVEN_ANGLES = 0.02, 0.2
_USUAL_LEVEL, _STRONG_LEVEL, _MOST_DEPTH_SLOPE = 0.8, 0.5, 2.5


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

    def chance_of_dividing(self, counts: Array, depth_code: int, loadings: Array) -> Array:
        """Return the probability for cells (n x d) of one depth. Without a marker, it is unsure."""
        if not (used := self.programme > 0).any():
            return np.full(len(counts), UNSURE)
        log_shares = _log_shares(self.rest[used], self.programme[used], waves(loadings[used]))
        scores = _log_likelihoods(_classes(counts[:, used]), DEPTHS[depth_code], log_shares)
        prior = _log_priors(self.weights, self.depth_slope, _departures(DEPTHS[depth_code], self.usual_depth))
        return softmax(scores + prior, axis=1) @ _DIVIDES


def waves(loadings: Array) -> Array:
    """Return each marker's factor at each angle (8 x d)."""
    return np.exp(_RING_RADIUS * DIRECTIONS @ loadings.T)


def _log_shares(rest: Array, programme: Array, wave: Array) -> Array:
    running = (_LEVELS[:, None, None] * wave).reshape(-1, len(rest))
    return np.log(np.vstack([np.outer(_REST_SCALES, rest), rest + running * programme])).T


@cache
def _class_table() -> Array:
    """Return the log chance of each class of counts, for each log mean."""
    below = nbinom.cdf(np.floor(_CLASS_EDGES)[:, None], _SIZE, _SIZE / (_SIZE + np.exp(_LOG_MEANS)))
    chances = np.diff(below, axis=0, prepend=0, append=1)
    spread = softmax(-((_LOG_MEANS[:, None] - _LOG_MEANS) ** 2) / (2 * _OUTLIER_SD**2), axis=0)
    return np.log((1 - _OUTLIER_SHARE) * chances + _OUTLIER_SHARE * chances @ spread)


def _classes(counts: Array) -> sparse.csr_array:
    """Mark each count above zero in the column of its class and marker."""
    is_seen, n_markers = counts > 0, counts.shape[1]
    cells, markers = np.nonzero(is_seen)
    columns = (np.searchsorted(_CLASS_EDGES, counts[cells, markers]) - 1) * n_markers + markers
    starts = np.append(0, np.cumsum(is_seen.sum(axis=1)))
    return sparse.csr_array(
        (np.ones(len(cells)), columns, starts), (len(counts), len(_CLASS_EDGES) * n_markers)
    )


def _log_likelihoods(classes: sparse.csr_array, depth: float, log_shares: Array) -> Array:
    """Score cells of one depth (n x s): as if all counts were zero, and then for what was seen."""
    places = np.rint((log_shares + np.log(depth) - _LOG_MEANS[0]) / _LOG_MEAN_STEP).astype(int)
    chances = _class_table().take(places, axis=1, mode="clip")
    return classes @ (chances[1:] - chances[0]).reshape(classes.shape[1], -1) + chances[0].sum(axis=0)


def _departures(depths: Array, usual: float) -> Array:
    return np.clip(np.log(depths / usual), -_DEPTH_REACH, _DEPTH_REACH)


def _log_priors(weights: Array, depth_slope: float, departures: Array) -> Array:
    return np.log(weights) + depth_slope * np.multiply.outer(departures, _DIVIDES)


class Expectation(NamedTuple):
    """What the reference and the assay lead one to expect of the markers (d), before any is seen.

    ``floor`` is the share that even a silent gene shows. ``is_panel`` says that depths are known only up to
    a factor.
    """

    dividing: Array
    drop: Array
    loadings: Array
    floor: float
    is_panel: bool


class MixtureFit(NamedTuple):
    """``at_angles`` (n x 8) is each cell's chance of dividing plainly, at each angle."""

    mixture: Mixture
    at_angles: Array


def fit_mixture(counts: Array, depth_codes: Array, expected: Expectation, used: Array) -> MixtureFit:
    """Fit by expectation and maximisation to the ``used`` markers of ``counts`` (n x d)."""
    depths, n_states = DEPTHS[depth_codes], len(_STATE_LEVELS)
    usual_depth, rest, programme = float(np.exp(np.log(depths).mean())), *np.zeros((2, len(used)))
    weights = start = (
        np.where(_STATE_LEVELS > 0, 1 / (n_states - len(_REST_SCALES)), 1 / len(_REST_SCALES)) / 2
    )
    if not used.any():
        return MixtureFit(
            Mixture(rest, programme, start, 0.0, usual_depth), np.zeros((len(depths), _N_ANGLES))
        )

    markers = _MarkerLevels(counts[:, used], depths, expected, used)
    groups = [np.flatnonzero(depth_codes == code) for code in np.unique(depth_codes)]
    classes = [_classes(markers.counts[rows]) for rows in groups]
    departures, slope, scores = _departures(depths, usual_depth), 0.0, np.empty((len(depths), n_states))
    for _ in range(_N_STEPS):
        log_shares = _log_shares(markers.rest, markers.programme, markers.wave)
        for rows, seen in zip(groups, classes, strict=True):
            scores[rows] = _log_likelihoods(seen, depths[rows[0]], log_shares)
        log_priors = _log_priors(weights, slope, departures)
        priors, members = softmax(log_priors, axis=1), softmax(scores + log_priors, axis=1)
        weights = _evened(weights * members.sum(axis=0) / priors.mean(axis=0) + _PRIOR_CELLS * start)
        slope = _next_slope(slope, departures, priors, members)
        markers.update(members)
    rest[used], programme[used] = markers.rest, markers.programme
    at_angles = (members * (_STATE_LEVELS > _EVEN_LEVEL))[:, len(_REST_SCALES) :]
    return MixtureFit(
        Mixture(rest, programme, weights, slope, usual_depth),
        at_angles.reshape(len(depths), -1, _N_ANGLES).sum(axis=1),
    )


def _evened(sizes: Array) -> Array:
    """Turn the states' sizes into weights under which level and angle are independent."""
    resting, running = np.split(sizes / sizes.sum(), [len(_REST_SCALES)])
    grid = running.reshape(-1, _N_ANGLES) / running.sum()
    levels = (1 - _EVEN_LEVELS) * grid.sum(axis=1) + _EVEN_LEVELS / len(_LEVELS)
    angles = (1 - _EVEN_ANGLES) * grid.sum(axis=0) + _EVEN_ANGLES / _N_ANGLES
    return np.append(resting, running.sum() * np.outer(levels, angles))


def _next_slope(slope: float, departures: Array, priors: Array, members: Array) -> float:
    """Take one Newton step of the logistic regression on depth, under a standard normal prior."""
    means = priors @ _DIVIDES
    gradient = departures @ (members @ _DIVIDES - means) - slope
    curvature = departures**2 @ (priors @ _DIVIDES**2 - means**2) + 1
    return float(np.clip(slope + gradient / curvature, 0, _MOST_DEPTH_SLOPE))


class _MarkerLevels:
    """Each marker's level at rest and in the programme, held by priors so that neither takes the other's."""

    def __init__(self, counts: Array, depths: Array, expected: Expectation, used: Array) -> None:
        self.counts, self.depths, self.is_panel = counts, depths, expected.is_panel
        self.dividing, drop = expected.dividing[used], expected.drop[used]
        self.wave = waves(expected.loadings[used])
        self.say = np.minimum(drop - LEAST_DROP, 2) * np.sqrt(self.dividing)
        self.usual_rest = self.dividing * np.exp(-drop) + expected.floor
        ambient = _MOST_AMBIENT_IN_PANELS if self.is_panel else _MOST_AMBIENT
        self.most_rest = self.usual_rest + ambient * self.dividing + expected.floor / 2
        self.gain, self.profile = 1.0, np.ones(len(drop))
        self._set(self._rest_of(np.full(len(depths), 0.6)))

    def update(self, members: Array) -> None:
        rest = self._rest_of(members @ (_STATE_LEVELS < _EVEN_LEVEL))
        if self.is_panel:
            plain = _STATE_LEVELS > _EVEN_LEVEL
            sizes = members.sum(axis=0)[plain]
            logs = np.log(_STATE_LEVELS[plain] * self.unit / _USUAL_LEVEL)
            self.gain = np.exp(sizes @ logs / (sizes.sum() + _PRIOR_PANEL_CELLS))
        self.profile = self._profile_of(members * (_STATE_LEVELS > _STRONG_LEVEL), rest)
        self._set(rest)

    def _set(self, rest: Array) -> None:
        self.unit = _UNIT * self.gain + _UNIT_PER_REST * self._typical(rest / self.dividing)
        self.rest, self.programme = rest, self.unit * self.dividing * self.profile

    def _typical(self, values: Array) -> float:
        return float(np.quantile(values, 0.5, weights=self.say, method="inverted_cdf"))

    def _rest_of(self, resting: Array) -> Array:
        """Average the resting cells. The fewer rest, the likelier it is that they are the others' G1."""
        exposure = resting @ self.depths + _PRIOR_REST_COUNTS / self.usual_rest
        rest = (resting @ self.counts + _PRIOR_REST_COUNTS) / exposure
        rest -= max(1 - resting.mean(), 0) ** 1.5 * np.maximum(rest - self.usual_rest, 0)
        return rest / max(self._typical(rest / self.most_rest), 1)

    def _profile_of(self, strong: Array, rest: Array) -> Array:
        """Return how much higher each marker is than expected, in cells with a strong programme."""
        by_state = (self.depths @ strong * _STATE_LEVELS)[len(_REST_SCALES) :]
        due = by_state.reshape(-1, _N_ANGLES).sum(axis=0) @ self.wave * self.dividing * self.unit
        chances = strong.sum(axis=1)
        found = np.maximum(chances @ self.counts - chances @ self.depths * rest, 0)
        logs = np.log((found + _PRIOR_PROGRAMME_COUNTS) / (due + _PRIOR_PROGRAMME_COUNTS))
        return np.exp(logs - np.average(logs, weights=due / (due + _PRIOR_PROGRAMME_COUNTS) + 1e-12))
