"""Tell expression that was never logged from the range of its values."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scsrca._utils.types import Array

# Log-normalised values are rarely whole, so whole numbers above this suggest counts.
_LARGEST_WHOLE_LOG = 3
# Above any logarithm of expression, be it log2 of intensities or cycles of a PCR.
_LARGEST_LOG = 45
# The top of unlogged expression is many times its mean. For percentages or coordinates it is about twice.
_LONG_TAIL = 5
# A narrower table is taken for measurements in mixed units, unless zeros abound as they do in cells.
_MANY_GENES, _FEW_GENES, _MANY_ZEROS = 50, 10, 0.4


@dataclass
class ValueRange:
    """A running summary of a matrix's stored values. It stops at the first negative one."""

    has_negative: bool = False
    all_whole: bool = True
    largest: float = 0.0
    n_positive: int = 0

    def add(self, values: Array) -> None:
        if self.has_negative or not values.size:
            return
        self.has_negative = bool(values.min() < 0)
        self.largest = max(self.largest, float(values.max()))
        self.n_positive += int(np.count_nonzero(values > 0))
        for part in (values[:64], values):  # The first few settle it for nearly all normalised data.
            if self.all_whole and part.dtype.kind == "f":
                self.all_whole = bool((part == np.floor(part)).all())

    def merge(self, other: Self) -> None:
        self.has_negative |= other.has_negative
        self.all_whole &= other.all_whole
        self.largest = max(self.largest, other.largest)
        self.n_positive += other.n_positive

    def looks_unlogged(self, n_rows: int, means: Array) -> bool:
        """Whether these are counts, or scaled counts such as TPM and CPM. ``means`` are the columns'."""
        if self.has_negative:
            return False
        if self.all_whole:
            return self.largest > _LARGEST_WHOLE_LOG
        zero_share = 1 - self.n_positive / (n_rows * len(means))
        is_expression = len(means) >= (_FEW_GENES if zero_share > _MANY_ZEROS else _MANY_GENES)
        return is_expression and self.largest > max(_LARGEST_LOG, _LONG_TAIL * float(means.mean()))
