//! Joins on the fields of records.
//!
//! In `r([a, b]), r([b, c])`, nothing can be looked up, since the key is inside a word. Such an atom is replaced by a
//! relation that has the fields as columns.

use super::emit::Emitter;
use crate::ir::{Action, Operand, RealmId, RelationId, Rule, Step};
use hashbrown::{HashMap, HashSet};
use indexmap::IndexSet;

/// A match, and the steps that take its words apart.
struct Pattern {
    steps: Vec<usize>,
    words: IndexSet<Operand>,
}

impl Pattern {
    fn of(rule: &Rule, start: usize) -> Pattern {
        let (mut pattern, mut next) = (Pattern { steps: Vec::new(), words: IndexSet::new() }, Some(start));
        while let Some(at) = next {
            pattern.steps.push(at);
            pattern.words.extend(rule.body[at].vars().map(Operand::Var));
            let splits =
                |step: &Step| matches!(step.action, Action::Node(_)) && pattern.words.contains(&step.operands[0]);
            next = (0..rule.body.len()).find(|at| splits(&rule.body[*at]) && !pattern.steps.contains(at));
        }
        pattern
    }

    /// Whether the others' words give it a key only in a record, and too little to build any of its records.
    fn has_hidden_key(&self, rule: &Rule, others: &HashSet<Operand>) -> bool {
        let mut known: HashSet<Operand> = self.words.iter().copied().filter(|word| others.contains(word)).collect();
        for node in self.steps[1..].iter().rev().map(|&at| &rule.body[at].operands) {
            let can_be_built =
                node[1..].iter().all(|part| part.var().is_none() || others.contains(part) || known.contains(part));
            known.extend(can_be_built.then_some(node[0]));
        }
        !known.is_empty() && !rule.body[self.steps[0]].operands.iter().any(|word| known.contains(word))
    }
}

impl Emitter<'_> {
    pub fn unpack_records(&mut self) {
        let mut known = HashMap::<(Vec<Operand>, Vec<Step>), RelationId>::new();
        for position in 0..self.ir.rules.len() {
            while let Some(pattern) = self.hidden_join(&self.ir.rules[position]) {
                let mut rule = self.ir.rules[position].clone();
                let body: Vec<Step> = pattern.steps.iter().map(|&at| rule.body[at].clone()).collect();
                let mut places = 0..;
                rule.body.retain(|_| places.next().is_some_and(|at| !pattern.steps.contains(&at)));
                let is_used = |word: &Operand| {
                    rule.columns.contains(word) || rule.body.iter().any(|step| step.operands.contains(word))
                };
                let columns: Vec<Operand> = pattern.words.into_iter().filter(is_used).collect();
                self.attend_to(body[0].joined().expect("a pattern starts with a match"));
                let mut own = Rule { head: rule.head, columns: columns.clone(), body, span: rule.span };
                own.renumber();
                let fields = *known.entry((own.columns.clone(), own.body.clone())).or_insert_with(|| {
                    let head = self.relation("fields", columns.len(), RealmId::MAIN);
                    self.ir.rules.push(Rule { head, ..own });
                    head
                });
                rule.body.insert(0, Step::matching(fields, columns));
                self.ir.rules[position] = rule;
            }
        }
    }

    fn hidden_join(&self, rule: &Rule) -> Option<Pattern> {
        rule.body.iter().find(|step| matches!(step.action, Action::Node(_)))?;
        let mut patterns: Vec<Pattern> = (0..rule.body.len())
            .filter(|&at| rule.body[at].joined().is_some())
            .map(|at| Pattern::of(rule, at))
            .collect();
        // A copy would keep the rows that a recursion drops.
        let keeps_rows = |id: RelationId| {
            let stratum = self.declared(id).map(|declared| &self.declarations.strata[declared.stratum]);
            stratum
                .is_some_and(|members| members.iter().all(|&member| !self.declarations.relations[member].drops_rows()))
        };
        let is_hidden = |at: &usize| {
            let others =
                patterns.iter().enumerate().filter(|(other, _)| other != at).flat_map(|(_, other)| &other.words);
            let pattern = &patterns[*at];
            pattern.steps.len() > 1
                && rule.body[pattern.steps[0]].joined().is_some_and(keeps_rows)
                && pattern.has_hidden_key(rule, &others.copied().collect())
        };
        (0..patterns.len()).find(is_hidden).map(|at| patterns.swap_remove(at))
    }
}
