import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import least_squares
from scipy.spatial.distance import pdist
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from scsrca import SPCA, SRCA

from helpers import (
    allow_degenerate,
    noisy_sphere,
    on_sphere,
    orthonormal,
    pca_mse,
    peak_bytes,
    recomputed_mse,
    seeds,
    skewed_cloud,
)


@allow_degenerate
@parametrize_with_checks([SRCA(1), SRCA(1, rotation="optimal", scale=True), SPCA(1)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_grid_search_in_a_pipeline_finds_the_dimension():
    pipeline = make_pipeline(StandardScaler(with_std=False), SRCA())
    search = GridSearchCV(pipeline, {"srca__n_dims": [1, 2]}).fit(noisy_sphere())
    assert search.best_params_ == {"srca__n_dims": 2}
    assert list(search.best_estimator_.get_feature_names_out()) == ["srca0", "srca1", "srca2"]


@given(seeds, st.integers(1, 5), st.integers(0, 6), st.floats(-1, 0.8), st.floats(1e-3, 1e3))
def test_a_noiseless_sphere_or_cap_is_recovered(seed, n_dims, n_spare, lowest, radius):
    rng = np.random.default_rng(seed)
    directions = on_sphere(80, n_dims + 1, rng)
    directions[:, 0] += 3 * max(lowest, 0)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    frame = orthonormal(n_dims + 1 + n_spare, n_dims + 1, rng)
    center = radius * rng.normal(size=len(frame))
    values = center + radius * directions @ frame.T
    model = SRCA(n_dims).fit(values)
    assert model.radius_ == pytest.approx(radius, rel=1e-8)
    np.testing.assert_allclose(model.center_, center, atol=1e-8 * radius)
    np.testing.assert_allclose(model.inverse_transform(model.transform(values)), values, atol=1e-8 * radius)
    assert model.mse_ < 1e-16 * radius**2


@allow_degenerate
@given(seeds, st.integers(3, 60), st.integers(1, 4), st.sampled_from([1, 1e-2, 1e-5, 1e-9, 0]))
def test_error_is_never_above_pca_or_spca(seed, n_points, n_dims, thinness):
    rng = np.random.default_rng(seed)
    values = skewed_cloud(n_points, 6, rng) * np.where(np.arange(6) < n_dims, 1, thinness)
    model, slack = SRCA(n_dims).fit(values), 1e-10 * values.var(axis=0).sum()
    assert model.mse_ <= min(pca_mse(values, n_dims), SPCA(n_dims).fit(values).mse_) + slack
    assert recomputed_mse(model, values) == pytest.approx(model.mse_, abs=slack)


@allow_degenerate
@given(seeds, st.integers(1, 3))
def test_shifting_and_rotating_change_nothing(seed, n_dims):
    rng = np.random.default_rng(seed)
    values = skewed_cloud(70, 5, rng)
    turn, shift = orthonormal(5, 5, rng), 100 * rng.normal(size=5)
    model, moved = SRCA(n_dims).fit(values), SRCA(n_dims).fit(values @ turn + shift)
    assert moved.mse_ == pytest.approx(model.mse_, rel=1e-9)
    expected = model.inverse_transform(model.transform(values)) @ turn + shift
    np.testing.assert_allclose(
        moved.inverse_transform(moved.transform(values @ turn + shift)), expected, atol=1e-6
    )


@allow_degenerate
@given(
    seeds,
    st.sampled_from(
        [sparse.csr_array, sparse.csr_matrix, sparse.csc_array, sparse.csc_matrix, sparse.coo_array]
    ),
    st.sampled_from([np.float64, np.float32, np.int64, np.uint8, bool]),
    st.sampled_from([(80, 12), (15, 40)]),
    st.sampled_from([0.1, 0.6]),
    st.booleans(),
)
def test_sparse_equals_dense(seed, container, dtype, shape, density, scale):
    rng = np.random.default_rng(seed)
    values = (rng.uniform(1, 200, shape) * (rng.random(shape) < density)).astype(dtype)
    dense, model = SRCA(scale=scale).fit(values.astype(float)), SRCA(scale=scale).fit(container(values))
    assert model.mse_ == pytest.approx(dense.mse_, rel=1e-8)
    np.testing.assert_allclose(
        pdist(model.transform(container(values))), pdist(dense.transform(values)), atol=1e-5
    )


def test_unsorted_and_repeated_sparse_entries_are_summed_and_left_alone():
    rng = np.random.default_rng(0)
    arrays = (rng.random(600), rng.integers(0, 60, 600), np.arange(0, 601, 10))
    for container in (sparse.csr_array, sparse.csc_array):
        matrix = container(tuple(array.copy() for array in arrays), shape=(60, 60))
        assert SRCA().fit(matrix).mse_ == pytest.approx(SRCA().fit(matrix.toarray()).mse_)
        np.testing.assert_array_equal(matrix.indices, arrays[1])


def test_scaled_sparse_data_are_not_made_dense():
    values = sparse.random_array((60_000, 600), density=0.02, format="csr", rng=np.random.default_rng(0))
    assert peak_bytes(lambda: SRCA(scale=True, n_axes=4).fit(values)) < 0.25 * 8 * 60_000 * 600


def test_fit_agrees_with_a_general_solver():
    values = noisy_sphere(300, 3, noise=0.3)
    found = least_squares(
        lambda p: np.linalg.norm(values - p[:3], axis=1) - p[3],
        [*values.mean(axis=0), 1],
        xtol=1e-15,
        ftol=1e-15,
    )
    model = SRCA().fit(values)
    np.testing.assert_allclose([*model.center_, model.radius_], found.x, atol=1e-6)
    np.testing.assert_allclose(np.linalg.norm(model.transform(values), axis=1), model.radius_)
    assert model.score(values) == pytest.approx(-np.mean(found.fun**2))


def test_scale_is_z_scoring_and_tolerates_a_constant():
    values = noisy_sphere() * np.arange(1, 9)
    z_scores = (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)
    with_constant = np.column_stack([values, np.full(len(values), 0.1)])
    model = SRCA(scale=True).fit(with_constant)
    assert model.mse_ == pytest.approx(SRCA().fit(z_scores).mse_)
    np.testing.assert_allclose(model.inverse_transform(model.transform(with_constant))[:, -1], 0.1)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_flat_data_are_announced_and_stay_finite(noise):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 4)) * [3, 2, noise, noise]
    with pytest.warns(UserWarning, match="flat"):
        model = SRCA().fit(values)
    assert model.is_flat_
    assert np.isfinite(model.radius_)
    assert recomputed_mse(model, values) <= pca_mse(values, 2) + 1e-10


