import textwrap
from typing import Any, NamedTuple

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from scsrca._adata.accessors import Key, key_label
from scsrca._adata.colors import phase_palette
from scsrca._adata.cycle_labels import phase_masks, stage_masks
from scsrca._adata.fits import find_fit
from scsrca._adata.groups import FEW_CELLS, read_groups, read_types, split_into_samples, warn_if_ungrouped
from scsrca._adata.results import check_cycle, read_dividing
from scsrca._genes.phases import phase_of
from scsrca._utils.checks import check_count
from scsrca._utils.types import Array

from ._colors import categorical_coloring
from ._figure import Drawn, Target, check_axes, finish, panels, set_title, tidy
from ._style import grey

_MOST_VALUES, _MOST_WIDE_BARS = 100, 8
# In inches, at the default size of the font.
_BAR_WIDTH, _NARROW_BAR_WIDTH, _LETTER_WIDTH, _MARGINS_WIDTH, _PAGE_WIDTH = 0.55, 0.36, 0.085, 2.2, 11
_RESTING_ALPHA = 0.4


class _Stage(NamedTuple):
    name: str
    color: str
    cells: Array


class _Bar(NamedTuple):
    """For each sample of a group, its cells, its share dividing, and its shares of the stages."""

    n_cells: Array
    dividing: Array
    shares: Array


def cycle_shares(
    adata: AnnData,
    groupby: Key,
    *,
    within: Key | None = None,
    sample_key: Key | None = None,
    basis: Key = "cycle",
    palette: Any = None,
    ncols: int | None = None,
    title: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
    return_fig: bool = False,
    save: Target = None,
) -> Drawn:
    """Stack the stages of each group in a bar, with each sample's share of dividing cells as a dot.

    Dividing cells are at the bottom, and the number of cells stands on top. A bar of under 20 cells is
    hatched, and a sample of so few is a cross. Where under a quarter divide, the axis ends early.

    Parameters
    ----------
    adata
        Holds a result of :func:`scsrca.tl.cell_cycle`.
    groupby
        The column of ``obs`` with the conditions or cell types.
    within
        The column of ``obs`` with the cell types, each of which gets a panel.
    sample_key
        The column of ``obs`` with the donor, animal or culture. A bar is then the mean of its samples, as
        in :func:`scsrca.tl.compare_cycle`. Without it, cells are pooled and there are no dots.
    basis
        The ``key_added`` of the fit.
    palette
        Colours for the stages. By default those in ``uns``.
    ncols
        Panels in a row. By default as many as fit a page.
    title, ax, show, return_fig, save
        As in :func:`sphere`.

    Returns
    -------
    As :func:`sphere`.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.cell_cycle(adata)
    >>> scsrca.pl.cycle_shares(adata, "phase", show=False).get_ylabel()
    'Share of cells'
    """
    key = check_cycle(adata, basis)
    check_axes(ax, "rectilinear")
    groups = read_groups(adata, groupby)
    types = read_types(adata, within, {"groupby": groupby, "sample_key": sample_key})
    for name, values in ((groupby, groups), (within, types)):
        if len(values.categories) > _MOST_VALUES:
            raise ValueError(
                f"obs[{key_label(name)!r}] has {len(values.categories):,} different values, too many to "
                "draw. Use a column of categories, or plot a subset."
            )
    samples, stages = split_into_samples(adata, types, groups, sample_key), _read_stages(adata, key, palette)
    warn_if_ungrouped(groups, groupby)
    n_cells = samples.n_cells
    dividing = samples.n_hits(read_dividing(adata, key)) / n_cells
    shares = np.column_stack([samples.n_hits(stage.cells) / n_cells for stage in stages])
    has_dots = sample_key is not None and find_fit(adata, key).tells_dividing

    names, n_panels = [str(name) for name in groups.categories], len(types.categories)
    ncols, size, is_slanted = _arrange(names, n_panels, ncols)
    top = 1 if dividing.max() >= 0.25 else max(1.2 * dividing.max(), 0.01)
    with panels(n_panels, ax, save, size, ncols) as axes:
        for i, (panel, name) in enumerate(zip(axes, types.categories, strict=True)):
            for group in range(len(names)):
                own = (samples.types == i) & (samples.groups == group)
                _draw_total(panel, group, n_cells[own].sum(), is_wide=len(names) <= _MOST_WIDE_BARS)
                if own.any():
                    _draw_bar(panel, group, _Bar(n_cells[own], dividing[own], shares[own]), stages, has_dots)
            _label_axes(panel, names, top, is_slanted, is_first=i % ncols == 0, is_last=i + ncols >= n_panels)
            if n_panels > 1:
                letters = int((size[0] - _MARGINS_WIDTH / ncols) / _LETTER_WIDTH)
                panel.set_title(textwrap.fill(str(name), letters), size="medium", pad=15, parse_math=False)
            else:
                set_title(panel, title, key_label(groupby) if within is None else str(name), pad=18)
        if n_panels > 1 and title is not None:
            axes[0].figure.suptitle(title, parse_math=False)
        _draw_legend(axes, stages, has_dots, n_cells, is_own_figure=ax is None)
        return finish(axes, show, return_fig, save, "cycle_shares")


