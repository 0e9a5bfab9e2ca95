"""The whole method: rotate, choose the axes, fit, project."""

from dataclasses import dataclass

import numpy as np

from scsrca._common import Array, warn
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.resources import serial_blas
from scsrca._matrix.standardize import Projection

from .candidates import Candidates, find_candidates, mask_or_all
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
    looks_like_counts: bool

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
                "Try another n_dims or other features, or use PCA."
            )


def fit_srca(matrix: Matrix, options: Options, fit_rows: Array | None = None) -> Fit:
    """Fit to the rows in the mask ``fit_rows`` and place all rows."""
    seed = options.draw_seed()
    candidates = find_candidates(matrix, fit_rows, options, seed)
    scores = candidates.projection.scores[mask_or_all(fit_rows)]
    with serial_blas():
        found = search_axes(
            scores,
            options.size,
            search=options.search,
            penalty=options.penalty,
            seed=seed,
            next_variance=candidates.next_variance,
        )
        subset = list(found.ranking[0])
        frame, sphere = np.eye(scores.shape[1])[:, subset], found.sphere
        gap = found.gap
        if options.rotation_name == "optimal":
            outside_before = -(scores @ frame).var(axis=0).sum() + sphere.loss
            frame, sphere = fit_free_frame(scores, found, seed)
            gain = outside_before + (scores @ frame).var(axis=0).sum() - sphere.loss
            signs = loading_signs(candidates.axes @ frame)
            frame, sphere, gap = (
                frame * signs,
                sphere._replace(center=sphere.center * signs),
                max(gap - gain, 0),
            )
    return _assemble(candidates, fit_rows, frame, sphere, candidates.numbers[subset], gap)


def fit_spca(matrix: Matrix, n_dims: int, scale: bool, fit_rows: Array | None = None) -> Fit:
    """Fit the algebraic sphere on the leading principal axes."""
    options = Options(n_dims, scale=scale)
    options.check_shape(*matrix.take_rows(fit_rows).shape)
    candidates = find_candidates(matrix, fit_rows, Options(n_dims, scale=scale, n_axes=options.size), None)
    sphere = algebraic_sphere(candidates.projection.scores[mask_or_all(fit_rows)])
    return _assemble(candidates, fit_rows, np.eye(options.size), sphere, candidates.numbers, 0.0)


def _narrow(projection: Projection, frame: Array) -> Projection:
    """Turn a projection on the candidates into one on a frame within their span."""
    complement = np.linalg.qr(frame, mode="complete")[0][:, frame.shape[1] :]
    dropped = projection.scores @ complement
    return Projection(projection.scores @ frame, projection.outside + np.einsum("ij,ij->i", dropped, dropped))


def _assemble(
    candidates: Candidates, fit_rows: Array | None, frame: Array, sphere: SphereFit, axes: Array, gap: float
) -> Fit:
    components = np.ascontiguousarray((candidates.axes @ frame).T)
    model = SphereModel.from_frame(candidates.standardizer, components, sphere.center, sphere.radius)
    projection = _narrow(candidates.projection, frame)
    placement = model.place(projection)
    scores = projection.scores[mask_or_all(fit_rows)]
    mse = float(np.mean(placement.residuals[mask_or_all(fit_rows)] ** 2))
    is_exact = mse <= 1e-10 * scores.var(axis=0).sum()
    return Fit(
        model,
        placement,
        axes,
        mse,
        search_gap=float(gap),
        is_flat=is_flat(scores, sphere.radius),
        interpolates=bool(is_exact and len(scores) <= len(axes) + 1),
        looks_like_counts=candidates.moments.looks_like_counts,
    )
