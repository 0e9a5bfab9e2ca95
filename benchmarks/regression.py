"""Remove the cycle beside scanpy's ``regress_out``: ``python benchmarks/regression.py [quality] [cost]``.

Times are CPU seconds on one thread.
"""

import sys
import time
import tracemalloc
from statistics import median

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from sklearn.decomposition import PCA
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_predict, cross_val_score
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor, kneighbors_graph
from threadpoolctl import threadpool_limits

import scsrca

import reference_data
from cycle_scoring import tirosh_lists
from report import print_table

TISSUES = ("intestine", "pancreas", "marrow")
COST_SHAPE, ROUNDS = (100_000, 2000), 3


def ours(adata, **options):
    scsrca.pp.regress_cycle(adata, progress=False, **options)
    return adata.layers.pop("cycle_regressed")


def scanpy(adata):
    holder = ad.AnnData(adata.X, obs=adata.obs[["S_score", "G2M_score"]])
    sc.pp.regress_out(holder, ["S_score", "G2M_score"])
    return holder.X


METHODS = {
    "`regress_cycle`": ours,
    "`keep_dividing=False`": lambda adata: ours(adata, keep_dividing=False),
    "scanpy's `regress_out`": scanpy,
}


def prepare(adata):
    scsrca.tl.cell_cycle(adata, progress=False)
    sc.tl.score_genes_cell_cycle(adata, **tirosh_lists(adata))
    return adata


def principal_components(adata, values):
    return PCA(30, random_state=0).fit_transform(np.asarray(values)[:, adata.var["highly_variable"]])


def scores(adata, components):
    """Judge the space that clustering would use by each cell's neighbours."""
    dividing, position = adata.obs["cycle_dividing"].to_numpy() > 0.5, adata.obs["cycle_position"].to_numpy()
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    types = adata.obs["cell_type"].to_numpy(str)
    accuracy = cross_val_score(KNeighborsClassifier(15), components, types, cv=folds).mean()
    ring = np.column_stack([np.cos(position), np.sin(position)])[dividing]
    # Within a type, since a type that gathers in one phase tells the position without any cycle gene.
    ring -= pd.DataFrame(ring).groupby(types[dividing]).transform("mean").to_numpy()
    predicted = cross_val_predict(
        KNeighborsRegressor(15), components[dividing], ring, cv=KFold(5, shuffle=True, random_state=0)
    )
    return {
        "Position, R²": r2_score(ring, predicted, multioutput="variance_weighted"),
        "Dividing neighbours": (kneighbors_graph(components, 15) @ dividing)[dividing].mean() / 15,
        "Cell type, accuracy": accuracy,
    }


def quality():
    rows = []
    for name in TISSUES:
        adata = prepare(reference_data.cells(name))
        sc.pp.highly_variable_genes(adata, n_top_genes=2000)
        adata.obsm["X_pca"] = principal_components(adata, adata.X.toarray())
        scsrca.pp.regress_cycle(adata, keep_dividing=False, use_rep="X_pca")
        spaces = {
            "none": adata.obsm["X_pca"],
            **{method: principal_components(adata, work(adata)) for method, work in METHODS.items()},
            "`keep_dividing=False` on `X_pca`": adata.obsm["X_pca_regressed"],
        }
        for method, components in spaces.items():
            figures = {key: f"{value:.3f}" for key, value in scores(adata, components).items()}
            rows.append({"Tissue": name, "Method": method} | figures)
    print_table("Cycle removed, cell types kept", rows)


def seconds(work, adata):
    start = time.process_time()
    work(adata)
    return time.process_time() - start


def peak_megabytes(work, adata):
    tracemalloc.start()
    work(adata)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def cost():
    adata = prepare(
        reference_data.log_normalize(scsrca.datasets.simulate_cycle(*COST_SHAPE, non_dividing=0.5))
    )
    # The first round compiles.
    with threadpool_limits(1):
        rounds = [[seconds(work, adata) for work in METHODS.values()] for _ in range(ROUNDS + 1)][1:]
        peaks = [peak_megabytes(work, adata) for work in METHODS.values()]
    rows = [
        {
            "Method": method,
            "Seconds": median(times[i] for times in rounds),
            "Time ratio": median(times[i] / times[-1] for times in rounds),
            "Extra MB": round(peaks[i]),
            "Memory ratio": peaks[i] / peaks[-1],
        }
        for i, method in enumerate(METHODS)
    ]
    print_table("Time and memory", rows, digits=2)


if __name__ == "__main__":
    cases = {"quality": quality, "cost": cost}
    for case in sys.argv[1:] or cases:
        cases[case]()
