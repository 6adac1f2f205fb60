//! Values that a query is given, to words.

use super::Value;
use crate::words::{CONS, Collection, Entry, FALSE, MAX_STRING_BYTES, Store, TRUE, UNIT, Word, boolean, is_data};
use hashbrown::HashMap;
use lamvee_compiler::interface::Given;
use lamvee_compiler::ir::{Sense, Tag, Template};
use lamvee_compiler::kind::Type;
use lamvee_compiler::util::deeper;

impl Value {
    /// Whether a bound is anywhere in it.
    pub(crate) fn has_bound(&self) -> bool {
        deeper(|| match self {
            Value::AtLeast(_) | Value::AtMost(_) => true,
            Value::Frozen(content) => content.has_bound(),
            Value::Tuple(items) | Value::List(items) | Value::PartialList(items) | Value::Set(items) => {
                items.iter().any(Value::has_bound)
            }
            Value::Record(fields) => fields.iter().any(|(_, value)| value.has_bound()),
            _ => false,
        })
    }
}

impl Store {
    pub fn type_of(&self, word: Word) -> Type {
        match self.entry(word) {
            _ if word == TRUE || word == FALSE => Type::Bool,
            None | Some(Entry::Int(_)) => Type::Int,
            Some(Entry::Float(_)) => Type::Float,
            Some(Entry::Str(_)) => Type::Str,
            Some(Entry::Symbol(_)) if is_data(word) => Type::Symbol,
            Some(Entry::Symbol(_)) => Type::Ordered,
            Some(_) if is_data(word) => Type::Data,
            Some(_) => Type::Any,
        }
    }

    /// The rows that stand for a value, one word each, or what is wrong with it.
    pub fn given(&self, value: &Value) -> Result<(Given, Vec<Word>), String> {
        let (is_set, items) =
            if let Value::Set(items) = value { (true, &items[..]) } else { (false, std::slice::from_ref(value)) };
        let words: Vec<Word> = items.iter().map(|item| self.word(item, false)).collect::<Result<_, _>>()?;
        let common = |a: Type, b: Type| match (a, b) {
            _ if a == b => a,
            (Type::Any | Type::Ordered, _) | (_, Type::Any | Type::Ordered) => Type::Any,
            _ => Type::Data,
        };
        let kind = words.iter().map(|&word| self.type_of(word)).reduce(common).unwrap_or(Type::Data);
        Ok((Given { is_set, template: Template::Column(0), columns: vec![kind] }, words))
    }

    /// What a function of the host has given. Its sets and bounds are frozen.
    pub fn datum(&self, value: &Value) -> Result<Word, String> {
        self.freeze(self.word(value, true)?, &mut HashMap::new()).ok_or_else(|| "`botv` is no datum".to_owned())
    }

    /// A record is frozen in any case. A set must be, or be inside something that is.
    fn word(&self, value: &Value, is_frozen: bool) -> Result<Word, String> {
        let word = |value: &Value| deeper(|| self.word(value, is_frozen));
        let words = |items: &[Value]| items.iter().map(word).collect::<Result<Vec<Word>, String>>();
        let frozen =
            |word: Word| self.freeze(word, &mut HashMap::new()).ok_or_else(|| "`botv` cannot be frozen".to_owned());
        let bound = |sense: Sense, number: &Value| match number {
            Value::Int(_) | Value::Float(_) => Ok(self.node(Tag::Bound(sense), word(number)?, UNIT)),
            _ => Err("a bound holds a number".to_owned()),
        };
        let pair = |right: Word, left: Word| self.node(Tag::Pair, left, right);
        Ok(match value {
            Value::Unit => UNIT,
            Value::BotV => crate::words::BOTV,
            &Value::Bool(holds) => boolean(holds),
            &Value::Int(n) => self.int(n),
            &Value::Float(x) if x.is_finite() => self.float(x),
            Value::Str(text) if text.len() <= MAX_STRING_BYTES => self.string(text),
            Value::Symbol(name) => self.symbol(&format!("'{name}")),
            Value::Tuple(items) => words(items)?.into_iter().rev().reduce(pair).unwrap_or(UNIT),
            Value::List(items) => self.list(words(items)?.into_iter()),
            Value::PartialList(items) => {
                words(items)?.into_iter().rev().reduce(|tail, head| pair(pair(tail, head), CONS)).unwrap_or(UNIT)
            }
            Value::AtLeast(number) => bound(Sense::AtLeast, number)?,
            Value::AtMost(number) => bound(Sense::AtMost, number)?,
            Value::Frozen(content) => frozen(deeper(|| self.word(content, true))?)?,
            Value::Set(items) if is_frozen => self.collection(Collection::Set, &self.maximal(words(items)?)),
            Value::Set(_) => return Err("a set inside another value must be frozen".to_owned()),
            Value::Record(fields) => {
                let mut fields: Vec<&(String, Value)> = fields.iter().collect();
                fields.sort_by_key(|(name, _)| name);
                if let Some(twice) = fields.windows(2).find(|pair| pair[0].0 == pair[1].0) {
                    return Err(format!("the field `{:.60}` is there twice", twice[0].0));
                }
                let mut words = Vec::new();
                for (name, value) in fields {
                    words.extend([self.symbol(&format!("'{name}")), deeper(|| self.word(value, true))?]);
                }
                frozen(self.collection(Collection::Record, &words))?
            }
            Value::Float(_) => return Err("a float must be finite".to_owned()),
            Value::Str(_) => return Err(format!("a string has at most {} MiB", MAX_STRING_BYTES >> 20)),
            Value::Bot | Value::Function | Value::Versioned(_) => {
                return Err("`bot`, functions and versioned values cannot be given".to_owned());
            }
        })
    }
}
