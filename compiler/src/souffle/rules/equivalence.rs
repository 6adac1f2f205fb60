//! `eqrel`.

use super::emit::{Body, Emitter};
use crate::ir::{Action, Merge, Op, Operand, Query, RealmId, Reduction, RelationId, Seal, Sense, Step, Var};
use crate::primitive::Primitive;

/// The steps of a negation. A value that is in no class gives the empty list on the left, and 0 on the right.
fn are_apart(class: RelationId, [x, y]: [Operand; 2], [left, terms, right]: [Operand; 3]) -> [Step; 4] {
    let label = |value: Operand, label: Operand| {
        Seal::STRATUM.read(Query::Reduce(Reduction::Sum(0)), class, &[value], &[label])
    };
    let compute = |primitive: Primitive, operands: &[Operand]| {
        Step::new(Action::Compute(Op::Primitive(primitive), None), operands)
    };
    [
        label(x, left),
        label(y, terms),
        compute(Primitive::Sum, &[terms, right]),
        compute(Primitive::NotEqual, &[left, right, Operand::TRUE]),
    ]
}

impl Emitter<'_> {
    /// Each value draws a number, and the least of a class spreads over it. Two values are equivalent if they have
    /// had the same number, so the pairs are stored only if they are printed.
    pub fn equivalence_by_labels(&mut self, id: RelationId) {
        let link = self.redirect(id, "link", &[]);
        let [label, member] = ["label", "member"].map(|suffix| self.relation(suffix, 2, RealmId::MAIN));
        (self.ir.relations[label].merge, self.ir.relations[label].determined_by) = (Merge::Bound(Sense::AtMost), 1);
        let ([x, y, number], at) = ([(); 3].map(|()| self.ir.fresh()), Step::matching);
        self.add(link, &[y, x], &[at(link, vec![x, y])]);
        let draws = [at(link, vec![x, y]), Step::new(Action::Compute(Op::Draw, None), [x, number])];
        self.add(label, &[x, number], &draws);
        self.add(label, &[y, number], &[at(label, vec![x, number]), at(link, vec![x, y])]);
        self.add(member, &[number, x], &[at(label, vec![x, number])]);
        // With a second rule, `member` is not inlined. A bound could not be looked up by its number.
        self.add(member, &[number, x], &draws);

        // Each value with its last label, moved away from 0.
        let (class, last) = (self.relation("class", 2, RealmId::MAIN), self.ir.fresh());
        let mut settled =
            Body::of([at(label, vec![x, number]), Seal::STRATUM.read(Query::Value, label, &[x], &[last])]);
        let offset = self.int(1 << 32);
        let moved = self.compute(Op::Primitive(Primitive::Add), &[last, offset], &mut settled);
        self.add(class, &[x, moved], &settled.steps);

        for rule in self.ir.rules.iter_mut().filter(|rule| rule.body.iter().any(|step| step.read() == Some(id))) {
            let first = rule.variables();
            for (position, step) in std::mem::take(&mut rule.body).into_iter().enumerate() {
                let own = [0, 1, 2].map(|at| Operand::Var(Var::new(first + 3 * position + at)));
                match step.action {
                    _ if step.read() != Some(id) => rule.body.push(step),
                    Action::Match(_) => {
                        rule.body.extend(step.operands.iter().map(|&value| at(member, vec![own[0], value])))
                    }
                    _ => rule.body.extend(are_apart(class, [step.operands[1], step.operands[2]], own)),
                }
            }
            rule.renumber();
        }
        self.add(id, &[x, y], &[at(member, vec![number, x]), at(member, vec![number, y])]);
    }

    /// For a recursion in rounds, which has no room for a bound.
    pub fn equivalence_by_rules(&mut self, id: RelationId) {
        let [x, y, z] = [(); 3].map(|()| self.ir.fresh());
        self.add(id, &[y, x], &[Step::matching(id, [x, y])]);
        self.add(id, &[x, z], &[Step::matching(id, [x, y]), Step::matching(id, [y, z])]);
    }
}
