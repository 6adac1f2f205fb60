//! The primitives on all that is not two numbers. What they mean is the store's to say: here are only those whose
//! arguments or results are better left in the heap.

use super::cells::{CellId, Content, Seen};
use super::data::Stuck;
use super::interpret::{on_numbers, on_plain_values};
use super::loops::Listed;
use super::tasks::Work;
use super::value::{Value, View};
use super::{Halt, Machine, Stepped};
use crate::value::Verdict;
use crate::words::{CONS, Failure, MAX_RANGE, NIL, RANK_OF_PAIRS, Total, Word, boolean};
use lamvee_compiler::ir::{Generator, Op};
use lamvee_compiler::primitive::Primitive::{self, *};
use lamvee_compiler::primitive::TextFunction;
use lamvee_compiler::util::deeper;
use smallvec::SmallVec;
use std::cmp::Ordering;

/// The list of a larger set's elements is kept for the next time.
const MAX_RELISTED: usize = 16;
const MAX_IMPORTED: usize = 1024;

impl Machine {
    pub(super) fn compute(&mut self, primitive: Primitive, operands: [Value; 2]) -> Stepped<Value> {
        let [a, b] = operands;
        if let Some(result) = on_plain_values(primitive, a, b, &mut self.heap, &self.store) {
            return Ok(result);
        }
        if operands.iter().all(|operand| operand.as_cell().is_none()) {
            return self.compute_so_far(primitive, operands);
        }
        let growing = |value: Value| if let Seen::Growing(cell, _) = self.cells.see(value) { Some(cell) } else { None };
        let growing: SmallVec<[CellId; 2]> = operands.into_iter().filter_map(growing).collect();
        match self.compute_so_far(primitive, operands) {
            Err(Halt::Bot) if !growing.is_empty() => Err(Halt::Waits(self.any_of(&growing))),
            Ok(bound) if !growing.is_empty() && !bound.is_flat() => {
                let result = self.cells.add(Content::Atom(bound), 0);
                for watched in growing {
                    self.spawn(result, Work::Derive { primitive, operands, watched }, Some(watched));
                }
                Ok(Value::cell(result))
            }
            outcome => outcome,
        }
    }

    /// On the bounds as tight as they are now.
    pub(super) fn compute_so_far(&mut self, primitive: Primitive, [a, b]: [Value; 2]) -> Stepped<Value> {
        let op = Op::Primitive(primitive);
        if let Datum | Equal | NotEqual = primitive {
            return match (self.datum(a)?, self.datum(b)?) {
                (Some(datum), _) if primitive == Datum => Ok(datum),
                (Some(a), Some(b)) => Ok(Value::word(boolean(self.same(a, b) == (primitive == Equal)))),
                _ => Err(Halt::Bot),
            };
        }
        if let Earlier | Later = primitive {
            let (a, b) = (self.datum(a)?.ok_or(Halt::Bot)?, self.datum(b)?.ok_or(Halt::Bot)?);
            return Ok(if self.compare(a, b).is_le() == (primitive == Earlier) { a } else { b });
        }
        let mut operands = [self.so_far(a)?, self.so_far(b)?];
        if let Some(result) = on_numbers(primitive, operands[0], operands[1]) {
            return Ok(result);
        }
        let takes_pairs = primitive.is_ordering()
            || matches!(primitive, Min | Max | Member | Sort | Sum | AddTerm | Host(_) | Text(_));
        for operand in &mut operands {
            if takes_pairs && self.heap.split(*operand, &self.store).is_some() {
                *operand = self.datum(*operand)?.ok_or(Halt::Bot)?;
            }
        }
        if let Some(result) = self.in_heap(primitive, operands)? {
            return Ok(result);
        }
        let words = operands.map(|operand| if takes_pairs { self.word_below(operand) } else { self.stand_in(operand) });
        match self.store.apply(op, words[0], words[1]) {
            Ok(word) => Ok(Value::of(word, &self.store)),
            Err(failure) => Err(self.fail(op, words, failure)),
        }
    }

