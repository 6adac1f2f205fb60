//! Programs on real or large input, against independent computations. Work is bounded by facts, never by time.

use lamvee::{Compiler, Engine, Limits, Program, Source};
use lamvee_testkit::random::Dice;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::time::Duration;

fn batch(text: &str, max_facts: u64) -> Engine {
    batch_by(Program::compiler(), text, max_facts)
}

fn batch_by(compiler: Compiler, text: &str, max_facts: u64) -> Engine {
    let limits = Limits::default().facts(max_facts).time(Duration::from_secs(300)).memory(6 << 30);
    compiler.compile(text).unwrap().engine().batch().workers(2).limits(limits).start().unwrap()
}

/// The nodes that one edge or more lead to.
pub fn search(successors: &[Vec<usize>], from: usize) -> BTreeSet<usize> {
    let (mut seen, mut pending) = (BTreeSet::new(), vec![from]);
    while let Some(node) = pending.pop() {
        pending.extend(successors[node].iter().filter(|&&next| seen.insert(next)));
    }
    seen
}

#[test]
fn negation_and_counts_on_the_debian_graph() {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/debian/depends.csv");
    let engine = batch(
        "import graph
         input depends(package: string, dependency: string)
         def closure = graph.closure depends
         output leaves = { p | (p, _) in depends, not (member p (freeze { d | (_, d) in depends })) }
         output weights = { (p, size (freeze { d | (p, d) in closure })) | (p, _) in depends }",
        40_000_000,
    );
    engine.load("depends", Source::file(file)).unwrap();
    engine.commit().unwrap();

    let text = std::fs::read_to_string(file).unwrap();
    let rows: Vec<(&str, &str)> = text.lines().skip(1).map(|line| line.split_once(',').unwrap()).collect();
    let names: Vec<&str> = rows.iter().flat_map(|&(a, b)| [a, b]).collect::<BTreeSet<_>>().into_iter().collect();
    let (mut successors, mut needed) = (vec![Vec::new(); names.len()], vec![false; names.len()]);
    for [package, dependency] in rows.iter().map(|&(a, b)| [a, b].map(|name| names.binary_search(&name).unwrap())) {
        successors[package].push(dependency);
        needed[dependency] = true;
    }
    let packages = (0..names.len()).filter(|&package| !successors[package].is_empty());
    let leaves: Vec<String> = packages.clone().filter(|&p| !needed[p]).map(|p| names[p].to_owned()).collect();
    let weights: Vec<(String, i64)> =
        packages.map(|p| (names[p].to_owned(), search(&successors, p).len() as i64)).collect();
    assert_eq!(weights.iter().map(|(_, weight)| weight).sum::<i64>(), 3_450_193);
    assert!(engine.snapshot("leaves").unwrap().to() == Some(leaves));
    assert!(engine.snapshot("weights").unwrap().to() == Some(weights));
}

pub fn random_graph(nodes: usize, edges: usize) -> Vec<Vec<usize>> {
    let (mut dice, mut successors) = (Dice::new(7), vec![Vec::new(); nodes]);
    (0..edges).for_each(|_| successors[dice.below(nodes)].push(dice.below(nodes)));
    successors[0].extend([1, 2, 3]);
    successors
}

pub fn with_graph(text: &str, successors: &[Vec<usize>], max_facts: u64) -> Engine {
    with_graph_by(Program::compiler(), text, successors, max_facts)
}

pub fn with_graph_by(compiler: Compiler, text: &str, successors: &[Vec<usize>], max_facts: u64) -> Engine {
    let engine = batch_by(compiler, &format!("import graph input edge(src: int, dst: int) {text}"), max_facts);
    let edges =
        successors.iter().zip(0i64..).flat_map(|(targets, from)| targets.iter().map(move |&to| (from, to as i64)));
    engine.insert("edge", edges).unwrap();
    engine.commit().unwrap();
    engine
}

