"""Fit the cycle by the route that the values allow, and warn of what a user must know."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scsrca._genes.markers.matching import Markers
from scsrca._genes.markers.table import packaged_table
from scsrca._genes.names import Genes
from scsrca._matrix.aligned import aligned_at
from scsrca._matrix.matrix import Matrix
from scsrca._scale.conversion import ScaleRecord, normalising, unlogged, warn_about_counts
from scsrca._scale.detection import SampledValues, Scale, has_shifted_zeros, is_sparse_as_cells
from scsrca._scale.rescaled import rescaled
from scsrca._utils import log
from scsrca._utils.messages import listing, warn
from scsrca._utils.types import Array

from .contrasts.fit import MIN_CELLS, fit_contrasts
from .evidence import SIGNIFICANCE, are_strays
from .outcome import CycleFit
from .reference.fit import fit_to_reference
from .reference.matching import MatchedReference, NoLevelsError, match_reference
from .reference.model import FULL_DROP
from .training import one_count, training_set

# Log values whose one count is within this factor of 1 are used as they are.
_NEAR_ONE = 1.1
# A marker that we do not know is taken to fall at rest about as a typical one does.
_UNKNOWN_DROP = 2.0
# Positions are rough with few markers, or with a modest number if they also scatter widely.
_FEW_MARKERS, _MODEST_MARKERS, _ROUGH_SD = 8, 50, np.radians(30)


class Request(NamedTuple):
    """The mask of the cells to fit on, every cell's batch, and the options that both routes take."""

    fitted: Array
    labels: pd.Categorical | None
    n_dims: int
    rng: np.random.Generator

    @property
    def batches(self) -> Array | None:
        return None if self.labels is None else self.labels.codes.astype(int)


class Fitted(NamedTuple):
    """A fit, the markers that it used, and the scale that it reads; ``None`` if it reads any.

    ``controls`` has the human symbol of each control gene's column.
    """

    fit: CycleFit
    markers: Markers
    values: ScaleRecord | None
    controls: dict[int, str]


def check_batches(request: Request) -> None:
    if request.labels is None:
        return
    sizes = request.labels[request.fitted].value_counts()
    if len(small := sizes.index[sizes < 2]):
        raise ValueError(
            f"The batches {listing(small)} have fewer than 2 cells to fit on, so their baselines cannot "
            "be told. Merge or remove them, or widen mask_obs."
        )


def fit_cycle(
    matrix: Matrix, sampled: SampledValues, genes: Genes, markers: Markers, request: Request
) -> Fitted:
    """Fit by the reference where absolute levels can be had, and else by contrasts."""
    try:
        matched = match_reference(genes, markers, sampled)
    except NoLevelsError as error:
        reason = str(error)
    else:
        return _by_reference(matrix, sampled, matched, request)
    return _by_contrasts(matrix, sampled, markers, reason, request)


def _by_reference(
    matrix: Matrix, sampled: SampledValues, matched: MatchedReference, request: Request
) -> Fitted:
    log.detail(f"placing cells on the reference by {len(matched.markers.peaks)} markers")
    aligned = aligned_at(matrix, np.concatenate([matched.markers.columns, matched.control_columns]))
    fit = fit_to_reference(
        unlogged(aligned.matrix.kept_on_workers(), sampled.scale),
        matched.reference,
        np.argsort(aligned.feature_of_column),
        fitted=request.fitted,
        batches=request.batches,
        n_dims=request.n_dims,
        rng=request.rng,
    )
    n_dividing, n_cells = int(fit.cells.dividing[request.fitted].sum()), int(request.fitted.sum())
    if not n_dividing or are_strays(n_dividing, n_cells):
        warn(
            f"There is no evidence of a cell cycle: {n_dividing:,} of {n_cells:,} cells divide. The others "
            "have the stage G0 and the phase G1, and their positions mean nothing."
        )
    elif fit.p_value > SIGNIFICANCE:
        warn(
            f"There is no evidence of a cell cycle among the {n_dividing:,} dividing cells "
            f"(p = {fit.p_value:.2g}), as when they are few or all in one phase. Their positions rest on the "
            "reference alone."
        )
    return Fitted(
        fit, matched.markers, None, dict(zip(matched.control_columns, matched.control_symbols, strict=True))
    )


