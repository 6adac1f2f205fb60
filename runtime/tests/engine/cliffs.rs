//! Records, cells and calls cost about what their relational twins do. Each join here has 36 million pairs without its key.

use crate::scale::{random_graph, search, two_steps, with_graph, with_graph_by};
use lamvee::{Engine, Explain, Optimization, Program};
use std::collections::BTreeSet;

const LISTS: &str = r"import list
    def union sets = list.fold (fun a b -> a \/ b) {} sets
    def all = union [edge, { (x, y) | (x, y) in edge, x < y }]
    def records = { {src = x, dst = y} | (x, y) in edge }";

fn plan(engine: &Engine) -> String {
    engine.explain(Explain::Text).unwrap()
}

/// For the plans of recursions that are left to rules where they read an input, and for `why`. Code must give the same.
fn as_rules(text: &str, graph: &[Vec<usize>], max_facts: u64) -> Engine {
    let rules = with_graph_by(Program::compiler().without(Optimization::Compile), text, graph, max_facts);
    assert_eq!(rules.snapshot("a").unwrap().value(), with_graph(text, graph, max_facts).snapshot("a").unwrap().value());
    rules
}

/// Gives the plan.
fn finds_two_steps(output: &str, max_facts: u64) -> String {
    let graph = random_graph(5_000, 6_000);
    let engine = with_graph(&format!("{LISTS} output a = {output}"), &graph, max_facts);
    assert_eq!(engine.count("a").unwrap(), Some(two_steps(&graph)), "{output}");
    let plan = plan(&engine);
    assert!(!plan.contains("quadratic"), "{plan}");
    plan
}

#[test]
fn the_set_of_a_cell_is_joined_by_key() {
    for output in [
        "{ (x, z) | (x, y) in all, (y, z) in all }",
        "{ (x, z) | (x, y) in all, (y, z) in edge }",
        "{ (x, z) | (x, y) in edge, (w, z) in all, y == w }",
        "{ (x, z) | (x, y) in all, (w, z) in all, x + z >= 0 - z, w == y }",
        "{ (x, z) | (x, y) in all, (w, z) in all, y <= w, w < y + 1 }",
        "{ (p.src, q.dst) | p in union [records, {}], q in union [{}, records], p.dst == q.src }",
    ] {
        assert!(finds_two_steps(output, 300_000).contains("cell.element"));
    }
}

#[test]
fn many_cells_side_by_side_are_spread() {
    let output =
        "{ (x, z) | (x, ys) in union [{ (x, { y | (x, y) in edge }) | (x, _) in edge }], y in ys, (y, z) in edge }";
    let nested = "{ (x, { {z} | (y, z) in edge }) | (x, y) in edge }";
    finds_two_steps(output, 300_000);
    let plan = plan(&with_graph(&format!("output a = {nested}"), &random_graph(5_000, 6_000), 300_000));
    assert!(plan.lines().any(|line| line.contains("table cell.element") && line.contains("spread by")), "{plan}");
}

#[test]
fn a_chain_of_cells_stays_on_one_worker() {
    let engine = as_rules("import list output a = list.nth 500 (list.take 900 (list.between 0 900))", &[], 100_000);
    assert_eq!(engine.snapshot("a").unwrap().value(), 500.into());
    let plan = plan(&engine);
    assert!(plan.lines().any(|line| line.contains("table cell.content") && line.contains("on one worker")), "{plan}");
}

#[test]
fn frozen_joined_and_printed_records_need_no_cells() {
    for output in [
        "{ (p.src, q.dst) | p in freeze records, q in freeze records, p.dst == q.src }",
        r"{ {src = p.src} \/ {dst = q.dst} | p in records, q in records, p.dst == q.src }",
        "{ {src = x, dst = z, up = if x < z then 'yes else 'no} | (x, y) in edge, (y, z) in edge }",
        "{ {src = x, dst = z, out = { w | (z, w) in edge }, n = size (freeze { w | (x, w) in edge })} | (x, y) in edge, (y, z) in edge }",
        "let s = freeze { (x, y, at_most n) | (x, y) in edge, n in {1, 2} } in { (x, z) | (x, y, _) in s, (y, z, _) in s }",
    ] {
        let plan = finds_two_steps(output, 100_000);
        assert!(!plan.contains("cell"), "{plan}");
    }
}

