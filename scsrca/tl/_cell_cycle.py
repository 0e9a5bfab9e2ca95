import numpy as np
from anndata import AnnData

from scsrca._adata.accessors import Key
from scsrca._adata.choosing import choose_matrix
from scsrca._adata.columns import Mask, batches, cell_mask
from scsrca._adata.keys import check_key_is_free
from scsrca._adata.slots import check_writable, result_slots, write
from scsrca._adata.stored import named_masks, stored_cycle
from scsrca._cycle.fitting import fit_cycle
from scsrca._cycle.request import CycleRequest, check_batches
from scsrca._genes.markers.parsing import MarkerInput
from scsrca._genes.markers.peaks import timed_markers
from scsrca._genes.mixed_species import CellsToFit
from scsrca._scale.bulk import warn_if_bulk
from scsrca._utils import log
from scsrca._utils.checks import check_count


def cell_cycle(
    adata: AnnData,
    *,
    n_dims: int = 1,
    layer: Key | None = None,
    use_raw: bool | None = None,
    values: str | None = None,
    markers: MarkerInput = None,
    gene_symbols: Key | None = None,
    species: str | None = None,
    batch_key: Key | None = None,
    mask_obs: Mask = None,
    random_state: int | None = 0,
    key_added: str = "cycle",
    progress: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Find which cells divide and where each is in the cell cycle, and test whether there is a cycle at all.

    The markers' counts are compared with a packaged reference, and what rest looks like is learned from the
    cells at hand. So this works on whole cells, nuclei, spatial data and panels of three or more specific
    markers, on one phase and on a handful of cells. Where levels cannot be had (scaled values, proteins,
    markers of your own) it works from contrasts among the cells. It reads no labels, and neither reads nor
    writes ``obs["phase"]``.

    Parameters
    ----------
    adata
        Cells x genes, as counts, normalised values or their logs; which, it tells by itself. Keep all
        genes, not only the highly variable.
    n_dims
        1 for a circle. 2 for a sphere, whose latitude runs from dividing cells at 0 to rest at the pole.
    layer
        Read this layer, or ``"X"``. By default ``X``, unless ``.raw`` or a layer has better values of the
        markers, as when ``X`` is scaled. The choice is logged; see :doc:`/scales`.
    use_raw
        ``True`` reads ``.raw``, and ``False`` never does.
    values
        What the matrix holds: ``"counts"``, ``"shares"`` (normalised, as TPM), ``"log"``, ``"log2"``,
        ``"log10"`` or ``"scaled"``. By default it is told from the values.
    markers
        By default :func:`scsrca.datasets.cell_cycle_markers`. Your own can be ``{phase: [genes]}``,
        ``{gene: phase or angle}``, or a DataFrame of genes with a column ``phase``, ``peak`` or
        ``peak_degrees``. Angles are radians from division; phases are M/G1, G1, G1/S, S, G2, G2M, M. The
        usual two lists of S and G2M genes are completed with the packaged markers.
    gene_symbols
        A column of ``var`` with symbols or Ensembl ids, if ``var_names`` are neither.
    species
        Human, mouse, rat, macaque, pig, chicken, Xenopus, zebrafish, fly or worm, by common or Latin name. By
        default it is told from the genes' names. ``uns["cycle"]["species"]`` records it.
    batch_key
        A column of ``obs``, such as study, assay, donor or plate. Each batch gets its own background, and its
        baseline is removed. A difference in its mix of phases or of resting cells is kept, where it is larger
        than its baseline could explain.
    mask_obs
        The cells to fit and test on: a boolean column of ``obs``, a boolean array or a list of names. All
        cells are placed.
    random_state
        Seed for the test, and for the 10,000 cells that contrasts are learned from if there are more.
    key_added
        Replaces ``cycle`` in the name of every slot.
    progress
        Show a bar for steps that take more than a few seconds.
    copy
        Write to a copy and return it.

    Returns
    -------
    The copy if ``copy=True``, else ``None``. Writes the slots of :func:`srca` under ``cycle``, and:

    ``obs["cycle_dividing"]``
        The probability that the cell is in the cycle. Above 0.5 it counts as dividing.
    ``obs["cycle_phase"]``
        G1, S or G2M, changing at 150 and 250 degrees. A cell that does not divide is G1, as in scanpy.
    ``obs["cycle_stage"]``
        G0, G1, G1/S, S, G2 or M. G0 means that no sign of division was seen, as in a long G1 too.
    ``obs["cycle_confidence"]``
        The probability that ``cycle_phase`` is right.
    ``obsm["cycle_probabilities"]``
        A DataFrame with the probability of each stage. G1/S is headed ``G1_S``, since files take no slash.
    ``obs["cycle_position"]``
        Radians in [0, 2 pi): 0 at division, growing through G1, S and G2M. An angle, not a time.
    ``obs["cycle_position_sd"]``
        Its standard deviation, in radians, if the cell is dividing.
    ``obs["cycle_strength"]``
        About 1 for a typical dividing cell; near 0 if it rests or shows no phase.
    ``uns["cycle"]["p_value"]``
        Small if the markers vary as a cycle; at least 0.001. Above 0.05 there is a warning.
    ``uns["cycle"]["method"]``
        "reference" or "contrasts".
    ``uns["cycle"]["who_divides"]``
        How that was settled: by "levels" or a "resting group"; "assumed" of all; or none, for "no evidence".
    ``uns["cycle_phase_colors"]``, ``uns["cycle_stage_colors"]``
        Colours for scanpy's plots.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.cell_cycle(adata)
    >>> adata.uns["cycle"]["p_value"]
    0.001
    """
    check_writable(adata, key_added, copy)
    check_key_is_free(adata, key_added, is_cycle=True, batch_key=batch_key)
    check_count("n_dims", n_dims)
    if n_dims > 2:
        raise ValueError(f"n_dims must be 1, for the cycle's circle, or 2, for its sphere, not {n_dims}.")
    fit_rows = cell_mask(adata, mask_obs)
    request = CycleRequest(
        fitted=np.ones(adata.n_obs, bool) if fit_rows is None else fit_rows,
        labels=None if batch_key is None else batches(adata, batch_key),
        n_dims=n_dims,
        rng=np.random.default_rng(random_state),
    )
    check_batches(request)
    params = {"n_dims": n_dims, "random_state": random_state, "batch_key": batch_key}

    with log.task("computing the cell cycle", progress) as added:
        source = choose_matrix(adata, layer, use_raw, gene_symbols, markers, species, values)
        cells = CellsToFit(source.features.matrix, fit_rows, request.batches)
        found = timed_markers(source.genes, source.sought, cells)
        warn_if_bulk(source.values.sampled)
        fitted = source.read(lambda matrix, sampled: fit_cycle(matrix, sampled, source.genes, found, request))
        stored, placement = stored_cycle(fitted, request, source, params | named_masks(mask_obs=mask_obs))
        in_var = source.columns_in_var(fitted.markers.columns)
        slots = result_slots(adata, key_added, stored, placement, in_var, fitted.fit.cells)
        return write(adata, slots, copy, added)
