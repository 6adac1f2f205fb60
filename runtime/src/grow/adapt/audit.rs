//! A worker's count of the rows that pass through each node, and the rules that this shows to be wasteful.

use crate::flow::review::LEAST_WORK;
use crate::grow::operators::executor::{Executor, Table};
use lamvee_compiler::plan::{Choice, ChoiceId, NodeId, Plan, TableId};

/// No order can do without reading its relations and deriving its rows. Waste begins at this many times that.
const PROPORTION: u64 = 4;
/// A rule that stores so many rows on one worker, for its joins alone, is worth a review whatever its work. That comes sooner if
/// the planner has not weighed them. A way that stores less can cost more later, so it is not worth the risk for a few megabytes.
const MANY_STORED: u64 = 1 << 20;
const MANY_UNWEIGHED: u64 = 1 << 16;
/// A node's rules are looked at when it has taken so many words, and then each time that it has taken a quarter more.
const FIRST_LOOK: u64 = 1 << 15;

#[derive(Clone, Copy)]
pub struct Tally {
    /// The words that the node has taken.
    pub taken: u64,
    next_look: u64,
}

/// What a worker knows of one choice.
#[derive(Clone, Copy, Default)]
pub struct Standing {
    /// How often the host has reviewed it.
    pub reviews: u32,
    /// The work up to which it is left alone.
    allowance: u64,
    /// The same for the rows that it stores.
    room: u64,
}

pub struct Audit {
    pub tallies: Vec<Tally>,
    pub standings: Vec<Standing>,
    /// The nodes whose rules are to be looked at.
    suspects: Vec<NodeId>,
    eagerness: Eagerness,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Eagerness {
    Never,
    WhereItPays,
    /// In tests, whose rules have few rows.
    Always,
}

pub fn many_stored(choice: &Choice) -> u64 {
    if choice.is_unweighed { MANY_UNWEIGHED } else { MANY_STORED }
}

impl Audit {
    pub fn new(plan: &Plan, eagerness: Eagerness) -> Audit {
        let standings = vec![Standing::default(); plan.choices.len()];
        let mut audit = Audit { tallies: Vec::new(), standings, suspects: Vec::new(), eagerness };
        audit.extend(plan);
        audit
    }

    /// Takes in the nodes that a revision has added.
    pub fn extend(&mut self, plan: &Plan) {
        let next_look = match self.eagerness {
            Eagerness::Never => u64::MAX,
            Eagerness::WhereItPays => FIRST_LOOK,
            Eagerness::Always => 0,
        };
        self.tallies.resize(plan.nodes.len(), Tally { taken: 0, next_look });
    }

    #[inline(always)]
    pub fn count(&mut self, node: NodeId, words: usize) {
        let tally = &mut self.tallies[node.index()];
        tally.taken += words as u64;
        if tally.taken > tally.next_look {
            tally.next_look = tally.taken + tally.taken / 4;
            self.suspects.push(node);
        }
    }

    pub fn rows(&self, node: NodeId, plan: &Plan) -> u64 {
        self.tallies[node.index()].taken / plan.nodes[node].width as u64
    }

    /// The rows that have passed between the steps of its present order, and those that have come to its head.
    fn work_and_results(&self, choice: &Choice, plan: &Plan) -> (u64, u64) {
        let sum = |ends: bool| {
            let nodes = choice.nodes.iter().filter(|&&node| choice.ends_at(node, plan) == ends);
            nodes.map(|&node| self.rows(node, plan)).sum()
        };
        (sum(false), sum(true))
    }

    pub fn work(&self, id: ChoiceId, plan: &Plan) -> u64 {
        self.work_and_results(&plan.choices[id], plan).0
    }

    /// The choice is not looked at again before its work has doubled, or it stores four times as much.
    pub fn note_review(&mut self, id: ChoiceId, work: u64, stored: u64) {
        let standing = &mut self.standings[id.index()];
        standing.reviews += 1;
        standing.allowance = standing.allowance.max(2 * work);
        standing.room = standing.room.max(4 * stored);
    }

    /// A new order begins with no work, and may have as much as the old one had.
    pub fn note_revision(&mut self, id: ChoiceId) {
        self.standings[id.index()].allowance /= 2;
    }
}

impl Executor<'_> {
    /// A rule that the last slice has shown to be wasteful, and that is `ready` for another order.
    pub fn wasteful_rule(&mut self, is_ready: impl Fn(&Choice) -> bool) -> Option<ChoiceId> {
        while let Some(node) = self.audit.suspects.pop() {
            let Some(part) = self.plan.nodes[node].rule else { continue };
            let mut choices = (0..self.plan.choices.len()).map(ChoiceId::new);
            let is_due = |&id: &ChoiceId| {
                let choice = &self.plan.choices[id];
                choice.parts.contains(&part) && self.is_wasteful(id) && is_ready(choice)
            };
            if let Some(id) = choices.find(is_due) {
                // The other suspects may be of groups that finish in the meantime. They will come again.
                self.audit.suspects.clear();
                return Some(id);
            }
        }
        None
    }

    fn is_wasteful(&self, id: ChoiceId) -> bool {
        let (choice, audit) = (&self.plan.choices[id], &self.audit);
        let (work, results) = audit.work_and_results(choice, &self.plan);
        let needed =
            || results + choice.sources(&self.plan).flatten().map(|table| self.rows_here(table) as u64).sum::<u64>();
        let Standing { allowance, room, .. } = audit.standings[id.index()];
        let is_much = || audit.eagerness == Eagerness::Always || work > LEAST_WORK && work > PROPORTION * needed();
        work > allowance && is_much() || self.rows_stored(choice) > room.max(many_stored(choice))
    }

    /// The rows in the choice's [stores](Choice::stores), where a mask is one.
    pub fn rows_stored(&self, choice: &Choice) -> u64 {
        let rows =
            |id: TableId| if let Table::Hashed(table) = &self.tables[id.index()] { table.len() as u64 } else { 0 };
        choice.stores(&self.plan).into_iter().map(rows).sum()
    }
}
