"""Measure the level, coverage and power of ``tl.compare_cycle``: ``python benchmarks/compare_cycle.py``."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import scsrca

from report import print_table
from sample_designs import Arm, experiment, sample_shares

N_NULL_RUNS, N_FITTED_RUNS = 1000, 40
STATES = ["G0", "G1", "S", "G2M"]
DESIGNS = {
    "4 against 4": (Arm(range(4)), Arm(range(4, 8))),
    "6 against 6": (Arm(range(6)), Arm(range(6, 12))),
    "6 donors in both": (Arm(range(6)), Arm(range(6))),
    "3 donors in both, and 3 more in each": (Arm(range(6)), Arm(range(3, 9))),
}
UNEVEN_DESIGNS = {
    "3 of 30 cells against 10 of 1,000": (Arm(range(3), 30), Arm(range(3, 13), 1000)),
    "3 of 1,000 cells against 10 of 30": (Arm(range(3), 1000), Arm(range(3, 13), 30)),
    "8 donors, 1,000 cells against 30, 2% dividing": (Arm(range(8), 1000, 0.02), Arm(range(8), 30, 0.02)),
}
# Each arrest makes its phase twice, or four times, as long as in the control.
CHANGES = {
    "no change": {},
    "G1 x 2": {"phase_lengths": (1.1, 0.27, 0.18)},
    "G1 x 4": {"phase_lengths": (2.2, 0.27, 0.18)},
    "G2M x 2": {"phase_lengths": (0.55, 0.27, 0.36)},
    "G2M x 4": {"phase_lengths": (0.55, 0.27, 0.72)},
    "half as many divide": {"dividing": 0.25},
}


def treated_row(adata):
    return scsrca.tl.compare_cycle(adata, "group", sample_key="donor").loc["treated"]


def p_value_of_pooled_cells(adata):
    """The usual shortcut: a chi-squared test on the table of group by phase."""
    return stats.chi2_contingency(pd.crosstab(adata.obs["group"], adata.obs["cycle_phase"])).pvalue


def level():
    """Use the true positions, which is quick enough for many runs."""
    rng = np.random.default_rng(0)
    for name, arms in (DESIGNS | UNEVEN_DESIGNS).items():
        rows, pooled = [], []
        for _ in range(N_NULL_RUNS):
            adata = experiment(*arms, rng)
            rows.append(treated_row(adata))
            pooled.append(p_value_of_pooled_cells(adata))
        runs = pd.DataFrame(rows)
        truth = runs["dividing"].mean()
        covered = (runs["dividing_lower"] <= truth) & (truth <= runs["dividing_upper"])
        yield {
            "design": name,
            "p < 0.05": f"{np.mean(runs['p_value'] < 0.05):.1%}",
            "chi-squared on pooled cells": f"{np.mean(np.array(pooled) < 0.05):.0%}",
            "interval covers the share dividing": f"{covered.mean():.1%}",
        }


def counted_experiment(pool, control, treated, rng):
    """Draw each sample from a batch of its own, so that samples differ in their genes as well."""
    batches = rng.permutation(pool.obs["batch"].cat.categories)
    members = pool.obs.groupby(["batch", "phase"], observed=True).indices
    rows, labels = [], []
    for batch, (group, donor, n_cells, shares) in zip(
        batches, sample_shares({"control": control, "treated": treated}, rng), strict=False
    ):
        for state, count in zip(STATES, rng.multinomial(n_cells, shares), strict=True):
            drawn = rng.permutation(members[batch, state])[:count]
            rows += list(drawn)
            labels += [(group, donor)] * len(drawn)
    adata = pool[rows].copy()
    adata.obs["group"], adata.obs["donor"] = zip(*labels, strict=True)
    return adata


def power():
    """Fit ``tl.cell_cycle`` to the counts of every experiment."""
    rng = np.random.default_rng(1)
    pool = scsrca.datasets.simulate_cycle(
        36_000, 1000, phase_lengths=(0.45, 0.2, 0.35), non_dividing=0.4, n_batches=12, batch_effect=0.2
    )
    for name, (control, treated) in DESIGNS.items():
        row = {"design": name}
        for change, options in CHANGES.items():
            n_found = 0
            for _ in range(N_FITTED_RUNS):
                adata = counted_experiment(pool, control, treated._replace(**options), rng)
                scsrca.tl.cell_cycle(adata, progress=False)
                n_found += treated_row(adata)["p_value"] < 0.05
            row[change] = f"{n_found / N_FITTED_RUNS:.0%}"
        yield row


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "There is no evidence|The cells look partly at rest")
    print_table("Level", list(level()))
    print_table("Power", list(power()))
