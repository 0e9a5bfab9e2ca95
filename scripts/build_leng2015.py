"""Build the packaged cells: ``python scripts/build_leng2015.py SOURCES`` (see sources.py).

Run it with the oldest supported anndata, so that every supported version reads the file.
"""

import sys

import anndata as ad
import pandas as pd
import scanpy as sc

from scsrca._genes.markers.matching import match_markers
from scsrca._genes.markers.table import packaged_table

from sources import PACKAGE_DATA, leng_cells

CREDIT = (
    "Leng et al. 2015, Nature Methods 12:947; GEO GSE64016. The study's authors sorted the cells by FACS."
)


def main(folder):
    cells = leng_cells(folder, sorted_by_phase=True)
    sc.pp.filter_genes(cells, min_cells=3)
    sc.pp.normalize_total(cells)
    sc.pp.log1p(cells)
    sc.pp.highly_variable_genes(cells, n_top_genes=2000)
    var = cells.var[["highly_variable"]].copy()
    found, table = match_markers(var.index, None), packaged_table()
    is_listed = table["source"].str.contains("Tirosh|Whitfield").to_numpy()[found.table_rows]
    var["cell_cycle_marker"] = var.index.isin(var.index[found.columns[is_listed]])
    kept = var.any(axis=1).to_numpy()
    phase = pd.Categorical(cells.obs_names.str.split("_").str[0], categories=["G1", "S", "G2"])
    obs = pd.DataFrame({"phase": phase}, index=cells.obs_names)
    adata = ad.AnnData(cells.X[:, kept], obs=obs, var=var[kept], uns={"source": CREDIT})
    adata.write_h5ad(PACKAGE_DATA / "leng2015.h5ad", compression="gzip", compression_opts=9)


if __name__ == "__main__":
    main(sys.argv[1])
