"""Beside scanpy's own plots, under the user's style, and with as few arguments as possible."""

from functools import partial

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from matplotlib.colors import to_hex, to_rgb
from matplotlib.text import Text

import scsrca

STAGES = {
    "G0": "#8c8c8c",
    "G1": "#0072b2",
    "G1/S": "#56b4e9",
    "S": "#e69f00",
    "G2": "#009e73",
    "M": "#cc79a7",
}


@pytest.fixture(scope="module")
def cycle_once():
    adata = scsrca.datasets.leng2015()
    scsrca.tl.cell_cycle(adata)
    adata.obsm["X_umap"] = np.random.default_rng(0).normal(size=(adata.n_obs, 2))
    return adata


@pytest.fixture
def cycle(cycle_once):
    """Leng's cells with only the cycle fitted."""
    return cycle_once.copy()


def colors_in_scanpy(adata, key):
    dots = sc.pl.umap(adata, color=key, show=False).collections[0]
    return dict(zip(adata.obs[key], map(to_hex, dots.get_facecolors()), strict=True))


@pytest.mark.parametrize("key", ["cycle_stage", "cycle_phase"])
def test_scanpy_draws_stages_in_their_colours_also_in_a_subset_or_query(cycle, key):
    query = ad.AnnData(cycle.X, cycle.obs[[]], cycle.var, obsm={"X_umap": cycle.obsm["X_umap"]})
    scsrca.tl.project(query, cycle)
    for adata in (cycle[cycle.obs[key] != "G1"].copy(), query, cycle):
        assert colors_in_scanpy(adata, key).items() <= (STAGES | {"G2M": STAGES["G2"]}).items()


def test_a_plot_restores_the_colours_that_concat_dropped(cycle):
    joined = ad.concat([cycle[:100], cycle[100:]])
    scsrca.pl.sphere(joined, "cycle_stage", show=False)
    assert colors_in_scanpy(joined, "cycle_stage").items() <= STAGES.items()


def test_a_refit_keeps_the_users_colours_by_label(cycle):
    cycle.uns["cycle_phase_colors"] = ["red", "lime", (0, 0, 1)]
    scsrca.tl.cell_cycle(cycle)
    subset = cycle[cycle.obs["cycle_phase"] != "G1"].copy()
    scsrca.tl.project(subset, cycle)
    assert subset.uns["cycle_phase_colors"] == [STAGES["G1"], "lime", "#0000ff"]


def test_colours_go_with_their_columns(cycle):
    scsrca.tl.srca(cycle, key_added="cycle")
    assert not [key for key in cycle.uns if key.endswith("_colors")]


@pytest.mark.parametrize(
    "read",
    [
        lambda adata, **basis: scsrca.pl.sphere(adata, show=False, **basis).collections[0].get_offsets(),
        lambda adata, **basis: scsrca.pl.globe(adata, **basis).data[-1].x,
        lambda adata, **basis: scsrca.pl.phase_variance(adata, show=False, n_boot=0, **basis).get_title(),
        lambda adata, **basis: scsrca.metrics.phase_variance(adata, n_boot=0, **basis)["variance"],
        lambda adata, **basis: scsrca.metrics.cyclic_order(adata, n_permutations=0, **basis).arc_accuracy,
        lambda adata, **basis: scsrca.tl.project(adata, adata, key_added="a", copy=True, **basis).obsm["X_a"],
    ],
)
def test_basis_falls_back_on_the_cycle_only_if_unstated_and_alone(cycle, fitted, read):
    np.testing.assert_array_equal(read(cycle), read(cycle, basis="cycle"))
    np.testing.assert_array_equal(read(fitted), read(fitted, basis="srca"))
    with pytest.raises(KeyError, match="'srca'"):
        read(cycle, basis="srca")


def test_compare_groups_falls_back_on_the_cycle(cycle):
    cycle.obs["half"] = np.resize(["a", "b"], cycle.n_obs)
    pd.testing.assert_frame_equal(
        scsrca.tl.compare_groups(cycle, "half"), scsrca.tl.compare_groups(cycle, "half", basis="cycle")
    )


def lightness(color):
    return np.mean(to_rgb(color))


@pytest.mark.parametrize(
    "plot",
    [
        partial(scsrca.pl.sphere, color="phase", arrows=True, annotate="name"),
        partial(scsrca.pl.sphere, projection="mollweide"),
        partial(scsrca.pl.cycle_density, projection="polar"),
        partial(scsrca.pl.gene_trends, genes="TOP2A"),
    ],
)
def test_text_and_bold_lines_show_under_a_dark_style(cycle, plot):
    cycle.obs["name"] = ["first", *[None] * (cycle.n_obs - 1)]
    with plt.style.context("dark_background"):
        figure = plot(cycle, return_fig=True)
    for text in figure.findobj(lambda artist: isinstance(artist, Text) and artist.get_text()):
        behind = (text.get_bbox_patch() or figure).get_facecolor()
        assert lightness(text.get_color()) - lightness(behind) > 0.6, text
    bold = [line for line in figure.axes[0].lines if line.get_linestyle() == "-" and line.get_linewidth() > 1]
    assert min(lightness(line.get_color()) for line in bold) > 0.3


def test_the_globe_follows_a_dark_style(cycle):
    with plt.style.context("dark_background"):
        layout = scsrca.pl.globe(cycle).layout
    assert (layout.paper_bgcolor, layout.font.color) == ("#000000", "#ffffff")
    assert {post.bgcolor for post in layout.scene.annotations} == {"#000000"}
