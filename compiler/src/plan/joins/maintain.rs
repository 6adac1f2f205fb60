//! The walks that keep a rule up to date when any of its relations can gain or lose rows.
//!
//! The rules come as a batch has split them, so the first commit does the very joins of a batch, and stores the same
//! partial results. This adds a *late* walk for each other read that an input can reach.
//!
//! Law: for a product `a × b × c`, the change is `Δa × b × c + a' × Δb × c + a' × b' × Δc`, where a prime marks a
//! relation after its change. So `changing` is an order, in which a walk sees the reads before its own after their
//! change, and the later ones before it. Recursive reads are last, and without any, the batch's start is. In the first
//! commit everything was empty before, so only the walks of those can find anything.

use super::order::{Order, Orderer};
use super::split::partial_rule;
use super::walk::{Planned, Walk};
use crate::ir::{
    Action, Aggregate, Analysis, Bindings, Merge, Operand, OutputForm, Program, Query, Relation, RelationId, Role,
    Rule, Step,
};
use crate::options::{Optimization, Options};
use hashbrown::HashMap;

/// A rule with more reads than this is cut, since its walks together have the square of that many lookups.
const MAX_READS: usize = 12;

/// Replaces the program's rules by the planned ones.
pub fn maintain(program: &mut Program, options: Options) -> Vec<Planned> {
    store_collections(program);
    store_answers(program);
    store_final_values(program);
    let analysis = Analysis::new(program);
    let inputs = program.relation_ids().filter(|&id| matches!(program.relations[id].role, Role::Input(_)));
    let can_change = analysis.downstream(inputs);
    let mut pending = std::mem::take(&mut program.rules);
    let mut planner = Planner { program, options, component: analysis.component, can_change };
    let mut done = Vec::new();
    while let Some(rule) = pending.pop() {
        match planner.walks(&rule) {
            Ok(planned) => done.push(planned),
            Err(Cut(at)) => pending.extend(planner.cut(rule, at)),
        }
    }
    done.reverse();
    program.rules = done.iter().map(|planned| planned.rule.clone()).collect();
    done
}

/// The steps before this one must be stored.
struct Cut(usize);

struct Planner<'a> {
    program: &'a mut Program,
    options: Options,
    component: Vec<usize>,
    can_change: Vec<bool>,
}

impl Planner<'_> {
    fn is_recursive(&self, rule: &Rule, at: usize) -> bool {
        rule.body[at].joined().is_some_and(|id| self.component[id.index()] == self.component[rule.head.index()])
    }

    fn walks(&self, rule: &Rule) -> Result<Planned, Cut> {
        let reads: Vec<usize> = (0..rule.body.len()).filter(|&at| rule.body[at].read().is_some()).collect();
        if let Some(&at) = reads.get(MAX_READS) {
            return Err(Cut(at));
        }
        let mut loading: Vec<usize> = reads.iter().copied().filter(|&at| self.is_recursive(rule, at)).collect();
        if loading.is_empty() {
            loading.extend(reads.first().filter(|&&first| first == 0 && rule.body[0].joined().is_some()));
        }
        let can_change = |at: &usize| rule.body[*at].read().is_some_and(|id| self.can_change[id.index()]);
        let late: Vec<usize> = reads.into_iter().filter(|at| can_change(at) && !loading.contains(at)).collect();

        let orderer = Orderer::new(self.program, rule, &self.component);
        let first = orderer.as_written(loading.first().copied().filter(|&first| first == 0));
        let mut walks = Vec::new();
        for &start in late.iter().chain(&loading) {
            let order = match start {
                0 if !late.contains(&0) => first.clone(),
                _ if self.options.has(Optimization::Reorder) => orderer.cheapest(Some(start)),
                _ => orderer.as_written(Some(start)),
            };
            let is_reachable =
                order.cross_products <= first.cross_products && !computes_backwards(rule, &first, &order);
            let has_key = || {
                rule.body[..start].iter().flat_map(Step::vars).any(|var| rule.body[start].vars().any(|own| own == var))
            };
            if !is_reachable && start > 1 && has_key() {
                return Err(Cut(start));
            }
            let walk = Walk::from(Some(start), self.program, rule, &order, self.options);
            walks.push(Walk { is_late: late.contains(&start), ..walk });
        }
        if loading.is_empty() {
            walks.push(Walk::from(None, self.program, rule, &first, self.options));
        }
        Ok(Planned { rule: rule.clone(), changing: [late, loading].concat(), walks })
    }

    fn cut(&mut self, rule: Rule, at: usize) -> [Rule; 2] {
        let (mut part, columns) = partial_rule(rule.body[..at].to_vec(), &rule.body[at..], &rule);
        let name = format!("{}.join", self.program.relations[rule.head].name);
        part.head = self.program.add(Relation::new(name, rule.span, columns.len(), None));
        let is_recursive = (0..at).any(|before| self.is_recursive(&rule, before));
        self.component.push(if is_recursive { self.component[rule.head.index()] } else { part.head.index() });
        self.can_change.push(part.body.iter().filter_map(Step::read).any(|id| self.can_change[id.index()]));
        let mut rest = Rule { body: [&[Step::matching(part.head, columns)], &rule.body[at..]].concat(), ..rule };
        rest.renumber();
        [part, rest]
    }
}

