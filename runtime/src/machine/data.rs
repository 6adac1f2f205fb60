//! Whole values: waiting until they are data, freezing them, and handing them to the store.

use super::cells::{CellId, Content, Seen};
use super::tasks::Work;
use super::value::{Address, Value, View};
use super::{Halt, Machine, Stepped};
use crate::value::Verdict;
use crate::words::{BOTV, Collection, Failure, SET_MARK, UNIT, Word};
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::ir::{BirthplaceId, Expected, Finding, Op, Tag};
use lamvee_compiler::util::deeper;
use smallvec::SmallVec;

/// What a word counts for. So a call that freezes a set is seen to be worth memoizing.
const STEPS_TO_INTERN: usize = 4;
/// A stand-in has so many pairs at most.
const MAX_STAND_IN_PAIRS: usize = 32;

/// Why a value is not data.
pub enum Stuck {
    /// A cell in it may still change.
    Open,
    /// It has this part.
    Never(Value),
}

/// A walk through a value that stops at each open cell. So waiting for a long list is linear, however it comes.
pub struct Watch {
    /// It keeps the cells in `seen` from being freed.
    pub whole: Value,
    pub pending: Vec<Value>,
    seen: HashSet<CellId>,
    pub freezes: bool,
    /// The call that the value is offered to.
    pub call: Option<usize>,
}

impl Machine {
    /// A variable of a `freeze`.
    pub(super) fn required(&mut self, value: Value) -> Stepped<Value> {
        self.settled(value, false).map_err(|stuck| match stuck {
            Stuck::Open => self.watch(value, false),
            Stuck::Never(Value::BOTV) => Halt::Bot,
            Stuck::Never(part) => {
                let word = self.stand_in(part);
                self.fail(Op::Expect(Expected::Data), [word; 2], Failure::WrongKind)
            }
        })
    }

    pub(super) fn frozen(&mut self, value: Value) -> Stepped<Value> {
        self.settled(value, true).map_err(|stuck| match stuck {
            Stuck::Open => self.watch(value, true),
            Stuck::Never(_) => {
                self.report(false, |_| Verdict::Warning(Finding::NO_LIMIT.to_owned()));
                Halt::Bot
            }
        })
    }

    pub(super) fn watch(&mut self, whole: Value, freezes: bool) -> Halt {
        self.watch_for(None, whole, freezes)
    }

    pub(super) fn watch_for(&mut self, call: Option<usize>, whole: Value, freezes: bool) -> Halt {
        let done = self.cells.add(Content::Nothing, 0);
        let mut watch = Box::new(Watch { whole, pending: vec![whole], seen: HashSet::new(), freezes, call });
        let awaited = self.first_open(&mut watch);
        self.spawn(done, Work::Watch(watch), awaited);
        Halt::Waits(done)
    }

    pub(super) fn first_open(&mut self, watch: &mut Watch) -> Option<CellId> {
        let (mut records, mut sets) = (HashSet::new(), HashSet::new());
        while let Some(value) = watch.pending.pop() {
            self.clock.charge(1);
            match value.view() {
                View::Closure(..)
                    if let Some(record) =
                        self.as_record(value).filter(|&record| watch.freezes && records.insert(record)) =>
                {
                    watch.pending.extend(self.fields(record, true).into_iter().map(|[_, field]| field));
                }
                View::Pair(at) | View::Tagged(_, at) if self.heap.are_data.get(at).is_none() => {
                    watch.pending.extend(self.heap.two(at).into_iter().rev().filter(|part| !part.is_flat()))
                }
                View::Few(..) if watch.freezes && sets.insert(value) => {
                    watch.pending.extend(self.heap.elements(value).filter(|element| !element.is_flat()))
                }
                View::Cell(id) if !watch.seen.contains(&id) => {
                    let parts = match self.cells.see(value) {
                        Seen::Formed(formed) if formed.as_cell().is_none() => vec![formed],
                        Seen::Formed(formed)
                            if let Some(cell) = formed.as_cell().filter(|&c| !self.cells[c].is_open()) =>
                        {
                            let elements = self.cells[cell].elements().filter(|_| watch.freezes);
                            elements
                                .iter()
                                .flat_map(|all| all.items.iter().copied().filter(|item| !item.is_flat()))
                                .collect()
                        }
                        _ => {
                            let open = self.cells.follow(value);
                            watch.pending.push(open);
                            return open.as_cell();
                        }
                    };
                    watch.seen.insert(id);
                    watch.pending.extend(parts);
                }
                _ => {}
            }
        }
        None
    }

    /// The value without its cells, if it is data. One that `freezes` makes data of what has stopped growing.
    pub(super) fn settled(&mut self, value: Value, freezes: bool) -> Result<Value, Stuck> {
        if self.heap.is_plainly_data(value) {
            return Ok(value);
        }
        let mut entered = SmallVec::new();
        let settled = deeper(|| self.settled_spine(value, freezes, &mut entered));
        entered.into_iter().for_each(|cell| self.cells[cell].is_entered = false);
        settled
    }

