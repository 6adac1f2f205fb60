//! Values as a library has them: a number by its bits, and anything else by its position in a table.
//!
//! A branch is the record of its position by name and its fields. Those are a record of their own, unless there is just one. Where
//! no branch of a type has a field, it is only that position.

use super::tables::Tables;
use crate::value::Spelling;
use crate::words::fixed::{float_bits, float_from_bits, wrapped};
use crate::words::{Crossings, MAX_STRING_BYTES, NIL, Word, bytes};
use lamvee_compiler::ir::Numeric;
use lamvee_compiler::souffle::Kind;
use lamvee_compiler::util::deeper;
use std::cell::RefCell;

pub struct Crossing<'a> {
    pub tables: &'a RefCell<Tables>,
    pub known: &'a mut Crossings,
    pub spelling: Spelling<'a>,
}

impl Crossing<'_> {
    fn module(&self) -> usize {
        std::ptr::from_ref(self.spelling.types).addr()
    }

    fn note(&mut self, kind: Kind, word: Word, position: i64) {
        self.known.out.insert((self.module(), kind, word), position);
        self.known.back.insert((self.module(), kind, position), word);
    }

    fn pack(&self, fields: &[i64]) -> i64 {
        self.tables.borrow_mut().pack(fields, self.spelling.types.width)
    }

    fn unpack(&self, record: i64, arity: usize) -> Option<Vec<i64>> {
        self.tables.borrow_mut().unpack(record, arity, self.spelling.types.width)
    }

    pub fn out(&mut self, word: Word, kind: Kind) -> i64 {
        let spelling @ Spelling { store, types } = self.spelling;
        let position = match kind {
            Kind::Number(Numeric::Float) => {
                return float_bits(store.as_any_float(word).unwrap_or_default(), types.width);
            }
            Kind::Number(_) | Kind::Unit => return store.as_int(word).unwrap_or_default(),
            Kind::Record(_) if word == NIL => return 0,
            _ if let Some(&position) = self.known.out.get(&(self.module(), kind, word)) => return position,
            Kind::Symbol => self.tables.borrow_mut().encode(&bytes::from_text(store.as_str(word).unwrap_or_default())),
            Kind::Record(record) => {
                let kinds = &types.records[record].fields;
                let fields = self.all_out(spelling.fields(word, kinds.len()), kinds);
                self.pack(&fields)
            }
            Kind::Sum(sum) => {
                let ((name, payload), branches) =
                    (spelling.branch(word).unwrap_or_default(), types.sums[sum].by_name());
                let index = branches.iter().position(|branch| branch.name == name).unwrap_or_default();
                let kinds = &branches[index].fields;
                match self.all_out(spelling.split(payload, kinds.len()), kinds)[..] {
                    [] if types.sums[sum].is_enumeration() => index as i64,
                    [only] => self.pack(&[index as i64, only]),
                    ref fields => self.pack(&[index as i64, self.pack(fields)]),
                }
            }
        };
        self.note(kind, word, position);
        position
    }

    fn all_out(&mut self, words: impl Iterator<Item = Word>, kinds: &[Kind]) -> Vec<i64> {
        deeper(|| words.zip(kinds).map(|(word, &kind)| self.out(word, kind)).collect())
    }

    /// `None` if it stands for no value of the type.
    pub fn back(&mut self, bits: i64, kind: Kind) -> Option<Word> {
        let spelling @ Spelling { store, types } = self.spelling;
        let position = wrapped(bits, Numeric::Signed, types.width);
        let word = match kind {
            Kind::Number(Numeric::Float) => {
                return Some(store.boxed(store.any_float(float_from_bits(bits, types.width), types.width)));
            }
            Kind::Number(numeric) => return Some(store.int(wrapped(bits, numeric, types.width))),
            Kind::Unit => return None,
            Kind::Record(_) if position == 0 => return Some(NIL),
            _ if let Some(&word) = self.known.back.get(&(self.module(), kind, position)) => return Some(word),
            Kind::Symbol => {
                let tables = self.tables.borrow();
                store.string(&bytes::to_text(tables.decode(position).filter(|text| text.len() <= MAX_STRING_BYTES)?))
            }
            Kind::Record(record) => {
                let kinds = &types.records[record].fields;
                spelling.compound(self.all_back(&self.unpack(position, kinds.len())?, kinds, position)?)
            }
            Kind::Sum(sum) => {
                let is_bare = types.sums[sum].is_enumeration();
                let whole = if is_bare { vec![position, 0] } else { self.unpack(position, 2)? };
                let branch = *types.sums[sum].by_name().get(usize::try_from(whole[0]).ok()?)?;
                let fields = match branch.fields.len() {
                    0 => Vec::new(),
                    1 => self.all_back(&whole[1..], &branch.fields, position)?,
                    arity => self.all_back(&self.unpack(whole[1], arity)?, &branch.fields, position)?,
                };
                spelling.compound([vec![store.symbol(&format!("'{}", branch.name))], fields].concat())
            }
        };
        self.note(kind, word, position);
        Some(word)
    }

    /// A record is packed after its parts. One that claims a later part could be its own.
    fn all_back(&mut self, fields: &[i64], kinds: &[Kind], whole: i64) -> Option<Vec<Word>> {
        let types = self.spelling.types;
        let is_packed = |kind: Kind| {
            matches!(kind, Kind::Record(_)) || matches!(kind, Kind::Sum(sum) if !types.sums[sum].is_enumeration())
        };
        let part =
            |(&bits, &kind): (&i64, &Kind)| if is_packed(kind) && bits >= whole { None } else { self.back(bits, kind) };
        deeper(|| fields.iter().zip(kinds).map(part).collect())
    }
}
