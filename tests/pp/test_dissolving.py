"""``keep_dividing=False`` mixes dividing cells with the resting cells of their own type."""

import dask.array
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.neighbors import kneighbors_graph

import scsrca

import reference_data
from helpers import as_adata

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be flagged")


def tissue(sizes=(300, 200, 200), dividing_shares=(0.5, 0.1, 0), n_batches=1, n_genes=150):
    """Return types that differ in how many cells divide, and the values that they would have at rest."""
    rng = np.random.default_rng(0)
    types = np.repeat(np.arange(len(sizes)), sizes)
    batches, angles = rng.integers(n_batches, size=len(types)), rng.vonmises(2.0 * types, 1) % (2 * np.pi)
    dividing = rng.random(len(types)) < np.take(dividing_shares, types) * (1 - 0.6 * (batches == 1))
    at_rest = rng.normal(size=(len(types), n_genes)) + 2 * rng.normal(size=(len(sizes), n_genes))[types]
    at_rest += 2 * rng.normal(size=(n_batches, n_genes))[batches]
    cycle = np.zeros_like(at_rest)
    cycle[dividing, :30] = 2 + 2 * np.cos(angles[dividing, None] - rng.uniform(0, 7, 30))
    adata = as_adata(at_rest + cycle)
    adata.obs["cycle_position"], adata.obs["cycle_dividing"] = angles, dividing.astype(float)
    adata.obs["batch"] = batches.astype(str)
    return adata, at_rest


def dissolved(adata, **options):
    scsrca.pp.regress_cycle(adata, keep_dividing=False, key_added="result", **options)
    return (adata.obsm if "use_rep" in options else adata.layers)["result"]


def share_left(adata, result, at_rest):
    return np.sum((result - at_rest) ** 2) / np.sum((adata.X - at_rest) ** 2)


@pytest.mark.parametrize("n_batches", [1, 3])
@pytest.mark.parametrize("options", [{}, {"use_rep": "X_all"}, {"n_harmonics": 2}])
def test_dividing_cells_return_to_where_they_would_rest(options, n_batches):
    adata, at_rest = tissue(n_batches=n_batches)
    adata.obsm["X_all"] = adata.X.copy()
    result, resting = dissolved(adata, batch_key="batch", **options), adata.obs["cycle_dividing"] == 0
    np.testing.assert_array_equal(result[resting], adata.X[resting])
    assert share_left(adata, result, at_rest) < 0.1


@pytest.mark.parametrize(
    ("sizes", "shares"),
    [((200, 200, 200), (1, 0.4, 0)), ((150, 30_000), (0.5, 0)), ((400,), (0.95,))],
    ids=["a type that never rests", "a rare type", "a dish"],
)
def test_other_mixes_of_types(sizes, shares):
    adata, at_rest = tissue(sizes, shares, n_genes=60)
    assert share_left(adata, dissolved(adata), at_rest) < 0.1


def test_storage_and_the_choice_of_genes_change_nothing():
    adata, _ = tissue()
    values, expected = adata.X, dissolved(adata)
    some = np.arange(adata.n_vars) < 5
    np.testing.assert_allclose(dissolved(adata, mask_var=some), np.where(some, expected, values), atol=1e-9)
    for adata.X in (sparse.csc_matrix(values), dask.array.from_array(values, chunks=(250, -1))):
        np.testing.assert_allclose(dissolved(adata), expected, atol=1e-9)


def test_neighbours_are_sought_in_the_flagged_genes_if_there_are_any():
    adata, _ = tissue()
    unflagged = dissolved(adata)
    adata.var["highly_variable"] = np.arange(150) < 100
    np.testing.assert_allclose(dissolved(adata)[:, :100], dissolved(adata[:, :100].copy()), atol=1e-9)
    adata.var["highly_variable"] = False
    np.testing.assert_array_equal(dissolved(adata), unflagged)


@pytest.mark.parametrize(("name", "most"), [("pancreas", 0.62), ("intestine", 0.76), ("marrow", 1)])
def test_real_tissue(name, most):
    adata = reference_data.cells(name)
    scsrca.tl.cell_cycle(adata)
    sc.pp.highly_variable_genes(adata, n_top_genes=2000, subset=True)
    principal_components = PCA(30, random_state=0).fit_transform
    adata.obsm["X_pca"] = principal_components(adata.X.toarray())
    dividing = adata.obs["cycle_dividing"].to_numpy() > 0.5
    types = np.unique(adata.obs["cell_type"], return_inverse=True)[1]

    def neighbours(components):
        graph = kneighbors_graph(components, 15) / 15
        return (graph @ dividing)[dividing].mean(), (graph @ np.eye(10)[types])[
            range(len(types)), types
        ].mean()

    dividing_before, alike_before = neighbours(adata.obsm["X_pca"])
    on_genes = principal_components(dissolved(adata))
    for dividing_after, alike_after in map(neighbours, (on_genes, dissolved(adata, use_rep="X_pca"))):
        assert dividing_after <= min(most, dividing_before)
        assert alike_after > alike_before - 0.01
