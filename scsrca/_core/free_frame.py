"""Fit frame, centre and radius together, within the span of the candidate axes."""

import numpy as np
from scipy.optimize import minimize

from scsrca._stats.sampling import SAMPLE_SIZE, representative_rows
from scsrca._utils.types import Array

from .newton import descend
from .newton_limits import SMALLEST_Q_SQUARED
from .search import SearchResult
from .sphere import SphereFit, fit_sphere, lift, sphere_about, to_center, to_theta

_N_STARTS = 6
_MAX_STEPS = 500


def _polar(matrix: Array) -> tuple[Array, Array]:
    """Return the nearest orthonormal frame, and the factor that turns the matrix into it."""
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    factor = (vectors / np.sqrt(values)) @ vectors.T
    return matrix @ factor, factor


class _FrameLoss:
    """The loss as a function of the frame alone, with the sphere refitted from its last position."""

    def __init__(self, scores: Array, frame: Array, sphere: SphereFit) -> None:
        self.scores, self.covariance = scores, scores.T @ scores / len(scores)
        self.lowest, self.frame, self.theta = np.inf, frame, to_theta(sphere.center, sphere.radius)

    def __call__(self, flattened: Array) -> tuple[float, Array]:
        frame, factor = _polar(flattened.reshape(self.frame.shape))
        lifted = lift(self.scores @ frame)
        (theta,), (radial_loss,) = descend(lifted, self.theta[None], 1e-9)
        spread = self.covariance @ frame
        loss = radial_loss - float(np.sum(frame * spread))
        if loss < self.lowest:
            self.lowest, self.frame, self.theta = loss, frame, theta

        # The sphere is at its optimum, so only the points' own movement changes the loss.
        power = theta @ lifted
        q = np.sqrt(np.maximum(1 + 4 * theta[0] * power, SMALLEST_Q_SQUARED))
        pull = (2 * theta[0] * lifted[1:-1] + theta[1:-1, None]) * (2 * power / ((1 + q) * q))
        gradient = 2 * ((pull @ self.scores).T / len(self.scores) - spread)
        return loss, ((gradient - frame @ (frame.T @ gradient)) @ factor).ravel()


def _turn(scores: Array, frame: Array, sphere: SphereFit, tolerance: float) -> _FrameLoss:
    loss = _FrameLoss(scores, frame, sphere)
    options = {"maxiter": _MAX_STEPS, "ftol": tolerance, "gtol": 1e-9, "maxcor": 30}
    minimize(loss, frame.ravel(), jac=True, method="L-BFGS-B", options=options)
    return loss


def fit_free_frame(scores: Array, found: SearchResult, seed: int | None) -> tuple[Array, SphereFit, float]:
    """Improve on a search's best subsets; return a frame over the candidates, its sphere and the gain."""
    identity = np.eye(scores.shape[1])
    start = identity[:, found.ranking[0]]
    spread = np.sqrt(scores.var(axis=0).sum())
    if start.shape[1] == len(identity):
        return start, found.sphere, 0.0
    unit_scores = scores / spread
    rows = representative_rows(scores, 5 * SAMPLE_SIZE, seed)
    sample = unit_scores[rows]
    frames = [identity[:, subset] for subset in found.ranking[:_N_STARTS]]
    turned = [_turn(sample, frame, fit_sphere(sample @ frame), 1e-9) for frame in frames]
    frame = min(turned, key=lambda loss: loss.lowest).frame
    best = _turn(unit_scores, frame, fit_sphere(unit_scores @ frame, rows), 1e-14)

    # Any turn within the frame fits alike; its principal axes make the result reproducible.
    inner = np.linalg.eigh(best.frame.T @ best.covariance @ best.frame)[1][:, ::-1]
    frame = best.frame @ inner
    reached = sphere_about(scores @ frame, spread * to_center(best.theta) @ inner)
    candidates = [(start, found.sphere), (frame, reached), (frame, fit_sphere(scores @ frame, rows))]
    losses = np.array([sphere.loss - (scores @ axes).var(axis=0).sum() for axes, sphere in candidates])
    return *candidates[losses.argmin()], float(losses[0] - losses.min())
