from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from scsrca._adata.columns import cell_mask
from scsrca._adata.phases import are_phases, read_phases
from scsrca._adata.results import is_cycle, read_angles
from scsrca._common import check_choice, listing
from scsrca._core.angles import TURN

from ._arrows import draw_cycle, phase_means
from ._colors import CYCLIC_MAP, Coloring, read_colorings, remember_colors
from ._figure import RASTER_POINTS, Drawn, Target, as_list, finish, keep_plain, panels, per_panel, set_title
from ._views import VIEWS, Ring, View, degrees, two_angles, view_note

_PER_PANEL_OPTIONS = ("vmin", "vmax", "vcenter", "norm", "marker")


def sphere(
    adata: AnnData,
    color: str | Sequence[str] | None = None,
    *,
    basis: str = "srca",
    projection: str | None = None,
    arrows: bool = False,
    phase_key: str | None = None,
    order: Sequence[str] | None = None,
    groups: str | Sequence[str] | None = None,
    palette: Any = None,
    cmap: str | Colormap | None = None,
    layer: str | None = None,
    gene_symbols: str | None = None,
    size: float | Sequence[float] | None = None,
    legend_loc: str | None = "right margin",
    title: str | Sequence[str] | None = None,
    ncols: int = 3,
    ax: Axes | None = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Target = None,
    **kwargs: Any,
) -> Drawn:
    """Plot the cells on the sphere, by default as longitude against latitude.

    A circle is drawn as a ring. A sphere of more than two dimensions is seen along the three axes in
    which the cells spread most, which is its longitude and first latitude.

    Parameters
    ----------
    adata
        Holds a result of :func:`scsrca.tl.srca` or :func:`scsrca.tl.cell_cycle`.
    color
        Columns of ``obs`` or genes, a panel for each. Phases come in the order of the cycle, in colours
        safe for the colour-blind unless ``uns`` has some. Positions get a cyclic colour map.
    basis
        The ``key_added`` of the fit.
    projection
        ``"2d"`` (the plain map), ``"mollweide"`` (equal areas), ``"polar"`` (from above) or ``"3d"``.
    arrows
        Mark each phase's mean, and join the means in order along great circles.
    phase_key
        The phases for ``arrows``. By default the first ``color`` that holds phases, else ``"phase"``.
    order
        Your own labels for ``arrows``, in the order of the cycle.
    groups, palette, cmap, layer, gene_symbols, size, legend_loc, title, ncols
        As in :func:`scanpy.pl.embedding`. Genes are never read from ``.raw``.
    ax
        Axes to draw one panel on, made with the matching projection.
    show
        Show the figure; by default as in ``scanpy.settings.autoshow``.
    return_fig
        Return the figure.
    save
        A path to write to, such as ``"figures/sphere.pdf"``.
    **kwargs
        Passed to :func:`scanpy.pl.embedding`, such as ``vmax``, ``alpha`` or ``legend_fontsize``.

    Returns
    -------
    The figure if ``return_fig=True``; else the axes (a list, for several panels) if not shown.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.srca(adata)
    >>> scsrca.pl.sphere(adata, color="phase", arrows=True, show=False).get_xlabel()
    'Longitude (degrees)'
    """
    angles = read_angles(adata, basis)
    view_type = _choose_view(projection, ax, is_circle=angles.shape[1] == 1)
    view = view_type(two_angles(angles), is_circle=angles.shape[1] == 1, is_cycle=is_cycle(adata, basis))
    if legend_loc == "on data" and view.axes_name == "3d":
        raise ValueError("legend_loc='on data' needs a flat view. In 3-d, arrows=True labels the phases.")
    if kwargs.pop("use_raw", None):
        raise ValueError("scsrca does not read .raw. Put those values in a layer and pass layer=.")
    colorings = read_colorings(adata, as_list(color), layer=layer, gene_symbols=gene_symbols, palette=palette)
    groups = _checked_groups(groups, colorings)
    if arrows:
        phases = read_phases(adata, phase_key or _phase_column(colorings, order), order)
        means = phase_means(angles, phases)
    if isinstance(kwargs.get("mask_obs"), str):
        kwargs["mask_obs"] = cell_mask(adata, kwargs["mask_obs"])
    size = kwargs.pop("s", np.clip(100_000 / adata.n_obs, 0.5, 110)) if size is None else size
    options = {"size": size, "legend_loc": legend_loc, "cmap": kwargs.pop("color_map", cmap)} | kwargs

    with panels(len(colorings), ax, save, view.size, ncols, projection=view.axes_name) as axes:
        for i, (panel, coloring, own_title) in enumerate(
            zip(axes, colorings, per_panel(title, len(axes)), strict=True)
        ):
            _scatter(panel, view, coloring, groups, _options_of_panel(options, i))
            if arrows:
                draw_cycle(panel, view, phases.names, means)
            view.decorate(panel)
            name = "" if coloring is None else coloring.name
            set_title(panel, own_title, "\n".join(filter(None, [name, view_note(angles)])))
        drawn = finish(axes, show, return_fig, save)
    remember_colors(adata, colorings)
    return drawn


