"""Choose the cells that each background is learned from, and tell empty barcodes from cells."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from scsrca._cycle.training import even_sample
from scsrca._matrix.blocks import Block, to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._utils.types import Array

from .assay import Spans
from .background import Background, learn_background
from .gene_order import GeneOrder
from .plane import Reference

# The most cells for one background and for all together, and the fewest that a large batch is left with.
_MOST_CELLS, _MOST_IN_ALL, _LEAST_SAMPLED = 3000, 20_000, 300
# A smaller batch takes the background of all cells.
LEAST_CELLS = 20
# A barcode is empty if it shows under this share of the controls that a typical cell does, and fewer than
# a cell of this many molecules would.
_EMPTY_SHARE, _NEVER_EMPTY = 0.1, 400
# A row's key is its number of detected controls in this unit, plus a checksum that settles ties.
_KEY_UNIT = 2**24


class Backgrounds(NamedTuple):
    """Each batch's background and then that of all cells, and the mask of the empty barcodes."""

    each: list[Background]
    is_empty: Array


def _row_keys(weights: Array, block: Block) -> Array:
    return (block != 0) @ weights


def _least_controls(detected: Array, shares: Array) -> float:
    """Weight the rows by their squares, so that no number of empty barcodes makes one of them typical."""
    if not detected.any():
        return 1.0
    typical = np.quantile(detected, 0.5, weights=detected**2, method="inverted_cdf")
    return float(max(min(_EMPTY_SHARE * typical, _NEVER_EMPTY * shares.sum()), 1))


def learn_backgrounds(
    matrix: Matrix,
    reference: Reference,
    spans: Spans | None,
    genes: GeneOrder,
    fitted: Array,
    batches: Array,
) -> Backgrounds:
    """Learn from the ``fitted`` rows of an unlogged matrix. ``batches`` is all -1 if there are none."""
    weights = np.zeros(matrix.shape[1])
    weights[genes.marker_columns] = genes.markers * 7919 % 1009
    weights[genes.control_columns] = genes.controls * 7919 % 1013 + _KEY_UNIT
    keys = matrix.map(partial(_row_keys, weights), label="Sampling cells")
    detected, n_batches = keys // _KEY_UNIT, batches.max() + 1

    groups = [*(fitted & (batches == batch) for batch in range(n_batches)), fitted]
    limits = np.array([_least_controls(detected[group], reference.control_shares) for group in groups])
    is_empty = detected < limits[batches]
    if is_empty[fitted].all():
        raise ValueError(
            "No cell has a count of the genes that measure its size. Check the matrix and its layer."
        )
    size = int(np.clip(_MOST_IN_ALL // len(groups), _LEAST_SAMPLED, _MOST_CELLS))
    samples = [np.flatnonzero(even_sample(keys, group & ~is_empty, size)) for group in groups]
    is_read = np.isin(np.arange(len(keys)), np.concatenate(samples))
    values, places = matrix.take_rows(is_read).to_memory(), np.cumsum(is_read) - 1

    def learn(rows: Array, limit: float) -> Background:
        own = to_dense(values[places[rows]])
        return learn_background(
            own[:, genes.marker_columns], own[:, genes.control_columns], reference, spans, limit
        )

    of_all = learn(samples[-1], limits[-1])
    each = [
        learn(rows, limit) if len(rows) >= LEAST_CELLS else replace(of_all, least_controls=limit)
        for rows, limit in zip(samples[:-1], limits, strict=False)
    ]
    return Backgrounds([*each, of_all], is_empty)
