//! Orders each rule, and decides which of its partial joins are stored.
//!
//! A rule over several growing relations can run in two ways. Each relation's deltas can walk through all the others,
//! which stores nothing. Or what comes before the next growing relation can be stored, so that the rest is a join of
//! two. Storing finds each partial result once, and merges those that differ only in what is no longer needed, so it
//! is the usual choice. It is the wrong one where the partial results far outnumber the rows that they are made of, as
//! the paths of length two do in a search for triangles.

use super::keys;
use super::order::{COST_OF_STORING, Order, Orderer, multiplies};
use super::walk::{Planned, Walk};
use crate::ir::{Bindings, Estimate, Operand, Program, RealmId, Relation, RelationId, Role, Rule, Step, Var};
use crate::options::{Optimization, Options};
use crate::plan::nodes::ranges;
use crate::plan::storage::groups::is_recursive;
use crate::plan::{Choice, Way};
use hashbrown::{HashMap, HashSet};

/// How many of a rule's matches are tried as its start, unless it has more steps than this.
const MAX_STARTS: usize = 24;
const MAX_STEPS_FOR_SEVERAL_STARTS: usize = 150;
/// In a recursion of so many relations no estimate is worth much, so a rule begins in the order that its author gave it.
const LARGE_RECURSION: usize = 24;
/// In relations, and in rows that pass between steps.
const LARGE_PROGRAM: usize = 300;
const NOT_WORTH_A_SEARCH: f64 = 20_000.0;
/// The most growing relations in a rule that stores nothing.
pub const MAX_WALKS: usize = 6;
/// A partial join with this many times the rows of its relations is large.
const LARGE: f64 = 16.0;

pub struct Split {
    pub rules: Vec<Planned>,
    /// For each relation added to the program, the head of the rule that it was cut from.
    pub origins: Vec<RelationId>,
    pub choices: Vec<Choice>,
}

/// Replaces the program's rules by the planned ones. `grows(head, relation)` tells whether the relation may grow while
/// the head is being computed.
pub fn split(
    program: &mut Program,
    options: Options,
    component: &[usize],
    grows: &dyn Fn(RelationId, RelationId) -> bool,
) -> Split {
    let rules = std::mem::take(&mut program.rules);
    let mut recursive = vec![false; program.relations.len()];
    for rule in &rules {
        recursive[rule.head.index()] |= is_recursive(rule, component);
    }
    let mut sizes = vec![0; component.len()];
    component.iter().zip(&recursive).for_each(|(&own, &is_recursive)| sizes[own] += usize::from(is_recursive));
    let is_in_large_recursion = component.iter().map(|&own| sizes[own] >= LARGE_RECURSION).collect();
    let mut splitter =
        Splitter { recursive, is_in_large_recursion, ..Splitter::new(program, options, component, grows) };
    for rule in rules {
        splitter.origin = rule.head;
        let rule = if splitter.reorder { splitter.detach(rule) } else { rule };
        splitter.schedule_as_choice(rule);
    }
    splitter.program.rules = splitter.done.iter().map(|planned| planned.rule.clone()).collect();
    let origins = splitter.added.into_iter().map(|(origin, _)| origin).collect();
    Split { rules: splitter.done, origins, choices: splitter.choices }
}

/// Plans a rule of a running plan in this way. The head's rule is the last.
pub fn along(program: &mut Program, options: Options, choice: &Choice, way: &Way) -> Vec<Planned> {
    let Choice { rule, growing, .. } = choice;
    let order = match way {
        Way::Stored(order) => order,
        Way::Walked(orders) => {
            let orderer = Orderer::new(program, rule, &[]);
            let walks = orders.iter().map(|steps| Walk::new(program, rule, &orderer.along(steps), options)).collect();
            return vec![Planned {
                rule: rule.clone(),
                changing: orders.iter().map(|steps| steps[0]).collect(),
                walks,
            }];
        }
    };
    let grows =
        |_, id: RelationId| rule.body.iter().zip(growing).any(|(step, &grows)| grows && step.joined() == Some(id));
    let mut splitter =
        Splitter { origin: rule.head, is_revising: true, ..Splitter::new(program, options, &[], &grows) };
    let mut steps = Vec::from_iter(order.iter().map(|&at| rule.body[at].clone()));
    if !growing[order[0]] && growing[order[1]] {
        steps.swap(0, 1);
    }
    splitter.cut(steps, rule);
    splitter.done
}

