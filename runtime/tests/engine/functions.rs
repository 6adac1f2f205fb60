//! Code that rules call: its limits, its inputs, and what it costs. Work is bounded by facts, never by time.

use crate::support::limited;
use lamvee::{Change, Engine, EngineBuilder, Error, Explain, Limit, Limits, Optimization, Program, Value};

fn renderings(text: &str) -> [EngineBuilder; 2] {
    let program = Program::compile(text).unwrap();
    [program.engine().batch().workers(2), program.engine().retractable().workers(2)]
}

fn value(engine: &Engine) -> String {
    engine.snapshot("a").unwrap().to_string()
}

#[test]
fn a_loop_without_end_obeys_the_limits() {
    let bodies = ["up (n + 1)", "{next = up (n + 1)}.next", "size (freeze { x | x in range 0 9 }) + up (n + 1)"];
    for builder in bodies
        .into_iter()
        .flat_map(|body| renderings(&format!("def up n = if n < 0 then 0 else {body} output a = up 0")))
    {
        let stopped =
            limited(builder).limits(Limits::default().facts(20_000).memory(4 << 30)).start().unwrap().commit();
        assert!(matches!(stopped, Err(Error::Limit { limit: Limit::Facts(_), .. })), "{stopped:?}");
    }
}

#[test]
fn a_recursion_goes_a_million_deep() {
    for builder in renderings("def depth n = if n == 0 then 0 else 1 + depth (n - 1) output a = depth 1000000") {
        let engine = limited(builder).start().unwrap();
        engine.commit().unwrap();
        assert_eq!(value(&engine), "1000000");
    }
}

/// Rules see this only in records that are rows, so it needs `specialize` or `compile`, and is no case for every choice.
#[test]
fn calls_on_equal_records_are_the_same_call() {
    let text = "def step n = (n + 1) % 3
        def fib r = if r.n < 2 then r.n else fib {n = r.n - 1} + fib {n = r.n - 2}
        def spin r = if r.n > 5 then 1 else spin {n = step r.n, odd = if r.n % 2 == 1 then true}
        output a = {fib {n = 80}, spin {n = 0}}";
    let without = |off| Program::compiler().without(off).compile(text).unwrap().engine().batch();
    for builder in renderings(text).into_iter().chain([Optimization::Compile, Optimization::Specialize].map(without)) {
        let engine = limited(builder).start().unwrap();
        engine.commit().unwrap();
        assert_eq!(value(&engine), "{23416728348467685}");
    }
}

#[test]
fn a_top_in_code_goes_with_its_row() {
    let text =
        "input n(x: int) def ratio x k = if k == 0 then 60 / x else ratio x (k - 1) output a = { ratio x 3 | x in n }";
    let [_, builder] = renderings(text);
    let engine = limited(builder).start().unwrap();
    engine.insert("n", [0, 2]).unwrap();
    assert!(matches!(engine.commit(), Err(Error::Top { .. })));
    engine.remove("n", [0]).unwrap();
    engine.commit().unwrap();
    assert_eq!(value(&engine), "{30}");
}

#[test]
fn an_output_of_code_is_maintained_until_a_value_is_no_datum() {
    let text = r"import list input n(x: int)
        def upto x = if x < 0 then botv else if x == 0 then [] else x :: (upto (x - 1) \/ botv)
        output doubles = { 2 * x | x in n }
        output a = { (x, list.map (fun y -> y + 1) (upto x)) | x in n }
        output halves = { x / 2 | x in n }";
    let [_, builder] = renderings(text);
    let engine = limited(builder).start().unwrap();
    assert!(!engine.explain(Explain::Text).unwrap().contains("recomputed"));
    let changes = ["doubles", "a", "halves"].map(|name| engine.subscribe::<Value>(name).unwrap());
    for (adds, x, expected) in
        [(true, 2, "{(2, [3, 2])}"), (true, -4, "{(-4, botv), (2, [3, 2])}"), (false, 2, "{(-4, botv)}")]
    {
        if adds { engine.insert("n", [x]) } else { engine.remove("n", [x]) }.unwrap();
        engine.commit().unwrap();
        assert_eq!(value(&engine), expected);
        for told in &changes {
            let rows = Vec::from_iter(told.try_iter().filter(|change| !matches!(change, Change::Replaced(_))));
            assert!(
                matches!((&rows[..], adds), ([Change::Added(_)], true) | ([Change::Removed(_)], false)),
                "{rows:?}"
            );
        }
    }
}

#[test]
fn a_batch_lets_code_search_a_small_input_and_a_stream_answers_before_it_is_closed() {
    let text = "input next(state: int, digit: int, after: int)
        def run state n = if n == 0 then state else let digit = n % 2 in for (state, digit, after) in next -> run after (n / 2)
        output a = { run 0 n | n in {5, 12} }";
    let program = Program::compile(text).unwrap();
    for (builder, is_code) in [(program.engine().batch(), true), (program.engine(), false)] {
        let engine = limited(builder).start().unwrap();
        engine
            .insert("next", (0i64..20).flat_map(|state| [0, 1].map(|digit| (state, digit, (2 * state + digit) % 20))))
            .unwrap();
        engine.commit().unwrap();
        assert_eq!(value(&engine), "{3, 5}");
        assert_eq!(!engine.explain(Explain::Text).unwrap().contains("run.calls"), is_code);
    }
}