    /// Goes along the second parts in a loop, since those are a list's.
    fn settled_spine(
        &mut self,
        mut rest: Value,
        freezes: bool,
        entered: &mut SmallVec<[CellId; 4]>,
    ) -> Result<Value, Stuck> {
        let mut spine = SmallVec::<[(Value, Address, Value); 8]>::new();
        let end = loop {
            rest = match rest.view() {
                _ if rest.is_flat() => break rest,
                View::Closure(..) if freezes => Value::word(self.frozen_record(rest)?),
                View::Pair(at) | View::Tagged(_, at) if self.heap.are_data.get(at).is_some() => break rest,
                View::Pair(at) | View::Tagged(_, at) => {
                    let [first, second] = self.heap.two(at);
                    spine.push((rest, at, self.settled(first, freezes)?));
                    second
                }
                // It holds itself, so it is infinite.
                View::Cell(cell) if self.cells[cell].is_entered => return Err(Stuck::Never(Value::BOTV)),
                View::Cell(cell) => {
                    self.cells[cell].is_entered = true;
                    entered.push(cell);
                    match self.cells.see(rest) {
                        Seen::Formed(formed) if formed != rest => formed,
                        _ if self.cells[cell].is_open() => return Err(Stuck::Open),
                        Seen::Formed(_) if freezes => Value::word(self.frozen_cell(cell)?),
                        Seen::Formed(_) => return Err(Stuck::Never(rest)),
                        Seen::Growing(..) | Seen::Pending(_) => return Err(Stuck::Open),
                    }
                }
                View::Word(word) if freezes => {
                    Value::word(self.store.freeze(word, &mut HashMap::new()).ok_or(Stuck::Never(rest))?)
                }
                View::Few(..) if freezes => Value::word(self.frozen_items(&self.few_elements(rest))?.0),
                View::Thawed(set) if freezes => Value::word(set),
                View::Range(_) if freezes => {
                    let ints = (0..).map_while(|at| self.element_at(rest, at)?.as_int()).map(|n| self.store.int(n));
                    Value::word(self.store.collection(Collection::FrozenSet, &Vec::from_iter(ints)))
                }
                _ => return Err(Stuck::Never(rest)),
            }
        };
        self.clock.charge(spine.len());
        Ok(spine.into_iter().rfold(end, |second, (pair, mut at, first)| {
            if freezes && self.heap.two(at) != [first, second] {
                at = self.heap.add_two(first, second);
            }
            // The cells that it held stand for just these data, so all who see the pair may see them.
            self.heap.write(at as usize, first);
            self.heap.write(at as usize + 1, second);
            self.heap.hashes.forget(at);
            self.heap.are_data.set(at, true);
            pair.at(at)
        }))
    }

    fn frozen_record(&mut self, function: Value) -> Result<Word, Stuck> {
        self.as_record(function).ok_or(Stuck::Never(function))?;
        Ok(self.frozen_maximal(&[function])?[0])
    }

    fn frozen_cell(&mut self, cell: CellId) -> Result<Word, Stuck> {
        let Content::Set(elements) = &self.cells[cell].content else { return self.frozen_record(Value::cell(cell)) };
        if let Some((set, _)) = elements.frozen {
            return Ok(set);
        }
        let frozen = self.frozen_items(&elements.items.clone())?;
        self.cells[cell].elements_mut().into_iter().for_each(|elements| elements.frozen = Some(frozen));
        Ok(frozen.0)
    }

    /// The frozen set, and whether it has each element as it was.
    fn frozen_items(&mut self, items: &[Value]) -> Result<(Word, bool), Stuck> {
        let (mut words, mut is_unchanged) = (Vec::with_capacity(items.len()), true);
        self.clock.charge(STEPS_TO_INTERN * (1 + items.len()));
        for &item in items {
            let Ok(datum) = self.settled(item, false) else {
                is_unchanged = false;
                break;
            };
            words.push(self.intern(datum));
        }
        let words = match is_unchanged {
            true => self.store.maximal(words),
            false => self.frozen_maximal(items)?,
        };
        Ok((self.store.collection(Collection::FrozenSet, &words), is_unchanged))
    }

    /// Frozen bounds do not dominate each other, so the elements are compared before they are frozen.
    fn frozen_maximal(&mut self, items: &[Value]) -> Result<Vec<Word>, Stuck> {
        for &item in items {
            // One that has `botv` in it may be dominated, so the rest of it matters too.
            let mut watch = Watch { whole: item, pending: vec![item], seen: HashSet::new(), freezes: true, call: None };
            if self.first_open(&mut watch).is_some() {
                return Err(Stuck::Open);
            }
        }
        let observed = items.iter().map(|&item| self.observed(item, &mut { usize::MAX })).collect();
        let (maximal, mut done) = (self.store.maximal(observed), HashMap::new());
        let frozen = maximal.into_iter().map(|word| self.store.freeze(word, &mut done)).collect::<Option<_>>();
        Ok(self.store.maximal(frozen.ok_or(Stuck::Never(Value::BOTV))?))
    }

