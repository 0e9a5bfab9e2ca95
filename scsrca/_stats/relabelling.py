"""Test whether two groups of samples differ in their cells' mean features, by relabelling the samples.

A sample's mean has the variance ``between + within / n_cells``. Weighting by its inverse keeps small
samples from passing for a difference when one group has all the small ones.
"""

from itertools import combinations, product
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import stats

from scsrca._utils.types import Array

# All relabellings are tried if there are no more than this, and else this many, the observed one included.
MAX_RELABELLINGS = 10_000
_BLOCK_ENTRIES = 2**20


class Feature(NamedTuple):
    """One number a cell, summed up by sample. Arrays have shape (samples,).

    ``noise`` is the variance that each mean has from counting alone, infinite for a sample without cells.
    ``importance`` is the feature's weight in the statistic.
    """

    means: Array
    noise: Array
    importance: float


class Design(NamedTuple):
    """Which samples are compared. ``pairs`` has shape (donors, 2): the first group's, then the second's."""

    pairs: Array
    only_first: Array
    only_second: Array

    @property
    def singles(self) -> Array:
        return np.concatenate([self.only_first, self.only_second])

    @property
    def n_relabellings(self) -> int:
        return 2 ** len(self.pairs) * comb(len(self.singles), len(self.only_first))

    @property
    def smallest_p_value(self) -> float:
        """If the two groups can swap whole, that relabelling is always as extreme as the observed one."""
        n_first, n_second = len(self.only_first), len(self.only_second)
        n_ties = 2 if n_first == n_second or not min(n_first, n_second) else 1
        return min(1.0, max(n_ties / self.n_relabellings, 1 / MAX_RELABELLINGS))


class _Evidence(NamedTuple):
    """For each relabelling, a difference's precision, and the difference times that precision."""

    score: Array
    precision: Array


def summarize(values: Array, samples: Array, n_samples: int, importance: float) -> Feature | None:
    """Sum up the cells' values by their samples' numbers. Values that do not vary give no feature."""
    if not len(values) or np.ptp(values) < 1e-9:
        return None
    n_cells = np.bincount(samples, minlength=n_samples)
    means = np.bincount(samples, values, n_samples) / np.maximum(n_cells, 1)
    noise = np.where(n_cells > 0, values.var() / np.maximum(n_cells, 1), np.inf)
    return Feature(means, noise, importance)


def relabelling_p_value(features: list[Feature], design: Design, rng: np.random.Generator) -> float:
    """Return the share of relabellings whose statistic is at least the observed one.

    A donor's two samples swap with each other, and the other samples among themselves. The statistic is
    ``sum(importance * log(1 + z**2 / dof))`` over the features, where z is the weighted difference of the
    groups over its standard error.

    A rare kind of cell is absent from most small samples, which then agree by chance. So the p-value is
    never below that of a chi-squared test that knows only the noise of counting.
    """
    signs, in_second = _relabellings(design, rng)
    dof = max(1, len(design.pairs) + len(design.singles) - 2)
    n_blocks = 1 + (signs.size + in_second.size) // _BLOCK_ENTRIES
    statistics = np.zeros(len(signs))
    for rows in np.array_split(np.arange(len(signs)), n_blocks):
        for feature in features:
            z_squared = _z_squared(feature, design, signs[rows], in_second[rows], samples_vary=True)
            statistics[rows] += feature.importance * np.log1p(z_squared / dof)
    between_samples = np.mean(statistics >= statistics[0] * (1 - 1e-9))
    chi_squared = sum(
        _z_squared(feature, design, signs[:1], in_second[:1], samples_vary=False)[0] for feature in features
    )
    between_cells = stats.chi2.sf(chi_squared, len(features))
    return float(max(between_samples, between_cells, design.smallest_p_value))