#[test]
fn the_papers_reaches_is_linear() {
    let graph = random_graph(50_000, 200_000);
    let text = "def neighbors x = { y | (x, y) in edge }
        def reaches x = {x} \\/ for n in neighbors x -> reaches n
        output a = reaches 0 output b = graph.reaches edge 0";
    let (engine, expected) = (with_graph(text, &graph, 600_000), &search(&graph, 0) | &[0].into());
    for output in ["a", "b"] {
        assert_eq!(engine.count(output).unwrap(), Some(expected.len() as u64));
    }
}

#[test]
fn shortest_distances_agree_with_dijkstras() {
    let graph = random_graph(20_000, 80_000);
    let text = "def arc = { (x, y, (x + y) % 50) | (x, y) in edge }
        def dist y = (if y == 0 then at_most 0) \\/ for (x, y, w) in arc -> dist x + w
        output a = { (y, bound d) | (y, d) in freeze { (y, dist y) | y in graph.nodes edge } }
        output b = { (y, bound d) | (y, d) in freeze (graph.distances arc 0) }";
    let (mut distances, mut heap) = (BTreeMap::new(), BinaryHeap::from([(0i64, 0usize)]));
    while let Some((negated, x)) = heap.pop() {
        distances.entry(x as i64).or_insert_with(|| {
            heap.extend(graph[x].iter().map(|&y| (negated - ((x + y) % 50) as i64, y)));
            -negated
        });
    }
    let (engine, expected) = (with_graph(text, &graph, 5_000_000), Vec::from_iter(distances));
    for output in ["a", "b"] {
        assert!(engine.snapshot(output).unwrap().to::<Vec<(i64, i64)>>().unwrap() == expected, "{output}");
    }
}

#[test]
fn components_agree_with_mutual_reachability() {
    let graph = random_graph(1_500, 1_900);
    let text = "output strong = graph.strongly_connected_components (freeze edge)
        output weak = graph.components (freeze edge)";
    let (engine, mut symmetric) = (with_graph(text, &graph, 2_000_000), graph.clone());
    graph.iter().enumerate().for_each(|(from, targets)| targets.iter().for_each(|&to| symmetric[to].push(from)));
    for (output, edges) in [("strong", &graph), ("weak", &symmetric)] {
        let reached: Vec<BTreeSet<usize>> = (0..edges.len()).map(|x| &search(edges, x) | &[x].into()).collect();
        let class = |x: usize| reached[x].iter().filter(|&&y| reached[y].contains(&x)).map(|&y| y as i64).collect();
        let expected: BTreeSet<Vec<i64>> = (0..edges.len()).filter(|&x| !symmetric[x].is_empty()).map(class).collect();
        assert!(engine.snapshot(output).unwrap().to() == Some(Vec::from_iter(expected)), "{output}");
    }
}

/// Joining `heap` with `load` by the field alone would give millions of rows.
#[test]
fn a_long_body_is_not_joined_through_a_column_with_few_values() {
    let engine = batch(
        "input load(field: int, base: int, target: int) input start(var: int, object: int)
         def heap = { (o % 4, o, o) | (_, o) in points_to }
         output points_to = start
           \\/ { (v, o) | (f, holder, o) in heap, (f, base, v) in load, (base, holder) in points_to }",
        300_000,
    );
    engine.insert("start", (0..10_000).map(|n| (n, n))).unwrap();
    engine.insert("load", (0..10_000).map(|n| (n % 4, n, n + 10_000))).unwrap();
    engine.commit().unwrap();
    assert_eq!(engine.count("points_to").unwrap(), Some(20_000));
}