/// The rule that derives, from some `steps` of a rule, the variables that the `rest` and the head need; and those.
pub fn partial_rule(steps: Vec<Step>, rest: &[Step], rule: &Rule) -> (Rule, Vec<Operand>) {
    let mut wanted = vec![false; rule.variables()];
    for var in rest.iter().flat_map(Step::vars).chain(rule.columns.iter().filter_map(Operand::var)) {
        wanted[var.index()] = true;
    }
    let kept = steps.iter().flat_map(Step::vars).filter(|var| std::mem::take(&mut wanted[var.index()]));
    let columns: Vec<Operand> = kept.map(Operand::Var).collect();
    let mut part = Rule { head: rule.head, columns: columns.clone(), body: steps, span: rule.span };
    part.renumber();
    (part, columns)
}

/// The size of what a partial rule derives, if the relations that its columns come from have estimates.
fn partial_size(program: &Program, part: &Rule, component: &[usize]) -> Option<Estimate> {
    let variety = |operand: &Operand| {
        let sources = part.body.iter().filter_map(Step::matched).filter_map(|(relation, columns)| {
            Some(
                program.relations[relation].estimate.as_ref()?.variety
                    [columns.iter().position(|other| other == operand)?],
            )
        });
        sources.reduce(f64::min)
    };
    let variety: Vec<f64> = part.columns.iter().map(variety).collect::<Option<_>>()?;
    Some(Estimate::guessed(Orderer::new(program, part, component).as_written(None).rows, variety))
}

/// What makes two added relations the same: their columns, their body, their realm, and which steps grow.
type Definition = (Vec<Operand>, Vec<Step>, Option<RealmId>, Vec<bool>);

struct Splitter<'a> {
    program: &'a mut Program,
    component: &'a [usize],
    /// For each relation of the program as it came, whether a recursion derives it.
    recursive: Vec<bool>,
    is_in_large_recursion: Vec<bool>,
    options: Options,
    reorder: bool,
    grows: &'a dyn Fn(RelationId, RelationId) -> bool,
    first_added: usize,
    /// The head of the rule being cut.
    origin: RelationId,
    done: Vec<Planned>,
    /// For each added relation, its origin, and whether it grows while that is computed.
    added: Vec<(RelationId, bool)>,
    shared: HashMap<Definition, RelationId>,
    /// The columns of added relations that follow from their other columns.
    computed: HashSet<(RelationId, usize)>,
    /// For each added relation, the position of its rule among those that are done.
    rule_of: HashMap<RelationId, usize>,
    choices: Vec<Choice>,
    /// Whether the order has been found by counting. It is then kept to, and all its partial joins grow.
    is_revising: bool,
}

impl<'a> Splitter<'a> {
    fn new(
        program: &'a mut Program,
        options: Options,
        component: &'a [usize],
        grows: &'a dyn Fn(RelationId, RelationId) -> bool,
    ) -> Self {
        Splitter {
            recursive: Vec::new(),
            is_in_large_recursion: Vec::new(),
            first_added: program.relations.len(),
            program,
            component,
            options,
            reorder: options.has(Optimization::Reorder),
            grows,
            origin: RelationId(0),
            done: Vec::new(),
            added: Vec::new(),
            shared: HashMap::new(),
            computed: HashSet::new(),
            rule_of: HashMap::new(),
            choices: Vec::new(),
            is_revising: false,
        }
    }

