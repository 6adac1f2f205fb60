//! Derivations.

use crate::support::{commit, for_most_seeds, limited, row};
use lamvee::{Derivation, Engine, Error, Program, Value};
use lamvee_testkit::random::{Dice, Sample, large_sample, sample};
use lamvee_testkit::reference::{Facts, Meaning, Reference};

fn staged(program: &Program, facts: &Facts, workers: usize) -> Engine {
    let engine = limited(program.engine().workers(workers)).start().unwrap();
    for (name, rows) in facts {
        engine.insert(name, rows.iter().map(|cells| row(cells))).unwrap();
        engine.close(name).unwrap();
    }
    engine
}

/// What can be asked of an output: its elements, or its value.
fn questions(engine: &Engine, output: &str) -> Vec<Value> {
    match engine.snapshot(output).unwrap().value() {
        Value::Set(elements) => elements.to_vec(),
        Value::Bot => vec![],
        value => vec![value],
    }
}

fn check_sample(Sample { program: text, facts }: Sample, seed: u64) -> Option<()> {
    let (program, mut dice) = (Program::compile(&text).unwrap(), Dice::new(seed));
    let (whole, asked) = (staged(&program, &facts, 1), staged(&program, &facts, 1 + dice.below(3)));
    if commit(&whole)? == Meaning::Top {
        assert!(asked.why_top().unwrap().is_some_and(|top| top.to_string().starts_with("top: ")), "{text}");
        return Some(());
    }
    let candidates =
        program.outputs().flat_map(|name| questions(&whole, name).into_iter().map(move |element| (name, element)));
    let candidates: Vec<_> = candidates.collect();
    for (output, element) in (0..candidates.len().min(2)).map(|_| dice.pick(&candidates)) {
        let context = format!("{text}\n{output} {element}");
        let derivation = asked.why(output, &element).unwrap().unwrap_or_else(|| panic!("no derivation\n{context}"));
        let tree = derivation.to_string();
        assert!(
            ![".calls", ".step", ".part", ".join", ".visits", "cell."].iter().any(|name| tree.contains(name)),
            "{tree}"
        );
        let alone = limited(program.engine().batch().workers(1)).start().unwrap();
        for (name, leaves) in derivation.inputs() {
            assert!(leaves.iter().all(|leaf| facts[name].iter().any(|cells| row(cells) == *leaf)), "{tree}\n{context}");
            alone.insert(name, leaves).unwrap();
        }
        if !text.contains("freeze") {
            alone.commit().unwrap();
            assert!(
                questions(&alone, output).contains(&element),
                "the leaves are too few\n{tree}\n{context}\n{facts:?}"
            );
        }
    }
    Some(())
}

#[test]
fn the_leaves_are_input_rows_and_give_the_element() {
    for_most_seeds(600, 80, |seed| {
        let sample = sample(seed + (7 << 32));
        Reference::new(&sample.program).unwrap().meaning(&sample.facts, 24, 2_000_000)?;
        check_sample(sample, seed)
    });
}

#[test]
fn so_they_are_among_many_rows() {
    for_most_seeds(12, 50, |seed| check_sample(large_sample(seed), seed));
}

fn live(name: &str, text: &str, edges: &[(i64, i64)]) -> Engine {
    let engine = limited(Program::compiler().path(name).compile(text).unwrap().engine().retractable()).start().unwrap();
    engine.insert("edge", edges).unwrap();
    let _ = engine.commit();
    engine
}

fn leaves(derivation: &Derivation) -> Vec<(i64, i64)> {
    derivation.inputs().flat_map(|(_, rows)| rows).map(|row| row.to().unwrap()).collect()
}

const PATHS: &str = "input edge(src: int, dst: int)
output path = edge \\/ { (x, z) | (x, y) in edge, (y, z) in path }";

