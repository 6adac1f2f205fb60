//! What the compiler knows of a value.

use super::sites::site::SiteId;
use crate::constant::{ConstId, Constant};
use crate::ir::{Operand, RealmId, Sense, Var};
pub use crate::kind::Type;
use crate::term::{self, TermId};

/// The most words that a shape may spread over. A bigger value becomes one word.
pub const MAX_WIDTH: usize = 128;

/// A value with holes for words. In a context the holes are its variables. In a site's key or summary they are
/// `Var(0)`, `Var(1)` and so on, and stand for columns.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    Word(Operand, Type),
    Pair(Box<Shape>, Box<Shape>),
    /// A lambda, and the values of its free variables.
    Function(TermId, Vec<Shape>),
    /// A frozen record, with its fields in the order in which they print. So its columns compare as it does.
    Record(Vec<ConstId>, Vec<Shape>),
    /// The rows of the site's relation that start with this key.
    Set(SiteId, Vec<Operand>),
    /// The same, once they are all there. The last operand is the token from the realm's gate.
    Frozen(SiteId, RealmId, Vec<Operand>),
    Bound(BoundKind, Operand),
    /// The pair of one write's version and payload, or a set of such pairs. The payloads are data.
    Versioned(Box<Shape>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BoundKind {
    pub sense: Sense,
    /// `Int` or `Float`.
    pub number: Type,
    pub frozen: bool,
}

impl Shape {
    pub const UNIT: Shape = Shape::Word(Operand::UNIT, Type::Symbol);
    pub const HOLE: Operand = Operand::Var(Var(0));

    pub fn pair(left: Shape, right: Shape) -> Shape {
        Shape::Pair(Box::new(left), Box::new(right))
    }

    /// A constant. Tuples are spread, but not lists, whose length would make each a shape of its own.
    pub fn constant(program: &term::Program, id: ConstId) -> Shape {
        fn spread(program: &term::Program, id: ConstId, room: &mut usize) -> Shape {
            match *program.constants.get(id) {
                Constant::Pair(left, right) if *room > 1 && left != ConstId::CONS && left != ConstId::NIL => {
                    *room -= 1;
                    Shape::pair(spread(program, left, room), spread(program, right, room))
                }
                _ => Shape::Word(Operand::Const(id), program.kind_of(id)),
            }
        }
        spread(program, id, &mut { MAX_WIDTH })
    }

    /// Whether the test holds for some part that is not a pair, the captures of functions included.
    pub fn any(&self, test: &impl Fn(&Shape) -> bool) -> bool {
        match self {
            Shape::Pair(left, right) => left.any(test) || right.any(test),
            Shape::Versioned(writes) => test(self) || writes.any(test),
            Shape::Function(_, captured) | Shape::Record(_, captured) => {
                test(self) || captured.iter().any(|part| part.any(test))
            }
            _ => test(self),
        }
    }

    pub fn is_data(&self) -> bool {
        !self.any(&|part| part.never_data() || part.is_dynamic())
    }

    /// Whether it is data but for some bounds.
    pub fn is_made_of_scalars(&self) -> bool {
        self.leaves().iter().all(|leaf| leaf.is_data() || leaf.sense().is_some())
    }

    /// Whether this very part is a word that may be a reference.
    pub fn is_dynamic(&self) -> bool {
        matches!(self, Shape::Word(_, Type::Any))
    }

    pub fn never_data(&self) -> bool {
        matches!(self, Shape::Function(..) | Shape::Set(..) | Shape::Bound(BoundKind { frozen: false, .. }, _))
            || matches!(self, Shape::Versioned(_))
            || self.is_ordered()
    }

    pub fn is_ordered(&self) -> bool {
        matches!(self, Shape::Word(_, Type::Ordered))
    }

    /// The field of a frozen record, if the shapes tell that it has it.
    pub fn field(&self, name: &Shape) -> Option<&Shape> {
        let (Shape::Record(fields, values), Shape::Word(Operand::Const(name), _)) = (self, name) else { return None };
        Some(&values[fields.iter().position(|field| field == name)?])
    }

    /// The sense of an unfrozen bound.
    pub fn sense(&self) -> Option<Sense> {
        if let Shape::Bound(BoundKind { sense, frozen: false, .. }, _) = *self { Some(sense) } else { None }
    }

    /// The parts that are not pairs, left to right.
    pub fn leaves(&self) -> Vec<&Shape> {
        match self {
            Shape::Pair(left, right) => [left.leaves(), right.leaves()].concat(),
            leaf => vec![leaf],
        }
    }

    /// Whether it is a column, or a flat tuple of them.
    pub fn is_row(&self) -> bool {
        let is_column = |part: &Shape| matches!(part, Shape::Word(Operand::Var(_), _));
        if let Shape::Pair(first, rest) = self { is_column(first) && rest.is_row() } else { is_column(self) }
    }

    pub fn width(&self) -> usize {
        match self {
            Shape::Pair(left, right) => left.width() + right.width(),
            Shape::Function(_, captured) | Shape::Record(_, captured) => {
                1 + captured.iter().map(Shape::width).sum::<usize>()
            }
            Shape::Set(_, key) | Shape::Frozen(_, _, key) => key.len().max(1),
            Shape::Word(..) | Shape::Bound(..) => 1,
            Shape::Versioned(writes) => writes.width(),
        }
    }

    /// Replaces each operand, left to right.
    pub fn map(&self, replace: &mut impl FnMut(Operand) -> Operand) -> Shape {
        match self {
            Shape::Word(word, kind) => Shape::Word(replace(*word), *kind),
            Shape::Pair(left, right) => Shape::pair(left.map(replace), right.map(replace)),
            Shape::Function(code, captured) => {
                Shape::Function(*code, captured.iter().map(|c| c.map(replace)).collect())
            }
            Shape::Record(fields, values) => {
                Shape::Record(fields.clone(), values.iter().map(|v| v.map(replace)).collect())
            }
            Shape::Set(site, key) => Shape::Set(*site, key.iter().map(|&word| replace(word)).collect()),
            Shape::Frozen(site, realm, key) => {
                Shape::Frozen(*site, *realm, key.iter().map(|&word| replace(word)).collect())
            }
            Shape::Bound(kind, number) => Shape::Bound(*kind, replace(*number)),
            Shape::Versioned(writes) => Shape::Versioned(Box::new(writes.map(replace))),
        }
    }

    /// Fills a shape's columns.
    pub fn instantiate(&self, columns: &[Operand]) -> Shape {
        self.map(&mut |operand| operand.var().map_or(operand, |column| columns[column.index()]))
    }

    /// The number of columns of a shape that is numbered from 0.
    pub fn columns(&self) -> usize {
        let mut count = 0;
        self.map(&mut |operand| {
            count = operand.var().map_or(count, |column| count.max(column.index() + 1));
            operand
        });
        count
    }

    /// The shape of one word that holds the whole value.
    pub fn collapsed(&self) -> Shape {
        match self {
            Shape::Word(_, kind) => Shape::Word(Self::HOLE, *kind),
            _ => Shape::Word(Self::HOLE, if self.is_data() { Type::Data } else { Type::Any }),
        }
    }

    /// The shape with lists of data as words, and with a hole for each constant. With `keep_symbols`, symbols stay,
    /// so that a record's field is still chosen at compile time.
    pub fn generalized(&self, keep_symbols: bool) -> Shape {
        match self {
            Shape::Word(Operand::Const(_), Type::Symbol) if keep_symbols => self.clone(),
            Shape::Pair(left, right) => match **left {
                Shape::Word(Operand::Const(ConstId::CONS | ConstId::NIL), _) if right.is_data() => self.collapsed(),
                _ => Shape::pair(left.generalized(keep_symbols), right.generalized(keep_symbols)),
            },
            Shape::Function(code, captured) => {
                Shape::Function(*code, captured.iter().map(|part| part.generalized(keep_symbols)).collect())
            }
            Shape::Record(fields, values) => {
                Shape::Record(fields.clone(), values.iter().map(|value| value.generalized(false)).collect())
            }
            Shape::Versioned(writes) => Shape::Versioned(Box::new(writes.generalized(false))),
            _ => self.map(&mut |_| Self::HOLE),
        }
    }

    /// The shape with each frozen set as a word, so that equal sets are equal rows.
    pub fn by_value(&self) -> Shape {
        match self {
            Shape::Frozen(..) => self.collapsed(),
            Shape::Pair(left, right) => Shape::pair(left.by_value(), right.by_value()),
            Shape::Record(fields, values) => {
                Shape::Record(fields.clone(), values.iter().map(Shape::by_value).collect())
            }
            _ => self.clone(),
        }
    }

    /// The most precise shape that both fit. It still needs numbering.
    pub fn widen(&self, other: &Shape) -> Shape {
        use Shape::*;
        match (self, other) {
            (Word(Operand::Const(a), _), Word(Operand::Const(b), _)) if a == b => self.clone(),
            (Word(_, a), Word(_, b)) if a == b => self.collapsed(),
            (Pair(a, b), Pair(c, d)) => Shape::pair(a.widen(c), b.widen(d)),
            (Function(f, a), Function(g, b)) if f == g => {
                Function(*f, a.iter().zip(b).map(|(a, b)| a.widen(b)).collect())
            }
            (Record(f, a), Record(g, b)) if f == g => {
                Record(f.clone(), a.iter().zip(b).map(|(a, b)| a.widen(b)).collect())
            }
            (Set(a, _), Set(b, _)) if a == b => self.generalized(false),
            (Frozen(a, r, _), Frozen(b, s, _)) if (a, r) == (b, s) => self.generalized(false),
            (Versioned(a), Versioned(b)) if !a.widen(b).any(&Shape::is_dynamic) => Versioned(Box::new(a.widen(b))),
            (Bound(a, _), Bound(b, _)) if a == b => self.generalized(false),
            _ => Word(Self::HOLE, if self.is_data() && other.is_data() { Type::Data } else { Type::Any }),
        }
    }

    /// Gives each hole the next column.
    pub fn numbered(&self, next: &mut usize) -> Shape {
        self.map(&mut |operand| {
            *next += usize::from(operand.var().is_some());
            operand.var().map_or(operand, |_| Operand::Var(Var::new(*next - 1)))
        })
    }

    /// The sense of the only bound, if all the rest is data. Rows of such a shape can merge in their last column.
    pub fn merging_sense(&self) -> Option<Sense> {
        let leaves = self.leaves();
        let mut growing = leaves.iter().filter(|leaf| !leaf.is_data());
        growing.next()?.sense().filter(|_| growing.next().is_none())
    }

    /// Numbers a shape for the rows of a result, where a merging bound takes the last column.
    pub fn numbered_for_rows(&self) -> Shape {
        let mut count = 0;
        let shape = self.numbered(&mut count);
        let bound = shape.leaves().into_iter().find_map(|leaf| match leaf {
            Shape::Bound(kind, number) if !kind.frozen => number.var(),
            _ => None,
        });
        let Some(bound) = bound.filter(|_| shape.merging_sense().is_some()) else { return shape };
        let moved =
            |column: Var| if column == bound { count - 1 } else { column.index() - usize::from(column > bound) };
        shape.map(&mut |operand| operand.var().map_or(operand, |column| Operand::Var(Var::new(moved(column)))))
    }

    /// What to call the value in a warning.
    pub fn describe(&self) -> &'static str {
        match self {
            Shape::Word(_, Type::Int) => "an int",
            Shape::Word(_, Type::Float) => "a float",
            Shape::Word(_, Type::Str) => "a string",
            Shape::Word(_, Type::Bool) => "a boolean",
            Shape::Word(_, Type::Symbol) => "a symbol",
            Shape::Word(_, Type::Ordered) => "an ordered symbol",
            Shape::Word(..) => "a value of another kind",
            Shape::Pair(..) => "a pair",
            Shape::Function(..) => "a function",
            Shape::Record(..) => "a frozen record",
            Shape::Versioned(_) => "a versioned value",
            Shape::Set(..) => "a set that is not frozen",
            Shape::Frozen(..) => "a frozen set",
            Shape::Bound(BoundKind { frozen: true, .. }, _) => "a frozen bound",
            Shape::Bound(..) => "a bound that is not frozen",
        }
    }
}
