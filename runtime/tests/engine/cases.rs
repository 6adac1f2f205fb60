//! The cases of `testkit/cases` that end by themselves, under each rendering and each choice of optimisations.

use crate::support::run;
use lamvee::{Compiler, Optimization, Program};
use lamvee_testkit::cases::{self, Case};
use lamvee_testkit::reference::{Facts, Meaning};

fn ending(cases: Vec<Case>) -> impl Iterator<Item = (String, String, Meaning)> {
    let cases = cases.into_iter().filter(|case| case.flags.is_empty());
    cases.filter_map(|case| match case.exit_code {
        0 => Some((case.name, case.program, Meaning::Outputs(case.expected + "\n"))),
        3 => Some((case.name, case.program, Meaning::Top)),
        _ => None,
    })
}

#[test]
fn every_rendering_gives_the_expected_values() {
    for (name, text, expected) in ending(cases::all()) {
        let program = Program::compile(&text).unwrap();
        for builder in [program.engine(), program.engine().retractable(), program.engine().watched()] {
            let context = format!("{name}: {builder:?}");
            assert_eq!(run(builder.workers(2), &Facts::new()).as_ref(), Some(&expected), "{context}");
        }
    }
}

#[test]
fn no_optimization_is_needed_for_them() {
    for (name, text, expected) in ending(cases::all()) {
        for off in Optimization::ALL.chunks(1).chain([Optimization::ALL]) {
            let program = off.iter().copied().fold(Program::compiler(), Compiler::without).compile(&text).unwrap();
            let found = run(program.engine().batch().workers(1), &Facts::new());
            assert_eq!(found.as_ref(), Some(&expected), "{name} without {off:?}");
        }
    }
}

/// They run long enough to get machine code, and then meet what that was not made for.
#[test]
fn hot_functions_give_the_expected_values() {
    for (name, text, expected) in ending(cases::of_file("hot")) {
        let (program, plain) = (
            Program::compile(&text).unwrap(),
            Program::compiler().without(Optimization::Inline).compile(&text).unwrap(),
        );
        for builder in [program.engine().batch(), program.engine().retractable(), plain.engine().batch()] {
            let context = format!("{name}: {builder:?}");
            assert_eq!(run(builder.workers(1), &Facts::new()).as_ref(), Some(&expected), "{context}");
        }
    }
}
