//! Soufflé programs. `cli/tests/cli/souffle.rs` has their files and flags.

use crate::support::{for_most_seeds, for_seeds, limited, mutated, printed};
use lamvee::{Engine, EngineBuilder, Error, Explain, Optimization, Program, Query, Value};
use lamvee_testkit::random::Dice;
use lamvee_testkit::reference::Reference;
use lamvee_testkit::souffle::cases;
use std::collections::BTreeSet;

pub fn compile(text: &str) -> Result<Program, Error> {
    Program::compiler().path("test.dl").compile(text)
}

/// Each relation on a line, with its rows as Soufflé spells them.
fn written(engine: &Engine) -> String {
    let line = |directive: &lamvee::Directive| {
        let mut rows = Vec::new();
        engine.snapshot(directive.relation()).unwrap().write_directed(&mut rows, directive).unwrap();
        lamvee_testkit::souffle::line(directive.relation(), &String::from_utf8(rows).unwrap())
    };
    engine.program().directives().iter().filter(|directive| !directive.is_input()).map(line).collect()
}

pub fn run(builder: EngineBuilder) -> Result<String, Error> {
    let engine = limited(builder).start()?;
    engine.commit()?;
    Ok(written(&engine))
}

#[test]
fn every_case_gives_its_rows_under_every_rendering() {
    for case in cases() {
        let program = compile(case.program).unwrap_or_else(|why| panic!("{}: {why}", case.name));
        let plain = Optimization::ALL.iter().copied().filter(|&other| other != Optimization::Specialize);
        let plain =
            plain.fold(Program::compiler(), lamvee::Compiler::without).path("test.dl").compile(case.program).unwrap();
        for builder in [
            program.engine().batch().workers(1),
            program.engine().batch().workers(3).scrambled(7),
            program.engine().workers(2),
            program.engine().retractable().workers(2),
            plain.engine().batch().workers(2),
        ] {
            assert_eq!(
                run(builder).unwrap_or_else(|why| panic!("{}: {why}", case.name)),
                case.expected,
                "{}",
                case.name
            );
        }
    }
}

#[test]
fn random_programs_agree_with_their_twins_in_the_reference_interpreter() {
    for_most_seeds(150, 95, |seed| {
        let (text, twin) = lamvee_testkit::random::twins(seed);
        let twin_program = Reference::new(&twin.program).unwrap_or_else(|| panic!("{}", twin.program));
        let expected = twin_program.meaning(&twin.facts, 60, 20_000_000)?;
        let program = compile(&text).unwrap_or_else(|why| panic!("{why}\n{text}"));
        for builder in [program.engine().batch().workers(1 + seed as usize % 3), program.engine().retractable()] {
            assert_eq!(crate::support::run(builder, &twin.facts)?, expected, "{text}\n{}", twin.program);
        }
        Some(())
    });
}

#[test]
fn no_choice_is_made_among_the_rows_of_an_input() {
    for (rules, expected) in [
        ("r(1, 0). r(3, 1). r(3, 2).", "r: 1 1 | 1 2 | 2 5 | 3 1\n"),
        ("r(1, 0). r(a + 1, b + 10) :- r(a, b), a < 3.", "r: 1 1 | 1 2 | 2 5 | 3 15\n"),
    ] {
        let program = compile(&format!(".decl r(a: number, b: number) choice-domain a .input r .output r {rules}"));
        let program = program.unwrap();
        for builder in [program.engine().batch(), program.engine().retractable()] {
            let engine = limited(builder).start().unwrap();
            engine.insert("r", [(1, 1), (1, 2), (2, 5)]).and_then(|()| engine.commit()).unwrap();
            assert_eq!(written(&engine), expected);
        }
    }
}

