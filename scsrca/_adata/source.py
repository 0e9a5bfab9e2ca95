"""``X``, a layer or ``.raw``, read as transcripts."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._genes.markers.matching import SoughtMarkers, seek_markers
from scsrca._genes.markers.parsing import MarkerInput
from scsrca._genes.names import Genes
from scsrca._matrix.matrix import Matrix
from scsrca._scale.detection import SampledValues
from scsrca._scale.restoring import restored
from scsrca._scale.rows import OffScaleError
from scsrca._scale.values import Hints, Values, as_stored, check_stated
from scsrca._utils.types import Array

from .accessors import Key
from .columns import gene_names
from .features import Features, all_features, gene_holder, genes_of, noted_base

T = TypeVar("T")
# With this many of the packaged markers among them, the features are genes and no protein panel.
_MARKERS_OF_GENES = 30


@dataclass
class GeneMatrix:
    """One matrix of an AnnData. Its names and values are looked at once, when first needed.

    The ``markers`` will be read from it, or else the ``model_genes``, which may be known to be transcripts.
    ``stated`` is the argument ``values``.
    """

    adata: AnnData
    layer: str | None = None
    use_raw: bool = False
    gene_symbols: Key | None = None
    species: str | None = None
    stated: str | None = None
    markers: MarkerInput = None
    model_genes: pd.Index | None = None
    are_transcripts: bool = False
    is_named: bool = field(default=True, repr=False)

    def __post_init__(self) -> None:
        check_stated(self.stated)

    def __str__(self) -> str:
        return ".raw" if self.use_raw else "X" if self.layer in (None, "X") else f"layers[{self.layer!r}]"

    def with_layer(self, layer: str) -> Self:
        """Return a layer of the same genes, whose names are not matched again."""
        other = replace(self, layer=layer)
        other.genes, other.columns = self.genes, self.columns
        if self.model_genes is None:
            other.sought = self.sought
        return other

    @cached_property
    def features(self) -> Features:
        return all_features(self.adata, self.layer, use_raw=self.use_raw)

    @cached_property
    def genes(self) -> Genes:
        return genes_of(gene_holder(self.adata, self.use_raw), self.gene_symbols, self.species)

    @cached_property
    def sought(self) -> SoughtMarkers:
        return seek_markers(self.genes, self.markers)

    @cached_property
    def columns(self) -> Array:
        """The columns of the markers; or of each of the model's genes, with -1 for a missing one."""
        return self.sought.columns if self.model_genes is None else self.genes.find(self.model_genes)

    @cached_property
    def stored_values(self) -> Values:
        var = gene_holder(self.adata, self.use_raw).var
        moments = None
        if all(name in var.columns and var[name].dtype.kind == "f" for name in ("mean", "std")):
            moments = np.asarray(var["mean"], np.float64), np.asarray(var["std"], np.float64)
        are_transcripts = self.are_transcripts
        if self.model_genes is None:
            are_transcripts = self.markers is None or len(self.genes.hits_by_table_row) >= _MARKERS_OF_GENES
        columns = np.unique(self.columns[self.columns >= 0])
        hints = Hints(columns, are_transcripts, self.stated, noted_base(self.adata), moments)
        return as_stored(self.features.matrix, hints)

    @cached_property
    def values(self) -> Values:
        """The values, with whatever can be undone undone."""
        return restored(self.stored_values)

    @property
    def params(self) -> dict[str, object]:
        """What a result records of the matrix that it was read from."""
        scale = self.stated or self.values.scale.name
        return {
            "layer": self.layer,
            "use_raw": self.use_raw,
            "layer_was_named": self.is_named,
            "values": scale,
        }

    def read(self, work: Callable[[Matrix, SampledValues], T], *, of_cells: bool = True) -> T:
        """Give ``work`` the matrix with every row on one scale, and warn of values that may mislead it.

        The rows are checked as ``work`` reads them. If one is off, all are judged, and it starts again.
        Smoothing does no harm unless the rows are to be single cells.
        """
        values = self.values.on_one_scale(lazily=True)
        self.values.report(str(self), of_cells=of_cells)
        try:
            return work(values.matrix, values.sampled)
        except OffScaleError:
            values = self.values.on_one_scale()
        return work(values.matrix, values.sampled)

    def columns_in_var(self, columns: Array) -> Array:
        """Turn its columns into those of ``var``; -1 is a gene that is not there."""
        if not self.use_raw:
            return columns
        position = {name: column for column, name in enumerate(gene_names(self.adata))}
        in_var = np.array([position.get(name, -1) for name in self.features.all_names[columns]], int)
        return np.where(columns >= 0, in_var, -1)
