import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

from scsrca import read_table

from helpers import round_trip

CLEAN = "cell,line,dose,DNA,area µm²\nc1,Müller,0,1.5,1200.25\nc2,None,10,-0.25,30\nc3,Müller,10,2e-3,7.125\n"
VALUES = [[1.5, 1200.25], [-0.25, 30], [0.002, 7.125]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1200", "1.200"),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{cell}"' for cell in line.split(";")) for line in GERMAN.splitlines()
    ),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,,\n"),
    "title": "Plate 7, exported today\n\n" + CLEAN,
    "padded title": "Plate;7;;;\nOperator;;;;\n" + GERMAN,
    "excel's hint": "sep=;\n" + GERMAN,
    "everything": ("Plate 7\n\n" + GERMAN.replace(";", " ; ").replace("\n", ";\r\n")).encode("utf-16"),
}


def assert_clean(adata):
    assert adata.X.tolist() == VALUES
    assert (list(adata.obs_names), list(adata.var_names)) == (["c1", "c2", "c3"], ["DNA", "area µm²"])
    assert adata.obs.to_dict("list") == {"line": ["Müller", "None", "Müller"], "dose": [0, 10, 10]}


@pytest.mark.parametrize("name", VARIANTS)
def test_every_variant_gives_the_clean_result(read, name):
    assert_clean(read(VARIANTS[name], index="cell", annotations=["dose"]))


def test_workbooks(tmp_path):
    frame = pd.DataFrame(
        {"cell": ["c1", "c2", "c3"], "line": ["Müller", "None", "Müller"], "dose": [0, 10, 10]}
    )
    frame[["DNA", "area µm²"]] = VALUES
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        frame.to_excel(book, sheet_name="cells", index=False, startrow=2, startcol=1)
        book.sheets["cells"]["A1"] = "Plate 7"
        frame.to_excel(book, sheet_name="copy")
    for sheet in ("cells", 1):
        assert_clean(read_table(tmp_path / "a.xlsx", sheet=sheet, index="cell", annotations="dose"))
    with pytest.raises(ValueError, match="several sheets with data: 'cells', 'copy'"):
        read_table(tmp_path / "a.xlsx")


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_workbooks_numbers_keep_their_value_beside_text_with_decimal_commas(tmp_path, decimal):
    rows = [["cell", "dose", "a", "b"], ["x", 1.125, 1.234, "1.000,5"], ["y", 2.375, 2.125, 2.125]]
    adata = read_table(workbook(tmp_path / "a.xlsx", rows), decimal=decimal, annotations="dose")
    assert (adata.X.tolist(), list(adata.obs["dose"])) == ([[1.234, 1000.5], [2.125, 2.125]], [1.125, 2.375])


def test_a_workbooks_failed_formula_is_missing(tmp_path):
    with pytest.warns(UserWarning, match="1 empty or missing.*row 3, column 'a'"):
        read_table(workbook(tmp_path / "a.xlsx", [["cell", "a"], ["x", 1.5], ["y", "#DIV/0!"]]))


@pytest.mark.parametrize("mark", ["n/a", "N/A", "#N/A"])
def test_a_mostly_missing_measurement_stays_in_x(read, mark):
    with pytest.warns(UserWarning, match="2 empty or missing"):
        adata = read(f"cell,a,b\nx,1,{mark}\ny,2,{mark}\nz,3,4.5\n")
    np.testing.assert_array_equal(adata.X[:, 1], [np.nan, np.nan, 4.5])


@pytest.mark.parametrize("mark", ["", "nan"])
def test_a_column_without_values_is_no_feature(read, mark):
    with pytest.warns(UserWarning, match="'notes' hold no value"):
        adata = read(f"cell,notes,a\nx,{mark},1.5\ny,{mark},2.5\n")
    assert (adata.to_df().to_dict("list"), adata.obs["notes"].isna().all()) == ({"a": [1.5, 2.5]}, True)


@pytest.mark.parametrize(
    "cells",
    [
        ["n.d.", "n.d.", "4.5"],
        ["12%", "7.5%", "3%"],
        ["1.5 µm", "2.5 µm", "3.5 µm"],
        ["<0.1", "<0.1", ">9"],
        ["#DIV/0!", "#DIV/0!", "#DIV/0!"],
        ["007", "5", "12"],
    ],
)
def test_a_measurement_does_not_leave_x_in_silence(read, cells):
    text = "a,b\n" + "".join(f"1,{cell}\n" for cell in cells)
    with pytest.warns(UserWarning, match="'b' may be measurements") as caught:
        assert list(read(text).var_names) == ["a"]
    assert repr(cells[0]) in str(caught[0].message)
    assert list(read(text, annotations="b").obs["b"]) == cells


