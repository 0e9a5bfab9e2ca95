"""Test for a change in how cells are distributed round the cycle, rest included."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scsrca._utils.types import Array

from . import welch
from .angles import TURN
from .design import Design
from .sample_means import Means, Sums, log_odds, sum_by_sample
from .shared_spread import learn_prior

# How much of a feature's likely scatter is read from the other features.
_BORROWED = 0.3
# How much of the level is dealt out by importance alone, so that a noisy feature hides no other.
_RESERVED = 0.15


class Feature(NamedTuple):
    """``usual_sd`` is how much ordinary replicates differ in it, in log odds."""

    sums: Sums
    importance: float
    usual_sd: float

    def only(self, kept: Array) -> "Feature":
        return self._replace(sums=self.sums.only(kept))


def cycle_features(
    position: Array, dividing: Array, samples: Array, starts: Sequence[float]
) -> list[Feature]:
    """Sum up by sample who divides, in which phase, and how late and how far from its middle."""
    n_samples = int(samples.max()) + 1
    features = [Feature(sum_by_sample(dividing.astype(float), samples, n_samples), 3, 0.3)]
    position, samples = position[dividing], samples[dividing]
    for start, end in zip(starts, [*starts[1:], TURN], strict=True):
        inside = (start <= position) & (position < end)
        progress = (position[inside] - start) / (end - start)
        features += [
            Feature(sum_by_sample(inside.astype(float), samples, n_samples), 1.7, 0.3),
            Feature(sum_by_sample(progress, samples[inside], n_samples), 0.45, 0.5),
            Feature(sum_by_sample(abs(2 * progress - 1), samples[inside], n_samples), 0.2, 0.5),
        ]
    return features


def p_values(features: list[Feature], design: Design, comparisons: list[Array]) -> list[float]:
    """Test each comparison, which lists its samples. NaN if no feature both varies and has replicates."""
    screens = [_screen(feature, design, len(comparisons)) for feature in features]

    def test(view: Design, members: Array) -> float:
        found = [_estimate(f, view, members, screen) for f, screen in zip(features, screens, strict=True)]
        importance = np.array([f.importance for f, e in zip(features, found, strict=True) if e is not None])
        return _combine([e for e in found if e is not None], importance)

    results = []
    for members in comparisons:
        donors = design.donors[members]
        n_repeated = int(np.sum(np.bincount(donors) > 1))
        p, weights = [test(design, members)], [max(n_repeated - 1, 1) ** 2 / 2]
        if n_repeated:
            # A few pairs say little of their own spread. Ignoring them errs on the safe side, and says more.
            p.append(test(design.unpaired, members))
            weights.append(1.0)
        results.append(_harmonic_mean(np.array(p), np.array(weights)))
    return results


def _screen(feature: Feature, design: Design, n_comparisons: int) -> tuple[Means, welch.Prior] | None:
    """Return what a screen's groups share: a scale, with the means of all samples on it, and a spread."""
    if n_comparisons < 2 or not feature.sums.vary:
        return None
    filled = feature.sums.n_cells > 0
    means = log_odds(feature.sums.only(filled), feature.usual_sd, n_comparisons)
    prior = learn_prior(means, design.only(filled))
    values, noise = np.zeros((2, len(filled)))
    values[filled], noise[filled] = means.values, means.noise
    return None if prior is None else (Means(values, noise, means.usual), prior)


def _estimate(
    feature: Feature, design: Design, members: Array, shared: tuple[Means, welch.Prior] | None
) -> welch.Effect | None:
    members = members[feature.sums.n_cells[members] > 0]
    members = members[design.only(members).is_used]
    if not (sums := feature.sums.only(members)).vary:
        return None
    design = design.only(members)
    if shared is None:
        return welch.estimate(log_odds(sums, feature.usual_sd), design)
    means, prior = shared
    return welch.estimate(Means(means.values[members], means.noise[members], means.usual), design, prior)


def _combine(estimates: list[welch.Effect], importance: Array) -> float:
    """Return the weighted harmonic mean of the features' p-values.

    The weights go to features whose samples vary much, the effect included. That costs no level: without
    an effect, a total variance is independent of the t statistic.
    """
    if not estimates:
        return np.nan
    p = [welch.p_value(*pair) for pair in zip(estimates, _likely_scatter(estimates, importance), strict=True)]
    promise = importance * (np.array([found.surplus for found in estimates]) + 1e-9) ** 4
    weights = (1 - _RESERVED) * promise / promise.sum() + _RESERVED * importance / importance.sum()
    return _harmonic_mean(np.array(p), weights)


def _harmonic_mean(p: Array, weights: Array) -> float:
    """Join those p-values that are not NaN. The last factor makes the mean of independent ones uniform."""
    known = ~np.isnan(p)
    if not known.any():
        return np.nan
    weights = weights[known] / weights[known].sum()
    mean = 1 / np.sum(weights / np.maximum(p[known], 1e-300))
    return float(min(mean * (1 + mean * np.log(2 / mean) * (1 - weights @ weights)), 1))


def _likely_scatter(estimates: list[welch.Effect], importance: Array) -> list[Array]:
    """Draw each kind's scatter towards that in the other features, which it tends to share."""
    kinds = np.unique(np.concatenate([found.kinds for found in estimates]))
    places = [np.searchsorted(kinds, found.kinds) for found in estimates]
    logs = np.zeros((len(estimates), len(kinds)))
    for row, place, found in zip(logs, places, estimates, strict=True):
        row[place] = np.log(found.scatter / found.pooled_scatter)
    if len(estimates) > 1:
        others = (importance @ logs - importance[:, None] * logs) / (importance.sum() - importance[:, None])
        logs += _BORROWED * (others - logs)
    return [np.exp(row[place]) for row, place in zip(logs, places, strict=True)]
