"""Runs: inputs, values and errors."""

import itertools
import pickle
import subprocess
import sys

import numpy
import pytest

import lamvee
from lamvee import AtLeast, AtMost, List, Opaque, Record, Symbol

CLOSURE = {(1, 2), (1, 3), (2, 3)}


@pytest.mark.parametrize(
    "rows",
    [
        [(1, 2), (2, 3)],
        {(1, 2), (2, 3)},
        [[1, 2], [2, 3], [1, 2]],
        zip([1, 2], [2, 3], strict=True),
        {1: 2, 2: 3}.items(),
        [{"dst": 2, "src": 1}, {"src": 2, "dst": 3}],
        numpy.array([[1, 2], [2, 3]], dtype="int32"),
    ],
)
def test_any_iterable_of_rows_is_an_input(paths, rows):
    assert paths.run(edge=rows)["path"] == CLOSURE


def test_a_key_that_is_no_column_is_left_out_with_a_warning(paths):
    with pytest.warns(lamvee.LamveeWarning, match="the key `note` is no column"):
        assert paths.run(edge=[{"dst": 2, "src": 1}, {"src": 2, "dst": 3, "note": "x"}])["path"] == CLOSURE


def test_an_input_comes_from_a_path_a_folder_or_the_programs_own_file(paths, tmp_path):
    (tmp_path / "edge.csv").write_text("dst,src\n2,1\n3,2\n")
    assert paths.run(edge=tmp_path / "edge.csv")["path"] == CLOSURE
    assert paths.run({"edge": str(tmp_path / "edge.csv")})["path"] == CLOSURE
    assert paths.run(tmp_path)["path"] == CLOSURE
    (tmp_path / "p.lv").write_text('input edge(src: int, dst: int) from "edge.csv" output edge')
    assert dict(lamvee.load(tmp_path / "p.lv").run()) == {"edge": {(1, 2), (2, 3)}}
    with pytest.raises(lamvee.InputError, match="`edge` has no rows"):
        paths.run()


def test_a_souffle_program_runs_on_rows_or_on_its_files(tmp_path):
    program = lamvee.compile(
        """.decl edge(a: number, b: symbol)
        .input edge(delimiter=";")
        .decl far(b: symbol)
        .output far
        far(b) :- edge(a, b), a > LIMIT.""",
        macros=["LIMIT=1"],
    )
    assert program.inputs == {"edge": ["a", "b"]}
    assert program.run(edge=[(1, "x"), (2, "y")])["far"] == {"y"}
    (tmp_path / "edge.facts").write_text("5;z\n")
    assert program.run(tmp_path)["far"] == {"z"}


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("bot", None),
        ('(1, 2.5, "é", true, ())', (1, 2.5, "é", True, ())),
        ("{[1, 2], []}", {List([1, 2]), List([])}),
        ("{{1}, {2}}", {frozenset({1}), frozenset({2})}),
        ("freeze {1}", frozenset({1})),
        ("('a, 'null)", (Symbol("a"), None)),
        ("{{x = at_most 1}}", {Record({"x": AtMost(1)})}),
        ("at_least 2", AtLeast(2)),
        ("fun x -> x", Opaque("<fun>")),
    ],
)
def test_each_kind_of_value_has_a_python_one(expression, value):
    found = lamvee.compile(f"output it = {expression}").run()["it"]
    assert (found, type(found)) == (value, type(value))


def test_a_value_that_nests_too_deep_is_an_error_and_has_its_text():
    outputs = lamvee.compile("def nest n = if n == 0 then 0 else (nest (n - 1), n)  output it = nest 50000").run()
    with pytest.raises(lamvee.LamveeError, match="nests"):
        outputs["it"]
    assert outputs.text("it").endswith(", 50000)")


