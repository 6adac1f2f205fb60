//! Goals to the steps of a rule.

use super::calls::{first_awaiting, is_call};
use super::goal::{Goal, Variable, What, ungrounded};
use super::numbering::Numbering;
use crate::constant::{Constant, Constants};
use crate::ir::{
    self, Action, Finding, Gate, Op, Operand, Phrase, RealmId, RealmKind, Relation, RelationId, Rule, Seal, Step, Tag,
    Var, report_row,
};
use crate::souffle::declare::Declarations;
use crate::souffle::syntax::ast::{Builtin, Test};
use crate::souffle::{Checked, Kind, Linkage};
use crate::source::{Diagnostic, Span};
use hashbrown::HashMap;
use indexmap::IndexMap;

/// The time to order a body grows faster than its length.
const MAX_STEPS: usize = 500;

pub struct Emitter<'a> {
    pub declarations: &'a Declarations<'a>,
    pub constants: &'a mut Constants,
    pub linkage: &'a mut Linkage,
    pub ir: ir::Builder,
    /// The relation and the clause at hand, and the types of its variables.
    pub owner: RelationId,
    pub span: Span,
    pub kinds: HashMap<Var, Kind>,
    pub is_subsumption: bool,
    /// Each report of a failure, with the relation whose rule can fail so.
    pub checks: Vec<(RelationId, RelationId)>,
    /// For each relation with `<=`, its pairs of a worse row and a better one.
    pub dominated: IndexMap<RelationId, RelationId>,
    pub numbering: Numbering,
    pub named_rules: HashMap<Rule, Vec<ir::Variable>>,
    facts: HashMap<RelationId, RelationId>,
    projections: HashMap<(RelationId, Vec<usize>), RelationId>,
}

/// A rule's body so far.
pub struct Body {
    pub realm: RealmId,
    pub steps: Vec<Step>,
    /// The goals' variables that have a value by now.
    pub values: HashMap<Var, Operand>,
    /// In a clause's own body, the variables of its head, and those of the goals that are still to come.
    pub wanted: Option<Vec<Var>>,
    /// The variables that are read once the goal at hand is done.
    pub live: Vec<Var>,
}

impl Body {
    pub fn new(realm: RealmId) -> Body {
        Body { realm, steps: Vec::new(), values: HashMap::new(), wanted: None, live: Vec::new() }
    }

    pub fn of(steps: impl Into<Vec<Step>>) -> Body {
        Body { steps: steps.into(), ..Body::new(RealmId::MAIN) }
    }

    pub fn push(&mut self, action: Action, operands: impl Into<Vec<Operand>>) {
        self.steps.push(Step::new(action, operands));
    }

    pub fn bind(&mut self, var: Var, value: Operand) {
        let known = *self.values.entry(var).or_insert(value);
        if known != value {
            self.push(Action::Equal, [known, value]);
        }
    }

    /// Their values, which they must have.
    pub fn known(&self, vars: &[Var]) -> Vec<Operand> {
        vars.iter().map(|var| self.values[var]).collect()
    }

    pub fn operands(&self, vars: &[Var], variables: &[Variable]) -> Checked<Vec<Operand>> {
        let missing: Vec<Var> = vars.iter().copied().filter(|var| !self.values.contains_key(var)).collect();
        if missing.is_empty() { Ok(self.known(vars)) } else { Err(ungrounded(missing, variables)) }
    }
}

impl<'a> Emitter<'a> {
    pub fn new(declarations: &'a Declarations<'a>, (constants, linkage): (&'a mut Constants, &'a mut Linkage)) -> Self {
        let (ir, owner, span, kinds, checks, dominated, numbering, facts, projections) = Default::default();
        Emitter {
            declarations,
            constants,
            linkage,
            is_subsumption: false,
            ir,
            owner,
            span,
            kinds,
            checks,
            dominated,
            numbering,
            facts,
            projections,
            named_rules: HashMap::new(),
        }
    }

