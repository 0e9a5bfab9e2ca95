"""Score the cell-cycle position against its peers: ``python benchmarks/cell_cycle.py``.

Needs the reference data in ``SCSRCA_DATA_DIR``.
"""

import warnings

import numpy as np
import pandas as pd
import scanpy as sc

import scsrca
from scsrca._core.stats.arcs import arc_accuracy

import reference_data
from cycle_scoring import facs_codes, scanpy_codes, tirosh_lists, tricycle_position
from report import print_table

SEEDS = range(100, 105)
SIMULATIONS = {
    "defaults": {},
    "1,000 counts a cell": {"depth": 1000},
    "half the amplitude": {"amplitude": 0.4},
    "100 cells": {"n_cells": 100},
    "30 cells": {"n_cells": 30},
    "strong modules": {"module_effect": 0.7},
    "3 batches, with batch_key": {"n_batches": 3},
    "80% at rest": {"non_dividing": 0.8},
    "80% at rest, 1,000 counts": {"non_dividing": 0.8, "depth": 1000},
    "95% at rest": {"non_dividing": 0.95},
}


def simulate(seed, **options):
    return reference_data.log_normalize(scsrca.datasets.simulate_cycle(random_state=seed, **options))


def score(adata, scored=slice(None), batch_key=None):
    """Fit every method on all cells, and compare with the labels of those in ``scored``."""
    labels = facs_codes(adata[scored])
    scsrca.tl.cell_cycle(adata, batch_key=batch_key)
    if adata.n_vars > 2000:
        sc.pp.highly_variable_genes(adata, n_top_genes=2000)
    scsrca.tl.srca(adata)

    def either_way(angles):
        return max(arc_accuracy(angles[scored], labels, direction) for direction in (1, -1))

    return {
        "cell_cycle": arc_accuracy(adata.obs["cycle_position"].to_numpy()[scored], labels, 1),
        "plain srca": either_way(adata.obsm["X_srca"][:, 0]),
        "tricycle": either_way(tricycle_position(adata)),
        "labels: cell_cycle": np.mean(adata.obs["cycle_phase"].cat.codes[scored] == labels),
        "labels: scanpy": np.mean(scanpy_codes(adata)[scored] == labels),
    }


def fixed(values):
    return {name: f"{value:.3f}" for name, value in values.items()}


def sorted_cells():
    rows = []
    for name in reference_data.SORTED_SETS:
        adata = reference_data.cells(name)
        rows.append(score(adata))
        yield {"data": name, **fixed(rows[-1]), "p": adata.uns["cycle"]["p_value"]}
    yield {"data": "mean", **fixed(pd.DataFrame(rows).mean()), "p": ""}


def simulations():
    for name, options in SIMULATIONS.items():
        rows, errors, covered = [], [], []
        for seed in SEEDS:
            adata = simulate(seed, **options)
            dividing = adata.obs["dividing"].to_numpy()
            rows.append(score(adata, dividing, "batch" if "n_batches" in options else None))
            obs = adata.obs[dividing]
            error = np.abs(np.angle(np.exp(1j * (obs["cycle_position"] - obs["true_position"]))))
            errors.append(np.degrees(np.median(error)))
            covered.append(np.mean(error <= 1.96 * obs["cycle_position_sd"]))
        summary = {"median error": f"{np.mean(errors):.1f}°", "covered": f"{np.mean(covered):.1%}"}
        yield {"simulation": name, **fixed(pd.DataFrame(rows).mean()), **summary}


def p_value(adata, **options):
    return scsrca.tl.cell_cycle(adata, copy=True, **options).uns["cycle"]["p_value"]


def with_phase_modules(adata, seed):
    """Let the S genes rise together and the G2M genes too, independently: no cycle, but much like one."""
    adata.X, rng = adata.X.toarray(), np.random.default_rng(seed)
    for genes in tirosh_lists(adata).values():
        adata.X[:, adata.var_names.isin(genes)] += 0.2 * rng.normal(size=(adata.n_obs, 1))
    return adata


def no_cycle():
    yield {"data": "PBMC 3k", "result": f"p = {p_value(reference_data.cells('PBMC')):.2f}"}
    for name, effect, n_runs, change in [
        ("random modules", 0.3, 200, lambda adata, seed: adata),
        ("strong random modules", 0.8, 200, lambda adata, seed: adata),
        ("modules that are the S and G2M lists", 0.3, 20, with_phase_modules),
    ]:
        options = {"n_cells": 300, "n_genes": 600, "amplitude": 0, "module_effect": effect}
        p_values = np.array(
            [p_value(change(simulate(1000 + seed, **options), seed)) for seed in range(n_runs)]
        )
        yield {
            "data": f"simulated, {name}",
            "result": f"p < 0.05 in {np.sum(p_values < 0.05)} of {n_runs} runs",
        }


def mixology():
    adata = reference_data.cells("mixology")
    for batch_key in (None, "cell_line"):
        scsrca.tl.cell_cycle(adata, batch_key=batch_key)
        for line, position in adata.obs.groupby("cell_line", observed=True)["cycle_position"]:
            counts = np.histogram(position, 6, (0, 2 * np.pi))[0]
            yield {
                "batch_key": str(batch_key),
                "line": line,
                "cells in each sixth of the circle": ", ".join(map(str, counts)),
            }


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "There is no evidence|The data are flat")
    for title, rows in {
        "Sorted cells": sorted_cells,
        "Simulations": simulations,
        "No cycle": no_cycle,
        "Batches": mixology,
    }.items():
        print_table(title, list(rows()))
