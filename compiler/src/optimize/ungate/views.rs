//! What stands for each relation of a realm once that has no keys, and how rules read it then.

use super::parts::Parts;
use crate::constant::ConstId;
use crate::ir::{
    Action, Aggregate, Bindings, Merge, Op, Operand, Program, Query, RealmId, Reduction, Relation, RelationId, Role,
    Rule, Step, Summary, Tag, Var, Window, simplify,
};
use crate::primitive::Primitive;
use hashbrown::HashMap;

/// A relation of the realm, as one rule over a relation that needs no keys.
#[derive(Clone)]
struct View {
    /// Its head is the old relation's row. Its body has the guards, one match on `stored`, and the tests of a range.
    rule: Rule,
    stored: Step,
    parts: Parts,
}

impl View {
    fn has_range(&self) -> bool {
        !self.parts.of_keys.is_empty()
    }

    /// Whether the column is a key that no stored row tells.
    fn is_loose(&self, column: usize) -> bool {
        !self.parts.rows_know.knows(self.rule.columns[column])
    }

    /// Whether two loose columns are one key, as where that is an element too, and a reader's operands for them may differ.
    fn has_loose_twins(&self, operands: &[Operand]) -> bool {
        let differs = |at: usize| {
            (0..at).any(|other| self.rule.columns[other] == self.rule.columns[at] && operands[other] != operands[at])
        };
        (0..operands.len()).any(|at| self.is_loose(at) && differs(at))
    }

    /// Those of a reader's first operands that are for stored columns. `None` unless they cover all the others.
    fn key(&self, operands: &[Operand]) -> Option<Vec<Operand>> {
        let kept = (0..operands.len()).filter(|&at| !self.is_loose(at)).map(|at| operands[at]);
        (operands.len()..self.rule.columns.len()).all(|at| !self.is_loose(at)).then(|| kept.collect())
    }
}

pub struct Views<'a> {
    program: &'a Program,
    realm: RealmId,
    admitted: RelationId,
    allows_ranges: bool,
    views: HashMap<RelationId, View>,
    /// What has been made for readers: counts, and rows in order. By the old relation, and the length of the key.
    made: HashMap<(RelationId, usize), RelationId>,
    /// These go after the program's own.
    relations: Vec<Relation>,
    rules: Vec<Rule>,
}

/// The rule with its variables counted from `first`.
fn shifted(rule: &Rule, first: usize) -> Rule {
    let mut rule = rule.clone();
    for operand in rule.operands_mut() {
        *operand = operand.var().map_or(*operand, |var| Operand::Var(Var::new(first + var.index())));
    }
    rule
}

fn equations<'s>(a: &'s [Operand], b: &'s [Operand]) -> impl Iterator<Item = Step> + 's {
    a.iter().zip(b).map(|(&a, &b)| Step::new(Action::Equal, [a, b]))
}

impl<'a> Views<'a> {
    pub fn new(program: &'a Program, (realm, admitted): (RealmId, RelationId), allows_ranges: bool) -> Self {
        let (views, made, relations, rules) = Default::default();
        Views { program, realm, admitted, allows_ranges, views, made, relations, rules }
    }

    pub fn finish(self) -> (Vec<Relation>, Vec<Rule>) {
        (self.relations, self.rules)
    }

    fn is_own(&self, id: RelationId) -> bool {
        self.program.relations.get(id.index()).is_some_and(|relation| relation.realm == Some(self.realm))
    }

    /// A relation like an old one, in no realm.
    fn relation(&mut self, like: RelationId, arity: usize) -> (RelationId, &mut Relation) {
        let (id, old) =
            (RelationId::new(self.program.relations.len() + self.relations.len()), &self.program.relations[like]);
        (id, self.relations.push_mut(Relation::new(old.name.clone(), old.span, arity, None)))
    }

