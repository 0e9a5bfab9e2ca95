"""Spoiled values are restored to those that they were made from, or named."""

import anndata as ad
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse

from scsrca._matrix.blocks import to_dense
from scsrca._matrix.matrix import Matrix
from scsrca._scale.restoring import restored
from scsrca._scale.values import Hints, as_stored

from reference_data import path

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(RNG.lognormal(-1, 2, 1500) * RNG.lognormal(0, 0.4, (300, 1))).astype(float)
READS = COUNTS * RNG.gamma(2, 20, COUNTS.shape)


def shares(values, total=1e4):
    return total * values / values.sum(axis=1, keepdims=True)


LOGS = np.log1p(shares(COUNTS))


def examined(values, **hints):
    matrix = Matrix(values.astype(np.float32))
    return restored(as_stored(matrix, Hints(np.arange(200), are_transcripts=True, **hints)))


def scaled(values, **options):
    adata = ad.AnnData(values.astype(np.float32))
    sc.pp.scale(adata, **options)
    return adata.X, (adata.var["mean"].to_numpy(), adata.var["std"].to_numpy())


@pytest.mark.parametrize("zero_center", [True, False])
@pytest.mark.parametrize("cells", [slice(None), slice(5, 6)])
def test_scaling_is_undone(zero_center, cells):
    values, moments = scaled(LOGS, zero_center=zero_center)
    found = examined((values if zero_center else sparse.csr_array(values))[cells], moments=moments)
    logs = to_dense(found.matrix.take_columns(slice(3, None, 7)).to_memory())
    np.testing.assert_allclose(logs, LOGS[cells, 3::7], rtol=1e-4)
    assert found.scale.name == "log"


@pytest.mark.parametrize("zero_center", [True, False])
def test_clipped_values_are_estimated_and_many_get_a_warning(zero_center):
    values, moments = scaled(LOGS, zero_center=zero_center, max_value=10)
    found, is_clipped = examined(values, moments=moments), values == 10
    logs = found.matrix.to_memory()
    np.testing.assert_allclose(logs[np.abs(values) < 10], LOGS[np.abs(values) < 10], rtol=1e-4)
    assert np.median(np.abs(logs / np.maximum(LOGS, 1e-9) - 1)[is_clipped]) < 0.15
    found.report("X")
    values, moments = scaled(LOGS, zero_center=zero_center, max_value=1.5)
    with pytest.warns(UserWarning, match=r"clipped at 1.5.*only estimated"):
        examined(values, moments=moments).report("X")


def test_the_moments_of_another_matrix_are_not_applied():
    residuals, moments = scaled(LOGS - np.outer(LOGS.mean(axis=1), LOGS.mean(axis=0) / LOGS.mean()))
    assert examined(residuals, moments=moments).scale.kind == "scaled"
    for values in (LOGS, np.log1p(READS)):
        assert not examined(values, moments=scaled(LOGS)[1]).undone


@pytest.mark.parametrize("values", [COUNTS, READS])
@pytest.mark.parametrize("base", [np.e, 2])
def test_a_second_log_is_undone(values, base):
    once = np.log1p(shares(values)) / np.log(base)
    found = examined(np.log1p(once) / np.log(base))
    np.testing.assert_allclose(found.matrix.to_memory(), once, rtol=1e-5)
    assert (found.undone, found.scale.base) == ("was logged twice", base)


@pytest.mark.parametrize("finish", [np.log1p, np.asarray])
def test_normalising_logs_again_is_undone_by_their_steps_or_named(finish):
    found = examined(finish(shares(LOGS)))
    np.testing.assert_allclose(found.matrix.to_memory(), shares(COUNTS), rtol=2e-3)
    with pytest.warns(UserWarning, match="logged twice, or normalised again"):
        examined(finish(shares(np.log1p(shares(READS, 1e6))))).report("X")


@pytest.mark.parametrize("antibodies", [RNG.normal(size=(300, 20)), RNG.poisson(80, (300, 20))])
def test_features_that_are_not_read_do_not_decide_the_scale(antibodies):
    scale = examined(np.hstack([LOGS, antibodies])).on_one_scale().scale
    assert (scale.name, scale.total) == ("log", pytest.approx(1e4))


def averaged(values, n_neighbours):
    return sum(np.roll(values, step, axis=0) for step in range(n_neighbours)) / n_neighbours


def of_low_rank(values, rank):
    left, lengths, right = np.linalg.svd(values, full_matrices=False)
    return np.maximum((left[:, :rank] * lengths[:rank]) @ right[:rank], 0)


PROFILES = RNG.lognormal(0, 2.5, 1500) * RNG.lognormal(0, 1, (4, 1500))
BULK = RNG.poisson(shares(np.repeat(PROFILES, 30, axis=0) * RNG.lognormal(0, 0.3, (120, 1500)), 2e7))
STATES = {
    "averaged counts": (lambda: averaged(COUNTS, 15), True),
    "averaged logs": (lambda: averaged(LOGS, 15), True),
    "of low rank": (lambda: of_low_rank(LOGS, 10), True),
    "logs": (lambda: LOGS, False),
    "copies of cells": (lambda: np.repeat(LOGS[:60], 5, axis=0), False),
    "bulk counts": (lambda: BULK, False),
    "bulk TPM": (lambda: np.log2(1 + shares(BULK / RNG.uniform(1, 9, 1500), 1e6)), False),
    "a deep panel": (lambda: np.log1p(shares(RNG.poisson(20 + 5 * COUNTS[:, :400]))), False),
}


@pytest.mark.parametrize("name", STATES)
def test_smoothing_is_told_from_depth(name):
    make, is_smoothed = STATES[name]
    assert ("smoothed" in examined(make()).flaw) == is_smoothed


PUBLISHED = {
    "bulk/gtex_tissues": "shares",
    "bulk/t_cell_activation": "counts",
    "cell_cycle/leng2015_hesc_fucci": "shares",
    "cell_cycle/mcdavid2014_nanostring": "other",
    "nuclei/heart_pseudobulk": "counts",
    "spatial/merfish_lung": "counts",
    "spatial/merfish_u2os": "counts",
    "tissue/fly_gut": "log",
    "tissue/oligodendroglioma": "shares",
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_data_are_told_and_have_no_flaw(name):
    found = examined(ad.read_h5ad(path(f"{name}.h5ad")).X).on_one_scale()
    assert (found.scale.name, found.undone, found.flaw) == (PUBLISHED[name], "", "")


def test_no_single_cell_of_reads_seems_spoiled():
    for row in np.log1p(shares(np.round(READS[:40]) * RNG.uniform(1, 1.05, 1500), 1e6)):
        found = examined(row[None])
        assert (found.scale.name, found.undone, found.flaw) == ("log", "", "")
