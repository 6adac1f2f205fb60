//! The ways to a fact: by its rules, or as an aggregate, or by what has flowed into a cell.

use super::facts::{Fact, Pattern, Timed};
use super::solve::{Bounds, Partial, Solver};
use crate::base::limits::Limit;
use crate::words::{BOTV, Word, is_data, is_reference};
use hashbrown::HashSet;
use lamvee_compiler::ir::{Cells, RelationId, Role, Tag};
use lamvee_compiler::why::Premise;

/// How many rows of a finished group are explained.
const MAX_MEMBERS: usize = 1_000;

/// One way to a fact.
#[derive(Clone, Default)]
pub struct Way {
    /// The relation of the rule, its position among the reasons for that, and the words of its variables.
    pub rule: Option<(RelationId, usize, Vec<Option<Word>>)>,
    pub premises: Vec<(u64, Fact)>,
    pub absent: Vec<Fact>,
    /// For an aggregate, how many rows it has.
    pub group: Option<usize>,
}

impl Way {
    pub fn resting_on(premises: Vec<(u64, Fact)>) -> Way {
        Way { premises, ..Way::default() }
    }

    pub fn of_rule(relation: RelationId, position: usize, Partial { values, matched, absent, .. }: Partial) -> Way {
        let premises = matched.into_iter().map(|(_, time, fact)| (time, fact)).collect();
        Way { rule: Some((relation, position, values)), premises, absent, group: None }
    }

    pub fn latest(&self) -> u64 {
        self.premises.iter().map(|&(time, _)| time).max().unwrap_or(0)
    }
}

impl Solver<'_, '_> {
    /// The ways that the rules of a relation give rows that fit.
    pub fn by_rules(&mut self, relation: RelationId, pattern: &Pattern, bounds: Bounds) -> Result<Vec<Way>, Limit> {
        let mut ways = Vec::new();
        for (position, reason) in self.record.inquiry.reasons[relation.index()].iter().enumerate() {
            let solutions = self.solve(&reason.rule, pattern, bounds)?;
            ways.extend(solutions.into_iter().map(|solution| Way::of_rule(relation, position, solution)));
        }
        Ok(ways)
    }

    /// A way whose premises all came before the fact.
    pub fn first_way(&mut self, time: u64, Fact { relation, row }: &Fact) -> Result<Option<Way>, Limit> {
        let inquiry = &self.record.inquiry;
        if time == 0 {
            return Ok(Some(Way::default()));
        }
        match inquiry.premises[relation.index()] {
            Some(Premise::Group(rows, _)) => return Ok(Some(self.group(*relation, rows, row, time))),
            Some(Premise::Limit(content)) => {
                return Ok(self.cells_of(content).map(|cells| self.whole_value(cells, row[0])));
            }
            None => {}
        }
        let pattern: Vec<Option<Word>> = row.iter().copied().map(Some).collect();
        let ways = self.by_rules(*relation, &pattern, Bounds { before: time, solutions: 1, work: usize::MAX })?;
        let of_cell = || {
            Some(self.flows(
                self.cells_of(*relation).filter(|cells| ![cells.flow, cells.element].contains(relation))?,
                row[0],
                row[1],
                time,
            ))
        };
        Ok(ways.into_iter().min_by_key(Way::latest).or_else(of_cell))
    }

    /// The rows that start with these words.
    fn starting_with(&self, relation: RelationId, key: &[Word], before: u64) -> Vec<(u64, Fact)> {
        let pattern: Vec<Option<Word>> =
            (0..self.record.inquiry.lowered.relations[relation].arity).map(|at| key.get(at).copied()).collect();
        self.record
            .facts
            .all(relation, &pattern, before)
            .into_iter()
            .map(|(time, row): Timed| (time, Fact { relation, row }))
            .collect()
    }

    fn group(&self, aggregate: RelationId, relation: RelationId, row: &[Word], time: u64) -> Way {
        let (record, (&result, key)) = (self.record, row.split_last().expect("an aggregate has a result"));
        let mut members = self.starting_with(relation, key, time);
        if record.inquiry.lowered.relations[relation].merge != lamvee_compiler::ir::Merge::Set {
            let mut seen = HashSet::new();
            members.reverse();
            members.retain(|(_, Fact { row, .. })| seen.insert(row[..row.len() - 1].to_vec()));
        }
        // A count that still grows needs just so many rows, and all of those.
        let is_growing = matches!(record.inquiry.lowered.relations[aggregate].role, Role::Aggregate(..));
        members.truncate(record.store.as_int(result).filter(|_| is_growing).map_or(usize::MAX, |count| count as usize));
        let (group, is_asked) =
            (Some(members.len()), matches!(record.inquiry.premises[aggregate.index()], Some(Premise::Group(_, true))));
        let order = |a: &(u64, Fact), b: &(u64, Fact)| record.compare(&a.1.row, &b.1.row);
        if is_asked && !is_growing && members.len() > MAX_MEMBERS {
            members.select_nth_unstable_by(MAX_MEMBERS, order);
            members.truncate(MAX_MEMBERS);
        }
        members.sort_unstable_by(order);
        Way { group, ..Way::resting_on(members) }
    }

    fn cells_of(&self, relation: RelationId) -> Option<&Cells> {
        let program = &self.record.inquiry.lowered;
        program.cells_of(relation).filter(|_| program.relations[relation].role == Role::Cell)
    }

    /// What has made a cell hold or yield a word: that word itself, or else all that has gone into its join.
    pub fn flows(&self, cells: &Cells, mut cell: Word, word: Word, before: u64) -> Way {
        let mut flows = self.starting_with(cells.flow, &[cell, word], before);
        if !flows.is_empty() {
            return Way::resting_on(flows);
        }
        flows = self.starting_with(cells.flow, &[cell], before);
        if let Some(first) =
            flows.iter().find(|(_, flow)| word == cell && flow.row[1] != BOTV && !is_reference(flow.row[1]))
        {
            return Way::resting_on(vec![first.clone()]);
        }
        while let Some((Tag::Part | Tag::Payload, outer, _)) = self.record.store.as_node(cell) {
            flows.extend(self.starting_with(cells.flow, &[outer], before));
            cell = outer;
        }
        Way::resting_on(flows)
    }

    /// All that a reader of the word would find.
    pub fn whole_value(&self, cells: &Cells, root: Word) -> Way {
        let (store, mut premises) = (&self.record.store, Vec::new());
        let fields = || self.record.inquiry.lowered.birthplaces.iter().flat_map(|place| place.fields.iter().flatten());
        let (mut pending, mut seen) = (vec![root], HashSet::new());
        while let Some(word) = pending.pop() {
            if is_data(word) || !seen.insert(word) {
                continue;
            }
            let first = premises.len();
            if is_reference(word) {
                premises.extend(self.starting_with(cells.flow, &[word], u64::MAX));
                premises.extend(self.starting_with(cells.element, &[word], u64::MAX));
            }
            let held: Vec<Word> = premises[first..].iter().map(|(_, fact)| fact.row[1]).collect();
            if held.iter().chain([&word]).any(|&held| store.is_closure(held)) {
                pending.extend(fields().map(|&field| store.node(Tag::Field, word, store.constant(field))));
            }
            pending.extend(held);
            if let Some((Tag::Pair | Tag::Write, left, right)) = store.as_node(word) {
                pending.extend([left, right]);
            }
        }
        Way::resting_on(premises)
    }
}
