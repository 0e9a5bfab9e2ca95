import numpy as np
from anndata import AnnData

from scsrca._adata.accessors import Key, matrix_names
from scsrca._adata.columns import Mask, batches, check_anndata
from scsrca._adata.features import all_features, gene_positions
from scsrca._adata.fits import find_fit
from scsrca._adata.inherited import inherited_batch_key, inherited_source
from scsrca._adata.keys import embedding_key
from scsrca._adata.model_genes import genes_of_model
from scsrca._adata.results import read_dividing, read_position
from scsrca._adata.slots import Slots, check_writable, write
from scsrca._adata.stored import in_memory
from scsrca._matrix.blocks import Block
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.rewrite import check_rewrite_fits, subtract_product
from scsrca._scale.conversion import warn_if_unlogged
from scsrca._stats.cell_types import cell_type_factors, confounding_factors
from scsrca._stats.harmonics import centre_by_group, fit_harmonics, harmonics
from scsrca._utils import log
from scsrca._utils.checks import check_count
from scsrca._utils.types import Array

_SUFFIX = "_regressed"
# Lists the results whose names lack the suffix.
_RECORD = "regress_cycle_keys"
# Where this share of the cells divide, what goes with phase is more likely the cycle than cell type.
_AS_IN_A_DISH = 0.9


