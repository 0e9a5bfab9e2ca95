"""Mark degrees and phases along an axis of cycle positions."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from scsrca._genes.phases import PHASE_STARTS

from ._colors import phase_palette
from ._figure import degrees
from ._style import grey

POSITION_LABEL = "Cycle position"
_STRIP = {"linewidth": 3.5, "solid_capstyle": "butt", "zorder": 2.6}


class Arc(NamedTuple):
    """A phase's part of the circle, in degrees."""

    name: str
    color: str
    start: float
    end: float

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


def phase_arcs() -> Iterator[Arc]:
    edges = np.degrees([*PHASE_STARTS.values(), 2 * np.pi])
    for i, (name, color) in enumerate(phase_palette(list(PHASE_STARTS)).items()):
        yield Arc(name, color, edges[i], edges[i + 1])


def tick_full_turn(ax: Any, label: str = POSITION_LABEL) -> None:
    ax.set_xticks(range(0, 361, 90), [degrees(angle) for angle in range(0, 361, 90)])
    ax.set(xlim=(0, 360), xlabel=label)


def _arcs_between(left: float, right: float) -> Iterator[Arc]:
    """Cut the phases to an axis in degrees, which may start at -180."""
    for arc in phase_arcs():
        for turn in (0, -360):
            start, end = max(arc.start + turn, left), min(arc.end + turn, right)
            if start < end:
                yield arc._replace(start=start, end=end)


def _name_strip(ax: Any, name: str, place: Any, coordinates: Any, is_above: bool) -> None:
    offset, side = ((0, 3), "bottom") if is_above else ((0, -4), "top")
    style = {"ha": "center", "va": side, "color": grey(0.25), "size": "small"}
    ax.annotate(name, place, offset, xycoords=coordinates, textcoords="offset points", **style)


def mark_phases_above(ax: Any) -> None:
    """Draw a named strip for each phase along the top of axes in degrees."""
    along_top = ax.get_xaxis_transform()
    for arc in _arcs_between(*ax.get_xlim()):
        ax.plot([arc.start, arc.end], [1, 1], color=arc.color, transform=along_top, clip_on=False, **_STRIP)
        _name_strip(ax, arc.name, (arc.middle, 1), along_top, is_above=True)


def mark_phases_along(ax: Any, latitude: float) -> None:
    """Draw a named strip for each phase along a parallel of a map in radians."""
    for arc in _arcs_between(-180, 180):
        ax.plot(np.radians([arc.start, arc.end]), [latitude, latitude], color=arc.color, **_STRIP)
        if arc.end - arc.start > 45:
            _name_strip(ax, arc.name, (np.radians(arc.middle), latitude), "data", is_above=False)


def mark_phases_around(ax: Any, radius: float) -> None:
    """Draw a named arc for each phase, on polar axes or round the origin of plain or 3-d ones."""

    def place(angles: Any) -> list[Any]:
        turned = np.radians(angles)
        if ax.name == "polar":
            return [turned, radius + 0 * turned]
        return [radius * np.cos(turned), radius * np.sin(turned), *[0 * turned] * (ax.name == "3d")]

    # Out of the layout, which would measure 3-d artists before they are projected.
    free = {"clip_on": False, "in_layout": False}
    for arc in phase_arcs():
        path = place(np.linspace(arc.start + 1, arc.end - 1, 60))
        ax.plot(*path, color=arc.color, **_STRIP, **free)
        badge = {"boxstyle": "round,pad=0.2", "facecolor": grey(1), "edgecolor": arc.color}
        # Halfway between two ticks, whose labels it would crowd.
        middle = 45 * (arc.middle // 45) + 22.5
        ax.text(
            *place(middle), arc.name, ha="center", va="center", size="small", bbox=badge, zorder=4, **free
        )
