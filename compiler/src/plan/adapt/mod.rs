//! What lets a running plan change the order of one rule, and keep all its other tables and rows.
//!
//! A rule that has several orders is a [`Choice`]. The runtime counts its work, and when that is out of proportion it asks
//! which order is cheapest on the rows so far (`orders`). A [`Revision`] then adds that order's pipelines to the plan, and
//! drops the old ones (`revise`).

pub mod orders;
pub mod revise;
mod walks;

use super::joins::order::multiplies;
use super::{GroupId, NodeId, Plan, Storage, TableId};
use crate::ir::{Action, Op, Program, RelationId, Rule, Step};
use crate::util::index_type;

index_type!(ChoiceId => Choice);

/// A rule as it was before it was ordered and cut, and what runs it now.
#[derive(Clone, Debug)]
pub struct Choice {
    pub rule: Rule,
    /// For each step, whether its relation can grow while the rule is in use.
    pub growing: Vec<bool>,
    pub way: Way,
    /// Whether its first way was taken without a look at what that would store.
    pub is_unweighed: bool,
    /// Positions in [`Plan::rules`]: the head's rule, and then those of the partial joins. Other choices may share these.
    pub parts: Vec<usize>,
    pub nodes: Vec<NodeId>,
    /// Under retraction, the one walk of its rule that it stands for. The first node is then that walk's entrance.
    pub walk: Option<usize>,
}

/// How a rule joins. Each order is of positions in its body.
#[derive(Clone, Debug)]
pub enum Way {
    /// In one order, with what comes before each further growing match stored.
    Stored(Vec<usize>),
    /// In an order from each growing match, and with nothing stored.
    Walked(Vec<Vec<usize>>),
}

impl Choice {
    /// Whether the rule has ways that differ much in work or in what they store, and can be run again over its relations.
    pub(super) fn is_offered_by(rule: &Rule, growing: &[bool], program: &Program) -> bool {
        let movable = &rule.body[..rule.movable()];
        let fans_out = |step: &&Step| multiplies(step) && step.vars().next().is_some();
        // A draw gives another number each time, and lent rows are in no table.
        let is_repeatable = |step: &Step| {
            !matches!(step.action, Action::Compute(Op::Draw, _))
                && step.read().is_none_or(|id| !program.relations[id].is_lent)
        };
        let grown = movable.iter().zip(growing).filter(|(step, grows)| **grows && fans_out(step));
        (movable.iter().filter(fans_out).count() > 2 || grown.count() == 2)
            && movable.iter().any(|step| step.joined().is_some())
            && rule.body.iter().all(is_repeatable)
    }

    pub fn group(&self, plan: &Plan) -> GroupId {
        plan.rules[self.parts[0]].0
    }

    /// For each step, the table that a sample of its rows can be taken from. Those keep their rows for as long as the rule runs.
    pub fn sources<'a>(&'a self, plan: &'a Plan) -> impl Iterator<Item = Option<TableId>> + 'a {
        self.rule.body.iter().enumerate().map(move |(at, step)| match self.walk {
            None => plan.table_of[step.read()?.index()],
            Some(_) => self.trace_of(at, plan),
        })
    }

    /// The groups that must have finished before it can take another order, which may look into any of them first.
    pub fn awaited<'a>(&'a self, plan: &'a Plan) -> impl Iterator<Item = GroupId> + 'a {
        let finished = self.rule.body.iter().zip(&self.growing).filter(|(_, grows)| !**grows);
        let groups = finished.filter_map(|(step, _)| Some(plan.tables[plan.table_of[step.read()?.index()]?].group));
        groups.filter(|&group| !plan.groups[group].behind_gate)
    }

    /// The growing tables that it has only for its way of joining: partial joins, and copies that are spread by other keys.
    pub fn stores(&self, plan: &Plan) -> Vec<TableId> {
        let is_read = |id: RelationId| self.rule.body.iter().any(|step| step.read() == Some(id));
        let searched = self.nodes.iter().filter_map(|&node| plan.nodes[node].searched());
        let copies = searched.filter(|&id| plan.table_of[plan.tables[id].relation.index()] != Some(id));
        let partial = self.parts[1..].iter().map(|&part| plan.rules[part].1.rule.head).filter(|&id| !is_read(id));
        let mut stores = Vec::from_iter(copies.chain(partial.filter_map(|id| plan.table_of[id.index()])));
        let groups = Vec::from_iter(self.parts.iter().map(|&part| plan.rules[part].0));
        stores.retain(|&id| plan.tables[id].storage == Storage::Hashed && groups.contains(&plan.tables[id].group));
        stores.sort_unstable();
        stores.dedup();
        stores
    }

    /// Whether the node hands rows to the head. Each order has as many of those.
    pub fn ends_at(&self, node: NodeId, plan: &Plan) -> bool {
        let node = &plan.nodes[node];
        node.rule == Some(self.parts[0]) && node.next.is_none() && !node.output.is_empty()
    }
}

impl Plan {
    /// Gives the choices their nodes, and makes the relations that they read keep their rows.
    pub(super) fn add_choices(&mut self, mut choices: Vec<Choice>) {
        let mut nodes_of = vec![Vec::new(); self.rules.len()];
        for (id, node) in self.nodes.iter().enumerate() {
            node.rule.into_iter().for_each(|rule| nodes_of[rule].push(NodeId::new(id)));
        }
        for choice in &mut choices {
            choice.nodes = choice.parts.iter().flat_map(|&part| &nodes_of[part]).copied().collect();
        }
        // A join of two has only its copies to choose.
        let joins = |choice: &Choice| choice.rule.body.iter().filter(|step| multiplies(step)).count();
        choices.retain(|choice| joins(choice) > 2 || !choice.stores(self).is_empty());
        for choice in &choices {
            for table in Vec::from_iter(choice.sources(self).flatten()) {
                if let Storage::Bag { scanned } = &mut self.tables[table].storage {
                    *scanned = true;
                }
            }
        }
        self.choices = choices;
    }
}
