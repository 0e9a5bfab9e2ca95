"""How many threads a computation may use."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS before the libraries are listed.
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

_blas_lock = threading.Lock()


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
