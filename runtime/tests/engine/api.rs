//! The embedding API, as a service uses it.

use crate::support::limited;
use lamvee::{Change, Engine, EngineState, Error, Limit, Limits, Program, Value};
use std::future::Future;
use std::sync::Arc;
use std::task::{Context, Poll, Wake};
use std::time::Duration;

const PATHS: &str = "input edge(src: int, dst: int)
    output path = edge \\/ { (x, z) | (x, y) in edge, (y, z) in path }";
const ENDLESS: &str = "input start(n: int)
    def from n = {n} \\/ from (n + 1)
    output numbers = {} \\/ for n in start -> from n";

fn growing(text: &str) -> Engine {
    limited(Program::compile(text).unwrap().engine().workers(2)).start().unwrap()
}

fn retractable(text: &str) -> Engine {
    limited(Program::compile(text).unwrap().engine().workers(2).retractable()).start().unwrap()
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    struct Unpark(std::thread::Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let (waker, mut future) = (Arc::new(Unpark(std::thread::current())).into(), std::pin::pin!(future));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(result) => return result,
            Poll::Pending => std::thread::park(),
        }
    }
}

#[test]
fn a_wrong_call_has_a_typed_error_and_changes_nothing() {
    let engine = growing(PATHS);
    assert!(matches!(engine.insert("edges", [(1, 2)]), Err(Error::UnknownInput(_))));
    assert!(matches!(engine.snapshot("paths"), Err(Error::UnknownOutput(_))));
    assert!(matches!(engine.remove("edge", [(1, 2)]), Err(Error::NotRetractable)));
    for bad in [Value::from((1, "a")), (1, 2, 3).into(), 1.into(), (1, f64::NAN).into(), Value::Tuple(vec![].into())] {
        assert!(matches!(engine.insert("edge", [Value::from((5, 6)), bad]), Err(Error::Row { row: 1, .. })));
    }
    engine.close("edge").unwrap();
    assert!(matches!(engine.insert("edge", [(1, 2)]), Err(Error::Closed(_))));
    engine.commit().unwrap();
    assert_eq!(engine.snapshot("path").unwrap().to_string(), "{}");
    assert!(matches!(engine.program().engine().workers(0).start(), Err(Error::Usage(_))));
}

#[test]
fn rows_convert_both_ways() {
    let engine = growing("input r(a: string, b: float, c: int) output r");
    let (typed, mistyped) =
        (engine.subscribe::<(String, f64, i64)>("r").unwrap(), engine.subscribe::<i64>("r").unwrap());
    engine.insert("r", [("é\"", -0.5, i64::MIN)]).unwrap();
    engine.commit().unwrap();
    assert_eq!(typed.try_iter().collect::<Vec<_>>(), [Change::Added(("é\"".to_owned(), -0.5, i64::MIN))]);
    let whole = Change::Added(Value::from(("é\"", -0.5, i64::MIN)));
    assert_eq!(mistyped.try_iter().collect::<Vec<_>>(), [Change::Unconverted(Box::new(whole))]);
}

#[test]
fn a_late_subscriber_first_gets_what_is_there() {
    for engine in [growing(PATHS), retractable(PATHS)] {
        engine.insert("edge", [(1, 2)]).unwrap();
        engine.commit().unwrap();
        let paths = engine.subscribe::<(i64, i64)>("path").unwrap();
        engine.insert("edge", [(2, 3), (1, 2)]).unwrap();
        engine.commit().unwrap();
        assert_eq!(paths.try_iter().collect::<Vec<_>>(), [(1, 2), (1, 3), (2, 3)].map(Change::Added));
    }
}

#[test]
fn a_slow_subscriber_is_told_that_it_has_lagged() {
    let engine = Program::compile("input r(n: int) output r").unwrap().engine().max_queued_changes(2).start().unwrap();
    let (slow, quick) = (engine.subscribe::<i64>("r").unwrap(), engine.subscribe::<i64>("r").unwrap());
    for n in 0..5 {
        engine.insert("r", [n]).unwrap();
        engine.commit().unwrap();
        assert_eq!(quick.try_iter().collect::<Vec<_>>(), [Change::Added(n)]);
    }
    assert_eq!(slow.try_iter().collect::<Vec<_>>(), [Change::Added(0), Change::Added(1), Change::Lagged]);
    assert!(slow.recv().is_none());
}

