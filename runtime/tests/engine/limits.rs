//! Large programs that must work, and larger ones that must be refused.

use crate::support::{limited, outputs_of};
use lamvee::{Error, Limit, Program};

fn repeated(count: usize, between: &str, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(between)
}

#[test]
fn a_set_literal_of_100_000_elements() {
    for element in [|n| format!("{n}"), |n| format!("({n}, \"s{n}\", -1)")] {
        let text = format!("output n = size (freeze {{{}}})", repeated(100_000, ", ", element));
        assert_eq!(outputs_of(&text), "n = 100000\n");
    }
}

#[test]
fn a_chain_of_1000_joins() {
    let lubs = repeated(1000, " \\/ ", |n| format!("{{{n}}}"));
    assert_eq!(outputs_of(&format!("output n = size (freeze ({lubs}))")), "n = 1000\n");
    let body = repeated(1000, ", ", |n| format!("(x{n}, x{}) in e", n + 1));
    let text = format!("def e = {{(0, 1), (1, 2), (2, 0)}} output o = {{ (x0, x1000) | {body} }}");
    assert_eq!(outputs_of(&text), "o = {(0, 1), (1, 2), (2, 0)}\n");
    assert_eq!(outputs_of(&format!("output n = {}", repeated(1000, " + ", |n| n.to_string()))), "n = 499500\n");
}

#[test]
fn definitions_whose_inlining_would_be_exponential() {
    let doubling = repeated(60, "\n", |n| format!("def f{} x = f{n} (f{n} x)", n + 1));
    assert_eq!(outputs_of(&format!("def f0 x = (x + 1) % 3\n{doubling}\noutput o = f60 0")), "o = 1\n");
    let unions = repeated(60, "\n", |n| format!("def s{} = {{ x | x in s{n}, x in s{n} }} \\/ s{n}", n + 1));
    assert_eq!(outputs_of(&format!("def s0 = {{1, 2}}\n{unions}\noutput s60")), "s60 = {1, 2}\n");
}

#[test]
fn long_values_print_compare_and_drop_without_recursion() {
    let text = "def upto n = if n == 0 then [] else n :: upto (n - 1)
        def nest n = if n == 0 then () else (nest (n - 1), 0)
        output o = {upto 100000, upto 99999, nest 100000, nest 99999}";
    assert_eq!(outputs_of(text).matches(", ").count(), 3 + 99_999 + 99_998 + 100_000 + 99_999);
}

#[test]
fn source_past_a_limit_is_refused() {
    let deep = |open: &str, close: &str| format!("output o = {}1{}", open.repeat(100_000), close.repeat(100_000));
    for (text, expected) in [
        (deep("(", ")"), "nested too deeply"),
        (deep("{", "}"), "nested too deeply"),
        (deep("- ", ""), "nested too deeply"),
        (deep("fun x -> ", ""), "nested too deeply"),
        (deep("let x = 1 in ", ""), "nested too deeply"),
        (" ".repeat(17 << 20), "the limit is 16 MiB"),
    ] {
        let shown = Program::compile(&text).unwrap_err().to_string();
        assert!(shown.contains(expected) && shown.len() < 1_000, "{shown:.300}");
    }
}

#[test]
fn values_past_a_limit_are_refused_under_both_renderings() {
    for (text, expected) in [
        ("output o = range 0 1000000000000", "has more than"),
        ("def grow s = grow (s ++ s) output o = grow \"a\"", "longer than 64 MiB"),
        ("def twin n = if n == 0 then 0 else let t = twin (n - 1) in (t, t) output o = twin 80", "too large"),
    ] {
        let program = Program::compile(text).unwrap();
        for builder in [program.engine().batch(), program.engine().retractable()] {
            let engine = limited(builder).start().unwrap();
            match engine.commit().and_then(|_| engine.snapshot("o")) {
                Err(Error::Limit { limit: Limit::Size(why), .. }) => assert!(why.contains(expected), "{why}"),
                other => panic!("{text}: {other:?}"),
            }
        }
    }
}

#[test]
fn a_full_store_of_values_stops_every_kind_of_engine() {
    let program = Program::compile("input r(n: int) output o = { to_string n | n in r }").unwrap();
    for builder in [program.engine().batch(), program.engine(), program.engine().retractable()] {
        let engine = limited(builder).max_values(100).start().unwrap();
        engine.insert("r", 0..200).unwrap();
        match engine.commit() {
            Err(Error::Limit { limit: Limit::Size(why), .. }) => assert!(why.contains("distinct values"), "{why}"),
            other => panic!("{other:?}"),
        }
    }
}
