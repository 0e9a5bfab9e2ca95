from collections.abc import Sequence
from dataclasses import replace

from anndata import AnnData

from scsrca._adata.accessors import Key
from scsrca._adata.columns import check_anndata
from scsrca._adata.fits import find_fit
from scsrca._adata.phases import read_phases
from scsrca._adata.results import read_angles
from scsrca._adata.slots import check_writable, write
from scsrca._adata.stored import load
from scsrca._core.frame import turn_longitude
from scsrca._genes.phases import phase_of
from scsrca._stats.angles import wrap
from scsrca._stats.arcs import advancing_direction, mean_longitudes
from scsrca._utils import log


def orient(
    adata: AnnData,
    phase_key: Key = "phase",
    *,
    basis: Key = "srca",
    order: Sequence[str] | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Shift and mirror longitude so that G1 is centred on 0 and the phases advance from there.

    Latitudes, Cartesian coordinates and distances stay as they are. Cells placed later by
    :func:`project` get the new longitude too.

    Parameters
    ----------
    adata
        Holds a result of :func:`srca`.
    phase_key
        The column of ``obs`` with phase labels.
    basis
        The ``key_added`` of the fit.
    order
        Your own labels in the order of the cycle; the first is centred on 0.
    copy
        Write to a copy and return it.

    Returns
    -------
    The copy if ``copy=True``, else ``None``. Rewrites the first column of ``obsm["X_srca"]`` and
    ``uns["srca"]["angle_frame"]``.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.srca(adata)
    >>> scsrca.tl.orient(adata, "phase")
    >>> scsrca.metrics.cyclic_order(adata).direction
    1
    """
    check_anndata(adata)
    basis = find_fit(adata, basis).key
    check_writable(adata, basis, copy)
    angles, stored = read_angles(adata, basis).copy(), load(adata, basis)
    if stored.cycle is not None:
        raise ValueError(
            f"{basis!r} comes from tl.cell_cycle, whose markers already anchor its origin and direction. "
            "Orient a result of tl.srca instead."
        )
    phases = read_phases(adata, phase_key, order, minimum=2)
    phases.warn_if_incomplete()
    with log.task(f"orienting {basis!r}") as added:
        longitudes, labels = angles[phases.labelled, 0], phases.codes[phases.labelled]
        known = [phase_of(name) for name in phases.names]
        origin = mean_longitudes(longitudes, labels)[
            known.index("G1") if order is None and "G1" in known else 0
        ]
        direction = advancing_direction(longitudes, labels)
        angles[:, 0] = wrap(direction * (angles[:, 0] - origin))
        stored = replace(stored, angle_frame=turn_longitude(stored.angle_frame, origin, direction))
        return write(adata, {("obsm", f"X_{basis}"): angles, ("uns", basis): stored.to_uns()}, copy, added)
