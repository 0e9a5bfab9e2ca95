"""What ``scanpy.pl.embedding`` takes, and the settings that it follows."""

import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from matplotlib.colors import Normalize, to_hex
from scipy import sparse

import scsrca
from scsrca.pl import sphere

from helpers import labelled_angles, placed_tissue

pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning", "error::FutureWarning")


@pytest.fixture
def cells():
    adata = labelled_angles(np.radians([[170, 0, 5], [-170, 20, 6], [100, 10, 7]]), ["G1", "S", "G2M"])
    adata.X = np.array([[3.0], [1.0], [2.0]])
    return adata


def test_every_argument_is_taken_at_scanpys_default(cells):
    parameters = inspect.signature(sc.pl.embedding).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    ax = sphere(cells, **defaults | {"color": "g0", "show": False})
    assert ax.collections[0].get_array().tolist() == [1, 2, 3]


@pytest.mark.parametrize("projection", ["2d", "3d"])
def test_sizes_and_widths_stay_with_their_cells(cells, projection):
    sizes = pd.Series([20, 10, 30], index=["c2", "c1", "c0"])
    for ax in sphere(cells, ["g0", "g0"], size=sizes, lw=[3, 1, 2], projection=projection, show=False):
        dots = ax.collections[0]
        assert dots.get_array().tolist() == list(dots.get_linewidths()) == [1, 2, 3]
        assert list(dots.get_sizes()) == [10, 20, 30]


def test_a_position_takes_a_norm_and_an_outline():
    options = {"norm": Normalize(0, 7), "linewidths": 2, "edgecolors": "red", "save": False}
    dots = sphere(placed_tissue(), "cycle_position", basis="cycle", show=False, **options).collections[0]
    assert (dots.get_clim(), dots.get_linewidths()[0], to_hex(dots.get_edgecolors()[0])) == (
        (0, 7),
        2,
        "#ff0000",
    )


@pytest.mark.parametrize(("mask", "n_grey"), [(np.array([True, False, True]), 1), (np.zeros(3, bool), 3)])
@pytest.mark.parametrize("color", ["phase", "g0"])
def test_masked_cells_are_grey_and_underneath(cells, color, mask, n_grey):
    ax = sphere(cells, color, mask_obs=mask, na_color="#111111", show=False)
    ax.figure.canvas.draw()
    is_grey = [to_hex(face) == "#111111" for face in ax.collections[0].get_facecolors()]
    assert is_grey == [True] * n_grey + [False] * (3 - n_grey)


