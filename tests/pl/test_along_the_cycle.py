import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from scsrca._matrix.matrix import Matrix
from scsrca.pl import cycle_density, cycle_heatmap, gene_trends

from helpers import placed_tissue, refused, unchanged


@pytest.fixture
def tissue():
    """Three genes peak at 300, 60 and 180 degrees in dividing cells, and are high in resting ones."""
    adata = placed_tissue(4000)
    waves = np.cos(adata.obs[["cycle_position"]].to_numpy() - np.radians([300, 60, 180]))
    adata.X = np.where(adata.obs[["cycle_dividing"]] > 0.5, 2 + waves, 9)
    return adata


@pytest.mark.parametrize("projection", ["2d", "polar"])
def test_the_density_is_a_wrapped_kernel_estimate_of_dividing_cells(tissue, projection):
    tissue.obs["half"] = np.where(tissue.obs["cycle_position"] < np.pi, "early", "late")
    with unchanged(tissue):
        ax = cycle_density(tissue, "half", projection=projection, bandwidth=20, show=False)
    early = np.degrees(tissue.obs.query("half == 'early' and cycle_dividing > 0.5")["cycle_position"])
    gaps = (np.arange(361)[:, None] - early.to_numpy() + 180) % 360 - 180
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), stats.norm.pdf(gaps, scale=20).mean(axis=1), atol=1e-5
    )
    resting = 1 - tissue.obs.groupby("half")["cycle_dividing"].mean()
    np.testing.assert_allclose([bar.get_width() for bar in ax.child_axes[0].patches], resting)


def test_a_group_that_rests_has_a_bar_and_no_curve(tissue):
    tissue.obs["kind"] = np.where(tissue.obs["cycle_dividing"] > 0.5, "stem", "villus")
    ax = cycle_density(tissue, "kind", show=False)
    assert ax.get_legend_handles_labels()[1] == ["stem"]
    assert ax.child_axes[0].get_yticklabels()[1].get_text() == "villus: 100% of 3,000 (no curve)"
    ax = cycle_density(tissue[tissue.obs["kind"] == "villus"], show=False)
    assert any("No curve" in text.get_text() for text in ax.texts)


def test_a_result_that_does_not_say_who_rests_claims_no_share(tissue):
    del tissue.obs["cycle_dividing"]
    [side] = cycle_density(tissue, show=False).child_axes
    assert side.get_yticklabels()[0].get_text() == "all: 4,000"


def test_the_heatmap_orders_genes_by_their_peaks_in_dividing_cells(tissue):
    with unchanged(tissue):
        ax = cycle_heatmap(tissue, ["g0", "g1", "g2"], show=False)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["g1", "g2", "g0"]
    expected = np.sqrt(2) * np.cos(np.radians(np.arange(361) - np.array([[60], [180], [300]])))
    np.testing.assert_allclose(ax.images[0].get_array(), expected, atol=0.15)


def test_the_heatmap_invents_nothing_for_a_flat_gene_or_an_empty_stretch(tissue):
    tissue.X[:, 0] = 0.1
    ax = cycle_heatmap(tissue, "g0", mask_obs=tissue.obs["cycle_position"] < np.pi, show=False)
    [row] = ax.images[0].get_array()
    assert row.mask[230:310].all()
    assert row[:180].tolist() == [0] * 180


@pytest.mark.parametrize("storage", [np.array, sparse.csr_matrix, sparse.csc_array])
def test_the_heatmap_matches_a_weighted_mean_without_loading_the_cells(storage, monkeypatch):
    adata, genes = placed_tissue(4000), [f"g{i}" for i in range(60)]
    position = adata.obs["cycle_position"].to_numpy()
    values = np.maximum(np.cos(position[:, None] - np.arange(60) / 10) - 0.9, 0).astype(np.float32)
    adata = ad.AnnData(storage(values), adata.obs, pd.DataFrame(index=genes))
    monkeypatch.setattr(Matrix, "to_memory", None)
    image = cycle_heatmap(adata, genes, bandwidth=10, show=False).images[0].get_array()
    dividing = adata.obs["cycle_dividing"].to_numpy() > 0.5
    weights = stats.norm.pdf(np.degrees(position[dividing]).round(), 180, 10)
    two_cells_at_zero = 2 * stats.norm.pdf(0, 0, 10)
    expected = weights @ stats.zscore(values[dividing].astype(float)) / (weights.sum() + two_cells_at_zero)
    np.testing.assert_allclose(np.sort(image[:, 180].data), np.sort(expected), atol=1e-3)


def test_the_heatmap_shows_markers_by_default_even_after_concat(fitted):
    for adata in (fitted, ad.concat([fitted[:100], fitted[100:]])):
        names = [label.get_text() for label in cycle_heatmap(adata, show=False).get_yticklabels()]
        assert len(names) == 40
        assert {"TOP2A", "CDK1"} <= set(names)


def test_a_trend_follows_dividing_cells_unless_others_are_named(tissue):
    ax = gene_trends(tissue, "g2", color="cycle_stage", show=False)
    degrees, curve = ax.lines[0].get_data()
    np.testing.assert_allclose(curve, 2 - np.cos(np.radians(degrees)), atol=1e-6)
    assert "1,000 dividing cells" in ax.get_xlabel()
    ax = gene_trends(tissue, "g2", mask_obs=tissue.obs["cycle_stage"] == "G0", show=False)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 9)


@pytest.mark.parametrize("plot", [gene_trends, cycle_heatmap])
def test_without_dividing_cells_the_error_says_so(tissue, plot):
    tissue.obs["cycle_dividing"] = 0.0
    with refused(tissue, ValueError, "Only 0 cells divide"):
        plot(tissue, "g0")


@pytest.mark.parametrize(
    ("plot", "options", "error", "message"),
    [
        (cycle_density, {"basis": "srca"}, ValueError, "no cell-cycle fit"),
        (cycle_heatmap, {"basis": "srca"}, ValueError, "no cell-cycle fit"),
        (cycle_density, {"groupby": "nope"}, KeyError, "no column 'nope'"),
        (cycle_density, {"groupby": "cycle_position"}, ValueError, "too many to draw"),
        (cycle_density, {"bandwidth": 0.3}, ValueError, "not radians"),
        (cycle_density, {"projection": "3d"}, ValueError, "'polar'"),
        (cycle_heatmap, {"genes": []}, ValueError, "genes is empty"),
        (cycle_heatmap, {"genes": ["nope"]}, KeyError, "no 'nope'"),
    ],
)
def test_refusals(fitted, plot, options, error, message):
    with refused(fitted, error, message):
        plot(fitted, **options)
    assert not plt.get_fignums()
