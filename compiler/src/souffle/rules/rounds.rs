//! A recursion whose answer depends on the order in which rows come, run round by round.
//!
//! That is a choice, a subsumption other than a bound, or a `.limitsize`. The new rows of a round are one frozen set, its
//! *batch*, which goes through two gates:
//!
//! 1. The first realm stores them, and marks what they subsume.
//! 2. The second joins them with the stored rows. What that derives, and is new, is a *ballot*.
//!
//! The ballots that do not clash, taken in sorted order, are the next batch. Only one batch is ever under way, so the
//! first realm's token shows all its relations as of that round.

use super::emit::{Body, Emitter};
use crate::ir::{
    Action, Functor, Gate, Generator, LOADED_RANK, Op, Operand, Query, RealmId, RelationId, Role, Rule, Seal, Step,
};
use crate::primitive::Primitive;
use crate::souffle::Checked;
use crate::source::Diagnostic;
use crate::util::picked;
use hashbrown::HashMap;

/// What the first realm has of one relation.
struct Stored {
    /// Each batch with its rows.
    new: RelationId,
    all: RelationId,
    subsumed: Option<RelationId>,
    /// For each choice domain, its columns, and the values of those that are taken.
    taken: Vec<(Vec<usize>, RelationId)>,
}

impl Stored {
    fn live_row(&self, seal: Seal, batch: Option<Operand>, row: &[Operand]) -> Vec<Step> {
        let rows = seal.read(Query::Rows, if batch.is_some() { self.new } else { self.all }, batch.as_slice(), row);
        [rows].into_iter().chain(self.subsumed.map(|subsumed| seal.lacks(subsumed, row))).collect()
    }
}

