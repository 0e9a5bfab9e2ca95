"""Tell what division does to a cell from what sets apart the types of cell that divide.

All dividing and all resting cells differ mostly in type. So the effect is measured between mutual nearest
neighbours, one dividing and one resting, which are sought again each time that it has been taken out.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit
from sklearn.metrics import euclidean_distances
from sklearn.neighbors import NearestNeighbors
from sklearn.utils.extmath import randomized_svd

from scsrca._matrix.blocks import Block, multiply, to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._utils.types import Array

from .harmonics import centre_by_group, fit_harmonics, harmonics, numbered, orthonormal_basis
from .sampling import spread_sample

_N_COMPONENTS, _CELLS_PER_COMPONENT = 30, 4
# Of each kind, dividing and resting: the cells for axes and pairs, and those for the effects on genes.
_SAMPLED_CELLS, _REGRESSED_CELLS = 1000, 12_000
_SCOUTS, _NEIGHBOURS, _ROUNDS = 200, 8, 12
# As if so many more pairs asked for no change in the waves, which steadies them in phases without any.
_RIDGE_PAIRS = 3
# A pair counts half at this many times the median squared distance, and then falls by this power.
_FAR, _FAR_POWER = 1.5, 8
# An effect is halved on an axis where resting cells vary so many times more than pairs differ.
_TYPE_AXIS = 14


class Division(NamedTuple):
    """Each part has a row for each cell. ``terms`` are zero at rest, and else 1 and then the waves."""

    terms: Array
    angles: Array
    groups: Array
    factors: Array

    @classmethod
    def of(
        cls, dividing: Array, angles: Array, n_harmonics: int, groups: Array, factors: Array
    ) -> "Division":
        """``factors`` has rows for the dividing cells only."""
        waves, padded = harmonics(angles, n_harmonics), np.zeros((len(angles), factors.shape[1]))
        padded[dividing] = factors
        terms = np.column_stack([np.ones(len(angles)), waves - waves[dividing].mean(axis=0)])
        return cls(terms * dividing[:, None], angles, groups, padded)

    @property
    def dividing(self) -> Array:
        return self.terms[:, 0] > 0

    def take(self, rows: Array) -> "Division":
        return Division(*(part[rows] for part in self))

    def sample(self, size: int = _SAMPLED_CELLS) -> Array:
        """Mask about that many cells of each kind, among them one of each kind from each group."""
        sample = np.zeros(len(self.angles), bool)
        for side in (self.dividing, ~self.dividing):
            sample[side] = spread_sample(self.angles[side], size)
        sample[np.unique(2 * self.groups + self.dividing, return_index=True)[1]] = True
        return sample

    def fit_waves(self, matrix: Matrix) -> Array:
        """Return the waves' effects on each column, from the dividing cells alone."""
        terms, angles, groups, factors = self.take(self.dividing)
        matrix = matrix.take_rows(None if self.dividing.all() else self.dividing)
        return fit_harmonics(matrix, angles, terms.shape[1] // 2, groups, factors).coefficients


def effects_on_embedding(states: Array, division: Division, waves_by_pairs: bool) -> Array:
    """Return each term's effect on ``states``. Waves come from the pairs too, or from dividing cells."""
    terms = division.terms
    effects, free = np.zeros((terms.shape[1], states.shape[1])), slice(None if waves_by_pairs else 1)
    if not waves_by_pairs:
        effects[1:] = division.fit_waves(Matrix(states))
    ridge = np.diag([0] + [_RIDGE_PAIRS] * (len(effects) - 1))[free, free]
    sides = _cells_to_pair(states - terms @ effects, division)
    for _ in range(_ROUNDS):
        pairs = []
        for moved, resting in sides:
            i, j = _mutual_neighbours(states[moved] - terms[moved] @ effects, states[resting])
            pairs.append((moved[i], resting[j]))
        i, j = np.hstack(pairs)
        design, gaps = terms[i, free], states[i] - terms[i] @ effects - states[j]
        distances = np.mean(gaps**2, axis=1) + 1e-100
        noise = float(np.median(distances))
        # Two types without a match find each other, but from afar.
        weighted = design.T * expit(_FAR_POWER * np.log(_FAR * noise / distances))
        effects[free] += np.linalg.solve(weighted @ design + ridge, weighted @ gaps)
    at_rest = np.vstack([states[resting] - states[resting].mean(axis=0) for _, resting in sides])
    effects[free] = effects[free] @ _sparing_types(at_rest, noise)
    return effects


def _cells_to_pair(states: Array, division: Division) -> list[tuple[Array, Array]]:
    """Sample the dividing and the resting cells of each group that has both."""
    angles, groups, dividing = division.angles, division.groups, division.dividing
    mixed = np.intersect1d(groups[dividing], groups[~dividing])
    size = int(np.ceil(_SAMPLED_CELLS / np.sqrt(len(mixed))))
    sides = []
    for group in mixed:
        moved, resting = (np.flatnonzero((groups == group) & side) for side in (dividing, ~dividing))
        is_drawn = spread_sample(angles[resting], size)
        if not is_drawn.all():  # The types that divide may be rare among resting cells.
            scouts = moved[spread_sample(angles[moved], _SCOUTS)]
            finder = NearestNeighbors(algorithm="brute").fit(states[resting])
            is_drawn[finder.kneighbors(states[scouts], min(_NEIGHBOURS, size))[1]] = True
        sides.append((moved[spread_sample(angles[moved], size)], resting[is_drawn]))
    return sides


def _mutual_neighbours(first: Array, second: Array) -> tuple[Array, ...]:
    distances = euclidean_distances(first, second, squared=True)
    k = min(_NEIGHBOURS, int(np.sqrt(min(distances.shape))))
    by_row, by_column = (np.partition(part, k - 1)[:, k - 1] for part in (distances, distances.T.copy()))
    return np.nonzero((distances <= by_row[:, None]) & (distances <= by_column))


def _sparing_types(at_rest: Array, noise: float) -> Array:
    """Return the matrix that damps an effect along the axes on which resting cells differ widely."""
    variances, axes = np.linalg.eigh(at_rest.T @ at_rest / len(at_rest))
    limit = (_TYPE_AXIS * noise) ** 2 + 1e-12 * variances[-1] ** 2 + 1e-300
    return axes * (limit / (limit + variances**2)) @ axes.T


def effects_on_genes(
    genes: Matrix, is_marker: Array, variable: Matrix, division: Division, waves_by_pairs: bool
) -> Array:
    """Return each term's effect on ``genes``, beside groups and the cycle-free components of ``variable``.

    What a marker gains in dividing cells is the cycle's by definition, so all of that is its first effect.
    """
    rows = division.sample(_REGRESSED_CELLS)
    division = division.take(rows)
    states = _principal_components(variable.take_rows(rows), division)
    states -= division.terms @ effects_on_embedding(states, division, waves_by_pairs)
    groups = numbered(division.groups, len(states))
    others, terms = (
        orthonormal_basis(centre_by_group(states, groups)),
        centre_by_group(division.terms, groups),
    )
    weights = np.linalg.pinv(terms - others @ (others.T @ terms)).T
    plain = terms[:, 0] / np.sum(terms[:, 0] ** 2)
    weights = np.column_stack([weights, plain - weights[:, 1:] @ (plain @ terms[:, 1:])])
    effects = genes.take_rows(rows).map(_weighted_sums, weights, label="Sums by gene").sum(axis=0)
    effects[0, is_marker] = effects[-1, is_marker]
    return effects[:-1]


def _principal_components(genes: Matrix, division: Division) -> Array:
    sample = division.sample()
    values = to_dense(genes.take_rows(sample).to_memory())
    values = centre_by_group(values, numbered(division.groups[sample], len(values)))
    n_components = min(_N_COMPONENTS, genes.shape[1], len(values) // _CELLS_PER_COMPONENT)
    axes = randomized_svd(values, n_components, n_iter=3, random_state=0)[2]
    return genes.map(partial(multiply, matrix=axes.T.copy()), label="Components")


def _weighted_sums(block: Block, weights: Array) -> Array:
    return np.asarray(weights.T @ block)[None]
