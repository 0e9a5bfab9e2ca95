"""The scikit-learn transformers."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from scsrca._matrix.masked import masked_as_nan
from scsrca._matrix.matrix import Matrix
from scsrca._utils.checks import check_level
from scsrca._utils.types import Array

from .fit import Fit, fit_spca, fit_srca, principal_candidates
from .inference import estimate_sphere, parameter_names
from .model import Placement
from .options import Options


def _keeping_masks(X: Any) -> Any:
    """Put NaN under a mask, which scikit-learn would drop. It would load a dask array in any case."""
    return masked_as_nan(X.compute() if hasattr(X, "to_delayed") else X)


class _SphereTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    def _fit_matrix(self, matrix: Matrix) -> Fit:
        raise NotImplementedError

    def _matrix(self, X: Any, *, reset: bool) -> Matrix:
        if not reset:
            check_is_fitted(self, "components_")
        # Values are checked block by block as they are read, which also tells where a NaN is.
        checks = {"accept_sparse": ("csr", "csc"), "ensure_all_finite": False}
        return Matrix(validate_data(self, _keeping_masks(X), reset=reset, **checks))

    def _place(self, X: Any) -> Placement:
        matrix = self._matrix(X, reset=False)
        return self._model.place(self._model.project(matrix))

    def _fit(self, X: Any) -> Fit:
        fit = self._fit_matrix(self._matrix(X, reset=True))
        fit.warn_if_degenerate()
        self._model = model = fit.model
        self.mean_, self.scale_ = model.standardizer.mean, model.standardizer.scale
        self.components_, self.center_, self.radius_ = model.components, model.center, model.radius
        self.axes_, self.mse_, self.search_gap_ = fit.axes, fit.mse, fit.search_gap
        self.is_flat_, self.interpolates_ = fit.is_flat, fit.interpolates
        self._n_features_out = len(fit.axes)
        return fit

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Fit the sphere to ``X`` (samples x features, dense or sparse). ``y`` is ignored."""
        self._fit(X)
        return self

    def fit_transform(self, X: ArrayLike, y: object = None) -> Array:
        """Fit the sphere and return the samples' points on it. ``y`` is ignored."""
        return self._fit(X).placement.points

    def transform(self, X: ArrayLike) -> Array:
        """Return each sample's nearest point on the sphere: ``n_dims + 1`` coordinates from its centre."""
        return self._place(X).points

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Put points that :meth:`transform` returned back in feature space."""
        check_is_fitted(self, "components_")
        points = check_array(_keeping_masks(X), dtype=np.float64)
        if points.shape[1] != self._n_features_out:
            raise ValueError(
                f"X must have the {self._n_features_out} columns of transform, not {points.shape[1]}."
            )
        return self._model.to_features(points)

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Return minus the mean squared distance of ``X`` from the sphere. ``y`` is ignored."""
        return -float(np.mean(self._place(X).residuals ** 2))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class SRCA(_SphereTransformer):
    """Spherical Rotation Component Analysis: the least-squares sphere of a given dimension.

    The data are centred and rotated; then ``n_dims + 1`` of the rotated axes, a centre and a radius
    are chosen to minimise the mean squared distance from the samples to the sphere.

    Parameters
    ----------
    n_dims
        Dimension of the sphere: 1 is a circle, 2 an ordinary sphere.
    rotation
        The candidate axes: ``"pca"``, ``"ica"``, ``"varimax"``, ``"quartimax"``, ``"equamax"``,
        ``"parsimax"``, ``"orthomax"``, ``"identity"`` (the features themselves), or a features x axes
        matrix with orthonormal columns. ``"optimal"`` starts from the ``"pca"`` fit and then frees the
        frame within the span of the candidates, so its training error is never higher.
    gamma
        The weight of ``rotation="orthomax"``: 0 is quartimax and 1, the default, is varimax.
    search
        ``"exhaustive"`` fits every subset of axes that a lower bound does not rule out. ``"l1"`` rounds
        a continuous relaxation. ``"auto"`` screens up to 500 subsets, best bound first, and if more
        remain adds the relaxation and single swaps.
    n_axes
        How many axes are candidates. By default all, if there are at most 50, and otherwise the
        leading ``max(20, n_dims + 11)``.
    scale
        Divide each feature by its standard deviation (``ddof=1``) first.
    weights
        A positive vector or positive definite matrix over the features. The data are multiplied by its
        square root, after any scaling, so the sphere is an ellipsoid in feature space.
    penalty
        Weight of the mean l1 distance from the centre along the chosen axes, added to the loss.
    random_state
        Seed for ICA and for the sample on which large data are screened.

    Attributes
    ----------
    mean_ : ndarray of shape (n_features,)
        What was subtracted from each feature.
    scale_ : ndarray of shape (n_features,)
        What each feature was then divided by.
    components_ : ndarray of shape (n_dims + 1, n_features)
        Orthonormal axes of the sphere, in the scaled and weighted space.
    center_ : ndarray of shape (n_features,)
        The centre, in feature space.
    radius_ : float
        The radius. Like ``mse_``, it is in scaled and weighted units.
    axes_ : ndarray of shape (n_dims + 1,)
        Which candidates were chosen, from 0; for ``"optimal"``, the best before the frame was freed.
    mse_ : float
        Mean squared distance from the training samples to the sphere, without the penalty.
    search_gap_ : float
        The most by which a subset that was not fitted could lower the loss; 0 proves that none can.
    is_flat_ : bool
        Whether the sphere is in effect a plane. This also gives a warning.
    interpolates_ : bool
        Whether there were so few samples that any would have fitted exactly. This also gives a warning.

    Examples
    --------
    >>> import numpy as np
    >>> from scsrca import SRCA
    >>> angle = np.linspace(0, 5, 50)
    >>> X = np.column_stack([2 * np.cos(angle), 2 * np.sin(angle), np.ones(50)])
    >>> circle = SRCA(n_dims=1).fit(X)
    >>> round(circle.radius_, 6), circle.transform(X).shape
    (2.0, (50, 2))
    """

    def __init__(
        self,
        n_dims: int = 2,
        *,
        rotation: str | ArrayLike = "pca",
        gamma: float | None = None,
        search: str = "auto",
        n_axes: int | None = None,
        scale: bool = False,
        weights: ArrayLike | None = None,
        penalty: float = 0.0,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.n_dims = n_dims
        self.rotation = rotation
        self.gamma = gamma
        self.search = search
        self.n_axes = n_axes
        self.scale = scale
        self.weights = weights
        self.penalty = penalty
        self.random_state = random_state

    def _fit_matrix(self, matrix: Matrix) -> Fit:
        return fit_srca(matrix, Options(**self.get_params(deep=False)))

    def confidence_intervals(self, X: ArrayLike, level: float = 0.95) -> pd.DataFrame:
        """Give intervals for centre and radius, from the sandwich covariance.

        They treat the axes as fixed and the samples as independent, and describe the least-squares
        sphere of the population. Noise makes that sphere slightly larger than a noiseless one.

        Parameters
        ----------
        X
            The training data. Other data get their own centre and radius on the fitted axes.
        level
            The confidence level.

        Returns
        -------
        Rows ``center_1`` to ``center_k`` (along ``components_``, measured from ``mean_``) and
        ``radius``; columns ``estimate``, ``se``, ``lower`` and ``upper``.

        Raises
        ------
        ValueError
            If the fit is flat or penalised, or has under five samples for each parameter.

        Examples
        --------
        >>> import scsrca
        >>> X = scsrca.datasets.sphere(500, noise=0.05).X
        >>> table = scsrca.SRCA().fit(X).confidence_intervals(X)
        >>> round(float(table.loc["radius", "estimate"]), 1)
        1.0
        """
        check_level(level)
        matrix = self._matrix(X, reset=False)
        if self.penalty:
            raise ValueError("The intervals do not hold for a penalised fit. Refit with penalty=0.")
        estimate = estimate_sphere(self._model.project(matrix).scores, "X")
        values, margins = estimate.values, estimate.margins(level)
        return pd.DataFrame(
            {
                "estimate": values,
                "se": estimate.standard_errors,
                "lower": values - margins,
                "upper": values + margins,
            },
            index=parameter_names(len(self.axes_)),
        )


class SPCA(_SphereTransformer):
    """Spherical PCA (Li, Mukhopadhyay and Dunson), the two-step baseline.

    It takes the leading ``n_dims + 1`` principal axes, the centre that minimises the algebraic loss,
    and the mean distance from it as radius. Methods and attributes are those of :class:`SRCA`, without
    intervals; it does no search, so ``search_gap_`` is 0.

    Parameters
    ----------
    n_dims
        Dimension of the sphere.
    scale
        Divide each feature by its standard deviation first.

    Examples
    --------
    >>> import scsrca
    >>> X = scsrca.datasets.torus().X
    >>> scsrca.SRCA(1).fit(X).mse_ <= scsrca.SPCA(1).fit(X).mse_
    True
    """

    def __init__(self, n_dims: int = 2, *, scale: bool = False) -> None:
        self.n_dims = n_dims
        self.scale = scale

    def _fit_matrix(self, matrix: Matrix) -> Fit:
        return fit_spca(principal_candidates(matrix, Options(self.n_dims, scale=self.scale)), self.n_dims)
