//! A match of which a rule needs just some row, or the best number for its bound. Under retraction that rule would count every
//! derivation.
//!
//! ```text
//! outbid(i) :- bid(i, a, p), bid(_, a, q), q > p.   →   outbid(i) :- bid(i, a, p), (_) = least of final ordered(a, p < _).
//!                                                       ordered(a, q, ()) :- bid(_, a, q).
//! ```

use super::{Ranged, Strata};
use crate::ir::{Bindings, Merge, Operand, Program, Rule, Sense, Step, Summary, Var};

pub(super) fn ask(program: &mut Program, strata: &Strata) {
    for position in 0..program.rules.len() {
        let (mut windowed, matches) = (None, strata.candidates(program, &program.rules[position]));
        for matched in matches {
            let rule = windowed.as_ref().unwrap_or(&program.rules[position]).clone();
            windowed = with_window(program, strata, &rule, &matched).or(windowed);
        }
        if let Some(mut rule) = windowed {
            rule.renumber();
            program.rules[position] = rule;
        }
    }
}

/// The steps that can run without the match, in an order in which they can, and the others.
fn without(rule: &Rule, matched: &Step) -> [Vec<Step>; 2] {
    let (mut known, mut apart, mut rest) = (Bindings::default(), Vec::new(), rule.body.clone());
    while let Some(at) = rest.iter().position(|step| step != matched && known.can_run(step)) {
        known.run(apart.push_mut(rest.remove(at)));
    }
    [apart, rest]
}

fn with_window(program: &mut Program, strata: &Strata, rule: &Rule, matched: &Step) -> Option<Rule> {
    let fresh = rule.variables();
    let ranged = Ranged::of(program, strata, (rule, matched), without(rule, matched), fresh + 1)?;
    let (summary, element, answer) = match (program.relations[rule.head].merge, rule.columns.split_last()) {
        _ if ranged.known.knows_all(&rule.columns) => (Summary::Least, Operand::UNIT, Operand::Var(Var::new(fresh))),
        (Merge::Bound(sense), Some((&number, key))) if ranged.known.knows_all(key) && ranged.is_own(number) => {
            (if sense == Sense::AtMost { Summary::Least } else { Summary::Greatest }, number, number)
        }
        _ => return None,
    };
    let asks = ranged.ask(program, rule, (summary, &[element], answer), None);
    Some(Rule { body: [ranged.parts.guards, ranged.range.steps, vec![asks]].concat(), ..rule.clone() })
}
