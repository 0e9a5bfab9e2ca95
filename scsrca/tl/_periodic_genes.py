import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.stats import false_discovery_control

from scsrca._adata import log
from scsrca._adata.columns import Mask, batches, cell_mask
from scsrca._adata.features import all_features, warn_about_counts
from scsrca._adata.results import read_position
from scsrca._adata.stored import is_stored, load
from scsrca._common import warn
from scsrca._core.candidates import mask_or_all
from scsrca._core.stats.harmonics import amplitudes_and_peaks, fit_harmonics


def periodic_genes(
    adata: AnnData,
    *,
    basis: str = "cycle",
    layer: str | None = None,
    n_harmonics: int = 1,
    batch_key: str | None = None,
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
        Read this layer instead of ``X``.
    n_harmonics
        1 fits a sine wave; more allow sharper peaks.
    batch_key
        A column of ``obs``; each batch gets its own mean. By default that of the fit, if it had one.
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
    features, rows = all_features(adata, layer), cell_mask(adata, mask_obs)
    defining = np.zeros(adata.n_vars, bool)
    if is_stored(adata, basis):
        stored = load(adata, basis)
        # A query may name its genes differently; its loadings are aligned already.
        loadings = np.asarray(adata.varm.get(f"{basis}_loadings", defining[:, None]))
        # Any gene may have shaped an embedding.
        defining = features.names.isin(stored.genes) | loadings.any(axis=1) | ("use_rep" in stored.params)
        if batch_key is None and stored.params.get("batch_key") in adata.obs.columns:
            batch_key = stored.params["batch_key"]
    else:
        warn(f"uns[{basis!r}] is gone, so the genes that defined the position cannot be flagged.")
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
        index=list(features.names),
    )
    return table.sort_values("r2", ascending=False, kind="stable")
