//! A shared index: a relation's rows, sorted, in one of differential's traces.
//!
//! A trace is a few immutable batches of `(key, time, weight)`, which it merges as they come, so that a row that has come
//! and gone vanishes. Our key is the row, with its rank after it in a recursion. Our time is the [`Tick`] at which the
//! update came, which is how a lookup can see the relation as it was before the changes that are being worked on.
//!
//! Lookups read a batch's storage, through a directory of our own. Differential's cursors can neither be copied nor set
//! to a position, so each would have to gallop from the start. Even with the lookups sorted, so that they share one
//! cursor, the first commit of the benchmark's `reach` and `andersen` takes 1.2 to 1.4 times as long that way.

use super::key::{Key, Unpacked};
use super::update::{Round, TRAILER, Weight, parts, trailer};
use crate::flow::emit::Emitter;
use crate::flow::{BATCH_ROWS, SLICE, growth};
use crate::words::slots::prefetch;
use crate::words::unboxed::{runs_beyond, value_at};
use crate::words::{Marks, Store, Word, boolean, with_width};
use differential_dataflow::consolidation::consolidate;
use differential_dataflow::trace::implementations::Vector;
use differential_dataflow::trace::implementations::ord_neu::{OrdKeyBatch, OrdKeySpine, VecOrdKeyBuilder};
use differential_dataflow::trace::{Builder, Description, Span, Trace as _, TraceReader};
use lamvee_compiler::ir::Estimate;
use lamvee_compiler::plan::{self, Finds, Node};
use lamvee_compiler::repr::Layout;
use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;
use timely::dataflow::operators::generic::OperatorInfo;
use timely::progress::Antichain;

/// A worker counts the rounds that it takes part in, over all groups and commits.
pub type Tick = u64;

/// How many lookups have their cache lines fetched together, in a batch with more keys than this.
const AHEAD: usize = 32;
const LARGE_BATCH: usize = 1 << 13;
const KEYS_PER_BUCKET: usize = 2;

#[derive(Clone, Copy)]
pub struct Clock {
    pub now: Tick,
    /// No lookup will tell apart the ticks up to this one.
    pub forgotten: Tick,
}

pub struct Lookup<'a> {
    pub node: &'a Node,
    pub key: &'a [usize],
    pub finds: Finds,
    /// It sees the updates before this tick.
    pub before: Tick,
    /// Whether the rows are of the recursion that is being worked on.
    pub has_ranks: bool,
    /// The size or the frozen set of an absent key.
    pub absent: Word,
    /// Of the trace's rows.
    pub layout: &'a Layout,
    pub store: &'a Store,
    /// Counts the rows that it has gone through and could not see, since they have gone or have come too late.
    pub unseen: Cell<usize>,
}

type ShowUpdate<'a> = dyn FnMut(&[Word], Round, Tick, Weight) + 'a;

pub trait Index {
    /// The [`growth`] for so many more updates.
    fn growth(&self, updates: usize) -> usize;

    fn insert(&mut self, updates: &[Word], now: Tick);

    /// Makes what has been inserted part of the trace.
    fn seal(&mut self, clock: Clock);

    /// After `seal`. Rows whose updates cancel count too, since a lookup passes them on.
    fn mark(&self, layout: &Layout, marks: &mut Marks);

    /// About how many rows it has.
    fn len(&self) -> usize;

    /// After `seal`. Shows about this share of its rows. One that has gone lately may be among them.
    fn pick(&self, rate: f64, show: &mut dyn FnMut(&[Word]));

