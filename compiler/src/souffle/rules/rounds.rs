//! A recursion whose answer depends on the order in which rows come: with a choice, a `.limitsize`, or a subsumption that is no
//! [extreme](super::extremes).
//!
//! Its rules stay as they are. Each head becomes a relation of proposals, which are [admitted](Role::Admitted) when the round
//! ends, as Soufflé merges its new rows. The table that admits them makes the choice, and drops what is subsumed.
//!
//! A subsumption whose body reads a relation is left to rules. Those need a round of their own, so each relation then goes
//! through two admissions, and the rules read the second.

use super::emit::{Body, Emitter};
use crate::ir::{Action, Admission, LOADED_RANK, Op, Operand, Query, RealmId, RelationId, Role, Seal, Step};
use crate::primitive::Primitive;
use crate::souffle::Checked;
use crate::source::Diagnostic;
use indexmap::IndexMap;
use std::sync::Arc;

/// What stands for one relation in its recursion.
#[derive(Clone, Copy)]
struct Member {
    proposed: RelationId,
    /// Every row that has been admitted, and the same as the rules read it.
    stored: RelationId,
    read: RelationId,
    subsumed: Option<RelationId>,
    is_ranked: bool,
}

impl Emitter<'_> {
    pub fn in_rounds(&mut self, ids: &[RelationId]) -> Checked<()> {
        if let Some(&id) = ids.iter().find(|&&id| self.ir.relations[id].role != Role::Plain) {
            let message =
                "Lamvee does not support this aggregate in a recursion with `choice-domain`, `<=` or `.limitsize`";
            let help = "compute it in a relation of its own, outside the recursion";
            return Err(Diagnostic::error(self.ir.relations[id].span, message).help(help));
        }
        // What a functor is called with is found within a round.
        let (guards, ids): (Vec<RelationId>, Vec<RelationId>) =
            ids.iter().partition(|&&id| self.ir.relations[id].guards_call);
        let needs_rules = ids.iter().any(|&id| self.subsumptions(id).is_none());
        let has_lattice = |id: &&RelationId| self.declared(**id).is_some_and(|own| !own.lattices.is_empty());
        if let Some(&id) = ids.iter().filter(has_lattice).find(|&id| needs_rules || self.dominated.contains_key(id)) {
            let message = "Lamvee does not support a lattice beside this `<=`, in one relation or one recursion";
            return Err(Diagnostic::error(self.ir.relations[id].span, message));
        }
        let members: IndexMap<RelationId, Member> = ids.iter().map(|&id| (id, self.member(id, needs_rules))).collect();
        self.redirect_to_members(&members, &guards, needs_rules);
        let halt = self.halt(&members);
        let mut admissions = Vec::from_iter(members.values().map(|member| (member.stored, member.proposed)));
        admissions.extend(members.values().filter(|_| needs_rules).map(|member| (member.read, member.stored)));
        for (at, &(admitted, proposed)) in admissions.iter().enumerate() {
            let (next, _) = admissions[(at + 1) % admissions.len()];
            self.ir.relations[admitted].role = Role::Admitted { proposed, next, halt };
        }
        for (&id, member) in &members {
            self.attend_to(id);
            let row = Operand::row(self.ir.relations[id].arity);
            let is_left = member.subsumed.map(|subsumed| Seal::STRATUM.lacks(subsumed, &row));
            self.add(id, &row, &Vec::from_iter([Step::matching(member.stored, &row[..])].into_iter().chain(is_left)));
            self.report_failed_lubs(id);
        }
        Ok(())
    }

    fn member(&mut self, id: RelationId, needs_rules: bool) -> Member {
        self.attend_to(id);
        let domains = self.declared(id).map(|declared| declared.domains.clone()).unwrap_or_default();
        let subsumptions = self.subsumptions(id).filter(|_| !needs_rules).unwrap_or_default();
        let lubs = self.lubs(id);
        let (arity, is_ranked) = (self.ir.relations[id].arity, !domains.is_empty());
        let proposed = self.relation("proposed", arity + usize::from(is_ranked), RealmId::MAIN);
        let stored = self.relation("admitted", arity, RealmId::MAIN);
        let read = if needs_rules { self.relation("judged", arity, RealmId::MAIN) } else { stored };
        let subsumed = if needs_rules {
            self.subsumed_by_rules(id)
        } else {
            let subsumed =
                (!subsumptions.is_empty() || !lubs.is_empty()).then(|| self.relation("subsumed", arity, RealmId::MAIN));
            subsumed.inspect(|&subsumed| self.ir.relations[subsumed].role = Role::Subsumed(stored))
        };
        self.ir.relations[stored].admission = Arc::new(Admission { domains, subsumptions, lubs });
        if let Some(caption) = self.ir.captions.relations.get(&id).cloned() {
            self.ir.captions.relations.insert(proposed, caption);
        }
        Member { proposed, stored, read, subsumed, is_ranked }
    }

    fn redirect_to_members(
        &mut self,
        members: &IndexMap<RelationId, Member>,
        guards: &[RelationId],
        needs_rules: bool,
    ) {
        let mut rank = 0;
        for position in 0..self.ir.rules.len() {
            let mut rule = self.ir.rules[position].clone();
            let own = members.get(&rule.head);
            let derives = own.is_some() || guards.contains(&rule.head);
            if !derives && members.values().all(|member| member.subsumed != Some(rule.head)) {
                continue;
            }
            let (mut reads, mut checks) = (0, Vec::new());
            for step in &mut rule.body {
                let Some(member) = step.joined().and_then(|id| members.get(&id)) else { continue };
                step.action = Action::Match(if derives { member.read } else { member.stored });
                let check = |subsumed| Seal::STRATUM.read(Query::Subsumed, subsumed, &step.operands, &[Operand::FALSE]);
                checks.extend(member.subsumed.map(check));
                reads += 1;
            }
            // A rule with one such match runs only on the rows that have just been admitted.
            rule.body.extend(checks.into_iter().filter(|_| derives && (reads > 1 || needs_rules)));
            if let Some(own) = own {
                let own_rank = self.int(if self.loads(&rule) { LOADED_RANK } else { rank });
                rule.columns.extend(own.is_ranked.then_some(own_rank));
                (rule.head, rank) = (own.proposed, rank + 1);
            }
            self.ir.rules[position] = rule;
        }
    }

    /// The relation that has a row once some member has reached its `.limitsize`.
    fn halt(&mut self, members: &IndexMap<RelationId, Member>) -> Option<RelationId> {
        let mut halt = None;
        for (&id, member) in members {
            let Some(limit) = self.declared(id).and_then(|declared| declared.limit) else { continue };
            self.attend_to(id);
            let (counts, count) = (self.relation("count", 1, RealmId::MAIN), self.ir.fresh());
            self.ir.relations[counts].count(member.stored);
            let head = *halt.get_or_insert_with(|| self.relation("full", 0, RealmId::MAIN));
            let (mut body, reached) = (Body::of([Step::matching(counts, [count])]), self.int(limit));
            body.push(Action::Compute(Op::Primitive(Primitive::LessOrEqual), None), [reached, count, Operand::TRUE]);
            self.add(head, &[], &body.steps);
            // A limit of 0 is reached without a row of its own relation.
            for other in members.values().filter(|_| limit <= 0) {
                self.add(
                    head,
                    &[],
                    &[Step::matching(other.stored, Operand::row(self.ir.relations[other.stored].arity))],
                );
            }
        }
        halt
    }
}
