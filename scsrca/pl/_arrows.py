"""Mark the mean of each phase, and join the means along great circles."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scsrca._adata.phases import Phases
from scsrca._genes.phases import phase_of
from scsrca._stats.angles import great_circle, to_angles, to_unit_vectors
from scsrca._stats.dispersion import frechet_mean
from scsrca._utils.types import Array

from ._figure import keep_plain
from ._places import Places
from ._style import grey, halo
from ._views import View

_STEPS = 400


class Stop(NamedTuple):
    """A phase's mean direction, as a unit vector, and on a circle its cells' median distance."""

    name: str
    direction: Array
    distance: float


def phase_stops(places: Places, phases: Phases) -> list[Stop]:
    """On a cycle fit G0 is no stop on the loop, and the other phases are where their dividing cells are."""
    vectors, stops = to_unit_vectors(places.angles[:, :2]), []
    for code, name in enumerate(phases.names):
        if places.is_cycle and phase_of(name) == "G0":
            continue
        members = phases.codes == code
        if places.dividing is not None and places.dividing[members].any():
            members &= places.dividing
        distance = float(np.median(places.coordinates[members, 1])) if places.is_circle else 1.0
        stops.append(Stop(name, frechet_mean(vectors[members]), distance))
    return stops


def _path(start: Stop, end: Stop, view: View) -> Array:
    angles = to_angles(great_circle(start.direction, end.direction, _STEPS))
    if not view.is_circle:
        return angles
    return np.column_stack([angles, np.linspace(start.distance, end.distance, _STEPS)])


def split_at_seam(path: Array) -> list[Array]:
    """Cut a path of angles where it crosses 180 degrees, and carry both ends to the edge."""
    pieces = np.split(path, np.flatnonzero(np.abs(np.diff(path[:, 0])) > np.pi) + 1)
    for i in range(len(pieces) - 1):
        last, first = pieces[i][-1], pieces[i + 1][0]
        edge, latitude = np.copysign(np.pi, last[0]), (last[1] + first[1]) / 2
        pieces[i] = np.vstack([pieces[i], [edge, latitude]])
        pieces[i + 1] = np.vstack([[-edge, latitude], pieces[i + 1]])
    return pieces


def draw_cycle(ax: Any, view: View, stops: list[Stop], options: Mapping[str, Any] | None) -> None:
    """Draw the loop. Of ``options``, which scanpy hands to a quiver, those that suit a line count."""
    own = {name: value for name, value in (options or {}).items() if name in ("color", "alpha", "linewidth")}
    style = {"color": grey(0.15), "linewidth": 1.4} | own
    for leg in range(len(stops) if len(stops) > 2 else len(stops) - 1):
        path = _path(stops[leg], stops[(leg + 1) % len(stops)], view)
        if not view.has_seam:
            path[:, 0] = np.unwrap(path[:, 0])
        pieces = split_at_seam(path) if view.has_seam else [path]
        for piece in pieces:
            ax.plot(*view.place(piece).T, path_effects=halo(), zorder=3, gid="phase-path", **style)
        longest = view.place(max(pieces, key=len))
        _arrowhead(ax, longest[len(longest) // 2 - 1], longest[len(longest) // 2], style["color"])
    for stop in stops:
        name, point = stop.name, view.place(_path(stop, stop, view))[0]
        # Out of the layout, which would measure 3-d artists before they are projected.
        on_top = {"clip_on": False, "in_layout": False, "zorder": 5}
        ax.plot(*point[:, None], "o", markersize=20, color=grey(1), markeredgecolor=grey(0.15), **on_top)
        keep_plain(
            ax.text(*point, name, ha="center", va="center_baseline", size=7.5, weight="bold", **on_top)
        )


def _arrowhead(ax: Any, tail: Array, head: Array, color: Any) -> None:
    if len(head) == 2:
        style = {"arrowstyle": "-|>", "color": color, "mutation_scale": 18, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", head, tail, arrowprops=style, zorder=4)
    elif length := np.linalg.norm(head - tail):
        forward = 0.09 * (head - tail) / length
        sideways = 0.45 * np.cross(head / np.linalg.norm(head) if head[2] else [0, 0, 1], forward)
        ax.plot(
            *(head + np.array([sideways - forward, 0 * head, -sideways - forward])).T, color=color, zorder=4
        )
