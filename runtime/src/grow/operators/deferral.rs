//! Makes batches beside a deep recursion.
//!
//! A recursion that is one long chain has deltas of one row, and every reader of them would run once for each row. But
//! only the readers that lead round the loop keep the chain going. Those are found by watching which reader last gave
//! each table a row. The others get their rows a little later, many at a time.

use crate::words::Word;
use lamvee_compiler::plan::{NodeId, Plan, Table, TableId};

/// A delta with fewer words than this is worth holding back.
const SMALL_DELTA: usize = 32;
/// For how many turns at most, which bounds what a reader that is wrongly held back can lose.
const PATIENCE: u32 = 96;
const LONGEST_LOOP: usize = 32;

pub struct Deferral {
    /// For each reader, its table.
    source: Vec<Option<TableId>>,
    /// For each table, the reader whose work last gave it a delta.
    cause: Vec<Option<NodeId>>,
    on_a_loop: Vec<bool>,
    /// The reader whose work is being done.
    running: Option<NodeId>,
    held: Vec<Vec<Word>>,
    holding: Vec<NodeId>,
    /// The tables that have had a turn since the last release, and how many turns those were.
    active: Vec<TableId>,
    turns: u32,
}

impl Deferral {
    pub fn new(plan: &Plan) -> Deferral {
        let (nodes, mut source) = (plan.nodes.len(), vec![None; plan.nodes.len()]);
        // All the readers of a table that is a whole loop lead round it. A sweep would pass the rows that the held ones lead to.
        let may_wait = |table: &Table| table.prioritized && !table.is_whole_loop && !table.sweeps;
        for (id, table) in plan.tables.iter().enumerate().filter(|(_, table)| may_wait(table)) {
            let own = table.readers.iter().filter(|&&reader| plan.nodes[reader].group == table.group);
            own.for_each(|reader| source[reader.index()] = Some(TableId::new(id)));
        }
        let (cause, on_a_loop, held) = (vec![None; plan.tables.len()], vec![false; nodes], vec![Vec::new(); nodes]);
        Deferral { source, cause, on_a_loop, running: None, held, holding: vec![], active: vec![], turns: 0 }
    }

    #[inline]
    pub fn note_task(&mut self, node: NodeId) {
        if self.source[node.index()].is_some() {
            self.running = Some(node);
        }
    }

    #[inline]
    pub fn note_delta(&mut self, table: TableId) {
        self.cause[table.index()] = self.running;
    }

    /// Keeps the delta for the reader, or tells that it must have it now.
    #[inline]
    pub fn hold(&mut self, reader: NodeId, delta: &[Word]) -> bool {
        let Some(table) = self.source[reader.index()] else { return false };
        if self.on_a_loop[reader.index()] || !(1..SMALL_DELTA).contains(&delta.len()) {
            return false;
        }
        if self.held[reader.index()].is_empty() {
            self.holding.push(reader);
            self.active.push(table);
        }
        self.held[reader.index()].extend_from_slice(delta);
        true
    }

    /// Counts a turn, and tells whether the rows that are held have waited long enough.
    #[inline]
    pub fn is_due(&mut self) -> bool {
        self.turns += 1;
        self.turns > PATIENCE && !self.holding.is_empty()
    }

    /// Gives up all that is held, and learns of the loops that have been run.
    pub fn release(&mut self) -> Vec<(NodeId, Vec<Word>)> {
        while let Some(table) = self.active.pop() {
            let earlier = |reader: &NodeId| self.cause[self.source[reader.index()]?.index()];
            let trail = || std::iter::successors(self.cause[table.index()], earlier).take(LONGEST_LOOP);
            if let Some(length) = trail().position(|reader| self.source[reader.index()] == Some(table)) {
                trail().take(length + 1).for_each(|reader| self.on_a_loop[reader.index()] = true);
            }
        }
        self.turns = 0;
        self.holding.drain(..).map(|reader| (reader, std::mem::take(&mut self.held[reader.index()]))).collect()
    }
}
