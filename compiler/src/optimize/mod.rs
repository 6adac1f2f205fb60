//! Rewrites of the IR that keep its outputs and its reports.

mod buckets;
mod columns;
mod dead;
pub mod factor;
mod fuse;
mod grouping;
mod implied;
mod inline;
mod linearize;
mod loaded;
mod members;
mod share;
mod simplify;
mod stratify;

pub use simplify::simplify;
pub use stratify::stratify;

pub use columns::unread_inputs;
pub use linearize::{composes, linearize, orient};
pub use loaded::split_loaded;

use crate::ir::{Action, Program, Role};
use crate::options::{Optimization, Options};

fn inline(program: &mut Program, options: Options) {
    if options.has(Optimization::Inline) {
        inline::inline(program);
    }
    dead::remove(program);
}

/// The first half of [`optimize`], which takes out what lowering has made more than it needs.
fn shrink(program: &mut Program, options: Options) {
    program.rules.retain_mut(simplify::simplify);
    dead::remove(program);
    // Guards can be dropped only while they are still known for guards, so they become plain matches afterwards.
    inline(program, options);
    for step in program.rules.iter_mut().flat_map(|rule| &mut rule.body) {
        if let Action::Demand(relation) = step.action {
            step.action = Action::Match(relation);
        }
    }
    for _ in 0..3 {
        inline(program, options);
        if !(options.has(Optimization::Prune) && columns::prune(program)) {
            break;
        }
    }
    inline(program, options);
    if options.has(Optimization::Speculate) && grouping::speculate(program) {
        inline(program, options);
    }
}

pub fn optimize(program: &mut Program, options: Options) {
    let _span = tracing::info_span!("optimize").entered();
    shrink(program, options);
    if options.has(Optimization::Reorder) {
        members::index(program);
    }
    if options.has(Optimization::Imply) {
        implied::remove(program);
        inline(program, options);
    }
    if options.has(Optimization::Linearize) && linearize(program, |_| true) {
        inline(program, options);
    }
    if options.has(Optimization::Fuse) {
        fuse::fuse_after_tests(program);
    }
    if options.has(Optimization::Bucket) {
        buckets::index(program);
    }
    if options.has(Optimization::Fuse) {
        fuse::fuse_whole_joins(program);
    }
    let mut seen = hashbrown::HashSet::new();
    program.rules.retain(|rule| seen.insert((rule.head, rule.columns.clone(), rule.body.clone())));
    if options.has(Optimization::Share) {
        share::share(program);
    }
    tracing::debug!(rules = program.rules.len(), "optimized");
}

/// For each relation, whether something other than a rule's match depends on its exact rows.
fn pinned(program: &Program) -> Vec<bool> {
    let relations = program.relations.iter().zip(read_whole(program));
    relations.map(|(relation, whole)| whole || relation.role != Role::Plain || !relation.facts.is_empty()).collect()
}

/// For each relation, whether it is an output, is counted, or is read once it has settled.
fn read_whole(program: &Program) -> Vec<bool> {
    let mut whole = vec![false; program.relations.len()];
    let settled = program.rules.iter().flat_map(|rule| &rule.body).filter(|step| step.joined().is_none());
    let settled: Vec<_> = settled.filter_map(|step| step.read()).collect();
    let outputs = program.outputs.iter().flat_map(|output| output.form.relations());
    let read = program.rules.iter().flat_map(|rule| &rule.body).filter_map(|step| step.read());
    let counted = read
        .filter_map(|r| if let Role::Aggregate(_, source) = program.relations[r].role { Some(source) } else { None });
    settled.into_iter().chain(outputs).chain(counted).for_each(|relation| whole[relation.index()] = true);
    whole
}
