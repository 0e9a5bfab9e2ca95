import gzip
import zipfile

import openpyxl
import pytest

from scsrca import read_gct, read_table
from scsrca._utils import memory
from scsrca.io._parser import body, lines, workbook

from helpers import peak_bytes

MIB = 2**20
GCT_START = b"#1.2\n5\t1\nName\tDescription\tA\n"


def packed(start, unit, mebibytes):
    """Repeat ``unit`` in a gzip file, whose members are joined when it is read."""
    return gzip.compress(start) + gzip.compress(unit * (MIB // len(unit))) * mebibytes


def refuse(reader, path, message):
    with pytest.raises(ValueError, match=message):
        reader(path)


def workbook_with(path, *far_cells):
    book = openpyxl.Workbook()
    for row in (["cell", "a"], ["x", 1.5], ["y", 2.5]):
        book.active.append(row)
    for cell, value in far_cells:
        book.active[cell] = value
        book.active[cell].number_format = "0.00"
    book.save(path)
    return path


@pytest.mark.parametrize(("reader", "start"), [(read_table, b"a\tb\n"), (read_gct, GCT_START)])
@pytest.mark.parametrize(
    ("unit", "mebibytes", "message"),
    [
        (b"g\tx\t1\n", 4096, "too large once expanded.*250 times"),
        (b"a", 70, "longer than the limit of 64,000,000 characters"),
        (b"a\t", 2, "1,048,577 columns, and the limit is 1,000,000"),
    ],
)
def test_text_past_a_limit_is_refused(tmp_path, reader, start, unit, mebibytes, message):
    (tmp_path / "a.gz").write_bytes(packed(start, unit, mebibytes))
    refuse(reader, tmp_path / "a.gz", message)


def test_endless_empty_lines_are_refused(read, monkeypatch):
    monkeypatch.setattr(lines, "MAX_EMPTY_LINES", 100)
    assert read("a,b\n1,2\n" + ",\n" * 100).shape == (1, 2)
    with pytest.raises(ValueError, match="After line 2 come more than 100 empty lines"):
        read("a,b\n1,2\n" + ",\n" * 101)


def test_an_endless_row_of_quoted_lines_is_refused(read):
    with pytest.raises(ValueError, match=r"Row 2 cannot be read.*100,000 lines"):
        read(packed(b"a,b\n", b'"x\n",', 1))


def test_a_far_cell_is_named_and_costs_no_memory(tmp_path):
    path = workbook_with(tmp_path / "a.xlsx", ("XFD100000", 1))
    assert (
        peak_bytes(lambda: refuse(read_table, path, "Row 100000 has the value '1' in column 16384")) < 8 * MIB
    )


def test_a_far_cell_with_only_a_format_is_ignored(tmp_path):
    assert read_table(workbook_with(tmp_path / "a.xlsx", ("XFD1048576", None))).X.tolist() == [[1.5], [2.5]]


def test_a_sheet_that_spans_too_many_cells_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_SHEET_CELLS", 20_000)
    path = workbook_with(tmp_path / "a.xlsx", ("XFD2", None), ("XFD3", None))
    refuse(read_table, path, "At row 3.*20,000 cells")


def test_a_workbook_that_expands_too_far_is_refused(tmp_path):
    with zipfile.ZipFile(workbook_with(tmp_path / "a.xlsx"), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", b" " * (17 * MIB))
    refuse(read_table, tmp_path / "a.xlsx", "too large once expanded.*100 times")


@pytest.mark.parametrize(
    ("reader", "content", "message"),
    [
        (read_table, b"a,b\n" + b"1,2\n" * 300_000, "the result needs"),
        (read_table, b",".join(b"c%d" % i for i in range(9000)) + b"\n1,2" * 2000, "Padding its rows"),
        (read_gct, GCT_START.replace(b"5", b"900000000"), "declares 900000000 genes"),
    ],
    ids=["long", "short rows", "declared"],
)
def test_what_memory_cannot_hold_is_refused(tmp_path, monkeypatch, reader, content, message):
    monkeypatch.setattr(memory, "available_memory", lambda: MIB)
    (tmp_path / "a.txt").write_bytes(content)
    refuse(reader, tmp_path / "a.txt", f"a.txt is too large for the memory available.*{message}")


def test_a_failed_allocation_names_the_file(read, monkeypatch):
    monkeypatch.setattr(body.Body, "take_matrix", lambda *_, **__: bytearray(2**62))
    with pytest.raises(ValueError, match=r"table\.csv is too large for the memory available"):
        read("a,b\n1,2\n")
