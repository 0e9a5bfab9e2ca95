from zlib import crc32

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scsrca
from scsrca._adata.expression import expression
from scsrca._genes.markers.table import packaged_table
from scsrca._genes.names import Genes

from helpers import assert_same_result, refused, simulated

RENAMINGS = {
    "lower case": str.lower,
    "Cell Ranger": "GRCh38_{}".format,
    "padded": "mm10___{}".format,
    "Seurat": "GRCh38---{}".format,
    "custom genome": "my.ref-2024_{}".format,
    "Entrez id": lambda name: f"{name}|{crc32(name.encode())}",
    "genome after": "{}_hg38".format,
    "custom suffix": "{}-rna".format,
    "bytes": str.encode,
    "printed bytes": "b'{}'".format,
}


@pytest.mark.parametrize("rename", RENAMINGS.values(), ids=RENAMINGS)
def test_fitting_placing_and_reading_agree_on_a_name(fitted, leng, rename):
    leng.var.index = pd.Index([rename(name) for name in leng.var_names], dtype=object)
    assert_same_result(scsrca.tl.project(leng, fitted, copy=True), fitted)
    flagged = [rename(name) for name in fitted.uns["srca"]["genes"]]
    assert_same_result(scsrca.tl.srca(fitted, mask_var=flagged, copy=True), fitted)
    scsrca.tl.cell_cycle(leng)
    assert_same_result(leng, fitted, "cycle")
    assert_same_result(scsrca.tl.project(fitted, leng, basis="cycle", copy=True), fitted, "cycle")
    np.testing.assert_array_equal(expression(leng, ["PCNA"], None, None), fitted[:, "PCNA"].to_df())


@pytest.mark.parametrize(
    ("names", "wanted", "expected"),
    [
        (["Pcna", "PCNA", "PCNA-1"], ["PCNA", "Pcna"], [1, 0]),
        (["Cad", "x"], ["cad", "Cad"], [-1, 0]),
        (["x", "PCNA-1"], ["PCNA"], [1]),
        (["PCNA", "NKX2-1"], ["PCNA-1", "NKX2"], [-1, -1]),
        (["HN1", "CDC2", "CDK1"], ["JPT1", "cdk1"], [0, 2]),
        (["x", "ENSG00000132646.11"], ["PCNA"], [1]),
        (["ENSG00000000003.2"], ["ENSG00000000003.15"], [0]),
        (["A_ENSG00000000001", "A_ENSG00000000002"], ["A", "ENSG00000000002"], [-1, 1]),
        (["GRCh38_ACTB", "mm10___Actb"], ["Actb", "actb", "hg19_ACTB"], [1, -1, 0]),
        (["ACTB", "GAPDH"], ["mm10___Actb", "GRCh38_GAPDH"], [-1, 1]),
    ],
)
def test_which_gene_a_name_means(names, wanted, expected):
    assert list(Genes(names).find(wanted)) == expected


@pytest.mark.parametrize(
    "style",
    [
        *(
            "{gene}|{n}",
            "{gene} ({n})",
            "{gene}__chr1",
            "{gene}_chr{n}",
            "{gene}_{n}",
            "{gene}-{n}",
            "{gene}.{n}",
        ),
        *(
            "{n}|{gene}",
            "{n}_{gene}",
            "{gene}:chr1:{n}-{n}",
            "{gene} [gene no. {n}]",
            "{gene}_my_ref",
            "{gene}--x",
        ),
        *("GRCh38_{gene}_{n}", "ENSG9{n:010}|{gene}|protein_coding"),
    ],
)
@pytest.mark.parametrize("species", ["human", "worm"])
def test_symbols_joined_to_anything(style, species):
    table = packaged_table("orthologues")
    plain = (
        packaged_table()["human_symbol"] if species == "human" else table.query("species == 'worm'")["symbol"]
    )
    joined = [style.format(gene=gene, n=n + 1) for n, gene in enumerate(plain)]
    assert [name.symbol for name in Genes(joined).spellings] == list(plain)
    assert list(Genes(joined).find(plain)) == list(range(len(plain)))


def test_parts_of_real_names_are_no_suffixes():
    table = packaged_table("orthologues")
    worm = table.query("species == 'worm' and symbol.str.contains('-')")["symbol"]
    laevis = table.query("species == 'xenopus' and symbol != ''")["symbol"] + ".L"
    for names in (worm, laevis, [f"gene_{i}" for i in range(99)], ["PCNA_nuc", "CDT1_nuc", "PLK1_nuc"]):
        assert [name.symbol for name in Genes(names).spellings] == list(names)


def test_an_ambiguous_or_unknown_name_is_explained():
    genes = Genes(["GRCh38_ACTB", "mm10___Actb"])
    with pytest.raises(ValueError, match="'actb' could mean any of 'GRCh38_ACTB', 'mm10___Actb'"):
        genes.locate(["actb"])
    with pytest.raises(KeyError, match=r"no 'ALB'.*such as 'GRCh38_ACTB'"):
        genes.locate(["ALB"])


