import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from scsrca import SRCA
from scsrca._core.rotations import orthomax

from helpers import allow_degenerate, noisy_sphere, orthonormal, recomputed_mse, seeds, skewed_cloud

pytestmark = allow_degenerate
ROTATIONS = ["ica", "varimax", "quartimax", "equamax", "parsimax", "orthomax", "optimal"]


@pytest.mark.parametrize("gamma", [0, 1, 1.5, 4])
def test_orthomax_reaches_the_maximum(gamma):
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(12, 3))

    def criterion(turn):
        squares = (loadings @ turn) ** 2
        return np.sum(squares**2) - gamma / 12 * np.sum(squares.sum(axis=0) ** 2)

    best = min(
        minimize(lambda v: -criterion(Rotation.from_rotvec(v).as_matrix()), start).fun
        for start in rng.normal(size=(10, 3))
    )
    assert criterion(orthomax(loadings, gamma)) == pytest.approx(-best)


@pytest.mark.parametrize(
    ("name", "gamma"), [("quartimax", 0), ("varimax", 1), ("equamax", 4), ("parsimax", 8 * 7 / 14)]
)
def test_named_rotations_are_orthomax_with_their_gamma(name, gamma):
    values = noisy_sphere(noise=0.5)
    expected = SRCA(rotation="orthomax", gamma=gamma).fit(values).components_
    np.testing.assert_allclose(SRCA(rotation=name).fit(values).components_, expected)


@pytest.mark.parametrize("rotation", ROTATIONS)
def test_wide_data_rotate_within_the_candidates(rotation):
    values = noisy_sphere(40, 300)
    model = SRCA(rotation=rotation, n_axes=6).fit(values)
    leading = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)[2][:6]
    np.testing.assert_allclose(model.components_ @ model.components_.T, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(model.components_ @ leading.T, axis=1), 1)
    assert recomputed_mse(model, values) == pytest.approx(model.mse_)


def test_ica_finds_independent_axes_that_pca_cannot():
    rng = np.random.default_rng(0)
    mixing = orthonormal(3, 3, rng)
    model = SRCA(rotation="ica").fit(rng.uniform(-1, 1, (5000, 3)) @ mixing.T)
    assert np.abs(model.components_ @ mixing).max(axis=1).min() > 0.995


def test_a_matrix_is_identity_after_turning_the_data():
    rng = np.random.default_rng(0)
    values, turn = skewed_cloud(80, 5, rng), orthonormal(5, 5, rng)
    model, expected = SRCA(rotation=turn).fit(values), SRCA(rotation="identity").fit(values @ turn)
    np.testing.assert_allclose(model.transform(values), expected.transform(values @ turn), atol=1e-8)
    np.testing.assert_allclose(model.components_, turn.T[expected.axes_], atol=1e-12)


@given(seeds, st.integers(1, 3), st.sampled_from([1, 1e-4]))
def test_optimal_is_never_worse_than_pca_axes(seed, n_dims, thinness):
    values = skewed_cloud(50, 5, np.random.default_rng(seed)) * np.where(np.arange(5) < n_dims, 1, thinness)
    optimal = SRCA(n_dims, rotation="optimal").fit(values)
    assert recomputed_mse(optimal, values) <= SRCA(n_dims).fit(values).mse_ * (1 + 1e-6)


def test_optimal_agrees_with_a_general_solver():
    rng = np.random.default_rng(1)
    values = skewed_cloud(80, 3, rng)
    centred = values - values.mean(axis=0)

    def loss(parameters):
        turned = Rotation.from_rotvec(parameters[:3]).apply(centred)
        return turned[:, 2].var() + np.linalg.norm(turned[:, :2] - parameters[3:], axis=1).var()

    best = min(minimize(loss, start).fun for start in 2 * rng.normal(size=(15, 5)))
    assert SRCA(1, rotation="optimal").fit(values).mse_ == pytest.approx(best, rel=1e-6)
    assert best < 0.999 * SRCA(1).fit(values).mse_
