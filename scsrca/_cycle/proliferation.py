"""The level of the division programme in a mixture of cells, from each sample's own values alone.

Gene g of a sample is expected at ``size * share_g * span_g**slope``, and a marker at ``level`` times that.
The controls give the size, and the slope by which nuclei favour long genes. The markers then give the level.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from scsrca._genes.controls import find_controls
from scsrca._genes.markers.matching import SoughtMarkers, gather_markers
from scsrca._genes.markers.table import packaged_table
from scsrca._genes.mixed_species import CellsToFit
from scsrca._genes.names import Genes
from scsrca._matrix.blocks import Block, to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._scale.bulk import log_bases_of_samples
from scsrca._scale.detection import SampledValues
from scsrca._scale.rescaled import unlog_by
from scsrca._utils import log
from scsrca._utils.messages import warn
from scsrca._utils.types import Array

# The markers that count are at least e**2.3, or ten times, lower at rest. Too few of them are
# noisy, so the next best fill up their number.
_LEAST_DROP, _LEAST_SPARE_DROP, _ENOUGH_MARKERS = 2.3, 1.5, 20
_LEAST_MARKERS, _LEAST_CONTROLS = 5, 50
# A marker weighs by its abundance and its drop, up to this share of the whole.
_DROP_POWER, _MOST_WEIGHT = 0.5, 0.05
# Slopes are shrunk as if by this many counts that show none. Between the other two, cells pass into nuclei.
_PRIOR_COUNTS, _STEEPEST = 20, 1.3
_CELL_SLOPE, _NUCLEAR_SLOPE = 0.35, 0.6
# Resting nuclei show the markers at about this level.
_NUCLEAR_REST = 0.12
# Counts of the markers at a level of 1: with fewer than the first, single counts show.
_FINE, _ENOUGH_TO_COMPARE = 20, 200
_LEAST_LIKENESS = 0.25
# The controls' 90th percentile is at least seven times their 10th, and under twice in logs.
_LEAST_SPREAD = 2.5
_NEEDS_LEVELS = (
    "The level of proliferation needs counts, TPM or other shares, or the logs of one plus these. Name such "
    "a layer with layer=, state the scale with values=, or undo other logs, such as log-CPM, with 2**x."
)


class Levels(NamedTuple):
    """For each sample: its level, or NaN, and how many counts of the markers a level of 1 would give."""

    level: Array
    resolution: Array


class Programme(NamedTuple):
    """The markers' and controls' columns, usual shares, and log spans over that of the median control."""

    columns: Array
    shares: Array
    log_spans: Array
    marker_weights: Array
    species: str

    @property
    def n_markers(self) -> int:
        return len(self.marker_weights)

    def levels(self, values: Array) -> Levels:
        """Measure unlogged ``values``, samples x ``columns``. Rescaling a sample changes nothing."""
        counts, markers = _in_counts(values), slice(self.n_markers)
        _, size, expected, slope = self._fit_controls(counts)
        resolution = size * expected[:, markers].sum(axis=1)
        is_measured = resolution >= 1
        safe_size, safe_resolution = (np.where(is_measured, each, 1) for each in (size, resolution))
        level = robust_ratio(counts[:, markers], expected[:, markers], self.marker_weights) / safe_size
        # What resting nuclei would show, up to three standard errors, is no sign of division.
        floor = np.minimum(_NUCLEAR_REST + 3 * np.sqrt(_NUCLEAR_REST / safe_resolution), 0.5)
        floor *= np.interp(slope, [_CELL_SLOPE, _NUCLEAR_SLOPE], [0, 1])
        return Levels(np.where(is_measured, np.maximum(level - floor, 0) / (1 - floor), np.nan), resolution)

    def likeness(self, values: Array) -> float:
        """Return how well the controls of one deep sample correlate with what is expected, as logs."""
        controls, size, expected, _ = self._fit_controls(_in_counts(values[None]))
        if not size[0] or not np.ptp(controls):
            return 0.0
        logs = np.log(controls[0] + controls.mean() / 20), np.log(expected[0, self.n_markers :])
        return float(np.corrcoef(logs)[0, 1])

    def _fit_controls(self, counts: Array) -> tuple[Array, Array, Array, Array]:
        """Return the controls' counts, the sizes, every gene's expected share, and the slopes."""
        controls = counts[:, self.n_markers :]
        shares, spans = self.shares[self.n_markers :], self.log_spans[self.n_markers :]
        is_long = spans > np.median(spans)
        long, short = (robust_ratio(controls[:, half], shares[half]) for half in (is_long, ~is_long))
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = np.log(long / short) / (spans[is_long].mean() - spans[~is_long].mean())
        n_counts = controls.sum(axis=1)
        slope = np.clip(np.nan_to_num(slope), 0, _STEEPEST) * n_counts / (n_counts + _PRIOR_COUNTS)
        expected = self.shares * np.exp(np.outer(slope, self.log_spans))
        return controls, robust_ratio(controls, expected[:, self.n_markers :]), expected, slope


def _in_counts(values: Array) -> Array:
    """Take each sample's lowest value for one count. Where it is more, there is little noise anyway."""
    return values / np.where(values > 0, values, np.inf).min(axis=1, keepdims=True)


