//! Rewrites of the IR that keep its outputs and its reports.
//!
//! Each is a [`Pass`] with a name. `tests/stages/passes.cases` shows what each does to the rules of a small program, and in
//! debug builds the rules are verified after each.

mod buckets;
mod columns;
mod comparisons;
mod cycles;
mod dead;
mod demand;
mod equal_columns;
mod facts;
mod fuse;
mod implied;
mod inline;
mod linearize;
mod loaded;
mod members;
mod share;
mod stratify;
mod thaw;
mod twins;
mod ungate;
mod windows;
mod witness;

pub use columns::unread_inputs;
pub use dead::remove as remove_dead;
pub use linearize::{composes, linearize, orient};
pub use loaded::split_loaded;
pub use stratify::stratify;

use crate::ir::{Action, Program, Role, simplify};
use crate::options::{Optimization, Options};
use thaw::{finite_sets, stratified_sets, thaw};

#[derive(Clone, Copy)]
pub struct Pass {
    pub name: &'static str,
    /// Without this, it is left out.
    needs: Option<Optimization>,
    run: Run,
}

#[derive(Clone, Copy)]
enum Run {
    Once(fn(&mut Program)),
    /// [`TIDYING`] follows it.
    ThenTidy(fn(&mut Program)),
    /// It tells whether it has changed anything. If so, tidying follows, and then it runs again, up to so many times.
    WhileItHelps(fn(&mut Program) -> bool, usize),
}

const fn pass(name: &'static str, needs: Option<Optimization>, run: Run) -> Pass {
    Pass { name, needs, run }
}

const TIDYING: &[Pass] = &[
    pass("inline", Some(Optimization::Inline), Run::Once(inline::inline)),
    pass("dead", None, Run::Once(dead::remove)),
];

/// These take out what lowering has made more than it needs.
const SHRINKING: &[Pass] = &[
    pass("simplify", None, Run::Once(|program| program.rules.retain_mut(simplify))),
    pass("dead", None, Run::ThenTidy(dead::remove)),
    pass("plain-guards", None, Run::ThenTidy(plain_guards)),
    pass("facts", Some(Optimization::Inline), Run::WhileItHelps(facts::substitute, 2)),
    pass("equal-columns", Some(Optimization::Prune), Run::WhileItHelps(equal_columns::merge, 1)),
    pass("prune", Some(Optimization::Prune), Run::WhileItHelps(columns::prune, 3)),
    pass("plain-floats", Some(Optimization::Bucket), Run::Once(comparisons::compare_plainly)),
    pass("speculate", Some(Optimization::Speculate), Run::WhileItHelps(ungate::ungate, 1)),
    pass("twins", Some(Optimization::Share), Run::WhileItHelps(twins::merge, 4)),
];

/// These make the joins cheaper.
const SHAPING: &[Pass] = &[
    pass("index-members", Some(Optimization::Reorder), Run::Once(members::index)),
    pass("imply", Some(Optimization::Imply), Run::ThenTidy(implied::remove)),
    pass("linearize", Some(Optimization::Linearize), Run::WhileItHelps(|program| linearize(program, |_| true), 1)),
    pass("demand", Some(Optimization::Demand), Run::WhileItHelps(demand::restrict, 1)),
    // A single seed leaves a constant column behind.
    pass("prune", Some(Optimization::Prune), Run::WhileItHelps(columns::prune, 1)),
    pass("distinct-rules", None, Run::Once(distinct_rules)),
];

const FUSING: &[Pass] = &[pass("fuse", Some(Optimization::Fuse), Run::Once(fuse::fuse_after_tests))];

/// These choose how each rule finds its rows.
const JOINING: &[Pass] = &[
    pass("bucket", Some(Optimization::Bucket), Run::Once(buckets::index)),
    pass("fuse-joins", Some(Optimization::Fuse), Run::Once(fuse::fuse_whole_joins)),
    pass("distinct-rules", None, Run::Once(distinct_rules)),
    pass("witness", Some(Optimization::Demand), Run::Once(witness::separate)),
    pass("share", Some(Optimization::Share), Run::Once(share::share)),
];

const FOR_BATCHES: &[Pass] = &[pass("cycles", Some(Optimization::Demand), Run::WhileItHelps(cycles::condense, 1))];

/// These come before [`JOINING`], where a rule may wait for the relations below it that are sure to end.
const FOR_FINITE: &[Pass] = &[
    pass("thaw", None, Run::WhileItHelps(|program| thaw(program, finite_sets), 1)),
    pass("windows", Some(Optimization::Bucket), Run::WhileItHelps(|program| windows::make(program, finite_sets), 1)),
    pass("count-up-to", Some(Optimization::Bucket), Run::Once(windows::cap_counts)),
];

