//! A large output of numbers as it is printed or lent, without a word for each number.

use super::Value;
use super::words::bound;
use crate::words::unboxed::{Wide, load, values};
use crate::words::{CONS, Chunk, NIL, Rows, Store, Unboxed, Word, is_data, sort_in_layout};
use lamvee_compiler::ir::{Sense, Template};
use lamvee_compiler::repr::{Layout, Repr};

/// The elements of a set, in printing order. Each is a scalar, a bound or a flat tuple of those.
pub struct Table {
    template: Template,
    /// For each component, its column, and its sense if it is a bound.
    components: Vec<(usize, Option<Sense>)>,
    rows: Chunk,
}

fn components(mut template: &Template) -> Option<Vec<(usize, Option<Sense>)>> {
    let component = |template: &Template| match template {
        &Template::Column(column) => Some((column, None)),
        Template::Bound(sense, number) if let Template::Column(column) = **number => Some((column, Some(*sense))),
        _ => None,
    };
    let mut components = Vec::new();
    while let Template::Pair(left, right) = template {
        components.push(component(left)?);
        template = right;
    }
    components.push(component(template)?);
    Some(components)
}

/// Puts `new` in place of each `old` in the wide columns.
fn replace(rows: &mut Chunk, old: Wide, new: Wide) {
    for row in rows.words.chunks_exact_mut(rows.layout.width()) {
        for &(repr, offset) in rows.layout.columns().iter().filter(|(repr, _)| *repr != Repr::Word) {
            if load(repr, &row[offset..]) == old {
                row[offset..offset + 2].copy_from_slice(&[(new >> Word::BITS) as Word, new as Word]);
            }
        }
    }
}

impl Table {
    /// Whether such rows may make a table, and gain by that.
    pub fn suits(template: &Template, layout: &Layout) -> bool {
        !layout.is_narrow() && components(template).is_some_and(|components| components.len() == layout.arity())
    }

    /// `None` if a value has parts, or a wide column holds more than its numbers and `'null`.
    pub fn new(template: &Template, mut rows: Chunk, store: &Store) -> Option<Table> {
        let null = store.null();
        let is_plain = |(value, repr): (Unboxed, Repr)| match (value, repr) {
            (Unboxed::Word(word), Repr::Word) => is_data(word) && word != CONS && word != NIL && store.is_scalar(word),
            _ => value != Unboxed::Int(i64::MAX) && (value.repr() == repr || value == Unboxed::Word(null)),
        };
        rows.rows().all(|row| values(&rows.layout, row).zip(rows.layout.reprs()).all(is_plain)).then_some(())?;
        // It prints after every number.
        replace(&mut rows, null.into(), Wide::MAX);
        sort_in_layout(&mut rows.words, &rows.layout, &template.columns(), store);
        replace(&mut rows, Wide::MAX, null.into());
        Some(Table { template: template.clone(), components: components(template)?, rows })
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// For each component, its value in each row, and its sense if it is a bound.
    pub fn columns(&self) -> impl Iterator<Item = (impl Iterator<Item = Unboxed> + Clone, Option<Sense>)> {
        self.components
            .iter()
            .map(move |&(column, sense)| (self.rows.rows().map(move |row| self.at(row, column)), sense))
    }

    pub fn elements<'a>(&'a self, store: &'a Store) -> impl Iterator<Item = Value> + 'a {
        self.rows.rows().map(|row| {
            let value = |&(column, sense): &(usize, Option<Sense>)| store.component(self.at(row, column), sense);
            match &self.components[..] {
                [only] => value(only),
                several => Value::Tuple(several.iter().map(value).collect()),
            }
        })
    }

    fn at(&self, row: &[Word], column: usize) -> Unboxed {
        let (repr, offset) = self.rows.layout.columns()[column];
        Unboxed::of(repr, load(repr, &row[offset..]))
    }

    pub fn to_rows(&self, store: &Store) -> Rows {
        let width = self.rows.layout.arity();
        Rows {
            template: self.template.clone(),
            width,
            words: self.rows.clone().into_words(&Layout::narrow(width), store),
        }
    }
}

impl Store {
    /// A value, or the bound of this sense that has it for its number.
    pub fn component(&self, value: Unboxed, sense: Option<Sense>) -> Value {
        let plain = match value {
            Unboxed::Word(word) => self.value(word),
            Unboxed::Int(n) => Value::Int(n),
            Unboxed::Float(x) => Value::Float(x),
        };
        match sense {
            Some(sense) => bound(sense, plain),
            None => plain,
        }
    }
}
