//! What a service leans on: shared definitions, why not, groups of transactions, and backups.

use crate::support::limited;
use lamvee::{Engine, Program, Query, Value};
use lamvee_testkit::for_seeds;
use lamvee_testkit::random::Dice;
use std::collections::BTreeSet;

const GRAPH: &str = "input edge(src: int, dst: int)
    def path = edge \\/ { (x, z) | (x, y) in edge, (y, z) in path }
    def total = size (freeze path)
    def shares = { (x, 6 / (y + 1)) | (x, y) in path }
    def reaches x = {x} \\/ for (x, y) in edge -> reaches y
    output edges = size (freeze edge)";

fn start(source: &str) -> Engine {
    limited(Program::compile(source).unwrap().engine().retractable().workers(2)).start().unwrap()
}

/// Chains of ten nodes.
fn chains() -> Engine {
    let engine = start(GRAPH);
    engine.insert("edge", (0..20_000).filter(|x| x % 10 != 9).map(|x| (x, x + 1))).unwrap();
    engine.commit().unwrap();
    engine
}

#[test]
fn a_shared_definition_follows_the_commits_and_costs_a_query_little() {
    let (engine, mut dice) = (chains(), Dice::new(0));
    let text = "size (freeze { y | (x, y) in path, (y, _) in path })";
    let all = Query::new("size (freeze path)");
    assert_eq!(engine.query(&all).unwrap().value.to_string(), "90000");
    // Computing `path` takes far more facts than this.
    let few = lamvee::Limits::default().facts(2_000);
    for _ in 0..40 {
        let (x, edge) = (dice.below(30) as i64, (dice.below(30) as i64, dice.below(30) as i64));
        if dice.one_in(2) { engine.insert("edge", [edge]) } else { engine.remove("edge", [(x, x + 1)]) }.unwrap();
        engine.commit().unwrap();
        let direct = "size (freeze { y | (x, w) in edge, y in reaches w, (y, _) in edge })";
        let [shared, direct] =
            [text, direct].map(|text| engine.query(&Query::new(text).with("x", x).limits(few)).unwrap());
        assert_eq!(shared.value.value(), direct.value.value());
    }
    let total =
        |engine: &Engine, limits| engine.query(&Query::new("total").limits(limits)).map(|own| own.value.value());
    assert_eq!(total(&engine, Default::default()).unwrap(), total(&engine, few).unwrap());
    assert!(total(&chains(), few).is_err());
}

#[test]
fn a_shared_definition_that_turns_top_fails_only_its_queries() {
    let (engine, query) = (chains(), Query::new("size (freeze shares)"));
    let before = engine.query(&query).unwrap().value.value();
    engine.insert("edge", [(5, -1)]).unwrap();
    engine.commit().unwrap();
    assert!(matches!(engine.query(&query), Err(lamvee::Error::Top { .. })));
    engine.remove("edge", [(5, -1)]).unwrap();
    engine.commit().unwrap();
    assert_eq!(engine.query(&query).unwrap().value.value(), before);
}

#[test]
fn every_element_has_a_why_or_else_a_failure_in_each_clause() {
    for_seeds(4, |seed| {
        let (engine, mut dice) = (start(GRAPH), Dice::new(seed));
        engine.insert("edge", (0..6).map(|_| (dice.below(5) as i64, dice.below(5) as i64))).unwrap();
        engine.commit().unwrap();
        let query = Query::new("path");
        let present = BTreeSet::from_iter(
            engine.query(&query).unwrap().value.elements().filter_map(|pair| pair.to::<(i64, i64)>()),
        );
        for pair in (0..8).map(|_| (dice.below(5) as i64, dice.below(5) as i64)) {
            assert_eq!(engine.why_query(&query, pair).unwrap().is_some(), present.contains(&pair));
            if !present.contains(&pair) {
                let json = engine.why_not(&query, pair).unwrap().json().to_string();
                let clauses = serde_json::from_str::<serde_json::Value>(&json).unwrap()["clauses"].take();
                let has_first_step = present.iter().any(|own| own.0 == pair.0);
                assert_eq!(clauses[0]["failed"], "… in edge");
                assert_eq!(
                    clauses[1]["failed"],
                    if has_first_step { "(y, z) in path" } else { "(x, y) in edge" },
                    "{json}"
                );
            }
        }
    });
}

#[test]
fn why_not_takes_any_text_for_a_value() {
    let engine = start("input r(s: string) output long = { s | s in r, length s > 30 }");
    let text = "\"), top -- \u{1b}\n";
    engine.insert("r", [text]).unwrap();
    engine.commit().unwrap();
    let absence = engine.why_not(&Query::new("long"), text).unwrap().to_string();
    assert!(absence.contains("fails at: length s > 30") && !absence.contains('\u{1b}'), "{absence}");
}

#[test]
fn a_backup_beside_writers_is_one_commit() {
    let (folder, source) = (tempfile::tempdir().unwrap(), "input a(n: int) input b(n: int) output a output b");
    let open = |name: &str| {
        Program::compile(source).unwrap().engine().retractable().state(folder.path().join(name)).start().unwrap()
    };
    let engine = open("state");
    engine.commit().unwrap();
    let both = |n: i64| {
        let mut transaction = engine.transaction();
        ["a", "b"].into_iter().for_each(|input| transaction.insert(input, [n]).unwrap());
        transaction
    };
    let commits = std::thread::scope(|scope| {
        scope.spawn(|| {
            (0..30)
                .for_each(|n| assert!(engine.commit_all((0..5).map(|own| both(5 * n + own))).iter().all(Result::is_ok)))
        });
        Vec::from_iter((0..5).map(|at| engine.backup(folder.path().join(at.to_string())).unwrap()))
    });
    assert!(engine.backup(folder.path().join("0")).unwrap_err().to_string().contains("there already"));
    for (at, commit) in commits.into_iter().enumerate() {
        let copy = open(&at.to_string());
        assert_eq!(copy.commit().unwrap().number, commit);
        let expected = Value::Set(Vec::from_iter((0..commit as i64).map(Value::Int)).into());
        assert_eq!(["a", "b"].map(|output| copy.snapshot(output).unwrap().value()), [expected.clone(), expected]);
    }
}
