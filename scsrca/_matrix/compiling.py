"""When compiled kernels are worth the seconds that it takes to compile them.

The choice follows from the size of the work alone, so that the same call always gives the same sums.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType

# Below both, NumPy and SciPy finish a pass in well under a second.
LARGE_ENTRIES = 2**23
LARGE_UPDATES = 2**35

_allowed = ContextVar("kernels_allowed", default=False)


def is_large(n_entries: int, n_updates: int) -> bool:
    """Judge a pass by the entries that it reads, and by its rows times the numbers in its summary."""
    return n_entries >= LARGE_ENTRIES or n_updates >= LARGE_UPDATES


@contextmanager
def compiling(wanted: bool) -> Iterator[None]:
    """Allow or forbid kernels on this thread, within the block."""
    token = _allowed.set(wanted)
    try:
        yield
    finally:
        _allowed.reset(token)


def is_compiling() -> bool:
    return _allowed.get()


def active_kernels() -> ModuleType | None:
    """Return the kernels if they are allowed. Only then is numba imported."""
    return import_module(f"{__package__}.kernels") if is_compiling() else None
