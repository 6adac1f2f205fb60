//! Joins: which table answers a match, and how rows get to it.

use super::builder::{Builder, Copy};
use super::pipeline::{Location, Origin, Pipeline, Slot};
use crate::ir::{Merge, Operand, Query, Reduction, RelationId, Role, Step};
use crate::options::Optimization;
use crate::plan::{Finds, Operator, Route, Storage, TableId, Value, Version};

pub const MAX_REPLICATED_ROWS: usize = 1 << 17;

const MAX_REPLICATED_SIEVE: f64 = 1e6;
const MAX_SIFTED_FANOUT: f64 = 4.0;

/// The kinds of index on a finished relation.
#[derive(Clone, Copy, PartialEq)]
pub enum Index {
    Plain,
    MasksInPayload,
    /// In its last column.
    MasksInKey,
    Sorted,
}

/// What kind of table a step reads.
#[derive(Clone, Copy, PartialEq)]
pub enum Partner {
    Finished,
    Growing(TableId),
    Traced(Version),
}

impl Builder<'_> {
    /// Whether the relation's table tells each row once, and takes none back for a better one.
    pub fn can_fold(&self, id: RelationId) -> bool {
        let relation = &self.program.relations[id];
        relation.merge == Merge::Set && !relation.is_lent && self.options.has(Optimization::Stage)
    }
}

impl Pipeline<'_, '_> {
    fn look_up_growing(&mut self, table: TableId, operands: &[Operand], finds: Finds) {
        let stored = &mut self.builder.plan.tables[table];
        stored.counts_keys |= finds == Finds::Degree;
        let keys = stored.columns.len() - usize::from(stored.value == Value::Mask);
        let is_known = |&at: &usize| self.bound.knows(operands[stored.columns[at]]);
        let is_check = stored.value == Value::Mask && (0..=keys).all(|at| is_known(&at));
        let key: Vec<usize> = (0..keys + usize::from(is_check)).filter(is_known).collect();
        let masked = stored.columns.last().copied().filter(|_| is_check);
        let is_keyless = !self.bound.has_any(operands);
        let is_replicated = stored.home == Route::Everywhere;
        let route = match &stored.home {
            _ if is_keyless || is_replicated => Route::Local,
            Route::By { columns, .. } if !columns.iter().all(|at| key.contains(at)) => Route::Everywhere,
            home => route_to(home, &key),
        };
        if is_check && self.set_column(operands) == masked {
            self.sift(table, key.len(), route, operands, true);
        } else {
            self.spell_out(operands);
            let finds = if is_check { Finds::Filter { present: true, bit: true } } else { finds };
            self.probe(table, &key, route, operands, finds, Version::After);
        }
        if self.tip.location == Location::Everywhere && !is_replicated {
            self.tip.location = Location::Unknown;
        }
    }

    /// Looks up the `key` positions of a table, for a row of its relation with these operands.
    pub fn probe(
        &mut self,
        table: TableId,
        key: &[usize],
        route: Route,
        operands: &[Operand],
        finds: Finds,
        version: Version,
    ) {
        let stored = &self.builder.plan.tables[table];
        let reads: Vec<Slot> = key.iter().map(|&at| Slot::Word(operands[stored.columns[at]])).collect();
        let (index, skip) = match stored.storage {
            Storage::Grouped { .. } | Storage::Folded { .. } | Storage::Lent { .. } | Storage::Trace => {
                (None, key.len())
            }
            _ if key.len() == stored.columns.len() => (None, 0),
            _ => (Some(self.builder.index(table, key.to_vec())), 0),
        };
        self.node(&reads, route, |key| Operator::Lookup { table, index, key, finds, version });
        if finds == Finds::Rows {
            // This match is done with its operands, so a masked one that nothing else wants is not expanded.
            self.used(operands);
            self.take_row(table, operands, skip, key);
            self.want(operands);
        }
    }

