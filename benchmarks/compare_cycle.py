"""Measure the level, power and coverage of ``tl.compare_cycle``, beside the method of propeller."""

import argparse
import warnings
from itertools import product

import anndata as ad
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

import scsrca
from scsrca._genes.phases import PHASE_STARTS
from scsrca._stats.shares import share_of_samples

from propeller import propeller_p_value
from reference_data import as_published
from report import print_table
from sample_designs import Arm, experiment, sample_shares, study

STATES = ["G0", "G1", "S", "G2M"]
DESIGNS = {
    "2 v 2": (Arm(range(2)), Arm(range(2, 4))),
    "3 v 3": (Arm(range(3)), Arm(range(3, 6))),
    "3 pairs": (Arm(range(3)), Arm(range(3))),
    "8 v 2": (Arm(range(8)), Arm(range(8, 10))),
    "6 v 6": (Arm(range(6)), Arm(range(6, 12))),
}
UNEVEN_DESIGNS = {
    "3 v 3, spreads 0.15 and 0.75": (Arm(range(3), 1000, spread=0.5), Arm(range(3, 6), 1000, spread=2.5)),
    "12 v 4, spreads 0.2 and 0.6": (Arm(range(12), 1000, spread=2 / 3), Arm(range(12, 16), 1000, spread=2)),
    "10 of 30 cells v 3 of 1,000": (Arm(range(10), 30), Arm(range(10, 13), 1000)),
    "8 pairs, 1,000 cells v 30, 2% dividing": (Arm(range(8), 1000, 0.02), Arm(range(8), 30, 0.02)),
}
CHANGES = [{"phase_lengths": (2.2, 0.27, 0.18)}, {"phase_lengths": (0.55, 0.27, 0.72)}, {"dividing": 0.25}]
# The donors of each group. Real samples are dealt out to them at random.
SPLITS = {
    "3 v 3": [range(3), range(3, 6)],
    "19 v 4": [range(19), range(19, 23)],
    "11 v 12": [range(11), range(11, 23)],
    "5 pairs": [range(5)] * 2,
    "3 pairs and 4 v 4": [range(7), range(4, 11)],
    "6 v 6, a covariate": [range(6), range(6, 12)],
    "trend, 4 x 3": np.arange(12).reshape(4, 3),
}


def both_p_values(adata, covariates=()):
    trend = adata.obs["group"].nunique() > 2
    table = scsrca.tl.compare_cycle(adata, "group", sample_key="donor", covariates=covariates, trend=trend)
    return table["p_value"].iloc[-1], propeller_p_value(adata.obs, covariates)


def rejected(name, runs):
    ours, peer = np.mean(np.array(list(runs)) < 0.05, axis=0)
    return {"design": name, "scsrca": f"{ours:.1%}", "propeller": f"{peer:.1%}"}


def level(rng, n_runs):
    for name, arms in (DESIGNS | UNEVEN_DESIGNS).items():
        yield rejected(name, (both_p_values(experiment(*arms, rng)) for _ in range(n_runs)))


def glia(rng, n_runs):
    """Split the real samples of a tissue at rest. The covariate is a sample's number of nuclei."""
    adata = as_published("glia")
    scsrca.tl.cell_cycle(adata, progress=False)
    members = list(adata.obs.groupby("sample", observed=True).indices.values())

    def split(groups):
        donors = np.concatenate(groups)
        chosen = [members[i] for i in rng.permutation(len(members))[: len(donors)]]
        obs, sizes = adata.obs.iloc[np.concatenate(chosen)].copy(), list(map(len, chosen))
        obs["group"] = pd.Categorical(np.repeat(range(len(groups)), list(map(len, groups)))).repeat(sizes)
        obs["donor"], obs["size"] = np.repeat(donors, sizes), np.repeat(np.log(sizes), sizes)
        return ad.AnnData(obs=obs)

    for name, groups in SPLITS.items():
        yield rejected(
            name, (both_p_values(split(groups), ["size"] * ("covariate" in name)) for _ in range(n_runs))
        )