def regress_cycle(
    adata: AnnData,
    *,
    keep_dividing: bool = True,
    basis: Key = "cycle",
    layer: Key | None = None,
    use_rep: Key | None = None,
    mask_var: Mask = None,
    n_harmonics: int = 1,
    batch_key: Key | None = None,
    n_factors: int | None = None,
    key_added: str | None = None,
    progress: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Remove the part of each gene, or of an embedding, that follows the cycle.

    The wave is fitted to the dividing cells and taken from them; resting cells stay as they are. The input
    is never overwritten. Regressed genes have no zeros left in dividing cells, so for large data use
    ``use_rep="X_pca"`` or choose genes with ``mask_var``.

    Parameters
    ----------
    adata
        Holds a result of :func:`scsrca.tl.cell_cycle`, and log-normalised values.
    keep_dividing
        Keep the mean of the dividing cells, so that they can still form clusters of their own. ``False``
        moves them to the mean of the resting cells, which also removes a difference in cell type between
        the two. If types differ in how many cells divide, name them in ``batch_key`` to keep them apart.
    basis
        The ``key_added`` of the fit.
    layer
        The layer to read, or ``"X"``. By default the fit's, unless that holds counts.
    use_rep
        Correct this entry of ``obsm`` instead of genes.
    mask_var
        The genes to correct: a boolean column of ``var``, a boolean array or a list of names. The
        others are copied unchanged, and a sparse matrix stays sparse. By default all.
    n_harmonics
        1 removes a sine wave; more remove sharper peaks too.
    batch_key
        A column of ``obs``. The curves are then estimated within batches, whose differences stay.
        By default that of the fit; ``False`` for none.
    n_factors
        Fit the wave beside this many factors for cell type, as :func:`scsrca.tl.periodic_genes` does; they
        are not removed. By default there are some only in tissue whose cell types gather in some phases.
    key_added
        Name of the new layer or embedding.
    progress
        Show a bar for steps that take more than a few seconds.
    copy
        Write to a copy and return it.

    Returns
    -------
    The copy if ``copy=True``, else ``None``. Writes ``layers["cycle_regressed"]`` or, for
    ``use_rep="X_pca"``, ``obsm["X_pca_regressed"]``. The result is in memory, whatever the input.

    Raises
    ------
    MemoryError
        With the size needed, before any work, if the result would not fit.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.cell_cycle(adata)
    >>> scsrca.pp.regress_cycle(adata)
    >>> table = scsrca.tl.periodic_genes(adata, layer="cycle_regressed")
    >>> bool(table["r2"].max() < 1e-6)
    True
    """
    check_anndata(adata)
    basis = find_fit(adata, basis).key
    check_writable(adata, basis if key_added is None else key_added, copy)
    position = read_position(adata, basis)
    dividing = _dividing_cells(adata, basis, keep_dividing, n_harmonics)
    if n_factors is not None:
        check_count("n_factors", n_factors, 0)
    layer, use_rep = matrix_names(layer, use_rep)
    if use_rep is None:
        layer = inherited_source(adata, basis, layer, use_raw=False).layer
        slot, source, key = "layers", layer, key_added or f"{basis}{_SUFFIX}"
    elif mask_var is not None:
        raise ValueError("mask_var picks genes, and use_rep has none. Give only one of them.")
    else:
        source = embedding_key(adata, use_rep)
        slot, key = "obsm", key_added or f"{source}{_SUFFIX}"
    matrix = all_features(adata, layer, use_rep).matrix
    columns = np.sort(gene_positions(adata, mask_var)) if use_rep is None else matrix.columns
    if key in (source, "X"):
        raise ValueError(f"key_added={key!r} would overwrite the input. Choose a new name.")
    record = _claim(adata, slot, key)
    batch_key = inherited_batch_key(adata, basis, batch_key)
    check_rewrite_fits(matrix, len(columns), "Choose fewer genes with mask_var, or pass use_rep='X_pca'.")
    groups = np.zeros(adata.n_obs, int) if batch_key is None else batches(adata, batch_key).codes.astype(int)
    with log.task("regressing out the cycle", progress) as added:
        chosen = matrix.take_columns(columns)
        of_dividing = chosen.take_rows(None if dividing.all() else dividing)
        factors = _factors(adata, basis, layer, position, dividing, groups, n_factors)
        fit = fit_harmonics(of_dividing, position[dividing], n_harmonics, groups[dividing], factors)
        if slot == "layers":
            warn_if_unlogged(chosen)
        waves = harmonics(position, n_harmonics)
        terms, effects = dividing[:, None] * (waves - waves[dividing].mean(axis=0)), fit.coefficients
        if not keep_dividing and not dividing.all():
            step = _step_from_rest(chosen, dividing, groups, terms, effects)
            terms, effects = np.column_stack([terms, dividing]), np.vstack([effects, step])
        result = subtract_product(matrix, columns, terms, effects)
        return write(adata, {(slot, key): result} | record, copy, added)


def _dividing_cells(adata: AnnData, key: str, keep_dividing: bool, n_harmonics: int) -> Array:
    check_count("n_harmonics", n_harmonics)
    if not isinstance(keep_dividing, bool | np.bool_):
        raise ValueError(f"keep_dividing must be True or False, not {keep_dividing!r}.")
    dividing = read_dividing(adata, key)
    if not find_fit(adata, key).tells_dividing:
        if not keep_dividing:
            raise ValueError(
                f"keep_dividing=False needs obs['{key}_dividing'], which this result lacks. "
                "Run scsrca.tl.cell_cycle again."
            )
    elif dividing.sum() < 2 * n_harmonics + 2:
        raise ValueError(
            f"Only {dividing.sum()} cells divide, too few to fit a wave to. There is next to no cycle to "
            "remove: go on with the values as they are."
        )
    return dividing


def _factors(
    adata: AnnData,
    key: str,
    layer: str | None,
    position: Array,
    dividing: Array,
    groups: Array,
    n_factors: int | None,
) -> Array | None:
    """Find the dividing cells' factors in all genes, also when only some, or an embedding, are corrected."""
    if n_factors == 0 or (n_factors is None and dividing.mean() > _AS_IN_A_DISH):
        return None
    layer = inherited_source(adata, key, layer, use_raw=False).layer
    if not adata.n_vars or (layer is None and adata.X is None):
        return None
    genes = all_features(adata, layer).matrix.take_rows(dividing)
    arguments = (genes, position[dividing], groups[dividing], genes_of_model(adata, key, use_raw=False))
    factors = (
        confounding_factors(*arguments) if n_factors is None else cell_type_factors(*arguments, n_factors)
    )
    log.detail(f"allowing for {factors.shape[1]} factors")
    return factors


def _weighted_sum(block: Block, weights: Array) -> Array:
    return np.asarray(weights.T @ block)


def _step_from_rest(
    matrix: Matrix, dividing: Array, groups: Array, waves: Array, coefficients: Array
) -> Array:
    """Return how far dividing cells lie above resting ones, within groups, once the wave is gone.

    That is d'(X - waves @ coefficients) / d'd, where d is ``dividing`` centred in each group.
    """
    contrast = centre_by_group(dividing[:, None].astype(float), groups)
    if not contrast.any():
        raise ValueError(
            "No batch has both dividing and resting cells, so their difference cannot be told from that "
            "between batches. Pass batch_key=False or keep_dividing=True."
        )
    products = matrix.map(_weighted_sum, contrast, label="Sums by gene").sum(axis=0)
    return (products - contrast.T @ waves @ coefficients) / np.sum(contrast**2)


def _claim(adata: AnnData, slot: str, key: str) -> Slots:
    """Refuse to replace anything but an earlier result, and return the record that marks this as one."""
    if key.endswith(_SUFFIX):
        return {}
    earlier = [str(name) for name in in_memory(adata.uns.get(_RECORD, []))]
    if key in getattr(adata, slot) and f"{slot}/{key}" not in earlier:
        raise ValueError(
            f"key_added={key!r} would overwrite {slot}[{key!r}], which is not known to be from "
            "regress_cycle. Choose a new name, or delete that entry."
        )
    return {("uns", _RECORD): np.array(sorted({*earlier, f"{slot}/{key}"}), dtype=object)}
