"""Put cells of any platform and normalisation on one footing, by genes that every cell expresses alike."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.stats import nbinom

from scsrca._utils.types import Array

# Depths are rounded to these, so that cells of one depth share their weights.
DEPTHS = 2.0 ** np.arange(7, 17.1, 0.5)
# The negative binomial's size, typical of genes within a cell type.
_SIZE = 2.0
# A count is logged after adding one, and this share of its mean, which tames dropouts in deep cells.
_SOFTENING = 0.3
# Above this mean the counting noise no longer shows.
_LARGEST_MEAN = 200.0


class Counts(NamedTuple):
    """``counts`` (n x d) are what a cell would show at ``DEPTHS[depth_codes]`` (n) molecules."""

    counts: Array
    depth_codes: Array


def to_depths(sums: Array, n_detected: Array, control_shares: Array) -> tuple[Array, Array]:
    """Return the factor that makes each cell's values counts, and its depth's code, from its controls.

    With shares p, a cell's total is ``sums / sum(p)``. Its depth N is the one at which as many controls would
    be detected as were: ``sum(1 - (1 + N p / 2)**-2)``. Neither changes when a cell is rescaled, or when
    genes are left out, and reads of an amplified molecule count as one.
    """
    expected = np.sum(1 - (1 + np.outer(DEPTHS, control_shares) / _SIZE) ** -_SIZE, axis=1)
    codes = np.searchsorted((expected[1:] + expected[:-1]) / 2, n_detected)
    totals = sums / control_shares.sum()
    return np.divide(DEPTHS[codes], totals, out=np.zeros(len(totals)), where=totals > 0), codes


def as_counts(markers: Array, controls: Array, control_shares: Array) -> Counts:
    """Turn unlogged ``markers`` (n x d) into counts, by ``controls`` (n x c) of known shares (c)."""
    factors, codes = to_depths(controls.sum(axis=1), np.count_nonzero(controls, axis=1), control_shares)
    return Counts(markers * factors[:, None], codes)


@cache
def _log_moments() -> tuple[Array, Array, Array]:
    """Tabulate, over log means, the mean of the log of a count over its mean, and that log's slope."""
    log_means = np.linspace(-12, np.log(_LARGEST_MEAN), 90)
    means, counts = np.exp(log_means), np.arange(12 * _LARGEST_MEAN)[:, None]
    chances = nbinom.pmf(counts, _SIZE, _SIZE / (_SIZE + means))
    logs = _softened_log(counts, means)
    scores = (counts - means) / (1 + means / _SIZE)
    return log_means, np.sum(chances * logs, axis=0), np.sum(chances * logs * scores, axis=0)


def _softened_log(counts: Array, means: Array) -> Array:
    return np.log((counts + (1 + _SOFTENING * means)) / (1 + (1 + _SOFTENING) * means))


def log_ratios(counts: Array, means: Array) -> Array:
    """Estimate ``log(true mean / means)`` from ``counts`` (n x d), without the bias that zeros give a log.

    It is ``(y - E y) / (dE y / d log mean)`` for the softened log y, so small departures come out right on
    average at every depth. Its variance is about ``1 / means`` plus the gene's own.
    """
    grid, centres, slopes = _log_moments()
    log_means = np.log(means)
    return (_softened_log(counts, means) - np.interp(log_means, grid, centres)) / np.interp(
        log_means, grid, slopes
    )
