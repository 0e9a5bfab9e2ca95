"""Situations on real cells that a cell-cycle method must get right.

Each case takes a method from cycle_scoring.py and returns its figures by name. Tests use them too.
"""

import anndata as ad
import numpy as np
import scanpy as sc
from scipy import sparse
from sklearn.metrics import roc_auc_score

import scsrca
from scsrca._stats.arcs import arc_accuracy

from cycle_scoring import facs_codes
from reference_data import SORTED_SETS, as_published, cells, log_normalize

THINNED_COUNTS = 2200
# The least and the most that each figure may be.
TARGETS = {
    "S or G2M: PBMC": (0, 0.02),
    "S or G2M: villus zones 2-6": (0, 0.02),
    "S or G2M: endocrine cells": (0, 0.02),
    "S or G2M: the glioma's normal cells": (0, 0.1),
    "S or G2M: crypt": (0.35, 1),
    "S or G2M: ductal cells": (0.25, 1),
    "dividing, crypt against villus: AUC": (0.9, 1),
    **{
        f"{n_cells} thinned cells among PBMC: {figure}": (least, 1)
        for n_cells in (225, 50)
        for figure, least in [
            ("same label as alone", 0.7),
            ("same as at full depth", 0.7),
            ("blood in G1", 0.98),
        ]
    },
    "Leng's G1 cells alone: agree with FACS, worse target_sum": (0.6, 1),
    "Leng's S and G2 cells alone: agree with FACS, worse target_sum": (0.6, 1),
    "myeloid progenitors: same label alone": (0.75, 1),
    "Leng in two arms, with batch_key: G1 difference kept": (0.75, 1.25),
    "McDavid's lines pooled, with batch_key: arc accuracy": (0.7, 1),
    "counts, CPM, other logs, tutorial state: same label, worst": (0.95, 1),
    "five sorted sets: mean arc accuracy": (0.78, 1),
    "five sorted sets: labels agree with FACS": (0.7, 1),
}


def of_type(adata, pattern):
    return adata.obs["cell_type"].astype(str).str.match(pattern).to_numpy()


def cycling_share(result, rows=slice(None)):
    return np.mean(result["label"].to_numpy()[rows] > 0)


def same_label(first, second):
    return np.mean(first["label"] == second["label"].loc[first.index])


def blood(method):
    return {"S or G2M: PBMC": cycling_share(method(cells("PBMC")))}


def intestine(method):
    adata = cells("intestine")
    result, crypt, villus = method(adata), of_type(adata, "crypt"), of_type(adata, "villus_[2-6]")
    return {
        "S or G2M: villus zones 2-6": cycling_share(result, villus),
        "S or G2M: crypt": cycling_share(result, crypt),
        "dividing, crypt against villus: AUC": roc_auc_score(
            crypt[crypt | villus], result["dividing"][crypt | villus]
        ),
    }


def pancreas(method):
    adata = cells("pancreas")
    result = method(adata)
    return {
        "S or G2M: endocrine cells": cycling_share(result, of_type(adata, "Alpha|Beta|Delta|Epsilon")),
        "S or G2M: ductal cells": cycling_share(result, of_type(adata, "Ductal")),
    }


def glioma(method):
    adata = cells("glioma")
    return {"S or G2M: the glioma's normal cells": cycling_share(method(adata), ~of_type(adata, "malignant"))}


def marrow(method):
    adata = as_published("marrow")
    alone = method(log_normalize(adata[of_type(adata, "Gran/Mono prog|Mono prog|Neutro prog")].copy()))
    return {"myeloid progenitors: same label alone": same_label(alone, method(log_normalize(adata)))}


def among_blood(n_cells, seed=0):
    """Return counts of thinned mixology cells, of the same at full depth, and of the thinned among PBMC."""
    rng, lines, blood = np.random.default_rng(seed), as_published("mixology"), as_published("PBMC")
    thinned = lines[np.sort(rng.permutation(lines.n_obs)[:n_cells])].copy()
    counts = thinned.X.toarray().astype(int)
    kept = rng.binomial(counts, np.minimum(THINNED_COUNTS / counts.sum(axis=1, keepdims=True), 1))
    thinned.X = sparse.csr_matrix(kept.astype(np.float32))
    return thinned, lines, ad.concat([thinned, blood])


def mixology(method):
    figures = {}
    for n_cells in (225, 50):
        thinned, lines, mixed = among_blood(n_cells)
        result = method(log_normalize(mixed))
        inside = result[:n_cells]
        figures[f"{n_cells} thinned cells among PBMC: same label as alone"] = same_label(
            inside, method(log_normalize(thinned))
        )
        figures[f"{n_cells} thinned cells among PBMC: same as at full depth"] = same_label(
            inside, method(log_normalize(lines))
        )
        figures[f"{n_cells} thinned cells among PBMC: blood in G1"] = 1 - cycling_share(result[n_cells:])
    return figures


