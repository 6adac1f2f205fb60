//! The table of a growing relation.

use super::ranking::Ranking;
use super::screen::Screen;
use super::seen::Seen;
use crate::base::machine;
use crate::flow::{MAX_ROWS, growth};
use crate::words::slots::{CACHED_WORDS, Slots, hash, prefetch, same};
use crate::words::unboxed::load;
use crate::words::{MAX_FIXED_WIDTH, Store, Word, with_width};
use lamvee_compiler::ir::Sense;
use lamvee_compiler::plan::{self, Value};
use lamvee_compiler::repr::Layout;
use smallvec::SmallVec;
use std::collections::VecDeque;

/// How many rows have their cache lines fetched together.
pub const AHEAD: usize = 32;
const LARGE_WORDS: usize = 1 << 18;
const MAX_SPARE_WORDS: usize = 1 << 26;
const PREFETCHED_LINKS: usize = 8;
const NO_ROW: u32 = u32::MAX;
/// The flags of a value that is no mask: it is among the changed or new rows, or it is in the ranking.
const CHANGED: Word = 1;
const RANKED: Word = 2;

/// Rows in order of arrival, so that the delta is mostly a range of them.
///
/// A stored row is its key, its value if it has one, and, if that can change, what of it is still to be told: the new
/// bits of a mask, or a flag. Changes to one row merge while it waits for its turn.
pub struct Hashed {
    layout: Layout,
    /// The words of a row's key.
    keys: usize,
    /// The words of a row as it comes and goes.
    width: usize,
    stride: usize,
    value: Value,
    rows: Vec<Word>,
    len: usize,
    slots: Slots,
    seen: Seen,
    /// Only for rows with a short key, and no value or a bound in one word.
    screen: Option<Box<Screen<11>>>,
    /// The rows before this one have been in a delta, and are in the indexes.
    told: usize,
    /// Told rows that have changed since.
    changed: VecDeque<u32>,
    /// Whether new rows wait until no told row has changed. The bits behind a new row then catch up with it, and travel on as one mask.
    fills_masks: bool,
    unchecked: bool,
    ranking: Option<Ranking>,
    indexes: Vec<Chains>,
    /// The number of facts, where a mask counts for its bits.
    pub facts: u64,
    /// The first two values that met under one key of a unique relation.
    pub clash: Option<[Word; 2]>,
    /// If the table has a journal, the rows and the values that it has just gained.
    pub news: Option<Vec<Word>>,
    /// Whether a count has gone past what a word holds.
    has_overflowed: bool,
    /// Whether it has only its rows left.
    is_retired: bool,
}

/// Rows with equal words at some positions, linked from the newest.
struct Chains {
    key: Vec<usize>,
    heads: Slots,
    chains: usize,
    next: Vec<u32>,
    /// For each row, how long its chain is from there on, if anything asks.
    lengths: Option<Vec<u32>>,
}

impl Hashed {
    pub fn new(table: &plan::Table) -> Hashed {
        Hashed {
            layout: table.layout.clone(),
            keys: table.key_width(),
            width: table.width(),
            stride: table.width() + usize::from(matches!(table.value, Value::Mask | Value::Bound(_) | Value::Count)),
            value: table.value,
            rows: Vec::new(),
            len: 0,
            slots: Slots::new(0, 0),
            seen: Seen::default(),
            screen: match (table.value, table.key_width(), table.width() - table.key_width()) {
                (Value::None, 1..=MAX_FIXED_WIDTH, 0) | (Value::Bound(_), 1..=MAX_FIXED_WIDTH, 1) => {
                    Some(Box::new(Screen::after(LARGE_WORDS)))
                }
                _ => None,
            },
            told: 0,
            changed: VecDeque::new(),
            unchecked: table.unchecked,
            fills_masks: table.prioritized && table.value == Value::Mask,
            ranking: if let Value::Bound(sense) = table.value {
                table.prioritized.then(|| Ranking::new(sense, table))
            } else {
                None
            },
            indexes: table.indexes.iter().map(|key| Chains::new(table, key)).collect(),
            facts: 0,
            clash: None,
            news: None,
            has_overflowed: false,
            is_retired: false,
        }
    }

