//! Rules as differential dataflow.
//!
//! Relations are rendered in levels, each an iterative scope. What reads a recursive component stands in a later
//! level, and so sees only its fixed point. That is what a settled read needs.

use super::Row;
use super::maintained::Shared;
use super::stage::Stage;
use crate::words::{Collection, FALSE, TRUE, Word};
use differential_dataflow::VecCollection;
use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use differential_dataflow::operators::iterate::VecVariable;
use differential_dataflow::trace::implementations::ValSpine;
use hashbrown::HashMap;
use lamvee_compiler::ir::{Action, Analysis, Merge, Operand, Query, RelationId, ReportId, Role, Rule, Step};
use lamvee_compiler::plan::Ordered;
use smallvec::smallvec;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use timely::dataflow::Scope;
use timely::order::Product;

/// The commit, and the round within it.
type Time = Product<u64, u32>;
pub type Outer<'s> = VecCollection<'s, u64, Row>;
type Inner<'s> = VecCollection<'s, Time, Row>;
type Index<'s> = Arranged<'s, TraceAgent<ValSpine<Row, Row, Time, isize>>>;

/// Rows that the host watches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Sink {
    Relation(RelationId),
    /// Two words.
    Report(ReportId),
}

/// `given` has the rows of the inputs and of the relations with facts. `seed` has one empty row.
pub fn render<'s>(
    shared: &Arc<Shared>,
    seed: Outer<'s>,
    mut given: HashMap<RelationId, Outer<'s>>,
) -> Vec<(Sink, Outer<'s>)> {
    let (ir, scope) = (&shared.program.ir, seed.scope());
    let (levels, by_head) = (levels(shared), ir.rules_by_head());
    let mut sinks = Vec::new();
    for components in &levels {
        scope.iterative::<u32, _, _>(|inner| {
            let (relations, indexes, clashes) = Default::default();
            let mut level = Level {
                shared,
                scope: inner,
                seed: seed.clone().enter(inner),
                by_head: &by_head,
                relations,
                indexes,
                clashes,
            };
            let members = components.iter().flat_map(|component| &component.members);
            let counted = members
                .clone()
                .filter_map(|&id| if let Role::Count(source) = ir.relations[id].role { Some(source) } else { None });
            let read = members
                .clone()
                .flat_map(|id| &by_head[id.index()])
                .flat_map(|&at| &ir.rules[at].body)
                .filter_map(Step::read);
            for id in read.chain(counted).chain(members.clone().copied()) {
                if let Some(rows) = given.get(&id) {
                    level.relations.entry(id).or_insert_with(|| rows.clone().enter(inner));
                }
            }
            components.iter().for_each(|component| level.component(component));
            for component in components {
                let leaving = component.members.iter().filter(|_| component.leaves);
                given.extend(leaving.map(|id| (*id, level.relations[id].clone().leave(scope))));
            }
            sinks.extend(level.clashes.into_iter().map(|(report, rows)| (Sink::Report(report), rows.leave(scope))));
        });
    }
    for (id, rows) in ir.relation_ids().filter_map(|id| Some((id, given.get(&id)?))) {
        match ir.relations[id].role {
            Role::Report(report) => sinks.push((Sink::Report(report), rows.clone())),
            _ if ir.outputs.iter().any(|output| output.form.relations().contains(&id)) => {
                sinks.push((Sink::Relation(id), rows.clone()))
            }
            _ => {}
        }
    }
    sinks
}

struct Component {
    members: Vec<RelationId>,
    recursive: bool,
    /// Whether a later level, or the host, reads it.
    leaves: bool,
}

