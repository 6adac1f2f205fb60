//! A planned program, and the other plans that can be made from it once it has been seen to run.

use super::Unit;
use crate::input::InputId;
use crate::ir::{self, Estimate};
use crate::options::{Optimization, Options};
use crate::plan::{self, Patience, Plan, Storage};
use hashbrown::HashSet;
use std::sync::Arc;

/// Another plan must promise to be this many times cheaper, to be worth beginning again.
const WORTH_RESTARTING: f64 = 2.5;

/// The size of each relation that has been counted, by its position in the program that ran.
pub type Measured = [Option<Estimate>];

pub struct Compiled {
    /// With the rules as they run, and the relations that partial joins are stored in.
    pub ir: ir::Program,
    pub plan: Plan,
    /// For each input of a stream whose first rows are set apart, the input that those go to.
    pub twins: Vec<(InputId, InputId)>,
    /// Whether the plan is for retraction.
    pub is_maintained: bool,
    unplanned: Arc<ir::Program>,
    patience: Patience,
    options: Options,
}

fn with_sizes(program: &ir::Program, measured: &Measured) -> ir::Program {
    let mut program = program.clone();
    for (relation, measured) in program.relations.iter_mut().zip(measured) {
        relation.estimate = measured.clone().or(relation.estimate.take());
    }
    program
}

impl Compiled {
    pub(crate) fn new(unit: &Unit, optimized: ir::Program, patience: Patience, options: Options) -> Compiled {
        Compiled::with(unit, Arc::new(optimized), (patience, options), &[])
    }

    fn with(
        unit: &Unit,
        unplanned: Arc<ir::Program>,
        (patience, options): (Patience, Options),
        measured: &Measured,
    ) -> Compiled {
        let mut ir = with_sizes(&unplanned, measured);
        let plan = plan::growing(&mut ir, unit.constants(), options, patience);
        Compiled { ir, plan, twins: Vec::new(), is_maintained: false, unplanned, patience, options }
    }

    /// The plan that waits for no relation that might be infinite.
    pub fn fair(&self, unit: &Unit) -> Compiled {
        Compiled::with(unit, Arc::clone(&self.unplanned), (Patience::ForFinite, self.options), &[])
    }

    /// Whether the plan goes through all the rows of an input. Those that are lent it may only look into.
    pub fn goes_through(&self, input: InputId) -> bool {
        let is_own = |table: &&plan::Table| self.ir.relations[table.relation].role == ir::Role::Input(input);
        let is_idle = |table: &plan::Table| {
            matches!(table.storage, Storage::Bag { scanned: false } | Storage::Lent { .. }) && table.readers.is_empty()
        };
        !self.plan.tables.iter().filter(is_own).all(is_idle)
    }

    /// Whether some rule has enough matches for other sizes to give it another order.
    pub fn has_choices(&self, unit: &Unit) -> bool {
        let is_long = |rule: &ir::Rule| {
            rule.body.iter().filter(|step| step.joined().is_some() && step.vars().count() > 0).count() > 2
        };
        unit.options().has(Optimization::Reorder) && self.unplanned.rules.iter().any(is_long)
    }

    /// A far better plan, if the sizes so far of an unfinished run show one.
    pub fn improved(&self, unit: &Unit, mut measured: Vec<Option<Estimate>>) -> Option<Compiled> {
        // What has not begun says nothing, and its rules count for neither plan.
        for size in &mut measured {
            size.take_if(|size| size.rows == 0.0);
        }
        let has_begun = |rule: &&ir::Rule| measured[rule.head.index()].is_some();
        let begun: HashSet<_> = self.ir.rules.iter().filter(has_begun).map(|rule| rule.span).collect();
        let other = Compiled::with(unit, Arc::clone(&self.unplanned), (self.patience, self.options), &measured);
        let cost = |plan: &Plan, ir: &ir::Program| plan.cost(ir, |rule| begun.contains(&rule.span));
        let (old, new) = (cost(&self.plan, &with_sizes(&self.ir, &measured)), cost(&other.plan, &other.ir));
        tracing::debug!(old, new, "planned again");
        (new * WORTH_RESTARTING < old).then_some(other)
    }

    /// The plan that maintains a [trial](Unit::trial)'s outputs.
    pub fn maintained(&self, unit: &Unit, measured: &Measured) -> Compiled {
        let mut ir = with_sizes(&self.ir, measured);
        let plan = plan::maintained(&mut ir, unit.constants(), unit.options());
        Compiled { ir, plan, twins: Vec::new(), is_maintained: true, unplanned: Arc::clone(&self.unplanned), ..*self }
    }

    /// The rules, tables and walks, with the `real` sizes beside those that were planned for.
    pub fn write_text(&self, out: &mut String, unit: &Unit, real: &Measured) -> std::fmt::Result {
        self.plan.write_text(out, &self.named(), unit.constants(), unit.sources(), real)
    }

    /// For a maintained plan: what a change can cost an output, beyond the rows that it leads to.
    pub fn upkeep(&self, output: usize, unit: &Unit) -> Vec<plan::Upkeep> {
        self.plan.upkeep(&self.named(), output, unit.sources())
    }

    pub fn write_dot(&self, out: &mut String) -> std::fmt::Result {
        self.plan.write_dot(out, &self.named())
    }

    fn named(&self) -> ir::Program {
        let mut ir = self.ir.clone();
        ir.distinguish_names(&plan::in_use(&self.ir));
        ir
    }
}
