//! Random programs through the stream protocol: a client that applies each commit's lines has what `run` prints.

use crate::support::{Ended, Folder};
use lamvee_testkit::for_most_seeds;
use lamvee_testkit::random::{Dice, INPUTS, Sample, sample};
use lamvee_testkit::reference::{Facts, Reference, Value as Cell};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

fn as_json(row: &[Cell]) -> Value {
    let cell = |cell: &Cell| match cell {
        Cell::Int(n) => json!(n),
        Cell::Str(text) => json!(**text),
        other => panic!("{other} is no cell"),
    };
    row.iter().map(cell).collect()
}

fn write_inputs(folder: &Folder, facts: &Facts) {
    for (name, rows) in facts {
        folder.write(&format!("{name}.json"), &Value::from_iter(rows.iter().map(|row| as_json(row))).to_string());
    }
}

/// An output's elements, and its value if it is no set. The protocol does not tell a first `{}` from `bot`.
type Known = (Vec<String>, Value);

/// `None` for a run that ends at a limit, and `Some(None)` for `top`.
fn fresh_run(folder: &Folder) -> Option<Option<BTreeMap<String, Value>>> {
    let ended = folder.run("run p.lv -F . --format json -j 1 --max-facts 200000");
    match ended.code {
        0 => Some(Some(serde_json::from_str(&ended.out).unwrap())),
        3 => Some(None),
        4 => None,
        _ => panic!("{ended:?}"),
    }
}

fn apply(line: &Value, (elements, value): &mut Known) {
    let Some(added) = line["added"].as_array() else { return *value = line["value"].clone() };
    for gone in line["removed"].as_array().unwrap().iter().map(Value::to_string) {
        elements.swap_remove(elements.iter().position(|known| *known == gone).expect("only an element is removed"));
    }
    elements.extend(added.iter().map(Value::to_string));
    elements.sort();
    *value = Value::Null;
}

fn agrees((elements, value): &Known, printed: &Value) -> bool {
    match printed.as_array().filter(|_| value.is_null()) {
        Some(expected) => {
            let mut expected: Vec<String> = expected.iter().map(Value::to_string).collect();
            expected.sort();
            *elements == expected
        }
        None => elements.is_empty() && value == printed,
    }
}

#[test]
fn each_commit_leaves_a_client_with_what_a_run_prints() {
    let recomputed = AtomicU64::new(0);
    for_most_seeds(150, 75, |seed| {
        let (Sample { program, mut facts }, mut dice) = (sample(seed + (5 << 32)), Dice::new(seed));
        Reference::new(&program).unwrap().meaning(&facts, 24, 2_000_000)?;
        // A stream that only grows differs from a run while a `freeze` waits.
        let retracts = program.contains("freeze") || !dice.one_in(4);
        let folder = Folder::with(&[("p.lv", &program)]);
        write_inputs(&folder, &facts);
        let mut expected = fresh_run(&folder)?;
        recomputed.fetch_add((retracts && folder.run("explain p.lv").out.contains("is recomputed")).into(), Relaxed);
        let flags = if retracts { "--retractable" } else { "" };
        let mut child = folder.command(&format!("stream p.lv -F . -j 2 {flags}")).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut known = BTreeMap::<String, Known>::new();
        for commit in 0..5 {
            let context = format!("{program}\n{facts:?}\ncommit {commit}");
            let mut is_top = false;
            for line in lines.by_ref().map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap()) {
                assert_eq!(line["commit"], commit, "{line}\n{context}");
                is_top |= line["error"].is_string();
                match line["output"].as_str() {
                    Some(name) => apply(&line, known.entry(name.to_owned()).or_default()),
                    None if line["done"] == true => break,
                    None => {}
                }
            }
            assert_eq!(is_top, expected.is_none(), "{context}");
            for (name, printed) in expected.iter().flatten() {
                let known = known.entry(name.clone()).or_default();
                assert!(agrees(known, printed), "{name} is {known:?}, and not {printed}\n{context}");
            }
            if is_top && !retracts {
                break;
            }
            let mut requests = String::new();
            for _ in 0..1 + dice.below(5) {
                let (name, columns) = dice.pick(INPUTS);
                let rows = facts.get_mut(name).unwrap();
                let removes = retracts && !rows.is_empty() && dice.one_in(2);
                let row = if removes { dice.pick(rows) } else { dice.row(columns) };
                let verb = if removes { "remove" } else { "insert" };
                requests += &format!("{}\n", json!({verb: name, "rows": [as_json(&row)]}));
                rows.retain(|other| *other != row);
                rows.extend((!removes).then_some(row));
            }
            // The stream has read its files by now.
            write_inputs(&folder, &facts);
            let Some(next) = fresh_run(&folder) else { break };
            expected = next;
            writeln!(child.stdin.as_ref().unwrap(), r#"{requests}{{"commit": true}}"#).unwrap();
        }
        drop(child.stdin.take());
        lines.for_each(drop);
        Ended::of(child);
        Some(())
    });
    assert!(std::env::var("LAMVEE_SEEDS").is_ok() || recomputed.into_inner() >= 10, "too few outputs were recomputed");
}
