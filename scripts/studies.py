"""The cells that the reference is learned from, and the control genes. No phase label is read."""

from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gene_names import current_symbols
from sources import leng_cells, reference_file

# The file, and the column whose groups may have baselines of their own.
FILES = {
    "mixology": ("cell_cycle/mixology_dropseq", "cell_line"),
    "marrow": ("tissue/baccin_marrow", "cell_type"),
    "pancreas": ("tissue/pancreas_e15", None),
    "tumour": ("tissue/tnbc_copykat", None),
    "intestine": ("tissue/intestine_moor", None),
    "PBMC": ("cell_cycle/pbmc3k_10x", None),
}
N_CONTROLS, LEAST_CONTROL_SHARE = 400, 2.5e-5
# A study with fewer genes was cut, so its totals are not its cells' totals.
WHOLE_GENES = 12_000


class Study(NamedTuple):
    matrix: sparse.csc_array
    symbols: pd.Index
    groups: np.ndarray

    def columns(self, symbols):
        """Return the genes' values, NaN for those that the study lacks."""
        first = np.flatnonzero(~self.symbols.duplicated())
        found = self.symbols[first].get_indexer(symbols)
        return np.where(found >= 0, self.matrix[:, first[found]].toarray().astype(float), np.nan)


def load_studies(folder, names):
    def study(adata, groups):
        codes = np.zeros(adata.n_obs, int) if groups is None else pd.factorize(groups)[0]
        return Study(sparse.csc_array(adata.X), current_symbols(adata.var_names, names), codes)

    studies = {}
    for name, (file, column) in FILES.items():
        adata = ad.read_h5ad(reference_file(f"{file}.h5ad"))
        studies[name] = study(adata, column and adata.obs[column])
    unsorted = leng_cells(folder, sorted_by_phase=False)
    return studies | {"Leng": study(unsorted, unsorted.obs_names.str.split(".").str[0])}


def control_shares(studies, allowed):
    """Return the mean shares of the ``allowed`` genes whose share varies least between studies."""
    whole = [study for study in studies.values() if len(study.symbols) >= WHOLE_GENES]
    sums = [pd.Series(study.matrix.sum(axis=0), study.symbols) for study in whole]
    logs = pd.DataFrame([np.log((each + 0.5) / each.sum()).groupby(level=0).max() for each in sums])
    logs = logs.loc[:, logs.columns.isin(allowed)].dropna(axis=1)
    logs = logs.loc[:, logs.mean() > np.log(LEAST_CONTROL_SHARE)]
    departures = logs - logs.mean()
    spread = departures.sub(departures.median(axis=1), axis=0).std()
    return np.exp(logs.mean()[spread.nsmallest(N_CONTROLS).index].sort_index())