#[test]
fn a_stream_that_reads_itself_and_an_input_is_linear() {
    let text = r"import list import set
        input most(n: int)
        def up_to most (x :: xs) = if x > most then [] else x :: (up_to most xs \/ botv)
        def evens = 0 :: (up_to (set.max (freeze most)) (list.map (fun x -> x + 2) evens) \/ botv)
        output a = list.length evens";
    let [builder, _] = renderings(text);
    let engine = builder.limits(Limits::default().facts(200_000).memory(4 << 30)).start().unwrap();
    engine.insert("most", [100_000]).unwrap();
    engine.commit().unwrap();
    assert_eq!(value(&engine), "50001");
}

#[test]
fn a_freeze_that_waits_for_itself_names_its_calls() {
    let text = "def wins p = size (freeze { 1 | wins ((p + 1) % 2) == 0 }) output a = wins 0";
    for builder in renderings(text) {
        let engine = limited(builder).start().unwrap();
        engine.commit().unwrap();
        let warnings = format!("{:?}", engine.take_warnings());
        assert!(
            warnings.contains("waits for itself, and so has no answer, in `wins` with p = 0 and `wins` with p = 1"),
            "{warnings}"
        );
        assert_eq!(value(&engine), "bot");
    }
}

/// A batch with the rows `(n, n - 1, n % 7)`, which are too many to be a small input.
fn on_links(text: &str) -> (Engine, Result<(), Error>) {
    let program = Program::compile(&format!("input link(id: int, next: int, cost: int) {text}")).unwrap();
    let engine = limited(program.engine().batch().workers(2)).start().unwrap();
    engine.insert("link", (0i64..7000).map(|n| (n, n - 1, n % 7))).unwrap();
    let outcome = engine.commit().map(drop);
    (engine, outcome)
}

#[test]
fn code_searches_a_large_input_for_few_calls() {
    let by_pattern = "def total x = if x < 0 then 0 else for (x, y, c) in link -> c + total y";
    let by_arithmetic = "def total x = if x < 0 then 0 else for (_, y, c) in link, y == x - 1 -> c + total y";
    let (few, many) = ("output a = total 6999", "output a = size (freeze { total x | (x, _, _) in link })");
    for (total, output, expected, is_code) in
        [(by_pattern, few, "21000", true), (by_arithmetic, few, "21000", true), (by_pattern, many, "6001", false)]
    {
        let (engine, outcome) = on_links(&format!("{total} {output}"));
        outcome.unwrap();
        assert_eq!(value(&engine), expected);
        assert_eq!(engine.explain(Explain::Text).unwrap().contains("code("), is_code, "{total} {output}");
    }
}

#[test]
fn a_key_that_is_computed_ahead_fails_only_where_it_is_reached() {
    let walk = |id: i64| format!("def f x = for ({id}, y, _) in link, y == 6 / x -> f (x - 1) + 1 output a = f 0");
    assert!(matches!(on_links(&walk(3)).1, Err(Error::Top { .. })));
    let (engine, outcome) = on_links(&walk(9999));
    outcome.unwrap();
    assert_eq!(value(&engine), "bot");
}

#[test]
fn a_freeze_that_diverges_on_an_input_holds_up_no_other_call() {
    let text = r"input step(from: int, by: int)
        def onward k x = {x} \/ for (k, by) in step -> onward k (x + by)
        output a = { (k, size (freeze (onward k 0))) | (k, _) in step, k < 3 }";
    for rows in [3i64, 2000, 7000] {
        let builder = Program::compile(text).unwrap().engine().batch().workers(2);
        let engine = builder.limits(Limits::default().facts(400_000).memory(4 << 30)).start().unwrap();
        engine.insert("step", (1..rows).map(|k| (k, k % 2))).unwrap();
        assert!(matches!(engine.commit(), Err(Error::Limit { .. })));
        assert_eq!(value(&engine), "{(2, 1)}", "{rows} rows");
    }
}

#[test]
fn a_freeze_whose_calls_all_end_stays_with_rules() {
    let text = r"input edge(from: int, to: int)
        def near k x = {x} \/ if k > 0 then for (x, y) in edge -> near (k - 1) y
        output a = { size (freeze (near 30 x)) | (x, _) in edge }";
    let engine = limited(Program::compile(text).unwrap().engine().batch().workers(2)).start().unwrap();
    engine.insert("edge", (0i64..1500).map(|n| (n, (n + 1) % 1500))).unwrap();
    engine.commit().unwrap();
    assert_eq!(value(&engine), "{31}");
    assert!(!engine.explain(Explain::Text).unwrap().contains("code("));
}

#[test]
fn code_searches_a_small_input_of_records() {
    let text = "input link {id: int, next: int}
        def steps x = if x < 0 then 0 else for l in link, l.id == x -> 1 + steps l.next
        output a = steps 99";
    let engine = limited(Program::compile(text).unwrap().engine().batch()).start().unwrap();
    engine.insert("link", (0i64..100).map(|n| (n, n - 2))).unwrap();
    engine.commit().unwrap();
    assert_eq!(value(&engine), "50");
    assert!(engine.explain(Explain::Text).unwrap().contains("code("));
}

/// In any order, each bound would be tightened once for each start before it.
#[test]
fn a_deep_recursion_on_intervals_stays_near_linear() {
    let (engine, outcome) = on_links(
        r"def span x = (for (x, _, _) in link -> (at_most 0, at_least 0))
            \/ for (x, y, c) in link, let (low, high) = span y -> (low - c, high + c)
        output a = span 6999",
    );
    outcome.unwrap();
    assert_eq!(value(&engine), "(at_most (-21000), at_least 21000)");
}
