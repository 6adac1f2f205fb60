//! The order of a rule's steps. It goes by the estimates of relations, and where there are none by what is bound.

use crate::ir::{Action, Operand, Program, Query, Rule, Step};

/// More rows than this for each row so far, without a key, is a cross product.
const CROSS_PRODUCT: f64 = 50.0;

pub struct Order {
    /// Positions in the body.
    pub steps: Vec<usize>,
    pub cross_products: usize,
    /// The estimated number of rows that pass between the steps.
    pub cost: f64,
    /// The estimated number of rows after the last step.
    pub rows: f64,
}

impl Order {
    pub fn rank(&self) -> (usize, u64) {
        (self.cross_products, self.cost.to_bits())
    }
}

pub struct Orderer<'a> {
    program: &'a Program,
    rule: &'a Rule,
    /// The recursive component of each relation, and of the one that the rule is for. Partial joins have none.
    component: &'a [usize],
    head_component: Option<usize>,
    occurrences: Vec<u32>,
    /// How often each variable occurs in the body alone.
    in_body: Vec<u32>,
}

pub fn is_bound(bound: &[bool], operand: &Operand) -> bool {
    operand.var().is_none_or(|var| bound[var.index()])
}

/// Whether the step can give several rows for one.
pub fn multiplies(step: &Step) -> bool {
    matches!(step.action, Action::Match(_) | Action::Demand(_) | Action::Generate(_) | Action::Settled(Query::Rows, ..))
}

fn is_ready(step: &Step, bound: &[bool]) -> bool {
    let all_bound = |operands: &[Operand]| operands.iter().all(|operand| is_bound(bound, operand));
    match step.action {
        Action::Node(_) => all_bound(&step.operands[..1]) || all_bound(&step.operands[1..]),
        _ => all_bound(&step.operands[..step.needs()]),
    }
}

impl<'a> Orderer<'a> {
    pub fn new(program: &'a Program, rule: &'a Rule, component: &'a [usize]) -> Self {
        let mut in_body = vec![0; rule.variables()];
        rule.body.iter().flat_map(Step::vars).for_each(|var| in_body[var.index()] += 1);
        let head_component = component.get(rule.head.index()).copied();
        Orderer { program, rule, component, head_component, occurrences: rule.occurrences(), in_body }
    }

    /// Greedily, from `start`: every test as soon as it can run, then the step that gives the fewest rows.
    /// With `as_written`, the next step is the first that can run.
    pub fn from(&self, start: Option<usize>, as_written: bool) -> Order {
        let body = &self.rule.body;
        let movable = body.iter().position(Step::is_barrier).unwrap_or(body.len());
        let mut remaining: Vec<usize> = (0..movable).filter(|&at| Some(at) != start).collect();
        let mut bound = vec![false; self.occurrences.len()];
        let mut order = Order { steps: Vec::new(), cross_products: 0, cost: 0.0, rows: 1.0 };
        let mut next = start;
        loop {
            if let Some(at) = next {
                let fanout = self.fanout(&body[at], &bound);
                let keyless = body[at].read().is_some() && !body[at].vars().any(|var| bound[var.index()]);
                order.cross_products += usize::from(keyless && fanout > CROSS_PRODUCT && next != start);
                order.rows = (order.rows * fanout).min(1e100);
                order.cost += if multiplies(&body[at]) { order.rows } else { 0.0 };
                order.steps.push(at);
                body[at].vars().for_each(|var| bound[var.index()] = true);
            }
            let mut ready = remaining.iter().enumerate().filter(|&(_, &at)| is_ready(&body[at], &bound));
            let urgent = |&(_, &at): &(usize, &usize)| as_written || self.is_urgent(&body[at], &bound);
            let chosen = ready.clone().find(urgent).or_else(|| {
                let joins = ready.clone().filter(|&(_, &at)| multiplies(&body[at]));
                joins.min_by_key(|&(_, &at)| self.fanout(&body[at], &bound).to_bits()).or_else(|| ready.next())
            });
            let Some((position, _)) = chosen else { break };
            next = Some(remaining.remove(position));
        }
        debug_assert!(remaining.is_empty(), "a rule uses a variable that nothing binds: {:?}", self.rule);
        order.steps.extend(movable..body.len());
        order
    }

    /// Whether the step tests, or computes something that another step uses. What only the head needs can wait.
    fn is_urgent(&self, step: &Step, bound: &[bool]) -> bool {
        let mut results = step.vars().filter(|var| !bound[var.index()]).peekable();
        let splits = matches!(step.action, Action::Node(_)) && is_bound(bound, &step.operands[0]);
        !multiplies(step) && (splits || results.peek().is_none() || results.any(|var| self.in_body[var.index()] > 1))
    }

    /// The estimated number of rows that the step gives for one.
    fn fanout(&self, step: &Step, bound: &[bool]) -> f64 {
        let wanted = step.vars().filter(|var| !bound[var.index()] && self.occurrences[var.index()] > 1).count();
        if wanted == 0 {
            return 0.5;
        }
        let Some((relation, columns)) = step.matched() else {
            return if matches!(step.action, Action::Generate(_)) { 200.0 } else { 1.0 };
        };
        let is_own = self.component.get(relation.index()).is_none_or(|&own| Some(own) == self.head_component);
        let relation = &self.program.relations[relation];
        if columns[..relation.determined_by.min(columns.len())].iter().all(|column| is_bound(bound, column)) {
            return 1.0;
        }
        if let Some(estimate) = &relation.estimate {
            return estimate.matching((0..columns.len()).filter(|&at| is_bound(bound, &columns[at]))).max(1.0);
        }
        let columns = &columns[relation.context..];
        let keys = columns.iter().filter(|column| column.var().is_some() && is_bound(bound, column)).count();
        let constants = columns.iter().filter(|column| column.var().is_none()).count();
        // What a recursion derives is as a rule far larger than what it is derived from, the more so the wider it is.
        let size = match columns.len() {
            _ if !relation.facts.is_empty() => relation.facts.len() as f64,
            1 => 2_000.0,
            width if is_own => 10_000.0 * (width.clamp(2, 4) - 1) as f64,
            _ => 10_000.0,
        };
        if keys == 0 {
            return (size / 10f64.powi(constants.min(2) as i32)).max(1.0);
        }
        // People put the column that identifies a row first.
        let each = (8.0 + wanted as f64 + if is_bound(bound, &columns[0]) { 0.0 } else { 2.0 })
            * if is_own { 4.0 } else { 1.0 };
        each.min(size) / (keys * keys + constants) as f64 + 1.0
    }
}
