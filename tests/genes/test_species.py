import numpy as np
import pandas as pd
import pytest

import scsrca
from scsrca._genes.controls import find_controls
from scsrca._genes.markers.matching import match_markers
from scsrca._genes.markers.table import packaged_table
from scsrca._genes.names import Genes
from scsrca._genes.species import NATIVE, SPECIES, species_named

import reference_data
from helpers import assert_same_result, refused

OTHERS = [name for name in SPECIES if name not in NATIVE]
MARKERS = packaged_table()["human_symbol"]
CONTROLS = list(packaged_table("control_genes")["human_symbol"])
# From FlyBase and WormBase.
FLY = {"CCNB1": "CycB", "PLK1": "polo", "CDC25C": "stg", "TTK": "Mps1", "CDT1": "dup", "TOP2A": "Top2"}
WORM = {"CCNB1": "cyb-1", "PLK1": "plk-1", "PCNA": "pcn-1", "RRM2": "rnr-2", "NUF2": "him-10"}


def first_orthologues(species, column):
    table = packaged_table("orthologues").query(f"species == @species and {column} != ''")
    return table.drop_duplicates("human_symbol").set_index("human_symbol")[column]


def matched(names, species=None):
    """Return the name that stands for each marker."""
    genes = Genes(names, species=species)
    return {
        MARKERS[row]: [names[hit.column] for hit in hits] for row, hits in genes.hits_by_table_row.items()
    }


def test_an_orthologue_stands_for_one_human_gene():
    table = packaged_table("orthologues")
    for column in ("symbol", "id"):
        named = table[table[column] != ""]
        assert named.groupby(["species", column])["human_symbol"].nunique().max() == 1


@pytest.mark.parametrize("column", ["symbol", "id"])
@pytest.mark.parametrize("species", OTHERS)
def test_every_species_is_matched_by_symbol_or_id(species, column):
    names = first_orthologues(species, column)
    var = pd.DataFrame({"gene_ids": first_orthologues(species, "id").reindex(names.index).to_numpy()})
    genes = Genes(names, var)
    found = match_markers(genes, None)
    assert (found.species, found.is_packaged) == (species, True)
    assert list(names.index[found.columns]) == list(MARKERS[found.table_rows])
    assert len(found.columns) == names.index.isin(MARKERS).sum() > 180
    assert list(find_controls(genes, CONTROLS, found.columns)) == list(names.index.get_indexer(CONTROLS))


@pytest.mark.parametrize("case", [str, str.upper, str.lower])
@pytest.mark.parametrize("known", [FLY, WORM])
def test_well_known_orthologues_in_any_case(known, case):
    assert matched([case(name) for name in known.values()]) == {k: [case(v)] for k, v in known.items()}


def test_a_flys_gene_is_not_its_human_namesake():
    names = ["ttk", "Polo", "twe", *FLY.values()]
    assert matched(names) == {human: [name] for human, name in FLY.items()}
    assert list(Genes(names).find(["TTK", "ttk"])) == [names.index("Mps1"), 0]
    assert list(Genes(["ttk", "CycB", "polo", "stg", "dup"]).find(["TTK"])) == [-1]


def test_one_of_two_paralogues_is_used():
    assert matched(["citb", "cita", "bub1ba"], "zebrafish") == {"CIT": ["cita"], "BUB1B": ["bub1ba"]}
    laevis = ["pcna.S", "pcna.L", "mki67.S", "top2a.L", "cdk1.L"]
    assert Genes(laevis).species == "xenopus"
    assert matched(laevis) == {
        "PCNA": ["pcna.L"],
        "MKI67": ["mki67.S"],
        "TOP2A": ["top2a.L"],
        "CDK1": ["cdk1.L"],
    }


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (MARKERS, "human"),
        (MARKERS.str.lower(), "human"),
        (["Myb", "Cdk1", "Mcm2", "Dhfr"], "mouse"),
        (["Mki67", "Top2a", "RT1-A1", "RT1-Bb"], "rat"),
        (["pRB", "cycB1"], "unknown"),
    ],
)
def test_the_species_in_doubt(names, expected):
    assert Genes(names).species == expected


def test_a_column_of_another_species_ids_changes_nothing():
    var = pd.DataFrame({"fish_id": first_orthologues("zebrafish", "id").reindex(MARKERS).to_numpy()})
    assert Genes(MARKERS, var).species == "human"


@pytest.mark.parametrize(
    "name", ["zebrafish", "Zebra fish", "Danio rerio", "danio_rerio", "D. rerio", "drerio"]
)
def test_common_and_latin_names(name):
    assert species_named(name) == "zebrafish"


def test_a_stated_species_overrules_and_is_checked(leng):
    assert scsrca.tl.cell_cycle(leng, species="Sus scrofa", copy=True).uns["cycle"]["species"] == "pig"
    for species in ("axolotl", 9606):
        with refused(leng, ValueError, "not known.*'zebrafish'"):
            scsrca.tl.cell_cycle(leng, species=species)
    with (
        pytest.warns(UserWarning, match="species='fly'.*as human"),
        pytest.raises(ValueError, match="Too few"),
    ):
        match_markers(Genes(["PCNA", *MARKERS[:60]], species="fly"), None)


@pytest.mark.filterwarnings("ignore:.*genes are missing")
@pytest.mark.parametrize(("species", "column"), [("zebrafish", "symbol"), ("fly", "symbol"), ("worm", "id")])
def test_renamed_cells_get_the_same_places(species, column):
    names = first_orthologues(species, column)
    human = reference_data.as_published("mixology")[:200]
    human = human[:, human.var_names.isin(names.index)].copy()
    human.var = human.var[[]]
    other = human.copy()
    other.var_names = names[human.var_names].to_numpy()
    for adata in (human, other):
        scsrca.tl.cell_cycle(adata)
    assert (human.uns["cycle"]["species"], other.uns["cycle"]["species"]) == ("human", species)
    assert other.uns["cycle"]["method"] == "reference"
    assert_same_result(other, human, "cycle", atol=1e-5)
    for query, reference in ((other, human), (human, other)):
        assert_same_result(
            scsrca.tl.project(query, reference, basis="cycle", copy=True), human, "cycle", atol=1e-5
        )


@pytest.mark.parametrize(("species", "known"), [("fly", FLY), ("worm", WORM)])
def test_the_names_of_real_cells(species, known):
    var = reference_data.as_published(species).var
    genes = Genes(var.index, var)
    found = match_markers(genes, None)
    assert found.species == species
    assert len(set(found.columns)) == len(set(found.table_rows)) == len(found.columns) > 140
    used = dict(zip(MARKERS[found.table_rows], var.index[found.columns], strict=True))
    assert all(used[human] == name for human, name in known.items() if name in var.index)
    assert np.sum(find_controls(genes, CONTROLS, found.columns) >= 0) > 180
