"""How well arcs of a circle separate ordered labels."""

import numpy as np

from scsrca._utils.types import Array

from .angles import to_angles, to_unit_vectors, wrap_positive
from .dispersion import frechet_mean

PERMUTATION_CELLS = 5000


def _cells_before(places: Array, labels: Array, n_labels: int) -> Array:
    """Return how many cells of each label lie before each cut (labels x cuts). Cut 0 precedes all places."""
    n_cuts = places.max() + 2
    entries = labels * n_cuts + places + 1
    counts = np.bincount(entries, minlength=n_labels * n_cuts)
    return counts.reshape(n_labels, n_cuts).cumsum(axis=1)


def _best_count(places: Array, labels: Array, n_labels: int, direction: int) -> int:
    """Count the cells labelled right by the best split into consecutive arcs.

    Cut the circle anywhere: the cut lies in some label's arc, so the line reads as that label, the
    others in turn, and that label again. With B_s(c) the cells of the reading's label s before cut c,
    the most cells that its first s + 1 arcs label right up to that cut is

        best_s(c) = B_s(c) + max over c' <= c of (best_(s-1)(c') - B_s(c')).

    ``best`` has a row for each label that a reading can begin with.
    """
    before = _cells_before(places, labels, n_labels)[::direction]
    best = before
    for step in range(1, n_labels + 1):
        current = np.roll(before, -step, axis=0)
        lead_at_start = np.maximum.accumulate(best - current, axis=1)
        best = current + lead_at_start
    return int(best[:, -1].max())


def _places(angles: Array) -> Array:
    """Rank the angles. Equal angles share a rank, since no arc can part them."""
    return np.unique(wrap_positive(angles), return_inverse=True)[1]


def arc_accuracy(angles: Array, labels: Array, direction: int) -> float:
    """Return the share labelled right when labels 0, 1, ... follow in ``direction`` (1 or -1).

    ``angles`` (radians) and ``labels`` have an entry for each cell, here and below.
    """
    n_right = _best_count(_places(angles), labels, labels.max() + 1, direction)
    return n_right / len(labels)


def arc_p_value(angles: Array, labels: Array, n_permutations: int, rng: np.random.Generator) -> float:
    """Compare the better direction's accuracy with the same for shuffled labels.

    p = (1 + shuffles that do as well) / (1 + shuffles), on at most ``PERMUTATION_CELLS`` cells.
    """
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
    """Return the Fréchet mean of each label's angles."""
    vectors = to_unit_vectors(angles[:, None])
    means = [frechet_mean(vectors[labels == label]) for label in range(labels.max() + 1)]
    return to_angles(np.array(means))[:, 0]


def advancing_direction(angles: Array, labels: Array) -> int:
    """Return 1 if the labels advance with the angle and -1 if against it."""
    lead = arc_accuracy(angles, labels, 1) - arc_accuracy(angles, labels, -1)
    if lead == 0:  # As always for two labels: then take the way that is shorter from first to second.
        first, second = mean_longitudes(angles, labels)[:2]
        lead = np.sin(second - first)
    return 1 if lead >= 0 else -1
