//! The order of a rule's steps: the one that passes the fewest rows from step to step.
//!
//! A test runs as soon as it can, so an order is fixed by its lookups. Those are chosen one at a time, and after each
//! the few cheapest beginnings are kept. Taking only the best would be wrong in `a(x), b(x, y), c(x, z), d(z, y)` if
//! `b` gives fewer rows than `c`, but `d` is a function: `b` is then better left to the end, as a mere check.
//!
//! Costs come from the estimates of relations, and where there are none from what is bound.

use crate::ir::{Action, Bindings, Generator, Program, Query, Rule, Step};

/// More rows than this for each row so far, without a key, is a cross product.
pub const CROSS_PRODUCT: f64 = 50.0;
/// How many beginnings are kept, in a body of at most so many steps. In a longer one, only the best is.
const BEAM: usize = 12;
const MAX_SEARCHED_STEPS: usize = 40;
const COUNTED_BEAM: usize = 3;
/// The share of rows that pass a check.
const PASSING: f64 = 0.5;
const GENERATED_ROWS: f64 = 200.0;
/// What it costs to store a row and to tell of it, where passing it to the next step costs 1.
pub const COST_OF_STORING: f64 = 4.0;

// Without estimates:
const UNARY_ROWS: f64 = 2_000.0;
const WIDER_ROWS: f64 = 10_000.0;
/// Each constant in a match leaves one in so many rows.
const VARIETY_OF_CONSTANTS: f64 = 10.0;
/// The rows with one key. People put the column that identifies a row first, so any other leaves a few more.
const ROWS_OF_A_KEY: f64 = 8.0;
const MORE_FOR_A_LATER_COLUMN: f64 = 2.0;
/// What a recursion derives is, as a rule, larger than what it is derived from.
const RECURSIVE_GROWTH: f64 = 4.0;

#[derive(Clone)]
pub struct Order {
    /// Positions in the body.
    pub steps: Vec<usize>,
    pub cross_products: usize,
    /// The estimated number of rows that pass between the steps.
    pub cost: f64,
    /// The estimated number of rows after the last step.
    pub rows: f64,
    /// Those of its partial joins that are stored.
    pub stored: f64,
}

impl Order {
    pub fn rank(&self) -> (usize, u64) {
        (self.cross_products, self.cost.to_bits())
    }
}

/// The first steps of an order.
#[derive(Clone)]
struct Beginning {
    order: Order,
    bound: Bindings,
    /// For each variable, the variety of the values that it has so far, or 1 if that is not known.
    variety: Vec<f64>,
    remaining: Vec<usize>,
}

/// Gives the rows after the first steps of an order, from those steps and a guess at what the last gives for one row.
/// It has been asked for each shorter beginning before.
pub type Counts<'a> = dyn Fn(&[usize], f64) -> f64 + 'a;

pub struct Orderer<'a> {
    program: &'a Program,
    rule: &'a Rule,
    /// The recursive component of each relation, and of the one that the rule is for. Partial joins have none.
    component: &'a [usize],
    head_component: Option<usize>,
    occurrences: Vec<u32>,
    /// How often each variable occurs in the body alone.
    in_body: Vec<u32>,
    /// For each step, whether a partial join that comes before it would have to be stored.
    stores: Vec<bool>,
    counts: Option<&'a Counts<'a>>,
}

/// Whether the step can give several rows for one.
pub fn multiplies(step: &Step) -> bool {
    matches!(step.action, Action::Match(_) | Action::Demand(_) | Action::Generate(_) | Action::Settled(Query::Rows, ..))
}

impl<'a> Orderer<'a> {
    pub fn new(program: &'a Program, rule: &'a Rule, component: &'a [usize]) -> Self {
        let mut in_body = vec![0; rule.variables()];
        rule.body.iter().flat_map(Step::vars).for_each(|var| in_body[var.index()] += 1);
        let head_component = component.get(rule.head.index()).copied();
        Orderer {
            program,
            rule,
            component,
            head_component,
            occurrences: rule.occurrences(),
            in_body,
            stores: Vec::new(),
            counts: None,
        }
    }

    pub fn storing_before(self, steps: impl Iterator<Item = bool>) -> Self {
        Orderer { stores: steps.collect(), ..self }
    }

    /// Costs then come from the rows themselves.
    pub fn counting(self, counts: &'a Counts<'a>) -> Self {
        Orderer { counts: Some(counts), ..self }
    }