    pub(super) fn fail(&mut self, op: Op, [a, b]: [Word; 2], failure: Failure) -> Halt {
        if failure != Failure::Bot {
            self.report(failure != Failure::WrongKind, |this| this.store.verdict(op, a, b, failure));
        }
        Halt::Bot
    }

    /// `None` leaves the primitive to the store, which also tells of each failure.
    fn in_heap(&mut self, primitive: Primitive, [a, b]: [Value; 2]) -> Stepped<Option<Value>> {
        let truth = |holds: bool| Value::word(boolean(holds));
        Ok(match primitive {
            IsPair if a.as_word().is_none() => Some(truth(self.heap.split(a, &self.store).is_some())),
            Range if let (Some(low), Some(high)) = (a.as_int(), b.as_int()) => {
                if high.saturating_sub(low) > MAX_RANGE {
                    let refusal = self.store.refuse_range(self.store.int(low), self.store.int(high));
                    self.report(true, |_| Verdict::TooLarge(refusal.unwrap_or_default()));
                    return Err(Halt::Bot);
                }
                Some(Value::new(View::Range(self.heap.add_two(a, b))))
            }
            Chars if let Some(text) = a.as_word().filter(|&word| self.store.as_str(word).is_some()) => {
                Some(self.generated(Generator::Chars, text))
            }
            Components | StrongComponents if let Some(graph) = self.frozen_set(a) => {
                Some(self.generated(Generator::Components { is_directed: primitive != Components }, graph))
            }
            Member if a.is_flat() || a.is_pair() => {
                self.frozen_set(b).and_then(|set| self.has_member(set, a)).map(truth)
            }
            Elements if let Some(set) = a.as_word() => self.list_of_set(set),
            Sort if let Some(mut items) = self.items(a) => {
                self.sort(&mut items);
                Some(self.list(items.into_iter()))
            }
            Sum if let Some(items) = self.items(a) => {
                let mut total = Total::default();
                items.iter().filter_map(|item| item.as_unboxed()).for_each(|term| total.add(term, 1, &self.store));
                total.sum(&self.store).and_then(Result::ok).map(|sum| Value::of(sum, &self.store))
            }
            Length => a.as_word().and_then(|text| self.texts.length(text, &self.store)).map(|n| Value::int(n as i64)),
            Text(TextFunction::Slice) => self.slice(a, b),
            Less | LessOrEqual | Greater | GreaterOrEqual | Min | Max => {
                self.order(a, b).map(|order| match primitive {
                    Min | Max if order.is_le() == (primitive == Min) => a,
                    Min | Max => b,
                    Less => truth(order.is_lt()),
                    LessOrEqual => truth(order.is_le()),
                    Greater => truth(order.is_gt()),
                    _ => truth(order.is_ge()),
                })
            }
            _ => None,
        })
    }

    /// Spares the store a pair for each two positions.
    fn slice(&mut self, range: Value, text: Value) -> Option<Value> {
        let [start, stop] = self.heap.split(range, &self.store)?;
        let slice = self.texts.slice(text.as_word()?, [start.as_int()?, stop.as_int()?], &self.store)?;
        Some(Value::word(self.texts.word(slice, &self.store)))
    }

    /// As [`Store::order`](crate::words::Store), for data.
    fn order(&self, mut a: Value, mut b: Value) -> Option<Ordering> {
        let mut order = Ordering::Equal;
        while let (Some([w, x]), Some([y, z])) = (self.heap.split(a, &self.store), self.heap.split(b, &self.store)) {
            order = order.then(deeper(|| self.order(w, y))?);
            (a, b) = (x, z);
        }
        Some(order.then(match (a.view(), b.view()) {
            (View::Int(x), View::Int(y)) => x.cmp(&y),
            (View::Float(x), View::Float(y)) => x.total_cmp(&y),
            (View::Word(x), View::Word(y)) => self.store.as_str(x)?.cmp(self.store.as_str(y)?),
            _ => return None,
        }))
    }

    fn sort(&self, items: &mut [Value]) {
        match items.iter().all(|item| item.as_int().is_some()) {
            true => items.sort_unstable_by_key(|item| item.as_int()),
            false => items.sort_unstable_by(|&a, &b| self.compare(a, b)),
        }
    }