/// A `freeze` that answered early would miss rows that a slower worker still holds. That is a race, so the
/// workers' messages are delayed in many ways.
#[test]
fn a_freeze_waits_for_a_worker_that_starts_late() {
    let text = "def arc = {(0, 0, 2), (200, 2, 5000), (5000, 9000, 0), (0, 9000, 1), (9000, 0, 2), (2, 70, 1),
          (5000, 70, 7), (0, 0, 1), (70, 0, 2), (1, 1, 1), (3, 0, 70), (5000, 9000, 9000), (3, 1, 9000),
          (0, 9000, 200), (5000, 9000, 200), (9000, 5000, 200), (0, 0, 0)}
        def p = { x | (_, _, x) in arc }
        output p = { n + 100000 | y in p, 1 in p, let n = size (freeze { z | (y, z) in arc }) }";
    let program = Program::compiler().without(lamvee::Optimization::Stage).compile(text).unwrap();
    let expected = "p = {0, 1, 2, 7, 70, 200, 5000, 9000, 100000, 100001, 100002, 100004, 100005}\n";
    crate::support::for_seeds(500, |seed| {
        let engine = crate::support::limited(program.engine().batch().workers(3).scrambled(seed)).start().unwrap();
        engine.commit().unwrap();
        assert_eq!(crate::support::printed(&engine), expected);
    });
}

/// Joined two at a time, the spokes of this wheel give 400 million rows.
#[test]
fn arithmetic_in_a_recursion_does_not_make_the_joins_after_it_quadratic() {
    let spokes = 20_000;
    let mut wheel: Vec<Vec<usize>> = (0..=spokes).map(|node| vec![0, node + 1]).collect();
    wheel[0] = (1..=spokes).collect();
    let text = "def link = edge \\/ { (y, x + 1) | (x, y) in link, x < 0 }
        output triangles = { (a, b, c) | (a, b) in link, (b, c) in link, (c, a) in link }";
    assert_eq!(with_graph(text, &wheel, 400_000).count("triangles").unwrap(), Some(3 * (spokes as u64 - 1)));
}

/// Factored, each call would follow the whole line by itself.
#[test]
fn many_calls_with_few_results_share_their_work() {
    let line: Vec<Vec<usize>> = (0..100_000).map(|node| vec![node + 1]).collect();
    let text = "def roots x = {x % 2} \\/ for (x, y) in edge -> roots y
        output all = { (x, r) | (x, _) in edge, r in roots x }";
    assert_eq!(with_graph(text, &line, 1_000_000).count("all").unwrap(), Some(200_000));
}

/// The plan for these rows waits for `link`, which never ends.
#[test]
fn a_top_behind_an_endless_recursion_is_found_among_many_rows() {
    let engine = batch(
        "input edge(src: int, dst: int)
         def link = edge \\/ { (x, y + 1) | (x, y) in link, x == 0 }
         output middle = for (a, b) in link -> for (b, c) in link -> for (c, a) in link -> b",
        5_000_000,
    );
    engine.insert("edge", (0..3_000).map(|node| (node, node / 3 * 3 + (node + 1) % 3))).unwrap();
    assert!(matches!(engine.commit(), Err(lamvee::Error::Top { .. })));
}

#[test]
fn a_retractable_engine_that_outgrows_its_plan_still_tells_exact_changes() {
    let text = "input edge(src: int, dst: int)
        output hops = { (a, c) | (a, b) in edge, (b, c) in edge, not (member (a, c) (freeze edge)) }";
    let engine = crate::support::limited(Program::compile(text).unwrap().engine().retractable()).start().unwrap();
    let (mut dice, mut edges, mut plans) = (Dice::new(3), BTreeSet::new(), BTreeSet::new());
    for count in [10, 2_000, 100, 20_000] {
        let gone: Vec<(i64, i64)> = edges.iter().copied().step_by(7).collect();
        let new: Vec<_> = (0..count).map(|_| (dice.below(5_000) as i64, dice.below(5_000) as i64)).collect();
        gone.iter().for_each(|edge| _ = edges.remove(edge));
        edges.extend(&new);
        engine.remove("edge", gone).unwrap();
        engine.insert("edge", new).unwrap();
        engine.commit().unwrap();
        let hops = edges.iter().flat_map(|&(a, b)| edges.range((b, 0)..(b + 1, 0)).map(move |&(_, c)| (a, c)));
        let expected = Vec::from_iter(&hops.collect::<BTreeSet<_>>() - &edges);
        assert!(engine.snapshot("hops").unwrap().to() == Some(expected), "after {count} more edges");
        plans.insert(engine.explain(lamvee::Explain::Text).unwrap());
    }
    assert_eq!(plans.len(), 3);
}

