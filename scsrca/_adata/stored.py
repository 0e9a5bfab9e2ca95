"""The model as it lies in ``uns``. docs/format.md describes it, and what a change must keep working."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._core.model import Placement, SphereModel
from scsrca._core.options import Options
from scsrca._cycle.outcome import CycleModel
from scsrca._cycle.request import CycleRequest, Fitted
from scsrca._matrix.standardize import Standardizer
from scsrca._scale.conversion import ScaleRecord
from scsrca._stats.angles import wrap_positive
from scsrca._utils.types import Array

from .accessors import Key, is_accessor, is_key, restored_key, saved_key
from .cycle_entry import cycle_entry, cycle_model
from .fits import FORMAT_VERSION, FitSlots, find_fit
from .source import GeneMatrix

_MODEL_KEYS = {
    "format_version",
    "params",
    "genes",
    "mean",
    "scale",
    "weights_root",
    "components",
    "center",
    "radius",
    "angle_frame",
    "batches",
    "cycle_model",
    "control_genes",
    "control_symbols",
    "values",
    "reach",
}


@dataclass(frozen=True)
class Stored:
    """A model with the names of its features. ``report`` holds results that placing cells does not need.

    ``controls`` maps the data's names of the control genes to their human symbols. ``values`` is the scale
    that the model reads, and ``reach`` the residual beyond which a cell is unlike those of the fit. Version 1
    has none of these three.
    """

    params: dict[str, Any]
    genes: pd.Index
    sphere: SphereModel
    angle_frame: Array
    report: dict[str, Any]
    cycle: CycleModel | None = None
    batches: list[str] = field(default_factory=list)
    controls: dict[str, str] = field(default_factory=dict)
    values: ScaleRecord | None = None
    reach: float | None = None
    version: int = FORMAT_VERSION

    def to_uns(self) -> dict[str, Any]:
        sphere = self.sphere
        entry = {
            "format_version": self.version,
            "params": _savable(self.params),
            "genes": np.array(self.genes, dtype=object),
            "mean": sphere.standardizer.mean,
            "scale": sphere.standardizer.scale,
            "weights_root": sphere.standardizer.root,
            "components": sphere.components,
            "center": sphere.center,
            "radius": sphere.radius,
            "angle_frame": self.angle_frame,
            **self.report,
        }
        if self.cycle is not None:
            entry["cycle_model"] = cycle_entry(self.cycle)
        if self.controls:
            entry["control_genes"] = np.array(list(self.controls), dtype=object)
            entry["control_symbols"] = np.array(list(self.controls.values()), dtype=object)
        if self.values is not None:
            entry["values"] = self.values.to_uns()
        if self.reach is not None:
            entry["reach"] = self.reach
        if self.batches:
            entry["batches"] = np.array(self.batches, dtype=object)
        return {key: value.copy() if isinstance(value, np.ndarray) else value for key, value in entry.items()}


def stored_cycle(
    fitted: Fitted, request: CycleRequest, source: GeneMatrix, params: dict[str, Any]
) -> tuple[Stored, Placement]:
    """Assemble the model of a cell cycle, and place its cells."""
    fit, names, size = fitted.fit, source.features.all_names, request.n_dims + 1
    placement = fit.sphere.place(fit.cells.on(fit.sphere))
    stored = Stored(
        params=params | source.params,
        genes=names[fitted.markers.columns],
        sphere=fit.sphere,
        angle_frame=np.eye(size),
        report={
            "axes": np.arange(size),
            "search_gap": 0.0,
            "mse": float(np.mean(placement.residuals[request.fitted] ** 2)),
            "p_value": fit.p_value,
            "dividing_share": float(fit.cells.dividing[request.fitted].mean()),
            "marker_peaks": wrap_positive(np.angle(fit.peaks)),
            "method": "reference" if fitted.controls else "contrasts",
            "who_divides": fitted.who_divides,
            "species": fitted.markers.species,
            "input": str(source.values.scale),
        },
        cycle=fit.model,
        batches=[] if request.labels is None else list(request.labels.categories),
        controls={names[column]: symbol for column, symbol in fitted.controls.items()},
        values=fitted.values,
        reach=None if fitted.controls else placement.reach(request.fitted),
    )
    return stored, placement


def _savable(params: dict[str, Any]) -> dict[str, Any]:
    """Keep text, plain numbers and accessors. No file could hold, say, a random generator."""
    plain = {name: saved_key(value) if is_accessor(value) else value for name, value in params.items()}
    return {
        name: value
        for name, value in plain.items()
        if np.isscalar(value) and np.asarray(value).dtype != object
    }


def options_as_params(options: Options) -> dict[str, Any]:
    """Return the options that are plain values; the model holds what the matrices among them did."""
    params = {item.name: getattr(options, item.name) for item in fields(options) if item.name != "weights"}
    return params | {"rotation": options.rotation_name}


def named_masks(**masks: object) -> dict[str, Any]:
    """Return the masks that name a column; the others would be as long as the data."""
    return {name: mask for name, mask in masks.items() if is_key(mask)}


def in_memory(value: Any) -> Any:
    """Load an entry of ``uns``, in which ``read_lazy`` leaves every array on disk."""
    if isinstance(value, Mapping):
        return {key: in_memory(inner) for key, inner in value.items()}
    return np.asarray(value) if hasattr(value, "compute") else value


def fit_params(adata: AnnData, basis: Key) -> dict[str, Any]:
    """Return the options of a fit, or none if its model is gone."""
    fit = find_fit(adata, basis)
    params = in_memory(fit.entry.get("params", {})) if fit.has_model else {}
    return {name: restored_key(value) for name, value in params.items()}


def load(adata: AnnData, basis: str) -> Stored:
    if not FitSlots(adata, basis).has_model:
        raise KeyError(
            f"adata.uns has no scsrca model {basis!r}. Run scsrca.tl.srca (basis='srca') or "
            "scsrca.tl.cell_cycle (basis='cycle') first. Note that anndata.concat drops uns."
        )
    entry = in_memory(adata.uns[basis])
    try:
        mean, scale, root, components, center, frame = (
            np.asarray(entry[key], dtype=np.float64)
            for key in ("mean", "scale", "weights_root", "components", "center", "angle_frame")
        )
        cycle = entry.get("cycle_model")
        return Stored(
            params={name: restored_key(value) for name, value in entry["params"].items()},
            genes=pd.Index([str(name) for name in entry["genes"]], dtype=object),
            sphere=SphereModel(Standardizer(mean, scale, root), components, center, float(entry["radius"])),
            angle_frame=frame,
            report={key: value for key, value in entry.items() if key not in _MODEL_KEYS},
            cycle=None if cycle is None else cycle_model(cycle),
            batches=[str(name) for name in entry.get("batches", [])],
            controls={
                str(name): str(symbol)
                for name, symbol in zip(
                    entry.get("control_genes", []), entry.get("control_symbols", []), strict=True
                )
            },
            values=ScaleRecord.from_uns(entry["values"]) if "values" in entry else None,
            reach=float(entry["reach"]) if "reach" in entry else None,
            version=int(entry["format_version"]),
        )
    except KeyError as error:
        raise KeyError(
            f"The model in uns[{basis!r}] has lost its entry {error}. Run the fit again."
        ) from None
