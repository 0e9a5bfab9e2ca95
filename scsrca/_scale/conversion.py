"""Record the scale of a fit's values, and bring a query onto it or say why that cannot be done."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from scsrca._matrix.matrix import Matrix
from scsrca._matrix.sample import sample_rows
from scsrca._utils import log
from scsrca._utils.messages import warn
from scsrca._utils.types import Array

from .detection import Scale, looks_unlogged
from .rescaled import LARGEST_LOG, Conversion, rescaled, unlog, unlogged_row_sums

# Totals this close are the same but for a few filtered genes, or for rounding.
_SAME_TOTAL, _ROUNDING = 0.01, 2e-5
# Sizes, and numbers of genes, can differ this much by chance.
_USUAL_SIZE_RATIO, _USUAL_GENE_RATIO = 1.5, 2.0


class SampledValues(NamedTuple):
    """A few whole rows of a matrix, and the scale that they show."""

    sample: sparse.csr_array
    scale: Scale

    def unlogged(self, columns: Array) -> Array:
        return unlog(self.sample[:, columns].toarray(), self.scale.base)

    def of_transcripts(self) -> "SampledValues":
        """If the features are known to be genes, large values are unlogged even without zeros."""
        is_unlogged = self.scale.kind == "other" and self.sample.data.max(initial=0) > LARGEST_LOG
        return self._replace(scale=Scale("shares")) if is_unlogged else self

    def unmixed(self) -> "SampledValues":
        if self.scale.kind == "mixed":
            raise ValueError(
                "Some cells hold counts and others log values, as after joining data sets in different "
                "states. Put all cells on one scale, or name a layer that is with layer=."
            )
        return self

    def totals(self) -> Array:
        sample = self.sample
        data = unlog(sample.data, self.scale.base)
        return sparse.csr_array((data, sample.indices, sample.indptr), sample.shape).sum(axis=1)


@dataclass(frozen=True)
class ScaleRecord:
    """The scale that a model reads, and the number of genes that the data had.

    ``sizes`` has the 2nd, 50th and 98th percentile of a cell's unlogged sum over the model's genes.
    """

    scale: Scale
    n_genes: int
    sizes: Array

    @classmethod
    def of(cls, sampled: SampledValues, columns: Array, scale: Scale | None = None) -> Self:
        """Describe the ``columns`` as they are, or as they were normalised to another ``scale``."""
        sizes = sampled.unlogged(columns).sum(axis=1)
        if scale is not None and scale.total is not None:
            sizes = sizes * scale.total / np.maximum(sampled.totals(), 1e-300)
        return cls(scale or sampled.scale, sampled.sample.shape[1], np.quantile(sizes, [0.02, 0.5, 0.98]))

    def to_uns(self) -> dict[str, Any]:
        scale = {name: value for name, value in asdict(self.scale).items() if value is not None}
        return scale | {"n_genes": self.n_genes, "sizes": self.sizes.copy()}

    @classmethod
    def from_uns(cls, entry: Mapping[str, Any]) -> Self:
        base, total = (float(entry[name]) if name in entry else None for name in ("base", "total"))
        scale = Scale(str(entry["kind"]), base, total, bool(entry["is_sure"]))
        return cls(scale, int(entry["n_genes"]), np.asarray(entry["sizes"]))


def unlogged(matrix: Matrix, scale: Scale) -> Matrix:
    if not scale.is_sure:
        warn(
            "The values look logged, but nothing confirms the base, so natural logs are assumed. Pass "
            "counts, or state the base as in adata.uns['log1p'] = {'base': 2}."
        )
    return rescaled(matrix, None if scale.base is None else Conversion(scale.base, 1.0, None))


def normalising(matrix: Matrix, scale: Scale, wanted: Scale) -> Conversion:
    """Return the conversion of a whole matrix to a scale with a total."""
    if scale.total is not None:
        return Conversion(scale.base, wanted.total / scale.total, wanted.base)  # type: ignore[operator]
    totals = unlogged_row_sums(matrix, scale.base)
    factors = np.divide(wanted.total, totals, out=np.zeros_like(totals), where=totals > 0)  # type: ignore[arg-type]
    return Conversion(scale.base, factors, wanted.base)


def conversion_to(
    record: ScaleRecord, matrix: Matrix, sampled: SampledValues, columns: Array, present_share: float
) -> Conversion | None:
    """Return what brings a query onto a model's scale; ``None`` if it is there, or if that cannot be told.

    ``columns`` are the model's genes in the query, which hold ``present_share`` of a reference cell's size.
    """
    wanted = record.scale
    sampled = _as_the_model_if_it_could_be(sampled, wanted)
    both = f"The reference holds {wanted}, and these cells hold {sampled.scale}."
    if wanted.kind not in ("shares", "log"):
        if sampled.scale.holds_levels and sampled.scale.kind != wanted.kind and wanted.kind != "other":
            warn(f"{both} Their places mean little unless they are prepared as the reference was.")
        elif sampled.scale.kind == "scaled" and wanted.holds_levels:
            warn(f"{both} Pass the layer that was prepared as the reference was.")
        return None
    cannot_tell = wanted.total is None and (wanted.base is None) != (sampled.scale.base is None)
    if sampled.scale.kind == "scaled" or cannot_tell:
        raise ValueError(
            f"{both} The one cannot be turned into the other. Normalise the cells as the reference was, "
            "before any scaling or choice of genes, or name such a layer with layer=."
        )

    gene_ratio = sampled.sample.shape[1] / record.n_genes
    is_exact = wanted.total is not None and _has_whole_cells(sampled, wanted.total, gene_ratio)
    conversion, factors = None, np.ones(sampled.sample.shape[0])
    if is_exact and not _is_on(sampled, wanted, _ROUNDING if gene_ratio == 1 else _SAME_TOTAL):
        conversion = normalising(matrix, sampled.scale, wanted)
        factors = wanted.total / np.maximum(sampled.totals(), 1e-300)  # type: ignore[operator]
    elif sampled.scale.base != wanted.base and wanted.is_sure:
        conversion = Conversion(sampled.scale.base, 1.0, wanted.base)
    if conversion is not None:
        log.detail(f"converting {sampled.scale} to {wanted}")
    if not is_exact or not 1 / _USUAL_GENE_RATIO < gene_ratio < _USUAL_GENE_RATIO:
        sizes = factors * sampled.unlogged(columns).sum(axis=1) / present_share
        _check_size(float(np.median(sizes)), record.sizes, both)
    return conversion


def _as_the_model_if_it_could_be(sampled: SampledValues, wanted: Scale) -> SampledValues:
    """Give values that do not show their own scale, such as a few cells or genes, the model's."""
    is_small = sampled.sample.data.max(initial=0) <= LARGEST_LOG
    if not wanted.holds_levels or sampled.scale.kind == "scaled":
        return sampled
    assumed = sampled._replace(scale=Scale(wanted.kind, wanted.base, is_sure=False))
    could_be = is_small or wanted.base is None
    if could_be and sampled.scale.total is None and _is_on(assumed, wanted):
        return assumed
    if sampled.scale.kind == "other":
        return assumed if could_be else sampled._replace(scale=Scale("shares"))
    return assumed if not sampled.scale.is_sure and wanted.base is not None else sampled