    /// The rule with the view of each relation of the realm in place of its match. A rule that reports `needs_keys`: it must
    /// be able to tell for which key a row is.
    pub fn unfolded(&self, rule: &Rule, needs_keys: bool) -> Option<Rule> {
        let (mut body, mut variables) = (Vec::new(), rule.variables());
        for step in &rule.body {
            let Some(id) = step.joined().filter(|&id| id != self.admitted && self.is_own(id)) else {
                body.push(step.clone());
                continue;
            };
            let view = self.views.get(&id)?;
            let tells_key = |key: Operand| key.var().is_none() || view.rule.columns.contains(&key);
            (!needs_keys || view.parts.guards.len() == 1 && view.parts.keys().all(tells_key)).then_some(())?;
            let inner = shifted(&view.rule, variables);
            variables += view.rule.variables();
            body.extend(equations(&inner.columns, &step.operands));
            body.extend(inner.body.iter().cloned());
        }
        let mut rule = Rule { body, ..rule.clone() };
        simplify(&mut rule).then_some(rule)
    }

    /// Takes all the rules of one relation, after those of the relations that they read.
    pub fn add(&mut self, rules: Vec<Rule>) -> Option<()> {
        let (head, old) = (rules[0].head, &self.program.relations[rules[0].head]);
        let mut views = Vec::new();
        for rule in &rules {
            let rule = self.unfolded(rule, false)?;
            let parts = Parts::of(&rule, self.admitted);
            let is_known = |column: &Operand| parts.rows_know.knows(*column) || parts.keys().any(|key| key == *column);
            let mut needed = parts.of_keys.iter().flat_map(|step| &step.operands);
            let is_given = |word: &Operand| {
                parts.rows_know.knows(*word) || parts.keys().all(|key| key != *word) || rule.columns.contains(word)
            };
            // A join for all keys could be far larger than the few that are asked. But a range makes it quadratic otherwise.
            let is_cheap = match parts.of_keys.is_empty() {
                true => parts.sources() <= 1,
                false => self.allows_ranges && rules.len() == 1 && old.merge == Merge::Set && parts.are_joined(),
            };
            // Two keys that must agree are a test, which a reader could not make without them.
            let has_twins = |guard: &Step| {
                let is_twin = |at: usize| guard.operands[..at].contains(&guard.operands[at]);
                (0..guard.operands.len()).any(|at| is_twin(at) && !parts.rows_know.knows(guard.operands[at]))
            };
            (!parts.guards.iter().any(has_twins)).then_some(())?;
            (is_cheap && old.facts.is_empty() && rule.columns.iter().all(is_known) && needed.all(is_given))
                .then_some(())?;
            if !parts.of_keys.is_empty() {
                parts.range(rule.variables(), self.program)?;
            }
            views.push(View { stored: Step::matching(head, []), rule, parts });
        }
        let is_tight = |view: &View| (0..old.arity).all(|column| !view.is_loose(column));
        (views.len() == 1 || views.iter().all(is_tight)).then_some(())?;
        (old.merge == Merge::Set || !views[0].is_loose(old.arity - 1)).then_some(())?;

        let stored_row = |view: &View| {
            let mut row = view.key(&view.rule.columns).unwrap_or_default();
            for word in view.parts.of_keys.iter().flat_map(Step::vars).map(Operand::Var) {
                row.extend((view.parts.rows_know.knows(word) && !row.contains(&word)).then_some(word));
            }
            row
        };
        let (stored, relation) = self.relation(head, stored_row(&views[0]).len());
        relation.merge = old.merge;
        if !views[0].has_range() {
            relation.determined_by = (0..old.determined_by.min(old.arity)).filter(|&at| !views[0].is_loose(at)).count();
        }
        for view in &views {
            let (columns, body) = (stored_row(view), view.parts.of_rows.clone());
            self.rules.push(Rule { head: stored, columns, body, span: view.rule.span });
        }
        let view = match &views[..] {
            [only] => {
                let stored = Step::matching(stored, stored_row(only));
                let body = [&only.parts.guards[..], std::slice::from_ref(&stored), &only.parts.of_keys].concat();
                (Rule { body, ..only.rule.clone() }, stored)
            }
            _ => {
                let stored = Step::matching(stored, Operand::row(old.arity));
                (Rule { columns: stored.operands.clone(), body: vec![stored.clone()], ..rules[0] }, stored)
            }
        };
        let (rule, stored) = view;
        self.views.insert(head, View { parts: Parts::of(&rule, self.admitted), rule, stored });
        Some(())
    }

