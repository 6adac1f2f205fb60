//! Lubs that are choices. Where no two sides can give different values, the first whose pattern matches will do, and the
//! others need not wait.

use super::Assembler;
use crate::constant::ConstId;
use crate::ir::Path;
use crate::term::{Local, Term, TermId};
use hashbrown::HashMap;

/// Each two sides are compared.
const MAX_SIDES: usize = 32;

/// The data that a side's pattern wants in parts of variables, and what comes after it.
struct Pattern {
    literals: HashMap<(Local, Path), ConstId>,
    body: TermId,
}

impl Assembler<'_> {
    pub(super) fn is_choice(&self, sides: &[TermId]) -> bool {
        if !(2..=MAX_SIDES).contains(&sides.len()) || !sides.iter().all(|&side| self.has_plain_pattern(side)) {
            return false;
        }
        let patterns = Vec::from_iter(sides.iter().map(|&side| self.pattern(side)));
        let agree = |a: &Pattern, b: &Pattern| {
            a.literals.iter().any(|(place, literal)| b.literals.get(place).is_some_and(|other| other != literal))
                || matches!([a, b].map(|side| &self.program.terms[side.body].term), [Term::Const(x), Term::Const(y)] if x == y)
        };
        patterns.iter().enumerate().all(|(at, a)| patterns[..at].iter().all(|b| agree(a, b)))
    }

    fn pattern(&self, side: TermId) -> Pattern {
        let (mut pattern, mut places) = (Pattern { literals: HashMap::new(), body: side }, HashMap::new());
        while let Some(rest) = self.past_elimination(&mut pattern, &mut places) {
            pattern.body = rest;
        }
        pattern
    }

    fn past_elimination(&self, pattern: &mut Pattern, places: &mut HashMap<Local, (Local, Path)>) -> Option<TermId> {
        let place_of =
            |term: TermId| self.local_of(term).map(|local| places.get(&local).copied().unwrap_or((local, Path::WHOLE)));
        match self.program.terms[pattern.body].term {
            Term::Let { local, value, body } => {
                places.insert(local, place_of(value)?);
                Some(body)
            }
            Term::LetPair { left, right, value, body } => {
                let (whole, path) = place_of(value)?;
                places.extend([(left, (whole, path.then(false)?)), (right, (whole, path.then(true)?))]);
                Some(body)
            }
            Term::Threshold { symbol, value, body } => {
                let place = place_of(value)?;
                pattern.literals.extend(self.program.is_data(symbol).then_some((place, symbol)));
                Some(body)
            }
            _ => None,
        }
    }
}