    pub fn int(&mut self, n: i64) -> Operand {
        Operand::Const(self.constants.intern(Constant::Int(n)))
    }

    /// Whether the body reads a relation that is recursive together with the one at hand.
    pub fn is_recursive(&self, body: &Body) -> bool {
        let stratum = |id: RelationId| self.declared(id).map(|declared| declared.stratum);
        body.steps.iter().filter_map(Step::joined).any(|id| stratum(id) == stratum(self.owner))
    }

    /// A new relation, named after the one at hand.
    pub fn relation(&mut self, suffix: &str, arity: usize, realm: RealmId) -> RelationId {
        let name = format!("{}.{suffix}", self.ir.relations[self.owner].name);
        self.ir.add(Relation::new(name, self.span, arity, Some(realm)))
    }

    /// A new realm, which is called from `caller` with so many keys.
    pub fn gate(&mut self, keys: usize, caller: RealmId) -> Gate {
        let (realm, owner) = (self.ir.realm(RealmKind::Freeze, RealmId::MAIN), self.ir.label(self.owner).to_owned());
        let admitted = self.ir.admitted((&owner, self.span), keys, realm);
        self.ir.gate((&owner, self.span), admitted, caller)
    }

    pub fn rule(&mut self, head: RelationId, columns: &[Operand], body: &[Step], span: Span) {
        self.named_rule(Rule { head, columns: columns.to_vec(), body: body.to_vec(), span }, &[]);
    }

    fn named_rule(&mut self, mut rule: Rule, variables: &[ir::Variable]) {
        let mut variables = rule.knowing(variables);
        rule.carrying(&mut variables, Rule::renumber);
        let mut named = rule.clone();
        if crate::ir::simplify(&mut rule) {
            // A variable that nothing else needs can keep a step alive, and then the two differ.
            if !variables.is_empty() && named.carrying(&mut variables, crate::ir::simplify) && named == rule {
                self.named_rules.insert(named, variables);
            }
            self.ir.rules.push(rule);
        }
    }

    pub fn add(&mut self, head: RelationId, columns: &[Operand], body: &[Step]) {
        self.rule(head, columns, body, self.span);
    }

    /// A rule for a declared relation, or a fact.
    pub fn derive(&mut self, head: RelationId, mut row: Vec<Operand>, body: &Body, variables: &[ir::Variable]) {
        row.resize(self.ir.relations[head].arity, Operand::UNIT);
        let constant = |operand: &Operand| if let Operand::Const(id) = *operand { Some(id) } else { None };
        let Some(fact) = row.iter().map(constant).collect::<Option<Vec<_>>>().filter(|_| body.steps.is_empty()) else {
            return self.named_rule(Rule { head, columns: row, body: body.steps.clone(), span: self.span }, variables);
        };
        let table = self.facts.get(&head).copied().unwrap_or_else(|| {
            let (table, row) = (self.relation("facts", row.len(), RealmId::MAIN), Operand::row(row.len()));
            self.ir.relations[table].realm = None;
            self.add(head, &row, &[Step::matching(table, &row[..])]);
            table
        });
        self.facts.insert(head, table);
        self.ir.relations[table].facts.push(fact);
    }

    /// Runs an operation that cannot fail.
    pub fn compute(&mut self, op: Op, arguments: &[Operand], body: &mut Body) -> Operand {
        self.ir.compute(op, arguments, &mut body.steps)
    }

    pub fn report_failure(&mut self, op: Op, arguments: &[Operand], span: Span, body: &Body) {
        let (report, owner) =
            (self.ir.report(Finding::Failure(op), body.realm, span), self.ir.label(self.owner).to_owned());
        let relation = self.ir.reporting(&owner, report, body.realm);
        let failing = [&body.steps[..], &[Step::new(Action::Fails(op), arguments)]].concat();
        self.add(relation, &report_row(arguments), &failing);
        self.checks.push((self.owner, relation));
    }

