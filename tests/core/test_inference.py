from contextlib import suppress

import numpy as np
import pytest

import scsrca
from scsrca import SRCA
from scsrca._matrix.compiling import compiling

from helpers import allow_degenerate, as_adata, noisy_sphere, on_sphere, refused


@pytest.fixture(autouse=True)
def compiled_descent():
    """These tests fit thousands of small spheres."""
    with compiling(True):
        yield


def shell(n_points, size, rng, lean=0.0, radius=2.0, center=0.0):
    """Radial noise only, so that the population's least-squares sphere is the generating one."""
    directions = on_sphere(n_points, size, rng) + lean * np.eye(size)[0]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    noise = rng.normal(size=(n_points, 1)) * (0.1 + 0.06 * directions[:, :1])
    return center + directions * (radius + noise)


@pytest.mark.parametrize(("n_points", "size", "lean"), [(200, 3, 0.0), (300, 2, 0.9), (60, 3, 0.4)])
def test_intervals_cover_95_percent(n_points, size, lean):
    rng, covered = np.random.default_rng(0), []
    for _ in range(1000):
        values = shell(n_points, size, rng, lean)
        model = SRCA(size - 1).fit(values)
        table, truth = model.confidence_intervals(values), [*model.components_ @ -model.mean_, 2]
        covered.append((table["lower"] < truth) & (truth < table["upper"]))
    assert np.abs(np.mean(covered, axis=0) - 0.95).max() <= 0.02


def test_standard_errors_on_a_full_sphere_have_a_closed_form():
    rng = np.random.default_rng(0)
    values = on_sphere(20_000, 3, rng) * (2 + 0.1 * rng.normal(size=(20_000, 1)))
    model = SRCA().fit(values)
    table = model.confidence_intervals(values, level=0.9)
    assert list(table.index) == ["center_1", "center_2", "center_3", "radius"]
    np.testing.assert_allclose(table["se"], 0.1 * np.sqrt(np.array([3, 3, 3, 1]) / 20_000), rtol=0.03)
    np.testing.assert_allclose(table["upper"] - table["estimate"], 1.645 * table["se"], rtol=1e-3)
    np.testing.assert_allclose(
        table["estimate"], [*model.components_ @ (model.center_ - model.mean_), model.radius_], atol=1e-9
    )


@allow_degenerate
@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (noisy_sphere(12), {}, "Too few samples"),
        (scsrca.datasets.plane(noise=1e-3).X, {}, "flat"),
        (noisy_sphere(), {"penalty": 0.1}, "penalised"),
    ],
)
def test_intervals_are_refused(values, options, message):
    with pytest.raises(ValueError, match=message):
        SRCA(**options).fit(values).confidence_intervals(values)


def groups(*parts):
    adata = as_adata(np.vstack(parts))
    adata.obs["dose"] = np.repeat(10 * np.arange(len(parts)), [len(part) for part in parts])
    scsrca.tl.srca(adata)
    return adata


def test_the_group_test_holds_its_level():
    rng = np.random.default_rng(0)
    tables = [
        scsrca.tl.compare_groups(
            groups(*(np.column_stack([shell(n, 3, rng), 0.1 * rng.normal(size=n)]) for n in (150, 50, 80))),
            "dose",
        )
        for _ in range(500)
    ]
    rejected = np.mean(
        [table.loc[10, ["p_center", "p_radius", "p_value", "p_overall"]] < 0.05 for table in tables], axis=0
    )
    assert np.abs(rejected - 0.05).max() <= 0.025


@pytest.mark.filterwarnings("ignore:The fit to group")
def test_the_group_test_holds_its_level_on_a_shallow_skewed_cap():
    rng = np.random.default_rng(0)
    values = rng.lognormal(0, 0.6, (900, 3)) * [3, 2, 0.7]
    values[:, 2] += 0.02 * np.sum((values[:, :2] - values[:, :2].mean(axis=0)) ** 2, axis=1)
    adata, p_values = groups(values), []
    for _ in range(150):
        adata.obs["dose"] = rng.choice(3, 900, p=[0.7, 0.2, 0.1])
        with suppress(ValueError):  # Some groups come out flat.
            p_values.append(scsrca.tl.compare_groups(adata, "dose")["p_overall"].max())
    assert len(p_values) > 100
    assert np.mean(np.less(p_values, 0.05)) <= 0.07


def test_the_group_test_tells_centre_from_radius():
    rng = np.random.default_rng(0)
    adata = groups(shell(300, 3, rng, center=0.2), shell(300, 3, rng), shell(300, 3, rng, radius=2.2))
    table = scsrca.tl.compare_groups(adata, "dose", reference=10)
    np.testing.assert_allclose(table["radius"], [2, 2, 2.2], atol=0.02)
    assert np.linalg.norm(
        table.loc[0, "center_1":"center_3"] - table.loc[10, "center_1":"center_3"]
    ) == pytest.approx(0.2 * np.sqrt(3), abs=0.04)
    assert table.loc[0, "p_center"] < 1e-10 < 0.01 < table.loc[0, "p_radius"]
    assert table.loc[20, "p_radius"] < 1e-10 < 0.01 < table.loc[20, "p_center"]
    assert np.isnan(table.loc[10, "p_value"])


@pytest.mark.parametrize("doses", [[-1.5, 0.0], ["-1.5", "0.0"]])
def test_the_reference_dose_is_found_by_its_value(doses):
    rng = np.random.default_rng(0)
    adata = groups(shell(100, 3, rng), shell(100, 3, rng))
    adata.obs["dose"] = np.repeat(doses, 100)
    assert scsrca.tl.compare_groups(adata, "dose", reference=0)["p_value"].isna().tolist() == [False, True]


def test_group_comparisons_are_refused():
    rng = np.random.default_rng(0)
    adata = groups(shell(100, 3, rng), shell(8, 3, rng))
    adata.obs["one"] = "a"
    for key, options, error, message in [
        ("dose", {}, ValueError, "Too few samples in group 10"),
        ("one", {}, ValueError, "at least two groups"),
        ("well", {}, KeyError, "no column 'well'"),
        ("dose", {"reference": 5}, KeyError, "no group 5"),
    ]:
        with refused(adata, error, message):
            scsrca.tl.compare_groups(adata, key, **options)