def single_phases(method):
    adata, figures = as_published("Leng"), {}
    for name, rows in {"G1": facs_codes(adata) == 0, "S and G2": facs_codes(adata) > 0}.items():
        parts = [log_normalize(adata[rows].copy(), target_sum) for target_sum in (None, 1e4)]
        agreement = [np.mean(method(part)["label"] == facs_codes(part)) for part in parts]
        figures[f"Leng's {name} cells alone: agree with FACS, worse target_sum"] = min(agreement)
    return figures


def with_arrested_arm(adata, seed=0):
    is_g1 = facs_codes(adata) == 0
    is_arrested = np.random.default_rng(seed).random(adata.n_obs) < np.where(is_g1, 0.75, 0.08)
    adata.obs["arm"] = np.where(is_arrested, "arrested", "control")
    return is_g1, is_arrested


def arrest(method):
    adata = cells("Leng")
    is_g1, is_arrested = with_arrested_arm(adata)
    called_g1 = method(adata, batch_key="arm")["label"].to_numpy() == 0
    true, found = (g1[is_arrested].mean() - g1[~is_arrested].mean() for g1 in (is_g1, called_g1))
    return {"Leng in two arms, with batch_key: G1 difference kept": found / true}


def pooled_lines(method):
    adata = cells("McDavid")
    position = method(adata, batch_key="cell_line")["position"].to_numpy()
    return {
        "McDavid's lines pooled, with batch_key: arc accuracy": arc_accuracy(position, facs_codes(adata), 1)
    }


def tutorial_state(counts):
    adata = log_normalize(counts.copy(), 1e4)
    sc.pp.highly_variable_genes(adata, n_top_genes=min(2000, adata.n_vars // 4))
    adata.raw = adata
    adata = adata[:, adata.var["highly_variable"]].copy()
    adata.X = adata.X.toarray() if sparse.issparse(adata.X) else adata.X
    sc.pp.scale(adata, max_value=10)
    return adata


def other_states(counts):
    yield counts
    per_million = counts.copy()
    sc.pp.normalize_total(per_million, target_sum=1e6)
    yield per_million
    yield log_normalize(counts.copy(), 1e4)
    yield log_normalize(counts.copy(), 1e6, base=2)
    yield tutorial_state(counts)


def states(method, names=("Leng", "Buettner", "mixology", "intestine", "marrow", "glioma")):
    agreement = []
    for name in names:
        usual = method(cells(name))
        agreement += [same_label(method(adata), usual) for adata in other_states(as_published(name))]
    return {"counts, CPM, other logs, tutorial state: same label, worst": min(agreement)}


def sorted_set(method, name):
    adata = cells(name)
    result, labels = method(adata), facs_codes(adata)
    return {
        "arc accuracy": arc_accuracy(result["position"].to_numpy(), labels, 1),
        "labels": np.mean(result["label"] == labels),
        "dividing": np.mean(result["dividing"] > 0.5),
    }


def sorted_sets(method):
    rows = [sorted_set(method, name) for name in SORTED_SETS]
    return {
        "five sorted sets: mean arc accuracy": np.mean([row["arc accuracy"] for row in rows]),
        "five sorted sets: labels agree with FACS": np.mean([row["labels"] for row in rows]),
    }


def halves_agree(adata, n_splits=5):
    """Fit on random halves of the markers, and compare the cells that divide in both."""
    table, rng, gaps, errors = scsrca.datasets.cell_cycle_markers(), np.random.default_rng(0), [], []
    for _ in range(n_splits):
        half = rng.permutation(len(table)) < len(table) / 2
        first, second = (
            scsrca.tl.cell_cycle(adata, markers=table[rows], copy=True).obs for rows in (half, ~half)
        )
        both = (first["cycle_dividing"] > 0.5) & (second["cycle_dividing"] > 0.5)
        gaps += list(
            np.abs(np.angle(np.exp(1j * (first["cycle_position"] - second["cycle_position"]))))[both]
        )
        errors += list(np.hypot(first["cycle_position_sd"], second["cycle_position_sd"])[both])
    return {
        "median gap": np.degrees(np.median(gaps)),
        "covered": np.mean(np.less(gaps, 1.96 * np.array(errors))),
    }


CASES = (
    blood,
    intestine,
    pancreas,
    glioma,
    mixology,
    single_phases,
    marrow,
    arrest,
    pooled_lines,
    states,
    sorted_sets,
)
