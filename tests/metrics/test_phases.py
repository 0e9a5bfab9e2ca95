from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from scsrca.metrics import cyclic_order, phase_variance

from helpers import angle_between, labelled_angles, refused, seeds
from interval_coverage import CASES, coverage


def test_variance_across_the_seam_and_over_the_pole():
    angles = [
        [np.pi - 0.2, 0],
        [0.2 - np.pi, 0],
        *([turn * np.pi / 2, np.pi / 2 - 0.3] for turn in range(-1, 3)),
    ]
    table = phase_variance(labelled_angles(angles, ["G1"] * 2 + ["S"] * 4))
    np.testing.assert_allclose(table["variance"], [0.2**2, 0.3**2])
    assert abs(table.loc["G1", "longitude"]) == pytest.approx(np.pi)
    assert table.loc["S", "latitude"] == pytest.approx(np.pi / 2)


@given(seeds, st.floats(0, 4))
def test_the_mean_on_a_circle_is_the_global_minimum(seed, concentration):
    angles = np.random.default_rng(seed).vonmises(3, concentration, 25)
    best = np.mean(angle_between(np.linspace(-np.pi, np.pi, 20_000)[:, None], angles) ** 2, axis=1).min()
    assert phase_variance(labelled_angles(angles, ["S"] * 25), n_boot=0)["variance"].item() == pytest.approx(
        best, abs=1e-6
    )


@pytest.mark.parametrize("spread", [0.2, 0.8, 1.5])
def test_the_mean_on_a_sphere_agrees_with_a_general_solver(spread):
    rng = np.random.default_rng(0)
    longitude, latitude = rng.gamma(2, spread, 60), np.clip(rng.normal(0.5, spread / 2, 60), -1.5, 1.5)

    def variance(at):
        cosine = np.sin(at[1]) * np.sin(latitude) + np.cos(at[1]) * np.cos(latitude) * np.cos(
            longitude - at[0]
        )
        return np.mean(np.arccos(cosine) ** 2)

    best = min(minimize(variance, start).fun for start in rng.normal(size=(10, 2)))
    table = phase_variance(labelled_angles(np.column_stack([longitude, latitude]), ["S"] * 60))
    assert table["variance"].item() == pytest.approx(best)


@pytest.mark.parametrize("n_cells", [400, 20_000])
@pytest.mark.parametrize("basis", ["srca", "X_pca"])
def test_the_interval_has_the_width_of_theory(n_cells, basis):
    values = np.random.default_rng(0).normal(0, 0.1, (n_cells, 2))
    adata = labelled_angles(values, ["G1"] * n_cells)
    adata.obsm["X_pca"] = np.hstack([values, values])
    row = phase_variance(adata, basis=basis, n_components=2 if basis == "X_pca" else None).iloc[0]
    assert row["variance"] == pytest.approx(values.var(axis=0).sum(), rel=1e-9 if basis == "X_pca" else 0.01)
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * 0.02 / np.sqrt(n_cells), rel=0.15)
    assert row["lower"] < row["variance"] < row["upper"]


@pytest.mark.parametrize("case", ["circle, exponential", "sphere, normal", "flat, 2 gamma"])
def test_the_interval_covers_with_ten_cells(case):
    # The bounds allow for 500 draws. The benchmark has more, and other sizes.
    assert 0.91 <= coverage(CASES[case], n_cells=10, n_draws=500, n_boot=300) <= 0.98


@pytest.mark.parametrize("angles", [[0, 1], [0, 0, 1], [0, 2, 4, 5, 1], [0] * 9 + [1], [2] * 12])
def test_tiny_and_tied_phases_get_a_finite_interval(angles):
    row = phase_variance(labelled_angles(angles, ["S"] * len(angles))).iloc[0]
    assert 0 <= row["lower"] <= row["variance"] <= row["upper"] <= np.pi**2 / 3


