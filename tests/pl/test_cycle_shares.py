from itertools import combinations
from pathlib import Path

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

from scsrca.pl import cycle_shares

from helpers import placed_tissue, refused, unchanged

STACK = ["G1", "G1/S", "S", "G2", "M", "G0"]


@pytest.fixture
def tissue():
    adata, rng = placed_tissue(900), np.random.default_rng(1)
    adata.obs["mouse"] = rng.choice(6, adata.n_obs, p=np.arange(1, 7) / 21)
    adata.obs["drug"] = np.where(adata.obs["mouse"] % 2, "treated", "control")
    return adata


def heights(ax):
    return [[patch.get_height() for patch in bar] for bar in ax.containers]


def test_a_bar_is_the_mean_of_its_samples_and_a_dot_is_one_of_them(tissue):
    obs = tissue.obs
    with unchanged(tissue):
        ax = cycle_shares(tissue, "drug", sample_key="mouse", show=False)
    shares = pd.crosstab([obs["drug"], obs["mouse"]], obs["cycle_stage"], normalize="index")
    np.testing.assert_allclose(heights(ax), shares.groupby("drug").mean()[STACK])
    dots = np.concatenate([dots.get_offsets() for dots in ax.collections])
    np.testing.assert_allclose(dots[:, 1], 1 - shares["G0"])
    assert dots[:, 0].round().tolist() == [0, 0, 0, 1, 1, 1]


def test_without_samples_cells_are_pooled(tissue):
    ax = cycle_shares(tissue, "drug", show=False)
    expected = pd.crosstab(tissue.obs["drug"], tissue.obs["cycle_stage"], normalize="index")
    np.testing.assert_allclose(heights(ax), expected[STACK])
    assert not ax.collections


def test_each_type_has_a_panel_in_which_scarce_and_absent_groups_show(tissue):
    is_rare = (tissue.obs["drug"] == "treated") & (np.arange(900) < 20)
    tissue.obs["type"] = np.where(is_rare, "rare", "usual")
    rare, usual = cycle_shares(tissue, "drug", within="type", sample_key="mouse", show=False)
    assert [text.get_text() for text in rare.texts] == ["n=0", f"n={is_rare.sum()}"]
    assert (rare.get_title(), len(rare.containers), len(usual.containers)) == ("rare", 1, 2)
    assert rare.patches[0].get_hatch()
    assert not usual.patches[0].get_hatch()


@pytest.mark.parametrize("keys", [{"groupby": "type"}, {"groupby": "drug", "within": "type"}])
def test_no_labels_overlap_with_25_cell_types(tissue, keys):
    tissue.obs["type"] = [f"CD{i % 25} positive memory T cell" for i in range(900)]
    figure = cycle_shares(tissue, **keys, return_fig=True)
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for ax in figure.axes for text in (ax.title, *ax.texts)]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert min(ax.get_window_extent().height for ax in figure.axes) > figure.dpi
    assert max(figure.get_size_inches()) < 14


def test_the_axis_ends_early_where_few_divide(tissue):
    few = tissue[(tissue.obs["cycle_dividing"] == 0) | (np.arange(900) < 100)]
    assert 0.035 < cycle_shares(few, "drug", show=False).get_ylim()[1] < 0.07


def test_stages_keep_their_colours_and_dots_show_on_a_dark_page(tissue):
    tissue.obs["cycle_stage"] = pd.Categorical(tissue.obs["cycle_stage"], STACK).rename_categories(str.lower)
    tissue.uns["cycle_stage_colors"] = colors = [f"#{i}0aa00" for i in range(6)]
    with plt.style.context("dark_background"):
        ax = cycle_shares(tissue, "drug", sample_key="mouse", show=False)
    assert [to_hex(patch.get_facecolor()) for patch in ax.containers[0]] == colors
    assert to_hex(ax.collections[0].get_facecolor()[0]) == "#ffffff"


def test_a_result_without_stages_shows_its_phases(tissue):
    del tissue.obs["cycle_stage"]
    saved = ad.read_h5ad(Path(__file__).parents[1] / "data" / "format_1.h5ad")
    for adata, key, names in (
        (tissue, "drug", ["G0", "G2M", "S", "G1"]),
        (saved, "batch", ["G2M", "S", "G1"]),
    ):
        ax = cycle_shares(adata, key, show=False)
        assert [text.get_text() for text in ax.get_legend().get_texts()][: len(names)] == names
        np.testing.assert_allclose(np.sum(heights(ax), axis=1), 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"within": "cycle_position"}, "too many to draw"),
        ({"within": "drug"}, "both 'drug'"),
        ({"within": "mouse", "ncols": 0}, "ncols must be"),
    ],
)
def test_refusals(tissue, options, message):
    with refused(tissue, ValueError, message):
        cycle_shares(tissue, "drug", **options)