    fn grows(&self, step: &Step) -> bool {
        step.joined().is_some_and(|relation| match relation.index().checked_sub(self.first_added) {
            Some(position) => self.added[position].1,
            None => (self.grows)(self.origin, relation),
        })
    }

    /// Whether the match has the variable in a computed column, so that no rows differ in that alone.
    fn computes(&self, step: &Step, var: Var) -> bool {
        let Some((id, columns)) = step.matched() else { return false };
        columns.iter().position(|column| column.var() == Some(var)).is_some_and(|at| self.computed.contains(&(id, at)))
    }

    /// Stores the steps' results in a new relation, and gives the match that takes their place in `rule`.
    /// The rule for the new relation comes back too, unless an equal one was made before.
    fn store(&mut self, steps: Vec<Step>, rest: &[Step], rule: &Rule) -> (Step, Option<Rule>) {
        let grows = self.is_revising || steps.iter().any(|step| self.grows(step));
        let origin = &self.program.relations[self.origin];
        let (name, realm) = (format!("{}.join", origin.name), origin.realm.filter(|_| grows));
        let (mut part, columns) = partial_rule(steps, rest, rule);
        // A relation that grows for one rule may be finished for another.
        let growing = part.body.iter().map(|step| self.grows(step)).collect();
        let definition = (part.columns.clone(), part.body.clone(), realm, growing);
        if let Some(&known) = self.shared.get(&definition) {
            return (Step::matching(known, columns), None);
        }
        let estimate = partial_size(self.program, &part, self.component);
        part.head = self.program.add(Relation { estimate, ..Relation::new(name, rule.span, columns.len(), realm) });
        self.added.push((self.origin, grows));
        self.shared.insert(definition, part.head);
        self.computed.extend(keys::computed_columns(&part).map(|column| (part.head, column)));
        (Step::matching(part.head, columns), Some(part))
    }

    /// A part of the body that shares no variable with the rest or the head only has to hold once.
    fn detach(&mut self, mut rule: Rule) -> Rule {
        let gives_rows = |step: &&Step| multiplies(step) || step.read().is_some();
        if rule.body.iter().filter(gives_rows).count() < 2 {
            return rule;
        }
        let mut parts = petgraph::unionfind::UnionFind::<usize>::new(rule.variables());
        for step in &rule.body {
            step.vars().zip(step.vars().skip(1)).for_each(|(a, b)| _ = parts.union(a.index(), b.index()));
        }
        let part_of = |step: &Step| step.vars().next().map(|var| parts.find(var.index()));
        let fixed = rule.body[rule.movable()..].iter().flat_map(Step::vars);
        let in_head: Vec<usize> =
            rule.columns.iter().filter_map(Operand::var).chain(fixed).map(|var| parts.find(var.index())).collect();
        let mut loose: Vec<usize> = rule.body.iter().filter(gives_rows).filter_map(part_of).collect();
        // Rows that are lent are better asked for once the rest holds than gone through.
        let is_lent = |step: &&Step| step.joined().is_some_and(|id| self.program.relations[id].is_lent);
        let lent: Vec<usize> = rule.body.iter().filter(is_lent).filter_map(part_of).collect();
        loose.retain(|part| !in_head.contains(part) && !lent.contains(part));
        loose.sort_unstable();
        loose.dedup();
        let whole = rule.clone();
        for part in loose {
            let (steps, rest): (Vec<Step>, Vec<Step>) =
                rule.body.into_iter().partition(|step| part_of(step) == Some(part));
            let (stored, new) = self.store(steps, &rest, &whole);
            rule.body = [vec![stored], rest].concat();
            new.into_iter().for_each(|new| self.schedule_as_choice(new));
        }
        rule.renumber();
        rule
    }

