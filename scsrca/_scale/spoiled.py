"""Notice values that no longer show each cell's own transcripts, and cannot be restored."""

import numpy as np
from scipy import sparse
from scipy.stats import rankdata

from scsrca._utils.threads import serial_blas

from .rows import has_steps, lowest_values, reduce_rows

# The faint genes that are compared are detected in this share of the rows. These many are needed, and enough.
_LEAST_DETECTION, _LEAST_ROWS, _LEAST_GENES, _ENOUGH_GENES = 0.1, 40, 100, 1000
# Smoothing fills in at least this share of the highest quarter of those genes.
_FILLED = 0.7
# A bulk sample resolves a share this small. The average of a few dozen cells does not.
_BULK_RESOLUTION = 5e-7
# Of the noise that independent rows show, shallow and deep rows keep at least these shares.
_LEAST_NOISE, _LEAST_DEEP_NOISE = 0.3, 0.14
# Single cells correlate with their most similar one by 0.1 to 0.16 in the faint genes.
_MOST_LIKENESS = 0.22
# Among this many transcripts, the highest is far more than this many times the mean. Among logs it is not.
_MANY_GENES, _SHORT_TAIL = 500, 10


def looks_logged(unlogged: sparse.csr_array) -> bool:
    """Tell whether values that should be proportions lack the long tail of transcripts."""
    rows = unlogged[np.diff(unlogged.indptr) >= _MANY_GENES]
    if 2 * rows.shape[0] <= unlogged.shape[0]:
        return False
    sizes, lowest = np.diff(rows.indptr), lowest_values(rows, 3)
    means = reduce_rows(np.add, rows, 0) / sizes
    is_short = reduce_rows(np.maximum, rows, 0) < np.maximum(_SHORT_TAIL, np.sqrt(sizes) / 4) * means
    # A shallow cell's counts have no long tail either.
    return bool(np.mean(is_short & ~(has_steps(lowest, 0.0) & (means < _SHORT_TAIL * lowest[:, 0]))) > 0.5)


@serial_blas()
def looks_smoothed(unlogged: sparse.csr_array, *, are_shares: bool = True) -> bool:
    """Tell whether the rows lack noise of their own in the faint genes, as even bulk samples have.

    Values on an unknown scale, which ``are_shares`` denies, show no depth, so they need the stronger sign.
    """
    totals = unlogged.sum(axis=1)
    distinct = np.unique(totals + 1j * np.diff(unlogged.indptr), return_index=True)[1]
    rows = np.sort(distinct[totals[distinct] > 0])
    if len(rows) < _LEAST_ROWS:
        return False
    detection = np.bincount(unlogged.indices, minlength=unlogged.shape[1]) / np.count_nonzero(totals)
    genes = np.flatnonzero(detection > _LEAST_DETECTION)
    genes = genes[np.argsort(unlogged.sum(axis=0)[genes], kind="stable")]
    if len(genes) < 2 * _LEAST_GENES or detection[genes[-len(genes) // 4 :]].mean() < _FILLED:
        return False
    faint = genes[: len(genes) // 2 : -(-len(genes) // (2 * _ENOUGH_GENES))]
    rows = rows[:: -(-3 * len(rows) // len(faint))]
    few = unlogged[rows[:: len(rows) // 16]]
    lowest = lowest_values(few, 3)
    units = lowest[:, 0] if np.any(few.data != np.rint(few.data)) else np.ones(len(lowest))
    # Counted rows each have their own size of one count; averages have none, or all the same fraction.
    are_counted = np.all(units == 1) or (
        has_steps(lowest, 0.0).mean() > 0.5 and np.median(units) > 1.001 * units.min()
    )
    is_deep = np.median(units / few.sum(axis=1)) < _BULK_RESOLUTION
    if is_deep and are_counted:
        return False
    ranks = rankdata(unlogged[:, faint][rows].toarray() / totals[rows, None], axis=0)
    ranks = (ranks - ranks.mean(axis=0)) / np.maximum(ranks.std(axis=0), 1e-9)
    ranks -= ranks.mean(axis=1, keepdims=True)
    ranks /= np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1e-9)
    likeness = ranks @ ranks.T
    # The weaker half of the axes, against its variance for pure noise (Marchenko and Pastur, to first order).
    weaker = np.linalg.eigvalsh(likeness)[: len(rows) // 2].mean()
    noise = weaker / (1 - 0.85 * np.sqrt(len(rows) / len(faint)))
    if is_deep:
        return bool(noise < _LEAST_DEEP_NOISE)
    nearest = np.median((likeness - 2 * np.eye(len(rows))).max(axis=1))
    is_alike = nearest > max(_MOST_LIKENESS, 5 / np.sqrt(len(faint)))
    return bool(noise < _LEAST_NOISE or (is_alike and are_shares and not are_counted))
