"""Mark the mean of each phase, and join the means along great circles."""

from typing import Any

import numpy as np
from matplotlib.patheffects import withStroke

from scsrca._adata.phases import Phases
from scsrca._common import Array
from scsrca._core.angles import great_circle, to_angles, to_unit_vectors
from scsrca._core.stats.dispersion import frechet_mean

from ._figure import keep_plain
from ._views import View

_HALO = [withStroke(linewidth=2.6, foreground="white")]
_INK = "0.15"


def phase_means(angles: Array, phases: Phases) -> Array:
    vectors = to_unit_vectors(angles[:, :2])
    return np.array([frechet_mean(vectors[phases.codes == code]) for code in range(len(phases.names))])


def _angles_in_view(vectors: Array, view: View) -> Array:
    angles = to_angles(vectors)
    if not view.is_circle:
        return angles
    return np.column_stack([angles, np.zeros(len(angles))])


def split_at_seam(path: Array) -> list[Array]:
    """Cut a path of angles where it crosses 180 degrees, and carry both ends to the edge."""
    pieces = np.split(path, np.flatnonzero(np.abs(np.diff(path[:, 0])) > np.pi) + 1)
    for i in range(len(pieces) - 1):
        last, first = pieces[i][-1], pieces[i + 1][0]
        edge, latitude = np.copysign(np.pi, last[0]), (last[1] + first[1]) / 2
        pieces[i] = np.vstack([pieces[i], [edge, latitude]])
        pieces[i + 1] = np.vstack([[-edge, latitude], pieces[i + 1]])
    return pieces


def draw_cycle(ax: Any, view: View, names: list[str], means: Array) -> None:
    n_legs = len(means) if len(means) > 2 else len(means) - 1
    for leg in range(n_legs):
        path = _angles_in_view(great_circle(means[leg], means[(leg + 1) % len(means)], 400), view)
        if not view.has_seam:
            path[:, 0] = np.unwrap(path[:, 0])
        pieces = split_at_seam(path) if view.has_seam else [path]
        for piece in pieces:
            ax.plot(
                *view.place(piece).T,
                color=_INK,
                linewidth=1.4,
                path_effects=_HALO,
                zorder=3,
                gid="phase-path",
            )
        longest = view.place(max(pieces, key=len))
        _arrowhead(ax, *longest[[len(longest) // 2 - 1, len(longest) // 2]])
    for name, point in zip(names, view.place(_angles_in_view(means, view)), strict=True):
        # Out of the layout, which would measure 3-d artists before they are projected.
        on_top = {"clip_on": False, "in_layout": False, "zorder": 5}
        ax.plot(*point[:, None], "o", markersize=20, color="white", markeredgecolor=_INK, **on_top)
        keep_plain(
            ax.text(*point, name, ha="center", va="center_baseline", size=7.5, weight="bold", **on_top)
        )


def _arrowhead(ax: Any, tail: Array, head: Array) -> None:
    if len(head) == 2:
        style = {"arrowstyle": "-|>", "color": _INK, "mutation_scale": 18, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", head, tail, arrowprops=style, zorder=4)
    elif length := np.linalg.norm(head - tail):
        forward = 0.09 * (head - tail) / length
        sideways = 0.45 * np.cross(head, forward)
        ax.plot(
            *(head + np.array([sideways - forward, 0 * head, -sideways - forward])).T, color=_INK, zorder=4
        )
