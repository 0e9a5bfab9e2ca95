import gzip

import numpy as np
import pytest

from scsrca import read_gct

from helpers import peak_bytes, round_trip

GENES = ["ENSG00000182378.13", "ENSG00000182378.13_PAR_Y"]
ROWS = [f"{GENES[0]}\tPLCXD1\t1\t2.5\t3", f"{GENES[1]}\tPLCXD1\t0\t0\t6e2"]
PLAIN = "#1.2\n2\t3\nName\tDescription\tA\tB\tC\n" + "\n".join(ROWS) + "\n"
NUMBERED = f"id\tName\tDescription\tA\tB\tC\n0\t{ROWS[0]}\n1\t{ROWS[1]}\n"
ATTRIBUTES = (
    "SAMPID\tSMTS\tSMTSD\tSMRIN\tNOTE\n"
    "C\tKidney\tKidney - Medulla\t7.5\t\n"
    "A\tKidney\tKidney - Cortex\t\t2 pieces, 1\n"
    "B\tLiver\tLiver\t6\t\n"
    "D\tLung\tLung\t6\t\n"
)


@pytest.fixture
def read(tmp_path):
    (tmp_path / "attributes.txt").write_text(ATTRIBUTES)

    def write_and_read(content, **options):
        (tmp_path / "a.gct").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_gct(tmp_path / "a.gct", **options)

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        gzip.compress(PLAIN.encode(), mtime=0),
        PLAIN.replace("\n", "\t\t\r\n").encode("utf-16"),
        (PLAIN + "\n\t\t\n").encode("utf-8-sig"),
        "#1.2\n2\t3\n" + NUMBERED,
        "#1.3\n2\t3\t2\t0\n" + NUMBERED,
    ],
    ids=["plain", "gzip", "spreadsheet", "mark and empty rows", "1.2 with id", "1.3 with id"],
)
def test_every_layout_gives_samples_by_genes(read, content):
    adata = read(content)
    assert adata.X.tolist() == [[1, 0], [2.5, 0], [3, 600]]
    assert (list(adata.obs_names), list(adata.var_names)) == (["A", "B", "C"], GENES)
    assert adata.var.to_dict("list") == {"gene_symbols": ["PLCXD1", "PLCXD1"]}


def test_metadata_of_version_1_3(read):
    adata = read(
        "#1.3\n2\t2\t1\t2\nid\tchr\tA\tB\ndose\tna\t0\t10\nsex\tna\tf\tm\ng1\tX\t1\t2\ng2\t7\t3\t4\n",
        samples=["B"],
    )
    assert adata.to_df().to_dict("index") == {"B": {"g1": 2, "g2": 4}}
    assert (adata.obs.loc["B"].to_dict(), list(adata.var["chr"])) == ({"dose": 10, "sex": "m"}, ["X", "7"])


def test_minus_666_is_missing_in_metadata_only(read, tmp_path):
    adata = read(
        "#1.3\n2\t2\t2\t2\nid\tDescription\tlength\tA\tB\n"
        "dose\t-666\t-666\t10\t-666.0\ndrug\t-666\t-666\t-666\tDMSO\n"
        "g1\tPCNA\t-666\t-666\t2\ng2\t-666\t900\t3\t4\n"
    )
    adata = round_trip(adata, tmp_path, "h5ad")
    assert adata.X.tolist() == [[-666, 3], [2, 4]]
    assert adata.obs.isna().to_dict("list") == {"dose": [False, True], "drug": [True, False]}
    assert adata.var.isna().to_dict("list") == {"gene_symbols": [False, True], "length": [True, False]}


def test_one_tissue_with_its_attributes(read, tmp_path):
    adata = read(PLAIN, attributes=tmp_path / "attributes.txt", tissue="kidney_medulla")
    assert (adata.X.tolist(), adata.obs["SMRIN"].to_dict()) == ([[3, 600]], {"C": 7.5})
    kidney = round_trip(
        read(PLAIN, attributes=tmp_path / "attributes.txt", tissue="Kidney"), tmp_path, "h5ad"
    )
    assert kidney.obs["SMTSD"].to_dict() == {"A": "Kidney - Cortex", "C": "Kidney - Medulla"}
    with pytest.raises(KeyError, match=r"no tissue 'Brain'.*'Liver'"):
        read(PLAIN, attributes=tmp_path / "attributes.txt", tissue="Brain")
    with pytest.raises(ValueError, match="None of the file's samples"):
        read(PLAIN, attributes=tmp_path / "attributes.txt", tissue="Lung")
    with pytest.raises(ValueError, match="tissue needs attributes"):
        read(PLAIN, tissue="Liver")


def test_unchosen_samples_are_not_held(tmp_path):
    header = "#1.2\n1000\t2000\nName\tDescription" + "".join(f"\ts{i}" for i in range(2000))
    (tmp_path / "a.gct").write_text(header + "".join(f"\ng{i}\tx" + "\t1.25" * 2000 for i in range(1000)))
    assert (
        peak_bytes(lambda: read_gct(tmp_path / "a.gct", samples=["s7"]))
        < 0.2 * (tmp_path / "a.gct").stat().st_size
    )


def test_missing_values_and_repeated_ids(read):
    with pytest.warns(UserWarning, match="1 empty or missing"):
        assert np.isnan(read(PLAIN.replace("6e2", "")).X[2, 1])
    with pytest.warns(UserWarning, match="more than once"):
        assert read(PLAIN.replace("_PAR_Y", "")).var_names.is_unique


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            PLAIN.replace("2\t3\nName", "5\t3\nName"),
            "declares 5 genes x 3 samples but has 2 genes x 3 samples",
        ),
        (
            PLAIN.replace("2\t3\nName", "1\t4\nName"),
            "declares 1 genes x 4 samples but has 2 genes x 3 samples",
        ),
        (PLAIN + ROWS[0] + "\nnot\teven\ta\trow\n", "declares 2 genes.*line 6 is the first surplus row"),
        (PLAIN.replace("\t6e2", ""), "declares 2 genes x 3 samples but has 2 values on line 5"),
        (PLAIN.replace("2.5", "2,5"), "Line 4, sample 'B' holds '2,5'"),
        (PLAIN.replace("2\t3\nName", "Name"), "second line"),
        ("a,b\n1,2\n", "not a GCT file"),
        ("", "not a GCT file"),
    ],
)
def test_damage_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
