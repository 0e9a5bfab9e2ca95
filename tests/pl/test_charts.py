import numpy as np
import pytest

import scsrca


def test_phase_variance_bars(fitted):
    fitted.obsm["X_pca"] = fitted.X[:, :3]
    for ax, basis in zip(
        scsrca.pl.phase_variance(fitted, basis=["srca", "X_pca"], show=False), ["srca", "X_pca"], strict=True
    ):
        table = scsrca.metrics.phase_variance(fitted, basis=basis)
        np.testing.assert_allclose([bar.get_height() for bar in ax.patches], table["variance"])
        np.testing.assert_allclose(
            np.array(ax.collections[0].get_segments())[:, :, 1], table[["lower", "upper"]]
        )
        assert ax.get_xticklabels()[1].get_text() == "S\nn = 80"


def test_a_gene_trend_follows_a_known_curve(fitted):
    fitted.X[:, 0] = 3 + np.sin(2 * fitted.obs["cycle_position"])
    ax = scsrca.pl.gene_trends(fitted, fitted.var_names[0], show=False)
    degrees, curve = ax.lines[0].get_data()
    np.testing.assert_allclose(curve, 3 + np.sin(2 * np.radians(degrees)), atol=1e-5)
    assert ax.collections[0].get_cmap().name == "twilight"


def test_coranking_and_n_dims_draw_their_tables():
    adata = scsrca.datasets.torus(100)
    result, table = scsrca.metrics.coranking(adata.X, adata.X[:, :2]), scsrca.tl.select_n_dims(adata)
    np.testing.assert_array_equal(
        scsrca.pl.coranking(result, curve="lcmc", show=False).lines[0].get_ydata(), result.lcmc
    )
    curves = [bars.lines[0].get_ydata() for bars in scsrca.pl.n_dims(table, show=False).containers]
    np.testing.assert_array_equal(np.transpose(curves), table[["srca", "spca", "pca"]])
    for plot in (scsrca.pl.coranking, scsrca.pl.n_dims):
        with pytest.raises(ValueError, match="returns"):
            plot(adata)
