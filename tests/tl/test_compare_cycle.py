from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from scsrca.tl import compare_cycle

from helpers import refused, unchanged
from sample_designs import Arm, experiment
from sample_designs import study as several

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
    ("control", "treated", "n_pairs", "at_most"),
    [
        (range(3), range(3, 6), 0, 0.005),
        (range(3), range(3), 3, 0.005),
        (range(5), range(2, 7), 3, 1e-3),
        (range(8), range(6), 6, 1e-5),
        (range(20), range(20, 40), 0, 1e-20),
    ],
)
def test_a_plain_arrest_gets_a_p_value_without_a_floor(control, treated, n_pairs, at_most):
    row = compared(Arm(control), Arm(treated, **G2_ARREST), spread=0.1).loc["treated"]
    assert row["n_pairs"] == n_pairs
    assert 0 < row["p_value"] < at_most
    assert ("leaves out 2 unpaired" in row["note"]) == (len(control) == 8)


@pytest.mark.parametrize("treated", [range(2), range(2, 4)])
def test_two_replicates_show_that_division_has_stopped(treated):
    found = [
        compared(Arm(range(2)), Arm(treated, dividing=0.02), seed)["p_value"].iloc[1] for seed in range(10)
    ]
    assert np.sum(np.array(found) < 0.05) >= 8


def test_the_p_value_does_not_depend_on_the_reference_or_the_order_of_cells():
    adata = experiment(Arm(range(5)), Arm(range(3, 7), dividing=0.4), np.random.default_rng(0))
    forth = compare_cycle(adata, "group", sample_key="donor")
    back = compare_cycle(adata[::-1], "group", sample_key="donor", reference="treated")
    assert forth["p_value"].iloc[1] == pytest.approx(back["p_value"].iloc[0])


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
    assert paired["p_value"].iloc[1] < 0.005 < 0.05 < unpaired["p_value"].iloc[1]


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


@pytest.mark.parametrize(("control", "treated"), [([0], [1]), ([0], [0]), (range(8), [8])])
def test_too_few_samples_are_named(control, treated):
    with pytest.warns(UserWarning, match="'treated' cannot reach significance"):
        row = compared(Arm(control), Arm(treated, **G2_ARREST)).loc["treated"]
    assert np.isnan(row[["p_value", "S_lower"]].astype(float)).all()
    assert row["note"] == "too few samples for a test; one sample: no intervals"


def test_groups_without_dividing_cells():
    resting = Arm(range(4, 8), dividing=0)
    row = compared(Arm(range(4)), resting).loc["treated"]
    assert (row["dividing"], row["G1"], row["note"]) == (0, 1, "no dividing cells")
    assert row["p_value"] < 1e-3
    row = compared(Arm(range(4), dividing=0), resting).loc["treated"]
    assert np.isnan(row["p_value"])
    assert "no test" in row["note"]


def test_a_third_group_changes_only_the_adjustment(study):
    third = study[study.obs["group"] == "control"].copy()
    third.obs["group"], third.obs["donor"] = "again", third.obs["donor"] + 10
    joined = ad.concat([study, third], index_unique="-")
    table = compare_cycle(joined, "group", sample_key="donor", reference="control")
    alone = compare_cycle(study, "group", sample_key="donor").loc["treated", "p_value"]
    np.testing.assert_allclose(table["p_value"], [1, np.nan, alone])
    np.testing.assert_allclose(table["p_adjusted"], [1, np.nan, 2 * alone])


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
        (None, {"within": "group"}, ValueError, "within and groupby are both 'group'"),
        (None, {"trend": True}, ValueError, "needs groups with an order"),
        (None, {"covariates": "donor", "sample_key": None}, ValueError, "Name the samples"),
        (None, {"covariates": ["age"]}, KeyError, "no column 'age'"),
        (None, {"covariates": ["cycle_position"]}, ValueError, "varies within a sample"),
        ("cycle_phase", {}, ValueError, "holds missing values"),
    ],
)
def test_refusals(study, blanked, options, error, message):
    if blanked:
        study.obs[blanked] = study.obs[blanked].where(study.obs["donor"] != 0)
    with refused(study, error, message):
        compare_cycle(study, "group", **{"sample_key": "donor"} | options)


@pytest.mark.parametrize("is_paired", [False, True])
def test_the_hits_of_a_screen_survive_the_adjustment(is_paired):
    arms = {
        i: Arm(np.arange(2) + 2 * i * (not is_paired), 200, 0.05 if 0 < i <= 5 else 0.5) for i in range(51)
    }
    table = compare_cycle(several(arms, np.random.default_rng(0)), "group", sample_key="donor")
    assert list(table.index[table["p_adjusted"] < 0.05 / 6]) == [1, 2, 3, 4, 5]


