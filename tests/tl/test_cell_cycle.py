import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scsrca
from scsrca._cycle import training
from scsrca._genes.markers.matching import match_markers
from scsrca._stats.arcs import arc_accuracy

import reference_data
from cycle_scoring import facs_codes, tricycle_position
from helpers import angle_between, as_adata, assert_same_result, refused, round_trip, simulated

partly_at_rest = pytest.mark.filterwarnings("ignore:The cells look partly at rest")


def errors(adata):
    dividing = adata.obs[adata.obs["dividing"]]
    return angle_between(dividing["cycle_position"], dividing["true_position"]), dividing["cycle_position_sd"]


def median_degrees(adata):
    return np.degrees(np.median(errors(adata)[0]))


def test_sorted_cells_against_tricycle():
    accuracy, agreement = {}, []
    for name in reference_data.SORTED_SETS:
        adata = reference_data.cells(name)
        labels, peer = facs_codes(adata), tricycle_position(adata)
        del adata.obs["phase"]
        scsrca.tl.cell_cycle(adata)
        accuracy[name] = arc_accuracy(adata.obs["cycle_position"].to_numpy(), labels, 1)
        agreement.append(np.mean(adata.obs["cycle_phase"].cat.codes == labels))
        assert accuracy[name] >= max(arc_accuracy(peer, labels, way) for way in (1, -1)) - 0.03
        assert adata.uns["cycle"]["p_value"] <= 0.01
        assert np.mean(adata.obs["cycle_dividing"] > 0.5) >= 0.9
    assert np.mean(list(accuracy.values())) >= 0.75
    assert accuracy["Leng"] >= 0.95
    assert np.mean(agreement) >= 0.60


def test_the_packaged_cells(fitted):
    result = scsrca.metrics.cyclic_order(fitted, basis="cycle")
    assert (result.direction, result.arc_accuracy >= 0.95) == (1, True)


def test_blood_cells_have_no_cycle():
    adata = reference_data.cells("PBMC")
    with pytest.warns(UserWarning, match="no evidence of a cell cycle"):
        scsrca.tl.cell_cycle(adata)
    assert adata.uns["cycle"]["p_value"] > 0.05


def test_each_mixology_line_goes_round_the_circle():
    adata = reference_data.cells("mixology")
    scsrca.tl.cell_cycle(adata, batch_key="cell_line")
    for _, positions in adata.obs.groupby("cell_line", observed=True)["cycle_position"]:
        assert np.histogram(positions, 6, (0, 2 * np.pi))[0].min() >= 0.05 * len(positions)


@pytest.mark.filterwarnings("ignore:There is no evidence")
def test_gene_modules_are_not_taken_for_a_cycle():
    runs = (simulated(150, 260, amplitude=0, module_effect=0.7, random_state=seed) for seed in range(100))
    assert (
        np.mean([scsrca.tl.cell_cycle(adata, copy=True).uns["cycle"]["p_value"] < 0.05 for adata in runs])
        <= 0.07
    )


@partly_at_rest
@pytest.mark.parametrize(
    "options", [{}, {"depth": 1000}, {"amplitude": 0.4}, {"non_dividing": 0.5}, {"phase_lengths": (1, 1, 1)}]
)
def test_the_standard_deviation_is_calibrated(options):
    runs = [
        errors(scsrca.tl.cell_cycle(simulated(600, random_state=seed, **options), copy=True))
        for seed in range(4)
    ]
    assert 0.90 <= np.mean([np.mean(error < 1.96 * sd) for error, sd in runs]) <= 0.98
    assert max(np.degrees(np.median(error)) for error, _ in runs) < 15


@partly_at_rest
@pytest.mark.parametrize("mask_obs", [None, "dividing"])
def test_tissue_in_which_few_cells_divide(mask_obs):
    adata = simulated(1000, non_dividing=0.8)
    scsrca.tl.cell_cycle(adata, mask_obs=mask_obs)
    strength = adata.obs.groupby("dividing")["cycle_strength"].median()
    assert median_degrees(adata) < 10
    assert strength[False] < 0.1 < 0.9 < strength[True] < 1.1
    assert set(adata.obs["cycle_phase"]) == {"G1", "S", "G2M"}


def test_cell_types_at_rest_that_keep_unspecific_genes_on():
    adata = simulated(1000, non_dividing=0.7, n_cell_types=4, unspecific=0.4)
    with pytest.warns(UserWarning, match=r"partly at rest \(\d\d%\).*control genes"):
        scsrca.tl.cell_cycle(adata)
    assert np.mean((adata.obs["cycle_dividing"] > 0.5) == adata.obs["dividing"]) > 0.95
    assert median_degrees(adata) < 12


def test_unspecific_genes_do_not_steer(leng, fitted):
    found = match_markers(leng.var_names, None)
    other_type = np.random.default_rng(0).random(leng.n_obs) < np.where(leng.obs["phase"] == "G1", 0.7, 0.3)
    leng.X[np.ix_(other_type, found.columns[found.weights == 0])] += 2
    scsrca.tl.cell_cycle(leng)
    assert np.mean(leng.obs["cycle_phase"] == fitted.obs["cycle_phase"]) > 0.93