#[test]
fn frozen_records_that_may_lack_a_field_are_joined_by_key() {
    let plan = finds_two_steps(
        "let s = freeze { {src = x, dst = y, up = if x < y then true} | (x, y) in edge } in
         { (p.src, q.dst) | p in s, q in s, p.dst == q.src }",
        600_000,
    );
    assert!(plan.contains(".members"), "{plan}");
}

#[test]
fn a_recursion_on_records_with_a_call_in_a_field_is_linear() {
    let graph = random_graph(5_000, 10_000);
    let text = "def next n = if n == 2 then 0 else n + 1
        def walks = {{at = 0, phase = 0}}
        def walks = { {at = y, phase = next w.phase} | w in walks, (x, y) in edge, x == w.at }
        output a = { w.at | w in walks }";
    let reached = &search(&graph, 0) | &[0].into();
    assert_eq!(with_graph(text, &graph, 100_000).count("a").unwrap(), Some(reached.len() as u64));
}

/// A result cannot find the call that waits for it by undoing `a % b`, so the calls are stored by that key.
#[test]
fn a_call_is_found_by_a_key_that_it_computes() {
    let graph = random_graph(5_000, 6_000);
    let text = "def gcd a b = if b == 0 then a else gcd b (a % b)
        output a = { (x, y) | (x, y) in edge, gcd x y == 1 }";
    let engine = as_rules(text, &graph, 300_000);
    let is_coprime = |&(x, y): &(usize, usize)| !(2..5_000).any(|n| x % n == 0 && y % n == 0);
    let edges = graph.iter().enumerate().flat_map(|(x, ends)| ends.iter().map(move |&y| (x, y)));
    let coprime = BTreeSet::from_iter(edges.filter(is_coprime));
    assert_eq!(engine.count("a").unwrap(), Some(coprime.len() as u64));
    assert!(plan(&engine).contains("gcd.join"), "{}", plan(&engine));
}

/// Pair by pair, each of these would have some 18 million rows.
#[test]
fn a_join_with_one_limit_stops_at_the_rows_that_it_needs() {
    let plan = plan_of_limits("y % 3");
    assert!(plan.matches(" of final ").count() == 4 && !plan.contains("quadratic"), "{plan}");
}

/// Only a `freeze` may wait for such rows, so the other two are searches.
#[test]
fn so_does_one_on_rows_that_might_never_end() {
    let plan = plan_of_limits("remainder y");
    assert!(plan.matches(" of final ").count() == 2 && plan.matches("one end of a range").count() == 2, "{plan}");
}

fn plan_of_limits(remainder: &str) -> String {
    let graph = random_graph(50_000, 6_000);
    let text = "import set
        def remainder n = if n < 3 then n else remainder (if n < 10 then n - 3 else n / 10 + n % 10)
        output ends = { y | (_, y) in edge, REMAINDER != 0 }
        output next = { (x, set.min (freeze { y | y in ends, y > x })) | (x, _) in edge }
        output last = { (x, set.max (freeze { to_string y | y in ends, to_string y <= to_string x })) | (x, _) in edge }
        output beaten = { x | (x, _) in edge, y in ends, 2 * x < y }
        output bounds = { (x, for y in ends, y > x -> at_most y) | (x, _) in edge }";
    let engine = with_graph(&text.replace("REMAINDER", remainder), &graph, 200_000);
    let ends = BTreeSet::from_iter(graph.iter().flatten().filter(|&y| y % 3 != 0).map(|&y| y as i64));
    let names = BTreeSet::from_iter(ends.iter().map(i64::to_string));
    let starts = || (0i64..).zip(&graph).filter(|(_, ends)| !ends.is_empty()).map(|(x, _)| x);
    let next = Vec::from_iter(starts().filter_map(|x| Some((x, *ends.range(x + 1..).next()?))));
    let bounds = Vec::from_iter(next.iter().map(|(x, y)| format!("({x}, at_most {y})")));
    assert_eq!(Vec::from_iter(engine.snapshot("bounds").unwrap().elements().map(|pair| pair.to_string())), bounds);
    assert_eq!(engine.snapshot("next").unwrap().to(), Some(next));
    let last = starts().filter_map(|x| Some((x, names.range(..=x.to_string()).next_back()?.clone())));
    assert_eq!(engine.snapshot("last").unwrap().to(), Some(Vec::from_iter(last)));
    let beaten = starts().filter(|x| 2 * x < *ends.last().unwrap());
    assert_eq!(engine.snapshot("beaten").unwrap().to(), Some(Vec::from_iter(beaten)));
    plan(&engine)
}

