"""Write random tables in every dialect and read them back, whole and damaged."""

import csv
import gzip
import io
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scsrca import read_gct, read_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WORDS = ["G1", "Müller", "None", "a b", "a,b", "a;b", "a|b", 'say "x"', "two\nlines"]


class Table(NamedTuple):
    names: list[str]
    labels: list[str]
    values: np.ndarray

    @property
    def features(self):
        return [f"µ {i}" for i in range(self.values.shape[1])]

    def check(self, adata, label="kind"):
        np.testing.assert_array_equal(adata.X, self.values)
        assert (list(adata.obs_names), list(adata.var_names)) == (self.names, self.features)
        assert list(adata.obs[label]) == self.labels


@st.composite
def tables(draw, words=WORDS, n_rows=(4, 12, 60, 700)):
    """Draw long tables too, since their body is read otherwise than their head."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.sampled_from(n_rows)), draw(st.integers(2, 6))
    values = rng.normal(size=shape) * 10.0 ** rng.integers(-9, 9, shape[1])
    values = np.where(rng.random(shape[1]) < 0.5, values, values.round(draw(st.integers(0, 4))))
    values[3:][rng.random(shape)[3:] < draw(st.sampled_from([0, 0.1]))] = np.nan
    values[-1, 0] = 0.5  # Settles the decimal mark, however late.
    return Table([f"c{i}" for i in range(shape[0])], rng.choice(words, shape[0]).tolist(), values)


class Dialect(NamedTuple):
    delimiter: str
    decimal: str
    thousands: str
    missing: str
    quoting: int
    line_end: str
    encoding: str
    title: str
    corner: list[str]
    n_trailing: int
    has_gaps: bool
    is_packed: bool

    def spell(self, value):
        if np.isnan(value):
            return self.missing
        text = format(value, "_" if self.thousands else "").removesuffix(".0")
        return text.replace(".", self.decimal).replace("_", self.thousands)

    def rows(self, table):
        body = zip(table.names, table.labels, table.values.tolist(), strict=True)
        header = [*self.corner, "kind", *table.features]
        return [header, *([name, label, *map(self.spell, values)] for name, label, values in body)]

    def write(self, rows):
        text = io.StringIO(self.title)
        text.seek(0, io.SEEK_END)
        writer = csv.writer(text, delimiter=self.delimiter, quoting=self.quoting, lineterminator="\n")
        for i, row in enumerate(rows):
            writer.writerow(row + [""] * self.n_trailing)
            if self.has_gaps and i % 7 == 3:
                writer.writerow([])
        content = text.getvalue().replace("\n", self.line_end).encode(self.encoding)
        return gzip.compress(content, mtime=0) if self.is_packed else content


@st.composite
def dialects(draw, is_packed=None):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    delimiter, decimal = one_of(*",;\t|"), one_of(*".,")
    corner = one_of(["cell"], [""], [""] if delimiter == "," else [])
    return Dialect(
        delimiter=delimiter,
        decimal=decimal,
        thousands=one_of("", "", "'", "\N{NO-BREAK SPACE}"),
        missing=one_of("", "NA", "n/a", "nan", "#N/A"),
        quoting=one_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        line_end=one_of("\n", "\r\n", "\r"),
        encoding=one_of("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"),
        title=one_of("", "Plate 7\n\n", f"sep={delimiter}\n"),
        corner=corner,
        n_trailing=one_of(0, 2) if corner else 0,
        has_gaps=one_of(False, True),
        is_packed=one_of(False, True) if is_packed is None else is_packed,
    )


def as_workbook(table):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["cell", "kind", *table.features])
    for name, label, values in zip(table.names, table.labels, table.values.tolist(), strict=True):
        book.active.append([name, label, *(None if np.isnan(value) else value for value in values)])
    book.save(content)
    return content.getvalue()


def with_15_digits(table):
    """Round to what a workbook stores."""
    return table._replace(values=np.vectorize(lambda value: float(f"{value:.15g}"))(table.values))


def as_gct(table, line_end="\n", encoding="utf-8"):
    """Write version 1.3, with the table's rows as samples."""
    genes = zip(table.features, table.values.T.tolist(), strict=True)
    rows = [
        ["#1.3"],
        [str(count) for count in (len(table.features), len(table.names), 1, 1)],
        ["id", "Description", *table.names],
        ["kind", "na", *table.labels],
        *([name, "x", *map(repr, values)] for name, values in genes),
    ]
    return "".join("\t".join(row) + line_end for row in rows).encode(encoding)


