//! Which empty cells a program has taken care of.
//!
//! A variable that some condition looks at may still be `'null`. But whoever wrote the condition has thought of that, so no
//! check should warn. Its empty cells are marked as *tested*, and keep that mark wherever they flow.

use super::graph::{Atom, Detail, Instance, Slot, Use};
use super::terms::Inference;
use crate::constant::ConstId;
use crate::primitive::Primitive::*;
use crate::term::{Local, Program, Term, TermId};
use hashbrown::HashMap;

/// A variable, or one field of it.
type Place = (Local, Option<ConstId>);

#[derive(Default)]
pub struct Tests {
    places: HashMap<Local, Vec<Option<ConstId>>>,
    slots: HashMap<(Slot, Option<ConstId>), Slot>,
    /// The instances that stand for records with tested fields.
    records: HashMap<(TermId, Vec<(ConstId, Slot)>), Instance>,
}

fn place(program: &Program, term: TermId) -> Option<Place> {
    match program.terms[term].term {
        Term::Local(local) => Some((local, None)),
        Term::Apply(record, field) => match (&program.terms[record].term, &program.terms[field].term) {
            (&Term::Local(record), &Term::Const(field)) => Some((record, Some(field))),
            _ => None,
        },
        Term::Primitive(Datum, ref operands) => place(program, operands[0]),
        _ => None,
    }
}

impl Tests {
    pub fn new(program: &Program) -> Tests {
        let Some(null) = program.null() else { return Tests::default() };
        let (terms, mut tested, mut origins) = (&program.terms, Vec::<Place>::new(), HashMap::<Local, Place>::new());
        let is_named = program.written.symbols.contains_key(&null);
        let is_other_constant = |term: TermId| matches!(terms[term].term, Term::Const(own) if own != null);
        for node in terms {
            match node.term {
                Term::Let { local, value, .. } => origins.extend(place(program, value).map(|origin| (local, origin))),
                Term::LetPair { left, right, value, .. } => origins
                    .extend(place(program, value).into_iter().flat_map(|origin| [(left, origin), (right, origin)])),
                Term::Threshold { symbol, value, .. } if symbol == null => tested.extend(place(program, value)),
                Term::Primitive(NotEqual, ref sides) if sides.iter().any(|&side| is_other_constant(side)) => {}
                Term::Primitive(Equal | NotEqual | Reaches | Member, ref sides) => {
                    tested.extend(sides.iter().filter_map(|&side| place(program, side)))
                }
                // The test may be in a function.
                Term::Primitive(Condition | Not, ref asked)
                    if is_named && matches!(terms[asked[0]].term, Term::Apply(..)) =>
                {
                    tested.extend(terms[asked[0]].free.iter().map(|&local| (local, None)))
                }
                _ => {}
            }
        }
        let (mut tests, mut seen) = (Tests::default(), hashbrown::HashSet::new());
        for start in tested {
            // What it was taken from counts as tested too, where the user has a name for that.
            let chain = std::iter::successors(Some(start), |(local, _)| origins.get(local).copied());
            for (local, field) in chain.take_while(|&place| seen.insert(place) || place == start) {
                if (local, field) == start || program.names.contains_key(&local) {
                    let fields = tests.places.entry(local).or_default();
                    fields.extend((!fields.contains(&field)).then_some(field));
                }
            }
        }
        tests
    }
}

impl Inference<'_> {
    pub fn after_tests(&mut self, local: Local, value: Slot) -> Slot {
        let fields = self.details.as_ref().and_then(|details| details.tests.places.get(&local)).cloned();
        fields.into_iter().flatten().fold(value, |value, field| self.tested(value, field))
    }

    fn tests(&mut self) -> &mut Tests {
        &mut self.details.as_mut().expect("only an analysis for checks has tests").tests
    }

    fn tested(&mut self, slot: Slot, field: Option<ConstId>) -> Slot {
        if let Some(&known) = self.tests().slots.get(&(slot, field)) {
            return known;
        }
        let tested = self.graph.derived(slot, |to| Use::Tested(field, to));
        self.tests().slots.extend([((slot, field), tested), ((tested, field), tested)]);
        tested
    }

    pub fn tested_atom(&mut self, atom: Atom, field: Option<ConstId>) -> Atom {
        match (atom, field) {
            (Atom::Detail(Detail::Null { symbol, input, column, .. }), None) => {
                Atom::Detail(Detail::Null { symbol, input, column, is_tested: true })
            }
            (Atom::Pair(left, right), None) => Atom::Pair(self.tested(left, None), self.tested(right, None)),
            (Atom::Set { element, frozen }, None) => Atom::Set { element: self.tested(element, None), frozen },
            (Atom::Record { lambda, instance, frozen }, _) => {
                let mut fields = self.fields[&(instance, lambda)].clone();
                for (_, value) in fields.iter_mut().filter(|(name, _)| field.is_none_or(|field| field == *name)) {
                    *value = self.tested(*value, None);
                }
                let unused = self.new_instance();
                let instance = *self.tests().records.entry((lambda, fields.clone())).or_insert(unused);
                self.fields.insert((instance, lambda), fields);
                Atom::Record { lambda, instance, frozen }
            }
            _ => atom,
        }
    }
}
