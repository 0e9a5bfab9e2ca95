import anndata as ad
import numpy as np
import pytest
import scanpy as sc

import scsrca

import helpers
from helpers import as_adata, assert_same_result, noisy_sphere, refused

both_bases = pytest.mark.parametrize("basis", ["srca", "cycle"])


def counts():
    return scsrca.datasets.simulate_cycle(200, 500)


def normalised(target_sum, base=None, log=True):
    return helpers.normalised(counts(), target_sum, base, log)


def fitted_on(adata):
    scsrca.tl.srca(adata, n_top_genes=100)
    scsrca.tl.cell_cycle(adata)
    return adata


@pytest.fixture(scope="module")
def reference():
    return fitted_on(normalised(1e4))


@both_bases
@pytest.mark.parametrize("cells", [slice(None), slice(3, 4)])
@pytest.mark.parametrize(
    "query",
    [counts, lambda: normalised(None), lambda: normalised(1e6, 2), lambda: normalised(1e6, log=False)],
)
def test_another_scale_is_converted(reference, basis, cells, query):
    placed = scsrca.tl.project(query()[cells], reference, basis=basis, copy=True)
    assert_same_result(placed, reference[cells], basis, atol=1e-5)


@pytest.mark.parametrize("query", [counts, lambda: normalised(1e6, 2), lambda: normalised(1, log=False)])
def test_contrasts_give_one_answer_on_any_scale(reference, query):
    assert_same_result(scsrca.tl.cell_cycle(query(), copy=True), reference, "cycle", atol=1e-5)


def test_genes_dropped_after_normalising_are_no_other_scale(reference):
    query = normalised(1e4)[:, reference.uns["srca"]["genes"]].copy()
    assert_same_result(scsrca.tl.project(query, reference, copy=True), reference)


@both_bases
def test_scaled_values_are_undone_or_refused(reference, basis):
    query = normalised(1e4)
    query.X = query.X.toarray()
    sc.pp.scale(query)
    assert_same_result(
        scsrca.tl.project(query, reference, basis=basis, copy=True), reference, basis, atol=1e-4
    )
    del query.var["std"]
    with refused(query, ValueError, r"reference holds log values \(base e\).*these cells hold scaled values"):
        scsrca.tl.project(query, reference, basis=basis)


@both_bases
@pytest.mark.filterwarnings("ignore:.*lie far from")
def test_a_reference_that_was_cut_cannot_convert(basis):
    cut = fitted_on(normalised(1e4)[:, :300].copy())
    assert_same_result(scsrca.tl.project(normalised(1e4), cut, basis=basis, copy=True), cut, basis)
    with pytest.warns(UserWarning, match="times as high here.*another scale"):
        scsrca.tl.project(normalised(1e5), cut, basis=basis)
    query = counts()
    with refused(query, ValueError, "unknown total, and these cells hold counts"):
        scsrca.tl.project(query, cut, basis=basis)


def test_log_values_on_a_scaled_reference():
    scaled = normalised(1e4)
    scaled.X = scaled.X.toarray()
    sc.pp.scale(scaled)
    scsrca.tl.srca(scaled)
    with pytest.warns(UserWarning, match="reference holds scaled values|lie far from") as caught:
        scsrca.tl.project(normalised(1e4), scaled)
    assert "these cells hold log values" in str(caught[0].message)


def test_only_cells_far_from_the_reference_get_that_warning():
    points = noisy_sphere(400)
    reference = scsrca.tl.srca(as_adata(points[:200]), copy=True)
    scsrca.tl.project(as_adata(points[200:]), reference)
    with pytest.warns(UserWarning, match="50% of the cells lie far from all cells of the reference"):
        scsrca.tl.project(as_adata(points + 5 * (np.arange(400) % 2)[:, None]), reference)


def test_a_backed_query_is_converted_too(reference, tmp_path):
    query = counts()
    query.X = query.X.tocsc()
    query.write_h5ad(tmp_path / "query.h5ad")
    backed = ad.read_h5ad(tmp_path / "query.h5ad", backed="r")
    scsrca.tl.project(backed, reference)
    assert_same_result(backed, reference, atol=1e-5)
