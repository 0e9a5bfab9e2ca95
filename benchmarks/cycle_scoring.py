"""The peers that the cell-cycle position is measured against."""

import numpy as np
import pandas as pd
import scanpy as sc

import scsrca

import reference_data

_CODES = {"G1": 0, "S": 1, "G2": 2, "G2M": 2}


def facs_codes(adata):
    return adata.obs["phase"].astype(str).map(_CODES).to_numpy(int)


def tricycle_position(adata):
    """Project centred genes on tricycle's reference, as its ``estimate_cycle_position`` does."""
    reference = pd.read_csv(reference_data.path("cell_cycle/tricycle_neuroRef.csv")).drop_duplicates("SYMBOL")
    names = adata.var_names.str.upper()
    shared = names.isin(reference["SYMBOL"]) & ~names.duplicated()
    values = adata[:, shared].to_df().to_numpy(float)
    scores = (values - values.mean(axis=0)) @ reference.set_index("SYMBOL").loc[
        names[shared], ["pc1.rot", "pc2.rot"]
    ].to_numpy()
    return np.arctan2(scores[:, 1], scores[:, 0])


def tirosh_lists(adata):
    """Return the arguments of ``sc.tl.score_genes_cell_cycle``, under the names that these data use."""
    spelled = dict(zip(adata.var_names.str.upper(), adata.var_names, strict=True))
    lists = {"s_genes": [], "g2m_genes": []}
    for marker in scsrca.datasets.cell_cycle_markers().query("source.str.contains('Tirosh')").itertuples():
        names = [
            spelled[name]
            for name in f"{marker.human_symbol} {marker.other_symbols}".upper().split()
            if name in spelled
        ]
        lists["s_genes" if 60 < marker.peak_degrees < 220 else "g2m_genes"] += names[:1]
    return lists


def scanpy_codes(adata):
    scored = adata.copy()
    sc.tl.score_genes_cell_cycle(scored, **tirosh_lists(scored))
    return facs_codes(scored)
