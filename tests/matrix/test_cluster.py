"""Real worker processes, on loopback."""

import os
from functools import partial

import dask.array as da
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from scipy import sparse

import scsrca
from scsrca._matrix import cluster as on_dask

from helpers import assert_same_result, simulated


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def expected():
    adata = simulated(600, 300, depth=200)
    scsrca.tl.srca(adata)
    scsrca.tl.cell_cycle(adata)
    return adata


def load_on_a_worker(main_process, fuse, chunk, block_info=None):
    assert os.getpid() != main_process
    if fuse is not None and block_info[0]["chunk-location"][0] == 7 and not fuse.exists():
        fuse.touch()
        os._exit(1)
    return chunk


def on_cluster(adata, values, chunks, fuse=None):
    array = da.from_array(values, chunks=chunks, asarray=False)
    adata = adata.copy()
    adata.X = array.map_blocks(partial(load_on_a_worker, os.getpid(), fuse), meta=array._meta)
    adata.obsm.clear()
    return adata


@pytest.mark.parametrize("layout", ["csr", "csc", "dense"])
def test_workers_give_the_in_memory_result(client, expected, layout):
    values = expected.X.toarray() if layout == "dense" else sparse.csr_matrix(expected.X).asformat(layout)
    adata = on_cluster(expected, values, (-1, 100) if layout == "csc" else (50, -1))
    scsrca.tl.srca(adata)
    scsrca.tl.cell_cycle(adata)
    assert_same_result(adata, expected)
    assert_same_result(adata, expected, "cycle")
    np.testing.assert_allclose(
        scsrca.tl.periodic_genes(adata)["r2"], scsrca.tl.periodic_genes(expected)["r2"], atol=1e-9
    )


def test_losing_a_worker_changes_nothing(client, expected, tmp_path):
    adata = on_cluster(expected, expected.X, (50, -1), fuse=tmp_path / "blown")
    scsrca.tl.srca(adata)
    assert (tmp_path / "blown").exists()
    assert_same_result(adata, expected)


@pytest.mark.parametrize(("workers_needed", "is_kept"), [(6.5, True), (7.5, False)])
def test_the_memory_of_every_worker_counts(monkeypatch, workers_needed, is_kept):
    array, limit = da.ones((100, 10), chunks=(50, -1)), 2**31
    monkeypatch.setattr(on_dask, "_PERSISTED_SHARE", array.nbytes / (workers_needed * limit))
    options = {"threads_per_worker": 1, "memory_limit": limit, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=7, processes=False, protocol="tcp", **options) as cluster, Client(cluster):
        assert (on_dask.persisted_if_small(array) is not array) == is_kept