    /// The cheapest order that begins with `start`.
    pub fn cheapest(&self, start: Option<usize>) -> Order {
        let width = if self.rule.body.len() <= MAX_SEARCHED_STEPS { BEAM } else { 1 };
        let kept = if self.counts.is_some() { width.min(COUNTED_BEAM) } else { width };
        let mut beam = vec![self.begin(start)];
        let mut finished = Vec::new();
        while !beam.is_empty() {
            let mut longer = Vec::new();
            for mut beginning in beam {
                self.take_urgent(&mut beginning);
                let mut choices = self.choices(&beginning);
                choices.truncate(width);
                for &choice in &choices {
                    self.take(longer.push_mut(beginning.clone()), choice);
                }
                if choices.is_empty() {
                    finished.push(self.end(beginning));
                }
            }
            // The rows that a beginning ends with are still to be paid for, at least once.
            longer.sort_by_key(|Beginning { order, .. }| (order.cross_products, (order.cost + order.rows).to_bits()));
            beam = Vec::new();
            for beginning in longer {
                if beam.len() < kept && beam.iter().all(|kept: &Beginning| kept.remaining != beginning.remaining) {
                    beam.push(beginning);
                }
            }
        }
        finished.into_iter().min_by_key(Order::rank).expect("a body has an order")
    }

    /// After `start`, always the first step that can run.
    pub fn as_written(&self, start: Option<usize>) -> Order {
        let mut beginning = self.begin(start);
        while let Some(&next) = beginning.remaining.iter().find(|&&at| beginning.bound.can_run(&self.rule.body[at])) {
            self.take(&mut beginning, next);
        }
        self.end(beginning)
    }

    /// After `start`, the tests that can run, and then always the first step that has a key.
    pub fn by_keys(&self, start: usize) -> Order {
        let mut beginning = self.begin(Some(start));
        loop {
            self.take_urgent(&mut beginning);
            let Beginning { bound, remaining, .. } = &beginning;
            let ready = remaining.iter().copied().filter(|&at| bound.can_run(&self.rule.body[at]));
            let rank = |step: &Step| match multiplies(step) {
                true if bound.knows_all(&step.operands) => 0,
                true if bound.has_any(&step.operands) => 1,
                true => 2,
                false => 3,
            };
            let Some(next) = ready.min_by_key(|&at| rank(&self.rule.body[at])) else { return self.end(beginning) };
            self.take(&mut beginning, next);
        }
    }

    /// The steps in this order.
    pub fn along(&self, steps: &[usize]) -> Order {
        let mut beginning = self.begin(None);
        steps[..self.rule.movable()].iter().for_each(|&at| self.take(&mut beginning, at));
        self.end(beginning)
    }

    fn begin(&self, start: Option<usize>) -> Beginning {
        let order = Order { steps: Vec::new(), cross_products: 0, cost: 0.0, rows: 1.0, stored: 0.0 };
        let mut beginning = Beginning {
            order,
            bound: Bindings::default(),
            variety: vec![1.0; self.occurrences.len()],
            remaining: (0..self.rule.movable()).collect(),
        };
        if let Some(start) = start {
            self.take(&mut beginning, start);
            beginning.order.cross_products = 0;
        }
        beginning
    }

    fn end(&self, Beginning { mut order, remaining, .. }: Beginning) -> Order {
        assert!(remaining.is_empty(), "a rule uses a variable that nothing binds: {:?}", self.rule);
        order.steps.extend(self.rule.movable()..self.rule.body.len());
        order
    }

    fn take(&self, Beginning { order, bound, variety, remaining }: &mut Beginning, at: usize) {
        let step = &self.rule.body[at];
        let fanout = self.fanout_given(step, bound, variety);
        let is_keyless = step.read().is_some() && !bound.has_any(&step.operands);
        // A guess that a relation is small is not worth the risk of a quadratic plan.
        let is_guessed = step.matched().is_some_and(|(id, _)| {
            let relation = &self.program.relations[id];
            relation.determined_by > 0 && relation.estimate.as_ref().is_some_and(|size| !size.is_measured)
        });
        let is_risky = is_keyless && (fanout > CROSS_PRODUCT || is_guessed && fanout > PASSING);
        order.cross_products += usize::from(is_risky && self.counts.is_none());
        if self.stores.get(at) == Some(&true) && order.steps.len() > 1 {
            order.cost += COST_OF_STORING * order.rows;
            order.stored += order.rows;
        }
        order.steps.push(at);
        order.rows = self.counts.map_or(order.rows * fanout, |counts| counts(&order.steps, fanout)).min(1e100);
        if multiplies(step) {
            order.cost += order.rows;
        }
        remaining.retain(|&other| other != at);
        if let Some((id, columns)) = step.matched()
            && let Some(size) = &self.program.relations[id].estimate
        {
            for (var, &own) in columns.iter().zip(&size.variety).filter_map(|(column, own)| Some((column.var()?, own)))
            {
                let known = &mut variety[var.index()];
                *known = if bound.has(var) { known.min(own) } else { own };
            }
        }
        bound.run(step);
    }

