"""The Python API of the release 29e276d, as a client wrote against it. Nothing in here may change."""

import pandas
import pytest

import lamvee

PATHS = "import graph input edge(src: int, dst: int) output path = graph.closure edge"


def test_runs_and_their_outputs(tmp_path):
    (tmp_path / "p.lv").write_text(PATHS)
    (tmp_path / "edge.csv").write_text("1,2\n")
    program = lamvee.load(tmp_path / "p.lv", macros=[], include=[])
    program = program.using(workers=1, timeout=60, max_facts=10**6, max_memory=4 << 30)
    assert (program.inputs, program.outputs, "path" in program.explain()) == ({"edge": ["src", "dst"]}, ["path"], True)
    frame = pandas.DataFrame({"src": [1], "dst": [2]})
    for outputs in [program.run(tmp_path), program.run({"edge": [(1, 2)]}), program.run(edge=frame)]:
        assert (dict(outputs), outputs.count("path"), outputs.text("path")) == ({"path": {(1, 2)}}, 1, "{(1, 2)}")
        table = outputs.table("path", ["src", "dst"])
        assert (len(table), table.columns) == (1, ["src", "dst"]) and table.to_pandas().equals(frame)
    assert program.why("path", (1, ...), tmp_path).inputs == {"edge": {(1, 2)}}
    assert program.why_top(tmp_path) is None


def test_values_and_errors():
    values = lamvee.compile("output v = ('a, at_least 1, at_most 2, [3], {b = 4})").run()["v"]
    assert values[:4] == (lamvee.Symbol("a"), lamvee.AtLeast(1), lamvee.AtMost(2), lamvee.List([3]))
    assert isinstance(values[4], lamvee.Record) and values[4]["b"] == 4
    for source, error in [("output", lamvee.CompileError), ("output o = top", lamvee.TopError)]:
        with pytest.raises(error) as raised:
            lamvee.compile(source, path="p.lv").run()
        assert isinstance(raised.value, lamvee.LamveeError) and (raised.value.file, raised.value.line) == ("p.lv", 1)


def test_a_live_engine(tmp_path):
    with lamvee.compile(PATHS).engine({"edge": [(1, 2)]}, retractable=True, state=tmp_path) as engine:
        assert (engine.restored, engine.commit()) == (None, 0)
        changes = engine.subscribe("path")
        engine.insert("edge", [(8, 9)])
        engine.rollback()
        with engine.transaction() as change:
            change.remove("edge", [(1, 2)])
            change.insert("edge", [{"src": 2, "dst": 3}])
        assert list(changes) == [("added", (1, 2), 0), ("removed", (1, 2), 1), ("added", (2, 3), 1)]
        assert engine.query("{ y | (x, y) in path }", x=2) == {3}
        derivation = engine.why("path", (2, 3))
        assert derivation.tree and "edge" in derivation.text(3) and derivation.dot().startswith("digraph")
        engine.close("edge")
