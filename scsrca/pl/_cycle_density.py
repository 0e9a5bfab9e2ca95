from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from scsrca._adata.accessors import Key, key_label
from scsrca._adata.fits import find_fit
from scsrca._adata.groups import read_groups, warn_if_ungrouped
from scsrca._adata.results import check_cycle, read_dividing, read_position
from scsrca._stats.angles import TURN
from scsrca._stats.smoothing import GRID_DEGREES, circular_density, default_bandwidth
from scsrca._utils.types import Array

from ._colors import Coloring, categorical_coloring, phase_palette, remember_colors
from ._cycle_axis import POSITION_LABEL, mark_phases_above, mark_phases_around, tick_full_turn
from ._figure import (
    Drawn,
    Target,
    check_axes,
    check_bandwidth,
    chosen_projection,
    degrees,
    finish,
    panels,
    percent,
    set_title,
    tidy,
)
from ._style import grey, visible

# With fewer dividing cells than this a curve would show only chance, and with fewer than that mostly.
_MIN_CELLS, _FEW_CELLS = 10, 50
_AXES_NAMES = {"2d": "rectilinear", "polar": "polar"}


class _Group(NamedTuple):
    name: str
    color: str
    n_cells: int
    dividing_positions: Array

    @property
    def has_curve(self) -> bool:
        return len(self.dividing_positions) >= _MIN_CELLS

    @property
    def caveat(self) -> str:
        if len(self.dividing_positions) >= _FEW_CELLS:
            return ""
        return f" (curve of {len(self.dividing_positions)})" if self.has_curve else " (no curve)"


def cycle_density(
    adata: AnnData,
    groupby: Key | None = None,
    *,
    basis: Key = "cycle",
    projection: str | None = None,
    bandwidth: float | None = None,
    palette: Any = None,
    title: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Target = None,
) -> Drawn:
    """Plot where each group's dividing cells are in the cycle, with its share of resting cells beside it.

    Every curve has the area 1, however many cells divide. It is dashed for under 50 dividing cells, and
    left out for under 10. The curves pool the cells; :func:`scsrca.tl.compare_cycle` tests between samples.

    Parameters
    ----------
    adata
        Holds a result of :func:`scsrca.tl.cell_cycle`.
    groupby
        The column of ``obs`` with the conditions or cell types. By default all cells are one group.
    basis
        The ``key_added`` of the fit.
    projection
        ``"2d"`` draws along a line, and ``"polar"`` round a circle.
    bandwidth
        Standard deviation of the smoothing, in degrees. By default 8 to 30, less for more cells.
    palette, title, ax, show, return_fig, save
        As in :func:`sphere`.

    Returns
    -------
    As :func:`sphere`.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.cell_cycle(adata)
    >>> scsrca.pl.cycle_density(adata, "phase", show=False).get_legend_handles_labels()[1]
    ['G1', 'S', 'G2']
    """
    key = check_cycle(adata, basis)
    check_bandwidth(bandwidth)
    axes_name = _AXES_NAMES[chosen_projection(projection, ax, _AXES_NAMES) or "2d"]
    check_axes(ax, axes_name)
    position, dividing = read_position(adata, key), read_dividing(adata, key)
    coloring = _read_coloring(adata, groupby, palette)
    groups = [
        _Group(name, color, int(np.sum(members := coloring.values == name)), position[members & dividing])
        for name, color in (coloring.palette or {}).items()
    ]
    drawn_groups = [group for group in groups if group.has_curve]
    if bandwidth is None and drawn_groups:
        # One for all, or groups of different size would seem to differ in shape.
        bandwidth = default_bandwidth(min(len(group.dividing_positions) for group in drawn_groups))

    size = (8.0, max(4.4 if axes_name == "polar" else 3.4, 1.2 + 0.2 * len(groups)))
    with panels(1, ax, save, size, projection=axes_name) as [panel]:
        for group in drawn_groups:
            _draw_curve(panel, group, bandwidth or 0, is_filled=len(drawn_groups) <= 3)
        _label_axes(panel)
        if not drawn_groups:
            reason = f"No curve: under {_MIN_CELLS} cells divide{' in each group' * (len(groups) > 1)}"
            panel.text(0.5, 0.5, reason, ha="center", transform=panel.transAxes, backgroundcolor=grey(1))
        _draw_resting(panel, groups, find_fit(adata, key).tells_dividing)
        set_title(panel, title, coloring.name, pad=None if axes_name == "polar" else 20)
        drawn = finish([panel], show, return_fig, save, "cycle_density")
    remember_colors(adata, [coloring])
    return drawn


