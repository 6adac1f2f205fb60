//! Lamvee beside itself: what abstraction, size and workers cost, and how quickly it starts.

use crate::measure::side_by_side;
use crate::{Bench, benches, count, heading, lamvee, program, row, sibling};

pub fn run(bench: &Bench) {
    abstraction(bench);
    numbers(bench);
    size(bench);
    workers(bench);
    many_workers(bench);
    tail_calls(bench);
    absolute(bench);
}

fn abstraction(bench: &Bench) {
    heading(&["program", "input", "cost", "beside", "its cost", "ratio of times"]);
    // With the results that the first must have beyond the second's, where they can be compared.
    for (name, input, plain, plain_input, target, extra) in [
        ("tc_generic", "tc_random", "tc", "tc_random", 1.2, Some(0)),
        ("tc_generic", "tc_line", "tc", "tc_line", 1.2, Some(0)),
        ("tc_generic", "tc_sparse", "tc", "tc_sparse", 1.2, Some(0)),
        ("regex", "text", "tc", "tc_line", 1.5, Some(3001)),
        ("tc_library", "tc_sparse", "tc", "tc_sparse", 1.2, Some(0)),
        ("reach_library", "reach", "reach", "reach", 1.2, Some(0)),
        ("shortest_paths_library", "shortest_paths", "shortest_paths", "shortest_paths", 1.2, Some(0)),
        ("debian_roots", "debian", "tc_strings", "debian", 2.0, None),
        ("debian_weights", "debian", "tc_strings", "debian", 2.0, None),
        ("tc.dl", "tc_sparse", "tc", "tc_sparse", 1.1, Some(0)),
        ("same_generation.dl", "same_generation", "same_generation", "same_generation", 1.1, Some(0)),
        ("triangles.dl", "triangles", "triangles", "triangles", 1.1, Some(0)),
        ("andersen.dl", "andersen", "andersen", "andersen", 1.1, Some(0)),
        ("shortest_paths.dl", "shortest_paths", "shortest_paths", "shortest_paths", 1.1, Some(0)),
        ("debian_weights.dl", "debian", "debian_weights", "debian", 1.1, Some(0)),
    ] {
        if bench.wants(name) {
            let commands =
                [(name, input), (plain, plain_input)].map(|(name, input)| count(name, &bench.input(input, 1.0), 2));
            let [own, other] = side_by_side(2 * bench.runs + 1, commands);
            assert!(extra.is_none_or(|extra| own.size() == other.size() + extra), "{name}: the sizes differ");
            let ratio = bench.at_most(own.seconds / other.seconds, target);
            row(&[name.to_owned(), input.to_owned(), own.cell(), plain.to_owned(), other.cell(), ratio]);
        }
    }
}

fn numbers(bench: &Bench) {
    if !bench.wants("products") {
        return;
    }
    heading(&["a join with arithmetic on", "cost", "on small ints", "ratio of times"]);
    let text = std::fs::read_to_string(program("products")).expect("the program");
    let on_floats = benches().join("target/products_floats.lv");
    let text = text.replace("amount: int", "amount: float").replace("rebate: int", "rebate: float");
    std::fs::write(&on_floats, text).expect("a new file");
    for (kind, file, input) in
        [("wide ints", program("products"), "products_wide"), ("floats", on_floats, "products_floats")]
    {
        let mut own = lamvee("run", &file);
        own.arg("-F").arg(bench.input(input, 1.0)).args(["--count", "-j", "2"]);
        let [own, small] = side_by_side(2 * bench.runs + 1, [own, count("products", &bench.input("products", 1.0), 2)]);
        assert!(own.size() == small.size() && small.size() > 0, "{kind}: the sizes differ, or nothing is joined");
        row(&[kind.to_owned(), own.cell(), small.cell(), bench.at_most(own.seconds / small.seconds, 1.6)]);
    }
}

fn many_workers(bench: &Bench) {
    if !bench.wants("strata") {
        return;
    }
    heading(&["program", "one worker", "16 workers", "more megabytes"]);
    let stratum = |n: usize| format!(".decl r{n}(x: number)\nr{n}(x) :- r0(x), !r{}(x + 1).\n", n - 1);
    let strata = String::from_iter((1..=1000).map(stratum));
    let file = benches().join("target/many_strata.dl");
    std::fs::write(&file, format!(".decl r0(x: number) r0(1). r0(2).\n{strata}.printsize r1000")).expect("a new file");
    let with = |workers: &str| {
        let mut command = lamvee("run", &file);
        command.args(["-j", workers]);
        command
    };
    let [one, many] = side_by_side(bench.runs, ["1", "16"].map(with));
    assert_eq!(one.output, many.output);
    row(&["1,000 strata".to_owned(), one.cell(), many.cell(), bench.at_most(many.megabytes - one.megabytes, 100.0)]);
}

