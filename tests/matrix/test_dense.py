"""The short cuts for dense matrices change no result."""

import numpy as np
import pytest

import scsrca
from scsrca._matrix import blocks, compiling, principal, rounded
from scsrca._matrix.matrix import Matrix
from scsrca._matrix.moments import column_moments

from helpers import as_adata, assert_same_result
from reference_data import as_published


def z_scores(values):
    deviations = values.std(axis=0)
    return np.minimum((values - values.mean(axis=0)) / np.where(deviations, deviations, 1), 10, dtype="f4")


def scaled_counts(n_rows=300, n_columns=600):
    rng = np.random.default_rng(0)
    values = np.log1p(rng.poisson(rng.lognormal(-3, 1.5, n_columns), (n_rows, n_columns)))
    return z_scores(values)


def test_scaled_counts_are_multiplied_as_sparse(monkeypatch):
    values, densities, add = scaled_counts(), [], blocks.add_products
    monkeypatch.setattr(
        blocks, "add_products", lambda block, to: densities.append(block.nnz / values.size) or add(block, to)
    )
    moments = column_moments(Matrix(values), covariance=True)
    assert sum(densities) < 0.15
    np.testing.assert_allclose(moments.mean, values.mean(axis=0, dtype=float), atol=1e-14)
    assert (moments.variance == 0).tolist() == (np.ptp(values, axis=0) == 0).tolist()
    np.testing.assert_allclose(moments.take_covariance(), np.cov(values.T, bias=True), atol=1e-13)


def test_a_block_that_is_thin_only_in_the_sampled_rows_stays_dense():
    values = np.random.default_rng(0).random((128, 600))
    values[::4] = 0
    with compiling.compiling(True):
        block, usual = blocks.compressed_if_thin(values)
    assert block is values
    assert usual == 0


@pytest.fixture
def corrections(monkeypatch):
    """Let small matrices take float32, and list whether each correction was accepted."""
    accepted, correct = [], principal.corrected_eigenpairs

    def noted(*arguments):
        found = correct(*arguments)
        accepted.append(found is not None)
        return found

    for name in ("_COLUMNS", "_COLUMNS_AN_AXIS", "_PRODUCTS"):
        monkeypatch.setattr(rounded, name, 0)
    monkeypatch.setattr(principal, "corrected_eigenpairs", noted)
    monkeypatch.setattr(blocks, "DENSE_BLOCK_ENTRIES", 100_000)
    return accepted


NOISE = np.random.default_rng(0).standard_normal((700, 200))
# Each with the corrections that are expected: none if float32 is not tried.
TABLES = {
    "close eigenvalues": (NOISE.astype(np.float32), [True]),
    "a far mean": (1e6 + NOISE, [True]),
    "a constant feature": (NOISE * (np.arange(200) != 3), [True]),
    "a feature in huge units": (NOISE * np.where(np.arange(200) == 0, 1e5, 1), [True]),
    "above float32": (1e25 * NOISE, []),
    "below float32": (1e-25 * NOISE, []),
    "noise under float32's rounding": (NOISE[:, :3] @ NOISE[:3] + 3e-3 * NOISE, [False]),
}


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("name", TABLES)
def test_axes_through_float32_are_those_of_the_svd(corrections, name, scale):
    values, expected_corrections = TABLES[name]
    found = principal.principal_axes(Matrix(values), 6, scale=scale, root=np.ones(200))
    centred = values - values.mean(axis=0, dtype=float)
    deviations = centred.std(axis=0, ddof=1) if scale else np.ones(200)
    _, singular, axes = np.linalg.svd(centred / np.where(deviations, deviations, 1), full_matrices=False)
    assert corrections == expected_corrections
    np.testing.assert_allclose(
        found.variances, singular[:6] ** 2 / 700, atol=1e-14 * found.variances[0], rtol=1e-9
    )
    overlaps = np.abs(axes[:6] @ found.axes)
    np.testing.assert_allclose(overlaps, np.eye(6), atol=1e-10 if all(corrections) else 1e-7)


def test_float32_changes_no_fit_of_regressed_blood(corrections, monkeypatch):
    counts = as_published("PBMC").X
    totals = np.asarray(counts.sum(axis=1), float)
    values = np.log1p(2000 * counts[:, np.argsort(-counts.getnnz(axis=0))[:400]].toarray() / totals)
    design = np.c_[np.ones(len(values)), totals]
    values = z_scores(values - design @ np.linalg.lstsq(design, values)[0])
    fast = scsrca.tl.srca(as_adata(values), n_dims=4, copy=True)
    monkeypatch.setattr(rounded, "_PRODUCTS", np.inf)
    exact = scsrca.tl.srca(as_adata(values), n_dims=4, copy=True)
    assert corrections == [True]
    assert_same_result(fast, exact, atol=1e-9)
    assert fast.uns["srca"]["search_gap"] == pytest.approx(exact.uns["srca"]["search_gap"], abs=1e-10)
