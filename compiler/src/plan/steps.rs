//! The planner's steps in order, for each rendering.

use super::nodes::builder::{Builder, Draft, Rendering, note_readers};
use crate::constant::Constants;
use crate::ir::{Analysis, Program, RealmId, RelationId, Role};
use crate::options::{Optimization, Options};
use crate::plan::joins::estimate;
use crate::plan::joins::maintain;
use crate::plan::joins::split::{self, Split};
use crate::plan::storage::groups;
use crate::plan::storage::pins::{self, Breadth};
use crate::plan::storage::repeats;
use crate::plan::storage::witnesses;
use crate::plan::{Plan, Route, Telling, unbox};
use std::sync::Arc;

/// Which relations a rule waits for, so that it can index them in bulk and need not follow their deltas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Patience {
    /// Only the inputs that are finished.
    None,
    /// Those that are sure to be finite. Then a relation that grows for ever holds nothing up.
    ForFinite,
    /// All, at the risk of waiting for ever. The run watches for that.
    ForAll,
    /// All, since the program means just that: Soufflé finishes one stratum after another.
    ByStrata,
}

/// Plans an optimized program whose relations only grow. It gains the relations that partial joins are stored in.
pub fn growing(program: &mut Program, constants: &Constants, options: Options, patience: Patience) -> Plan {
    let _span = tracing::info_span!("plan").entered();
    if options.has(Optimization::Reorder) {
        estimate::estimate(program, constants);
    }
    let mut breadths = pins::breadths(program);
    let together = groups::together(program);
    // A realm behind a gate waits for all that it reads, and so do rounds.
    let mut waits = vec![false; together.len()];
    for id in program.relation_ids() {
        waits[together[id.index()]] |=
            program.freeze_realm(id).is_some() || matches!(program.relations[id].role, Role::Admitted { .. });
    }
    let Analysis { mut unbounded, inventive, .. } = Analysis::new(program);
    let is_awaited = |(relation, &unbounded): (&crate::ir::Relation, &bool)| match patience {
        Patience::None => relation.is_finished,
        Patience::ForFinite => !unbounded,
        Patience::ForAll | Patience::ByStrata => true,
    };
    let awaited: Vec<bool> = program.relations.iter().zip(&unbounded).map(is_awaited).collect();
    let served = if options.has(Optimization::Demand) { witnesses::served_flags(program) } else { Vec::new() };
    // A test for existence goes along with its recursion, which it could not stop if it waited for it.
    let mut is_recursive = vec![false; together.len()];
    program.rules.iter().for_each(|rule| is_recursive[rule.head.index()] |= groups::is_recursive(rule, &together));
    let is_tested =
        |head: RelationId, id: RelationId| is_recursive[id.index()] && served.get(id.index()) == Some(&Some(head));
    let grows = |head: RelationId, relation: RelationId| {
        together[head.index()] == together[relation.index()]
            || !waits[together[head.index()]] && !awaited[relation.index()]
            || is_tested(head, relation)
    };
    let Split { rules, origins, choices } = split::split(program, options, &together, &grows);
    program.debug_verify("split");
    for origin in origins {
        unbounded.push(unbounded[origin.index()]);
        breadths.push(if breadths[origin.index()] == Breadth::Wide { Breadth::Wide } else { Breadth::Narrow });
    }

    let mut builder = Builder::new(program, &rules, options, Rendering::Growing(patience), unbounded, &breadths);
    builder.draft.served = served;
    let exact = builder.tables(&rules);
    let unchecked = repeats::unchecked(program, &rules, &exact, |id| {
        options.has(Optimization::Trust)
            && !program.relations[id].is_journaled
            && builder.masked[id].is_none()
            && program.relations[id].arity > 0
    });
    for (id, realm) in program.realms.iter().enumerate() {
        if let Some(cells) = &realm.cells {
            builder.cells(RealmId::new(id), cells);
        }
    }
    for gate in &program.gates {
        builder.gate(gate);
    }
    if patience != Patience::ByStrata {
        builder.note_gambles(&inventive);
    }
    builder.share_indexes(&rules);
    builder.add_pipelines(rules);
    let (mut plan, draft) = builder.into_parts();
    for (table, unchecked) in plan.table_of.iter().zip(unchecked) {
        table.iter().for_each(|&table| plan.tables[table].unchecked = unchecked);
    }
    note_readers(&mut plan, options);
    note_whole_loops(&mut plan);
    plan.add_choices(choices);
    finish(plan, draft, program, constants)
}

fn note_whole_loops(plan: &mut Plan) {
    let mut taking_turns = vec![0; plan.groups.len()];
    plan.tables.iter().filter(|table| table.prioritized).for_each(|table| taking_turns[table.group.index()] += 1);
    for table in plan.tables.iter_mut().filter(|table| table.prioritized && table.home == Route::First) {
        table.is_whole_loop = taking_turns[table.group.index()] == 1;
    }
}

/// Chooses how each column is stored, and keeps what a revision would need.
fn finish(mut plan: Plan, mut draft: Draft, program: &Program, constants: &Constants) -> Plan {
    if draft.options.has(Optimization::Unbox) {
        let narrow = (!plan.choices.is_empty()).then(|| plan.clone());
        unbox::unbox(&mut plan, program, constants);
        draft.narrow = narrow.filter(|_| !plan.is_narrow()).map(Arc::new);
    }
    plan.draft = (!plan.choices.is_empty()).then(|| draft.into());
    plan
}

/// Plans for retraction a stratified program that [`growing`] has planned with all the patience.
pub fn maintained(program: &mut Program, constants: &Constants, options: Options) -> Plan {
    let _span = tracing::info_span!("plan").entered();
    let rules = maintain::maintain(program, options);
    program.debug_verify("maintain");
    debug_assert_eq!(program.verify_strata(), Ok(()));
    let mut builder =
        Builder::new(program, &rules, options, Rendering::Maintained, Analysis::new(program).unbounded, &[]);
    builder.tables(&rules);
    builder.declare_traces(&rules);
    builder.add_pipelines(rules);
    let (mut plan, draft) = builder.into_parts();
    for table in &mut plan.tables {
        let group = &plan.groups[table.group];
        table.prioritized =
            group.is_recursive && group.bounds != Telling::AsTheyCome && options.has(Optimization::Prioritize);
    }
    finish(plan, draft, program, constants)
}
