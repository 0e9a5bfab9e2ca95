"""The samples of a comparison, and their reduction to one independent row for each donor."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from scsrca._utils.types import Array

PAIRED = -1
TOLERANCE = 1e-8


class Design(NamedTuple):
    """Each sample's donor and group, both numbered, and its covariates, of shape (samples, columns).

    The effect is the slope over the groups' numbers: with two groups, their difference.
    """

    donors: Array
    groups: Array
    covariates: Array

    def only(self, kept: Array) -> "Design":
        return Design(self.donors[kept], self.groups[kept], self.covariates[kept])

    @property
    def unpaired(self) -> "Design":
        return self._replace(donors=np.arange(len(self.donors)))

    @property
    def is_repeated(self) -> Array:
        """Mask the samples whose donor has another one."""
        return np.bincount(self.donors)[self.donors] > 1

    @property
    def is_used(self) -> Array:
        """Unpaired samples count only if they have unpaired ones of another group to be compared with."""
        repeated = self.is_repeated
        return repeated | (len(np.unique(self.groups[~repeated])) > 1)


class Rows(NamedTuple):
    """One row a donor: its only sample, or else the slope over its samples, in which its own level cancels.

    Sample i adds ``factors[i]`` times its value to row ``of_sample[i]``. A row's kind is its group or
    ``PAIRED``. ``effect`` and ``nuisance`` are the columns of the linear model.
    """

    of_sample: Array
    factors: Array
    kinds: Array
    effect: Array
    nuisance: Array

    def values(self, of_samples: Array) -> Array:
        return np.bincount(self.of_sample, self.factors * of_samples)

    def variances(self, of_samples: Array) -> Array:
        return np.bincount(self.of_sample, self.factors**2 * of_samples)


def donor_rows(design: Design) -> Rows:
    _, first, row, counts = np.unique(design.donors, True, True, True)
    paired = counts > 1
    centred = design.groups - (np.bincount(row, design.groups) / counts)[row]
    length = np.sqrt(np.bincount(row, centred**2))
    factors = np.where(paired[row], centred / np.where(paired, length, 1)[row], 1)
    columns = np.zeros((len(counts), 2 + design.covariates.shape[1]))
    np.add.at(
        columns,
        row,
        factors[:, None] * np.column_stack([design.groups, np.ones(len(row)), design.covariates]),
    )
    return Rows(row, factors, np.where(paired, PAIRED, design.groups[first]), columns[:, 0], columns[:, 1:])


def span(columns: Array) -> Array:
    """Return an orthonormal basis of columns that may depend on each other."""
    basis, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, strengths > TOLERANCE * max(strengths.max(initial=0), 1)]


def has_replicates(design: Design) -> bool:
    """Ask for two samples in each of two groups, or else for three groups."""
    counts = np.unique(design.groups, return_counts=True)[1]
    return len(counts) > 2 or (len(counts) == 2 and int(counts.min()) > 1)


def confounding(design: Design) -> float:
    """Return the share of the information on the effect that the covariates take, from 0 to 1."""
    if not design.covariates.size:
        return 0.0
    if any(
        np.array_equal(stats.rankdata(sign * column), stats.rankdata(design.groups))
        for column in design.covariates.T
        for sign in (1, -1)
    ):
        return 1.0  # The dose under another name, on any scale.
    rows = donor_rows(design.only(design.is_used) if np.ptp(design.donors) else design.unpaired)
    left = [
        np.sum((rows.effect - basis @ (basis.T @ rows.effect)) ** 2)
        for basis in (span(rows.nuisance), span(rows.nuisance[:, :1]))
    ]
    return float(np.round(1 - left[0] / left[1], 8))
