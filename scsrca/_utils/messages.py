"""Warnings, and the wording of lists in them."""

import sys
import warnings
from collections.abc import Collection
from types import FrameType
from typing import Any

_WRAPPERS = ("scsrca", "sklearn")


def warn(message: str) -> None:
    """Issue a ``UserWarning`` that points at the user's line, however deep the call."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _WRAPPERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def listing(names: Collection[Any], limit: int = 8) -> str:
    """Quote the first few names, for a message."""
    shown = ", ".join(repr(str(name)) for name in list(names)[:limit]) or "none"
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"