def test_labels_in_any_spelling_come_in_cycle_order():
    labels = ["m", "G2/M", "g2m", "s", "G1", "g0", "G2", None, "unknown", ""]
    adata = labelled_angles(np.arange(10) / 10, labels)
    with pytest.warns(UserWarning, match="Left out 3 of 10"):
        table = phase_variance(adata)
    assert table["n_cells"].to_dict() == {"g0": 1, "G1": 1, "s": 1, "G2": 1, "G2/M": 2, "m": 1}
    assert list(table.index) == ["g0", "G1", "s", "G2", "G2/M", "m"]
    assert table.attrs["n_unlabelled"] == 3


def test_a_custom_order():
    adata = labelled_angles([0, 1, 2, 3], ["late", "early", "mid", "dead"])
    with refused(adata, ValueError, r"not among the phases.*order=\["):
        phase_variance(adata)
    with pytest.warns(UserWarning, match="Left out 1"):
        assert list(phase_variance(adata, order=["early", "mid", "late"]).index) == ["early", "mid", "late"]
    with refused(adata, ValueError, "order names 'erly'"):
        cyclic_order(adata, order=["erly", "mid"])


def brute_force_accuracy(angles, labels, n_labels):
    places = np.unique(angles, return_inverse=True)[1]
    n_places = places.max() + 1
    return max(
        np.mean(np.searchsorted(cuts, (places - start) % n_places, side="right") == ordered)
        for ordered in (labels, n_labels - 1 - labels)
        for start in range(n_places)
        for cuts in combinations_with_replacement(range(n_places + 1), n_labels - 1)
    )


@given(seeds, st.integers(2, 4))
def test_arc_accuracy_equals_brute_force(seed, n_labels):
    rng = np.random.default_rng(seed)
    angles, labels = rng.integers(-3, 4, 14).astype(float), rng.permutation(14) % n_labels
    adata = labelled_angles(angles, np.array(["G1", "S", "G2", "M"])[labels])
    assert cyclic_order(adata, n_permutations=0).arc_accuracy == pytest.approx(
        brute_force_accuracy(angles, labels, n_labels)
    )


@pytest.mark.parametrize("direction", [1, -1])
def test_order_and_direction(direction):
    angles = direction * np.linspace(1, 7, 80)
    result = cyclic_order(labelled_angles(angles, np.repeat(["G1", "S", "G2", "M"], 20)), n_permutations=99)
    assert (result.order, result.in_order, result.direction) == (["G1", "S", "G2", "M"], True, direction)
    assert (result.arc_accuracy, result.p_value) == (1, 0.01)
    swapped = cyclic_order(labelled_angles(angles, np.repeat(["G1", "G2", "S", "M"], 20)), n_permutations=0)
    assert (swapped.in_order, swapped.arc_accuracy) == (False, 0.75)


def test_random_labels_give_even_p_values():
    rng = np.random.default_rng(0)
    runs = (labelled_angles(rng.uniform(-3, 3, 60), rng.choice(["G1", "S", "G2"], 60)) for _ in range(60))
    p_values = np.array([cyclic_order(adata, n_permutations=39).p_value for adata in runs])
    assert np.mean(p_values <= 0.05) <= 0.1
    assert 0.4 < p_values.mean() < 0.7


def test_refusals(fitted):
    fitted.obsm["X_pca"], fitted.obs["one"] = fitted.X[:, :2], "G1"
    for call, error, message in [
        (lambda: phase_variance(fitted, "nope"), KeyError, "no column 'nope'"),
        (lambda: phase_variance(fitted, basis="umap"), KeyError, "no embedding 'umap'"),
        (lambda: phase_variance(fitted, level=95), ValueError, "between 0 and 1"),
        (lambda: cyclic_order(fitted, basis="X_pca"), ValueError, "does not hold angles"),
        (lambda: cyclic_order(fitted, "one"), ValueError, "at least 2 phase"),
    ]:
        with refused(fitted, error, message):
            call()
