//! Which relations are small, and the steps by which a reader comes to know some columns from those.

use super::columns_read;
use super::sideways::bind;
use crate::ir::{Action, Analysis, Bindings, Operand, Program, RelationId, Role, Rule, Step};
use hashbrown::{HashMap, HashSet};

/// What a column is taken to have where nothing is known of it, and a key of an input that has not been seen.
pub const UNKNOWN_VALUES: f64 = 10_000.0;
const UNKNOWN_MATCHES: f64 = 8.0;
/// Once a column is known, a further match must give hardly more rows than it takes.
const NARROW: f64 = 2.0;

/// The steps of a reader's rule that give values for some columns.
#[derive(Clone)]
pub struct Seed {
    /// Positions in the body.
    pub steps: Vec<usize>,
    pub columns: Vec<usize>,
    /// About how many rows those give.
    pub rows: f64,
}

/// The rows of the derived relations whose size can be told.
#[derive(Default)]
pub struct Sizes(HashMap<RelationId, f64>);

impl Sizes {
    pub fn set(&mut self, id: RelationId, rows: f64) {
        self.0.insert(id, rows);
    }

    /// Takes in a relation that is not recursive, after all those that it reads.
    pub fn add(&mut self, program: &Program, id: RelationId, rules: &[usize]) {
        let of_rule = |&position: &usize| {
            let rule = &program.rules[position];
            let (_, bound, rows) = self.reach(program, rule, &rule.columns, &|_| true, true);
            bound.knows_all(&rule.columns).then_some(rows)
        };
        let relation = &program.relations[id];
        let of_requests =
            || program.gates.iter().filter(|gate| gate.admitted == id).map(|gate| self.0.get(&gate.request)).sum();
        let rows: Option<f64> = match relation.role {
            Role::Gate if program.gates.iter().any(|gate| gate.admitted == id) => of_requests(),
            Role::Gate if rules.is_empty() => None,
            Role::Plain | Role::Gate => rules.iter().map(of_rule).sum(),
            _ => None,
        };
        rows.into_iter().for_each(|rows| self.set(id, rows + relation.facts.len() as f64));
    }

    /// `None` if the reading step would know none of the `open` columns.
    pub fn seed(
        &self,
        program: &Program,
        rule: &Rule,
        (step, open): (usize, &[usize]),
        usable: &dyn Fn(RelationId) -> bool,
    ) -> Option<Seed> {
        let operands = columns_read(&rule.body[step])?;
        let (steps, bound, rows) = self.reach(program, rule, &super::picked(operands, open), usable, false);
        let with = |columns: Vec<usize>, steps: Vec<usize>, rows: f64| {
            (!columns.is_empty()).then_some(Seed { steps, columns, rows })
        };
        let columns_where =
            |holds: &dyn Fn(Operand) -> bool| open.iter().copied().filter(|&at| holds(operands[at])).collect();
        let constant = with(columns_where(&|operand| operand.var().is_none()), Vec::new(), 1.0);
        // Beside a constant, a large relation would only add work.
        match constant {
            Some(_) if !bound.has_any(operands) || rows * super::SELECTIVE > UNKNOWN_VALUES => constant,
            _ => with(columns_where(&|operand| bound.knows(operand)), steps, rows),
        }
    }

    /// Takes the steps that lead to the `goal`, the narrowest match first, and gives them with what they bind and their rows.
    /// Unless it needs `all` of the goal, it is content with a part.
    fn reach(
        &self,
        program: &Program,
        rule: &Rule,
        goal: &[Operand],
        usable: &dyn Fn(RelationId) -> bool,
        all: bool,
    ) -> (Vec<usize>, Bindings, f64) {
        let (mut steps, mut bound, mut rows) = (Vec::new(), Bindings::default(), 1.0);
        let mut waiting = connected(rule, goal, usable);
        loop {
            let is_content = if all { bound.knows_all(goal) } else { bound.has_any(goal) };
            let fanout = |step: &Step| match step.action {
                Action::Match(id) => self.matches(program, id, &step.operands, &bound),
                _ => bound.can_run(step).then_some(0.0),
            };
            let options = waiting.iter().enumerate().filter_map(|(place, &at)| Some((place, fanout(&rule.body[at])?)));
            let narrowest = options.min_by(|a, b| a.1.total_cmp(&b.1));
            let Some((place, fanout)) = narrowest.filter(|&(_, fanout)| !is_content || fanout <= NARROW) else { break };
            rows *= fanout.max(1.0);
            bind(program, &rule.body[waiting[place]], &mut bound);
            steps.push(waiting.remove(place));
        }
        (steps, bound, rows)
    }

