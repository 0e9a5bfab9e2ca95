import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from sklearn.decomposition import PCA
from sklearn.metrics import silhouette_score

import scsrca
from scsrca._stats import ranks
from scsrca.metrics import cluster_scores, compare, coranking

from helpers import as_adata, noisy_sphere, pca_mse, peak_bytes, seeds, unchanged


def neighbours(points):
    distances = squareform(pdist(points))
    return [
        sorted(set(range(len(points))) - {i}, key=lambda j: (row[j], j)) for i, row in enumerate(distances)
    ]


@given(seeds, st.booleans())
def test_curves_equal_the_definition(seed, with_ties):
    high = np.random.default_rng(seed).normal(size=(23, 4))
    high = high.round() if with_ties else high
    near, kept = neighbours(high), neighbours(high[:, :2])
    k = np.arange(1, 22)
    q_nx = np.array(
        [
            np.mean([len(set(a[:size]) & set(b[:size])) / size for a, b in zip(near, kept, strict=True)])
            for size in k
        ]
    )
    r_nx = (22 * q_nx - k) / (22 - k)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ranks, "_BLOCK_ENTRIES", 100)
        result = coranking(high, high[:, :2])
    np.testing.assert_allclose(
        [result.q_nx, result.r_nx, result.lcmc], [q_nx, r_nx, q_nx - k / 22], atol=1e-12
    )
    expected = [
        np.corrcoef(pdist(high), pdist(high[:, :2]))[0, 1],
        r_nx.mean(),
        np.sum(r_nx / k) / np.sum(1 / k),
    ]
    np.testing.assert_allclose([result.cc, result.auc, result.wauc], expected)


@pytest.mark.parametrize("container", [np.array, sparse.csr_matrix, sparse.csc_array])
def test_wide_and_sparse_data_equal_their_full_pca(container):
    values = noisy_sphere(90, 200)
    result = coranking(container(values), PCA().fit_transform(values))
    np.testing.assert_allclose([result.cc, result.auc, result.wauc], 1)


def test_no_square_array_and_a_seeded_sample():
    values = noisy_sphere(3000, 4)
    assert peak_bytes(lambda: coranking(values, values[:, :2])) < 0.6 * 8 * 3000**2
    first, again, other = (
        coranking(values, values[:, :2], max_samples=200, random_state=seed) for seed in (1, 1, 2)
    )
    assert first.n_samples == 200
    assert first.auc == again.auc != other.auc


def test_cluster_scores_by_hand():
    with pytest.warns(UserWarning, match="Left out 1"):
        scores = cluster_scores([[0.0], [2], [10], [12], [99]], ["a", "a", "b", "b", None])
    np.testing.assert_allclose(scores[["sc", "chi", "dbi"]], [(9 / 11 + 7 / 9) / 2, 100 / (4 / 2), 2 / 10])


def test_bad_arrays():
    values = noisy_sphere(20)
    for call, message in [
        (lambda: coranking(values, values[:10]), "20 and 10 rows"),
        (lambda: coranking(values, values * np.nan), "NaN"),
        (lambda: cluster_scores(values, ["a"] * 20), "at least 2 groups"),
        (lambda: cluster_scores(values, ["a", "b"]), "each of the 20 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_compare_uses_the_space_of_the_stored_fit():
    values = noisy_sphere() * np.arange(1, 9)
    z_scores = (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)
    adata = as_adata(values, obsm={"X_same": z_scores})
    adata.obs["side"] = values[:, 0] > values[:, 0].mean()
    scsrca.tl.srca(adata, 1, scale=True)
    with unchanged(adata):
        table = compare(adata, ["X_same", "srca"], groupby="side")
    expected = [
        adata.uns["srca"]["mse"],
        scsrca.SPCA(1).fit(z_scores).mse_,
        pca_mse(z_scores, 1),
        np.nan,
        np.nan,
    ]
    np.testing.assert_allclose(table["mse"], expected)
    np.testing.assert_allclose(
        table.loc["X_same", "cc":"sc"], [1, 1, 1, silhouette_score(z_scores, adata.obs["side"])]
    )
    np.testing.assert_allclose(table.loc["srca", "cc":], table.loc["SRCA", "cc":])


def test_compare_without_a_stored_fit():
    adata = as_adata(noisy_sphere())
    with unchanged(adata):
        assert compare(adata).loc["SRCA", "mse"] == pytest.approx(scsrca.SRCA().fit(adata.X).mse_)