def _choose_view(projection: str | None, ax: Axes | None, is_circle: bool) -> type[View]:
    if projection is None:
        projection = ax.name if ax is not None and ax.name in VIEWS else None
    if projection is None:
        view_type = Ring if is_circle else View
    else:
        check_choice("projection", projection, VIEWS)
        view_type = VIEWS[projection]
    if ax is not None and ax.name != view_type.axes_name:
        raise ValueError(
            f"This view needs {view_type.axes_name} axes, and ax is {ax.name}. "
            f"Make it with fig.add_subplot(projection={view_type.axes_name!r})."
        )
    return view_type


def _checked_groups(groups: str | Sequence[str] | None, colorings: list[Coloring | None]) -> list[str] | None:
    if groups is None:
        return None
    known = [label for coloring in colorings if coloring is not None for label in coloring.palette or ()]
    wanted = [str(group) for group in np.atleast_1d(groups)]
    if not set(wanted) & set(known):
        raise KeyError(
            f"groups names {listing(wanted)}, but the categories of color are: {listing(known, 20)}."
        )
    return wanted


def _phase_column(colorings: list[Coloring | None], order: Sequence[str] | None) -> str:
    for coloring in colorings:
        if coloring is not None and coloring.palette and (order is not None or are_phases(coloring.palette)):
            return coloring.name
    return "phase"


def _options_of_panel(options: dict[str, Any], panel: int) -> dict[str, Any]:
    listed = {name for name in _PER_PANEL_OPTIONS if isinstance(options.get(name), list | tuple)}
    return options | {name: options[name][min(panel, len(options[name]) - 1)] for name in listed}


def _scatter(
    ax: Any, view: View, coloring: Coloring | None, groups: list[str] | None, options: dict[str, Any]
) -> None:
    """Let scanpy draw the points and the legend, from a small AnnData that holds just this panel."""
    import scanpy

    n_cells = len(view.angles)
    panel = AnnData(obs=pd.DataFrame(index=pd.RangeIndex(n_cells).astype(str)))
    panel.obsm["X_view"] = view.place(view.angles)
    colorbar_loc = options.pop("colorbar_loc", "right")
    if coloring is None:
        options.setdefault("na_color", "0.45")
    elif coloring.palette is not None:
        panel.obs["color"], panel.uns["color_colors"] = coloring.values, list(coloring.palette.values())
        options["groups"] = [group for group in groups or () if group in coloring.palette] or None
    else:
        panel.obs["color"] = coloring.values
        if coloring.is_angle:
            # The map's ends are pale, so the points need an outline where they stand alone.
            outline = {"edgecolor": "0.5", "linewidth": 0.3} if n_cells <= RASTER_POINTS else {}
            options = {"vmin": 0, "vmax": TURN, "sort_order": False} | outline | options
            options["cmap"] = options["cmap"] or CYCLIC_MAP
    if view.axes_name == "3d":
        options |= {"projection": "3d", "depthshade": False, "s": options["size"]}

    n_before = len(ax.collections)
    options = {"frameon": True} | options
    scanpy.pl.embedding(
        panel, "view", color=coloring and "color", ax=ax, show=False, colorbar_loc=None, **options
    )
    drawn = [points for points in ax.collections[n_before:] if len(points.get_offsets())]
    for points in drawn:
        points.set_rasterized(n_cells > RASTER_POINTS)
    legend = ax.get_legend()
    keep_plain(*ax.texts, *(legend.get_texts() if legend else ()))
    if legend and view.axes_name == "polar" and options["legend_loc"] == "right margin":
        legend.set_bbox_to_anchor((1.1, 0.5))
    if coloring is not None and coloring.palette is None and colorbar_loc is not None:
        pad = 0.1 if view.axes_name == "polar" else 0.02
        bar = ax.figure.colorbar(drawn[-1], ax=ax, location=colorbar_loc, pad=pad, shrink=0.75, aspect=25)
        if coloring.is_angle:
            bar.set_ticks(np.linspace(0, TURN, 5), labels=[degrees(angle) for angle in range(0, 361, 90)])