fn size(bench: &Bench) {
    heading(&["workload", "default size", "ten times that", "ratio of times", "ratio of memory"]);
    for name in ["deep", "stream", "reach"].into_iter().filter(|name| bench.wants(name)) {
        let [small, large] =
            side_by_side(bench.runs, [1.0, 10.0].map(|scale| count(name, &bench.input(name, scale), 2)));
        let ratios =
            [large.seconds / small.seconds, large.megabytes / small.megabytes].map(|ratio| bench.at_most(ratio, 15.0));
        row(&[&[name.to_owned(), small.cell(), large.cell()], &ratios[..]].concat());
    }
}

fn workers(bench: &Bench) {
    heading(&["input", "one worker", "two workers", "times faster"]);
    let alike = ["reach", "same_generation", "andersen", "triangles", "shortest_paths", "deep", "stream"]
        .map(|name| (name, name));
    let others =
        [("tc_random", "tc"), ("tc_line", "tc"), ("tc_sparse", "tc"), ("debian", "tc_strings"), ("text", "regex")];
    for (input, name) in others.into_iter().chain(alike).filter(|(input, _)| bench.wants(input)) {
        let [one, two] =
            side_by_side(2 * bench.runs + 1, [1, 2].map(|workers| count(name, &bench.input(input, 1.0), workers)));
        assert_eq!(one.output, two.output);
        // Two workers may be 1.3 times slower, which is 0.77 times as fast.
        let target = if ["tc_sparse", "same_generation"].contains(&input) { 1.5 } else { 0.77 };
        row(&[input.to_owned(), one.cell(), two.cell(), bench.at_least(one.seconds / two.seconds, target)]);
    }
}

fn tail_calls(bench: &Bench) {
    let what = "100 million tail calls";
    if bench.wants(what) {
        heading(&["program", "cost", "Rust", "ratio of times", "MB"]);
        let [own, rust] = side_by_side(bench.runs, [lamvee("run", &program("tail_loop")), sibling("tail_loop")]);
        assert_eq!(own.output, rust.output);
        let targets = [bench.at_most(own.seconds / rust.seconds, 3.0), bench.at_most(own.megabytes, 64.0)];
        row(&[&[what.to_owned(), own.cell(), rust.cell()][..], &targets].concat());
    }
}

/// 100 relations of five rules each, with joins, recursion and negation.
fn many_rules() -> String {
    let rules = (1..=100).map(|n| {
        let (own, near, far) = (format!("r{n}"), format!("r{}", n - 1), format!("r{}", n / 2));
        format!(
            "def {own} = {{ (y, x) | (x, y) in {near}, x < y }}
             def {own} = {{ (x, z) | (x, y) in {near}, (y, z) in {far} }}
             def {own} = {{ (x, z) | (x, y) in {own}, (y, z) in r0 }}
             def {own} = {{ (x, w) | (x, y) in {far}, (z, w) in {own}, (y, z) in {own}, x != w }}
             def {own} = {{ (x, y) | (x, y) in r0, not (member (y, x) (freeze {far})) }}\n"
        )
    });
    format!("def r0 = {{(1, 2), (2, 3)}}\n{}output r100", rules.collect::<String>())
}

/// 3,000 lines of Soufflé: 500 relations with joins, recursion, negation and aggregates.
fn many_lines() -> String {
    let relations = (1..=500).map(|n| {
        let (own, near, far) = (format!("r{n}"), format!("r{}", n - 1), format!("r{}", n / 2));
        format!(
            ".decl {own}(x: number, y: number)
             {own}(y, x) :- {near}(x, y), x < y.
             {own}(x, z) :- {own}(x, y), {near}(y, z) ; {far}(x, z).
             {own}(x, w) :- {far}(x, y), {own}(z, w), {own}(y, z), x != w.
             {own}(x, y) :- r0(x, y), !{far}(y, _).
             {own}(x, n % 3) :- r0(x, _), n = count : {near}(x, _).\n"
        )
    });
    format!(".decl r0(x: number, y: number) r0(1, 2). r0(2, 3).\n{}.printsize r500", relations.collect::<String>())
}

fn absolute(bench: &Bench) {
    heading(&["whole process", "milliseconds"]);
    let generated = benches().join("target/many_rules.lv");
    std::fs::write(&generated, many_rules()).expect("a new file");
    let souffle = benches().join("target/many_lines.dl");
    std::fs::write(&souffle, many_lines()).expect("a new file");
    let with_input = |name: &str| {
        let mut command = lamvee("run", &program(name));
        command.arg("-F").arg(bench.input(name, 1.0)).args(["-j", "2"]);
        command
    };
    for (what, command, expected, target) in [
        ("deep", with_input("deep"), "{45000150000}", 1000.0),
        ("stream", with_input("stream"), "{9999900000}", 1000.0),
        ("a program of ten lines", lamvee("run", &program("startup")), "12586269025", 20.0),
        ("500 rules, compiled and run on two rows", lamvee("run", &generated), "r100 = {(1, 1)", 200.0),
        ("3,000 lines of Soufflé, compiled and run on two rows", lamvee("run", &souffle), "r500\t", 1000.0),
    ] {
        if bench.wants(what) {
            let [measured] = side_by_side(2 * bench.runs + 1, [command]);
            assert!(measured.output.contains(expected), "{what}: {}", measured.output);
            row(&[what.to_owned(), bench.at_most(measured.seconds * 1e3, target)]);
        }
    }
}