/// The same, where it waits for all of them anyway.
const FOR_STRATA: &[Pass] = &[
    pass("thaw", None, Run::WhileItHelps(|program| thaw(program, stratified_sets), 1)),
    pass(
        "windows",
        Some(Optimization::Bucket),
        Run::WhileItHelps(|program| windows::make(program, stratified_sets), 1),
    ),
    pass("count-up-to", Some(Optimization::Bucket), Run::Once(windows::cap_counts)),
];

/// Those of a batch, in the order in which they first run.
pub fn passes() -> impl Iterator<Item = &'static Pass> {
    [SHRINKING, SHAPING, FOR_FINITE, FUSING, JOINING, FOR_BATCHES].into_iter().flatten()
}

pub fn optimize(program: &mut Program, options: Options) {
    optimize_with([&[], &[]], program, options);
}

/// For a program whose inputs have all their rows.
pub fn optimize_batch(program: &mut Program, options: Options) {
    begin_batch(program, options);
    finish_batch(program, options);
}

/// The passes that need to see all of a program.
pub fn begin_batch(program: &mut Program, options: Options) {
    let _span = tracing::info_span!("optimize").entered();
    program.has_closed_inputs = true;
    let waiting = if options.has(Optimization::Stage) { FOR_FINITE } else { &[] };
    run([SHRINKING, SHAPING, waiting, FUSING].into_iter().flatten(), program, options, &mut |_, _| {});
}

/// Those that gain from knowing the sizes of its relations.
pub fn finish_batch(program: &mut Program, options: Options) {
    run([JOINING, FOR_BATCHES].into_iter().flatten(), program, options, &mut |_, _| {});
    tracing::debug!(rules = program.rules.len(), "optimized");
}

fn optimize_with([before_joining, last]: [&[Pass]; 2], program: &mut Program, options: Options) {
    let _span = tracing::info_span!("optimize").entered();
    run(
        [SHRINKING, SHAPING, before_joining, FUSING, JOINING, last].into_iter().flatten(),
        program,
        options,
        &mut |_, _| {},
    );
    tracing::debug!(rules = program.rules.len(), "optimized");
}

/// `after` is shown the program after each pass.
pub fn run<'p>(
    passes: impl IntoIterator<Item = &'p Pass>,
    program: &mut Program,
    options: Options,
    after: &mut dyn FnMut(&'static str, &Program),
) {
    for pass in passes.into_iter().filter(|pass| pass.needs.is_none_or(|needed| options.has(needed))) {
        let most_runs = if let Run::WhileItHelps(_, most) = pass.run { most } else { 1 };
        for _ in 0..most_runs {
            let needs_tidying = match pass.run {
                Run::Once(rewrite) | Run::ThenTidy(rewrite) => {
                    rewrite(program);
                    matches!(pass.run, Run::ThenTidy(_))
                }
                Run::WhileItHelps(rewrite, _) => rewrite(program),
            };
            program.debug_verify(pass.name);
            after(pass.name, program);
            if !needs_tidying {
                break;
            }
            run(TIDYING, program, options, after);
        }
    }
}

/// Inlining can drop a guard only while it is known for one. After that it is a match like any other.
fn plain_guards(program: &mut Program) {
    for step in program.rules.iter_mut().flat_map(|rule| &mut rule.body) {
        if let Action::Demand(relation) = step.action {
            step.action = Action::Match(relation);
        }
    }
}

fn distinct_rules(program: &mut Program) {
    let mut seen = hashbrown::HashSet::new();
    program.rules.retain(|rule| seen.insert((rule.head, rule.columns.clone(), rule.body.clone())));
}

/// For each relation, whether something other than a rule's match depends on its exact rows.
fn pinned(program: &Program) -> Vec<bool> {
    let relations = program.relations.iter().zip(read_whole(program));
    relations
        .map(|(relation, whole)| {
            whole || relation.guards_call || relation.role != Role::Plain || !relation.facts.is_empty()
        })
        .collect()
}

/// For each relation, whether it is an output, is counted, or is read once it has settled.
fn read_whole(program: &Program) -> Vec<bool> {
    let mut whole = vec![false; program.relations.len()];
    let settled = program.rules.iter().flat_map(|rule| &rule.body).filter(|step| step.joined().is_none());
    let settled: Vec<_> = settled.filter_map(|step| step.read()).collect();
    let outputs = program.outputs.iter().flat_map(|output| output.form.relations());
    let read = program.relations.iter().zip(program.relations_read()).filter(|&(_, is_read)| is_read);
    let counted = read.flat_map(|(relation, _)| relation.role.sources());
    settled.into_iter().chain(outputs).chain(counted).for_each(|relation| whole[relation.index()] = true);
    whole
}