def one_type(n_control, n_treated, dividing, seed):
    arms = Arm(range(4), n_control, dividing), Arm(range(4, 8), n_treated, dividing)
    return experiment(*arms, np.random.default_rng(seed), spread=0.1)


def test_within_parts_a_change_of_mix_from_a_change_of_cycle():
    types = {"stem": one_type(900, 100, 0.8, 0), "mature": one_type(100, 900, 0.1, 1)}
    adata = ad.concat(types, label="type", index_unique="-")
    assert compare_cycle(adata, "group", sample_key="donor")["p_value"].iloc[1] < 0.05
    table = compare_cycle(adata, "group", sample_key="donor", within="type")
    assert table.index.names == ["type", "group"]
    assert table["p_value"].min() > 0.05
    for name, part in types.items():
        alone = compare_cycle(part, "group", sample_key="donor")
        alone["p_adjusted"] = (2 * alone["p_value"]).clip(upper=1)
        pd.testing.assert_frame_equal(table.loc[name], alone)


def test_a_type_that_one_group_lacks_gets_empty_rows_with_their_reason(study):
    study.obs["type"] = np.where((study.obs["donor"] > 3) & (np.arange(study.n_obs) % 2), "new", "old")
    table = compare_cycle(study, "group", sample_key="donor", within="type")
    assert table.loc["new", "note"].tolist() == ["no cells", "too few samples for a test"]
    assert table.loc[("new", "control"), ["dividing", "G1"]].isna().all()
    np.testing.assert_array_equal(table["p_adjusted"], table["p_value"])


@pytest.mark.parametrize("values", [["female", "male"], [20, 70], [False, True]])
def test_a_covariate_explains_a_difference_away_or_uncovers_one(values):
    def p_values(n_high, treated):
        arms = {
            (group, level): Arm(range(20 * i, 20 * i + n), 300, (0.2, 0.7)[level] * factor)
            for i, (group, level, n, factor) in enumerate(
                [
                    (0, 0, n_high, 1),
                    (0, 1, 12 - n_high, 1),
                    (1, 0, 12 - n_high, treated),
                    (1, 1, n_high, treated),
                ]
            )
        }
        adata = several({str(key): arm for key, arm in arms.items()}, np.random.default_rng(0), spread=0.1)
        adata.obs["drug"], level = np.divmod(adata.obs["group"].cat.codes, 2)
        adata.obs["trait"] = np.array(values)[level]
        return [
            compare_cycle(adata, "drug", sample_key="donor", covariates=covariates)["p_value"].iloc[1]
            for covariates in (None, "trait")
        ]

    plain, adjusted = p_values(n_high=10, treated=1)
    assert plain < 0.01 < 0.05 < adjusted
    plain, adjusted = p_values(n_high=6, treated=0.75)
    assert adjusted < 0.01 < 0.05 < plain


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"day": list("aaaabbbb"), "sex": list("fmfmfmfm")}, "covariate 'day' is confounded"),
        ({"day": list("aabbccdd")}, "covariate 'day' is confounded"),
        ({"a": [0, 1, 2, 3] * 2, "b": [0, 1, 2, 3, 1, 2, 3, 4]}, "'a', 'b' are together confounded"),
        ({"age": [1, 2, 3, np.nan] * 2}, "no value of the covariate"),
    ],
)
def test_covariates_that_cannot_be_used_are_refused(study, columns, message):
    for name, values in columns.items():
        study.obs[name] = np.array(values)[study.obs["donor"]]
    with refused(study, ValueError, message):
        compare_cycle(study, "group", sample_key="donor", covariates=list(columns))


def test_a_nearly_confounded_covariate_is_noted(study):
    study.obs["age"] = np.array([20, 22, 25, 21, 60, 65, 62, 61])[study.obs["donor"]]
    assert (
        "nearly confounded"
        in compare_cycle(study, "group", sample_key="donor", covariates="age")["note"].iloc[1]
    )


def doses(dividing, is_paired):
    arms = {
        dose: Arm(np.arange(3) + 3 * i * (not is_paired), dividing=share)
        for i, (dose, share) in enumerate(zip([0, 2, 10, 100], dividing, strict=True))
    }
    return several(arms, np.random.default_rng(0), spread=0.15)