    /// The best order that starts at a growing match, or at a finished one.
    fn best(&self, rule: &Rule, growing: bool) -> Option<Order> {
        let orderer = Orderer::new(self.program, rule, self.component)
            .storing_before(rule.body.iter().map(|step| self.grows(step)));
        let starts = (0..rule.body.len())
            .filter(|&at| rule.body[at].joined().is_some() && self.grows(&rule.body[at]) == growing);
        let tries = if self.reorder && rule.body.len() < MAX_STEPS_FOR_SEVERAL_STARTS { MAX_STARTS } else { 1 };
        let order = |start| if self.reorder { orderer.cheapest(Some(start)) } else { orderer.as_written(Some(start)) };
        let with_indexes = |order: Order| Order {
            cost: order.cost + if growing { 0.0 } else { self.indexing(rule, &order) },
            ..order
        };
        starts.take(tries).map(order).map(with_indexes).min_by_key(|order| {
            let goes_on = order.cross_products > 0 && !ranges::may_end_early(self.program, rule, order);
            (order.cross_products, goes_on, order.rank(), rule.body[order.steps[0]].read())
        })
    }

    /// What it costs to index the results of recursions that the order looks into. Those can be far larger than they
    /// seem, and an index may have to take their masks apart, so they are better gone through.
    fn indexing(&self, rule: &Rule, order: &Order) -> f64 {
        let (mut bound, mut rows) = (Bindings::default(), 0.0);
        for (turn, step) in order.steps.iter().map(|&at| &rule.body[at]).enumerate() {
            let is_check = step.operands.iter().all(|operand| bound.knows(*operand));
            if let Some(id) =
                step.joined().filter(|id| turn > 0 && !is_check && self.recursive.get(id.index()) == Some(&true))
            {
                rows += self.program.relations[id].estimate.as_ref().map_or(0.0, |size| size.rows);
            }
            bound.run(step);
        }
        COST_OF_STORING * rows
    }

    /// The positions of some steps that are better stored before the rule runs.
    fn worth_storing(&self, rule: &Rule, order: &Order) -> Option<Vec<usize>> {
        order.steps.first().filter(|_| self.reorder)?;
        let is_repetitive = |&&at: &&usize| !self.grows(&rule.body[at]) && keys::is_repetitive(self.program, rule, at);
        if let Some(&at) = order.steps.iter().find(is_repetitive) {
            return Some(vec![at]);
        }
        let may_search = |step: &Step| self.options.has(Optimization::Bucket) && !self.grows(step);
        let orderer = Orderer::new(self.program, rule, self.component);
        keys::caller(self.program, rule, order, &orderer)
            .or_else(|| keys::hidden(self.program, rule, order, &orderer))
            .or_else(|| ranges::prepared(self.program, rule, order, may_search))
    }

    /// Schedules some steps of a rule as a rule of their own, and then the `rest`.
    fn schedule_apart(&mut self, steps: Vec<Step>, rest: Vec<Step>, rule: &Rule) {
        let (stored, new) = self.store(steps, &rest, rule);
        new.into_iter().for_each(|new| self.schedule(new));
        let mut shorter = Rule { body: [vec![stored], rest].concat(), columns: rule.columns.clone(), ..*rule };
        shorter.renumber();
        self.schedule(shorter);
    }

    fn first_order(&self, rule: &Rule) -> Order {
        if let Some(start) = rule.body.iter().position(|step| self.grows(step) && !step.operands.is_empty())
            && self.reorder
            && self.is_in_large_recursion.get(self.origin.index()) == Some(&true)
            && let order @ Order { cross_products: 0, .. } =
                Orderer::new(self.program, rule, self.component).by_keys(start)
        {
            return order;
        }
        // In a large program, the search for an order can cost more than a rule over a few rows does.
        if let Some(start) = rule.body.iter().position(|step| step.joined().is_some())
            && self.reorder
            && self.first_added >= LARGE_PROGRAM
            && rule.body.iter().all(|step| {
                !self.grows(step) && step.read().is_none_or(|id| self.program.relations[id].estimate.is_some())
            })
            && let order @ Order { cross_products: 0, cost: ..NOT_WORTH_A_SEARCH, .. } =
                Orderer::new(self.program, rule, self.component).by_keys(start)
        {
            return order;
        }
        let best = self.best(rule, true).or_else(|| self.best(rule, false));
        best.unwrap_or_else(|| Orderer::new(self.program, rule, self.component).as_written(None))
    }

