"""Tell numbers from text, with a decimal point or a decimal comma."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from scsrca._common import Array

MISSING = frozenset({"", "NA", "NaN", "nan", "#N/A"})
_MINUS = "\N{MINUS SIGN}"
_GAPS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(decimal: str, groupers: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{groupers}][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    return re.compile(rf"[-+{_MINUS}]?(?:{digits}|[iI]nf(?:inity)?)")


_GROUPED = {mark: _pattern(mark, _GAPS + other) for mark, other in _OTHER_MARK.items()}
_UNGROUPED = {mark: _pattern(mark, _GAPS) for mark in _OTHER_MARK}
_ZERO_PADDED = re.compile("0[0-9]+")


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _GROUPED.values())


class Notation(NamedTuple):
    """The decimal mark, and whether the other mark may group thousands."""

    decimal: str
    grouped: bool

    def parse(self, cells: Collection[str]) -> Array:
        """Return the numbers, with NaN for every cell that is none."""
        matches = (_GROUPED if self.grouped else _UNGROUPED)[self.decimal].fullmatch
        plain = str.maketrans(
            {self.decimal: ".", _MINUS: "-"} | dict.fromkeys(_GAPS + _OTHER_MARK[self.decimal])
        )
        return np.array([float(cell.translate(plain)) if matches(cell) else np.nan for cell in cells])


def are_codes(cells: Iterable[str]) -> bool:
    """Tell labels such as 001 from measurements, which nobody pads with zeros."""
    cells = list(cells)
    return all(cell.isdigit() for cell in cells) and any(map(_ZERO_PADDED.fullmatch, cells))


def detect_notation(cells: Iterable[str], delimiter: str | None) -> Notation:
    """Decide from the cells that can be read only one way. ``1,234`` alone could be either."""
    votes, grouped, doubtful = dict.fromkeys(_OTHER_MARK, 0), set(), {}
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        readings = [mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(cell)]
        if len(readings) == 1:
            votes[readings[0]] += 1
            if _OTHER_MARK[readings[0]] in cell:
                grouped.add(readings[0])
        elif readings:
            doubtful["." if "." in cell else ","] = cell
    if any(votes.values()):
        decimal = max(votes, key=votes.__getitem__)
        return Notation(decimal, decimal in grouped)
    usual = "," if delimiter == ";" else "."
    if example := doubtful.get(_OTHER_MARK[usual]):
        raise ValueError(
            f"The value {example!r} is ambiguous: its {_OTHER_MARK[usual]!r} may be a decimal mark or may "
            "separate thousands. Pass decimal='.' or decimal=','."
        )
    return Notation(usual, False)
