"""What a computation may use: threads, memory and the user's patience."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numba
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

PROGRESS_DELAY_SECONDS = 3.0
_progress_wanted = ContextVar("progress_wanted", default=True)


class TooLargeError(MemoryError, ValueError):
    """A request refused before it could exhaust the machine."""


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def thread_count() -> int:
    """Return the threads allowed by both numba's and BLAS's current limits."""
    return min([numba.get_num_threads(), *(pool["num_threads"] for pool in _blas().info())])


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS to the calling thread, where we run our own threads or its products are tiny."""
    return _blas().limit(limits=1)


def available_memory() -> float:
    """Return the bytes that can still be allocated; infinite where the system does not tell."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, IndexError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    for container_limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", container_limit).read_text()))
    return min(limits)


def require_memory(n_bytes: float, what: str, way_round: str) -> None:
    """Refuse an allocation that memory cannot hold."""
    available = available_memory()
    if n_bytes > available:
        raise TooLargeError(
            f"{what} needs about {n_bytes / 2**30:,.1f} GiB of memory, and the limit is the "
            f"{available / 2**30:,.1f} GiB available. {way_round}"
        )


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    """Allow or forbid progress bars within the block."""
    token = _progress_wanted.set(wanted and _progress_wanted.get())
    try:
        yield
    finally:
        _progress_wanted.reset(token)


def progress_bar(label: str, total: int | None, unit: str) -> tqdm:
    """Return a bar that appears only once the work has proved slow."""
    # Passing disable=False would override the TQDM_DISABLE environment variable.
    options = {} if _progress_wanted.get() else {"disable": True}
    return tqdm(
        desc=label, total=total, unit=f" {unit}", delay=PROGRESS_DELAY_SECONDS, leave=False, **options
    )
