"""Sort the arguments of ``scanpy.pl.embedding`` into those that scanpy can draw for us, and the rest."""

from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import PathCollection

from scsrca._adata.columns import cell_mask
from scsrca._utils.types import Array

from ._colors import Coloring
from ._figure import as_list, check_axes, chosen_projection
from ._places import Places
from ._views import VIEWS, AnglePair, RingView, View

_PER_PANEL = ("vmin", "vmax", "vcenter", "norm", "marker")
# These need the whole AnnData or the geometry of a sphere, so scanpy never sees them. Defaults are its own.
_OWN = {
    "edges": False,
    "edges_width": 0.1,
    "edges_color": "grey",
    "neighbors_key": None,
    "arrows_kwds": None,
    "components": None,
    "dimensions": None,
}


class PlotOptions(NamedTuple):
    for_scanpy: dict[str, Any]
    own: dict[str, Any]
    gaps: dict[str, float]
    mask: Array | None

    def of_panel(self, panel: int) -> dict[str, Any]:
        """Pick from each list that has an entry a panel. A short list repeats its last entry."""
        given = self.for_scanpy
        listed = [name for name in _PER_PANEL if isinstance(given.get(name), list | tuple)]
        return given | {name: given[name][min(panel, len(given[name]) - 1)] for name in listed}


def read_options(
    adata: AnnData, kwargs: dict[str, Any], *, size: Any, cmap: Any, legend_loc: Any
) -> PlotOptions:
    rest = normalize_kwargs(kwargs, PathCollection)
    own = {name: rest.pop(name, default) for name, default in _OWN.items()}
    gaps = {name: gap for name in ("hspace", "wspace") if (gap := rest.pop(name, None)) is not None}
    mask = _read_mask(adata, rest.pop("mask_obs", None))
    other_size, other_cmap = rest.pop("s", None), rest.pop("color_map", None)
    rest["size"] = _read_size(adata, other_size if size is None else size)
    rest["cmap"] = cmap if other_cmap is None else other_cmap
    return PlotOptions(rest | {"legend_loc": legend_loc}, own, gaps, mask)


def _read_mask(adata: AnnData, mask_obs: Any) -> Array | None:
    # A tool needs some cells, but a plot can grey them all out.
    if np.shape(mask_obs) == (adata.n_obs,) and np.asarray(mask_obs).dtype == bool and not np.any(mask_obs):
        return np.zeros(adata.n_obs, bool)
    return cell_mask(adata, mask_obs)


def _read_size(adata: AnnData, size: Any) -> Any:
    if np.ndim(size) == 0:
        return size
    if isinstance(size, pd.Series) and size.index.is_unique and adata.obs_names.isin(size.index).all():
        size = size.loc[adata.obs_names]
    sizes = np.asarray(size, float).ravel()
    if len(sizes) not in (1, adata.n_obs):
        raise ValueError(f"size must be one number or one for each of {adata.n_obs} cells, not {len(sizes)}.")
    return sizes if len(sizes) > 1 else sizes[0]


def choose_views(places: Places, projection: str | None, ax: Axes | None, options: PlotOptions) -> list[View]:
    """Return a view for each pair of angles that ``components`` or ``dimensions`` names."""
    projection = chosen_projection(projection, ax, VIEWS)
    view_type = VIEWS[projection] if projection else RingView if places.is_circle else View
    check_axes(ax, view_type.axes_name)
    n_angles, views = places.angles.shape[1], []
    for pair in _dimensions(options, n_angles):
        if pair == (0, 1) or (pair == (0, 1, 2) and projection == "3d"):
            views.append(view_type(places))
        elif view_type is View and len(set(pair)) == len(pair) == 2 and set(pair) <= set(range(n_angles)):
            views.append(AnglePair(places, pair))
        else:
            raise ValueError(
                f"components and dimensions pick two of this fit's {n_angles} angle(s), for projection='2d' "
                f"only, so the dimensions {pair} cannot be drawn. Leave them out for the usual view."
            )
    return views


def _dimensions(options: PlotOptions, n_angles: int) -> list[tuple[int, ...]]:
    """Return columns of the angles. As in scanpy, ``components`` counts from 1 and ``dimensions`` from 0."""
    components, dimensions = options.own["components"], options.own["dimensions"]
    if components is not None and dimensions is not None:
        raise ValueError("components and dimensions say the same. Give only one of them.")
    if components == "all":
        return list(combinations(range(max(2, n_angles)), 2))
    if components is not None:
        return [tuple(int(part) - 1 for part in text.split(",")) for text in as_list(components)]
    return [(0, 1)] if dimensions is None else [tuple(pair) for pair in np.atleast_2d(dimensions).tolist()]


def pair_up(
    colorings: list[Coloring | None], views: list[View], options: PlotOptions
) -> list[tuple[Coloring | None, View]]:
    """Return each panel's content: all colours for all ``components``, or each with its ``dimensions``."""
    if options.own["components"] is not None or 1 in (len(colorings), len(views)):
        contents = list(product(colorings, views))
    elif len(colorings) == len(views):
        contents = list(zip(colorings, views, strict=True))
    else:
        raise ValueError(f"color has {len(colorings)} entries and dimensions {len(views)}. Make them match.")
    markers = options.for_scanpy.get("marker")
    return contents * len(markers) if len(contents) == 1 and isinstance(markers, list) else contents
