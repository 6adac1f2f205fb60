//! Plans a long Soufflé program a few strata at a time.
//!
//! An estimate that rests on a recursion can be wrong by any factor, and after a chain of them it says nothing. So such a program
//! runs in *phases*. Each is a small program of its own, whose inputs are relations that earlier phases have finished. It is planned
//! when those have been counted, and its indexes last no longer than it does.
//!
//! A relation that is only summed up, or is part of a gate, is not handed on. Each phase that needs it computes it.

use super::{Compiled, Statistics, Unit};
use crate::input::InputId;
use crate::ir::{Action, Merge, Output, OutputForm, Program, Query, Relation, RelationId, Role, Rule, Step, Template};
use crate::optimize::remove_dead;
use crate::options::Optimization;
use crate::plan::in_use;
use crate::util::{components, membership};
use indexmap::IndexSet;

/// A program with a shorter chain of recursions than this is planned as a whole. That keeps its masks from one stratum to the next.
const LONG_CHAIN: usize = 12;
/// So many joins may rest on each other within a phase.
const JOINS_IN_A_PHASE: usize = 3;

pub struct Phases {
    whole: Program,
    by_head: Vec<Vec<usize>>,
    dependencies: Vec<Vec<usize>>,
    /// For each relation whose rows are handed on, the first phase that gets them.
    known_from: Vec<Option<usize>>,
    pub phases: Vec<Phase>,
}

/// Relations are those of the whole program.
#[derive(Default)]
pub struct Phase {
    computed: Vec<RelationId>,
    /// Its inputs and its outputs, in their order. The last phase has the program's outputs instead.
    pub given: Vec<RelationId>,
    pub kept: Vec<RelationId>,
}

/// For each relation, whether a later phase can take its rows as an input.
fn can_be_handed_on(program: &Program, is_recursive: impl Fn(usize) -> bool) -> Vec<bool> {
    let mut is_matched = vec![false; program.relations.len()];
    let steps = program.rules.iter().flat_map(|rule| &rule.body);
    let matches =
        |step: &&Step| step.matched().is_some() || matches!(step.action, Action::Settled(Query::Contains, ..));
    let outputs = program.outputs.iter().flat_map(|output| output.form.relations());
    steps.filter(matches).filter_map(Step::read).chain(outputs).for_each(|id| is_matched[id.index()] = true);
    let can = |id: RelationId| {
        let Relation { role, merge, facts, .. } = &program.relations[id];
        let is_rows = matches!(role, Role::Plain | Role::Admitted { .. } | Role::Subsumed(_))
            && !matches!(merge, Merge::Unique(_));
        is_rows
            && facts.is_empty()
            && program.freeze_realm(id).is_none()
            && (is_matched[id.index()] || is_recursive(id.index()))
    };
    program.relation_ids().map(can).collect()
}

/// Some relations that are recursive together, or one.
struct Stratum {
    /// The positions of earlier ones.
    reads: Vec<usize>,
    is_recursive: bool,
    joins: bool,
    is_report: bool,
}

/// The most recursions that rest on each other.
fn longest_chain(strata: &[Stratum]) -> usize {
    let mut chains = Vec::<usize>::new();
    for Stratum { reads, is_recursive, .. } in strata {
        chains.push(reads.iter().map(|&at| chains[at]).max().unwrap_or(0) + usize::from(*is_recursive));
    }
    chains.into_iter().max().unwrap_or(0)
}