#[test]
fn a_map_that_is_defined_by_itself_is_looked_into_by_key() {
    let graph = random_graph(5_000, 10_000);
    let reached = &search(&graph, 0) | &[0].into();
    for value in [
        "-> fun k -> if k == y then phases x",
        "-> fun k -> if k == y then { (n + 1) % 3 | n in phases x }",
        ", n in phases x -> fun k -> if k == y then {(n + 1) % 3}",
    ] {
        let text = format!(
            r"def phases = (fun k -> if k == 0 then {{0}}) \/ for (x, y) in edge {value}
              output a = {{ y | y in range 0 5000, _ in phases y }}"
        );
        assert_eq!(with_graph(&text, &graph, 300_000).count("a").unwrap(), Some(reached.len() as u64), "{value}");
    }
}

#[test]
fn the_answers_of_a_fold_stay_on_the_worker_of_its_calls() {
    let text = "import set
        output a = (set.fold (fun r (_, y) -> {n = r.n + 1, last = y}) {n = 0, last = 0} (freeze edge)).n";
    let graph = random_graph(5_000, 6_000);
    let (engine, edges) = (as_rules(text, &graph, 100_000), graph.iter().map(|ends| BTreeSet::from_iter(ends).len()));
    assert_eq!(engine.snapshot("a").unwrap().to(), Some(edges.sum::<usize>() as i64));
    let plan = plan(&engine);
    assert!(plan.lines().any(|line| line.contains("table list.fold:") && line.contains("on one worker")), "{plan}");
}

/// The room that is left comes from a lookup of the item, so an answer would try all the calls for that item.
#[test]
fn a_knapsack_by_recursion_finds_its_callers_by_both_arguments() {
    let items: Vec<Vec<usize>> = (0..40).map(|item| vec![1 + item * 7 % 31]).collect();
    let text = r"def best i room = at_least 0
          \/ for (i, weight) in edge -> best (i + 1) room \/ if weight <= room then best (i + 1) (room - weight) + i
        output a = bound (freeze (best 0 300))";
    let mut best = vec![0; 301];
    for (value, weight) in (0i64..).zip(items.concat()) {
        (weight..=300).rev().for_each(|room| best[room] = best[room].max(best[room - weight] + value));
    }
    let engine = with_graph(text, &items, 200_000);
    assert_eq!(engine.snapshot("a").unwrap().to(), Some(best[300]));
    let plan = plan(&engine);
    assert!(!plan.lines().any(|line| line.contains(":- best(") && line.contains(" - ")), "{plan}");
}

#[test]
fn points_near_each_other_meet_by_a_bucket_for_each_axis() {
    let graph = random_graph(3_000, 3_000);
    let text = "output a = { (x, y, u, v) | (x, y) in edge, (u, v) in edge, abs (x - u) < 20, abs (y - v) < 20 }";
    let points = BTreeSet::from_iter(graph.iter().enumerate().flat_map(|(x, ys)| ys.iter().map(move |&y| (x, y))));
    let near =
        |&(x, y): &(usize, usize)| points.iter().filter(|(u, v)| x.abs_diff(*u).max(y.abs_diff(*v)) < 20).count();
    let engine = with_graph(text, &graph, 300_000);
    assert_eq!(engine.count("a").unwrap(), Some(points.iter().map(near).sum::<usize>() as u64));
    let plan = plan(&engine);
    assert!(plan.lines().any(|line| line.matches("bucket(").count() == 2), "{plan}");
}

