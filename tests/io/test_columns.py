"""Which row is the header, which column is which, and what becomes of annotations."""

from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from scsrca import read_gct, read_table
from scsrca._utils import log

BODY = "".join(f"c{i},2.5,3.5,4.5\n" for i in range(1, 30))


@pytest.fixture
def notices(monkeypatch):
    messages = []
    monkeypatch.setattr(log, "notice", messages.append)
    return messages


def test_a_column_may_be_named_in_another_case_unless_several_match(read):
    text = "CELL,Dose,DOSE,Größe,DNA\nc1,0,1,5,1.5\nc2,10,2,6,2.5\n"
    adata = read(text, index="cell", annotations=["DOSE", "GRÖSSE"])
    assert (list(adata.obs_names), list(adata.obs)) == (["c1", "c2"], ["DOSE", "Größe"])
    with pytest.raises(KeyError, match="no column 'dose', but 'DOSE', 'Dose'"):
        read(text, annotations="dose")


def test_samples_and_attributes_may_be_named_in_another_case(tmp_path):
    (tmp_path / "a.gct").write_text("#1.2\n1\t2\nName\tDescription\tA\tB\ng\tx\t1\t2\n")
    (tmp_path / "a.txt").write_text("smtsd\tSampID\nLiver\tA\nLung\tB\n")
    assert read_gct(tmp_path / "a.gct", samples=["b"]).X.tolist() == [[2]]
    assert read_gct(tmp_path / "a.gct", attributes=tmp_path / "a.txt", tissue="Lung").X.tolist() == [[2]]


@pytest.mark.parametrize("values", ["1.5,NA,2.25", "NA,NA,NA", "1.5,own,-", "<0.1,2,3", "1,failed,failed"])
@pytest.mark.parametrize("name", ["c0", "first"])
@pytest.mark.parametrize(
    ("header", "message"), [("cell,DNA,,pRB\n", "header in row 1 does not name"), ("", "No header was found")]
)
def test_a_row_of_values_is_never_the_header(read, header, message, name, values):
    if (header, name, values) == ("", "first", "1,failed,failed"):
        message = "names 'failed' more than once"
    with pytest.raises(ValueError, match=message):
        read(f"{header}{name},{values}\n{BODY}", na_values="own")


@pytest.mark.parametrize("names", ["405,488,DAPI", "0.1,1,DMSO", "NA,K,CA", "0.5h,1.5h,5%"])
def test_names_may_look_like_values(read, names):
    assert list(read(f"Plate 7, today\ncell,{names}\n{BODY}").var_names) == names.split(",")


@pytest.mark.parametrize(
    "cells",
    [
        ["1.1", "1.10"],
        ["1.2", "1.10"],
        ["1E3", "2E5"],
        ["01.02", "11.02"],
        ["9007199254740993", "9007199254740992"],
        ["TRUE", "false"],
        ["2021-03-01", "1/3/21"],
        ["EU", "NA"],
    ],
)
def test_annotations_keep_what_was_typed(read, cells):
    assert list(read("a,b\n" + "".join(f"1,{cell}\n" for cell in cells), annotations="b").obs["b"]) == cells


@pytest.mark.parametrize("cells", [["0.10", "2.50"], ["1.0", "0.25"], ["1e-05", "1.50e+03"], ["10", "NA"]])
def test_quantities_stay_numbers(read, cells):
    dose = read("a,b\n" + "".join(f"1,{cell}\n" for cell in cells), annotations="b").obs["b"]
    assert dose.dropna().tolist() == [float(cell) for cell in cells if cell != "NA"]


def test_na_among_words_is_missing_unless_the_column_is_named(read, notices):
    text = "a,region\n1,EU\n2,NA\n"
    assert read(text).obs["region"].isna().tolist() == [False, True]
    assert read(text, annotations="region", na_values="NA").obs["region"].isna().tolist() == [False, True]
    assert notices == ["NA was read as missing in 'region'. If it is a label, pass annotations=['region']."]


def test_a_workbooks_dates_and_truth_values_read_as_shown(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "day", "ok"], [1, datetime(2021, 3, 1), True], [2, datetime(2021, 3, 1, 9, 30), False]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx").obs.to_dict("list") == {
        "day": ["2021-03-01", "2021-03-01 09:30:00"],
        "ok": ["TRUE", "FALSE"],
    }


@pytest.mark.parametrize(
    "facts",
    [
        {
            "Chr": ["1", "2", "X"],
            "Start": [5, 1, 9],
            "End": [8, 7, 20],
            "Strand": [1, -1, 1],
            "Length": [4, 7, 12],
        },
        {"start": [5, 1, 9], "end": [8, 7, 20]},
        {"length": [900, 80, 70], "effective_length": [750.5, 0, 0]},
        {"length.A": [900.5, 80, 70], "B_EffectiveLength": [901.5, 80, 70]},
        {"ENTREZID": [5111, 7153, 4288], "Gene % GC content": [41.5, 50, 60], "Gene length (bp)": [1, 2, 3]},
        {"entrezgene_id": [5111, 7153, 4288], "start_position": [5, 1, 9], "txEnd": [8, 7, 20]},
    ],
    ids=["featureCounts", "span", "RSEM", "tximport", "ids", "BioMart"],
)
def test_what_describes_a_gene_is_no_sample(read, notices, facts):
    samples = {"A": [1, 2, 3], "B": [4, 5, 6]}
    adata = read(pd.DataFrame(facts | samples, index=["x", "y", "z"]).to_csv(), genes_in_rows=True)
    assert (adata.to_df().T.to_dict("list"), adata.var.to_dict("list")) == (samples, facts)
    assert "measurements=" in notices[0]


def test_samples_may_have_such_names(read):
    text = "GeneID,start,end,GC,Len,Tax,full_length,Length\n5111,5,9,1,1,1,1,1\n7153,8,2,1,1,1,1,1\n"
    adata = read(text, genes_in_rows=True, measurements="length")
    assert (list(adata.obs_names), list(adata.var_names)) == (
        text.split()[0].split(",")[1:],
        ["5111", "7153"],
    )
    assert list(read("cell,Length\nx,1.5\ny,2.5\n").var_names) == ["Length"]


def test_a_named_measurement_is_converted_or_refused(read):
    assert read("a,b\n1,007\n2,010\n", measurements="b").X[:, 1].tolist() == [7, 10]
    with pytest.raises(ValueError, match="Row 2, column 'b' holds 'x'"):
        read("a,b\n1,x\n2,y\n", measurements="b")
    with pytest.raises(ValueError, match="Name each column once"):
        read("a,b\n1,2\n", measurements="b", annotations="b")
