//! Adds another order of one rule to a plan that is running, and drops the order that it had.
//!
//! Relations only grow, so what the old order has derived stays. The new one is given all the rows so far, and derives some
//! of that again. Its partial joins belong to the head's group, and so count as growing whatever they are made of.
//! Every table and node keeps its number.

use super::{Choice, ChoiceId, Way};
use crate::constant::Constants;
use crate::ir::{Program, RelationId, Step};
use crate::plan::joins::split;
use crate::plan::nodes::builder::{Builder, Draft, Running};
use crate::plan::{Node, NodeId, Operator, Plan, Route, TableId, unbox};
use crate::repr::Layout;
use hashbrown::HashSet;

/// How the workers bring a revised plan's new nodes up to date.
#[derive(Clone, Debug, Default)]
pub struct Revision {
    /// These scans copy rows to the new indexes, which tell nobody of them.
    pub fills: Vec<NodeId>,
    /// Once that is done on all workers, these start the new order.
    pub replays: Vec<NodeId>,
    /// Under retraction there are none of those. For each new trace, this has one to copy, and the node that takes its updates.
    pub traces: Vec<(TableId, NodeId)>,
}

/// `None` if the order would need a column in another form than it is stored in. `program` gains the partial joins.
pub fn revise(
    running: &Plan,
    (program, constants): (&mut Program, &Constants),
    id: ChoiceId,
    (way, workers): (&Way, usize),
) -> Option<(Plan, Revision)> {
    let (draft, old) = (running.draft.as_deref()?, &running.choices[id]);
    if old.walk.is_some() {
        return super::walks::revise(running, (program, constants), id, (way, workers));
    }
    let mut plan = draft.narrow.as_deref().unwrap_or(running).clone();
    plan.least_grain = running.least_grain;
    let (first_relation, first_rule, first_node) = (program.relations.len(), plan.rules.len(), plan.nodes.len());
    let rules = split::along(program, draft.options, old, way);
    program.rules.extend(rules.iter().map(|planned| planned.rule.clone()));
    program.debug_verify("revise");

    let searchable = searchable(&plan, old);
    let mut builder = Builder::resume(
        program,
        plan,
        draft,
        Running { tables: running.tables.len(), searchable: &searchable, workers },
    );
    builder.add_rules(rules, old.group(running));
    let (mut plan, draft) = builder.into_parts();
    let revision = catch_up(&mut plan, old, first_relation, first_node);
    let nodes = (first_node..plan.nodes.len()).filter(|&node| plan.nodes[node].rule.is_some()).map(NodeId::new);
    let parts = (first_rule..plan.rules.len()).rev().collect();
    plan.choices[id] = Choice { way: way.clone(), parts, nodes: nodes.collect(), ..old.clone() };

    let plan = settle(running, (plan, draft), (program, constants), |plan, draft| drop_unused(plan, old, draft))?;
    program.rules = plan.running_rules().map(|(_, planned)| planned.rule.clone()).collect();
    Some((plan, revision))
}

/// Gives the new nodes their layouts, if the old ones can keep theirs, and then lets `drop_unused` detach what is replaced.
pub(super) fn settle(
    running: &Plan,
    (mut plan, mut draft): (Plan, Draft),
    (program, constants): (&Program, &Constants),
    drop_unused: impl Fn(&mut Plan, &mut Draft),
) -> Option<Plan> {
    if running.draft.as_ref()?.narrow.is_some() {
        // The old nodes are still attached here, so that they tie the same columns together as before.
        let mut narrow = Plan { draft: None, ..plan.clone() };
        unbox::unbox(&mut plan, program, constants);
        // What an earlier revision has dropped is tied to nothing now, but rows may still be on their way to it.
        for (new, old) in plan.nodes.iter_mut().zip(&running.nodes).filter(|(_, old)| old.is_dropped) {
            new.clone_from(old);
        }
        for (new, old) in plan.tables.iter_mut().zip(&running.tables).filter(|(_, old)| old.is_dropped) {
            new.clone_from(old);
        }
        keeps_layouts(running, &plan).then_some(())?;
        drop_unused(&mut narrow, &mut draft);
        draft.narrow = Some(narrow.into());
    }
    drop_unused(&mut plan, &mut draft);
    draft.copies.retain(|_, &mut table| !plan.tables[table].is_dropped);
    plan.draft = Some(draft.into());
    Some(plan)
}

