//! What lowering takes from inference.

use super::Lowering;
use super::shape::{BoundKind, Shape};
use super::sites::forms::{Form, Presence};
use super::sites::site::{SiteId, Subject};
use crate::infer::Outline;
use crate::options::Optimization;
use crate::term::{Lambda, Term, TermId};

/// The most terms that are looked at for a set which is there whatever happens.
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

    /// The form to assume of a recursive site before it is lowered, if its results are rows of scalars. A wrong one
    /// only costs another pass.
    pub fn expected_form(&self, site: SiteId) -> Option<Form> {
        let term = match self.key(site).subject {
            _ if !self.options.has(Optimization::Specialize) => return None,
            Subject::Term(term) => term,
            Subject::Definition(def) => self.program.definitions[def].body,
            Subject::Call(code) if let Term::Lambda(Lambda { body, .. }) = self.program.terms[code].term => body,
            _ => return None,
        };
        Some(match self.types.outline(term) {
            Outline::Set(element) => Form::Set {
                element: Some(row_shape(&element)?.numbered_for_rows()),
                presence: if self.is_surely_a_set(term) { Presence::Certain } else { Presence::Unknown },
            },
            value @ (Outline::Scalar(_) | Outline::Bound(..)) => {
                Form::Value { shape: row_shape(&value)?.numbered_for_rows(), merged: false }
            }
            _ => return None,
        })
    }

    fn is_surely_a_set(&self, term: TermId) -> bool {
        let mut pending = vec![term];
        for _ in 0..MAX_LOOKS {
            let Some(term) = pending.pop() else { break };
            match self.program.terms[term].term {
                Term::Set(_) | Term::Input(_) | Term::Relation(..) => return true,
                Term::Lub(ref sides) => pending.extend(sides),
                Term::Let { value, body, .. } if self.local_of(value).is_some() => pending.push(body),
                Term::Global(def) if !self.program.recursion.recursive[term.index()] => {
                    pending.push(self.program.definitions[def].body)
                }
                _ => {}
            }
        }
        false
    }
}

fn row_shape(outline: &Outline) -> Option<Shape> {
    Some(match *outline {
        Outline::Scalar(kind) => Shape::Word(Shape::HOLE, kind),
        Outline::Bound(sense, number) => Shape::Bound(BoundKind { sense, number, frozen: false }, Shape::HOLE),
        Outline::Pair(ref left, ref right) => Shape::pair(row_shape(left)?, row_shape(right)?),
        _ => return None,
    })
}
