//! Under retraction: the sorted indexes that walks look into, and where a walk starts.
//!
//! A trace that is sorted by `(a, b, c)` and spread by `a` serves lookups by `a`, by `a` and `b`, and by all three. So
//! the traces for the shortest keys are made first, and longer keys share them where they can.

use super::builder::{Builder, Copy};
use super::pipeline::{Location, Origin, Pipeline, Slot};
use super::probes::{MAX_REPLICATED_ROWS, route_to};
use crate::ir::{Action, Operand, Query, RelationId, Step};
use crate::options::Optimization;
use crate::plan::storage::pins::Placement;
use crate::plan::{Finds, Operator, Planned, Route, Storage, TableId, Value, Version};

/// What a lookup needs of a trace.
pub struct Need {
    relation: RelationId,
    /// The columns that it knows, those with a variable first, and how many those are.
    key: Vec<usize>,
    variables: usize,
    payload: Vec<usize>,
    /// Whether one worker must have all the rows for a key, since their absence means something.
    is_whole: bool,
    /// Whether the first column of the payload must come right after the key.
    is_sorted: bool,
}

impl Need {
    fn new(relation: RelationId, operands: &[Operand], key: &[usize], payload: &[usize], is_whole: bool) -> Need {
        let (mut key, constants): (Vec<usize>, Vec<usize>) = key.iter().partition(|&&at| operands[at].var().is_some());
        let variables = key.len();
        key.extend(constants);
        Need { relation, key, variables, payload: payload.to_vec(), is_whole, is_sorted: false }
    }

    pub fn sorted(relation: RelationId, operands: &[Operand], key: &[usize], payload: &[usize]) -> Need {
        Need { is_sorted: true, ..Need::new(relation, operands, key, payload, false) }
    }
}

fn are_same(a: &[usize], b: &[usize]) -> bool {
    a.len() == b.len() && a.iter().all(|column| b.contains(column))
}

impl Builder<'_> {
    /// Makes the traces for all the matches of the rules.
    pub fn declare_traces(&mut self, rules: &[Planned]) {
        let mut needs = Vec::new();
        for Planned { rule, walks, .. } in rules {
            if self.placements[self.group_of[rule.head.index()].index()] == Placement::Pinned {
                self.draft.read_by_pinned.extend(rule.body.iter().filter_map(Step::read));
            }
            let occurrences = rule.occurrences();
            for (at, bound) in walks.iter().flat_map(|walk| walk.steps(rule)) {
                let tests = Vec::from_iter(&rule.body);
                let Some((relation, operands)) = rule.body[at].matched() else { continue };
                let (key, mut payload): (Vec<usize>, Vec<usize>) =
                    (0..operands.len()).partition(|&at| bound.knows(operands[at]));
                payload.retain(|&at| operands[at].var().is_some_and(|var| occurrences[var.index()] > 1));
                needs.push(match self.search_for(&rule.body[at], &tests, &bound, payload.clone()) {
                    Some(search) => Need::sorted(relation, operands, &key, &search.payload),
                    None => Need::new(relation, operands, &key, &payload, false),
                });
            }
        }
        // A lookup without a key can go through any trace.
        needs.sort_by_key(|need| (need.key.is_empty() && !need.is_sorted, need.key.len(), !need.is_sorted));
        for need in needs {
            self.trace(&need);
        }
    }

    fn trace(&mut self, need: &Need) -> TableId {
        let Need { relation, ref key, variables, ref payload, is_whole, is_sorted } = *need;
        let columns = [&key[..], payload].concat();
        // The plan stays while its inputs grow, so a relation must be small beside the others too.
        // Inputs go unmeasured only while they are few. Without a key, each row would otherwise go to every worker.
        let is_setting = variables == 0 && !self.is_unbounded(relation);
        let is_small = self.program.relations[relation].estimate.as_ref().map_or(is_setting, |size| {
            let most = (MAX_REPLICATED_ROWS as f64).min(self.largest_relation) / 16.0;
            size.is_measured && (1.0..=most).contains(&size.rows)
        });
        let is_replicated =
            variables == 0 && (is_whole || payload.is_empty()) || is_small && self.options.has(Optimization::Replicate);
        let serves = |&&table: &&TableId| {
            let table = &self.plan.tables[table];
            let is_reached = match &table.home {
                Route::By { columns: by, .. } => {
                    variables == 0 && !is_replicated
                        || by.iter().all(|&at| key[..variables].contains(&table.columns[at]))
                }
                _ => true,
            };
            let is_in_order = || !is_sorted || table.columns[key.len()] == payload[0];
            are_same(&table.columns, &columns)
                && are_same(&table.columns[..key.len()], key)
                && is_reached
                && is_in_order()
        };
        if let Some(&table) = self.traces[relation.index()].iter().find(serves) {
            return table;
        }
        let spread_by = if variables == 0 { columns.len() } else { variables };
        let home = match is_replicated {
            true => Route::Everywhere,
            false if self.read_by_pinned.contains(&relation) => Route::First,
            false => self.spread(relation, (0..spread_by).collect()),
        };
        let group = self.group_of[relation.index()];
        self.copy(Copy { relation, group, storage: Storage::Trace, columns, value: Value::None, home })
    }
}