/// From one input row, the calls look few. A plan that trusts that pairs each result with every call.
#[test]
fn a_deep_recursion_from_one_row_is_joined_by_key() {
    let text = "input depth(n: int)
        def sum n = if n == 0 then 0 else n + sum (n - 1)
        output total = { sum n | n in depth }";
    let engine = batch(text, 2_000_000);
    engine.insert("depth", [200_000]).unwrap();
    assert!(!engine.explain(lamvee::Explain::Text).unwrap().contains("indexed by ()"));
    engine.commit().unwrap();
    assert_eq!(engine.snapshot("total").unwrap().to(), Some(vec![20_000_100_000i64]));
}

#[test]
fn longest_paths_tell_each_bound_a_few_times_whichever_way_the_ids_run() {
    let (nodes, mut dice) = (20_000i64, Dice::new(5));
    let arcs: Vec<[i64; 3]> =
        (0..3 * nodes).map(|at| [at / 3, at / 3 + 1 + dice.below(30) as i64, dice.below(100) as i64]).collect();
    let mut longest = BTreeMap::from_iter((0..nodes).map(|node| (node, 0)));
    for &[x, y, days] in &arcs {
        longest.insert(y, (longest[&x] + days).max(*longest.get(&y).unwrap_or(&0)));
    }
    let text = "input arc(x: int, y: int, days: int)
        def start = { (x, at_least 0) | (x, _, _) in arc } \\/ { (y, d + days) | (x, d) in start, (x, y, days) in arc }
        output a = { (abs x, bound d) | (x, d) in freeze start }";
    for sign in [1, -1] {
        let engine = batch(text, 2_000_000);
        engine.insert("arc", arcs.iter().map(|&[x, y, days]| (sign * x, sign * y, days))).unwrap();
        engine.commit().unwrap();
        assert!(engine.snapshot("a").unwrap().to() == Some(Vec::from_iter(longest.clone())));
    }
}

#[test]
fn a_long_list_is_parsed_in_linear_space() {
    let engine = batch(
        r#"import parse import list input text(s: string)
           output n = { list.length xs | s in text, xs in parse.run_separated (parse.char ",") parse.number s }"#,
        1_000_000,
    );
    engine.insert("text", [(0..5_000).map(|n| n.to_string()).collect::<Vec<_>>().join(",")]).unwrap();
    engine.commit().unwrap();
    assert_eq!(engine.snapshot("n").unwrap().to(), Some(vec![5_000]));
}

#[test]
fn everyday_forms_are_maintained_and_need_no_cells() {
    let text = r"import set input sale(id: int, shop: int, amount: int)
        def amounts shop = freeze { amount | (_, shop, amount) in sale }
        output spread = { (shop, set.max (amounts shop) - set.min (amounts shop)) | (_, shop, _) in sale }
        output taxes = set.sum_by (fun (_, _, amount) -> amount / 10) (freeze sale)
        def amount_of = for (id, _, amount) in sale -> fun key -> if key == id then amount
        output looked_up = { amount_of (id / 2) | (id, _, _) in sale \/ botv }
        def states = {{x = 0}} \/ { {x = (r.x + id) % 3} | r in states, (id, _, _) in sale }
        output reached = { r.x | r in states }
        output near = { (a, b) | (a, _, s) in sale, (b, _, t) in sale, s < t, t <= s + 20 }";
    let plan = Program::compile(text).unwrap().explain(lamvee::Explain::Text);
    assert_eq!(plan.matches("is maintained incrementally").count(), 4, "{plan}");
    assert!(plan.contains("reached is maintained only in part\n  a change may go through all of states"), "{plan}");
    assert!(plan.contains("in buckets("), "{plan}");
}

