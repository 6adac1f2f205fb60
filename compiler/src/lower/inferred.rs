//! What lowering takes from inference.

use super::Lowering;
use super::shape::{BoundKind, Shape, Type};
use super::sites::forms::{Form, Presence};
use super::sites::site::{SiteId, Subject};
use crate::infer::Outline;
use crate::options::Optimization;
use crate::term::{Lambda, Term, TermId};

/// The most terms that a guess looks at.
const MAX_LOOKS: usize = 100;

impl Lowering<'_> {
    /// The value of a term, with the kind of a word that has lost it in a list, a closure or a cell. A scalar never goes
    /// by reference, so the word is the scalar itself.
    pub fn with_inferred_kind(&self, term: TermId, value: Shape) -> Shape {
        match (&value, self.types.scalar(term)) {
            (&Shape::Word(word, known), Some(kind))
                if !known.is_known() && word.var().is_some() && self.options.has(Optimization::Specialize) =>
            {
                Shape::Word(word, kind)
            }
            _ => value,
        }
    }

    /// The form to assume of a recursive site before it is lowered, if its results are rows of scalars, or pairs of such
    /// results. A wrong one only costs another pass.
    pub fn expected_form(&mut self, site: SiteId) -> Option<Form> {
        self.options.has(Optimization::Specialize).then_some(())?;
        let (term, outline) = self.outline(site)?;
        let is_part = matches!(self.key(site).subject, Subject::Part(..));
        Some(match outline {
            Outline::Set(element) => Form::Set {
                element: Some(row_shape(&element)?.numbered_for_rows()),
                presence: if !is_part && self.is_surely_a_set(term) { Presence::Certain } else { Presence::Unknown },
            },
            Outline::Pair(..) if has_parts(&outline) && self.is_lub(term) => {
                Form::Pair([0, 1].map(|side| self.part(site, side)))
            }
            Outline::Pair(..) => return None,
            value => Form::Value { shape: row_shape(&value)?.numbered_for_rows(), merged: false },
        })
    }

    /// The term that gives a site's results, and their outline.
    fn outline(&self, site: SiteId) -> Option<(TermId, Outline)> {
        let term = match self.key(site).subject {
            Subject::Term(term) => term,
            Subject::Definition(def) => self.program.definitions[def].body,
            Subject::Call(code) if let Term::Lambda(Lambda { body, .. }) = self.program.terms[code].term => body,
            Subject::Part(whole, side) if let (term, Outline::Pair(left, right)) = self.outline(whole)? => {
                return Some((term, *if side == 0 { left } else { right }));
            }
            _ => return None,
        };
        Some((term, self.types.outline(term)))
    }

    /// Whether several results of the term may have to be joined.
    fn is_lub(&self, term: TermId) -> bool {
        self.finds(term, |term, next| {
            match *term {
                Term::Choice(ref arms) => next.extend(arms),
                Term::Let { body, .. } | Term::LetPair { body, .. } | Term::Threshold { body, .. } => next.push(body),
                _ => {}
            }
            matches!(term, Term::Lub(_) | Term::For { .. })
        })
    }

    fn is_surely_a_set(&self, term: TermId) -> bool {
        self.finds(term, |term, next| {
            match *term {
                Term::Lub(ref sides) => next.extend(sides),
                Term::Let { value, body, .. } if self.local_of(value).is_some() => next.push(body),
                Term::Global(def) => next.push(self.program.definitions[def].body),
                _ => {}
            }
            matches!(term, Term::Set(_) | Term::Input(_) | Term::Relation(..))
        })
    }

    /// Whether a term is soon found that `is_wanted`, which also tells where else to look.
    fn finds(&self, start: TermId, is_wanted: impl Fn(&Term, &mut Vec<TermId>) -> bool) -> bool {
        let mut queue = vec![start];
        (0..MAX_LOOKS)
            .any(|at| queue.get(at).copied().is_some_and(|term| is_wanted(&self.program.terms[term].term, &mut queue)))
    }
}

/// Whether the values are tuples of scalars and of at least one lattice that a site can hold.
fn has_parts(outline: &Outline) -> bool {
    let (mut pending, mut grows) = (vec![outline], false);
    while let Some(part) = pending.pop() {
        match part {
            Outline::Pair(left, right) => pending.extend([&**left, right]),
            Outline::Scalar(_) | Outline::Data | Outline::FrozenSet(_) => {}
            Outline::Set(_) | Outline::Bound(..) | Outline::Ordered => grows = true,
            _ => return false,
        }
    }
    grows
}

fn row_shape(outline: &Outline) -> Option<Shape> {
    Some(match *outline {
        Outline::Scalar(kind) => Shape::Word(Shape::HOLE, kind),
        Outline::Ordered => Shape::Word(Shape::HOLE, Type::Ordered),
        Outline::Bound(sense, number) => Shape::Bound(BoundKind { sense, number, frozen: false }, Shape::HOLE),
        Outline::Pair(ref left, ref right) => Shape::pair(row_shape(left)?, row_shape(right)?),
        _ => return None,
    })
}
