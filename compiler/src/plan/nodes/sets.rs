//! Keeps one variable of a pipeline as a set, so that a row stands for up to 32, until a step needs its words.
//!
//! A set passes through a match or a negation on a finished relation, which sifts it, and through `!=`.

use super::pipeline::{Pipeline, Slot};
use crate::ir::{Action, Op, Operand, Query, Step, Var};
use crate::plan::storage::masks::is_inequality;
use crate::plan::{Finds, Instruction, Operator, Route, TableId, Version};

impl Pipeline<'_, '_> {
    /// The set, if something is still to use it. Otherwise it is enough that no mask is ever empty.
    pub fn live_set(&self) -> Option<Var> {
        self.tip.set.filter(|set| self.uses[set.index()] > 0)
    }

    /// Where an operand is at hand. A set's mask goes wherever its block does.
    pub fn slot(&self, operand: Operand) -> Slot {
        operand.var().filter(|&var| self.tip.set == Some(var)).map_or(Slot::Word(operand), Slot::Block)
    }

    /// Which of the operands is the set, if just one is.
    pub fn set_column(&self, operands: &[Operand]) -> Option<usize> {
        let set = Operand::Var(self.tip.set?);
        let mut columns = (0..operands.len()).filter(|&at| operands[at] == set);
        columns.next().filter(|_| columns.next().is_none())
    }

    /// Makes sure that the operands are at hand as words.
    pub fn spell_out(&mut self, operands: &[Operand]) {
        if let Some(set) = self.tip.set.filter(|&set| operands.contains(&Operand::Var(set))) {
            self.expand(set);
            self.tip.set = None;
        }
    }

    fn expand(&mut self, set: Var) {
        self.node(&[Slot::Block(set)], Route::Local, |at| Operator::Expand { block: at[0] });
        self.tip.at_hand.push(Slot::Word(Operand::Var(set)));
    }

    /// Spells the set out if the step needs that. A lookup decides for itself.
    pub fn prepare_for(&mut self, step: &Step) {
        match step.action {
            Action::Settled(Query::Limit(_), ..) => self.spell_out(&step.operands),
            Action::Match(_) | Action::Demand(_) | Action::Settled(..) => {}
            // Each row draws a number of its own.
            Action::Compute(Op::Draw, _) => {
                self.spell_out(&step.operands);
                self.spell_out(self.live_set().map(Operand::Var).as_slice());
            }
            _ if is_inequality(step) && self.set_column(&step.operands).is_some() => {}
            _ => self.spell_out(&step.operands),
        }
    }

    /// The instruction for a pending step, if that is a `!=` on the set.
    pub fn exclusion(&self, step: &Step) -> Option<Instruction> {
        let column = self.set_column(&step.operands).filter(|_| is_inequality(step))?;
        let [block, word] = [column, 1 - column].map(|at| self.position(self.slot(step.operands[at])));
        Some(Instruction::Exclude { block, word })
    }

    /// Puts at hand the block and the mask that the last node has found for this operand.
    pub fn take_set(&mut self, operand: Operand) {
        let Slot::Word(Operand::Var(found)) = self.bind(operand) else { unreachable!("only a variable is bound") };
        self.tip.at_hand.extend([Slot::Block(found), Slot::Mask(found)]);
        match self.live_set() {
            _ if operand != Operand::Var(found) => {
                // The comparisons wait for the expansion, which gives what they compare.
                let pending = std::mem::take(&mut self.tip.pending);
                let compared: Vec<Operand> = pending.iter().flat_map(|step| step.operands.iter().copied()).collect();
                self.want(&compared);
                self.expand(found);
                self.used(&compared);
                self.tip.pending = pending;
            }
            None => self.tip.set = Some(found),
            Some(_) if self.uses[found.index()] == 0 => {}
            Some(earlier) if self.preferred == Some(earlier) => self.expand(found),
            Some(earlier) => {
                self.tip.set = Some(found);
                self.expand(earlier);
            }
        }
    }

    /// Looks the set up in a table whose `key` positions end in its block, and keeps what is `present` or what is not.
    pub fn sift(&mut self, table: TableId, keys: usize, route: Route, operands: &[Operand], present: bool) {
        let set = self.tip.set.expect("only a set is sifted");
        let columns = self.builder.plan.tables[table].columns.clone();
        let reads = columns[..keys].iter().map(|&column| self.slot(operands[column]));
        self.node(&Vec::from_iter(reads.chain([Slot::Mask(set)])), route, |mut key| {
            let finds = Finds::Sift { present, mask: key.pop().expect("the mask is read last") };
            Operator::Lookup { table, index: None, key, finds, version: Version::After }
        });
        let unsifted = self.position(Slot::Mask(set));
        self.tip.at_hand[unsifted] = Slot::Padding;
        self.found(&Vec::from_iter(columns[keys..].iter().map(|&column| operands[column])));
        self.tip.at_hand.push(Slot::Mask(set));
    }
}
