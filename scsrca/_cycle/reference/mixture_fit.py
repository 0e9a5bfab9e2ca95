"""Learn the mixture of ``mixture.py`` from the cells at hand. Shapes have n cells, d markers and s states."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from scsrca._utils.types import Array

from .counts import DEPTHS
from .mixture import (
    DIRECTIONS,
    DIVIDES,
    EVEN_LEVEL,
    N_RESTING,
    STATE_LEVELS,
    Mixture,
    class_scores,
    count_classes,
    depth_departures,
    log_priors,
    state_log_shares,
    waves,
)

_FIRST_WEIGHTS = np.where(STATE_LEVELS > 0, 0.5 / (len(STATE_LEVELS) - N_RESTING), 0.5 / N_RESTING)
# Steps from each of two starts, and then from the better one.
_FIRST_STEPS, _LAST_STEPS = 5, 10
# Where the two disagree on the programme's unit, the lower rest wins unless it is less likely by this many
# standard errors: a high background needs evidence.
_OTHER_UNIT, _CLEARLY_LESS_LIKELY = 0.9, 2.0
# A marker that falls less at rest, on the log scale, is left out.
LEAST_DROP = 1.0
# Ambient RNA may add this share of the programme to most markers. Any more, and the cells divide.
_MOST_AMBIENT, _MOST_AMBIENT_IN_PANELS = 0.2, 0.3
# A programme must stand out from the background: its unit is the first figure, plus the second times rest.
_UNIT, _UNIT_PER_REST = 0.9, 2.0
# The priors count as this many cells, and as this many counts of each marker.
_PRIOR_CELLS, _PRIOR_PANEL_CELLS, _PRIOR_REST_COUNTS, _PRIOR_PROGRAMME_COUNTS = 2, 10, 1.0, 1.0
# Every level and every angle keeps a share of the weight, for cells that are placed later.
_EVEN_LEVELS, _EVEN_ANGLES = 0.02, 0.2
# A panel's unit is moved until its dividing cells have the usual level, but never so low that noise would.
_USUAL_LEVEL, _LEAST_GAIN = 0.8, 0.25
# The programme's profile is learned from cells above this level.
_STRONG_LEVEL = 0.5
_MOST_DEPTH_SLOPE = 2.5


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
    """Fit to the ``used`` markers of ``counts`` (n x d)."""
    cells, (rest, programme) = _CountedCells(counts[:, used], depth_codes), np.zeros((2, len(used)))
    if not used.any():
        mixture = Mixture(rest, programme, _FIRST_WEIGHTS, 0.0, cells.usual_depth)
        return MixtureFit(mixture, np.zeros((len(counts), len(DIRECTIONS))))
    # A rest that starts at the cells' mean may keep their weak programmes; one that starts low, lose cells.
    high, low = (
        _Estimate(cells, _MarkerLevels(cells, expected, used, from_mean)) for from_mean in (True, False)
    )
    gains = low.improve(_FIRST_STEPS) - high.improve(_FIRST_STEPS)
    is_less_likely = gains.sum() < -_CLEARLY_LESS_LIKELY * np.linalg.norm(gains - gains.mean())
    best = low if low.markers.unit < _OTHER_UNIT * high.markers.unit and not is_less_likely else high
    best.improve(_LAST_STEPS)
    rest[used], programme[used] = best.markers.rest, best.markers.programme
    return MixtureFit(
        Mixture(rest, programme, best.weights, best.depth_slope, cells.usual_depth),
        _by_angle(best.members * (STATE_LEVELS > EVEN_LEVEL)),
    )


class _CountedCells:
    """Counts (n x d), grouped by depth for scoring."""

    def __init__(self, counts: Array, depth_codes: Array) -> None:
        self.counts, self.depths = counts, DEPTHS[depth_codes]
        self.usual_depth = float(np.exp(np.log(self.depths).mean()))
        self.departures = depth_departures(self.depths, self.usual_depth)
        self.groups = [np.flatnonzero(depth_codes == code) for code in np.unique(depth_codes)]
        self.classes = [count_classes(counts[rows]) for rows in self.groups]

    def scores(self, log_shares: Array) -> Array:
        scores = np.empty((len(self.depths), len(STATE_LEVELS)))
        for rows, classes in zip(self.groups, self.classes, strict=True):
            gains, at_zero = class_scores(log_shares, self.depths[rows[0]])
            scores[rows] = classes @ gains + at_zero
        return scores


class _Estimate:
    """The fit so far. ``members`` (n x s) is each cell's chance of being in each state."""

    def __init__(self, cells: _CountedCells, markers: "_MarkerLevels") -> None:
        self.cells, self.markers, self.weights, self.depth_slope = cells, markers, _FIRST_WEIGHTS, 0.0

    def improve(self, n_steps: int) -> Array:
        """Take steps of expectation and maximisation, and return the cells' log likelihoods."""
        markers, departures = self.markers, self.cells.departures
        for _ in range(n_steps):
            priors = softmax(log_priors(self.weights, self.depth_slope, departures), axis=1)
            scores = self.cells.scores(state_log_shares(markers.rest, markers.programme, markers.wave))
            best = scores.max(axis=1, keepdims=True)
            joint = priors * np.exp(scores - best)
            totals = joint.sum(axis=1, keepdims=True)
            self.members = joint / totals
            sizes = self.weights * self.members.sum(axis=0) / priors.mean(axis=0)
            self.weights = _evened(sizes + _PRIOR_CELLS * _FIRST_WEIGHTS)
            self.depth_slope = _next_slope(self.depth_slope, departures, priors, self.members)
            markers.update(self.members)
        return (best + np.log(totals))[:, 0]