impl Pipeline<'_, '_> {
    pub fn look_up_traced(
        &mut self,
        relation: RelationId,
        operands: &[Operand],
        key: &[usize],
        payload: &[usize],
        finds: Finds,
        version: Version,
    ) {
        let (table, route) = self.traced(&Need::new(relation, operands, key, payload, finds != Finds::Rows));
        self.probe(table, &Vec::from_iter(0..key.len()), route, operands, finds, version);
        self.note_shares();
    }

    /// The trace, and the way to it.
    pub fn traced(&mut self, need: &Need) -> (TableId, Route) {
        let table = self.builder.trace(need);
        let positions: Vec<usize> = (0..need.key.len()).collect();
        let route = match &self.builder.plan.tables[table].home {
            Route::Everywhere => Route::Local,
            // Each worker joins all the rows with its own share of the trace.
            _ if need.variables == 0 => Route::Everywhere,
            home => route_to(home, &positions),
        };
        (table, route)
    }

    /// After a lookup in a trace, the workers that had the same rows have different ones.
    pub fn note_shares(&mut self) {
        if self.tip.location == Location::Everywhere {
            self.tip.location = Location::Unknown;
        }
    }

    /// Starts from the changes of what a step reads, and gives the table that they come from.
    pub fn follow_changes(&mut self, step: &Step) -> TableId {
        let table = self.builder.table(step.read().expect("a walk starts at a read"));
        let Action::Settled(query, ..) = step.action else {
            self.follow_for_join(table, step);
            return table;
        };
        let (&answer, key) = step.operands[1..].split_last().expect("a settled read has an answer");
        let (finds, mut row) = (Finds::of(query), key.to_vec());
        if query != Query::Contains {
            row.push(Operand::Var(self.fresh()));
        }
        self.begin(Origin::Whole(Some(table)), table, &Step::matching(Default::default(), &row[..]));
        let stored: Vec<Slot> = row[key.len()..].iter().map(|&operand| Slot::Word(operand)).collect();
        self.node(&stored, Route::Local, |at| Operator::Answers { finds, stored: at.first().copied() });
        self.found(&[answer]);
        self.used(&step.operands);
        table
    }
}

impl Finds {
    fn of(query: Query) -> Finds {
        match query {
            Query::Contains => Finds::Answer { bit: false },
            Query::Size => Finds::Size,
            Query::Collect => Finds::Collect,
            Query::Table => unreachable!("a stratified program hands code its sets"),
            Query::Reduce(how) => Finds::Reduce(how),
            Query::Rows | Query::Value | Query::Limit(_) | Query::Within(_) | Query::Subsumed => {
                unreachable!("a maintained rule has no such read")
            }
        }
    }
}
