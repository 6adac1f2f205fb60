//! Words to values.

use super::Value;
use crate::words::{CONS, Collection, Entry, FALSE, NIL, SET_MARK, Store, TRUE, UNIT, Word, small_int};
use hashbrown::HashMap;
use lamvee_compiler::ir::{Sense, Tag, Template};
use lamvee_compiler::util::deeper;

/// How much of a value a message shows: parts, and then characters.
const BRIEF_PARTS: usize = 40;
const BRIEF_CHARS: usize = 160;

pub(super) fn bound(sense: Sense, number: Value) -> Value {
    if sense == Sense::AtLeast { Value::AtLeast(number.into()) } else { Value::AtMost(number.into()) }
}

impl Store {
    pub fn value(&self, word: Word) -> Value {
        self.value_within(word, &mut { usize::MAX })
    }

    pub fn field_name(&self, symbol: Word) -> String {
        match self.entry(symbol) {
            Some(Entry::Symbol(text)) => text[1..].to_owned(),
            _ => unreachable!("a record's field is a symbol"),
        }
    }

    /// The element that a row stands for.
    pub fn element(&self, template: &Template, row: &[Word]) -> Value {
        let (mut components, mut rest, mut has_tag) = (Vec::new(), template, false);
        while let Template::Pair(left, right) = rest {
            has_tag |= matches!(**left, Template::Column(at) if row[at] == CONS || row[at] == NIL);
            components.push(self.element(left, row));
            rest = right;
        }
        // Only the whole word shows whether such a pair is a list.
        if has_tag {
            return self.value(self.instantiate(template, row));
        }
        let last = match rest {
            Template::Column(at) => self.value(row[*at]),
            Template::Bound(sense, number) => bound(*sense, self.element(number, row)),
            Template::Record { fields, may_lack: false, is_frozen } => {
                let field =
                    |(name, field): &(_, Template)| (self.field_name(self.constant(*name)), self.element(field, row));
                let record = Value::Record(fields.iter().map(field).collect());
                if *is_frozen { Value::Frozen(record.into()) } else { record }
            }
            _ => self.value(self.instantiate(rest, row)),
        };
        if components.is_empty() {
            return last;
        }
        components.push(last);
        Value::tuple(components)
    }

    /// A short text for a message.
    pub fn brief(&self, word: Word) -> String {
        let text = match self.as_node(word) {
            _ if word == SET_MARK => return "a set".to_owned(),
            Some((Tag::Closure(_), ..)) => return "a function".to_owned(),
            _ if let Some(text) = self.as_str(word) => Value::Str(text.chars().take(BRIEF_CHARS).collect()).to_string(),
            _ => self.value_within(word, &mut { BRIEF_PARTS }).to_string(),
        };
        text.char_indices().nth(BRIEF_CHARS).map_or(text.clone(), |(end, _)| format!("{}...", &text[..end]))
    }

    /// Parts beyond the `budget`, and references, become `botv`.
    fn value_within(&self, word: Word, budget: &mut usize) -> Value {
        let Some(entry) = self.entry(word) else { return Value::Int(small_int(word).unwrap_or_default()) };
        let Some(left) = budget.checked_sub(1) else { return Value::BotV };
        *budget = left;
        match *entry {
            _ if word == UNIT => Value::Unit,
            _ if word == TRUE || word == FALSE => Value::Bool(word == TRUE),
            Entry::Symbol(ref name) => Value::Symbol(name[1..].to_owned()),
            Entry::Int(n) => Value::Int(n),
            Entry::Float(bits) => Value::Float(f64::from_bits(bits)),
            Entry::Str(ref text) => Value::Str(text.to_string()),
            Entry::Node(Tag::Pair, ..) => deeper(|| self.pairs(word, budget)),
            Entry::Node(Tag::Bound(sense), number, _) => bound(sense, self.value(number)),
            Entry::Node(Tag::Frozen, content, _) => Value::Frozen(self.value(content).into()),
            Entry::Node(Tag::Write, version, payload) => {
                deeper(|| self.collected(Collection::Versioned, &[version, payload], budget))
            }
            Entry::Node(Tag::Closure(_), ..) => Value::Function,
            Entry::Collection(kind, ref items) => deeper(|| self.collected(kind, items, budget)),
            Entry::Node(..) | Entry::Mark => Value::BotV,
        }
    }

    fn pairs(&self, mut rest: Word, budget: &mut usize) -> Value {
        let cell = |word: Word| {
            self.parts(Tag::Pair, word)
                .filter(|&(tag, _)| tag == CONS)
                .and_then(|(_, cell)| self.parts(Tag::Pair, cell))
        };
        let is_nil = |word: Word| self.parts(Tag::Pair, word) == Some((NIL, UNIT));
        let (is_list, mut items) = (cell(rest).is_some() || is_nil(rest), Vec::new());
        let next = |word: Word| {
            if is_list {
                cell(word)
            } else {
                self.parts(Tag::Pair, word).filter(|_| cell(word).is_none() && !is_nil(word))
            }
        };
        while let Some((head, tail)) = next(rest).filter(|_| *budget > 0 || items.is_empty()) {
            *budget = budget.saturating_sub(1);
            items.push(self.value_within(head, budget));
            rest = tail;
        }
        if is_list && is_nil(rest) {
            return Value::List(items.into());
        }
        items.push(self.value_within(rest, budget));
        if is_list { Value::PartialList(items.into()) } else { Value::Tuple(items.into()) }
    }

    fn collected(&self, kind: Collection, items: &[Word], budget: &mut usize) -> Value {
        let shown = items.len().min(budget.saturating_add(1));
        let mut value = |word: Word| self.value_within(word, budget);
        match kind {
            Collection::Set | Collection::Table => Value::Set(items[..shown].iter().map(|&item| value(item)).collect()),
            Collection::FrozenSet => Value::Frozen(self.collected(Collection::Set, items, budget).into()),
            Collection::FrozenRecord => Value::Frozen(self.collected(Collection::Record, items, budget).into()),
            Collection::Record => {
                Value::Record(items.chunks(2).map(|field| (self.field_name(field[0]), value(field[1]))).collect())
            }
            Collection::Versioned => {
                // Versions are sorted, so only a later one can supersede an earlier.
                let mut latest: Vec<&[Word]> = Vec::new();
                for write in items.chunks(2).rev() {
                    let before = |later: &&[Word]| {
                        self.components(write[0])
                            .zip(self.components(later[0]))
                            .all(|(a, b)| self.compare(a, b).is_le())
                    };
                    latest.extend((!latest.iter().any(before)).then_some(write));
                }
                Value::Versioned(latest.iter().rev().map(|write| (self.value(write[0]), value(write[1]))).collect())
            }
            Collection::Function => Value::Function,
        }
    }

    /// About how many bytes the word takes as a [`Value`], where a part that is shared counts each time.
    pub fn expanded_bytes(&self, word: Word, known: &mut HashMap<Word, u64>) -> u64 {
        let own = size_of::<Value>() as u64;
        let parts = match self.entry(word) {
            Some(Entry::Str(text)) => return own + text.len() as u64,
            Some(&Entry::Node(_, left, right)) => &[left, right][..],
            Some(Entry::Collection(_, items)) => items,
            _ => return own,
        };
        known.get(&word).copied().unwrap_or_else(|| {
            let bytes =
                deeper(|| parts.iter().fold(0u64, |sum, &part| sum.saturating_add(self.expanded_bytes(part, known))));
            // Only what is large is worth remembering.
            known.extend((bytes > 16 * own).then_some((word, bytes)));
            bytes
        })
    }
}
