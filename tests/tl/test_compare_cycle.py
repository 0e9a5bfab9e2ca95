from math import comb

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from scsrca.tl import compare_cycle

from helpers import refused, unchanged
from sample_designs import Arm, experiment

G2_ARREST = {"phase_lengths": (0.2, 0.1, 0.7)}


def compared(control, treated, seed=0, **options):
    adata = experiment(control, treated, np.random.default_rng(seed), **options)
    return compare_cycle(adata, "group", sample_key="donor")


@pytest.fixture
def study():
    return experiment(Arm(range(4)), Arm(range(4, 8), **G2_ARREST), np.random.default_rng(0))


def test_without_samples_it_describes_with_wilsons_interval(study):
    with unchanged(study):
        table = compare_cycle(study, "group", level=0.9)
    assert table[["p_value", "p_adjusted"]].isna().all(axis=None)
    assert table["note"].str.contains("no sample_key").all()
    obs = study.obs[study.obs["group"] == "treated"]
    for name, hits in {"dividing": obs["cycle_dividing"] > 0.5, "S": obs["cycle_phase"] == "S"}.items():
        interval = stats.binomtest(hits.sum(), len(obs)).proportion_ci(0.9, "wilson")
        np.testing.assert_allclose(
            table.loc["treated", [name, f"{name}_lower", f"{name}_upper"]].astype(float),
            [hits.mean(), *interval],
        )


def test_each_sample_counts_once_however_many_cells_it_has(study):
    table = compare_cycle(study, "group", sample_key="donor")
    shares = pd.crosstab(
        [study.obs["group"], study.obs["donor"]], study.obs["cycle_phase"], normalize="index"
    )
    np.testing.assert_allclose(table[["G1", "S", "G2M"]], shares.groupby("group", observed=True).mean())
    assert table[["n_samples", "n_pairs"]].to_numpy().tolist() == [[4, 0], [4, 0]]
    assert table["n_cells"].sum() == study.n_obs


@pytest.mark.parametrize(
    ("control", "treated", "n_pairs", "p_value"),
    [
        (range(4), range(4, 8), 0, 2 / comb(8, 4)),
        (range(3), range(3, 8), 0, 1 / comb(8, 3)),
        (range(6), range(6), 6, 2 / 2**6),
        (range(5), range(2, 7), 3, 2 / (2**3 * comb(4, 2))),
        (range(8), range(6), 6, 2 / 2**6),
        (range(20), range(20, 40), 0, 1e-4),
    ],
)
def test_a_plain_arrest_gets_the_smallest_p_value_of_its_design(control, treated, n_pairs, p_value):
    row = compared(Arm(control), Arm(treated, **G2_ARREST), spread=0.1).loc["treated"]
    assert (row["n_pairs"], row["p_value"]) == (n_pairs, pytest.approx(p_value))
    assert ("leaves out 2 unpaired" in row["note"]) == (len(control) == 8)


def test_a_change_in_rest_alone_is_found():
    assert compared(Arm(range(5)), Arm(range(5, 10), dividing=0.1), spread=0.1)["p_value"].iloc[1] < 0.01


def test_a_shift_within_one_phase_is_found():
    adata = experiment(Arm(range(5)), Arm(range(5, 10)), np.random.default_rng(0), spread=0.1)
    adata.obs.loc[
        (adata.obs["group"] == "treated") & (adata.obs["cycle_phase"] == "G1"), "cycle_position"
    ] /= 3
    assert compare_cycle(adata, "group", sample_key="donor")["p_value"].iloc[1] < 0.01


def test_pairing_finds_what_differences_between_donors_hide():
    arms = Arm(range(8), n_cells=2000), Arm(range(8), n_cells=2000, dividing=0.3)
    adata = experiment(*arms, np.random.default_rng(0), spread=1.0, own_share=0.05)
    adata.obs["library"] = adata.obs["group"].astype(str) + adata.obs["donor"].astype(str)
    paired, unpaired = (compare_cycle(adata, "group", sample_key=key) for key in ("donor", "library"))
    assert paired["p_value"].iloc[1] < 0.02 < 0.2 < unpaired["p_value"].iloc[1]


