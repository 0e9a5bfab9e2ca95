"""Test for a change in how cells are distributed round the cycle, rest included."""

import numpy as np

from scsrca._utils.types import Array

from .relabelling import Design, relabelling_p_value, summarize

_N_HARMONICS = 3


def pair_samples(first: Array, second: Array) -> Design:
    """Pair the donors that two groups share. Donor d's sample is number 2 d in the first, else 2 d + 1."""
    shared = np.intersect1d(first, second)
    return Design(
        pairs=np.column_stack([2 * shared, 2 * shared + 1]),
        only_first=2 * np.setdiff1d(first, shared),
        only_second=2 * np.setdiff1d(second, shared) + 1,
    )


def cycle_change_p_value(
    position: Array, dividing: Array, samples: Array, design: Design, rng: np.random.Generator
) -> float:
    """Compare the share that divides and, among dividing cells, the means of cos(k t) and sin(k t).

    The arrays have shape (cells,), and ``samples`` holds the numbers that ``design`` uses. Harmonic k has
    the importance 1 / k, since an arrest is a broad change. The result is NaN if all cells are alike.
    """
    n_samples = int(samples.max()) + 1
    summaries = [summarize(dividing.astype(float), samples, n_samples, importance=1)]
    summaries += [
        summarize(wave(k * position[dividing]), samples[dividing], n_samples, importance=1 / k)
        for k in range(1, _N_HARMONICS + 1)
        for wave in (np.cos, np.sin)
    ]
    features = [feature for feature in summaries if feature is not None]
    return relabelling_p_value(features, design, rng) if features else np.nan