impl Emitter<'_> {
    pub fn in_rounds(&mut self, members: &[RelationId]) -> Checked<()> {
        if let Some(&id) = members.iter().find(|&&id| self.ir.relations[id].role != Role::Plain) {
            let message =
                "Lamvee does not support this aggregate in a recursion with `choice-domain`, `<=` or `.limitsize`";
            let help = "compute it in a relation of its own, outside the recursion";
            return Err(Diagnostic::error(self.ir.relations[id].span, message).help(help));
        }
        let (storing, deriving) = (self.gate(1, RealmId::MAIN), self.gate(2, RealmId::MAIN));
        let (ballots, done) = (self.relation("ballots", 2, deriving.realm), self.relation("done", 1, RealmId::MAIN));
        let rules: Vec<Rule> = self.ir.rules.extract_if(.., |rule| members.contains(&rule.head)).collect();
        let stored: HashMap<RelationId, Stored> =
            members.iter().map(|&id| (id, self.store_batches(id, &storing))).collect();
        for rule in self.ir.rules.iter_mut().filter(|rule| stored.values().any(|own| own.subsumed == Some(rule.head))) {
            for step in &mut rule.body {
                step.action =
                    step.joined().and_then(|id| stored.get(&id)).map_or(step.action, |own| Action::Match(own.all));
            }
        }
        for (rank, rule) in (0..).zip(&rules) {
            let rank = if self.loads(rule) { LOADED_RANK } else { rank };
            let recursive =
                (0..rule.body.len()).filter(|&at| rule.body[at].joined().is_some_and(|id| stored.contains_key(&id)));
            let mut starts: Vec<Option<usize>> = recursive.map(Some).collect();
            starts.extend(starts.is_empty().then_some(None));
            for start in starts {
                self.cast_ballots((rank, rule), start, &stored, [&storing, &deriving], ballots);
            }
        }

        let [batch, token, later_token, cast] = [(); 4].map(|()| self.ir.fresh());
        let (seal, sealed) = (Seal { realm: storing.realm, token }, Step::matching(storing.sealed, [batch, token]));
        let (mut goes_on, mut domains) = (Body::of([sealed.clone()]), Vec::new());
        for &id in members {
            let row = self.ir.fresh_many(self.ir.relations[id].arity);
            self.add(id, &row, &[vec![Step::matching(done, [token])], stored[&id].live_row(seal, None, &row)].concat());
            for (columns, _) in &stored[&id].taken {
                domains.extend([
                    self.int(id.0.into()),
                    self.int(columns.iter().fold(0, |mask, column| mask | 1 << column)),
                ]);
            }
            if let Some(limit) = self.declared(id).and_then(|declared| declared.limit) {
                let (mut counts, limit) = (Body::of([sealed.clone()]), self.int(limit));
                let count = self.count(stored[&id].all, &[], seal, &mut counts);
                let has_room =
                    |answer| Step::new(Action::Compute(Op::Primitive(Primitive::Less), None), [count, limit, answer]);
                goes_on.steps.extend([counts.steps[1].clone(), has_room(Operand::TRUE)]);
                self.add(done, &[token], &[counts.steps, vec![has_room(Operand::FALSE)]].concat());
            }
        }
        let is_empty = Step::new(Action::Compute(Op::Primitive(Primitive::Size), None), [batch, self.int(0)]);
        self.add(done, &[token], &[sealed, is_empty]);
        self.add(storing.request, &[Operand::UNIT], &[]);
        self.add(deriving.request, &[batch, token], &goes_on.steps);

        let derived =
            Seal { realm: deriving.realm, token: later_token }.read(Query::Collect, ballots, &[batch], &[cast]);
        let mut elects = Body::of([Step::matching(deriving.sealed, [batch, token, later_token]), derived]);
        let domains = self.tuple(&domains, &mut elects);
        let next = self.functor(Functor::Elect, &[cast, domains], &mut elects);
        self.add(storing.request, &[next], &elects.steps);
        Ok(())
    }

    /// A row in a batch is `(relation, rank of its rule, columns.., ())`.
    fn store_batches(&mut self, id: RelationId, gate: &Gate) -> Stored {
        let arity = self.ir.relations[id].arity;
        let (new, all) = (self.relation("new", arity + 1, gate.realm), self.relation("stored", arity, gate.realm));
        for (own, suffix) in [(new, "new"), (all, "stored")] {
            self.ir.relations[own].name = format!("{}.{suffix}", self.ir.label(id));
        }
        let ([batch, ballot, rank], row) = ([(); 3].map(|()| self.ir.fresh()), self.ir.fresh_many(arity));
        let mut body = Body::of([
            Step::matching(gate.admitted, [batch]),
            Step::new(Action::Generate(Generator::Members), [batch, ballot]),
        ]);
        let parts = [&[self.int(id.0.into()), rank], &row[..], &[Operand::UNIT]].concat();
        self.untuple(ballot, &parts, &mut body);
        let in_batch = [&[batch], &row[..]].concat();
        self.add(new, &in_batch, &body.steps);
        self.add(all, &row, &[Step::matching(new, in_batch)]);
        let mut taken = Vec::new();
        for columns in self.declared(id).map(|declared| declared.domains.clone()).unwrap_or_default() {
            let values = self.relation("taken", columns.len(), gate.realm);
            self.add(values, &picked(&row, &columns), &[Step::matching(all, &row[..])]);
            taken.push((columns, values));
        }
        let subsumed = self.subsumed.get(&id).copied();
        subsumed.into_iter().for_each(|subsumed| self.ir.relations[subsumed].realm = Some(gate.realm));
        Stored { new, all, subsumed, taken }
    }

    /// The rule, with the atom at `start` reading the batch. One that is not recursive runs for the first batch, `()`.
    fn cast_ballots(
        &mut self,
        (rank, rule): (i64, &Rule),
        start: Option<usize>,
        stored: &HashMap<RelationId, Stored>,
        [storing, deriving]: [&Gate; 2],
        ballots: RelationId,
    ) {
        let (mut rule, variables) = (rule.clone(), self.ir.fresh_many(rule.variables()));
        rule.operands_mut().for_each(|operand| *operand = operand.var().map_or(*operand, |var| variables[var.index()]));
        let (batch, seal) =
            (start.map_or(Operand::UNIT, |_| self.ir.fresh()), Seal { realm: storing.realm, token: self.ir.fresh() });
        let mut body = Body::of([Step::matching(deriving.admitted, [batch, seal.token])]);
        for (at, step) in rule.body.iter().enumerate() {
            match step.joined().and_then(|id| stored.get(&id)) {
                Some(own) => {
                    body.steps.extend(own.live_row(seal, (start == Some(at)).then_some(batch), &step.operands))
                }
                None => body.steps.push(step.clone()),
            }
        }
        let own = &stored[&rule.head];
        body.steps.push(seal.lacks(own.all, &rule.columns));
        body.steps
            .extend(own.taken.iter().map(|(columns, values)| seal.lacks(*values, &picked(&rule.columns, columns))));
        let parts = [&[self.int(rule.head.0.into()), self.int(rank)], &rule.columns[..], &[Operand::UNIT]].concat();
        let ballot = self.tuple(&parts, &mut body);
        self.rule(ballots, &[batch, ballot], &body.steps, rule.span);
    }
}
