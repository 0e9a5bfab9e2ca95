"""The whole method: rotate, choose the axes, fit, project."""

from dataclasses import dataclass

import numpy as np

from scsrca._matrix.blocks import row_slices
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.standardize import Projection
from scsrca._utils.messages import warn
from scsrca._utils.threads import serial_blas
from scsrca._utils.types import Array

from .candidates import Candidates, find_candidates
from .free_frame import fit_free_frame
from .model import Placement, SphereModel
from .options import Options
from .rotations import loading_signs
from .search import search_axes
from .sphere import SphereFit, algebraic_sphere, is_flat


@dataclass(frozen=True)
class Fit:
    """A model, where it puts every row, and what is known about its quality."""

    model: SphereModel
    placement: Placement
    axes: Array
    mse: float
    search_gap: float
    is_flat: bool
    interpolates: bool
    # For a circle, the rows in its plane before they moved onto it.
    projection: Projection | None

    def warn_if_degenerate(self) -> None:
        if self.interpolates:
            warn(
                f"This fit only interpolates: with n_dims={len(self.axes) - 1} a sphere passes through any "
                f"{len(self.axes) + 1} or fewer samples, so its zero error is no evidence of spherical "
                "structure. Distances between these samples are kept exactly; lower n_dims to summarise them."
            )
        elif self.is_flat:
            warn(
                f"The data are flat: the best sphere has a radius of {self.model.radius:.4g}, far beyond "
                "their spread, so it is no more than a plane and its centre and radius mean little. "
                "Try another n_dims, other features, scale=True if their units differ, or PCA."
            )


def fit_srca(matrix: Matrix, options: Options, fit_rows: Array | None = None) -> Fit:
    """Fit to the rows in the mask ``fit_rows`` and place all rows."""
    return fit_on_candidates(find_candidates(matrix, fit_rows, options), options)


def fit_on_candidates(candidates: Candidates, options: Options) -> Fit:
    scores = candidates.projection.scores[candidates.fit_rows]
    with serial_blas():
        found = search_axes(
            scores,
            options.size,
            search=options.search,
            penalty=options.penalty,
            seed=options.random_state,
            next_variance=candidates.next_variance,
        )
        subset = list(found.ranking[0])
        frame, sphere, gap = np.eye(scores.shape[1])[:, subset], found.sphere, found.gap
        if options.rotation_name == "optimal":
            frame, sphere, gain = fit_free_frame(scores, found, options.random_state)
            signs = loading_signs(candidates.axes @ frame)
            frame, sphere, gap = (
                frame * signs,
                sphere._replace(center=sphere.center * signs),
                max(gap - gain, 0),
            )
    return _assemble(candidates, frame, sphere, candidates.numbers[subset], gap)


def principal_candidates(matrix: Matrix, options: Options, fit_rows: Array | None = None) -> Candidates:
    """Return just the leading principal axes, scaled and weighted as in ``options``."""
    options.check_shape(*matrix.take_rows(fit_rows).shape)
    leading = Options(options.n_dims, scale=options.scale, weights=options.weights, n_axes=options.size)
    return find_candidates(matrix, fit_rows, leading)


def fit_spca(principal: Candidates, n_dims: int) -> Fit:
    """Fit the algebraic sphere on the leading principal axes."""
    sphere = algebraic_sphere(principal.projection.scores[principal.fit_rows, : n_dims + 1])
    return _assemble(
        principal, np.eye(principal.axes.shape[1], n_dims + 1), sphere, np.arange(n_dims + 1), 0.0
    )


def pca_errors(principal: Candidates, n_dims: int) -> Array:
    """Return each row's squared distance from the span of the leading ``n_dims`` axes."""
    return _narrow(principal.projection, np.eye(principal.axes.shape[1], n_dims)).outside


def _narrow(projection: Projection, frame: Array) -> Projection:
    """Turn a projection on the candidates into one on a frame within their span."""
    complement = np.linalg.qr(frame, mode="complete")[0][:, frame.shape[1] :]
    outside = projection.outside.copy()
    for part in row_slices(len(outside)):
        dropped = projection.scores[part] @ complement
        outside[part] += np.einsum("ij,ij->i", dropped, dropped)
    return Projection(projection.scores @ frame, outside)


def _place(model: SphereModel, projection: Projection, frame: Array) -> Placement:
    """Place rows from their projection on the candidates, in parts, so that none of it is held twice."""
    n_rows = len(projection.scores)
    placed = Placement(np.empty((n_rows, frame.shape[1])), np.empty(n_rows))
    for part in row_slices(n_rows):
        narrow = _narrow(Projection(projection.scores[part], projection.outside[part]), frame)
        placed.points[part], placed.residuals[part] = model.place(narrow)
    return placed


@serial_blas()
def _assemble(candidates: Candidates, frame: Array, sphere: SphereFit, axes: Array, gap: float) -> Fit:
    components = np.ascontiguousarray((candidates.axes @ frame).T)
    model = SphereModel.from_frame(candidates.standardizer, components, sphere.center, sphere.radius)
    placement = _place(model, candidates.projection, frame)
    residuals = placement.residuals[candidates.fit_rows]
    mse = float(np.mean(residuals**2))
    variance = sum((candidates.projection.scores @ axis)[candidates.fit_rows].var() for axis in frame.T)
    is_exact = mse <= 1e-10 * variance
    return Fit(
        model,
        placement,
        axes,
        mse,
        search_gap=float(gap),
        is_flat=is_flat(variance, sphere.radius),
        interpolates=bool(is_exact and len(residuals) <= len(axes) + 1),
        projection=_narrow(candidates.projection, frame) if frame.shape[1] == 2 else None,
    )
