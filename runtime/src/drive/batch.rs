//! Runs a plan over all its rows at once.
//!
//! A rule is fastest if it waits for its relations to finish, but one that waits for ever is not fair: what follows
//! from a diverging recursion must still show, and may be `top`. So a plan may *gamble*, and wait even for recursions
//! that might not end. If those outgrow their stake, the run begins again without waiting.
//!
//! A `freeze` may gamble too, that none of its calls diverges. Each of them brings a stake, and if they outgrow those, it becomes code.

use super::Setting;
use crate::base::limits::Watchdog;
use crate::flow::Edit;
use crate::flow::outcome::{Committed, Stop};
use crate::grow::{Dataflow, Mode};
use lamvee_compiler::Compiled;
use lamvee_compiler::source::Span;
use std::sync::Arc;

/// The stake, in facts for each row of the inputs.
const STAKE_PER_ROW: u64 = 16;

pub struct Batch<'a> {
    pub setting: &'a Setting,
    pub mode: Mode,
    /// Whether the result must be fair to a program that diverges.
    pub is_fair: bool,
    /// Is told of each dataflow when it starts, and of none before it is given up.
    pub announce: &'a dyn Fn(Option<&Arc<Dataflow>>),
}

impl Batch<'_> {
    /// Gives the dataflow of the last attempt, and how that has ended.
    pub fn run(
        &self,
        mut compiled: Arc<Compiled>,
        mut edits: Vec<Edit>,
        watchdog: &mut Watchdog<'_>,
        warnings: &mut Vec<(Span, String)>,
    ) -> Result<(Arc<Dataflow>, Result<Committed, Stop>), Stop> {
        let Setting { unit, store, gauges, .. } = self.setting;
        let rows: usize = edits.iter().map(|edit| edit.rows.len()).sum();
        let facts_before = gauges.facts();
        // A limit on facts must leave room to begin again.
        let stake = |times: u64| (STAKE_PER_ROW * rows as u64).saturating_mul(times).min(gauges.most_facts() / 2);
        let mut gambles = self.is_fair;
        loop {
            gambles &= compiled.plan.groups.iter().any(|group| group.is_gamble);
            let may_starve = self.is_fair && compiled.may_starve();
            let dataflow = Arc::new(Dataflow::start(
                (Arc::clone(unit), Arc::clone(&compiled)),
                (Arc::clone(store), Box::default()),
                Arc::clone(gauges),
                self.mode,
                None,
            )?);
            (self.announce)(Some(&dataflow));

            let has_starved = || {
                let (facts, keys) = dataflow.staked_behind_gates();
                may_starve && facts > stake(1 + keys)
            };
            let mut has_lost = || gambles && dataflow.staked() > stake(1) || has_starved();
            let rows = if gambles || may_starve { edits.clone() } else { std::mem::take(&mut edits) };
            let outcome = dataflow.commit(rows, &vec![true; unit.inputs().len()], watchdog, warnings, &mut has_lost);
            if !(matches!(outcome, Err(Stop::Limit(..))) && has_lost() && watchdog.may_go_on()) {
                return Ok((dataflow, outcome));
            }
            tracing::debug!("beginning again");
            let mut next = if has_starved() { compiled.unstarved(unit) } else { compiled.fair(unit) };
            gambles = false;
            (self.announce)(None);
            drop(dataflow);
            gauges.add_facts(facts_before as i64 - gauges.facts() as i64);
            next.plan.least_grain = compiled.plan.least_grain;
            compiled = Arc::new(next);
        }
    }
}
