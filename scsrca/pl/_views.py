"""Ways to lay longitude and latitude on a page. Angles come in as radians, and are labelled in degrees."""

from typing import Any

import numpy as np
from matplotlib.patches import Circle, Wedge
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from scsrca._common import Array
from scsrca._core.angles import TURN, to_angles, to_unit_vectors
from scsrca._core.cycle.phases import PHASE_STARTS

from ._colors import phase_palette

_GRID = {"color": "0.85", "linewidth": 0.6}
# A circle has no latitude; its cells are spread over this much, at random, to be seen.
JITTER = np.radians(8)
JITTER_NOTE = "spread about the circle is random"


def degrees(value: float, position: object = None) -> str:
    return f"{round(value, 9) + 0:.10g}°".replace("-", "\N{MINUS SIGN}")


def _latitude_range(angles: Array) -> tuple[float, float]:
    low, high = np.degrees([angles[:, 1].min(), angles[:, 1].max()])
    margin = 0.05 * (high - low) if high - low > 1e-9 else 1.0
    return low - margin, high + margin


def _raise_above_cells(ax: Any, labels: list[Any]) -> None:
    """Keep tick labels readable that lie inside the map. The grid comes up with them, so it is faint."""
    ax.set_axisbelow(False)
    ax.grid(True, color="0.5", alpha=0.3, linewidth=0.6)
    for label in labels:
        label.set_path_effects([withStroke(linewidth=2.5, foreground="white")])


class View:
    """The plain map: longitude against latitude."""

    axes_name = "rectilinear"
    size = (5.6, 3.6)
    has_seam = True

    def __init__(self, angles: Array, *, is_circle: bool, is_cycle: bool) -> None:
        self.angles, self.is_circle, self.is_cycle = angles, is_circle, is_cycle

    def place(self, angles: Array) -> Array:
        return np.degrees(angles)

    def decorate(self, ax: Any) -> None:
        ax.set(xlim=(-180, 180), xticks=range(-180, 181, 60), ylim=_latitude_range(self.angles))
        ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 1.5, 2, 3, 5, 10]))
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(FuncFormatter(degrees))
        self._label(ax)

    def _label(self, ax: Any) -> None:
        ax.set(xlabel="Longitude (degrees)", ylabel="Latitude (degrees)", axisbelow=True)
        ax.grid(True, **_GRID)
        if self.is_circle:
            ax.set(yticks=[], ylabel="Random spread")


class Mollweide(View):
    axes_name = "mollweide"
    size = (6.6, 3.5)

    def place(self, angles: Array) -> Array:
        return angles

    def decorate(self, ax: Any) -> None:
        ax.set_longitude_grid(60)
        ax.set_latitude_grid(30)
        self._label(ax)
        ax.tick_params(axis="x", labelsize="small")
        _raise_above_cells(ax, ax.get_xticklabels())


class Polar(View):
    """Seen from above the north pole."""

    axes_name = "polar"
    size = (5.2, 4.4)
    has_seam = False

    def place(self, angles: Array) -> Array:
        return np.column_stack([angles[:, 0], 90 - np.degrees(angles[:, 1])])

    def decorate(self, ax: Any) -> None:
        lowest = _latitude_range(self.angles)[0]
        ticks = [
            t for t in MaxNLocator(4, steps=[1, 1.5, 2, 3, 5, 10]).tick_values(lowest, 90) if lowest < t < 90
        ]
        ticks = [] if self.is_circle else ticks
        ax.set_yticks([90 - tick for tick in ticks], [degrees(tick) for tick in ticks], fontsize="small")
        ax.set_xticks(np.radians(range(0, 360, 45)), [self._turn_label(angle) for angle in range(0, 360, 45)])
        xlabel = self._circle_label() if self.is_circle else "Longitude around, latitude inwards (degrees)"
        ax.set(xlim=(0, TURN), ylim=(0, 90 - lowest), xlabel=xlabel, ylabel="")
        _raise_above_cells(ax, ax.get_yticklabels())

    def _circle_label(self) -> str:
        return f"{'Cycle position' if self.is_cycle else 'Longitude'} (degrees); radial spread is random"

    def _turn_label(self, angle: int) -> str:
        return degrees(angle - 360 if angle > 180 and not self.is_cycle else angle)


class Ring(Polar):
    """A circle, on ordinary axes so that it can go into any panel."""

    axes_name = "rectilinear"

    def place(self, angles: Array) -> Array:
        return to_unit_vectors(angles[:, :1]) * (1 + angles[:, 1:])

    def decorate(self, ax: Any) -> None:
        ax.add_patch(Circle((0, 0), 1, fill=False, zorder=0, **_GRID))
        for angle in range(0, 360, 45):
            direction = to_unit_vectors(np.radians([[angle]]))[0]
            ax.plot(*np.outer(direction, [0.8, 1.2]), zorder=0, **_GRID)
            ax.text(*1.36 * direction, self._turn_label(angle), ha="center", va="center")
        if self.is_cycle:
            self._mark_phases(ax)
        ax.set(xlim=(-1.55, 1.55), ylim=(-1.5, 1.5), aspect="equal", ylabel="", frame_on=False)
        ax.set_xlabel(self._circle_label())

    def _mark_phases(self, ax: Any) -> None:
        edges = np.degrees([*PHASE_STARTS.values(), TURN])
        for (phase, color), start, end in zip(
            phase_palette(list(PHASE_STARTS)).items(), edges, edges[1:], strict=False
        ):
            ax.add_patch(Wedge((0, 0), 0.76, start + 1, end - 1, width=0.035, color=color, linewidth=0))
            middle = to_unit_vectors(np.radians([[(start + end) / 2]]))[0]
            ax.text(*0.56 * middle, phase, ha="center", va="center", color="0.25")


class Solid(View):
    axes_name = "3d"
    size = (5.2, 4.4)
    has_seam = False

    def place(self, angles: Array) -> Array:
        return to_unit_vectors(angles)

    def decorate(self, ax: Any) -> None:
        longitude, latitude = np.meshgrid(np.linspace(0, TURN, 73), np.linspace(-np.pi / 2, np.pi / 2, 37))
        mesh = self.place(np.column_stack([longitude.ravel(), latitude.ravel()])).T.reshape(
            3, *longitude.shape
        )
        ax.computed_zorder = False
        ax.plot_wireframe(*mesh, rstride=6, cstride=6, zorder=0, color="0.8", linewidth=0.6)
        ax.text(0, 0, 1.1, "N", ha="center", color="0.25")
        azimuth, elevation = np.degrees(to_angles(self.place(self.angles).mean(axis=0)[None])[0])
        ax.view_init(elev=35 if self.is_circle else np.clip(elevation, 25, 60), azim=azimuth)
        ax.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1), proj_type="ortho")
        ax.set_box_aspect((1, 1, 1), zoom=1.55)
        ax.set_axis_off()
        if self.is_circle:
            ax.text2D(0.5, 0, JITTER_NOTE.capitalize(), ha="center", va="top", transform=ax.transAxes)


VIEWS: dict[str, type[View]] = {"2d": View, "mollweide": Mollweide, "polar": Polar, "3d": Solid}


def two_angles(angles: Array) -> Array:
    """Return longitude and one latitude: the first, or a random one for a circle."""
    if angles.shape[1] > 1:
        return angles[:, :2]
    return np.column_stack([angles, np.random.default_rng(0).uniform(-JITTER, JITTER, len(angles))])


def view_note(angles: Array) -> str:
    n_dims = angles.shape[1]
    return f"{n_dims}-sphere, seen along its 3 widest axes" if n_dims > 2 else ""
