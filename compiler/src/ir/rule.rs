//! Rules, and the steps of their bodies.

use super::{BirthplaceId, EntryId, Functor, Inverse, RealmId, RelationId, ReportId, Width, Window};
use crate::constant::ConstId;
use crate::primitive::Primitive;
use crate::source::Span;
use crate::util::index_type;
use hashbrown::HashMap;

index_type!(
    /// A variable of a rule.
    Var
);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Operand {
    Var(Var),
    Const(ConstId),
}

impl Operand {
    pub const UNIT: Self = Operand::Const(ConstId::UNIT);
    pub const TRUE: Self = Operand::Const(ConstId::TRUE);
    pub const FALSE: Self = Operand::Const(ConstId::FALSE);

    /// A variable for each column, numbered from 0.
    pub fn row(columns: usize) -> Vec<Operand> {
        (0..columns).map(|at| Operand::Var(Var::new(at))).collect()
    }

    pub fn var(&self) -> Option<Var> {
        if let Operand::Var(var) = *self { Some(var) } else { None }
    }
}

/// `head(columns) :- body`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Rule {
    pub head: RelationId,
    pub columns: Vec<Operand>,
    pub body: Vec<Step>,
    pub span: Span,
}

/// A condition on its operands: first those that it needs, then those that it can bind.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Step {
    pub action: Action,
    pub operands: Vec<Operand>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    /// The operands are a row of the relation.
    Match(RelationId),
    /// A match on the calls that were made. Whoever reads the head has made the call, so inlining may drop it.
    Demand(RelationId),
    /// `[a, b]` are the same word. Unification removes these.
    Equal,
    /// `[arguments.., result]`. With a report, a failure is reported, and the step keeps its place in the body.
    Compute(Op, Option<ReportId>),
    /// `[arguments..]` make the operation fail.
    Fails(Op),
    /// `[whole, left, right]`: builds the whole or takes it apart, as the plan finds best.
    Node(Tag),
    /// `[arguments.., results..]`, for each of the results.
    Generate(Generator),
    /// `[token, columns..]`: reads a relation that the token, from the realm's gate, shows to be finished.
    Settled(Query, RelationId, RealmId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Query {
    /// A match.
    Rows,
    /// The last column of a relation that merges it.
    Value,
    /// Like `Value`, but 0 for an absent key.
    Size,
    /// After all the columns, whether that row is there.
    Contains,
    /// The same, as of the present round of the rule's own recursion. It stays at the end of its rule, since a partial join can
    /// outlast the round that it was made in.
    Subsumed,
    /// In place of the last column, the frozen set of its values.
    Collect,
    /// `[token, table]`: all the rows as one word, which only code reads, and only to list or search them. No row is interned for it.
    Table,
    /// `[token, key.., list]`: what the rows that start with the key come to.
    Reduce(Reduction),
    /// `[token, key.., limits.., answer..]`
    Within(Window),
    /// `[token, cell, datum]`: the frozen value of one of the realm's cells. Reports a limit that is not data.
    Limit(ReportId),
}

/// What some rows come to. That is the empty list if there are none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reduction {
    /// The sum of this column, counted from the end of the key, or a short list whose sum fails as that does.
    Sum(usize),
    /// A list of the first or the last row in printing order, as a tuple.
    Least,
    Greatest,
    /// The same for so many rows, from that end on.
    Smallest(u32),
    Largest(u32),
}

impl Reduction {
    /// How many rows it takes from one end.
    pub fn rows(self) -> usize {
        self.end().map_or(0, |(_, count)| count)
    }

