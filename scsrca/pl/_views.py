"""Ways to lay a fit on a page. Angles come in as radians, and are labelled in degrees.

Each view takes longitude and a second coordinate: latitude on a sphere, distance from the centre on a circle.
"""

from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from scsrca._stats.angles import TURN, to_angles
from scsrca._utils.types import Array

from ._cycle_axis import POSITION_LABEL, mark_phases_above, mark_phases_along, mark_phases_around
from ._figure import degrees
from ._places import Places
from ._style import grey, halo

_STEPS = [1, 1.5, 2, 3, 5, 10]
_DISTANCE_LABEL = "Distance from centre (radii)"
_RESTING_DISC = 0.45
_AROUND = np.linspace(-np.pi, np.pi, 181)


def _grid() -> dict[str, Any]:
    return {"color": grey(0.85), "linewidth": 0.6}


def _remark() -> dict[str, Any]:
    return {"color": grey(0.25), "size": "small", "path_effects": halo(), "zorder": 4}


def _padded_range(angles: Array) -> tuple[float, float]:
    low, high = np.degrees([angles.min(), angles.max()])
    margin = 0.05 * (high - low) if high - low > 1e-9 else 1.0
    return low - margin, high + margin


def _parallel(height: float) -> Array:
    return np.column_stack([_AROUND, np.full(len(_AROUND), height)])


def _raise_above_cells(ax: Any, labels: list[Any]) -> None:
    """Keep tick labels readable that lie inside the map. The grid comes up with them, so it is faint."""
    ax.set_axisbelow(False)
    ax.grid(True, color=grey(0.5), alpha=0.3, linewidth=0.6)
    for label in labels:
        label.set_path_effects(halo())


class View:
    """The plain map: longitude against latitude, or against distance."""

    axes_name = "rectilinear"
    size = (5.6, 3.6)
    has_seam = True

    def __init__(self, places: Places) -> None:
        self.places, self.is_circle, self.is_cycle = places, places.is_circle, places.is_cycle
        self.coordinates, self.note = places.coordinates, places.note

    def place(self, coordinates: Array) -> Array:
        return coordinates * [np.degrees(1), 1 if self.is_circle else np.degrees(1)]

    def decorate(self, ax: Any) -> None:
        ax.set(xlim=(-180, 180), xticks=range(-180, 181, 60), axisbelow=True)
        ax.xaxis.set_major_formatter(FuncFormatter(self._turn_label))
        ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10] if self.is_circle else _STEPS))
        if self.is_circle:
            ax.set_ylim(-0.04 * self.places.reach, self.places.reach)
        else:
            ax.set_ylim(self._latitude_range())
            if self.is_cycle:
                ax.yaxis.set_major_locator(MultipleLocator(30))
        ax.yaxis.set_major_formatter(FuncFormatter(self._height_label))
        self._label(ax)
        if self.is_cycle:
            mark_phases_above(ax)

    @property
    def title_pad(self) -> float | None:
        """Points between the axes and the title, where the names of the phases need room."""
        return 20 if self.is_cycle and type(self) is View else None

    @property
    def _ring_height(self) -> float:
        return 1.0 if self.is_circle else 0.0

    def _latitude_range(self) -> tuple[float, float]:
        ring_and_pole = [0, np.pi / 2] if self.is_cycle else []
        return _padded_range(np.append(self.coordinates[:, 1], ring_and_pole))

    def _turn_label(self, angle: float, position: object = None) -> str:
        """Positions count from 0 to 360, and longitudes from -180 to 180."""
        return degrees(angle % 360 if self.is_cycle else angle - 360 * (angle > 180))

    def _height_label(self, height: float, position: object = None) -> str:
        label = f"{height:g}" if self.is_circle else degrees(height)
        at_rest = 0 if self.is_circle else 90
        names = {self._ring_height: "dividing", at_rest: self.places.resting_label} if self.is_cycle else {}
        if height not in names:
            return label
        # A share of the cells beside the tick's own number would read as one figure.
        return names[height].replace("% ", "%\n") if "%" in names[height] else f"{names[height]}  {label}"

    @property
    def _turn_caption(self) -> str:
        name = POSITION_LABEL if self.is_cycle else "Longitude"
        return f"{name}; {note}" if (note := self.places.stray_note) else f"{name} (degrees)"

    def _label(self, ax: Any) -> None:
        ax.set_xlabel(self._turn_caption)
        ax.set_ylabel(_DISTANCE_LABEL if self.is_circle else "Latitude (degrees)")
        ax.grid(True, **_grid())
        self._draw_ring(ax)

    def _draw_ring(self, ax: Any) -> None:
        if self.is_circle or self.is_cycle:
            ring = self.place(_parallel(self._ring_height))
            ax.plot(*ring.T, color=grey(0.35), linewidth=0.8, linestyle=(0, (4, 3)), zorder=2.5)

    def _key(self, inwards: str) -> str:
        """Say in words what the dashed ring and the middle are."""
        if self.is_cycle:
            return f"Dashed ring: dividing. {inwards}: {self.places.resting_label}"
        return "Dashed: the fitted circle" if self.is_circle else "Latitude inwards"