    fn take_urgent(&self, beginning: &mut Beginning) {
        let can_run = |step: &Step, bound: &Bindings| bound.can_run(step) && self.is_urgent(step, bound);
        while let Some(&next) = beginning.remaining.iter().find(|&&at| can_run(&self.rule.body[at], &beginning.bound)) {
            self.take(beginning, next);
        }
    }

    /// The steps that are worth trying next, the one that gives the fewest rows first.
    fn choices(&self, Beginning { bound, remaining, .. }: &Beginning) -> Vec<usize> {
        let body = &self.rule.body;
        let ready = || remaining.iter().copied().filter(|&at| bound.can_run(&body[at]));
        let mut lookups: Vec<usize> = ready().filter(|&at| multiplies(&body[at])).collect();
        // Ties go by relation, so that the order in which a body is written decides little.
        lookups.sort_by_cached_key(|&at| (self.fanout(&body[at], bound).to_bits(), body[at].read()));
        match lookups.first() {
            None => ready().take(1).collect(),
            // A check can only take rows away, so nothing is gained by putting it off.
            Some(&first) if self.fanout(&body[first], bound) < 1.0 && self.stores.get(first) != Some(&true) => {
                vec![first]
            }
            Some(_) => lookups,
        }
    }

    /// Whether the step tests, or computes something that another step uses. What only the head needs can wait.
    fn is_urgent(&self, step: &Step, bound: &Bindings) -> bool {
        let mut results = step.vars().filter(|&var| !bound.has(var)).peekable();
        let splits = matches!(step.action, Action::Node(_)) && bound.knows(step.operands[0]);
        !multiplies(step) && (splits || results.peek().is_none() || results.any(|var| self.in_body[var.index()] > 1))
    }

    /// The estimated number of rows that the step gives for one.
    pub fn fanout(&self, step: &Step, bound: &Bindings) -> f64 {
        self.fanout_given(step, bound, &[])
    }

    /// Keys that are spread more evenly than a column's values seldom hit its common ones.
    fn fanout_given(&self, step: &Step, bound: &Bindings, variety: &[f64]) -> f64 {
        let wanted = step.vars().filter(|&var| !bound.has(var) && self.occurrences[var.index()] > 1).count();
        if wanted == 0 {
            return PASSING;
        }
        let Some((relation, columns)) = step.matched() else {
            let is_wide = matches!(step.action, Action::Generate(generator) if generator != Generator::MembersFrom);
            return if is_wide { GENERATED_ROWS } else { 1.0 };
        };
        let is_own = self.component.get(relation.index()).is_none_or(|&own| Some(own) == self.head_component);
        let relation = &self.program.relations[relation];
        if columns[..relation.determined_by.min(columns.len())].iter().all(|column| bound.knows(*column)) {
            return 1.0;
        }
        if let Some(estimate) = &relation.estimate {
            let of_key = |at: usize| columns[at].var().and_then(|var| variety.get(var.index()).copied()).unwrap_or(1.0);
            let key = (0..columns.len()).filter(|&at| bound.knows(columns[at]));
            return estimate.sharing(key.map(|at| estimate.variety[at].max(of_key(at)))).max(1.0);
        }
        let columns = &columns[relation.context..];
        let keys = columns.iter().filter(|column| column.var().is_some() && bound.knows(**column)).count();
        let constants = columns.iter().filter(|column| column.var().is_none()).count();
        let size = match columns.len() {
            _ if !relation.facts.is_empty() => relation.facts.len() as f64,
            1 => UNARY_ROWS,
            width if is_own => WIDER_ROWS * (width.clamp(2, 4) - 1) as f64,
            _ => WIDER_ROWS,
        };
        if keys == 0 {
            return (size / VARIETY_OF_CONSTANTS.powi(constants.min(2) as i32)).max(1.0);
        }
        let mut each = ROWS_OF_A_KEY + wanted as f64;
        if !bound.knows(columns[0]) {
            each += MORE_FOR_A_LATER_COLUMN;
        }
        if is_own {
            each *= RECURSIVE_GROWTH;
        }
        each.min(size) / (keys * keys + constants) as f64 + 1.0
    }
}
