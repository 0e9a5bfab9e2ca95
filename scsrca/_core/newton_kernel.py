"""The descent of ``newton``, compiled for many points or many fits. The formulas are there."""

import numpy as np

from scsrca._matrix.kernels import compiled
from scsrca._utils.types import Array

# numba's cache does not notice a change to these. Save this file too after one.
from .newton_limits import DAMPING_FACTOR, FIRST_DAMPING, LAST_DAMPING, MAX_STEPS, SMALLEST_Q_SQUARED

_CHUNK = 256


@compiled
def _dot(left: Array, right: Array, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@compiled
def _evaluate(lifted: Array, theta: Array, gradient: Array, hessian: Array) -> float:
    """Return the mean of d^2, and fill in the gradient and Hessian of half of it."""
    size, n_points = lifted.shape
    slope = np.empty((size, _CHUNK))
    distance, inverse_q, weighted = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK)
    gradient[:] = 0.0
    hessian[:] = 0.0
    total, curvature = 0.0, 4 * theta[0]
    for start in range(0, n_points, _CHUNK):
        count = min(_CHUNK, n_points - start)
        distance[:] = 0.0
        for j in range(size):
            row, coefficient = lifted[j, start : start + count], theta[j]
            for i in range(count):
                distance[i] += coefficient * row[i]
        for i in range(count):
            q = np.sqrt(max(1 + curvature * distance[i], SMALLEST_Q_SQUARED))
            reciprocal = 1 / (q * (1 + q))
            distance[i] *= 2 * q * reciprocal
            inverse_q[i] = (1 + q) * reciprocal
        total += _dot(distance, distance, count)

        for j in range(size):
            row, target = lifted[j, start : start + count], slope[j]
            for i in range(count):
                target[i] = row[i] * inverse_q[i]
        target = slope[0]
        for i in range(count):
            weighted[i] = distance[i] * distance[i] * inverse_q[i]
            target[i] -= weighted[i]
        for j in range(size):
            gradient[j] += _dot(distance, slope[j], count)
            hessian[j, 0] -= (4 if j == 0 else 2) * _dot(weighted, slope[j], count)
        for j in range(size):
            row = slope[j]
            for i in range(count):
                weighted[i] = row[i] * inverse_q[i]
            for other in range(j + 1):
                hessian[j, other] += _dot(weighted, slope[other], count)
    for j in range(size):
        gradient[j] /= n_points
        for other in range(j + 1):
            hessian[j, other] /= n_points
            hessian[other, j] = hessian[j, other]
    return total / n_points


@compiled
def _constraint_normal(theta: Array) -> Array:
    normal = theta.copy()
    normal[0], normal[-1] = -2 * theta[-1], -2 * theta[0]
    return normal


@compiled
def _solve_positive_definite(matrix: Array, vector: Array) -> bool:
    """Solve in place by Cholesky; return whether the matrix was positive definite."""
    size = len(vector)
    for j in range(size):
        for other in range(j):
            matrix[j, other] = (matrix[j, other] - _dot(matrix[j], matrix[other], other)) / matrix[
                other, other
            ]
        pivot = matrix[j, j] - _dot(matrix[j], matrix[j], j)
        if not pivot > 0:
            return False
        matrix[j, j] = np.sqrt(pivot)
        vector[j] = (vector[j] - _dot(matrix[j], vector, j)) / matrix[j, j]
    for j in range(size - 1, -1, -1):
        vector[j] /= matrix[j, j]
        for other in range(j):
            vector[other] -= matrix[j, other] * vector[j]
    return True


@compiled
def _newton_step(theta: Array, gradient: Array, hessian: Array, damping: float, step: Array) -> bool:
    """Find the damped Newton step along the constraint; return whether there is one."""
    size = len(theta)
    system, multiplier = hessian.copy(), _dot(theta, gradient, size)
    for j in range(1, size - 1):
        system[j, j] -= multiplier
    system[0, -1] += 2 * multiplier
    system[-1, 0] += 2 * multiplier

    normal, image = _constraint_normal(theta), np.empty(size)
    length = np.sqrt(_dot(normal, normal, size))
    for j in range(size):
        normal[j] /= length
    for j in range(size):
        image[j] = _dot(system[j], normal, size)
    across, drift = _dot(normal, image, size) + 1, _dot(normal, gradient, size)
    for j in range(size):
        step[j] = drift * normal[j] - gradient[j]
        for other in range(size):
            system[j, other] += normal[j] * (across * normal[other] - image[other]) - image[j] * normal[other]
        system[j, j] += damping
    return _solve_positive_definite(system, step)


@compiled
def descend(lifted: Array, start: Array, tolerance: float) -> tuple[Array, float]:
    """Descend to a local minimum; return it and its mean squared distance.

    Stops once a step is shorter than ``tolerance``. The points should have unit spread.
    """
    size = len(start)
    theta, trial, step = start.copy(), np.empty(size), np.empty(size)
    gradient, hessian = np.empty(size), np.empty((size, size))
    trial_gradient, trial_hessian = np.empty(size), np.empty((size, size))
    loss, damping = _evaluate(lifted, theta, gradient, hessian), 0.0
    for _ in range(MAX_STEPS):
        if _newton_step(theta, gradient, hessian, damping, step):
            if _dot(step, step, size) < tolerance**2:
                break
            for j in range(size):
                trial[j] = theta[j] + step[j]
            norm = _dot(trial, _constraint_normal(trial), size)
            if norm > 0:
                for j in range(size):
                    trial[j] /= np.sqrt(norm)
                trial_loss = _evaluate(lifted, trial, trial_gradient, trial_hessian)
                # The last steps gain less than the loss can resolve, yet they fix the centre's digits.
                if trial_loss <= loss * (1 + 1e-14):
                    theta, trial, loss = trial, theta, trial_loss
                    gradient, trial_gradient = trial_gradient, gradient
                    hessian, trial_hessian = trial_hessian, hessian
                    damping = damping / DAMPING_FACTOR if damping > LAST_DAMPING else 0.0
                    continue
        damping = max(DAMPING_FACTOR * damping, FIRST_DAMPING)
    return theta, loss
