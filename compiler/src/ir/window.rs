//! Ranges of an ordered relation, and the one form that linear comparisons are brought to.

use super::{Action, Op, Operand, Step};
use crate::primitive::Primitive;

/// The rows of a relation that start with a key, and whose next column lies between up to two limits.
///
/// That column is the row's *position*, and the rest is its *element*. An element that has several positions in the
/// range counts once. A position is in no range whose limits it cannot be compared with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Window {
    pub keys: usize,
    pub low: Option<Edge>,
    pub high: Option<Edge>,
    pub summary: Summary,
    /// Whether an element can have several positions.
    pub may_repeat: bool,
}

/// Whether a limit itself is in its range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Edge {
    Open,
    Closed,
}

/// What the elements of a window come to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Summary {
    Count,
    /// As for [`Reduction::Sum`](super::Reduction::Sum), of this column of the element.
    Sum(usize),
    /// The columns of the first or the last element in printing order. An empty window has no answer.
    Least,
    Greatest,
}

impl Window {
    pub fn limits(self) -> usize {
        usize::from(self.low.is_some()) + usize::from(self.high.is_some())
    }

    /// How many words an answer has, for a relation of so many columns.
    pub fn answers(self, arity: usize) -> usize {
        if self.summary.is_extreme() { arity - self.keys - 1 } else { 1 }
    }
}

impl Summary {
    pub fn is_extreme(self) -> bool {
        matches!(self, Summary::Least | Summary::Greatest)
    }
}

impl Edge {
    pub fn of(is_strict: bool) -> Edge {
        if is_strict { Edge::Open } else { Edge::Closed }
    }
}

/// From `a` and a limit on `x + a`, `x - a` or `a - x`, the limit that this puts on `x`. That is closed, and exact even
/// for floats, since rounding is monotone. Where no `x` will do, it is [`Tag::ABSENT`](super::Tag::ABSENT).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Inverse {
    pub unknown: Unknown,
    /// Of the limit that is given.
    pub is_upper: bool,
    pub edge: Edge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unknown {
    Summand,
    Minuend,
    Subtrahend,
}

/// `word < limit`, or the same with another of the four comparisons.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limited {
    pub word: Operand,
    pub limit: Operand,
    pub is_upper: bool,
    pub edge: Edge,
}

impl Limited {
    /// What a test says of its lesser operand, and of its greater one.
    pub fn by(test: &Step) -> Option<[Limited; 2]> {
        let ([lesser, greater], is_strict) = test.ordering()?;
        let edge = Edge::of(is_strict);
        Some([
            Limited { word: lesser, limit: greater, is_upper: true, edge },
            Limited { word: greater, limit: lesser, is_upper: false, edge },
        ])
    }

    /// If the step gives the word as a sum or a difference: the same limit on the argument at `side`, with the step that
    /// computes that limit into `limit`.
    pub fn through(self, step: &Step, side: usize, limit: Operand) -> Option<(Limited, Step)> {
        let Action::Compute(Op::Primitive(primitive), None) = step.action else { return None };
        let unknown = match (primitive, side) {
            _ if step.operands.last() != Some(&self.word) => return None,
            (Primitive::Add, _) => Unknown::Summand,
            (Primitive::Subtract, 0) => Unknown::Minuend,
            (Primitive::Subtract, _) => Unknown::Subtrahend,
            _ => return None,
        };
        let op = Op::Solve(Inverse { unknown, is_upper: self.is_upper, edge: self.edge });
        let is_upper = self.is_upper != (unknown == Unknown::Subtrahend);
        let solved = Limited { word: step.operands[side], limit, is_upper, edge: Edge::Closed };
        Some((solved, Step::new(Action::Compute(op, None), [step.operands[1 - side], self.limit, limit])))
    }

    pub fn test(self) -> Step {
        let primitive = if self.edge == Edge::Open { Primitive::Less } else { Primitive::LessOrEqual };
        let [lesser, greater] = self.ordering();
        Step::new(Action::Compute(Op::Primitive(primitive), None), [lesser, greater, Operand::TRUE])
    }

    /// The lesser operand, and the greater.
    pub fn ordering(self) -> [Operand; 2] {
        if self.is_upper { [self.word, self.limit] } else { [self.limit, self.word] }
    }
}