def _by_angle(states: Array) -> Array:
    """Sum the last axis over the levels of the programme."""
    return states[..., N_RESTING:].reshape(*states.shape[:-1], -1, len(DIRECTIONS)).sum(axis=-2)


def _evened(sizes: Array) -> Array:
    """Turn the states' sizes into weights under which level and angle are independent."""
    resting, running = np.split(sizes / sizes.sum(), [N_RESTING])
    grid = running.reshape(-1, len(DIRECTIONS)) / running.sum()
    levels = (1 - _EVEN_LEVELS) * grid.sum(axis=1) + _EVEN_LEVELS / len(grid)
    angles = (1 - _EVEN_ANGLES) * grid.sum(axis=0) + _EVEN_ANGLES / len(DIRECTIONS)
    return np.append(resting, running.sum() * np.outer(levels, angles))


def _next_slope(slope: float, departures: Array, priors: Array, members: Array) -> float:
    """Take one Newton step of the logistic regression on depth, under a standard normal prior."""
    means = priors @ DIVIDES
    gradient = departures @ (members @ DIVIDES - means) - slope
    curvature = departures**2 @ (priors @ DIVIDES**2 - means**2) + 1
    return float(np.clip(slope + gradient / curvature, 0, _MOST_DEPTH_SLOPE))


class _MarkerLevels:
    """Each marker's level at rest and in the programme, held by priors so that neither takes the other's."""

    def __init__(self, cells: _CountedCells, expected: Expectation, used: Array, from_mean: bool) -> None:
        self.counts, self.depths, self.is_panel = cells.counts, cells.depths, expected.is_panel
        self.dividing, drop = expected.dividing[used], expected.drop[used]
        self.wave = waves(expected.loadings[used])
        self.say = np.minimum(drop - LEAST_DROP, 2) * np.sqrt(self.dividing)
        self.usual_rest = self.dividing * np.exp(-drop) + expected.floor
        ambient = _MOST_AMBIENT_IN_PANELS if self.is_panel else _MOST_AMBIENT
        self.most_rest = self.usual_rest + ambient * self.dividing + expected.floor / 2
        self.gain, self.profile = 1.0, np.ones(len(drop))
        self._set(
            self._rest_of(np.full(len(self.depths), 0.6)) if from_mean else self.dividing * np.exp(-drop)
        )

    def update(self, members: Array) -> None:
        rest = self._rest_of(members @ (STATE_LEVELS < EVEN_LEVEL))
        if self.is_panel:
            plain = STATE_LEVELS > EVEN_LEVEL
            sizes = members.sum(axis=0)[plain]
            logs = np.log(STATE_LEVELS[plain] * self.unit / _USUAL_LEVEL)
            self.gain = max(np.exp(sizes @ logs / (sizes.sum() + _PRIOR_PANEL_CELLS)), _LEAST_GAIN)
        self.profile = self._profile_of(members * (STATE_LEVELS > _STRONG_LEVEL), rest)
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
        due = _by_angle(self.depths @ strong * STATE_LEVELS) @ self.wave * self.dividing * self.unit
        chances = strong.sum(axis=1)
        found = np.maximum(chances @ self.counts - chances @ self.depths * rest, 0)
        logs = np.log((found + _PRIOR_PROGRAMME_COUNTS) / (due + _PRIOR_PROGRAMME_COUNTS))
        return np.exp(logs - np.average(logs, weights=due / (due + _PRIOR_PROGRAMME_COUNTS) + 1e-12))
