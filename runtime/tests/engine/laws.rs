//! The laws of the join, and monotonicity, on random values and programs.

use crate::support::{for_most_seeds, run};
use lamvee::Program;
use lamvee_testkit::random::{Dice, Sample, sample, terms_of_one_type};
use lamvee_testkit::reference::{Facts, Meaning};

fn meaning(text: &str, facts: &Facts) -> Option<Meaning> {
    run(Program::compile(text).unwrap().engine().batch().workers(1), facts)
}

#[test]
fn join_is_associative_commutative_and_idempotent() {
    for_most_seeds(200, 90, |seed| {
        let (prelude, [a, b, c]) = terms_of_one_type(seed);
        let value = |term: String| meaning(&format!("{prelude}output it = {term}"), &Facts::new());
        // A pair keeps the compiler from flattening the inner join into the outer one.
        let apart = |term: String| format!("(let (x, _) = ({term}, ()) in x)");
        let context = format!("{a}\n{b}\n{c}");
        assert_eq!(value(format!("{a} \\/ {b}"))?, value(format!("{b} \\/ {a}"))?, "{context}");
        assert_eq!(value(format!("{a} \\/ {a} \\/ bot"))?, value(a.clone())?, "{context}");
        let (left, right) = (apart(format!("{a} \\/ {b}")), apart(format!("{b} \\/ {c}")));
        assert_eq!(value(format!("{left} \\/ {c}"))?, value(format!("{a} \\/ {right}"))?, "{context}");
        Some(())
    });
}

#[test]
fn more_rows_never_shrink_an_output() {
    for_most_seeds(150, 60, |seed| {
        let only_grows = |sample: &Sample| !["freeze", "at_most"].iter().any(|word| sample.program.contains(word));
        let Sample { program: text, facts } =
            (0..1_000).map(|nth| sample(3 * (1_000 * seed + nth))).find(only_grows)?;
        let mut dice = Dice::new(seed);
        let mut fewer = facts.clone();
        fewer.values_mut().for_each(|rows| rows.retain(|_| !dice.one_in(3)));
        let (Some(Meaning::Outputs(small)), Some(large)) = (meaning(&text, &fewer), meaning(&text, &facts)) else {
            return None;
        };
        // A set is below another if joining it changes nothing.
        let clauses: String = small.lines().map(|line| format!("def {line}\n")).collect();
        assert_eq!(meaning(&(text.clone() + &clauses), &facts), Some(large), "{text}\n{small}");
        Some(())
    });
}