    /// The rows that a match gives for one, if that can be told.
    fn matches(&self, program: &Program, id: RelationId, operands: &[Operand], bound: &Bindings) -> Option<f64> {
        let (relation, key) = (&program.relations[id], || (0..operands.len()).filter(|&at| bound.knows(operands[at])));
        match (relation.role, &relation.estimate) {
            _ if bound.knows_all(operands) => Some(1.0),
            // An input that is still open may come to have any number of rows.
            (Role::Input(_), _) if key().next().is_none() => relation.rows.map(|rows| rows as f64),
            (Role::Input(_), Some(size)) => Some(size.matching(key())),
            (Role::Input(_), None) => Some(UNKNOWN_MATCHES),
            _ => self.0.get(&id).copied(),
        }
    }
}

/// The positions of the matches and the scalar steps that have to do with the goal.
fn connected(rule: &Rule, goal: &[Operand], usable: &dyn Fn(RelationId) -> bool) -> Vec<usize> {
    let is_fit = |step: &Step| match step.action {
        Action::Match(id) => usable(id),
        Action::Compute(crate::ir::Op::Draw, _) => false,
        Action::Compute(..) | Action::Node(_) => true,
        _ => false,
    };
    let mut others = Vec::from_iter((0..rule.movable()).filter(|&at| is_fit(&rule.body[at])));
    let (mut touched, mut found) = (Bindings::default(), Vec::new());
    touched.bind_all(goal);
    while let Some(place) = others.iter().position(|&at| touched.has_any(&rule.body[at].operands)) {
        touched.run(&rule.body[others[place]]);
        found.push(others.remove(place));
    }
    found
}

/// For each relation, whether the recursion may come to depend on it. That must close no cycle, and make nothing wait that
/// would not have: for a relation that might never end, or with a `freeze`, for an input that is open or for another gate.
pub fn usable(program: &Program, members: &[RelationId]) -> Vec<bool> {
    let (analysis, realm) = (Analysis::new(program), program.freeze_realm(members[0]));
    let holds_up = |&id: &RelationId| match program.relations[id].role {
        Role::Input(_) => program.relations[id].rows.is_none() && !program.gates.is_empty(),
        Role::Gate => true,
        _ => program.freeze_realm(id).is_some_and(|own| Some(own) != realm),
    };
    let held_up = analysis.downstream(program.relation_ids().filter(holds_up));
    let closes_cycle = analysis.downstream(members.iter().copied());
    // A realm waits for all that its own relations read anyway.
    let is_beside = |id: RelationId| realm.is_some() && program.freeze_realm(id) == realm;
    let is_usable = |id: RelationId| {
        !closes_cycle[id.index()] && !analysis.unbounded[id.index()] && (!held_up[id.index()] || is_beside(id))
    };
    program.relation_ids().map(is_usable).collect()
}

/// About how many values the widest of these columns has, if they all come from inputs that have been seen.
pub fn values(program: &Program, deriving: &[Vec<usize>], id: RelationId, columns: &[usize]) -> Option<f64> {
    let mut pending = Vec::from_iter(columns.iter().map(|&column| (id, column)));
    let (mut seen, mut most) = (HashSet::<(RelationId, usize)>::from_iter(pending.iter().copied()), 1.0_f64);
    while let Some((id, column)) = pending.pop() {
        let relation = &program.relations[id];
        most = most.max(match relation.role {
            Role::Input(_) => relation.estimate.as_ref()?.values[column],
            Role::Plain => relation.facts.len() as f64,
            _ => return None,
        });
        for rule in deriving[id.index()].iter().map(|&position| &program.rules[position]) {
            let operand = rule.columns[column];
            let mut sources =
                rule.body.iter().filter_map(Step::matched).filter_map(|(source, operands)| {
                    Some((source, operands.iter().position(|&other| other == operand)?))
                });
            if operand.var().is_some() {
                let source = sources.next()?;
                pending.extend(seen.insert(source).then_some(source));
            }
        }
    }
    Some(most)
}
