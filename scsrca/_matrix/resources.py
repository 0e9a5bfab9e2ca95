"""What a computation may use: threads, memory and the user's patience."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache

import psutil
import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS before the libraries are listed.
from joblib import cpu_count
from threadpoolctl import ThreadpoolController
from tqdm import tqdm
from tqdm.std import TqdmDefaultWriteLock

from .cgroups import room_in_cgroups

PROGRESS_DELAY_SECONDS = 3.0
_progress_wanted = ContextVar("progress_wanted", default=True)
_blas_lock = threading.Lock()


class TooLargeError(MemoryError, ValueError):
    """A request refused before it could exhaust the machine."""


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _numba_thread_count() -> int:
    """Return numba's limit without starting its threads, after which a forked child could not use them."""
    numba = sys.modules.get("numba")
    # Another thread may be halfway through importing it.
    if numba is None or not hasattr(numba, "threading_layer"):
        given = os.environ.get("NUMBA_NUM_THREADS", "")
        return max(int(given), 1) if given.isdecimal() else cpu_count()
    try:
        numba.threading_layer()
    except ValueError:  # Not started, so no one has called set_num_threads.
        return numba.config.NUMBA_NUM_THREADS
    return numba.get_num_threads()


def thread_count() -> int:
    """Return the threads allowed by both numba's and BLAS's current limits."""
    return min([_numba_thread_count(), *(pool["num_threads"] for pool in _blas().info())])


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to the calling thread, where we run our own threads or its products are tiny.

    A limit may hold for the whole process. So a library already at one thread is left alone: whoever
    lowered it will restore it, perhaps before we are done.
    """
    limit = ExitStack()
    try:
        with _blas_lock:
            parallel = [pool["filepath"] for pool in _blas().info() if pool["num_threads"] != 1]
            limit.enter_context(_blas().select(filepath=parallel).limit(limits=1))
        yield
    finally:
        with _blas_lock:
            limit.close()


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


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    """Allow or forbid progress bars within the block."""
    token = _progress_wanted.set(wanted and _progress_wanted.get())
    try:
        yield
    finally:
        _progress_wanted.reset(token)


class _Bar(tqdm):
    """tqdm's own bar leaves a thread behind, and its lock fixes multiprocessing's start method."""

    monitor_interval = 0
    _lock = TqdmDefaultWriteLock.th_lock


def progress_bar(label: str, total: int | None, unit: str) -> tqdm:
    """Return a bar that appears only once the work has proved slow."""
    # Passing disable=False would override the TQDM_DISABLE environment variable.
    options = {} if _progress_wanted.get() else {"disable": True}
    return _Bar(
        desc=label, total=total, unit=f" {unit}", delay=PROGRESS_DELAY_SECONDS, leave=False, **options
    )
