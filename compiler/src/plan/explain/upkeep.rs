//! Where keeping an output up to date costs more than the rows that change, for `explain`.

use crate::ir::{
    Action, Aggregate, Analysis, Bindings, Op, Operand, Program, RelationId, Role, Rule, Step, Summary, Window,
};
use crate::plan::{Plan, Planned, Walk};
use crate::source::{Sources, Span};
use crate::util::reachable;

/// Something that a change can cost.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Upkeep {
    /// Whether that is in proportion to a whole relation, and not to one key's rows.
    pub is_whole: bool,
    pub text: String,
}

/// The relation that the walk goes through whole, for one changed row.
fn passed(walk: &Walk, rule: &Rule, program: &Program) -> Option<RelationId> {
    // A failure ends the commit, and a band has a few sizes of bucket at most.
    let files = |step: &Step| matches!(step.action, Action::Compute(Op::Bucket, _));
    if matches!(program.relations[rule.head].role, Role::Report(_)) || rule.body.iter().any(files) {
        return None;
    }
    // A flag changes only when a set comes or goes.
    let start = rule.body[walk.start?]
        .read()
        .filter(|&id| program.relations[id].arity > 0 && !program.relations[id].is_rare)?;
    let is_keyless = |(at, bound): &(usize, Bindings)| {
        let step = &rule.body[*at];
        step.vars().next().is_some() && !bound.has_any(&step.operands)
    };
    let is_large = |&id: &RelationId| id != start && program.relations[id].determined_by > 0;
    walk.steps(rule).filter(is_keyless).filter_map(|(at, _)| rule.body[at].joined()).find(is_large)
}

/// With one limit, all but a whole count and a sum cost only the answers that change, and those are few.
fn of_window(window: Window, place: String) -> Option<Upkeep> {
    match (window.limits(), window.keys) {
        (1, _) if !matches!(window.summary, Summary::Count | Summary::Sum(_)) => None,
        (1, 0) => Some(Upkeep { is_whole: true, text: format!("answers again each range beyond it at {place}") }),
        (1, _) => {
            Some(Upkeep { is_whole: false, text: format!("answers again each range of its key beyond it at {place}") })
        }
        _ => Some(Upkeep { is_whole: false, text: format!("answers again each range that has it at {place}") }),
    }
}

impl Plan {
    pub(crate) fn upkeep(&self, program: &Program, output: usize, sources: &Sources) -> Vec<Upkeep> {
        let analysis = Analysis::new(program);
        let roots = program.outputs[output].form.relations().into_iter().map(RelationId::index);
        let is_needed = reachable(&analysis.dependencies, roots);
        let inputs = program.relation_ids().filter(|&id| matches!(program.relations[id].role, Role::Input(_)));
        let can_change = analysis.downstream(inputs);
        let matters = |id: RelationId| is_needed[id.index()] && can_change[id.index()];
        let place = |span: Span| format!("{}:{}", sources.file(span).name, sources.position(span).0);

        let mut found = Vec::new();
        for (_, Planned { rule, walks, .. }) in self.rules.iter().filter(|(_, planned)| matters(planned.rule.head)) {
            for step in &rule.body {
                if let Action::Settled(_, id, _) = step.action
                    && matches!(program.relations[id].role, Role::Aggregate(Aggregate::Collect, _))
                    && matters(id)
                {
                    let is_whole = !step.operands[..step.needs()].iter().any(|key| matches!(key, Operand::Var(_)));
                    let what = if is_whole { "the whole set" } else { "the set of its key" };
                    found.push(Upkeep { is_whole, text: format!("rebuilds {what} at {}", place(rule.span)) });
                }
                if let Some(id) = step.joined()
                    && let Role::Answers { window, rows, .. } = program.relations[id].role
                    && matters(rows)
                {
                    found.extend(of_window(window, place(program.relations[rows].span)));
                }
            }
            let changes = |walk: &&Walk| walk.start.and_then(|start| rule.body[start].read()).is_some_and(matters);
            if let Some(relation) = walks.iter().filter(changes).find_map(|walk| passed(walk, rule, program)) {
                let is_whole = self.searches.iter().all(|&(head, id, _)| (head, id) != (rule.head, relation));
                let (label, place) = (program.label(relation), place(rule.span));
                let text = match is_whole {
                    true => format!("may go through all of {label} at {place}"),
                    false => format!("goes through the rows of {label} beyond its limit at {place}"),
                };
                found.push(Upkeep { is_whole, text });
            }
        }
        for function in program.functions.iter().filter(|function| function.is_recursive && matters(function.result)) {
            let text =
                format!("repeats the calls at {} that it affects", place(program.relations[function.result].span));
            found.push(Upkeep { is_whole: false, text });
        }
        found.sort_by(|a, b| b.cmp(a));
        found.dedup();
        found
    }
}
