//! What every pass may assume of the rules, and must leave true.

use super::{Action, Analysis, Bindings, Generator, Merge, Program, Query, Reduction, Role, Rule, Step};

type Verdict = Result<(), String>;

fn require(holds: bool, otherwise: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(otherwise()) }
}

impl Program {
    /// In a debug build, panics unless the program is well formed `after` this pass.
    pub fn debug_verify(&self, after: &str) {
        if cfg!(debug_assertions)
            && let Err(fault) = self.verify()
        {
            panic!("after `{after}`, {fault}");
        }
    }

    /// Every row has the arity of its relation, and every variable is bound before it is needed.
    pub fn verify(&self) -> Verdict {
        for relation in &self.relations {
            let fault = |what: &str| format!("`{}` {what}", relation.name);
            require(relation.facts.iter().all(|row| row.len() == relation.arity), || {
                fault("has a fact of another arity")
            })?;
            require(relation.merge == Merge::Set || relation.arity > 0, || fault("has no column to merge"))?;
            require(!matches!(relation.role, Role::Report(_)) || relation.arity == 2, || fault("is no pair of words"))?;
        }
        for gate in &self.gates {
            let [request, admitted, sealed] =
                [gate.request, gate.admitted, gate.sealed].map(|id| self.relations[id].arity);
            require(request == admitted && sealed == request + 1, || {
                format!("the gate of `{}` has keys of different arities", self.label(gate.request))
            })?;
        }
        self.rules.iter().try_for_each(|rule| {
            let verdict = self.verify_arities(rule).and_then(|()| verify_bindings(rule));
            verdict.map_err(|fault| format!("a rule for `{}` {fault}: {rule:?}", self.label(rule.head)))
        })
    }

    /// For a program without gates: no relation is read as finished by its own recursion.
    pub fn verify_strata(&self) -> Verdict {
        let component = Analysis::new(self).component;
        for rule in &self.rules {
            for step in &rule.body {
                let Action::Settled(_, relation, _) = step.action else { continue };
                require(component[relation.index()] != component[rule.head.index()], || {
                    format!("`{}` waits for `{}`, which depends on it", self.label(rule.head), self.label(relation))
                })?;
            }
        }
        Ok(())
    }

    fn verify_arities(&self, rule: &Rule) -> Verdict {
        let head = &self.relations[rule.head];
        require(rule.columns.len() == head.arity, || "has a head of another arity".to_owned())?;
        require(!matches!(head.role, Role::Input(_)), || "derives an input".to_owned())?;
        for (position, step) in rule.body.iter().enumerate() {
            require(self.fits(step), || format!("has the wrong number of operands in step {}", position + 1))?;
        }
        Ok(())
    }

    fn fits(&self, step: &Step) -> bool {
        let (count, arity) = (step.operands.len(), step.read().map_or(0, |id| self.relations[id].arity));
        match step.action {
            Action::Match(_) | Action::Demand(_) => count == arity,
            Action::Equal => count == 2,
            Action::Compute(op, _) => count == 2 + usize::from(op.is_binary()),
            Action::Fails(op) => count == 1 + usize::from(op.is_binary()),
            Action::Node(_) | Action::Settled(Query::Limit(_), ..) => count == 3,
            Action::Generate(Generator::Members | Generator::Components { .. }) => count == 2,
            Action::Generate(Generator::Call(_)) => count >= 2,
            Action::Generate(_) => count == 3,
            Action::Settled(Query::Contains | Query::Subsumed, ..) => count == arity + 2,
            Action::Settled(Query::Within(window), ..) => {
                window.keys < arity && count == step.needs() + window.answers(arity)
            }
            // The relation may hold the sums themselves, as under retraction.
            Action::Settled(Query::Reduce(Reduction::Sum(_)), ..) => (2..=arity + 1).contains(&count),
            Action::Settled(Query::Table, ..) => count == 2,
            Action::Settled(Query::Reduce(_), ..) => (2..=arity + 2).contains(&count),
            Action::Settled(Query::Rows | Query::Value | Query::Size | Query::Collect, ..) => count == arity + 1,
        }
    }
}

/// The movable steps can run in some order, and the others in theirs.
fn verify_bindings(rule: &Rule) -> Verdict {
    let mut bound = Bindings::default();
    let mut try_to_run = |step: &Step| {
        // Unification will make either side of an equation stand for the other.
        let is_equation = step.action == Action::Equal && step.operands.iter().any(|&side| bound.knows(side));
        let can_run = is_equation || bound.can_run(step);
        if can_run {
            bound.run(step);
        }
        can_run
    };
    let (movable, fixed) = rule.body.split_at(rule.movable());
    let mut waiting = Vec::from_iter(movable);
    while !waiting.is_empty() {
        let before = waiting.len();
        waiting.retain(|step| !try_to_run(step));
        require(waiting.len() < before, || "needs a variable that nothing binds".to_owned())?;
    }
    require(fixed.iter().all(try_to_run), || "needs a variable before it is bound".to_owned())?;
    require(bound.knows_all(&rule.columns), || "has a variable in its head alone".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Op, Operand, Realm, RealmId, RealmKind, Relation, RelationId, ReportId};
    use crate::primitive::Primitive;

    const A: RelationId = RelationId(0);
    const B: RelationId = RelationId(1);

    /// A rule for `b`, where `a` and `b` have one column each.
    fn program(column: Operand, body: &[Step]) -> Program {
        let relations = ["a", "b"].map(|name| Relation::new(name.to_owned(), Default::default(), 1, None)).into();
        let rule = Rule { head: B, columns: vec![column], body: body.to_vec(), span: Default::default() };
        let realms =
            vec![Realm { kind: RealmKind::Main, owner: RealmId::MAIN, used: true, may_starve: false, cells: None }];
        Program { relations, realms, rules: vec![rule], ..Program::default() }
    }

    #[test]
    fn each_kind_of_fault_is_found() {
        let [x, y, z] = Operand::row(3)[..] else { unreachable!() };
        let add =
            |operands: &[Operand], report| Step::new(Action::Compute(Op::Primitive(Primitive::Add), report), operands);
        let fault = |column, body: &[Step]| program(column, body).verify().unwrap_err();
        assert_eq!(program(y, &[add(&[x, x, y], None), Step::matching(A, [x])]).verify(), Ok(()));
        assert!(fault(x, &[Step::matching(A, [x, y])]).contains("operands in step 1"));
        assert!(fault(y, &[Step::matching(A, [x]), add(&[x, y], None)]).contains("operands in step 2"));
        assert!(fault(z, &[Step::matching(A, [x]), add(&[x, y, z], None)]).contains("nothing binds"));
        assert!(fault(y, &[add(&[x, x, y], Some(ReportId(0))), Step::matching(A, [x])]).contains("before it is bound"));
        assert!(fault(y, &[Step::matching(A, [x])]).contains("head alone"));

        let absent =
            |id| Step::new(Action::Settled(Query::Contains, id, RealmId::MAIN), [Operand::UNIT, x, Operand::FALSE]);
        assert_eq!(program(x, &[Step::matching(A, [x]), absent(A)]).verify_strata(), Ok(()));
        assert!(program(x, &[Step::matching(A, [x]), absent(B)]).verify_strata().is_err());
    }
}