class AnglePair(View):
    """Any two angles of a sphere against each other."""

    def __init__(self, places: Places, dimensions: tuple[int, ...]) -> None:
        super().__init__(places)
        self.dimensions, self.has_seam = dimensions, dimensions[0] == 0
        self.coordinates, self.note = places.angles[:, list(dimensions)], ""

    def decorate(self, ax: Any) -> None:
        for name, dimension, angles in zip("xy", self.dimensions, self.coordinates.T, strict=True):
            label = f"Latitude {dimension}" if dimension else "Longitude"
            limits = _padded_range(angles) if dimension else (-180, 180)
            ax.set(**{f"{name}lim": limits, f"{name}label": f"{label} (degrees)"})
        for axis in (ax.xaxis, ax.yaxis):
            axis.set(major_locator=MaxNLocator(6, steps=_STEPS), major_formatter=FuncFormatter(degrees))
        ax.set_axisbelow(True)
        ax.grid(True, **_grid())


class Mollweide(View):
    """A circle's plane is wrapped round the globe, with its centre at the north pole."""

    axes_name = "mollweide"
    size = (6.6, 3.5)

    def place(self, coordinates: Array) -> Array:
        if not self.is_circle:
            return coordinates
        return np.column_stack([coordinates[:, 0], np.pi / 2 - 2 * np.arctan(coordinates[:, 1])])

    def decorate(self, ax: Any) -> None:
        ax.set_longitude_grid(60)
        heights = np.array([0.25, 0.5, 1, 2, 4]) if self.is_circle else np.radians(range(-60, 61, 30))
        ax.set_yticks(
            self.place(np.column_stack([heights, heights]))[:, 1],
            [self._height_label(h if self.is_circle else round(np.degrees(h))) for h in heights],
        )
        self._label(ax)
        ax.tick_params(axis="x", labelsize="small")
        _raise_above_cells(ax, ax.get_xticklabels())
        if self.is_circle or self.is_cycle:
            # The cells crowd the equator, where these labels would lie.
            ax.tick_params(axis="x", labelbottom=False)
            for angle in range(-120, 121, 60):
                ax.text(*np.radians([angle, -48]), self._turn_label(angle), ha="center", **_remark())
        if self.is_cycle:
            mark_phases_along(ax, np.radians(-56))
            ax.text(0.5, 1.01, self.places.resting_label, ha="center", va="bottom", transform=ax.transAxes)

    @property
    def title_pad(self) -> float | None:
        return 20 if self.is_cycle else None


class Polar(View):
    """Seen from above the north pole."""

    axes_name = "polar"
    size = (5.6, 4.6)
    has_seam = False

    def place(self, coordinates: Array) -> Array:
        if self.is_circle:
            return coordinates
        return np.column_stack([coordinates[:, 0], 90 - np.degrees(coordinates[:, 1])])

    def decorate(self, ax: Any) -> None:
        if self.is_circle:
            edge = self.places.reach
            ticks = [t for t in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, edge) if 0 < t < edge]
            ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks], fontsize="small")
        else:
            lowest = self._latitude_range()[0]
            edge = 90 - lowest
            locator = MultipleLocator(30) if self.is_cycle else MaxNLocator(4, steps=_STEPS)
            ticks = [t for t in locator.tick_values(lowest, 90) if lowest < t < 90]
            ax.set_yticks([90 - tick for tick in ticks], [degrees(tick) for tick in ticks], fontsize="small")
        ax.set_xticks(np.radians(range(0, 360, 45)), [self._turn_label(angle) for angle in range(0, 360, 45)])
        self._draw_ring(ax)
        if self.is_cycle:
            edge *= 1.06
            mark_phases_around(ax, edge)
        ax.set(xlim=(0, TURN), ylim=(0, edge), xlabel=self._caption(), ylabel="", rlabel_position=90)
        _raise_above_cells(ax, ax.get_yticklabels())

    def _draw_ring(self, ax: Any) -> None:
        super()._draw_ring(ax)
        if self.is_circle and self.places.dividing is not None:
            # Resting cells cover each other, so a disc behind them shows their share by its area.
            radius = _RESTING_DISC * np.sqrt(1 - self.places.dividing.mean())
            ax.fill(*self.place(_parallel(radius)).T, color=grey(0.87), linewidth=0, zorder=0.4)

    def _caption(self) -> str:
        if not self.is_circle and not self.is_cycle:
            return "Longitude around, latitude inwards (degrees)"
        return f"{self._turn_caption}\n{self._key('Centre' if self.is_circle else 'Pole')}"


