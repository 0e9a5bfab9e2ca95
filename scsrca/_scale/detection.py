"""Tell counts, shares and log values apart from the values alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq, minimize_scalar

from scsrca._utils.types import Array

from .rescaled import LARGEST_LOG, unlog, with_values
from .rows import SAME_TOTAL, SIMILAR_TOTAL, USUAL_BASES, has_steps, lowest_values, spread, tell_rows

# What ``values=`` takes, with the kind and the base that each means.
STATED = {
    "counts": ("counts", None),
    "shares": ("shares", None),
    "log": ("log", np.e),
    "log2": ("log", 2.0),
    "log10": ("log", 10.0),
    "scaled": ("scaled", None),
}
# Log-normalised values are rarely whole, so whole numbers above this suggest counts.
_LARGEST_WHOLE_LOG = 3
# The top of unlogged expression is many times its mean. For percentages or coordinates it is about twice.
_LONG_TAIL = 5
# A narrower table is taken for measurements in mixed units, unless zeros abound as they do in cells.
_MANY_GENES, _FEW_GENES, _MANY_ZEROS = 50, 10, 0.4
_ROWS_FOR_BASE = 32
_LOG_BASE_RANGE = (0.2, 4.0)
# Filtering out rare genes leaves this share of a usual total, by which even one cell shows its base.
_USUAL_TOTALS, _LEAST_AFTER_FILTERING = np.array([1e4, 1e6]), 0.98
# Single-cell transcripts have many features and many zeros; a table of measurements has not.
_MIN_GENES, _MIN_ZEROS, _WHOLE_GENOME = 100, 0.1, 1000


@dataclass(frozen=True)
class Scale:
    """What a matrix holds.

    ``kind`` is "counts", "log counts", "shares" (normalised but not logged), "log" (of one plus shares),
    "scaled" (each gene by itself, or with negative values), "mixed" (rows that differ in base or total)
    or "other", such as intensities.
    ``total`` is what every cell's unlogged values sum to, if they agree. ``is_sure`` is false for log
    values whose base nothing confirms.
    """

    kind: str
    base: float | None = None
    total: float | None = None
    is_sure: bool = True

    @property
    def holds_levels(self) -> bool:
        """Whether a cell's values can be turned back into proportions of its transcripts."""
        return self.kind not in ("scaled", "mixed", "other")

    @property
    def name(self) -> str:
        """What ``values=`` calls it, or else its kind."""
        kind = "log" if self.kind == "log counts" else self.kind
        return next((name for name, meant in STATED.items() if meant == (kind, self.base)), kind)

    def __str__(self) -> str:
        if self.kind not in ("shares", "log"):
            return self.kind if self.kind.endswith("counts") else f"{self.kind} values"
        total = "an unknown total" if self.total is None else f"a total of {self.total:,.6g}"
        if self.base is None:
            return f"unlogged values with {total}"
        return f"log values (base {'e' if self.base == np.e else f'{self.base:.3g}'}) with {total}"


class SampledValues(NamedTuple):
    """A few whole rows of a matrix, and the scale that they show."""

    sample: sparse.csr_array
    scale: Scale

    def unlogged(self, columns: Array) -> Array:
        return unlog(self.sample[:, columns].toarray(), self.scale.base)

    def proportions(self) -> sparse.csr_array:
        return with_values(self.sample, unlog(self.sample.data, self.scale.base))

    def totals(self) -> Array:
        return self.proportions().sum(axis=1)


def _stored_rows(sample: sparse.csr_array) -> list[Array]:
    """Return the non-zero values of each row that has any."""
    return [row for row in np.split(sample.data, sample.indptr[1:-1]) if row.size]


