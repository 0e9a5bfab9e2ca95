"""Fit a centre and radius to points in a fixed frame."""

from typing import NamedTuple

import numpy as np

from scsrca._matrix.blocks import row_slices
from scsrca._utils.types import Array

from .newton import Minima, descend

# Radii are in units of the points' root mean square distance from their mean. The largest stands in
# for a plane: it adds about 1e-12 of the variance to the loss and leaves ten digits in coordinates.
LARGEST_RADIUS = 1e6
FLAT_RADIUS = 25.0

_NEGLIGIBLE = 1e-14
_ROUGH, _FINE = 1e-3, 1e-11
_AXES_WITH_STARTS = 8


class SphereFit(NamedTuple):
    """``loss`` is the variance of the distances from the centre, plus any penalty."""

    center: Array
    radius: float
    loss: float


def relative_distances(points: Array, center: Array) -> tuple[Array, Array]:
    """Return |x - c| - |c|, free of cancellation for a far centre, and |x - c| itself."""
    offsets = points - center
    distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    total = np.maximum(distances + np.linalg.norm(center), np.finfo(float).tiny)
    return (np.einsum("ij,ij->i", points, points) - 2 * points @ center) / total, distances


def sphere_about(points: Array, center: Array) -> SphereFit:
    """Return the best sphere with a given centre."""
    relative, _ = relative_distances(points, center)
    return SphereFit(center, float(np.linalg.norm(center) + relative.mean()), float(relative.var()))


def is_flat(variance: float, radius: float) -> bool:
    """Judge a sphere's radius by the total variance of the points in its frame."""
    return bool(radius > FLAT_RADIUS * np.sqrt(variance))


def lift(points: Array) -> Array:
    """Lay out points for :func:`descend`."""
    lifted = np.ones((points.shape[1] + 2, len(points)))
    lifted[1:-1] = points.T
    np.einsum("ij,ij->j", lifted[1:-1], lifted[1:-1], out=lifted[0])
    return lifted


def to_theta(center: Array, radius: float) -> Array:
    return np.concatenate([[1.0], -2 * center, [center @ center - radius**2]]) / (2 * radius)


def to_center(theta: Array) -> Array:
    """Return the centre, moved in from infinity to the largest radius if need be."""
    half_curvature, normal = theta[0], theta[1:-1]
    if 2 * abs(half_curvature) * LARGEST_RADIUS > 1:
        return -normal / (2 * half_curvature)
    # Both sides of a plane are equally good, so rounding error must not choose.
    return -LARGEST_RADIUS * normal * np.sign(normal[np.abs(normal).argmax()])


class _Cloud:
    """Points centred, turned to their principal axes (weakest first) and scaled to unit spread."""

    def __init__(self, points: Array) -> None:
        # All in the memory of ``lifted``, as there may be millions of points.
        self.lifted = np.ones((points.shape[1] + 2, len(points)))
        coordinates = self.lifted[1:-1]
        coordinates[:] = points.T
        self.mean = coordinates.mean(axis=1)
        coordinates -= self.mean[:, None]
        variances, self.basis = np.linalg.eigh(coordinates @ coordinates.T / len(points))
        self.spread = float(np.sqrt(variances.sum())) or 1.0
        self.variances = variances / self.spread**2
        for part in row_slices(len(points)):
            coordinates[:, part] = self.basis.T / self.spread @ coordinates[:, part]
        np.einsum("ij,ij->j", coordinates, coordinates, out=self.lifted[0])
        self.real = self.variances > _NEGLIGIBLE

    def algebraic_center(self) -> Array:
        """Minimise the variance of squared distances, within the span of the points."""
        skew = self.lifted[1:-1] @ (self.lifted[0] - 1) / self.lifted.shape[1]
        return np.where(self.real, skew / (2 * np.maximum(self.variances, _NEGLIGIBLE)), 0.0)

    def start_at(self, center: Array) -> Array:
        return to_theta(center, np.sqrt(1 + center @ center))

    def plane(self) -> Array:
        return np.eye(len(self.lifted))[1]

    def extra_starts(self) -> list[Array]:
        axes = np.eye(len(self.mean))[:_AXES_WITH_STARTS]
        return [self.start_at(center) for center in (0 * axes[0], *axes, *-axes)]

    def restore(self, center: Array) -> SphereFit:
        """Return the best sphere about ``center``, in the caller's coordinates."""
        reach, relative = np.linalg.norm(center), np.empty(self.lifted.shape[1])
        for part in row_slices(len(relative)):
            # |x - c| - |c|, as in relative_distances.
            power = self.lifted[0, part] - 2 * center @ self.lifted[1:-1, part]
            distances = np.sqrt(np.maximum(power + reach**2, 0))
            relative[part] = power / np.maximum(distances + reach, np.finfo(float).tiny)
        radius, loss = self.spread * float(reach + relative.mean()), self.spread**2 * float(relative.var())
        return SphereFit(self.mean + self.spread * self.basis @ center, radius, loss)

    def restore_theta(self, theta: Array) -> SphereFit:
        # The side of a plane is fixed in the caller's axes, whose signs are reproducible.
        turned = np.concatenate([theta[:1], self.basis @ theta[1:-1], theta[-1:]])
        return self.restore(self.basis.T @ to_center(turned))


