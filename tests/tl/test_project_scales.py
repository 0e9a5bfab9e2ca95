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


def as_reads(adata):
    adata.X = adata.X.astype(np.float32)
    adata.X.data *= np.random.default_rng(0).gamma(5, 1, adata.X.nnz).astype(np.float32)
    return adata


@both_bases
@pytest.mark.parametrize("cells", [slice(None), slice(3, 4)])
@pytest.mark.parametrize("prepare", [lambda adata: adata, as_reads])
def test_right_values_stay_when_high_genes_are_dropped(basis, cells, prepare):
    whole = prepare(counts())
    unused = whole[:, :20].copy()
    unused.X, unused.var_names = 30 * unused.X, [f"unused_{i}" for i in range(20)]
    query = helpers.normalised(ad.concat([whole, unused], axis=1), 1e4)
    fitted = query.copy()
    scsrca.tl.srca(fitted, mask_var=list(whole.var_names[:100]))
    scsrca.tl.cell_cycle(fitted)
    # As many genes as the reference had, but not the same.
    query.X = query.X.multiply(np.arange(query.n_vars) < whole.n_vars).tocsr()
    query.var_names = [*whole.var_names, *(f"undetected_{i}" for i in range(20))]
    placed = scsrca.tl.project(query[cells], fitted, basis=basis, copy=True)
    assert_same_result(placed, fitted[cells], basis, atol=1e-5)


@both_bases
def test_each_cell_of_a_query_is_converted_by_itself(reference, basis):
    parts = [normalised(1e4), counts(), normalised(1e6, 2), normalised(None)]
    query = ad.concat([parts[i % 4][i * 25 : i * 25 + 25] for i in range(8)])
    assert_same_result(scsrca.tl.project(query, reference, basis=basis, copy=True), reference, basis, 1e-5)


@pytest.mark.parametrize("genes", [slice(None), slice(-1)])
def test_one_cell_of_reads_shows_its_base_by_its_total(genes):
    reads = as_reads(counts())
    reads = reads[:, np.argsort(reads.X[0].toarray().ravel() == reads.X[0].data.min(), kind="stable")].copy()
    fitted = scsrca.tl.srca(helpers.normalised(reads, 1e4), mask_var=list(reads.var_names[:100]), copy=True)
    query = helpers.normalised(reads, 1e6, 2)[:1, genes].copy()
    query.uns = {}
    assert_same_result(
        scsrca.tl.project(query, fitted, copy=True), fitted[:1], atol=1e-5 if genes.stop is None else 2e-3
    )


@helpers.allow_degenerate
def test_a_fit_warns_of_counts_in_a_row_that_was_not_sampled():
    raw = scsrca.datasets.simulate_cycle(400, 500)
    logs = helpers.normalised(raw)
    raw.X *= 10
    with pytest.warns(UserWarning, match="raw counts"):
        scsrca.tl.srca(ad.concat([logs[:80], raw[80:81], logs[81:]]))
