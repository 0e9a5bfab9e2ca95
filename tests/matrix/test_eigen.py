import numpy as np
import pytest
from scipy.linalg.lapack import dgejsv

import scsrca
from scsrca._matrix import eigen, principal
from scsrca._matrix.matrix import Matrix

from helpers import orthonormal

FALLING = 1 / np.arange(1, 301)
SPECTRA = {
    "falling": FALLING,
    "tiny": 1e-30 * FALLING,
    "an equal pair": np.append(FALLING[2], FALLING[:-1]),
    "low rank": FALLING * (np.arange(300) < 3),
    "flat": np.ones(300),
}


def with_spectrum(values):
    axes = orthonormal(len(values), len(values), np.random.default_rng(0))
    return (axes * values) @ axes.T


@pytest.fixture(autouse=True)
def arpack_for_small_matrices(monkeypatch):
    monkeypatch.setattr(eigen, "_ARPACK_SIZE", 0)


@pytest.mark.parametrize("name", SPECTRA)
def test_the_leading_pairs_of_a_known_spectrum(name):
    symmetric, expected = with_spectrum(SPECTRA[name]), np.sort(SPECTRA[name])[::-1][:6]
    values, vectors = eigen.top_eigenpairs(symmetric.copy(), 6)
    np.testing.assert_allclose(values, expected, atol=1e-13 * expected[0])
    np.testing.assert_allclose(symmetric @ vectors, vectors * values, atol=1e-12 * expected[0])
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(6), atol=1e-12)


def test_a_pair_that_arpack_missed_is_noticed(monkeypatch):
    symmetric = with_spectrum(FALLING)
    assert eigen._proven_eigenpairs(symmetric, 3) is not None
    values, vectors = np.linalg.eigh(symmetric / np.trace(symmetric))
    without_third = [-4, -2, -1]
    monkeypatch.setattr(eigen, "eigsh", lambda *_, **__: (values[without_third], vectors[:, without_third]))
    np.testing.assert_allclose(eigen.top_eigenpairs(symmetric, 3)[0], FALLING[:3])


def ring_with_units(units):
    """A noisy ring in 200 features, of which some are multiplied by ``units``; and the ring's plane."""
    rng = np.random.default_rng(0)
    angles, plane = rng.uniform(0, 2 * np.pi, 250), orthonormal(200, 2, rng)
    huge = 7 + 5 * np.arange(len(units))
    plane[huge] = 0
    values = 0.3 * rng.normal(size=(250, 200)) + 3 * np.c_[np.cos(angles), np.sin(angles)] @ plane.T
    values[:, huge] *= units
    return values, np.linalg.qr(plane)[0]


@pytest.fixture(params=["features", "iterated covariance", "samples", "iterate"])
def each_route(request, monkeypatch):
    if request.param == "iterated covariance":
        monkeypatch.setattr(eigen, "_LAPACK_SIZE", 0)
    route = request.param.replace("iterated covariance", "features")
    monkeypatch.setattr(principal, "_choose_route", lambda *_: route)


@pytest.mark.parametrize(
    "units", [[1e3], [1e5], [1e10], [1e9, 1e6, 1e6, 1e3], 10.0 ** np.arange(1, 7)], ids=str
)
def test_features_in_huge_units_leave_the_weak_axes_exact(each_route, units):
    values, _ = ring_with_units(units)
    found = principal.principal_axes(Matrix(values), 8, scale=False, root=np.ones(200))
    # Jacobi's SVD is exact however the columns are scaled.
    singular, _, axes, *_ = dgejsv(values - values.mean(axis=0), joba=0)
    np.testing.assert_allclose(found.variances, singular[:8] ** 2 / 250, rtol=1e-8)
    np.testing.assert_allclose(np.abs(axes[:, :8].T @ found.axes), np.eye(8), atol=1e-6)


def test_a_huge_direction_that_is_no_feature(each_route):
    values, _ = ring_with_units([])
    values += 1e3 * np.outer(*map(np.random.default_rng(1).standard_normal, values.shape))
    found = principal.principal_axes(Matrix(values), 8, scale=False, root=np.ones(200))
    singular = np.linalg.svd(values - values.mean(axis=0), compute_uv=False)
    np.testing.assert_allclose(found.variances, singular[:8] ** 2 / 250, rtol=1e-5)


def test_rounding_error_is_no_axis_beside_a_huge_feature(each_route):
    rng = np.random.default_rng(0)
    values = np.c_[1e8 * rng.normal(size=250), rng.normal(size=(250, 3)) @ rng.normal(size=(3, 199))]
    assert len(principal.principal_axes(Matrix(values), 8, scale=False, root=np.ones(200)).variances) == 4


def test_search_gap_holds_beside_a_huge_feature(each_route):
    values, plane = ring_with_units([1e5])
    with pytest.warns(UserWarning, match="scale=True"):
        fit, known = (
            scsrca.SRCA(rotation=rotation, n_axes=3).fit(values)
            for rotation in ("pca", np.c_[np.eye(200)[7], plane])
        )
    assert fit.mse_ - fit.search_gap_ <= known.mse_
    assert np.sum((fit.components_ @ plane) ** 2) > 1.9
