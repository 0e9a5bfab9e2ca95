from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._adata.accessors import Key, key_label
from scsrca._adata.phases import read_phases
from scsrca._adata.results import SPHERE_OR_CYCLE, choose_basis, holds_angles, read_embedding
from scsrca._stats.angles import to_angles, to_unit_vectors
from scsrca._stats.dispersion import dispersion
from scsrca._utils.checks import check_count, check_level


def phase_variance(
    adata: AnnData,
    phase_key: Key = "phase",
    *,
    basis: str = SPHERE_OR_CYCLE,
    order: Sequence[str] | None = None,
    n_components: int | None = None,
    n_boot: int = 1000,
    level: float = 0.95,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Measure how widely the cells of each phase are spread.

    On a sphere this is the mean squared great-circle distance to the phase's Fréchet mean, in rad².
    In a flat embedding it is the mean squared distance to the ordinary mean, in that embedding's
    units; compare the pattern between the two, not the numbers.

    The interval is a studentised bootstrap. It reaches far upwards in a small phase, whose cells may
    have missed a long tail, and holds its level from about 10 cells up.

    Parameters
    ----------
    adata
        Holds the embedding.
    phase_key
        The column of ``obs`` with phases: G0, G1, S, G2, G2M, G2/M or M, in any case. Unlabelled cells
        are left out with a warning.
    basis
        The ``key_added`` of a fit, or any other embedding, such as ``"X_pca"``.
        By default ``"srca"``, or ``"cycle"`` if only that was fitted.
    order
        Your own labels in the order of the cycle. Cells with other labels are left out.
    n_components
        Use only the first columns of a flat embedding.
    n_boot
        Bootstrap resamples of the cells, on the fixed embedding; 0 for no interval.
    level
        The confidence level.
    random_state
        Seed for the bootstrap.

    Returns
    -------
    A row for each phase, in the order of the cycle: ``n_cells``, ``variance``, its interval ``lower``
    to ``upper``, and the mean position. That is ``longitude``, ``latitude``, ``latitude_2``, ... in
    radians on a sphere, and ``mean_1``, ``mean_2``, ... otherwise. ``attrs["n_unlabelled"]`` counts the
    cells left out and ``attrs["unit"]`` names the unit.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.srca(adata)
    >>> scsrca.metrics.phase_variance(adata)["n_cells"].to_dict()
    {'G1': 91, 'S': 80, 'G2': 76}
    """
    check_count("n_boot", n_boot, 0)
    check_level(level)
    key, values = read_embedding(adata, choose_basis(adata, basis))
    spherical = holds_angles(adata, key)
    if n_components is not None:
        check_count("n_components", n_components)
        if spherical or n_components > values.shape[1]:
            raise ValueError(
                f"n_components needs a flat embedding with that many columns, unlike obsm[{key!r}]."
            )
    phases = read_phases(adata, phase_key, order)
    phases.warn_if_incomplete()
    points = to_unit_vectors(values) if spherical else values[:, :n_components]
    rng = np.random.default_rng(random_state)
    results = [
        dispersion(
            points[phases.codes == code], spherical=spherical, n_boot=n_boot, confidence=level, rng=rng
        )
        for code in range(len(phases.names))
    ]
    table = pd.DataFrame(results, index=pd.Index(phases.names, name=key_label(phase_key))).drop(
        columns="mean"
    )
    table.insert(0, "n_cells", np.bincount(phases.codes[phases.labelled]))
    means = np.array([result.mean for result in results])
    if spherical:
        names = ["longitude", "latitude", *(f"latitude_{i}" for i in range(2, values.shape[1]))]
        means = to_angles(means)
    else:
        names = [f"mean_{i + 1}" for i in range(means.shape[1])]
    table = table.join(pd.DataFrame(means, index=table.index, columns=names[: means.shape[1]]))
    table.attrs = {"n_unlabelled": phases.n_unlabelled, "unit": "rad²" if spherical else f"{key} units²"}
    return table
