"""Choose the matrix that the cycle is read from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from anndata import AnnData

from scsrca._genes.markers.matching import count_markers
from scsrca._genes.markers.parsing import MarkerInput
from scsrca._genes.names import Genes
from scsrca._scale.conversion import SampledValues
from scsrca._utils import log
from scsrca._utils.types import Array

from .accessors import Key, layer_name
from .columns import gene_names, has_column
from .features import Features, all_features, gene_holder, genes_of, sample_values

CLEARLY_MORE = 1.2


@dataclass
class GeneMatrix:
    """``X``, a layer or ``.raw``. Its names and values are looked at once, when first needed."""

    adata: AnnData
    layer: str | None = None
    use_raw: bool = False
    gene_symbols: Key | None = None
    species: str | None = None

    @cached_property
    def features(self) -> Features:
        return all_features(self.adata, self.layer, use_raw=self.use_raw)

    @cached_property
    def genes(self) -> Genes:
        return genes_of(gene_holder(self.adata, self.use_raw), self.gene_symbols, self.species)

    @cached_property
    def sampled(self) -> SampledValues:
        return sample_values(self.adata, self.features.matrix)

    def tell_scale(self, *, are_transcripts: bool) -> SampledValues:
        """Settle the scale of a matrix that will be read as levels, and log it."""
        self.sampled = (self.sampled.of_transcripts() if are_transcripts else self.sampled).unmixed()
        log.detail(f"reading {self.sampled.scale}")
        return self.sampled

    def columns_in_var(self, columns: Array) -> Array:
        """Turn its columns into those of ``var``; -1 is a gene that is not there."""
        if not self.use_raw:
            return columns
        position = {name: column for column, name in enumerate(gene_names(self.adata))}
        in_var = np.array([position.get(name, -1) for name in self.features.all_names[columns]], int)
        return np.where(columns >= 0, in_var, -1)


def choose_matrix(
    adata: AnnData,
    layer: Key | None,
    use_raw: bool | None,
    gene_symbols: Key | None,
    markers: MarkerInput,
    species: str | None,
) -> GeneMatrix:
    """Return what is named; else ``X``, unless ``.raw`` has clearly more markers or only it has levels."""
    named = GeneMatrix(adata, layer_name(layer), bool(use_raw), gene_symbols, species)
    if layer is not None or use_raw is not None or adata.raw is None:
        return named
    if gene_symbols is not None and not has_column(adata.raw, "var", gene_symbols):
        return named
    raw = GeneMatrix(adata, None, True, gene_symbols, species)
    in_raw, in_matrix = (count_markers(each.genes, markers) for each in (raw, named))
    if adata.X is None or in_raw > CLEARLY_MORE * in_matrix:
        log.notice(f"Reading .raw, which has {in_raw} cell-cycle markers where X has {in_matrix}.")
        return raw
    if in_raw >= in_matrix and named.sampled.scale.kind == "scaled" and raw.sampled.scale.holds_levels:
        log.notice("Reading .raw, since X is scaled.")
        return raw
    return named
