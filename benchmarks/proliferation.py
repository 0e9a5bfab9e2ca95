"""How well ``tl.proliferation`` follows the share of RNA from dividing cells."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import scsrca

import reference_data
from report import print_table

TISSUES = ("intestine", "pancreas", "marrow", "tumour", "glioma", "lymphoma")
RESTING_TISSUES = [
    "Adipose.Tissue",
    "Artery",
    "Brain",
    "Heart",
    "Kidney",
    "Liver",
    "Muscle",
    "Nerve",
    "Uterus",
]


def levels(adata):
    return scsrca.tl.proliferation(adata, copy=True).obs["proliferation"]


def summed(adata, members):
    """Sum the cells by a matrix of samples x cells."""
    return ad.AnnData(sparse.csr_matrix(members, dtype=np.float32) @ adata.X, var=adata.var)


def pools(adata, is_dividing, n_pools=40, size=200):
    """Return pools with 0 to 100% dividing cells, and the share of each pool's RNA that is from these."""
    rng = np.random.default_rng(0)
    kinds = is_dividing / is_dividing.sum(), ~is_dividing / (~is_dividing).sum()
    members = np.array(
        [
            rng.multinomial(n, kinds[0]) + rng.multinomial(size - n, kinds[1])
            for n in np.linspace(0, size, n_pools).round().astype(int)
        ]
    )
    rna = members * np.asarray(adata.X.sum(axis=1)).ravel()
    return summed(adata, members), rna[:, is_dividing].sum(axis=1) / rna.sum(axis=1)


def pooled_tissue(name):
    adata = reference_data.as_published(name)
    calls = scsrca.tl.cell_cycle(adata, copy=True, progress=False).obs["cycle_dividing"]
    samples, shares = pools(adata, calls.to_numpy() > 0.5)
    found = levels(samples).to_numpy()
    return {"tissue": name, "r": np.corrcoef(found, shares)[0, 1], "none divide": found[0], "all": found[-1]}


def by_condition(name):
    adata = reference_data.as_published(name)
    return levels(adata).groupby(adata.obs["condition"], observed=True).mean()


def resting():
    blood, glia = reference_data.as_published("PBMC"), reference_data.as_published("glia")
    yield "GTEx, nine tissues", by_condition("GTEx")[RESTING_TISSUES]
    yield "blood, summed", levels(summed(blood, np.ones((1, blood.n_obs))))
    yield "heart, summed nuclei", levels(reference_data.as_published("heart"))
    yield "glia, summed nuclei", levels(summed(glia, pd.get_dummies(glia.obs["sample"]).T.to_numpy()))
    yield "olfactory bulb, spots", levels(reference_data.as_published("bulb"))


if __name__ == "__main__":
    print_table("Pools of 200 cells", [pooled_tissue(name) for name in TISSUES], digits=3)
    rows = [
        {"data": name, "samples": len(found), "mean": float(found.mean()), "highest": float(found.max())}
        for name, found in resting()
    ]
    print_table("At rest", rows, digits=2)
    for name in ("activation", "GTEx"):
        found = by_condition(name).sort_values()
        print_table(
            name, [{"condition": key, "level": float(value)} for key, value in found.items()], digits=2
        )
