//! What lets a running plan change the order of one rule, and keep all its other tables and rows.
//!
//! A rule that has several orders is a [`Choice`]. The runtime counts its work, and when that is out of proportion it asks
//! which order is cheapest on the rows so far (`orders`). A [`Revision`] then adds that order's pipelines to the plan, and
//! drops the old ones (`revise`).

pub mod orders;
pub mod revise;

use super::joins::order::multiplies;
use super::{GroupId, NodeId, Plan, Storage, TableId};
use crate::ir::{Action, Op, Program, Rule, Step};
use crate::util::index_type;

index_type!(ChoiceId => Choice);

/// A rule as it was before it was ordered and cut, and what runs it now.
#[derive(Clone, Debug)]
pub struct Choice {
    pub rule: Rule,
    /// For each step, whether its relation can grow while the rule is in use.
    pub growing: Vec<bool>,
    /// Positions in the body.
    pub order: Vec<usize>,
    /// Positions in [`Plan::rules`]: the head's rule, and then those of the partial joins. Other choices may share these.
    pub parts: Vec<usize>,
    pub nodes: Vec<NodeId>,
}

impl Choice {
    /// Whether the rule has orders that differ by more than a constant, and can be run again over its relations.
    pub(super) fn is_offered_by(rule: &Rule, program: &Program) -> bool {
        let movable = &rule.body[..rule.movable()];
        let fans_out = |step: &&Step| multiplies(step) && step.vars().next().is_some();
        // A draw gives another number each time, and lent rows are in no table.
        let is_repeatable = |step: &Step| {
            !matches!(step.action, Action::Compute(Op::Draw, _))
                && step.read().is_none_or(|id| !program.relations[id].is_lent)
        };
        movable.iter().filter(fans_out).count() > 2
            && movable.iter().any(|step| step.joined().is_some())
            && rule.body.iter().all(is_repeatable)
    }

    pub fn group(&self, plan: &Plan) -> GroupId {
        plan.rules[self.parts[0]].0
    }

    /// The own table of each relation that it reads. Those keep their rows for as long as the rule runs.
    pub fn tables<'a>(&'a self, plan: &'a Plan) -> impl Iterator<Item = TableId> + 'a {
        self.rule.body.iter().filter_map(|step| plan.table_of[step.read()?.index()])
    }

    /// The groups that must have finished before it can take another order, which may look into any of them first.
    pub fn awaited<'a>(&'a self, plan: &'a Plan) -> impl Iterator<Item = GroupId> + 'a {
        let finished = self.rule.body.iter().zip(&self.growing).filter(|(_, grows)| !**grows);
        let groups = finished.filter_map(|(step, _)| Some(plan.tables[plan.table_of[step.read()?.index()]?].group));
        groups.filter(|&group| !plan.groups[group].behind_gate)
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
            for table in Vec::from_iter(choice.tables(self)) {
                if let Storage::Bag { scanned } = &mut self.tables[table].storage {
                    *scanned = true;
                }
            }
        }
        self.choices = choices;
    }
}
