//! Computes only the part of a relation that its readers ask for: magic sets.
//!
//! If each reader of a recursion knows some of its columns from constants or from small relations (`seeds`), the values of
//! those become a relation `wanted`, which guards the recursion's rules and grows along them (`sideways`). A recursion that
//! only passes its results upward becomes a search from each seed instead (`search`).
//!
//! Law: no reader can see a row that is not wanted. A rule that reports is a reader of all that it goes through, so no `top`
//! is lost. Seeds never come from what depends on the recursion, so its stratum stays where it is.

mod search;
mod seeds;
mod sideways;

use crate::ir::{Action, Analysis, Merge, Operand, Program, Query, Relation, RelationId, Role, Rule, Step, simplify};
use crate::util::{components, picked};
use hashbrown::HashMap;
use seeds::{Seed, Sizes};

/// Demand must leave out all but one in so many of a column's values.
const SELECTIVE: f64 = 8.0;
/// Readers that know different columns get a copy each, if there are at most so many of a recursion with so many rules.
const MAX_COPIES: usize = 4;
const MAX_COPIED_RULES: usize = 32;

/// For each relation of a recursion, the columns that all its readers know.
type Known = HashMap<RelationId, Vec<usize>>;

/// A step that reads a recursion from outside.
#[derive(Clone)]
struct Reader {
    rule: usize,
    step: usize,
    relation: RelationId,
    seed: Seed,
}

struct Demand<'a> {
    program: &'a mut Program,
    /// For each relation, the positions of the rules that derive it, and of those that read it or once did.
    deriving: Vec<Vec<usize>>,
    reading: Vec<Vec<usize>>,
    sizes: Sizes,
}

/// Tells whether it has restricted any relation.
pub fn restrict(program: &mut Program) -> bool {
    let analysis = Analysis::new(program);
    let (found, is_whole) = (components(&analysis.dependencies), needed_whole(program));
    let mut demand = Demand { deriving: vec![], reading: vec![], sizes: Sizes::default(), program };
    (0..demand.program.rules.len()).for_each(|rule| demand.note(rule));
    demand.grow_lists();
    let mut rests_on_recursion = vec![false; is_whole.len()];
    for members in &found {
        let is_recursive = members.len() > 1 || analysis.dependencies[members[0]].contains(&members[0]);
        let rests = is_recursive || analysis.dependencies[members[0]].iter().any(|&other| rests_on_recursion[other]);
        members.iter().for_each(|&member| rests_on_recursion[member] = rests);
        if !is_recursive {
            demand.sizes.add(demand.program, RelationId::new(members[0]), &demand.deriving[members[0]]);
        }
    }
    let mut has_changed = false;
    for members in found.iter().rev().filter(|members| members.iter().all(|&member| !is_whole[member])) {
        let ids = Vec::from_iter(members.iter().copied().map(RelationId::new));
        has_changed |= demand.try_to_restrict(&ids, rests_on_recursion[members[0]]);
    }
    demand.program.rules.retain_mut(|rule| !has_changed || simplify(rule));
    has_changed
}

/// For each relation, whether all its rows matter, whoever reads it.
fn needed_whole(program: &Program) -> Vec<bool> {
    let is_special = |relation: &Relation| {
        relation.role != Role::Plain || !relation.facts.is_empty() || matches!(relation.merge, Merge::Unique(_))
    };
    let mut whole = Vec::from_iter(program.relations.iter().map(is_special));
    let outputs = program.outputs.iter().flat_map(|output| output.form.relations());
    let of_functions = program.functions.iter().flat_map(|function| [function.calls, function.result]);
    let reporting = program.rules.iter().filter(|rule| rule.body.iter().any(Step::is_barrier)).map(|rule| rule.head);
    let steps = program.rules.iter().flat_map(|rule| &rule.body);
    let summarized = steps.filter(|step| columns_read(step).is_none()).filter_map(Step::read);
    let counted = program.relations.iter().flat_map(|relation| relation.role.sources());
    outputs
        .chain(of_functions)
        .chain(reporting)
        .chain(summarized)
        .chain(counted)
        .for_each(|id| whole[id.index()] = true);
    whole
}

