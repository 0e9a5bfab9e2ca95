"""Convert many cells at once, where they are plain numbers such as -1.5e3. The others stay text."""

import io
from functools import cache

import numpy as np
from scipy.io import mmread
from threadpoolctl import ThreadpoolController

from scsrca._utils.types import Array

# The marks, which are all characters but digits. A plus, or an exponent's minus, is an _EXPONENT_SIGN.
_OTHER, _END, _MINUS, _POINT, _EXPONENT, _EXPONENT_SIGN = range(6)
# Which mark may follow which in a number: [mark, next mark, whether digits lie between them].
_MAY_FOLLOW = np.zeros((8, 8, 2), dtype=bool)
_MAY_FOLLOW[[_END, _EXPONENT], [_MINUS, _EXPONENT_SIGN], 0] = True
_MAY_FOLLOW[[_END, _MINUS], _POINT, 1] = True
_MAY_FOLLOW[[_END, _MINUS, _POINT], _EXPONENT, 1] = True
_MAY_FOLLOW[_END:, _END, 1] = True
_MAY_FOLLOW[_OTHER] = True  # Such a cell has failed already.


def convert_plain(text: str, decimal: str, is_wanted: Array | bool = True) -> tuple[Array, Array, str]:
    """Convert the wanted cells of ``text``, which has a line for each.

    Return the values, with NaN for a cell that was left; which cells are bare digits; and the lines that
    were left. A cell like 007 is left, since it may be a label.
    """
    trimmed = text.replace("\n ", "\n") if " " in text else text
    codes = np.frombuffer(bytearray(f"\n{trimmed}0", "utf-8"), np.uint8)
    is_mark = codes - np.uint8(ord("0")) > 9
    marks = np.flatnonzero(is_mark)
    kinds = _kinds(decimal).take(codes.take(marks))
    kinds[1:][(kinds[:-1] == _EXPONENT) & (kinds[1:] == _MINUS)] = _EXPONENT_SIGN
    is_valid = _MAY_FOLLOW.take(16 * kinds[:-1] + 2 * kinds[1:] + ~is_mark[1:].take(marks[:-1]))
    end_marks = np.flatnonzero(kinds == _END)
    bounds = marks.take(end_marks)
    is_padded = (codes[1:].take(bounds[:-1]) == ord("0")) & ~is_mark[2:].take(bounds[:-1])
    is_plain = is_wanted & ~is_padded
    is_plain[np.searchsorted(end_marks, np.flatnonzero(~is_valid), side="right") - 1] = False

    left = np.flatnonzero(~is_plain)
    lengths = bounds[left + 1] - bounds[left]
    left_bytes = 1 + np.repeat(bounds[left + 1] - lengths.cumsum(), lengths) + np.arange(lengths.sum())
    left_lines = codes[left_bytes].tobytes().decode()
    values = np.full(len(is_plain), np.nan)
    if count := len(values) - len(left):
        if decimal != ".":
            codes[marks[kinds == _POINT]] = ord(".")
        codes[left_bytes] = ord("\n")
        with _reader_threads().limit(limits=1):
            values[is_plain] = _to_floats(codes[:-1].tobytes(), count)
    return values, np.diff(end_marks) == 1, left_lines


@cache
def _kinds(decimal: str) -> Array:
    kinds = np.full(256, _OTHER, dtype=np.uint8)
    kinds[list(f"\n-{decimal}eE+".encode())] = _END, _MINUS, _POINT, _EXPONENT, _EXPONENT, _EXPONENT_SIGN
    return kinds


def _to_floats(lines: bytes, count: int) -> Array:
    """Use scipy's reader of Matrix Market files: before 3.1, pandas is either inexact or far slower."""
    banner = b"%%%%MatrixMarket matrix array real general\n%d 1" % count
    return mmread(io.BytesIO(banner + lines)).ravel()


@cache
def _reader_threads() -> ThreadpoolController:
    """Find that reader, which is loaded at first use and would start a thread a core for every block."""
    _to_floats(b"\n0\n", 1)
    return ThreadpoolController().select(internal_api="scipy_mmio")