#[test]
fn a_symbol_is_written_as_the_bytes_that_were_read() {
    let program =
        compile(".decl s(x: symbol) .input s .decl o(x: symbol, n: number) .output o o(x, strlen(x)) :- s(x).");
    let program = program.unwrap();
    let [input, output] = program.directives() else { panic!() };
    // Java's zero and its surrogates, Latin-1, and the code point that holds a stray byte.
    for symbol in [&b"a\xc0\x80b"[..], b"\xed\xa0\xbd\xed\xb8\x80\xc3\xa9", b"caf\xe9", "\u{10ff80}".as_bytes()] {
        for copies in [1, 200_000] {
            let engine = limited(program.engine().batch()).start().unwrap();
            let file = std::io::Cursor::new([symbol, b"\n"].concat().repeat(copies));
            engine.load("s", lamvee::Source::reader("s.facts", file).directed(input)).unwrap();
            let mut bytes = Vec::new();
            engine.commit().and_then(|_| engine.snapshot("o")?.write_directed(&mut bytes, output)).unwrap();
            assert_eq!(bytes, [symbol, format!("\t{}\n", symbol.len()).as_bytes()].concat());
        }
    }
}

const LIVE: &str = ".decl edge(a: number, b: number) .input edge
    .decl path, same, pick, spanning(a: number, b: number)
    .decl class(a: number, b: number) eqrel
    .decl near(a: number, b: number, steps: number)
    .decl first(a: number, b: number) choice-domain a
    .decl tree(a: number, b: number) choice-domain b
    .decl sink(a: number)
    .decl summary(a: number, n: number, total: number, best: number, beyond: number)
    .output path, same, near, pick, spanning, sink, summary
    path(a, b) :- edge(a, b) ; path(a, c), edge(c, b).
    class(a, b) :- edge(a, b), a % 2 = b % 2.
    same(a, b) :- class(a, b), a < b.
    near(a, b, 1) :- edge(a, b).
    near(a, c, n + 1) :- near(a, b, n), edge(b, c).
    near(a, b, n) <= near(a, b, m) :- m < n.
    first(a, b) :- edge(a, b).
    pick(a, b) :- first(a, b).
    tree(0, 0).
    tree(a, b) :- tree(_, a), edge(a, b).
    spanning(a, b) :- tree(a, b).
    sink(b) :- edge(_, b), !edge(b, _).
    summary(a, count : path(a, _), sum b : edge(a, b), max b : path(a, b), count : { edge(b, _), b > a }) :- edge(a, _).";

#[test]
fn after_each_commit_the_rows_are_those_of_a_run() {
    let program = compile(LIVE).unwrap();
    let plan = program.explain(Explain::Text);
    assert!(plan.contains("spanning is recomputed") && plan.matches("is maintained").count() == 6, "{plan}");
    for_seeds(4, |seed| {
        let (mut dice, mut edges) = (Dice::new(seed), BTreeSet::new());
        let live = limited(program.engine().retractable().workers(2)).start().unwrap();
        let growing = limited(program.engine().workers(2)).start().unwrap();
        let mut expected = String::new();
        for _ in 0..8 {
            for _ in 0..4 {
                let edge = (dice.below(6) as i64, dice.below(6) as i64);
                if edges.remove(&edge) {
                    live.remove("edge", [edge])
                } else {
                    edges.insert(edge);
                    live.insert("edge", [edge])
                }
                .unwrap();
            }
            let batch = limited(program.engine().batch().workers(1)).start().unwrap();
            batch.insert("edge", edges.iter().copied()).unwrap();
            batch.commit().and_then(|_| live.commit()).unwrap();
            expected = written(&batch);
            assert_eq!(written(&live), expected, "{edges:?}");
        }
        for &edge in &edges {
            growing.insert("edge", [edge]).and_then(|()| growing.commit()).unwrap();
        }
        growing.close("edge").and_then(|()| growing.commit()).unwrap();
        assert_eq!(written(&growing), expected, "{edges:?}");
    });
}