    /// Builds the right-nested tuple of some words.
    pub fn tuple(&mut self, parts: &[Operand], body: &mut Body) -> Operand {
        let pair = |right: Operand, left: Operand| match (left, right) {
            (Operand::Const(left), Operand::Const(right)) => {
                Operand::Const(self.constants.intern(Constant::Pair(left, right)))
            }
            _ => {
                let whole = self.ir.fresh();
                body.push(Action::Node(Tag::Pair), [whole, left, right]);
                whole
            }
        };
        parts.iter().copied().rev().reduce(pair).unwrap_or(Operand::UNIT)
    }

    /// Requires `whole` to be the tuple of the `parts`.
    pub fn untuple(&mut self, mut whole: Operand, parts: &[Operand], body: &mut Body) {
        let (&last, others) = parts.split_last().unwrap_or((&Operand::UNIT, &[]));
        for &part in others {
            let rest = self.ir.fresh();
            body.push(Action::Node(Tag::Pair), [whole, part, rest]);
            whole = rest;
        }
        body.push(Action::Equal, [whole, last]);
    }

    /// Their values, with a new variable for each that has none.
    pub fn known_or_fresh(&mut self, vars: &[Var], body: &mut Body) -> Vec<Operand> {
        vars.iter().map(|&var| *body.values.entry(var).or_insert_with(|| self.ir.fresh())).collect()
    }

    /// The planner orders steps anew. Here, what can fail comes late, so that it fails only on rows that pass all else.
    pub fn goals(&mut self, goals: &[Goal], body: &mut Body, variables: &[Variable]) -> Checked<()> {
        let mut waiting: Vec<&Goal> = goals.iter().filter(|goal| !matches!(goal.what, What::Typed(_))).collect();
        let lateness = |this: &Self, goal: &Goal, waiting: &[&Goal], body: &Body| match goal.what {
            What::Call(Builtin::Counter) => 8,
            // These fail only for a bad pattern or a vast string, so they can guard the others.
            What::Test(Test::Matches, _) | What::Call(Builtin::Concatenate) => 4,
            _ if this.can_fail(goal, body) && goal.leads_to_test(waiting, |var| body.values.contains_key(var)) => 5,
            _ if this.can_fail(goal, body) => 7,
            What::Group(_) => 3,
            What::Call(Builtin::Range | Builtin::Ordinal) => 2,
            What::Atom(_) => 1,
            _ => 0,
        };
        let (has_calls, read_in_the_end) = (waiting.iter().any(|goal| is_call(goal)), body.live.clone());
        let counts = waiting.iter().any(|goal| matches!(goal.what, What::Call(Builtin::Counter)));
        while !waiting.is_empty() {
            let ready =
                waiting.iter().enumerate().filter(|(_, goal)| goal.is_ready(|var| body.values.contains_key(var)));
            let awaiting = has_calls.then(|| first_awaiting(&waiting, body)).flatten().unwrap_or(usize::MAX);
            let mut ranked = ready.map(|(at, goal)| match goal.what {
                What::Atom(_) if at >= awaiting && !goal.vars.iter().all(|var| body.values.contains_key(var)) => {
                    (6, at)
                }
                _ => (lateness(self, goal, &waiting, body), at),
            });
            let Some((_, at)) = ranked.clone().find(|&(lateness, _)| lateness == 0).or_else(|| ranked.by_ref().min())
            else {
                let needs = waiting.iter().flat_map(|goal| goal.group().map_or(&goal.vars, |group| &group.keys));
                return Err(ungrounded(needs.copied().filter(|var| !body.values.contains_key(var)), variables));
            };
            let goal = waiting.remove(at);
            if let (What::Call(Builtin::Counter), Some(wanted)) = (&goal.what, &mut body.wanted) {
                wanted.extend(waiting.iter().flat_map(|goal| goal.group().map_or(&goal.vars, |group| &group.keys)));
            }
            if is_call(goal) {
                // `autoinc` tells solutions apart by all that they have.
                let later = if counts { Vec::from_iter(goals) } else { waiting.clone() };
                body.live = later.iter().flat_map(|goal| goal.shared()).chain(read_in_the_end.clone()).collect();
                body.live.push(goal.vars[0]);
            }
            self.goal(goal, body, variables)?;
            if body.steps.len() > MAX_STEPS {
                return Err(Diagnostic::error(self.span, format!("a rule may have {MAX_STEPS} atoms and operations")));
            }
        }
        Ok(())
    }