    /// The table that gives the `payload` columns of a finished relation for its `key` columns, and the way to it.
    pub fn arranged(
        &mut self,
        relation: RelationId,
        key: &[usize],
        payload: &[usize],
        operands: &[Operand],
        kind: Index,
    ) -> (TableId, Vec<usize>, Route) {
        let own = self.builder.table(relation);
        let stored = &self.builder.plan.tables[own];
        if self.builder.program.relations[relation].is_lent {
            let (storage, columns) = (Storage::Lent { key: key.len() }, [key, payload].concat());
            let copy =
                Copy { relation, group: stored.group, storage, columns, value: Value::None, home: Route::Everywhere };
            return (self.builder.copy(copy), (0..key.len()).collect(), Route::Local);
        }
        let is_sieve = kind == Index::MasksInKey;
        let whole_key = stored.columns.iter().all(|column| key.contains(column))
            && (!is_sieve || self.builder.masked[relation.index()] == key.last().copied());
        let away_from_cells =
            matches!(stored.home, Route::By { .. }) && self.builder.spread(self.head, vec![0]) == Route::First;
        let merges = stored.value.merges();
        let pivot = self.pivot;
        let by_pivot = |columns: &[usize]| {
            columns.iter().position(|&column| Some(operands[column]) == pivot).map(Builder::by_pivot)
        };
        let is_far = self.pivot.is_some()
            && stored.home != Route::Everywhere
            && by_pivot(&stored.columns).as_ref() != Some(&stored.home);
        let is_hashed = stored.storage == Storage::Hashed && self.builder.can_search(own);
        if is_hashed && whole_key && (merges || !away_from_cells && !is_far) {
            let positions: Vec<usize> = (0..stored.columns.len()).collect();
            let route =
                if stored.home == Route::Everywhere { Route::Local } else { route_to(&stored.home, &positions) };
            if route != Route::Local {
                self.once();
            }
            return (own, positions, route);
        }
        let group = stored.group;
        let is_spread_by_key =
            matches!(&stored.home, Route::By { columns, .. } if columns.iter().all(|at| key.contains(at)));
        let is_whole = key.iter().chain(payload).eq(&stored.columns) && stored.value == Value::None;
        if self.builder.plan.groups[group].behind_gate && is_spread_by_key && is_whole && !away_from_cells {
            let route = route_to(&stored.home, key);
            self.once();
            return (own, key.to_vec(), route);
        }
        let preferred =
            payload.iter().copied().find(|&column| Some(operands[column]) == self.preferred.map(Operand::Var));
        let own_masks = self.builder.masked[relation.index()].filter(|column| payload.contains(column));
        let masked = own_masks.or(preferred).filter(|_| kind == Index::MasksInPayload);
        let is_open = self.builder.plan.groups[group].behind_gate;
        let may_share = own_masks.is_none() && kind == Index::MasksInPayload && !is_open;
        if may_share && let Some(shared) = self.shared_index(relation, key, payload, operands) {
            return shared;
        }
        let columns =
            key.iter().chain(payload.iter().filter(|&&column| Some(column) != masked)).copied().chain(masked).collect();
        let keyed: Vec<usize> =
            (0..key.len() - usize::from(is_sieve)).filter(|&at| operands[key[at]].var().is_some()).collect();
        let everywhere = self.tip.location == Location::Everywhere && !is_sieve;
        let home = match self.builder.spread(self.head, vec![0]) {
            _ if self.pivot.is_some() => by_pivot(key).unwrap_or(Route::Everywhere),
            Route::By { .. } if keyed.is_empty() && everywhere && !payload.is_empty() => {
                self.builder.spread(self.head, (0..key.len() + payload.len() - usize::from(masked.is_some())).collect())
            }
            Route::By { .. } if keyed.is_empty() => Route::Everywhere,
            Route::By { .. } if self.replicates(relation, keyed.iter().map(|&at| operands[key[at]])) => {
                Route::Everywhere
            }
            // Such an index has few keys as a rule, with many rows for each.
            Route::By { .. } if kind == Index::Sorted => Route::By { columns: keyed.clone(), grain: 0 },
            _ => self.builder.spread(self.head, keyed.clone()),
        };
        let positions: Vec<usize> = (0..key.len()).collect();
        let route = if home == Route::Everywhere {
            Route::Local
        } else if keyed.is_empty() && everywhere {
            // Each worker joins its copy of the rows with its own share of the table.
            self.tip.location = Location::Unknown;
            Route::Local
        } else {
            self.once();
            route_to(&home, &positions)
        };
        // A realm behind a gate is never finished as a whole, so its tables stay open.
        let storage = if is_open {
            Storage::Hashed
        } else if is_sieve {
            Storage::Sieve { key: key.len() }
        } else if kind == Index::Sorted {
            Storage::Sorted { key: key.len() }
        } else {
            Storage::Grouped { key: key.len() }
        };
        let value = if is_sieve || masked.is_some() { Value::Mask } else { Value::None };
        (self.builder.copy(Copy { relation, group, storage, columns, value, home }), positions, route)
    }

    /// Whether to copy an index to every worker: it is small, and the rows would have to travel to its key.
    fn replicates(&self, relation: RelationId, key: impl Iterator<Item = Operand>) -> bool {
        let mut key: Vec<Slot> = key.map(Slot::Word).collect();
        key.sort_unstable();
        self.builder.options.has(Optimization::Replicate)
            && self.builder.program.relations[relation].rows.is_some_and(|rows| rows <= MAX_REPLICATED_ROWS)
            && matches!(&self.tip.location, Location::By(slots, _) if *slots != key)
    }

