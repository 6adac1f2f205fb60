//! What the rows and the variables of rules stand for in the source. Only `why` asks for this.

use super::{Operand, RelationId, Sense};
use crate::constant::ConstId;
use crate::source::Span;
use hashbrown::{HashMap, HashSet};

/// A piece of source with holes for words.
#[derive(Clone, Debug, PartialEq)]
pub enum Phrase {
    Word(Operand),
    Pair(Box<Phrase>, Box<Phrase>),
    Bound(Sense, Operand),
    Record(Vec<(ConstId, Phrase)>),
    /// A name with its arguments, if it has any: `needs "libc6"`.
    Call(String, Vec<Phrase>),
    /// Soufflé's `edge(1, 2)`.
    Atom(String, Vec<Phrase>),
    /// A term that has no name.
    Source(Span),
    /// `element in set`
    In(Box<Phrase>, Box<Phrase>),
    /// `name = value`
    Is(Box<Phrase>, Box<Phrase>),
    /// One call's set has all of another's.
    Includes(Box<Phrase>, Box<Phrase>),
}

/// What a row says. The variables of the phrase are its columns.
#[derive(Clone, Debug)]
pub struct Caption {
    pub phrase: Phrase,
    /// Whether the user would know the relation. A derivation passes over any other.
    pub is_named: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Captions {
    pub relations: HashMap<RelationId, Caption>,
    /// The relations that only say what has been asked for.
    pub demands: HashSet<RelationId>,
    /// For the rule at each position, the user's variables.
    pub variables: HashMap<usize, Vec<Variable>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    pub name: String,
    pub value: Phrase,
}

impl Phrase {
    pub fn name(name: &str) -> Phrase {
        Phrase::Call(name.to_owned(), Vec::new())
    }

    pub fn visit(&mut self, each: &mut impl FnMut(&mut Operand)) {
        match self {
            Phrase::Word(operand) | Phrase::Bound(_, operand) => each(operand),
            Phrase::Pair(a, b) | Phrase::In(a, b) | Phrase::Is(a, b) | Phrase::Includes(a, b) => {
                a.visit(each);
                b.visit(each);
            }
            Phrase::Record(fields) => fields.iter_mut().for_each(|(_, value)| value.visit(each)),
            Phrase::Call(_, parts) | Phrase::Atom(_, parts) => parts.iter_mut().for_each(|part| part.visit(each)),
            Phrase::Source(_) => {}
        }
    }
}

impl super::Rule {
    /// Lets `rewrite` rename the rule's variables, and renames those of the user's `variables` alike.
    pub fn carrying<T>(&mut self, variables: &mut [Variable], rewrite: impl FnOnce(&mut Self) -> T) -> T {
        let own = self.columns.len();
        variables.iter_mut().for_each(|variable| variable.value.visit(&mut |operand| self.columns.push(*operand)));
        let result = rewrite(self);
        let mut renamed = self.columns.drain(own..);
        for variable in variables {
            variable.value.visit(&mut |operand| *operand = renamed.next().unwrap_or(*operand));
        }
        result
    }

    /// Those of the variables whose words the body has.
    pub fn knowing(&self, variables: &[Variable]) -> Vec<Variable> {
        let is_known = |variable: &mut Variable| {
            let mut is_known = true;
            let is_in_body = |operand: &Operand| self.body.iter().any(|step| step.operands.contains(operand));
            variable.value.visit(&mut |operand| is_known &= operand.var().is_none() || is_in_body(operand));
            is_known
        };
        let mut known = variables.to_vec();
        known.retain_mut(is_known);
        known
    }
}
