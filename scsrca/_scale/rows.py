"""Tell each row's own scale, since joined data sets may differ in theirs.

A base is given by its natural log here, and 0 stands for values that are not logged.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from scsrca._matrix.blocks import Block, stored_values
from scsrca._matrix.matrix import Matrix
from scsrca._utils.types import Array

from .rescaled import LARGEST_LOG, by_entry, unlog_by, with_values

USUAL_BASES = (np.e, 2.0, 10.0)
ROUND_TOTALS = 10.0 ** np.arange(2, 7)
# Relative spreads of totals: from rounding, from light filtering, and from a cut to most genes.
ROUNDING, SAME_TOTAL, SIMILAR_TOTAL = 2e-5, 2e-3, 0.12
# A row with fewer values than the first says nothing; one with the second is surely a cell's transcripts.
_FEW_VALUES, _MANY_VALUES = 10, 100
# A row's lowest value may be this many counts. Steps are told to this share of a count.
_MOST_COUNTS, _STEP_ERROR = 8, 1e-3
_LEAST_GROUP = 8
# Unsampled cells may be this many times larger or smaller than any sampled one.
_SIZE_MARGIN = 3

# Tells whether a block's rows, given their log base and its columns, keep to a scale.
RowTest: TypeAlias = Callable[[Block, float, Array], bool]


class OffScaleError(ValueError):
    """A row is not on the scale that the sampled rows showed."""


def reduce_rows(ufunc: np.ufunc, block: Block, empty: float) -> Array:
    """Reduce each row's stored values, in float64."""
    dtype = np.float64 if ufunc is np.add else None
    if isinstance(block, np.ndarray):
        return ufunc.reduce(block, axis=1, dtype=dtype).astype(np.float64)
    result, is_filled = np.full(block.shape[0], empty, np.float64), np.diff(block.indptr) > 0
    result[is_filled] = ufunc.reduceat(block.data, block.indptr[:-1][is_filled], dtype=dtype)
    return result


def lowest_values(block: Block, count: int) -> Array:
    """Return each row's ``count`` lowest distinct positive values, and NaN where it has fewer."""
    values, found = stored_values(block), [np.zeros(block.shape[0])]
    for _ in range(count):
        floors = (found[-1] * (1 + _STEP_ERROR / 10)).astype(np.result_type(values, np.float32))
        above = np.where(values > by_entry(block, floors), values, np.inf)
        found.append(reduce_rows(np.minimum, with_values(block, above), np.inf))
    return np.where(np.isfinite(found[1:]), found[1:], np.nan).T


def _are_whole(block: Block) -> Array:
    values = stored_values(block)
    if (is_whole := values == np.rint(values)).all():
        return np.ones(block.shape[0], bool)
    return reduce_rows(np.logical_and, with_values(block, is_whole), True) > 0


def row_totals(block: Block, log_base: float) -> Array:
    if not log_base:
        return reduce_rows(np.add, block, 0)
    values = stored_values(block)
    with np.errstate(over="ignore"):
        values = np.multiply(values, float(log_base), dtype=np.result_type(values, np.float32))
        return reduce_rows(np.add, with_values(block, np.expm1(values, out=values)), 0)


def _step_errors(lowest: Array, log_bases: Array | float) -> Array:
    one, two, more = unlog_by(lowest.T, log_bases)
    return np.where(_is_fraction(more / one) | np.isnan(two), np.inf, np.abs(two / one - 2))


def has_steps(lowest: Array, log_bases: Array | float) -> Array:
    """Tell the rows whose lowest values are one count, two counts and, if there is one, a whole number."""
    return _step_errors(lowest, log_bases) < _STEP_ERROR / 2


def _could_have_steps(lowest: Array, log_base: float) -> Array:
    steps = unlog_by(lowest, log_base)
    ratios, could = steps[:, 1:] / steps[:, :1], np.zeros(len(steps), bool)
    for counts in range(1, _MOST_COUNTS + 1):
        could[~could] = ~_is_fraction(counts * ratios[~could]).any(axis=1)
    return could


def _is_fraction(values: Array) -> Array:
    return np.abs(values - np.rint(values)) > _STEP_ERROR + ROUNDING * values


def keep_whole(block: Block, log_base: float, columns: Array) -> bool:
    return bool(_are_whole(block).all())


