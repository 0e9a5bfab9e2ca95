from collections.abc import Sequence
from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from scsrca._adata.accessors import Key, key_label
from scsrca._adata.columns import Mask
from scsrca._adata.fits import find_fit
from scsrca._matrix.matrix import Matrix
from scsrca._stats.angles import TURN
from scsrca._stats.harmonics import fit_harmonics, harmonics
from scsrca._utils.checks import check_count
from scsrca._utils.types import Array

from ._colors import CYCLIC_MAP, Coloring, read_colorings, remember_colors
from ._cycle_axis import POSITION_LABEL, mark_phases_above, tick_full_turn
from ._figure import RASTER_POINTS, Drawn, Target, finish, keep_plain, panels, per_panel, set_title, tidy
from ._layers import drawing_order, visible_sizes
from ._style import grey, halo, is_dark, missing_color
from ._trend_data import gene_list, read_trend_data


def gene_trends(
    adata: AnnData,
    genes: Key | Sequence[Key],
    *,
    basis: Key = "cycle",
    color: Key | None = None,
    n_harmonics: int = 2,
    mask_obs: Mask = None,
    layer: Key | None = None,
    use_raw: bool | None = None,
    gene_symbols: Key | None = None,
    palette: Any = None,
    size: float | None = None,
    title: str | Sequence[str] | None = None,
    ncols: int = 3,
    ax: Axes | None = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Target = None,
) -> Drawn:
    """Plot genes along the cycle, each with a periodic curve fitted by least squares.

    Parameters
    ----------
    adata
        Holds a result of :func:`scsrca.tl.cell_cycle`.
    genes
        The genes, a panel for each.
    basis
        The ``key_added`` of the fit. For a result of :func:`scsrca.tl.srca`, longitude is the position.
    color
        A column of ``obs`` or a gene. By default the position, in a cyclic colour map.
    n_harmonics
        1 fits a sine wave; more allow sharper peaks.
    mask_obs
        The cells to follow. By default those that divide, as in :func:`scsrca.tl.periodic_genes`.
    layer, use_raw
        By default the values that :func:`scsrca.tl.periodic_genes` reads; ``.raw`` for a gene only there.
    gene_symbols, palette, size, title, ncols, ax, show, return_fig, save
        As in :func:`sphere`.

    Returns
    -------
    As :func:`sphere`.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.cell_cycle(adata)
    >>> len(scsrca.pl.gene_trends(adata, ["CDC6", "TOP2A"], show=False))
    2
    """
    keys = gene_list(genes)
    check_count("n_harmonics", n_harmonics)
    data = read_trend_data(adata, keys, basis, mask_obs, layer, use_raw, gene_symbols, 2 * n_harmonics + 2)
    position, values, n_cells = data.position, data.values, len(data.position)
    [coloring] = read_colorings(
        adata, [color], layer=layer, gene_symbols=gene_symbols, use_raw=use_raw, palette=palette
    )
    shown = coloring and coloring._replace(values=coloring.values[data.used])
    grid = np.linspace(0, TURN, 181)
    waves = harmonics(grid, n_harmonics) - harmonics(position, n_harmonics).mean(axis=0)
    curves = values.mean(axis=0) + waves @ fit_harmonics(Matrix(values), position, n_harmonics).coefficients

    rows = drawing_order(shown, n_cells)
    if size is None:
        sizes = visible_sizes(shown, float(np.clip(6000 / n_cells, 0.3, 16)), 5)
    else:
        sizes = np.asarray(size)[data.used] if np.ndim(size) else size
    style = _point_colors(shown, position, rows) | {
        "s": np.asarray(sizes)[rows] if np.ndim(sizes) else sizes,
        "edgecolors": grey(0.4),
        # The default colours are pale near 0 degrees, and need the outline however many they are.
        "linewidths": 0.25 if n_cells <= RASTER_POINTS else 0.1 * (shown is None),
        "rasterized": n_cells > RASTER_POINTS,
    }
    with_phases = find_fit(adata, basis).is_cycle
    with panels(len(keys), ax, save, (3.8, 3.1), ncols) as axes:
        for i, (panel, own_title) in enumerate(zip(axes, per_panel(title, len(axes)), strict=True)):
            points = panel.scatter(np.degrees(position[rows]), values[rows, i], **style)
            panel.plot(np.degrees(grid), curves[:, i], color=grey(0), linewidth=2, path_effects=halo(4))
            _label_axes(panel, with_phases, "" if data.used.all() else f" ({data.description})")
            set_title(panel, own_title, key_label(keys[i]), 20 if with_phases else None)
        if shown is not None:
            _add_key(axes[-1], shown, points)
        drawn = finish(axes, show, return_fig, save, "gene_trends")
    remember_colors(adata, [coloring])
    return drawn


def _point_colors(coloring: Coloring | None, position: Array, rows: Array) -> dict[str, Any]:
    if coloring is None:
        return {"c": position[rows], "cmap": CYCLIC_MAP if is_dark() else "twilight", "vmin": 0, "vmax": TURN}
    if coloring.palette is not None:
        colors: Array = to_rgba_array([*coloring.palette.values(), missing_color()])
        return {"c": colors[coloring.values.codes[rows]]}
    cyclic = {"cmap": CYCLIC_MAP, "vmin": 0, "vmax": TURN} if coloring.is_angle else {}
    return {"c": coloring.values[rows]} | cyclic


def _label_axes(ax: Axes, with_phases: bool, remark: str) -> None:
    tick_full_turn(ax, (POSITION_LABEL if with_phases else "Longitude") + remark)
    ax.set_ylabel("Expression")
    tidy(ax)
    if with_phases:
        mark_phases_above(ax)


def _add_key(ax: Axes, coloring: Coloring, points: Any) -> None:
    if coloring.palette is None:
        ax.figure.colorbar(points, ax=ax).set_label(coloring.name, parse_math=False)
        return
    labels = list(coloring.values.remove_unused_categories().categories)
    legend = ax.legend(
        [ax.scatter([], [], color=coloring.palette[label]) for label in labels],
        labels,
        title=coloring.name,
        frameon=False,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
    )
    keep_plain(legend.get_title(), *legend.get_texts())
