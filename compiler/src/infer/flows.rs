//! The findings for checks and editors, instance by instance.

use super::detail::Details;
use super::graph::{Atom, Instance, Slot, Use};
use super::summaries::Crowds;
use super::terms::Inference;
use crate::constant::ConstId;
use crate::term::{DefId, Local, Program, TermId};
use crate::util::components;
use hashbrown::{HashMap, HashSet};

/// Where the analysis starts.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    Outputs,
    /// Each definition of the main file. A function that nothing calls is called with anything.
    Everything,
}

/// It is empty for a program that would take too long.
#[derive(Default)]
pub struct Flows {
    /// The definition from which it was too much work.
    pub given_up_at: Option<DefId>,
    atoms: Vec<Vec<Atom>>,
    visits: HashMap<(TermId, Instance), Slot>,
    instances: Vec<Vec<Instance>>,
    callers: HashMap<Instance, (TermId, Instance)>,
    locals: HashMap<Local, Vec<(Instance, Slot)>>,
    fields: HashMap<(Instance, TermId), Vec<(ConstId, Slot)>>,
    calls: HashMap<(Instance, TermId), [Slot; 2]>,
}

impl Flows {
    pub fn new(program: &Program, scope: Scope) -> Flows {
        let _span = tracing::info_span!("flows").entered();
        Crowds::in_turn(|crowds| Flows::find(program, scope, crowds))
            .unwrap_or_else(|def| Flows { given_up_at: Some(def), ..Flows::default() })
    }

    fn find(program: &Program, scope: Scope, crowds: Crowds) -> Result<Flows, DefId> {
        let mut inference = Inference::new(program, crowds);
        inference.details = Some(Details::new(program));
        let mut roots = if program.is_souffle && scope == Scope::Everything { vec![] } else { program.outputs.clone() };
        let outputs = HashSet::<DefId>::from_iter(roots.iter().copied());
        if scope == Scope::Everything && !program.is_souffle {
            // Callers come first, so that a function gets the arguments that it is meant for.
            let all = components(&program.recursion.mentions).into_iter().rev().flatten().map(DefId::new);
            roots.extend(all.filter(|&def| program.definitions[def].span.file == 0 && !outputs.contains(&def)));
        }
        for def in roots {
            let visited = &inference.details.as_ref().expect("it has been set").instances;
            if visited[program.definitions[def].body.index()].is_empty() {
                let instance = inference.instance_for(def);
                let value = inference.definition(def, instance);
                inference.graph.watch(value, Use::Exercised);
            }
            if !inference.solve() {
                return Err(def);
            }
        }
        let mut locals = HashMap::<Local, Vec<_>>::new();
        for ((instance, local), slot) in inference.locals {
            locals.entry(local).or_default().push((instance, slot));
        }
        locals.values_mut().for_each(|own| own.sort_unstable());
        let Details { visits, instances, callers, .. } = inference.details.expect("it has been set");
        let (atoms, fields, calls) = (inference.graph.into_atoms(), inference.fields, inference.results);
        Ok(Flows { given_up_at: None, atoms, visits, instances, callers, locals, fields, calls })
    }

    pub(crate) fn atoms(&self, slot: Slot) -> &[Atom] {
        &self.atoms[slot.index()]
    }

    /// Those in which evaluation may get to the term.
    pub(crate) fn instances(&self, term: TermId) -> &[Instance] {
        self.instances.get(term.index()).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn slot(&self, term: TermId, instance: Instance) -> Option<Slot> {
        self.visits.get(&(term, instance)).copied()
    }

    /// The term's slots in all instances.
    pub(crate) fn slots(&self, term: TermId) -> Vec<Slot> {
        self.instances(term).iter().map(|&instance| self.visits[&(term, instance)]).collect()
    }

    /// In the order of the instances.
    pub(crate) fn local(&self, local: Local) -> &[(Instance, Slot)] {
        self.locals.get(&local).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn local_in(&self, local: Local, instance: Instance) -> Option<Slot> {
        let all = self.local(local);
        all.binary_search_by_key(&instance, |&(own, _)| own).ok().map(|at| all[at].1)
    }

    /// The mention that has made the instance, with the instance that that is in, and so on outwards.
    pub(crate) fn callers(&self, instance: Instance) -> impl Iterator<Item = (TermId, Instance)> + '_ {
        std::iter::successors(self.callers.get(&instance), |(_, outer)| self.callers.get(outer)).copied()
    }

    /// As they are written. Any atom but a record has none. The slots of a frozen record are those from before its `freeze`.
    pub(crate) fn fields(&self, atom: Atom) -> &[(ConstId, Slot)] {
        if let Atom::Record { lambda, instance, .. } = atom { &self.fields[&(instance, lambda)] } else { &[] }
    }

    /// The parameter and the result of a closure that is called.
    pub(crate) fn call(&self, atom: Atom) -> Option<[Slot; 2]> {
        if let Atom::Closure(lambda, instance) = atom { self.calls.get(&(instance, lambda)).copied() } else { None }
    }
}
