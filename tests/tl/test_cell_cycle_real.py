"""The cell cycle on real cells: tissues, sorted cells, and the states that users have them in."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import scsrca

import cycle_cases
import reference_data
from cycle_scoring import by_scsrca, facs_codes, tirosh_lists

pytestmark = pytest.mark.filterwarnings("ignore:There is no evidence of a cell cycle")


@pytest.mark.parametrize("case", [case for case in cycle_cases.CASES if case is not cycle_cases.states])
def test_the_targets(case):
    for name, figure in case(by_scsrca).items():
        lower, upper = cycle_cases.TARGETS[name]
        assert lower <= figure <= upper, name


def test_every_state_of_the_values_gives_one_answer():
    (agreement,) = cycle_cases.states(by_scsrca, ("Buettner", "marrow", "glioma")).values()
    assert agreement >= 0.95


@pytest.mark.parametrize("name", ["intestine", "pancreas", "marrow", "glioma", "tumour"])
def test_latitude_parts_resting_from_dividing_cells(name):
    adata = reference_data.as_published(name)
    scsrca.tl.cell_cycle(adata, n_dims=2)
    latitude, dividing = np.degrees(adata.obsm["X_cycle"][:, 1]), adata.obs["cycle_dividing"] > 0.5
    assert np.median(latitude[~dividing]) - np.median(latitude[dividing]) >= 40


def test_strength_parts_the_crypt_from_the_villus():
    adata = reference_data.as_published("intestine")
    scsrca.tl.cell_cycle(adata)
    dividing = adata.obs["cycle_dividing"] > 0.5
    villus, strength = cycle_cases.of_type(adata, "villus_[2-6]"), adata.obs["cycle_strength"]
    assert strength[villus].median() < 0.05 < 0.8 < strength[dividing].median() < 1.2
    assert adata.uns["cycle"]["p_value"] <= 0.01


def test_a_cycle_in_one_cell_in_fifty_is_found():
    adata = cycle_cases.among_blood(50)[2]
    scsrca.tl.cell_cycle(adata)
    assert adata.uns["cycle"]["p_value"] <= 0.01


@pytest.mark.parametrize("name", ["mixology", "marrow", "intestine"])
def test_halves_of_the_markers_agree_within_their_errors(name):
    assert 0.90 <= cycle_cases.halves_agree(reference_data.as_published(name), n_splits=2)["covered"] <= 0.99


def test_five_cells_get_the_phase_that_they_have_among_all():
    adata = reference_data.as_published("mixology")
    whole = by_scsrca(adata)
    parts = pd.concat([by_scsrca(adata[start : start + 5].copy()) for start in range(0, 50, 5)])
    assert cycle_cases.same_label(parts, whole) >= 0.9


@pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning:scanpy")
@pytest.mark.parametrize("transform", ["residuals", "combat"])
def test_blood_rests_by_contrasts_though_a_few_cells_tower(transform):
    adata = reference_data.as_published("PBMC")
    sc.pp.filter_genes(adata, min_cells=3)
    adata.X = adata.X.toarray().astype(float)
    if transform == "residuals":
        sc.experimental.pp.normalize_pearson_residuals(adata)
    else:
        adata.obs["half"] = pd.Categorical(np.arange(adata.n_obs) % 2)
        sc.pp.combat(reference_data.log_normalize(adata), "half")
    with pytest.warns(UserWarning, match="partly at rest"):
        scsrca.tl.cell_cycle(adata)
    assert np.mean(adata.obs["cycle_dividing"] > 0.5) < 0.05


def test_scaled_marrow_has_about_the_resting_cells_of_its_counts():
    adata = reference_data.cells("marrow")
    expected = scsrca.tl.cell_cycle(adata, copy=True).obs["cycle_dividing"] > 0.5
    adata.X = adata.X.toarray()
    adata.X = sc.pp.scale(adata.X, max_value=10)
    with pytest.warns(UserWarning, match="partly at rest"):
        scsrca.tl.cell_cycle(adata)
    assert np.mean((adata.obs["cycle_dividing"] > 0.5) == expected) >= 0.85


def test_scaled_tissue_is_said_to_be_at_rest():
    adata = reference_data.cells("pancreas")
    expected = by_scsrca(adata)
    adata.X = adata.X.toarray()
    adata.X = sc.pp.scale(adata.X, max_value=10)
    with pytest.warns(UserWarning, match="partly at rest.*scaled values"):
        scsrca.tl.cell_cycle(adata)
    assert adata.uns["cycle"]["method"] == "contrasts"
    assert np.mean(adata.obs["cycle_phase"].cat.codes == expected["label"]) >= 0.95


@pytest.mark.parametrize("name", reference_data.SORTED_SETS)
def test_the_usual_two_lists_do_as_well_as_the_default(name):
    adata = reference_data.cells(name)
    own, default = (
        np.mean(by_scsrca(adata, markers=markers)["label"] == facs_codes(adata))
        for markers in (tirosh_lists(adata), None)
    )
    assert own >= max(default - 0.05, 0.7 if name == "Leng" else 0)


def test_the_worm_with_a_published_table():
    adata = reference_data.as_published("worm")
    with pytest.warns(UserWarning, match="partly at rest|positions are rough"):
        scsrca.tl.cell_cycle(
            adata, markers=pd.read_csv(reference_data.path("gene_timing/tinyatlas_species.csv"))
        )
    progenitors = cycle_cases.of_type(adata, "Neuroblast|.*parent")
    cycling = (adata.obs["cycle_phase"] != "G1").to_numpy()
    assert cycling[~progenitors].mean() < 0.1 < 0.3 < cycling[progenitors].mean()
