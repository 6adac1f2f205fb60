//! Orders each rule, and cuts it until at most its first two steps match on relations that are still growing.

use super::order::{Order, Orderer, is_bound, multiplies};
use crate::ir::{Operand, Program, RealmId, Relation, RelationId, Rule, Step, Var};
use crate::options::{Optimization, Options};
use hashbrown::HashMap;

/// How many of a rule's matches are tried as its start.
const MAX_STARTS: usize = 24;

/// A rule whose steps are in the order that they run.
#[derive(Clone, Debug)]
pub struct Ordered {
    pub rule: Rule,
    /// How many leading steps are growing relations, whose deltas run the rule. All other matches are on finished ones.
    pub triggers: usize,
}

/// The rules as joins of at most two relations, all taken to be growing.
pub fn binary_rules(program: &mut Program, options: Options) -> Vec<Ordered> {
    let together = super::groups::together(program);
    split(program, options, &together, &|_, _| true).0
}

/// `grows(head, relation)` tells whether the relation may grow while the head is being computed.
///
/// Also gives, for each relation added to the program, the head of the rule that it was cut from.
pub(super) fn split(
    program: &mut Program,
    options: Options,
    component: &[usize],
    grows: &dyn Fn(RelationId, RelationId) -> bool,
) -> (Vec<Ordered>, Vec<RelationId>) {
    let (rules, first_added) = (program.rules.clone(), program.relations.len());
    let reorder = options.has(Optimization::Reorder);
    let (done, added, shared) = Default::default();
    if reorder {
        super::estimate::estimate(program, component);
    }
    let mut splitter =
        Splitter { program, component, reorder, grows, first_added, origin: RelationId(0), done, added, shared };
    for rule in rules {
        splitter.origin = rule.head;
        let rule = if reorder { splitter.detach(rule) } else { rule };
        splitter.schedule(rule);
    }
    (splitter.done, splitter.added.into_iter().map(|(origin, _)| origin).collect())
}

/// What makes two added relations the same: their columns, their body, their realm, and whether they grow.
type Definition = (Vec<Operand>, Vec<Step>, Option<RealmId>, bool);

struct Splitter<'a> {
    program: &'a mut Program,
    component: &'a [usize],
    reorder: bool,
    grows: &'a dyn Fn(RelationId, RelationId) -> bool,
    first_added: usize,
    /// The head of the rule being cut.
    origin: RelationId,
    done: Vec<Ordered>,
    /// For each added relation, its origin, and whether it grows while that is computed.
    added: Vec<(RelationId, bool)>,
    shared: HashMap<Definition, RelationId>,
}

