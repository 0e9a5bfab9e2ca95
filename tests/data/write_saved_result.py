"""Write ``format_<version>.h5ad``. Run it once for a new format version; never rewrite an older file.

It needs ``tests`` on the path, and the oldest supported anndata, so that every version reads the file.
"""

from pathlib import Path

import anndata as ad
import numpy as np
import scanpy as sc

import scsrca

from helpers import real_looking

if __name__ == "__main__":
    cells = real_looking(60, resting=0.3, depth=20_000)[:, ::3]
    adata = ad.AnnData(cells.X.copy(), obs=cells.obs[[]], var=cells.var[[]])
    adata.obs["phase"] = np.array(["G1", "S", "G2M"])[
        (cells.obs["true_position"] // (2 * np.pi / 3)).astype(int)
    ]
    adata.obs["batch"] = np.tile(["a", "b"], 30)
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    scsrca.tl.srca(adata, scale=True, n_top_genes=30)
    scsrca.tl.orient(adata)
    scsrca.tl.cell_cycle(adata, n_dims=2, batch_key="batch")
    own = scsrca.datasets.cell_cycle_markers().query("weight > 0.5").assign(weight=1)
    scsrca.tl.cell_cycle(adata, markers=own, batch_key="batch", key_added="contrasts")
    version = adata.uns["srca"]["format_version"]
    adata.write_h5ad(Path(__file__).with_name(f"format_{version}.h5ad"), compression="gzip")
