import numpy as np
from anndata import AnnData

from scsrca._adata.accessors import Key, matrix_names
from scsrca._adata.columns import Mask, batches, check_anndata, column, has_column
from scsrca._adata.features import DEFAULT, all_features, choose_features, gene_positions
from scsrca._adata.fits import find_fit
from scsrca._adata.inherited import inherited_batch_key, inherited_source
from scsrca._adata.keys import embedding_key
from scsrca._adata.model_genes import genes_of_model
from scsrca._adata.results import read_dividing, read_position
from scsrca._adata.slots import Slots, check_writable, write
from scsrca._adata.stored import in_memory
from scsrca._matrix.blocks import to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.rewrite import check_rewrite_fits, subtract_product
from scsrca._scale.conversion import warn_if_unlogged
from scsrca._stats.cell_types import cell_type_factors, confounding_factors
from scsrca._stats.division import Division, effects_on_embedding, effects_on_genes
from scsrca._utils import log
from scsrca._utils.checks import check_count
from scsrca._utils.types import Array

_SUFFIX = "_regressed"
# Lists the results whose names lack the suffix.
_RECORD = "regress_cycle_keys"
# Where this share of the cells divide, what goes with phase is more likely the cycle than cell type.
_AS_IN_A_DISH = 0.9
_VARIABLE_GENES = 2000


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

    The wave is taken from the dividing cells; resting cells stay as they are. The input is never
    overwritten. Regressed genes have no zeros left in dividing cells, so for large data use
    ``use_rep="X_pca"`` or choose genes with ``mask_var``.

    Parameters
    ----------
    adata
        Holds a result of :func:`scsrca.tl.cell_cycle`, and log-normalised values.
    keep_dividing
        Keep the mean of the dividing cells, so that they can still form clusters of their own. ``False``
        moves them among the resting cells that are most like them, so that such clusters dissolve. It needs
        some resting cells of the types that divide.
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
        are not removed. By default there are some only in tissue whose cell types gather in some phases;
        with ``keep_dividing=False`` there are none, as resting cells then show what is cell type.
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
    if not keep_dividing:
        _check_mixed_batches(dividing, groups)
    with log.task("regressing out the cycle", progress) as added:
        chosen = matrix.take_columns(columns)
        if slot == "layers":
            warn_if_unlogged(chosen)
        dissolves = not keep_dividing and not dividing.all()
        # Resting cells show what is type and what is wave better than factors do, if there are enough.
        by_pairs = dissolves and n_factors is None and float(dividing.mean()) <= _AS_IN_A_DISH
        factors = _factors(adata, basis, layer, position, dividing, groups, 0 if by_pairs else n_factors)
        division = Division.of(dividing, position, n_harmonics, groups, factors)
        if not dissolves:
            effects = division.fit_waves(chosen)
        elif slot == "obsm":
            effects = effects_on_embedding(to_dense(matrix.to_memory()), division, by_pairs)
        else:
            defining, variable = genes_of_model(adata, basis, False), _variable_genes(adata, layer, division)
            is_marker = defining[columns] & ~defining.all()
            effects = effects_on_genes(chosen, is_marker, variable, division, by_pairs)
        result = subtract_product(matrix, columns, division.terms[:, 0 if dissolves else 1 :], effects)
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


def _check_mixed_batches(dividing: Array, groups: Array) -> None:
    if not dividing.all() and not np.isin(groups[dividing], groups[~dividing]).any():
        raise ValueError(
            "No batch has both dividing and resting cells, so their difference cannot be told from that "
            "between batches. Pass batch_key=False or keep_dividing=True."
        )


def _factors(
    adata: AnnData,
    key: str,
    layer: str | None,
    position: Array,
    dividing: Array,
    groups: Array,
    n_factors: int | None,
) -> Array:
    """Find the dividing cells' factors in all genes, also when only some, or an embedding, are corrected."""
    none = np.empty((dividing.sum(), 0))
    if n_factors == 0 or (n_factors is None and dividing.mean() > _AS_IN_A_DISH):
        return none
    layer = inherited_source(adata, key, layer, use_raw=False).layer
    if not adata.n_vars or (layer is None and adata.X is None):
        return none
    genes = all_features(adata, layer).matrix.take_rows(dividing)
    arguments = (genes, position[dividing], groups[dividing], genes_of_model(adata, key, use_raw=False))
    factors = (
        confounding_factors(*arguments) if n_factors is None else cell_type_factors(*arguments, n_factors)
    )
    log.detail(f"allowing for {factors.shape[1]} factors")
    return factors


def _variable_genes(adata: AnnData, layer: str | None, division: Division) -> Matrix:
    """Return the genes that clustering would use, whichever are corrected."""
    flags = column(adata, "var", "highly_variable") if has_column(adata, "var", "highly_variable") else None
    return choose_features(
        adata,
        layer=layer,
        use_rep=None,
        mask_var=DEFAULT,
        n_top_genes=_VARIABLE_GENES,
        fit_rows=division.sample(),
        trust_flags=flags is not None and flags.dtype == bool and flags.any(),
    ).matrix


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