    /// For all but a sum: whether it takes rows from the last one on, and how many.
    pub fn end(self) -> Option<(bool, usize)> {
        match self {
            Reduction::Sum(_) => None,
            Reduction::Least => Some((false, 1)),
            Reduction::Greatest => Some((true, 1)),
            Reduction::Smallest(count) => Some((false, count as usize)),
            Reduction::Largest(count) => Some((true, count as usize)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Generator {
    /// `[low, high, int]`
    Range,
    /// `[string, position, character]`
    Chars,
    /// `[frozen set, element]`
    Members,
    /// `[frozen set, first, element]`: the pairs that start with this word, which lie side by side.
    MembersFrom,
    /// `[low, high, bucket]`: the few buckets, of the interval's [`Op::Scale`], that cover it.
    Buckets,
    /// `[frozen graph, component]`
    Components { is_directed: bool },
    /// `[arguments.., datum]`: what the code gives, if anything. It reports, and it may never end.
    Call(EntryId),
}

/// A function on words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// Those that a [`Generator`] does only check their arguments here, and `versioned` its version.
    Primitive(Primitive),
    /// Arithmetic on the numbers of bounds, for a bound of this sense. A result that overflows on the loose side is `bot`.
    Shift(Primitive, Sense),
    /// Whether the second word is at or above the first, an ordered symbol.
    Reaches,
    IsReference,
    IsData,
    IsClosure,
    /// `true` for the expected kind of word. It fails for a wrong kind, and is `bot` for `botv` and references.
    Expect(Expected),
    /// The pointwise maximum of two versions.
    LaterVersion,
    /// The size of bucket that suits the interval between two values. It is `bot` if nothing lies there.
    Scale,
    /// The bucket of a value, at a scale.
    Bucket,
    Solve(Inverse),
    /// The same word for any two values that can be compared, or that can be added with so many bits to spare. For a value
    /// that is out of the ordinary, the boolean `mark`.
    Kind {
        spare_bits: Option<u8>,
        mark: bool,
    },
    /// The primitive, but where that has no result, a [`Tag::Fault`] with this number. An argument that is one passes.
    Defer(Primitive, u32),
    IsFault,
    /// The second word if the first is `true`, and [`Tag::ABSENT`] if it is `false`. A first that is a fault passes.
    When,
    /// The first word, unless it is absent.
    Otherwise,
    /// The field of a frozen record.
    Field,
    /// The least upper bound of two ordered symbols.
    SymbolLub,
    /// An int that no other word of this process has, in an order that is as good as random. A cluster draws in its first.
    Draw,
    Observe(Observe),
    Souffle(Functor, Width),
}

/// Makes the words that stand for values as they are printed. Such a value may be one that is not data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Observe {
    /// From a collection: that of its maximal words, and the set of those.
    Maximal,
    Set,
    /// The greatest word of a collection, or a fault if it has none.
    Only,
    /// From a pair of a version and a payload, or a collection of those.
    Versioned,
    /// From a chain of [`Tag::Pack`] nodes with the symbols, and one with the values. A fault leaves its field out.
    Record,
    /// The same, from values that are data.
    FrozenRecord,
    Freeze,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Expected {
    Set,
    Function,
    Versioned,
    /// What may turn out to be data.
    Data,
    /// The same, for an element of a set that is counted.
    Countable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub enum Sense {
    AtLeast,
    AtMost,
}

/// The kind of a word with two parts. An unused part is `()`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum Tag {
    Pair,
    /// `(number, ())`
    Bound(Sense),
    /// `(bound or ordered symbol, ())`
    Frozen,
    /// `(version, payload)`
    Write,
    /// Holds the further words of a closure or a cell that has more than two.
    Pack,
    /// The arguments on which a field of a record has failed. Only reading the field tells of that.
    Fault(u32),
    /// Its parts are the captured words.
    Closure(BirthplaceId),
    /// This and the rest are references to cells. The parts of this one are the words of the free variables.
    Cell(BirthplaceId),
    /// `(reference to functions, argument)`
    Call,
    /// `(record, field)`, for printing.
    Field,
    /// `(cell, version)`
    Payload,
    /// `(cell, where in it two growing values met)`
    Part,
}

impl Tag {
    /// The fault that stands for `bot`, and has nothing to tell.
    pub const ABSENT: Tag = Tag::Fault(u32::MAX);

    pub fn is_reference(self) -> bool {
        matches!(self, Tag::Cell(_) | Tag::Call | Tag::Field | Tag::Payload | Tag::Part)
    }
}

impl Op {
    pub fn is_binary(self) -> bool {
        match self {
            Op::Primitive(primitive) => primitive.arity() == 2 && primitive != Primitive::Versioned,
            Op::Defer(primitive, _) | Op::Shift(primitive, _) => primitive.arity() == 2,
            Op::Souffle(functor, _) => functor.is_binary(),
            Op::When | Op::Otherwise => true,
            Op::Field | Op::SymbolLub | Op::Observe(Observe::Record | Observe::FrozenRecord) | Op::Solve(_) => true,
            other => matches!(other, Op::Reaches | Op::LaterVersion | Op::Scale | Op::Bucket),
        }
    }

    /// Whether it has only finitely many results, so that recursion through it ends.
    pub fn is_test(self) -> bool {
        use Primitive::*;
        match self {
            Op::Primitive(primitive) | Op::Defer(primitive, _) => {
                primitive.is_ordering()
                    || matches!(primitive, IsPair | HasField | Reaches)
                    || matches!(
                        primitive,
                        Equal | NotEqual | Not | Condition | Member | Range | Chars | Components | StrongComponents
                    )
            }
            Op::Souffle(functor, _) => functor.is_test(),
            Op::Solve(_) | Op::When | Op::Otherwise => false,
            other => {
                !matches!(other, Op::Shift(..) | Op::LaterVersion | Op::Bucket | Op::Field | Op::Draw | Op::Observe(_))
            }
        }
    }
}

impl Step {
    pub fn new(action: Action, operands: impl Into<Vec<Operand>>) -> Step {
        Step { action, operands: operands.into() }
    }

    pub fn matching(relation: RelationId, operands: impl Into<Vec<Operand>>) -> Step {
        Step::new(Action::Match(relation), operands)
    }

    /// The relation whose new rows can make this step hold.
    pub fn joined(&self) -> Option<RelationId> {
        match self.action {
            Action::Match(relation) | Action::Demand(relation) => Some(relation),
            _ => None,
        }
    }

    /// The relation that this step reads in any way.
    pub fn read(&self) -> Option<RelationId> {
        if let Action::Settled(_, relation, _) = self.action { Some(relation) } else { self.joined() }
    }

    /// The relation whose rows this step goes through, and the operands that stand for their columns.
    pub fn matched(&self) -> Option<(RelationId, &[Operand])> {
        match self.action {
            Action::Settled(Query::Rows, relation, _) => Some((relation, &self.operands[1..])),
            _ => Some((self.joined()?, &self.operands)),
        }
    }

    /// How many leading operands must be bound first. A node needs either its whole or its parts.
    pub fn needs(&self) -> usize {
        match self.action {
            Action::Match(_) | Action::Demand(_) | Action::Node(_) => 0,
            Action::Equal | Action::Fails(_) => self.operands.len(),
            Action::Generate(Generator::Range | Generator::Buckets | Generator::MembersFrom) => 2,
            Action::Generate(Generator::Call(_)) => self.operands.len() - 1,
            Action::Generate(_) | Action::Settled(Query::Rows, ..) => 1,
            Action::Settled(Query::Within(window), ..) => 1 + window.keys + window.limits(),
            Action::Compute(..) | Action::Settled(..) => self.operands.len() - 1,
        }
    }

    /// Whether it can run once these variables are known.
    pub fn is_ready(&self, is_known: impl Fn(Var) -> bool) -> bool {
        let all_known = |operands: &[Operand]| operands.iter().filter_map(Operand::var).all(&is_known);
        match self.action {
            Action::Node(_) => all_known(&self.operands[..1]) || all_known(&self.operands[1..]),
            _ => all_known(&self.operands[..self.needs()]),
        }
    }

    /// The lesser and the greater operand of a test, and whether they must differ.
    pub fn ordering(&self) -> Option<([Operand; 2], bool)> {
        let (Action::Compute(Op::Primitive(test), None), &[a, b, answer]) = (self.action, &self.operands[..]) else {
            return None;
        };
        let holds = answer == Operand::TRUE;
        let ascends = matches!(test, Primitive::Less | Primitive::LessOrEqual) == holds;
        let is_strict = matches!(test, Primitive::Less | Primitive::Greater) == holds;
        (test.is_ordering() && answer.var().is_none()).then_some((if ascends { [a, b] } else { [b, a] }, is_strict))
    }

    /// Whether the step must see exactly the rows that the steps before it leave, as one that reports must.
    pub fn is_barrier(&self) -> bool {
        matches!(self.action, Action::Compute(_, Some(_)) | Action::Settled(Query::Subsumed, ..)) || self.calls_code()
    }

    pub fn calls_code(&self) -> bool {
        matches!(self.action, Action::Generate(Generator::Call(_)))
    }

    pub fn vars(&self) -> impl Iterator<Item = Var> + '_ {
        self.operands.iter().filter_map(Operand::var)
    }
}

impl Rule {
    /// The body's operands, then the head's.
    pub fn operands_mut(&mut self) -> impl Iterator<Item = &mut Operand> {
        self.body.iter_mut().flat_map(|step| &mut step.operands).chain(&mut self.columns)
    }

    /// Numbers the variables from 0 in order of appearance, so that equal bodies look alike.
    pub fn renumber(&mut self) {
        let mut numbers = HashMap::new();
        for operand in self.operands_mut() {
            if let Operand::Var(var) = operand {
                let next = Var::new(numbers.len());
                *var = *numbers.entry(*var).or_insert(next);
            }
        }
    }

    /// How many leading steps may be reordered. A step that reports, and all after it, stay where they are.
    pub fn movable(&self) -> usize {
        self.body.iter().position(Step::is_barrier).unwrap_or(self.body.len())
    }

    /// One more than the highest variable.
    pub fn variables(&self) -> usize {
        self.body.iter().flat_map(Step::vars).map(|var| var.index() + 1).max().unwrap_or(0)
    }

    /// How often each variable occurs, the head included.
    pub fn occurrences(&self) -> Vec<u32> {
        let mut counts = vec![0; self.variables()];
        let all = self.body.iter().flat_map(Step::vars).chain(self.columns.iter().filter_map(Operand::var));
        all.for_each(|var| counts[var.index()] += 1);
        counts
    }

    /// Whether the head can hold a word that no relation of the body holds a part of.
    pub fn invents(&self) -> bool {
        let mut found = vec![false; self.variables()];
        let known = |found: &[bool], operand: Operand| operand.var().is_none_or(|var| found[var.index()]);
        let joins = self.body.iter().filter(|step| step.read().is_some());
        for step in joins.chain(self.body.iter().filter(|step| step.read().is_none())) {
            let from = match step.action {
                Action::Node(_) | Action::Generate(Generator::Members) if known(&found, step.operands[0]) => 1,
                Action::Generate(Generator::MembersFrom) if known(&found, step.operands[0]) => 2,
                Action::Compute(op, _) if op.is_test() => step.needs(),
                // These give one of their arguments.
                Action::Compute(
                    Op::Primitive(Primitive::Min | Primitive::Max)
                    | Op::Shift(Primitive::Min | Primitive::Max, _)
                    | Op::When
                    | Op::Otherwise,
                    _,
                ) if step.operands[..2].iter().all(|&argument| known(&found, argument)) => 2,
                _ if step.read().is_some() => 0,
                _ => continue,
            };
            step.operands[from..].iter().filter_map(Operand::var).for_each(|var| found[var.index()] = true);
        }
        !self.columns.iter().all(|&column| known(&found, column))
    }
}
