from dataclasses import replace

from anndata import AnnData

from scsrca._adata.accessors import Key
from scsrca._adata.columns import check_anndata
from scsrca._adata.features import DEFAULT, Default
from scsrca._adata.fits import find_fit
from scsrca._adata.keys import check_key_is_free
from scsrca._adata.placing import align, project_cells, warn_if_far
from scsrca._adata.results import SPHERE_OR_CYCLE, choose_basis
from scsrca._adata.slots import check_writable, result_slots, write
from scsrca._adata.stored import load
from scsrca._utils import log


def project(
    query: AnnData,
    reference: AnnData,
    *,
    basis: Key = SPHERE_OR_CYCLE,
    layer: Key | Default | None = DEFAULT,
    values: str | None = None,
    gene_symbols: Key | None = None,
    key_added: str | None = None,
    progress: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Place new cells on a sphere or cell cycle that was fitted before.

    Only the stored model is used, never the query's own mean or scale, so a cell gets the same place
    alone as among others.

    Each cell's counts, or values with another ``target_sum`` or base, are converted to the reference's scale;
    values that may be on it already are left as they are. Otherwise there is an error or a warning that names
    both scales; see :doc:`/scales`. Cells that lie far from all of the reference's get a warning too.

    Genes are aligned by name, as :doc:`/inputs` describes. Missing ones count as the
    reference's mean, with a warning; if they carry more than half of the squared loadings, that is an error.
    If the reference had a ``batch_key``, cells of a known batch get its offset and background, and cells
    of a new batch get those of all cells, with a warning. A plainly different background gets one too.

    Parameters
    ----------
    query
        The cells to place.
    reference
        Holds the model in ``uns``. Its matrix is not read.
    basis
        The ``key_added`` of the fit. By default ``"srca"``, or ``"cycle"`` if only that was fitted.
    layer
        The query's layer, or ``None`` for ``X``. By default the one that the fit named; if a cell cycle
        chose its own, so does this.
    values
        What the query holds, as in :func:`cell_cycle`. By default it is told from the values.
    gene_symbols
        A column of ``query.var`` with the names to match, if they are not found by themselves.
    key_added
        The name to write under; by default ``basis``.
    progress
        Show a bar if this takes more than a few seconds.
    copy
        Write to a copy of the query and return it.

    Returns
    -------
    The copy if ``copy=True``, else ``None``. The query gets the same slots as the fit wrote. ``uns``
    is the reference's, so its ``mse`` and ``p_value`` describe the reference.

    Examples
    --------
    >>> import numpy as np, scsrca
    >>> reference = scsrca.datasets.leng2015()
    >>> one_cell = reference[:1].copy()
    >>> scsrca.tl.srca(reference)
    >>> scsrca.tl.project(one_cell, reference)
    >>> np.allclose(one_cell.obsm["X_srca"], reference.obsm["X_srca"][:1])
    True
    """
    check_anndata(reference, "reference")
    basis = find_fit(reference, choose_basis(reference, basis)).key
    key = basis if key_added is None else key_added
    check_writable(query, key, copy)
    stored = load(reference, basis)
    inputs = {name: stored.params.get(name) for name in ("use_rep", "batch_key")}
    check_key_is_free(query, key, is_cycle=stored.cycle is not None, **inputs)
    with log.task(f"projecting onto {basis!r}", progress) as added:
        aligned = align(query, stored, layer, gene_symbols, reference, values)
        projection, cells = project_cells(query, stored, aligned)
        placement = stored.sphere.place(projection)
        warn_if_far(stored, placement.residuals)
        # Tools that build on the query's result read the matrix that it names.
        stored = replace(stored, params=stored.params | dict(aligned.params))
        slots = result_slots(
            query, key, stored, placement, aligned.column_of_feature, cells, projection=projection
        )
        return write(query, slots, copy, added)