    /// A rule from outside, with all its reads of the realm's relations replaced.
    pub fn reader(&mut self, rule: &Rule) -> Option<Rule> {
        let (mut rule, mut at) = (rule.clone(), 0);
        while let Some(step) = rule.body.get(at).cloned() {
            let Some(id) = step.read().filter(|&id| self.is_own(id)) else {
                at += 1;
                continue;
            };
            let Action::Settled(query, _, realm) = step.action else { return None };
            let rows = match self.program.relations[id].role {
                Role::Aggregate(Aggregate::Count, source) if query == Query::Size => source,
                _ => id,
            };
            let view = self.views.get(&rows)?.clone();
            let read = Read { query, rows, realm, operands: &step.operands };
            let steps = match query {
                Query::Rows | Query::Value => read.all_rows(&view, rule.variables()),
                _ if view.has_loose_twins(read.key()) => return None,
                _ if view.has_range() => self.window(read, &view, &mut rule)?,
                _ => vec![self.group(read, &view)?],
            };
            let at = rule.body.iter().position(|other| *other == step)?;
            rule.body.splice(at..=at, steps);
        }
        Some(rule)
    }

    /// The same read, without the loose keys.
    fn group(&mut self, read: Read<'_>, view: &View) -> Option<Step> {
        let (key, stored) = (view.key(read.key())?, view.stored.joined()?);
        let relation = match self.made.get(&(read.rows, key.len())) {
            _ if read.query != Query::Size => stored,
            Some(&counts) => counts,
            None => {
                let (counts, relation) = self.relation(read.rows, key.len() + 1);
                relation.name += ".count";
                relation.count(stored);
                *self.made.entry((read.rows, key.len())).or_insert(counts)
            }
        };
        Some(read.step(read.query, relation, &[&key[..], &[read.answer()]].concat()))
    }

