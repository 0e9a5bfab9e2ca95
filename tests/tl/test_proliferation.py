import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scsrca
from scsrca._cycle.proliferation import robust_ratio
from scsrca._genes.markers.table import packaged_table
from scsrca._matrix.matrix import Matrix
from scsrca._scale.bulk import looks_like_bulk
from scsrca._scale.values import Hints, as_stored

import proliferation as benchmark
import reference_data
from helpers import normalised, refused, round_trip
from proliferation import levels

TRUE_LEVELS = np.array([0, 0.05, 0.3, 1])


def mixtures(true_levels=TRUE_LEVELS, depth=3e6, slope=0.0):
    """Counts drawn from the packaged reference itself, which shows mechanics and never accuracy."""
    rng = np.random.default_rng(0)
    markers, controls = packaged_table("cell_cycle_reference"), packaged_table("control_genes")
    known = [*markers["human_symbol"], *controls["human_symbol"]]
    spans = packaged_table("gene_spans").set_index("human_symbol")["human_span"][known].clip(lower=500)
    others = rng.lognormal(0, 2.5, 1500)
    shares = np.hstack(
        [
            np.outer(true_levels, np.exp(markers["log_share"])),
            np.tile(np.append(controls["share"], 0.9 * others / others.sum()), (len(true_levels), 1)),
        ]
    )
    shares[:, : len(known)] *= (spans / spans.median()).to_numpy() ** slope
    counts = rng.poisson(depth * shares * rng.gamma(10, 0.1, shares.shape)).astype(np.float32)
    names = [*known, *(f"gene{i}" for i in range(len(others)))]
    return ad.AnnData(counts, var=pd.DataFrame(index=names))


def test_the_ratio_is_unbiased_among_zeros_and_resists_outliers():
    rng = np.random.default_rng(0)
    expected = rng.lognormal(0, 1, 20_000)
    for ratio in (0.05, 1, 50):
        counts = rng.geometric(1 / (1 + ratio * expected))[None] - 1.0
        assert robust_ratio(counts, expected)[0] == pytest.approx(ratio, rel=0.07)
    counts[0, :200] *= 1000
    assert robust_ratio(counts, expected)[0] == pytest.approx(50, rel=0.07)


def test_known_levels_are_found_and_saved(tmp_path):
    adata = mixtures()
    assert scsrca.tl.proliferation(adata) is None
    np.testing.assert_allclose(adata.obs["proliferation"], TRUE_LEVELS, rtol=0.15)
    saved = round_trip(adata, tmp_path, "h5ad")
    record = saved.uns["proliferation"]
    assert (record["species"], record["params"]["values"], "MKI67" in record["markers"]) == (
        "human",
        "counts",
        True,
    )
    np.testing.assert_array_equal(levels(saved), adata.obs["proliferation"])


def test_the_long_genes_of_nuclei_are_no_division():
    np.testing.assert_allclose(levels(mixtures([0.08, 1], slope=1.0)), [0, 1], atol=0.12)


def test_shallow_spots_are_right_on_average_and_empty_ones_have_no_level():
    spots = mixtures(np.repeat([0.3, 1], 150), depth=4000)
    spots.X[0] = 0
    with pytest.warns(UserWarning, match="1 of 300 samples have too few counts"):
        found = levels(spots).to_numpy()
    assert np.isnan(found[0])
    np.testing.assert_allclose(np.nanmean(found.reshape(2, -1), axis=1), [0.3, 1], rtol=0.2)


@pytest.mark.parametrize(
    ("options", "name"),
    [({"log": False}, "shares"), ({}, "log"), ({"base": 2}, "log2"), ({"base": 10}, "log10")],
)
def test_any_scale_alone_or_among_others(options, name):
    counts = mixtures()
    adata = normalised(counts, 1e6, **options)
    adata.uns.clear()
    expected = levels(counts)
    np.testing.assert_allclose(levels(adata), expected, rtol=1e-3)
    for values in (None, name):
        alone = scsrca.tl.proliferation(adata[2].copy(), values=values, copy=True)
        assert alone.obs["proliferation"].item() == pytest.approx(expected.iloc[2], rel=1e-3)
        assert alone.uns["proliferation"]["params"]["values"] == name


@pytest.mark.parametrize("storage", ["csr", "csc", "backed", "dask", "layer", "raw", "reversed"])
def test_any_storage(storage, tmp_path):
    adata, options = mixtures(), {}
    expected = levels(adata)
    if storage == "backed":
        adata.write_h5ad(tmp_path / "samples.h5ad")
        adata = ad.read_h5ad(tmp_path / "samples.h5ad", backed="r")
    elif storage == "dask":
        adata.X = da.from_array(adata.X, chunks=(3, -1))
    elif storage == "layer":
        adata.layers["counts"], adata.X, options = adata.X, adata.X[::-1], {"layer": "counts"}
    elif storage == "raw":
        adata.raw = adata
        adata = adata[:, -50:].copy()
    elif storage == "reversed":
        adata = adata[:, ::-1].copy()
    else:
        adata.X = sparse.csr_matrix(adata.X).asformat(storage)
    scsrca.tl.proliferation(adata, **options)
    np.testing.assert_allclose(adata.obs["proliferation"], expected)


