//! Computes a `freeze` for all its keys at once, where its keys only pick rows: by equality, or by a range.
//!
//! ```text
//! part(a, s, i) :- admitted(a, s), bid(i, a, t), t < s.          rows(a, t, i) :- bid(i, a, t).
//! rank(s, n)    :- .., sealed(a, s, _), n = count part(a, s).  →  rank(s, n)    :- .., sealed(_), n = count rows(a, < s).
//! ```
//!
//! No rule then makes a request for each key, and the realm's relations become ordinary ones. That costs a pass over rows
//! which are there anyway, and cannot be observed: such a realm ends if its rows do, and its reports move to its callers, where they still
//! hold only for the keys that are asked. The gate stays, without keys, to tell when those relations have finished.
//!
//! A `freeze` that reads such relations can go the same way afterwards. So `set.sum_by` or `set.max_by` of a group, or of a
//! window, costs what a plain sum does.
//!
//! | module | |
//! |---|---|
//! | `parts` | takes a rule apart into what needs its keys and what does not |
//! | `views` | what stands for a relation of the realm afterwards, and how it is read |
//! | `reports` | moves the reports |

pub mod parts;
mod reports;
mod views;

use crate::ir::{
    Action, Analysis, Gate, Merge, Op, Operand, Program, Query, RealmId, RealmKind, Relation, RelationId, Role, Rule,
    Step, simplify,
};
use crate::util::components;
use hashbrown::{HashMap, HashSet};
use views::Views;

/// Tells whether there was such a `freeze`.
pub fn ungate(program: &mut Program) -> bool {
    let mut left = Vec::from_iter(program.gates.iter().map(|gate| gate.realm));
    left.sort_unstable();
    left.dedup();
    if left.is_empty() {
        return false;
    }
    let Analysis { unbounded, component, .. } = Analysis::new(program);
    let mut pass = Pass { program, unbounded, component, opened: HashSet::new(), asked: HashSet::new() };
    // A realm can go once those that it reads have.
    let mut before = usize::MAX;
    while std::mem::replace(&mut before, left.len()) > left.len() {
        left.retain(|&realm| pass.open(realm).is_none());
    }
    !pass.opened.is_empty()
}

struct Pass<'a> {
    program: &'a mut Program,
    /// Of an opened gate's `sealed` relation too, this tells whether its realm's sources might never end.
    unbounded: Vec<bool>,
    component: Vec<usize>,
    /// The `sealed` relations of the gates that have lost their keys.
    opened: HashSet<RelationId>,
    /// The keys that those were asked for.
    asked: HashSet<RelationId>,
}