def _read_coloring(adata: AnnData, groupby: Key | None, palette: Any) -> Coloring:
    if groupby is None:
        return Coloring(
            "", pd.Categorical.from_codes(np.zeros(adata.n_obs, int), ["all"]), {"all": visible("#332288")}
        )
    groups = read_groups(adata, groupby)
    if len(groups.categories) > 100:
        raise ValueError(
            f"obs[{key_label(groupby)!r}] has {len(groups.categories):,} different values, too many to draw. "
            "Group by a column of categories, or plot a subset."
        )
    warn_if_ungrouped(groups, groupby)
    return categorical_coloring(adata, groupby, palette)


def _draw_curve(ax: Any, group: _Group, bandwidth: float, is_filled: bool) -> None:
    density = circular_density(group.dividing_positions, bandwidth)
    places = np.radians(GRID_DEGREES) if ax.name == "polar" else GRID_DEGREES
    ax.plot(
        places,
        density,
        color=group.color,
        linewidth=1.8,
        linestyle="--" if group.caveat else "-",
        label=group.name,
    )
    if is_filled and not group.caveat:
        ax.fill_between(places, density, color=group.color, alpha=0.12, linewidth=0)


def _label_axes(ax: Any) -> None:
    top = 1.1 * max([2 / 360, *(np.max(line.get_ydata()) for line in ax.lines)])
    ax.set_ylim(0, top)
    ax.yaxis.set_major_locator(MaxNLocator(3 if ax.name == "polar" else 5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda density, _: f"{1000 * density:g}%"))
    unit = "Dividing cells in each 10°"
    if ax.name == "polar":
        ax.set_xticks(np.radians(range(0, 360, 45)), [degrees(angle) for angle in range(0, 360, 45)])
        ax.set(
            xlim=(0, TURN),
            ylim=(0, top),
            xlabel=f"{POSITION_LABEL}\nRadius: {unit.lower()}",
            rlabel_position=90,
        )
        ax.tick_params(axis="y", labelsize="x-small")
        ax.grid(True, color=grey(0.85), linewidth=0.6)
        mark_phases_around(ax, top)
    else:
        tick_full_turn(ax)
        ax.set_ylabel(unit)
        tidy(ax)
        mark_phases_above(ax)


def _draw_resting(ax: Any, groups: list[_Group], is_known: bool) -> None:
    """Draw a bar for each group in the right margin, where it also serves as the legend."""
    # In inches from the middle of the right edge, so that the margin is the same for axes of any size.
    beside = ax.figure.dpi_scale_trans + ScaledTranslation(1, 0.5, ax.transAxes)
    height = (2.5 if len(groups) <= 8 else 1.3) * rcParams["font.size"] / 72 * len(groups)
    side = ax.inset_axes([0.7 if ax.name == "polar" else 0.3, -height / 2, 1.1, height], transform=beside)
    rows = np.arange(len(groups))
    shares = [1 - len(group.dividing_positions) / group.n_cells if is_known else 0 for group in groups]
    side.barh(rows, shares, height=0.7, color=phase_palette(["G0"])["G0"])
    side.scatter(np.full(len(rows), 1.1), rows, color=[group.color for group in groups], clip_on=False)
    labels = [
        f"{group.name}: {percent(share) + ' of ' if is_known else ''}{group.n_cells:,}" + group.caveat
        for group, share in zip(groups, shares, strict=True)
    ]
    side.set_yticks(rows, labels, parse_math=False, size="small")
    side.tick_params(axis="y", length=0, pad=15, labelleft=False, labelright=True)
    side.set(xlim=(0, 1), ylim=(len(groups) - 0.4, -0.6), facecolor=grey(0.94), xticks=[])
    side.set_title("Resting cells" if is_known else "Resting: not in this fit", size="medium", loc="left")
    side.spines[:].set_visible(False)
    side.grid(False)
