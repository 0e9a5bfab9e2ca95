import numpy as np
import pytest

from scsrca._matrix import eigen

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
