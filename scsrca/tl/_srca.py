from anndata import AnnData
from numpy.typing import ArrayLike

from scsrca._adata.accessors import Key, matrix_names
from scsrca._adata.columns import Mask, cell_mask
from scsrca._adata.features import DEFAULT, Default, choose_features, sample_values
from scsrca._adata.keys import check_key_is_free
from scsrca._adata.slots import check_writable, result_slots, write
from scsrca._adata.stored import Stored, named_masks, options_as_params
from scsrca._adata.weights import align_options
from scsrca._core.candidates import mask_or_all
from scsrca._core.fit import fit_srca
from scsrca._core.frame import choose_frame
from scsrca._core.options import Options
from scsrca._scale.conversion import ScaleRecord, warn_if_unlogged
from scsrca._utils import log


def srca(
    adata: AnnData,
    n_dims: int = 2,
    *,
    layer: Key | None = None,
    use_rep: Key | None = None,
    mask_var: Mask | Default = DEFAULT,
    n_top_genes: int = 2000,
    mask_obs: Mask = None,
    rotation: str | ArrayLike = "pca",
    gamma: float | None = None,
    search: str = "auto",
    n_axes: int | None = None,
    scale: bool = False,
    weights: Key | ArrayLike | None = None,
    penalty: float = 0.0,
    random_state: int | None = 0,
    key_added: str = "srca",
    progress: bool = True,
    copy: bool = False,
) -> AnnData | None:
    """Fit a circle or sphere to the cells by least squares, and place every cell on it.

    The matrix may be dense or sparse, in memory, backed or a dask array. It is never changed, and
    ``.raw`` is not read.

    Parameters
    ----------
    adata
        Cells x genes, as log-normalised values.
    n_dims
        Dimension of the sphere: 1 is a circle, 2 an ordinary sphere.
    layer
        Read this layer instead of ``X``.
    use_rep
        Read this entry of ``obsm`` instead of genes.
    mask_var
        The genes: a boolean column of ``var``, a boolean array, a list of names, or ``None`` for all.
        By default ``var["highly_variable"]`` if it exists, else the ``n_top_genes`` of largest variance.
    n_top_genes
        See ``mask_var``.
    mask_obs
        The cells to fit on, given like ``mask_var``. All cells are placed.
    rotation, gamma, search, n_axes, scale, penalty, random_state
        As in :class:`scsrca.SRCA`. A rotation matrix has a row for each chosen gene.
    weights
        As in :class:`scsrca.SRCA`, over the chosen genes or over all; or a column of ``var``; or a
        Series or DataFrame labelled by gene.
    key_added
        Replaces ``srca`` in the name of every slot.
    progress
        Show a bar for steps that take more than a few seconds.
    copy
        Write to a copy and return it.

    Returns
    -------
    The copy if ``copy=True``, else ``None``. These slots are written:

    ``obsm["X_srca"]``
        Radians: longitude in (-pi, pi], then ``n_dims - 1`` latitudes in [-pi/2, pi/2].
    ``obsm["X_srca_cartesian"]``
        The points on the sphere, from its centre. Use these for ``sc.pp.neighbors``.
    ``obsm["srca_distance"]``
        With ``n_dims=1`` only: each cell's distance from the centre within the circle's plane, in radii.
    ``obs["srca_residual"]``
        Distance of each cell from the sphere.
    ``varm["srca_loadings"]``
        The sphere's axes; zero for genes not used, and absent with ``use_rep``.
    ``uns["srca"]``
        The model, with ``radius``, ``mse`` and ``search_gap``.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.leng2015()
    >>> scsrca.tl.srca(adata)
    >>> adata.obsm["X_srca"].shape
    (247, 2)
    """
    check_writable(adata, key_added, copy)
    options = Options(n_dims, rotation, gamma, search, n_axes, scale, weights, penalty, random_state)
    fit_rows = cell_mask(adata, mask_obs)
    layer, use_rep = matrix_names(layer, use_rep)
    check_key_is_free(adata, key_added, is_cycle=False, use_rep=use_rep)
    with log.task("computing SRCA", progress) as added:
        features = choose_features(
            adata, layer=layer, use_rep=use_rep, mask_var=mask_var, n_top_genes=n_top_genes, fit_rows=fit_rows
        )
        fit = fit_srca(features.matrix, align_options(adata, features, options), fit_rows)
        sampled = None if use_rep else sample_values(adata, features.matrix)
        if sampled:
            residuals = fit.placement.residuals
            has_outliers = bool(max(residuals.max(), fit.model.radius) > 4 * residuals.mean())
            warn_if_unlogged(features.matrix, sampled, has_outliers)
        fit.warn_if_degenerate()
        source = {"layer": layer, "use_rep": use_rep, "n_top_genes": n_top_genes}
        stored = Stored(
            params=options_as_params(options) | source | named_masks(mask_var=mask_var, mask_obs=mask_obs),
            genes=features.names,
            sphere=fit.model,
            angle_frame=choose_frame(fit.placement.points[mask_or_all(fit_rows)], fit.model.components),
            report={
                "axes": fit.axes,
                "mse": fit.mse,
                "search_gap": fit.search_gap,
                "is_flat": fit.is_flat,
                "interpolates": fit.interpolates,
            },
            values=ScaleRecord.of(sampled, features.matrix.columns) if sampled else None,
            reach=fit.placement.reach(mask_or_all(fit_rows)),
        )
        slots = result_slots(
            adata, key_added, stored, fit.placement, features.matrix.columns, projection=fit.projection
        )
        return write(adata, slots, copy, added)
