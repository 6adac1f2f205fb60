//! A retractable engine frees the values that it no longer holds. Here its store is too small for it not to.

use crate::support::{limited, printed};
use lamvee::{Change, Engine, Program, Query, Value};

const WINDOW: i64 = 50;
const PROGRAM: &str = r#"import set import graph
    input seen(id: string, group: int, weight: float)
    def ids = { id | (id, _, _) in seen }
    output ids
    output least = set.min (freeze ids)
    output all = freeze ids
    output groups = { {group = g, ids = { id ++ "!" | (id, g, _) in seen }} | (_, g, _) in seen }
    output heaviest = { (g, at_least w) | (_, g, w) in seen }
    output total = set.sum_by (fun (_, _, w) -> w) (freeze seen)
    output parts = graph.components (freeze { (id, to_string g) | (id, g, _) in seen })
    output recomputed = (ids, botv) \/ (botv, 1)
    output only = for (id, -1, _) in seen -> id"#;

fn row(n: i64) -> (String, i64, f64) {
    (format!("{n:08x}-{}", "x".repeat(2_000)), n % 3, n as f64 / 8.0)
}

fn engine() -> Engine {
    let builder = Program::compile(PROGRAM).unwrap().engine().retractable().workers(2);
    limited(builder).max_values(12_000).start().unwrap()
}

fn fresh(first: i64) -> String {
    let engine = limited(Program::compile(PROGRAM).unwrap().engine().batch()).start().unwrap();
    engine.insert("seen", (first..first + WINDOW).map(row)).unwrap();
    engine.commit().unwrap();
    printed(&engine)
}

#[test]
fn values_that_never_repeat_pass_through_a_small_store() {
    let engine = engine();
    let ids = engine.subscribe::<String>("ids").unwrap();
    engine.insert("seen", (0..WINDOW).map(row)).unwrap();
    engine.commit().unwrap();
    let (first_ids, mut waiting) = (engine.snapshot("ids").unwrap(), engine.transaction());
    waiting.insert("seen", [row(-3)]).unwrap();

    let steps = 150;
    for first in (0..steps).map(|step| step * WINDOW / 2) {
        let next = first + WINDOW / 2;
        engine.remove("seen", (first..next).chain(-first - 99..-first - 9).map(row).filter(|row| row.1 != -1)).unwrap();
        engine.insert("seen", (first + WINDOW..next + WINDOW).map(row)).unwrap();
        if first % 20 == 0 {
            // Values are also freed while the outputs wait for a `top` to be mended.
            let clashing = || (0..600).map(|n| (row(first * 1_000 + n).0, -1, 0.0));
            engine.insert("seen", clashing()).unwrap();
            engine.commit().unwrap_err();
            engine.remove("seen", clashing()).unwrap();
        }
        engine.commit().unwrap();
        let query = Query::new(r#"{ (g, length (id ++ "?")) | (id, g, _) in seen }"#).with("id", row(next).0);
        assert_eq!(engine.query(&query).unwrap().value.to(), Some(vec![(next % 3, 2_010)]));
        if first % 250 == 0 {
            assert!(printed(&engine) == fresh(next), "after {first}");
        }
    }

    // What was handed out long ago still means the same.
    let names = |range: std::ops::Range<i64>| range.map(|n| row(n).0).collect::<Vec<_>>();
    assert!(first_ids.to() == Some(names(0..WINDOW)));
    let added = ids.try_iter().filter_map(|change| if let Change::Added(id) = change { Some(id) } else { None });
    assert!(added.eq(names(0..steps * WINDOW / 2 + WINDOW)));
    waiting.insert("seen", [row(0)]).unwrap();
    waiting.commit().unwrap();
    let last_ids = engine.snapshot("ids").unwrap();
    assert_eq!(last_ids.elements_since(&first_ids).count(), WINDOW as usize + 1);
    assert!(last_ids.elements().any(|id| id == Value::from(row(-3).0)));
}

#[test]
fn queries_leave_no_values_behind() {
    let engine = engine();
    engine.commit().unwrap();
    for round in 0..40 {
        let query = Query::new("size (freeze { text ++ to_string n | n in range 0 1000 })").with("text", row(round).0);
        assert_eq!(engine.query(&query).unwrap().value.to(), Some(1000));
    }
}