impl Pass<'_> {
    /// Changes nothing unless it succeeds.
    fn open(&mut self, realm: RealmId) -> Option<()> {
        let program = &*self.program;
        let gates = Vec::from_iter(program.gates.iter().filter(|gate| gate.realm == realm).cloned());
        let is_journaled = |id: RelationId| program.relations[id].is_journaled;
        let is_fit = |gate: &Gate| {
            ![gate.request, gate.admitted, gate.sealed].into_iter().any(is_journaled)
                && program.rules.iter().all(|rule| has_own_keys(rule, gate.sealed))
        };
        (program.realms[realm].cells.is_none() && gates.iter().all(is_fit)).then_some(())?;

        let is_own = |rule: &&Rule| program.relations[rule.head].realm == Some(realm);
        // The keys that an opened realm was asked for are needed only if it reports.
        let is_read = program.relations_read();
        let is_needed = |rule: &&Rule| !self.asked.contains(&rule.head) || is_read[rule.head.index()];
        let own = program.rules.iter().filter(is_own).filter(is_needed).map(|rule| self.without_tokens(rule, realm));
        let is_report = |rule: &Rule| matches!(program.relations[rule.head].role, Role::Report(_));
        let (reports, plain): (Vec<Rule>, Vec<Rule>) =
            own.collect::<Option<Vec<_>>>()?.into_iter().partition(is_report);
        let reads = reports.iter().chain(&plain).flat_map(|rule| &rule.body).filter_map(Step::read);
        let mut endless =
            reads.filter(|&id| program.relations[id].realm != Some(realm) && self.unbounded[id.index()]).peekable();
        let may_not_end = endless.peek().is_some();
        let comes_back = |id: RelationId| {
            gates.iter().any(|gate| self.component.get(id.index()) == self.component.get(gate.sealed.index()))
        };
        (!endless.any(comes_back)).then_some(())?;
        let may_test_bounds = program.has_bound_words && reports.iter().any(reports::is_of_comparison);
        let mut views = Views::new(program, (realm, gates[0].admitted), !may_test_bounds);
        for rules in in_order(plain)? {
            views.add(rules)?;
        }
        let reports = reports.iter().map(|rule| views.unfolded(rule, true)).collect::<Option<Vec<_>>>()?;
        let mut readers = Vec::new();
        for (position, rule) in program.rules.iter().enumerate().filter(|(_, rule)| !is_own(rule)) {
            if rule.body.iter().filter_map(Step::read).any(|id| program.relations[id].realm == Some(realm)) {
                readers.push((position, views.reader(rule)?));
            }
        }

        let (relations, rules) = views.finish();
        for (position, rule) in readers {
            self.program.rules[position] = rule;
        }
        let Program { rules: all, relations: known, .. } = &mut *self.program;
        all.retain(|rule| known[rule.head].realm != Some(realm));
        all.extend(rules);
        known.extend(relations);
        self.unbounded.resize(self.program.relations.len(), may_not_end);
        for gate in &gates {
            let asked = self.drop_keys(gate);
            self.unbounded[gate.sealed.index()] = may_not_end;
            // A failure must show even if the rows never end.
            let sealed = (!may_not_end).then_some(gate.sealed);
            reports
                .iter()
                .for_each(|report| reports::move_to_caller(self.program, report, (gate.admitted, sealed), asked));
        }
        let admitted = &mut self.program.relations[gates[0].admitted];
        (admitted.arity, admitted.determined_by) = (0, 0);
        self.program.rules.retain_mut(simplify);
        self.unbounded.resize(self.program.relations.len(), false);
        Some(())
    }

    /// The rule as it can run outside its realm, if it can. It may simply wait for what is sure to end. Other rows it can only
    /// follow, and only where no input is open, since its reports then wait for nothing.
    fn without_tokens(&self, rule: &Rule, realm: RealmId) -> Option<Rule> {
        let (program, mut rule) = (&*self.program, rule.clone());
        let head = &program.relations[rule.head];
        let is_silent = head.role == Role::Plain && !matches!(head.merge, Merge::Unique(_));
        (!head.is_journaled && (is_silent || matches!(head.role, Role::Report(_)))).then_some(())?;
        let is_source = |id: RelationId| {
            let relation = &program.relations[id];
            let is_gated = relation.realm.is_some_and(|realm| program.realms[realm].kind == RealmKind::Freeze);
            !is_gated && !relation.is_lent && relation.role != Role::Gate
        };
        let ends = |id: RelationId| !self.unbounded[id.index()];
        let may_follow = |id: RelationId| is_source(id) && (ends(id) || program.has_closed_inputs);
        for step in &mut rule.body {
            match step.action {
                Action::Match(id) if self.opened.contains(&id) && ends(id) => {
                    *step = Step::new(Action::Equal, [step.operands[0], Operand::UNIT]);
                }
                Action::Match(id) if program.relations[id].realm == Some(realm) || may_follow(id) => {}
                Action::Settled(Query::Rows, id, _) if may_follow(id) && program.relations[id].merge == Merge::Set => {
                    *step = Step::matching(id, &step.operands[1..]);
                }
                Action::Settled(query, id, _) if is_source(id) && ends(id) => {
                    (step.action, step.operands[0]) = (Action::Settled(query, id, RealmId::MAIN), Operand::UNIT);
                }
                Action::Compute(op, None) if op != Op::Draw => {}
                Action::Node(_) | Action::Fails(_) => {}
                _ => return None,
            }
        }
        simplify(&mut rule).then_some(rule)
    }

    /// Gives a plain relation of the keys that were requested.
    fn drop_keys(&mut self, gate: &Gate) -> RelationId {
        let program = &mut *self.program;
        let request = program.relations[gate.request].clone();
        let (name, span) = (request.name.replace(".request", ".asked"), request.span);
        let asked = program.add(Relation { name, role: Role::Plain, ..request });
        program.rules.iter_mut().filter(|rule| rule.head == gate.request).for_each(|rule| rule.head = asked);
        self.unbounded.resize(asked.index(), false);
        self.unbounded.push(self.unbounded[gate.request.index()]);
        program.rules.push(Rule { head: gate.request, columns: vec![], body: vec![], span });
        for (id, arity) in [(gate.request, 0), (gate.sealed, 1)] {
            let relation = &mut program.relations[id];
            (relation.arity, relation.determined_by, relation.realm) = (arity, 0, None);
        }
        for step in program.rules.iter_mut().flat_map(|rule| &mut rule.body) {
            if step.joined() == Some(gate.sealed) {
                step.operands.drain(..step.operands.len() - 1);
            }
        }
        self.opened.insert(gate.sealed);
        self.asked.insert(asked);
        asked
    }
}

/// Whether the rule knows the keys that it waits for, and does not learn them from the gate.
fn has_own_keys(rule: &Rule, sealed: RelationId) -> bool {
    let is_bound = |key: &Operand| {
        let mut others = rule.body.iter().filter(|step| step.joined() != Some(sealed));
        key.var().is_none() || others.any(|step| step.operands[step.needs()..].contains(key))
    };
    let mut waits = rule.body.iter().filter(|step| step.joined() == Some(sealed));
    waits.all(|step| step.operands[..step.operands.len() - 1].iter().all(is_bound))
}

/// The rules of each head, after those of the heads that they read. `None` for a recursion.
fn in_order(rules: Vec<Rule>) -> Option<Vec<Vec<Rule>>> {
    let (mut positions, mut by_head) = (HashMap::new(), Vec::<Vec<Rule>>::new());
    for rule in rules {
        let position = *positions.entry(rule.head).or_insert(by_head.len());
        by_head.resize(by_head.len().max(position + 1), Vec::new());
        by_head[position].push(rule);
    }
    let read = |rules: &Vec<Rule>| {
        Vec::from_iter(
            rules.iter().flat_map(|rule| &rule.body).filter_map(|step| positions.get(&step.read()?).copied()),
        )
    };
    let edges = Vec::from_iter(by_head.iter().map(read));
    let alone = |members: Vec<usize>| match members[..] {
        [only] if !edges[only].contains(&only) => Some(std::mem::take(&mut by_head[only])),
        _ => None,
    };
    components(&edges).into_iter().map(alone).collect()
}