#[test]
fn a_live_engine_gives_a_shortest_path_of_its_last_commit() {
    let edges: Vec<(i64, i64)> = (0..50).map(|x| (x, x + 1)).chain([(1, 49), (50, 0)]).collect();
    let engine = live("p.lv", PATHS, &edges);
    let ask = |row: (i64, i64)| engine.why("path", row).unwrap().map(|why| (leaves(&why), why.as_of()));
    assert_eq!(ask((0, 50)), Some((vec![(0, 1), (1, 49), (49, 50)], Some(0))));
    engine.remove("edge", [(1, 49), (50, 0)]).unwrap();
    engine.commit().unwrap();
    assert_eq!(ask((2, 4)), Some((vec![(2, 3), (3, 4)], Some(1))));
    assert_eq!(ask((0, 50)), Some((edges[..50].to_vec(), Some(1))));
    assert_eq!(ask((50, 0)), None);
    assert!(matches!(engine.why("edge", (0, 1)), Err(Error::UnknownOutput(_))));
}

#[test]
fn a_long_chain_is_cut_and_overflows_nothing() {
    let edges: Vec<(i64, i64)> = (0..20_000).map(|x| (x, x + 1)).collect();
    let engine =
        live("p.lv", "input edge(a: int, b: int) output seen = {0} \\/ { y | x in seen, (x, y) in edge }", &edges);
    let derivation = engine.why("seen", 20_000).unwrap().unwrap();
    assert_eq!(leaves(&derivation), edges);
    assert_eq!(derivation.text(1).to_string().matches("in seen\n").count(), 10);
    assert!(derivation.text(usize::MAX).to_string().lines().all(|line| line.len() < 200));
}

#[test]
fn calls_bounds_negations_and_groups_show_in_the_users_terms() {
    let text = "input edge(src: int, dst: int)
def next x = { y | (x, y) in edge }
def dist y = (if y == 1 then at_most 0) \\/ for (x, y) in edge -> dist x + 1
output far = { (y, dist y) | y in next 2 }
output ends = { y | (_, y) in edge, not (member y (freeze { x | (x, _) in edge })) }
output degree = { (x, size (freeze (next x))) | (x, _) in edge }
output named = { {from = x, to = y} | (x, y) in edge }";
    let engine = live("p.lv", text, &[(1, 2), (2, 3), (2, 4)]);
    let record = Value::Record(vec![("to".to_owned(), 4.into())].into());
    for (output, element, parts) in [
        (
            "far",
            Value::from((3, 2)),
            &["(3, at_most 2) in far", "3 in next 2", "dist 3 = at_most 2", "dist 1 = at_most 0", "p.lv:3"][..],
        ),
        ("ends", 4.into(), &["with y = 4", "4 not in { x | (x, _) in edge }"]),
        ("degree", (2, 2).into(), &["a group of 2 rows of next 2", "(2, 3) in edge", "(2, 4) in edge"]),
        ("named", record, &["{from = 2, to = 4} in named", "(2, 4) in edge"]),
    ] {
        let tree = engine.why(output, element).unwrap().unwrap().to_string();
        assert!(parts.iter().all(|part| tree.contains(part)), "{tree}");
    }
}

#[test]
fn a_souffle_program_is_explained_in_its_own_syntax() {
    let text = ".decl edge(a: number, b: number) .input edge
.decl path(a: number, b: number) .decl last(a: number, n: number) .output last
path(x, y) :- edge(x, y).
path(x, z) :- path(x, y), edge(y, z).
last(z, n) :- path(1, z), !edge(z, _), n = count : { edge(_, _) }.";
    let tree = live("p.dl", text, &[(1, 2), (2, 3)]).why("last", (3, 2)).unwrap().unwrap().to_string();
    for part in ["last(3, 2)\n", "!edge(3, _)", "a group of 2 rows", "p.dl:4", "x = 1, z = 3, y = 2", "edge(1, 2)"] {
        assert!(tree.contains(part), "{part}\n{tree}");
    }
}

#[test]
fn a_top_shows_both_values_or_the_arguments_that_failed() {
    let edges = [(1, 2), (1, 3), (4, 0)];
    for (body, expected) in [
        ("def next x = for (x, y) in edge -> y  output o = next 1", &edges[..2]),
        ("output o = for (1, y) in edge -> [y] \\/ botv", &edges[..2]),
        ("def inverse n = 6 / n  output o = { inverse y | (_, y) in edge }", &edges[2..]),
    ] {
        let engine = live("p.lv", &format!("input edge(a: int, b: int) {body}"), &edges);
        let derivation = engine.why_top().unwrap().unwrap();
        assert_eq!(leaves(&derivation), expected, "{derivation}");
    }
    assert!(live("p.lv", PATHS, &edges).why_top().unwrap().is_none());
}
