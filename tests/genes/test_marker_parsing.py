import io

import numpy as np
import pandas as pd
import pytest

import scsrca
from scsrca._genes.markers.matching import match_markers
from scsrca._genes.markers.peaks import timed_markers
from scsrca._genes.names import Genes

EARLY, LATE = ["PCNA", "MCM2", "mine"], ["TOP2A", "CDK1"]
NAMES = ["other", *EARLY, *LATE]
PHASES = ["S"] * 3 + ["G2/M"] * 2
LONG = pd.DataFrame({"phase": PHASES, "geneID": EARLY + LATE})
WIDE = pd.DataFrame({"S": pd.Series(EARLY), "G2/M": pd.Series(LATE)})
FORMS = {
    "phase,geneID": LONG,
    "other headings": LONG.set_axis(["Stage", "hgnc"], axis=1),
    "ids beside symbols": LONG.assign(gene=list("vwxyz")),
    "genes in the index": LONG.set_index("geneID"),
    "species": pd.concat(
        [LONG.assign(species="b"), LONG.assign(species="a", phase="M", geneID=["pcna", *"wxyz"])]
    ),
    "phases as columns": WIDE,
    "saved with row numbers": pd.read_csv(io.StringIO(WIDE.to_csv())),
    "Seurat": {"s.genes": EARLY, "g2m.genes": LATE},
    "scanpy": {"s_genes": set(EARLY), "g2m_genes": np.array(LATE)},
    "Series by phase": LONG.set_index("phase")["geneID"],
}


@pytest.mark.parametrize("markers", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_markers(markers):
    found = match_markers(NAMES, markers)
    genes = [NAMES[column] for column in found.columns]
    assert dict(zip(genes, found.phases, strict=True)) == dict.fromkeys(EARLY, "S") | dict.fromkeys(
        LATE, "G2M"
    )
    assert not found.has_angle.any()
    symbols = [*scsrca.datasets.cell_cycle_markers()["human_symbol"], "mine"]
    assert [symbols[row] for row in found.table_rows] == genes


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table,
        lambda table: table[::-1].set_index("human_symbol"),
        lambda table: pd.read_csv(io.StringIO(table.to_csv())),
        lambda table: list(table["human_symbol"]),
        lambda table: table[["human_symbol"]],
    ],
)
def test_our_own_table_survives_being_passed_back(form):
    table = scsrca.datasets.cell_cycle_markers()
    found = match_markers(table["human_symbol"], form(table))
    np.testing.assert_array_equal(found.columns, table.index)
    np.testing.assert_allclose(found.peaks, table["weight"] * np.exp(1j * np.radians(table["peak_degrees"])))
    np.testing.assert_allclose(found.weights, table["weight"])
    assert found.has_angle.all()


def test_ids_are_found_in_a_column_of_var():
    var = pd.DataFrame({"gene_id": [f"WBGene{i:08}" for i in range(6)]}, index=[f"abc-{i}" for i in range(6)])
    found = match_markers(Genes(var.index, var), LONG.assign(geneID=var["gene_id"].to_numpy()[1:]))
    assert list(found.columns) == [1, 2, 3, 4, 5]
    assert list(found.table_rows) == [-1] * 5


def test_two_nearly_opposite_phases_are_taken_but_angles_in_line_are_not():
    assert len(match_markers(NAMES, {"G1/S": EARLY, "G2M": LATE}).columns) == 5
    with pytest.raises(ValueError, match="not all in line"):
        match_markers(NAMES, dict.fromkeys(EARLY, 1.0) | dict.fromkeys(LATE, 1 + np.pi))


def test_markers_without_a_timing_are_named():
    with pytest.warns(UserWarning, match="Left out the markers 'mine'"):
        assert len(match_markers(NAMES, EARLY + LATE).columns) == 4
    with pytest.warns(UserWarning, match="Left out the markers 'PCNA'"):
        assert len(match_markers(NAMES, LONG.assign(phase=[None, *PHASES[1:]])).columns) == 4


@pytest.mark.parametrize(
    ("markers", "message"),
    [
        (LONG.assign(weight=-1.0), "weight -1"),
        (LONG[["phase"]], "names no genes"),
        (LONG[:0], "empty"),
        (LONG.assign(geneID=list("vwxyz")), "such as 'other'.*markers such as 'v'"),
        (LONG.drop(columns="phase").assign(time=3), "has the columns 'geneid', 'time'"),
        ({}, "none given"),
        ("markers.csv", "when each gene peaks"),
    ],
)
def test_refusals(markers, message):
    with pytest.raises(ValueError, match=message):
        match_markers(NAMES, markers)


@pytest.mark.parametrize("start", [0.0, 5.8])
def test_peaks_within_a_radian_get_a_warning(start):
    fractions = pd.Series([0, 0.2, 0.6, 0.9, 0.95], EARLY + LATE)
    with pytest.warns(UserWarning, match="within one radian.*fractions"):
        timed_markers(Genes(NAMES), (start + fractions) % (2 * np.pi), None)
    timed_markers(Genes(NAMES), fractions * 2 * np.pi, None)
