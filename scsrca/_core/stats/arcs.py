"""How well arcs of a circle separate ordered labels."""

import numpy as np

from scsrca._common import Array
from scsrca._core.angles import to_angles, to_unit_vectors, wrap_positive

from .dispersion import frechet_mean

PERMUTATION_CELLS = 5000


def _best_count(places: Array, labels: Array, n_labels: int, direction: int) -> int:
    """Count the cells labelled right by the best split into consecutive arcs.

    Cut the circle anywhere: the cut lies in some label's arc, so the line reads as that label, the
    others in turn, and that label again. Each such reading is a dynamic programme over the cuts.
    """
    table = np.bincount(labels * (places.max() + 2) + places + 1, minlength=n_labels * (places.max() + 2))
    before = table.reshape(n_labels, -1).cumsum(axis=1)[::direction]
    best = before
    for step in range(1, n_labels + 1):
        current = np.roll(before, -step, axis=0)
        best = current + np.maximum.accumulate(best - current, axis=1)
    return int(best[:, -1].max())


def _places(angles: Array) -> Array:
    """Rank the angles. Equal angles share a rank, since no arc can part them."""
    return np.unique(wrap_positive(angles), return_inverse=True)[1]


def arc_accuracy(angles: Array, labels: Array, direction: int) -> float:
    """Return the share labelled right when labels 0, 1, ... follow in ``direction`` (1 or -1)."""
    return _best_count(_places(angles), labels, labels.max() + 1, direction) / len(labels)


def arc_p_value(angles: Array, labels: Array, n_permutations: int, rng: np.random.Generator) -> float:
    """Compare the better direction's accuracy with the same for shuffled labels."""
    n_labels = labels.max() + 1
    rows = np.lexsort((labels, angles))
    if len(rows) > PERMUTATION_CELLS:
        rows = rng.choice(rows, PERMUTATION_CELLS, replace=False)
    places, labels = _places(angles[rows]), labels[rows]

    def statistic(assigned: Array) -> int:
        return max(_best_count(places, assigned, n_labels, direction) for direction in (1, -1))

    observed = statistic(labels)
    as_good = sum(statistic(rng.permutation(labels)) >= observed for _ in range(n_permutations))
    return (as_good + 1) / (n_permutations + 1)


def mean_longitudes(angles: Array, labels: Array) -> Array:
    vectors = to_unit_vectors(angles[:, None])
    return to_angles(np.array([frechet_mean(vectors[labels == label]) for label in range(labels.max() + 1)]))[
        :, 0
    ]


def advancing_direction(angles: Array, labels: Array) -> int:
    """Return 1 if the labels advance with the angle and -1 if against it."""
    lead = arc_accuracy(angles, labels, 1) - arc_accuracy(angles, labels, -1)
    if lead == 0:  # As always for two labels: then take the way that is shorter from first to second.
        lead = np.sin(np.diff(mean_longitudes(angles, labels))[0])
    return 1 if lead >= 0 else -1