fn levels(shared: &Shared) -> Vec<Vec<Component>> {
    let ir = &shared.program.ir;
    let (Analysis { dependencies, component, .. }, used) = (Analysis::new(ir), lamvee_compiler::plan::in_use(ir));
    let mut components: Vec<Component> =
        (0..component.len()).map(|_| Component { members: vec![], recursive: false, leaves: false }).collect();
    ir.relation_ids().filter(|id| used[id.index()]).for_each(|id| components[component[id.index()]].members.push(id));
    let mut level_of = vec![0; components.len()];
    for at in 0..components.len() {
        let below: Vec<usize> = components[at]
            .members
            .iter()
            .flat_map(|id| &dependencies[id.index()])
            .map(|&other| component[other])
            .collect();
        let others = below.iter().filter(|&&other| other != at);
        level_of[at] =
            others.map(|&other| level_of[other] + usize::from(components[other].recursive)).max().unwrap_or(0);
        components[at].recursive = below.contains(&at);
        below.into_iter().for_each(|other| components[other].leaves |= level_of[other] < level_of[at]);
        components[at].leaves |=
            components[at].members.iter().any(|&id| matches!(ir.relations[id].role, Role::Report(_)));
    }
    ir.outputs
        .iter()
        .flat_map(|output| output.form.relations())
        .for_each(|id| components[component[id.index()]].leaves = true);
    let mut levels: Vec<Vec<Component>> =
        (0..=level_of.iter().copied().max().unwrap_or(0)).map(|_| Vec::new()).collect();
    components
        .into_iter()
        .zip(level_of)
        .filter(|(component, _)| !component.members.is_empty())
        .for_each(|(component, at)| levels[at].push(component));
    levels
}

/// What an index holds: a relation's rows by some columns, or the answers to a settled query.
#[derive(PartialEq, Eq, Hash)]
enum IndexKey {
    Columns(RelationId, Vec<usize>),
    Answers(RelationId, Query),
}

struct Level<'a, 's> {
    shared: &'a Arc<Shared>,
    scope: Scope<'s, Time>,
    seed: Inner<'s>,
    by_head: &'a [Vec<usize>],
    relations: HashMap<RelationId, Inner<'s>>,
    indexes: HashMap<IndexKey, Index<'s>>,
    clashes: Vec<(ReportId, Inner<'s>)>,
}

fn split_last(mut row: Row) -> (Row, Row) {
    let last = row.pop();
    (row, last.into_iter().collect())
}

fn rejoin((mut key, value): (Row, Row)) -> Row {
    key.extend_from_slice(&value);
    key
}

impl<'s> Level<'_, 's> {
    fn component(&mut self, component: &Component) {
        let ir = &self.shared.program.ir;
        if !component.recursive {
            let id = component.members[0];
            let rows = if self.relations.contains_key(&id) { return } else { self.relation(id, None) };
            self.relations.insert(id, rows);
            return;
        }
        // A bound that tightens takes back the rows that came of its old value, and those could take the new value
        // with them. So where values merge, each round keeps all that the round before it had.
        let inflationary = component.members.iter().any(|&id| ir.relations[id].merge != Merge::Set);
        let mut variables = Vec::new();
        for &id in &component.members {
            let (variable, rows) = VecVariable::new(self.scope, Product::new(0, 1));
            self.relations.insert(id, rows);
            variables.push(variable);
        }
        let earlier = |level: &Self, id: RelationId| inflationary.then(|| level.relations[&id].clone());
        let results: Vec<Inner<'s>> =
            component.members.iter().map(|&id| self.relation(id, earlier(self, id))).collect();
        for ((&id, variable), rows) in component.members.iter().zip(variables).zip(results) {
            variable.set(rows.clone());
            self.relations.insert(id, rows);
        }
    }

    /// The rows of a relation, each once, and merged as it asks.
    fn relation(&mut self, id: RelationId, earlier: Option<Inner<'s>>) -> Inner<'s> {
        let (shared, by_head) = (self.shared, self.by_head);
        let relation = &shared.program.ir.relations[id];
        let derived: Vec<Inner<'s>> =
            by_head[id.index()].iter().map(|&at| self.rule(&shared.program.rules[at])).collect();
        let derived = differential_dataflow::collection::concatenate(self.scope, derived);
        let store = Arc::clone(&shared.store);
        let rows = match (relation.role, relation.merge) {
            (Role::Report(_), _) => return derived,
            (Role::Count(source), _) => {
                let keys = relation.arity - 1;
                let by_key = self.relations[&source]
                    .clone()
                    .map(move |row| (Row::from_slice(&row[..keys]), Row::from_slice(&row[keys..])));
                reduce(by_key, move |rows| Some(smallvec![store.int(rows.len() as i64)])).map(rejoin)
            }
            (_, Merge::Set) => earlier.into_iter().fold(derived, Inner::concat).distinct(),
            (_, Merge::Bound(sense)) => {
                let tightest = move |a: Word, b: Word| if store.tighter(sense, a, b) { a } else { b };
                let by_key = earlier.into_iter().fold(derived, Inner::concat).map(split_last);
                reduce(by_key, move |values| {
                    Some(smallvec![values.iter().map(|(value, _)| value[0]).reduce(&tightest)?])
                })
                .map(rejoin)
            }
            (_, Merge::Unique(report)) => {
                // The value that came first stays, so that a clash cannot feed itself. An earlier value sorts first.
                let mark = |rows: Inner<'s>, age: Word| {
                    rows.map(split_last).map(move |(key, value)| (key, smallvec![age, value[0]]))
                };
                let candidates = mark(derived, 1).concatenate(earlier.map(|rows| mark(rows, 0)));
                let chosen = reduce(candidates, |values| {
                    let first = values.first()?.0[1];
                    Some(
                        [first]
                            .into_iter()
                            .chain(values.iter().map(|(value, _)| value[1]).find(|&other| other != first))
                            .collect(),
                    )
                });
                self.clashes
                    .push((report, chosen.clone().flat_map(|(_, values)| (values.len() > 1).then_some(values))));
                chosen.map(|(key, values)| rejoin((key, smallvec![values[0]])))
            }
        };
        if !shared.counting {
            return rows;
        }
        let shared = Arc::clone(shared);
        rows.inspect_batch(move |_, updates| {
            shared.gauges.add_facts(updates.iter().map(|&(.., change)| change as i64).sum());
            shared.changed.fetch_add(updates.len() as u64, Relaxed);
            shared
                .rounds
                .fetch_max(updates.iter().map(|(_, time, _)| u64::from(time.inner) + 1).max().unwrap_or(0), Relaxed);
        })
    }

