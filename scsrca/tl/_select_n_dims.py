from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._adata.accessors import Key, matrix_names
from scsrca._adata.columns import Mask, check_anndata
from scsrca._adata.features import DEFAULT, Default, choose_features
from scsrca._adata.weights import align_options
from scsrca._core.candidates import find_candidates
from scsrca._core.fit import fit_on_candidates, fit_spca, pca_errors, principal_candidates
from scsrca._core.options import MIN_SAMPLES, Options
from scsrca._matrix.matrix import Matrix
from scsrca._scale.conversion import warn_if_unlogged
from scsrca._utils import log
from scsrca._utils.checks import check_count
from scsrca._utils.progress import progress_bar
from scsrca._utils.types import Array

_METHODS = ["srca", "spca", "pca"]
_DEFAULT_LARGEST = 5


def select_n_dims(
    adata: AnnData,
    n_dims: Iterable[int] | None = None,
    *,
    n_folds: int = 5,
    layer: Key | None = None,
    use_rep: Key | None = None,
    mask_var: Mask | Default = DEFAULT,
    n_top_genes: int = 2000,
    random_state: int | None = 0,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Cross-validate the error of SRCA by dimension, beside SPCA and PCA.

    Genes, scaling and rotation are learned anew in each fold. Held-out error nearly always falls as
    dimensions are added, so look for where it stops falling fast, and for where SRCA is well below PCA.

    Parameters
    ----------
    adata
        Cells x genes, as log-normalised values.
    n_dims
        The dimensions to try; by default 1 to 5, as far as the features allow.
    n_folds
        Number of folds; with fewer cells than this, each is left out in turn.
    layer, use_rep, n_top_genes, progress
        As in :func:`srca`.
    mask_var
        Fixed genes, as in :func:`srca`. By default each fold picks its own ``n_top_genes`` by variance;
        ``var["highly_variable"]`` is not used, as the held-out cells helped to choose it.
    random_state
        Seed for the folds and the fits.
    **options
        Further parameters of :class:`scsrca.SRCA`. ``scale`` and ``weights`` apply to all three methods.

    Returns
    -------
    A row for each dimension: the held-out MSE in ``srca``, ``spca`` and ``pca`` (with ``n_dims``
    components), and its standard error over folds in ``srca_se``, ``spca_se`` and ``pca_se``.

    Examples
    --------
    >>> import scsrca
    >>> table = scsrca.tl.select_n_dims(scsrca.datasets.sphere(noise=0.05))
    >>> int(table["srca"].idxmin())
    2
    """
    check_anndata(adata)
    check_count("n_folds", n_folds, 2)
    layer, use_rep = matrix_names(layer, use_rep)
    base = Options(1, random_state=random_state, **options)
    if n_dims is not None and not (isinstance(n_dims, Iterable) and (n_dims := list(n_dims))):
        raise ValueError(f"n_dims must list the dimensions to try, such as range(1, 6), not {n_dims!r}.")
    n_folds = min(n_folds, adata.n_obs)
    if not n_folds or adata.n_obs - np.ceil(adata.n_obs / n_folds) < MIN_SAMPLES:
        raise ValueError(
            f"Each fold must leave {MIN_SAMPLES} of the {adata.n_obs} cells to fit on. "
            "Use more cells or folds."
        )
    folds = np.random.default_rng(base.random_state).permutation(adata.n_obs) % n_folds
    errors = []
    with log.task("cross-validating n_dims", progress), progress_bar("Folds", n_folds, "folds") as bar:
        for fold in range(n_folds):
            training = folds != fold
            features = choose_features(
                adata,
                layer=layer,
                use_rep=use_rep,
                mask_var=mask_var,
                n_top_genes=n_top_genes,
                fit_rows=training,
                trust_flags=False,
            )
            possible = min(_DEFAULT_LARGEST, (base.n_axes or len(features.names)) - 1)
            dims = sorted(set(n_dims or range(1, max(possible, 1) + 1)))
            errors.append(
                _held_out_errors(features.matrix, align_options(adata, features, base), dims, training)
            )
            bar.update()
    if use_rep is None:
        warn_if_unlogged(features.matrix)
    means = np.average(errors, axis=0, weights=np.bincount(folds))
    return pd.DataFrame(
        np.hstack([means, np.std(errors, axis=0, ddof=1) / np.sqrt(n_folds)]),
        index=pd.Index(dims, name="n_dims"),
        columns=[*_METHODS, *(f"{method}_se" for method in _METHODS)],
    )


def _held_out_errors(matrix: Matrix, base: Options, dims: list[int], training: Array) -> Array:
    """Return the error by dimension and method."""
    each = [replace(base, n_dims=n_dims) for n_dims in dims]
    candidates = find_candidates(matrix, training, each[-1])
    is_principal = base.rotation_name in ("pca", "optimal")
    principal = candidates if is_principal else principal_candidates(matrix, each[-1], training)
    squares = [
        [
            fit_on_candidates(candidates, options).placement.residuals[~training] ** 2,
            fit_spca(principal, options.n_dims).placement.residuals[~training] ** 2,
            pca_errors(principal, options.n_dims)[~training],
        ]
        for options in each
    ]
    return np.mean(squares, axis=2)
