//! Which numbers each column of each relation is expected to hold.
//!
//! An input tells by its declaration and by a sample of its rows. From there the numbers flow through the rules:
//!
//! ```text
//! input line(price: 24 bits, quantity: 10 bits, tax: floats)
//! cost(c, t) :- line(p, q, t), c = p * q.        cost(34 bits, floats)
//! ```
//!
//! This is a forecast and no proof. It decides only how a column is stored, and every [`Repr`] can hold every value.

use super::{Action, Aggregate, Analysis, Arithmetic, Functor, Generator, Numeric, Op, Operand, Program, Query};
use super::{Inverse, Reduction, Role, Rule, Seal, Step, Summary, Unknown, Width, Window};
use crate::constant::{ConstId, Constant, Constants};
use crate::primitive::{BitFunction, Primitive};
use crate::repr::Repr;
use std::collections::BTreeSet;

/// An int of so many bits is its own word.
const WORD_BITS: u8 = 31;
/// Negative words reach only a quarter as far as the others.
const MORE_BITS_IF_NEGATIVE: u8 = 2;
const MOST_BITS: u8 = 63;
/// Few windows have more rows than these can count.
const BITS_OF_COUNTS: u8 = 16;

/// The default is a column without numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Numbers {
    pub has_floats: bool,
    /// How many bits nearly all of its ints fit in.
    pub int_bits: u8,
}

impl Numbers {
    pub const FLOATS: Numbers = Numbers { has_floats: true, int_bits: 0 };

    fn ints(bits: u8) -> Numbers {
        Numbers { has_floats: false, int_bits: bits.min(MOST_BITS) }
    }

    pub fn of_int(n: i64) -> Numbers {
        let bits = |n: i64| (i64::BITS - n.leading_zeros()) as u8;
        Numbers::ints(if n < 0 { bits(!n) + MORE_BITS_IF_NEGATIVE } else { bits(n) })
    }

    pub fn of_constant(id: ConstId, constants: &Constants) -> Numbers {
        match *constants.get(id) {
            Constant::Int(n) => Numbers::of_int(n),
            Constant::Float(_) => Numbers::FLOATS,
            _ => Numbers::default(),
        }
    }

    pub fn lub(self, other: Numbers) -> Numbers {
        Numbers { has_floats: self.has_floats || other.has_floats, int_bits: self.int_bits.max(other.int_bits) }
    }

    /// The form in which fewest of them must be interned.
    pub fn repr(self) -> Repr {
        match (self.has_floats, self.int_bits > WORD_BITS) {
            (true, false) => Repr::Float,
            (false, true) => Repr::Int,
            _ => Repr::Word,
        }
    }

    /// The results of an operation. It is `None` if the operation needs its arguments as words.
    pub fn after(op: Op, a: Numbers, b: Numbers) -> Option<Numbers> {
        match op {
            Op::Primitive(primitive) | Op::Shift(primitive, _) | Op::Defer(primitive, _) => {
                Numbers::after_primitive(primitive, a, b)
            }
            Op::Souffle(functor, width) => Numbers::after_functor(functor, width, a, b),
            Op::Solve(Inverse { unknown: Unknown::Dividend, .. }) => {
                Numbers::after_primitive(Primitive::Multiply, a, b)
            }
            Op::Solve(Inverse { unknown: Unknown::Converted, .. }) => Some(Numbers::ints(MOST_BITS)),
            Op::Solve(_) => Some(a.lub(b)),
            Op::Kind { .. } | Op::IsFault | Op::IsData | Op::IsReference | Op::IsClosure => Some(Numbers::default()),
            _ => None,
        }
    }

