import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.stats import false_discovery_control

from scsrca._adata import log
from scsrca._adata.accessors import Key
from scsrca._adata.columns import Mask, batches, cell_mask, gene_names
from scsrca._adata.features import all_features, gene_holder, warn_about_counts
from scsrca._adata.genes import genes_of
from scsrca._adata.inherited import inherited_batch_key, inherited_source
from scsrca._adata.keys import fit_key
from scsrca._adata.results import read_position
from scsrca._adata.stored import is_stored, load
from scsrca._common import Array, warn
from scsrca._core.candidates import mask_or_all
from scsrca._core.stats.harmonics import amplitudes_and_peaks, fit_harmonics


def periodic_genes(
    adata: AnnData,
    *,
    basis: Key = "cycle",
    layer: Key | None = None,
    use_raw: bool | None = None,
    gene_symbols: Key | None = None,
    n_harmonics: int = 1,
    batch_key: Key | None = None,
    mask_obs: Mask = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Find the genes that rise and fall along the cycle, by harmonic regression over all genes.

    Parameters
    ----------
    adata
        Holds a result of :func:`cell_cycle`, and log-normalised values.
    basis
        The ``key_added`` of the fit. For a result of :func:`srca`, longitude is the position.
    layer
        The layer to read, or ``"X"``. By default what the fit read, unless that holds counts.
    use_raw
        Read ``.raw``, with all its genes. By default only if the fit did.
    gene_symbols
        A column of ``var`` with the names to give the genes in the table.
    n_harmonics
        1 fits a sine wave; more allow sharper peaks.
    batch_key
        A column of ``obs``; each batch gets its own mean. By default that of the fit; ``False`` for none.
    mask_obs
        The cells to use, such as those of high ``cycle_strength``.
    progress
        Show a bar if this takes more than a few seconds.

    Returns
    -------
    A row for each gene, most periodic first, with these columns:

    ``amplitude``, ``peak``
        Half the range of the fitted curve, and the position of its maximum in [0, 2 pi).
    ``r2``
        The share of the gene's variance (within batches) that the curve explains.
    ``p_value``, ``fdr``
        The F test, and its Benjamini-Hochberg adjustment. A constant gene has p = 1 and no peak.
    ``defines_position``
        Whether the gene helped to place the cells, which makes its p-value optimistic.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.cell_cycle(adata)
    >>> genes = scsrca.tl.periodic_genes(adata)
    >>> bool(genes.loc["CCNB1", "fdr"] < 0.01), bool(genes.loc["CCNB1", "defines_position"])
    (True, False)
    """
    position = read_position(adata, basis)
    source = inherited_source(adata, basis, layer, use_raw)
    features, rows = all_features(adata, source.layer, use_raw=source.use_raw), cell_mask(adata, mask_obs)
    names = gene_names(gene_holder(adata, source.use_raw), gene_symbols)
    defining = _defining_genes(adata, fit_key(adata, basis), source.use_raw)
    batch_key = inherited_batch_key(adata, basis, batch_key)
    groups = None if batch_key is None else batches(adata, batch_key).codes[mask_or_all(rows)]
    with log.task("finding periodic genes", progress):
        fit = fit_harmonics(features.matrix.take_rows(rows), position[mask_or_all(rows)], n_harmonics, groups)
    if fit.looks_like_counts:
        warn_about_counts()
    amplitudes, peaks = amplitudes_and_peaks(fit.coefficients)
    table = pd.DataFrame(
        {
            "amplitude": amplitudes,
            "peak": np.where(amplitudes > 0, peaks, np.nan),
            "r2": fit.r2,
            "p_value": fit.p_values,
            "fdr": false_discovery_control(fit.p_values),
            "defines_position": defining,
        },
        index=list(names),
    )
    return table.sort_values("r2", ascending=False, kind="stable")


def _defining_genes(adata: AnnData, key: str, use_raw: bool) -> Array:
    """Mask the genes that helped to place the cells."""
    genes = genes_of(gene_holder(adata, use_raw))
    if not is_stored(adata, key):
        warn(f"uns[{key!r}] is gone, so the genes that defined the position cannot be flagged.")
        return np.zeros(len(genes.names), bool)
    stored = load(adata, key)
    if "use_rep" in stored.params:  # Any gene may have shaped an embedding.
        return np.ones(len(genes.names), bool)
    defining = genes.names.isin(stored.genes)
    if f"{key}_loadings" in adata.varm:
        # A query may name its genes differently; its loadings are aligned already.
        is_loaded = np.asarray(adata.varm[f"{key}_loadings"]).any(axis=1)
        defining |= genes.names.isin(gene_names(adata)[is_loaded])
    return defining
