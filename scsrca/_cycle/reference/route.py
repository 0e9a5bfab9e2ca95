"""Fit on the reference, and warn of what a user must know of it."""

import numpy as np

from scsrca._cycle.evidence import SIGNIFICANCE, are_strays
from scsrca._cycle.request import CycleRequest, Fitted
from scsrca._genes.markers.table import LEAST_SPECIFIC
from scsrca._matrix.aligned import aligned_at
from scsrca._matrix.matrix import Matrix
from scsrca._scale.conversion import unlogged
from scsrca._scale.detection import SampledValues
from scsrca._utils import log
from scsrca._utils.messages import listing, warn

from .fit import ReferenceFit, fit_to_reference
from .gene_order import GeneOrder
from .matching import MatchedReference
from .model import ReferenceModel

# A few barcodes without counts are usual, and not worth a warning.
_MANY_EMPTY = 0.05
_FEW_MARKERS = 20


def by_reference(
    matrix: Matrix, sampled: SampledValues, matched: MatchedReference, request: CycleRequest
) -> Fitted:
    n_markers = len(matched.markers.peaks)
    log.detail(f"placing cells on the reference by {n_markers} markers")
    aligned = aligned_at(matrix, np.concatenate([matched.markers.columns, matched.control_columns]))
    result = fit_to_reference(
        unlogged(aligned.matrix.kept_on_workers(), sampled.scale).kept_in_memory(),
        matched.reference,
        matched.spans,
        GeneOrder.of(aligned.feature_of_column, n_markers),
        fitted=request.fitted,
        batches=request.batch_codes,
        n_dims=request.n_dims,
        rng=request.rng,
    )
    if (n_empty := int(result.is_empty.sum())) > _MANY_EMPTY * len(result.is_empty):
        warn(
            f"{n_empty:,} of {len(result.is_empty):,} barcodes have so few counts that they look empty. "
            "They did not shape the fit, and none counts as dividing. Filter them out before counting shares."
        )
    can_tell = _warn_about_evidence(result, request, n_markers)
    controls = dict(zip(matched.control_columns, matched.control_symbols, strict=True))
    return Fitted(result.fit, matched.markers, None, controls, "levels" if can_tell else "no evidence")


def _warn_about_evidence(result: ReferenceFit, request: CycleRequest, n_markers: int) -> bool:
    """Return whether any cell could be called dividing."""
    fit, cells = result.fit, request.fitted & ~result.is_empty
    assert isinstance(fit.model, ReferenceModel)
    if result.lacks_phases:
        warn(
            f"There is no evidence of a cell cycle (p = {fit.p_value:.2g}): the markers are high, but the "
            "cells show no phases, so no cell counts as dividing. Check that each row is one cell."
        )
        return False
    backgrounds = fit.model.backgrounds[:-1] or fit.model.backgrounds
    is_blind = np.array([not background.can_tell for background in backgrounds])
    if is_blind.any():
        where = (
            ""
            if request.labels is None
            else f" in the batches {listing(request.labels.categories[is_blind])}"
        )
        warn(
            f"There is no evidence of a cell cycle{where}: fewer than {LEAST_SPECIFIC} markers that are "
            "specific to division, such as MKI67, TOP2A and CENPF, have any counts, so no cell counts as "
            "dividing. If genes were filtered out, use all of them."
        )
    if is_blind.all():
        return False
    dividing = cells & fit.cells.dividing
    n_dividing, n_cells = int(dividing.sum()), int(cells.sum())
    if not n_dividing or are_strays(n_dividing, n_cells):
        warn(
            f"There is no evidence of a cell cycle: {n_dividing:,} of {n_cells:,} cells divide. The others "
            "have the stage G0 and the phase G1, and their positions mean nothing."
        )
    elif n_markers < _FEW_MARKERS:
        warn(
            f"Only {n_markers} markers could be used. They tell who divides, but positions are rough (about "
            f"{np.degrees(np.median(fit.cells.sd[dividing])):.0f} degrees); see each cell's confidence."
        )
    elif fit.p_value > SIGNIFICANCE:
        warn(
            f"There is no evidence of a cell cycle among the {n_dividing:,} dividing cells "
            f"(p = {fit.p_value:.2g}), as when they are few or all in one phase. Their positions rest on the "
            "reference alone."
        )
    return True
