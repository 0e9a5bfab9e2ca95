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


def by_scsrca(adata, **options):
    obs = scsrca.tl.cell_cycle(adata, copy=True, **options).obs
    return pd.DataFrame(
        {
            "label": obs["cycle_phase"].cat.codes,
            "position": obs["cycle_position"],
            "dividing": obs["cycle_dividing"],
            "divides": obs["cycle_dividing"] > 0.5,
            "confidence": obs["cycle_confidence"],
            "sd": obs["cycle_position_sd"],
        }
    )


def by_scanpy(adata, batch_key=None):
    """scanpy knows no batches. Its larger score stands for dividing, and their angle for a position."""
    scored = adata.copy()
    lists = tirosh_lists(scored if scored.raw is None else scored.raw)
    sc.tl.score_genes_cell_cycle(scored, **lists)
    s, g2m = scored.obs["S_score"], scored.obs["G2M_score"]
    result = pd.DataFrame(
        {"label": facs_codes(scored), "position": np.arctan2(g2m, s), "dividing": np.maximum(s, g2m)}
    )
    return result.assign(divides=result["label"] > 0, confidence=np.nan, sd=np.nan)


def by_tricycle(adata, batch_key=None):
    """Each batch is run alone. tricycle's authors start S at pi/2, G2M at pi and G1 at 7 pi/4."""
    if batch_key is not None:
        parts = [
            by_tricycle(adata[rows]) for rows in adata.obs.groupby(batch_key, observed=True).indices.values()
        ]
        return pd.concat(parts).loc[adata.obs_names]
    position = tricycle_position(adata) % (2 * np.pi)
    label = np.searchsorted(np.pi * np.array([0.5, 1, 1.75]), position) % 3
    return pd.DataFrame(
        {"label": label, "position": position, "dividing": -np.cos(position)}, adata.obs_names
    )


METHODS = {"scsrca": by_scsrca, "scanpy": by_scanpy, "tricycle": by_tricycle}
