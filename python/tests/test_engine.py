"""Live engines."""

import os
import signal
import threading

import polars
import pytest

import lamvee


def test_a_subscriber_is_told_each_change_once(paths):
    engine = paths.engine({"edge": [(1, 2)]}, retractable=True)
    changes = engine.subscribe("path")
    engine.insert("edge", [(2, 3)])
    assert engine.commit() == 0
    assert [change.value for change in changes] == [(1, 2), (1, 3), (2, 3)]
    engine.remove("edge", polars.DataFrame({"src": [2], "dst": [3]}))
    engine.commit()
    assert list(changes) == [("removed", (1, 3), 1), ("removed", (2, 3), 1)]
    assert (list(changes), engine["path"], engine.count("path")) == ([], {(1, 2)}, 1)


def test_following_waits_for_another_thread_until_the_engine_stops(paths):
    engine, seen = paths.engine(), []
    changes = engine.subscribe("path")
    assert list(changes.follow(timeout=0.01)) == []
    follower = threading.Thread(target=lambda: seen.extend(changes.follow()))
    follower.start()
    with engine:
        engine.insert("edge", [(1, 2)])
        engine.commit()
    follower.join(30)
    assert (seen, follower.is_alive()) == ([("added", (1, 2), 0)], False)
    with pytest.raises(lamvee.LamveeError, match="stopped"):
        engine.commit()


def test_a_transaction_is_all_or_nothing(paths):
    engine = paths.engine(retractable=True)
    engine.insert("edge", [(8, 9)])
    with engine.transaction() as change:
        change.insert("edge", [(1, 2)])
    with pytest.raises(lamvee.InputError), engine.transaction() as change:
        change.remove("edge", [(1, 2)])
        change.insert("edge", [("a", "b")])
    engine.rollback()
    engine.commit()
    assert engine["path"] == {(1, 2)}
    with pytest.raises(lamvee.LamveeError, match="has ended"):
        change.insert("edge", [(3, 4)])


def test_a_transaction_that_is_used_from_its_own_rows_does_not_hang(paths):
    change = paths.engine().transaction()
    with pytest.raises(lamvee.LamveeError, match="another call"):
        change.insert("edge", (change.insert("edge", []) for _ in range(1)))


def test_queries_take_values_and_why_gives_leaves(paths):
    engine = paths.engine({"edge": [(1, 2), (2, 3), (3, 4)]}, retractable=True)
    engine.commit()
    assert engine.query("{ y | (x, y) in path }", x=2) == {3, 4}
    assert engine.query("(v.a, list.sort l, s)", v={"a": "'"}, l=[2, 1], s=lamvee.Symbol("s")) == (
        "'",
        (1, 2),
        lamvee.Symbol("s"),
    )
    derivation = engine.why("path", (1, 3))
    assert derivation.inputs == {"edge": {(1, 2), (2, 3)}}
    assert str(derivation).startswith(derivation.tree[0]["fact"] + "\n") and derivation.dot().startswith("digraph")
    assert engine.why("path", (3, ...)).inputs == {"edge": {(3, 4)}}
    assert engine.why("path", (3, 1)) is None
    assert paths.why("path", (5, 6), edge=[(5, 6)]).inputs == {"edge": {(5, 6)}}


def test_a_state_folder_keeps_commits_even_one_that_is_top(tmp_path):
    program = lamvee.compile("input n(x: int) output it = for x in n -> x")
    with program.engine({"n": [1]}, retractable=True, state=tmp_path / "state") as engine:
        engine.commit()
        with pytest.raises(lamvee.LamveeError):
            program.engine(state=tmp_path / "state")
    with program.engine({"n": [7]}, retractable=True, state=tmp_path / "state") as engine:
        assert (engine.restored, engine["it"]) == (0, 1)
        engine.insert("n", [2])
        with pytest.raises(lamvee.TopError):
            engine.commit()
        assert engine.why_top().inputs == {"n": {1, 2}}
    with pytest.warns(lamvee.LamveeWarning, match="clash"):
        engine = program.engine(retractable=True, state=tmp_path / "state")
    engine.remove("n", [1])
    engine.commit()
    assert engine["it"] == 2


