import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.text import Text

import scsrca
from scsrca.pl import sphere

from helpers import as_adata, labelled_angles, placed_tissue, refused, round_trip, unchanged

PROJECTIONS = [None, "2d", "mollweide", "polar", "3d"]


def legend(ax):
    box = ax.get_legend()
    return {
        text.get_text(): to_hex(handle.get_facecolor()[0])
        for text, handle in zip(box.get_texts(), box.legend_handles, strict=True)
    }


def test_the_map_is_in_degrees_with_latitude_fitted(fitted):
    fitted.obsm["X_srca"][:, 1] = np.linspace(0.5, 0.6, 247)
    with unchanged(fitted):
        ax = sphere(fitted, color="phase", show=False)
    np.testing.assert_allclose(ax.collections[0].get_offsets(), np.degrees(fitted.obsm["X_srca"]))
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xlim()) == (
        "Longitude (degrees)",
        "Latitude (degrees)",
        (-180, 180),
    )
    assert 27 < ax.get_ylim()[0] < 28.6 < 34.4 < ax.get_ylim()[1] < 36
    assert ax.get_xticklabels()[-1].get_text() == "180°"


@pytest.mark.parametrize("projection", PROJECTIONS)
@pytest.mark.parametrize("basis", ["srca", "cycle"])
def test_every_view_draws_every_cell(fitted, projection, basis, tmp_path):
    colors = ["phase", "TOP2A", "cycle_position", None]
    figure = sphere(fitted, colors, basis=basis, projection=projection, arrows=True, return_fig=True)
    figure.canvas.draw()
    for ax in figure.axes[:4]:
        assert ax.name == {None: "rectilinear", "2d": "rectilinear"}.get(projection, projection)
        assert len(ax.collections[0].get_offsets()) == 247
        if projection != "3d":
            assert ax.patch.contains_points(ax.transData.transform(ax.collections[0].get_offsets())).all()


def distances_on_page(ax):
    """Undo each view."""
    dots = ax.collections[0]
    x, y = np.asarray(dots._offsets3d[:2] if ax.name == "3d" else dots.get_offsets().T)
    if ax.name == "mollweide":
        return np.tan(np.pi / 4 - y / 2)
    return np.hypot(x, y) if ax.name == "3d" or not ax.get_frame_on() else y


def words(ax):
    return " ".join(text.get_text() for text in ax.findobj(Text))


def test_a_circle_is_a_ring_at_the_cells_angles():
    adata = placed_tissue()
    x, y = sphere(adata, basis="cycle", show=False).collections[0].get_offsets().T
    np.testing.assert_allclose(np.arctan2(y, x), adata.obsm["X_cycle"][:, 0])


@pytest.mark.parametrize("projection", PROJECTIONS)
def test_every_view_of_a_circle_shows_real_distances(projection):
    tissue = placed_tissue()
    ax = sphere(tissue, basis="cycle", projection=projection, show=False)
    np.testing.assert_allclose(distances_on_page(ax), tissue.obs["cycle_strength"])
    turns, radii = np.linspace(0, 2 * np.pi, 40, endpoint=False), np.resize([0.8, 1.2], 40)
    rings = as_adata(5 * radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)]))
    scsrca.tl.srca(rings, 1)
    ax = sphere(rings, projection=projection, show=False)
    np.testing.assert_allclose(distances_on_page(ax), radii, atol=1e-4)


@pytest.mark.parametrize("projection", PROJECTIONS)
def test_a_stray_cell_is_announced_and_does_not_shrink_the_ring(projection):
    adata = placed_tissue()
    adata.obs.loc["c0", "cycle_strength"] = 30
    ax = sphere(adata, basis="cycle", projection=projection, show=False)
    stray, *others = distances_on_page(ax)
    np.testing.assert_allclose(others, adata.obs["cycle_strength"].iloc[1:])
    assert max(others) < stray < 1.5
    assert "1 far cell drawn at" in words(ax)


