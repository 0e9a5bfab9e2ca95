from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from anndata import AnnData

from scsrca._adata.accessors import Key
from scsrca._adata.phases import read_phases
from scsrca._adata.results import SPHERE_OR_CYCLE, choose_basis, read_angles
from scsrca._stats.angles import wrap_positive
from scsrca._stats.arcs import advancing_direction, arc_accuracy, arc_p_value, mean_longitudes
from scsrca._utils.checks import check_count


@dataclass(frozen=True)
class CyclicOrder:
    """The result of :func:`cyclic_order`.

    Attributes
    ----------
    order
        The phases as their means are met going round in ``direction``, from the first.
    in_order
        Whether that is the order of the cycle. Three phases nearly always are, one way or the other.
    direction
        1 if the phases advance as longitude grows, -1 if as it falls.
    arc_accuracy
        The share of cells labelled right by the best split of the circle into one arc for each phase,
        in the order of the cycle and in ``direction``.
    p_value
        How often shuffled labels do as well, in either direction.
    n_unlabelled
        The cells left out.
    """

    order: list[str]
    in_order: bool
    direction: int
    arc_accuracy: float
    p_value: float
    n_unlabelled: int


def cyclic_order(
    adata: AnnData,
    phase_key: Key = "phase",
    *,
    basis: Key = SPHERE_OR_CYCLE,
    order: Sequence[str] | None = None,
    n_permutations: int = 999,
    random_state: int | None = 0,
) -> CyclicOrder:
    """Check whether the phases follow each other round the longitude.

    Parameters
    ----------
    adata
        Holds a result of :func:`scsrca.tl.srca` or :func:`scsrca.tl.cell_cycle`.
    phase_key, order
        As in :func:`phase_variance`.
    basis
        The ``key_added`` of the fit. By default ``"srca"``, or ``"cycle"`` if only that was fitted.
    n_permutations
        Shuffles of the labels for the p-value, which uses at most 5,000 cells.
    random_state
        Seed for those.

    Returns
    -------
    The observed order, its direction, the arc accuracy and the p-value.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.cell_cycle(adata)
    >>> result = scsrca.metrics.cyclic_order(adata, basis="cycle")
    >>> result.order, result.direction, result.arc_accuracy > 0.9
    (['G1', 'S', 'G2'], 1, True)
    """
    check_count("n_permutations", n_permutations, 0)
    angles = read_angles(adata, choose_basis(adata, basis))
    phases = read_phases(adata, phase_key, order, minimum=2)
    phases.warn_if_incomplete()
    longitudes, labels = angles[phases.labelled, 0], phases.codes[phases.labelled]
    direction = advancing_direction(longitudes, labels)
    means = mean_longitudes(longitudes, labels)
    observed = [
        phases.names[i] for i in np.argsort(wrap_positive(direction * (means - means[0])), kind="stable")
    ]
    return CyclicOrder(
        order=observed,
        in_order=observed == phases.names,
        direction=direction,
        arc_accuracy=arc_accuracy(longitudes, labels, direction),
        p_value=arc_p_value(longitudes, labels, n_permutations, np.random.default_rng(random_state)),
        n_unlabelled=phases.n_unlabelled,
    )
