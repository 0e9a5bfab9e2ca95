import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._adata import log
from scsrca._adata.accessors import Key, layer_name
from scsrca._adata.columns import Mask, batches, cell_mask
from scsrca._adata.features import all_features, warn_about_counts
from scsrca._adata.genes import genes_of
from scsrca._adata.keys import check_key_is_free
from scsrca._adata.markers import MarkerInput, match_markers
from scsrca._adata.placing import aligned_at, project_cells
from scsrca._adata.slots import check_writable, result_slots, write
from scsrca._adata.species import Cells
from scsrca._adata.stored import Stored, named_masks
from scsrca._common import listing, warn
from scsrca._core.angles import wrap_positive
from scsrca._core.candidates import mask_or_all
from scsrca._core.cycle.evidence import cycle_p_value
from scsrca._core.cycle.fit import MIN_CELLS, fit_cycle
from scsrca._core.cycle.training import training_set

_SIGNIFICANCE = 0.05
_LARGEST_LOG = 100


def cell_cycle(
    adata: AnnData,
    *,
    layer: Key | None = None,
    markers: MarkerInput = None,
    gene_symbols: Key | None = None,
    batch_key: Key | None = None,
    mask_obs: Mask = None,
    random_state: int | None = 0,
    key_added: str = "cycle",
    progress: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Find where each cell is in the cell cycle, and test whether there is a cycle at all.

    This fits a circle whose axes come from marker genes, refined on the data. It reads no labels, and
    neither reads nor writes ``obs["phase"]``.

    Parameters
    ----------
    adata
        Cells x genes, as log-normalised values. Keep all genes, not only the highly variable.
    layer
        Read this layer instead of ``X``.
    markers
        By default :func:`scsrca.datasets.cell_cycle_markers`, for human and mouse. Your own can be
        ``{gene: phase or angle}``, ``{phase: [genes]}``, or a DataFrame indexed by gene with a column
        ``peak`` or ``phase``. Angles are radians from division; phases are M/G1, G1, G1/S, S, G2, G2M, M.
    gene_symbols
        A column of ``var`` with symbols or Ensembl ids, if ``var_names`` are neither.
    batch_key
        A column of ``obs``, such as cell line, donor or plate. Each batch is centred on its own mean,
        so **a batch that holds one phase only loses its signal**.
    mask_obs
        The cells to fit and test on, such as a dividing cell type: a boolean column of ``obs``, a boolean
        array or a list of names. All cells are placed.
    random_state
        Seed for the test, and for the 10,000 cells that the circle is learned from if there are more.
    key_added
        Replaces ``cycle`` in the name of every slot.
    progress
        Show a bar for steps that take more than a few seconds.
    copy
        Write to a copy and return it.

    Returns
    -------
    The copy if ``copy=True``, else ``None``. Writes the slots of :func:`srca` under ``cycle``, and:

    ``obs["cycle_position"]``
        Radians in [0, 2 pi): 0 at division, growing through G1, S and G2M. An angle, not a time.
    ``obs["cycle_position_sd"]``
        Its standard deviation, in radians, if the cell is dividing.
    ``obs["cycle_strength"]``
        About 1 for a typical dividing cell; near 0 if its markers are off or show no phase.
    ``obs["cycle_phase"]``
        G1, S or G2M, changing at 150 and 250 degrees. Every cell gets one; G0 is not claimed.
    ``uns["cycle"]["p_value"]``
        Small if the markers vary as a cycle; at least 0.001. Above 0.05 there is a warning.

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
    layer = layer_name(layer)
    features, fit_rows = all_features(adata, layer), cell_mask(adata, mask_obs)
    fitted = mask_or_all(fit_rows)
    labels = None if batch_key is None else batches(adata, batch_key)
    _check_enough_cells(adata.obs_names[fitted], None if labels is None else labels[fitted])
    cells = Cells(features.matrix, fit_rows, None if labels is None else labels.codes)
    found = match_markers(genes_of(adata, gene_symbols), markers, cells)
    rng = np.random.default_rng(random_state)
    with log.task("computing the cell cycle", progress) as added:
        aligned = aligned_at(features.matrix, found.columns)
        matrix = aligned.matrix.kept_in_memory().kept_on_workers()
        codes = None if labels is None else labels.codes[fitted].astype(int)
        training = training_set(matrix.take_rows(fit_rows), aligned.feature_of_column, codes, rng)
        usable = found.keep(training.usable)
        usable.check_enough(
            "vary and are detected in over 2% of the cells",
            "If few cells divide, pick the dividing cell type with mask_obs.",
        )
        log.detail(f"using {len(usable.peaks)} markers")
        # The packaged markers are transcripts, whose log values are never this large.
        if training.looks_like_counts or (markers is None and training.values.max() > _LARGEST_LOG):
            warn_about_counts()
        p_value = cycle_p_value(training.values, usable.peaks, rng)
        fit = fit_cycle(training.values, usable.peaks, training.batch_offsets)
        if p_value > _SIGNIFICANCE:
            warn(
                f"There is no evidence of a cell cycle (p = {p_value:.2g}), so the positions and phases may "
                "be noise. If only some cell types divide, fit on those with mask_obs. With under about "
                "eight markers this test has little power."
            )
        params = {"n_dims": 1, "layer": layer, "batch_key": batch_key, "random_state": random_state}
        stored = Stored(
            params=params | named_masks(mask_obs=mask_obs),
            genes=features.all_names[usable.columns],
            sphere=fit.circle,
            angle_frame=np.eye(2),
            report={
                "axes": np.arange(2),
                "search_gap": 0.0,
                "p_value": p_value,
                "dividing_share": fit.dividing_share,
                "marker_peaks": wrap_positive(np.angle(fit.peaks)),
            },
            cycle=fit.cycle,
            batches=[] if labels is None else list(labels.categories),
        )
        in_matrix = np.searchsorted(aligned.matrix.columns, usable.columns)
        projection, certainty = project_cells(adata, stored, aligned_at(matrix, in_matrix))
        placement = fit.circle.place(projection)
        stored.report["mse"] = float(np.mean(placement.residuals[fitted] ** 2))
        return write(
            adata, result_slots(adata, key_added, stored, placement, usable.columns, certainty), copy, added
        )


def _check_enough_cells(cells: pd.Index, labels: pd.Categorical | None) -> None:
    if len(cells) < MIN_CELLS:
        raise ValueError(
            f"Learning the cycle needs at least {MIN_CELLS} cells, and there are {len(cells)}. "
            "Place so few on a reference with scsrca.tl.project."
        )
    if labels is not None and len(small := (sizes := labels.value_counts()).index[sizes < 2]):
        raise ValueError(
            f"The batches {listing(small)} have fewer than 2 cells to fit on, so they cannot be centred. "
            "Merge or remove them, or widen mask_obs."
        )
