"""The options of a fit, checked before any data are read."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from scsrca._matrix.masked import masked_as_nan
from scsrca._utils.checks import check_choice, check_count
from scsrca._utils.memory import require_memory
from scsrca._utils.types import Array

from .rotations import ORTHOMAX_FAMILY
from .search import SEARCHES, check_exhaustive

ROTATIONS = ("pca", "optimal", "ica", *ORTHOMAX_FAMILY, "identity")
MIN_SAMPLES = 3
_ALL_AXES_UP_TO = 50
_DEFAULT_AXES, _SPARE_AXES = 20, 10


@dataclass(frozen=True)
class Options:
    """The parameters of :class:`scsrca.SRCA`."""

    n_dims: int = 2
    rotation: Any = "pca"
    gamma: float | None = None
    search: str = "auto"
    n_axes: int | None = None
    scale: bool = False
    weights: Any = None
    penalty: float = 0.0
    random_state: Any = 0

    def __post_init__(self) -> None:
        check_count("n_dims", self.n_dims)
        check_choice("search", self.search, SEARCHES)
        if isinstance(self.rotation, str) or np.ndim(self.rotation) == 0:
            check_choice("rotation, unless it is a matrix,", self.rotation, ROTATIONS)
        if self.n_axes is not None:
            check_count(f"n_axes, with n_dims={self.n_dims},", self.n_axes, self.n_dims + 1)
        if not isinstance(self.scale, bool | np.bool_):
            raise ValueError(f"scale must be True or False, not {self.scale!r}.")
        if isinstance(self.random_state, np.random.RandomState | np.random.Generator):
            object.__setattr__(self, "random_state", int.from_bytes(self.random_state.bytes(4)))
        if self.random_state is not None:
            check_count("random_state", self.random_state, 0)
        _check_not_negative("penalty", self.penalty)
        if self.gamma is not None:
            _check_not_negative("gamma", self.gamma)
            if self.rotation_name != "orthomax":
                raise ValueError("gamma belongs to rotation='orthomax'. Choose that, or leave gamma out.")
        if self.penalty and self.rotation_name == "optimal":
            raise ValueError(
                "The penalty is measured along fixed axes, which rotation='optimal' does not have. "
                "Set penalty=0 or choose another rotation."
            )

    @property
    def size(self) -> int:
        """The number of axes that span the sphere."""
        return int(self.n_dims) + 1

    @property
    def rotation_name(self) -> str:
        return self.rotation if isinstance(self.rotation, str) else "matrix"

    def check_shape(self, n_samples: int, n_features: int) -> None:
        check_enough_samples(n_samples)
        if self.size > n_features:
            raise ValueError(
                f"n_dims={self.n_dims} needs n_dims + 1 = {self.size} features, and there are only "
                f"n_features={n_features}. Lower n_dims or use more features."
            )
        if self.n_axes is not None and self.n_axes > n_features:
            raise ValueError(f"n_axes={self.n_axes} is above the {n_features} features. Lower n_axes.")

    def count_axes(self, n_samples: int, n_features: int) -> int:
        """Return how many axes are candidates, and refuse a search or size that is out of reach."""
        if self.rotation_name == "matrix":
            count = self.n_axes or np.shape(self.rotation)[1]
        else:
            possible = n_features if self.rotation_name == "identity" else min(n_features, n_samples - 1)
            default = possible if possible <= _ALL_AXES_UP_TO else max(_DEFAULT_AXES, self.size + _SPARE_AXES)
            count = min(self.n_axes or default, possible)
        if self.search == "exhaustive":
            check_exhaustive(count, self.size)
        held = max(count, self.size)
        require_memory(
            24 * held * (n_samples + n_features), f"Working on {held:,} axes", "Lower n_axes or n_dims."
        )
        return int(count)


def check_enough_samples(n_samples: int) -> None:
    if n_samples < MIN_SAMPLES:
        raise ValueError(
            f"A fit needs at least {MIN_SAMPLES} cells or samples, and there are n_samples={n_samples}. "
            "Use more, or place these on an existing fit."
        )


def _check_not_negative(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a finite number, zero or more, not {value!r}.")


def _finite_array(name: str, value: Any) -> Array:
    array = np.asarray(value.toarray() if sparse.issparse(value) else masked_as_nan(value))
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite real numbers, with no NaN or infinity and none masked.")
    return array.astype(np.float64)


def check_weights_fit_memory(n_features: int) -> None:
    way_round = "Give the weights as a vector, or use fewer features."
    require_memory(48 * n_features**2, f"A full weight matrix over {n_features:,} features", way_round)


def root_of_weights(weights: Any, n_features: int) -> Array:
    """Return the square root of the weights: a vector for a vector, else a symmetric matrix."""
    if weights is None:
        return np.ones(n_features)
    if np.shape(weights) not in ((n_features,), (n_features, n_features)):
        raise ValueError(
            f"weights must have shape ({n_features},) or ({n_features}, {n_features}) to match the "
            f"features, not {np.shape(weights)}."
        )
    if np.ndim(weights) == 2:
        check_weights_fit_memory(n_features)
    weights = _finite_array("weights", weights)
    if weights.ndim == 1:
        if (weights <= 0).any():
            raise ValueError("weights must all be positive. Leave out a feature instead of giving it zero.")
        return np.sqrt(weights)
    if np.abs(weights - weights.T).max() > 1e-6 * np.abs(weights).max():
        raise ValueError("The weights matrix must be symmetric. Use (W + W.T) / 2.")
    values, vectors = np.linalg.eigh(weights)
    if values[0] <= np.finfo(float).eps * values[-1]:
        raise ValueError(
            f"The weights matrix must be positive definite, but has the eigenvalue {values[0]:.3g}. "
            "Add a multiple of the identity."
        )
    return (vectors * np.sqrt(values)) @ vectors.T


def checked_rotation(options: Options, n_features: int) -> Array:
    """Return the user's matrix of axes, orthonormal to full precision."""
    shape, needed = np.shape(options.rotation), options.n_axes or options.size
    if len(shape) != 2 or shape[0] != n_features or shape[1] < needed:
        raise ValueError(
            f"A rotation matrix needs a row for each of the {n_features} features and at least {needed} "
            f"columns, but has shape {shape}."
        )
    axes = _finite_array("The rotation matrix", options.rotation)
    if np.abs(axes.T @ axes - np.eye(shape[1])).max() > 1e-4:
        raise ValueError("The rotation matrix must have orthonormal columns. numpy.linalg.qr makes them so.")
    left, _, right = np.linalg.svd(axes, full_matrices=False)
    return left @ right
