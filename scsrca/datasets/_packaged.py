"""Data that ship with the package."""

from importlib.resources import as_file, files

import pandas as pd
from anndata import AnnData, read_h5ad

from scsrca._genes.markers.matching import packaged_table


def leng2015() -> AnnData:
    """Load 247 human embryonic stem cells, sorted by phase. Needs no download.

    The H1-Fucci cells of Leng et al. (2015), *Oscope identifies oscillatory genes in unsynchronized
    single-cell RNA-seq experiments*, Nature Methods 12:947 (GEO GSE64016). The study's authors sorted
    them by FACS and captured each phase apart, so batch is confounded with phase.

    Values were log-normalised over all genes, then cut, without using the labels, to the 2,000 highly
    variable genes and the markers of Tirosh and Whitfield. On so few genes :func:`scsrca.tl.cell_cycle`
    works from contrasts.

    Returns
    -------
    Cells x genes, with ``obs["phase"]`` (G1, S, G2), ``var["highly_variable"]`` and
    ``var["cell_cycle_marker"]``.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> adata.n_obs, int(adata.var["highly_variable"].sum())
    (247, 2000)
    """
    with as_file(files("scsrca").joinpath("_data", "leng2015.h5ad")) as path:
        return read_h5ad(path)


def cell_cycle_markers() -> pd.DataFrame:
    """Return the markers that :func:`scsrca.tl.cell_cycle` uses by default.

    The genes are those of Tirosh et al. (2016), of five phase lists derived from Whitfield et al. (2002),
    the histones, and further genes on which our cells and a published study of timing agree.

    Returns
    -------
    A row for each gene: its names (``human_symbol``, ``mouse_symbol``, ``other_symbols``, ``human_id``,
    ``mouse_id``), its ``phase``, the ``source`` that lists it, and two model-derived values:
    ``peak_degrees``, from division, and ``weight``, the amplitude of its natural log. Genes of weight 0 did
    not cycle reliably or are not specific, and do not steer a fit.

    Examples
    --------
    >>> import scsrca
    >>> scsrca.datasets.cell_cycle_markers().set_index("human_symbol").loc["PCNA", "phase"]
    'G1/S'
    """
    return packaged_table()