def power(rng, n_runs):
    """Average over a fourfold G1, a fourfold G2M and half as many dividing."""
    for name, (control, treated) in DESIGNS.items():
        changed = [treated._replace(**change) for change in CHANGES] * (n_runs // 4)
        yield rejected(name, (both_p_values(experiment(control, arm, rng)) for arm in changed))

    def shifted():
        adata = experiment(*DESIGNS["3 v 3"], rng)
        moved = (adata.obs["group"] == "treated") & (adata.obs["cycle_position"] < PHASE_STARTS["S"])
        adata.obs.loc[moved, "cycle_position"] *= 2 / 3
        return adata

    yield rejected("3 v 3, G1 cells a third earlier", (both_p_values(shifted()) for _ in range(n_runs // 4)))


def fitted_power(rng, n_runs):
    """Fit ``tl.cell_cycle`` to simulated counts, in which each sample is a batch of its own."""
    pool = scsrca.datasets.simulate_cycle(
        18_000, 1000, phase_lengths=(0.45, 0.2, 0.35), non_dividing=0.4, n_batches=6, batch_effect=0.2
    )
    members = pool.obs.groupby(["batch", "phase"], observed=True).indices
    control, treated = DESIGNS["3 v 3"]

    def fitted(change):
        samples, rows, labels = sample_shares({0: control, 1: treated._replace(**change)}, rng), [], []
        for batch, (group, donor, n_cells, shares) in zip(
            rng.permutation(pool.obs["batch"].cat.categories), samples, strict=True
        ):
            for state, count in zip(STATES, rng.multinomial(n_cells, shares), strict=True):
                rows += list(rng.permutation(members[batch, state])[:count])
            labels += [(group, donor)] * (len(rows) - len(labels))
        adata = pool[rows].copy()
        groups, adata.obs["donor"] = zip(*labels, strict=True)
        adata.obs["group"] = pd.Categorical(groups)
        scsrca.tl.cell_cycle(adata, progress=False)
        return adata

    yield rejected("3 v 3", (both_p_values(fitted(change)) for change in CHANGES * (n_runs // 25)))


def screen(rng, n_runs):
    """Let 30 of 300 perturbations lower the share dividing from a half to 10% or 2%."""
    for share, n_samples in product((0.1, 0.02), (2, 3)):
        arms = {
            i: Arm(n_samples * i + np.arange(n_samples), dividing=share if 0 < i <= 30 else 0.5)
            for i in range(301)
        }
        tables = [
            scsrca.tl.compare_cycle(study(arms, rng), "group", sample_key="donor")
            for _ in range(n_runs // 100)
        ]
        found = np.mean([table["p_adjusted"] < 0.05 for table in tables], axis=0)
        yield {
            "falls to": share,
            "samples a group": n_samples,
            "hits found": found[1:31].sum(),
            "false ones": found[31:].sum(),
        }


def coverage(rng, n_runs):
    """Let the log odds of dividing vary between samples of 1,000 cells."""
    for share, spread in ((0.5, 0.3), (0.05, 1.5), (0.01, 1.5)):
        row = {"median share": share, "spread": spread}
        truth = stats.norm(logit(share), spread).expect(expit)
        for n_samples in (3, 6, 12):
            hits = rng.binomial(1000, expit(rng.normal(logit(share), spread, (10 * n_runs, n_samples))))
            shares = [share_of_samples(run, np.full(n_samples, 1000), 0.95) for run in hits]
            row[f"{n_samples} samples"] = f"{np.mean([s.lower <= truth <= s.upper for s in shares]):.1%}"
        yield row


TABLES = {table.__name__: table for table in (level, glia, power, fitted_power, screen, coverage)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--runs", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for title in arguments.tables:
        print_table(title, list(TABLES[title](np.random.default_rng(0), arguments.runs)))