def test_edges_take_the_short_way_across_the_seam(cells):
    cells.obsp["own"] = sparse.csr_matrix([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    cells.uns["graph"] = {"connectivities_key": "own"}
    ax = sphere(cells, edges=True, neighbors_key="graph", show=False)
    np.testing.assert_allclose(
        ax.collections[-1].get_segments(),
        [[[170, 0], [100, 10]], [[170, 0], [180, 10]], [[-170, 20], [-180, 10]]],
    )
    for projection in ("mollweide", "polar", "3d"):
        ax = sphere(cells, edges=True, neighbors_key="graph", projection=projection, show=False)
        ax.figure.canvas.draw()
        assert len(ax.collections[-1].get_segments()) == 2 + (projection == "mollweide")


def test_components_pick_angles_and_name_them(cells):
    _, other = sphere(cells, components=["1,2", "3,1"], show=False)
    np.testing.assert_allclose(other.collections[0].get_offsets(), [[5, 170], [6, -170], [7, 100]])
    assert (other.get_xlabel(), other.get_ylabel()) == ("Latitude 2 (degrees)", "Longitude (degrees)")
    assert len(sphere(cells, ["g0", "phase"], dimensions=[(0, 1), (1, 2)], show=False)) == 2


def test_wspace_parts_the_panels(cells):
    def gap(wspace):
        left, right = sphere(cells, [None, None], wspace=wspace, show=False)
        left.figure.canvas.draw()
        return right.get_position().x0 - left.get_position().x1

    assert gap(0.6) > gap(0) + 0.1


def test_a_gene_is_read_from_raw_if_it_is_only_there_or_if_asked(fitted):
    original = np.sort(fitted[:, ["PCNA", "TOP2A"]].X, axis=0)
    fitted.raw = fitted.copy()
    adata = fitted[:, fitted.var_names != "PCNA"].copy()
    adata.X *= 2
    for use_raw, factors in [(None, [1, 2]), (True, [1, 1])]:
        axes = sphere(adata, ["pcna", "TOP2A"], use_raw=use_raw, show=False)
        np.testing.assert_allclose(
            np.transpose([ax.collections[0].get_array() for ax in axes]), original * factors
        )
    ax = scsrca.pl.gene_trends(adata, "PCNA", mask_obs=np.ones(247, bool), show=False)
    np.testing.assert_allclose(np.sort(ax.collections[0].get_offsets()[:, 1]), original[:, 0])
    with pytest.raises(KeyError, match="no such gene"):
        sphere(adata, "PCNA", use_raw=False)


def test_accessors_draw_what_names_draw(fitted):
    A = pytest.importorskip("anndata.acc").A
    fitted.obs["kept"] = np.arange(247) > 20
    for plot, by_name, by_accessor in [
        (sphere, {"color": "phase", "arrows": True}, {"color": A.obs["phase"], "arrows": True}),
        (sphere, {"color": "PCNA", "mask_obs": "kept"}, {"color": A.X[:, "PCNA"], "mask_obs": A.obs["kept"]}),
        (scsrca.pl.gene_trends, {"genes": "PCNA"}, {"genes": A.X[:, "PCNA"], "basis": A.obsm["X_cycle"]}),
        (scsrca.pl.cycle_heatmap, {"genes": ["PCNA"]}, {"genes": [A.X[:, "PCNA"]]}),
        (scsrca.pl.cycle_density, {"groupby": "phase"}, {"groupby": A.obs["phase"]}),
    ]:
        figures = [plot(fitted, return_fig=True, **options) for options in (by_name, by_accessor)]
        for figure in figures:
            figure.canvas.draw()
        np.testing.assert_array_equal(*(figure.canvas.buffer_rgba() for figure in figures))


def test_figure_size_resolution_and_colour_map_follow_the_settings(cells, tmp_path):
    widths = []
    for dpi in (50, 100):
        with plt.rc_context({"figure.figsize": (7, 3), "savefig.dpi": dpi, "image.cmap": "magma"}):
            ax = sphere(cells, "g0", save=tmp_path / "a.png", show=False)
        widths.append(plt.imread(tmp_path / "a.png").shape[1])
    assert (list(ax.figure.get_size_inches()), ax.collections[0].get_cmap().name) == ([7, 3], "magma")
    assert widths[1] / widths[0] == pytest.approx(2, abs=0.05)


def test_frame_and_raster_follow_the_settings_as_in_scanpy(cells):
    ours, theirs = sphere(cells, show=False), sc.pl.embedding(cells, "srca", show=False)
    assert ours.collections[0].get_rasterized() == theirs.collections[0].get_rasterized()
    assert (ours.axison, sphere(cells, frameon=False, show=False).axison) == (theirs.axison, False)


@pytest.fixture
def settings():
    before = {name: getattr(sc.settings, name) for name in ("figdir", "file_format_figs", "autosave")}
    yield sc.settings
    for name, value in before.items():
        setattr(sc.settings, name, value)


def test_saving_without_a_path_follows_scanpy(cells, tmp_path, settings):
    settings.figdir, settings.file_format_figs = tmp_path, "svg"
    sphere(cells, save=".png", show=False)
    sphere(cells, save="_again", show=False)
    settings.autosave = True
    sphere(cells, show=False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["srca.png", "srca.svg", "srca_again.svg"]
