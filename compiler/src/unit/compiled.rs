//! A planned program, and the other plans that can be made from it once it has been seen to run.

use super::{Arrival, Statistics, Unit};
use crate::input::InputId;
use crate::ir::{self, Estimate};
use crate::options::Options;
use crate::plan::{self, Candidate, ChoiceId, Patience, Plan, Revision, Sizes, Storage, Way};
use crate::term::DefId;
use std::sync::Arc;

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
    options: Options,
    /// Only if a `freeze` of it may starve.
    pub(super) origin: Option<Origin>,
}

/// The outputs and the inputs that a plan was made for.
type Origin = (Arc<[DefId]>, Arc<[Statistics]>);

fn with_sizes(program: &ir::Program, measured: &Measured) -> ir::Program {
    let mut program = program.clone();
    for (relation, measured) in program.relations.iter_mut().zip(measured) {
        relation.estimate = measured.clone().or(relation.estimate.take());
    }
    program
}

impl Compiled {
    pub(crate) fn new(unit: &Unit, optimized: ir::Program, patience: Patience, options: Options) -> Compiled {
        Compiled::with(unit, Arc::new(optimized), patience, options)
    }

    fn with(unit: &Unit, unplanned: Arc<ir::Program>, patience: Patience, options: Options) -> Compiled {
        let mut ir = ir::Program::clone(&unplanned);
        let plan = plan::growing(&mut ir, unit.constants(), options, patience);
        Compiled { ir, plan, twins: Vec::new(), is_maintained: false, unplanned, options, origin: None }
    }

    /// The plan that waits for no relation that might be infinite.
    pub fn fair(&self, unit: &Unit) -> Compiled {
        let fair = Compiled::with(unit, Arc::clone(&self.unplanned), Patience::ForFinite, self.options);
        Compiled { origin: self.origin.clone(), ..fair }
    }

    /// Whether it has a `freeze` that [may starve](plan::Group::may_starve).
    pub fn may_starve(&self) -> bool {
        self.origin.is_some()
    }

    /// A [fair](Self::fair) plan with code for each of those.
    pub fn unstarved(&self, unit: &Unit) -> Compiled {
        let (outputs, inputs) = self.origin.as_ref().expect("only such a plan has a `freeze` that may starve");
        unit.plan_growing(outputs, Arrival::Starved, inputs)
    }

    /// Whether the plan goes through all the rows of an input. Those that are lent it may only look into.
    pub fn goes_through(&self, input: InputId) -> bool {
        let is_own = |table: &&plan::Table| self.ir.relations[table.relation].role == ir::Role::Input(input);
        let is_idle = |table: &plan::Table| {
            matches!(table.storage, Storage::Bag { scanned: false } | Storage::Lent { .. }) && table.readers.is_empty()
        };
        !self.plan.tables.iter().filter(is_own).all(is_idle)
    }

    /// The orders that a rule could take. `sizes` has those of the relations that it reads.
    pub fn candidates(&self, choice: ChoiceId, sizes: &Sizes, counts: &dyn Fn(&[usize], f64) -> f64) -> Vec<Candidate> {
        self.plan.choices[choice].candidates(&self.ir, sizes, counts)
    }

    /// This plan with one rule in another order, unless it cannot take that.
    pub fn revised(
        &self,
        unit: &Unit,
        choice: ChoiceId,
        (way, workers): (&Way, usize),
        sizes: &Sizes,
    ) -> Option<(Compiled, Revision)> {
        let mut ir = self.ir.clone();
        let own = &self.plan.choices[choice];
        // A walk's start has only the size of its deltas.
        for at in (0..sizes.len()).filter(|&at| own.walk.is_none() || at != own.start()) {
            own.rule.body[at].read().into_iter().for_each(|id| ir.relations[id].estimate.clone_from(&sizes[at]));
        }
        let (plan, revision) = plan::revise(&self.plan, (&mut ir, unit.constants()), choice, (way, workers))?;
        let (twins, unplanned) = (self.twins.clone(), Arc::clone(&self.unplanned));
        Some((Compiled { ir, plan, twins, unplanned, origin: self.origin.clone(), ..*self }, revision))
    }

    /// The relations from this position on hold partial joins.
    pub fn first_partial_join(&self) -> usize {
        self.unplanned.relations.len()
    }

    /// The plan that maintains a [trial](Unit::trial)'s outputs.
    pub fn maintained(&self, unit: &Unit, measured: &Measured) -> Compiled {
        let mut ir = with_sizes(&self.ir, measured);
        let plan = plan::maintained(&mut ir, unit.constants(), unit.options());
        Compiled {
            ir,
            plan,
            twins: Vec::new(),
            is_maintained: true,
            unplanned: Arc::clone(&self.unplanned),
            origin: None,
            ..*self
        }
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