def _by_contrasts(
    matrix: Matrix, sampled: SampledValues, markers: Markers, reason: str, request: Request
) -> Fitted:
    if (n_cells := int(request.fitted.sum())) < MIN_CELLS:
        raise ValueError(
            f"Learning the cycle needs at least {MIN_CELLS} cells, and there are {n_cells}. Fewer can be "
            f"placed on the packaged reference, but {reason}. Or place them on a fit of your own with "
            "scsrca.tl.project."
        )
    aligned = aligned_at(matrix, markers.columns)
    to_shares = (
        normalising(matrix, sampled.scale, Scale("shares", total=1.0))
        if _can_normalise(sampled, markers)
        else None
    )
    columns = aligned.matrix.kept_in_memory().kept_on_workers()
    training = training_set(
        rescaled(columns, to_shares), aligned.feature_of_column, request.fitted, request.rng
    )
    usable = markers.keep(training.usable)
    usable.check_enough(
        "vary and are detected in over 2% of the cells",
        "If few cells divide, pick their cell type with mask_obs.",
    )
    log.detail(f"working from contrasts among {len(usable.peaks)} markers, as {reason}")

    values, scale, conversion = training.values, sampled.scale, None
    if to_shares is not None:
        total = _total_in_counts(values, sampled.scale)
        values, scale = np.log1p(total * values), Scale("log", np.e, total)
        conversion = to_shares._replace(factors=to_shares.factors * total, to_base=np.e)
    elif sampled.scale.kind == "counts":
        warn_about_counts()
    elif has_shifted_zeros(sampled.sample):
        warn(
            "Undetected genes have another value in each cell, as after centring each cell (CLR) or log-CPM "
            "with a prior count. Depth then passes for a signal in all markers, and resting cells for "
            "dividing ones. Pass counts, or subtract each cell's smallest value."
        )
    batches = request.batches
    fit = fit_contrasts(
        values,
        usable.peaks,
        specificity=_specificity(usable),
        # Transcripts are normalised before they are scaled; of other scaled values nothing is known.
        is_normalised=scale.kind == "log" or (scale.kind == "scaled" and markers.is_packaged),
        batches=None if batches is None else batches[training.rows],
        n_batches=0 if batches is None else batches.max() + 1,
        n_dims=request.n_dims,
        rng=request.rng,
    )
    used = aligned_at(columns, np.searchsorted(aligned.matrix.columns, usable.columns))
    codes = np.full(len(request.fitted), -1) if batches is None else batches
    cells = fit.model.read(fit.sphere, rescaled(used.matrix, conversion), codes, used.feature_of_column)
    result = CycleFit(fit.sphere, fit.model, cells, fit.peaks, fit.p_value)
    _warn_about_contrasts(result, fit.has_resting, usable, reason)
    return Fitted(result, usable, ScaleRecord.of(sampled, usable.columns, scale), {})


def _specificity(markers: Markers) -> Array:
    """Return how far each marker should fall at rest, as a share of the most that any does."""
    drops = packaged_table("cell_cycle_reference").set_index("human_symbol")["drop"]
    known = packaged_table()["human_symbol"].map(drops).fillna(0).to_numpy()[markers.table_rows]
    return np.clip(np.where(markers.table_rows >= 0, known, _UNKNOWN_DROP) / FULL_DROP, 0.05, 1)


def _can_normalise(sampled: SampledValues, markers: Markers) -> bool:
    """Tell whether the values are transcripts whose totals are known. Whole-number intensities are not."""
    if sampled.scale.kind in ("counts", "log counts", "shares"):
        return markers.is_packaged or is_sparse_as_cells(sampled.sample)
    return sampled.scale.total is not None


def _total_in_counts(shares: Array, scale: Scale) -> float:
    """Return the total at which a typical cell's smallest values are one count."""
    total = 1 / one_count(shares)
    if scale.base == np.e and scale.total and abs(np.log(total / scale.total)) < np.log(_NEAR_ONE):
        return scale.total
    return total


def _warn_about_contrasts(fit: CycleFit, has_resting: bool, markers: Markers, reason: str) -> None:
    mend = "Counts or log values of all genes, with the packaged markers, give a surer answer."
    if fit.p_value > SIGNIFICANCE:
        outcome = (
            "the positions and phases may be noise"
            if fit.cells.dividing.any()
            else "no cell counts as dividing"
        )
        warn(
            f"There is no evidence of a cell cycle (p = {fit.p_value:.2g}), so {outcome}. If only some "
            "cell types divide, fit on those with mask_obs. With under about eight markers this test has "
            "little power."
        )
    elif has_resting:
        warn(
            f"The cells look partly at rest ({1 - fit.cells.dividing.mean():.0%}). Absolute levels cannot "
            f"be used, as {reason}, so who divides was judged only by contrast with the other cells. {mend}"
        )
    n_markers, sd = (
        np.count_nonzero(markers.peaks),
        np.median(fit.cells.sd[fit.cells.p_dividing >= np.median(fit.cells.p_dividing)]),
    )
    if n_markers < _FEW_MARKERS or (n_markers < _MODEST_MARKERS and (markers.is_packaged or sd > _ROUGH_SD)):
        more = "Use all genes and not just the variable ones." if markers.is_packaged else "More would help."
        warn(
            f"Only {n_markers} markers could be used, so positions are rough "
            f"(about {np.degrees(sd):.0f} degrees). {more}"
        )