#[test]
fn a_fast_producer_is_refused_until_it_commits() {
    let engine = Program::compile("input r(n: int) output r").unwrap().engine().max_staged_rows(3).start().unwrap();
    assert!(matches!(engine.insert("r", 0i64..), Err(Error::Full(3))));
    engine.insert("r", [1, 2, 3]).unwrap();
    assert!(matches!(engine.insert("r", [4]), Err(Error::Full(3))));
    engine.commit().unwrap();
    engine.insert("r", [4]).unwrap();
    engine.commit().unwrap();
    assert_eq!(engine.snapshot("r").unwrap().to::<Vec<i64>>().unwrap(), [1, 2, 3, 4]);
}

#[test]
fn a_removal_mends_top() {
    let engine = retractable("input r(n: int) output only = for n in r -> n");
    let only = engine.subscribe::<Value>("only").unwrap();
    engine.insert("r", [1]).unwrap();
    engine.commit().unwrap();
    engine.insert("r", [2]).unwrap();
    assert!(matches!(engine.commit(), Err(Error::Top { state: EngineState::Mendable, .. })));
    assert_eq!(engine.snapshot("only").unwrap().to::<i64>(), Some(1));
    engine.remove("r", [1]).unwrap();
    assert_eq!(engine.commit().unwrap().number, 2);
    assert_eq!(only.try_iter().collect::<Vec<_>>(), [1, 2].map(|n| Change::Replaced(n.into())));
}

#[test]
fn a_diverging_commit_stops_the_engine_at_a_limit() {
    let program = Program::compile(ENDLESS).unwrap();
    let guarded = Limits::default().time(Duration::from_secs(60)).memory(4 << 30);
    for builder in [program.engine(), program.engine().retractable()] {
        for (limits, expected) in [
            (guarded.facts(2_000), Limit::Facts(2_000)),
            (guarded.time(Duration::from_millis(50)), Limit::Time(Duration::from_millis(50))),
        ] {
            let engine = builder.clone().limits(limits).start().unwrap();
            engine.insert("start", [0]).unwrap();
            let Err(Error::Limit { limit, state, .. }) = engine.commit() else { panic!("no limit") };
            assert_eq!((limit, state), (expected, EngineState::Stopped));
            assert!(matches!(engine.commit(), Err(Error::Stopped)));
        }
    }
}

#[test]
fn async_calls_return_at_once_and_can_be_cancelled() {
    for engine in [growing(ENDLESS), retractable(ENDLESS)] {
        let numbers = block_on(engine.subscribe_async::<i64>("numbers")).unwrap();
        engine.insert("start", [0]).unwrap();
        let pending = engine.commit_async();
        engine.cancel();
        assert!(matches!(block_on(pending), Err(Error::Limit { limit: Limit::Cancelled, .. })));
        assert!(block_on(numbers.recv_async()).is_none());
    }
}

#[test]
fn threads_share_one_engine() {
    let engine = retractable(PATHS);
    let paths = engine.subscribe::<(i64, i64)>("path").unwrap();
    std::thread::scope(|scope| {
        for thread in 0..4 {
            let engine = engine.clone();
            scope.spawn(move || {
                for node in (thread..40).step_by(4) {
                    engine.insert("edge", [(node, node + 1)]).unwrap();
                    engine.commit().unwrap();
                }
            });
        }
    });
    assert_eq!(paths.try_iter().count(), 40 * 41 / 2);
    assert_eq!(block_on(engine.snapshot_async("path")).unwrap().count(), Some(40 * 41 / 2));
}

#[test]
fn explain_names_what_is_recomputed() {
    let text = format!("{PATHS} output pair = (path, botv) \\/ (botv, 1)");
    let explanation = Program::compile(&text).unwrap().explain(lamvee::Explain::Retractable);
    assert!(explanation.contains("path is maintained incrementally"), "{explanation}");
    assert!(explanation.contains("pair is recomputed"), "{explanation}");
}

