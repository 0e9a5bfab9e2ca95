"""Published values, on the data in ``SCSRCA_DATA_DIR``."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import scsrca
from scsrca import SPCA, SRCA

import reference_data
from helpers import allow_degenerate, pca_mse, recomputed_mse

pytestmark = allow_degenerate


@pytest.mark.parametrize("name", reference_data.TABLES)
def test_mse_table(name):
    values = reference_data.table(name)
    for n_dims, row in reference_data.expected_mse().loc[name].iterrows():
        assert pca_mse(values, n_dims) == pytest.approx(row["pca"], rel=1e-5)
        assert recomputed_mse(SPCA(n_dims).fit(values), values) == pytest.approx(row["spca"], rel=1e-5)
        assert recomputed_mse(SRCA(n_dims).fit(values), values) <= 1.001 * row["srca_pca"]
        assert (
            recomputed_mse(SRCA(n_dims, rotation="optimal").fit(values), values)
            <= 1.005 * row["srca_optimal"]
        )


def test_the_relaxation_is_close_on_most_rows():
    ratios = [
        SRCA(n_dims, search="l1").fit(reference_data.table(name)).mse_ / row["srca_pca"]
        for (name, n_dims), row in reference_data.expected_mse().iterrows()
    ]
    assert np.sum(np.array(ratios) <= 1.05) >= 25


def test_power_plant_is_flat_in_four_dimensions():
    assert SRCA(4).fit(reference_data.table("power")).is_flat_


@pytest.mark.parametrize(
    ("method", "expected"), [("SRCA", (0.98691, 0.86856, 0.64438)), ("PCA", (0.98777, 0.86023, 0.62648))]
)
def test_coranking_matches_r(method, expected):
    embedding = np.loadtxt(reference_data.path(f"Banknote_output_{method}.csv"), delimiter=",")
    result = scsrca.metrics.coranking(reference_data.table("banknote"), embedding)
    assert (np.abs(np.subtract([result.cc, result.auc, result.wauc], expected)) < [1e-5, 1e-4, 0.005]).all()


def test_ecoli_cluster_scores():
    values, labels = reference_data.ecoli()
    scores = scsrca.metrics.cluster_scores(SRCA().fit_transform(values), labels)
    assert (round(scores["sc"], 3), round(scores["chi"]), round(scores["dbi"], 2)) == (0.267, 192, 1.59)


def test_the_generated_loops_are_the_papers():
    np.testing.assert_allclose(
        scsrca.datasets.orthogonal_loops().X, reference_data.table("loops"), atol=1e-12
    )


@pytest.mark.parametrize(
    ("tissue", "n_samples"), [("Kidney - Medulla", 4), ("fallopian_tube", 9), ("Cervix_Endocervix", 10)]
)
def test_gtex_distances_are_kept(tissue, n_samples):
    reference_data.path("Kidney_Medulla_expression.csv")
    adata = scsrca.datasets.gtex(tissue)
    assert adata.shape == (n_samples, 1000)
    for n_dims in (n_samples - 2, n_samples, 200):
        with pytest.warns(UserWarning, match="log1p"):  # The paper fits TPM as they are.
            scsrca.tl.srca(adata, n_dims)
        np.testing.assert_allclose(pdist(adata.obsm["X_srca_cartesian"]), pdist(adata.X), rtol=1e-9)


def test_doses_differ_in_the_tumour():
    reference_data.path("tumor_preprocessed.h5ad")
    adata = scsrca.datasets.tumor_4i()
    scsrca.tl.srca(adata)
    table = scsrca.tl.compare_groups(adata, "well")
    assert table["n_cells"].sum() == 9011
    assert table["p_overall"].max() < 1e-6
