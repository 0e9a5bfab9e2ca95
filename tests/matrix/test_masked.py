"""A masked value is missing, however the matrix is stored."""

import dask.array as da
import numpy as np
import pytest

import scsrca

from helpers import as_adata, assert_same_result, noisy_sphere

ROWS = {"whole": None, "slice": slice(2, 150), "picked": np.arange(150, 0, -1)}


def masked(dtype=float):
    values = np.ma.array((10 * noisy_sphere()).astype(dtype))
    values[7, 1] = np.ma.masked
    return values


@pytest.mark.parametrize("dtype", [np.float32, int])
@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("source", [{}, {"layer": "values"}, {"use_rep": "values"}])
def test_refused_in_any_slot_and_view(source, rows, dtype):
    values = masked(dtype)
    adata = as_adata(values.data if source else values, layers={"values": values}, obsm={"values": values})
    with pytest.raises(ValueError, match=r"masked.*cell 'c7'"):
        scsrca.tl.srca(adata if ROWS[rows] is None else adata[ROWS[rows]], **source)


@pytest.mark.parametrize("chunks", [(50, -1), (50, 3), (-1, 3)])
def test_refused_in_dask(chunks):
    lazy = da.from_array(masked(), chunks=chunks, asarray=False)
    with pytest.raises(ValueError, match=r"masked.*cell 'c7', gene 'g1'"):
        scsrca.tl.srca(as_adata(lazy))
    with pytest.raises(ValueError, match=r"masked.*row 7, column 1"):
        scsrca.SRCA().fit(lazy)


@pytest.mark.parametrize("estimator", [scsrca.SRCA, scsrca.SPCA])
def test_refused_by_the_estimators(estimator):
    values = masked()
    model = estimator().fit(values.data)
    for method in (estimator().fit, model.transform, model.score):
        for given in (values, as_adata(values)[:100].X):
            with pytest.raises(ValueError, match=r"masked.*row 7, column 1"):
                method(given)
    with pytest.raises(ValueError, match="NaN"):
        model.inverse_transform(values[:, :3])


def test_refused_in_weights_and_metrics():
    with pytest.raises(ValueError, match=r"weights.*masked"):
        scsrca.SRCA(weights=np.ma.masked_equal(np.arange(1, 9), 3)).fit(noisy_sphere())
    with pytest.raises(ValueError, match="NaN"):
        scsrca.metrics.coranking(masked(), noisy_sphere())


def test_a_mask_on_a_gene_left_out_does_no_harm():
    values, others = masked(), np.arange(8) != 1
    found, expected = (scsrca.tl.srca(as_adata(X), mask_var=others, copy=True) for X in (values, values.data))
    assert_same_result(found, expected)
