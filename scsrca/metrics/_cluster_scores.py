import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.metrics import calinski_harabasz_score, davies_bouldin_score, silhouette_score

from scsrca._matrix.blocks import to_dense
from scsrca._utils.messages import warn

from ._samples import as_points, sample_rows


def cluster_scores(
    X: ArrayLike, labels: ArrayLike, *, max_samples: int | None = 5000, random_state: int | None = 0
) -> pd.Series:
    """Score how well known groups stay apart in an embedding.

    These scores favour compact blobs, so they say little about phases that run into each other.

    Parameters
    ----------
    X
        The embedding, samples x dimensions. For a sphere give Cartesian coordinates, not angles.
    labels
        Each sample's group. Samples without one are left out with a warning.
    max_samples
        Above this many samples a random subset is scored; ``None`` uses all. ``chi`` grows with the
        number scored.
    random_state
        Seed for that subset.

    Returns
    -------
    ``sc`` (silhouette) and ``chi`` (Calinski-Harabasz), where higher is better, and ``dbi``
    (Davies-Bouldin), where lower is.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.triple_torus()
    >>> bool(scsrca.metrics.cluster_scores(adata.X, adata.obs["part"])["sc"] > 0.5)
    True
    """
    points, codes = as_points(X, "X"), pd.Categorical(labels).codes
    if len(codes) != points.shape[0]:
        raise ValueError(
            f"labels must have an entry for each of the {points.shape[0]} rows of X, not {len(codes)}."
        )
    rows = np.flatnonzero(codes >= 0)
    if len(rows) < len(codes):
        warn(f"Left out {len(codes) - len(rows)} samples that have no label.")
    rows = rows[sample_rows(len(rows), max_samples, random_state)]
    if not 2 <= (n_groups := len(np.unique(codes[rows]))) < len(rows):
        raise ValueError(
            f"labels must form at least 2 groups and fewer than there are samples, not {n_groups}."
        )
    sample = to_dense(points[rows])
    scorers = {"sc": silhouette_score, "chi": calinski_harabasz_score, "dbi": davies_bouldin_score}
    return pd.Series({name: float(scorer(sample, codes[rows])) for name, scorer in scorers.items()})
