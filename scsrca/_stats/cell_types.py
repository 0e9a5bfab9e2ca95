"""Find what sets cells apart besides the cycle, such as their type, without labels."""

from functools import partial

import numpy as np
from scipy import linalg, stats

from scsrca._matrix.blocks import Block, to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.moments import group_moments
from scsrca._utils.types import Array

from .angles import TURN
from .harmonics import centre_by_group, harmonics, numbered, orthonormal_basis
from .sampling import spread_sample

_SAMPLED_CELLS, _VARIABLE_GENES = 5000, 2000
# With fewer genes a factor would be made of the very gene that it is to adjust.
_MIN_GENES, _CELLS_PER_FACTOR, _MAX_FACTORS = 200, 10, 30
# Enough to keep sharp peaks along the cycle out of the factors.
_HARMONICS = 3
# In units of the largest variance that noise gives. Sequencing depth alone stays under the first.
_CLEAR_STRUCTURE, _ABOVE_NOISE = 2.0, 1.3
# An axis follows the noise of the genes that it is made of, the more so the less it stands out. These are the
# degrees of freedom that it thus takes besides its own, as found by shuffling real cells.
OVERFIT_OF_CLEAR_FACTOR, OVERFIT_OF_ANY_FACTOR = 0.5, 1.5
# The R^2 with the position above which one direction, or both directions of a ring, are the cycle itself.
_CYCLE_ALONE, _CYCLE_AS_RING = 0.9, 0.4
_SCREENED_CELLS, _CONFOUNDED_R2, _CONFOUNDED_P = 1000, 0.15, 0.001
# Scores are a ring if they fill at least this share of as many sectors as the positions do.
_SECTORS, _RING_FILL = 24, 0.7


def cell_type_factors(
    matrix: Matrix, angles: Array, groups: Array | None, defining: Array, n_factors: int | None
) -> Array:
    """Return cells x factors: scores on the principal axes of what cycle and groups leave unexplained.

    The axes come from residuals, so they are not the cycle's. The scores come from the values themselves,
    so they show it if a cell type gathers in one phase. ``defining`` masks the genes that placed the
    cells, which are left out unless all did. With ``n_factors=None``, the factors above noise are taken.
    """
    groups = numbered(groups, len(angles))
    candidates = defining if defining.all() else ~defining
    none = np.empty((len(angles), 0))
    limit = len(angles) // _CELLS_PER_FACTOR
    if n_factors == 0 or not limit or candidates.sum() < _MIN_GENES:
        return none
    sample = spread_sample(angles, _SAMPLED_CELLS)
    sample_groups = numbered(groups[sample], int(sample.sum()))
    genes, residuals = _variable_residuals(
        matrix.take_rows(sample), angles[sample], sample_groups, candidates
    )
    if len(genes) < _MIN_GENES:
        return none
    scale = residuals.std(axis=0)
    residuals /= scale
    strengths, axes = _leading_axes(residuals, min(limit, n_factors or _MAX_FACTORS))
    if n_factors is None:
        axes = axes[:, (strengths > _ABOVE_NOISE) & (strengths[0] > _CLEAR_STRUCTURE)]
    if not axes.shape[1]:
        return none
    scores = matrix.take_columns(genes).map(partial(_scores, axes / scale[:, None]), label="Cell types")
    return _without_the_cycle(centre_by_group(scores, groups), angles, groups)


def confounding_factors(matrix: Matrix, angles: Array, groups: Array, defining: Array) -> Array:
    """Return :func:`cell_type_factors` if they clearly go with the position in a sample; else none.

    With k factors and canonical correlations r, n * sum(r^2) is chi-squared on 2k degrees by chance (Pillai).
    """
    sample = spread_sample(angles, _SCREENED_CELLS)
    factors = cell_type_factors(matrix.take_rows(sample), angles[sample], groups[sample], defining, None)
    n_cells, n_factors = factors.shape
    if n_factors:
        r2 = _canonical_variates(factors, angles[sample], numbered(groups[sample], n_cells))[1]
        if r2[0] > _CONFOUNDED_R2 and stats.chi2.sf(n_cells * r2.sum(), 2 * n_factors) < _CONFOUNDED_P:
            return factors if sample.all() else cell_type_factors(matrix, angles, groups, defining, None)
    return np.empty((len(angles), 0))


def _variable_residuals(
    matrix: Matrix, angles: Array, groups: Array, candidates: Array
) -> tuple[Array, Array]:
    """Return the genes that vary most about their curves, and their residuals, cells x genes."""
    waves = orthonormal_basis(centre_by_group(harmonics(angles, _HARMONICS), groups))
    moments = group_moments(matrix, groups, waves)
    squares = moments.within_squares - np.sum(moments.products**2, axis=0)
    varying = np.flatnonzero(
        candidates & (squares > 1e-9 * moments.within_squares) & (moments.within_squares > 0)
    )
    genes = np.sort(varying[np.argsort(-squares[varying], kind="stable")[:_VARIABLE_GENES]])
    if not genes.size:
        return genes, np.empty((len(angles), 0))
    residuals = to_dense(matrix.take_columns(genes).to_memory()) - moments.means[:, genes][groups]
    residuals -= waves @ moments.products[:, genes]
    return genes, residuals


def _leading_axes(values: Array, n_axes: int) -> tuple[Array, Array]:
    """Return the axes of standardised n x p values, p x k, and their strengths, largest first.

    A strength is the squared singular value over (sqrt(n) + sqrt(p))^2, the largest that independent
    noise gives (Marchenko and Pastur).
    """
    is_wide = values.shape[0] < values.shape[1]
    gram = values @ values.T if is_wide else values.T @ values
    squares, vectors = linalg.eigh(gram, subset_by_index=(max(len(gram) - n_axes, 0), len(gram) - 1))
    axes = values.T @ vectors if is_wide else vectors
    return squares[::-1] / np.sum(np.sqrt(values.shape)) ** 2, axes[:, ::-1]


def _scores(axes: Array, block: Block) -> Array:
    return np.asarray(block @ axes)


def _canonical_variates(scores: Array, angles: Array, groups: Array) -> tuple[Array, Array]:
    """Turn centred scores so that only the first two follow the sine and cosine, and return their R^2."""
    basis = orthonormal_basis(scores)
    waves = orthonormal_basis(centre_by_group(harmonics(angles, 1), groups))
    rotation, correlations, _ = np.linalg.svd(basis.T @ waves)
    return basis @ rotation, correlations**2


def _without_the_cycle(scores: Array, angles: Array, groups: Array) -> Array:
    """Drop directions that are the cycle, which errors in the positions leave in the residuals.

    They are sought among the two canonical variates of the scores with the sine and cosine. Cell types that
    gather in different phases correlate with both too, but form clumps and no ring.
    """
    variates, r2 = _canonical_variates(scores, angles, groups)
    if len(r2) == 2 and r2[1] > _CYCLE_AS_RING:
        around = np.arctan2(variates[:, 1], variates[:, 0])
        is_ring = _sectors_filled(around) >= _RING_FILL * _sectors_filled(angles)
        return variates[:, 2:] if is_ring else variates
    return variates[:, np.sum(r2 > _CYCLE_ALONE) :]


def _sectors_filled(angles: Array) -> float:
    """Return the effective number of sectors that angles occupy: exp(entropy) of their histogram."""
    return float(np.exp(stats.entropy(np.histogram(angles % TURN, _SECTORS, (0, TURN))[0])))
