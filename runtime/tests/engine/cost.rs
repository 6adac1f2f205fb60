//! A program costs about the same however it is spelled, and whenever its rows come. Cost is counted work, and never time.

use crate::support::{for_seeds, limited};
use lamvee::{Compiler, Engine, EngineBuilder, Optimization, Program, Value};
use lamvee_testkit::random::Dice;

/// A twin that does this many times the work is a fault.
const FAULT: u64 = 10;

type Table = (&'static str, Vec<Vec<i64>>);
/// Makes the value that stands for a number.
type Cell = fn(i64) -> Value;

/// Each rule is a definition's name, its element, and its conditions. The last is the output's.
struct Problem {
    rules: &'static [(&'static str, &'static str, &'static [&'static str])],
    tables: fn(&mut Dice) -> Vec<Table>,
}

fn table(name: &'static str, rows: usize, mut row: impl FnMut(usize) -> Vec<usize>) -> Table {
    (name, (0..rows).map(|at| row(at).into_iter().map(|cell| cell as i64).collect()).collect())
}

/// Three growing relations share a context that has two values.
const CONTEXTS: Problem = Problem {
    rules: &[
        ("points", "(c, v, h)", &["(c, v, h) in alloc"]),
        ("field", "(c, h, g)", &["(c, a, h) in points", "(a, b) in store", "(c, b, g) in points"]),
        ("live", "(c, a, b)", &["(c, a, _) in points", "(a, b) in load"]),
        ("points", "(c, b, g)", &["(c, a, b) in live", "(c, a, h) in points", "(c, h, g) in field", "a != b"]),
        ("answer", "(c, v, h)", &["(c, v, h) in points"]),
    ],
    tables: |dice| {
        let alloc = table("alloc", 12_000, |at| vec![at % 2, at / 2, dice.below(6_000)]);
        let [store, load] =
            ["store", "load"].map(|name| table(name, 1_200, |_| vec![dice.below(6_000), dice.below(6_000)]));
        vec![alloc, store, load]
    },
};

/// A sample misses the one key that most rows of two relations share.
const HUB: Problem = Problem {
    rules: &[(
        "answer",
        "(x, z)",
        &["(x, k) in left", "(k, y) in right", "(y, z) in last", "(x, z) in asked", "x < z"],
    )],
    tables: |dice| {
        let key = |at: usize| if at.is_multiple_of(5) { 0 } else { at };
        let asked = table("asked", 20_000, |at| vec![at, dice.below(20_000)]);
        let last = table("last", 20_000, |at| vec![at, dice.below(20_000)]);
        vec![table("left", 20_000, |at| vec![at, key(at)]), table("right", 20_000, |at| vec![key(at), at]), last, asked]
    },
};

/// Who may see which file, through groups and folders.
const ACCESS: Problem = Problem {
    rules: &[
        ("above", "(d, d)", &["(_, d) in watch"]),
        ("above", "(d, f)", &["(d, o) in above", "(o, f) in parent"]),
        ("within", "(u, g)", &["(u, _) in watch", "(u, g) in member_of"]),
        ("answer", "(u, d)", &["(u, d) in watch", "(d, o) in above", "(g, o) in grant", "(u, g) in within"]),
    ],
    tables: |dice| {
        let parent = table("parent", 20_000, |at| vec![at + 20, dice.below(at / 8 + 20)]);
        let member_of = table("member_of", 20_000, |at| vec![at / 4, dice.below(200)]);
        let grant = table("grant", 4_000, |_| vec![dice.below(200), dice.below(2_500)]);
        vec![parent, member_of, grant, table("watch", 4_000, |_| vec![dice.below(5_000), dice.below(20_000)])]
    },
};

/// Only the paths from one node are asked for.
const ONE_SOURCE: Problem = Problem {
    rules: &[
        ("path", "(x, y)", &["(x, y) in edge"]),
        ("path", "(x, z)", &["(x, y) in edge", "(y, z) in path"]),
        ("answer", "y", &["(x, y) in path", "x == 5"]),
    ],
    tables: |dice| vec![table("edge", 12_000, |at| vec![at / 3, dice.below(4_000)])],
};

/// The matches in any order, comparisons turned round, a clause that adds nothing, and floats or wide ints for small ones.
struct Spelling {
    text: String,
    cell: Cell,
}

fn spelling(problem: &Problem, tables: &[Table], dice: &mut Dice) -> Spelling {
    let has_constant = problem.rules.iter().flat_map(|rule| rule.2).any(|condition| condition.contains("=="));
    let kinds: [(&str, Cell); 3] =
        [("int", Value::Int), ("float", |n| Value::Float(n as f64 + 0.5)), ("int", |n| Value::Int(n << 40))];
    let (kind, cell) = kinds[if has_constant || dice.one_in(2) { 0 } else { dice.below(3) }];
    let mut text = String::new();
    for (name, rows) in tables {
        text += &format!(
            "input {name}({})\n",
            Vec::from_iter((0..rows[0].len()).map(|at| format!("c{at}: {kind}"))).join(", ")
        );
    }
    for (name, element, conditions) in problem.rules {
        let (mut matches, tests): (Vec<&str>, Vec<&str>) = conditions.iter().partition(|text| text.contains(" in "));
        let mut body =
            Vec::from_iter((0..matches.len()).map(|_| matches.swap_remove(dice.below(matches.len())).to_owned()));
        for test in tests {
            let [a, relation, b] = Vec::from_iter(test.split(' '))[..] else { panic!("{test}") };
            body.push(if dice.one_in(2) { test.to_owned() } else { format!("{b} {} {a}", relation.replace('<', ">")) });
        }
        body.extend(dice.one_in(4).then(|| body[0].clone()));
        text += &format!("def {name} = {{ {element} | {} }}\n", body.join(", "));
    }
    Spelling { text: text + "output answer", cell }
}

fn give(engine: &Engine, tables: &[Table], cell: Cell) {
    for (name, rows) in tables {
        engine.insert(name, rows.iter().map(|row| Value::tuple(row.iter().map(|&n| cell(n))))).unwrap();
    }
    engine.commit().unwrap();
}

/// The work and the size of the answer. The tables from `first_late` on come in a second commit.
fn cost(builder: EngineBuilder, tables: &[Table], first_late: usize, cell: Cell) -> (u64, Option<u64>) {
    let engine = limited(builder.workers(1)).start().unwrap();
    give(&engine, &tables[..first_late], cell);
    if first_late < tables.len() {
        give(&engine, &tables[first_late..], cell);
    }
    (engine.usage().work, engine.count("answer").unwrap())
}

fn assert_alike(costs: &[((u64, Option<u64>), String)]) {
    let [least, most] = [costs.iter().min(), costs.iter().max()].map(Option::unwrap);
    assert!(costs.iter().all(|((_, answer), _)| *answer == least.0.1 && *answer > Some(0)), "{costs:?}");
    assert!(most.0.0 < FAULT * least.0.0, "{:?} for\n{}\n\n{:?} for\n{}", least.0, least.1, most.0, most.1);
}

const PROBLEMS: [Problem; 4] = [CONTEXTS, HUB, ACCESS, ONE_SOURCE];

#[test]
fn no_spelling_of_a_batch_does_ten_times_the_work() {
    for_seeds(PROBLEMS.len() as u64, |seed| {
        let (problem, mut dice) = (&PROBLEMS[seed as usize % PROBLEMS.len()], Dice::new(seed));
        let tables = (problem.tables)(&mut dice);
        let twin = |_| {
            let Spelling { text, cell } = spelling(problem, &tables, &mut dice);
            (cost(Program::compile(&text).unwrap().engine().batch(), &tables, tables.len(), cell), text)
        };
        assert_alike(&Vec::from_iter((0..10).map(twin)));
    });
}

#[test]
fn nor_do_rows_that_come_late() {
    for_seeds(2 * PROBLEMS.len() as u64, |seed| {
        let (problem, mut dice) = (&PROBLEMS[seed as usize / 2 % PROBLEMS.len()], Dice::new(seed));
        let tables = (problem.tables)(&mut dice);
        let twin = |first_late: usize| {
            let Spelling { text, cell } = spelling(problem, &tables, &mut dice);
            let builder = Program::compile(&text).unwrap().engine();
            let builder = if seed % 2 == 0 { builder } else { builder.retractable() };
            (cost(builder, &tables, first_late, cell), format!("{text}\nlate from table {first_late}"))
        };
        assert_alike(&Vec::from_iter([tables.len(), tables.len() - 1, 0].map(twin)));
    });
}

/// Only the planner's first guess can be to store such a join, and then no walk can mend it.
#[test]
fn a_stored_join_that_swells_is_given_up() {
    let text = "input a(x: int, k: int) input b(k: int, y: int) input c(y: int, x: int)
        def ra = a \\/ { (x, k) | (x, k) in answer, x < 0 }
        def rb = b \\/ { (x, k) | (x, k) in answer, x < 0 }
        def rc = c \\/ { (x, k) | (x, k) in answer, x < 0 }
        output answer = { (x, z) | (x, k) in ra, (k, y) in rb, (y, z) in rc }";
    // Whichever two are stored, their join gains millions of rows that lead nowhere.
    for (left, right) in [("a", "b"), ("b", "c")] {
        // The batch that measures the rows for the new plan stores that join too, until it is reviewed.
        let limits =
            lamvee::Limits::default().time(std::time::Duration::from_secs(60)).facts(12_000_000).memory(4 << 30);
        let engine = Program::compile(text).unwrap().engine().retractable().workers(2).limits(limits).start().unwrap();
        give(&engine, &["a", "b", "c"].map(|name| table(name, 20_000, |at| vec![at, at])), Value::Int);
        assert!(engine.explain(lamvee::Explain::Text).unwrap().contains(".join"));
        let rows =
            [table(left, 1_500, |at| vec![100_000 + at, 50_000]), table(right, 1_500, |at| vec![50_000, 200_000 + at])];
        give(&engine, &rows, Value::Int);
        assert_eq!(engine.count("answer").unwrap(), Some(20_000));
        assert!(engine.usage().facts < 500_000, "{:?}", engine.usage());
    }
}

/// Otherwise the tests above could not fail.
#[test]
fn without_adaptation_and_demand_some_spelling_does() {
    for (problem, off) in [(HUB, Optimization::Adapt), (ONE_SOURCE, Optimization::Demand)] {
        let mut dice = Dice::new(1);
        let tables = (problem.tables)(&mut dice);
        let is_costly = |_| {
            let Spelling { text, cell } = spelling(&problem, &tables, &mut dice);
            let work = |compiler: Compiler| {
                let limits = lamvee::Limits::default().facts(12_000_000).memory(4 << 30);
                let engine = compiler.compile(&text).unwrap().engine().workers(1).limits(limits).start().unwrap();
                engine.commit().unwrap();
                for (name, rows) in &tables {
                    engine.insert(name, rows.iter().map(|row| Value::tuple(row.iter().map(|&n| cell(n))))).unwrap();
                }
                // It may well pass the limit on facts.
                let _ = engine.commit();
                engine.usage().work
            };
            let [without, with] = [Program::compiler().without(off), Program::compiler()].map(work);
            println!("{without} without {off:?}, and {with} with it");
            without > FAULT * with
        };
        assert!((0..10).any(is_costly), "{off:?}");
    }
}

#[test]
fn a_test_for_existence_ends_at_its_first_witness() {
    let tables = (ONE_SOURCE.tables)(&mut Dice::new(1));
    let text = "import graph input edge(a: int, b: int) output answer = { 1 | (x, y) in graph.closure edge, x > y }";
    let (work, answer) = cost(Program::compile(text).unwrap().engine().batch(), &tables, 1, Value::Int);
    assert!(answer == Some(1) && work < 500_000, "{answer:?} after {work}");
}

#[test]
fn demand_goes_through_functions_freezes_and_negations() {
    let tables = (ONE_SOURCE.tables)(&mut Dice::new(1));
    for output in [
        "{ (v, y) | v in {1, 2}, y in after v }",
        "{ (v, size (freeze (after v))) | v in {1, 2} }",
        "{ x | (x, _) in edge, not (member (1, x) (freeze all)) }",
        "{ y | (1, y) in all } \\/ { x | (x, 2) in all }",
    ] {
        let given = "import graph input edge(a: int, b: int) def all = graph.closure edge";
        let text = format!("{given} def after v = {{ y | (v, y) in graph.closure edge }} output answer = {output}");
        let (work, answer) = cost(Program::compile(&text).unwrap().engine().batch(), &tables, 1, Value::Int);
        assert!(answer > Some(0) && work < 500_000, "{output}: {answer:?} after {work}");
    }
}

#[test]
fn the_nodes_on_a_cycle_cost_about_what_the_graph_does() {
    let tables = (ONE_SOURCE.tables)(&mut Dice::new(1));
    for output in ["graph.cycles edge", "{ x | (x, y) in graph.closure edge, x == y }"] {
        let program =
            Program::compile(&format!("import graph input edge(a: int, b: int) output answer = {output}")).unwrap();
        let (work, answer) = cost(program.engine().batch(), &tables, 1, Value::Int);
        assert!(answer > Some(3_000) && work < 500_000, "{answer:?} after {work}");
    }
}
