import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.stats import false_discovery_control

from scsrca._adata.accessors import Key
from scsrca._adata.columns import Mask, batches, categories, gene_names
from scsrca._adata.features import all_features, gene_holder
from scsrca._adata.fits import FitSlots, find_fit
from scsrca._adata.inherited import inherited_batch_key, inherited_source
from scsrca._adata.model_genes import genes_of_model
from scsrca._adata.results import followed_cells, read_dividing, read_position
from scsrca._scale.conversion import warn_if_unlogged
from scsrca._stats.cell_types import OVERFIT_OF_ANY_FACTOR, OVERFIT_OF_CLEAR_FACTOR, cell_type_factors
from scsrca._stats.harmonics import amplitudes_and_peaks, fit_harmonics
from scsrca._stats.periodicity import periodicity_p_values
from scsrca._utils import log
from scsrca._utils.checks import check_count
from scsrca._utils.messages import warn
from scsrca._utils.types import Array

_TOLERATED_RESTING_SHARE = 0.25
_CELLS_PER_TERM = 10


def periodic_genes(
    adata: AnnData,
    *,
    basis: Key = "cycle",
    layer: Key | None = None,
    use_raw: bool | None = None,
    gene_symbols: Key | None = None,
    n_harmonics: int = 1,
    batch_key: Key | None = None,
    cell_type_key: Key | None = None,
    n_factors: int | None = None,
    mask_obs: Mask = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Find the genes that rise and fall along the cycle, by harmonic regression over all genes.

    Only dividing cells are used. A cell type that gathers in one phase would make its genes look periodic,
    so the regression allows for the main other ways in which these cells differ. That needs no labels.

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
    cell_type_key
        A column of ``obs``; each cell type in each batch gets its own mean, besides the factors.
    n_factors
        How many principal components of the variation off the cycle to allow for; at most one for ten
        cells, and none with under 200 genes. By default those that stand out from noise, but none for a
        result that does not say which cells divide.
    mask_obs
        The cells to use instead of those with ``cycle_dividing`` above 0.5.
    progress
        Show a bar if this takes more than a few seconds.

    Returns
    -------
    A row for each gene, most clearly periodic (lowest p-value) first, with these columns:

    ``amplitude``, ``peak``
        Half the range of the fitted curve, and the position of its maximum in [0, 2 pi).
    ``r2``
        The share that the curve explains of the variance that batches, cell types and factors leave.
    ``p_value``, ``fdr``
        The chance of such a curve if positions were shuffled within batches and cell types, and its
        Benjamini-Hochberg adjustment. It is never below that of the F test, and far above for a gene
        whose curve rests on a few cells. A constant gene has p = 1 and no peak.
    ``defines_position``
        Whether the gene helped to place the cells, which makes its p-value optimistic.

    ``attrs["n_cells"]`` and ``attrs["n_factors"]`` say how many of each were used.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.cell_cycle(adata)
    >>> genes = scsrca.tl.periodic_genes(adata)
    >>> bool(genes.loc["TOP2A", "fdr"] < 0.01), bool(genes.loc["TOP2A", "defines_position"])
    (True, True)
    """
    position = read_position(adata, basis)
    check_count("n_harmonics", n_harmonics)
    if n_factors is not None:
        check_count("n_factors", n_factors, 0)
    elif not find_fit(adata, basis).tells_dividing:
        n_factors = 0
    rows = followed_cells(adata, basis, mask_obs, min_cells=2 * n_harmonics + 2)
    _warn_about_resting_cells(read_dividing(adata, basis)[rows])
    source = inherited_source(adata, basis, layer, use_raw)
    matrix = all_features(adata, source.layer, use_raw=source.use_raw).matrix.kept_on_workers()
    matrix = matrix.take_rows(None if rows.all() else rows)
    names = gene_names(gene_holder(adata, source.use_raw), gene_symbols)
    key = find_fit(adata, basis).key
    if not FitSlots(adata, key).has_model:
        warn(f"uns[{key!r}] is gone, so the genes that defined the position cannot be flagged.")
    defining = genes_of_model(adata, key, source.use_raw)
    groups = _groups(adata, inherited_batch_key(adata, basis, batch_key), cell_type_key)[rows]
    with log.task("finding periodic genes", progress):
        factors = cell_type_factors(matrix, position[rows], groups, defining, n_factors)
        log.detail(f"using {rows.sum():,} cells, and allowing for {factors.shape[1]} factors")
        fit = fit_harmonics(matrix, position[rows], n_harmonics, groups, factors)
        overfit = OVERFIT_OF_CLEAR_FACTOR if n_factors is None else OVERFIT_OF_ANY_FACTOR
        p_values = periodicity_p_values(matrix, fit, position[rows], overfit)
    if find_fit(adata, basis).tells_dividing and rows.sum() < (
        needed := _CELLS_PER_TERM * (2 * n_harmonics + 1)
    ):
        warn(
            f"With {rows.sum()} cells, single cells can make a gene pass, so the p-values may be too small. "
            f"n_harmonics={n_harmonics} needs about {needed} dividing cells or more."
        )
    warn_if_unlogged(matrix)
    amplitudes, peaks = amplitudes_and_peaks(fit.coefficients)
    table = pd.DataFrame(
        {
            "amplitude": amplitudes,
            "peak": np.where(amplitudes > 0, peaks, np.nan),
            "r2": fit.r2,
            "p_value": p_values,
            "fdr": false_discovery_control(p_values),
            "defines_position": defining,
        },
        index=list(names),
    )
    table.attrs = {"n_cells": int(rows.sum()), "n_factors": factors.shape[1]}
    return table.sort_values(["p_value", "r2"], ascending=[True, False])


def _warn_about_resting_cells(dividing: Array) -> None:
    if (share := np.mean(~dividing)) > _TOLERATED_RESTING_SHARE:
        warn(
            f"{share:.0%} of the cells in mask_obs do not divide, so genes of resting cells may pass as "
            "periodic. Leave mask_obs out, or keep only the dividing cells in it."
        )


def _groups(adata: AnnData, batch_key: Key | None, cell_type_key: Key | None) -> Array:
    """Return a code for each pair of batch and type. Cells without a type count as one more type."""
    groups = np.zeros(adata.n_obs, int)
    if batch_key is not None:
        groups += batches(adata, batch_key).codes
    if cell_type_key is not None:
        types = categories(adata, cell_type_key)
        groups = groups * (len(types.categories) + 1) + types.codes + 1
    return groups
