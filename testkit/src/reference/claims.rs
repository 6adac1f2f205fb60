//! Puts to the test what a warning calls sure: the program gets a `top` wherever the claim would be false.

use super::{Facts, Meaning, Reference};
use lamvee_compiler::check::{Claim, mistakes};
use lamvee_compiler::constant::ConstId;
use lamvee_compiler::infer::{Flows, Scope};
use lamvee_compiler::term::{Local, Node, Program, Request, Term, TermId, elaborate};

fn add(program: &mut Program, term: Term, like: TermId) -> TermId {
    program.terms.push(Node { term, ..program.terms[like].clone() });
    TermId::new(program.terms.len() - 1)
}

fn set_trap(program: &mut Program, claim: Claim) {
    let (top, local) = (add(program, Term::Top, TermId::new(0)), Local(u32::MAX));
    let (term, body) = match claim {
        Claim::HasNoValue(term) => (term, top),
        Claim::IsNever(holds, term) => {
            let (value, symbol) =
                (add(program, Term::Local(local), term), if holds { ConstId::TRUE } else { ConstId::FALSE });
            let trap = add(program, Term::Threshold { symbol, value, body: top }, term);
            (term, add(program, Term::Lub(vec![value, trap]), term))
        }
        Claim::NeverMatches(pattern) => {
            let is_inside = |own: &Node| {
                own.span.file == pattern.file && pattern.start <= own.span.start && own.span.end <= pattern.end
            };
            let inside = Vec::from_iter(program.terms.iter().map(is_inside));
            for (node, _) in program.terms.iter_mut().zip(&inside).filter(|(_, is_inside)| **is_inside) {
                if let Term::Let { body, .. } | Term::LetPair { body, .. } | Term::Threshold { body, .. } =
                    &mut node.term
                    && !inside[body.index()]
                {
                    *body = top;
                }
            }
            return;
        }
    };
    let value = add(program, program.terms[term].term.clone(), term);
    program.terms[term].term = Term::Let { local, value, body };
}

/// Panics at a claim that is false for these rows. Tells how many have been put to the test.
pub fn check_claims(text: &str, facts: &Facts, fuel: u32, steps: u64) -> usize {
    let (Some(program), sources, _) = elaborate(Request { text, ..Request::default() }, None) else { return 0 };
    let found = mistakes(&program, &sources, &Flows::new(&program, Scope::Everything), Scope::Everything);
    let is_top = |program: Program| Some(Reference(program).with_fuel(facts, fuel, steps)?.0 == Meaning::Top);
    let claims = Vec::from_iter(found.iter().filter_map(|mistake| Some((mistake.claim?, &mistake.warning))));
    if claims.is_empty() || is_top(program.clone()) != Some(false) {
        return 0;
    }
    for &(claim, warning) in &claims {
        let mut trapped = program.clone();
        set_trap(&mut trapped, claim);
        assert_ne!(is_top(trapped), Some(true), "{claim:?} {warning:?} {:?}\n{text}", sources.excerpt(warning.span));
    }
    claims.len()
}
