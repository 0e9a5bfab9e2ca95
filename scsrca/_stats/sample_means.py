"""One number a cell, summed up by sample and put on a scale on which samples vary alike."""

from typing import NamedTuple

import numpy as np

from scsrca._utils.types import Array


class Sums(NamedTuple):
    """For each sample, its cells, and the sum of their values and of their squares. Values lie in [0, 1]."""

    n_cells: Array
    values: Array
    squares: Array

    def only(self, kept: Array) -> "Sums":
        return Sums(self.n_cells[kept], self.values[kept], self.squares[kept])

    @property
    def cell_variance(self) -> float:
        n_cells = max(self.n_cells.sum(), 1)
        return float(self.squares.sum() / n_cells - (self.values.sum() / n_cells) ** 2)

    @property
    def vary(self) -> bool:
        return self.cell_variance > 1e-12


class Means(NamedTuple):
    """Each sample's transformed mean, and the variance that it has from counting alone.

    ``usual`` is the variance between ordinary replicates. It guides weights, and sets no standard error.
    """

    values: Array
    noise: Array
    usual: float


def sum_by_sample(values: Array, samples: Array, n_samples: int) -> Sums:
    return Sums(*(np.bincount(samples, weights, n_samples) for weights in (None, values, values**2)))


def log_odds(sums: Sums, usual_sd: float, n_comparisons: int = 1) -> Means:
    """Return ``log((m + c) / (1 - m + c))`` for the means m of samples that all have cells.

    The curve biases small samples, which would pass for an effect where one group has all of them. The
    common offset ``c = sum(1 / n_cells)`` straightens it until that bias is a fraction of a standard error.
    """
    offset = np.sum(1 / sums.n_cells) * 2 / (n_comparisons + 1)
    means, pooled = sums.values / sums.n_cells, sums.values.sum() / sums.n_cells.sum()
    slope = 1 / (pooled + offset) + 1 / (1 - pooled + offset)
    return Means(
        np.log((means + offset) / (1 - means + offset)),
        slope**2 * sums.cell_variance / sums.n_cells,
        (slope * sums.cell_variance * usual_sd) ** 2,
    )
