"""Learn what dividing and resting cells look like, without phase labels.

Three rounds: find who divides; give those cells an angle from contrasts within their own study, so that no
difference between studies can pass for phase; regress every gene on that angle.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from scsrca._cycle.batches import batch_means
from scsrca._cycle.contrasts.plane import IF_NORMALISED, refined_plane, z_scores
from scsrca._cycle.reference.counts import DEPTHS, as_counts
from scsrca._cycle.reference.format_2 import chance_of_dividing
from scsrca._cycle.reference.plane import AtDepth, Reference
from scsrca._genes.phases import as_plane
from scsrca._stats.angles import unit_rows

N_ROUNDS, N_NEWTON_STEPS = 3, 10
# A study tells about dividing, or resting, cells if it has this many.
LEAST_CELLS = 40
SIZES = 2.0 ** np.arange(-2, 4.1, 0.5)
# How far a gene's loadings differ between studies, and the pull of a published peak on them.
LOADING_SD, LISTED_PULL = 0.15, 0.2
# The share of the variance between studies that no common pattern of theirs accounts for.
UNSHARED = 0.5
# How much dividing cells differ in all markers alike, and along the direction of rest.
SIZE_SD, REST_SD = 0.15, 0.1


class Cells(NamedTuple):
    """``counts`` is n x d, NaN for a gene that the study lacks."""

    counts: np.ndarray
    depths: np.ndarray
    groups: np.ndarray

    def rows(self, mask):
        return Cells(*(part[mask] for part in self))


def as_cells(study, genes, controls):
    values = study.columns(controls.index)
    present = ~np.isnan(values[0])
    counts, codes = as_counts(study.columns(genes), values[:, present], controls.to_numpy()[present])
    return Cells(counts, DEPTHS[codes], study.groups)


def regress(cells, design, penalty, sizes, offsets=0.0):
    """Fit ``log mean = log depth + offsets + design @ coefficients`` to each gene, as a negative binomial.

    Returns the coefficients (p x d), their precisions (p x d) and the means (n x d).
    """
    counts, exposure = np.nan_to_num(cells.counts), cells.depths[:, None] * np.exp(offsets)
    start = np.log((counts.sum(axis=0) + 0.5) / exposure.sum(axis=0))
    coefficients = np.zeros((design.shape[1], counts.shape[1]))
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    for _ in range(N_NEWTON_STEPS):
        means = exposure * np.exp(start + design @ coefficients)
        weights = 1 / (1 + means / sizes)
        gradients = design.T @ (weights * (counts - means)) - penalty[:, None] * coefficients
        hessians = ((weights * means).T @ products).reshape(-1, len(penalty), len(penalty)) + np.diag(penalty)
        coefficients += np.linalg.solve(hessians, gradients.T[:, :, None])[:, :, 0].T.clip(-1, 1)
    coefficients[0] += start
    return coefficients, np.einsum("gii->ig", hessians), means


def best_sizes(counts, means):
    def log_likelihood(size):
        terms = gammaln(counts + size) - gammaln(size) - size * np.log1p(means / size)
        return np.nansum(terms - counts * np.log1p(size / means), axis=0)

    return SIZES[np.argmax([log_likelihood(size) for size in SIZES], axis=0)]


def study_directions(cells, peaks):
    """Return each dividing cell's (cos, sin), from the markers of non-zero ``peaks``."""
    used = (peaks != 0) & (np.mean(cells.counts > 0, axis=0) > 0.05)
    values = np.log1p(cells.counts[:, used] * (np.median(cells.depths) / cells.depths)[:, None])
    values -= batch_means(values, cells.groups, cells.groups.max() + 1)[cells.groups]
    standard = z_scores(values)
    return unit_rows(refined_plane(standard, peaks[used], IF_NORMALISED).points(standard))


def pooled_peaks(dividing, directions, sizes):
    """Average the studies' peaks by their precision, and shrink those that the studies do not agree on."""
    peaks, weights, fitted = [], [], []
    for cells, direction in zip(dividing, directions, strict=True):
        groups = np.eye(cells.groups.max() + 1)[cells.groups]
        design = np.column_stack([np.ones(len(groups)), direction, groups])
        penalty = np.array([1e-3, 1, 1] + [1] * groups.shape[1])
        coefficients, precisions, means = regress(cells, design, penalty, sizes)
        peaks.append(coefficients[1] + 1j * coefficients[2])
        weights.append(~np.isnan(cells.counts[0]) / (1 / precisions[1:3].mean(axis=0) + LOADING_SD**2))
        fitted.append(means)
    peaks, weights = np.array(peaks), np.array(weights) + 1e-9
    mean = np.average(peaks, axis=0, weights=weights)
    scatter = np.average(np.abs(peaks - mean) ** 2, axis=0, weights=weights)
    error = np.maximum(scatter / np.maximum(np.sum(weights > 1e-6, axis=0) - 1, 1), 2 / weights.sum(axis=0))
    shrunk = mean * np.clip(1 - error / np.maximum(np.abs(mean) ** 2, 1e-12), 0, 1)
    return shrunk, best_sizes(np.vstack([cells.counts for cells in dividing]), np.vstack(fitted))