    /// Schedules the rule, and notes what runs it if it could take another order later.
    fn schedule_as_choice(&mut self, rule: Rule) {
        let order = self.first_order(&rule);
        let growing = Vec::from_iter(rule.body.iter().map(|step| self.grows(step)));
        if !self.reorder
            || !self.options.has(Optimization::Adapt)
            || !Choice::is_offered_by(&rule, &growing, self.program)
        {
            return self.schedule_in(&order, rule);
        }
        self.schedule_in(&order, rule.clone());
        let (mut parts, mut followed) = (vec![self.done.len() - 1], 0);
        while let Some(&part) = parts.get(followed) {
            let joined = self.done[part].rule.body.iter().filter_map(Step::joined);
            let cut_off = joined.filter(|&id| rule.body.iter().all(|step| step.joined() != Some(id)));
            parts.extend(cut_off.map(|id| self.rule_of[&id]));
            followed += 1;
        }
        let is_unweighed = self.is_in_large_recursion[self.origin.index()];
        self.choices.push(Choice {
            rule,
            is_unweighed,
            growing,
            way: Way::Stored(order.steps),
            parts,
            nodes: Vec::new(),
            walk: None,
        });
    }

    fn schedule(&mut self, rule: Rule) {
        self.schedule_in(&self.first_order(&rule), rule);
    }

    fn schedule_in(&mut self, order: &Order, rule: Rule) {
        let in_order = |order: &Order| -> Vec<Step> { order.steps.iter().map(|&at| rule.body[at].clone()).collect() };
        if let Some(positions) = self.worth_storing(&rule, order) {
            let others = (0..rule.body.len()).filter(|at| !positions.contains(at));
            let rest: Vec<Step> = others.map(|at| rule.body[at].clone()).collect();
            return self.schedule_apart(positions.iter().map(|&at| rule.body[at].clone()).collect(), rest, &rule);
        }
        // A key that is computed from finished relations cannot be reached from the delta, so it is stored first.
        if order.cross_products > 0
            && rule.body.iter().any(|step| self.grows(step))
            && let Some(other) = self.best(&rule, false).filter(|other| other.cross_products < order.cross_products)
        {
            let mut steps = in_order(&other);
            let rest = steps.split_off(steps.iter().position(|step| self.grows(step)).unwrap_or(0));
            if steps.len() > 1 {
                return self.schedule_apart(steps, rest, &rule);
            }
        }
        self.cut(in_order(order), &rule);
    }

    /// Stores what comes before each further growing match, unless walks cost less, and wherever merging equal rows
    /// should pay.
    fn cut(&mut self, steps: Vec<Step>, rule: &Rule) {
        let mut last_use = vec![0; rule.variables()];
        steps.iter().enumerate().for_each(|(at, step)| step.vars().for_each(|var| last_use[var.index()] = at));
        rule.columns.iter().filter_map(Operand::var).for_each(|var| last_use[var.index()] = usize::MAX);
        let mut bound = Bindings::default();
        let widens = |(at, step): (usize, &Step)| {
            let widens = multiplies(step)
                && step.operands.iter().any(|o| !bound.knows(*o) && o.var().is_some_and(|v| last_use[v.index()] > at));
            bound.run(step);
            widens
        };
        let widens: Vec<bool> = steps.iter().enumerate().map(widens).collect();

        let (mut part, mut joins) = (Vec::<Step>::new(), 0);
        for (at, step) in steps.iter().enumerate() {
            let forgets = |var: Var| {
                let holders = || part.iter().filter(move |step| step.vars().any(|other| other == var));
                last_use[var.index()] < at && holders().count() > 1 && !holders().any(|step| self.computes(step, var))
            };
            let long_way_to_go = || widens[at] && widens[at..].iter().filter(|&&widens| widens).count() >= 2;
            let merges =
                self.reorder && joins >= 2 && long_way_to_go() && part.iter().flat_map(Step::vars).any(forgets);
            if merges || self.grows(step) && part.len() > 1 {
                if let Some(planned) = self.unstored(&part, &steps[at..], rule).filter(|_| !merges) {
                    return self.add(planned);
                }
                let (stored, new) = self.store(std::mem::take(&mut part), &steps[at..], rule);
                new.into_iter().for_each(|new| self.finish(new));
                (part, joins) = (vec![stored], 1);
            }
            joins += usize::from(widens[at]);
            part.push(step.clone());
        }
        self.finish(Rule { head: rule.head, columns: rule.columns.clone(), body: part, span: rule.span });
    }

