"""Write results into an AnnData all at once."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._core.model import Placement
from scsrca._cycle.cells import CellStates, stage_probabilities
from scsrca._genes.phases import PHASE_STARTS, STAGE_STARTS, phase_codes, stage_codes
from scsrca._matrix.standardize import Projection
from scsrca._stats.angles import to_angles, wrap_positive
from scsrca._utils.types import Array

from .colors import colors_to_write
from .columns import check_anndata
from .fits import CYCLE_COLUMNS, FitSlots
from .stored import Stored

# By attribute and key; None removes what an earlier fit left under that key.
Slots: TypeAlias = dict[tuple[str, str], Any]
_STAGES = ["G0", *STAGE_STARTS]
# No file could hold a heading with a slash.
_STAGE_HEADINGS = [stage.replace("/", "_") for stage in _STAGES]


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
    column_of_feature: Array,
    cells: CellStates | None = None,
    *,
    projection: Projection | None = None,
) -> Slots:
    """Lay out a result.

    ``column_of_feature`` has the position in ``var`` of each of the model's features, or -1. A plain
    circle needs the ``projection`` that its cells were placed from.
    """
    angles = to_angles(placement.points @ stored.angle_frame.T)
    loadings = None
    if stored.params.get("use_rep") is None:
        loadings = np.zeros((adata.n_vars, len(stored.sphere.components)))
        present = column_of_feature >= 0
        loadings[column_of_feature[present]] = stored.sphere.components.T[present]
    slots: Slots = {
        ("obsm", f"X_{key}"): angles,
        ("obsm", f"X_{key}_cartesian"): placement.points,
        ("obsm", f"{key}_distance"): _distances_in_plane(stored, projection),
        ("obs", f"{key}_residual"): placement.residuals,
        ("varm", f"{key}_loadings"): loadings,
        ("uns", key): stored.to_uns(),
    }
    if FitSlots(adata, key).owns_columns:
        slots |= {("obs", f"{key}_{name}"): None for name in CYCLE_COLUMNS}
        slots["obsm", f"{key}_probabilities"] = None
    if cells is not None:
        columns = _cycle_columns(stored, cells, wrap_positive(angles[:, 0]))
        if stored.version >= 3:
            chances = stage_probabilities(columns["position"], cells.sd, cells.p_dividing)
            # G0 counts as G1.
            in_phase = phase_codes(np.array([0, *STAGE_STARTS.values()])) == columns["phase"].codes[:, None]
            columns["confidence"] = np.minimum(np.sum(chances, axis=1, where=in_phase), 1)
            slots["obsm", f"{key}_probabilities"] = pd.DataFrame(chances, adata.obs_names, _STAGE_HEADINGS)
        slots |= {("obs", f"{key}_{name}"): values for name, values in columns.items()}
    for name in (f"{key}_phase", f"{key}_stage"):
        if ("obs", name) in slots:
            slots["uns", f"{name}_colors"] = colors_to_write(adata, name, slots["obs", name])
    return slots


def _cycle_columns(stored: Stored, cells: CellStates, position: Array) -> dict[str, Any]:
    columns = {"position": position, "position_sd": cells.sd, "strength": cells.strength(stored.sphere)}
    if stored.version == 1:
        return columns | {"phase": pd.Categorical.from_codes(phase_codes(position), list(PHASE_STARTS))}
    stages = np.where(cells.dividing, 1 + stage_codes(position), 0)
    return columns | {
        "phase": pd.Categorical.from_codes(
            np.where(cells.dividing, phase_codes(position), 0), list(PHASE_STARTS)
        ),
        "dividing": cells.p_dividing,
        "stage": pd.Categorical.from_codes(stages, _STAGES, ordered=True),
    }


def _distances_in_plane(stored: Stored, projection: Projection | None) -> Array | None:
    """Return |scores - centre| / radius, cells x 1, for a circle that is no cell cycle."""
    sphere = stored.sphere
    if projection is None or stored.cycle is not None or len(sphere.components) != 2:
        return None
    return np.linalg.norm(projection.scores - sphere.offset, axis=1, keepdims=True) / sphere.radius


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
        holder = getattr(adata, name)
        # A lazy obs cannot delete a column, but the dataset that it wraps can.
        del (holder.ds if name == "obs" and not isinstance(holder, pd.DataFrame) else holder)[key]
    else:
        getattr(adata, name)[key] = value