@st.composite
def damages(draw):
    """Draw a function that overwrites, inserts, removes or cuts off bytes."""
    where, n_removed = draw(st.floats(0, 1)), draw(st.sampled_from([0, 1, 1, 5, 10**9]))
    inserted = draw(st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b",", b"\t", b";", b"\0"]))

    def damage(content):
        start = int(where * len(content))
        return content[:start] + inserted + content[start + n_removed :]

    return damage


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table"

    def save(content):
        path.write_bytes(content)
        return path

    return save


gct_tables = tables(words=WORDS[:7], n_rows=(4, 30))
workbook_tables = tables(n_rows=(4, 30)).map(with_15_digits)
many = settings(max_examples=50)


@many
@given(tables(), dialects())
def test_text_reads_back(saved, table, dialect):
    table.check(read_table(saved(dialect.write(dialect.rows(table)))))


@given(tables(), st.sampled_from([(",", "."), (".", ",")]))
def test_grouped_thousands_read_back(saved, table, marks):
    table.values[-1, 1] = 1234.5
    dialect = Dialect("\t", *marks, "", csv.QUOTE_MINIMAL, "\n", "utf-8", "", ["cell"], 0, False, False)
    table.check(read_table(saved(dialect.write(dialect.rows(table)))))


@given(workbook_tables, st.sampled_from([None, ".", ","]))
def test_a_workbook_reads_back(saved, table, decimal):
    table.check(read_table(saved(as_workbook(table)), decimal=decimal))


@given(gct_tables, st.sampled_from(["\n", "\r\n", "\r"]), st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_a_gct_reads_back(saved, table, line_end, encoding):
    table.check(read_gct(saved(as_gct(table, line_end, encoding))))


@many
@given(tables(), dialects(), st.sampled_from(["1.2.3", "1e", "4x", "--1", "True", "1_0"]), st.data())
def test_a_spoiled_number_is_refused(saved, table, dialect, cell, data):
    rows = dialect.rows(table)
    row = data.draw(st.sampled_from(rows[2:]))
    row[data.draw(st.integers(2, len(row) - 1))] = cell
    with pytest.raises(ValueError, match=f"holds '{cell}'"):
        read_table(saved(dialect.write(rows)))


@many
@given(tables(), dialects(is_packed=True), damages())
def test_damaged_gzip_gives_the_right_table_or_a_value_error(saved, table, dialect, damage):
    content = dialect.write(dialect.rows(table))
    with suppress(ValueError):
        table.check(read_table(saved(content[:2] + damage(content[2:]))))


@many
@given(workbook_tables, damages())
def test_a_damaged_workbook_gives_the_right_table_or_a_value_error(saved, table, damage):
    with suppress(ValueError):
        table.check(read_table(saved(damage(as_workbook(table)))))


@many
@given(gct_tables, damages())
def test_a_damaged_packed_gct_gives_the_right_table_or_a_value_error(saved, table, damage):
    with suppress(ValueError):
        table.check(read_gct(saved(damage(gzip.compress(as_gct(table), mtime=0)))))


@many
@given(tables(), dialects(is_packed=False), gct_tables, damages())
def test_damaged_plain_text_raises_nothing_but_a_value_error(saved, table, dialect, gct_table, damage):
    """Without a checksum, damage can leave another valid table."""
    for reader, content in (read_table, dialect.write(dialect.rows(table))), (read_gct, as_gct(gct_table)):
        with suppress(ValueError):
            assert reader(saved(damage(content))).X.dtype == np.float64
