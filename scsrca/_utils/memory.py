"""How much memory a computation may still take."""

from collections.abc import Iterator
from contextlib import suppress

import psutil

from .cgroups import room_in_cgroups


class TooLargeError(MemoryError, ValueError):
    """A request refused before it could exhaust the machine."""


def _room_under_ulimit() -> Iterator[int]:
    """Yield the bytes left under ``ulimit -v`` and ``ulimit -d``, on the systems that enforce them."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        used = process.memory_info()
        for kind, in_use in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit = process.rlimit(kind)[0]
            if limit != psutil.RLIM_INFINITY:
                yield max(limit - in_use, 0)


def available_memory() -> float:
    """Return the bytes that this process can still allocate; infinite where the system does not tell."""
    limits = [room_in_cgroups()]
    with suppress(OSError, psutil.Error):
        limits.append(psutil.virtual_memory().available)
    with suppress(OSError, psutil.Error):
        limits.extend(_room_under_ulimit())
    return min(limits)


def require_memory(n_bytes: float, what: str, way_round: str) -> None:
    """Refuse an allocation that memory cannot hold."""
    available = available_memory()
    if n_bytes > available:
        raise TooLargeError(
            f"{what} needs about {n_bytes / 2**30:,.1f} GiB of memory, and the limit is the "
            f"{available / 2**30:,.1f} GiB available. {way_round}"
        )
