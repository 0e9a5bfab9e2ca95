from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from scsrca._adata.accessors import Key, embedding_name, is_key
from scsrca._adata.columns import categories, check_anndata
from scsrca._adata.features import DEFAULT, choose_features
from scsrca._adata.fits import FitSlots, find_fit
from scsrca._adata.placing import align
from scsrca._adata.results import holds_angles, read_embedding
from scsrca._adata.stored import load
from scsrca._core.fit import fit_spca, fit_srca, pca_errors, principal_candidates
from scsrca._core.model import Placement
from scsrca._core.options import Options
from scsrca._matrix.blocks import to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._stats.angles import to_unit_vectors
from scsrca._utils.types import Array

from ._cluster_scores import cluster_scores
from ._coranking import coranking
from ._samples import sample_rows


def compare(
    adata: AnnData,
    embeddings: Key | Sequence[Key] = (),
    *,
    basis: Key = "srca",
    groupby: Key | None = None,
    max_samples: int | None = 5000,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Score SRCA beside SPCA, PCA and any other embeddings, in one table.

    SPCA and PCA are fitted to all cells, with the genes, scaling, weights and ``n_dims`` of the stored
    fit. Every embedding is judged against distances in that same space.

    Parameters
    ----------
    adata
        Holds a result of :func:`scsrca.tl.srca`. If ``basis`` is left as it is and there is none, a fit
        with the defaults is made and not stored.
    embeddings
        Further entries of ``obsm`` to score, such as ``["X_umap"]``.
    basis
        The ``key_added`` of the fit.
    groupby
        A column of ``obs``; adds the scores of :func:`cluster_scores`.
    max_samples, random_state
        As in :func:`coranking`. All rows are scored on the same cells.

    Returns
    -------
    Rows ``SRCA``, ``SPCA``, ``PCA`` and the embeddings; columns ``mse`` (over all cells; NaN for an
    embedding, which has no way back to the genes), ``cc``, ``auc``, ``wauc`` and, with ``groupby``,
    ``sc``, ``chi`` and ``dbi``.

    Examples
    --------
    >>> import scsrca
    >>> adata = scsrca.datasets.sphere(300, noise=0.05)
    >>> scsrca.tl.srca(adata)
    >>> scsrca.metrics.compare(adata)["mse"].idxmin()
    'SRCA'
    """
    check_anndata(adata)
    labels = None if groupby is None else categories(adata, groupby)
    others = {
        embedding_name(name): _coordinates(adata, name)
        for name in ([embeddings] if is_key(embeddings) else embeddings)
    }
    matrix, options, placement = _srca_result(adata, find_fit(adata, basis).key)
    principal = principal_candidates(matrix, options)
    spca = fit_spca(principal, options.n_dims)
    candidates = {
        "SRCA": (placement.points, np.mean(placement.residuals**2)),
        "SPCA": (spca.placement.points, spca.mse),
        "PCA": (
            principal.projection.scores[:, : options.n_dims],
            pca_errors(principal, options.n_dims).mean(),
        ),
    } | {name: (points, np.nan) for name, points in others.items()}

    sample = np.isin(np.arange(adata.n_obs), sample_rows(adata.n_obs, max_samples, random_state))
    data = principal.standardizer.apply(to_dense(matrix.take_rows(sample).to_memory()))
    rows = {}
    for name, (points, mse) in candidates.items():
        ranks = coranking(data, points[sample], max_samples=None)
        rows[name] = {"mse": mse, "cc": ranks.cc, "auc": ranks.auc, "wauc": ranks.wauc}
        if labels is not None:
            rows[name] |= cluster_scores(points[sample], labels[sample], max_samples=None).to_dict()
    return pd.DataFrame.from_dict(rows, orient="index")


def _coordinates(adata: AnnData, name: Key) -> Array:
    key, values = read_embedding(adata, name)
    return to_unit_vectors(values) if holds_angles(adata, key) else values


def _srca_result(adata: AnnData, basis: str) -> tuple[Matrix, Options, Placement]:
    if basis == "srca" and not FitSlots(adata, basis).has_model:
        features = choose_features(
            adata, layer=None, use_rep=None, mask_var=DEFAULT, n_top_genes=2000, fit_rows=None
        )
        return features.matrix, Options(), fit_srca(features.matrix, Options()).placement
    stored = load(adata, basis)
    if stored.cycle is not None:
        raise ValueError(f"{basis!r} is no least-squares fit. Score it with embeddings=[{basis!r}] instead.")
    aligned, sphere = align(adata, stored), stored.sphere
    factor = sphere.standardizer.factor[aligned.feature_of_column]
    options = Options(
        len(sphere.components) - 1, weights=factor**2 if factor.ndim == 1 else factor @ factor.T
    )
    return aligned.matrix, options, sphere.place(sphere.project(aligned.matrix, aligned.feature_of_column))