@pytest.mark.parametrize("is_paired", [False, True])
def test_a_trend_is_one_test_that_follows_the_order_of_the_doses(is_paired):
    adata = doses([0.6, 0.5, 0.4, 0.3], is_paired)
    table = compare_cycle(adata, "group", sample_key="donor", trend=True)
    assert table["p_value"].max() == table["p_adjusted"].min() < 0.01
    adata.obs["text"] = adata.obs["group"].astype(str)
    adata.obs["words"] = (
        adata.obs["group"].cat.rename_categories(["no", "low", "mid", "high"]).cat.as_ordered()
    )
    for key in ("text", "words"):
        other = compare_cycle(adata, key, sample_key="donor", trend=True)
        np.testing.assert_allclose(other[["dividing", "p_value"]], table[["dividing", "p_value"]])
    arch = compare_cycle(doses([0.3, 0.6, 0.6, 0.3], is_paired), "group", sample_key="donor", trend=True)
    assert arch["p_value"].min() > 0.05


def test_a_trend_refuses_a_reference_and_the_dose_as_a_covariate():
    adata = doses([0.5] * 4, is_paired=False)
    adata.obs["log_dose"] = np.log1p(adata.obs["group"].astype(float))
    with refused(adata, ValueError, "has no reference"):
        compare_cycle(adata, "group", sample_key="donor", trend=True, reference=10)
    with refused(adata, ValueError, "'log_dose' is confounded"):
        compare_cycle(adata, "group", sample_key="donor", trend=True, covariates="log_dose")


def test_a_sample_of_a_few_cells_is_named_and_hardly_moves_the_test(study):
    before = compare_cycle(study, "group", sample_key="donor")["p_value"].iloc[1]
    study.obs.loc[study.obs.index[study.obs["cycle_phase"] == "G2M"][:2], "donor"] = 99
    with pytest.warns(UserWarning, match="'control': a sample of fewer than 10 cells"):
        table = compare_cycle(study, "group", sample_key="donor")
    assert "few cells: 1 sample" in table.loc["control", "note"]
    assert max(before, table["p_value"].iloc[1]) < 0.01


@pytest.mark.parametrize("source", ["total_counts", "counts", "logs", "position_sd"])
@pytest.mark.parametrize("ratio", [0.2, 0.8])
def test_unlike_depth_is_named_from_whatever_shows_it(source, ratio):
    rng = np.random.default_rng(0)
    obs = experiment(Arm(range(3), 50), Arm(range(3, 6), 50), rng).obs
    depth = np.where(obs["group"] == "treated", ratio, 1)
    counts = rng.poisson(depth[:, None] * rng.lognormal(-1.5, 1.5, 600)).astype(np.float32)
    adata = ad.AnnData({"counts": sparse.csc_matrix(counts), "logs": np.log1p(counts)}.get(source), obs)
    if source == "total_counts":
        adata.obs[source] = counts.sum(axis=1)
    if source == "position_sd":
        adata.obs["cycle_position_sd"] = 0.3 * depth**-0.3
    assert ("depth" in compare_cycle(adata, "group")["note"].iloc[1]) == (ratio < 0.5)
    if ratio < 0.5:
        with pytest.warns(UserWarning, match="'treated': the depth differs"):
            compare_cycle(adata, "group", sample_key="donor")


def test_the_rna_that_dividing_cells_gain_is_no_difference_in_depth():
    adata = experiment(Arm(range(3), dividing=0.9), Arm(range(3, 6), dividing=0.1), np.random.default_rng(0))
    adata.obs["total_counts"] = 1000 + 3000 * adata.obs["cycle_dividing"]
    assert not compare_cycle(adata, "group", sample_key="donor")["note"].iloc[1]


def test_respelled_phases_are_read_and_unknown_ones_refused(study):
    expected, phases = compare_cycle(study, "group"), study.obs["cycle_phase"]
    respelled = phases.cat.rename_categories({"G2M": "G2/M", "S": "s"}).astype(str)
    study.obs["cycle_phase"] = respelled.where(study.obs["cycle_dividing"] > 0.5, "G0")
    pd.testing.assert_frame_equal(compare_cycle(study, "group"), expected)
    study.obs["cycle_phase"] = phases.cat.rename_categories({"G2M": "mitotic"})
    with refused(study, ValueError, "holds 'mitotic'"):
        compare_cycle(study, "group")


@pytest.mark.filterwarnings("ignore:The fit found no evidence")
@pytest.mark.parametrize("version", [1, 2])
def test_saved_results_are_compared(version):
    saved = ad.read_h5ad(Path(__file__).parents[1] / "data" / f"format_{version}.h5ad")
    saved.obs["dish"] = np.arange(saved.n_obs) % 3
    table = compare_cycle(saved, "batch", sample_key="dish")
    np.testing.assert_allclose(table[["G1", "S", "G2M"]].sum(axis=1), 1)
    assert table["dividing"].isna().all() == (version == 1)
    assert table["p_value"].iloc[1:].between(0, 1).all()
