"""Messages through scanpy's logger, so that ``sc.settings.verbosity`` governs them."""

from collections.abc import Iterator
from contextlib import contextmanager

from .progress import showing_progress


def detail(message: str) -> None:
    from scanpy import logging

    logging.info(f"    {message}")


def notice(message: str) -> None:
    """Log at the level that is shown by default."""
    from scanpy import logging

    logging.warning(message)


@contextmanager
def task(description: str, progress: bool = True) -> Iterator[list[str]]:
    """Log a start and a timed finish. The caller adds the slots that it wrote to the yielded list."""
    from scanpy import logging, settings

    start = logging.info(description)
    added: list[str] = []
    with showing_progress(progress and settings.verbosity > 0):
        yield added
    logging.info(f"    finished{', added ' if added else ''}{', '.join(added)}", time=start)
