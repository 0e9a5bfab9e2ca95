"""Adapt the reference to a data set: the ring's centre and radius, and a shift for each batch."""

import numpy as np

from scsrca._core.model import SphereModel
from scsrca._cycle.batches import batch_means, split_shifts
from scsrca._cycle.cells import with_pole
from scsrca._cycle.evidence import are_strays, cycle_p_value
from scsrca._cycle.outcome import CycleFit
from scsrca._cycle.ring import anchored_ring
from scsrca._cycle.training import even_sample
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.standardize import Standardizer
from scsrca._utils.threads import serial_blas
from scsrca._utils.types import Array

from .model import AtDepth, Reference, ReferenceModel, ReferenceReader, chance_of_dividing, read_cells

# The stored axes are those of a cell with this many molecules.
_TYPICAL_DEPTH = 10_000
# The reference counts as this many cells in the usual decline.
_PRIOR_CELLS = 20
# The reference's weights already resist the usual differences between studies, so little more leaks.
_LEAK_FACTOR = 4.0


def fit_to_reference(
    matrix: Matrix,
    reference: Reference,
    order: Array,
    *,
    fitted: Array,
    batches: Array | None,
    n_dims: int,
    rng: np.random.Generator,
) -> CycleFit:
    """Fit on the ``fitted`` rows of an unlogged matrix, whose columns ``order`` sorts as the reference's."""
    reader, typical = ReferenceReader(reference, order), AtDepth(reference, _TYPICAL_DEPTH)
    readings = read_cells(reader, matrix)
    dividing = fitted & (chance_of_dividing(readings.decline) > 0.5)
    sample = even_sample(readings.misfit, dividing)
    ratios = np.empty((0, len(reference.drop)))
    if sample.any():
        ratios = matrix.take_rows(sample).map(reader.log_ratios, label="Reading dividing cells")

    with serial_blas():
        offsets, points = np.empty((0, 2)), readings.points[sample]
        if batches is not None:
            offsets, ratios = _remove_batches(typical, points, ratios, batches[sample], batches.max() + 1)
            points = points - offsets[batches[sample]]
        sphere = _sphere(typical, *anchored_ring(points), n_dims)
        peaks = reference.loadings @ [1, 1j]
        p_value = (
            1.0 if are_strays(int(dividing.sum()), int(fitted.sum())) else cycle_p_value(ratios, peaks, rng)
        )

    typical_decline = readings.decline[dividing].sum() / (dividing.sum() + _PRIOR_CELLS)
    model = ReferenceModel(reference, offsets, float(typical_decline))
    cells = model.interpret(sphere, readings, np.full(len(fitted), -1) if batches is None else batches)
    return CycleFit(sphere, model, cells, peaks, p_value)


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
