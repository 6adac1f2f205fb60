//! How both front ends make rules, gates and reports.

use super::{Action, Finding, Gate, Op, Operand, Program, Query, Realm, RealmId, RealmKind, Relation, RelationId};
use super::{Report, ReportId, Role, Step, Var};
use crate::source::Span;
use hashbrown::HashMap;
use std::ops::{Deref, DerefMut};

/// A program under construction. Its variables are numbered across all rules, until each is renumbered.
#[derive(Default)]
pub struct Builder {
    program: Program,
    variables: u32,
    report_ids: HashMap<Report, ReportId>,
}

impl Deref for Builder {
    type Target = Program;

    fn deref(&self) -> &Program {
        &self.program
    }
}

impl DerefMut for Builder {
    fn deref_mut(&mut self) -> &mut Program {
        &mut self.program
    }
}

impl Builder {
    pub fn finish(self) -> Program {
        self.program
    }

    pub fn fresh(&mut self) -> Operand {
        self.variables += 1;
        Operand::Var(Var(self.variables))
    }

    pub fn fresh_many(&mut self, count: usize) -> Vec<Operand> {
        (0..count).map(|_| self.fresh()).collect()
    }

    /// Adds an operation to a body, and gives its result. Where it fails, the body does not hold.
    pub fn compute(&mut self, op: Op, arguments: &[Operand], body: &mut Vec<Step>) -> Operand {
        let result = self.fresh();
        body.push(Step::new(Action::Compute(op, None), [arguments, &[result]].concat()));
        result
    }

    pub fn realm(&mut self, kind: RealmKind, owner: RealmId) -> RealmId {
        self.realms.push(Realm { kind, owner, used: kind == RealmKind::Main, may_starve: false, cells: None });
        RealmId::new(self.realms.len() - 1)
    }

    /// The relation of the keys that a `freeze` realm is to work on. `owner` is the start of its name.
    pub fn admitted(&mut self, (owner, span): (&str, Span), keys: usize, realm: RealmId) -> RelationId {
        self.add(Relation { role: Role::Gate, ..Relation::new(format!("{owner}.admitted"), span, keys, Some(realm)) })
    }

    /// A gate from the `caller` into the realm of these `admitted` keys.
    pub fn gate(&mut self, (owner, span): (&str, Span), admitted: RelationId, caller: RealmId) -> Gate {
        let (keys, realm) = (self.relations[admitted].arity, self.relations[admitted].realm);
        let [request, sealed] = [("request", keys), ("sealed", keys + 1)].map(|(suffix, arity)| {
            let relation = Relation::new(format!("{owner}.{suffix}"), span, arity, Some(caller));
            self.add(Relation { role: Role::Gate, determined_by: keys, ..relation })
        });
        let realm = realm.expect("keys are admitted to a realm");
        self.gates.push_mut(Gate { request, admitted, sealed, realm }).clone()
    }

    /// Equal findings at one place, for one owner, are one report.
    pub fn report(&mut self, finding: Finding, realm: RealmId, span: Span) -> ReportId {
        let report = Report { finding, span, owner: self.realms[realm].owner };
        *self.report_ids.entry(report).or_insert_with_key(|report| {
            self.program.reports.push(report.clone());
            ReportId::new(self.program.reports.len() - 1)
        })
    }

    /// A relation whose rows make the report, each a [`report_row`].
    pub fn reporting(&mut self, owner: &str, report: ReportId, realm: RealmId) -> RelationId {
        let suffix = match self.reports[report].finding {
            Finding::Uses(_) => "uses",
            Finding::Warning(_) => "warning",
            _ => "error",
        };
        let relation = Relation::new(format!("{owner}.{suffix}"), self.reports[report].span, 2, Some(realm));
        self.add(Relation { role: Role::Report(report), ..relation })
    }
}

/// The row of a report that shows up to two words.
pub fn report_row(words: &[Operand]) -> [Operand; 2] {
    [0, 1].map(|at| words.get(at).copied().unwrap_or(Operand::UNIT))
}

/// What shows that a relation has finished.
#[derive(Clone, Copy)]
pub struct Seal {
    pub realm: RealmId,
    pub token: Operand,
}

impl Seal {
    /// A lower stratum needs no gate: whoever reads it waits for it.
    pub const STRATUM: Seal = Seal { realm: RealmId::MAIN, token: Operand::UNIT };

    pub fn read(self, query: Query, relation: RelationId, key: &[Operand], rest: &[Operand]) -> Step {
        Step::new(Action::Settled(query, relation, self.realm), [&[self.token], key, rest].concat())
    }

    pub fn lacks(self, relation: RelationId, row: &[Operand]) -> Step {
        self.read(Query::Contains, relation, row, &[Operand::FALSE])
    }
}