/// The phase of each stratum. A phase has `size` steps. A join takes one, and a recursion all.
///
/// What nothing reads comes as soon as it can, and the rest as late, so that few rows wait between phases.
fn schedule(strata: &[Stratum], size: usize) -> Vec<usize> {
    let steps = |stratum: &Stratum| if stratum.is_recursive { size } else { usize::from(stratum.joins) };
    let unit = |stratum: &Stratum| if stratum.is_recursive { size } else { 1 };
    let earliest = |least: &[Option<usize>]| {
        let mut starts = Vec::<usize>::new();
        for (stratum, least) in strata.iter().zip(least) {
            let ready = stratum.reads.iter().map(|&at| starts[at] + steps(&strata[at])).chain(*least).max();
            starts.push(ready.unwrap_or(0).next_multiple_of(unit(stratum)));
        }
        starts
    };
    let (mut ends, mut latest) = (vec![None::<usize>; strata.len()], vec![None; strata.len()]);
    let soonest = earliest(&latest);
    // A report follows what it reads, and hurries nothing.
    for (own, stratum) in strata.iter().enumerate().rev().filter(|(_, stratum)| !stratum.is_report) {
        let start = ends[own].map_or(soonest[own], |end| (end - steps(stratum)) / unit(stratum) * unit(stratum));
        latest[own] = Some(start);
        stratum.reads.iter().for_each(|&at| ends[at] = Some(ends[at].map_or(start, |end| end.min(start))));
    }
    earliest(&latest).into_iter().map(|start| start / size).collect()
}

impl Phases {
    /// Gives the program back if it is better planned as a whole. Tests cut wherever they can.
    pub(super) fn new(whole: Program, is_eager: bool) -> Result<Phases, Box<Program>> {
        let (by_head, used, mut dependencies) = (whole.rules_by_head(), in_use(&whole), whole.dependencies(true));
        for id in whole.relation_ids() {
            if let Role::Subsumed(admitted) = whole.relations[id].role {
                dependencies[admitted.index()].push(id.index());
            }
        }
        let found = components(&dependencies);
        let component = membership(&found);
        let is_recursive = |id: usize| found[component[id]].len() > 1 || dependencies[id].contains(&id);
        let is_handed_on = can_be_handed_on(&whole, is_recursive);
        let joins =
            |id: usize| by_head[id].iter().any(|&at| whole.rules[at].body.iter().filter_map(Step::matched).count() > 1);

        let size = if is_eager { 1 } else { JOINS_IN_A_PHASE };
        let stratum = |(own, members): (usize, &Vec<usize>)| Stratum {
            reads: members
                .iter()
                .flat_map(|&id| &dependencies[id])
                .map(|&id| component[id])
                .filter(|&at| at != own)
                .collect(),
            is_recursive: is_recursive(members[0]) && used[members[0]],
            joins: joins(members[0]),
            is_report: matches!(whole.relations[members[0]].role, Role::Report(_)),
        };
        let strata = Vec::from_iter(found.iter().enumerate().map(stratum));
        let has_only_rules = whole.entries.is_empty()
            && whole.functions.is_empty()
            && whole.realms.iter().all(|realm| realm.cells.is_none());
        if !has_only_rules || !is_eager && longest_chain(&strata) < LONG_CHAIN {
            return Err(Box::new(whole));
        }
        let starts = schedule(&strata, size);

        let is_read = whole.relations_read();
        // Those come with their gate.
        let is_behind_gate = |id: usize| whole.gates.iter().any(|gate| whole.relations[id].realm == Some(gate.realm));
        let mut roots = vec![Vec::new(); starts.iter().max().map_or(0, |last| last + 1)];
        let mut known_from = vec![None; whole.relations.len()];
        for id in (0..used.len()).filter(|&id| used[id]) {
            let phase = starts[component[id]];
            if let Role::Input(_) = whole.relations[id].role {
                known_from[id] = Some(0);
            } else if is_handed_on[id] || !is_read[id] && !is_behind_gate(id) {
                known_from[id] = is_handed_on[id].then_some(phase + 1);
                roots[phase].push(RelationId::new(id));
            }
        }
        roots.push(whole.outputs.iter().flat_map(|output| output.form.relations()).collect());
        // A phase has all of a gate, or none of it.
        for gate in &whole.gates {
            dependencies[gate.sealed.index()].push(gate.admitted.index());
            dependencies[gate.admitted.index()].push(gate.sealed.index());
        }
        let mut phases = Phases { whole, by_head, dependencies, known_from, phases: Vec::new() };
        phases.cut(roots);
        Ok(phases)
    }

