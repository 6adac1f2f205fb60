//! The table in which a walk finds each growing match: the relation's own, or a copy that is spread by the key.

use super::builder::{Builder, Copy};
use crate::ir::{Merge, Rule, Step};
use crate::plan::{Planned, Route, Storage, TableId, Value};
use hashbrown::HashMap;

const LOPSIDED: f64 = 4.0;

/// How a walk looks into a growing match.
#[derive(Clone, Copy)]
struct Search<'k> {
    key: &'k [usize],
    is_narrower: bool,
    may_be_masked: bool,
    /// Whether its rows are so few that each may as well go to every worker.
    may_ask_all: bool,
}

impl Builder<'_> {
    /// Whether counts have shown that it costs far less to send each row of `small` everywhere than to copy `large`.
    fn is_lopsided(&self, small: &Step, large: &Step) -> bool {
        let rows = |step: &Step| self.program.relations[step.joined()?].estimate.as_ref().map(|size| size.rows);
        let sizes = rows(small).zip(rows(large));
        self.running
            .zip(sizes)
            .is_some_and(|(running, (small, large))| small * LOPSIDED * (running.workers - 1) as f64 <= large)
    }

    /// For each walk of a rule, the table in which it finds each other growing match.
    pub fn growing_partners(&mut self, planned: &Planned) -> Vec<HashMap<usize, TableId>> {
        let Planned { rule, changing, walks } = planned;
        let mut partners = vec![HashMap::new(); walks.len()];
        // The walk from the second match makes the first's table, and the tables are made in the order of the matches.
        for (walk, partners) in walks.iter().zip(&mut partners).rev() {
            let Some(start) = walk.start else { continue };
            for (at, bound) in
                walk.steps(rule).take_while(|_| changing.len() > 1).filter(|(at, _)| changing.contains(at))
            {
                let operands = &rule.body[at].operands;
                let is_key = |&column: &usize| {
                    operands[column].var().is_some_and(|var| bound.has(var))
                        && !operands[..column].contains(&operands[column])
                };
                let key: Vec<usize> = (0..operands.len()).filter(is_key).collect();
                // Without a key, every worker has the narrower side, and joins it with its own share of the other.
                let is_narrower = (operands.len(), at) < (rule.body[start].operands.len(), start);
                let may_be_masked = !walk.moves.iter().any(|together| together.len() > 1 && together.contains(&at));
                let is_first = walk.first_lookup(rule) == Some(&rule.body[at]);
                let may_ask_all = is_first && may_be_masked && self.is_lopsided(&rule.body[start], &rule.body[at]);
                let way = Search { key: &key, is_narrower, may_be_masked, may_ask_all };
                partners.insert(at, self.growing_table(rule, at, way));
            }
        }
        partners
    }

    /// The relation's own table if it is spread by columns of the key, and else a copy that is.
    fn growing_table(&mut self, rule: &Rule, at: usize, search: Search<'_>) -> TableId {
        let Search { key, is_narrower, may_be_masked, may_ask_all } = search;
        let step = &rule.body[at];
        let relation = step.joined().expect("only a match grows");
        let own = self.table(relation);
        let (table, masked) = (&self.plan.tables[own], self.masked[relation.index()]);
        let merged = (self.program.relations[relation].merge != Merge::Set).then(|| step.operands.len() - 1);
        // A masked column can be part of a key only in a check of the whole row.
        let is_check = key.len() == step.operands.len();
        let is_plain = !key.iter().any(|&column| Some(column) == masked && !is_check || Some(column) == merged)
            && (may_be_masked || masked.is_none());
        let serves = match &table.home {
            home if key.is_empty() => !is_narrower || *home == Route::Everywhere,
            Route::By { columns, .. } if self.spread(rule.head, vec![0]) != Route::First => {
                is_plain && (may_ask_all || columns.iter().all(|&at| key.contains(&table.columns[at])))
            }
            home => is_plain && *home == Route::First,
        };
        if serves && self.can_search(own) {
            return own;
        }
        let occurrences = rule.occurrences();
        let needed = |&column: &usize| step.operands[column].var().is_none_or(|var| occurrences[var.index()] > 1);
        let masked = masked.filter(|column| may_be_masked && needed(column) && !key.contains(column));
        let rest =
            (0..step.operands.len()).filter(needed).filter(|column| !key.contains(column) && Some(*column) != masked);
        let columns: Vec<usize> = key.iter().copied().chain(rest).chain(masked).collect();
        let home = if key.is_empty() { Route::Everywhere } else { self.spread(rule.head, (0..key.len()).collect()) };
        let (group, value) = (self.group_of[rule.head.index()], masked.map_or(Value::None, |_| Value::Mask));
        let copy = Copy { relation, group, storage: Storage::Hashed, columns, value, home };
        self.copy_to_share(&copy, key).unwrap_or_else(|| self.copy(copy))
    }
}