    /// A table that has these rows, and has told them already.
    pub fn with_told_rows(table: &plan::Table, rows: &[Word], store: &Store) -> Hashed {
        let mut hashed = Hashed::new(table);
        hashed.insert(rows, store);
        hashed.take_delta(hashed.len, &mut Vec::new(), store);
        hashed
    }

    /// Gains what a revised plan needs of it: further indexes, their counts, and a search for duplicates.
    pub fn follow(&mut self, table: &plan::Table) {
        if self.is_retired {
            return;
        }
        if self.unchecked && !table.unchecked {
            self.unchecked = false;
            self.grow::<0>();
        }
        self.indexes.retain(|index| index.lengths.is_some() || !table.counts_keys);
        for key in &table.indexes[self.indexes.len()..] {
            self.indexes.push_mut(Chains::new(table, key)).link_all(0..self.told, &self.rows, self.stride);
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are more rows than can be numbered or counted.
    pub fn is_too_large(&self) -> bool {
        self.len > MAX_ROWS || self.has_overflowed
    }

    pub fn has_delta(&self) -> bool {
        self.told < self.len
            || !self.changed.is_empty()
            || self.ranking.as_ref().is_some_and(|ranking| !ranking.is_empty())
    }

    /// Nothing may be inserted or looked up afterwards.
    pub fn keep_only_rows(&mut self) {
        self.ranking.take_if(|ranking| ranking.survey().is_none());
        (self.slots, self.indexes, self.changed) = (Slots::new(0, 0), Vec::new(), VecDeque::new());
        (self.seen, self.screen, self.is_retired) = (Seen::default(), None, true);
    }

    /// Its rows as they depend on each other, if it has had to find that out, or else none.
    pub fn order(&self, store: &Store) -> Vec<u32> {
        let (Some(survey), Value::Bound(sense)) = (self.ranking.as_ref().and_then(Ranking::survey), self.value) else {
            return Vec::new();
        };
        let repr = self.layout.repr(self.layout.arity() - 1);
        let bound = |row: u32| load(repr, &self.row(row as usize)[self.keys..]);
        survey.final_order(self.len, |a, b| {
            let order = store.compare_in(repr, bound(a), bound(b));
            if sense == Sense::AtLeast { order } else { order.reverse() }
        })
    }

    /// The [`growth`] for so many more rows.
    #[inline]
    pub fn growth(&self, rows: usize) -> usize {
        let slots = if self.unchecked { 0 } else { self.slots.growth(self.len + rows, self.len + rows) };
        // With new slots, room is made for as many rows again.
        slots
            + growth::of_vector(&self.rows, (if slots > 0 { self.len + 2 * AHEAD + rows } else { rows }) * self.stride)
    }

    /// The growth of the indexes in a delta of so many rows.
    #[inline]
    pub fn growth_of_indexes(&self, rows: usize) -> usize {
        let of = |index: &Chains| {
            let links = growth::of_vector(&index.next, rows) * (1 + usize::from(index.lengths.is_some()));
            links + 2 * index.heads.growth(index.chains + rows, self.told + rows)
        };
        self.indexes.iter().map(of).sum()
    }

    /// Inserts whole rows.
    pub fn insert(&mut self, rows: &[Word], store: &Store) {
        self.merge_rows(rows, store);
        if let Some(survey) = self.ranking.as_mut().and_then(Ranking::survey_mut).filter(|survey| survey.is_listening())
        {
            for key in rows.chunks_exact(self.width).map(|row| &row[..self.keys]) {
                let is_key = |at: usize| same(&self.rows[at * self.stride..][..key.len()], key);
                self.slots.find(hash(key.iter().copied()), is_key).1.into_iter().for_each(|at| survey.note(at));
            }
        }
    }

    pub fn stop_listening(&mut self) {
        self.ranking.iter_mut().filter_map(Ranking::survey_mut).for_each(|survey| survey.stop_listening());
    }

    #[inline]
    fn merge_rows(&mut self, rows: &[Word], store: &Store) {
        if self.unchecked {
            self.rows.extend_from_slice(rows);
            self.len = self.rows.len() / self.stride;
            self.facts = self.len as u64;
            return;
        }
        if self.stride == 1 && self.keys == 1 && self.slots.is_large() && rows.len() > AHEAD {
            let unseen = self.seen.unseen(rows, self.len);
            return self.insert_with::<1, 1>(&unseen, |_| 1, |_, _| None);
        }
        if let (Value::Bound(sense), 2) = (self.value, self.width - self.keys) {
            return self.insert_wide_bounds(sense, rows, store);
        }
        let Some(mut screen) = self.screen.take_if(|screen| screen.wants(rows)) else {
            return self.merge_narrow_rows(rows, store);
        };
        let passed = with_width!(self.keys, K => match self.value {
            Value::Bound(sense) => screen.sift::<K, 1>(rows, |new, old| store.tighter(sense, new, old)),
            _ => screen.distinct::<K>(rows),
        });
        self.merge_narrow_rows(passed, store);
        self.screen = Some(screen);
    }

    fn merge_narrow_rows(&mut self, rows: &[Word], store: &Store) {
        with_width!(self.keys, K => match self.value {
            Value::None => self.insert_with::<K, 1>(rows, |_| 1, |_, _| None),
            Value::Mask => self.insert_with::<K, 1>(rows, u32::count_ones, |state, [mask]| {
                let new = mask & !state[0];
                state[0] |= new;
                (new != 0).then(|| (new, new.count_ones()))
            }),
            _ => self.insert_merging::<K>(rows, store),
        })
    }

    /// [`insert`](Self::insert), where nobody hears of a change. A count of a few groups then goes up in place.
    pub fn insert_unheard(&mut self, rows: &[Word], store: &Store) {
        if self.value != Value::Count || self.keys != 1 || self.news.is_some() || self.slots.is_large() {
            return self.insert(rows, store);
        }
        let (counts, mut others) = (self.rows.as_chunks_mut::<3>().0, Vec::new());
        for &[key, more] in rows.as_chunks().0 {
            let is_key = |at: usize| counts[at][0] == key;
            match self.slots.find_present(hash([key].into_iter()), counts.len(), is_key) {
                Ok(at) if let Some(sum) = counts[at][1].checked_add(more) => counts[at][1] = sum,
                _ => others.extend([key, more]),
            }
        }
        self.facts += ((rows.len() - others.len()) / 2) as u64;
        self.insert(&others, store);
    }

    fn insert_merging<const K: usize>(&mut self, rows: &[Word], store: &Store) {
        let (value, mut clash, mut overflowed) = (self.value, None, false);
        self.insert_with::<K, 1>(
            rows,
            |_| 1,
            |state, [new]| {
                match value {
                    Value::Bound(sense) if store.tighter(sense, new, state[0]) => state[0] = new,
                    Value::Count => {
                        overflowed |= state[0].checked_add(new).is_none();
                        state[0] = state[0].saturating_add(new);
                    }
                    Value::Unique(_) if new != state[0] => {
                        clash.get_or_insert([state[0], new]);
                        return None;
                    }
                    _ => return None,
                }
                Some((CHANGED, 1))
            },
        );
        self.clash = self.clash.or(clash);
        self.has_overflowed |= overflowed;
    }

    fn insert_wide_bounds(&mut self, sense: Sense, rows: &[Word], store: &Store) {
        let repr = self.layout.repr(self.layout.arity() - 1);
        let merge = |state: &mut [Word], new: [Word; 2]| {
            let order = store.compare_in(repr, load(repr, &new), load(repr, state));
            let is_tighter = if sense == Sense::AtLeast { order.is_gt() } else { order.is_lt() };
            is_tighter.then(|| {
                state[..2].copy_from_slice(&new);
                (CHANGED, 1)
            })
        };
        match self.keys {
            1 => self.insert_with::<1, 2>(rows, |_| 1, merge),
            _ => self.insert_with::<0, 2>(rows, |_| 1, merge),
        }
    }

    /// `merge` puts a value of `V` words into a row's, and gives what is now to be told and how many facts that is.
    #[inline(always)]
    fn insert_with<const K: usize, const V: usize>(
        &mut self,
        rows: &[Word],
        weight: impl Fn(Word) -> u32,
        mut merge: impl FnMut(&mut [Word], [Word; V]) -> Option<(u32, u32)>,
    ) {
        let (keys, width, stride) = (if K == 0 { self.keys } else { K }, self.width, self.stride);
        let queued = if self.value == Value::Mask { Word::MAX } else { CHANGED };
        let (count, mut hashes) = (if rows.len() == width { 1 } else { rows.len() / width }, [0; AHEAD]);
        let hash_of = |at: usize| hash(rows[at * width..][..keys].iter().copied());
        for (at, slot) in hashes.iter_mut().enumerate().take(count) {
            *slot = hash_of(at);
            self.slots.prefetch(*slot);
        }
        // Each row has its slot asked for `AHEAD` rows before its turn, and the row in that slot half as many before.
        for at in 0..count {
            if !self.slots.has_room(self.len + 1, self.len + 1) {
                self.grow::<K>();
            }
            let (row, hash) = (&rows[at * width..][..width], hashes[at % AHEAD]);
            if at + AHEAD < count {
                hashes[at % AHEAD] = hash_of(at + AHEAD);
                self.slots.prefetch(hashes[at % AHEAD]);
            }
            if self.slots.is_large() && at + AHEAD / 2 < count {
                prefetch(&self.rows, self.slots.guess(hashes[(at + AHEAD / 2) % AHEAD]) * stride);
            }
            let (key, value) = (&row[..keys], std::array::from_fn(|at| row[width - V + at]));
            match self.slots.find(hash, |at| same(&self.rows[at * stride..][..keys], key)) {
                (slot, None) => {
                    self.slots.set(slot, hash, self.len);
                    self.rows.extend_from_slice(key);
                    if stride > keys {
                        self.rows.extend_from_slice(&value);
                    }
                    if stride > width {
                        self.rows.push(if self.value == Value::Mask { value[0] } else { CHANGED });
                    }
                    self.len += 1;
                    self.facts += u64::from(weight(value[0]));
                    if let Some(news) = &mut self.news {
                        news.extend_from_slice(row);
                    }
                }
                (_, Some(at)) => {
                    let state = &mut self.rows[at * stride + keys..(at + 1) * stride];
                    if let Some((untold, facts)) = merge(state, value) {
                        if state[V] & queued == 0 {
                            self.changed.push_back(at as u32);
                        }
                        state[V] |= untold;
                        self.facts += u64::from(facts);
                        if let Some(news) = &mut self.news {
                            news.extend(key.iter().chain([if self.value == Value::Mask {
                                &untold
                            } else {
                                &state[0]
                            }]));
                        }
                    }
                }
            }
        }
    }

    #[inline(never)]
    fn grow<const K: usize>(&mut self) {
        let keys = if K == 0 { self.keys } else { K };
        // Small tables grow faster: there, the time to rehash matters more than the space.
        let wanted = (self.len + AHEAD) * if (64..1 << 19).contains(&self.len) { 2 } else { 1 };
        self.slots = Slots::new(0, 0);
        self.slots = Slots::over(&self.rows, self.stride, wanted, |row| hash(row[..keys].iter().copied()));
        // Room that is not used takes no memory, but for the rest of a huge page, and spares copies. If it is refused, the rows
        // grow as usual.
        let is_large = self.rows.len() >= LARGE_WORDS;
        if self.rows.capacity() < 2 * wanted * self.stride && is_large && !machine::reserving_costs() {
            let _ = self.rows.try_reserve_exact((32 * self.rows.len()).min(MAX_SPARE_WORDS));
        }
    }

    /// Moves up to `limit` changed rows and as many new ones to `delta`.
    pub fn take_delta(&mut self, limit: usize, delta: &mut Vec<Word>, store: &Store) {
        let new_rows = match self.ranking {
            Some(_) => self.len,
            None if self.fills_masks && !self.changed.is_empty() => 0,
            None => limit,
        };
        let (start, fresh) = (delta.len(), self.told..self.len.min(self.told + new_rows));
        if self.ranking.is_some() {
            self.take_tightest(limit, fresh.clone(), delta, store);
        } else if self.stride == self.width {
            delta.extend_from_slice(&self.rows[fresh.start * self.stride..fresh.end * self.stride]);
        } else {
            with_width!(self.width - 1, K => self.take_changes::<K>(limit, fresh.clone(), delta));
        }
        if self.value == Value::Count {
            delta[start..]
                .chunks_exact_mut(self.width)
                .for_each(|row| row[self.keys] = store.int(row[self.keys].into()));
        }
        self.told = fresh.end;
        for index in &mut self.indexes {
            index.link_all(fresh.clone(), &self.rows, self.stride);
        }
    }

    fn take_tightest(&mut self, limit: usize, fresh: std::ops::Range<usize>, delta: &mut Vec<Word>, store: &Store) {
        let (Some(ranking), width, stride) = (&mut self.ranking, self.width, self.stride) else { return };
        for at in self.changed.drain(..).map(|row| row as usize).chain(fresh) {
            let was_ranked = std::mem::replace(&mut self.rows[at * stride + width], RANKED) & RANKED != 0;
            if was_ranked && matches!(ranking, Ranking::Sweep(_)) {
                continue;
            }
            ranking.push(at, &self.layout, &self.rows[at * stride..][..width], store);
        }
        let chosen = ranking.next(limit, self.len);
        chosen.iter().for_each(|&at| prefetch(&self.rows, at * stride));
        for at in chosen {
            let row = &mut self.rows[at * stride..][..stride];
            if std::mem::take(&mut row[width]) == RANKED {
                delta.extend_from_slice(&row[..width]);
            }
        }
    }

    /// `K` is the number of words before a row's last.
    fn take_changes<const K: usize>(&mut self, limit: usize, fresh: std::ops::Range<usize>, delta: &mut Vec<Word>) {
        let (keys, masks) = (if K == 0 { self.width - 1 } else { K }, self.value == Value::Mask);
        let changed = self.changed.drain(..limit.min(self.changed.len())).map(|row| row as usize);
        changed.chain(fresh).for_each(|row| {
            let row = &mut self.rows[row * (keys + 2)..][..keys + 2];
            let untold = std::mem::take(&mut row[keys + 1]);
            delta.extend_from_slice(&row[..keys]);
            delta.push(if masks { untold } else { row[keys] });
        });
    }

    /// A row as it would come in a delta of the whole table. A count is still a raw number.
    #[inline]
    pub fn row(&self, at: usize) -> &[Word] {
        &self.rows[at * self.stride..][..self.width]
    }

    /// The words of these rows, if they are stored just as they come.
    pub fn plain_rows(&self, rows: std::ops::Range<usize>) -> Option<&[Word]> {
        (self.stride == self.width).then(|| &self.rows[rows.start * self.width..rows.end * self.width])
    }

    pub fn is_large(&self) -> bool {
        self.rows.len() > CACHED_WORDS
    }

    /// Asks for the cache lines that the keys with these hashes will need.
    #[inline]
    pub fn prefetch(&self, index: Option<usize>, hashes: &[u64]) {
        let slots = index.map_or(&self.slots, |index| &self.indexes[index].heads);
        hashes.iter().for_each(|&hash| slots.prefetch(hash));
        let guesses = hashes.iter().map(|&hash| slots.guess_present(hash) as u32);
        let mut walkers: SmallVec<[u32; AHEAD]> = guesses.collect();
        walkers.iter().for_each(|&row| prefetch(&self.rows, row as usize * self.stride));
        // A walk along each chain, all in step, has its misses side by side.
        let Some(Chains { next, .. }) = index.map(|index| &self.indexes[index]) else { return };

        for _ in 0..PREFETCHED_LINKS {
            walkers.retain(|row| {
                *row = next.get(*row as usize).copied().unwrap_or(NO_ROW);
                *row != NO_ROW
            });
            for &row in &walkers {
                prefetch(next, row as usize);
                prefetch(&self.rows, row as usize * self.stride);
            }
        }
    }

    /// The row with this whole key.
    #[inline(always)]
    pub fn get(&self, key: &[Word], hash: u64) -> Option<&[Word]> {
        self.slots.find(hash, |at| same(&self.rows[at * self.stride..][..key.len()], key)).1.map(|at| self.row(at))
    }

    /// The told rows with this key in an index. A mask may have bits that are still to be told.
    #[inline(always)]
    pub fn matches<'a>(&'a self, index: usize, key: &[Word], hash: u64) -> impl Iterator<Item = &'a [Word]> + use<'a> {
        let index = &self.indexes[index];
        let next = |&at: &usize| Some(index.next[at]).filter(|&next| next != NO_ROW).map(|next| next as usize);
        std::iter::successors(self.head(index, key, hash), next).map(|at| self.row(at))
    }

    /// How many told rows have this key, unless none has.
    pub fn degree(&self, index: usize, key: &[Word], hash: u64) -> Option<u32> {
        let index = &self.indexes[index];
        Some(index.lengths.as_ref().expect("the plan says which tables count")[self.head(index, key, hash)?])
    }

    #[inline(always)]
    fn head(&self, index: &Chains, key: &[Word], hash: u64) -> Option<usize> {
        let is_key = |at: usize| {
            index.key.iter().zip(key).all(|(&position, &word)| self.rows[at * self.stride + position] == word)
        };
        index.heads.find(hash, is_key).1
    }
}

impl Chains {
    fn new(table: &plan::Table, key: &[usize]) -> Chains {
        let (key, lengths) = (table.layout.words_of(key), table.counts_keys.then(Vec::new));
        Chains { key, heads: Slots::new(0, 0), chains: 0, next: vec![], lengths }
    }

