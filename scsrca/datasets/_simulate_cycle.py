"""Counts from cells whose place in the cycle is known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from scsrca._genes.markers.table import packaged_table
from scsrca._genes.phases import PHASE_STARTS, phase_codes
from scsrca._stats.angles import TURN, wrap_positive
from scsrca._utils.checks import check_count
from scsrca._utils.types import Array

_BLOCK_ENTRIES = 2**22
_PEAK_JITTER = np.radians(20)
_RESPONDING_MARKERS, _PERIODIC_OTHERS, _MODULE_SHARE = 0.8, 0.02, 0.08
_DEPTH_SPREAD = 0.4
# In a resting cell a periodic gene lies this many amplitudes below its mean.
_RESTING_DROP = 2.0
# The factor for rest follows those for the cosine and the sine.
_REST_ROW = 2
_TYPE_PREFERENCE = 1.5


def simulate_cycle(
    n_cells: int = 1000,
    n_genes: int = 2000,
    *,
    amplitude: float = 0.8,
    phase_lengths: Sequence[float] = (0.55, 0.27, 0.18),
    non_dividing: float = 0.0,
    depth: float = 5000.0,
    dispersion: float = 0.25,
    n_batches: int = 1,
    batch_effect: float = 0.5,
    n_modules: int = 8,
    module_effect: float = 0.3,
    n_cell_types: int = 1,
    cell_type_effect: float = 0.5,
    unspecific: float = 0.0,
    random_state: int | None = 0,
) -> AnnData:
    """Simulate negative-binomial counts of cells at known positions in the cycle.

    The first 202 genes bear the names of published markers. As in real data their table is only roughly
    right: true peaks scatter round it by 20 degrees, a fifth of the markers do not respond, and 2% of
    the other genes do. Effects are on the natural log of the expected count. Baselines are random, so
    :func:`scsrca.tl.cell_cycle` works from contrasts on these data.

    Parameters
    ----------
    n_cells, n_genes
        The shape.
    amplitude
        Mean amplitude of the periodic genes; 0 gives data with no cycle.
    phase_lengths
        Relative numbers of dividing cells in G1, S and G2M.
    non_dividing
        The share of cells at rest, in which periodic genes are off.
    depth
        Median counts in a cell.
    dispersion
        A count's variance is ``mean + dispersion * mean**2``.
    n_batches, batch_effect
        Batches, unrelated to phase, and the standard deviation of their shift in each gene.
    n_modules, module_effect
        Sets of correlated genes, unrelated to phase, and their typical effect.
    n_cell_types, cell_type_effect
        Cell types, and the standard deviation of their own baseline in each gene. With several, the types
        differ in how many of their cells rest, the last most, while ``non_dividing`` holds overall.
    unspecific
        The share of periodic genes that stay on at rest, as many published markers do.
    random_state
        The seed.

    Returns
    -------
    Raw counts in a CSR matrix. ``obs`` has ``true_position`` (radians; NaN at rest), ``phase`` (G0 at rest),
    ``dividing`` and ``batch``. ``var`` has ``true_amplitude`` and ``true_peak``. The options of those names
    add ``obs["cell_type"]`` and ``var["unspecific"]``.

    Examples
    --------
    >>> import scanpy as sc, scsrca
    >>> adata = scsrca.datasets.simulate_cycle(300, 500)
    >>> sc.pp.normalize_total(adata)
    >>> sc.pp.log1p(adata)
    >>> scsrca.tl.cell_cycle(adata)
    >>> bool((adata.obs["cycle_phase"].astype(str) == adata.obs["phase"].astype(str)).mean() > 0.8)
    True
    """
    for name, count in (("n_cells", n_cells), ("n_genes", n_genes), ("n_batches", n_batches)):
        check_count(name, count)
    check_count("n_modules", n_modules, 0)
    check_count("n_cell_types", n_cell_types)
    lengths = np.asarray(phase_lengths, dtype=float)
    if lengths.shape != (3,) or not (lengths >= 0).all() or not lengths.sum() > 0:
        raise ValueError(f"phase_lengths must be three shares, for G1, S and G2M, not {phase_lengths!r}.")
    for name, share in (("non_dividing", non_dividing), ("unspecific", unspecific)):
        if not 0 <= share <= 1:
            raise ValueError(f"{name} must be a share between 0 and 1, not {share!r}.")
    if not (depth > 0 and dispersion > 0 and amplitude >= 0):
        raise ValueError("depth and dispersion must be positive, and amplitude zero or more.")

    rng = np.random.default_rng(random_state)
    obs = _draw_cells(n_cells, lengths / lengths.sum(), non_dividing, n_batches, rng)
    var = _draw_genes(n_genes, amplitude, rng)
    position, peak = obs["true_position"].to_numpy(), var["true_peak"].fillna(0).to_numpy()
    waves = np.nan_to_num(
        np.column_stack([np.cos(position), np.sin(position), -_RESTING_DROP * ~obs["dividing"]])
    )
    cell_factors = np.hstack(
        [waves, np.eye(n_batches)[obs["batch"].cat.codes], rng.normal(size=(n_cells, n_modules))]
    )
    in_module = rng.random((n_modules, n_genes)) < _MODULE_SHARE
    gene_factors = np.vstack(
        [
            var["true_amplitude"].to_numpy() * [np.cos(peak), np.sin(peak), np.ones(n_genes)],
            rng.normal(0, 1.1, n_genes)
            + batch_effect * (n_batches > 1) * rng.normal(size=(n_batches, n_genes)),
            module_effect
            * in_module
            * rng.normal(1, 0.5, in_module.shape)
            * rng.choice([-1, 1, 1], in_module.shape),
        ]
    )
    # Drawn only if asked for, so that a seed gives the same data without these options.
    if unspecific:
        var["unspecific"] = (var["true_amplitude"] > 0) & (rng.random(n_genes) < unspecific)
        gene_factors[_REST_ROW, var["unspecific"]] = 0
    if n_cell_types > 1:
        obs["cell_type"] = _draw_types(obs["dividing"].to_numpy(), n_cell_types, rng)
        cell_factors = np.hstack([cell_factors, np.eye(n_cell_types)[obs["cell_type"].cat.codes]])
        gene_factors = np.vstack([gene_factors, rng.normal(0, cell_type_effect, (n_cell_types, n_genes))])
    blocks = np.array_split(cell_factors, min(n_cells, -(-n_cells * n_genes // _BLOCK_ENTRIES)))
    counts = [_draw_counts(block @ gene_factors, depth, dispersion, rng) for block in blocks]
    return AnnData(sparse.vstack(counts, format="csr"), obs=obs, var=var)


def _draw_cells(
    n_cells: int, shares: Array, non_dividing: float, n_batches: int, rng: np.random.Generator
) -> pd.DataFrame:
    position = np.interp(rng.random(n_cells), np.cumsum([0, *shares]), [*PHASE_STARTS.values(), TURN])
    dividing = rng.permutation(n_cells) >= round(non_dividing * n_cells)
    phase = pd.Categorical.from_codes((phase_codes(position) + 1) * dividing, ["G0", *PHASE_STARTS])
    batch_names = [f"batch_{i + 1}" for i in range(n_batches)]
    return pd.DataFrame(
        {
            "true_position": np.where(dividing, position, np.nan),
            "phase": phase.remove_unused_categories(),
            "dividing": dividing,
            "batch": pd.Categorical.from_codes(rng.permutation(n_cells) % n_batches, batch_names),
        },
        index=[f"cell_{i + 1}" for i in range(n_cells)],
    )


def _draw_types(dividing: Array, n_types: int, rng: np.random.Generator) -> pd.Categorical:
    """Deal cells to types of equal size. Dividing cells favour the first types, and may be in any."""
    ranks = np.argsort(np.argsort(rng.normal(size=len(dividing)) - _TYPE_PREFERENCE * dividing))
    return pd.Categorical.from_codes(ranks * n_types // len(ranks), [f"type_{i + 1}" for i in range(n_types)])


def _draw_genes(n_genes: int, amplitude: float, rng: np.random.Generator) -> pd.DataFrame:
    table = packaged_table("simulated_markers")
    markers = table.iloc[np.sort(rng.permutation(len(table))[:n_genes])]
    n_others = n_genes - len(markers)
    marker_peaks = np.radians(markers["peak_degrees"].to_numpy(float)) + rng.normal(
        0, _PEAK_JITTER, len(markers)
    )
    peaks = wrap_positive(np.append(marker_peaks, rng.uniform(0, TURN, n_others)))
    responds = rng.random(n_genes) < np.repeat(
        [_RESPONDING_MARKERS, _PERIODIC_OTHERS], [len(markers), n_others]
    )
    amplitudes = amplitude * responds * rng.gamma(4, 1 / 4, n_genes)
    return pd.DataFrame(
        {"true_amplitude": amplitudes, "true_peak": np.where(amplitudes > 0, peaks, np.nan)},
        index=[*markers["human_symbol"], *(f"gene_{i + 1}" for i in range(n_others))],
    )


def _draw_counts(
    log_means: Array, depth: float, dispersion: float, rng: np.random.Generator
) -> sparse.csr_matrix:
    means = np.exp(log_means)
    means *= depth * rng.lognormal(0, _DEPTH_SPREAD, (len(means), 1)) / means.sum(axis=1, keepdims=True)
    return sparse.csr_matrix(
        rng.poisson(means * rng.gamma(1 / dispersion, dispersion, means.shape)).astype(np.float32)
    )