def test_what_cannot_be_measured_is_refused():
    adata = mixtures()
    n_markers = len(packaged_table("cell_cycle_reference"))
    for cut, counts in ((adata[:, n_markers:], "0 of 88 and 400"), (adata[:, :n_markers], "88 of 88 and 0")):
        with refused(cut := cut.copy(), ValueError, f"needs 5 markers.*have {counts} of 400"):
            scsrca.tl.proliferation(cut)
    adata.obs["age"] = 1.0
    with refused(adata, ValueError, r"overwrite obs\['age'\]"):
        scsrca.tl.proliferation(adata, key_added="age")
    adata.X = np.log2(adata.X + 0.25)
    with refused(adata, ValueError, "needs counts, TPM"):
        scsrca.tl.proliferation(adata)


def test_logs_that_are_stated_to_be_shares_are_refused():
    adata = normalised(mixtures(), 1e6, base=2)
    with pytest.warns(UserWarning, match="is obeyed"), refused(adata, ValueError, "as level as logs"):
        scsrca.tl.proliferation(adata, values="shares")


def test_controls_unlike_the_reference_get_a_warning():
    adata = mixtures()
    adata.X = adata.X[:, np.random.default_rng(0).permutation(adata.n_vars)]
    with pytest.warns(UserWarning, match="unlike those in the reference"):
        scsrca.tl.proliferation(adata)


def test_pools_of_crypt_and_villus():
    cells = reference_data.as_published("intestine")
    cells = cells[cells.obs["cell_type"] != "villus_1"]
    samples, shares = benchmark.pools(cells, (cells.obs["cell_type"] == "crypt").to_numpy(), n_pools=15)
    found = levels(samples)
    assert np.corrcoef(found, shares)[0, 1] > 0.97
    assert found.iloc[0] < 0.06


def test_resting_tissues_and_activated_t_cells():
    tissues = benchmark.by_condition("GTEx")
    assert (
        tissues[benchmark.RESTING_TISSUES].max() < 0.06 < tissues[["Skin", "Small.Intestine", "Testis"]].min()
    )
    assert levels(reference_data.as_published("heart")).max() <= 0.06
    t_cells = benchmark.by_condition("activation")
    assert t_cells.filter(like="ctr").max() < 0.06 < t_cells["act_24h"] < 1 < t_cells["act_48h"]


@pytest.mark.parametrize("base", [np.e, 2, 10])
def test_the_base_of_one_samples_logs_of_tpm_is_told(base):
    tissue = reference_data.as_published("GTEx")[-1].copy()
    expected = levels(tissue)
    tissue.X = tissue.X.log1p() / np.log(base)
    np.testing.assert_allclose(levels(tissue), expected, rtol=1e-3)


@pytest.mark.parametrize(("total", "base", "decimals"), [(1e6, 2, 2), (1e6, 2, 3), (1e4, np.e, 3)])
def test_logs_that_were_rounded_are_still_logs(total, base, decimals):
    adata = reference_data.as_published("GTEx")
    logs = normalised(adata, total, base)
    rounded = ad.AnnData(logs.to_df().round(decimals))
    np.testing.assert_allclose(levels(rounded), levels(adata), atol=0.005)


@pytest.mark.filterwarnings("ignore:(?!The rows look like bulk)")
def test_cell_cycle_sends_bulk_samples_here():
    adata = reference_data.as_published("GTEx")
    with pytest.warns(UserWarning, match=r"look like bulk.*tl\.proliferation"):
        scsrca.tl.cell_cycle(adata)


def test_sums_of_cells_are_taken_for_bulk():
    cells = reference_data.as_published("pancreas")
    samples = benchmark.pools(cells, np.arange(cells.n_obs) % 2 == 0, n_pools=4, size=100)[0]
    assert looks_like_bulk(as_stored(Matrix(samples.X), Hints(np.arange(0), True)).sampled)


@pytest.mark.parametrize("name", ["Leng", "Buettner", "glioma", "mixology", "U2OS"])
def test_deep_cells_are_not_taken_for_bulk(name):
    cells = reference_data.as_published(name)[:60].copy()
    assert not looks_like_bulk(as_stored(Matrix(cells.X), Hints(np.arange(0), True)).sampled)
