"""Periodic genes and regression where some cells rest, and cell types gather in some phases."""

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

import scsrca
from scsrca._matrix.matrix import Matrix
from scsrca._stats.harmonics import fit_harmonics

import reference_data
from helpers import as_adata, refused

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be flagged")
PERIODIC, OF_TYPES, OF_REST = slice(0, 60), slice(60, 150), slice(150, 170)


def tissue(n_cells=600, resting=0.3, position_sd=0.05, n_types=3):
    """Cell types that each favour a part of the cycle, and resting cells placed in G1."""
    rng = np.random.default_rng(0)
    types, dividing = rng.integers(n_types, size=n_cells), rng.random(n_cells) >= resting
    angles = np.where(dividing, rng.vonmises(2 * np.pi * types / n_types, 3 * (n_types > 1)), 1.0)
    values = rng.normal(size=(n_cells, 500))
    values[:, PERIODIC] += np.where(
        dividing[:, None], 2 * np.cos(angles[:, None] - rng.uniform(0, 7, 60)), -2
    )
    values[:, OF_TYPES] += 3 * (types[:, None] == np.arange(90) % n_types)
    values[:, OF_REST] += 3 * ~dividing[:, None]
    adata = as_adata(values)
    adata.obs["cycle_position"] = (angles + rng.normal(0, position_sd, n_cells)) % (2 * np.pi)
    adata.obs["cycle_dividing"], adata.obs["type"] = np.where(dividing, 0.9, 0.1), types.astype(str)
    return adata


def passing(adata, **options):
    return scsrca.tl.periodic_genes(adata, **options).loc[adata.var_names, "fdr"].to_numpy() < 0.01


@pytest.mark.parametrize("n_types", [2, 3])
@pytest.mark.parametrize("options", [{}, {"cell_type_key": "type", "n_factors": 0}])
def test_genes_of_cell_types_and_of_rest_are_not_periodic(options, n_types):
    adata = tissue(n_types=n_types)
    assert passing(adata, n_factors=0)[OF_TYPES].all()
    found = passing(adata, **options)
    assert found[PERIODIC].all()
    assert found[PERIODIC.stop :].sum() <= 3


@pytest.mark.parametrize("position_sd", [0.5, 0.7])
def test_errors_in_the_position_are_not_taken_for_cell_types(position_sd):
    assert passing(tissue(position_sd=position_sd, n_types=1))[PERIODIC].all()


def test_covariates_give_the_partial_f_test():
    rng = np.random.default_rng(0)
    angles, groups, values = rng.uniform(0, 6, 80), rng.integers(3, size=80), rng.normal(size=(80, 5))
    covariates = np.cos(angles)[:, None] + rng.normal(size=(80, 2))
    null = np.column_stack([np.eye(3)[groups], covariates])
    full = np.column_stack([null, np.cos(angles), np.sin(angles)])
    before, (coefficients, after) = np.linalg.lstsq(null, values)[1], np.linalg.lstsq(full, values)[:2]
    fit = fit_harmonics(Matrix(values), angles, 1, groups, covariates)
    np.testing.assert_allclose(fit.coefficients, coefficients[-2:])
    np.testing.assert_allclose(fit.p_values, stats.f.sf((before - after) / 2 / (after / 73), 2, 73))


def test_a_result_that_does_not_say_who_divides_uses_all_cells_as_they_are():
    adata = tissue()
    del adata.obs["cycle_dividing"]
    assert scsrca.tl.periodic_genes(adata).attrs == {"n_cells": 600, "n_factors": 0}
    with refused(adata, ValueError, "needs obs"):
        scsrca.pp.regress_cycle(adata, keep_dividing=False)


def test_a_mask_of_resting_cells_gets_a_warning():
    with pytest.warns(UserWarning, match="of the cells in mask_obs do not divide"):
        assert scsrca.tl.periodic_genes(tissue(), mask_obs=np.ones(600, bool)).attrs["n_cells"] == 600


@pytest.mark.parametrize("tool", [scsrca.tl.periodic_genes, scsrca.pp.regress_cycle])
def test_no_dividing_cells(tool):
    adata = tissue(resting=1)
    with refused(adata, ValueError, "Only 0 cells divide"):
        tool(adata)


def test_regression_takes_the_wave_from_dividing_cells_only():
    adata = tissue(n_types=1)
    dividing = adata.obs["cycle_dividing"].to_numpy() > 0.5
    angles, before = adata.obs["cycle_position"].to_numpy()[dividing], adata.X[dividing]
    design = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    residuals = before - design @ np.linalg.lstsq(design, before)[0]
    scsrca.pp.regress_cycle(adata)
    np.testing.assert_array_equal(adata.layers["cycle_regressed"][~dividing], adata.X[~dividing])
    np.testing.assert_allclose(
        adata.layers["cycle_regressed"][dividing], residuals + before.mean(axis=0), atol=1e-10
    )
    assert scsrca.tl.periodic_genes(adata, layer="cycle_regressed")["r2"].max() < 1e-12


@pytest.mark.parametrize("n_cells", [600, 1600])
def test_regression_keeps_cell_types_that_gather_in_a_phase(n_cells):
    adata = tissue(n_cells)
    adata.obsm["X_types"] = adata.X[:, OF_TYPES]

    def change(**options):
        scsrca.pp.regress_cycle(adata, **options)
        return np.std(adata.layers["cycle_regressed"][:, OF_TYPES] - adata.X[:, OF_TYPES])

    assert change(n_factors=0) > 0.8
    assert change() < 0.2
    assert scsrca.tl.periodic_genes(adata, layer="cycle_regressed")["r2"].max() < 1e-12
    scsrca.pp.regress_cycle(adata, use_rep="X_types")
    np.testing.assert_allclose(adata.obsm["X_types_regressed"], adata.layers["cycle_regressed"][:, OF_TYPES])


def test_few_dividing_cells_get_a_warning():
    with pytest.warns(UserWarning, match="needs about 30 dividing cells"):
        scsrca.tl.periodic_genes(tissue(resting=0.97))


@pytest.mark.parametrize("name", ["intestine", "pancreas"])
def test_real_tissue(name):
    adata = reference_data.cells(name)
    scsrca.tl.cell_cycle(adata)
    table = scsrca.tl.periodic_genes(adata)
    assert table["fdr"].reindex(["Chga", "Pyy", "Ins2", "Gcg"]).min() > 0.05
    leading = table.index[~table["defines_position"]][:20]
    assert {"Lig1", "H3f3b"} <= set(leading)
    scsrca.pp.regress_cycle(adata, keep_dividing=False)
    level = adata[:, adata.uns["cycle"]["genes"]].layers["cycle_regressed"].mean(axis=1)
    assert 0.3 < roc_auc_score(adata.obs["cycle_dividing"] > 0.5, level) < 0.7


def test_the_step_from_rest_is_measured_within_batches():
    adata = tissue()
    dividing = adata.obs["cycle_dividing"].to_numpy() > 0.5
    adata.obs["batch"] = batch = np.arange(600) % 5 < np.where(dividing, 4, 1)
    adata.obsm["X_pca"] = (7.0 * batch + 2 * dividing)[:, None]
    scsrca.pp.regress_cycle(adata, keep_dividing=False, use_rep="X_pca", batch_key="batch")
    np.testing.assert_allclose(adata.obsm["X_pca_regressed"][:, 0], 7.0 * batch, atol=1e-10)
    with refused(adata, ValueError, "No batch has both"):
        scsrca.pp.regress_cycle(adata, keep_dividing=False, batch_key="cycle_dividing")
