"""Draw the neighbour graph under the cells."""

from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.collections import LineCollection
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from scipy import sparse

from scsrca._adata.stored import in_memory
from scsrca._utils.types import Array

from ._figure import RASTER_POINTS
from ._views import View


def read_edges(adata: AnnData, neighbors_key: str | None) -> Array:
    """Return the two cells of each edge, shape (edges, 2)."""
    name = neighbors_key or "neighbors"
    key = in_memory(adata.uns.get(name, {})).get("connectivities_key", "connectivities")
    if name not in adata.uns or str(key) not in adata.obsp:
        raise ValueError(
            f"edges=True needs the graph that uns[{name!r}] names. Run scanpy.pp.neighbors first, "
            "or set neighbors_key."
        )
    graph = adata.obsp[str(key)]
    graph = sparse.csr_array(graph.compute() if hasattr(graph, "compute") else graph)
    return np.column_stack(sparse.triu(graph + graph.T, k=1).nonzero())


def draw_edges(ax: Any, view: View, edges: Array, width: float, color: Any) -> None:
    ends = view.coordinates[edges]
    if view.has_seam:
        ends = _cut_at_seam(ends)
    points = view.place(ends.reshape(-1, 2))
    segments: Any = points.reshape(len(ends), 2, points.shape[1])
    style = {"linewidths": width, "colors": color, "zorder": 0.9, "rasterized": len(ends) > RASTER_POINTS}
    ax.add_collection((Line3DCollection if view.axes_name == "3d" else LineCollection)(segments, **style))


def _cut_at_seam(ends: Array) -> Array:
    """Replace each edge that is shorter across 180 degrees by its two halves. Shape (edges, 2 ends, 2)."""
    crosses = np.abs(ends[:, 0, 0] - ends[:, 1, 0]) > np.pi
    first, second = ends[crosses, 0], ends[crosses, 1]
    first_gap, second_gap = np.pi - np.abs(first[:, 0]), np.pi - np.abs(second[:, 0])
    share = first_gap / np.maximum(first_gap + second_gap, 1e-12)
    height = first[:, 1] + share * (second[:, 1] - first[:, 1])
    halves = [
        np.stack([end, np.column_stack([np.copysign(np.pi, end[:, 0]), height])], axis=1)
        for end in (first, second)
    ]
    return np.concatenate([ends[~crosses], *halves])
