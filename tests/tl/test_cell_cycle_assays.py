"""Who divides in real nuclei, spatial data, panels, proteins and other species."""

import anndata as ad
import numpy as np
import pytest
from scipy import sparse

import scsrca

import assay_cases
from assay_cases import called
from cycle_cases import of_type
from cycle_scoring import by_scsrca
from reference_data import as_published

pytestmark = pytest.mark.filterwarnings(
    "ignore:There is no evidence of a cell cycle", "ignore:Only . markers could be used"
)


@pytest.mark.parametrize("case", assay_cases.CASES)
def test_the_targets(case):
    for name, figure in case(by_scsrca).items():
        lower, upper = assay_cases.TARGETS[name]
        assert lower <= figure <= upper, name


@pytest.mark.parametrize(
    ("name", "kind", "n_cells", "lower", "upper"),
    [
        ("lymphoma", "T$", None, 0, 0.03),
        ("lymphoma", "Tumor B$", None, 0, 0.03),
        ("lymphoma", ".*cycling", None, 0.8, 1),
        ("intestine", "crypt", None, 0.5, 1),
        ("seqFISH", "Excitatory", 30, 0, 0.04),
        ("U2OS", "U2OS", 30, 0.9, 1),
    ],
)
def test_one_kind_of_cell_on_its_own(name, kind, n_cells, lower, upper):
    adata = as_published(name)
    assert lower <= called(by_scsrca(adata[of_type(adata, kind)][:n_cells].copy())) <= upper


def test_studies_of_unlike_assays_keep_their_calls_when_joined():
    studies = {name: as_published(name) for name in ("lymphoma", "glioma", "U2OS")}
    for name, adata in studies.items():
        adata.obs_names = [f"{name}_{i}" for i in range(adata.n_obs)]
        adata.X = sparse.csr_matrix(adata.X, dtype=np.float32)
    joined = by_scsrca(ad.concat(studies, join="outer", label="study"), batch_key="study")
    for adata in studies.values():
        alone = by_scsrca(adata)
        assert np.mean(joined["divides"][alone.index] == alone["divides"]) >= 0.98


def test_shallow_copies_beside_them_leave_the_calls_of_deep_cells():
    deep = as_published("marrow")
    shallow = assay_cases.thinned(deep, 2500, np.random.default_rng(0))
    both = by_scsrca(ad.concat([deep, shallow], index_unique="-", keys=["deep", "shallow"]))
    assert called(both[: deep.n_obs]) == pytest.approx(called(by_scsrca(deep)), abs=0.04)


@pytest.mark.parametrize("layer", ["cytoplasm", "nucleus"])
def test_either_part_of_a_probed_line_goes_round_the_cycle(layer):
    result = by_scsrca(as_published("U2OS"), layer=layer)
    assert np.bincount(result["label"], minlength=3).min() > 0.15 * len(result)


def test_a_real_panel_finds_the_tumour_and_admits_rough_phases():
    adata = as_published("lung")
    result = by_scsrca(adata)
    assert (
        called(result, of_type(adata, "Epithelial"))
        > 0.1
        > 0.03
        > called(result, of_type(adata, "Fibroblast"))
    )
    dividing = result[result["divides"]]
    assert dividing["confidence"].mean() < 0.6
    assert np.degrees(dividing["sd"].median()) > 50


def test_markers_that_are_high_but_show_no_phases_give_no_call():
    adata = as_published("mixology")
    adata.X = np.random.default_rng(0).permuted(adata.X.toarray(), axis=0)
    with pytest.warns(UserWarning, match="show no phases, so no cell counts as dividing"):
        scsrca.tl.cell_cycle(adata)
    assert set(adata.obs["cycle_stage"]) == {"G0"}
    assert adata.uns["cycle"]["who_divides"] == "no evidence"


@pytest.mark.filterwarnings("ignore:The cells look partly at rest")
@pytest.mark.parametrize("fifth", [{"Cyclin_D1": "G1"}, {"Ki.67": "G2M"}])
def test_cells_that_take_up_idu_do_not_rest(fifth):
    adata = as_published("CyTOF")
    adata.X = np.arcsinh(adata.to_df().to_numpy() / 5)
    markers = {"IdU": "S", "pRb": "S", "Cyclin_B1": "G2", "pH3": "M"} | fifth
    for rows in adata.obs.groupby("sample", observed=True).indices.values():
        result = by_scsrca(adata[rows], markers=markers)
        assert called(result, adata.to_df()["IdU"].to_numpy()[rows] > 3.5) > 0.85


@pytest.mark.filterwarnings("ignore:.*genes are missing")
def test_nuclei_projected_on_whole_cells_are_said_to_differ():
    tumour = scsrca.tl.cell_cycle(as_published("tumour"), copy=True)
    scsrca.tl.project(as_published("mixology"), tumour)
    with pytest.warns(UserWarning, match="another background"):
        scsrca.tl.project(as_published("lymphoma"), tumour)