    /// The printing order, for data.
    fn compare(&self, mut a: Value, mut b: Value) -> Ordering {
        loop {
            let order = match (a.view(), b.view()) {
                _ if a == b => Ordering::Equal,
                (View::Int(x), View::Int(y)) => x.cmp(&y),
                (View::Float(x), View::Float(y)) => x.total_cmp(&y),
                (View::Word(x), View::Word(y)) => self.store.compare(x, y),
                _ if let (Some([w, x]), Some([y, z])) =
                    (self.heap.split(a, &self.store), self.heap.split(b, &self.store)) =>
                {
                    (a, b) = (x, z);
                    match if w.as_int().is_some() { self.compare(w, y) } else { deeper(|| self.compare(w, y)) } {
                        Ordering::Equal => continue,
                        order => order,
                    }
                }
                _ => {
                    let rank =
                        |value: Value| value.as_unboxed().map_or(RANK_OF_PAIRS, |flat| self.store.sort_key_of(flat).0);
                    rank(a).cmp(&rank(b))
                }
            };
            return order;
        }
    }

    /// `None` for a datum that is no list.
    fn items(&mut self, mut list: Value) -> Option<Vec<Value>> {
        let mut items = Vec::new();
        loop {
            let [tag, cell] = self.heap.split(list, &self.store)?;
            if tag != Value::word(CONS) {
                self.clock.charge(items.len());
                return (tag == Value::word(NIL)).then_some(items);
            }
            let [head, tail] = self.heap.split(cell, &self.store)?;
            items.push(head);
            list = tail;
        }
    }

    fn list(&mut self, items: impl DoubleEndedIterator<Item = Value>) -> Value {
        let nil = self.heap.pair(Value::word(NIL), Value::UNIT);
        items.rfold(nil, |tail, head| Value::new(View::Tagged(CONS, self.heap.add_two(head, tail))))
    }

    /// The word may be that of a table too.
    fn list_of_set(&mut self, set: Word) -> Option<Value> {
        if let Some(Some(kept)) = self.indexes.lists.get_mut(&set) {
            kept.is_used = true;
            return Some(kept.list);
        }
        let store = std::sync::Arc::clone(&self.store);
        let rows = store.rows_of(set)?;
        let (count, nil) = (rows.len(), self.list(std::iter::empty()));
        let is_again = std::mem::replace(&mut self.indexes.last_listed, set) == set;
        let before = self.heap.slots.len();
        self.heap.make_room(before + 4 * count);
        let list = rows.rfold(nil, |tail, row| {
            // A set that is asked for by call after call is worth having in the heap.
            let head = match *row {
                [element] if is_again && count <= MAX_IMPORTED => self.heap.import(element, &store),
                _ => self.heap.tuple(row, &store),
            };
            Value::new(View::Tagged(CONS, self.heap.add_two(head, tail)))
        });
        self.heap.listed += self.heap.slots.len() - before;
        if is_again || count > MAX_RELISTED {
            let is_kept = is_again || self.indexes.lists.contains_key(&set);
            self.indexes.lists.insert(set, is_kept.then_some(Listed { list, is_used: true }));
        }
        self.clock.charge(count);
        Some(list)
    }

    fn generated(&mut self, generator: Generator, from: Word) -> Value {
        let (store, set) = (std::sync::Arc::clone(&self.store), self.cells.add(Content::Set(Box::default()), 0));
        for words in store.generate(generator, from, from) {
            let [first, second] = words.map(|word| Value::of(word, &store));
            let element = if generator == Generator::Chars { self.heap.pair(first, second) } else { first };
            self.add_element(set, element);
            self.clock.charge(1);
        }
        Value::cell(set)
    }

    /// The value once it is data, or `None` if it never is.
    pub(super) fn datum(&mut self, value: Value) -> Stepped<Option<Value>> {
        match self.settled(value, false) {
            Ok(datum) => Ok(Some(datum)),
            Err(Stuck::Never(_)) => Ok(None),
            Err(Stuck::Open) => Err(self.watch(value, false)),
        }
    }
}
