//! The rows of a run, each with its time, looked into by any columns. Masks stay masks.

use super::buckets::Buckets;
use crate::flow::Edit;
use crate::grow::{Journal, Journals, TIME_OF_VIEWS};
use crate::words::{Store, Word, block_and_mask, masked_words};
use lamvee_compiler::ir::{RelationId, Role};
use lamvee_compiler::plan::Plan;
use lamvee_compiler::why::{Inquiry, View};
use parking_lot::Mutex;
use smallvec::SmallVec;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// So many lookups by the same columns go through all the rows. Together they cost about what an index does.
const SCANS_BEFORE_AN_INDEX: usize = 4;
/// How many rows a scan passes in the time that it takes to find one.
const SCANNED_PER_STEP: usize = 32;
/// The same for the rows of a bucket that have other keys.
const MISSES_PER_STEP: usize = 8;

pub type Row = SmallVec<[Word; 4]>;
/// A row with holes.
pub type Pattern = [Option<Word>];

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Fact {
    pub relation: RelationId,
    pub row: Row,
}

/// What is there from the start has the time 0.
pub type Timed = (u64, Row);

pub struct Facts {
    relations: Vec<Rows>,
    views: Vec<Option<View>>,
    /// A measure of the work that lookups have done.
    pub work: AtomicUsize,
}

struct Rows {
    journal: Journal,
    width: usize,
    /// The relation's column for each word. If they are masked, the last is a block, and its mask follows.
    columns: Vec<usize>,
    is_masked: bool,
    lookups: Mutex<Vec<Lookup>>,
}

/// Some positions, how often they have been scanned for, and then their index.
type Lookup = (Vec<usize>, usize, Option<Buckets>);

impl Facts {
    pub fn new(inquiry: &Inquiry, plan: &Plan, mut journals: Vec<Journals>, edits: &[Edit], store: &Store) -> Facts {
        let program = &inquiry.lowered;
        let rows = |id: RelationId| {
            let (relation, mut journal) = (&program.relations[id], Journal::default());
            journal.add(0, relation.facts.iter().flatten().map(|&constant| store.constant(constant)));
            for edit in edits.iter().filter(|edit| relation.role == Role::Input(edit.input)) {
                journal.words.extend_from_slice(&edit.rows.words);
                journal.batches = vec![(journal.words.len(), 0)];
            }
            let masked = plan.table_of[id.index()]
                .map(|table| &plan.tables[table])
                .filter(|table| table.block().is_some() && journal.words.is_empty());
            for share in journals.iter_mut().filter_map(|journals| journals.relations.get_mut(id.index())) {
                let (Journal { mut words, batches }, before) = (std::mem::take(share), journal.words.len());
                journal.batches.extend(batches.into_iter().map(|(end, time)| (before + end, time)));
                if before == 0 { journal.words = words } else { journal.words.append(&mut words) }
            }
            let (columns, is_masked) =
                (masked.map_or_else(|| (0..relation.arity).collect(), |table| table.columns.clone()), masked.is_some());
            Rows {
                journal,
                width: (relation.arity + usize::from(is_masked)).max(1),
                columns,
                is_masked,
                lookups: Mutex::default(),
            }
        };
        Facts {
            relations: program.relation_ids().map(rows).collect(),
            views: inquiry.views.clone(),
            work: AtomicUsize::new(0),
        }
    }

    /// How many entries the journals have.
    pub fn size(&self) -> usize {
        self.relations.iter().map(|rows| rows.journal.words.len() / rows.width).sum()
    }

