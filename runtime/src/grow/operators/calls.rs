//! The nodes that call code. Each has a machine, which takes turns with the rest of its group.

use super::executor::{Executor, Turn};
use crate::flow::emit::Emitter;
use crate::grow::messages::Finding;
use crate::machine::{Machine, STEPS_PER_FACT};
use crate::words::Word;
use lamvee_compiler::ir::EntryId;
use lamvee_compiler::plan::NodeId;
use std::sync::Arc;

impl Executor<'_> {
    pub(super) fn ask(&mut self, id: NodeId, entry: EntryId, arguments: &[usize], rows: &[Word]) {
        let (node, code) = (&self.plan.nodes[id], &self.ir.entries[entry].code);
        let new = || Machine::new(Arc::clone(code), Arc::clone(&self.scalars.store), node.width, arguments, self.pace);
        let machine = self.machines.entry(id).or_insert_with(new);
        let was_idle = !machine.has_work();
        machine.ask(rows);
        self.router.queues[node.group.index()].turns.extend(was_idle.then_some(Turn::Call(id, entry)));
    }

    /// Gives a measure of the work.
    pub(super) fn answer(&mut self, id: NodeId, entry: EntryId) -> usize {
        let (node, mut out) = (&self.plan.nodes[id], self.router.buffer());
        let machine = self.machines.get_mut(&id).expect("a node that has a turn has been asked");
        let mut emitter = Emitter::<0>::new(node, &mut out);
        let steps = machine.run(|row, answer| emitter.emit(row, &[answer]));
        let report = Some(self.ir.entries[entry].report);
        self.findings
            .untold
            .extend(machine.findings.drain(..).map(|(span, verdict)| Finding::new(report, span, verdict)));
        self.router.queues[node.group.index()].turns.extend(machine.has_work().then_some(Turn::Call(id, entry)));
        self.new_facts += steps / STEPS_PER_FACT;
        self.send(node.next.expect("a pipeline ends in an insertion"), out);
        steps as usize
    }
}