def test_few_markers_are_said_to_be_rough(cycling):
    few = cycling[:, 60:140:2].copy()
    with pytest.warns(UserWarning, match=r"Only \d\d markers.*positions are rough"):
        scsrca.tl.cell_cycle(few)


@partly_at_rest
@pytest.mark.parametrize("at_rest", ["average", "lowest", "as in G1"])
def test_other_kinds_of_resting_cell(at_rest):
    rng = np.random.default_rng(0)
    peaks, angles = rng.vonmises(4.5, 1, 80), rng.uniform(0, 2 * np.pi, 1500)
    values = np.cos(angles[:, None] - peaks)
    values[300:] = {"average": 0, "lowest": -1, "as in G1": np.cos(1 - peaks)}[at_rest]
    adata = as_adata(values + 0.8 * rng.normal(size=values.shape))
    scsrca.tl.cell_cycle(adata, markers=dict(zip(adata.var_names, peaks, strict=True)))
    assert np.degrees(np.median(angle_between(adata.obs["cycle_position"], angles)[:300])) < 25


def test_slots_agree_with_each_other(fitted):
    position, points = fitted.obs["cycle_position"], fitted.obsm["X_cycle_cartesian"]
    assert position.between(0, 2 * np.pi, inclusive="left").all()
    assert angle_between(position, fitted.obsm["X_cycle"][:, 0]).max() < 1e-12
    np.testing.assert_allclose(
        points,
        fitted.uns["cycle"]["radius"] * np.column_stack([np.cos(position), np.sin(position)]),
        atol=1e-9,
    )
    assert list(fitted.obs["cycle_phase"]) == list(
        pd.cut(np.degrees(position), [0, 150, 250, 360], labels=["G1", "S", "G2M"])
    )
    model = fitted.uns["cycle"]
    weighted = (fitted[:, model["genes"]].X - model["center"]) / model["scale"] @ model["weights_root"]
    np.testing.assert_allclose(
        np.linalg.norm(weighted - points @ model["components"], axis=1), fitted.obs["cycle_residual"]
    )


def test_normalised_but_unlogged_values_are_logged(leng, fitted):
    leng.X = np.expm1(leng.X)
    scsrca.tl.cell_cycle(leng)
    assert leng.uns["cycle"]["input"].startswith("unlogged")
    assert np.mean(leng.obs["cycle_phase"] == fitted.obs["cycle_phase"]) >= 0.95


def test_labels_are_neither_read_nor_written(leng, fitted):
    del leng.obs["phase"]
    scsrca.tl.cell_cycle(leng)
    assert "phase" not in leng.obs
    assert_same_result(leng, fitted, "cycle")


def test_order_does_not_matter_even_with_a_sample(monkeypatch):
    monkeypatch.setattr(training, "TRAINING_CELLS", 150)
    adata, rng = simulated(400, 500), np.random.default_rng(0)
    shuffled = scsrca.tl.cell_cycle(adata[rng.permutation(400), rng.permutation(500)], copy=True)
    scsrca.tl.cell_cycle(adata)
    assert_same_result(shuffled[adata.obs_names], adata, "cycle")
    assert median_degrees(adata) < 10


@pytest.mark.parametrize(
    "naming", ["lower", "old", "mouse_symbol", "human_id", "mouse_id", "versioned", "column"]
)
def test_markers_match_under_every_name(cycling, naming):
    table = scsrca.datasets.cell_cycle_markers()
    table = table[(table["mouse_id"] != "") & table["human_symbol"].isin(cycling.var_names)]
    table = table.set_index("human_symbol", drop=False)
    adata = cycling[:, table.index].copy()
    expected = scsrca.tl.cell_cycle(adata, copy=True)
    table = table.assign(
        lower=table["human_symbol"].str.lower(),
        old=table["other_symbols"] + " " + table["human_symbol"],
        versioned=table["human_id"].str[:15] + ".12",
        column=[f"row{i}" for i in range(len(table))],
    )
    adata.var["symbol"], adata.var_names = adata.var_names, [names.split()[0] for names in table[naming]]
    scsrca.tl.cell_cycle(adata, gene_symbols="symbol" if naming == "column" else None)
    assert_same_result(adata, expected, "cycle")


def test_the_table_knows_renamed_genes_and_ids():
    table = scsrca.datasets.cell_cycle_markers().set_index("human_symbol")
    assert list(table.loc[["JPT1", "CENPU", "H4C3"], "other_symbols"]) == ["HN1", "MLF1IP", "HIST1H4C"]
    assert list(table.loc["H1-5", ["mouse_symbol", "other_symbols"]]) == ["H1f5", "HIST1H1B"]
    assert (table.loc[["CCNB1", "CCNE1", "CDT1", "E2F1", "ASPM", "ESCO2", "PCLAF"], "weight"] > 0.2).all()
    assert not table.loc[["RPL13A", "MALAT1", "HSPA8", "NEAT1"], "weight"].any()
    assert list(table.loc["PCNA", ["human_id", "mouse_id"]]) == ["ENSG00000132646", "ENSMUSG00000027342"]


