//! The nodes that look into a trace, and those that turn a table's changes into those of such a lookup's answers.

use super::executor::{Executor, Table};
use super::trace::{Lookup, Tick};
use super::update::{TRAILER, parts, trailer};
use crate::flow::emit::Emitter;
use crate::words::{Collection, FALSE, TRUE, Word};
use lamvee_compiler::plan::{Finds, Node, TableId, Version};

impl Executor<'_> {
    /// Gives the words that it has taken, and the rows that it has gone through in vain.
    pub fn look_up(
        &mut self,
        node: &Node,
        (id, version): (TableId, Version),
        key: &[usize],
        finds: Finds,
        updates: &[Word],
        out: &mut Vec<Word>,
    ) -> (usize, usize) {
        // A group's own relations change from round to round, and those of lower groups once in a commit.
        let has_ranks = self.plan.tables[id].group == node.group;
        let before = match version {
            Version::After => Tick::MAX,
            Version::Before if has_ranks => self.tick,
            Version::Before => self.first_tick,
        };
        let (clock, absent) = (self.clock(), self.absent(finds));
        let Table::Trace(trace) = &mut self.tables[id.index()] else { unreachable!("a walk looks only into traces") };
        trace.seal(clock);
        let (layout, store) = (&self.plan.tables[id].layout, &*self.scalars.store);
        let lookup = Lookup { node, key, finds, before, has_ranks, absent, layout, store, unseen: Default::default() };
        (trace.look_up(&lookup, updates, out), lookup.unseen.get())
    }

    /// The answer for a key that has no row.
    fn absent(&self, finds: Finds) -> Word {
        match finds {
            Finds::Size => self.scalars.store.int(0),
            Finds::Collect => self.scalars.store.collection(Collection::FrozenSet, &[]),
            Finds::Reduce(_) => self.scalars.store.nothing_reduced(),
            _ => FALSE,
        }
    }

    pub fn answers(&self, node: &Node, finds: Finds, stored: Option<usize>, updates: &[Word], out: &mut Vec<Word>) {
        let (mut emitter, absent) = (Emitter::<0>::new(node, out), self.absent(finds));
        for (row, round, weight) in updates.chunks_exact(node.width + TRAILER).map(parts) {
            for (answer, weight) in [(stored.map_or(TRUE, |at| row[at]), weight), (absent, -weight)] {
                emitter.emit(row, &[answer]);
                emitter.out.extend_from_slice(&trailer(round, weight));
            }
        }
    }
}
