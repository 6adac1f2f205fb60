"""Data frames in and out."""

import datetime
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
        (pyarrow.table({"x": [True]}), "not true"),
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


SALES = lamvee.compile("input sale(shop: int, amount: int) output sale")


@pytest.mark.parametrize("make", [pandas.DataFrame, polars.DataFrame, pyarrow.table])
@pytest.mark.parametrize("ids", [[1, 2, 3, 3, 4], ["a", "b", "c", "c", "d"], [[1], [2], [3], [3], [4]]])
def test_rows_that_only_another_column_tells_apart_are_counted(make, ids):
    with pytest.warns(lamvee.LamveeWarning, match="`sale` loses 2 rows"):
        SALES.run(sale=make({"id": ids, "shop": [1, 1, 1, 1, 2], "amount": [5] * 5}))
    assert len(SALES.run(sale=make({"id": ids[2:], "shop": [1, 1, 2], "amount": [5] * 3}))["sale"]) == 2


@pytest.mark.parametrize(
    "other",
    [
        polars.Series([None, None]),
        polars.Series([1, 2**100], dtype=polars.Int128),
        polars.Series([[None], [None]]),
        polars.Series([object(), 1], dtype=polars.Object),
        pandas.Series([1, "a"]),
        pandas.Series([{}, object()]),
        pandas.Series([1j, 2j]),
        pandas.Series([None, None]),
        pandas.Series([1, 0], dtype="Sparse[int]"),
    ],
)
def test_a_column_that_is_not_declared_may_hold_anything(other):
    frame = (polars if isinstance(other, polars.Series) else pandas).DataFrame({"other": other, "x": [1, 2]})
    assert rows("int", frame) == {1, 2}
    assert frame["other"].dtype == other.dtype


def test_the_types_that_frames_give_to_ints_are_ints():
    assert rows("int?", pandas.DataFrame({"x": [1, None]})) == {1, None}
    assert rows("int?", pandas.Series([1, None])) == {1, None}
    assert rows("int?", polars.DataFrame({"x": [None]})) == {None}
    assert rows("int", polars.Series([2**63 - 1], dtype=polars.Int128)) == {2**63 - 1}
    for rounded in [pandas.DataFrame({"x": [2**53 + 1, None]}), polars.Series([2**126 * 2 - 1], dtype=polars.Int128)]:
        with pytest.raises(lamvee.InputError, match="64-bit ints"):
            rows("int?", rounded)


def test_an_index_is_a_column_if_it_has_a_name():
    frame = pandas.DataFrame({"shop": [1, 2, 3], "amount": [5, 5, 5]})
    assert SALES.run(sale=frame.set_index("shop"))["sale"] == {(1, 5), (2, 5), (3, 5)}
    assert SALES.run(sale=frame.iloc[[2, 0, 0]].set_axis([7, 4, 9]))["sale"] == {(1, 5), (3, 5)}
    with pytest.warns(lamvee.LamveeWarning, match="loses 2 rows"):
        rows("int", frame.rename(columns={"amount": "x"}).set_index("shop"))


def test_no_decimal_is_rounded_in_silence():
    def decimals(*texts):
        return pyarrow.table({"x": pyarrow.array(map(decimal.Decimal, texts), pyarrow.decimal128(30, 2))})

    assert rows("int", decimals("1234567890123456789", "1234567890123456788")) == {
        1234567890123456789,
        1234567890123456788,
    }
    assert rows("float", decimals("12345678901234500")) == {12345678901234500.0}
    with pytest.raises(lamvee.InputError, match="two decimals"):
        rows("float", decimals("12345678901234567.89", "12345678901234567.88"))
    with pytest.warns(lamvee.LamveeWarning, match="more digits"):
        rows("float", decimals("12345678901234567.89"))


def test_pandas_gets_a_wide_int_beside_a_null_as_it_is():
    table = lamvee.compile("input r(x: int?) output r").run(r=[2**53 + 1, None]).table("r", ["x"])
    assert table.to_pandas()["x"].tolist() == [2**53 + 1, pandas.NA]


def test_a_column_without_cells_has_its_type():
    program = lamvee.compile(
        """input r(a: int, b: string, c: float?)
        output pairs = { (a + 1, b, c, a > 0) | (a, b, c) in r }
        output records = { {name = b, best = at_most a} | (a, b, _) in r }"""
    )
    types = [polars.Int64, polars.String, polars.Float64, polars.Boolean]
    for given in [[], [(1, "", None)]]:
        assert program.run(r=given).table("pairs").to_polars().dtypes == types
    assert program.run(r=[]).table("pairs", list("wxyz")).to_polars().select(polars.col("w").sum()).item() == 0
    assert program.run(r=[]).table("records").to_polars().schema == {"best": polars.Int64, "name": polars.String}


def test_names_dates_and_booleans_go_through_arrow_and_parquet(tmp_path):
    day, at = datetime.date(2024, 2, 29), datetime.datetime(2024, 2, 29, 10, tzinfo=datetime.timezone.utc)
    table = pyarrow.table({"id": [1, 2], "day": [day, day], "at": [at, None], "ok": [True, False]})
    program = lamvee.compile(
        "input t{id: int, day: date, at: timestamp?, ok: bool} key id  output t "
        "output next(id, day: date) = { (r.id, r.day + 1) | r in t }"
    )
    duckdb.from_arrow(table).write_parquet(str(tmp_path / "t.parquet"))
    for given in (table, table.to_pandas(), polars.DataFrame(table), table.to_pylist(), tmp_path / "t.parquet"):
        outputs = program.run(t=given)
        assert outputs.table("t").to_pyarrow().to_pylist() == table.to_pylist()
    assert outputs.table("t").to_pyarrow().column_names == table.column_names
    assert outputs["next"] == {(1, 19783), (2, 19783)}
    assert outputs.table("next").to_pyarrow().to_pylist()[0] == {"id": 1, "day": datetime.date(2024, 3, 1)}
    assert program.run(t=[]).table("next").to_pyarrow().schema.types == [pyarrow.int64(), pyarrow.date32()]
