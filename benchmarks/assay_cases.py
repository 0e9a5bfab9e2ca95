"""Nuclei, spatial data, panels, other species and shallow cells, in the form of cycle_cases.py."""

import anndata as ad
import numpy as np
import scanpy as sc
from scipy import sparse
from sklearn.metrics import roc_auc_score

import scsrca

from cycle_cases import cycling_share, of_type, same_label
from reference_data import as_published, cells, log_normalize

PANEL_MARKERS = ("MKI67", "TOP2A", "CENPF", "UBE2C", "PCNA")
N_DRAWS = 3
# The least and the most that each figure may be.
TARGETS = {
    "lymphoma: resting nuclei, on their own": (0, 0.03),
    "lymphoma: cycling nuclei, in the whole": (0.78, 1),
    "cortex glia": (0, 0.02),
    "dentate gyrus, introns": (0, 0.05),
    "Visium cortex": (0, 0.02),
    "seqFISH neurons": (0, 0.02),
    "seqFISH neurons, on their own": (0, 0.02),
    "seqFISH progenitors": (0.15, 1),
    "U2OS": (0.9, 1),
    "U2OS: its rarest phase": (0.15, 1),
    "fly: mature cells": (0, 0.03),
    "fly: stem cells and enteroblasts": (0.2, 1),
    "worm: neurons": (0, 0.25),
    "worm: neuroblasts and parents": (0.6, 1),
    "blood with 10% ambient RNA": (0, 0.02),
    "crypt": (0.65, 1),
    "villus zones 2-6": (0, 0.01),
    "pancreas: same phase from introns": (0.8, 1),
    "pancreas: mean turn of introns, degrees": (-15, 15),
    **{f"{name} as a panel: AUC": (0.93, 1) for name in ("intestine", "marrow", "tumour")},
    "PBMC as a panel": (0, 0.02),
    **{
        f"{name} at {depth:,} counts: {figure}": bounds
        for name in ("mixology", "marrow")
        for depth in (1000, 500)
        for figure, bounds in [
            ("change in S and G2M", (-0.06, 0.06) if depth == 1000 else (-0.1, 0.1)),
            ("confidence less labels kept", (-0.08, 0.08)),
            ("within stated error", (0.9, 1)),
        ]
    },
}


def called(result, rows=slice(None)):
    return np.mean(result["divides"].to_numpy()[rows])


def introns(name):
    adata = as_published(name)
    return log_normalize(ad.AnnData(adata.layers["unspliced"], adata.obs, adata.var))


def thinned(counts, depth, rng):
    values = sparse.csr_matrix(counts.X)
    kept = np.minimum(depth / np.asarray(values.sum(axis=1)).ravel(), 1)
    data = rng.binomial(values.data.astype(int), np.repeat(kept, np.diff(values.indptr))).astype(np.float32)
    values = sparse.csr_matrix((data, values.indices.copy(), values.indptr.copy()), values.shape)
    values.eliminate_zeros()
    return ad.AnnData(values, counts.obs, counts.var)


def as_panel(counts, rng):
    """Keep five markers, and 300 random genes that are none of ours."""
    names, table = counts.var_names.str.upper(), scsrca.datasets.cell_cycle_markers()
    ours = " ".join([*table["human_symbol"], *table["mouse_symbol"], *table["other_symbols"]]).upper().split()
    is_seen = np.asarray((counts.X > 0).sum(axis=0)).ravel() >= 3
    others = rng.choice(np.flatnonzero(is_seen & ~names.isin(ours)), 300, replace=False)
    panel = counts[:, np.append(np.flatnonzero(names.isin(PANEL_MARKERS)), others)].copy()
    sc.pp.normalize_total(panel)
    sc.pp.log1p(panel)
    return panel


def with_ambient_rna(share=0.1, n_blood=1000):
    """Return blood cells and then dividing lines, each with that share of counts added from the lines."""
    blood, lines, rng = as_published("PBMC")[:n_blood], as_published("mixology"), np.random.default_rng(0)
    adata = ad.concat([blood, lines])
    soup = np.asarray(adata.X[n_blood:].sum(axis=0), float).ravel()
    stray = rng.multinomial(rng.poisson(share * np.asarray(adata.X.sum(axis=1)).ravel()), soup / soup.sum())
    adata.X = sparse.csr_matrix(adata.X) + sparse.csr_matrix(stray, dtype=np.float32)
    return adata