def _read_stages(adata: AnnData, key: str, palette: Any) -> list[_Stage]:
    """Return the stages from the bottom of a bar up. A result that has none gives its phases."""
    if (name := f"{key}_stage") in adata.obs.columns:
        masks = stage_masks(adata, key)
        masks["G0"] = masks.pop("G0")
    else:
        name, dividing = f"{key}_phase", read_dividing(adata, key)
        masks = {phase: cells & dividing for phase, cells in phase_masks(adata, key).items()}
        masks |= {"G0": ~dividing} if find_fit(adata, key).tells_dividing else {}
    own = categorical_coloring(adata, name, palette).palette or {}
    colors = phase_palette(list(masks)) | {str(phase_of(label)): color for label, color in own.items()}
    return [_Stage(stage, colors[stage], cells) for stage, cells in masks.items()]


def _arrange(names: list[str], n_panels: int, ncols: int | None) -> tuple[int, tuple[float, float], bool]:
    """Return the panels in a row, the size of each, and whether the groups' names must be slanted."""
    bar = _BAR_WIDTH if len(names) <= _MOST_WIDE_BARS else _NARROW_BAR_WIDTH
    width, name_length = (
        max(bar * len(names), 1.5 if n_panels > 3 else 2.4),
        _LETTER_WIDTH * max(map(len, names)),
    )
    if ncols is None:
        nrows = -(-n_panels // max(int(_PAGE_WIDTH / width), 1))
        ncols = -(-n_panels // nrows)
    check_count("ncols", ncols)
    ncols, is_slanted = min(ncols, n_panels), name_length > width / len(names)
    nrows = -(-n_panels // ncols)
    height = (3.4 if nrows == 1 else 2.1) + is_slanted * 0.7 * name_length / min(nrows, 2)
    return ncols, (width + _MARGINS_WIDTH / ncols, height), is_slanted


def _draw_total(ax: Axes, place: int, total: int, is_wide: bool) -> None:
    ax.annotate(
        "n=" * is_wide + (str(total) if total < 10_000 else f"{total / 1000:.0f}k"),
        (place, 1),
        (0, 4),
        ax.get_xaxis_transform(),
        "offset points",
        ha="center",
        size="x-small",
        color=grey(0.35),
    )


def _draw_bar(ax: Axes, place: int, bar: _Bar, stages: list[_Stage], has_dots: bool) -> None:
    heights = bar.shares.mean(axis=0)
    ax.bar(
        place,
        heights,
        bottom=np.cumsum(heights) - heights,
        color=[(stage.color, _RESTING_ALPHA if stage.name == "G0" else 1) for stage in stages],
        edgecolor=grey(1),
        linewidth=0,
        hatch="////" if bar.n_cells.sum() < FEW_CELLS else None,
    )
    if has_dots:
        n_samples, is_small = len(bar.n_cells), bar.n_cells < FEW_CELLS
        places = place + (np.arange(n_samples) - (n_samples - 1) / 2) * min(0.18, 0.66 / n_samples)
        for shown, marker, scale in ((~is_small, "o", 1), (is_small, "X", 1.5)):
            if shown.any():
                ax.scatter(
                    places[shown],
                    bar.dividing[shown],
                    s=scale * (24 if n_samples <= 8 else 14),
                    marker=marker,
                    color=grey(0),
                    edgecolors=grey(1),
                    linewidths=0.6,
                    zorder=3,
                    clip_on=False,
                )


def _label_axes(
    ax: Axes, names: list[str], top: float, is_slanted: bool, is_first: bool, is_last: bool
) -> None:
    """Name the groups under the last panel of a column, and the shares beside the first of a row."""
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_slanted else {}
    ax.set_xticks(range(len(names)), names, parse_math=False, **slant)
    ax.set(xlim=(-0.6, len(names) - 0.4), ylim=(0, top), ylabel="Share of cells" * is_first)
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.tick_params(labelleft=is_first, labelbottom=is_last)
    tidy(ax)


def _draw_legend(
    axes: list[Axes], stages: list[_Stage], has_dots: bool, n_cells: Array, is_own_figure: bool
) -> None:
    handles: list[Any] = [
        Patch(facecolor=(color, _RESTING_ALPHA if name == "G0" else 1), label=name)
        for name, color, _ in stages[::-1]
    ]
    if any(patch.get_hatch() for ax in axes for patch in ax.patches):
        handles.append(Patch(fc=grey(0.5), ec=grey(1), lw=0, hatch="////", label=f"under {FEW_CELLS} cells"))
    dots = [
        ("o", "dividing in\none sample", True),
        ("X", f"sample of\nunder {FEW_CELLS} cells", min(n_cells) < FEW_CELLS),
    ]
    handles += [
        Line2D([], [], ls="", marker=marker, mfc=grey(0), mec=grey(1), label=label)
        for marker, label, is_drawn in dots
        if has_dots and is_drawn
    ]
    style: dict[str, Any] = {"handles": handles, "frameon": False, "fontsize": "small", "handlelength": 1.2}
    if is_own_figure and len(axes) > 1:
        axes[0].figure.legend(loc="outside right center", **style)
    else:
        axes[0].legend(loc="center left", bbox_to_anchor=(1, 0.5), **style)