    /// The steps that ask an ordered index. An extreme comes as its columns, so the `rule` loses those that take its list apart.
    fn window(&mut self, read: Read<'_>, view: &View, rule: &mut Rule) -> Option<Vec<Step>> {
        let (keys, fresh) = (read.key().len(), rule.variables());
        let (own_key, element) = (view.key(&view.rule.columns[..keys])?, &view.rule.columns[keys..]);
        let position = view.parts.range(view.rule.variables(), self.program)?.position;
        let ordered = match self.made.get(&(read.rows, keys)) {
            Some(&ordered) => ordered,
            None => {
                let columns = [&own_key[..], &[position], element].concat();
                let (head, relation) = self.relation(read.rows, columns.len());
                relation.name += ".ordered";
                self.rules.push(Rule { head, columns, body: vec![view.stored.clone()], span: view.rule.span });
                *self.made.entry((read.rows, keys)).or_insert(head)
            }
        };

        let inner = shifted(&view.rule, fresh);
        let range = Parts::of(&inner, self.admitted).range(inner.variables(), self.program)?;
        // A limit may use a key that the rows have too, but only one that the reader gives.
        let mut given = Bindings::default();
        given.bind_all(&inner.columns[..keys]);
        range.steps.iter().all(|step| (given.can_run(step), given.run(step)).0).then_some(())?;
        let limits = Vec::from_iter(range.low.iter().chain(&range.high).map(|limited| limited.limit));
        given.knows_all(&limits).then_some(())?;
        // Where the rows have one variable for two keys, it is for the index to tell whether those agree.
        let firsts = (0..keys)
            .filter(|&at| inner.columns[at].var().is_some() && !inner.columns[..at].contains(&inner.columns[at]));
        let mut steps = Vec::from_iter(firsts.map(|at| Step::new(Action::Equal, [inner.columns[at], read.key()[at]])));
        let count = Operand::Var(Var::new(inner.variables() + range.steps.len()));
        steps.extend(range.steps);

        let mut after = None;
        let (summary, answers) = match read.query {
            Query::Size => (Summary::Count, vec![read.answer()]),
            Query::Contains => {
                let is_some = [count, Operand::Const(ConstId::ZERO), read.answer()];
                after = Some(Step::new(Action::Compute(Op::Primitive(Primitive::NotEqual), None), is_some));
                (Summary::Count, vec![count])
            }
            Query::Reduce(Reduction::Sum(column)) => (Summary::Sum(column), vec![read.answer()]),
            Query::Reduce(how @ (Reduction::Least | Reduction::Greatest))
                if let Some((rest, columns)) = without_only_row(rule, read.answer(), element.len()) =>
            {
                *rule = rest;
                (if how == Reduction::Least { Summary::Least } else { Summary::Greatest }, columns)
            }
            Query::Reduce(how) => (Summary::Listed(how), vec![read.answer()]),
            _ => return None,
        };
        let [low, high] = [range.low, range.high].map(|limited| Some(limited?.edge));
        let window = Window { keys: own_key.len(), low, high, summary, may_repeat: !element.contains(&position) };
        steps.push(read.step(Query::Within(window), ordered, &[view.key(read.key())?, limits, answers].concat()));
        steps.extend(after);
        Some(steps)
    }
}

/// A settled read of a relation of the realm, or of its count.
#[derive(Clone, Copy)]
struct Read<'s> {
    query: Query,
    rows: RelationId,
    realm: RealmId,
    /// The token is the first.
    operands: &'s [Operand],
}

impl Read<'_> {
    fn key(&self) -> &[Operand] {
        &self.operands[1..self.operands.len() - 1]
    }

    fn answer(&self) -> Operand {
        self.operands[self.operands.len() - 1]
    }

    fn step(&self, query: Query, relation: RelationId, operands: &[Operand]) -> Step {
        Step::new(Action::Settled(query, relation, self.realm), [&self.operands[..1], operands].concat())
    }

    /// The view's own steps. New variables count from `fresh`.
    fn all_rows(&self, view: &View, fresh: usize) -> Vec<Step> {
        let inner = shifted(&view.rule, fresh);
        let mut steps = Vec::from_iter(equations(&inner.columns, &self.operands[1..]));
        for step in &inner.body[view.parts.guards.len()..] {
            steps.push(
                step.joined().map_or_else(|| step.clone(), |stored| self.step(self.query, stored, &step.operands)),
            );
        }
        steps
    }
}

/// The rule without the steps that take apart a list of one row, and that row's columns. `None` if the list has any other use.
fn without_only_row(rule: &Rule, list: Operand, columns: usize) -> Option<(Rule, Vec<Operand>)> {
    let (mut rule, occurrences) = (rule.clone(), rule.occurrences());
    let occurs = |word: Operand, times: u32| word.var().is_some_and(|var| occurrences[var.index()] == times);
    let mut split = |whole: Operand| {
        let at = rule.body.iter().position(|step| step.action == Action::Node(Tag::Pair) && step.operands[0] == whole);
        let step = rule.body.remove(at.filter(|_| occurs(whole, 2))?);
        Some([step.operands[1], step.operands[2]])
    };
    let [cons, cell] = split(list)?;
    let [row, end] = split(cell)?;
    (columns > 0 && occurs(cons, 1) && occurs(end, 1)).then_some(())?;
    let mut words = vec![row];
    while words.len() < columns {
        let rest = words.pop()?;
        words.extend(split(rest)?);
    }
    Some((rule, words))
}
