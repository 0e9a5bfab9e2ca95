"""Gather the marker values that the circle is learned from."""

from functools import partial
from typing import NamedTuple

import numpy as np

from scsrca._common import Array
from scsrca._matrix.blocks import Block, to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.moments import Moments, group_moments

TRAINING_CELLS = 10_000
MIN_DETECTION = 0.02


class TrainingSet(NamedTuple):
    """``values``, with batch offsets removed, and ``batch_offsets`` cover the ``usable`` markers only."""

    values: Array
    batch_offsets: Array
    usable: Array
    looks_like_counts: bool


def _fingerprints(weights: Array, block: Block) -> Array:
    return block @ weights


def _sample(matrix: Matrix, markers: Array, rng: np.random.Generator) -> Array:
    """Mask a seeded sample that depends on the cells' values and not on their order."""
    if matrix.shape[0] <= TRAINING_CELLS:
        return np.ones(matrix.shape[0], bool)
    weights = rng.standard_normal(len(markers))[markers]
    ranking = np.argsort(matrix.map(partial(_fingerprints, weights), label="Sampling cells"))
    mask = np.zeros(len(ranking), bool)
    mask[ranking[np.linspace(0, len(ranking) - 1, TRAINING_CELLS).astype(int)]] = True
    return mask


def training_set(
    matrix: Matrix, markers: Array, batches: Array | None, rng: np.random.Generator
) -> TrainingSet:
    """Read a sample of cells. ``markers`` tells which marker each column is; results are in their order."""
    in_order = np.argsort(markers)
    sample = _sample(matrix, markers, rng)
    values = to_dense(matrix.take_rows(sample).gather())[:, in_order]
    moments = Moments(len(markers))
    moments.add(values)
    # Not at the minimum rather than not zero, so that scaled data keep the same markers.
    detected = np.mean(values > values.min(axis=0), axis=0) > MIN_DETECTION
    offsets = np.empty((0, len(markers)))
    if batches is not None:
        sums = group_moments(matrix, batches)
        offsets = (sums.means - sums.overall.mean)[:, in_order]
        values -= offsets[batches[sample]]
    usable = detected & (values.var(axis=0) > 1e-12 * moments.variance)
    return TrainingSet(values[:, usable], offsets[:, usable], usable, moments.looks_like_counts)