def test_decimals_taken_for_row_names_are_pointed_out(read):
    with pytest.warns(UserWarning, match="first column has no name"):
        read(",b\n0.5,1\n0.7,2\n")


def test_defaults_and_a_save(read, tmp_path):
    adata = round_trip(read(CLEAN), tmp_path, "h5ad")
    assert (list(adata.obs_names), list(adata.obs), list(adata.var_names)) == (
        ["c1", "c2", "c3"],
        ["cell", "line"],
        ["dose", "DNA", "area µm²"],
    )


@pytest.mark.parametrize("text", [",a,b\n1,1.5,2\n2,3,4\n", "a\tb\n1\t1.5\t2\n2\t3\t4\n"])
def test_row_names_as_pandas_and_r_write_them(read, text):
    assert read(text).to_df().to_dict() == {"a": {"1": 1.5, "2": 3}, "b": {"1": 2, "2": 4}}


def test_genes_in_rows(read):
    adata = read("gene\tbiotype\ts1\ts2\nPCNA\tcoding\t1\t2\nXIST\tlnc\t3\t4\n", genes_in_rows=True)
    assert adata.to_df().to_dict("index") == {"s1": {"PCNA": 1, "XIST": 3}, "s2": {"PCNA": 2, "XIST": 4}}
    assert list(adata.var["biotype"]) == ["coding", "lnc"]


def test_labels_that_look_like_numbers_stay_labels(read):
    assert read("well,barcode,a\n1_1,001,5\n1_2,010,6\n").obs.to_dict("list") == {
        "well": ["1_1", "1_2"],
        "barcode": ["001", "010"],
    }


def test_missing_cells_become_nan_with_a_warning(read):
    with pytest.warns(UserWarning, match="2 empty or missing.*row 3, column 'DNA'"):
        adata = read(CLEAN.replace("-0.25", "").replace("7.125", "n.d."), na_values="n.d.")
    assert np.argwhere(np.isnan(adata.X)).tolist() == [[1, 1], [2, 2]]


def test_a_row_of_totals_is_pointed_out(read):
    with pytest.warns(UserWarning, match="Row 5 looks like a total"):
        read(CLEAN + "Total,,20,1.252,1237.375\n")


def test_a_slash_in_an_annotations_name_can_be_saved(read, tmp_path):
    with pytest.warns(UserWarning, match="'/' cannot be saved"):
        adata = read("phase G2/M,a/b\nG2/M,1\nG2/M,2\n")
    assert round_trip(adata, tmp_path, "zarr").obs.to_dict("list") == {"phase G2_M": ["G2/M", "G2/M"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-0.25", "0.2S"), "Row 3, column 'DNA' holds '0.2S'"),
        ("Title\n\n" + CLEAN.replace("1.5", "#DIV/0!"), "Row 4, column 'DNA' holds '#DIV/0!'"),
        (GERMAN.replace("1,5", "1.5"), "Row 2, column 'DNA'.*decimal mark"),
        ("a\tb\n1,234\t5\n2,500\t6\n", "'2,500' is ambiguous.*decimal="),
        ("a;b\n1.234;5\n2.500;6\n", "'2.500' is ambiguous"),
        (CLEAN.replace("-0.25", "-0,25"), "Row 3 has the value '30' in column 6"),
        (CLEAN.replace("DNA", ""), "column 4, which the header in row 1 does not name"),
        (CLEAN.replace("DNA", "dose"), "names 'dose' more than once"),
        (CLEAN.replace("c2", '"c2'), "Row 3.*quotation mark"),
        ("1,2,3\n4,5,6\n7,8,9\n", "No header was found.*header_row=1"),
        ("a,b\nx,y\n", "no numeric columns"),
        ("", "no table"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "incomplete gzip"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("a\tb\n1,234\t5\n", decimal=",").X[0, 0] == 1.234
    assert read("a\tb\n1,234\t5\n", decimal=".").X[0, 0] == 1234
    assert list(read("405,488\n1,2\n", header_row=1).var_names) == ["405", "488"]
    assert list(read("ž,b\n1,2\n".encode("iso-8859-2"), encoding="iso-8859-2").var_names) == ["ž", "b"]
    with pytest.raises(KeyError, match=r"no column 'age'.*'dose'"):
        read(CLEAN, annotations=["age"])
