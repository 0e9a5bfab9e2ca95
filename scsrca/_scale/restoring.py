"""Undo what was done to log values: scaling each gene, a second log, and normalising them again."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from scsrca._matrix.blocks import Block, stored_values, to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.sample import sampled_rows
from scsrca._utils.types import Array

from .detection import SampledValues, Scale, recognise
from .rescaled import LARGEST_LOG, unlog_by, unlog_rows, with_values
from .rows import USUAL_BASES, lowest_values
from .values import Values

# Restored zeros are exact to this share of their gene's mean.
_ROUNDING = 1e-4


class Unscaling(NamedTuple):
    """``z * deviations + means`` for each column. Values at ``clip`` were cut off there.

    Those that were cut get at least their gene's ``typical`` value where it is detected.
    """

    means: Array
    deviations: Array
    typical: Array
    clip: float

    @classmethod
    def of(cls, sample: sparse.csr_array, means: Array, deviations: Array) -> "Unscaling":
        """Take the means and deviations that ``sc.pp.scale`` noted, and see if it centred and clipped."""
        most = sample.data.max()
        is_clipped = len(np.unique(sample.indices[sample.data == most])) > 1 and most == np.round(most, 2)
        typical = np.divide(deviations**2 + means**2, means, out=np.zeros(len(means)), where=means > 0)
        return cls(means * (sample.data.min() < 0), deviations, typical, most if is_clipped else np.inf)

    def apply(self, block: Block, by_row: Array | None, columns: Array) -> Block:
        if self.means.any():
            block = to_dense(block)
        scaled = stored_values(block)
        own = columns if isinstance(block, np.ndarray) else columns[block.indices]
        values = scaled * self.deviations[own] + self.means[own]
        values[(np.abs(values) <= _ROUNDING * self.means[own]) | (scaled <= -self.clip)] = 0
        return with_values(
            block, np.maximum(values, self.typical[own], out=values, where=scaled >= self.clip)
        )


def without_columns(is_dropped: Array, block: Block, by_row: Array | None, columns: Array) -> Block:
    own = columns if isinstance(block, np.ndarray) else columns[block.indices]
    return with_values(block, np.where(is_dropped[own], 0, stored_values(block)))


def _bases_from_steps(block: Block, base: float | None) -> Array:
    """Return the log base under which each row's unlogged values have steps of one count, or NaN.

    If one count is t in natural logs, two counts are ``log(2 exp(t) - 1)``, so their ratio gives t.
    The next values must then be whole counts.
    """
    one, two, *more = unlog_by(lowest_values(block, 5), np.log(base or 1)).T
    grid = np.geomspace(16, 0.01, 4000)
    logs = np.interp(two / one, np.log(2 * np.exp(grid) - 1) / grid, grid, np.nan, np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        counts = np.expm1(logs * np.array(more) / one) / np.expm1(logs)
        are_counts = (np.abs(counts - np.rint(counts)) < 0.02) & (np.rint(counts) >= [[3], [4], [5]])
    return np.where(np.all(are_counts | np.isnan(counts), axis=0) & are_counts[1], logs / one, np.nan)


def bases_of_normalised_logs(data: Matrix | Block, base: float | None) -> Array:
    """Return each row's log base, for logs that were normalised again and then logged to ``base``."""
    find = partial(_bases_from_steps, base=base)
    return (
        data.missing_as_zero().map(find, label="Undoing a normalisation")
        if isinstance(data, Matrix)
        else find(data)
    )


def restored(values: Values) -> Values:
    """Return the first way of undoing a step that gives transcripts back; else the values as they are."""
    sample, scale = values.sampled
    if values.is_stated or not sample.nnz or scale.kind in ("counts", "log counts"):
        return values
    if (
        scale.holds_levels
        and scale.base in (None, *USUAL_BASES)
        and values.shown_rows.mostly(np.isfinite(values.shown_rows.units))
        and not values.flaw
    ):
        return values
    ways = (_unscaled, _without_other_features, _logged_once, _normalised_once)
    return next((found for way in ways for found in way(values)), values)


def _through(values: Values, function: Callable[..., Block], by_row: float, undone: str) -> Values:
    sample = values.sampled.sample
    sample = sparse.csr_array(
        function(sample, np.full(sample.shape[0], by_row), np.arange(sample.shape[1])), copy=True
    )
    sample.eliminate_zeros()
    scale = recognise(sample, values.hints.noted_base, values.hints.are_transcripts)
    return Values(
        values.matrix.transformed(function, by_row), SampledValues(sample, scale), values.hints, undone
    )