    /// The rows that fit and came before a time, earliest first. `None` if they are more than `most`.
    pub fn some(&self, relation: RelationId, pattern: &Pattern, before: u64, most: usize) -> Option<Vec<Timed>> {
        if let Some(view) = &self.views[relation.index()] {
            return if before > TIME_OF_VIEWS { self.viewed(view, pattern, most) } else { Some(Vec::new()) };
        }
        let rows = &self.relations[relation.index()];
        let (Rows { journal: Journal { words, batches }, columns, .. }, width) = (rows, rows.width);
        let (mut positions, mut key, mut bits) = (Vec::new(), Row::new(), Word::MAX);
        for (at, word) in columns.iter().enumerate().filter_map(|(at, &column)| Some((at, pattern[column]?))) {
            let [word, mask] = if rows.is_masked && at + 2 == width { block_and_mask(word) } else { [word, Word::MAX] };
            positions.push(at);
            key.push(word);
            bits &= mask;
        }
        let (mut found, mut steps) = (Vec::new(), 1);
        // Entries that are found one after another often came together.
        let (mut batch, mut time) = (0..0, 0);
        let mut take = |entry: usize| {
            let stored = &words[entry * width..][..width];
            steps += 1;
            if rows.is_masked && stored[width - 1] & bits == 0 {
                return true;
            }
            if !batch.contains(&(entry * width)) {
                let at = batches.partition_point(|&(end, _)| end <= entry * width);
                (batch, time) = (at.checked_sub(1).map_or(0, |last| batches[last].0)..batches[at].0, batches[at].1);
            }
            if time >= before {
                return true;
            }
            let mut row = Row::from_elem(0, columns.len());
            columns.iter().zip(stored).for_each(|(&column, &word)| row[column] = word);
            if rows.is_masked {
                for word in masked_words(stored[width - 2], stored[width - 1] & bits) {
                    row[columns[width - 2]] = word;
                    found.push((time, row.clone()));
                }
            } else {
                found.push((time, row));
            }
            found.len() <= most
        };
        let (is_whole, work) = rows.each_with_key(&positions, &key, &mut take);
        self.work.fetch_add(work + steps + found.len(), Relaxed);
        // An input may have a row twice, and so may a table that every worker has.
        found.sort_unstable_by(|a, b| (&a.1, a.0).cmp(&(&b.1, b.0)));
        found.dedup_by(|a, b| a.1 == b.1);
        found.sort_unstable();
        is_whole.then_some(found)
    }

    fn viewed(&self, View { input, columns }: &View, pattern: &Pattern, most: usize) -> Option<Vec<Timed>> {
        let mut wider = vec![None; self.relations[input.index()].columns.len()];
        columns.iter().zip(pattern).for_each(|(&column, &word)| wider[column] = word);
        let narrowed = |(_, row): Timed| (TIME_OF_VIEWS, columns.iter().map(|&column| row[column]).collect());
        let mut found: Vec<Timed> = self.some(*input, &wider, TIME_OF_VIEWS, most)?.into_iter().map(narrowed).collect();
        found.sort_unstable();
        found.dedup();
        Some(found)
    }

    pub fn all(&self, relation: RelationId, pattern: &Pattern, before: u64) -> Vec<Timed> {
        self.some(relation, pattern, before, usize::MAX).unwrap_or_default()
    }
}

impl Rows {
    /// Goes through entries until `take` refuses one. Tells whether it took all, and the work beyond that.
    fn each_with_key(&self, positions: &[usize], key: &[Word], take: &mut dyn FnMut(usize) -> bool) -> (bool, usize) {
        let (words, width, mut lookups) = (&self.journal.words, self.width, self.lookups.lock());
        let entries = words.len() / width;
        let Some((&first, &wanted)) = positions.first().zip(key.first()) else { return ((0..entries).all(take), 0) };
        let known = lookups.iter().position(|(own, ..)| own == positions);
        let (_, scans, index) = match known {
            Some(at) => &mut lookups[at],
            None => lookups.push_mut((positions.to_vec(), 0, None)),
        };
        let fits = |stored: &[Word]| {
            stored[first] == wanted && positions.iter().zip(key).all(|(&at, &word)| stored[at] == word)
        };
        if *scans < SCANS_BEFORE_AN_INDEX {
            *scans += 1;
            let is_whole = words.chunks_exact(width).enumerate().all(|(entry, stored)| !fits(stored) || take(entry));
            return (is_whole, entries / SCANNED_PER_STEP);
        }
        let mut work = if index.is_none() { entries * SCANS_BEFORE_AN_INDEX / SCANNED_PER_STEP } else { 0 };
        let mut candidates = index.get_or_insert_with(|| Buckets::new(positions, words, width)).candidates(key);
        let mut misses = 0;
        let is_whole = candidates.all(|entry| {
            let is_fit = fits(&words[entry * width..][..width]);
            misses += usize::from(!is_fit);
            !is_fit || take(entry)
        });
        work += misses / MISSES_PER_STEP;
        (is_whole, work)
    }
}