/// The tables that are sure to have kept their indexes, since the choice or its group still uses them.
fn searchable(plan: &Plan, choice: &Choice) -> HashSet<TableId> {
    let group = choice.group(plan);
    let of_group = plan.nodes.iter().filter(|node| node.group == group && !node.is_dropped);
    let searched = of_group.chain(choice.nodes.iter().map(|&node| &plan.nodes[node])).filter_map(Node::searched);
    let is_open = |&table: &TableId| {
        let table = &plan.tables[table];
        !table.is_dropped && (table.group == group || plan.groups[table.group].behind_gate)
    };
    searched.chain((0..plan.tables.len()).map(TableId::new).filter(is_open)).collect()
}

/// Adds a scan before each new reader that has missed rows.
fn catch_up(plan: &mut Plan, choice: &Choice, first_relation: usize, first_node: usize) -> Revision {
    let is_old = |id: RelationId| id.index() < first_relation;
    let mut readers = Vec::new();
    for (id, table) in plan.tables.iter().enumerate().filter(|(_, table)| is_old(table.relation)) {
        readers.extend(table.readers.iter().filter(|node| node.index() >= first_node).map(|&node| (node, id)));
    }
    readers.sort_unstable();
    let group = choice.group(plan);
    let sources = &mut plan.groups[group].sources;
    let replays = sources.extract_if(.., |node| node.index() >= first_node).collect();
    let (mut revision, mut replayed) = (Revision { replays, ..Revision::default() }, HashSet::new());
    for (reader, table) in readers {
        let list = match plan.nodes[reader].rule {
            None => &mut revision.fills,
            Some(rule) => {
                // One side of a join finds all of the other. A partial join is empty yet, so its deltas will do that.
                let planned = &plan.rules[rule].1;
                let has_only_old = planned.rule.body.iter().filter_map(Step::joined).all(is_old);
                if !has_only_old || !replayed.insert(rule) {
                    continue;
                }
                &mut revision.replays
            }
        };
        list.push(NodeId::new(plan.nodes.len()));
        let width = plan.tables[table].width();
        let scan = Node {
            layout: Layout::narrow(width),
            width,
            operator: Operator::Scan(TableId::new(table)),
            output: (0..width).collect(),
            next: Some(reader),
            block: None,
            raw: (0..width).collect(),
            ..plan.nodes[reader].clone()
        };
        plan.nodes.push(scan);
    }
    // A scan begins when a row comes to it.
    revision.replays.iter().for_each(|&scan| plan.nodes[scan].route = Route::Everywhere);
    revision
}

fn keeps_layouts(before: &Plan, after: &Plan) -> bool {
    let mut tables = before.tables.iter().zip(&after.tables);
    let mut nodes = before.nodes.iter().zip(&after.nodes);
    tables.all(|(a, b)| (&a.layout, &a.reduced) == (&b.layout, &b.reduced))
        && nodes.all(|(a, b)| (&a.layout, &a.output) == (&b.layout, &b.output))
}

/// Drops the parts of the `old` choice that no other rule reads, and the copies that only those used.
fn drop_unused(plan: &mut Plan, old: &Choice, draft: &Draft) {
    for &part in &old.parts {
        let head = plan.rules[part].1.rule.head;
        let reads_it = |step: &Step| step.read() == Some(head);
        let is_shared = plan.running_rules().any(|(_, other)| other.rule.body.iter().any(reads_it))
            || plan.choices.iter().any(|choice| choice.parts.contains(&part));
        if part == old.parts[0] {
            plan.dropped_rules.insert(part);
        } else if !is_shared {
            plan.dropped_rules.insert(part);
            plan.tables.iter_mut().filter(|table| table.relation == head).for_each(|table| table.is_dropped = true);
        }
    }
    for &node in &old.nodes {
        let node = &mut plan.nodes[node];
        node.is_dropped = node.rule.is_some_and(|rule| plan.dropped_rules.contains(&rule));
    }

    let searched: HashSet<TableId> = plan.nodes.iter().filter(|n| !n.is_dropped).filter_map(Node::searched).collect();
    for &copy in draft.copies.values().filter(|copy| !searched.contains(*copy)) {
        let table = &mut plan.tables[copy];
        table.is_dropped |= table.readers.iter().all(|&reader| plan.nodes[reader].is_dropped);
    }
    // A pipeline that fills a copy has its nodes in order, but for the scan that a revision has put before it.
    for id in (0..plan.nodes.len()).rev() {
        let node = &plan.nodes[id];
        let is_in_vain = match node.operator {
            Operator::Insert { table, .. } => plan.tables[table].is_dropped,
            _ => node.next.is_some_and(|next| plan.nodes[next].is_dropped),
        };
        plan.nodes[id].is_dropped |= is_in_vain;
    }
    let lists = plan.tables.iter_mut().map(|table| &mut table.readers);
    for list in lists.chain(plan.groups.iter_mut().map(|group| &mut group.sources)) {
        list.retain(|&node| !plan.nodes[node].is_dropped);
    }
}
