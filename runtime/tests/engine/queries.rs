//! Queries of a live engine.

use crate::support::{commit, for_most_seeds, limited, row, run};
use lamvee::{Engine, EngineState, Error, Limit, Limits, Program, Query, Value};
use lamvee_testkit::random::{Dice, INPUTS, Sample, sample};
use lamvee_testkit::reference::{Meaning, Reference};

const GRAPH: &str = "input edge(src: int, dst: int)
    order 'low < 'high
    def reaches x = {x} \\/ for (x, y) in edge -> reaches y
    def sources = { x | (x, _) in edge }
    def back = { (y, x) | (x, y) in edge } \\/ { (x, x) | x in sources }
    output path = edge \\/ { (x, z) | (x, y) in edge, (y, z) in path }
    output farthest = { (x, at_least y) | (x, y) in path }
    output edges = size (freeze edge)
    output shares = { 6 / x | (x, -1) in edge }";

/// Chains of four nodes.
fn chains(edges: i64) -> Engine {
    let engine = limited(Program::compile(GRAPH).unwrap().engine().retractable().workers(2)).start().unwrap();
    engine.insert("edge", (0..edges).filter(|x| x % 4 != 3).map(|x| (x, x + 1))).unwrap();
    engine.commit().unwrap();
    engine
}

fn ask(engine: &Engine, query: Query) -> String {
    engine.query(&query).unwrap_or_else(|why| panic!("{query:?}: {why}")).value.to_string()
}

#[test]
fn a_query_touches_only_what_its_keys_lead_to() {
    let engine = chains(20_000);
    let expressions = [
        ("{ y | (x, y) in path }", "{10, 11}", "{10}"),
        ("{ y | (9, y) in path }", "{10, 11}", "{10}"),
        ("{ w | (w, y) in path, y == x + 2 }", "{8, 9, 10}", "{}"),
        ("for _ in path -> x", "9", "9"),
        ("reaches x", "{9, 10, 11}", "{9, 10}"),
        ("graph.reaches edge x", "{9, 10, 11}", "{9, 10}"),
        ("{ y | (x, y) in back }", "{8, 9}", "{8, 9}"),
        ("for (x, y) in farthest -> y", "at_least 11", "at_least 10"),
        ("size (freeze { y | (x, y) in path })", "2", "1"),
        ("member (x, 11) (freeze path)", "true", "false"),
        ("edges + x", "15009", "15008"),
    ];
    let query = |text: &str| Query::new(text).with("x", 9).limits(Limits::default().facts(60));
    for (text, before, _) in expressions {
        assert_eq!(ask(&engine, query(text)), before, "{text}");
    }
    engine.remove("edge", [(10, 11)]).unwrap();
    engine.commit().unwrap();
    for (text, _, after) in expressions {
        assert_eq!(ask(&engine, query(text)), after, "{text}");
    }
}