@pytest.mark.parametrize(
    ("control", "treated"),
    [
        (Arm(range(3), n_cells=25), Arm(range(3, 9), n_cells=400)),
        (Arm(range(7), n_cells=400, dividing=0.02), Arm(range(7), n_cells=15, dividing=0.02)),
        (Arm(range(5), n_cells=100), Arm(range(2, 7), n_cells=100)),
    ],
)
def test_samples_that_differ_by_chance_keep_the_level_and_the_coverage(control, treated):
    tables = [compared(control, treated, seed) for seed in range(100)]
    assert sum(table["p_value"].iloc[1] < 0.05 for table in tables) <= stats.binom.ppf(0.95, 100, 0.05)
    rows = pd.DataFrame([table.iloc[1] for table in tables])
    truth = rows["S"].mean()
    assert np.mean((rows["S_lower"] <= truth) & (truth <= rows["S_upper"])) >= 0.9


@pytest.mark.parametrize(
    ("control", "treated", "smallest"),
    [(range(3), range(3, 6), 0.1), (range(5), range(5), 0.0625), ([0], [1], np.nan), ([0], [0], np.nan)],
)
def test_too_few_samples_are_named(control, treated, smallest):
    with pytest.warns(UserWarning, match="'treated' cannot reach significance"):
        row = compared(Arm(control), Arm(treated, **G2_ARREST), spread=0.1).loc["treated"]
    np.testing.assert_allclose(row["p_value"], smallest)
    assert "too few samples" in row["note"]
    assert np.isnan(row["S_lower"]) == (len(treated) == 1)


def test_groups_without_dividing_cells():
    resting = Arm(range(4, 8), dividing=0)
    row = compared(Arm(range(4)), resting).loc["treated"]
    assert (row["dividing"], row["G1"], row["note"]) == (0, 1, "no dividing cells")
    assert row["p_value"] == pytest.approx(2 / 70)
    row = compared(Arm(range(4), dividing=0), resting).loc["treated"]
    assert np.isnan(row["p_value"])
    assert "no test" in row["note"]


def test_a_third_group_changes_only_the_adjustment(study):
    third = study[study.obs["group"] == "control"].copy()
    third.obs["group"], third.obs["donor"] = "again", third.obs["donor"] + 10
    joined = ad.concat([study, third], index_unique="-")
    table = compare_cycle(joined, "group", sample_key="donor", reference="control")
    np.testing.assert_allclose(table["p_value"], [1, np.nan, 2 / 70])
    np.testing.assert_allclose(table["p_adjusted"], [1, np.nan, 4 / 70])


def test_a_result_that_does_not_say_who_divides(study):
    del study.obs["cycle_dividing"]
    row = compare_cycle(study, "group", sample_key="donor").loc["treated"]
    assert np.isnan(row["dividing"])
    assert "does not say which cells divide" in row["note"]


def test_a_fit_that_found_no_cycle_is_named(study):
    study.uns["cycle"] = {"format_version": 2, "p_value": 0.4}
    with pytest.warns(UserWarning, match="no evidence of a cell cycle"):
        assert compare_cycle(study, "group")["note"].str.contains("no evidence").all()


def test_cells_without_a_group_are_left_out(study):
    study.obs.loc[study.obs_names[:3], "group"] = np.nan
    with pytest.warns(UserWarning, match="Left out 3 cells"):
        assert compare_cycle(study, "group", sample_key="donor")["n_cells"].sum() == study.n_obs - 3


@pytest.mark.parametrize(
    ("blanked", "options", "error", "message"),
    [
        ("group", {}, ValueError, "samples '0'.* are in no group"),
        ("donor", {}, ValueError, "have no sample"),
        (None, {"sample_key": "mouse"}, KeyError, "no column 'mouse'"),
        (None, {"reference": "sham"}, KeyError, "no group 'sham'"),
        (None, {"basis": "srca"}, KeyError, "no cell-cycle fit"),
        (None, {"level": 95}, ValueError, "between 0 and 1"),
    ],
)
def test_refusals(study, blanked, options, error, message):
    if blanked:
        study.obs[blanked] = study.obs[blanked].where(study.obs["donor"] != 0)
    with refused(study, error, message):
        compare_cycle(study, "group", **{"sample_key": "donor"} | options)