    fn cut(&mut self, roots: Vec<Vec<RelationId>>) {
        let (mut is_wanted, last) = (vec![false; self.known_from.len()], roots.len() - 1);
        for (number, roots) in
            roots.into_iter().enumerate().rev().filter(|(at, roots)| !roots.is_empty() || *at == last)
        {
            let mut phase =
                Phase { kept: roots.iter().copied().filter(|id| is_wanted[id.index()]).collect(), ..Phase::default() };
            let (mut needed, mut done) = (IndexSet::<RelationId>::from_iter(roots), 0);
            while let Some(&id) = needed.get_index(done) {
                if self.known_from[id.index()].is_some_and(|first| first <= number) {
                    is_wanted[id.index()] = true;
                    phase.given.push(id);
                } else {
                    assert!(
                        self.known_from[id.index()].is_none_or(|first| first == number + 1),
                        "rows are handed on from one phase"
                    );
                    needed.extend(self.dependencies[id.index()].iter().copied().map(RelationId::new));
                    phase.computed.push(id);
                }
                done += 1;
            }
            phase.computed.sort_unstable();
            self.phases.push(phase);
        }
        self.phases.reverse();
    }

    /// The relation of each of the program's inputs.
    pub fn inputs(&self) -> impl Iterator<Item = (InputId, RelationId)> + '_ {
        let input = |id: RelationId| {
            if let Role::Input(input) = self.whole.relations[id].role { Some((input, id)) } else { None }
        };
        self.whole.relation_ids().filter_map(input)
    }

    pub fn arity(&self, id: RelationId) -> usize {
        self.whole.relations[id].arity
    }

    /// Plans one phase, with what is known of each relation that it is given.
    pub fn plan(&self, unit: &Unit, number: usize, known: &[&Statistics]) -> Compiled {
        let (Phase { computed, given, kept }, whole) = (&self.phases[number], &self.whole);
        let ids = IndexSet::<RelationId>::from_iter(given.iter().chain(computed).copied());
        let own = |id: RelationId| RelationId::new(ids.get_index_of(&id).expect("a phase has all that it reads"));
        let mut program = Program {
            realms: whole.realms.clone(),
            reports: whole.reports.clone(),
            literals: whole.literals.clone(),
            has_closed_inputs: true,
            ..Program::default()
        };
        for (at, (&id, known)) in given.iter().zip(known).enumerate() {
            let Relation { ref name, span, arity, determined_by, .. } = whole.relations[id];
            let head = program.add(Relation { determined_by, ..Relation::new(name.clone(), span, arity, None) });
            if arity > 0 {
                program.relations[head].role = Role::Input(InputId::new(at));
                known.inform(&mut program.relations[head], unit.options());
            } else if !known.stays_empty {
                program.rules.push(Rule { head, columns: Vec::new(), body: Vec::new(), span });
            }
        }
        for &id in computed {
            program.add(Relation { role: whole.relations[id].role.renamed(own), ..whole.relations[id].clone() });
            program.rules.extend(self.by_head[id.index()].iter().map(|&at| whole.rules[at].renamed(own)));
        }
        let gates = whole.gates.iter().filter(|gate| ids.contains(&gate.sealed));
        program.gates.extend(gates.map(|gate| gate.renamed(own)));
        let handed_on = |&id: &RelationId| {
            let form = OutputForm::Value { relation: own(id), template: Template::Column(0) };
            Output { name: whole.relations[id].name.clone(), form, columns: None }
        };
        program.outputs.extend(kept.iter().map(handed_on));
        if number + 1 == self.phases.len() {
            program
                .outputs
                .extend(whole.outputs.iter().map(|output| Output { form: output.form.renamed(own), ..output.clone() }));
        }
        remove_dead(&mut program);
        program.debug_verify("phase");
        // Such a program comes back to its ints again and again, so they are better interned once. And a rule can take any
        // order only where all its columns are words.
        let has_floats = known.iter().flat_map(|known| &known.numbers).any(|numbers| numbers.has_floats);
        unit.plan_strata(program, if has_floats { unit.options() } else { unit.options().without(Optimization::Unbox) })
    }
}