def test_a_circle_saved_without_distances_says_so():
    ax = sphere(labelled_angles([0, 1, 2], ["G1", "S", "G2M"]), show=False)
    np.testing.assert_allclose(distances_on_page(ax), 1)
    assert "no distances saved" in ax.get_title()


@pytest.mark.parametrize("n_dims", [1, 2])
@pytest.mark.parametrize("projection", PROJECTIONS)
def test_a_cycle_names_its_ring_and_its_place_of_rest(n_dims, projection):
    ax = sphere(placed_tissue(n_dims=n_dims), basis="cycle", projection=projection, arrows=True, show=False)
    ax.figure.canvas.draw()
    assert "dividing" in words(ax)
    assert "75% resting" in words(ax).replace("\n", " ")


def test_stages_come_in_order_and_rest_lies_grey_and_off_the_loop():
    ax = sphere(placed_tissue(), "cycle_stage", basis="cycle", arrows=True, show=False)
    assert list(legend(ax)) == ["G0", "G1", "G1/S", "S", "G2", "M"]
    assert len(set(to_rgb(legend(ax)["G0"]))) == 1
    legs = [line.get_xydata() for line in ax.lines if line.get_gid()]
    assert len(legs) == 5
    assert np.hypot(*np.vstack(legs).T).min() > 0.7


def pixels(ax):
    ax.figure.canvas.draw()
    return np.asarray(ax.figure.canvas.buffer_rgba())[..., :3].astype(int)


@pytest.mark.parametrize("projection", [None, "3d"])
def test_a_rare_group_shows_among_many_cells(projection):
    adata = placed_tissue(20_000)
    adata.obs["type"] = np.where(
        (adata.obs["cycle_stage"] == "G0") & (np.arange(20_000) < 20), "rare", "usual"
    )
    options = {"palette": {"rare": "red", "usual": "blue"}, "legend_loc": None, "projection": projection}
    image = pixels(sphere(adata, "type", basis="cycle", show=False, **options))
    assert np.sum(np.abs(image - [255, 0, 0]).sum(axis=-1) < 60) > 30


def test_names_are_written_beside_their_points_without_overlap():
    adata = labelled_angles([[0, 0], [0.01, 0], [0.02, 0], [2, 1]], ["G1"] * 4)
    adata.obs_names = [f"$donor_{i}$" for i in range(4)]
    ax = sphere(adata, annotate=True, show=False)
    names = [text for text in ax.texts if text.get_text()]
    assert [text.get_text() for text in names] == list(adata.obs_names)
    np.testing.assert_allclose([text.xy for text in names], np.degrees(adata.obsm["X_srca"]))
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in names]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    adata.obs["note"] = [None, "outlier", None, None]
    for annotate, expected in [("note", "outlier"), (["$donor_3$"], "$donor_3$")]:
        ax = sphere(adata, annotate=annotate, projection="3d", show=False)
        assert {text.get_text() for text in ax.texts} - {"N", ""} == {expected}


def test_a_higher_sphere_states_its_view(leng):
    scsrca.tl.srca(leng, 4)
    assert "4-sphere" in sphere(leng, "phase", show=False).get_title()


def test_phases_come_in_cycle_order_and_keep_their_colours():
    adata = labelled_angles(np.zeros((3, 2)), ["G1", "G2/M", "S"])
    colors = legend(sphere(adata, "phase", show=False))
    assert list(colors.items()) == [("G1", "#0072b2"), ("S", "#e69f00"), ("G2/M", "#009e73")]
    assert legend(sphere(adata[1:], "phase", show=False)).items() <= colors.items()


