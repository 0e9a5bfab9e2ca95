"""Tables that reach far beyond the head, from which their layout is guessed."""

from contextlib import suppress
from itertools import product

import numpy as np
import pandas as pd
import pytest

from scsrca import read_table
from scsrca.io._parser import delimited
from scsrca.io._parser.numbers import Notation

from helpers import peak_bytes

N_ROWS, LATE = 6000, 5000


def table(column, late_cell=None, delimiter=","):
    """Write a name, a count, the given column and a constant, with row ``LATE + 2`` changed."""
    cells = [column] * N_ROWS if isinstance(column, str) else list(column)
    if late_cell is not None:
        cells[LATE] = late_cell
    rows = [["cell", "n", "x", "last"], *([f"c{i}", str(i), cell, "1"] for i, cell in enumerate(cells))]
    return "".join(delimiter.join(row) + "\n" for row in rows)


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_an_ordinary_body_is_not_read_cell_by_cell(read, monkeypatch, delimiter):
    monkeypatch.delattr(delimited, "text_block")
    text = table("2.5" if delimiter == "," else "2,5", delimiter=delimiter)
    assert (read(text).X[:, 1] == 2.5).all()


@pytest.mark.parametrize(
    ("column", "cell", "value"),
    [
        ("7", "2,5", 2.5),
        ("7", "2.5", 2.5),
        ("0,5", "1.234,5", 1234.5),
        ("0.5", "\N{MINUS SIGN}3", -3),
        ("0.5", "\N{NO-BREAK SPACE}3", 3),
        ("0.5", "007", 7),
        ("0.5", "-Inf", -np.inf),
        ("0.5", "INF", np.inf),
        ("7", "9" * 25, 1e25),
    ],
)
def test_a_late_number_in_another_spelling(read, column, cell, value):
    values = read(table(column, cell, "\t")).X[:, 1]
    assert (values[0], values[LATE]) == (float(column.replace(",", ".")), value)


def test_a_late_value_settles_all_that_were_ambiguous(read):
    assert read(table("1,234", "0,5", "\t")).X[0, 1] == 1.234
    assert read(table("1,234", "1,234.5", "\t")).X[0, 1] == 1234
    with pytest.raises(ValueError, match="ambiguous"):
        read(table("7", "1,234", "\t"))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("0.2S", "Row 5003, column 'x' holds '0.2S'"),
        ("True", "Row 5003, column 'x' holds 'True'"),
        ("1\0x", "Row 5003, column 'x' holds"),
        ('"2,5"', "Row 5003, column 'x' holds '2,5'.*decimal mark"),
        ("2,5", "Row 5003 has the value '1' in column 5"),
        ('"2', "Row 5003.*quotation mark"),
    ],
)
def test_a_late_bad_cell_is_named_by_its_line_in_the_file(read, cell, message):
    with pytest.raises(ValueError, match=message):
        read(table("0.5", cell).replace("\nc3000,", "\n\nc3000,"))


@pytest.mark.parametrize(("column", "cell"), [("", "mitotic"), ("", "True"), ("120", "007"), ("a", '"b\nc"')])
def test_a_label_that_shows_late(read, column, cell):
    adata = read(table(column, cell))
    assert (list(adata.var_names), adata.obs["x"].iloc[LATE]) == (["n", "last"], cell.strip('"'))
    assert adata.X[:, 0].tolist() == list(range(N_ROWS))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("column", ["7", "0.5", "G1"])
@pytest.mark.parametrize(
    "cell", ["INF", "+nan", "-0", "1e999", "1_0", "0x1f", "1d3", "TRUE", "007", '" 3"', "NA"]
)
def test_a_cell_reads_alike_in_the_head_and_far_below(read, column, cell):
    def outcome(n_before):
        try:
            adata = read("a,x\n" + f"1,{column}\n" * n_before + f"1,{cell}\n1,{column}\n")
        except ValueError as error:
            return str(error).partition(",")[2]
        return (
            list(adata.var_names),
            repr(adata.X[n_before].tolist()),
            repr(adata.obs.iloc[n_before].tolist()),
        )

    assert outcome(4) == outcome(2500)


@pytest.mark.parametrize("n_empty", [0, 3000])
def test_inf_among_words_is_a_word(read, n_empty):
    adata = read("a,x\n" + "1,\n" * n_empty + "1,INF\n1,INF\n1,CTRL\n")
    assert list(adata.obs["x"].dropna()) == ["INF", "INF", "CTRL"]


def test_a_measurement_that_starts_as_text_is_still_one(read):
    with pytest.raises(ValueError, match=r"Row 2, column 'x' holds 'n\.d\.'"):
        read(table(["n.d."] * 2000 + ["0.5"] * 4000))


@pytest.mark.parametrize("mark", ["n.d.", -999])
def test_late_missing_values_of_the_users_own(read, mark):
    with pytest.warns(UserWarning, match="1 empty or missing.*row 5002"):
        read(table("0.5", str(mark)), na_values=[mark])


def test_a_row_named_na_keeps_its_name(read):
    assert read(table("0.5").replace("c5000,", "NA,"), index="cell").obs_names[LATE] == "NA"


def test_rs_short_header_above_a_last_column_that_starts_empty(read):
    text = "a\tnote\n" + "".join(f"r{i}\t{i}\t{'dim' if i == LATE else ''}\n" for i in range(N_ROWS))
    with pytest.warns(UserWarning, match="one name short"):
        adata = read(text)
    assert (adata["r5000"].to_df().to_dict("list"), adata.obs.loc["r5000", "note"]) == ({"a": [LATE]}, "dim")


def test_lines_longer_than_csvs_limit_on_a_cell(read):
    names = [f"sample_{i}" for i in range(15_000)]
    adata = read("\t".join(["gene", *names]) + "\nPCNA" + "\t1" * len(names), genes_in_rows=True)
    assert list(adata.obs_names) == names


@pytest.mark.parametrize("spelling", ["{!r}", "{:.4g}", "{:.40f}"])
def test_numbers_are_rounded_as_python_rounds_them(read, spelling):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=N_ROWS) * 10.0 ** rng.integers(-25, 25, N_ROWS)
    cells = list(map(spelling.format, numbers.tolist()))
    assert read(table(cells)).X[:, 1].tolist() == list(map(float, cells))


def test_memory_stays_near_the_size_of_the_result(tmp_path):
    values = np.random.default_rng(0).gamma(2, 2, (2000, 100)).round(4)
    pd.DataFrame(values).add_prefix("f").to_csv(tmp_path / "a.csv", index=False)
    assert peak_bytes(lambda: read_table(tmp_path / "a.csv")) < 4 * values.nbytes


@pytest.mark.parametrize("decimal", ".,")
def test_every_short_word_is_converted_as_python_converts_it(decimal):
    def by_python(word):
        with suppress(ValueError):
            return float(word)
        return np.nan

    words = ["".join(letters) for length in range(7) for letters in product("07.-+e", repeat=length)]
    values = Notation(decimal, grouped=False).parse([word.replace(".", decimal) for word in words])
    np.testing.assert_array_equal(values, list(map(by_python, words)))