    fn rule(&mut self, Ordered { rule, triggers }: &Ordered) -> Inner<'s> {
        let (mut at, mut bound) = (*triggers, Vec::new());
        let (mut stage, mut held) = match &rule.body[..*triggers] {
            [left, right] => return self.rest_of_join(rule, left, right),
            [only] => self.stage(rule, &only.operands, &mut at, &mut bound),
            _ => self.stage(rule, &[], &mut at, &mut bound),
        };
        let source = rule.body[..*triggers]
            .first()
            .and_then(Step::joined)
            .map_or(&self.seed, |relation| &self.relations[&relation]);
        let rows = source.clone().flat_map(move |row| stage.run(&[&row]));
        self.settled_reads(rule, rows, &mut held, at, &mut bound)
    }

    fn rest_of_join(&mut self, rule: &Rule, left: &Step, right: &Step) -> Inner<'s> {
        let first = |step: &Step, operand: &Operand| step.operands.iter().position(|other| other == operand);
        let shared = left
            .operands
            .iter()
            .enumerate()
            .filter(|&(at, operand)| operand.var().is_some() && first(left, operand) == Some(at));
        let (left_key, right_key): (Vec<usize>, Vec<usize>) =
            shared.filter_map(|(at, operand)| Some((at, first(right, operand)?))).unzip();
        let others = |step: &Step, key: &[usize]| -> Vec<Operand> {
            (0..step.operands.len()).filter(|at| !key.contains(at)).map(|at| step.operands[at]).collect()
        };
        let input = [
            left_key.iter().map(|&at| left.operands[at]).collect(),
            others(left, &left_key),
            others(right, &right_key),
        ]
        .concat();
        let (mut at, mut bound) = (2, Vec::new());
        let (mut stage, mut held) = self.stage(rule, &input, &mut at, &mut bound);
        let (left, right) = (self.index(left, left_key), self.index(right, right_key));
        let rows = join(left, right, move |key, left, right| stage.run(&[key, left, right]));
        self.settled_reads(rule, rows, &mut held, at, &mut bound)
    }

    /// The stage from step `at` to the next settled read, or to the head, and the operands of the rows that it gives.
    fn stage(&self, rule: &Rule, input: &[Operand], at: &mut usize, bound: &mut Vec<Operand>) -> (Stage, Vec<Operand>) {
        let end = (*at..rule.body.len()).find(|&end| rule.body[end].read().is_some()).unwrap_or(rule.body.len());
        let steps = &rule.body[std::mem::replace(at, end)..end];
        bound.extend(input.iter().chain(steps.iter().flat_map(|step| &step.operands)));
        let mut output = rule.columns.clone();
        if let Some(read) = rule.body.get(end) {
            // The read's key comes first.
            output = read.operands[1..read.needs()].to_vec();
            let later = rule.body[end..].iter().flat_map(|step| &step.operands).chain(&rule.columns);
            for &operand in later.filter(|operand| operand.var().is_some() && bound.contains(operand)) {
                output.extend((!output.contains(&operand)).then_some(operand));
            }
        }
        (Stage::new(self.shared, rule.span, input, steps, &output), output)
    }

    /// Law: each row gets the default answer, and where its key has an answer, that one in place of the default.
    fn settled_reads(
        &mut self,
        rule: &Rule,
        mut rows: Inner<'s>,
        held: &mut Vec<Operand>,
        mut at: usize,
        bound: &mut Vec<Operand>,
    ) -> Inner<'s> {
        while let Some(step @ &Step { action: Action::Settled(query, relation, _), .. }) = rule.body.get(at) {
            let (keys, input) = (step.needs() - 1, [&held[..], &step.operands[step.needs()..]].concat());
            let store = &self.shared.store;
            let default = match query {
                Query::Contains => FALSE,
                Query::Size => store.int(0),
                _ => store.collection(Collection::FrozenSet, &[]),
            };
            let [(mut always, output), (mut answered, _), (mut overruled, _)] =
                [0; 3].map(|_| self.stage(rule, &input, &mut (at + 1), bound));
            let by_key = rows
                .clone()
                .map(move |row| (Row::from_slice(&row[..keys]), Row::from_slice(&row[keys..])))
                .arrange_by_key();
            let answers = self.answers(relation, query);
            rows = rows.flat_map(move |row| always.run(&[&row, &[default]])).concatenate([
                join(by_key.clone(), answers.clone(), move |key, rest, answer| answered.run(&[key, rest, answer])),
                join(by_key, answers, move |key, rest, _| overruled.run(&[key, rest, &[default]])).negate(),
            ]);
            *held = output;
            at = (at + 1..rule.body.len()).find(|&next| rule.body[next].read().is_some()).unwrap_or(rule.body.len());
        }
        rows
    }

    fn index(&mut self, step: &Step, key: Vec<usize>) -> Index<'s> {
        let relation = step.joined().expect("a trigger is a match");
        let rows = self.relations[&relation].clone();
        let arrange = || {
            let (key, rest): (_, Vec<usize>) =
                (key.clone(), (0..step.operands.len()).filter(|at| !key.contains(at)).collect());
            rows.map(move |row| (key.iter().map(|&at| row[at]).collect(), rest.iter().map(|&at| row[at]).collect()))
                .arrange_by_key()
        };
        self.indexes.entry(IndexKey::Columns(relation, key.clone())).or_insert_with(arrange).clone()
    }

    fn answers(&mut self, relation: RelationId, query: Query) -> Index<'s> {
        let (rows, store) = (self.relations[&relation].clone(), Arc::clone(&self.shared.store));
        let arrange = || match query {
            Query::Contains => rows.map(|row| (row, smallvec![TRUE])).arrange_by_key(),
            Query::Size => rows.map(split_last).arrange_by_key(),
            _ => reduce(rows.map(split_last), move |elements| {
                let elements = store.maximal(elements.iter().map(|(element, _)| element[0]).collect());
                Some(smallvec![store.collection(Collection::FrozenSet, &elements)])
            })
            .arrange_by_key(),
        };
        self.indexes.entry(IndexKey::Answers(relation, query)).or_insert_with(arrange).clone()
    }
}