impl Splitter<'_> {
    fn grows(&self, step: &Step) -> bool {
        step.joined().is_some_and(|relation| match relation.index().checked_sub(self.first_added) {
            Some(position) => self.added[position].1,
            None => (self.grows)(self.origin, relation),
        })
    }

    /// Stores the steps' results in a new relation, and gives the match that takes their place in `rule`.
    /// The rule for the new relation comes back too, unless an equal one was made before.
    fn store(&mut self, steps: Vec<Step>, rest: &[Step], rule: &Rule) -> (Step, Option<Rule>) {
        let mut wanted = vec![false; rule.variables()];
        rest.iter()
            .flat_map(Step::vars)
            .chain(rule.columns.iter().filter_map(Operand::var))
            .for_each(|v| wanted[v.index()] = true);
        let kept = steps.iter().flat_map(Step::vars).filter(|var| std::mem::take(&mut wanted[var.index()]));
        let columns: Vec<Operand> = kept.map(Operand::Var).collect();
        let grows = steps.iter().any(|step| self.grows(step));
        let origin = &self.program.relations[self.origin];
        let (name, realm) = (format!("{}.join", origin.name), origin.realm.filter(|_| grows));
        let mut part = Rule { head: rule.head, columns: columns.clone(), body: steps, span: rule.span };
        part.renumber();
        let definition = (part.columns.clone(), part.body.clone(), realm, grows);
        // A relation that grows for one rule may be finished for another, so only all-growing or all-finished parts
        // are planned alike everywhere.
        let uniform = part.body.iter().all(|step| step.joined().is_none() || self.grows(step) == grows);
        if let Some(&known) = self.shared.get(&definition).filter(|_| uniform) {
            return (Step::matching(known, columns), None);
        }
        part.head = self.program.add(Relation::new(name, rule.span, columns.len(), realm));
        self.added.push((self.origin, grows));
        if uniform {
            self.shared.insert(definition, part.head);
        }
        (Step::matching(part.head, columns), Some(part))
    }

    /// A part of the body that shares no variable with the rest or the head only has to hold once.
    fn detach(&mut self, mut rule: Rule) -> Rule {
        if rule.body.iter().any(Step::is_barrier) || rule.body.iter().filter(|step| multiplies(step)).count() < 2 {
            return rule;
        }
        let mut parts = petgraph::unionfind::UnionFind::<usize>::new(rule.variables());
        for step in &rule.body {
            step.vars().zip(step.vars().skip(1)).for_each(|(a, b)| _ = parts.union(a.index(), b.index()));
        }
        let part_of = |step: &Step| step.vars().next().map(|var| parts.find(var.index()));
        let in_head: Vec<usize> =
            rule.columns.iter().filter_map(Operand::var).map(|var| parts.find(var.index())).collect();
        let mut loose: Vec<usize> = rule.body.iter().filter(|step| multiplies(step)).filter_map(part_of).collect();
        loose.retain(|part| !in_head.contains(part));
        loose.sort_unstable();
        loose.dedup();
        let whole = rule.clone();
        for part in loose {
            let (steps, rest): (Vec<Step>, Vec<Step>) =
                rule.body.into_iter().partition(|step| part_of(step) == Some(part));
            let (stored, new) = self.store(steps, &rest, &whole);
            rule.body = [vec![stored], rest].concat();
            new.into_iter().for_each(|new| self.schedule(new));
        }
        rule.renumber();
        rule
    }

    /// The best order that starts at a growing match, or at a finished one.
    fn best(&self, rule: &Rule, growing: bool) -> Option<Order> {
        let orderer = Orderer::new(self.program, rule, self.component);
        let starts = (0..rule.body.len())
            .filter(|&at| rule.body[at].joined().is_some() && self.grows(&rule.body[at]) == growing);
        let tries = if self.reorder && rule.body.len() < 150 { MAX_STARTS } else { 1 };
        starts.take(tries).map(|start| orderer.from(Some(start), !self.reorder)).min_by_key(Order::rank)
    }

    fn schedule(&mut self, rule: Rule) {
        let in_order = |order: &Order| -> Vec<Step> { order.steps.iter().map(|&at| rule.body[at].clone()).collect() };
        let Some(order) = self.best(&rule, true) else {
            let order = self
                .best(&rule, false)
                .unwrap_or_else(|| Orderer::new(self.program, &rule, self.component).from(None, true));
            return self.cut(in_order(&order), &rule);
        };
        // A key that is computed from finished relations cannot be reached from the delta, so it is stored first.
        if order.cross_products > 0
            && let Some(other) = self.best(&rule, false).filter(|other| other.cross_products < order.cross_products)
        {
            let mut steps = in_order(&other);
            let rest = steps.split_off(steps.iter().position(|step| self.grows(step)).unwrap_or(0));
            if steps.len() > 1 {
                let (stored, new) = self.store(steps, &rest, &rule);
                new.into_iter().for_each(|new| self.schedule(new));
                let mut shorter = Rule { body: [vec![stored], rest].concat(), ..rule };
                shorter.renumber();
                return self.schedule(shorter);
            }
        }
        self.cut(in_order(&order), &rule);
    }

    /// Stores what comes before each further growing match, and wherever merging equal rows should pay.
    fn cut(&mut self, steps: Vec<Step>, rule: &Rule) {
        let mut last_use = vec![0; rule.variables()];
        steps.iter().enumerate().for_each(|(at, step)| step.vars().for_each(|var| last_use[var.index()] = at));
        rule.columns.iter().filter_map(Operand::var).for_each(|var| last_use[var.index()] = usize::MAX);
        let mut bound = vec![false; last_use.len()];
        let widens = |(at, step): (usize, &Step)| {
            let widens = multiplies(step)
                && step
                    .operands
                    .iter()
                    .any(|o| !is_bound(&bound, o) && o.var().is_some_and(|v| last_use[v.index()] > at));
            step.vars().for_each(|var| bound[var.index()] = true);
            widens
        };
        let widens: Vec<bool> = steps.iter().enumerate().map(widens).collect();

        let (mut part, mut joins) = (Vec::<Step>::new(), 0);
        for (at, step) in steps.iter().enumerate() {
            let forgets =
                |var: Var| last_use[var.index()] < at && part.iter().filter(|s| s.vars().any(|v| v == var)).count() > 1;
            let long_way_to_go = || widens[at] && widens[at..].iter().filter(|&&widens| widens).count() >= 2;
            let merges =
                self.reorder && joins >= 2 && long_way_to_go() && part.iter().flat_map(Step::vars).any(forgets);
            if merges || self.grows(step) && part.len() > 1 {
                let (stored, new) = self.store(std::mem::take(&mut part), &steps[at..], rule);
                new.into_iter().for_each(|new| self.finish(new));
                (part, joins) = (vec![stored], 1);
            }
            joins += usize::from(widens[at]);
            part.push(step.clone());
        }
        self.finish(Rule { head: rule.head, columns: rule.columns.clone(), body: part, span: rule.span });
    }

    fn finish(&mut self, mut rule: Rule) {
        rule.renumber();
        let triggers = rule.body.iter().take_while(|step| self.grows(step)).count();
        self.done.push(Ordered { rule, triggers });
    }
}