def circular():
    row = [1]
    row.append(row)
    return [row]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, 2), (3,)], "row 2 for `edge`: expected 2 columns"),
        ([(1, "2")], "holds 64-bit ints"),
        ([(1, True)], "holds 64-bit ints"),
        ([(1, 2**63)], "row 1 .* 64 bits"),
        ([(1, None)], "dst: int\\?"),
        ([(1, object())], "`object` is no value"),
        ([(1, "\ud800")], "row 1"),
        ([((1, 2),)], "expected 2 columns"),
        (circular(), "nests"),
        ({"src": [1], "dst": [2]}, "not a `dict`"),
        (7, "not a `int`"),
        ("no/such.csv", "cannot read"),
    ],
)
def test_bad_rows_are_an_error(paths, rows, message):
    with pytest.raises(lamvee.InputError, match=message):
        paths.run(edge=rows)


def test_an_error_of_the_rows_own_iterator_comes_through(paths):
    with pytest.raises(ZeroDivisionError):
        paths.run(edge=((1, 1 // n) for n in (1, 0)))


def test_endless_rows_end_at_the_memory_limit(paths):
    with pytest.raises(lamvee.LimitError, match="memory"):
        paths.using(max_memory=1 << 20).run(edge=itertools.repeat((1, 2)))


def test_errors_have_the_text_and_the_place_of_the_command_line(paths, tmp_path):
    with pytest.raises(lamvee.CompileError, match=r"unknown name `nowhere`\n.*p.lv:2:12") as raised:
        lamvee.compile("\noutput x = nowhere", path="p.lv")
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (copy.file, copy.line, copy.column) == ("p.lv", 2, 12)

    (tmp_path / "edge.csv").write_text("1,2\n3,x\n")
    with pytest.raises(lamvee.InputError) as raised:
        paths.run(tmp_path)
    assert (raised.value.line, raised.value.column) == (2, 3)

    clash = lamvee.compile("input n(x: int) output it = for x in n -> x")
    with pytest.raises(lamvee.TopError, match="1 and 2 clash"):
        clash.run(n=[1, 2])
    assert clash.why_top(n=[1, 2]).inputs == {"n": {1, 2}}


def test_warnings_point_at_the_caller():
    with pytest.warns(lamvee.LamveeWarning, match="`spare` is unused") as warned:
        lamvee.compile("def spare = 1 output it = 2")
    assert warned[0].filename == __file__


ENDLESS = r"def from n = {n} \/ from (n + 1)  output all = from 0"


@pytest.mark.parametrize("limit", [{"timeout": 0.05}, {"max_facts": 1000}])
def test_a_limit_stops_a_run(limit):
    with pytest.raises(lamvee.LimitError):
        lamvee.compile(ENDLESS).using(**limit).run()


def test_ctrl_c_stops_a_run_and_other_threads_go_on_meanwhile():
    script = f"""
import signal, threading, lamvee
# The timer's thread needs the interpreter's lock.
threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
try:
    lamvee.compile({ENDLESS!r}).using(timeout=30, max_memory=2 << 30).run()
except KeyboardInterrupt:
    print(lamvee.compile("output it = 1 + 1").run()["it"])
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60).stdout == "2\n"


def test_a_callable_is_a_function_or_a_functor():
    functions = {"backwards": lambda text: text[::-1], "add": lambda a, b: a + b}
    program = lamvee.compile("input word(w: string) output back = { backwards w | w in word }", functions=functions)
    assert program.run(word=["abc", "é!"])["back"] == {"cba", "!é"}
    source = (
        ".decl n(x: number) .output n\n.functor add(a: number, b: number): number\nn(@add(2000000000, 2000000000))."
    )
    assert lamvee.compile(source, functions=functions, word_size=64).run()["n"] == {4_000_000_000}
    with pytest.raises(lamvee.TopError, match="is no `number`"):
        lamvee.compile(source, functions=functions).run()
    with pytest.raises(lamvee.CompileError, match="missing: `add`"):
        lamvee.compile(source, libraries=["./no-such-library.so"])
    with pytest.raises(lamvee.LamveeError, match="32 or 64"):
        lamvee.compile(source, word_size=16)


def test_an_exception_in_a_callable_has_its_place():
    program = lamvee.compile("output a = 1\noutput b = inverse 0", path="p.lv", functions={"inverse": lambda n: 1 / n})
    with pytest.raises(lamvee.TopError, match=r"(?s)ZeroDivisionError.*p\.lv:2:"):
        program.run()
