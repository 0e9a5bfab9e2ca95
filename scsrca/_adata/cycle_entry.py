"""A cycle's own model as it lies in ``uns[key]["cycle_model"]``."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from scsrca._cycle.contrasts.model import ContrastModel
from scsrca._cycle.contrasts.resting import Gate
from scsrca._cycle.outcome import CycleModel
from scsrca._cycle.reference.assay import Spans
from scsrca._cycle.reference.background import Background
from scsrca._cycle.reference.format_2 import FixedRestModel
from scsrca._cycle.reference.mixture import Mixture
from scsrca._cycle.reference.model import ReferenceModel
from scsrca._cycle.reference.plane import Reference


def cycle_entry(model: CycleModel) -> dict[str, Any]:
    entry = asdict(model)
    for name in ("gate", "spans"):
        if part := entry.pop(name, None):
            entry[name] = part._asdict()
    if backgrounds := entry.get("backgrounds"):
        rows = [each.pop("mixture") | each for each in backgrounds]
        entry["backgrounds"] = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return entry


def cycle_model(entry: Mapping[str, Any]) -> CycleModel:
    if "reference" not in entry:
        gate = Gate(*(float(entry["gate"][name]) for name in Gate._fields)) if "gate" in entry else None
        return _built(ContrastModel, entry, gate=gate)
    reference = _built(Reference, entry["reference"])
    if "backgrounds" not in entry:
        return _built(FixedRestModel, entry, reference=reference)
    table = entry["backgrounds"]
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    backgrounds = [_built(Background, row, mixture=_built(Mixture, row)) for row in rows]
    spans = Spans(**entry["spans"]) if "spans" in entry else None
    return _built(ReferenceModel, entry, reference=reference, spans=spans, backgrounds=backgrounds)


def _built(kind: Any, values: Mapping[str, Any], **ready: Any) -> Any:
    return kind(**{item.name: values[item.name] for item in fields(kind) if item.name not in ready}, **ready)