#[test]
fn explain_tells_what_a_change_costs() {
    let explanation = |output: &str| {
        let text = format!("import set import list import graph\ninput r(k: int, v: int)\noutput o = {output}");
        Program::compile(&text).unwrap().explain(lamvee::Explain::Retractable)
    };
    for (output, expected) in [
        ("size (freeze r)", "o is maintained incrementally\n"),
        ("{ {k = k, v = v + 1} | (k, v) in r }", "o is maintained incrementally\n"),
        ("freeze r", "only in part\n  a change rebuilds the whole set at <program>:3\n"),
        (
            "{ (k, { v | (k, v) in r }) | (k, _) in r }",
            "incrementally\n  a change rebuilds the set of its key at <program>:3\n",
        ),
        (
            "{ v * size (freeze r) | (_, v) in r }",
            "only in part\n  a change may go through all of r#2 at <program>:3\n",
        ),
    ] {
        assert!(explanation(output).ends_with(expected), "{}", explanation(output));
    }
}

#[test]
fn a_transaction_is_private_until_it_commits() {
    for engine in [growing(PATHS), retractable(PATHS)] {
        let paths = || engine.snapshot("path").unwrap().to_string();
        let (mut first, mut second, mut dropped) = (engine.transaction(), engine.transaction(), engine.transaction());
        first.insert("edge", [(1, 2)]).unwrap();
        second.insert("edge", [(2, 3)]).unwrap();
        dropped.insert("edge", [(8, 9)]).unwrap();
        engine.insert("edge", [(5, 6)]).unwrap();
        assert!(matches!(second.insert("edge", [Value::from((3, 4)), 7.into()]), Err(Error::Row { row: 1, .. })));
        drop(dropped);

        assert_eq!(block_on(second.commit_async()).unwrap().number, 0);
        assert_eq!(paths(), "{(2, 3)}");
        engine.commit().unwrap();
        assert_eq!(paths(), "{(2, 3), (5, 6)}");

        engine.insert("edge", [(6, 7)]).unwrap();
        engine.close("edge").unwrap();
        engine.rollback();
        first.commit().unwrap();
        let mut late = engine.transaction();
        late.insert("edge", [(3, 4)]).unwrap();
        engine.close("edge").unwrap();
        assert_eq!(engine.commit().unwrap().number, 3);
        assert!(matches!(late.commit(), Err(Error::Closed(_))));
        assert_eq!(paths(), "{(1, 2), (1, 3), (2, 3), (5, 6)}");
    }
}

#[test]
fn a_reader_never_sees_half_of_a_transaction() {
    let engine = retractable("input holds(who: int, coin: int) output holds");
    engine.insert("holds", (0..4).map(|coin| (0, coin))).unwrap();
    engine.commit().unwrap();
    std::thread::scope(|scope| {
        for (engine, coin) in std::iter::repeat(&engine).zip(0..4) {
            scope.spawn(move || {
                for who in 0..40 {
                    let mut gift = engine.transaction();
                    gift.remove("holds", [(who, coin)]).unwrap();
                    let seen = block_on(engine.query_async(lamvee::Query::new("size (freeze holds)"))).unwrap();
                    assert_eq!(seen.value.to(), Some(4));
                    gift.insert("holds", [(who + 1, coin)]).unwrap();
                    gift.commit().unwrap();
                }
            });
        }
    });
    assert_eq!(engine.snapshot("holds").unwrap().to_string(), "{(40, 0), (40, 1), (40, 2), (40, 3)}");
}

#[test]
fn new_elements_are_told_apart_when_some_come_to_lack_a_field() {
    let program =
        Program::compile("input n(n: int) output s = { {n = n, big = if n > 2 then true} | n in n }").unwrap();
    let engine = program.engine().start().unwrap();
    let [earlier, later] = [5, 1].map(|n: i64| {
        engine.insert("n", [n]).unwrap();
        engine.commit().unwrap();
        engine.snapshot("s").unwrap()
    });
    assert_eq!(Vec::from_iter(later.elements_since(&earlier).map(|element| element.to_string())), ["{n = 1}"]);
}