def keep_steps(block: Block, log_base: float, columns: Array) -> bool:
    lowest = lowest_values(block, 2)
    # Whole numbers have steps under the bases 2 and 10 too.
    has_counts = np.any(lowest[:, 0] == np.rint(lowest[:, 0])) and np.any(lowest[_are_whole(block), 1] > 0)
    return bool(_could_have_steps(lowest, log_base).all() and not has_counts)


class UsualSizes(NamedTuple):
    """Each column's unlogged mean, and the range of a row's sum over that of the means."""

    means: Array
    least: float
    most: float

    @classmethod
    def of(cls, unlogged: Block, columns: Array) -> "UsualSizes":
        means, sums = unlogged.mean(axis=0), unlogged[:, columns].sum(axis=1)
        ratios = sums[sums > 0] / means[columns].sum()
        return cls(means, ratios.min(initial=1) / _SIZE_MARGIN, ratios.max(initial=1) * _SIZE_MARGIN)

    def are_kept(self, block: Block, log_base: float, columns: Array) -> bool:
        ratios = row_totals(block, log_base) / max(self.means[columns].sum(), 1e-300)
        suspects = block[np.flatnonzero((ratios < self.least) | (ratios > self.most) | _are_whole(block))]
        return not np.any(_sizes(suspects) >= _FEW_VALUES)


def check_rows(test: RowTest, block: Block, log_bases: Array, columns: Array) -> Block:
    """Pass on a block of any columns if its rows keep to what the sampled rows showed."""
    values, log_base = stored_values(block), float(log_bases[0])
    is_possible = values.min(initial=0) >= 0 and not (log_base and values.max(initial=0) > LARGEST_LOG)
    if not (is_possible and test(block, log_base, columns)):
        raise OffScaleError("Some cells are on another scale than the rest. Put all cells on one scale.")
    return block


def _sizes(block: Block) -> Array:
    return reduce_rows(np.add, with_values(block, stored_values(block) != 0), 0)


def _summarise(block: Block, log_bases: Array) -> Array:
    extremes = reduce_rows(np.minimum, block, 0), reduce_rows(np.maximum, block, 0)
    totals = [row_totals(block, log_base) for log_base in log_bases]
    return np.column_stack([_sizes(block), *extremes, _are_whole(block), lowest_values(block, 3), *totals])


class RowScales(NamedTuple):
    """For each row: its base, and unlogged, its total and its value of one count, NaN if it shows none.

    ``is_level`` marks totals that were set by normalising: round, or shared with other rows. ``is_exact``
    marks rows that prove their base, and ``is_guess`` those whose base nothing supports. Only the ``is_long``
    rows have enough values to count. ``is_scaled`` rows have negative values.
    """

    log_bases: Array
    totals: Array
    units: Array
    is_level: Array
    is_exact: Array
    is_guess: Array
    is_long: Array
    is_scaled: Array

    @property
    def are_mixed(self) -> bool:
        """Whether the rows differ in their base, or in the total that they were normalised to."""
        if np.ptp(self.log_bases) > 0:
            return True
        if not self.is_level.any():
            return False
        ratios = self.totals[self.is_long] / self.totals[self.is_level].min()
        # Dropping genes can only lower a total. Counts were never raised to it.
        return bool(np.any((ratios > 1.05) | ((ratios < 0.95) & (self.units[self.is_long] == 1))))

    def mostly(self, mask: Array) -> bool:
        return bool(mask[self.is_long].sum() > 0.9 * self.is_long.sum())


class _Table(NamedTuple):
    """A summary of each row. ``totals`` is bases x rows."""

    log_bases: Array
    sizes: Array
    highest: Array
    is_whole: Array
    lowest: Array
    totals: Array
    is_long: Array

    @property
    def is_large(self) -> Array:
        return self.highest > LARGEST_LOG


def _totals_if_plain(block: Block, log_base: float, are_counts: bool) -> Array:
    if stored_values(block).min(initial=0) < 0 or (are_counts and not _are_whole(block).all()):
        return np.full(block.shape[0], np.nan)
    return row_totals(block, log_base)