    /// After `seal`. Shows each row with its rank, a tick, and the weight that it gained then.
    fn each_update(&self, show: &mut ShowUpdate<'_>);

    /// After `seal`. Handles updates until the output is full, and tells how many words of them it took.
    fn look_up(&self, lookup: &Lookup<'_>, updates: &[Word], out: &mut Vec<Word>) -> usize;
}

/// For rows of so many words.
pub fn new(columns: usize, is_ranked: bool) -> Box<dyn Index> {
    match columns.max(1) + usize::from(is_ranked) {
        ..=2 => Box::new(Trace::<u64>::new(columns, is_ranked)),
        3..=4 => Box::new(Trace::<u128>::new(columns, is_ranked)),
        5..=8 => Box::new(Trace::<Unpacked>::new(columns, is_ranked)),
        _ => Box::new(Trace::<Box<[Word]>>::new(columns, is_ranked)),
    }
}

type Batch<K> = OrdKeyBatch<Vector<((K, ()), Tick, Weight)>>;

struct Trace<K: Key> {
    /// The words of a row, without its rank.
    width: usize,
    is_ranked: bool,
    spine: OrdKeySpine<K, Tick, Weight>,
    /// The spine has the ticks before this one.
    upper: Tick,
    layers: Vec<Layer<K>>,
    /// The keys that have come, and those that have gone, since the last seal.
    unsealed: [Vec<K>; 2],
    /// The tick of the latest of them, and how many of each kind are older.
    latest: Tick,
    older: [usize; 2],
}

/// One of the spine's batches, with a directory that leads from a key's first word to a few keys around it.
struct Layer<K: Key> {
    batch: Rc<Batch<K>>,
    least: Word,
    shift: u32,
    starts: Vec<usize>,
}

impl<K: Key> Layer<K> {
    fn new(batch: Rc<Batch<K>>) -> Self {
        let keys = &batch.storage.keys;
        let least = keys[0].first();
        let reach = u64::from(keys[keys.len() - 1].first() - least);
        let shift = (0..Word::BITS)
            .find(|shift| reach >> shift <= (keys.len() / KEYS_PER_BUCKET) as u64)
            .unwrap_or(Word::BITS - 1);
        let mut starts = Vec::with_capacity((reach >> shift) as usize + 2);
        for (at, key) in keys.iter().enumerate() {
            starts.resize(((key.first() - least) >> shift) as usize + 1, at);
        }
        starts.push(keys.len());
        Layer { batch, least, shift, starts }
    }

    #[inline(always)]
    fn bucket(&self, first: Word) -> usize {
        first.checked_sub(self.least).map_or(usize::MAX - 1, |offset| (offset >> self.shift) as usize)
    }

    /// The positions of the keys from `low` to `high`. Those start with the same word, unless `is_keyless`.
    #[inline(always)]
    fn between(&self, [low, high]: &[K; 2], is_keyless: bool) -> Range<usize> {
        let keys = &self.batch.storage.keys;
        if is_keyless {
            return keys.partition_point(|key| key < low)..keys.partition_point(|key| key <= high);
        }
        let bucket = self.bucket(low.first());
        let (Some(&start), Some(&end)) = (self.starts.get(bucket), self.starts.get(bucket + 1)) else { return 0..0 };
        let first = start + keys[start..end].partition_point(|key| key < low);
        let rest = &keys[first..end];
        // Most keys have few rows, or all those of their bucket.
        let count = match rest {
            [only, ..] if only > high => 0,
            [_, second, ..] if second > high => 1,
            [.., last] if last <= high => rest.len(),
            _ => rest.partition_point(|key| key <= high),
        };
        first..first + count
    }

    #[inline(always)]
    fn weight(&self, at: usize, before: Tick) -> Weight {
        self.updates(at).filter(|&(tick, _)| tick < before).map(|(_, weight)| weight).sum()
    }

    #[inline(always)]
    fn updates(&self, at: usize) -> impl Iterator<Item = (Tick, Weight)> {
        let updates = &self.batch.storage.upds;
        // A batch stores a run of equal updates once.
        let (first, end) = if updates.times.len() == 1 { (0, 1) } else { updates.bounds(at) };
        (first..end).map(|update| (updates.times[update], updates.diffs[update]))
    }
}

impl<K: Key> Trace<K> {
    fn new(columns: usize, is_ranked: bool) -> Self {
        let spine = OrdKeySpine::new(OperatorInfo::new(0, 0, [].into()), None, None);
        let unsealed = [Vec::new(), Vec::new()];
        Trace {
            width: columns.max(1),
            is_ranked,
            spine,
            upper: 0,
            layers: Vec::new(),
            unsealed,
            latest: 0,
            older: [0; 2],
        }
    }

    fn add_batch(&mut self, [come, gone]: [&mut [K]; 2], tick: Tick) {
        come.sort_unstable();
        gone.sort_unstable();
        let mut builder = VecOrdKeyBuilder::<K, Tick, Weight>::with_capacity(come.len() + gone.len(), 0, 0);
        let mut chunk = Vec::new();
        let mut gone = gone.iter().peekable();
        for key in &*come {
            while let Some(lesser) = gone.next_if(|&other| other <= key) {
                chunk.push(((lesser.clone(), ()), tick, -1));
            }
            chunk.push(((key.clone(), ()), tick, 1));
            if chunk.len() >= BATCH_ROWS {
                push_whole_keys(&mut builder, &mut chunk);
            }
        }
        chunk.extend(gone.map(|key| ((key.clone(), ()), tick, -1)));
        differential_dataflow::consolidation::consolidate_updates(&mut chunk);
        builder.push(&mut chunk);
        let [lower, upper, since] = [self.upper, tick + 1, 0].map(Antichain::from_elem);
        self.spine.insert(Span::new(Description::new(lower, upper.clone(), since), builder.done().map(Rc::new)));
        self.spine.set_physical_compaction(upper.borrow());
        self.upper = tick + 1;
    }

    fn look_up_fixed<const W: usize>(&self, lookup: &Lookup<'_>, updates: &[Word], out: &mut Vec<Word>) -> usize {
        let (node, stride) = (lookup.node, lookup.node.width + TRAILER);
        let mut emitter = Emitter::<W>::new(node, out);
        let mut taken = 0;
        for block in updates.chunks(AHEAD * stride) {
            self.prefetch(block.chunks_exact(stride).filter_map(|update| Some(update[*lookup.key.first()?])));
            for update in block.chunks_exact(stride) {
                let (row, round, weight) = parts(update);
                let bounds =
                    [0, Word::MAX].map(|fill| K::pack(lookup.key.iter().map(|&at| row[at]), fill, self.width + 1));
                let mut emit = |found: &[Word], round: Round, weight: Weight| {
                    emitter.emit(row, found);
                    emitter.out.extend_from_slice(&trailer(round, weight));
                };
                let mut join = |found: &[Word], own_weight: Weight| {
                    let rank = if lookup.has_ranks { found[self.width] } else { 0 };
                    emit(&found[lookup.key.len()..], round.max(rank), weight.wrapping_mul(own_weight));
                };
                if lookup.finds == Finds::Rows {
                    self.each_match(lookup, &bounds, join);
                } else if let Finds::Range(range) = lookup.finds {
                    self.each_beyond(lookup, row, range, &mut join);
                } else if let Some(answer) = self.answer(lookup, &bounds) {
                    emit(&[answer], round, weight);
                }
                taken += stride;
                if emitter.is_full() || lookup.unseen.get() > SLICE {
                    return taken;
                }
            }
        }
        taken
    }

    #[inline(always)]
    fn prefetch(&self, firsts: impl Iterator<Item = Word> + Clone) {
        for layer in self.layers.iter().filter(|layer| layer.batch.storage.keys.len() > LARGE_BATCH) {
            for first in firsts.clone() {
                prefetch(&layer.starts, layer.bucket(first));
            }
            for start in firsts.clone().filter_map(|first| layer.starts.get(layer.bucket(first))) {
                prefetch(&layer.batch.storage.keys, *start);
            }
        }
    }

    /// A row can be in several batches, with weights that cancel.
    #[inline(always)]
    fn each_match(&self, lookup: &Lookup<'_>, bounds: &[K; 2], mut visit: impl FnMut(&[Word], Weight)) {
        let mut room = Unpacked::default();
        for layer in &self.layers {
            for at in layer.between(bounds, lookup.key.is_empty()) {
                let weight = layer.weight(at, lookup.before);
                if weight != 0 {
                    visit(layer.batch.storage.keys[at].unpack(&mut room), weight);
                } else {
                    lookup.unseen.set(lookup.unseen.get() + 1);
                }
            }
        }
    }

    /// The matches whose next column may be beyond the row's limit.
    #[inline(never)]
    fn each_beyond(
        &self,
        lookup: &Lookup<'_>,
        row: &[Word],
        range: plan::Range,
        visit: &mut dyn FnMut(&[Word], Weight),
    ) {
        let repr = lookup.layout.repr_at(lookup.key.len());
        let limit = lookup.store.unboxed(value_at(&lookup.node.layout, row, range.limit));
        for run in runs_beyond(repr, limit, range.is_above) {
            let bounds = [(*run.start(), 0), (*run.end(), Word::MAX)].map(|(end, fill)| {
                let column = [(end >> Word::BITS) as Word, end as Word].into_iter().skip(2 - repr.words());
                K::pack(lookup.key.iter().map(|&at| row[at]).chain(column), fill, self.width + 1)
            });
            self.each_match(lookup, &bounds, &mut *visit);
        }
    }

    /// For the lookups that give at most one row.
    fn answer(&self, lookup: &Lookup<'_>, bounds: &[K; 2]) -> Option<Word> {
        let is_present = || {
            let mut total = 0;
            self.each_match(lookup, bounds, |_, weight| total += weight);
            total != 0
        };
        match lookup.finds {
            Finds::Filter { present, .. } => (is_present() == present).then_some(0),
            Finds::Answer { .. } => Some(boolean(is_present())),
            Finds::Sift { .. } | Finds::Range(_) | Finds::Within { .. } => {
                unreachable!("that is no single answer of a trace")
            }
            // Rows that have gone count too. That can only make an intersection start from the wrong side.
            Finds::Degree => {
                let rows: usize = self.layers.iter().map(|layer| layer.between(bounds, false).len()).sum();
                (rows > 0).then(|| Word::try_from(rows).unwrap_or(Word::MAX))
            }
            Finds::Size | Finds::Collect | Finds::Table | Finds::Reduce(_) | Finds::Rows => {
                let mut values = Vec::new();
                self.each_match(lookup, bounds, |found, weight| values.push((found[lookup.key.len()], weight)));
                consolidate(&mut values);
                Some(values.first().map_or(lookup.absent, |&(value, _)| value))
            }
        }
    }
}

/// A builder must get each key once, and none whose updates cancel. More may be to come for the last key of the chunk.
fn push_whole_keys<K: Key>(builder: &mut VecOrdKeyBuilder<K, Tick, Weight>, chunk: &mut Vec<((K, ()), Tick, Weight)>) {
    differential_dataflow::consolidation::consolidate_updates(chunk);
    let last = chunk.pop();
    builder.push(chunk);
    chunk.extend(last);
}

impl<K: Key> Index for Trace<K> {
    fn growth(&self, updates: usize) -> usize {
        self.unsealed.iter().map(|keys| growth::of_vector(keys, updates)).sum()
    }

    fn insert(&mut self, updates: &[Word], now: Tick) {
        if std::mem::replace(&mut self.latest, now) != now {
            self.older = self.unsealed.each_ref().map(Vec::len);
        }
        for (row, rank, weight) in updates.chunks_exact(self.width + TRAILER).map(parts) {
            assert!(weight.abs() == 1, "a relation gains or loses a row once");
            let words = row.iter().copied().chain(self.is_ranked.then_some(rank));
            self.unsealed[usize::from(weight < 0)].push(K::pack(words, 0, self.width + 1));
        }
    }

    fn seal(&mut self, clock: Clock) {
        if self.unsealed.iter().all(Vec::is_empty) {
            return;
        }
        self.spine.set_logical_compaction(Antichain::from_elem(clock.forgotten).borrow());
        let [mut come, mut gone] = std::mem::take(&mut self.unsealed);
        // Only the updates of this very tick need a time of their own.
        let older = if self.latest == clock.now { self.older } else { [0; 2] };
        let ((old_come, new_come), (old_gone, new_gone)) = (come.split_at_mut(older[0]), gone.split_at_mut(older[1]));
        if older != [0; 2] {
            self.add_batch([old_come, old_gone], self.latest - 1);
        }
        self.add_batch([new_come, new_gone], self.latest);
        self.older = [0; 2];

        let mut known = std::mem::take(&mut self.layers);
        self.spine.map_spans(|span| {
            let Some(batch) = &span.inner else { return };
            let same = known.iter().position(|layer| Rc::ptr_eq(&layer.batch, batch));
            self.layers.push(same.map_or_else(|| Layer::new(Rc::clone(batch)), |at| known.swap_remove(at)));
        });
    }

    fn mark(&self, layout: &Layout, marks: &mut Marks) {
        let mut room = Unpacked::default();
        for key in self.layers.iter().flat_map(|layer| &layer.batch.storage.keys) {
            marks.add_row(layout, &key.unpack(&mut room)[..self.width]);
        }
    }

    fn len(&self) -> usize {
        self.layers.iter().map(|layer| layer.batch.storage.keys.len()).sum::<usize>() + self.unsealed[0].len()
    }

    fn pick(&self, rate: f64, show: &mut dyn FnMut(&[Word])) {
        let mut room = Unpacked::default();
        for layer in &self.layers {
            let keys = &layer.batch.storage.keys;
            let picks = Estimate::scattered(keys.len(), (keys.len() as f64 * rate).ceil() as usize);
            for at in picks.into_iter().filter(|&at| layer.weight(at, Tick::MAX) > 0) {
                show(&keys[at].unpack(&mut room)[..self.width]);
            }
        }
    }

    fn each_update(&self, show: &mut ShowUpdate<'_>) {
        let mut room = Unpacked::default();
        for layer in &self.layers {
            for (at, key) in layer.batch.storage.keys.iter().enumerate() {
                let words = key.unpack(&mut room);
                let rank = if self.is_ranked { words[self.width] } else { 0 };
                layer.updates(at).for_each(|(tick, weight)| show(&words[..self.width], rank, tick, weight));
            }
        }
    }

    fn look_up(&self, lookup: &Lookup<'_>, updates: &[Word], out: &mut Vec<Word>) -> usize {
        assert!(self.unsealed.iter().all(Vec::is_empty), "a trace is sealed before it is looked into");
        if self.layers.is_empty() && lookup.finds == Finds::Rows {
            return updates.len();
        }
        with_width!(lookup.node.output.len(), W => self.look_up_fixed::<W>(lookup, updates, out))
    }
}