def _is_on(sampled: SampledValues, wanted: Scale, tolerance: float = _SAME_TOTAL) -> bool:
    if wanted.total is None or sampled.scale.base != wanted.base:
        return False
    return bool(np.median(np.abs(sampled.totals() / wanted.total - 1)) < tolerance)


def _has_whole_cells(sampled: SampledValues, total: float, gene_ratio: float) -> bool:
    """Tell whether the rows' sums are the cells' totals. In log values, genes may have gone since."""
    if sampled.scale.total is not None or sampled.scale.kind != "log":
        return True
    ratio = np.median(sampled.totals()) / total
    return bool(abs(ratio - 1) < _SAME_TOTAL or ratio > 1 or gene_ratio >= 1)


def _check_size(size: float, sizes: Array, both: str) -> None:
    low, usual, high = sizes
    if usual > 0 and not min(low, usual / _USUAL_SIZE_RATIO) <= size <= max(high, usual * _USUAL_SIZE_RATIO):
        warn(
            f"{both} Unlogged, the model's genes are {size / usual:.2g} times as high here, so they seem "
            "to be normalised to another scale, and the places mean little. Use one target_sum, and "
            "normalise before choosing genes."
        )


def warn_if_unlogged(matrix: Matrix, sampled: SampledValues | None = None) -> None:
    if looks_unlogged((sampled.sample if sampled else sample_rows(matrix))[:, matrix.columns]):
        warn_about_counts()


def warn_about_counts() -> None:
    warn(
        "The values look like raw counts, TPM or CPM, not log values, so the highest genes will swamp the "
        "rest. Run sc.pp.normalize_total(adata) and sc.pp.log1p(adata) first, or pass a layer of log "
        "values."
    )