def test_stored_colours_win_and_survive_a_subset_and_a_save(tmp_path):
    adata = labelled_angles(np.zeros((3, 2)), ["G1", "G2M", "S"])
    adata.uns["phase_colors"] = ["#ff0000", "#00ff00", "#0000ff"]
    ax = sphere(round_trip(adata, tmp_path, "zarr"), "phase", show=False)
    assert legend(ax) == {"G1": "#ff0000", "S": "#0000ff", "G2M": "#00ff00"}
    assert list(map(to_hex, ax.collections[0].get_facecolors())) == adata.uns["phase_colors"]
    adata.obs["type"] = pd.Categorical(["a", "b", "c"])
    whole = legend(sphere(adata, "type", show=False))
    assert legend(sphere(adata[2:].copy(), "type", show=False)) == {"c": whole["c"]}


@pytest.mark.parametrize(
    "palette",
    [["red", "blue", "lime"], {"S": "blue", "G2": "lime", "G1": "red"}, plt.cycler(color=["r", "b", "lime"])],
)
def test_palette_and_groups(fitted, palette):
    assert legend(sphere(fitted, "phase", palette=palette, show=False)) == {
        "G1": "#ff0000",
        "S": "#0000ff",
        "G2": "#00ff00",
    }
    ax = sphere(fitted, "phase", palette=palette, groups="S", show=False)
    assert list(map(to_hex, ax.collections[0].get_facecolors())).count("#0000ff") == 80


def test_genes_layers_and_scanpys_options(fitted):
    fitted.layers["double"], fitted.var["symbol"] = 2 * fitted.X, fitted.var_names.str.lower()
    fitted.raw = fitted.copy()
    options = {
        "layer": "double",
        "gene_symbols": "symbol",
        "cmap": "magma",
        "size": 7,
        "vmax": [23, 24],
        "title": ["A"],
    }
    first, second = sphere(fitted, ["top2a", "pcna"], show=False, **options)
    points = first.collections[0]
    np.testing.assert_allclose(np.sort(points.get_array()), np.sort(2 * fitted[:, "TOP2A"].X.ravel()))
    assert (points.get_cmap().name, points.get_sizes()[0], points.norm.vmax) == ("magma", 7, 23)
    assert (first.get_title(), second.get_title(), second.collections[0].norm.vmax) == ("A", "pcna", 24)
    assert {text.get_text() for text in sphere(fitted, "phase", legend_loc="on data", show=False).texts} == {
        "G1",
        "S",
        "G2",
    }


def test_a_position_gets_a_cyclic_map(fitted):
    points = sphere(fitted, "cycle_position", show=False).collections[0]
    np.testing.assert_allclose(
        points.to_rgba(np.array([0.0])), points.to_rgba(np.array([2 * np.pi])), atol=0.01
    )
    assert points.get_clim() == (0, 2 * np.pi)
    brightness = points.to_rgba(np.linspace(0, 2 * np.pi, 100))[:, :3] @ [0.21, 0.72, 0.07]
    assert brightness.max() < 0.7


def test_ax_return_fig_show_and_save(fitted, tmp_path):
    figure, ax = plt.subplots()
    assert sphere(fitted, "phase", ax=ax, return_fig=True, save=tmp_path / "new" / "a.png") is figure
    assert plt.get_fignums() == [figure.number]
    assert plt.imread(tmp_path / "new" / "a.png").std() > 0
    assert sphere(fitted, show=True) is None
    assert sphere(fitted, ax=figure.add_subplot(projection="mollweide"), show=False).name == "mollweide"


def test_arrows_cross_the_seam_along_a_great_circle():
    adata = labelled_angles(np.radians([[150, 40], [-150, 40]]), ["G1", "S"])
    east, west = (
        line.get_xydata() for line in sphere(adata, arrows=True, show=False).lines if line.get_gid()
    )
    top = np.degrees(np.arctan(np.tan(np.radians(40)) / np.cos(np.radians(30))))
    np.testing.assert_allclose(
        [east[0], east[-1], west[0], west[-1]], [[150, 40], [180, top], [-180, top], [-150, 40]], atol=1e-3
    )