    /// The rule with a walk for each growing match, if that is cheaper than to store the `part` that it starts with.
    fn unstored(&self, part: &[Step], rest: &[Step], whole: &Rule) -> Option<Planned> {
        let changing: Vec<usize> =
            part.iter().chain(rest).enumerate().filter(|(_, step)| self.grows(step)).map(|(at, _)| at).collect();
        if !self.reorder || self.is_revising || changing.len() > MAX_WALKS {
            return None;
        }
        let mut rule = Rule { body: [part, rest].concat(), columns: whole.columns.clone(), ..*whole };
        rule.renumber();
        let orderer = Orderer::new(self.program, &rule, self.component);
        let mut walks = Vec::new();
        for &start in &changing {
            let order = orderer.cheapest(Some(start));
            let walk = Walk::new(self.program, &rule, &order, self.options);
            let has_key =
                |(at, bound): (usize, Bindings)| !changing.contains(&at) || bound.has_any(&rule.body[at].operands);
            (order.cross_products == 0 && walk.steps(&rule).all(has_key)).then_some(())?;
            walks.push(walk);
        }
        // What only waits to be checked against a gate's keys is as quickly found from those keys.
        let is_checked = |var: Var| part.iter().flat_map(Step::vars).any(|other| other == var);
        let is_gate = rest[0].joined().is_some_and(|id| self.program.relations[id].role == Role::Gate);
        if is_gate && changing.len() == 2 && rest[0].vars().all(is_checked) {
            return Some(Planned { rule, changing, walks });
        }
        let stored = Orderer::new(self.program, &partial_rule(part.to_vec(), rest, whole).0, self.component)
            .as_written(None)
            .rows;
        let sizes =
            part.iter().filter_map(Step::joined).map(|id| Some(self.program.relations[id].estimate.as_ref()?.rows));
        let is_large = sizes.sum::<Option<f64>>().is_some_and(|rows| stored > LARGE * rows);
        // A delta meets, on average, half the rows that the others will have in the end.
        let walking = walks.iter().map(|walk| walk.cost).sum::<f64>() / 2.0;
        let is_cheaper = walking < orderer.as_written(Some(0)).cost + COST_OF_STORING * stored;
        (is_cheaper && (is_large || walks.iter().all(Walk::intersects))).then_some(Planned { rule, changing, walks })
    }

    /// Plans a rule in its order, whose first steps are the only ones that grow, and at most two.
    fn finish(&mut self, mut rule: Rule) {
        rule.renumber();
        let changing: Vec<usize> = (0..rule.body.len()).take_while(|&at| self.grows(&rule.body[at])).collect();
        let orderer = Orderer::new(self.program, &rule, self.component);
        let mut walks = Vec::new();
        for start in 0..changing.len().max(1) {
            let mut steps: Vec<usize> = (0..rule.body.len()).collect();
            if start > 0 {
                steps.swap(0, start);
            }
            let order = Order { steps, ..orderer.as_written(changing.get(start).copied()) };
            walks.push(Walk::new(self.program, &rule, &order, self.options));
        }
        self.add(Planned { rule, changing, walks });
    }

    fn add(&mut self, planned: Planned) {
        self.rule_of.insert(planned.rule.head, self.done.len());
        self.done.push(planned);
    }
}