    /// Whether to look the set up as it is. That takes a table with masks in its column.
    fn is_worth_sifting(
        &self,
        id: RelationId,
        operands: &[Operand],
        key: &[usize],
        set: usize,
        payload: &[usize],
    ) -> bool {
        let (builder, relation) = (&*self.builder, &self.builder.program.relations[id]);
        let is_plain = relation.merge == Merge::Set
            && matches!(relation.role, Role::Plain | Role::Input(_))
            && !relation.is_lent
            && !builder.plan.groups[builder.group_of[id.index()]].behind_gate;
        let rows =
            |id: RelationId| builder.program.relations[id].estimate.as_ref().map_or(f64::INFINITY, |size| size.rows);
        // A block chooses a worker only as a pivot. Otherwise, and without another key, each has the whole table.
        let is_reachable = key.iter().any(|&column| column != set && operands[column].var().is_some())
            || self.pivot == Some(operands[set])
            || rows(id) <= MAX_REPLICATED_SIEVE;
        // A sparse set would go through the matches of its whole block.
        let is_narrow = payload.is_empty()
            || relation.estimate.as_ref().is_some_and(|size| size.matching(key.iter().copied()) <= MAX_SIFTED_FANOUT);
        // Masks in another column would have to be taken apart.
        let is_at_hand = builder.masked[id.index()].is_none_or(|column| column == set || rows(id) < rows(self.head));
        is_plain && is_reachable && is_narrow && is_at_hand
    }

    /// The bound columns of a match, and the others that are wanted after it.
    pub fn key_and_payload(&self, operands: &[Operand]) -> (Vec<usize>, Vec<usize>) {
        let (key, free): (Vec<usize>, Vec<usize>) = (0..operands.len()).partition(|&at| self.bound.knows(operands[at]));
        let wanted = |&at: &usize| operands[at].var().is_some_and(|var| self.uses[var.index()] > 1);
        (key, free.into_iter().filter(wanted).collect())
    }

    fn look_up(
        &mut self,
        relation: RelationId,
        operands: &[Operand],
        key: &[usize],
        payload: &[usize],
        finds: Option<Finds>,
        partner: Partner,
    ) {
        match partner {
            Partner::Growing(table) => return self.look_up_growing(table, operands, finds.unwrap_or(Finds::Rows)),
            Partner::Traced(version) => {
                return self.look_up_traced(relation, operands, key, payload, finds.unwrap_or(Finds::Rows), version);
            }
            Partner::Finished => {}
        }
        let present = match finds {
            None => Some(true),
            Some(Finds::Filter { present, .. }) => Some(present),
            Some(_) => None,
        };
        if let Some(present) = present
            && let Some(set) = self.set_column(operands)
            && self.is_worth_sifting(relation, operands, key, set, payload)
        {
            let key: Vec<usize> = key.iter().copied().filter(|&column| column != set).chain([set]).collect();
            let (table, key, route) = self.arranged(relation, &key, payload, operands, Index::MasksInKey);
            return self.sift(table, key.len(), route, operands, present);
        }
        self.spell_out(operands);
        let kind = if finds.is_none() && !self.is_branching { Index::MasksInPayload } else { Index::Plain };
        let (table, key, route) = self.arranged(relation, key, payload, operands, kind);
        let stored = &self.builder.plan.tables[table];
        let bit = stored.value == Value::Mask && key.len() == stored.columns.len();
        let merges = stored.value.merges();
        let finds = match finds {
            Some(Finds::Filter { present, .. }) => Finds::Filter { present, bit },
            Some(Finds::Answer { .. }) => Finds::Answer { bit },
            Some(other) => other,
            None if payload.is_empty() && !merges => Finds::Filter { present: true, bit },
            None => Finds::Rows,
        };
        self.probe(table, &key, route, operands, finds, Version::After);
    }

    pub fn join(&mut self, relation: RelationId, operands: &[Operand], partner: Partner) {
        let (key, payload) = self.key_and_payload(operands);
        self.look_up(relation, operands, &key, &payload, None, partner);
    }

