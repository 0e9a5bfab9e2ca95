"""Compiled kernels and their plain counterparts agree with dense arithmetic; small data need no kernel."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import scsrca
from scsrca._core import newton, sphere
from scsrca._matrix import blocks, compiling, kernels

from helpers import skewed_cloud


def uneven_block(n_rows, n_columns, dtype=np.float64):
    """Columns from empty to nearly full, with values of both signs."""
    rng = np.random.default_rng(0)
    is_stored = rng.random((n_rows, n_columns)) < rng.random(n_columns) ** 5
    return sparse.csr_array((rng.normal(size=is_stored.shape) * is_stored).astype(dtype))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(1, 1), (3, 31), (512, 32), (513, 33), (1100, 600)])
@pytest.mark.parametrize("by_bands", [True, False])
def test_sparse_products(by_bands, shape, dtype):
    block, products = uneven_block(*shape, dtype), np.zeros((shape[1],) * 2)
    arrays = (block.indptr, block.indices.view(np.uint32), block.data)
    if by_bands:
        kernels.add_banded_products(*arrays, np.random.default_rng(0).permutation(shape[1]), products)
    else:
        kernels.add_upper_products(*arrays, products)
    blocks.fold_triangles(products)
    dense = block.toarray().astype(float)
    np.testing.assert_allclose(products, dense.T @ dense, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("width", [3, 20])
def test_operations_on_a_sparse_block(compiled, width):
    block, rng = uneven_block(90, 40, np.float32), np.random.default_rng(0)
    dense, total = block.toarray().astype(float), np.zeros((40, width))
    left, right = rng.normal(size=(90, width)), rng.normal(size=(40, width))
    point, factor = rng.random((2, 40))
    odd_columns = np.where(np.arange(40) % 2, np.arange(40) // 2, -1).astype(np.int32)
    with compiling.compiling(compiled):
        blocks.add_transposed_product(block, left, total)
        pairs = [
            (total, dense.T @ left),
            (blocks.multiply(block, right), dense @ right),
            (blocks.column_sums(block), [dense.sum(axis=0), np.sum(dense**2, axis=0)]),
            (blocks.squared_distances(block, point, factor), (dense - point) ** 2 @ factor**2),
            (blocks.from_csr(block.indptr, block.indices, block.data, odd_columns).toarray(), dense[:, 1::2]),
        ]
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("size", [2, 3, 6])
def test_both_descents_reach_the_same_minima(size):
    cloud = sphere._Cloud(skewed_cloud(300, size, np.random.default_rng(size)))
    starts = np.array([cloud.plane(), *cloud.extra_starts()])
    plain = newton.descend(cloud.lifted, starts, 1e-10)
    with compiling.compiling(True):
        compiled = newton.descend(cloud.lifted, starts, 1e-10)
    np.testing.assert_allclose(plain.losses, compiled.losses, rtol=1e-12)
    np.testing.assert_allclose(plain.thetas, compiled.thetas, atol=1e-7)


def test_small_data_never_import_numba(tmp_path):
    sparse.save_npz(tmp_path / "cells.npz", sparse.csr_array(scsrca.datasets.leng2015().X))
    code = """
import sys, scsrca
from scipy import sparse
cells = sparse.load_npz("cells.npz")
for X in (cells, cells.tocsc(), cells.toarray()):
    for part in (X, X[:, :100]):
        scsrca.SRCA(1).fit(part).transform(part)
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)
