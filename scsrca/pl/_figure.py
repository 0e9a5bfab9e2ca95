"""Make a figure, and show, save or return it as scanpy does."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from scsrca._common import check_count

Drawn: TypeAlias = Figure | Axes | list[Axes] | None
Target: TypeAlias = str | PathLike[str] | None

# Beyond this many points, a PDF or SVG holds them as one image.
RASTER_POINTS = 5000


def check_target(save: Target) -> None:
    if save is not None and not (isinstance(save, str | PathLike) and Path(save).suffix):
        raise ValueError(
            f"save must be a path with an extension, such as 'figures/sphere.pdf', not {save!r}."
        )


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
    figure = plt.figure(figsize=(size[0] * ncols, size[1] * nrows), layout="constrained")
    try:
        yield [figure.add_subplot(nrows, ncols, i + 1, **axes_options) for i in range(n_panels)]
    except BaseException:
        plt.close(figure)
        raise


def finish(axes: list[Any], show: bool | None, return_fig: bool, save: Target) -> Drawn:
    from scanpy import settings

    figure = axes[0].figure.figure  # Twice, to get from a subfigure to the whole.
    if save is not None:
        figure.savefig(prepared_path(save), dpi=300, bbox_inches="tight")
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


def set_title(ax: Axes, own: str | None, fallback: str) -> None:
    """Use the caller's title, in which a formula counts if it is valid, or else a plain fallback."""
    ax.set_title(fallback if own is None else own, parse_math=own is not None and _is_drawable(own))


def _is_drawable(text: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def as_list(value: Any) -> list[Any]:
    return [value] if value is None or isinstance(value, str) else list(value)


def per_panel(value: str | Sequence[str] | None, n_panels: int) -> list[Any]:
    return (as_list(value) + [None] * n_panels)[:n_panels]


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(False)
