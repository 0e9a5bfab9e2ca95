"""Rows that mix many cells: noticing them, and telling the base of their logs."""

from functools import partial

import numpy as np

from scsrca._matrix.blocks import Block, to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._utils import log
from scsrca._utils.messages import listing, warn
from scsrca._utils.types import Array

from .detection import SampledValues, Scale
from .rows import USUAL_BASES, row_totals
from .spoiled import looks_smoothed

# Genes with these shares of the transcripts are in every bulk sample, and come and go in single cells.
_MODEST_SHARES, _LEAST_MODEST, _ALL_DETECTED = (3e-5, 3e-4), 200, 0.98
# The deepest cells show 11,000 genes. In a modest gene's log, the most similar cell differs by 0.4 or more.
_BULK_GENES, _BULK_DIFFERENCE, _COMPARED_ROWS = 13_000, 0.28, 20
# The natural log of the controls' 90th percentile over their 10th, in tissues and in pools of cells.
_CONTROL_SPREAD = 2.3
# TPM, CPM and FPKM of most genes sum to about this, which weighs like a misfit of the spread by a fifth.
_PER_MILLION, _WEIGHT_OF_TOTAL = (4e5, 1.05e6), 0.18


def looks_like_bulk(sampled: SampledValues) -> bool:
    """Tell whether rows miss no modest gene, and have more genes, or are more alike, than cells can."""
    sizes = np.diff(sampled.sample.indptr)
    if not sampled.scale.holds_levels or np.median(sizes) < 5 * _LEAST_MODEST:
        return False
    unlogged = sampled.proportions()[np.flatnonzero(sizes)]
    factors = 1 / unlogged.sum(axis=1)
    means = factors @ unlogged / len(factors)
    modest = np.flatnonzero((means > _MODEST_SHARES[0]) & (means < _MODEST_SHARES[1]))
    some = modest[:: 1 + len(modest) // 1000]
    shares = unlogged[:, some].toarray() * factors[:, None]
    if len(modest) < _LEAST_MODEST or np.median(np.mean(shares > 0, axis=1)) < _ALL_DETECTED:
        return False
    logs = np.log(shares[:: 1 + len(shares) // _COMPARED_ROWS] + means[some] / 20)
    differences = np.median(np.abs(logs[:, None] - logs), axis=2)
    are_alike = np.median(np.where(differences > 1e-4, differences, np.inf).min(axis=1)) < _BULK_DIFFERENCE
    return bool(np.median(sizes) >= _BULK_GENES or are_alike) and not looks_smoothed(unlogged)


def warn_if_bulk(sampled: SampledValues) -> None:
    if looks_like_bulk(sampled):
        warn(
            "The rows look like bulk samples or sums of cells. A mixture of cells has no phase, so these "
            "phases mean nothing. scsrca.tl.proliferation gives each sample's level of division."
        )


def _likeliest_bases(block: Block, *, controls: Array, otherwise: float) -> Array:
    """Return each row's base as a natural log, and whether its total confirms it."""
    log_bases = np.log(USUAL_BASES)
    low, high = np.quantile(to_dense(block[:, controls]), [0.1, 0.9], axis=1)
    totals = np.column_stack([row_totals(block, each) for each in log_bases])
    is_per_million = (totals > _PER_MILLION[0]) & (totals < _PER_MILLION[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        spreads = np.log(np.expm1(np.outer(high, log_bases)) / np.expm1(np.outer(low, log_bases)))
        best = np.argmin(
            np.abs(np.log(spreads / _CONTROL_SPREAD)) - _WEIGHT_OF_TOTAL * is_per_million, axis=1
        )
    # A shallow row lacks many controls, and has only its total to go by.
    best = np.where(low > 0, best, is_per_million.argmax(axis=1))
    is_confirmed = is_per_million[np.arange(len(best)), best]
    return np.column_stack([np.where((low > 0) | is_confirmed, log_bases[best], otherwise), is_confirmed])


def log_bases_of_samples(matrix: Matrix, sampled: SampledValues, controls: Array) -> tuple[Array, str]:
    """Return the natural log of each row's base, or 0, and the scale's name.

    A base that is in doubt is told from that row alone, by its total and the spread of its ``controls``.
    """
    scale = sampled.scale
    usual = float(np.log(scale.base or 1))
    if scale.is_sure:
        return np.full(matrix.shape[0], usual), scale.name
    tell = partial(_likeliest_bases, controls=controls, otherwise=usual)
    log_bases, is_confirmed = matrix.map(tell, label="Checking the scale").T
    names = [Scale("log", base).name for base in USUAL_BASES if np.log(base) in log_bases]
    if is_confirmed.all():
        log.detail(f"the samples sum to about a million as {listing(names)} values")
    else:
        warn(
            f"The values look logged, but nothing confirms the base, so {listing(names)} was guessed. "
            "State it with values='log', 'log2' or 'log10', or pass counts."
        )
    return log_bases, names[0] if len(names) == 1 else "mixed"