GRANTS = """input grant(user: string, doc: string, note: string?) input size(n: int)
output grants = grant output shares = { 6 / n | n in size }"""


def test_a_doubtful_answer_or_row_is_warned_of_or_refused():
    for strict in [False, True]:

        def doubted(text, error=lamvee.StrictError, strict=strict):
            return pytest.raises(error, match=text) if strict else pytest.warns(lamvee.LamveeWarning, match=text)

        program = lamvee.compile(GRANTS)
        with program.engine({"grant": [("ada", "plan", None)]}, retractable=True, strict=strict) as engine:
            engine.commit()
            assert engine.query("{ d | (u, d, _) in grant }", u="ada") == {"plan"}
            with doubted("does not use `user`"):
                engine.query("{ d | (u, d, _) in grant }", user="ada")
            for edit in [engine.insert, engine.remove]:
                with doubted("`ntoe` is no column", lamvee.InputError):
                    edit("grant", [{"user": "bob", "doc": "plan", "ntoe": "x"}])
            engine.insert("size", [0])
            with pytest.raises(lamvee.TopError):
                engine.commit()
            with doubted("from commit 0"):
                engine.query("grant")
            with doubted("from commit 0"):
                engine.why("grants")


def test_an_input_that_is_new_to_the_folder_gets_its_rows(tmp_path):
    with lamvee.compile("input a(x: int) output a").engine({"a": [1]}, state=tmp_path) as engine:
        engine.commit()
    program = lamvee.compile("input a(x: int) input b(x: int) output a output b")
    for restored, rows in [(0, [2]), (1, [3])]:
        with program.engine({"a": rows, "b": rows}, state=tmp_path) as engine:
            assert (engine.restored, engine["a"], engine["b"]) == (restored, {1}, {2})


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_is_refused_and_can_run_by_itself(paths):
    outputs, engine = paths.run(edge=[(1, 2)]), paths.engine(retractable=True)
    changes, transaction = engine.subscribe("path"), engine.transaction()
    if (child := os.fork()) == 0:
        code = 1
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)
            for use in [outputs.get, outputs.table, lambda _: engine.commit(), lambda _: next(changes.follow())]:
                with pytest.raises(lamvee.LamveeError, match="fork"):
                    use("path")
            engine.stop()
            use = outputs = engine = changes = transaction = None
            code = int(paths.run(edge=[(3, 4)])["path"] != {(3, 4)})
        finally:
            os._exit(code)
    assert os.waitpid(child, 0)[1] == 0
    assert (outputs["path"], transaction.commit()) == ({(1, 2)}, 0)


def test_keys_why_not_and_a_backup(tmp_path):
    program = lamvee.compile(
        "input user{id: int, name: string} key id\n"
        "output names = { u.name | u in user }\n"
        "def is_known name = member name (freeze names)"
    )
    with program.engine({"user": [(7, "ada"), (8, "bob")]}, retractable=True, state=tmp_path / "state") as engine:
        engine.commit()
        with engine.transaction() as change:
            change.insert("user", [{"id": 7, "name": "eve"}])
            change.remove_keys("user", [8])
        assert engine["names"] == {"eve"}
        assert engine.why_query("is_known who", who="eve") is not None
        assert engine.why_query("is_known who", who="bob") is None
        absence = engine.why_not("names", "bob")
        assert str(absence).startswith('"bob" is not in `names`') and absence.clauses[0]["line"] == 2
        assert engine.backup(tmp_path / "copy") == 1
    with program.engine(retractable=True, state=tmp_path / "copy") as engine:
        engine.commit()
        assert (engine.restored, engine["names"]) == (1, {"eve"})
