"""Parse a block of lines with pandas, wherever that gives what parsing cell by cell would give."""

import io
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from scsrca._utils.types import Array

from ._blocks import Block, Plan
from ._lines import BLANK
from ._numbers import MISSING

# Older pandas computes digits x 10^power. That is exact while both factors are: up to 15 digits, and a
# power within +-22, which holds for every such number in this range.
_EXACT_RANGE = (1e-7, 1e22)
# Its exact converter takes four times as long, so after this many cells other numbers may be off by 1e-15.
_EXACT_CELLS = 500_000


def compiled_block(lines: list[str], first_row: int, delimiter: str, plan: Plan) -> Block | None:
    """Return the lines as a block, or ``None`` if they need reading cell by cell."""
    filling = BLANK + delimiter + '"'
    filled = [i for i, line in enumerate(lines) if line.lstrip(filling)]
    if len(filled) < len(lines) and any('"' in line and not line.lstrip(filling) for line in lines):
        return None  # Such a line may be empty, or may be part of a cell.
    # pandas refuses rows that are longer than the first, so the first is one of the right width.
    ruler = delimiter.join("0" * plan.header.width) + "\n"
    data = "".join([ruler, *(lines[i] for i in filled)]).encode()
    if not filled or not delimiter.isascii() or b"\0" in data:
        return None
    rows = first_row + np.array(filled)
    block = _parse_precisely(data, rows, delimiter, plan)
    if block is None or _lost_leading_zeros(data, delimiter, block):
        return None
    return block


@cache
def _pandas_is_exact() -> bool:
    """Tell whether pandas' default conversion rounds as ``float`` does, which it does from version 3.1."""
    hard = ["0.00012345678901234567", "0.30000000000000004", "1.2345e-300"]
    parsed = pd.read_csv(io.StringIO("\n".join(hard)), header=None)[0]
    return parsed.tolist() == list(map(float, hard))


def _parse_precisely(data: bytes, rows: Array, delimiter: str, plan: Plan) -> Block | None:
    """Choose among the converters of older pandas, whose default drops all digits after the 17th."""
    parse = partial(_parse, data, rows, delimiter, plan)
    if _pandas_is_exact():
        return parse()
    can_afford_exact = rows[0] * plan.header.width <= _EXACT_CELLS
    if _has_long_numbers(data, plan.notation.decimal):
        return parse(float_precision="round_trip" if can_afford_exact else "legacy")
    block = parse()
    if block is not None and can_afford_exact and not _within_exact_range(block.values):
        return parse(float_precision="round_trip")
    return block


def _parse(data: bytes, rows: Array, delimiter: str, plan: Plan, **options: Any) -> Block | None:
    unnamed = [position for position in range(plan.header.width) if position not in plan.header.names]
    # Text is collected on the side: in the frame, a gene named NA would be missing.
    text: dict[int, list[str]] = {position: [] for position in plan.labels + unnamed}
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            engine="c",
            sep=delimiter,
            decimal=plan.notation.decimal,
            header=None,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=list(MISSING),
            converters={position: cells.append for position, cells in text.items()},
            low_memory=False,
            **options,
        )
    except (ValueError, OverflowError):
        return None
    if len(frame) != 1 + len(rows):
        return None  # A cell holds a line break.
    if (_stripped([text[position] for position in unnamed], len(rows)) != "").any():
        return None

    is_numeric = np.array([dtype.kind in "fiu" for dtype in frame.dtypes])
    measured = np.array(plan.measured, dtype=np.intp)
    pending = np.flatnonzero(~is_numeric[measured])
    pending_columns = [
        frame[position].to_numpy(object, na_value="").tolist() for position in measured[pending]
    ]
    if not all(isinstance(cell, str) for cells in pending_columns for cell in cells):
        return None  # Truth values, or whole numbers beyond 64 bits: their text is gone.
    for position in measured[pending]:
        frame[position] = np.nan
    return Block(
        rows=rows,
        values=frame.to_numpy(np.float64)[1:, measured],
        pending=pending,
        pending_cells=_stripped(pending_columns, len(rows)),
        label_cells=_stripped([text[position] for position in plan.labels], len(rows)),
    )


def _stripped(columns: list[list[str]], n_rows: int) -> Array:
    """Return the (n_rows, columns) cells below the ruler."""
    stripped = [[cell.strip(BLANK) for cell in cells[1:]] for cells in columns]
    return np.array(stripped, dtype=object).reshape(len(columns), n_rows).T


def _is_digit(codes: Array) -> Array:
    return (codes >= ord("0")) & (codes <= ord("9"))


def _has_long_numbers(data: bytes, decimal: str) -> bool:
    """Tell whether 16 characters in a row are digits or decimal marks."""
    codes = np.frombuffer(data, np.uint8)
    starts_run = _is_digit(codes) | (codes == ord(decimal))
    for length in (1, 2, 4, 8):  # Each step doubles the length of the runs.
        starts_run = starts_run[:-length] & starts_run[length:]
    return bool(starts_run.any())


def _within_exact_range(values: Array) -> bool:
    sizes = np.abs(values)
    too_small = (sizes > 0) & (sizes < _EXACT_RANGE[0])
    return not (too_small | (sizes > _EXACT_RANGE[1])).any()


def _count_leading_zeros(data: bytes, delimiter: str) -> int:
    """Count the words that start with a zero and another digit."""
    codes = np.frombuffer(data, np.uint8)
    before, first, second = codes[:-2], codes[1:-1], codes[2:]
    # Spaces, line ends and the quotation mark have the lowest codes.
    starts_word = (before <= ord('"')) | (before == ord(delimiter))
    return int(np.count_nonzero(starts_word & (first == ord("0")) & _is_digit(second)))


def _lost_leading_zeros(data: bytes, delimiter: str, block: Block) -> bool:
    """Tell whether a cell like 007, which may be a label, was converted."""
    has_decimals = (block.values > np.floor(block.values)).any(axis=0)
    if has_decimals.all():
        return False  # No column can be one of codes.
    n_in_all = _count_leading_zeros(data, delimiter)
    if not n_in_all:
        return False
    text = "\n".join(["", *block.label_cells.flat, *block.pending_cells.flat])
    return n_in_all > _count_leading_zeros(text.encode(), delimiter)
