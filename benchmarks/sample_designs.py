"""Simulated experiments whose samples differ by chance, with each cell's true place in the cycle."""

from collections.abc import Sequence
from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd
from scipy.special import expit, logit

from scsrca._genes.phases import PHASE_STARTS, phase_codes


class Arm(NamedTuple):
    """One condition: its donors, the median cells a sample, its typical cycle, and its relative spread."""

    donors: Sequence[int]
    n_cells: int = 300
    dividing: float = 0.5
    phase_lengths: Sequence[float] = (0.55, 0.27, 0.18)
    spread: float = 1


def sample_shares(arms, rng, spread=0.3, own_share=0.3):
    """Yield each sample's group, donor, number of cells, and shares of G0, G1, S and G2M.

    The log odds of dividing and the log length of each phase vary by ``spread``. Of that variance,
    ``own_share`` is the sample's own, and the rest is its donor's.
    """
    of_donor = rng.normal(size=(1 + max(max(arm.donors) for arm in arms.values()), 4))
    for group, arm in arms.items():
        for donor in arm.donors:
            shift = (
                spread
                * arm.spread
                * (np.sqrt(1 - own_share) * of_donor[donor] + np.sqrt(own_share) * rng.normal(size=4))
            )
            dividing = expit(logit(arm.dividing) + shift[0])
            lengths = arm.phase_lengths * np.exp(shift[1:])
            n_cells = int(np.ceil(arm.n_cells * rng.lognormal(0, 0.5)))
            yield group, donor, n_cells, np.append(1 - dividing, dividing * lengths / lengths.sum())


def experiment(control, treated, rng, **variation):
    return study({"control": control, "treated": treated}, rng, **variation)


def study(arms, rng, **variation):
    """Return an AnnData with the columns that a faultless ``tl.cell_cycle`` would write."""
    groups, donors, sizes, shares = zip(*sample_shares(arms, rng, **variation), strict=True)
    states = np.concatenate([rng.choice(4, size, p=share) for size, share in zip(sizes, shares, strict=True)])
    edges = np.array([*PHASE_STARTS.values(), 2 * np.pi])
    starts, ends = np.append(0, edges[:-1]), np.append(edges[-1], edges[1:])
    position = rng.uniform(starts[states], ends[states])
    obs = {
        "group": pd.Categorical(groups, list(arms)).repeat(sizes),
        "donor": np.repeat(donors, sizes),
        "cycle_position": position,
        "cycle_dividing": (states > 0).astype(float),
        "cycle_phase": pd.Categorical.from_codes(phase_codes(position) * (states > 0), list(PHASE_STARTS)),
    }
    return ad.AnnData(obs=pd.DataFrame(obs, index=np.arange(len(states)).astype(str)))