def uniform_rows(matrix: Matrix, base: float | None, total: float | None) -> RowScales | None:
    """Return the rows if all have this total or, without one, hold counts. That is far quicker to tell."""
    log_base = np.log(base or 1)
    find = partial(_totals_if_plain, log_base=log_base, are_counts=total is None)
    totals = matrix.missing_as_zero().map(find, label="Checking the scale")
    is_filled, none = totals != 0, np.zeros(len(totals), bool)
    if not np.all(np.abs(totals[is_filled] / total - 1) < 2 * SAME_TOTAL if total else totals >= 0):
        return None
    units = np.full(len(totals), np.nan if total else 1)
    return RowScales(
        np.full(len(totals), log_base),
        totals,
        units,
        is_filled & bool(total),
        is_filled,
        none,
        is_filled,
        none,
    )


def tell_rows(
    data: Matrix | Block, base: float | None, *, by_proof: bool = True, by_others: bool = True
) -> RowScales:
    """Judge whole rows: by what each proves, then by the others. A row that shows nothing has ``base``."""
    log_bases = np.array(list(dict.fromkeys([np.log(base or 1), 0.0, *np.log(USUAL_BASES)])))
    summarise = partial(_summarise, log_bases=log_bases)
    found = (
        data.missing_as_zero().map(summarise, label="Checking the scale")
        if isinstance(data, Matrix)
        else summarise(data)
    )
    sizes, least, highest, is_whole = found[:, :4].T
    is_long = (sizes >= _FEW_VALUES) & (least >= 0)
    table = _Table(log_bases, sizes, highest, is_whole > 0, found[:, 4:7], found[:, 7:].T, is_long)

    # Evidence, bases x rows. Tiny values have steps under any base, but the right one fits far better.
    errors = np.array([_step_errors(table.lowest, log_base) for log_base in log_bases])
    stepped = errors < np.minimum(_STEP_ERROR / 2, 10 * errors.min(axis=0) + ROUNDING / 10)
    # Values that were rounded to a few decimals have even steps too, which are no counts.
    stepped &= table.is_whole | ~np.isclose(table.lowest, table.lowest.round(4), rtol=1e-7, atol=0).all(
        axis=1
    )
    ones = unlog_by(table.lowest[:, 0], log_bases[:, None])
    levels = _levels(table) & (np.abs(ones - 1) > ROUNDING)  # The totals of counts agree only by chance.
    votes = (2 * stepped + levels) * ((log_bases == 0)[:, None] | ~table.is_large)
    choice, rows = votes.argmax(axis=0), np.arange(len(sizes))
    is_exact = is_long & (np.sum(votes == votes.max(axis=0), axis=0) == 1)
    is_counts = table.is_whole & is_long
    if np.any(is_exact & ~is_counts & (log_bases[choice] == np.log(2)) & (table.lowest[:, 0] == 1)):
        is_counts &= highest > 4  # Log2 of one, three and seven counts is whole too.
        is_exact &= is_counts | ~table.is_whole
    is_exact |= is_counts

    choice[~is_exact | (not by_proof)] = 0
    choice[table.is_large | (is_counts & by_proof)] = log_bases.argmin()
    is_guess = np.zeros_like(is_long)
    if by_proof and by_others:
        is_guess = _follow_others(table, choice, is_exact, stepped[choice, rows], levels[choice, rows])
    if is_long.any():  # Joined data sets stay together, so a row of a few values follows the one before it.
        before = np.maximum.accumulate(np.where(is_long, rows, is_long.argmax()))
        choice = np.where(is_long | table.is_large, choice, choice[before])
    units = np.where(stepped[choice, rows], ones[choice, rows], np.nan)
    units[is_counts | (np.abs(ones[choice, rows] - 1) < ROUNDING)] = 1
    is_level = levels[choice, rows] & ~is_counts
    return RowScales(
        log_bases[choice], table.totals[choice, rows], units, is_level, is_exact, is_guess, is_long, least < 0
    )