def recognise(sample: sparse.csr_array, stated_base: float | None = None, transcripts: bool = False) -> Scale:
    """Name the scale of a sample of rows, from the strongest evidence that it offers.

    In order: whole numbers; equal totals; the steps of one count that UMI data keep through normalising;
    the size of the values. ``stated_base`` is believed only where the values do not tell. ``transcripts``
    says that the features are known to be genes, so that they hold levels even with few zeros.
    """
    rows = _stored_rows(sample)
    if not rows:
        return Scale("other")
    if sample.data.min() < 0:
        return Scale("scaled")
    if np.all(sample.data == np.rint(sample.data)):
        return Scale("counts")
    by_row = tell_rows(
        sample, stated_base or np.e if np.median([row.max() for row in rows]) <= LARGEST_LOG else None
    )
    if (
        by_row.are_mixed
        and (by_row.is_exact.any() or is_sparse_as_cells(sample))
        and sample.shape[1] >= _MIN_GENES
    ):
        return Scale("mixed")
    if total := _common_total(rows, None):
        return Scale("shares", total=total)
    could_be_log = sample.data.max() <= LARGEST_LOG
    few = rows[:: -(-len(rows) // _ROWS_FOR_BASE)]
    evenest = _evenest_base(few) if could_be_log else None
    if evenest and (total := _common_total(rows, evenest)):
        return Scale("log", evenest, total)
    stepped = _scale_from_steps(lowest_values(sample, 3), could_be_log)
    if 4 * by_row.is_exact.sum() > by_row.is_long.sum() and not by_row.is_guess.any():
        log_base = by_row.log_bases[by_row.is_exact][0]
        base = _usual(float(np.exp(log_base)), 1e-6) if log_base else None
        return stepped if stepped and stepped.base == base else Scale("log" if base else "shares", base)
    if stepped:
        return stepped
    if _has_unit_variances(sample):
        return Scale("scaled")
    is_logged_twice = sample.data.max() < np.log1p(LARGEST_LOG) and _common_total(
        list(map(np.expm1, rows)), np.e
    )
    if is_logged_twice or not (
        is_sparse_as_cells(sample) or (transcripts and _could_be_genes(sample, stated_base))
    ):
        return Scale("other")
    if not could_be_log:
        return Scale("shares")
    if evenest in USUAL_BASES and _total_spread(rows, evenest) < SIMILAR_TOTAL and stated_base is None:
        return Scale("log", evenest)
    if stated_base is not None:
        return Scale("log", stated_base)
    for base in USUAL_BASES:
        shares = np.median(_totals(rows, base)) / _USUAL_TOTALS
        if np.any((shares > _LEAST_AFTER_FILTERING) & (shares < 1 + SAME_TOTAL)):
            return Scale("log", base)
    # Nearly a million under the base 2, and far more under e, is how log2(TPM + 1) of most genes looks.
    return Scale("log", 2.0 if 5e5 < np.median(_totals(rows, 2.0)) < 1.02e6 else np.e, is_sure=False)


def _could_be_genes(sample: sparse.csr_array, stated_base: float | None) -> bool:
    """Tell whether values with few zeros are unlogged, or logs that start from zero as ``log1p`` does."""
    starts_at_zero = sample.nnz < np.prod(sample.shape) or sample.data.min() < 1
    is_logged = stated_base is not None or (sample.shape[1] >= _WHOLE_GENOME and starts_at_zero)
    return bool(sample.data.max() > LARGEST_LOG or is_logged)


def as_stated(sample: sparse.csr_array, name: str, found: Scale) -> Scale:
    """Return the scale that ``values=name`` means, with what was ``found`` where that agrees."""
    kind, base = STATED[name]
    least, most = sample.data.min(initial=0), sample.data.max(initial=0)
    if kind != "scaled" and found.kind != "mixed" and (least < 0 or (base and most > LARGEST_LOG)):
        raise ValueError(
            f"values={name!r} cannot be right: the matrix holds {least if least < 0 else most:,.4g}, and "
            f"looks like {found}. Leave values out, or name the matrix that it describes with layer=."
        )
    if found.name == name and found.is_sure:
        return found
    has_total = kind in ("shares", "log") and sample.nnz and found.kind != "mixed"
    return Scale(kind, base, _common_total(_stored_rows(sample), base) if has_total else None)


def looks_unlogged(sample: sparse.csr_array) -> bool:
    """Tell whether the values are so far from logs, as counts and TPM are, that the highest genes swamp."""
    values, size = sample.data, np.prod(sample.shape)
    if not values.size or values.min() < 0:
        return False
    if np.all(values == np.round(values)):
        return bool(values.max() > _LARGEST_WHOLE_LOG)
    is_expression = sample.shape[1] >= (_FEW_GENES if values.size < (1 - _MANY_ZEROS) * size else _MANY_GENES)
    return bool(is_expression and values.max() > max(LARGEST_LOG, _LONG_TAIL * values.sum() / size))


def is_sparse_as_cells(sample: sparse.csr_array) -> bool:
    """Tell whether the rows have as many features and zeros as the transcripts of single cells."""
    return bool(sample.shape[1] >= _MIN_GENES and sample.nnz < (1 - _MIN_ZEROS) * np.prod(sample.shape))


def has_shifted_zeros(sample: sparse.csr_array) -> bool:
    """Tell whether each cell's undetected genes share one value, which differs from cell to cell."""
    rows = [row for row in _stored_rows(sample) if len(row) == sample.shape[1] >= _MIN_GENES]
    floors = [row.min() for row in rows if np.mean(row == row.min()) > _MIN_ZEROS]
    return len(np.unique(floors)) > sample.shape[0] / 2


def _totals(rows: list[Array], base: float | None) -> Array:
    return np.array([unlog(row, base).sum() for row in rows])


def _total_spread(rows: list[Array], base: float | None) -> float:
    return float(spread(_totals(rows, base)))


def _common_total(rows: list[Array], base: float | None) -> float | None:
    # Copies of one cell agree on any scale.
    are_distinct = len({(len(row), row.max()) for row in rows}) >= 3
    if not are_distinct or _total_spread(rows, base) > SAME_TOTAL:
        return None
    return float(f"{np.median(_totals(rows, base)):.6g}")


def _usual(base: float, tolerance: float) -> float:
    return next(
        (usual for usual in USUAL_BASES if abs(np.log(np.log(base) / np.log(usual))) < tolerance), base
    )


def _evenest_base(rows: list[Array]) -> float | None:
    """Return the base under which the rows' totals agree best."""
    if len(rows) < 3:
        return None
    best = minimize_scalar(
        lambda log_base: np.var(np.log(_totals(rows, np.exp(log_base)))),
        bounds=_LOG_BASE_RANGE,
        options={"xatol": 1e-7},
    )
    base = float(np.exp(best.x))
    return _usual(base, 0.01 if _total_spread(rows, base) < SAME_TOTAL else 0.1)


def _scale_from_steps(lowest: Array, could_be_log: bool) -> Scale | None:
    """Use that a cell's two smallest values are one and two counts: ``b**x - 1`` is 1 : 2."""
    lowest = lowest[np.isfinite(lowest[:, 2])]
    if not len(lowest):
        return None

    def are_counts(base: float | None) -> bool:
        return bool(has_steps(lowest, 0.0 if base is None else np.log(base)).mean() > 0.5)

    def excess(log_base: float) -> float:
        one, two, _ = unlog(lowest, np.exp(log_base)).T
        return float(np.median(np.log(two / one / 2)))

    if are_counts(None):
        return Scale("shares")
    if could_be_log and excess(_LOG_BASE_RANGE[0]) < 0 < excess(_LOG_BASE_RANGE[1]):
        base = _usual(float(np.exp(brentq(excess, *_LOG_BASE_RANGE))), 0.01)
        if are_counts(base):
            is_raw = np.allclose(unlog(lowest[:, 0], base), 1, atol=1e-3)
            return Scale("log counts" if is_raw and len(lowest) > 1 else "log", base)
    return None


def _has_unit_variances(sample: sparse.csr_array) -> bool:
    """Tell whether each gene was divided by its deviation without centring, which leaves no negatives."""
    n_rows = sample.shape[0]
    is_common = np.bincount(sample.indices, minlength=sample.shape[1]) > max(0.1 * n_rows, 10)
    if is_common.sum() < 10:
        return False
    variances = sample.power(2).sum(axis=0) / n_rows - (sample.sum(axis=0) / n_rows) ** 2
    lower, upper = np.quantile(variances[is_common], [0.1, 0.9])
    return bool(lower > 0.6 and upper < 1.5)
