"""Record the scale of a fit's values, and bring a query onto it or say why that cannot be done."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from scsrca._matrix.matrix import Matrix
from scsrca._matrix.sample import sample_rows, sampled_rows
from scsrca._utils import log
from scsrca._utils.messages import warn
from scsrca._utils.types import Array

from .detection import SampledValues, Scale, looks_unlogged
from .rescaled import LARGEST_LOG, Conversion, rescaled, unlog_rows
from .rows import ROUND_TOTALS, ROUNDING, RowScales, reduce_rows, row_totals
from .values import Values

# Totals this close are the same but for a few filtered genes.
_SAME_TOTAL = 0.01
# Where the cells share a total, one that is this near has it too.
_NEARLY = 0.2
# With all of the reference's genes, a cell on its scale has at least this share of the total.
_LEAST_WITH_ALL_GENES = 0.8
# Sizes, and numbers of genes, can differ this much by chance.
_USUAL_SIZE_RATIO, _USUAL_GENE_RATIO = 1.5, 2.0


@dataclass(frozen=True)
class ScaleRecord:
    """The scale that a model reads, and the number of genes that the data had.

    ``sizes`` has the 2nd, 50th and 98th percentile of a cell's unlogged sum over the model's genes.
    ``input_total`` is the total that the data had, if the fit normalised them to another.
    """

    scale: Scale
    n_genes: int
    sizes: Array
    input_total: float | None = None

    @classmethod
    def of(cls, sampled: SampledValues, columns: Array, scale: Scale | None = None) -> Self:
        """Describe the ``columns`` as they are, or as they were normalised to another ``scale``."""
        sizes = sampled.unlogged(columns).sum(axis=1)
        if scale is not None and scale.total is not None:
            sizes = sizes * scale.total / np.maximum(sampled.totals(), 1e-300)
        before = sampled.scale.total if scale and scale.total != sampled.scale.total else None
        return cls(
            scale or sampled.scale, sampled.sample.shape[1], np.quantile(sizes, [0.02, 0.5, 0.98]), before
        )

    def to_uns(self) -> dict[str, Any]:
        entry = asdict(self.scale) | {
            "n_genes": self.n_genes,
            "sizes": self.sizes.copy(),
            "input_total": self.input_total,
        }
        return {name: value for name, value in entry.items() if value is not None}

    @classmethod
    def from_uns(cls, entry: Mapping[str, Any]) -> Self:
        base, total, before = (
            float(entry[name]) if name in entry else None for name in ("base", "total", "input_total")
        )
        scale = Scale(str(entry["kind"]), base, total, bool(entry["is_sure"]))
        return cls(scale, int(entry["n_genes"]), np.asarray(entry["sizes"]), before)


def _warn_if_unsure(scale: Scale) -> None:
    if not scale.is_sure:
        warn(
            "The values look logged, but nothing confirms the base, so they are taken as "
            f"values={scale.name!r}. Pass counts, or state 'log', 'log2' or 'log10' with values=."
        )


def unlogged(matrix: Matrix, scale: Scale) -> Matrix:
    _warn_if_unsure(scale)
    return rescaled(matrix, None if scale.base is None else Conversion(scale.base, 1.0, None))


def normalising(matrix: Matrix, scale: Scale, wanted: Scale) -> Conversion:
    """Return the conversion of a whole matrix to a scale with a total."""
    totals = matrix.map(partial(row_totals, log_base=np.log(scale.base or 1)), label="Summing cells")
    if scale.total is not None:
        totals[np.abs(totals / scale.total - 1) < _NEARLY] = scale.total
    factors = np.divide(wanted.total, totals, out=np.zeros_like(totals), where=totals > 0)  # type: ignore[arg-type]
    return Conversion(scale.base, factors, wanted.base)


def on_scale_of(
    record: ScaleRecord,
    values: Values,
    columns: Array,
    present_share: float,
    *,
    has_all_genes: bool,
    is_own_total: bool,
) -> Matrix:
    """Bring each row of a query onto a model's scale, unless it may be there already or that cannot be told.

    ``columns`` are the model's genes in the query, which hold ``present_share`` of a reference cell's size.
    ``has_all_genes`` says that the query is known to lack none of the reference's other genes, and
    ``is_own_total`` that the fit may have chosen its total itself, so that no user's values are on it.
    """
    wanted = record.scale
    values = _as_the_model_if_it_could_be(values, wanted, record.input_total or wanted.total)
    found = values.sampled.scale
    both = f"The reference holds {wanted}, and these cells hold {found}."
    if wanted.kind not in ("shares", "log"):
        if wanted.holds_levels and found.holds_levels and values.rows.are_mixed:
            found = Scale("mixed")
        if found.kind == "mixed" and wanted.holds_levels:
            raise ValueError(
                f"The reference holds {wanted}, and some of these cells do not. Put all on its scale."
            )
        if found.holds_levels and found.kind != wanted.kind and wanted.kind != "other":
            warn(f"{both} Their places mean little unless they are prepared as the reference was.")
        elif found.kind == "scaled" and wanted.holds_levels:
            warn(f"{both} Pass the layer that was prepared as the reference was.")
        return values.matrix
    if found.kind == "scaled" or (
        wanted.total is None and np.any((values.rows.log_bases[values.rows.is_long] > 0) != bool(wanted.base))
    ):
        raise ValueError(
            f"{both} The one cannot be turned into the other. Normalise the cells as the reference was, "
            "before any scaling or choice of genes, or name such a layer with layer=."
        )

    rows, gene_ratio = values.rows, values.matrix.shape[1] / record.n_genes
    factors = np.ones(len(rows.totals))
    if wanted.total is not None:
        given = record.input_total or wanted.total
        is_other = _has_another_total(rows, given, gene_ratio == 1, has_all_genes)
        if (
            is_own_total
            and record.input_total is None
            and 2 * given % 1
            and gene_ratio > 1 / _USUAL_GENE_RATIO
        ):
            is_other |= (np.abs(rows.totals / given - 1) > _SAME_TOTAL) & (rows.totals > 0)
        factors = wanted.total / np.where(is_other, rows.totals, given)
    matrix, log_base = values.matrix, np.log(wanted.base or 1)
    if np.any(factors != 1) or (wanted.is_sure and not np.allclose(rows.log_bases, log_base)):
        log.detail(f"converting {found} to {wanted}")
        matrix = rescaled(
            matrix.transformed(unlog_rows, rows.log_bases), Conversion(None, factors, wanted.base)
        )
    is_exact = (
        wanted.total is not None and np.median(np.abs(rows.totals * factors / wanted.total - 1)) < _SAME_TOTAL
    )
    if not is_exact or not 1 / _USUAL_GENE_RATIO < gene_ratio < _USUAL_GENE_RATIO:
        picked = sampled_rows(values.matrix)
        sizes = unlog_rows(values.sampled.sample[:, columns], rows.log_bases[picked]).sum(axis=1)
        _check_size(float(np.median(sizes * factors[picked])) / present_share, record.sizes, both)
    return matrix


def _has_another_total(rows: RowScales, total: float, has_as_many_genes: bool, has_all_genes: bool) -> Array:
    """Tell the rows that were surely not normalised to ``total``. A lower sum may be from dropping genes."""
    ratios = rows.totals / total
    nominal = next((each for each in ROUND_TOTALS if abs(total / each - 1) < _SAME_TOTAL), total)
    # A cell that was normalised to a total had a whole number of counts. Medians may end in a half.
    counts = nominal / rows.units
    is_impossible = (2 * nominal % 1 == 0) & (np.abs(counts - np.rint(counts)) > 0.01 + 2e-6 * counts)
    is_other = is_impossible | rows.is_level | (rows.units == 1) | (ratios > 1 + _SAME_TOTAL)
    is_other |= has_all_genes & (ratios < _LEAST_WITH_ALL_GENES)
    # Two medians may lie close, and are whole too. Any other small gap is from filtering.
    is_median = has_as_many_genes and nominal not in ROUND_TOTALS and 2 * total % 1 == 0
    is_exact = (rows.units == 1) | (is_median & (np.abs(2 * rows.totals - np.rint(2 * rows.totals)) < 0.02))
    is_near = np.abs(ratios - 1) < _SAME_TOTAL
    return np.where(is_near, is_exact & (np.abs(ratios - 1) > ROUNDING), is_other & (rows.totals > 0))


def _as_the_model_if_it_could_be(values: Values, wanted: Scale, total: float | None) -> Values:
    """Give values that do not show their own scale, such as a few cells or genes, the model's."""
    sample, found = values.sampled
    if values.is_stated or not wanted.holds_levels:
        return values
    could_be = wanted.base is None or sample.data.max(initial=0) <= LARGEST_LOG
    if found.kind == "other" or (not found.is_sure and wanted.base is not None):
        assumed = values.taken_as(Scale(wanted.kind, wanted.base) if could_be else Scale("shares"))
        # Above the model's total, they are on another scale in any case.
        if found.is_sure or np.median(assumed.sampled.totals()) < (1 + _SAME_TOTAL) * (total or np.inf):
            return assumed
        _warn_if_unsure(found)
    return values


