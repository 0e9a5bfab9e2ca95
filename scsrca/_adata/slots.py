"""Write results into an AnnData all at once, and read the angles back."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._common import Array
from scsrca._core.angles import to_angles, wrap_positive
from scsrca._core.cycle.model import Certainty
from scsrca._core.cycle.phases import PHASE_STARTS, phase_codes
from scsrca._core.model import Placement
from scsrca._matrix.blocks import to_dense
from scsrca._matrix.matrix import Matrix

from .columns import check_anndata, column, embedding
from .stored import Stored, is_stored

# By attribute and key; None removes what an earlier fit left under that key.
Slots: TypeAlias = dict[tuple[str, str], Any]

_CYCLE_COLUMNS = ("position", "position_sd", "strength", "phase")


def check_writable(adata: AnnData, key: str, copy: bool) -> None:
    """Refuse, before the work, what would fail when the results are written."""
    check_anndata(adata)
    if not isinstance(key, str) or not key or "/" in key:
        raise ValueError(f"key_added must be a name without '/', which could not be saved, not {key!r}.")
    if adata.isbacked and (copy or adata.is_view):
        raise ValueError(
            "A backed AnnData cannot be copied, nor a view of it written to. Pass the whole object with "
            "copy=False (mask_obs picks cells to fit on), or load it with .to_memory()."
        )


def result_slots(
    adata: AnnData,
    key: str,
    stored: Stored,
    placement: Placement,
    columns: Array,
    certainty: Certainty | None = None,
) -> Slots:
    """Lay out a result. ``columns`` has the position in ``var`` of each of the model's features, or -1."""
    angles = to_angles(placement.points @ stored.angle_frame.T)
    loadings = None
    if stored.params.get("use_rep") is None:
        loadings = np.zeros((adata.n_vars, len(stored.sphere.components)))
        loadings[columns[columns >= 0]] = stored.sphere.components.T[columns >= 0]
    slots: Slots = {
        ("obsm", f"X_{key}"): angles,
        ("obsm", f"X_{key}_cartesian"): placement.points,
        ("obs", f"{key}_residual"): placement.residuals,
        ("varm", f"{key}_loadings"): loadings,
        ("uns", key): stored.to_uns(),
    }
    if certainty is not None:
        position = wrap_positive(angles[:, 0])
        phase = pd.Categorical.from_codes(phase_codes(position), list(PHASE_STARTS))
        values = (position, certainty.sd, certainty.strength, phase)
        slots |= {("obs", f"{key}_{name}"): value for name, value in zip(_CYCLE_COLUMNS, values, strict=True)}
    elif isinstance(adata.uns.get(key), dict) and "cycle_model" in adata.uns[key]:
        slots |= {("obs", f"{key}_{name}"): None for name in _CYCLE_COLUMNS}
    return slots


def write(adata: AnnData, slots: Slots, copy: bool, added: list[str]) -> AnnData | None:
    """Write every slot or, after an error or an interrupt, none. Return the copy if one was asked for."""
    target = adata.copy() if copy else adata
    before = {(name, key): _get(target, name, key) for name, key in slots}
    try:
        for (name, key), value in slots.items():
            _set(target, name, key, value)
    except BaseException:
        for (name, key), value in before.items():
            _set(target, name, key, value)
        raise
    added += [f"{name}[{key!r}]" for (name, key), value in slots.items() if value is not None]
    return target if copy else None


def _get(adata: AnnData, name: str, key: str) -> Any:
    holder = getattr(adata, name)
    return holder[key] if key in (holder.columns if name == "obs" else holder) else None


def _set(adata: AnnData, name: str, key: str, value: Any) -> None:
    if value is None and _get(adata, name, key) is None:
        return
    if adata.is_view:
        # Assigning a whole attribute makes a view an object of its own, and leaves the parent alone.
        adata.uns = dict(adata.uns)
    if value is None:
        del getattr(adata, name)[key]
    else:
        getattr(adata, name)[key] = value


def read_embedding(adata: AnnData, basis: str) -> tuple[str, Array]:
    """Return the key and finite values of an embedding, in memory."""
    check_anndata(adata)
    key, values = embedding(adata, basis)
    is_stored(adata, key.removeprefix("X_"))
    if not adata.n_obs:
        raise ValueError("adata has no cells. Check your filters.")
    names = [f"column {i + 1} of obsm[{key!r}]" for i in range(values.shape[1])]
    return key, to_dense(Matrix(values, (adata.obs_names, names)).gather())


def holds_angles(adata: AnnData, key: str) -> bool:
    """Tell our angles from a flat embedding, also when ``concat`` has dropped the model."""
    name = key.removeprefix("X_")
    return name in ("srca", "cycle") or f"{key}_cartesian" in adata.obsm or is_stored(adata, name)


def read_angles(adata: AnnData, basis: str) -> Array:
    key, values = read_embedding(adata, basis)
    if not holds_angles(adata, key):
        raise ValueError(
            f"obsm[{key!r}] does not hold angles. Set basis to the key_added of scsrca.tl.srca or "
            "scsrca.tl.cell_cycle, such as 'srca' or 'cycle'."
        )
    return values


def read_position(adata: AnnData, basis: str) -> Array:
    """Return each cell's angle round the circle in [0, 2 pi): its cycle position, or else its longitude."""
    check_anndata(adata)
    basis = basis.removeprefix("X_")
    is_stored(adata, basis)
    if not is_cycle(adata, basis):
        return wrap_positive(read_angles(adata, basis)[:, 0])
    position = column(adata, "obs", f"{basis}_position").to_numpy(np.float64)
    if not np.isfinite(position).all():
        raise ValueError(
            f"obs['{basis}_position'] has missing values. Remove those cells, or place them first."
        )
    return wrap_positive(position)


def is_cycle(adata: AnnData, basis: str) -> bool:
    """Tell whether a basis comes from the cell-cycle tool, and so has a known origin and phases."""
    return f"{basis.removeprefix('X_')}_position" in adata.obs.columns
