"""Score the cell cycle against its peers: ``python benchmarks/cell_cycle.py [table ...]``.

Needs the reference data in ``SCSRCA_DATA_DIR``.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import scanpy as sc

import scsrca

import assay_cases
import cycle_cases
import reference_data
from cycle_scoring import METHODS, by_scsrca, tirosh_lists
from report import print_table

SEEDS = range(100, 105)
SIMULATIONS = {
    "defaults": {},
    "1,000 counts a cell": {"depth": 1000},
    "30 cells": {"n_cells": 30},
    "3 batches, with batch_key": {"n_batches": 3},
    "80% at rest": {"non_dividing": 0.8},
    "80% at rest, 4 types, unspecific genes": {"non_dividing": 0.8, "n_cell_types": 4, "unspecific": 0.4},
    "98% at rest, 2,500 cells": {"non_dividing": 0.98, "n_cells": 2500},
}


def simulate(seed, **options):
    return reference_data.log_normalize(scsrca.datasets.simulate_cycle(random_state=seed, **options))


def fixed(values):
    return {name: f"{value:.3f}" for name, value in values.items()}


def compared(module, methods):
    for case in module.CASES:
        figures = pd.DataFrame({name: attempt(case, METHODS[name]) for name in methods})
        for name, row in figures.iterrows():
            lower, upper = module.TARGETS[name]
            yield {"case": name, **fixed(row), "target": f"{lower} to {upper}"}


def attempt(case, method):
    """scanpy refuses data that have none of its genes."""
    try:
        return case(method)
    except ValueError:
        if method is by_scsrca:
            raise
        return {}


def cases():
    return compared(cycle_cases, METHODS)


def assays():
    return compared(assay_cases, ("scsrca", "scanpy"))


def sorted_cells():
    for name in reference_data.SORTED_SETS:
        rows = {method: cycle_cases.sorted_set(run, name) for method, run in METHODS.items()}
        figures = {
            f"{figure}: {method}": rows[method][figure]
            for figure in ("arc accuracy", "labels")
            for method in rows
        }
        route = scsrca.tl.cell_cycle(reference_data.cells(name), copy=True).uns["cycle"]["method"]
        yield {"data": name, "by": route, **fixed(figures), "dividing": f"{rows['scsrca']['dividing']:.3f}"}


def halves():
    for name in ("Leng", "mixology", "marrow", "intestine", "pancreas", "tumour", "Buettner", "McDavid MB"):
        figures = cycle_cases.halves_agree(reference_data.as_published(name))
        yield {
            "data": name,
            "median gap": f"{figures['median gap']:.0f}°",
            "covered": f"{figures['covered']:.0%}",
        }


def scaled():
    """Compare contrasts, on z-scores, with the reference on the same cells."""
    for name in ("Leng", "mixology", "marrow", "intestine", "pancreas", "tumour", "glioma", "PBMC"):
        adata = reference_data.cells(name)
        on_reference = by_scsrca(adata)
        adata.X = adata.to_df().to_numpy(copy=True)
        sc.pp.scale(adata, max_value=10)
        adata.var = adata.var[[]]  # With its means and deviations, the scaling would be undone.
        results = {"reference": on_reference, "contrasts": by_scsrca(adata)}
        shares = {
            f"dividing: {route}": f"{np.mean(each['dividing'] > 0.5):.0%}" for route, each in results.items()
        }
        yield {"data": name, **shares, "same label": f"{cycle_cases.same_label(*results.values()):.0%}"}


def simulations():
    for name, options in SIMULATIONS.items():
        rows = []
        for seed in SEEDS:
            adata = simulate(seed, **options)
            scsrca.tl.cell_cycle(adata, batch_key="batch" if "n_batches" in options else None)
            obs = adata.obs[adata.obs["dividing"]]
            error = np.abs(np.angle(np.exp(1j * (obs["cycle_position"] - obs["true_position"]))))
            is_right = (adata.obs["cycle_dividing"] > 0.5) == adata.obs["dividing"]
            rows.append(
                [
                    is_right.mean(),
                    np.degrees(np.median(error)),
                    np.mean(error <= 1.96 * obs["cycle_position_sd"]),
                ]
            )
        right, error, covered = np.mean(rows, axis=0)
        yield {
            "simulation": name,
            "who divides": f"{right:.1%}",
            "median error": f"{error:.1f}°",
            "covered": f"{covered:.1%}",
        }


def p_value(adata, **options):
    return scsrca.tl.cell_cycle(adata, copy=True, **options).uns["cycle"]["p_value"]


def with_phase_modules(adata, seed):
    """Let the S genes rise together and the G2M genes too, independently: no cycle, but much like one."""
    adata.X, rng = adata.X.toarray(), np.random.default_rng(seed)
    for genes in tirosh_lists(adata).values():
        adata.X[:, adata.var_names.isin(genes)] += 0.2 * rng.normal(size=(adata.n_obs, 1))
    return adata


def with_genes_shuffled(adata, rng):
    """Keep real dividing cells' counts, but give each gene's to other cells, so that no cycle is left."""
    adata = adata.copy()
    adata.X = rng.permuted(adata.to_df().to_numpy(), axis=0)
    return adata


def the_test():
    mixed = cycle_cases.among_blood(50)[2]
    yield {"data": "50 dividing cells among 2,700 PBMC", "result": f"p = {p_value(mixed):.3f}"}
    lines, rng = reference_data.as_published("mixology"), np.random.default_rng(0)
    n_small = sum(p_value(with_genes_shuffled(lines, rng)) < 0.05 for _ in range(100))
    yield {
        "data": "mixology, each gene shuffled among the cells",
        "result": f"p < 0.05 in {n_small} of 100 runs",
    }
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


TABLES = {
    table.__name__: table for table in (cases, assays, sorted_cells, halves, scaled, simulations, the_test)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    sc.settings.verbosity = 0
    for title in sys.argv[1:] or TABLES:
        print_table(title, list(TABLES[title]()))
