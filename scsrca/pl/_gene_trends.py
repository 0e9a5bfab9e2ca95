from collections.abc import Sequence
from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patheffects import withStroke

from scsrca._adata.expression import expression
from scsrca._adata.results import is_cycle, read_position
from scsrca._common import Array
from scsrca._core.angles import TURN
from scsrca._core.cycle.phases import PHASE_STARTS
from scsrca._core.stats.harmonics import fit_harmonics, harmonics
from scsrca._matrix.matrix import Matrix

from ._colors import CYCLIC_MAP, MISSING_COLOR, Coloring, read_colorings, remember_colors
from ._figure import (
    RASTER_POINTS,
    Drawn,
    Target,
    as_list,
    finish,
    keep_plain,
    panels,
    per_panel,
    set_title,
    tidy,
)
from ._views import degrees


def gene_trends(
    adata: AnnData,
    genes: str | Sequence[str],
    *,
    basis: str = "cycle",
    color: str | None = None,
    n_harmonics: int = 2,
    layer: str | None = None,
    gene_symbols: str | None = None,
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
    layer, gene_symbols, palette, size, title, ncols, ax, show, return_fig, save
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
    position, names = read_position(adata, basis), as_list(genes)
    if not names or None in names:
        raise ValueError("genes is empty. Name at least one gene.")
    values = expression(adata, names, layer, gene_symbols)[names].to_numpy()
    coloring = read_colorings(adata, [color], layer=layer, gene_symbols=gene_symbols, palette=palette)[0]
    coefficients = fit_harmonics(Matrix(values), position, n_harmonics).coefficients
    grid = np.linspace(0, TURN, 181)
    curves = (
        values.mean(axis=0)
        + (harmonics(grid, n_harmonics) - harmonics(position, n_harmonics).mean(axis=0)) @ coefficients
    )
    is_large = adata.n_obs > RASTER_POINTS
    style = _point_colors(coloring or Coloring("cycle_position", position)) | {
        "s": np.clip(6000 / adata.n_obs, 0.3, 16) if size is None else size,
        "edgecolors": "0.5",
        "linewidths": 0 if is_large else 0.25,
        "rasterized": is_large,
    }
    with panels(len(names), ax, save, (3.8, 3.0), ncols) as axes:
        for i, (panel, own_title) in enumerate(zip(axes, per_panel(title, len(axes)), strict=True)):
            points = panel.scatter(np.degrees(position), values[:, i], **style)
            halo = [withStroke(linewidth=4, foreground="white")]
            panel.plot(np.degrees(grid), curves[:, i], color="black", linewidth=2, path_effects=halo)
            _label_axes(panel, is_cycle(adata, basis))
            set_title(panel, own_title, names[i])
        if coloring is not None:
            _add_key(axes[-1], coloring, points)
        drawn = finish(axes, show, return_fig, save)
    remember_colors(adata, [coloring])
    return drawn


def _point_colors(coloring: Coloring) -> dict[str, Any]:
    if coloring.palette is not None:
        colors: Array = to_rgba_array([*coloring.palette.values(), MISSING_COLOR])
        return {"c": colors[coloring.values.codes]}
    return {"c": coloring.values} | (
        {"cmap": CYCLIC_MAP, "vmin": 0, "vmax": TURN} if coloring.is_angle else {}
    )


def _label_axes(ax: Axes, with_phases: bool) -> None:
    ax.set_xticks(range(0, 361, 90), [degrees(angle) for angle in range(0, 361, 90)])
    ax.set(xlim=(0, 360), xlabel="Cycle position" if with_phases else "Longitude", ylabel="Expression")
    tidy(ax)
    if with_phases:
        edges = np.degrees([*PHASE_STARTS.values(), TURN])
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.08 * (high - low))
        for phase, start, end in zip(PHASE_STARTS, edges, edges[1:], strict=False):
            ax.axvline(start, color="0.8", linewidth=0.8, zorder=0)
            ax.text(
                (start + end) / 2,
                0.99,
                phase,
                transform=ax.get_xaxis_transform(),
                ha="center",
                va="top",
                color="0.35",
            )


def _add_key(ax: Axes, coloring: Coloring, points: Any) -> None:
    if coloring.palette is None:
        ax.figure.colorbar(points, ax=ax).set_label(coloring.name, parse_math=False)
        return
    handles = [ax.scatter([], [], color=color) for color in coloring.palette.values()]
    legend = ax.legend(
        handles,
        coloring.palette,
        title=coloring.name,
        frameon=False,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
    )
    keep_plain(legend.get_title(), *legend.get_texts())