/// The operands for a relation's columns, if the step depends only on the rows that agree with those.
fn columns_read(step: &Step) -> Option<&[Operand]> {
    match step.action {
        Action::Settled(Query::Contains, ..) => Some(&step.operands[1..step.operands.len() - 1]),
        Action::Settled(Query::Value, ..) => Some(&step.operands[1..]),
        _ => Some(step.matched()?.1),
    }
}

impl Demand<'_> {
    fn grow_lists(&mut self) {
        self.deriving.resize(self.program.relations.len(), Vec::new());
        self.reading.resize(self.program.relations.len(), Vec::new());
    }

    fn note(&mut self, position: usize) {
        self.grow_lists();
        let rule = &self.program.rules[position];
        self.deriving[rule.head.index()].push(position);
        for id in rule.body.iter().filter_map(Step::read) {
            let readers = &mut self.reading[id.index()];
            readers.extend((readers.last() != Some(&position)).then_some(position));
        }
    }

    fn add_rule(&mut self, mut rule: Rule) {
        rule.renumber();
        self.program.rules.push(rule);
        self.note(self.program.rules.len() - 1);
    }

    /// A plain relation beside this one.
    fn add_relation(&mut self, beside: RelationId, suffix: &str, arity: usize) -> RelationId {
        let Relation { ref name, span, realm, .. } = self.program.relations[beside];
        let id = self.program.add(Relation::new(format!("{name}.{suffix}"), span, arity, realm));
        self.grow_lists();
        id
    }

    fn rules_of(&self, members: &[RelationId]) -> Vec<usize> {
        members.iter().flat_map(|id| &self.deriving[id.index()]).copied().collect()
    }

    /// The readers from outside, if each knows some column. Their seeds come from the relations that are `usable`.
    fn readers(&self, members: &[RelationId], usable: &dyn Fn(RelationId) -> bool) -> Option<Vec<Reader>> {
        let mut readers = Vec::new();
        for &relation in members {
            let open = sideways::open_columns(self.program, relation, &self.deriving[relation.index()]);
            for &position in &self.reading[relation.index()] {
                let rule = &self.program.rules[position];
                let steps = (0..rule.body.len()).filter(|&at| rule.body[at].read() == Some(relation));
                for step in steps.filter(|_| !members.contains(&rule.head)) {
                    let seed = self.sizes.seed(self.program, rule, (step, &open), usable)?;
                    readers.push(Reader { rule: position, step, relation, seed });
                }
            }
        }
        (!readers.is_empty()).then_some(readers)
    }

    fn try_to_restrict(&mut self, members: &[RelationId], rests_on_recursion: bool) -> bool {
        let has_join = |&rule: &usize| {
            self.program.rules[rule]
                .body
                .iter()
                .filter(|step| step.joined().is_some() && !step.operands.is_empty())
                .count()
                > 1
        };
        if !rests_on_recursion && !self.rules_of(members).iter().any(has_join) {
            return false;
        }
        // To find what is usable takes a pass over the program, so most relations are ruled out before that.
        let is_promising = self.readers(members, &|id| !members.contains(&id)).is_some_and(|readers| {
            readers.iter().all(|reader| self.pays(reader, &reader.seed.columns, rests_on_recursion))
        });
        let usable = if is_promising { seeds::usable(self.program, members) } else { return false };
        let Some(readers) = self.readers(members, &|id| usable[id.index()]) else { return false };
        if let Some(known) = self.known(members, &readers, rests_on_recursion) {
            self.rewrite(members, &readers, &known);
            return true;
        }
        let mut kinds: Vec<Vec<Reader>> = Vec::new();
        for reader in readers {
            let is_alike =
                |other: &Reader| (other.relation, &other.seed.columns) == (reader.relation, &reader.seed.columns);
            match kinds.iter_mut().find(|kind| is_alike(&kind[0])) {
                Some(kind) => kind.push(reader),
                None => kinds.push(vec![reader]),
            }
        }
        let may_copy = kinds.len() <= MAX_COPIES
            && self.rules_of(members).len() <= MAX_COPIED_RULES
            && members.iter().all(|&id| !self.program.relations[id].is_journaled)
            && kinds.iter().all(|kind| self.known(members, kind, rests_on_recursion).is_some());
        for mut kind in kinds.into_iter().filter(|_| may_copy) {
            let copies = self.copy(members, &mut kind);
            let known = self.known(&copies, &kind, rests_on_recursion).expect("a copy has the same rules");
            self.rewrite(&copies, &kind, &known);
        }
        if may_copy {
            // Nothing reads the originals now, and so they ask nothing of the relations below them.
            let originals = self.rules_of(members);
            self.reading.iter_mut().for_each(|readers| readers.retain(|rule| !originals.contains(rule)));
        }
        may_copy
    }

    /// Whether the reader asks for a small part of the values in these columns. A recursion is worth it even on a guess.
    fn pays(&self, reader: &Reader, columns: &[usize], rests_on_recursion: bool) -> bool {
        let values = seeds::values(self.program, &self.deriving, reader.relation, columns);
        reader.seed.rows * SELECTIVE <= values.unwrap_or(if rests_on_recursion { seeds::UNKNOWN_VALUES } else { 0.0 })
    }

    /// What is known of each member at every read, if that is enough to pay.
    fn known(&self, members: &[RelationId], readers: &[Reader], rests_on_recursion: bool) -> Option<Known> {
        let open = |&id: &RelationId| (id, sideways::open_columns(self.program, id, &self.deriving[id.index()]));
        let mut known: Known = members.iter().map(open).collect();
        for reader in readers {
            known.get_mut(&reader.relation)?.retain(|column| reader.seed.columns.contains(column));
        }
        let known = sideways::narrow(self.program, &self.rules_of(members), known)?;
        readers.iter().all(|reader| self.pays(reader, &known[&reader.relation], rests_on_recursion)).then_some(known)
    }

    /// Gives these readers a copy of the recursion.
    fn copy(&mut self, members: &[RelationId], readers: &mut [Reader]) -> Vec<RelationId> {
        let copies = Vec::from_iter(members.iter().map(|&id| self.program.add(self.program.relations[id].clone())));
        let redirect =
            |id: &mut RelationId| *id = members.iter().position(|other| other == id).map_or(*id, |at| copies[at]);
        let redirect_step = |step: &mut Step| {
            if let Action::Match(id) | Action::Settled(_, id, _) = &mut step.action {
                redirect(id);
            }
        };
        for position in self.rules_of(members) {
            let mut rule = self.program.rules[position].clone();
            redirect(&mut rule.head);
            rule.body.iter_mut().for_each(redirect_step);
            self.add_rule(rule);
        }
        for reader in readers {
            redirect(&mut reader.relation);
            redirect_step(&mut self.program.rules[reader.rule].body[reader.step]);
        }
        self.grow_lists();
        copies
    }

    fn rewrite(&mut self, members: &[RelationId], readers: &[Reader], known: &Known) {
        let wanted: HashMap<RelationId, RelationId> =
            members.iter().map(|&id| (id, self.add_relation(id, "wanted", known[&id].len()))).collect();
        for reader in readers {
            let rule = &self.program.rules[reader.rule];
            let operands = columns_read(&rule.body[reader.step]).expect("a reader has columns");
            let body = reader.seed.steps.iter().map(|&at| rule.body[at].clone()).collect();
            let columns = picked(operands, &known[&reader.relation]);
            self.add_rule(Rule { head: wanted[&reader.relation], columns, body, span: rule.span });
        }
        let seeds = readers.iter().map(|reader| reader.seed.rows).sum();
        let entry = Some(readers[0].relation).filter(|&entry| readers.iter().all(|reader| reader.relation == entry));
        let is_search = entry.is_some_and(|entry| self.search(members, known, (entry, wanted[&entry]), seeds));
        let has_grown = !is_search && self.guard(members, known, &wanted);
        if let Some(entry) = entry.filter(|_| !has_grown) {
            self.sizes.set(wanted[&entry], seeds);
        }
    }
}