    fn link_all(&mut self, new: std::ops::Range<usize>, rows: &[Word], stride: usize) {
        let ahead = new.len() > 1 && self.heads.is_large();
        for start in new.clone().step_by(AHEAD) {
            let block = start..new.end.min(start + AHEAD);
            if ahead {
                let hashes =
                    || block.clone().map(|row| hash(self.key.iter().map(|&position| rows[row * stride + position])));
                hashes().for_each(|hash| self.heads.prefetch(hash));
                hashes().for_each(|hash| prefetch(rows, self.heads.guess(hash) * stride));
            }
            block.for_each(|row| self.link(row, rows, stride));
        }
    }

    fn link(&mut self, row: usize, rows: &[Word], stride: usize) {
        let key = |row: usize| self.key.iter().map(move |&position| rows[row * stride + position]);
        if !self.heads.has_room(self.chains + 1, row + 1) {
            let mut grown = Slots::new(self.chains * 2, 4 * row);
            self.heads.rows().for_each(|head| grown.add(hash(key(head)), head));
            self.heads = grown;
        }
        let hash = hash(key(row));
        let (slot, head) = self.heads.find(hash, |other| key(other).eq(key(row)));
        self.next.push(head.map_or(NO_ROW, |head| head as u32));
        if let Some(lengths) = &mut self.lengths {
            lengths.push(head.map_or(1, |head| lengths[head] + 1));
        }
        self.chains += usize::from(head.is_none());
        self.heads.set(slot, hash, row);
    }
}
