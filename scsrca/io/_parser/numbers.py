"""Tell numbers from text, with a decimal point or a decimal comma."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from scsrca._utils.types import Array

from .plain_numbers import convert_plain

MISSING = frozenset({"", "NA", "N/A", "N/a", "n/a", "#N/A", "<NA>", "NaN", "NAN", "nan", "-nan"})
FORMULA_ERRORS = frozenset(
    {"#CALC!", "#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#SPILL!", "#VALUE!"}
)
_MINUS = "\N{MINUS SIGN}"
_GAPS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(decimal: str, groupers: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{groupers}][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    return re.compile(rf"[-+{_MINUS}]?(?:{digits}|[iI]nf(?:inity)?)")


_GROUPED = {mark: _pattern(mark, _GAPS + other) for mark, other in _OTHER_MARK.items()}
_UNGROUPED = {mark: _pattern(mark, _GAPS) for mark in _OTHER_MARK}
# Looking at the first character first turns most text away at once.
_EITHER = re.compile(rf"(?=[-+{_MINUS}0-9.,iI])(?:{_GROUPED['.'].pattern}|{_GROUPED[','].pattern})")
_TO_PLAIN = {
    mark: str.maketrans({mark: ".", _MINUS: "-"} | dict.fromkeys(_GAPS + other))
    for mark, other in _OTHER_MARK.items()
}
_ZERO_PADDED = re.compile("0[0-9]+")
_DIGITS = r"[-+]?[0-9][0-9.,]*"
_DECIMAL = r"[-+]?[0-9]+[.,][0-9]+"
_DECORATIONS = [
    rf"{_DIGITS}\s?%",
    rf"[<>≤≥~$€£]=?\s?{_DIGITS}",
    rf"\({_DECIMAL}\)",
    rf"{_DECIMAL}[-*]",
    rf"{_DECIMAL}\s?±\s?{_DIGITS}",
    rf"{_DECIMAL}\s?[^\s0-9.,_-][^\s._-]{{0,5}}",  # With a unit.
    *map(re.escape, sorted(FORMULA_ERRORS)),
]
DECORATED_NUMBER = re.compile(f"(?![a-zA-Z])(?:{'|'.join(_DECORATIONS)})")


class StoredNumber(str):
    """A cell that a workbook stores as a number, in Python's spelling. No notation applies to it."""

    __slots__ = ()


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number in any notation."""
    return _EITHER.fullmatch(cell) is not None


def numbers_among(cells: Iterable[str]) -> list[str]:
    """Return the cells that are numbers in any notation."""
    return list(filter(_EITHER.fullmatch, cells))


def is_zero_padded(cell: str) -> bool:
    """Tell whether a cell is like 007."""
    return _ZERO_PADDED.fullmatch(cell) is not None


def are_codes(cells: Collection[str]) -> bool:
    """Tell labels such as 001 from measurements, which nobody pads with zeros."""
    return all(map(str.isdigit, cells)) and any(map(is_zero_padded, cells))


class Notation(NamedTuple):
    """The decimal mark, and whether the other mark may group thousands."""

    decimal: str
    grouped: bool

    def parse(self, cells: Sequence[str]) -> Array:
        """Return the numbers, with NaN for every cell that is none."""
        lines = "\n".join([*cells, ""])
        if lines.count("\n") > len(cells):
            lines = "".join(cell.replace("\n", "?") + "\n" for cell in cells)
        values, _, _ = convert_plain(lines, self.decimal)
        left = np.flatnonzero(np.isnan(values))
        values[left] = [self._parse_cell(cells[i]) for i in left.tolist()]
        return values

    def _parse_cell(self, cell: str) -> float:
        if isinstance(cell, StoredNumber):
            return float(cell)
        cell = cell.lower()  # INF may be a label, so is_number refuses it; but among numbers it is one.
        patterns = _GROUPED if self.grouped else _UNGROUPED
        if patterns[self.decimal].fullmatch(cell):
            return float(cell.translate(_TO_PLAIN[self.decimal]))
        return np.nan


POINT = Notation(".", grouped=False)


class NotationVotes:
    """What cells say about the notation. Only those with one reading vote: ``1,234`` could be either."""

    def __init__(self, delimiter: str | None) -> None:
        self._usual = "," if delimiter == ";" else "."
        self._votes = {".": 0, ",": 0}
        self._grouping: set[str] = set()
        self._doubtful: str | None = None

    def add(self, cells: Iterable[str]) -> None:
        """Let cells vote."""
        counts = Counter(cell for cell in cells if not isinstance(cell, StoredNumber))
        for cell in numbers_among(counts):
            with_point = _GROUPED["."].fullmatch(cell)
            with_comma = _GROUPED[","].fullmatch(cell)
            if not (with_point and with_comma):
                mark = "." if with_point else ","
                self._votes[mark] += counts[cell]
                if _OTHER_MARK[mark] in cell:
                    self._grouping.add(mark)
            elif _OTHER_MARK[self._usual] in cell:
                self._doubtful = cell

    def with_mark(self, decimal: str) -> Notation:
        """Return the notation, given its decimal mark."""
        return Notation(decimal, grouped=decimal in self._grouping)

    def leading(self) -> Notation:
        """Return the notation that leads so far, or the one that is usual with the delimiter."""
        if not any(self._votes.values()):
            return self.with_mark(self._usual)
        return self.with_mark(max(self._votes, key=self._votes.__getitem__))

    def decide(self) -> Notation:
        """Return the notation, or refuse if it would be a guess."""
        if self._doubtful and not any(self._votes.values()):
            raise ValueError(
                f"The value {self._doubtful!r} is ambiguous: its {_OTHER_MARK[self._usual]!r} may be a "
                "decimal mark or may separate thousands. Pass decimal='.' or decimal=','."
            )
        return self.leading()
