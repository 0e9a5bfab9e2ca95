"""The synthetic shapes of the SRCA paper, as points in three dimensions."""

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._stats.angles import TURN, to_unit_vectors
from scsrca._utils.checks import check_count
from scsrca._utils.types import Array

_TORUS_RADIUS, _TUBE_RADIUS = 1 / 2, 1 / 3


def _generator(n_samples: int, noise: float, random_state: int | None) -> np.random.Generator:
    check_count("n_samples", n_samples)
    if not 0 <= noise < np.inf:
        raise ValueError(f"noise is a standard deviation and must be zero or more, not {noise!r}.")
    return np.random.default_rng(random_state)


def _shape(points: Array, noise: float, rng: np.random.Generator, parts: Array | None = None) -> AnnData:
    adata = AnnData(
        points + noise * rng.standard_normal(points.shape), var=pd.DataFrame(index=["x", "y", "z"])
    )
    if parts is not None:
        adata.obs["part"] = pd.Categorical((parts + 1).astype(str))
    return adata


def _torus_points(n_samples: int, rng: np.random.Generator) -> Array:
    tube, around = rng.uniform(0, TURN, (2, n_samples))
    reach = _TORUS_RADIUS + _TUBE_RADIUS * np.cos(tube)
    return np.column_stack([reach * np.cos(around), reach * np.sin(around), _TUBE_RADIUS * np.sin(tube)])


def plane(n_samples: int = 500, *, noise: float = 0.0, random_state: int | None = 0) -> AnnData:
    """Draw points evenly from the square [-3, 3] x [-3, 3] at height 0.

    Parameters
    ----------
    n_samples
        Number of points.
    noise
        Standard deviation of Gaussian noise added to each coordinate.
    random_state
        The seed.

    Returns
    -------
    Points x 3.

    Examples
    --------
    >>> import scsrca
    >>> scsrca.datasets.plane(100).shape
    (100, 3)
    """
    rng = _generator(n_samples, noise, random_state)
    return _shape(rng.uniform(-3, 3, (n_samples, 2)) @ np.eye(2, 3), noise, rng)


def sphere(n_samples: int = 500, *, noise: float = 0.0, random_state: int | None = 0) -> AnnData:
    """Draw points evenly from the surface of the unit sphere.

    Parameters
    ----------
    n_samples, noise, random_state
        As in :func:`plane`.

    Returns
    -------
    Points x 3.

    Examples
    --------
    >>> import scsrca
    >>> round(scsrca.SRCA().fit(scsrca.datasets.sphere().X).radius_, 6)
    1.0
    """
    rng = _generator(n_samples, noise, random_state)
    angles = np.column_stack([rng.uniform(0, TURN, n_samples), np.arcsin(rng.uniform(-1, 1, n_samples))])
    return _shape(to_unit_vectors(angles), noise, rng)


def torus(n_samples: int = 500, *, noise: float = 0.0, random_state: int | None = 0) -> AnnData:
    """Draw points from a torus with radii 1/2 and 1/3, evenly in its two angles.

    Parameters
    ----------
    n_samples, noise, random_state
        As in :func:`plane`.

    Returns
    -------
    Points x 3.

    Examples
    --------
    >>> import scsrca
    >>> scsrca.datasets.torus().shape
    (500, 3)
    """
    rng = _generator(n_samples, noise, random_state)
    return _shape(_torus_points(n_samples, rng), noise, rng)


def triple_torus(n_samples: int = 600, *, noise: float = 0.0, random_state: int | None = 0) -> AnnData:
    """Draw points from three separate tori, turned and moved as in the paper.

    Parameters
    ----------
    n_samples, noise, random_state
        As in :func:`plane`.

    Returns
    -------
    Points x 3, with the torus in ``obs["part"]``.

    Examples
    --------
    >>> import scsrca
    >>> scsrca.datasets.triple_torus().obs["part"].value_counts().tolist()
    [200, 200, 200]
    """
    from scipy.spatial.transform import Rotation

    rng = _generator(n_samples, noise, random_state)
    parts = np.arange(n_samples) * 3 // n_samples
    turns = Rotation.from_rotvec(np.array([[np.pi / 2, 0, 0], [0, np.pi / 4, 0], [0, 0, 0]])[parts])
    moves = np.array([[0, 0, 3], [0, 3, 3], [3, 3, 3]])[parts]
    return _shape((turns.apply(_torus_points(n_samples, rng)) + moves - 1) / 2, noise, rng, parts)


def orthogonal_loops(n_samples: int = 200, *, noise: float = 0.0, random_state: int | None = 0) -> AnnData:
    """Space points evenly along two unit circles that touch at right angles.

    Parameters
    ----------
    n_samples, noise, random_state
        As in :func:`plane`. The defaults give the paper's 200 points.

    Returns
    -------
    Points x 3, with the circle in ``obs["part"]``.

    Examples
    --------
    >>> import scsrca
    >>> round(scsrca.SPCA().fit(scsrca.datasets.orthogonal_loops().X).mse_, 5)
    0.12758
    """
    rng = _generator(n_samples, noise, random_state)
    first, second = (np.linspace(0, TURN, size) for size in (n_samples - n_samples // 2, n_samples // 2))
    points = np.vstack(
        [
            np.column_stack([np.sin(first), np.cos(first), 0 * first]),
            np.column_stack([0 * second, np.sin(second) - 1, np.cos(second) - 1]),
        ]
    )
    return _shape(points, noise, rng, np.repeat([0, 1], [len(first), len(second)]))