def _follow_others(table: _Table, choice: Array, is_exact: Array, stepped: Array, is_level: Array) -> Array:
    """Fill in the ``choice`` of base for rows that prove none, from rows like them. Return the guesses."""
    is_open = table.is_long & ~is_exact & ~table.is_large
    n_stepped = np.bincount(choice[is_exact & stepped], minlength=1)
    for shown in np.argsort(-n_stepped, kind="stable")[: np.count_nonzero(n_stepped)]:
        fits = is_open & _could_have_steps(table.lowest, table.log_bases[shown])
        choice[fits], is_open = shown, is_open & ~fits
    for shown in np.unique(choice[is_exact & is_level]):
        total = np.median(table.totals[shown, is_exact & is_level & (choice == shown)])
        fits = is_open & (np.abs(table.totals[shown] / total - 1) < SIMILAR_TOTAL)
        choice[fits], is_open = shown, is_open & ~fits
    # Unlogged rows that are merely shallow reach up to the limit of logs, and true logs never do.
    if table.is_large.any() and np.any(is_open & (table.highest > LARGEST_LOG / 2)):
        choice[is_open] = table.log_bases.argmin()
        return np.zeros_like(is_open)
    is_left = _choose_by_groups(choice, is_open, table.totals, table.log_bases)
    if np.any(is_grouped := is_open & ~is_left):
        choice[is_left] = np.bincount(choice[is_grouped]).argmax()
        return np.zeros_like(is_open)
    for shown in np.unique(choice[is_exact & (table.log_bases[choice] > 0)]) if is_open.any() else ():
        ours, theirs = (
            np.median(table.totals[shown, each]) for each in (is_open, is_exact & (choice == shown))
        )
        if 2 / 3 < ours / theirs < 1.5:
            choice[is_open] = shown
            return np.zeros_like(is_open)
    # If nearly no row proves its base, there is no sign that they differ.
    is_guess = is_open & (table.sizes >= _MANY_VALUES) & (is_open.sum() < 0.9 * table.is_long.sum())
    if not table.log_bases[0]:
        choice[is_guess] = np.argmax(table.log_bases == 1)
    return is_guess


def _levels(table: _Table) -> Array:
    is_first = np.zeros(len(table.sizes), bool)  # Copies of a cell agree on any scale.
    is_first[np.unique(table.sizes + 1j * table.highest, return_index=True)[1]] = True
    levels = np.array([_are_level(each, is_first & table.is_long) for each in table.totals]) & table.is_long
    # Rows of a few counts often agree by chance, so they count only where that is the rule.
    is_rule = 2 * levels.sum(axis=1, keepdims=True) > table.is_long.sum()
    return levels & (is_rule | (table.sizes >= _MANY_VALUES))


def _are_level(totals: Array, counted: Array) -> Array:
    """Tell the totals that are round or shared by other rows, where few rows lie merely near them."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(totals)
    order = np.argsort(logs)
    logs, known = logs[order], np.sort(logs[counted & np.isfinite(logs)])

    def n_within(width: float) -> Array:
        return np.searchsorted(known, logs + width, "right") - np.searchsorted(known, logs - width)

    is_round = np.any([np.abs(logs - np.log(total)) < ROUNDING for total in ROUND_TOTALS], axis=0)
    same, close = n_within(ROUNDING), n_within(SAME_TOTAL)
    is_level = ((same >= 3) | is_round) & (2 * same > n_within(0.01))
    is_level |= (close >= _LEAST_GROUP) & (2 * close > n_within(SIMILAR_TOTAL))
    return is_level[np.argsort(order)]


def spread(totals: Array) -> Array:
    """Return how far nine in ten of the totals lie from their median, at most, as a log ratio."""
    logs = np.log(totals)
    return np.quantile(np.abs(logs - np.median(logs, axis=-1, keepdims=True)), 0.9, axis=-1)


def _choose_by_groups(choice: Array, is_open: Array, totals: Array, log_bases: Array) -> Array:
    """Give groups of rows the base under which their totals are clearly most even. Return the rows left."""
    logged = np.flatnonzero(log_bases)
    while is_open.sum() >= _LEAST_GROUP:
        usual = totals[logged[0]]
        ratios = usual / np.quantile(usual[is_open], 0.5, method="lower")
        group = is_open & (ratios > 1 / 3) & (ratios < 3)
        spreads = spread(totals[logged][:, group])
        least, next_least = np.sort(spreads)[:2]
        if group.sum() < _LEAST_GROUP or not least < min(SIMILAR_TOTAL, next_least / 2):
            break
        best = logged[spreads.argmin()]
        ratios = totals[best] / np.median(totals[best, group])
        group |= is_open & (ratios > 2 / 3) & (ratios < 1.5)
        choice[group], is_open = best, is_open & ~group
    return is_open
