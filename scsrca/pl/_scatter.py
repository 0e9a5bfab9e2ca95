"""Draw one panel's cells and legend through scanpy, in an order that hides no rare group."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._stats.angles import TURN
from scsrca._utils.types import Array

from ._colors import CYCLIC_MAP, Coloring
from ._figure import RASTER_POINTS, degrees, keep_plain
from ._layers import drawing_order, rarity, visible_sizes
from ._style import grey, missing_color
from ._views import View

_PER_CELL_OPTIONS = ("size", "alpha", "linewidth", "edgecolor")


def scatter(ax: Any, view: View, coloring: Coloring | None, options: dict[str, Any]) -> None:
    """Draw the cells with the options of ``scanpy.pl.embedding``."""
    points, options = view.place(view.coordinates), dict(options)
    n_cells, colorbar_loc = len(points), options.pop("colorbar_loc", "right")
    rasterized = options.pop("rasterized", True if n_cells > RASTER_POINTS else None)
    if options["size"] is None:
        options["size"] = visible_sizes(coloring, float(np.clip(100_000 / n_cells, 1, 110)), 40)
    if (factor := options.pop("scale_factor", None)) is not None:
        options["size"] = options["size"] * factor**2
    options.setdefault("na_color", grey(0.45) if coloring is None else missing_color())
    if coloring is not None and coloring.is_angle:
        options["cmap"] = CYCLIC_MAP if options["cmap"] is None else options["cmap"]
        if options.get("norm") is None:
            options |= {
                name: end for name, end in {"vmin": 0, "vmax": TURN}.items() if options.get(name) is None
            }
    is_sorted = options.pop("sort_order", True)
    rows = drawing_order(coloring, n_cells) if is_sorted else np.arange(n_cells)

    n_before = len(ax.collections)
    _let_scanpy_draw(ax, points, coloring, rows, options)
    if is_sorted and view.axes_name == "3d" and (is_rare := rarity(coloring, n_cells)[rows] > 0).any():
        # matplotlib sorts the points of one collection by depth, so rare cells need one of their own.
        _let_scanpy_draw(ax, points, coloring, rows[is_rare], options | {"legend_loc": None})
    drawn = [dots for dots in ax.collections[n_before:] if len(dots.get_offsets())]
    if rasterized and view.axes_name == "3d":
        # matplotlib rasterises 3-d points only as a part of everything below some height.
        ax.set_rasterization_zorder(drawn[-1].get_zorder() + 0.1)
    elif rasterized is not None:
        for dots in drawn:
            dots.set_rasterized(rasterized)
    legend = ax.get_legend()
    keep_plain(*ax.texts, *(legend.get_texts() if legend else ()))
    if legend and view.axes_name == "polar" and options["legend_loc"] == "right margin":
        legend.set_bbox_to_anchor((1.1, 0.5))
    if coloring is not None and coloring.palette is None and colorbar_loc is not None:
        pad = 0.1 if view.axes_name == "polar" else 0.02
        bar = ax.figure.colorbar(drawn[-1], ax=ax, location=colorbar_loc, pad=pad, shrink=0.75, aspect=25)
        if coloring.is_angle:
            ticks = [angle for angle in range(0, 361, 90) if bar.vmin <= np.radians(angle) <= bar.vmax]
            bar.set_ticks(np.radians(ticks), labels=[degrees(angle) for angle in ticks])


def _let_scanpy_draw(
    ax: Any, points: Array, coloring: Coloring | None, rows: Array, options: dict[str, Any]
) -> None:
    """Draw the cells ``rows`` in that order, from a small AnnData that holds just this panel."""
    import scanpy

    panel = AnnData(obs=pd.DataFrame(index=pd.RangeIndex(len(rows)).astype(str)))
    panel.obsm["X_view"] = points[rows]
    if coloring is not None:
        panel.obs["color"] = coloring.values[rows]
        if coloring.palette is not None:
            panel.uns["color_colors"] = list(coloring.palette.values())
    per_cell = [name for name in _PER_CELL_OPTIONS if _is_per_cell(options.get(name), len(points))]
    options = options | {name: np.asarray(options[name])[rows] for name in per_cell}
    if points.shape[1] == 3:
        options = {"depthshade": False} | options | {"projection": "3d", "s": options["size"]}
    # Under the preset for its next major version, scanpy keeps the matplotlib plots in pl.legacy.
    getattr(scanpy.pl, "legacy", scanpy.pl).embedding(
        panel,
        "view",
        color=coloring and "color",
        ax=ax,
        sort_order=False,
        colorbar_loc=None,
        show=False,
        save=False,
        **options,
    )


def _is_per_cell(value: Any, n_cells: int) -> bool:
    # A tuple is one colour.
    return isinstance(value, list | np.ndarray | pd.Series) and len(value) == n_cells