#[test]
fn explain_points_at_a_join_without_a_key() {
    let plan = |test: &str| {
        let text = format!("input event(time: int) output near = {{ (s, t) | s in event, t in event, {test} }}");
        Program::compile(&text).unwrap().explain(lamvee::Explain::Text)
    };
    assert!(plan("s * t < 5").contains("quadratic: each row meets all of event"));
    for test in ["s < t, t < s + 5", "abs (s - t) < 5", "s < t, t - s <= 5"] {
        assert!(!plan(test).contains("quadratic"), "{}", plan(test));
    }
}

#[test]
fn distances_and_overlaps_miss_no_pair_and_no_failure() {
    let ints = ["0", "1", "4", "5", "6", "-5", "-3", "9", "1000", "1003"];
    let floats = ["0.0", "0.1", "0.3", "0.4", "-0.1", "5.0", "5.1", "1e16", "0.30000000000000004", "1e-20"];
    let odd =
        ["9223372036854775807", "-9223372036854775807", "1.7e308", "-1.7e308", "\"a\"", "\"b\"", "2", "2.0", "'x"];
    let tests = [
        "abs (a - c) <= W",
        "abs (c - a) < b",
        "a - c <= W, c <= a",
        "a - c < W, c - a < W",
        "c - a >= W, c < b",
        "a < d, c < b",
        "d >= a, not (c > b)",
    ];
    crate::support::for_seeds(140, |seed| {
        let mut dice = Dice::new(seed);
        let (pool, width) = if seed % 2 == 0 { (ints, "5") } else { (floats, "0.1") };
        let oddity = dice.pick(&[usize::MAX, 12, 4]);
        let mut value = || if dice.below(oddity.min(1 << 20)) == 0 { dice.pick(&odd) } else { dice.pick(&pool) };
        let [left, right] =
            [(); 2].map(|()| Vec::from_iter((0..8).map(|_| format!("({}, {})", value(), value()))).join(", "));
        let test = tests[seed as usize % tests.len()].replace('W', width);
        let text = format!("output o = {{ (a, b, c, d) | (a, b) in {{{left}}}, (c, d) in {{{right}}}, {test} }}");
        let [own, plain] =
            [Program::compiler(), Program::compiler().without(lamvee::Optimization::Bucket)].map(|compiler| {
                let program = compiler.compile(&text).unwrap();
                let engine = crate::support::limited(program.engine().batch().workers(1)).start().unwrap();
                let meaning = crate::support::commit(&engine).unwrap();
                let is_top = meaning == lamvee_testkit::reference::Meaning::Top;
                (
                    program.explain(lamvee::Explain::Text).contains("in buckets("),
                    meaning,
                    is_top || engine.take_warnings().is_empty(),
                )
            });
        assert_eq!((own.0, own.1, own.2), (true, plain.1, plain.2), "{text}");
    });
}

pub fn two_steps(graph: &[Vec<usize>]) -> u64 {
    let pairs =
        (0..graph.len()).flat_map(|x| graph[x].iter().flat_map(move |&y| graph[y].iter().map(move |&z| (x, z))));
    pairs.collect::<BTreeSet<_>>().len() as u64
}

#[test]
fn a_pattern_is_looked_up_inside_tagged_values_and_lists() {
    let graph = random_graph(5_000, 6_000);
    let tagged = "{ ('edge, x, y) | (x, y) in edge } \\/ { ('node, x) | (x, _) in edge } \\/ {'none}";
    let join = "output a = { (x, z) | ('edge, x, y) in all, ('edge, y, z) in all }";
    for text in [
        format!("def all = {tagged} {join}"),
        format!("def all = freeze ({tagged}) {join}"),
        "def all = { [x, y] | (x, y) in edge } \\/ {[]} output a = { (x, z) | [x, y] in all, [y, z] in all }"
            .to_owned(),
    ] {
        let engine = with_graph(&text, &graph, 100_000);
        assert_eq!(engine.count("a").unwrap(), Some(two_steps(&graph)), "{text}");
        let plan = engine.program().explain(lamvee::Explain::Text);
        assert!(plan.contains("a.output.join") && !plan.contains("quadratic"), "{plan}");
    }
}