def robust_ratio(counts: Array, expected: Array, weights: Array | None = None) -> Array:
    """Return for each row the factor r at which its counts are as often above ``r * expected`` as below.

    Counts are taken to be geometric with mean m, so with ``q = m / (1 + m)`` the chance of a larger one, and
    half that of the same, is ``q**y * (1 + q) / 2``. Its weighted mean is set to a half. Like a median, this
    is hardly moved by a gene that is on for another reason. Unlike one, it stays unbiased where most are 0.
    """
    weights = np.ones(counts.shape[1]) if weights is None else weights
    expected = np.broadcast_to(expected, counts.shape)
    ratio = (counts @ weights) / (expected @ weights)
    rows = np.flatnonzero(ratio)
    for _ in range(100):
        if not rows.size:
            break
        seen, means = counts[rows], ratio[rows, None] * expected[rows]
        q, tail = means / (1 + means), np.exp(-seen * np.log1p(1 / means))
        excess = (tail * (1 + q) - 1) @ weights
        gradient = (tail * (seen * (1 + q) + q) / (1 + means)) @ weights
        step = np.clip(-excess / np.maximum(gradient, 1e-100), -1, 1)
        ratio[rows] *= np.exp(step)
        rows = rows[np.abs(step) > 1e-4]
    return ratio


def _capped(weights: Array) -> Array:
    """Lower the largest weights until none has more than its share; with few markers, all are equal."""
    for _ in range(50):
        weights = np.minimum(weights, max(_MOST_WEIGHT * weights.sum(), weights.min()))
    return weights


