"""Write names beside a few points, each where it covers least."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.transforms import Bbox
from mpl_toolkits.mplot3d.proj3d import proj_transform

from scsrca._adata.accessors import Key, is_key
from scsrca._adata.columns import column, locate
from scsrca._utils.types import Array

from ._style import grey, halo

Annotate: TypeAlias = bool | Key | Sequence[str]

_MAX_NAMES = 200
_DIRECTIONS = [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)]
# From the point, in typographic points. Beyond the first, a line leads to the name.
_GAPS = (6, 16, 28)


def read_names(adata: AnnData, annotate: Annotate) -> dict[int, str]:
    """Return the text for each cell that gets one, by its row."""
    if annotate is None or isinstance(annotate, bool | np.bool_):
        names = dict(enumerate(adata.obs_names)) if annotate else {}
    elif is_key(annotate):
        values = column(adata, "obs", annotate).reset_index(drop=True).dropna()
        names = {row: str(value) for row, value in values.items() if str(value)}
    else:
        wanted = pd.Index(list(annotate), dtype=object).unique()
        names = dict(zip(locate(adata.obs_names, wanted, "obs"), wanted, strict=True))
    if len(names) > _MAX_NAMES:
        raise ValueError(
            f"annotate would write {len(names):,} names, and at most {_MAX_NAMES} can be read. Pass a list "
            "of a few cells, or name groups with legend_loc='on data'."
        )
    return names


def write_names(ax: Any, points: Array, names: dict[int, str]) -> None:
    """Call this once the figure is laid out, since overlaps are judged on the page."""
    spots = points[list(names)]
    if spots.shape[1] == 3:
        spots = np.column_stack(proj_transform(*spots.T, ax.get_proj())[:2])
    radius = 4 * ax.figure.dpi / 72
    taken = [Bbox([spot - radius, spot + radius]) for spot in ax.transData.transform(spots)]
    taken += [text.get_window_extent() for text in ax.texts]
    style = {"size": "x-small", "parse_math": False, "in_layout": False, "annotation_clip": False}
    for spot, name in zip(spots, names.values(), strict=True):
        text = ax.annotate(
            name, spot, (0, 0), textcoords="offset points", path_effects=halo(), zorder=6, **style
        )
        costs = {}
        for gap, direction in ((gap, direction) for gap in _GAPS for direction in _DIRECTIONS):
            costs[gap, direction] = _hidden_area(_move(text, gap, direction), taken, ax.bbox)
            if costs[gap, direction] < 1:
                break
        gap, direction = min(costs, key=costs.__getitem__)
        taken.append(_move(text, gap, direction))
        if gap > _GAPS[0]:
            line = {"arrowstyle": "-", "color": grey(0.5), "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3}
            ax.annotate("", spot, text.get_position(), textcoords="offset points", arrowprops=line, **style)


def _move(text: Any, gap: float, direction: tuple[int, int]) -> Bbox:
    x, y = direction
    text.set_position(gap * np.array(direction) / np.hypot(x, y))
    text.set(ha=("center", "left", "right")[x], va=("center", "bottom", "top")[y])
    return text.get_window_extent()


def _hidden_area(box: Bbox, taken: list[Bbox], frame: Bbox) -> float:
    """Return the area, in pixels, that overlaps something else or lies outside the frame."""
    corners = np.array([other.get_points() for other in (frame, *taken)])
    sides = np.minimum(corners[:, 1], box.max) - np.maximum(corners[:, 0], box.min)
    overlaps = np.maximum(sides, 0).prod(axis=1)
    return float(box.width * box.height - overlaps[0] + overlaps[1:].sum())
