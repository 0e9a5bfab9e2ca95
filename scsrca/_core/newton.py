"""Least-squares descent for a sphere, in parameters that stay regular as it flattens.

A sphere or plane is A|x|^2 + B.x + D = 0, scaled so that |B|^2 - 4AD = 1 (Pratt's constraint). Then
A is half the curvature, and with P the left-hand side, the signed distance of x is

    d = 2P / (1 + Q),    Q = sqrt(1 + 4AP).

A plane is the ordinary point A = 0, where centre and radius would both be infinite. ``theta`` is
(A, B, D), and ``lifted`` has the rows (|x|^2, x, 1) with a column for each point.
"""

from typing import NamedTuple

import numpy as np

from scsrca._matrix.compiling import is_compiling
from scsrca._utils.types import Array

from .newton_limits import DAMPING_FACTOR, FIRST_DAMPING, LAST_DAMPING, MAX_STEPS, SMALLEST_Q_SQUARED

# From this many points, a compiled loop repays its compiling.
MANY_POINTS = 20_000


class Minima(NamedTuple):
    """For each start, the ``theta`` reached (starts x p) and its mean squared distance."""

    thetas: Array
    losses: Array


class _Derivatives(NamedTuple):
    """For each of m thetas: mean(d^2), and the gradient (m x p) and Hessian (m x p x p) of half of it."""

    losses: Array
    gradients: Array
    hessians: Array


def _evaluate(lifted: Array, thetas: Array) -> _Derivatives:
    """Differentiate A d^2 + d = P. With e the first unit vector, d has the gradient g = (lifted - d^2 e) / Q.

    So d^2 / 2 has the gradient d g and the Hessian g g' / Q - (2 d^2 / Q) (e g' + g e').
    """
    n_points = lifted.shape[1]
    power = thetas @ lifted
    q = np.sqrt(np.maximum(1 + 4 * thetas[:, :1] * power, SMALLEST_Q_SQUARED))
    distances = 2 * power / (1 + q)
    squares, inverse_q = distances**2, 1 / q
    bend = squares * inverse_q
    slopes = lifted * inverse_q[:, None]
    slopes[:, 0] -= bend
    hessians = (slopes * inverse_q[:, None]) @ slopes.mT
    cross = 2 * (slopes @ bend[..., None])[..., 0]
    hessians[:, 0] -= cross
    hessians[:, :, 0] -= cross
    gradients = (slopes @ distances[..., None])[..., 0]
    return _Derivatives(squares.sum(axis=1) / n_points, gradients / n_points, hessians / n_points)


def _constraint_form(size: int) -> Array:
    """Return the matrix C with theta' C theta = |B|^2 - 4AD."""
    form = np.eye(size)
    form[0, 0] = form[-1, -1] = 0
    form[0, -1] = form[-1, 0] = -2
    return form


def _newton_steps(thetas: Array, at: _Derivatives, damping: Array, form: Array) -> tuple[Array, Array]:
    """Return the damped steps along the constraint, and the damping, raised where they need more to descend.

    With N the projector on the constraint's normal C theta, and T = I - N, a step solves

        (T (H - (theta' g) C) T + N + damping I) step = -T g.
    """
    normals = thetas @ form
    across = normals[:, :, None] * (normals / np.vecdot(normals, normals)[:, None])[:, None]
    along = np.eye(len(form)) - across
    lagrangian = at.hessians - np.vecdot(thetas, at.gradients)[:, None, None] * form
    curvatures, axes = np.linalg.eigh(along @ lagrangian @ along + across)
    while (indefinite := curvatures[:, 0] + damping <= 0).any():
        damping = np.where(indefinite, _raised(damping), damping)
    slopes = at.gradients[:, None] @ along @ axes
    steps = -(slopes / (curvatures + damping[:, None])[:, None]) @ axes.mT
    return steps[:, 0], damping


def _raised(damping: Array) -> Array:
    return np.maximum(DAMPING_FACTOR * damping, FIRST_DAMPING)


def descend(lifted: Array, starts: Array, tolerance: float) -> Minima:
    """Descend from all ``starts`` (m x p), each until its step is shorter than ``tolerance``.

    The points should have unit spread.
    """
    if lifted.shape[1] < MANY_POINTS and not is_compiling():
        return _descend_together(lifted, starts, tolerance)
    from . import newton_kernel

    thetas, losses = zip(*(newton_kernel.descend(lifted, start, tolerance) for start in starts), strict=True)
    return Minima(np.array(thetas), np.array(losses))


def _descend_together(lifted: Array, starts: Array, tolerance: float) -> Minima:
    """Step all starts at once, as NumPy's time goes on calls and not on arithmetic."""
    form, thetas = _constraint_form(len(lifted)), np.array(starts, dtype=np.float64)
    current, damping = _evaluate(lifted, thetas), np.zeros(len(thetas))
    minima, moving = Minima(thetas.copy(), current.losses.copy()), np.arange(len(thetas))
    for _ in range(MAX_STEPS):
        steps, damping = _newton_steps(thetas, current, damping, form)
        goes_on = np.vecdot(steps, steps) >= tolerance**2
        if not goes_on.any():
            break
        if not goes_on.all():
            moving, thetas, steps, damping = (part[goes_on] for part in (moving, thetas, steps, damping))
            current = _Derivatives(*(part[goes_on] for part in current))
        trials = thetas + steps
        norms = np.vecdot(trials, trials @ form)
        is_sphere = norms > 0
        trials /= np.sqrt(np.where(is_sphere, norms, 1))[:, None]
        tried = _evaluate(lifted, trials)
        # The last steps gain less than the loss can resolve, yet they fix the centre's digits.
        accepted = is_sphere & (tried.losses <= current.losses * (1 + 1e-14))
        if accepted.all():
            thetas, current = trials, tried
        else:
            for kept, new in zip((thetas, *current), (trials, *tried), strict=True):
                kept[accepted] = new[accepted]
        minima.thetas[moving], minima.losses[moving] = thetas, current.losses
        damping = np.where(accepted, (damping > LAST_DAMPING) * damping / DAMPING_FACTOR, _raised(damping))
    return minima
