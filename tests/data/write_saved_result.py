"""Write ``format_<version>.h5ad``. Run it once for a new format version; never rewrite an older file."""

from pathlib import Path

import anndata as ad
import scanpy as sc

import scsrca

if __name__ == "__main__":
    cells = scsrca.datasets.simulate_cycle(60, 40, n_batches=2, amplitude=1.5, depth=2000)
    adata = ad.AnnData(cells.X, obs=cells.obs[["phase", "batch"]], var=cells.var[[]])
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    scsrca.tl.srca(adata, scale=True, n_top_genes=30)
    scsrca.tl.orient(adata)
    scsrca.tl.cell_cycle(adata, batch_key="batch")
    version = adata.uns["srca"]["format_version"]
    adata.write_h5ad(Path(__file__).with_name(f"format_{version}.h5ad"))