def _is_proven(values: Values) -> bool:
    rows = values.shown_rows
    return values.sampled.scale.kind != "scaled" and bool(rows.is_exact.any()) and rows.mostly(rows.is_exact)


def _unscaled(values: Values) -> Iterator[Values]:
    sample, scale = values.sampled
    if values.hints.moments is None or scale.total is not None:
        return
    unscaling = Unscaling.of(sample, *values.hints.moments)
    found = _through(values, unscaling.apply, 0.0, "was scaled")
    if np.isfinite(unscaling.clip):
        unclipped = with_values(sample, np.where(sample.data >= unscaling.clip, np.nan, sample.data))
        known = sparse.csr_array(
            np.nan_to_num(to_dense(unscaling.apply(unclipped, None, np.arange(sample.shape[1]))))
        )
        told = recognise(known, values.hints.noted_base, values.hints.are_transcripts)
        columns = values.hints.columns
        # The totals are lost with the clipped values.
        told = (
            replace(told, total=None)
            if told.kind != "mixed"
            else Scale("log", values.hints.noted_base or np.e)
        )
        found = replace(
            found.taken_as(told),
            undone=f"was scaled and clipped at {unscaling.clip:g}",
            clipped_share=np.sum(sample[:, columns].data >= unscaling.clip)
            / max(found.sampled.sample[:, columns].nnz, 1),
            is_settled=True,
        )
    # Only the right means bring the zeros back. Without them, the steps or the totals must show.
    is_right = found.sampled.scale.holds_levels or found.sampled.scale.kind == "mixed"
    if is_right and (scale.kind == "scaled" or _is_proven(found)):
        yield found


def _without_other_features(values: Values) -> Iterator[Values]:
    """Leave out unread columns that are on a scale of their own, such as antibodies beside genes."""
    sample, columns = values.sampled.sample, values.hints.columns
    is_odd = (sample.data < 0) | (sample.data > LARGEST_LOG)
    is_other = np.bincount(sample.indices[is_odd], minlength=sample.shape[1]) > 0
    if is_other.any() and len(columns) and not is_other[columns].any():
        if sample.data.min() < 0:
            is_other = np.bincount(sample.indices[sample.data < 0], minlength=sample.shape[1]) > 0
        else:
            is_other = (
                np.bincount(sample.indices[sample.data != np.rint(sample.data)], minlength=sample.shape[1])
                == 0
            )
            is_other &= np.bincount(sample.indices, minlength=sample.shape[1]) > 0
        found = _through(values, partial(without_columns, is_other), 0.0, "")
        is_gained = sample.data.min() < 0 or found.sampled.scale.base is not None
        if is_gained and not is_other[columns].any() and _is_proven(found):
            yield found


def _logged_once(values: Values) -> Iterator[Values]:
    sample, scale = values.sampled
    if sample.data.min() < 0 or sample.data.max() > LARGEST_LOG or scale.total is not None:
        return
    for base in USUAL_BASES:
        if scale.kind == "mixed" or base ** sample.data.max() <= 1 + LARGEST_LOG:
            found = _through(values, unlog_rows, float(np.log(base)), "was logged twice")
            if _is_proven(found) and found.shown_rows.log_bases[found.shown_rows.is_exact].any():
                yield found


def _normalised_once(values: Values) -> Iterator[Values]:
    sample, scale = values.sampled
    if not scale.holds_levels or np.isfinite(bases_of_normalised_logs(sample, scale.base)).mean() <= 0.5:
        return
    log_bases = bases_of_normalised_logs(values.matrix, scale.base)
    log_bases[np.isnan(log_bases)] = np.nanmedian(log_bases)
    outer = float(np.log(scale.base or 1))
    logs = unlog_rows(sample, np.full(sample.shape[0], outer))
    matrix = values.matrix.transformed(partial(unlog_rows), outer).transformed(partial(unlog_rows), log_bases)
    sampled = SampledValues(unlog_rows(logs, log_bases[sampled_rows(matrix)]), Scale("shares"))
    again = "normalised and logged twice" if scale.base else "normalised again after the log"
    yield Values(matrix, sampled, values.hints, f"was {again}", is_settled=True)
