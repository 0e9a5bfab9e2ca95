"""The method of propeller (Phipson et al. 2022), as a peer: moderated t tests on the logits of shares."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats


def propeller_p_value(obs, covariates=()):
    """Return the lowest false discovery rate among G0, G1, S and G2M, for the slope over ``obs["group"]``.

    Donors in several groups are blocks. The variances are moderated as in limma, without its robust option.
    """
    states = np.where(obs["cycle_dividing"] > 0.5, 1 + obs["cycle_phase"].cat.codes, 0)
    _, first, samples = np.unique(obs["group"].cat.codes + 1000 * obs["donor"], True, True)
    counts = np.bincount(4 * samples + states, minlength=4 * len(first)).reshape(-1, 4)
    counts = counts[:, counts.any(axis=0)] + 0.5
    if counts.shape[1] < 2:
        return np.nan
    logits, rows = special.logit(counts / counts.sum(axis=1, keepdims=True)), obs.iloc[first]
    blocks = pd.get_dummies(rows["donor"].where(rows["donor"].duplicated(keep=False), -1))
    design = np.column_stack([rows["group"].cat.codes, blocks, rows[list(covariates)]]).astype(float)
    inverse, dof = np.linalg.pinv(design), len(design) - np.linalg.matrix_rank(design)
    variances = np.sum((logits - design @ inverse @ logits) ** 2, axis=0) / dof
    prior, prior_dof = variance_prior(np.maximum(variances, 1e-12), dof)
    moderated = (prior_dof * prior + dof * variances) / (prior_dof + dof)
    t = inverse[0] @ logits / np.sqrt(moderated * np.sum(inverse[0] ** 2))
    p_values = 2 * special.stdtr(min(dof + prior_dof, dof * len(t)), -abs(t))
    return stats.false_discovery_control(p_values).min()


def variance_prior(variances, dof):
    """Match the moments of the log variances (Smyth 2004)."""
    logs = np.log(variances) - special.digamma(dof / 2) + np.log(dof / 2)
    excess = logs.var(ddof=1) - special.polygamma(1, dof / 2)
    if excess < 1e-5:
        return variances.mean(), 1e6
    half = optimize.brentq(lambda x: special.polygamma(1, x) - excess, 1e-3, 1e6)
    return np.exp(logs.mean() + special.digamma(half) - np.log(half)), 2 * half
