"""Load the reference data in ``SCSRCA_DATA_DIR``, prepared as the paper or the study did."""

import os
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy.io import loadmat

TABLES = ("banknote", "power", "user", "ecoli", "concrete", "leaf", "climate")
SORTED_SETS = ("Leng", "Buettner", "McDavid H9", "McDavid MB", "McDavid PC3")


class MissingDataError(FileNotFoundError):
    pass


def path(name):
    folder = os.environ.get("SCSRCA_DATA_DIR")
    if not folder or not Path(folder, name).exists():
        raise MissingDataError(f"needs {name} in the folder named by SCSRCA_DATA_DIR")
    return Path(folder, name)


def ecoli():
    frame = pd.read_csv(path("ecoli.csv"), header=None)
    frame = frame[frame.groupby(7)[7].transform("size") >= 10]
    return frame.iloc[:, :7].to_numpy(float), frame[7].to_numpy()


def table(name):
    match name:
        case "banknote":
            return pd.read_csv(path("BankNote.csv")).iloc[:, 1:5].to_numpy(float)
        case "power":
            return loadmat(path("PowerPlant.mat"))["PowerPlant"].astype(float)
        case "user":
            return pd.read_csv(path("User_Training.csv")).iloc[:, :5].to_numpy(float)
        case "ecoli":
            return ecoli()[0]
        case "concrete":
            values = pd.read_csv(path("concrete.csv")).to_numpy(float)
            return (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)
        case "leaf":
            values = np.loadtxt(path("leaf.csv"), delimiter=",")[:, 2:]
            values -= values.mean(axis=0)
            return values / np.linalg.norm(values, axis=0)
        case "climate":
            return np.loadtxt(path("climate.dat"), delimiter=",")[:, 2:20]
        case "alon":
            return pd.read_csv(path("alon.csv"), index_col=0).iloc[:, :-1].to_numpy(float)
        case "loops":
            return np.loadtxt(path("OrthogonalLoop.txt"))
    raise KeyError(name)


def expected_mse():
    return pd.read_csv(path("expected_mse.csv"), index_col=["table", "n_dims"])


def log_normalize(adata):
    sc.pp.filter_genes(adata, min_cells=3)
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    return adata


def cells(name):
    """Return one of ``SORTED_SETS``, "mixology" or "PBMC", as log values."""
    if name.startswith("McDavid"):
        adata = ad.read_h5ad(path("cell_cycle/mcdavid2014_nanostring.h5ad"))
        return adata[adata.obs["cell_line"] == name.split()[1]].copy()
    files = {
        "Leng": "leng2015_hesc_fucci",
        "Buettner": "buettner2015_mesc_counts",
        "mixology": "mixology_dropseq",
        "PBMC": "pbmc3k_10x",
    }
    return log_normalize(ad.read_h5ad(path(f"cell_cycle/{files[name]}.h5ad")))