#[test]
fn sums_and_extremes_by_key_take_small_ints_large_ones_and_floats() {
    let graph = random_graph(300, 20_000);
    let text = "import set
        def ends x = freeze { y - 150 | (x, y) in edge }
        def wide x = freeze { y * y * y * y | (x, y) in edge }
        def halves x = freeze { to_float y / 2.0 | (x, y) in edge }
        output a = { (x, set.sum (ends x), set.sum (wide x), to_int (set.sum (halves x) * 2.0)) | (x, _) in edge }
        output b = { (x, set.min (freeze { y - 150 | (x, y) in edge }), set.max (wide x)) | (x, _) in edge }";
    let engine = with_graph(text, &graph, 1_000_000);
    let ends = || (0i64..).zip(graph.iter().map(|ends| BTreeSet::from_iter(ends.iter().map(|&y| y as i64))));
    let sum = |ends: &BTreeSet<i64>, term: fn(&i64) -> i64| ends.iter().map(term).sum::<i64>();
    let sums = ends().map(|(x, ends)| (x, sum(&ends, |y| y - 150), sum(&ends, |y| y.pow(4)), sum(&ends, |&y| y)));
    assert_eq!(engine.snapshot("a").unwrap().to(), Some(Vec::from_iter(sums)));
    let extremes = ends().map(|(x, ends)| (x, ends.first().unwrap() - 150, ends.last().unwrap().pow(4)));
    assert_eq!(engine.snapshot("b").unwrap().to(), Some(Vec::from_iter(extremes)));
}

fn closure_size(successors: &[Vec<usize>]) -> u64 {
    (0..successors.len()).map(|node| search(successors, node).len() as u64).sum()
}

#[test]
fn a_recursion_that_keeps_a_column_is_spread_by_it() {
    let graph = random_graph(6_000, 5_500);
    let all = closure_size(&graph);
    let mut open = graph.clone();
    open.iter_mut().for_each(|ends| ends.retain(|end| end % 7 != 0));
    let unblocked = |from: usize| {
        let mut own = open.clone();
        own.iter_mut().for_each(|ends| ends.retain(|&end| !graph[end].contains(&from)));
        own.push(graph[from].clone());
        search(&own, graph.len()).len() as u64
    };
    let starts = (0..graph.len()).filter(|from| from % 3 != 0 && !graph[*from].is_empty());
    for (text, size) in [
        ("def p = edge \\/ { (x, z) | (x, y) in p, (y, z) in edge }", all),
        ("def p = { (x, y, at_most 1) | (x, y) in edge } \\/ { (x, z, n + 1) | (x, y, n) in p, (y, z) in edge }", all),
        (
            "def wall = { y | (_, y) in edge, y % 7 == 0 }
             def p = { (x, y) | (x, y) in edge, x % 3 != 0 }
             def p = { (x, z) | (x, y) in p, (y, z) in edge, not (member z (freeze wall)), not (member (z, x) (freeze edge)) }",
            starts.map(unblocked).sum(),
        ),
    ] {
        let engine = with_graph(&format!("{text} output p"), &graph, 10_000_000);
        assert_eq!(engine.count("p").unwrap(), Some(size), "{text}");
        let plan = engine.explain(lamvee::Explain::Text).unwrap();
        let table = plan.lines().find(|line| line.contains("table p:")).unwrap();
        assert!(table.contains("spread by (1)"), "{plan}");
    }
}

/// An index on the second column of `p` would take its masks apart.
#[test]
fn the_result_of_a_recursion_is_gone_through_and_not_indexed() {
    let graph = random_graph(3_000, 2_500);
    let text = "def p = edge \\/ { (x, z) | (x, y) in edge, (y, z) in p }
        output a = { (x, z) | (1, y) in edge, (x, y) in p, (x, z) in edge }";
    let plan = with_graph(text, &graph, 10_000_000).explain(lamvee::Explain::Text).unwrap();
    assert!(plan.contains("table p:") && !plan.contains("index p:"), "{plan}");
}