class RingView(Polar):
    """A circle, on ordinary axes so that it can go into any panel."""

    axes_name = "rectilinear"

    def place(self, coordinates: Array) -> Array:
        return self.places.in_space(coordinates)[:, :2]

    def decorate(self, ax: Any) -> None:
        edge = 1.06 * self.places.reach
        for angle in range(0, 360, 45):
            direction = self.place(np.array([[np.radians(angle), 1]]))[0]
            ax.plot(*np.outer(direction, [0, edge]), zorder=0, **_grid())
            label_place = edge * direction * [1.19, 1.12]
            ax.text(*label_place, self._turn_label(angle), ha="center", va="center", size="small")
        self._draw_ring(ax)
        if self.is_cycle:
            mark_phases_around(ax, edge)
        else:
            ax.plot(*self.place(_parallel(edge)).T, zorder=0, **_grid())
        limits = edge * np.array([-1, 1])
        ax.set(xlim=1.32 * limits, ylim=1.2 * limits, aspect="equal", frame_on=False)
        ax.set(xlabel=self._caption(), ylabel="")


class Solid(View):
    axes_name = "3d"
    size = (5.2, 4.4)
    has_seam = False

    def place(self, coordinates: Array) -> Array:
        return self.places.in_space(coordinates)

    def decorate(self, ax: Any) -> None:
        ax.computed_zorder = False
        edge = self.places.reach if self.is_circle else 1.0
        for line in graticule(self.places):
            ax.plot(*line.T, zorder=0, color=grey(0.8), linewidth=0.6, clip_on=False, in_layout=False)
        self._draw_ring(ax)
        if self.is_cycle:
            mark_phases_around(ax, 1.08 * edge)
        if not self.is_circle:
            ax.text(
                0,
                0,
                1.2 if self.is_cycle else 1.1,
                "resting" if self.is_cycle else "N",
                ha="center",
                **_remark(),
            )
        if self.is_circle or self.is_cycle:
            key = self._key("Centre" if self.is_circle else "Pole")
            caption = "\n".join(filter(None, [self.places.stray_note, key]))
            ax.text2D(0.5, 0, caption, ha="center", va="center", transform=ax.transAxes)
        azimuth, elevation = np.degrees(viewpoint(self.places))
        ax.view_init(elev=elevation, azim=azimuth)
        ax.set(xlim=(-edge, edge), ylim=(-edge, edge), zlim=(-edge, edge), proj_type="ortho")
        ax.set_box_aspect((1, 1, 1), zoom=1.45 if self.is_cycle else 1.55)
        ax.set(xlabel="", ylabel="", zlabel="")
        ax.set_axis_off()


VIEWS: dict[str, type[View]] = {"2d": View, "mollweide": Mollweide, "polar": Polar, "3d": Solid}


def graticule(places: Places) -> list[Array]:
    """Return parallels and meridians in space or, for a circle, its rim and spokes."""
    if places.is_circle:
        heights, span = np.array([places.reach]), np.array([0, places.reach])
    else:
        heights, span = np.radians(range(-60, 61, 30)), _AROUND / 2
    meridians = [np.column_stack([np.full(len(span), turn), span]) for turn in np.radians(range(0, 360, 30))]
    return [places.in_space(line) for line in (*map(_parallel, heights), *meridians)]


def viewpoint(places: Places) -> tuple[float, float]:
    """Return the longitude and latitude to look from: above most cells, or so that a whole ring shows."""
    if places.is_circle or places.is_cycle:
        return -np.pi / 2, np.radians(50 if places.is_circle else 28)
    longitude, latitude = to_angles(places.in_space(places.coordinates).mean(axis=0)[None])[0]
    return longitude, np.clip(latitude, *np.radians([25, 60]))