/// Otherwise each commit would look for the maximal elements among them all.
#[test]
fn lazy_records_are_rivals_only_if_their_plain_fields_agree() {
    let text = "input edge(src: int, dst: int)
        output a = { {node = x, next = { y | (x, y) in edge }} | (x, _) in edge }";
    let engine = lamvee::Program::compile(text).unwrap().engine().retractable().start().unwrap();
    engine.insert("edge", (0..2_000i64).map(|n| (n / 2, n))).unwrap();
    engine.commit().unwrap();
    engine.remove("edge", [(0i64, 1i64)]).unwrap();
    engine.commit().unwrap();
    assert_eq!(engine.snapshot("a").unwrap().elements().next().unwrap().to_string(), "{next = {0}, node = 0}");
    assert!(plan(&engine).contains("a is maintained incrementally"), "{}", plan(&engine));
}

#[test]
fn a_frozen_set_that_is_a_word_is_searched_by_the_first_part_of_its_pairs() {
    let graph = random_graph(5_000, 6_000);
    let text = r"def sets = {freeze (edge \/ {7, {1}}), freeze { (x, y) | (x, y) in edge, x < 9 }}
        output a = { (x, z) | s in sets, (x, _) in edge, z in freeze { z | (x, y) in edge, (y, z) in s } }";
    let engine = with_graph(text, &graph, 300_000);
    assert_eq!(engine.count("a").unwrap(), Some(two_steps(&graph)));
    assert!(!plan(&engine).contains(".members"), "{}", plan(&engine));
}

/// Each needs the one that it reaches last, so their shapes could only be found one at a time.
#[test]
fn a_long_ring_of_recursions_keeps_its_relations() {
    let link = |n: usize| {
        format!(
            "def r{n} = {{ y | x in r{}, (x, y) in edge }} \\/ {{ y | x in r{}, (y, x) in edge, y < 0 }}\n",
            n - 1,
            n + 1
        )
    };
    let ring = String::from_iter((1..300).map(link));
    let text = format!(
        "{ring} def r0 = {{0}} \\/ {{ x | x in r1, x < 0 }} def r300 = {{ x | x in r299 }} output a = r0 \\/ r300"
    );
    let path = Vec::from_iter((0..400).map(|n| vec![n + 1]));
    let engine = with_graph(&text, &path, 100_000);
    assert_eq!(engine.snapshot("a").unwrap().to_string(), "{0, 299}");
    assert!(!plan(&engine).contains("cell."), "{}", plan(&engine));
}

#[test]
fn a_recursion_on_tuples_of_lattices_is_relations_and_is_maintained() {
    let text = r"order 'seen < 'looped
        input edge(src: int, dst: int)
        def about y = (if y == 0 then (at_most 0, at_least 0, {}, 'seen))
          \/ for (x, y) in edge, let (hops, greatest, before, mark) = about x ->
               (hops + 1, max greatest y, before \/ {x}, mark \/ for y in before -> 'looped)
        output a = { (y, about y) | (1, y) in edge }";
    let engine = lamvee::Program::compile(text).unwrap().engine().retractable().start().unwrap();
    engine.insert("edge", [(0i64, 1i64), (1, 2), (2, 7), (7, 2), (0, 2)]).unwrap();
    engine.commit().unwrap();
    assert_eq!(engine.snapshot("a").unwrap().to_string(), "{(2, at_most 1, at_least 7, {0, 1, 2, 7}, 'looped)}");
    engine.remove("edge", [(0i64, 2i64), (2, 7)]).unwrap();
    engine.commit().unwrap();
    assert_eq!(engine.snapshot("a").unwrap().to_string(), "{(2, at_most 2, at_least 2, {0, 1}, 'seen)}");
    let plan = plan(&engine);
    assert!(plan.contains("a is maintained") && !plan.contains("cell."), "{plan}");
}
