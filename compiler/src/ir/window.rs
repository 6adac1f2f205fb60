//! Ranges of an ordered relation, and the one form that linear comparisons are brought to.

use super::{Action, Op, Operand, Program, Reduction, Step};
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
    /// The count, or this number if that is less. Few changes of the rows show in it.
    CountUpTo(u32),
    /// As for [`Reduction::Sum`], of this column of the element.
    Sum(usize),
    /// The columns of the first or the last element in printing order. An empty window has no answer.
    Least,
    Greatest,
    /// The list of the elements at one end, as this reduction gives it.
    Listed(Reduction),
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

    /// For one that picks elements: which.
    pub fn picks(self) -> Option<Reduction> {
        match self {
            Summary::Count | Summary::CountUpTo(_) | Summary::Sum(_) => None,
            Summary::Least => Some(Reduction::Least),
            Summary::Greatest => Some(Reduction::Greatest),
            Summary::Listed(how) => Some(how),
        }
    }

    /// For a count: what it tells of so many elements.
    pub fn counted(self, elements: i64) -> i64 {
        if let Summary::CountUpTo(most) = self { elements.min(most.into()) } else { elements }
    }
}

impl Edge {
    pub fn of(is_strict: bool) -> Edge {
        if is_strict { Edge::Open } else { Edge::Closed }
    }
}

/// From `a` and a limit on a term such as `x + a`, the limit that this puts on `x`. That is closed, and exact even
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
    /// `x + a`
    Summand,
    /// `x - a`
    Minuend,
    /// `a - x`
    Subtrahend,
    /// `x * a` and `x / a`, for an `a` above 0.
    Factor,
    Dividend,
    /// `to_float x` and `x`, which need no `a`.
    Converted,
    Itself,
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

    /// The steps that give the word, as far as a limit on it is one on their results. An upper limit on `abs (s - t)` is one
    /// on both `s - t` and `t - s`.
    pub fn terms(self, body: &[Step]) -> Vec<Step> {
        let Some(step) = giving(body, self.word).map(|at| &body[at]) else { return Vec::new() };
        let inner = giving(body, step.operands[0]).map(|at| &body[at]);
        match (primitive_of(step), inner, inner.and_then(primitive_of)) {
            (Some(Primitive::Abs), Some(Step { action, operands }), Some(Primitive::Subtract)) if self.is_upper => {
                [[0, 1], [1, 0]].map(|[a, b]| Step::new(*action, [operands[a], operands[b], self.word])).into()
            }
            // It could be reading a string.
            (Some(Primitive::ToFloat), _, inner) if !inner.is_some_and(is_linear) => Vec::new(),
            _ => vec![step.clone()],
        }
    }

    /// If the `term` is linear in its argument at `side`: the same limit on that, with the step that computes it into `limit`.
    pub fn through(self, term: &Step, side: usize, limit: Operand, program: &Program) -> Option<(Limited, Step)> {
        let is_scaled = || program.positive(term.operands[1 - side]).is_some();
        let unknown = match (primitive_of(term)?, side) {
            (Primitive::Add, _) => Unknown::Summand,
            (Primitive::Subtract, 0) => Unknown::Minuend,
            (Primitive::Subtract, _) => Unknown::Subtrahend,
            (Primitive::Multiply, _) if is_scaled() => Unknown::Factor,
            (Primitive::Divide, 0) if is_scaled() => Unknown::Dividend,
            (Primitive::ToFloat, 0) => Unknown::Converted,
            _ => return None,
        };
        let other = if unknown == Unknown::Converted { self.limit } else { term.operands[1 - side] };
        let (solved, step) = self.solved(unknown, other, limit);
        Some((Limited { word: term.operands[side], ..solved }, step))
    }

    /// For a limit on a number: the closed one that lets the same through, with the step that computes it into `limit`.
    pub fn closed(self, limit: Operand) -> (Limited, Step) {
        self.solved(Unknown::Itself, self.limit, limit)
    }

    fn solved(self, unknown: Unknown, other: Operand, limit: Operand) -> (Limited, Step) {
        let op = Op::Solve(Inverse { unknown, is_upper: self.is_upper, edge: self.edge });
        let is_upper = self.is_upper != (unknown == Unknown::Subtrahend);
        let step = Step::new(Action::Compute(op, None), [other, self.limit, limit]);
        (Limited { word: self.word, limit, is_upper, edge: Edge::Closed }, step)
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

/// The position of the first step that computes the variable.
pub fn giving(body: &[Step], word: Operand) -> Option<usize> {
    word.var()?;
    body.iter().position(|step| matches!(step.action, Action::Compute(..)) && step.operands.last() == Some(&word))
}

fn primitive_of(step: &Step) -> Option<Primitive> {
    if let Action::Compute(Op::Primitive(primitive), None) = step.action { Some(primitive) } else { None }
}

fn is_linear(primitive: Primitive) -> bool {
    matches!(primitive, Primitive::Add | Primitive::Subtract | Primitive::Multiply | Primitive::Divide | Primitive::Abs)
}
