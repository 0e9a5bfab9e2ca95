"""Make a figure, and show, save or return it as scanpy does."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text

from scsrca._adata.accessors import is_key
from scsrca._utils.checks import check_choice, check_count

Drawn: TypeAlias = Figure | Axes | list[Axes] | None
Target: TypeAlias = bool | str | PathLike[str] | None

# Beyond this many points, a PDF or SVG holds them as one image.
RASTER_POINTS = 5000

_SCANPY_FIGSIZE = (4, 4)
_PRINT_DPI = 300


def check_target(save: Target) -> None:
    if isinstance(save, PathLike) and not Path(save).suffix:
        raise ValueError(
            f"save must be a path with an extension, such as 'figures/sphere.pdf', not {save!r}."
        )
    if not (save is None or isinstance(save, bool | str | PathLike)):
        raise ValueError(
            f"save must be a path, such as 'figures/sphere.pdf', or True or False, not {save!r}."
        )


def check_bandwidth(bandwidth: float | None) -> None:
    if bandwidth is not None and not (isinstance(bandwidth, Real) and 1 <= bandwidth <= 180):
        raise ValueError(f"bandwidth must be 1 to 180 degrees (not radians), such as 15, not {bandwidth!r}.")


def check_axes(ax: Axes | None, axes_name: str) -> None:
    if ax is not None and ax.name != axes_name:
        raise ValueError(
            f"This view needs {axes_name} axes, and ax is {ax.name}. "
            f"Make it with fig.add_subplot(projection={axes_name!r})."
        )


def chosen_projection(projection: str | None, ax: Axes | None, choices: Collection[str]) -> str | None:
    """Return the projection that was asked for, or else the one that the axes imply."""
    if projection is None:
        return ax.name if ax is not None and ax.name in choices else None
    check_choice("projection", projection, choices)
    return projection


def _destination(save: Target, name: str) -> str | PathLike[str] | None:
    """Return a path as it is. Anything else follows scanpy: its folder, the plot's name, its format."""
    from scanpy import settings

    if isinstance(save, str | PathLike) and Path(save).suffix:
        return save
    if not (settings.autosave if save is None else save):
        return None
    addition, _, extension = (save if isinstance(save, str) else "").partition(".")
    file_name = f"{name}{addition}{settings.plot_suffix}.{extension or settings.file_format_figs}"
    return Path(settings.figdir, file_name)


def _panel_size(own: tuple[float, float]) -> tuple[float, float]:
    """Return the figure size that the user has set; else the plot's own shape, grown for a larger font."""
    width, height = rcParams["figure.figsize"]
    if (width, height) not in (tuple(rcParamsDefault["figure.figsize"]), _SCANPY_FIGSIZE):
        return width, height
    growth = max(1, rcParams["font.size"] / rcParamsDefault["font.size"]) ** 0.8
    return own[0] * growth, own[1] * growth


def prepared_path(save: str | PathLike[str]) -> Path:
    path = Path(save).expanduser()
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


@contextmanager
def panels(
    n_panels: int,
    ax: Axes | None,
    save: Target,
    size: tuple[float, float],
    ncols: int = 3,
    gaps: dict[str, Any] | None = None,
    **axes_options: Any,
) -> Iterator[list[Any]]:
    """Yield the axes to draw on. If drawing fails, no empty figure is left open."""
    check_target(save)
    check_count("ncols", ncols)
    if ax is not None:
        if n_panels > 1:
            raise ValueError(
                f"ax holds one panel, and this plot has {n_panels}. Leave out ax, or plot one at a time."
            )
        yield [ax]
        return
    ncols = min(ncols, n_panels)
    nrows = -(-n_panels // ncols)
    width, height = _panel_size(size)
    figure = plt.figure(figsize=(width * ncols, height * nrows), layout=ConstrainedLayoutEngine(**gaps or {}))
    try:
        yield [figure.add_subplot(nrows, ncols, i + 1, **axes_options) for i in range(n_panels)]
    except BaseException:
        plt.close(figure)
        raise


def finish(axes: list[Any], show: bool | None, return_fig: bool, save: Target, name: str) -> Drawn:
    """Save, show or return the figure. ``name`` is for its file, if ``save`` is no path."""
    from scanpy import settings

    figure = axes[0].figure.figure  # Twice, to get from a subfigure to the whole.
    if (path := _destination(save, name)) is not None:
        dpi = _PRINT_DPI if rcParams["savefig.dpi"] == "figure" else None
        figure.savefig(prepared_path(path), dpi=dpi, bbox_inches="tight")
    if show is None:
        show = settings.autoshow and not return_fig
    if show:
        with warnings.catch_warnings():
            # A script on a machine without a screen has done nothing wrong.
            warnings.filterwarnings("ignore", ".*non-(interactive|GUI)")
            plt.show()
    if return_fig:
        return figure
    return None if show else axes[0] if len(axes) == 1 else axes


def keep_plain(*texts: Text) -> None:
    """Show labels as they are written: two dollar signs would start a formula."""
    for text in texts:
        text.set_parse_math(False)


def set_title(ax: Axes, own: str | None, fallback: str, pad: float | None = None) -> None:
    """Use the caller's title, in which a formula counts if it is valid, or else a plain fallback."""
    ax.set_title(fallback if own is None else own, pad=pad, parse_math=own is not None and _is_drawable(own))


def _is_drawable(text: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def as_list(value: Any) -> list[Any]:
    return [value] if value is None or is_key(value) else list(value)


def per_panel(value: str | Sequence[str] | None, n_panels: int) -> list[Any]:
    return (as_list(value) + [None] * n_panels)[:n_panels]


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(False)


def degrees(value: float, position: object = None) -> str:
    return f"{round(value, 9) + 0:.10g}°".replace("-", "\N{MINUS SIGN}")


def percent(share: float) -> str:
    """Round a share, but never to none or all."""
    if 0 < share < 0.01 or 0.99 < share < 1:
        return f"{min(max(share, 0.001), 0.999):.1%}"
    return f"{share:.0%}"
