//! The fields of an input's rows that make no difference.
//!
//! A sum over a set of records counts each row once, so it seems to need every field. But where there is a `key`, that tells the
//! rows apart. A field that nothing names can then be left out, unless the rows are seen whole: printed, compared or sorted.

use super::Flows;
use super::graph::{Atom, Slot};
use crate::constant::ConstId;
use crate::input::InputId;
use crate::primitive::Primitive::*;
use crate::term::{Program, Term, TermId};
use hashbrown::HashSet;

/// Each with its input and its column.
pub fn unseen_fields(program: &Program, flows: &Flows) -> HashSet<(InputId, usize)> {
    let mut unseen = HashSet::new();
    let has_findings = program.outputs.iter().all(|&def| !flows.instances(program.definitions[def].body).is_empty());
    let keyed = (0..).map(InputId::new).zip(&program.inputs).filter(|(_, input)| !input.key.is_empty());
    let mut keyed = keyed.filter_map(|(id, input)| Some((id, input, input.fields.as_ref()?))).peekable();
    // A query's values and a host's results may be records that equal a row.
    if keyed.peek().is_none() || !has_findings || program.is_query || !program.settings.functions.is_empty() {
        return unseen;
    }
    let constant = |node: &crate::term::Node| if let Term::Const(own) = node.term { Some(own) } else { None };
    let named = HashSet::<ConstId>::from_iter(program.terms.iter().filter_map(constant));
    let whole = seen_whole(program, flows);
    for (id, input, fields) in keyed.filter(|(id, ..)| !whole.contains(id)) {
        let (kept, dropped): (Vec<usize>, _) =
            (0..fields.len()).partition(|at| input.key.contains(at) || named.contains(&fields[*at]));
        let others =
            program.inputs.iter().filter(|other| other.name != input.name).filter_map(|other| other.fields.as_ref());
        let elsewhere = HashSet::<&ConstId>::from_iter(program.row_of_fields.keys().chain(others).flatten());
        // Otherwise some other record might have just the fields that are left.
        if kept.iter().any(|&at| !elsewhere.contains(&fields[at])) {
            unseen.extend(dropped.into_iter().map(|column| (id, column)));
        }
    }
    unseen
}

fn seen_whole(program: &Program, flows: &Flows) -> HashSet<InputId> {
    let mut seen: Vec<TermId> = program.outputs.iter().map(|&def| program.definitions[def].body).collect();
    for node in &program.terms {
        match &node.term {
            Term::Primitive(
                Size | Count | SumOfColumn | IsColumn | IsPlain | IsCode | CanAwait | IsNumber | IsPair | Datum | Force,
                _,
            ) => {}
            Term::Primitive(_, operands) => seen.extend(operands),
            _ => {}
        }
    }
    let mut pending: Vec<Slot> = seen.into_iter().flat_map(|term| flows.slots(term)).collect();
    let (mut visited, mut whole) = (HashSet::new(), HashSet::new());
    while let Some(slot) = pending.pop() {
        for &atom in if visited.insert(slot) { flows.atoms(slot) } else { &[] } {
            match atom {
                Atom::Record { lambda, .. } if let Term::Input(input) = program.terms[lambda].term => {
                    _ = whole.insert(input)
                }
                Atom::Pair(left, right) => pending.extend([left, right]),
                Atom::Set { element: part, .. } | Atom::Versioned(part) => pending.push(part),
                _ => pending.extend(flows.fields(atom).iter().map(|&(_, field)| field)),
            }
        }
    }
    whole
}
