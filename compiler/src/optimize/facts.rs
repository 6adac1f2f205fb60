//! Puts constants in the place of a match on written facts, where only one of them fits. If none does, the rule goes. So does one that
//! asks a tiny input for constants that it lacks, which is how analyses are configured.
//!
//! ```text
//! word_size(8).
//! fits(a) :- block(a, end), word_size(w), a + w <= end.      →      fits(a) :- block(a, end), a + 8 <= end.
//! ```

use crate::constant::ConstId;
use crate::ir::{Action, Operand, Program, Relation, Role, Step, simplify};

/// A longer table is left to an index.
const FEW_FACTS: usize = 256;

/// Tells whether there was such a match.
pub fn substitute(program: &mut Program) -> bool {
    let (by_head, relations, mut has_changed) = (program.rules_by_head(), &program.relations, false);
    // For a match on such a table, the fact that fits, if there is at most one.
    let only_fact = |step: &Step| {
        let Action::Match(id) = step.action else { return None };
        if let Some(rows) = &relations[id].few_rows {
            let fits = |row: &Vec<Option<ConstId>>| {
                row.iter()
                    .zip(&step.operands)
                    .all(|(own, word)| word.var().is_some() || own.map(Operand::Const) == Some(*word))
            };
            return (!rows.iter().any(fits)).then_some(None);
        }
        let Relation { role: Role::Plain, facts, is_journaled: false, .. } = &relations[id] else { return None };
        ((1..=FEW_FACTS).contains(&facts.len()) && by_head[id.index()].is_empty()).then_some(())?;
        let agrees = |(&own, &word): (_, &Operand)| word.var().is_some() || word == Operand::Const(own);
        let mut fitting = facts.iter().filter(|fact| fact.iter().zip(&step.operands).all(agrees));
        let first = fitting.next();
        fitting.next().is_none().then_some(first)
    };
    program.rules.retain_mut(|rule| {
        while let Some((at, fact)) = rule.body.iter().enumerate().find_map(|(at, step)| Some((at, only_fact(step)?))) {
            has_changed = true;
            let Some(fact) = fact else { return false };
            let equal = |(&word, &own): (&Operand, _)| Step::new(Action::Equal, [word, Operand::Const(own)]);
            let equations = Vec::from_iter(rule.body[at].operands.iter().zip(fact).map(equal));
            rule.body.splice(at..=at, equations);
            if !simplify(rule) {
                return false;
            }
        }
        true
    });
    has_changed
}