// Differential's operators are large, and are compiled anew for each closure. These two box theirs.

fn join<'s>(
    left: Index<'s>,
    right: Index<'s>,
    logic: impl FnMut(&Row, &Row, &Row) -> super::stage::Results + 'static,
) -> Inner<'s> {
    fn boxed<'s>(left: Index<'s>, right: Index<'s>, mut logic: Box<JoinLogic>) -> Inner<'s> {
        left.join_core(right, move |key, left, right| logic(key, left, right))
    }
    boxed(left, right, Box::new(logic))
}

type JoinLogic = dyn FnMut(&Row, &Row, &Row) -> super::stage::Results;
type ReduceLogic = dyn Fn(&Values<'_>) -> Option<Row>;
type Keyed<'s> = VecCollection<'s, Time, (Row, Row)>;
type Values<'v> = [(&'v Row, isize)];

fn reduce<'s>(rows: Keyed<'s>, logic: impl Fn(&Values<'_>) -> Option<Row> + 'static) -> Keyed<'s> {
    fn boxed<'s>(rows: Keyed<'s>, logic: Box<ReduceLogic>) -> Keyed<'s> {
        rows.reduce(move |_, values, output| output.extend(logic(values).map(|row| (row, 1))))
    }
    boxed(rows, Box::new(logic))
}
