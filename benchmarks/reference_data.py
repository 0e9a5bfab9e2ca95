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
CELL_FILES = {
    "Leng": "cell_cycle/leng2015_hesc_fucci",
    "Buettner": "cell_cycle/buettner2015_mesc_counts",
    "McDavid": "cell_cycle/mcdavid2014_nanostring",
    "mixology": "cell_cycle/mixology_dropseq",
    "PBMC": "cell_cycle/pbmc3k_10x",
    "intestine": "tissue/intestine_moor",
    "pancreas": "tissue/pancreas_e15",
    "marrow": "tissue/baccin_marrow",
    "glioma": "tissue/oligodendroglioma",
    "tumour": "tissue/tnbc_copykat",
    "fly": "tissue/fly_gut",
    "worm": "tissue/worm_embryo",
    "lymphoma": "nuclei/lymphoma_multiome",
    "glia": "nuclei/cortex_glia",
    "heart": "nuclei/heart_pseudobulk",
    "U2OS": "spatial/merfish_u2os",
    "bulb": "spatial/st_olfactory_bulb",
    "GTEx": "bulk/gtex_tissues",
    "activation": "bulk/t_cell_activation",
    "dentate": "nuclei/dentate_unspliced",
    "seqFISH": "spatial/seqfish_cortex",
    "lung": "spatial/merfish_lung",
    "Visium": "spatial/visium_cortex",
    "CyTOF": "protein/cytof_irradiated",
}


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


def log_normalize(adata, target_sum=None, base=None):
    sc.pp.filter_genes(adata, min_cells=3)
    sc.pp.normalize_total(adata, target_sum=target_sum)
    sc.pp.log1p(adata, base=base)
    return adata


def as_published(name):
    """Return one of ``CELL_FILES`` or ``SORTED_SETS``, with the values that its study gave."""
    study, _, line = name.partition(" ")
    adata = ad.read_h5ad(path(f"{CELL_FILES[study]}.h5ad"))
    return adata[adata.obs["cell_line"] == line].copy() if line else adata


def cells(name):
    """Return the same as log values."""
    adata = as_published(name)
    return adata if name.startswith("McDavid") else log_normalize(adata)