def _check_size(size: float, sizes: Array, both: str) -> None:
    low, usual, high = sizes
    if usual > 0 and not min(low, usual / _USUAL_SIZE_RATIO) <= size <= max(high, usual * _USUAL_SIZE_RATIO):
        warn(
            f"{both} Unlogged, the model's genes are {size / usual:.2g} times as high here, so they seem "
            "to be normalised to another scale, and the places mean little. Use one target_sum, and "
            "normalise before choosing genes."
        )


def warn_if_unlogged(
    matrix: Matrix, sampled: SampledValues | None = None, has_outliers: bool = False
) -> None:
    """Judge by sampled rows. If a fit to log values ``has_outliers``, they may be unsampled counts."""
    is_unlogged = looks_unlogged((sampled.sample if sampled else sample_rows(matrix))[:, matrix.columns])
    if not is_unlogged and has_outliers and sampled and sampled.scale.base:
        highest = matrix.map(partial(reduce_rows, np.maximum, empty=0), label="Checking the scale")
        is_unlogged = highest.max() > LARGEST_LOG
    if is_unlogged:
        warn_about_counts()


def warn_about_counts() -> None:
    warn(
        "The values look like raw counts, TPM or CPM, not log values, so the highest genes will swamp the "
        "rest. Run sc.pp.normalize_total(adata) and sc.pp.log1p(adata) first, or pass a layer of log "
        "values."
    )
