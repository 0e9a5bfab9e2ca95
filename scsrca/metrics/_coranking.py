from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from scsrca._stats.ranks import rank_agreement
from scsrca._utils.types import Array

from ._samples import as_points, sample_rows


@dataclass(frozen=True, eq=False)
class Coranking:
    """The result of :func:`coranking`. Higher is better, and 1 is perfect for all but ``lcmc``.

    Attributes
    ----------
    cc
        Pearson correlation of the pairwise distances.
    auc
        Mean of ``r_nx``.
    wauc
        Mean of ``r_nx`` weighted by 1 / K, which stresses near neighbours.
    n_samples
        The samples used.
    k
        The neighbourhood sizes K of the curves: 1 to ``n_samples - 2``.
    q_nx
        The share of each sample's K nearest neighbours that the embedding keeps.
    r_nx
        The same, rescaled so that a random embedding has 0.
    lcmc
        ``q_nx`` minus what chance gives.
    """

    cc: float
    auc: float
    wauc: float
    n_samples: int
    k: Array = field(repr=False)
    q_nx: Array = field(repr=False)
    r_nx: Array = field(repr=False)
    lcmc: Array = field(repr=False)


def coranking(
    X: ArrayLike, Y: ArrayLike, *, max_samples: int | None = 5000, random_state: int | None = 0
) -> Coranking:
    """Score how well an embedding keeps the distances and neighbours of the data.

    Memory grows with the number of samples, and time with its square.

    Parameters
    ----------
    X
        The data, samples x features, dense or sparse.
    Y
        The embedding. Distances are Euclidean, so give a sphere's Cartesian coordinates, not its angles.
    max_samples
        Above this many samples a random subset is scored; ``None`` uses all.
    random_state
        Seed for that subset.

    Returns
    -------
    The scores CC, AUC and WAUC, and the curves behind them.

    Examples
    --------
    >>> import scsrca
    >>> X = scsrca.datasets.sphere(200).X
    >>> round(scsrca.metrics.coranking(X, scsrca.SRCA().fit_transform(X)).auc, 3)
    1.0
    """
    high, low = as_points(X, "X"), as_points(Y, "Y")
    if high.shape[0] != low.shape[0]:
        raise ValueError(
            f"X and Y must have the same samples, but have {high.shape[0]} and {low.shape[0]} rows."
        )
    rows = sample_rows(high.shape[0], max_samples, random_state)
    cc, q_nx = rank_agreement(high[rows].astype(np.float64), low[rows].astype(np.float64))
    k = np.arange(1, len(rows) - 1)
    chance = k / (len(rows) - 1)
    r_nx = (q_nx - chance) / (1 - chance)
    wauc = float(np.average(r_nx, weights=1 / k))
    return Coranking(cc, float(r_nx.mean()), wauc, len(rows), k, q_nx, r_nx, q_nx - chance)