def test_own_markers_in_every_form():
    rng = np.random.default_rng(0)
    degrees = dict(zip(["G1", "G1/S", "S", "G2", "M"], [80, 130, 190, 280, 330], strict=True))
    phases = np.repeat(list(degrees), 3)
    peaks, angles = np.radians([degrees[phase] for phase in phases]), rng.uniform(0, 2 * np.pi, 400)
    adata = as_adata(np.cos(angles[:, None] - peaks) + 0.3 * rng.normal(size=(400, 15)))
    genes = adata.var_names
    for markers in (
        dict(zip(genes, peaks, strict=True)),
        dict(zip(genes.str.upper(), np.char.lower(phases), strict=True)),
        {phase: list(genes[phases == phase]) for phase in degrees},
        pd.Series(peaks, genes),
        pd.DataFrame({"gene": genes, "phase": phases}),
        pd.DataFrame({"peak": peaks}, genes),
    ):
        scsrca.tl.cell_cycle(adata, markers=markers)
        assert np.degrees(np.median(angle_between(adata.obs["cycle_position"], angles))) < 7


def test_two_lists_of_genes_are_enough(leng):
    table = scsrca.datasets.cell_cycle_markers().query("source.str.contains('Tirosh')")
    is_s = table["peak_degrees"].between(60, 220)
    scsrca.tl.cell_cycle(
        leng, markers={"S": table["human_symbol"][is_s], "G2M": table["human_symbol"][~is_s]}
    )
    assert "HN1" in leng.uns["cycle"]["genes"]
    assert leng.uns["cycle"]["p_value"] < 0.01
    assert scsrca.metrics.cyclic_order(leng, basis="cycle").arc_accuracy > 0.7


def test_batches_are_removed_and_remembered(tmp_path):
    adata = simulated(600, 600, n_batches=3, batch_effect=1.5)
    assert median_degrees(scsrca.tl.cell_cycle(adata, copy=True)) > 15
    scsrca.tl.cell_cycle(adata, batch_key="batch")
    assert median_degrees(adata) < 10
    reference, query = round_trip(adata, tmp_path, "zarr"), adata[adata.obs["batch"] == "batch_2"][:3].copy()
    assert_same_result(scsrca.tl.project(query, reference, basis="cycle", copy=True), query, "cycle")
    new = ad.AnnData(query.X, obs=pd.DataFrame({"batch": "new"}, query.obs_names), var=query.var)
    with pytest.warns(UserWarning, match="3 cells are in batches that the reference lacks"):
        scsrca.tl.project(new, reference, basis="cycle")
    model = reference.uns["cycle"]
    scores = (
        (query[:, model["genes"]].X.toarray() - model["center"])
        / model["scale"]
        @ model["weights_root"]
        @ model["components"].T
    )
    assert angle_between(new.obs["cycle_position"], np.arctan2(scores[:, 1], scores[:, 0])).max() < 1e-9


def test_a_plain_fit_under_the_same_key_leaves_no_stale_columns(fitted):
    scsrca.tl.srca(fitted, key_added="cycle")
    assert list(fitted.obs.filter(like="cycle")) == ["cycle_residual"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"markers": {"PCNA": "S", "TOP2A": "G2M", "nope": "G2M"}}, ValueError, r"S: 1 of 1, G2M: 1 of 2"),
        ({"markers": {"S": ["PCNA", "MCM2", "MCM4"]}}, ValueError, "at least two phases"),
        ({"markers": {"PCNA": 120}}, ValueError, "radians"),
        ({"markers": {"PCNA": "early"}}, ValueError, "'early'"),
        ({"markers": ["PCNA", "TOP2A"]}, ValueError, "when each gene peaks"),
        ({"gene_symbols": "nope"}, KeyError, "no column 'nope'"),
        ({"batch_key": "nope"}, KeyError, "no column 'nope'"),
        ({"batch_key": "true_position"}, ValueError, "fewer than 2 cells"),
        ({"mask_obs": np.arange(400) < 5}, ValueError, "at least 10 cells"),
    ],
)
def test_refusals(cycling, options, error, message):
    with refused(cycling, error, message):
        scsrca.tl.cell_cycle(cycling, **options)


def test_too_few_markers_are_counted_by_phase(cycling):
    few = cycling[:, ["PCNA", "MCM6", "TOP2A", "gene_1"]].copy()
    with refused(
        few, ValueError, r"match the gene names \(G1/S: 2 of \d+, S: 1 of \d+, G2: 0 of.*gene_symbols="
    ):
        scsrca.tl.cell_cycle(few)
    cycling.X = 0 * cycling.X
    with refused(cycling, ValueError, "vary and are detected"):
        scsrca.tl.cell_cycle(cycling)
