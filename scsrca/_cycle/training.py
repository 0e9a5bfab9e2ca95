"""Gather the marker values that the circle is learned from."""

from functools import partial
from typing import NamedTuple

import numpy as np

from scsrca._matrix.blocks import Block, to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._utils.types import Array

TRAINING_CELLS = 10_000
# A marker must be detected in this share of the cells, or else in this many: few of them may divide.
_MIN_DETECTION, _ENOUGH_CELLS = 0.02, 15


class TrainingSet(NamedTuple):
    """``values`` (n x d) has the ``usable`` markers of the cells in ``rows``; both are masks."""

    values: Array
    rows: Array
    usable: Array


def even_sample(keys: Array, among: Array, size: int) -> Array:
    """Mask cells that are evenly spread over the ranks of ``keys``, so that their order does not matter."""
    candidates = np.flatnonzero(among)
    if len(candidates) <= size:
        return among
    ranking = candidates[np.argsort(keys[candidates])]
    mask = np.zeros(len(among), bool)
    mask[ranking[np.linspace(0, len(ranking) - 1, size).astype(int)]] = True
    return mask


def one_count(values: Array) -> float:
    """Return the value of about one count in a typical cell, among unlogged ``values`` (n x d)."""
    detected = np.sort(np.where(values > 0, values, np.inf)[(values > 0).any(axis=1)], axis=1)
    low = np.isfinite(detected).sum(axis=1) // 20
    return float(np.median(detected[np.arange(len(low)), low]))


def _fingerprints(weights: Array, block: Block) -> Array:
    return block @ weights


def training_set(matrix: Matrix, markers: Array, fitted: Array, rng: np.random.Generator) -> TrainingSet:
    """Read a seeded sample of the ``fitted`` rows, in the order of the ``markers`` that the columns are."""
    rows = fitted
    if fitted.sum() > TRAINING_CELLS:
        weights = rng.standard_normal(len(markers))[markers]
        rows = even_sample(
            matrix.map(partial(_fingerprints, weights), label="Sampling cells"), fitted, TRAINING_CELLS
        )
    values = to_dense(matrix.take_rows(rows).to_memory())[:, np.argsort(markers)]
    # Not at the minimum rather than not zero, so that scaled data keep the same markers.
    n_detected = np.sum(values > values.min(axis=0), axis=0)
    usable = n_detected > min(_MIN_DETECTION * len(values), _ENOUGH_CELLS)
    return TrainingSet(values[:, usable], rows, usable)
