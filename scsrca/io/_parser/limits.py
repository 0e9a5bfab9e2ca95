"""What the readers refuse, so that a small damaged file cannot exhaust the machine."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from scsrca._utils.memory import TooLargeError, require_memory

MIB = 2**20
# Each value is held twice while the matrix is put together.
VALUE_BYTES = 16

MAX_LINE_CHARACTERS = 64_000_000
MAX_COLUMNS = 1_000_000
# A spreadsheet may export all of its 1,048,576 rows, filled or not.
MAX_EMPTY_LINES = 2_000_000
MAX_SHEET_ROWS = 1_048_576
MAX_SHEET_CELLS = 100_000_000

_WAY_ROUND = "Split the file, or convert it to h5ad on a larger machine."


class Expansion(NamedTuple):
    """A packed file may expand to ``floor`` bytes or to ``ratio`` times its size, whichever is more."""

    floor: int
    ratio: int
    mend: str

    def check(self, name: str, packed: int, expanded: int) -> None:
        """Refuse a file whose ``packed`` bytes give too many ``expanded`` ones."""
        if expanded > max(self.floor, self.ratio * packed):
            raise ValueError(
                f"{name} is too large once expanded: {packed / MIB:,.2f} MiB of it give "
                f"{expanded / MIB:,.0f} MiB. Beyond {self.floor // MIB} MiB, the limit is {self.ratio} times "
                f"the packed size. {self.mend}"
            )


GZIP_EXPANSION = Expansion(128 * MIB, 250, "If it really is a table, decompress it first.")
WORKBOOK_EXPANSION = Expansion(16 * MIB, 100, "If it really is a table, save it as CSV.")


def check_room(n_bytes: int, what: str = "Beside what was read so far, the result") -> None:
    """Stop reading once memory could not hold the result that is yet to be put together."""
    if n_bytes > 32 * MIB:
        require_memory(n_bytes, what, _WAY_ROUND)


@contextmanager
def within_memory(path: Path) -> Iterator[None]:
    """Name the file, and what to do, when memory does not suffice."""
    try:
        yield
    except MemoryError as error:
        detail = str(error) if isinstance(error, TooLargeError) else _WAY_ROUND
        raise ValueError(f"{path.name} is too large for the memory available. {detail}") from None
