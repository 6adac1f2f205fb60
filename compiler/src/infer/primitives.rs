//! What each primitive gives.

use super::graph::{Atom, Detail, Slot, Use};
use super::terms::Inference;
use crate::ir::Sense;
use crate::kind::Type;
use crate::primitive::Primitive::{self, *};
use crate::primitive::TextFunction;

/// A number of this kind, or with a sense, a bound on one.
pub type Numeric = (Option<Sense>, Type);

impl Inference<'_> {
    /// A primitive with one operand has it twice.
    pub fn primitive(&mut self, primitive: Primitive, [first, last]: [Slot; 2]) -> Slot {
        use TextFunction::*;
        match primitive {
            Equal
            | NotEqual
            | Less
            | LessOrEqual
            | Greater
            | GreaterOrEqual
            | Condition
            | Not
            | Member
            | IsNumber
            | IsPlain
            | IsCode
            | CanAwait
            | IsColumn
            | IsPair
            | HasField
            | Reaches
            | Text(StartsWith | EndsWith | Contains | Matches) => self.kind(Type::Bool),
            Text(Split) => {
                let piece = self.kind(Type::Str);
                self.list(piece)
            }
            Time(function) => self.kind(function.signature().1),
            Concat | ToString | Text(_) => self.kind(Type::Str),
            Length | ToInt | Size | Bits(_) => self.kind(Type::Int),
            ToFloat | AsFloat | Float(_) => self.kind(Type::Float),
            Add | Subtract | Multiply | Divide | Remainder | Min | Max => {
                let result = self.graph.derived(first, |to| Use::Binary(primitive, [first, last], to));
                self.graph.watch(last, Use::Binary(primitive, [first, last], result));
                result
            }
            Negate | Abs | Number | AtLeast | AtMost | Bound => {
                self.graph.derived(first, |to| Use::Unary(primitive, to))
            }
            Count => self.single(Atom::Bound { sense: Sense::AtLeast, number: Type::Int, frozen: false }),
            Range => {
                let int = self.kind(Type::Int);
                self.set(int)
            }
            Chars => {
                let (position, character) = (self.kind(Type::Int), self.kind(Type::Str));
                let element = self.pair(position, character);
                self.set(element)
            }
            Least | Greatest => {
                let element = self.graph.derived(first, Use::Element);
                self.only_data(element)
            }
            Elements | Largest | Smallest | Sort => {
                let item = self.graph.derived(last, if primitive == Sort { Use::Items } else { Use::Element });
                let item = self.only_data(item);
                self.list(item)
            }
            Earlier | Later => {
                let either = self.graph.derived(first, Use::Flow);
                self.graph.flow(last, either);
                self.only_data(either)
            }
            SumOfAll => {
                let triple = self.graph.derived(first, Use::Element);
                let rest = self.graph.derived(triple, |to| Use::Second(None, to));
                self.graph.derived(rest, |to| Use::Second(None, to))
            }
            Sum => {
                // A number stands for a list of itself.
                let terms = self.graph.derived(first, Use::Items);
                self.graph.flow(first, terms);
                self.sum(terms)
            }
            AddTerm => {
                let terms = self.graph.derived(last, |to| Use::Unary(Number, to));
                self.graph.watch(last, Use::Items(terms));
                self.graph.flow(first, terms);
                let (list, either) = (self.list(terms), self.graph.derived(terms, Use::Flow));
                self.graph.flow(list, either);
                either
            }
            SumOfColumn => {
                let row = self.graph.derived(last, Use::Element);
                let terms = self.graph.derived(first, |to| Use::Call(row, to));
                self.sum(terms)
            }
            Components | StrongComponents => {
                let (edge, node) = (self.graph.derived(first, Use::Element), self.graph.slot());
                self.graph.watch(edge, Use::First(node));
                self.graph.watch(edge, Use::Second(None, node));
                let component = self.single(Atom::Set { element: node, frozen: true });
                self.set(component)
            }
            Versioned => self.single(Atom::Versioned(last)),
            Writes => {
                let (version, payload) = (self.kind(Type::Data), self.graph.derived(first, Use::Payload));
                let write = self.pair(version, payload);
                self.set(write)
            }
            Host(_) => self.kind(Type::Data),
            Force | Datum | Latest => first,
        }
    }

    /// The sum of nothing is an int.
    fn sum(&mut self, terms: Slot) -> Slot {
        // For checks, a sum of bounds is taken this way too.
        let (terms_may_be, empty) = match self.details {
            Some(_) => (Sum, Atom::Detail(Detail::EmptySum)),
            None => (Number, Atom::Kind(Type::Int)),
        };
        let sum = self.graph.derived(terms, |to| Use::Unary(terms_may_be, to));
        self.graph.add(sum, empty);
        sum
    }

    pub fn unary(&mut self, primitive: Primitive, operand: Atom, to: Slot) {
        if let Some(truth) = super::detail::truth_after(primitive, operand) {
            return self.graph.add(to, truth);
        }
        for (sense, number) in numerics(operand) {
            let sense = match (primitive, sense) {
                (Bound, Some(_)) | (Negate | Abs | Number, None) => None,
                (Negate, Some(_)) => Sense::after(Negate, [sense; 2], false),
                (Sum, _) => sense,
                (AtLeast, None) => Some(Sense::AtLeast),
                (AtMost, None) => Some(Sense::AtMost),
                _ => continue,
            };
            self.graph.add(to, atom_of((sense, number)));
        }
    }

    /// `new` has come to one of the operands.
    pub fn binary(&mut self, primitive: Primitive, new: Atom, operands: [Slot; 2], to: Slot) {
        if let (Min | Max, Atom::Kind(Type::Str | Type::Data | Type::Any) | Atom::Pair(..)) = (primitive, new) {
            self.graph.add(to, new);
        }
        if numerics(new).is_empty() {
            return;
        }
        // Two sums of floats have an int between them only if both are of nothing.
        let is_empty_sum = |atom: Atom| atom == Atom::Detail(Detail::EmptySum);
        let are_sums = operands.iter().all(|&slot| self.graph.atoms(slot).iter().any(|&atom| is_empty_sum(atom)));
        let [lefts, rights] = operands.map(|slot| {
            let counts = |atom: &Atom| !is_empty_sum(*atom) || !are_sums;
            Vec::from_iter(self.graph.atoms(slot).iter().copied().filter(counts).flat_map(numerics))
        });
        if are_sums {
            self.graph.add(to, Atom::Detail(Detail::EmptySum));
        }
        for &(left, number) in &lefts {
            for &(right, _) in rights.iter().filter(|&&(_, other)| other == number) {
                senses(primitive, left, right)
                    .into_iter()
                    .for_each(|sense| self.graph.add(to, atom_of((sense, number))));
            }
        }
    }
}

/// What arithmetic makes of two numbers or bounds.
pub fn senses(primitive: Primitive, left: Option<Sense>, right: Option<Sense>) -> Vec<Option<Sense>> {
    if left.or(right).is_none() {
        return vec![None];
    }
    [false, true]
        .into_iter()
        .filter_map(|is_negative| Sense::after(primitive, [left, right], is_negative))
        .map(Some)
        .collect()
}

/// The numbers and bounds among an atom's values.
pub fn numerics(atom: Atom) -> Vec<Numeric> {
    match atom.plain() {
        Atom::Kind(number) if number.is_number() => vec![(None, number)],
        Atom::Bound { sense, number, .. } => vec![(Some(sense), number)],
        _ if atom.is_opaque() => {
            let senses = [None, Some(Sense::AtLeast), Some(Sense::AtMost)];
            senses.into_iter().flat_map(|sense| [(sense, Type::Int), (sense, Type::Float)]).collect()
        }
        _ => vec![],
    }
}

fn atom_of((sense, number): Numeric) -> Atom {
    sense.map_or(Atom::Kind(number), |sense| Atom::Bound { sense, number, frozen: false })
}
