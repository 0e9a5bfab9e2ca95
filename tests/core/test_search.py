from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from scsrca import SRCA
from scsrca._core import search
from scsrca._core.search import subsets_by_gain

import reference_data
from helpers import allow_degenerate, noisy_sphere, on_sphere, seeds, skewed_cloud

pytestmark = allow_degenerate


def principal_scores(values):
    centred = values - values.mean(axis=0)
    return centred @ np.linalg.svd(centred, full_matrices=False)[2].T


def every_subset(scores, size):
    """Fit each subset on its own, so that nothing is pruned."""
    return {
        subset: np.delete(scores, subset, axis=1).var(axis=0).sum()
        + SRCA(size - 1).fit(scores[:, subset]).mse_
        for subset in combinations(range(scores.shape[1]), size)
    }


@given(seeds, st.integers(1, 7))
def test_subsets_come_once_each_and_in_order(seed, size):
    gains = np.random.default_rng(seed).integers(0, 6, 7).astype(float)
    subsets = list(subsets_by_gain(gains, size))
    assert sorted(subsets) == list(combinations(range(7), size))
    assert (np.diff([gains[list(subset)].sum() for subset in subsets]) <= 0).all()


@given(seeds, st.integers(1, 3), st.sampled_from(["auto", "exhaustive"]))
def test_pruned_search_equals_brute_force(seed, n_dims, method):
    values = skewed_cloud(60, 6, np.random.default_rng(seed))
    model = SRCA(n_dims, search=method).fit(values)
    assert model.mse_ == pytest.approx(
        min(every_subset(principal_scores(values), n_dims + 1).values()), rel=1e-8
    )
    assert model.search_gap_ == 0


@pytest.mark.parametrize("seed", range(5))
def test_no_start_of_a_general_solver_does_better(seed):
    rng = np.random.default_rng(seed)
    points = skewed_cloud(60, 2, rng)
    starts = points.mean(axis=0) + rng.normal(size=(30, 2)) * rng.choice([1, 5, 30], (30, 1))
    best = min(minimize(lambda c: np.linalg.norm(points - c, axis=1).var(), start).fun for start in starts)
    assert SRCA(1).fit(points).mse_ <= best * (1 + 1e-6)


def hidden_ring(n_points):
    """A circle whose axes rank behind one of Gaussian noise."""
    rng = np.random.default_rng(0)
    return np.column_stack(
        [
            1.1 * rng.normal(size=n_points),
            np.sqrt(2) * on_sphere(n_points, 2, rng),
            0.3 * rng.normal(size=n_points),
        ]
    )


@pytest.mark.parametrize("n_points", [500, 12_000])
def test_the_best_axes_need_not_be_the_leading_ones(n_points):
    model = SRCA(1, rotation="identity").fit(hidden_ring(n_points))
    assert list(model.axes_) == [1, 2]
    assert model.radius_ == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize(
    "options", [{"search": "l1"}, {"n_axes": 3}, {"n_axes": 4, "search": "exhaustive"}, {}]
)
@pytest.mark.parametrize("seed", range(3))
def test_the_gap_bounds_what_was_missed(options, seed, monkeypatch):
    monkeypatch.setattr(search, "SUBSET_BUDGET", 10)
    values = np.random.default_rng(seed).random((1000, 8))
    model = SRCA(**options).fit(values)
    assert 0 < model.search_gap_ < model.mse_
    assert model.mse_ - model.search_gap_ <= min(every_subset(principal_scores(values), 3).values())


def test_a_steep_spectrum_needs_few_fits(monkeypatch):
    calls, fit_sphere = [], search.fit_sphere
    monkeypatch.setattr(search, "fit_sphere", lambda *arguments: calls.append(1) or fit_sphere(*arguments))
    SRCA(4, search="exhaustive").fit(reference_data.table("leaf"))
    assert len(calls) == 2


def test_screening_on_a_sample_finds_the_exhaustive_result():
    values = np.random.default_rng(0).random((6000, 9))
    assert SRCA().fit(values).mse_ == pytest.approx(SRCA(search="exhaustive").fit(values).mse_, rel=1e-10)


@pytest.mark.parametrize("penalty", [0.01, 0.5])
@pytest.mark.parametrize("method", ["auto", "exhaustive", "l1"])
def test_the_penalised_objective_is_minimised(penalty, method):
    values = noisy_sphere(150, 4, size=2, noise=0.2)
    scores = principal_scores(values)

    def objective(center, points):
        offsets = points - center
        outside = scores.var(axis=0).sum() - points.var(axis=0).sum()
        return outside + np.linalg.norm(offsets, axis=1).var() + penalty * np.abs(offsets).sum(axis=1).mean()

    options = {"xatol": 1e-9, "fatol": 1e-12}
    best = min(
        minimize(objective, [0.1, 0.1], scores[:, s], "Nelder-Mead", options=options).fun
        for s in combinations(range(4), 2)
    )
    model = SRCA(1, penalty=penalty, search=method).fit(values)
    assert objective(np.zeros(2), (values - model.center_) @ model.components_.T) == pytest.approx(
        best, rel=1e-6
    )
    assert model.mse_ > SRCA(1).fit(values).mse_