    fn goal(&mut self, goal: &Goal, body: &mut Body, variables: &[Variable]) -> Checked<()> {
        let vars = &goal.vars[..];
        match &goal.what {
            What::Typed(_) => {}
            &What::Atom(id) => {
                let mut row = self.known_or_fresh(vars, body);
                row.resize(self.ir.relations[id].arity, Operand::UNIT);
                body.push(Action::Match(id), row);
            }
            What::Absent(id, columns) => {
                let rows = self.projection(*id, columns);
                body.steps.push(Seal::STRATUM.lacks(rows, &padded(body.known(vars))));
            }
            What::Literal(literal) => body.bind(vars[0], self.literal(literal, self.kinds[&vars[0]])),
            What::Test(Test::Equal, true) => {
                let [from, to] =
                    if body.values.contains_key(&vars[0]) { [vars[0], vars[1]] } else { [vars[1], vars[0]] };
                body.bind(to, body.values[&from]);
            }
            What::Test(..) | What::Precedes(_) | What::Same(_) => self.test(goal, body),
            &What::Call(builtin) => {
                let result = self.call(builtin, goal, body)?;
                body.bind(vars[0], result);
            }
            What::Cast(_) => self.cast(goal, body)?,
            What::Record | What::Branch(..) => self.compound(goal, body),
            What::Group(group) => self.group(group, goal, body, variables)?,
        }
        Ok(())
    }

    fn compound(&mut self, goal: &Goal, body: &mut Body) {
        let (whole, fields) = (goal.vars[0], &goal.vars[1..]);
        let builds = fields.iter().all(|field| body.values.contains_key(field));
        let mut parts = self.known_or_fresh(fields, body);
        if let What::Branch(sum, branch) = goal.what {
            let name = &self.declarations.types.types.sums[sum].branches[branch].name;
            parts.insert(0, Operand::Const(self.constants.symbol(name)));
        }
        // A record of one field must differ from that field, which may be `nil`.
        parts.extend((parts.len() == 1).then_some(Operand::UNIT));
        if builds {
            let built = self.tuple(&parts, body);
            body.bind(whole, built);
        } else {
            self.untuple(body.values[&whole], &parts, body);
        }
    }

    /// The relation of some of the columns of another.
    fn projection(&mut self, id: RelationId, columns: &[usize]) -> RelationId {
        if columns.len() == self.declarations.get(id).written.columns.len() {
            return id;
        }
        if let Some(&known) = self.projections.get(&(id, columns.to_vec())) {
            return known;
        }
        let row = Operand::row(self.ir.relations[id].arity);
        let kept = padded(columns.iter().map(|&column| row[column]).collect());
        let name = format!("{}.some", self.ir.relations[id].name);
        let projection = self.ir.add(Relation::new(name, self.span, kept.len(), Some(RealmId::MAIN)));
        self.add(projection, &kept, &[Step::matching(id, row)]);
        let cell = |column: usize| {
            columns
                .iter()
                .position(|&kept| kept == column)
                .map_or(Phrase::name("_"), |at| Phrase::Word(Operand::Var(Var::new(at))))
        };
        let phrase =
            Phrase::Atom(self.ir.relations[id].name.clone(), (0..self.ir.relations[id].arity).map(cell).collect());
        self.ir.captions.relations.insert(projection, ir::Caption { phrase, is_named: false });
        self.projections.insert((id, columns.to_vec()), projection);
        projection
    }
}

/// A row with at least one column.
pub fn padded(row: Vec<Operand>) -> Vec<Operand> {
    if row.is_empty() { vec![Operand::UNIT] } else { row }
}
