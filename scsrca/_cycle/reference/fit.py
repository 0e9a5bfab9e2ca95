"""Adapt the reference to a data set: each batch's background, the ring's centre and radius, and the test."""

from typing import NamedTuple

import numpy as np

from scsrca._core.model import SphereModel
from scsrca._cycle.batches import batch_means, split_shifts
from scsrca._cycle.cells import with_pole
from scsrca._cycle.evidence import SIGNIFICANCE, are_strays, cycle_p_value
from scsrca._cycle.outcome import CycleFit
from scsrca._cycle.ring import anchored_ring
from scsrca._cycle.training import even_sample
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.standardize import Standardizer
from scsrca._utils.threads import serial_blas
from scsrca._utils.types import Array

from .assay import Spans
from .background import PLANE_SD
from .gene_order import GeneOrder
from .mixture import UNSURE
from .model import ReferenceModel
from .plane import AtDepth, Reference
from .reading import CellReader
from .sampling import LEAST_CELLS, learn_backgrounds

# The stored axes are those of a cell with this many molecules.
_TYPICAL_DEPTH = 10_000
# The ring and the test learn no more from further cells, unless there are batches to compare.
_MOST_DIVIDING, _MORE_BY_BATCH = 3000, 100
# The reference counts as this many cells in the usual decline.
_PRIOR_CELLS = 20
# The reference's weights already resist the usual differences between studies, so little more leaks.
_LEAK_FACTOR = 4.0
# Cells of one phase lie out on the ring. Those within this radius, with a smaller error, have no phase.
_NO_PHASE_RADIUS = 0.7


class ReferenceFit(NamedTuple):
    """``lacks_phases`` says that the markers are high but show no cycle, so that no cell was called."""

    fit: CycleFit
    is_empty: Array
    lacks_phases: bool


def fit_to_reference(
    matrix: Matrix,
    reference: Reference,
    spans: Spans | None,
    genes: GeneOrder,
    *,
    fitted: Array,
    batches: Array,
    n_dims: int,
    rng: np.random.Generator,
) -> ReferenceFit:
    """Fit on the ``fitted`` rows of an unlogged matrix. ``batches`` is all -1 if there are none."""
    backgrounds, is_empty = learn_backgrounds(matrix, reference, spans, genes, fitted, batches)
    reader, typical = CellReader(reference, backgrounds, genes), AtDepth(reference, _TYPICAL_DEPTH, PLANE_SD)
    readings, chances = reader.read(matrix, batches)
    dividing = fitted & (chances > 0.5)
    sample = even_sample(readings.misfit, dividing, _MOST_DIVIDING + _MORE_BY_BATCH * (len(backgrounds) - 1))
    ratios = np.empty((0, len(reference.drop)))
    if sample.any():
        ratios = reader.log_ratios(matrix.take_rows(sample), batches[sample])

    with serial_blas():
        offsets, points, own = np.empty((0, 2)), readings.points[sample], batches[sample]
        if n_batches := len(backgrounds) - 1:
            baselines = np.nan_to_num([background.baseline for background in backgrounds])
            offsets, ratios = _remove_batches(typical, points, ratios + baselines[own], own, n_batches)
            points = points - offsets[own]
        # Neither a panel's rough points nor nuclei can show where the centre is.
        variances = np.array(
            [each.variance * (1 - each.intronic) * (spans is not None) for each in backgrounds]
        )[own]
        sphere = _sphere(typical, *anchored_ring(points, variances.mean() if len(own) else 0.0), n_dims)
        peaks, n_cells = reference.loadings @ [1, 1j], int(np.sum(fitted & ~is_empty))
        p_value = 1.0 if are_strays(int(dividing.sum()), n_cells) else cycle_p_value(ratios, peaks, rng)

    if lacks_phases := p_value > SIGNIFICANCE and _are_central(points, readings.covariances[sample]):
        backgrounds, chances = [each.without_calls() for each in backgrounds], np.full_like(chances, UNSURE)
    typical_decline = readings.decline[dividing].sum() / (dividing.sum() + _PRIOR_CELLS)
    model = ReferenceModel(reference, spans, backgrounds, offsets, float(typical_decline))
    cells = model.interpret(sphere, readings, chances, batches)
    return ReferenceFit(CycleFit(sphere, model, cells, peaks, p_value), is_empty, lacks_phases)


def _are_central(points: Array, covariances: Array) -> bool:
    if len(points) < LEAST_CELLS:
        return False
    error = np.sqrt(np.median(covariances.trace(axis1=1, axis2=2)))
    return bool(max(np.median(np.linalg.norm(points, axis=1)), error) < _NO_PHASE_RADIUS)


def _remove_batches(
    typical: AtDepth, points: Array, ratios: Array, batches: Array, n_batches: int
) -> tuple[Array, Array]:
    """Return each batch's offset in the plane (b x 2), and the log ratios (n x d) without the baselines."""
    if len(points) < 3:
        return np.zeros((n_batches, 2)), ratios
    loadings, weights = typical.reference.loadings, typical.weights[:, :2]
    # Each cell was placed with the weights of its own depth, so make the typical weights give that point.
    ratios = ratios + (points - ratios @ weights) @ loadings.T
    differences, mix = split_shifts(ratios, batches, n_batches, loadings, weights, _LEAK_FACTOR)
    baselines = differences - mix @ loadings.T
    return batch_means(points, batches, n_batches) - mix, ratios - baselines[batches]


def _sphere(typical: AtDepth, centre: Array, radius: float, n_dims: int) -> SphereModel:
    """Express the ring as an SRCA circle over the log ratios, each scaled by its noise."""
    noise = typical.precision**-0.5
    left, _, right = np.linalg.svd(noise[:, None] * typical.weights[:, :2], full_matrices=False)
    unit = np.sqrt(np.trace(typical.covariance[:2, :2]) / 2)
    standardizer = Standardizer(np.zeros_like(noise), noise, np.full_like(noise, unit))
    circle = SphereModel.from_frame(standardizer, (left @ right).T, centre, radius)
    return circle if n_dims == 1 else with_pole(circle, -typical.reference.drop / noise)
