"""Learn what one batch's markers look like, at rest and in division, and read cells against that."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from scsrca._genes.markers.table import LEAST_SPECIFIC, SPECIFIC_DROP
from scsrca._utils.types import Array

from .assay import UNMEASURED_COUNTS, Assay, Spans, learn_assay
from .counts import DEPTHS, as_counts, log_ratios
from .mixture import LEAST_DROP, UNSURE, Expectation, Mixture, fit_mixture, waves
from .plane import AtDepth, Reference, by_group, read_at_depth

# The share of the genes that are taken to be silent, and so to show the false counts of probes.
_SILENT_SHARE = 0.02
# How far a point can lie from the centre where its markers say nothing.
PLANE_SD = 4.0
# A marker's variance between studies of whole cells, and that of their common level.
_BASELINE_VARIANCE, _LEVEL_VARIANCE = 0.25, 1.0
# Past this depth a cell tells no more of the baselines.
_DEEP = 30_000
# An assay whose genes scatter by this variance explains half of a shift within the plane.
_HALF_SHIFT_VARIANCE = 0.3


@dataclass(frozen=True)
class Background:
    """What a batch was found to be like. Cells with fewer than ``least_controls`` detected are empty.

    ``baseline`` (d) is added to the reference's log shares, and is NaN for a marker that was not measured.
    ``control_shares`` (c) and ``lead`` are as in :class:`Assay`.
    """

    mixture: Mixture
    baseline: Array
    control_shares: Array
    lead: float
    least_controls: float

    @property
    def can_tell(self) -> bool:
        """Whether any cell can be called dividing."""
        return bool(self.mixture.programme.any())

    def without_calls(self) -> Self:
        return replace(self, mixture=replace(self.mixture, programme=0 * self.mixture.programme))

    def take(self, markers: Array, controls: Array) -> Self:
        mixture, shares = self.mixture, self.control_shares[controls]
        return replace(
            self,
            mixture=replace(mixture, rest=mixture.rest[markers], programme=mixture.programme[markers]),
            baseline=self.baseline[markers],
            control_shares=shares,
            least_controls=self.least_controls * shares.sum() / self.control_shares.sum(),
        )


def _turned(loadings: Array, lead: float) -> Array:
    return loadings @ np.array([[np.cos(lead), -np.sin(lead)], [np.sin(lead), np.cos(lead)]])


def learn_background(
    markers: Array, controls: Array, reference: Reference, spans: Spans | None, least_controls: float
) -> Background:
    """Learn from unlogged ``markers`` (n x d) and ``controls`` (n x c) of cells that are not empty."""
    assay = learn_assay(controls, reference.control_shares, spans, markers.shape[1])
    counts, codes = as_counts(markers, controls, assay.control_shares)
    depths, dividing = DEPTHS[codes], np.exp(reference.log_share + assay.bias)
    found, loadings = counts.sum(axis=0), _turned(reference.loadings, assay.lead)
    measured = (found > 0) | (depths.sum() * dividing < UNMEASURED_COUNTS)
    can_tell = np.sum(measured & (reference.drop > SPECIFIC_DROP)) >= LEAST_SPECIFIC

    lowest = np.quantile(
        np.append(found[measured], depths.sum() * assay.control_shares[assay.control_shares > 0]),
        _SILENT_SHARE,
    )
    expected = Expectation(dividing, reference.drop, loadings, lowest / depths.sum(), spans is None)
    fit = fit_mixture(counts, codes, expected, can_tell & measured & (reference.drop > LEAST_DROP))

    shifted = replace(reference, log_share=np.log(dividing), loadings=loadings).take(measured, slice(None))
    baseline = np.full(len(measured), np.nan)
    if measured.any():
        departures = _departures(counts[:, measured], depths, fit.at_angles, shifted, assay)
        baseline[measured] = assay.bias[measured] + departures
    return Background(fit.mixture, baseline, assay.control_shares, assay.lead, least_controls)


def _departures(counts: Array, depths: Array, at_angles: Array, reference: Reference, assay: Assay) -> Array:
    """Return the log factor by which each marker of the dividing cells is off, for other reasons than phase.

    Shallow cells are placed by their few highest markers, so without this a cell would move when thinned.
    The part that would move deep cells may be their mix of phases, and is kept as far as the assay is usual.
    """
    at_angles = at_angles / (1 + depths / _DEEP)[:, None]
    due = depths @ at_angles @ waves(reference.loadings) * np.exp(reference.log_share)
    logs = np.log((at_angles.sum(axis=1) @ counts + 0.5) / (due + 0.5))
    noise, variance = 1 / (due + 0.5) + 1 / max(at_angles.sum(), 1), _BASELINE_VARIANCE + assay.variance
    weights = 1 / (noise + variance)
    level = weights @ logs / (weights.sum() + 1 / _LEVEL_VARIANCE)
    departures = level + (logs - level) * variance * weights
    deep = AtDepth(replace(reference, variance=reference.variance + assay.variance), _DEEP, PLANE_SD)
    kept = _HALF_SHIFT_VARIANCE / (_HALF_SHIFT_VARIANCE + assay.variance)
    return departures - kept * reference.loadings @ (departures @ deep.weights[:, :2])


class BackgroundReader:
    """Reads unlogged markers (n x d) and controls (n x c) against one background."""

    def __init__(self, reference: Reference, background: Background) -> None:
        self.background, self.measured = background, ~np.isnan(background.baseline)
        self.loadings = _turned(reference.loadings, background.lead)
        shifted = replace(
            reference, log_share=reference.log_share + background.baseline, loadings=self.loadings
        )
        self.reference = shifted.take(self.measured, slice(None))
        self.at_depths = [AtDepth(self.reference, depth, PLANE_SD) for depth in DEPTHS]

    def readings(self, markers: Array, controls: Array) -> Array:
        """Return the packed readings, and then the chance of dividing."""
        counts, codes = as_counts(markers, controls, self.background.control_shares)

        def read(code: int, rows: Array) -> Array:
            own = counts[rows]
            chances = self.background.mixture.chance_of_dividing(own, code, self.loadings)
            return np.column_stack(
                [read_at_depth(self.at_depths[code], own[:, self.measured]).packed(), chances]
            )

        result = by_group(codes, read)
        # An empty barcode may hold the RNA of dividing cells, and still is none.
        is_empty = np.count_nonzero(controls, axis=1) < self.background.least_controls
        result[is_empty, -1] = np.minimum(result[is_empty, -1], UNSURE)
        return result

    def log_ratios(self, markers: Array, controls: Array) -> Array:
        """Return the markers' log ratios to the baseline; 0 for one that was not measured."""
        counts, codes = as_counts(markers[:, self.measured], controls, self.background.control_shares)
        ratios = np.zeros(markers.shape)
        ratios[:, self.measured] = by_group(
            codes, lambda code, rows: log_ratios(counts[rows], self.at_depths[code].means)
        )
        return ratios