def match_programme(genes: Genes, sought: SoughtMarkers, cells: CellsToFit) -> Programme:
    """Line up the reference's markers and controls with the genes."""
    markers, all_controls = gather_markers(genes, sought, cells), packaged_table("control_genes")
    log.detail(f"species: {markers.species}")
    control_columns = find_controls(genes, list(all_controls["human_symbol"]), markers.columns)
    table = packaged_table().merge(packaged_table("cell_cycle_reference"), how="left")
    # Histones have no poly(A) tail, so their level follows the protocol.
    drops = table["drop"].mask(table["human_symbol"].str.match(r"H\d"))
    rows, firsts = np.unique(markers.table_rows, return_index=True)
    is_specific, found = drops > _LEAST_DROP, drops.iloc[rows]
    is_spare = (found > _LEAST_SPARE_DROP) & (found.rank(ascending=False) <= _ENOUGH_MARKERS)
    is_used, n_specific = (is_specific.iloc[rows] | is_spare).to_numpy(), is_specific.iloc[rows].sum()
    used, controls = table.iloc[rows[is_used]], all_controls[control_columns >= 0]
    if n_specific < _LEAST_MARKERS or len(controls) < _LEAST_CONTROLS:
        raise ValueError(
            f"The level of proliferation needs {_LEAST_MARKERS} markers that are off at rest, such as MKI67 "
            f"and TOP2A, and {_LEAST_CONTROLS} control genes. The data have {n_specific} of "
            f"{is_specific.sum()} and {len(controls)} of {len(all_controls)}. {genes.describe()} Pass all "
            "genes, not a panel or the variable ones; gene_symbols= names a var column of symbols or ids."
        )
    spans = packaged_table("gene_spans").set_index("human_symbol")
    spans = spans["mouse_span" if markers.species in ("mouse", "rat") else "human_span"]
    log_spans = np.log(spans[spans > 0] / spans[all_controls["human_symbol"]].median())
    shares = np.exp(used["log_share"].to_numpy())
    return Programme(
        columns=np.concatenate([markers.columns[firsts[is_used]], control_columns[control_columns >= 0]]),
        shares=np.concatenate([shares, controls["share"]]),
        log_spans=log_spans.reindex(
            [*used["human_symbol"], *controls["human_symbol"]], fill_value=0
        ).to_numpy(),
        marker_weights=_capped(shares * np.exp(_DROP_POWER * used["drop"].to_numpy())),
        species=markers.species,
    )


def _block_levels(block: Block, log_bases: Array, *, programme: Programme) -> Array:
    """Measure a block that has the programme's columns in ascending order."""
    values = to_dense(block)[:, np.argsort(np.argsort(programme.columns))]
    if values.min(initial=0) < 0:
        raise ValueError(f"Some samples hold negative values. {_NEEDS_LEVELS}")
    values = unlog_by(values, log_bases[:, None])
    low, high = np.quantile(values[:, programme.n_markers :], [0.1, 0.9], axis=1)
    if np.any(high < _LEAST_SPREAD * low):
        raise ValueError(f"In some samples the control genes are as level as logs are. {_NEEDS_LEVELS}")
    return np.column_stack(programme.levels(values))


def measure_samples(matrix: Matrix, sampled: SampledValues, programme: Programme) -> tuple[Array, str]:
    """Return each row's level and the scale's name. Warn where a level cannot be had or trusted."""
    if not sampled.scale.holds_levels:
        raise ValueError(f"The matrix holds {sampled.scale}. {_NEEDS_LEVELS}")
    log_bases, scale = log_bases_of_samples(matrix, sampled, programme.columns[programme.n_markers :])
    measure = partial(_block_levels, programme=programme)
    levels, resolution = (
        matrix.take_columns(np.sort(programme.columns)).map(measure, log_bases, label="Measuring").T
    )
    if (is_empty := np.isnan(levels)).any():
        warn(
            f"{is_empty.sum():,} of {len(levels):,} samples have too few counts to show a marker even if all "
            "their cells divided, so their level is NaN. Sum neighbouring spots, or leave them out."
        )
    if (is_coarse := ~is_empty & (resolution < _FINE)).any():
        log.notice(
            f"In {is_coarse.sum():,} shallow samples, one count of a marker adds about "
            f"{1 / np.median(resolution[is_coarse]):.2g} to the level. Compare the means of many such."
        )
    pooled = unlog_by(sampled.sample[:, programme.columns].toarray(), np.median(log_bases)).sum(axis=0)
    if np.nansum(resolution) >= _ENOUGH_TO_COMPARE and programme.likeness(pooled) < _LEAST_LIKENESS:
        warn(
            "The control genes' levels are unlike those in the reference, as with probes, arrays or a "
            "distant species. Compare these samples with each other only: rest may lie well above 0."
        )
    return levels, scale
