"""Data frames in and out."""

import decimal

import duckdb
import pandas
import polars
import pyarrow
import pytest

import lamvee

EDGES = {"note": [[1], [2]], "DST": [2, 3], "src": [1, 2]}


def rows(kind, table):
    return lamvee.compile(f"input r(x: {kind}) output r").run(r=table)["r"]


@pytest.mark.parametrize(
    "make",
    [
        pandas.DataFrame,
        polars.DataFrame,
        pyarrow.table,
        lambda edges: duckdb.from_arrow(pyarrow.table(edges)),
        lambda edges: pyarrow.table(edges).to_reader(max_chunksize=1),
    ],
)
def test_columns_go_by_name_in_any_table(paths, make):
    assert paths.run(edge=make(EDGES))["path"] == {(1, 2), (1, 3), (2, 3)}


@pytest.mark.parametrize(
    ("kind", "cells", "type_"),
    [
        ("int", [-1, 7], pyarrow.int8()),
        ("int", [2**63 - 1], pyarrow.uint64()),
        ("int?", [1, None], pyarrow.int32()),
        ("int?", [None], pyarrow.null()),
        ("int", [decimal.Decimal(5)], pyarrow.decimal128(38, 0)),
        ("float", [decimal.Decimal("1.25")], pyarrow.decimal128(5, 2)),
        ("float", [0.5], pyarrow.float32()),
        ("float", [2], pyarrow.int64()),
        ("string", ["a", "a", ""], pyarrow.string()),
        ("string?", ["é" * 20, None], pyarrow.string_view()),
        ("string", ["a"], pyarrow.large_string()),
        ("string", [], pyarrow.string()),
        ("string?", ["a", None, "b", "a"], pyarrow.dictionary(pyarrow.int8(), pyarrow.string())),
        ("int", [4, 4, 5], pyarrow.dictionary(pyarrow.int8(), pyarrow.int64())),
    ],
)
def test_each_arrow_type_gives_its_values(kind, cells, type_):
    column = pyarrow.array(cells[:1] + cells, type_)[1:]
    assert rows(kind, pyarrow.table({"x": column})) == set(cells)
    assert rows(kind, pyarrow.chunked_array([column, column], type_)) == set(cells)


def broken_stream():
    def batches():
        yield pyarrow.record_batch({"x": [1]})
        raise OSError("the disk is gone")

    return pyarrow.RecordBatchReader.from_batches(pyarrow.schema({"x": pyarrow.int64()}), batches())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pyarrow.table({"y": [1]}), "no column `x`: its columns are y"),
        (pyarrow.table([[1], [2]], names=["x", "x"]), "twice"),
        (pyarrow.table({"x": [1, None]}), "row 2 .* int\\?"),
        (pyarrow.table({"x": [1.5]}), "holds 64-bit ints"),
        (pyarrow.table({"x": [True]}), "Boolean"),
        (pyarrow.table({"x": pyarrow.array([2**63], pyarrow.uint64())}), "64 bits"),
        (pyarrow.table({"x": pyarrow.array([b"\xff"]).view(pyarrow.string())}), "UTF"),
        (broken_stream(), "the disk is gone"),
    ],
)
def test_a_bad_table_is_an_error(table, message):
    with pytest.raises(lamvee.InputError, match=message):
        rows("int", table)


def test_an_output_goes_to_any_table(paths):
    table = paths.run(edge=[(2, 3), (1, 2)]).table("path", ["a", "b"])
    expected = {"a": [1, 1, 2], "b": [2, 3, 3]}
    assert table.to_pyarrow().to_pydict() == expected
    assert table.to_pandas().to_dict("list") == expected
    assert table.to_polars().to_dict(as_series=False) == expected
    assert duckdb.from_arrow(table).aggregate("sum(b)").fetchall() == [(8,)]
    assert paths.run(edge=[]).table("path", ["a", "b"]).to_pyarrow().to_pydict() == {"a": [], "b": []}


def table_of(expression, columns=None):
    return lamvee.compile(f"output it = {expression}").run().table("it", columns).to_pyarrow().to_pydict()


def test_cells_are_scalars_and_records_name_their_columns():
    assert table_of('{(1, \'null, at_most 2.5), (2, "b", at_most 1.0)}') == {
        "column1": [1, 2],
        "column2": [None, "b"],
        "column3": [2.5, 1.0],
    }
    assert table_of("{{to = 'x, ok = true}}") == {"ok": [True], "to": ["x"]}
    assert table_of("{{a = 1, b = [2], c = 3}}", ["c", "a"]) == {"c": [3], "a": [1]}
    assert table_of("7") == table_of("freeze {7}") == {"column1": [7]}


@pytest.mark.parametrize(
    ("expression", "columns"),
    [
        ('{1, "a"}', None),
        ("{1, (1, 2)}", None),
        ("{(1, [2])}", None),
        ("{{a = 1}, {b = 1}}", None),
        ("{(1, 2)}", ["a"]),
        ("{{a = 1}}", ["b"]),
    ],
)
def test_what_is_no_table_is_an_error(expression, columns):
    with pytest.raises(lamvee.LamveeError):
        table_of(expression, columns)