def _relabellings(design: Design, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return signs (relabellings, pairs) and groups (relabellings, singles). Row 0 is what was observed."""
    n_pairs, n_singles, n_first = len(design.pairs), len(design.singles), len(design.only_first)
    if design.n_relabellings > MAX_RELABELLINGS:
        observed = np.arange(n_singles) >= n_first
        signs = rng.choice(np.array([1, -1], np.int8), (MAX_RELABELLINGS, n_pairs))
        in_second = rng.permuted(np.tile(observed, (MAX_RELABELLINGS, 1)), axis=1)
        signs[0], in_second[0] = 1, observed
        return signs, in_second
    signs = np.array(list(product([1, -1], repeat=n_pairs)))
    firsts = np.array(list(combinations(range(n_singles), n_first)), int)
    in_second = np.ones((len(firsts), n_singles), bool)
    np.put_along_axis(in_second, firsts, False, axis=1)
    return np.repeat(signs, len(in_second), axis=0), np.tile(in_second, (len(signs), 1))


def _z_squared(feature: Feature, design: Design, signs: Array, in_second: Array, samples_vary: bool) -> Array:
    """Join the evidence of pairs and of single samples, each by its precision."""
    paired = _paired_evidence(feature, design.pairs, signs, samples_vary)
    single = _single_evidence(feature, design.singles, in_second, samples_vary)
    return _ratio((paired.score + single.score) ** 2, paired.precision + single.precision)


def _paired_evidence(feature: Feature, pairs: Array, signs: Array, samples_vary: bool) -> _Evidence:
    first, second = pairs.T
    differences = signs * (feature.means[second] - feature.means[first])
    noise = feature.noise[first] + feature.noise[second]
    between = np.zeros(len(signs))
    if samples_vary and len(pairs) > 2:
        between = _between_variance(differences, noise, [np.ones(signs.shape, bool)])
    elif samples_vary and len(pairs):
        # Too few to show a spread about their own mean; that about 0 errs on the large side.
        between = np.mean(np.where(np.isfinite(noise), differences, 0) ** 2, axis=1)
    weights = 1 / (between[:, None] + noise)
    return _Evidence(np.sum(weights * differences, axis=1), weights.sum(axis=1))


def _single_evidence(feature: Feature, singles: Array, in_second: Array, samples_vary: bool) -> _Evidence:
    means, noise = feature.means[singles], feature.noise[singles]
    groups = [~in_second, in_second]
    between = np.zeros(len(in_second))
    if samples_vary:
        between = _between_variance(means, noise, groups if len(singles) > 3 else [np.ones_like(in_second)])
    weights = 1 / (between[:, None] + noise)
    (first, first_weight), (second, second_weight) = (_weighted_mean(means, weights * g) for g in groups)
    precision = _ratio(first_weight * second_weight, first_weight + second_weight)
    return _Evidence(precision * (second - first), precision)


def _between_variance(values: Array, noise: Array, groups: list[Array]) -> Array:
    """Estimate the variance between samples of one group, by DerSimonian and Laird's moments.

    With weights ``w = 1 / noise`` it is ``(sum(w residual**2) - dof) / (sum(w) - sum(w**2) / sum(w))``,
    where both parts add up over the groups. Each group is a mask of shape (relabellings, samples).
    """
    excess, scale = np.zeros((2, len(groups[0])))
    for members in groups:
        weights = members / noise
        mean, total = _weighted_mean(values, weights)
        dof = np.maximum(np.count_nonzero(weights, axis=1) - 1, 0)
        excess += np.sum(weights * (values - mean[:, None]) ** 2, axis=1) - dof
        scale += (dof > 0) * (total - _ratio(np.sum(weights**2, axis=1), total))
    return np.maximum(_ratio(excess, scale), 0)


def _weighted_mean(values: Array, weights: Array) -> tuple[Array, Array]:
    total = weights.sum(axis=1)
    return _ratio(np.sum(weights * values, axis=1), total), total


def _ratio(top: Array, bottom: Array) -> Array:
    """Divide, with 0 where there is nothing to divide by: no cells give no evidence."""
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