    /// The word of a datum without cells.
    pub(super) fn intern(&mut self, mut rest: Value) -> Word {
        let mut spine = SmallVec::<[(Option<Address>, Word); 8]>::new();
        let end = loop {
            rest = match rest.view() {
                View::Pair(at) if let Some(word) = self.heap.words.get(at) => break word,
                View::Pair(at) => {
                    let [first, second] = self.heap.two(at);
                    let first = first
                        .as_unboxed()
                        .map(|first| self.store.boxed(first))
                        .unwrap_or_else(|| deeper(|| self.intern(first)));
                    spine.push((Some(at), first));
                    second
                }
                View::Tagged(word, at) => {
                    spine.push((None, word));
                    Value::new(View::Pair(at))
                }
                _ => break self.store.boxed(rest.as_unboxed().expect("a datum is a pair or flat")),
            }
        };
        spine.into_iter().rfold(end, |second, (at, first)| {
            let word = self.store.node(Tag::Pair, first, second);
            at.into_iter().for_each(|at| self.heap.words.set(at, word));
            word
        })
    }

    /// The value's word if it is data, and otherwise that of a value below it.
    pub(super) fn word_below(&mut self, value: Value) -> Word {
        match self.settled(value, false) {
            Ok(datum) => self.intern(datum),
            Err(_) if self.heap.split(value, &self.store).is_none() => self.stand_in(value),
            Err(_) => self.observed(value, &mut { MAX_STAND_IN_PAIRS }),
        }
    }

    /// A word that will do for the value in a message, or to find out that it is of the wrong kind.
    pub(super) fn stand_in(&mut self, value: Value) -> Word {
        let value = self.so_far(value).unwrap_or(Value::BOTV);
        match value.view() {
            View::Few(..) | View::Range(_) | View::Thawed(_) => SET_MARK,
            View::Cell(cell) if let Content::Set(_) = self.cells[cell].content => SET_MARK,
            _ => self.observed(value, &mut { MAX_STAND_IN_PAIRS }),
        }
    }

    /// The value so far as it would print, with `botv` where it holds itself, and past so many parts.
    fn observed(&mut self, value: Value, room: &mut usize) -> Word {
        let Some(cell) = value.as_cell() else { return self.observed_inside(value, room) };
        if std::mem::replace(&mut self.cells[cell].is_entered, true) {
            return BOTV;
        }
        let word = self.observed_inside(value, room);
        self.cells[cell].is_entered = false;
        word
    }

    fn observed_inside(&mut self, value: Value, room: &mut usize) -> Word {
        let value = self.so_far(value).unwrap_or(Value::BOTV);
        if let Some(flat) = value.as_unboxed() {
            return self.store.boxed(flat);
        }
        let mut parts = |this: &mut Self, parts: Vec<Value>| -> Vec<Word> {
            let mut part = |part| match room.checked_sub(1) {
                Some(left) => {
                    *room = left;
                    deeper(|| this.observed(part, room))
                }
                None => BOTV,
            };
            parts.into_iter().map(&mut part).collect()
        };
        if let Some(record) = self.as_record(value) {
            let mut fields = self.fields(record, false);
            if !fields.is_empty() && !self.entered.insert(record.1) {
                return BOTV;
            }
            let word = |field: &[Value; 2]| field[0].as_word().expect("a field is named by a symbol");
            fields.sort_unstable_by(|a, b| self.store.compare(word(a), word(b)));
            let (is_entered, values) = (!fields.is_empty(), parts(self, fields.iter().map(|field| field[1]).collect()));
            if is_entered {
                self.entered.remove(&record.1);
            }
            let items = fields.iter().zip(values).flat_map(|(field, value)| [word(field), value]);
            return self.store.collection(Collection::Record, &Vec::from_iter(items));
        }
        let elements = match value.view() {
            _ if let Some(halves) = self.heap.split(value, &self.store) => {
                let words = parts(self, halves.into());
                return self.store.node(Tag::Pair, words[0], words[1]);
            }
            View::Cell(cell) if let Content::Set(elements) = &self.cells[cell].content => elements.items.clone(),
            View::Few(..) => self.few_elements(value).into_vec(),
            View::Range(_) | View::Thawed(_) => (0..).map_while(|at| self.element_at(value, at)).collect(),
            _ => return self.store.node(Tag::Closure(BirthplaceId::default()), UNIT, UNIT),
        };
        let elements = parts(self, elements);
        self.store.collection(Collection::Set, &self.store.maximal(elements))
    }
}