def log_shares(cells, sizes, offsets=0.0):
    intercepts = regress(cells, np.ones((len(cells.depths), 1)), np.array([0.1]), sizes, offsets)[0][0]
    return np.where(np.isnan(cells.counts[0]), np.nan, intercepts)


def summarise(genes, peaks, sizes, baselines, at_rest):
    """Put a gene's values in a row. ``baselines`` and ``at_rest`` have a column for each study."""
    log_share = baselines.mean(axis=1)
    drop = log_share - np.log(np.exp(at_rest).mean(axis=1))
    # A gene that stays on at rest also differs between cell types, as it does between the resting tissues.
    between_types = np.minimum(np.exp(-drop), 1) * at_rest.var(axis=1)
    variance = 1 / sizes + UNSHARED * baselines.var(axis=1) + between_types
    patterns = baselines.sub(log_share, axis=0).fillna(0) / np.sqrt(baselines.shape[1])
    table = pd.DataFrame({"peak": peaks, "log_share": log_share, "drop": drop, "variance": variance}, genes)
    shifts = patterns.assign(size=SIZE_SD, rest=REST_SD * drop.clip(0, 3))
    return table.join(shifts.add_prefix("shift_"))[baselines.notna().sum(axis=1) >= 2].dropna()


def as_reference(table, controls):
    columns = (table[name].to_numpy(float) for name in ("drop", "variance"))
    return Reference(
        table["log_share"].to_numpy(float),
        as_plane(table["peak"].to_numpy(complex)),
        *columns,
        table.filter(like="shift_").to_numpy(float),
        controls.to_numpy(),
    )


def who_divides(cells, genes, table, controls):
    counts = pd.DataFrame(cells.counts, columns=genes)[table.index].dropna(axis=1)
    reference, decline = as_reference(table.loc[counts.columns], controls), np.zeros(len(counts))
    for depth in np.unique(cells.depths):
        rows = cells.depths == depth
        decline[rows] = AtDepth(reference, depth).decline(counts.to_numpy()[rows])
    return chance_of_dividing(decline) > 0.5


def learn(studies, genes, listed, controls, choose):
    """Return a row for each gene. ``choose`` masks the rows of such a table that make good markers."""
    cells = {name: as_cells(study, genes, controls) for name, study in studies.items()}
    listed = listed.reindex(genes, fill_value=0).to_numpy()
    peaks, sizes = np.where(np.abs(listed) > 0.75, listed, 0), np.full(len(genes), 2.0)
    # To start, a cell divides if Tirosh's genes are half as high in it as in the top twentieth of all cells.
    levels = {
        name: np.nansum(each.counts[:, peaks != 0], axis=1) / each.depths for name, each in cells.items()
    }
    top = np.quantile(np.concatenate(list(levels.values())), 0.95)
    divides = {name: level > top / 2 for name, level in levels.items()}
    for _ in range(N_ROUNDS):
        dividing = {
            n: cells[n].rows(mask)
            for n, mask in divides.items()
            if mask.sum() >= LEAST_CELLS and mask.mean() > 0.05
        }
        resting = {n: cells[n].rows(~mask) for n, mask in divides.items() if np.sum(~mask) >= LEAST_CELLS}
        directions = [study_directions(each, peaks) for each in dividing.values()]
        learned, sizes = pooled_peaks(list(dividing.values()), directions, sizes)
        waves = [direction @ as_plane(learned).T for direction in directions]
        baselines = {
            n: log_shares(each, sizes, wave) for (n, each), wave in zip(dividing.items(), waves, strict=True)
        }
        at_rest = {name: log_shares(each, sizes) for name, each in resting.items()}
        # The data fix the angles only up to a turn; the published peaks choose it.
        learned = learned * np.exp(1j * np.angle(np.vdot(learned, listed)))
        table = summarise(genes, learned, sizes, pd.DataFrame(baselines, genes), pd.DataFrame(at_rest, genes))
        table["is_marker"] = choose(table)
        blended = learned + LISTED_PULL * listed
        table["peak"] = pd.Series(np.abs(learned) * np.exp(1j * np.angle(blended)), genes)
        markers = table[table["is_marker"]]
        peaks = markers["peak"].reindex(genes, fill_value=0).to_numpy(complex)
        divides = {name: who_divides(each, genes, markers, controls) for name, each in cells.items()}
    return table
