"""Notes and warnings about what could pass for a finding."""

import numpy as np
from anndata import AnnData

from scsrca._adata.fits import find_fit
from scsrca._adata.groups import FEW_CELLS
from scsrca._cycle.evidence import SIGNIFICANCE
from scsrca._utils.messages import warn
from scsrca._utils.types import Array

from .layout import Layout

_VERY_FEW_CELLS, _UNLIKE_SIZE = 10, 20
_UNLIKE_DEPTH, _MIN_MATCHED_CELLS = 2, 5


def fit_notes(adata: AnnData, key: str) -> list[str]:
    fit, notes = find_fit(adata, key), []
    if not fit.tells_dividing:
        notes.append("this fit does not say which cells divide: run tl.cell_cycle again")
    if fit.has_model and float(fit.entry.get("p_value", 0)) > SIGNIFICANCE:
        warn("The fit found no evidence of a cell cycle, so differences in position and phase may be noise.")
        notes.append("the fit found no evidence of a cycle")
    return notes


def small_sample_notes(layout: Layout) -> list[str]:
    """Note samples of a few cells, and warn where one sways a share that far larger samples know better."""
    n_cells = layout.samples.n_cells
    sizes = [n_cells[own] for own in layout.members()]
    is_swayed = [np.any(own < min(_VERY_FEW_CELLS, own.max(initial=0) / _UNLIKE_SIZE)) for own in sizes]
    if any(is_swayed):
        warn(
            f"{layout.name_rows(np.array(is_swayed))}: a sample of fewer than {_VERY_FEW_CELLS} cells counts "
            "in the shares as much as far larger ones. The test weighs samples by their size. For steadier "
            "shares, remove samples with so few cells."
        )
    counts = [np.sum(own < FEW_CELLS) for own in sizes]
    return [f"few cells: {count} sample(s) have under {FEW_CELLS}" if count else "" for count in counts]


def depth_notes(layout: Layout, log_depth: Array, states: Array, p_values: Array) -> list[str]:
    """Note each row whose depth is very unlike its reference's, and warn if it was tested."""
    ratios = _depth_ratios(layout, log_depth[layout.samples.cells], states[layout.samples.cells])
    is_unlike = np.abs(np.log(ratios)) > np.log(_UNLIKE_DEPTH)
    if (is_tested := is_unlike & np.isfinite(p_values)).any():
        warn(
            f"{layout.name_rows(is_tested)}: the depth differs more than {_UNLIKE_DEPTH}-fold from that of "
            f"{layout.group_name(layout.base)!r}. Cells with fewer counts are placed less surely, which can "
            "pass for a change in the cycle. Check with sc.pp.downsample_counts, and fit again."
        )
    return [
        f"depth about {ratio:.2g} times that of {layout.group_name(layout.base)}" if unlike else ""
        for ratio, unlike in zip(ratios, is_unlike, strict=True)
    ]


def _depth_ratios(layout: Layout, log_depth: Array, states: Array) -> Array:
    """Compare cells in the same state where there are enough, since cells gain RNA as they divide."""
    known = np.isfinite(log_depth)
    places = layout.sample_rows[layout.samples.of_cell[known]], states[known]
    counts, sums = np.zeros((2, len(layout.labels), states.max() + 1))
    np.add.at(counts, places, 1)
    np.add.at(sums, places, log_depth[known])

    def difference(counts: Array, sums: Array) -> Array:
        means, base = sums / np.maximum(counts, 1), layout.reference_rows
        matched = np.minimum(counts, counts[base])
        total = np.where(matched.sum(axis=1) >= _MIN_MATCHED_CELLS, matched.sum(axis=1), np.nan)
        return np.sum(matched * (means - means[base]), axis=1) / total

    by_state, overall = difference(counts, sums), difference(counts.sum(1)[:, None], sums.sum(1)[:, None])
    return np.exp(np.where(np.isnan(by_state), overall, by_state))
