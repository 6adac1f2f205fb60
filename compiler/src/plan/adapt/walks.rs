//! Under retraction, a choice is one walk. It stores nothing, so another order takes its place for the deltas that come next.

use super::revise::{Revision, settle};
use super::{Choice, ChoiceId, Way};
use crate::constant::Constants;
use crate::ir::{Action, Generator, Program};
use crate::plan::joins::order::{Orderer, multiplies};
use crate::plan::nodes::builder::{Builder, Draft, Running};
use crate::plan::{Node, NodeId, Operator, Plan, Planned, Storage, TableId, Walk};
use hashbrown::HashSet;

impl Choice {
    /// The choice for a walk that has just been built, with these nodes, if it has several orders.
    pub(in crate::plan) fn of_walk(
        planned: &Planned,
        (part, at): (usize, usize),
        nodes: Vec<NodeId>,
        program: &Program,
    ) -> Option<Choice> {
        let (rule, walk) = (&planned.rule, &planned.walks[at]);
        let start = walk.start.filter(|&start| start < rule.movable() && rule.body[start].joined().is_some())?;
        let growing = vec![false; rule.body.len()];
        // A range that is too long is told of by its node, and must be taken back by the same one.
        let has_range = rule.body.iter().any(|step| step.action == Action::Generate(Generator::Range));
        let is_offered =
            Choice::is_offered_by(rule, &growing, program) && !has_range && !rule.body[start].operands.is_empty();
        let order = [start].into_iter().chain(walk.moves.iter().flatten().copied()).collect();
        is_offered.then(|| Choice {
            rule: rule.clone(),
            growing,
            is_unweighed: false,
            way: Way::Stored(order),
            parts: vec![part],
            nodes,
            walk: Some(at),
        })
    }

    /// The step that a walk starts from.
    pub fn start(&self) -> usize {
        match &self.way {
            Way::Stored(order) => order[0],
            Way::Walked(orders) => orders[0][0],
        }
    }

    /// For a walk: a trace that has all that it reads of this step.
    pub(super) fn trace_of(&self, at: usize, plan: &Plan) -> Option<TableId> {
        let step = &self.rule.body[at];
        let (relation, occurrences) = (step.read().filter(|_| at != self.start())?, self.rule.occurrences());
        let is_read = |&column: &usize| step.operands[column].var().is_none_or(|var| occurrences[var.index()] > 1);
        let own = &plan.tables[plan.table_of[relation.index()]?];
        let needed = if multiplies(step) {
            Vec::from_iter((0..step.operands.len()).filter(is_read))
        } else {
            own.columns.clone()
        };
        let mut searched = self.nodes.iter().filter_map(|&node| plan.nodes[node].searched());
        searched.find(|&id| {
            plan.tables[id].relation == relation && needed.iter().all(|column| plan.tables[id].columns.contains(column))
        })
    }
}

pub(super) fn revise(
    running: &Plan,
    (program, constants): (&Program, &Constants),
    id: ChoiceId,
    (way, workers): (&Way, usize),
) -> Option<(Plan, Revision)> {
    let (draft, old) = (running.draft.as_deref()?, &running.choices[id]);
    let (Way::Stored(order), Some(at)) = (way, old.walk) else { return None };
    let plan = draft.narrow.as_deref().unwrap_or(running).clone();
    let mut planned = plan.rules[old.parts[0]].1.clone();
    let order = Orderer::new(program, &old.rule, &[]).along(order);
    let walk = Walk::from(Some(old.start()), program, &old.rule, &order, draft.options);
    planned.walks[at] = Walk { is_late: planned.walks[at].is_late, ..walk };

    let (tables, searchable) = (plan.tables.len(), (0..plan.tables.len()).map(TableId::new).collect());
    let mut builder = Builder::resume(program, plan, draft, Running { tables, searchable: &searchable, workers });
    let nodes = builder.maintained_walk(&planned, (old.parts[0], at));
    let (mut plan, draft) = builder.into_parts();
    plan.choices[id] = Choice { way: way.clone(), nodes, ..old.clone() };
    plan.rules[old.parts[0]].1 = planned;

    let mut revision = Revision::default();
    for table in (tables..plan.tables.len()).map(TableId::new) {
        let wanted = &plan.tables[table];
        let has_all = |id: &TableId| {
            let source = &plan.tables[*id];
            source.relation == wanted.relation && wanted.columns.iter().all(|column| source.columns.contains(column))
        };
        let source = old.nodes.iter().filter_map(|&node| plan.nodes[node].searched()).find(has_all)?;
        let copiers = &plan.tables[plan.table_of[wanted.relation.index()]?].copiers;
        revision.traces.push((source, *copiers.iter().find(|&&copier| filled_by(&plan, copier) == Some(table))?));
    }
    let plan = settle(running, (plan, draft), (program, constants), |plan, draft| drop_unused(plan, old, draft))?;
    Some((plan, revision))
}

fn filled_by(plan: &Plan, copier: NodeId) -> Option<TableId> {
    let last = std::iter::successors(Some(copier), |&node| plan.nodes[node].next).last()?;
    if let Operator::Insert { table, .. } = plan.nodes[last].operator { Some(table) } else { None }
}

/// Detaches the old order, and the traces that only it looked into. The rows that are on their way through it still arrive.
fn drop_unused(plan: &mut Plan, old: &Choice, draft: &mut Draft) {
    old.nodes.iter().for_each(|&node| plan.nodes[node].is_dropped = true);
    let searched: HashSet<TableId> =
        plan.nodes.iter().filter(|node| !node.is_dropped).filter_map(Node::searched).collect();
    for (id, table) in plan.tables.iter_mut().enumerate() {
        table.is_dropped |= table.storage == Storage::Trace && !searched.contains(&TableId::new(id));
        table.readers.retain(|&reader| reader != old.nodes[0]);
        table.late_readers.retain(|&reader| reader != old.nodes[0]);
    }
    for id in 0..plan.tables.len() {
        let mut copiers = std::mem::take(&mut plan.tables[id].copiers);
        copiers.retain(|&copier| filled_by(plan, copier).is_none_or(|trace| !plan.tables[trace].is_dropped));
        plan.tables[id].copiers = copiers;
    }
    draft.traces.iter_mut().for_each(|traces| traces.retain(|&trace| !plan.tables[trace].is_dropped));
}