    fn after_primitive(primitive: Primitive, a: Numbers, b: Numbers) -> Option<Numbers> {
        use Primitive::*;
        let both = a.lub(b);
        let with_bits = |bits: u8| if both.has_floats { Numbers::FLOATS } else { Numbers::ints(bits) };
        let fewer_bits = a.int_bits.min(b.int_bits);
        Some(match primitive {
            // A carry matters only where both terms are near the edge of a word.
            Add => with_bits(both.int_bits + u8::from(fewer_bits >= WORD_BITS - 1)),
            Subtract | Negate | Abs | Min | Max | Number | Sum => both,
            Multiply => with_bits(a.int_bits + b.int_bits),
            Divide => with_bits(a.int_bits.saturating_sub(b.int_bits.saturating_sub(1))),
            Remainder | Bits(BitFunction::And) => with_bits(fewer_bits),
            Bits(BitFunction::Or | BitFunction::Xor) => Numbers::ints(both.int_bits),
            Bits(BitFunction::ShiftLeft) => Numbers::ints(a.int_bits + b.least_int()),
            Bits(BitFunction::ShiftRight) => Numbers::ints(a.int_bits.saturating_sub(b.least_int())),
            ToFloat | AsFloat | Float(_) => Numbers::FLOATS,
            ToInt => Numbers::ints(WORD_BITS),
            Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual | IsNumber => Numbers::default(),
            _ => return None,
        })
    }

    fn after_functor(functor: Functor, width: Width, a: Numbers, b: Numbers) -> Option<Numbers> {
        Some(match functor {
            Functor::Arithmetic(_, Numeric::Float) | Functor::Convert(Numeric::Float) => Numbers::FLOATS,
            Functor::Comparable(Numeric::Float) | Functor::Finite => Numbers::FLOATS,
            Functor::Comparable(_) => a,
            Functor::Arithmetic(Arithmetic::Multiply, _) => {
                Numbers::ints((a.int_bits + b.int_bits).min(width.bits() as u8))
            }
            Functor::Arithmetic(Arithmetic::Remainder | Arithmetic::And, _) => {
                Numbers::ints(a.int_bits.min(b.int_bits))
            }
            Functor::Arithmetic(..) => a.lub(b),
            Functor::Less(_) | Functor::AtMost(_) | Functor::Oddity => Numbers::default(),
            _ => return None,
        })
    }

    /// The answers of a window, on rows with these numbers.
    pub fn of_answers(window: Window, row: &[Numbers]) -> Vec<Numbers> {
        let element = &row[window.keys + 1..];
        match window.summary {
            Summary::Count | Summary::CountUpTo(_) => vec![Numbers::ints(BITS_OF_COUNTS)],
            Summary::Listed(_) => vec![Numbers::default()],
            Summary::Sum(column) if element[column].has_floats => vec![element[column]],
            Summary::Sum(column) => vec![Numbers::ints(element[column].int_bits + BITS_OF_COUNTS)],
            Summary::Least | Summary::Greatest => element.to_vec(),
        }
    }

    /// The least int that takes all the bits, as a number of places to shift by.
    fn least_int(self) -> u8 {
        self.int_bits.checked_sub(1).map_or(0, |bits| 1 << bits.min(6))
    }
}

impl Program {
    /// For each relation, the numbers of each of its columns.
    pub fn numbers(&self, constants: &Constants) -> Vec<Vec<Numbers>> {
        infer(self, constants)
    }
}

fn infer(program: &Program, constants: &Constants) -> Vec<Vec<Numbers>> {
    let mut columns: Vec<Vec<Numbers>> = Vec::new();
    for relation in &program.relations {
        let own = columns.push_mut(relation.numbers.clone());
        own.resize(relation.arity, Numbers::default());
        for row in &relation.facts {
            for (column, &id) in own.iter_mut().zip(row) {
                *column = column.lub(Numbers::of_constant(id, constants));
            }
        }
    }
    let implied = implied_rules(program);
    let rules: Vec<&Rule> = program.rules.iter().chain(&implied).collect();
    let component = Analysis::new(program).component;
    let mut readers = vec![Vec::new(); columns.len()];
    for (position, rule) in rules.iter().enumerate() {
        for relation in rule.body.iter().filter_map(Step::read) {
            readers[relation.index()].push(position);
        }
    }

    // Lower components go first, so that most rules are visited once.
    let turn = |position: usize| (component[rules[position].head.index()], position);
    let mut pending: BTreeSet<_> = (0..rules.len()).map(turn).collect();
    while let Some((own, position)) = pending.pop_first() {
        let rule = rules[position];
        let is_recursive = rule.body.iter().filter_map(Step::read).any(|relation| component[relation.index()] == own);
        let derived = derived(rule, is_recursive, &columns, constants);
        let mut has_grown = false;
        for (column, derived) in columns[rule.head.index()].iter_mut().zip(derived) {
            has_grown |= column.lub(derived) != *column;
            *column = column.lub(derived);
        }
        if has_grown {
            pending.extend(readers[rule.head.index()].iter().copied().map(turn));
        }
    }
    columns
}