def test_plots_survive_concat_and_a_data_frame_in_obsm(fitted):
    joined = ad.concat([fitted[:100], fitted[100:]])
    joined.obsm["X_srca"] = pd.DataFrame(joined.obsm["X_srca"], index=joined.obs_names)
    np.testing.assert_allclose(
        sphere(joined, "phase", show=False).collections[0].get_offsets(), np.degrees(fitted.obsm["X_srca"])
    )
    pd.testing.assert_frame_equal(
        scsrca.metrics.phase_variance(joined), scsrca.metrics.phase_variance(fitted)
    )


def test_dollar_signs_stay_plain(fitted):
    labels, key = [r"$\bad$", "$5 to $10", "$^$"], "cost $_$"
    fitted.obs[key] = fitted.obs["phase"].cat.rename_categories(labels)
    fitted.var_names = ["$_$", *fitted.var_names[1:]]
    figures = [
        sphere(fitted, [key, "$_$"], arrows=True, order=labels, return_fig=True),
        sphere(fitted, key, legend_loc="on data", title="$^$", return_fig=True),
        scsrca.pl.phase_variance(fitted, key, order=labels, return_fig=True),
        scsrca.pl.gene_trends(fitted, "$_$", color=key, return_fig=True),
    ]
    for figure in figures:
        figure.canvas.draw()
    assert list(legend(figures[0].axes[0])) == labels


def test_many_points_make_a_small_pdf(tmp_path):
    angles = np.random.default_rng(0).uniform(-1, 1, (100_000, 2))
    sphere(
        labelled_angles(angles, np.where(angles[:, 0] > 0, "S", "G1")),
        "phase",
        save=tmp_path / "a.pdf",
        show=False,
    )
    assert (tmp_path / "a.pdf").stat().st_size < 1e6


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"color": "nope"}, KeyError, "no such column of obs, and no such gene"),
        ({"basis": "nope"}, KeyError, "scsrca.tl.srca"),
        ({"color": "TOP2A", "layer": "nope"}, KeyError, "no layer"),
        ({"color": "phase", "groups": "G3"}, KeyError, "groups names 'G3'"),
        ({"color": "phase", "palette": {"G1": "red"}}, KeyError, "no colour for 'S'"),
        ({"projection": "mercator"}, ValueError, "'mollweide'"),
        ({"save": 1.5}, ValueError, "a path"),
        ({"use_raw": True}, ValueError, "has no .raw"),
        ({"annotate": True}, ValueError, "247 names"),
        ({"annotate": ["nobody"]}, KeyError, "no 'nobody'"),
        ({"edges": True}, ValueError, "scanpy.pp.neighbors"),
        ({"components": "1,3"}, ValueError, "2 angle"),
        ({"size": [1, 2]}, ValueError, "one for each of 247"),
    ],
)
def test_refusals(fitted, options, error, message):
    with refused(fitted, error, message):
        sphere(fitted, **options)
    assert not plt.get_fignums()


def test_a_failed_plot_stores_no_colours(fitted):
    fitted.obs["plate"] = pd.Categorical(np.resize(["a", "b"], fitted.n_obs))
    with refused(fitted, KeyError, "groups names 'c'"):
        sphere(fitted, "plate", groups="c")


def test_show_reaches_matplotlib_only_when_wanted(fitted, monkeypatch):
    calls = []
    monkeypatch.setattr(plt, "show", lambda: calls.append("shown"))
    sphere(fitted, show=False)
    assert calls == []
    sphere(fitted, show=True)
    assert calls == ["shown"]


def test_unsuitable_axes(fitted):
    with pytest.raises(ValueError, match="add_subplot\\(projection='polar'"):
        sphere(fitted, projection="polar", ax=plt.gca())
    with pytest.raises(ValueError, match="one panel"):
        sphere(fitted, ["phase", "TOP2A"], ax=plt.gca())
