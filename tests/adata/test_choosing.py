"""Which of X, .raw and the layers is read, and what other tools then read."""

import anndata as ad
import dask.array as da
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse

import scsrca
from scsrca._adata.choosing import choose_matrix
from scsrca._adata.inherited import inherited_source

from helpers import assert_same_result, normalised, real_looking, refused


@pytest.fixture(scope="module")
def counts():
    return real_looking(300, resting=0.5)


@pytest.fixture(scope="module")
def placed(counts):
    return scsrca.tl.cell_cycle(counts, copy=True)


@pytest.fixture(scope="module")
def matrices(counts):
    values, logs = counts.X.toarray(), normalised(counts).X.toarray()
    part = np.random.default_rng(0).binomial(values.astype(int), 0.8).astype(np.float32)
    depth = np.column_stack([np.ones(len(logs)), values.sum(axis=1)])
    order = np.lexsort([counts.obs["true_position"], counts.obs["dividing"]])
    smoothed = np.empty_like(logs)
    smoothed[order] = np.mean([logs[np.roll(order, step)] for step in range(-7, 8)], axis=0)
    return {
        "counts": values,
        "logs": logs,
        "twice": np.log1p(logs),
        "scaled": sc.pp.scale(logs.copy(), max_value=10),
        "regressed": logs - depth @ np.linalg.lstsq(depth, logs)[0],
        "smoothed": smoothed,
        "most": part,
        "rest": values - part,
        "joined": values * (np.arange(300) // 12 != 6)[:, None],
        "others": values[::-1],
    }


def holding(counts, matrices, x, /, **layers):
    layers = {name: matrices[state] for name, state in layers.items()}
    return ad.AnnData(matrices.get(x), counts.obs, counts.var, layers=layers)


@pytest.mark.parametrize(
    ("x", "layers", "expected"),
    [
        ("logs", {"counts": "counts", "spliced": "most"}, None),
        ("scaled", {"a": "most", "b": "smoothed", "c": "regressed", "d": "counts"}, "d"),
        ("scaled", {"cytoplasm": "most", "nucleus": "rest"}, None),
        ("scaled", {"unspliced": "rest", "spliced": "counts"}, "spliced"),
        ("scaled", {"a": "rest", "b": "others", "counts": "joined"}, None),
        ("scaled", {"a": "twice"}, "a"),
        ("regressed", {"a": "most", "b": "counts"}, "b"),
        ("smoothed", {"unspliced": "rest", "raw": "counts"}, "raw"),
        ("twice", {"a": "most", "b": "logs"}, "b"),
        ("twice", {"a": "most"}, None),
        (None, {"unspliced": "rest", "a": "scaled", "b": "logs"}, "b"),
    ],
)
def test_the_best_whole_values_are_chosen(counts, matrices, x, layers, expected):
    assert (
        choose_matrix(holding(counts, matrices, x, **layers), None, None, None, None, None).layer == expected
    )


@pytest.mark.parametrize(("layer", "values"), [("X", None), ("z", None), (None, "scaled")])
def test_what_is_named_is_never_overruled(counts, matrices, layer, values):
    adata = holding(counts, matrices, "scaled", z="scaled", counts="counts")
    adata.raw = counts
    source = choose_matrix(adata, layer, None, None, None, None, values)
    assert (source.layer, source.use_raw, source.values.scale.kind) == (layer, False, "scaled")


def test_raw_is_read_for_the_controls_that_x_has_lost(counts):
    adata = normalised(counts)
    adata.raw = adata
    assert choose_matrix(adata[:, :300].copy(), None, None, None, None, None).use_raw


def test_a_chosen_layer_is_logged_recorded_and_not_asked_of_a_query(counts, matrices, placed, monkeypatch):
    adata, notices = holding(counts, matrices, "scaled", umis="counts"), []
    monkeypatch.setattr(sc.logging, "warning", notices.append)
    scsrca.tl.cell_cycle(adata)
    assert "Reading layers['umis'], since X is scaled" in notices[0]
    assert [adata.uns["cycle"]["params"][name] for name in ("layer", "values")] == ["umis", "counts"]
    assert_same_result(adata, placed, "cycle")
    for query in (counts, holding(counts, matrices, "scaled", other="logs")):
        assert_same_result(scsrca.tl.project(query, adata, basis="cycle", copy=True), placed, "cycle", 1e-4)


def test_other_tools_get_logs_where_the_fit_chose_counts(counts, matrices):
    adata = holding(counts, matrices, "smoothed", counts="counts")
    scsrca.tl.cell_cycle(adata)
    with pytest.warns(UserWarning, match=r"X looks smoothed.*layer of log values"):
        assert inherited_source(adata, "cycle", None) == (None, False)
    adata.X = matrices["scaled"]
    assert inherited_source(adata, "cycle", None) == (None, False)
    adata.layers["lognorm"] = matrices["logs"]
    assert inherited_source(adata, "cycle", None) == ("lognorm", False)


@pytest.mark.filterwarnings("ignore:The cells look partly at rest")
def test_smoothed_values_alone_get_a_warning(counts, matrices):
    with pytest.warns(UserWarning, match="X looks smoothed"):
        scsrca.tl.cell_cycle(holding(counts, matrices, "smoothed"))


@pytest.mark.parametrize("store", [sparse.csc_matrix, lambda values: da.from_array(values, (70, -1))])
def test_one_cell_of_counts_among_logs_is_placed_right(counts, matrices, placed, store):
    values = matrices["logs"].copy()
    values[70] = matrices["counts"][70]
    adata = ad.AnnData(store(values), counts.obs, counts.var)
    scsrca.tl.cell_cycle(adata)
    assert adata.uns["cycle"]["input"] == "mixed values"
    assert_same_result(adata, placed, "cycle", atol=1e-4)


def test_a_stated_scale_settles_what_the_values_do_not_tell(counts):
    reads = counts.copy()
    reads.X.data *= np.random.default_rng(0).gamma(5, 1, reads.X.nnz).astype(np.float32)
    expected, adata = scsrca.tl.cell_cycle(reads, copy=True), reads.copy()
    adata.X.data = np.log10(1 + adata.X.data)
    with pytest.warns(UserWarning, match=r"nothing confirms the base.*values=|no evidence"):
        scsrca.tl.cell_cycle(adata)
    scsrca.tl.cell_cycle(adata, values="log10")
    assert adata.uns["cycle"]["params"]["values"] == "log10"
    assert_same_result(adata, expected, "cycle", atol=1e-4)
    one = scsrca.tl.project(adata[:1].copy(), expected, basis="cycle", values="log10", copy=True)
    assert_same_result(one, expected[:1], "cycle", atol=1e-4)


def test_a_statement_is_checked(counts):
    with refused(counts, ValueError, "values must be one of 'counts'"):
        scsrca.tl.cell_cycle(counts, values="tpm")
    with refused(counts, ValueError, "values='log2' cannot be right.*looks like counts"):
        scsrca.tl.cell_cycle(counts, values="log2")
    with pytest.warns(UserWarning, match=r"values='log2' is obeyed, but X looks like log values \(base e\)"):
        scsrca.tl.cell_cycle(normalised(counts), values="log2")
