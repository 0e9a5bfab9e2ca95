"""The colours of phases and stages, kept in ``uns`` where scanpy's plots look for them."""

from collections.abc import Sequence

import pandas as pd
from anndata import AnnData

from scsrca._genes.phases import phase_of

from .columns import column
from .stored import in_memory

MISSING_COLOR = "#d3d3d3"
# Mostly Okabe and Ito's, which stay distinct in the common forms of colour blindness.
_PHASE_COLORS = {
    "G0": "#8c8c8c",
    "G0/G1": "#332288",
    "G1": "#0072b2",
    "G1/S": "#56b4e9",
    "S": "#e69f00",
    "S/G2": "#f0e442",
    "G2": "#009e73",
    "G2M": "#009e73",
    "M": "#cc79a7",
    "M/G1": "#000000",
}
_G2M_BESIDE_G2 = "#d55e00"


def phase_palette(labels: Sequence[str]) -> dict[str, str]:
    """Colour by name, so that a phase looks the same in every subset and every plot."""
    phases = [phase_of(label) for label in labels]
    colors = _PHASE_COLORS | ({"G2M": _G2M_BESIDE_G2} if "G2" in phases else {})
    return {label: colors.get(str(phase), MISSING_COLOR) for label, phase in zip(labels, phases, strict=True)}


def colors_to_write(adata: AnnData, name: str, values: pd.Categorical | None) -> list[str] | None:
    """Return the colours for a new ``obs[name]``. Labels keep any that they had, even in a subset."""
    if values is None:
        return None
    labels, stored = list(values.categories), in_memory(adata.uns.get(f"{name}_colors", ()))
    before = pd.Categorical(column(adata, "obs", name)).categories if name in adata.obs.columns else labels
    own = dict(zip(before, map(_color_name, stored), strict=False)) if len(stored) >= len(before) else {}
    return [own.get(label, color) for label, color in phase_palette(labels).items()]


def _color_name(color: object) -> str:
    from matplotlib.colors import to_hex

    return str(color) if isinstance(color, str) else to_hex(color)  # type: ignore[arg-type]
