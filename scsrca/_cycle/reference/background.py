"""Learn what one batch's markers look like, at rest and in division."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import nnls

from scsrca._genes.markers.table import LEAST_SPECIFIC, SPECIFIC_DROP
from scsrca._utils.types import Array

from .assay import UNMEASURED_COUNTS, Assay, Spans, as_assayed, learn_assay
from .counts import DEPTHS, as_counts
from .mixture import Mixture, waves
from .mixture_fit import LEAST_DROP, Expectation, fit_mixture
from .plane import AtDepth, Reference

# The shares of the genes that are taken to be silent, and so to show false counts, and nearly silent.
_SILENT_SHARE, _NEXT_SHARE = 0.02, 0.15
_LEAST_TO_REGRESS = 20
# Dropping the genes that few cells show leaves a floor of about this many counts.
_FILTERED_COUNTS = 3
# How far a point can lie from the centre where its markers say nothing.
PLANE_SD = 4.0
# A marker's variance between studies of whole cells, and that of their common level.
_BASELINE_VARIANCE, _LEVEL_VARIANCE = 0.25, 1.0
# Past this depth a cell tells no more of the baselines.
_DEEP = 30_000
# A phase can raise all markers by the first figure, on the log scale. From the second on, the assay does.
_ASSAY_LEVELS = (0.8, 1.3)
# Nuclei in G1 hardly show, so the others surround no centre. This share of their shift is taken out here.
_NUCLEAR_SHIFT = 0.75


@dataclass(frozen=True)
class Background:
    """What a batch was found to be like. Cells with fewer than ``least_controls`` detected are empty.

    ``baseline`` (d) is added to the reference's log shares, and is NaN for a marker that was not measured.
    ``control_shares`` (c), ``variance`` and ``intronic`` are as in :class:`Assay`.
    """

    mixture: Mixture
    baseline: Array
    control_shares: Array
    variance: float
    intronic: float
    least_controls: float

    @property
    def can_tell(self) -> bool:
        """Whether any cell can be called dividing."""
        return bool(self.mixture.programme.any())

    def without_calls(self) -> Self:
        return replace(self, mixture=replace(self.mixture, programme=0 * self.mixture.programme))

    def take(self, markers: Array, controls: Array | slice) -> Self:
        mixture, shares = self.mixture, self.control_shares[controls]
        return replace(
            self,
            mixture=replace(mixture, rest=mixture.rest[markers], programme=mixture.programme[markers]),
            baseline=self.baseline[markers],
            control_shares=shares,
            least_controls=self.least_controls * shares.sum() / self.control_shares.sum(),
        )


def learn_background(
    markers: Array, controls: Array, reference: Reference, spans: Spans | None, least_controls: float
) -> Background:
    """Learn from unlogged ``markers`` (n x d) and ``controls`` (n x c) of cells that are not empty."""
    assay = learn_assay(controls, reference.control_shares, spans, markers.shape[1])
    counts, codes = as_counts(markers, controls, assay.control_shares)
    reference = as_assayed(reference, assay.bias, assay.intronic)
    found, depths, dividing = counts.sum(axis=0), DEPTHS[codes], np.exp(reference.log_share)
    measured = (found > 0) | (depths.sum() * dividing < UNMEASURED_COUNTS)
    can_tell = np.sum(measured & (reference.drop > SPECIFIC_DROP)) >= LEAST_SPECIFIC

    total, due = depths.sum(), dividing * np.exp([0 * reference.drop, -reference.drop])
    floor = _false_counts(found[measured], total * due[:, measured], total * assay.control_shares) / total
    expected = Expectation(dividing, reference.drop, reference.loadings, floor, spans is None)
    fit = fit_mixture(counts, codes, expected, can_tell & measured & (reference.drop > LEAST_DROP))

    baseline = np.full(len(measured), np.nan)
    if measured.any():
        departures = _departures(counts[:, measured], depths, fit.at_angles, reference.take(measured), assay)
        baseline[measured] = assay.bias[measured] + departures
    return Background(
        fit.mixture, baseline, assay.control_shares, assay.variance, assay.intronic, least_controls
    )


def _false_counts(found: Array, due: Array, controls: Array) -> float:
    """Return the counts that even a silent gene shows, as in imaging.

    They are at most those of the lowest genes, and at most the part of the markers' counts ``found`` (d) that
    follows neither their levels in division nor those at rest (``due``, 2 x d).
    """
    floor, next_lowest = np.quantile(np.append(found, controls[controls > 0]), [_SILENT_SHARE, _NEXT_SHARE])
    # The lowest of many genes are low by chance too. And on a true floor, the next lowest lie no higher.
    floor += 2 * np.sqrt(floor)
    floor *= min(floor / (next_lowest + 1e-9), 1)
    if len(found) >= _LEAST_TO_REGRESS:
        design, means = np.column_stack([np.ones(len(found)), *due]), np.full(len(found), found.mean())
        for _ in range(8):
            errors = np.sqrt(1 + means + means**2)
            terms = nnls(design / errors[:, None], found / errors)[0]
            means = (means + design @ terms) / 2
        floor = min(floor, terms[0])
    return max(float(floor) - _FILTERED_COUNTS, 0.0)


def _departures(counts: Array, depths: Array, at_angles: Array, reference: Reference, assay: Assay) -> Array:
    """Return the log factor by which each marker of the dividing cells is off, for other reasons than phase.

    Shallow cells are placed by their few highest markers, so without this a cell would move when thinned.
    The part that would move deep cells may be their mix of phases, and is left to the ring.
    """
    at_angles = at_angles / (1 + depths / _DEEP)[:, None]
    due = depths @ at_angles @ waves(reference.loadings) * np.exp(reference.log_share)
    logs = np.log((at_angles.sum(axis=1) @ counts + 0.5) / (due + 0.5))
    noise, variance = 1 / (due + 0.5) + 1 / max(at_angles.sum(), 1), _BASELINE_VARIANCE + assay.variance
    weights = 1 / (noise + variance)
    level = weights @ logs / (weights.sum() + 1 / _LEVEL_VARIANCE)
    departures = level + (logs - level) * variance * weights
    deep = AtDepth(replace(reference, variance=reference.variance + assay.variance), _DEEP, PLANE_SD)
    of_the_assay = level * np.interp(abs(level), _ASSAY_LEVELS, [0, 1])
    shift = (departures - of_the_assay) @ deep.weights[:, :2]
    return departures - (1 - _NUCLEAR_SHIFT * assay.intronic) * reference.loadings @ shift
