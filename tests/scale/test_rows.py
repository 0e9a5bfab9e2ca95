"""Each row's own scale, against the way in which it was made."""

import numpy as np
import pytest
from scipy import sparse

from scsrca._matrix.matrix import Matrix
from scsrca._scale import values as values_module
from scsrca._scale.rows import OffScaleError, lowest_values, tell_rows
from scsrca._scale.values import Hints, as_stored

RNG = np.random.default_rng(0)
N_ROWS = 400
COUNTS = RNG.poisson(RNG.lognormal(-0.5, 1.5, 600) * RNG.lognormal(0, 0.5, (N_ROWS, 1))).astype(float)
READS = COUNTS * RNG.gamma(2, 20, COUNTS.shape)
UNSAMPLED = slice(70, 100)


def on_scale(values, total=None, base=None):
    values = values if total is None else total * values / np.maximum(values.sum(axis=1, keepdims=True), 1)
    return (values if base is None else np.log1p(values) / np.log(base)).astype(np.float32)


def told(values, n_read=200):
    return as_stored(Matrix(sparse.csr_array(values)), Hints(np.arange(n_read), are_transcripts=True))


def proportions(values):
    read = values.matrix.to_memory().toarray().astype(float)
    read = read if values.sampled.scale.base is None else values.sampled.scale.base**read - 1
    return read / read.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_lowest_values_are_the_first_distinct_ones(container):
    values = np.array([[0, 3, 1, 1, 2], [0, 0, 0, 0, 0], [5, 5, 0, -1, 7.0]])
    expected = [[1, 2, 3], [np.nan] * 3, [5, 7, np.nan]]
    np.testing.assert_array_equal(lowest_values(container(values), 3), expected)


SCALES = [(None, None), (1e6, None), (1e4, np.e), (1e6, 2), (2345, 10), (None, 2)]


@pytest.mark.parametrize("rows", [UNSAMPLED, slice(80, 81), slice(200, None)])
@pytest.mark.parametrize("usual", SCALES[:4])
def test_rows_on_another_scale_become_proportions_wherever_they_stand(usual, rows):
    for other in SCALES:
        values = on_scale(COUNTS, *usual)
        values[rows] = on_scale(COUNTS, *other)[rows]
        try:
            found = proportions(told(values).on_one_scale(lazily=True))
        except OffScaleError:
            found = proportions(told(values).on_one_scale())
        np.testing.assert_allclose(found, on_scale(COUNTS, 1), rtol=1e-4, err_msg=str(other))


@pytest.mark.parametrize(("rows", "genes"), [(slice(80, 81), slice(None)), (UNSAMPLED, slice(585))])
def test_logs_of_reads_are_told_by_their_totals(rows, genes):
    values = on_scale(COUNTS, 1e4, np.e)
    values[rows] = on_scale(READS, 1e6, 2)[rows]
    expected = np.ones(N_ROWS)
    expected[rows] = np.log(2)
    np.testing.assert_array_equal(tell_rows(values[:, genes], np.e).log_bases, expected)


def test_large_data_without_steps_are_checked_by_their_sizes(monkeypatch):
    monkeypatch.setattr(values_module, "_STORED_IN_A_QUICK_PASS", 0)
    values = on_scale(READS, 1e4, np.e)[:, :300]
    told(values).on_one_scale(lazily=True).matrix.to_memory()
    values[UNSAMPLED] = on_scale(READS, 1e6, 2)[UNSAMPLED, :300]
    with pytest.raises(OffScaleError):
        told(values).on_one_scale(lazily=True).matrix.to_memory()


def test_a_base_that_nothing_confirms_is_said():
    values = on_scale(COUNTS)
    values[UNSAMPLED] = on_scale(READS, None, 2)[UNSAMPLED]
    with pytest.warns(UserWarning, match=r"30 cells, from row 70 on.*guessed"):
        told(values).on_one_scale()


@pytest.mark.parametrize("scaled_rows", [UNSAMPLED, slice(200, None), np.r_[:70, 100:N_ROWS]])
def test_scaled_rows_beside_logs_are_refused(scaled_rows):
    values = on_scale(COUNTS, 1e4, np.e)
    values[scaled_rows] = (values - values.mean(axis=0))[scaled_rows]
    with pytest.raises(ValueError, match=r"hold scaled values.*one scale"):
        told(values).on_one_scale().matrix.to_memory()


@pytest.mark.parametrize("scale", [(None, None), (100, None), (100, np.e), (1e4, 2), (None, 2)])
@pytest.mark.parametrize("genes", [slice(None), slice(200)])
def test_a_shallow_panel_with_empty_cells_is_on_one_scale(scale, genes):
    rng = np.random.default_rng(1)
    counts = rng.binomial(COUNTS[:, :300].astype(int), rng.uniform(0, 0.2, (N_ROWS, 1))).astype(float)
    counts[::50] = 0
    values = told(on_scale(counts, *scale)[:, genes], n_read=8).on_one_scale()
    assert values.scale.holds_levels
    assert (values.scale.base, values.scale.is_sure) == (scale[1], True)


def test_fractions_among_counts_are_no_counts():
    values = on_scale(COUNTS)
    values[UNSAMPLED] = on_scale(READS)[UNSAMPLED]
    assert told(values).on_one_scale().sampled.scale.kind == "shares"


def test_missing_values_in_other_genes_do_not_stop_the_check():
    values = on_scale(READS)
    values[::3, -1] = np.nan
    assert told(values).on_one_scale().scale.kind == "shares"
