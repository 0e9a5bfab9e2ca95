"""Progress bars for work that proves slow."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm
from tqdm.std import TqdmDefaultWriteLock

PROGRESS_DELAY_SECONDS = 3.0
_progress_wanted = ContextVar("progress_wanted", default=True)


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    """Allow or forbid progress bars within the block."""
    token = _progress_wanted.set(wanted and _progress_wanted.get())
    try:
        yield
    finally:
        _progress_wanted.reset(token)


class _QuietBar(tqdm):
    """tqdm's own bar leaves a thread behind, and its lock fixes multiprocessing's start method."""

    monitor_interval = 0
    _lock = TqdmDefaultWriteLock.th_lock


def progress_bar(label: str, total: int | None, unit: str) -> tqdm:
    """Return a bar that appears only once the work has proved slow."""
    # Passing disable=False would override the TQDM_DISABLE environment variable.
    options = {} if _progress_wanted.get() else {"disable": True}
    return _QuietBar(
        desc=label, total=total, unit=f" {unit}", delay=PROGRESS_DELAY_SECONDS, leave=False, **options
    )