def lymphoma(method):
    adata = as_published("lymphoma")
    resting = log_normalize(adata[of_type(adata, "T$|Tumor B$")].copy())
    return {
        "lymphoma: resting nuclei, on their own": called(method(resting)),
        "lymphoma: cycling nuclei, in the whole": called(
            method(cells("lymphoma")), of_type(adata, ".*cycling")
        ),
    }


def brain(method):
    return {
        "cortex glia": called(method(cells("glia"))),
        "dentate gyrus, introns": called(method(introns("dentate"))),
    }


def spots(method):
    return {"Visium cortex": called(method(cells("Visium")))}


def probes(method):
    adata, line = cells("seqFISH"), method(cells("U2OS"))
    result, neurons = method(adata), of_type(adata, "Excitatory|Interneuron")
    return {
        "seqFISH neurons": called(result, neurons),
        "seqFISH neurons, on their own": called(method(adata[neurons].copy())),
        "seqFISH progenitors": called(result, of_type(adata, "Neural progenitors")),
        "U2OS": called(line),
        "U2OS: its rarest phase": np.bincount(line["label"], minlength=3).min() / len(line),
    }


def fly(method):
    adata = as_published("fly")
    result, young = method(adata), of_type(adata, "intestinal stem cell|enteroblast")
    return {
        "fly: mature cells": called(result, ~young),
        "fly: stem cells and enteroblasts": called(result, young),
    }


def worm(method):
    adata = cells("worm")
    result, young = method(adata), of_type(adata, "Neuroblast|.*parent")
    return {
        "worm: neurons": called(result, of_type(adata, "(ADL|ASG|AW.*)$")),
        "worm: neuroblasts and parents": called(result, young),
    }


def ambient(method):
    return {"blood with 10% ambient RNA": called(method(log_normalize(with_ambient_rna())), slice(1000))}


def crypt(method):
    adata = cells("intestine")
    result = method(adata)
    return {
        "crypt": called(result, of_type(adata, "crypt")),
        "villus zones 2-6": called(result, of_type(adata, "villus_[2-6]")),
    }


def nascent(method):
    """Among the cells that divide by their exons."""
    exons, early = method(cells("pancreas")), method(introns("pancreas"))
    turns = np.exp(1j * (early["position"] - exons["position"]))[exons["divides"]]
    return {
        "pancreas: same phase from introns": same_label(exons[exons["divides"]], early),
        "pancreas: mean turn of introns, degrees": np.angle(turns.mean(), deg=True),
    }


def panels(method, names=("intestine", "marrow", "tumour")):
    figures, rng = {}, np.random.default_rng(0)
    for name in names:
        counts, truth = as_published(name), method(cells(name))["divides"]
        areas = [roc_auc_score(truth, method(as_panel(counts, rng))["dividing"]) for _ in range(N_DRAWS)]
        figures[f"{name} as a panel: AUC"] = np.mean(areas)
    return figures


def blood_panel(method):
    return {"PBMC as a panel": called(method(as_panel(as_published("PBMC"), np.random.default_rng(0))))}


def shallow(method, names=("mixology", "marrow")):
    """Positions are compared in the cells that divide at both depths, against the shallow cell's error."""
    figures, rng = {}, np.random.default_rng(0)
    for name in names:
        counts, deep = as_published(name), method(cells(name))
        for depth in (1000, 500):
            rows = []
            for _ in range(N_DRAWS):
                thin = method(log_normalize(thinned(counts, depth, rng)))
                turns = np.abs(np.angle(np.exp(1j * (thin["position"] - deep["position"]))))
                is_covered = (turns <= 1.96 * thin["sd"]).where(thin["sd"].notna())
                rows.append(
                    [
                        cycling_share(thin) - cycling_share(deep),
                        thin["confidence"].mean() - same_label(thin, deep),
                        is_covered[thin["divides"] & deep["divides"]].astype(float).mean(),
                    ]
                )
            labels = ("change in S and G2M", "confidence less labels kept", "within stated error")
            for figure, value in zip(labels, np.mean(rows, axis=0), strict=True):
                figures[f"{name} at {depth:,} counts: {figure}"] = value
    return figures


CASES = (lymphoma, brain, spots, probes, fly, worm, ambient, crypt, nascent, panels, blood_panel, shallow)