    /// A worst-case optimal step: each row is extended from the match that offers least, and checked by the others.
    pub fn intersect(&mut self, steps: &[(&Step, Partner)]) {
        let relation = |step: &Step| step.joined().expect("only matches are intersected");
        steps.iter().for_each(|(step, _)| self.spell_out(&step.operands));
        self.is_branching = true;
        let mut counts = Vec::new();
        for &(step, partner) in steps {
            let (key, payload) = self.key_and_payload(&step.operands);
            self.look_up(relation(step), &step.operands, &key, &payload, Some(Finds::Degree), partner);
            let count = self.fresh();
            self.uses[count.index()] = 1;
            self.tip.at_hand.push(Slot::Raw(count));
            counts.push(Slot::Raw(count));
        }
        let choose = self.node(&counts, Route::Local, |counts| Operator::Choose { counts, nodes: vec![] });
        let first_count = self.uses.len() - counts.len();
        self.uses[first_count..].fill(0);
        let before = (self.tip.clone(), self.uses.clone(), self.bound.clone());
        let mut ends = Vec::new();
        for first in 0..steps.len() {
            (self.tip, self.uses, self.bound) = before.clone();
            self.tip.from = vec![Origin::Branch(choose)];
            for &(step, partner) in steps[first..].iter().chain(&steps[..first]) {
                self.join(relation(step), &step.operands, partner);
                self.used(&step.operands);
            }
            self.settle_row();
            ends.append(&mut self.tip.from);
        }
        (self.tip.from, self.tip.location, self.is_branching) = (ends, Location::Unknown, false);
    }

    /// A read of a relation that a gate, or the order of strata, has shown to be finished.
    pub fn read_settled(&mut self, query: Query, relation: RelationId, operands: &[Operand], partner: Partner) {
        let Some((&result, keys)) = operands.split_last().filter(|_| !matches!(query, Query::Rows | Query::Value))
        else {
            return self.join(relation, operands, partner);
        };
        let key: Vec<usize> = (0..keys.len()).collect();
        let arity = self.builder.program.relations[relation].arity;
        let (finds, payload) = match (query, result) {
            (Query::Contains, Operand::TRUE | Operand::FALSE) => {
                return self.look_up(
                    relation,
                    keys,
                    &key,
                    &[],
                    Some(Finds::Filter { present: result == Operand::TRUE, bit: false }),
                    partner,
                );
            }
            (Query::Contains, _) => (Finds::Answer { bit: false }, vec![]),
            (Query::Size, _) => (Finds::Size, vec![keys.len()]),
            (Query::Reduce(how), _) => (Finds::Reduce(how), (keys.len()..arity).collect()),
            (Query::Table, _) => (Finds::Table, (0..arity).collect()),
            _ => (Finds::Collect, vec![keys.len()]),
        };
        let mut operands = operands.to_vec();
        operands.resize(arity.max(operands.len()), result);
        // Each row needs the whole answer, and no worker's share of it.
        self.once();
        match finds {
            Finds::Reduce(how) if partner == Partner::Finished && self.builder.can_fold(relation) => {
                self.look_up_folded(relation, &operands, &key, how)
            }
            _ => self.look_up(relation, &operands, &key, &payload, Some(finds), partner),
        }
        self.found(&[result]);
    }

    /// The table still grows, so no index can stand for it.
    pub fn check_not_subsumed(&mut self, subsumed: RelationId, step: &Step) {
        let (table, row) = (self.builder.table(subsumed), &step.operands[1..step.needs()]);
        let (key, finds) = (Vec::from_iter(0..row.len()), Finds::Filter { present: false, bit: false });
        self.spell_out(row);
        self.once();
        self.probe(table, &key, route_to(&self.builder.plan.tables[table].home, &key), row, finds, Version::After);
    }

    fn look_up_folded(&mut self, relation: RelationId, operands: &[Operand], key: &[usize], how: Reduction) {
        let keyed: Vec<usize> = key.iter().copied().filter(|&at| operands[at].var().is_some()).collect();
        let (home, route) = match self.builder.spread(self.head, vec![0]) {
            Route::By { .. } if keyed.is_empty() => (Route::Everywhere, Route::Local),
            _ => {
                let home = self.builder.spread(self.head, keyed);
                (home.clone(), home)
            }
        };
        // A folded table merges no rows, so a sum needs only its own column. But a mask that is not spelt out would count as one row.
        let (columns, how) = match how {
            Reduction::Sum(column) => {
                let own = [key, &[key.len() + column]].concat();
                let masked = self.builder.masked[relation.index()].filter(|masked| !own.contains(masked));
                (own.into_iter().chain(masked).collect(), Reduction::Sum(0))
            }
            _ => ((0..self.builder.program.relations[relation].arity).collect(), how),
        };
        let (group, storage) = (self.builder.group_of[relation.index()], Storage::Folded { key: key.len(), how });
        let table = self.builder.copy(Copy { relation, group, storage, columns, value: Value::None, home });
        self.spell_out(operands);
        self.probe(table, key, route, operands, Finds::Reduce(how), Version::After);
    }
}

/// The route to a table's rows, in terms of the looked-up `key` positions.
pub fn route_to(home: &Route, key: &[usize]) -> Route {
    match home {
        Route::By { columns, grain } => Route::By {
            columns: columns.iter().filter_map(|column| key.iter().position(|at| at == column)).collect(),
            grain: *grain,
        },
        other => other.clone(),
    }
}