def algebraic_sphere(points: Array) -> SphereFit:
    """Fit the closed-form centre of SPCA, with the mean distance as radius."""
    cloud = _Cloud(points)
    return cloud.restore(cloud.algebraic_center())


def rough_loss(points: Array) -> float:
    """Estimate the loss from two starts, well enough to rank candidate axes."""
    cloud = _Cloud(points)
    starts = np.array([cloud.start_at(cloud.algebraic_center()), cloud.plane()])
    return cloud.spread**2 * float(descend(cloud.lifted, starts, 30 * _ROUGH).losses.min())


def fit_sphere(points: Array, sample: Array | None = None) -> SphereFit:
    """Minimise the geometric loss, which is not convex, from many starts.

    The starts are explored on the rows in ``sample`` and the best are refined on all rows. The result
    is never worse than the algebraic fit or the best plane.
    """
    cloud = _Cloud(points)
    algebraic = cloud.algebraic_center()
    if not cloud.real.all():
        # The points span fewer dimensions: either a sphere within their span is exact, or a plane is.
        fit = cloud.restore(algebraic)
        exact = fit.loss <= _NEGLIGIBLE * cloud.spread**2 and 0 < fit.radius < LARGEST_RADIUS * cloud.spread
        return fit if exact else cloud.restore_theta(cloud.plane())

    sampled = cloud.lifted if sample is None else np.ascontiguousarray(cloud.lifted[:, sample])
    starts = np.array([cloud.start_at(algebraic), cloud.plane(), *cloud.extra_starts()])
    refined = descend(cloud.lifted, _best_distinct(descend(sampled, starts, _ROUGH)), _FINE)
    fit = cloud.restore_theta(refined.thetas[refined.losses.argmin()])

    # A sample can mislead, and the promise must hold on all rows.
    safe_losses = (cloud.restore(algebraic).loss, cloud.variances[0] * cloud.spread**2)
    if fit.loss > min(safe_losses):
        rescue = cloud.restore_theta(descend(cloud.lifted, starts[[np.argmin(safe_losses)]], _FINE).thetas[0])
        return min(fit, rescue, key=lambda candidate: candidate.loss)
    return fit


def _best_distinct(minima: Minima) -> Array:
    """Keep up to three different minima that could still turn out best."""
    order = np.argsort(minima.losses, kind="stable")
    kept: list[Array] = []
    for theta, loss in zip(minima.thetas[order], minima.losses[order], strict=True):
        is_new = all(min(abs(theta - other).max(), abs(theta + other).max()) > 20 * _ROUGH for other in kept)
        if is_new and loss <= 1.2 * minima.losses[order[0]] and len(kept) < 3:
            kept.append(theta)
    return np.array(kept)
