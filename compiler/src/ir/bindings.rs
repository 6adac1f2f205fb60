//! Which variables of a rule have a value, at some point of an order of its steps.

use super::{Operand, Step, Var};

/// At first none has.
#[derive(Clone, Debug, Default)]
pub struct Bindings(Vec<bool>);

impl Bindings {
    /// Those that a step leaves, if it is the first.
    pub fn of(step: &Step) -> Bindings {
        let mut bindings = Bindings::default();
        bindings.run(step);
        bindings
    }

    pub fn has(&self, var: Var) -> bool {
        self.0.get(var.index()) == Some(&true)
    }

    /// A constant is always known.
    pub fn knows(&self, operand: Operand) -> bool {
        operand.var().is_none_or(|var| self.has(var))
    }

    pub fn knows_all(&self, operands: &[Operand]) -> bool {
        operands.iter().all(|&operand| self.knows(operand))
    }

    /// Whether a variable among the operands has a value, so that a match on them has a key.
    pub fn has_any(&self, operands: &[Operand]) -> bool {
        operands.iter().filter_map(Operand::var).any(|var| self.has(var))
    }

    pub fn can_run(&self, step: &Step) -> bool {
        step.is_ready(|var| self.has(var))
    }

    /// Tells whether the variable had no value before.
    pub fn bind(&mut self, var: Var) -> bool {
        self.0.resize(self.0.len().max(var.index() + 1), false);
        !std::mem::replace(&mut self.0[var.index()], true)
    }

    pub fn bind_all(&mut self, operands: &[Operand]) {
        for var in operands.iter().filter_map(Operand::var) {
            self.bind(var);
        }
    }

    /// After a step, all its variables have values.
    pub fn run(&mut self, step: &Step) {
        self.bind_all(&step.operands);
    }

    pub fn forget(&mut self, var: Var) {
        if let Some(is_bound) = self.0.get_mut(var.index()) {
            *is_bound = false;
        }
    }
}