#[test]
fn a_module_gives_its_relations_and_only_their_failures() {
    let folder = tempfile::tempdir().unwrap();
    let module = ".type Pair = [a: number, b: symbol] .decl n(x: number) .input n
        .comp C { .decl twice(x: number, p: Pair) twice(2 * x, [x, \"s\"]) :- n(x), !n(x + 1). } .init c = C
        .decl share(x: number) share(6 / x) :- n(x).";
    std::fs::write(folder.path().join("m.dl"), module).unwrap();
    let text =
        "import \"m.dl\" as m output o = { (s, x + 1) | (x, _, s) in m.c_twice } output k = size (freeze m.c_twice)";
    let program = Program::compiler().path(folder.path().join("main.lv")).compile(text).unwrap();
    let engine = limited(program.engine().retractable()).start().unwrap();
    engine.insert("n", [0, 1, 5]).and_then(|()| engine.commit()).unwrap();
    assert_eq!(printed(&engine), "o = {(\"s\", 3), (\"s\", 11)}\nk = 2\n");
    assert!(matches!(engine.query(&Query::new("m.share")), Err(Error::Top { .. })));
    engine.remove("n", [0]).and_then(|()| engine.commit()).unwrap();
    assert_eq!(engine.query(&Query::new("m.share")).unwrap().value.to_string(), "{1, 6}");
}

#[test]
fn rows_are_checked_against_their_types_and_outlive_the_engine() {
    let text = ".type L = [s: symbol, x: float, rest: L] .type T = Leaf {} | Node { l: L }
        .decl r(n: number, u: unsigned, x: float, t: T) .input r .output r";
    let folder = tempfile::tempdir().unwrap();
    let open = |text: &str| limited(compile(text).unwrap().engine().retractable().state(folder.path())).start();
    let engine = open(text).unwrap();
    for bad in
        [(1i64 << 31, 0i64, 0.0, "$Leaf"), (0, -1, 0.0, "$Leaf"), (0, 0, 1e39, "$Leaf"), (0, 0, 0.0, "$Node([a, 1])")]
    {
        assert!(matches!(engine.insert("r", [bad]), Err(Error::Row { .. })), "{bad:?}");
    }
    engine.insert("r", [Value::from((-1, 4_000_000_000i64, 0.1, r#"$Node(["a,\"]", -inf, nil])"#))]).unwrap();
    engine.commit().unwrap();
    drop(engine);
    let engine = open(text).unwrap();
    engine.commit().unwrap();
    assert_eq!(written(&engine), "r: -1 4000000000 0.100000001 $Node([a,\"], -inf, nil])\n");
    drop(engine);
    assert!(matches!(open(&text.replace("x: float, rest", "rest")), Err(Error::Folder(_))));
}

#[test]
fn a_mistake_is_told_with_its_place() {
    let header = ".decl n(x: number) .decl s(x: symbol) .output n, s\n";
    for (text, message, place) in [
        ("n(x) :- !n(x).", "recursion through negation: `n`", "2:10"),
        ("n(count : n(_)).", "recursion through an aggregate", "2:11"),
        ("n(y) :- s(_).", "the variable `y` is ungrounded", "2:3"),
        ("n(1) :- s(x), y < strlen(x).", "the variable `y` is ungrounded", "2:15"),
        ("n(1, 2).", "`n` has 1 columns, and is used with 2", "2:1"),
        ("n(x) :- s(x).", "`x` is `symbol`, and here it must be `number`", "2:1"),
        ("n(2147483648).", "does not fit `number`", "2:3"),
        ("n(1) :- t(1).", "the relation `t` is not declared", "2:9"),
        ("#define F(a) n(a + \"s\").\nF(1)", "mismatched types", "2:"),
        ("#if 1\n", "no `#endif`", "2:2"),
        ("#error stop here", "#error stop here", "2:2"),
        ("#include \"nowhere.dl\"", "there is no file nowhere.dl", "2:10"),
        (".functor f(x: number): number n(@f(1)).", "these functors are missing: `f`", "2:10"),
        (".input n(IO=postgres)", "there is no `IO=postgres`", "2:10"),
        ("n(autoinc()) :- n(_).", "`autoinc` cannot be in a recursive rule", "2:3"),
        ("s(as(1 + x, symbol)) :- n(x).", "`as` from `number` to `symbol`", "2:3"),
        (".type A <: B .type B <: A", "is defined by itself", "2:"),
        (".comp C { .init c = C } .init c = C", "components may nest", "2:21"),
    ] {
        let error = compile(&format!("{header}{text}")).unwrap_err().to_string();
        assert!(error.contains(message) && error.contains(&format!("test.dl:{place}")), "{text}: {error}");
    }
    for (text, message) in
        [("n(0). n(1 / x) :- n(x).", "division by zero"), ("n(to_number(\"x\")).", "`to_number` of \"x\"")]
    {
        let error = run(compile(&format!("{header}{text}")).unwrap().engine().batch()).unwrap_err();
        assert!(matches!(error, Error::Top { .. }) && error.to_string().contains(message), "{error}");
    }
}

#[test]
fn what_is_too_large_is_refused() {
    let doubling: String = (0..60).map(|n| format!("#define M{} M{n} M{n}\n", n + 1)).collect();
    for (text, message) in [
        (format!("{doubling} M60"), "macros may expand"),
        (format!("#define F(x) x\n{}1{}", "F(".repeat(3_000), ")".repeat(3_000)), "macros may expand"),
        (format!("#if {}1\n#endif", "!".repeat(100_000)), "may nest"),
        (format!("n({}1{}).", "(".repeat(100_000), ")".repeat(100_000)), "may nest"),
        (format!("n(1{}).", " + 1".repeat(100_000)), "may nest"),
        (format!("n(1) :- n(1){}.", ", (n(2); n(3))".repeat(60)), "a rule may come to"),
    ] {
        let error = compile(&format!(".decl n(x: number) .output n\n{text}")).unwrap_err().to_string();
        assert!(error.contains(message), "{error:.300}");
    }
}

#[test]
fn a_damaged_program_is_planned_or_refused() {
    let pieces: [&[u8]; 16] = [
        b"(",
        b")",
        b"[",
        b"_",
        b"!",
        b"x",
        b", ",
        b"; ",
        b".",
        b"$",
        b"nil",
        b"\n#",
        b"\"",
        b" count : ",
        b" = ",
        b"1.5",
    ];
    let all = cases();
    for_seeds(1_500, |seed| {
        let mut dice = Dice::new(seed);
        let text = mutated(all[dice.below(all.len())].program.as_bytes(), &pieces, &mut dice);
        match compile(&String::from_utf8_lossy(&text)) {
            Ok(program) => drop(program.explain(Explain::Dot)),
            Err(error) => assert!(error.to_string().contains("-->"), "{error}"),
        }
    });
}

#[test]
fn a_lamvee_program_may_still_be_named_dl() {
    let program = compile("output o = 1").unwrap();
    assert!(!program.is_souffle() && program.outputs().eq(["o"]));
}

#[test]
fn keys_in_records_and_negated_equivalences_cost_no_square() {
    let text = ".type P = [a: number, b: number] .decl r, two(p: P) .decl same(a: number, b: number) eqrel .decl out(a: number)
        .printsize two, out
        r([a, a + 1]), same(a, a + 1) :- a = range(0, 5000).
        two([a, c]) :- r([a, b]), r([b, c]).
        out(a) :- a = range(0, 6000), !same(a, 7).";
    let program = compile(text).unwrap();
    assert!(!program.explain(Explain::Text).contains("quadratic"));
    assert_eq!(run(program.engine().batch().workers(2)).unwrap(), "two: two 4999\nout: out 999\n");
}

/// Each step is a recursion that negates the one before, so a batch is planned in phases.
#[test]
fn a_long_chain_gives_the_same_rows_in_phases() {
    let step = |n: usize| {
        format!(
            ".decl r{n}(x: number, tag: Tag) r{n}({n}, [{n}, \"s\"]).
             r{n}(y, [n, s]) :- r{n}(x, [n, s]), edge(x, y), (!r{0}(y, _) ; y % {n} = 0).
             size({n}, c) :- c = count : r{n}(_, _), c > 0.\n",
            n - 1
        )
    };
    let header = ".type Tag = [n: number, s: symbol] .decl edge, size(a: number, b: number) .output size, r16
        .decl r0(x: number, tag: Tag) edge(x, (x * k + 1) % 97) :- x = range(0, 97), k = range(2, 5).\n";
    let text = format!("{header}{}", String::from_iter((1..=16).map(step)));
    let whole = Program::compiler().without(Optimization::Phase).path("test.dl").compile(&text).unwrap();
    let expected = run(whole.engine().batch().workers(1)).unwrap();
    assert!(expected.starts_with("size: 1 97 | 10 "), "{expected}");
    for workers in 1..=3 {
        assert_eq!(run(compile(&text).unwrap().engine().batch().workers(workers)).unwrap(), expected);
    }
    let failing = compile(&format!("{text} size(0, 1 / (x - x)) :- r16(x, _).")).unwrap();
    assert!(matches!(run(failing.engine().batch()), Err(Error::Top { .. })));
}
