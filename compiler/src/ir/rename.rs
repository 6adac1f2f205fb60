//! The parts of a program, for a copy in which relations have other ids.

use super::{Action, Gate, OutputForm, RelationId, Role, Rule};

impl Role {
    pub fn renamed(self, new: impl Fn(RelationId) -> RelationId) -> Role {
        match self {
            Role::Aggregate(aggregate, source) => Role::Aggregate(aggregate, new(source)),
            Role::Answers { window, rows, asked } => Role::Answers { window, rows: new(rows), asked: new(asked) },
            Role::Admitted { proposed, next, halt } => {
                Role::Admitted { proposed: new(proposed), next: new(next), halt: halt.map(new) }
            }
            Role::Subsumed(admitted) => Role::Subsumed(new(admitted)),
            Role::Plain | Role::Input(_) | Role::Report(_) | Role::Cell | Role::Gate => self,
        }
    }
}

impl Rule {
    pub fn renamed(&self, new: impl Fn(RelationId) -> RelationId) -> Rule {
        let mut rule = Rule { head: new(self.head), ..self.clone() };
        for step in &mut rule.body {
            if let Action::Match(id) | Action::Demand(id) | Action::Settled(_, id, _) = &mut step.action {
                *id = new(*id);
            }
        }
        rule
    }
}

impl Gate {
    pub fn renamed(&self, new: impl Fn(RelationId) -> RelationId) -> Gate {
        Gate { request: new(self.request), admitted: new(self.admitted), sealed: new(self.sealed), realm: self.realm }
    }
}

impl OutputForm {
    pub fn renamed(&self, new: impl Fn(RelationId) -> RelationId) -> OutputForm {
        match self.clone() {
            OutputForm::Set { relation, exists, template } => {
                OutputForm::Set { relation: new(relation), exists: new(exists), template }
            }
            OutputForm::Value { relation, template } => OutputForm::Value { relation: new(relation), template },
            cell @ OutputForm::Cell(_) => cell,
        }
    }
}
