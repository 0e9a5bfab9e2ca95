"""Fit the cycle by the route that the values allow."""

from scsrca._genes.markers.matching import Markers
from scsrca._genes.names import Genes
from scsrca._matrix.matrix import Matrix
from scsrca._scale.detection import SampledValues

from .contrasts.route import by_contrasts
from .reference.matching import NoLevelsError, match_reference
from .reference.route import by_reference
from .request import CycleRequest, Fitted


def fit_cycle(
    matrix: Matrix, sampled: SampledValues, genes: Genes, markers: Markers, request: CycleRequest
) -> Fitted:
    """Fit by the reference where absolute levels can be had, and else by contrasts."""
    try:
        matched = match_reference(genes, markers, sampled)
    except NoLevelsError as error:
        reason = str(error)
    else:
        return by_reference(matrix, sampled, matched, request)
    return by_contrasts(matrix, sampled, markers, reason, request)