/// What gates and aggregates do to numbers.
fn implied_rules(program: &Program) -> Vec<Rule> {
    let mut rules = program.passing_rules();
    // An aggregate that nothing reads may have lost its source's columns.
    let read: BTreeSet<_> = program.rules.iter().flat_map(|rule| &rule.body).filter_map(Step::read).collect();
    let outputs = program.outputs.iter().flat_map(|output| output.form.relations());
    for head in read.into_iter().chain(outputs) {
        let relation = &program.relations[head];
        if let Role::Aggregate(aggregate, source) = relation.role {
            let row = Operand::row(program.relations[source].arity);
            let mut columns = row[..relation.arity - 1].to_vec();
            if let Aggregate::Reduce(Reduction::Sum(column)) = aggregate {
                columns.push(row[columns.len() + column]);
            }
            rules.push(Rule { head, columns, body: vec![Step::matching(source, row)], span: relation.span });
        } else if let Role::Answers { window, rows, asked } = relation.role {
            let columns = Operand::row(relation.arity);
            let question = Step::matching(asked, &columns[..program.relations[asked].arity]);
            let body = vec![question, Seal::STRATUM.read(Query::Within(window), rows, &columns, &[])];
            rules.push(Rule { head, columns, body, span: relation.span });
        }
    }
    rules
}

/// The numbers of the rule's head. A guard keeps most recursions such as `2 * n` small, so a recursion is taken to
/// give no wider ints than it reads. That also ends the inference.
fn derived(rule: &Rule, is_recursive: bool, columns: &[Vec<Numbers>], constants: &Constants) -> Vec<Numbers> {
    let mut known: Vec<Option<Numbers>> = vec![None; rule.variables()];
    let of = |known: &[Option<Numbers>], operand: Operand| match operand {
        Operand::Var(var) => known[var.index()].unwrap_or_default(),
        Operand::Const(id) => Numbers::of_constant(id, constants),
    };
    let mut most_bits_read = 0;
    for step in &rule.body {
        let (needed, found) = step.operands.split_at(step.needs());
        let arguments = || [needed[0], needed[needed.len() - 1]].map(|operand| of(&known, operand));
        let numbers: Vec<Numbers> = match step.action {
            Action::Match(id) | Action::Demand(id) | Action::Settled(Query::Rows, id, _) => columns[id.index()].clone(),
            Action::Settled(Query::Value, id, _) => Vec::from_iter(columns[id.index()].last().copied()),
            Action::Settled(Query::Reduce(Reduction::Sum(column)), id, _) => {
                // Under retraction the relation has the sums themselves, in its last column.
                let own = &columns[id.index()];
                vec![own[(needed.len() - 1 + column).min(own.len() - 1)]]
            }
            Action::Settled(Query::Within(window), id, _) => Numbers::of_answers(window, &columns[id.index()]),
            Action::Generate(Generator::Range) => vec![arguments()[0].lub(arguments()[1])],
            Action::Compute(op, _) => Vec::from_iter(Numbers::after(op, arguments()[0], arguments()[1])),
            _ => continue,
        };
        for (operand, numbers) in found.iter().zip(numbers) {
            if let Operand::Var(var) = operand {
                known[var.index()].get_or_insert(numbers);
            }
            if !matches!(step.action, Action::Compute(..)) {
                most_bits_read = most_bits_read.max(numbers.int_bits);
            }
        }
    }
    let most_bits = if is_recursive { most_bits_read } else { MOST_BITS };
    let capped = |numbers: Numbers| Numbers { int_bits: numbers.int_bits.min(most_bits), ..numbers };
    rule.columns.iter().map(|&column| capped(of(&known, column))).collect()
}
