//! Merges the rule that reports an operation's failure into a rule that runs it on the very same rows.
//!
//! ```text
//! error(x, y) :- a(k, x), b(k, y), fails x * y.
//! area(k, z)  :- a(k, x), b(k, y), z = x * y.      →      area(k, z) :- a(k, x), b(k, y), z = checked x * y.
//! ```
//!
//! A checked step must see every row that the steps before it leave. So it stays at the end of the join with all that
//! follows it, and a test among those can no longer take rows away early. That loses nothing if the report would have
//! needed the whole join anyway.

use crate::ir::{Action, Bindings, Finding, Op, Operand, Program, ReportId, Role, Rule, Step};
use hashbrown::HashMap;
use std::cmp::Reverse;

/// In a longer join, some read can nearly always be left out.
const MOST_READS: usize = 8;

/// The steps before an operation, the operation, and its arguments.
type Check<'a> = (&'a [Step], Op, &'a [Operand]);

/// Leaves every test free to move, since it may yet become part of an index.
pub fn fuse_after_tests(program: &mut Program) {
    fuse(program, |_| false);
}

/// Also fuses before a test, where that saves a whole join.
pub fn fuse_whole_joins(program: &mut Program) {
    fuse(program, |(prefix, _, arguments)| needs_every_read(prefix, arguments));
}

fn fuse(program: &mut Program, may_hold_tests_back: impl Fn(Check<'_>) -> bool) {
    let mut checks: HashMap<Check<'_>, (usize, ReportId)> = HashMap::new();
    for (position, rule) in program.rules.iter().enumerate() {
        if let Role::Report(report) = program.relations[rule.head].role
            && let [prefix @ .., Step { action: Action::Fails(op), operands }] = &rule.body[..]
            // A step can report only its own failure, and not a clash that this shows.
            && program.reports[report].finding == Finding::Failure(*op)
        {
            checks.insert((prefix, *op, operands), (position, report));
        }
    }
    // A rule that only reports can take in the checks before its own, unless it has been taken in itself.
    let mut hosts = Vec::from_iter(program.rules.iter().enumerate());
    hosts.sort_by_key(|(_, rule)| {
        matches!(program.relations[rule.head].role, Role::Report(_)).then(|| {
            let ends_in_failure = matches!(rule.body.last(), Some(Step { action: Action::Fails(_), .. }));
            Reverse(rule.body.len() - usize::from(ends_in_failure))
        })
    });
    let (mut marks, mut is_fused) = (Vec::new(), vec![false; program.rules.len()]);
    for (position, rule) in hosts {
        if is_fused[position] {
            continue;
        }
        let tail = rule.body.iter().rposition(|step| !is_scalar(step)).map_or(0, |last| last + 1)..rule.body.len();
        let has_join = rule.body.iter().filter(|step| step.read().is_some()).count() > 1;
        let last_test = tail.clone().rfind(|&at| has_join && is_test(rule, at));
        let may_begin = |&at: &usize| {
            let is_free = |check| last_test.is_none_or(|test| test < at) || may_hold_tests_back(check);
            check_at(rule, at).is_some_and(|check| checks.contains_key(&check) && is_free(check))
        };
        let Some(first) = tail.clone().find(may_begin) else { continue };
        // A rule that has taken in a check must stay, even if it only reports.
        if let [prefix @ .., Step { action: Action::Fails(op), operands }] = &rule.body[..] {
            checks.remove(&(prefix, *op, &operands[..]));
        }
        for (at, check) in (first..tail.end).filter_map(|at| Some((at, check_at(rule, at)?))) {
            if let Some((twin, report)) = checks.remove(&check) {
                marks.push((position, at, Action::Compute(check.1, Some(report))));
                is_fused[twin] = true;
            }
        }
    }
    drop(checks);
    for (position, at, action) in marks {
        program.rules[position].body[at].action = action;
    }
    let mut is_fused = is_fused.into_iter();
    program.rules.retain(|_| is_fused.next() == Some(false));
}

fn check_at(rule: &Rule, at: usize) -> Option<Check<'_>> {
    let step = &rule.body[at];
    let Action::Compute(op, None) = step.action else { return None };
    Some((&rule.body[..at], op, &step.operands[..step.needs()]))
}

fn is_scalar(step: &Step) -> bool {
    matches!(step.action, Action::Compute(..) | Action::Node(_) | Action::Fails(_))
}

/// Whether a scalar step only keeps some rows, or takes a known word apart.
fn is_test(rule: &Rule, at: usize) -> bool {
    let step = &rule.body[at];
    let result = match step.action {
        Action::Compute(..) => step.operands[step.needs()],
        Action::Node(_) => step.operands[0],
        _ => return true,
    };
    result.var().is_none() || rule.body[..at].iter().any(|earlier| earlier.operands.contains(&result))
}

/// Whether no smaller join, of reads that share variables, gives the arguments.
fn needs_every_read(prefix: &[Step], arguments: &[Operand]) -> bool {
    let is_read = |&at: &usize| prefix[at].read().is_some() && prefix[at].vars().next().is_some();
    let reads = Vec::from_iter((0..prefix.len()).filter(is_read));
    let gives_arguments = |start: usize, left_out: usize| {
        let mut bound = Bindings::default();
        let mut rest = Vec::from_iter((0..prefix.len()).filter(|&at| at != start && at != left_out));
        let mut next = Some(start);
        while let Some(at) = next {
            bound.run(&prefix[at]);
            let follows = |&at: &usize| {
                let step = &prefix[at];
                bound.can_run(step) && (step.read().is_none() || bound.has_any(&step.operands))
            };
            next = rest.iter().position(follows).map(|found| rest.remove(found));
        }
        bound.knows_all(arguments)
    };
    reads.len() <= MOST_READS
        && reads
            .iter()
            .all(|&left_out| reads.iter().all(|&start| start == left_out || !gives_arguments(start, left_out)))
}