#[test]
fn values_are_passed_as_values() {
    let engine = chains(4);
    for (json, text, expected) in [
        (r#""\") \\/ top --""#, "(v, length v)", r#"("\") \\/ top --", 12)"#),
        ("[1, 2.5, []]", "let (a, b, _) = v in (b, a)", "(2.5, 1)"),
        ("[0, 2]", "{ 'yes | v in path }", "{'yes}"),
        (r#"{"set": [2, 1]}"#, "{ y | x in v, (x, y) in edge } \\/ v", "{1, 2, 3}"),
        (r#"{"frozen": {"set": [2, {"at_most": 1}]}}"#, "(size v, member 2 v)", "(2, true)"),
        (r#"{"list": [3, 1]}"#, "list.sort v", "[1, 3]"),
        (r#"{"record": {"b": 1, "a": "x"}}"#, "(v.a, v.b)", r#"("x", 1)"#),
        (r#"{"symbol": "high"}"#, "let 'low = v in v \\/ 'low", "'high"),
        (r#"{"at_most": 3}"#, "v + 1 \\/ at_most 9", "at_most 4"),
        ("null", "v == 'null", "true"),
    ] {
        assert_eq!(ask(&engine, Query::new(text).with("v", Value::from_json(json).unwrap())), expected, "{json}");
    }
    for json in ["9223372036854775808", "1e999", r#"{"set": 1}"#, r#"{"a": 1, "b": 2}"#, &"[".repeat(200), "{}"] {
        assert!(Value::from_json(json).is_err(), "{json}");
    }
    let nested = Value::from_json(r#"[1, {"set": []}]"#).unwrap();
    assert!(matches!(engine.query(&Query::new("v").with("v", nested)), Err(Error::Usage(_))));
}

#[test]
fn a_query_fails_alone() {
    let engine = chains(4);
    let fails = |text: &str| engine.query(&Query::new(text).limits(Limits::default().facts(5_000))).unwrap_err();
    assert!(matches!(fails("nowhere"), Error::Compile(_)));
    assert!(matches!(fails("1 \\/ edges"), Error::Top { state: EngineState::Unchanged, .. }));
    let endless = fails("let rec from n = {n} \\/ from (n + 1) in from 0");
    assert!(matches!(endless, Error::Limit { limit: Limit::Facts(_), state: EngineState::Unchanged, .. }));
    assert_eq!(engine.query(&Query::new("for x in edges -> x")).unwrap().warnings.len(), 1);
    assert_eq!(engine.commit().unwrap().number, 1);
    assert!(engine.take_warnings().is_empty());
}

#[test]
fn a_query_sees_the_last_good_commit_and_nothing_staged() {
    let engine = chains(2);
    let edges =
        || engine.query(&Query::new("(edge, path)")).map(|answer| (answer.value.to_string(), answer.as_of)).unwrap();
    let first = edges();
    engine.remove("edge", [(0, 1)]).unwrap();
    engine.insert("edge", [(0, -1)]).unwrap();
    assert_eq!(edges(), first);
    for _ in 0..2 {
        assert!(matches!(engine.commit(), Err(Error::Top { .. })));
        assert_eq!(edges(), first);
    }
    engine.remove("edge", [(0, -1)]).unwrap();
    engine.commit().unwrap();
    assert_eq!(edges(), ("({(1, 2)}, {(1, 2)})".to_owned(), 3));
}

#[test]
fn a_query_does_not_read_imported_files_again() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("own.lv"), "def double n = 2 * n").unwrap();
    let program = Program::compiler().path(folder.path().join("main.lv")).compile(r#"import "own.lv" as own"#).unwrap();
    drop(folder);
    let engine = limited(program.engine().retractable()).start().unwrap();
    assert!(matches!(engine.query(&Query::new("1")), Err(Error::Usage(_))));
    engine.commit().unwrap();
    assert_eq!(ask(&engine, Query::new("own.double 4")), "8");
}

#[test]
fn old_plans_make_room_and_are_made_again() {
    let engine = chains(8);
    for round in 0..140 {
        let text = format!("{{ x + {} | (x, y) in path }}", round % 70);
        assert_eq!(ask(&engine, Query::new(text).with("y", 5)), format!("{{{}}}", 4 + round % 70));
    }
}

/// Half of a random program's outputs are kept, and the others are only asked for.
#[test]
fn a_query_gives_what_a_fresh_run_does() {
    for_most_seeds(150, 60, |seed| {
        let (Sample { program: text, mut facts }, mut dice) = (sample(seed + (6 << 32)), Dice::new(seed));
        let whole = Program::compile(&text).unwrap();
        let hide = |text: String, name: &str| text.replace(&format!("output {name} ="), &format!("def {name} ="));
        let partial = whole.outputs().filter(|_| dice.one_in(2)).fold(text.clone(), hide);
        let engine = limited(Program::compile(&partial).unwrap().engine().retractable().workers(2)).start().unwrap();
        facts.iter().for_each(|(name, rows)| engine.insert(name, rows.iter().map(|cells| row(cells))).unwrap());
        for _ in 0..2 {
            Reference::new(&text).unwrap().meaning(&facts, 24, 2_000_000)?;
            let Meaning::Outputs(expected) = run(whole.engine().batch().workers(1), &facts)? else { return None };
            commit(&engine)?;
            let line = |name: &str| format!("{name} = {}\n", ask(&engine, Query::new(name)));
            assert_eq!(whole.outputs().map(line).collect::<String>(), expected, "{partial}\n{facts:?}");
            for (name, columns) in INPUTS {
                let rows = facts.get_mut(*name).unwrap();
                let (gone, new) = (rows.first().cloned(), dice.row(columns));
                rows.retain(|cells| Some(cells) != gone.as_ref());
                engine.remove(name, gone.map(|cells| row(&cells))).unwrap();
                engine.insert(name, [row(rows.push_mut(new))]).unwrap();
            }
        }
        Some(())
    });
}

#[test]
fn a_given_record_may_have_fields_that_the_program_does_not_name() {
    let engine = chains(4);
    let answer = engine
        .query(&Query::new("v.colour").with("v", Value::Record(vec![("colour".to_owned(), 3.into())].into())))
        .unwrap();
    assert_eq!((answer.value.to_string(), answer.warnings.len()), ("3".to_owned(), 0));
    assert_eq!(engine.query(&Query::new("{color = 1}.colour")).unwrap().warnings.len(), 1);
}