@pytest.mark.parametrize(
    ("shape", "n_dims"), [((4, 56_000), 2), ((4, 56_000), 30), ((10, 500), 8), ((10, 500), 200)]
)
@pytest.mark.parametrize("rotation", ["pca", "optimal", "varimax"])
def test_few_samples_keep_every_distance(shape, n_dims, rotation):
    values = np.random.default_rng(0).gamma(2, size=shape)
    model = SRCA(n_dims, rotation=rotation)
    with pytest.warns(UserWarning, match="only interpolates"):
        points = model.fit_transform(values)
    np.testing.assert_allclose(pdist(points), pdist(values), rtol=1e-10)
    np.testing.assert_allclose(points[:, shape[0] - 1 :], 0, atol=1e-9)
    np.testing.assert_allclose(model.components_ @ model.components_.T, np.eye(n_dims + 1), atol=1e-12)
    assert model.interpolates_


@allow_degenerate
def test_few_samples_need_no_square_matrix():
    values = np.random.default_rng(0).random((4, 56_000))
    assert peak_bytes(lambda: SRCA(4).fit(values)) < 15 * values.nbytes


@allow_degenerate
@pytest.mark.parametrize("full", [False, True])
def test_an_ellipsoid_is_recovered_with_its_weights(full):
    rng = np.random.default_rng(0)
    turn = orthonormal(5, 5, rng) if full else np.eye(5)
    stretch = np.array([1, 2, 0.5, 4, 3])
    center, weights = rng.normal(size=5), turn / stretch**2 @ turn.T
    values = center + 2 * on_sphere(100, 3, rng) @ orthonormal(5, 3, rng).T @ (turn * stretch @ turn.T)
    model = SRCA(weights=weights if full else np.diag(weights)).fit(values)
    assert model.radius_ == pytest.approx(2)
    np.testing.assert_allclose(model.center_, center, atol=1e-9)
    assert recomputed_mse(model, values) < 1e-18 < 1e-2 < SRCA().fit(values).mse_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_dims": 0}, "n_dims must be a whole number"),
        ({"n_dims": 1.5}, "n_dims must be a whole number"),
        ({"n_dims": 8}, "n_dims \\+ 1 = 9 features"),
        ({"n_axes": 2}, "at least 3"),
        ({"n_axes": 9}, "above the 8 features"),
        ({"rotation": "promax"}, "'varimax'"),
        ({"rotation": None}, "'varimax'"),
        ({"rotation": np.ones((8, 3))}, "orthonormal"),
        ({"rotation": np.eye(7)}, "a row for each of the 8"),
        ({"rotation": np.eye(8, 2)}, "at least 3 columns"),
        ({"gamma": 2}, "belongs to rotation='orthomax'"),
        ({"search": "greedy"}, "'exhaustive'"),
        ({"scale": "yes"}, "True or False"),
        ({"penalty": -1}, "zero or more"),
        ({"penalty": 1, "rotation": "optimal"}, "Set penalty=0"),
        ({"weights": np.ones(7)}, r"shape \(8,\)"),
        ({"weights": np.arange(8)}, "positive"),
        ({"weights": np.full(8, np.nan)}, "finite"),
        ({"weights": np.tri(8)}, "symmetric"),
        ({"weights": np.ones((8, 8))}, "positive definite"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        SRCA(**options).fit(noisy_sphere())


def test_impossible_requests_are_refused():
    values = sparse.random_array((300, 60_000), density=1e-3, format="csr", rng=np.random.default_rng(0))
    with pytest.raises(MemoryError, match=r"GiB.*as a vector"):
        SRCA(weights=np.broadcast_to(1.0, (60_000, 60_000))).fit(values)
    with pytest.raises(ValueError, match=r"10\^12 subsets.*search='auto'"):
        SRCA(6, n_axes=200, search="exhaustive").fit(values)
