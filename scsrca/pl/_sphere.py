from collections.abc import Sequence
from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from scsrca._adata.accessors import Key
from scsrca._adata.phases import read_phases
from scsrca._adata.results import SPHERE_OR_CYCLE, choose_basis
from scsrca._genes.phases import are_phases
from scsrca._utils.messages import listing
from scsrca._utils.types import Array

from ._annotate import Annotate, read_names, write_names
from ._arrows import draw_cycle, phase_stops
from ._colors import Coloring, read_colorings, remember_colors
from ._edges import draw_edges, read_edges
from ._figure import Drawn, Target, as_list, finish, panels, per_panel, set_title
from ._options import choose_views, pair_up, read_options
from ._places import Places, read_places
from ._scatter import scatter
from ._views import AnglePair


def sphere(
    adata: AnnData,
    color: Key | Sequence[Key] | None = None,
    *,
    basis: Key = SPHERE_OR_CYCLE,
    projection: str | None = None,
    arrows: bool = False,
    phase_key: Key | None = None,
    order: Sequence[str] | None = None,
    annotate: Annotate = False,
    groups: str | Sequence[str] | None = None,
    palette: Any = None,
    cmap: str | Colormap | None = None,
    layer: Key | None = None,
    use_raw: bool | None = None,
    gene_symbols: Key | None = None,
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

    A circle is drawn as a ring, with each cell at its real distance from the centre: resting cells lie in
    the middle. On the cycle's sphere they lie at the pole. A sphere of more than two dimensions is seen along
    the three axes in which the cells spread most. Rare groups are drawn on top. See :doc:`/plots`.

    Parameters
    ----------
    adata
        Holds a result of :func:`scsrca.tl.srca` or :func:`scsrca.tl.cell_cycle`.
    color
        Columns of ``obs`` or genes, by name or anndata accessor, a panel for each. Phases come in the order
        of the cycle, in colours safe for the colour-blind unless ``uns`` has some. Positions get a cyclic
        colour map.
    basis
        The ``key_added`` of the fit. By default ``"srca"``, or ``"cycle"`` if only that was fitted.
    projection
        ``"2d"`` (the plain map), ``"mollweide"`` (equal areas), ``"polar"`` (from above) or ``"3d"``.
    arrows
        Mark each phase's mean, and join the means in order along great circles.
    phase_key
        The phases for ``arrows``. By default the first ``color`` that holds phases, else ``"phase"``.
    order
        Your own labels for ``arrows``, in the order of the cycle.
    annotate
        Write names beside up to 200 points: ``True`` for all ``obs_names``, a list of some of them, or a
        column of ``obs`` with the text. Cells with a missing value in that column get none.
    use_raw
        Read genes from ``.raw``. By default only those that ``adata`` itself lacks.
    groups, palette, cmap, layer, gene_symbols, size, legend_loc, title, ncols
        As in :func:`scanpy.pl.embedding`.
    ax
        Axes to draw one panel on, made with the matching projection.
    show
        Show the figure; by default as in ``scanpy.settings.autoshow``.
    return_fig
        Return the figure.
    save
        A path to write to, such as ``"figures/sphere.pdf"``. ``True`` writes to ``scanpy.settings.figdir``.
    **kwargs
        The other arguments of :func:`scanpy.pl.embedding`, such as ``vmax``, ``mask_obs`` or ``edges``.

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
    places, keys = read_places(adata, choose_basis(adata, basis)), as_list(color)
    options = read_options(adata, kwargs, size=size, cmap=cmap, legend_loc=legend_loc)
    views = choose_views(places, projection, ax, options)
    if legend_loc == "on data" and views[0].axes_name == "3d":
        raise ValueError("legend_loc='on data' needs a flat view. In 3-d, arrows=True labels the phases.")
    if arrows and any(isinstance(view, AnglePair) for view in views):
        raise ValueError("arrows=True needs longitude and the first latitude. Leave out components.")
    colorings = read_colorings(
        adata, keys, layer=layer, gene_symbols=gene_symbols, use_raw=use_raw, palette=palette
    )
    shown = _shown_colorings(colorings, groups, options.mask)
    stops = []
    if arrows:
        phase_key = _phase_column(adata, places, keys, colorings, order) if phase_key is None else phase_key
        stops = phase_stops(places, read_phases(adata, phase_key, order))
    edges = read_edges(adata, options.own["neighbors_key"]) if options.own["edges"] else None
    names = read_names(adata, annotate)
    contents = pair_up(shown, views, options)

    first = views[0]
    with panels(len(contents), ax, save, first.size, ncols, options.gaps, projection=first.axes_name) as axes:
        for i, (panel, own_title) in enumerate(zip(axes, per_panel(title, len(axes)), strict=True)):
            coloring, view = contents[i]
            scatter(panel, view, coloring, options.of_panel(i))
            if edges is not None:
                draw_edges(panel, view, edges, options.own["edges_width"], options.own["edges_color"])
            draw_cycle(panel, view, stops, options.own["arrows_kwds"])
            view.decorate(panel)
            lines = [coloring and coloring.name, view.note]
            set_title(panel, own_title, "\n".join(filter(None, lines)), view.title_pad)
        if names:
            axes[0].figure.figure.draw_without_rendering()
            for panel, (_, view) in zip(axes, contents, strict=True):
                write_names(panel, view.place(view.coordinates), names)
        drawn = finish(axes, show, return_fig, save, places.key)
    remember_colors(adata, colorings)
    return drawn


def _shown_colorings(
    colorings: list[Coloring | None], groups: str | Sequence[str] | None, mask: Array | None
) -> list[Coloring | None]:
    """Grey out the cells that ``groups`` and ``mask_obs`` leave out."""
    wanted = [] if groups is None else [str(group) for group in np.atleast_1d(groups)]
    known = [label for coloring in colorings if coloring is not None for label in coloring.palette or ()]
    if wanted and known and not set(wanted) & set(known):
        raise KeyError(
            f"groups names {listing(wanted)}, but the categories of color are: {listing(known, 20)}."
        )
    shown = [coloring and coloring.only_groups(wanted) for coloring in colorings]
    return shown if mask is None else [coloring and coloring.only(mask) for coloring in shown]


def _phase_column(
    adata: AnnData,
    places: Places,
    keys: list[Key | None],
    colorings: list[Coloring | None],
    order: Sequence[str] | None,
) -> Key:
    for key, coloring in zip(keys, colorings, strict=True):
        if coloring is not None and coloring.palette and (order is not None or are_phases(coloring.palette)):
            return key
    return f"{places.key}_phase" if places.is_cycle and "phase" not in adata.obs.columns else "phase"