/// Whether the `order` knows the result of a step that the `first` order finds with it. It must then go through all the
/// arguments that could give that result, as a change of `b` must in `a(x), y = x + 1, b(y)`.
fn computes_backwards(rule: &Rule, first: &Order, order: &Order) -> bool {
    let finders = |order: &Order| -> Vec<usize> {
        let mut bound = Bindings::default();
        let mut finds = |at: &usize| rule.body[*at].vars().filter(|&var| bound.bind(var)).count() > 0;
        order.steps.iter().copied().filter(|at| finds(at)).collect()
    };
    let is_one_way =
        |at: &usize| matches!(rule.body[*at].action, Action::Compute(..) | Action::Generate(_) | Action::Settled(..));
    let found = finders(order);
    finders(first).into_iter().filter(is_one_way).any(|at| !found.contains(&at))
}

/// A batch makes a frozen set, or reduces one, when it is asked for. Here each is a row, so that it can be taken back.
fn store_collections(program: &mut Program) {
    let mut stored = HashMap::new();
    let mut rules = std::mem::take(&mut program.rules);
    for step in rules.iter_mut().flat_map(|rule| &mut rule.body) {
        // The token is no column, and the answer is one.
        let arity = step.operands.len().saturating_sub(1);
        let (aggregate, source) = match &mut step.action {
            Action::Settled(Query::Collect, source, _) => (Aggregate::Collect, source),
            Action::Settled(Query::Reduce(how), source, _) => (Aggregate::Reduce(*how), source),
            _ => continue,
        };
        *source = *stored.entry((aggregate, *source, arity)).or_insert_with(|| {
            let Relation { name, span, realm, .. } = program.relations[*source].clone();
            let role = Role::Aggregate(aggregate, *source);
            program.add(Relation {
                role,
                determined_by: arity - 1,
                ..Relation::new(format!("{name}.frozen"), span, arity, realm)
            })
        });
    }
    program.rules = rules;
}

/// A batch asks an index for each window. Here the questions are rows, so that a change can find those that it concerns.
fn store_answers(program: &mut Program) {
    let (mut questions, mut answers) = (HashMap::new(), HashMap::new());
    for position in 0..program.rules.len() {
        let rule = program.rules[position].clone();
        for (at, step) in rule.body.iter().enumerate() {
            let Action::Settled(Query::Within(window), rows, _) = step.action else { continue };
            let (columns, span) = (step.operands[1..step.needs()].to_vec(), rule.span);
            let body = asking(&program.rules[position].body[..at], &rule.body[..at], &columns);
            let mut asks = Rule { head: rows, columns, body, span };
            asks.renumber();
            let name = program.label(rows).trim_end_matches(".ordered").to_owned();
            let asked = *questions.entry((asks.columns.clone(), asks.body.clone())).or_insert_with(|| {
                let head = program.add(Relation::new(format!("{name}.asked"), span, asks.columns.len(), None));
                program.rules.push_mut(Rule { head, ..asks }).head
            });
            let answered = *answers.entry((window, rows, asked)).or_insert_with(|| {
                let relation = Relation::new(format!("{name}.answers"), span, step.operands.len() - 1, None);
                let (role, determined_by) = (Role::Answers { window, rows, asked }, step.needs() - 1);
                program.add(Relation { role, determined_by, ..relation })
            });
            program.rules[position].body[at] = Step::matching(answered, &step.operands[1..]);
        }
    }
}

/// The `steps` that lead to a question. They do without the earlier windows if they can, so that those are asked together.
/// `written` has them as they were before those became matches.
fn asking(steps: &[Step], written: &[Step], question: &[Operand]) -> Vec<Step> {
    let (mut bound, mut kept) = (Bindings::default(), Vec::new());
    for step in written.iter().filter(|step| !matches!(step.action, Action::Settled(Query::Within(_), ..))) {
        // A later match may have been found by an earlier answer, and would meet all rows without it.
        let loses_key = step.joined().is_some() && kept.len() < written.iter().position(|own| own == step).unwrap_or(0);
        if bound.can_run(step) && !loses_key {
            bound.run(kept.push_mut(step.clone()));
        }
    }
    if bound.knows_all(question) { kept } else { steps.to_vec() }
}

/// Inside its recursion, a bound keeps the looser values that it has had, since the tighter ones may rest on them.
/// Whatever reads it from outside gets a copy that has only the tightest.
fn store_final_values(program: &mut Program) {
    let Analysis { component, dependencies, .. } = Analysis::new(program);
    let mut copies = HashMap::new();
    let (mut rules, mut outputs) = (std::mem::take(&mut program.rules), std::mem::take(&mut program.outputs));
    let mut redirect = |id: &mut RelationId| {
        let is_recursive = dependencies[id.index()].iter().any(|&other| component[other] == component[id.index()]);
        if is_recursive && matches!(program.relations[*id].merge, Merge::Bound(_)) {
            *id = *copies.entry(*id).or_insert_with(|| {
                let source = program.relations[*id].clone();
                let (row, span) = (Operand::row(source.arity), source.span);
                let head =
                    program.add(Relation { name: format!("{}.final", source.name), role: Role::Plain, ..source });
                program.rules.push(Rule { head, body: vec![Step::matching(*id, &row[..])], columns: row, span });
                head
            });
        }
    };
    for Rule { head, body, .. } in &mut rules {
        for step in body {
            if let Action::Match(id) | Action::Settled(_, id, _) = &mut step.action
                && component[id.index()] != component[head.index()]
            {
                redirect(id);
            }
        }
    }
    for output in &mut outputs {
        if let OutputForm::Set { relation, .. } | OutputForm::Value { relation, .. } = &mut output.form {
            redirect(relation);
        }
    }
    program.rules.extend(rules);
    program.outputs = outputs;
}
