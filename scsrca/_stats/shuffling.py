"""How rarely shuffling makes two variables correlate, from their histograms and without any shuffle.

For x and y of mean 0 and variance 1 in n cells, the chance that S = sum(x * shuffled y) reaches s is about
exp(-max_t [t s - K(t)]), where K is the cumulant generating function of S (Chernoff). With the shares p
and q of the values of x and y, large-deviation theory gives

    K(t) = n min_b [ sum_x p(x) log sum_y q(y) b(y) exp(t x y) - sum_y q(y) log b(y) ].

b = 1 would draw y with replacement. Sinkhorn's iteration lowers K from there, so stopping early errs on
the side of a larger chance, and so do the grid of t and the binning. Strata add their K.
"""

import numpy as np

from scsrca._utils.types import Array

# Bins are even in arcsinh: a fifth of a deviation wide near the mean, and a fifth of the value far out.
_BIN_WIDTH = 0.2
_TILTS_PER_DOUBLING, _LARGEST_TILT, _SINKHORN_ROUNDS = 3, 16, 2
# Products of two such exponentials still fit in a float.
_LARGEST_POWER = 300


class Histograms:
    """``counts`` is strata x variables x bins, for variables of mean 0 and variance 1 in ``n_cells``."""

    def __init__(self, n_cells: int, n_strata: int, n_variables: int) -> None:
        reach = int(np.arcsinh(np.sqrt(n_cells)) / _BIN_WIDTH) + 2
        self.n_cells = n_cells
        self.values = np.sinh(np.arange(-reach, reach + 1) * _BIN_WIDTH)
        self.counts = np.zeros((n_strata, n_variables, len(self.values)))

    def add(self, rows: Array, strata: Array, weights: Array) -> None:
        """Share each value between the bins on either side, which keeps the mean."""
        _, n_variables, n_bins = self.counts.shape
        bins = (np.arcsinh(rows) / _BIN_WIDTH + n_bins // 2).astype(np.intp)
        upper = (rows - self.values[bins]) / np.diff(self.values)[bins] * weights[:, None]
        bins += n_bins * np.arange(n_variables)
        bins += n_bins * n_variables * strata[:, None]
        counts = self.counts.reshape(-1)
        np.add.at(counts, bins.ravel(), (weights[:, None] - upper).ravel())
        np.add.at(counts[1:], bins.ravel(), upper.ravel())

    def moment(self, power: int) -> Array:
        return self.counts.sum(axis=0) @ self.values**power / self.n_cells

    def largest(self) -> Array:
        return np.max(np.abs(self.values) * self.counts.any(axis=0), axis=1)


def shuffling_exponents(x: Histograms, y: Histograms, correlations: Array) -> Array:
    """Return max_t [t s - K(t)] for each pair of variables, shuffled within strata."""
    sizes = x.counts[:, 0].sum(axis=1)
    p, q = x.counts / sizes[:, None, None], y.counts / sizes[:, None, None]
    # Binning and sampling move the means and variances a little, so the sums move with them.
    sums = x.n_cells * correlations * np.sqrt(x.moment(2) * y.moment(2))
    sums += sizes @ ((p @ x.values) * (q @ y.values))
    scalings, exponents = np.ones_like(q), np.zeros(len(sums))
    largest_products, is_open = x.largest() * y.largest(), np.ones(len(sums), bool)
    # The best t is about the correlation for normal variables, and less where single cells weigh much.
    first_tilts = np.minimum(correlations / 2, 1 / largest_products)
    for step in np.arange(*(_TILTS_PER_DOUBLING * np.log2([first_tilts.min(), _LARGEST_TILT])).astype(int)):
        tilt = 2 ** (step / _TILTS_PER_DOUBLING)
        is_open &= tilt * largest_products < _LARGEST_POWER
        active = np.flatnonzero(is_open & (first_tilts <= tilt))
        kernel = np.exp(np.clip(tilt * np.outer(x.values, y.values), -_LARGEST_POWER, _LARGEST_POWER))
        found = tilt * sums[active]
        for size, all_p, all_q, all_b in zip(sizes, p, q, scalings, strict=True):
            own_p, own_q, b = all_p[active], all_q[active], all_b[active]
            for _ in range(_SINKHORN_ROUNDS):
                b = 1 / ((own_p / ((own_q * b) @ kernel)) @ kernel)
            found -= size * np.sum(own_p * np.log((own_q * b) @ kernel) - own_q * np.log(b), axis=1)
            all_b[active] = b
        # The function is concave in t, so its first fall ends the search.
        is_open[active] = found > exponents[active]
        exponents[active] = np.maximum(exponents[active], found)
    return exponents