def test_a_cellxgene_file_needs_no_options(fitted, leng):
    ids = [f"ENSG9{i:010}" for i in range(leng.n_vars)]
    symbols = [f"{name}_{i}" if name == "PCNA" else name for name, i in zip(leng.var_names, ids, strict=True)]
    leng.var = pd.DataFrame({"feature_name": pd.Categorical(symbols)}, index=ids)
    scsrca.tl.project(leng, fitted)
    assert_same_result(leng, fitted)
    assert_same_result(scsrca.tl.project(fitted, leng, copy=True), fitted)
    scsrca.tl.cell_cycle(leng)
    assert_same_result(leng, fitted, "cycle")
    assert_same_result(scsrca.tl.project(fitted, leng, basis="cycle", copy=True), fitted, "cycle")
    table = scsrca.tl.periodic_genes(leng, gene_symbols="feature_name")
    pd.testing.assert_series_equal(table.loc["TOP2A"], scsrca.tl.periodic_genes(fitted).loc["TOP2A"])


def test_names_that_match_nothing_are_quoted(fitted, leng):
    leng.var_names = [f"probe{i}" for i in range(leng.n_vars)]
    with refused(leng, ValueError, "such as 'probe0'"):
        scsrca.tl.cell_cycle(leng)
    with refused(leng, ValueError, "such as 'probe0'"):
        scsrca.tl.project(leng, fitted)


@pytest.fixture(
    params=[
        ("GRCh38_{}".format, lambda name: f"mm10___{name.capitalize()}"),
        ("{}_one".format, lambda name: f"{name.capitalize()}_two"),
        (str, str.capitalize),
        (str, "{}-1".format),
    ]
)
def barnyard(request, leng):
    """Leng's cells twice, each time with genes of their own."""
    names = [rename(name) for rename in request.param for name in leng.var_names]
    adata = ad.AnnData(sparse.block_diag([sparse.csr_matrix(leng.X)] * 2, format="csr"))
    adata.var_names, adata.obs["species"] = names, np.repeat(["first", "second"], leng.n_obs)
    return adata[:, ~adata.var_names.duplicated()].copy()


@pytest.mark.filterwarnings("ignore:.*the places mean little", "ignore:.*lie far from all cells")
def test_phase_does_not_follow_species_in_silence(barnyard, fitted):
    with refused(barnyard, ValueError, "two species.*phase would follow species"):
        scsrca.tl.cell_cycle(barnyard)
    with pytest.warns(UserWarning, match="two species.*of the cells express the others"):
        scsrca.tl.project(barnyard, fitted, basis="cycle")
    with pytest.warns(UserWarning, match="two species.*of the cells express the others"):
        scsrca.tl.cell_cycle(barnyard, mask_obs=barnyard.obs["species"] == "first")


@pytest.mark.parametrize("species", ["first", "second"])
def test_cells_of_one_species_use_their_own_genes(barnyard, fitted, species):
    cells = barnyard[barnyard.obs["species"] == species].copy()
    scsrca.tl.cell_cycle(cells)
    assert_same_result(cells, fitted, "cycle", atol=1e-5)


def test_names_in_mixed_case_are_no_two_species():
    adata = simulated(400, 500, depth=1000)
    expected = scsrca.tl.cell_cycle(adata, copy=True)
    adata.var_names = [name if i % 8 else name.lower() for i, name in enumerate(adata.var_names)]
    assert_same_result(scsrca.tl.cell_cycle(adata, copy=True), expected, "cycle")


@pytest.mark.parametrize("storage", ["memory", "backed", "lazy"])
def test_genes_kept_only_in_raw(fitted, storage, tmp_path):
    fitted.raw = fitted
    adata = fitted[:, fitted.var_names != "PCNA"].copy()
    adata.X = 2 * adata.X
    if storage != "memory":
        adata.write_h5ad(path := tmp_path / "cells.h5ad")
        adata = ad.read_h5ad(path, backed="r") if storage == "backed" else ad.experimental.read_lazy(path)
    expected = fitted[:, ["PCNA", "TOP2A"]].to_df().to_numpy()
    np.testing.assert_allclose(expression(adata, ["PCNA", "TOP2A"], None, None), expected * [1, 2])
    np.testing.assert_allclose(expression(adata, ["PCNA", "TOP2A"], None, None, use_raw=True), expected)
    with pytest.raises(KeyError, match="no 'PCNA'"):
        expression(adata, ["PCNA"], None, None, use_raw=False)
    table = scsrca.tl.periodic_genes(adata, use_raw=True)
    pd.testing.assert_frame_equal(table, scsrca.tl.periodic_genes(fitted))


def test_raw_is_refused_if_absent_or_beside_a_layer(fitted):
    with refused(fitted, ValueError, r"no \.raw"):
        scsrca.tl.periodic_genes(fitted, use_raw=True)
    with refused(fitted, ValueError, "only one"):
        scsrca.tl.periodic_genes(fitted, use_raw=True, layer="log")
