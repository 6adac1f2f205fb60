//! The values that a Rust program gives, as those of Soufflé's types.

use super::{Spelling, Value};
use crate::words::fixed::{rounded, wrapped};
use crate::words::{NIL, UNIT, Unboxed, Word};
use lamvee_compiler::ir::Numeric;
use lamvee_compiler::souffle::{Kind, NON_FINITE};
use lamvee_compiler::util::deeper;

impl Spelling<'_> {
    /// A number or a symbol. A record or a data type is spelled as in a file.
    pub fn cell(self, value: &Value, kind: Kind) -> Option<Unboxed> {
        let width = self.types.width;
        match (kind, value) {
            (Kind::Unit, _) => Some(Unboxed::Word(UNIT)),
            (Kind::Number(Numeric::Float), &Value::Int(n)) => Some(self.store.any_float(n as f64, width)),
            (Kind::Number(Numeric::Float), &Value::Float(x)) => {
                rounded(x, width).is_finite().then(|| self.store.any_float(x, width))
            }
            (Kind::Number(numeric), &Value::Int(n)) => (wrapped(n, numeric, width) == n).then_some(Unboxed::Int(n)),
            (Kind::Symbol | Kind::Record(_) | Kind::Sum(_), Value::Str(text)) => self.read_unboxed(text, kind),
            _ => None,
        }
    }

    /// The same, or any value as a λ∨ program sees it.
    pub fn typed(self, value: &Value, kind: Kind) -> Option<Word> {
        let word = match (kind, value) {
            (Kind::Number(Numeric::Float), &Value::Float(x)) => {
                self.store.boxed(self.store.any_float(x, self.types.width))
            }
            (Kind::Record(_) | Kind::Sum(_) | Kind::Number(_), Value::Symbol(_) | Value::Tuple(_) | Value::List(_)) => {
                self.store.datum(value).ok()?
            }
            _ => return self.cell(value, kind).map(|value| self.store.boxed(value)),
        };
        self.checked(word, kind)
    }

    /// The word with its floats rounded, if it is of the type.
    fn checked(self, word: Word, kind: Kind) -> Option<Word> {
        let all = |words: &mut dyn Iterator<Item = Word>, kinds: &[Kind]| -> Option<Vec<Word>> {
            words.zip(kinds).map(|(word, &kind)| deeper(|| self.checked(word, kind))).collect()
        };
        // Splitting gives `()` for a field that is not there, and no type has that.
        match kind {
            Kind::Record(_) if word == NIL => Some(NIL),
            Kind::Record(record) => {
                let fields = &self.types.records[record].fields;
                let is_whole = fields.len() >= 2
                    || self.split(word, 2).last() == Some(UNIT) && !self.store.is_scalar(word)
                    || fields.is_empty() && word == UNIT;
                all(&mut self.fields(word, fields.len()), fields)
                    .filter(|_| is_whole)
                    .map(|fields| self.compound(fields))
            }
            Kind::Sum(sum) => {
                let (name, payload) = self.branch(word)?;
                let fields = &self.types.sums[sum].branches.iter().find(|branch| branch.name == name)?.fields;
                let own = all(&mut self.split(payload, fields.len()), fields)
                    .filter(|own| !own.is_empty() || payload == UNIT)?;
                Some(self.compound(self.split(word, 2).take(1).chain(own).collect()))
            }
            Kind::Symbol => self.store.as_str(word).map(|_| word),
            _ => match self.store.value(word) {
                Value::Symbol(name) if NON_FINITE.iter().any(|(own, _)| *own == name) => {
                    (kind == Kind::Number(Numeric::Float)).then_some(word)
                }
                value => self.cell(&value, kind).map(|value| self.store.boxed(value)),
            },
        }
    }
}
