//! Runs the examples in the standard modules' comments, and keeps `docs/stdlib.md` made of those comments.

use crate::support::limited;
use lamvee::Program;
use lamvee_stdlib::MODULES;
use std::fmt::Write;

struct Function<'a> {
    /// Its name and parameters.
    heading: &'a str,
    text: Vec<&'a str>,
    examples: Vec<(&'a str, &'a str)>,
}

/// The module's own comment, and its public functions.
fn parse(source: &str) -> (Vec<&str>, Vec<Function<'_>>) {
    let mut blocks = source.split("\n\n").map(|block| {
        let comment: Vec<&str> = block.lines().map_while(|line| line.strip_prefix("-- ")).collect();
        let headings: Vec<&str> = block.lines().filter_map(|line| line.strip_prefix("def ")).collect();
        assert!(headings.len() <= 1, "each definition needs its own comment: {headings:?}");
        (comment, headings.first().map(|line| line.split_once(" =").unwrap().0))
    });
    let introduction = blocks.next().unwrap().0;
    let functions = blocks.filter_map(|(comment, heading)| {
        let (text, rest) = comment.split_at(comment.iter().take_while(|line| !line.starts_with("> ")).count());
        let examples = rest.chunks(2).map(|pair| (&pair[0][2..], pair[1].strip_prefix("= ").unwrap())).collect();
        Some(Function { heading: heading.filter(|name| !name.starts_with('_'))?, text: text.to_vec(), examples })
    });
    (introduction, functions.collect())
}

#[test]
fn every_function_has_a_comment_and_examples_that_hold() {
    let mut wrong = Vec::new();
    for (module, source) in MODULES {
        for Function { heading, text, examples } in parse(source).1 {
            let name = format!("{module}.{}", heading.split(' ').next().unwrap());
            assert!(!text.is_empty() && examples.iter().any(|(code, _)| code.contains(&name)), "{name}");
            for (code, expected) in examples {
                let program = Program::compiler().expression(code).compile("").unwrap_or_else(|why| panic!("{why}"));
                let engine = limited(program.engine().until_final().workers(2)).start().unwrap();
                let found = engine.commit().map(|_| engine.snapshot("it").unwrap().to_string());
                let warnings = [program.warnings(), &engine.take_warnings()].concat();
                if found.as_deref().ok() != Some(expected) || !warnings.is_empty() {
                    wrong.push(format!("{code}\n  gives {found:.200?}, not {expected} {warnings:?}"));
                }
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn no_module_has_a_warning() {
    for (name, source) in MODULES {
        let public = parse(source).1.into_iter().map(|own| own.heading.split(' ').next().unwrap().to_owned());
        let uses = String::from_iter(public.map(|own| format!("def _{own} = {name}.{own}\n")));
        let analysis = Program::compiler().analyze(&format!("import {name}\n{uses}"));
        assert!(analysis.diagnostics().is_empty(), "{name}: {analysis:?}");
    }
}

#[test]
fn the_manual_is_current() {
    let mut page = "# The standard library

<!-- Generated from stdlib/modules. Update it with: LAMVEE_BLESS=1 cargo test --workspace the_manual_is_current -->

The modules are built into the binary. After `import graph`, a function is `graph.closure`. `lamvee eval` and the REPL
need no `import`, so each example below can be pasted there.
"
    .to_owned();
    for (module, source) in MODULES {
        let (introduction, functions) = parse(source);
        write!(page, "\n## {module}\n\n{}\n", introduction.join("\n")).unwrap();
        for Function { heading, text, examples } in functions {
            write!(page, "\n### `{module}.{heading}`\n\n{}\n\n```\n", text.join("\n")).unwrap();
            examples.iter().for_each(|(code, value)| writeln!(page, "{code}\n-- {value}").unwrap());
            page += "```\n";
        }
    }
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/stdlib.md");
    if std::env::var_os("LAMVEE_BLESS").is_some() {
        std::fs::write(file, &page).unwrap();
    }
    assert!(std::fs::read_to_string(file).unwrap() == page, "docs/stdlib.md is out of date: its top says what to run");
}
