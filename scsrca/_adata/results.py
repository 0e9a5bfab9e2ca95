"""Read a result back: its angles, its positions and which cells divide."""

import numpy as np
from anndata import AnnData

from scsrca._matrix.blocks import to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._stats.angles import wrap_positive
from scsrca._utils import log
from scsrca._utils.types import Array

from .accessors import Key, embedding_name
from .columns import Mask, cell_mask, check_anndata, column, embedding
from .fits import FitSlots, find_fit


class _UnstatedBasis(str):
    """Tells the default from a ``basis="srca"`` that was passed, for which no other fit may stand in."""


SPHERE_OR_CYCLE = _UnstatedBasis("srca")


def choose_basis(adata: AnnData, basis: Key) -> Key:
    """Return ``basis`` if it was passed. Else ``"srca"``, or ``"cycle"`` if only that was fitted."""
    if not isinstance(basis, _UnstatedBasis):
        return basis
    check_anndata(adata)
    has_sphere, has_cycle = (
        FitSlots(adata, key).exists or f"X_{key}" in adata.obsm or key in adata.obsm
        for key in ("srca", "cycle")
    )
    if has_sphere or not has_cycle:
        return "srca"
    log.detail("using basis='cycle', since only the cycle was fitted")
    return "cycle"


def read_embedding(adata: AnnData, basis: Key) -> tuple[str, Array]:
    """Return the key and finite values of an embedding, in memory."""
    check_anndata(adata)
    name = embedding_name(basis)
    # A fit's name means its angles, even if obsm has that very key too.
    key, values, _ = embedding(
        adata, f"X_{name}" if FitSlots(adata, name).exists and f"X_{name}" in adata.obsm else name
    )
    FitSlots(adata, key.removeprefix("X_")).check_version()
    if not adata.n_obs:
        raise ValueError("adata has no cells. Check your filters.")
    names = [f"column {i + 1} of obsm[{key!r}]" for i in range(values.shape[1])]
    return key, to_dense(Matrix(values, (adata.obs_names, names)).to_memory())


def holds_angles(adata: AnnData, key: str) -> bool:
    """Tell our angles from a flat embedding, also when ``concat`` has dropped the model."""
    name = key.removeprefix("X_")
    if name == key and f"X_{key}" in adata.obsm:
        return False
    return name in ("srca", "cycle") or f"{key}_cartesian" in adata.obsm or FitSlots(adata, name).has_model


def read_angles(adata: AnnData, basis: Key) -> Array:
    key, values = read_embedding(adata, basis)
    if not holds_angles(adata, key):
        raise ValueError(
            f"obsm[{key!r}] does not hold angles. Set basis to the key_added of scsrca.tl.srca or "
            "scsrca.tl.cell_cycle, such as 'srca' or 'cycle'."
        )
    return values


def read_position(adata: AnnData, basis: Key) -> Array:
    """Return each cell's angle round the circle in [0, 2 pi): its cycle position, or else its longitude."""
    check_anndata(adata)
    fit = find_fit(adata, basis)
    fit.check_version()
    if not fit.is_cycle:
        return wrap_positive(read_angles(adata, fit.key)[:, 0])
    return wrap_positive(_complete_column(adata, f"{fit.key}_position"))


def read_dividing(adata: AnnData, basis: Key) -> Array:
    """Mask the cells that divide. In a result that does not say, all do."""
    if not find_fit(adata, basis).tells_dividing:
        return np.ones(adata.n_obs, bool)
    return _complete_column(adata, f"{find_fit(adata, basis).key}_dividing") > 0.5


def followed_cells(adata: AnnData, basis: Key, mask_obs: Mask, min_cells: int) -> Array:
    """Mask the cells in which to follow genes: those of ``mask_obs``, or else those that divide."""
    dividing, chosen = read_dividing(adata, basis), cell_mask(adata, mask_obs)
    if chosen is not None:
        return chosen
    if find_fit(adata, basis).tells_dividing and dividing.sum() < min_cells:
        raise ValueError(
            f"Only {dividing.sum()} cells divide, and a curve along the cycle needs {min_cells}. "
            "To follow resting cells as well, whose positions mean little, name the cells in mask_obs."
        )
    return dividing


def read_distance(adata: AnnData, basis: Key) -> Array | None:
    """Return each cell's distance from a circle's centre in radii, or ``None`` if the result lacks it."""
    key = find_fit(adata, basis).key
    if find_fit(adata, key).is_cycle and f"{key}_strength" in adata.obs.columns:
        return _complete_column(adata, f"{key}_strength")
    return read_embedding(adata, f"{key}_distance")[1][:, 0] if f"{key}_distance" in adata.obsm else None


def _complete_column(adata: AnnData, key: str) -> Array:
    values = column(adata, "obs", key).to_numpy(np.float64, na_value=np.nan)
    if not np.isfinite(values).all():
        raise ValueError(f"obs[{key!r}] has missing values. Remove those cells, or place them first.")
    return values


def check_cycle(adata: AnnData, basis: Key) -> str:
    """Return the key of a cell-cycle fit, and refuse any other basis."""
    check_anndata(adata)
    fit = find_fit(adata, basis)
    key = fit.key
    if not fit.is_cycle:
        raise (ValueError if fit.exists else KeyError)(
            f"basis={key!r} is no cell-cycle fit: obs has no column '{key}_position'. Run "
            "scsrca.tl.cell_cycle first, and set basis to its key_added ('cycle' by default)."
        )
    return key
