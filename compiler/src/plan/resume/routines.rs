//! Chooses the rules that run one row at a time, as *routines*.
//!
//! A function on data waits for one call after another. As joins, each wait is a stored relation with an index, and
//! a round that has a single row. So the rules of such a recursion run from left to right instead, as its body was
//! written. A row of a step relation jumps to the rules that read it, and is never stored. A match that finds nothing
//! yet leaves the rule's variables beside the key, and the row that comes later resumes them.
//!
//! That derives just what the joins would. So any rule may be left out, and then meets the routine through tables.

use crate::ir::{Action, Bindings, Function, Merge, Operand, Program, RelationId, Role, Rule, Step, Var};
use crate::plan::joins::order::Orderer;
use crate::plan::joins::walk::Planned;
use crate::util::{components, membership};
use hashbrown::HashSet;
use indexmap::IndexMap;

/// With more calls from outside than this, rounds are wide. Joins then win unless they store this many steps.
const FEW_CALLS: f64 = 1_000.0;
const MANY_STEPS: usize = 2;

/// The rules of one routine.
pub struct Chosen {
    /// A recursive function's calls, which stand for the routine's group and its place in the source.
    pub calls: RelationId,
    /// Their positions in the program.
    pub positions: Vec<usize>,
    /// The same, [in order](in_order).
    pub rules: Vec<Rule>,
    /// The relations whose rows stay in the routine, unless something else reads them.
    pub own: HashSet<RelationId>,
}

/// Also ties the chosen functions.
pub fn choose(program: &mut Program) -> Vec<Chosen> {
    let by_head = program.rules_by_head();
    let is_alive = |function: &&Function| function.is_recursive && !by_head[function.calls.index()].is_empty();
    program.tied = program.functions.iter().filter(is_alive).copied().collect();
    if program.tied.is_empty() {
        return Vec::new();
    }
    let found = components(&program.dependencies(false));
    let component = membership(&found);
    let mut recursions: IndexMap<usize, RelationId> =
        program.tied.iter().map(|function| (component[function.calls.index()], function.calls)).collect();
    let mut chosen = Vec::new();
    recursions.retain(|&at, &mut calls| {
        let members: HashSet<RelationId> = found[at].iter().copied().map(RelationId::new).collect();
        let routine = routine(program, calls, &members, &by_head);
        routine.map(|routine| chosen.push(routine)).is_some()
    });
    program.tied.retain(|function| recursions.contains_key(&component[function.calls.index()]));
    chosen
}

/// Takes the chosen rules out of the program. They follow the deltas of all that they read.
pub fn take_rules(program: &mut Program, chosen: &[Chosen]) -> Vec<Planned> {
    let positions: HashSet<usize> = chosen.iter().flat_map(|routine| &routine.positions).copied().collect();
    let mut at = 0..;
    let taken = program.rules.extract_if(.., |_| at.next().is_some_and(|at| positions.contains(&at)));
    let planned = |rule: Rule| {
        let changing = (0..rule.body.len()).filter(|&at| rule.body[at].joined().is_some()).collect();
        Planned { rule, changing, walks: Vec::new() }
    };
    taken.map(planned).collect()
}

fn routine(
    program: &Program,
    calls: RelationId,
    members: &HashSet<RelationId>,
    by_head: &[Vec<usize>],
) -> Option<Chosen> {
    if members.iter().any(|&id| program.relations[id].role == Role::Cell) {
        return None;
    }
    let rules_of = |id: RelationId| by_head[id.index()].iter().map(|&at| &program.rules[at]);
    let start = |rule: &Rule| rule.body.first().and_then(Step::joined);
    let functions = || program.functions.iter().filter(|function| members.contains(&function.calls));
    let mut own: HashSet<RelationId> = functions().flat_map(|function| [function.calls, function.result]).collect();
    own.retain(|id| members.contains(id));
    let mut steps = 0;
    // A step's relation is made after those that it comes from.
    for id in program.relation_ids().filter(|&id| program.relations[id].is_step && members.contains(&id)) {
        if rules_of(id).all(|rule| start(rule).is_some_and(|start| start == id || own.contains(&start))) {
            own.insert(id);
            steps += 1;
        }
    }

    let is_inside = |rule: &Rule| rule.body.iter().filter_map(Step::read).any(|id| members.contains(&id));
    let outer = functions().flat_map(|function| rules_of(function.calls)).filter(|rule| !is_inside(rule));
    let outer_calls: f64 = outer.map(|rule| Orderer::new(program, rule, &[]).cheapest(None).rows).sum();
    if outer_calls > FEW_CALLS && steps < MANY_STEPS {
        return None;
    }

    let mut chosen = Chosen { calls, positions: Vec::new(), rules: Vec::new(), own };
    let mut at_hand = members.clone();
    // A report goes along only if it makes the routine wait for nothing more.
    for is_report in [false, true] {
        for (position, rule) in program.rules.iter().enumerate() {
            let belongs = match program.relations[rule.head].role {
                Role::Report(_) => is_report && rule.body.iter().filter_map(Step::read).all(|id| at_hand.contains(&id)),
                _ => !is_report && members.contains(&rule.head),
            };
            if belongs
                && start(rule).is_some_and(|start| chosen.own.contains(&start))
                && let Some(ordered) = in_order(program, rule)
            {
                at_hand.extend(rule.body.iter().filter_map(Step::read));
                chosen.positions.push(position);
                chosen.rules.push(ordered);
            }
        }
    }
    (!chosen.rules.is_empty()).then_some(chosen)
}

/// How many leading columns of the relation leave at most one row.
pub fn key_length(program: &Program, id: RelationId) -> usize {
    let relation = &program.relations[id];
    let is_function = program.functions.iter().any(|function| function.result == id);
    match relation.merge {
        Merge::Unique(_) => relation.arity - 1,
        Merge::Set if is_function => relation.determined_by.min(relation.arity),
        _ => relation.arity,
    }
}

/// The rule with its steps in the order that they run, and its variables in the order that they are bound. Each
/// operand of a match is then part of its key, or a new variable. `None` is for a rule that needs the planner.
fn in_order(program: &Program, rule: &Rule) -> Option<Rule> {
    let mut bound = Bindings::default();
    let mut body = Vec::new();
    let mut searches = 0;
    let mut variables = rule.variables();
    for at in Orderer::new(program, rule, &[]).as_written(Some(0)).steps {
        let mut step = rule.body[at].clone();
        let mut checks = Vec::new();
        match step.action {
            Action::Generate(_) | Action::Settled(..) => return None,
            Action::Match(id) | Action::Demand(id) => {
                let known: Vec<bool> = step.operands.iter().map(|operand| bound.knows(*operand)).collect();
                let key_length = key_length(program, id);
                let is_single = at > 0 && known[..key_length].iter().all(|&is_known| is_known);
                if at > 0 && !is_single {
                    searches += 1;
                    (searches == 1 && bound.has_any(&step.operands)).then_some(())?;
                }
                for (column, operand) in step.operands.iter_mut().enumerate() {
                    let is_key = if is_single { column < key_length } else { at > 0 && known[column] };
                    if !is_key && bound.knows(*operand) {
                        let found = Operand::Var(Var::new(variables));
                        variables += 1;
                        checks.push(Step::new(Action::Equal, [found, std::mem::replace(operand, found)]));
                    } else if let Some(var) = operand.var() {
                        bound.bind(var);
                    }
                }
            }
            _ => bound.run(&step),
        }
        body.push(step);
        body.append(&mut checks);
    }
    let mut ordered = Rule { body, ..rule.clone() };
    ordered.renumber();
    Some(ordered)
}
