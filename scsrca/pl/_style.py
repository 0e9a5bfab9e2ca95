"""Greys and halos that follow matplotlib's style, so that they show on a dark page as on a light one."""

from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.colors import to_hex, to_rgb, to_rgba
from matplotlib.patheffects import withStroke

# The colours of our palettes that would vanish on a dark page.
_ON_DARK = {"#000000": "#ffffff", "#332288": "#8f80e0", "#882255": "#b8477f"}


def _page() -> tuple[float, float, float]:
    """Return the figure's colour. A transparent one is taken to lie on the opposite of its text."""
    if to_rgba(rcParams["figure.facecolor"])[3]:
        return to_rgb(rcParams["figure.facecolor"])
    return to_rgb("black" if np.mean(to_rgb(rcParams["text.color"])) > 0.5 else "white")


def is_dark() -> bool:
    return bool(np.mean(_page()) < 0.5)


def grey(faintness: float) -> str:
    """Return a colour between full ink, at 0, and the page, at 1."""
    if is_dark():
        faintness **= 1.6  # Near black, the eye needs larger steps.
    red, green, blue = faintness * np.array(_page()) + (1 - faintness) * is_dark()
    return to_hex((red, green, blue))


def missing_color() -> str:
    return grey(0.827)


def halo(width: float = 2.5) -> list[Any]:
    """Return the path effects that set a line or text off from the cells behind it."""
    return [withStroke(linewidth=width, foreground=grey(1))]


def visible(color: str) -> str:
    """Return a palette's colour, or its stand-in on a dark page."""
    return _ON_DARK.get(color, color) if is_dark() else color
