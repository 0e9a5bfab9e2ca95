"""Prepare the values for a fit by contrasts, and warn of what a user must know of it."""

import numpy as np

from scsrca._cycle.evidence import SIGNIFICANCE
from scsrca._cycle.outcome import CycleFit
from scsrca._cycle.reference.plane import FULL_DROP
from scsrca._cycle.request import CycleRequest, Fitted
from scsrca._cycle.training import one_count, training_set
from scsrca._genes.markers.matching import Markers
from scsrca._genes.markers.table import LEAST_SPECIFIC, drops_at_rest
from scsrca._matrix.aligned import aligned_at
from scsrca._matrix.matrix import Matrix
from scsrca._scale.conversion import ScaleRecord, normalising, warn_about_counts
from scsrca._scale.detection import SampledValues, Scale, has_shifted_zeros, is_sparse_as_cells
from scsrca._scale.rescaled import rescaled
from scsrca._utils import log
from scsrca._utils.messages import warn
from scsrca._utils.types import Array

from .fit import MIN_CELLS, fit_contrasts

# Log values whose one count is within this factor of 1 are used as they are.
_NEAR_ONE = 1.1
# A marker that we do not know is taken to fall at rest about as a typical one does.
_UNKNOWN_DROP = 2.0
# Positions are rough with few markers, or with a modest number if they also scatter widely.
_FEW_MARKERS, _MODEST_MARKERS, _ROUGH_SD = 8, 50, np.radians(30)


def by_contrasts(
    matrix: Matrix, sampled: SampledValues, markers: Markers, reason: str, request: CycleRequest
) -> Fitted:
    if (n_cells := int(request.fitted.sum())) < MIN_CELLS:
        raise ValueError(
            f"Learning the cycle needs at least {MIN_CELLS} cells, and there are {n_cells}. Fewer can be "
            f"placed on the packaged reference, but {reason}. Or place them on a fit of your own with "
            "scsrca.tl.project."
        )
    markers.check_enough(
        "match the gene names",
        f"Counts of a panel need only {LEAST_SPECIFIC} specific ones, but {reason}. Use all genes, unscaled.",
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
        n_specific=usable.n_specific if markers.is_packaged else None,
        n_dims=request.n_dims,
        rng=request.rng,
    )
    used = aligned_at(columns, np.searchsorted(aligned.matrix.columns, usable.columns))
    cells = fit.model.read(
        fit.sphere, rescaled(used.matrix, conversion), request.batch_codes, used.feature_of_column
    )
    result = CycleFit(fit.sphere, fit.model, cells, fit.peaks, fit.p_value)
    _warn_about_contrasts(result, fit.who_divides, usable, reason)
    return Fitted(result, usable, ScaleRecord.of(sampled, usable.columns, scale), {}, fit.who_divides)


def _specificity(markers: Markers) -> Array:
    """Return how far each marker should fall at rest, as a share of the most that any does."""
    return np.clip(
        np.where(markers.table_rows >= 0, drops_at_rest(markers.table_rows), _UNKNOWN_DROP) / FULL_DROP,
        0.05,
        1,
    )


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


def _warn_about_contrasts(fit: CycleFit, who_divides: str, markers: Markers, reason: str) -> None:
    mend = "Counts or log values of all genes, with the packaged markers, give a surer answer."
    if fit.p_value > SIGNIFICANCE:
        outcome = (
            "no cell counts as dividing"
            if who_divides == "no evidence"
            else "the positions and phases may be noise"
        )
        warn(
            f"There is no evidence of a cell cycle (p = {fit.p_value:.2g}), so {outcome}. If only some "
            "cell types divide, fit on those with mask_obs. With under about eight markers this test has "
            "little power."
        )
    elif who_divides == "no evidence":
        warn(
            f"There is no evidence of a cell cycle: fewer than {LEAST_SPECIFIC} of the markers are specific "
            f"to division, as MKI67, TOP2A and CENPF are, so no cell counts as dividing. {mend}"
        )
    elif who_divides == "resting group":
        warn(
            f"The cells look partly at rest ({1 - fit.cells.dividing.mean():.0%}). Absolute levels cannot "
            f"be used, as {reason}, so who divides was judged only by contrast with the other cells. {mend}"
        )
    if who_divides == "assumed":
        log.notice(
            f"Every cell is placed as if it divided: absolute levels cannot be used, as {reason}, and no "
            "resting group is plain. If some cells rest, leave them out."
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
