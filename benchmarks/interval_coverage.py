"""How often the interval of ``metrics.phase_variance`` holds the truth."""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd

import scsrca

from report import print_table

SIZES = (10, 20, 30, 100)
POPULATION = 200_000


class Case(NamedTuple):
    """``draw(rng, n)`` gives n rows: angles for the basis ``srca``, else flat coordinates."""

    basis: str
    draw: Callable


def cap(rng, distances):
    """Return longitude and latitude at the given distances from the north pole."""
    return np.column_stack([rng.uniform(-np.pi, np.pi, len(distances)), np.arcsin(np.cos(distances))])


CASES = {
    "circle, normal": Case("srca", lambda rng, n: rng.normal(3, 0.5, (n, 1))),
    "circle, wide von Mises": Case("srca", lambda rng, n: rng.vonmises(0, 1, (n, 1))),
    "circle, even arc": Case("srca", lambda rng, n: rng.uniform(0, 2, (n, 1))),
    "circle, gamma": Case("srca", lambda rng, n: rng.gamma(2, 0.3, (n, 1))),
    "circle, exponential": Case("srca", lambda rng, n: rng.exponential(0.4, (n, 1))),
    "sphere, normal": Case("srca", lambda rng, n: rng.normal(0, 0.3, (n, 2))),
    "sphere, wide cap": Case("srca", lambda rng, n: cap(rng, rng.rayleigh(0.8, n))),
    "sphere, long-tailed cap": Case("srca", lambda rng, n: cap(rng, rng.exponential(0.3, n))),
    "sphere, skewed band": Case("srca", lambda rng, n: rng.gamma(2, [0.3, 0.08], (n, 2))),
    "flat, 2 normal": Case("flat", lambda rng, n: rng.normal(size=(n, 2))),
    "flat, 2 gamma": Case("flat", lambda rng, n: rng.gamma(2, size=(n, 2))),
    "flat, 3 exponential": Case("flat", lambda rng, n: rng.exponential([3, 2, 1], (n, 3))),
    "flat, 1 log-normal": Case("flat", lambda rng, n: rng.lognormal(0, 0.5, (n, 1))),
    "flat, 20 falling normal": Case("flat", lambda rng, n: rng.normal(0, np.arange(1, 21) ** -0.5, (n, 20))),
}


def measure(case, rng, n_groups, n_cells, **options):
    """Return the table for independent groups, each taken as one phase."""
    names = [f"group {i}" for i in range(n_groups)]
    obs = pd.DataFrame({"phase": pd.Categorical(np.repeat(names, n_cells))}).rename(index=str)
    adata = ad.AnnData(obs=obs, obsm={f"X_{case.basis}": case.draw(rng, len(obs))})
    return scsrca.metrics.phase_variance(adata, basis=case.basis, order=names, **options)


def coverage(case, n_cells, n_draws, **options):
    rng = np.random.default_rng(n_cells)
    truth = measure(case, rng, 1, POPULATION, n_boot=0)["variance"].item()
    table = measure(case, rng, n_draws, n_cells, **options)
    return float(np.mean((table["lower"] <= truth) & (truth <= table["upper"])))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--level", type=float, default=0.95)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    arguments = parser.parse_args()
    rows = []
    for name, case in CASES.items():
        shares = {n: coverage(case, n, arguments.draws, level=arguments.level) for n in arguments.sizes}
        rows.append({"Spread": name} | {f"{n} cells": f"{share:.1%}" for n, share in shares.items()})
    print_table(f"Coverage at a level of {arguments.level:.0%}", rows)
