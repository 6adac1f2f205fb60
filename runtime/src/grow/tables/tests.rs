//! Each table beside a plain model of it.

use super::grouped::Grouped;
use super::hashed::Hashed;
use crate::words::slots::hash;
use crate::words::{Store, Word};
use lamvee_compiler::ir::{ReportId, Sense};
use lamvee_compiler::plan::{Route, Storage, Table, Value};
use lamvee_testkit::for_seeds;
use lamvee_testkit::random::Dice;
use std::collections::{BTreeMap, BTreeSet};

fn store() -> Store {
    Store::new(&Default::default(), &Default::default(), None)
}

fn layout(keys: usize, value: Value, prioritized: bool) -> Table {
    let table =
        Table::new(Default::default(), Default::default(), Storage::Hashed, (0..keys).collect(), value, Route::Local);
    Table { indexes: vec![vec![keys - 1]], prioritized, sweeps: keys == 2, counts_keys: true, ..table }
}

/// Words that are dense, that are scattered, or that agree in their low bits.
fn key(dice: &mut Dice, width: usize, variety: usize, stride: usize) -> Vec<Word> {
    (0..width).map(|_| (dice.below(variety) * stride) as Word).collect()
}

fn merged(value: Value, old: Word, new: Word) -> Word {
    match value {
        Value::Mask => old | new,
        Value::Bound(Sense::AtLeast) => old.max(new),
        Value::Bound(Sense::AtMost) => old.min(new),
        Value::Count => old + new,
        Value::None | Value::Unique(_) | Value::Collect | Value::Reduce(..) | Value::Answers(..) => old,
    }
}

#[test]
fn a_hashed_table_holds_tells_and_finds_what_a_map_does() {
    let values = [Value::None, Value::Mask, Value::Bound(Sense::AtMost), Value::Count, Value::Unique(ReportId(0))];
    for_seeds(120, |seed| {
        let (mut dice, store) = (Dice::new(seed), store());
        let (keys, value) = (dice.pick(&[1, 2, 3, 7]), dice.pick(&values));
        let (variety, stride) = (dice.pick(&[3, 50, 5_000]), dice.pick(&[1, 256, 7919]));
        let layout = layout(keys, value, dice.one_in(2));
        let mut table = Hashed::new(&layout);
        let (mut model, mut told, mut clashes) = (BTreeMap::<Vec<Word>, Word>::new(), BTreeMap::new(), false);
        for batch in (0..30).rev() {
            let mut rows = Vec::new();
            for _ in 0..dice.pick(&[1, 5, 700]) {
                let (key, new) = (key(&mut dice, keys, variety, stride), 1 << dice.below(9));
                rows.extend(key.iter().copied().chain((value != Value::None).then_some(new)));
                clashes |= matches!(value, Value::Unique(_)) && model.get(&key).is_some_and(|&old| old != new);
                let new = if value == Value::None { key[keys - 1] } else { new };
                model.entry(key).and_modify(|old| *old = merged(value, *old, new)).or_insert(new);
            }
            table.insert(&rows, &store);
            while table.has_delta() && (batch == 0 || !dice.one_in(3)) {
                let mut delta = Vec::new();
                table.take_delta(100, &mut delta, &store);
                for row in delta.chunks_exact(layout.width()) {
                    let (old, new) = (told.get(&row[..keys]).copied(), row[row.len() - 1]);
                    assert!(old != Some(new) || value == Value::Mask, "a row is told twice");
                    assert!(value != Value::Mask || old.unwrap_or(0) & new == 0, "a bit is told twice");
                    told.insert(row[..keys].to_vec(), if value == Value::Mask { old.unwrap_or(0) | new } else { new });
                }
            }
        }
        assert_eq!((&told, table.len(), table.clash.is_some()), (&model, model.len(), clashes));
        for _ in 0..50 {
            let key = key(&mut dice, keys, variety, stride);
            let found = table.get(&key, hash(key.iter().copied()));
            assert_eq!(found.map(|row| row[row.len() - 1]), model.get(&key).copied());
            let last = &key[keys - 1..];
            let mut found: Vec<&[Word]> =
                table.matches(0, last, hash(last.iter().copied())).map(|row| &row[..keys]).collect();
            found.sort();
            assert_eq!(table.degree(0, last, hash(last.iter().copied())).unwrap_or(0) as usize, found.len());
            assert_eq!(found, Vec::from_iter(model.keys().filter(|key| key.ends_with(last))));
        }
    });
}

#[test]
fn a_count_past_32_bits_is_noticed() {
    let mut table = Hashed::new(&layout(1, Value::Count, false));
    table.insert(&[7, u32::MAX - 1, 7, 1], &store());
    assert!(!table.is_too_large());
    table.insert(&[7, 1], &store());
    assert!(table.is_too_large());
}

#[test]
fn a_grouped_table_finds_what_a_map_does() {
    for_seeds(200, |seed| {
        let mut dice = Dice::new(seed);
        let (keys, rest, masked) = (dice.below(4), 1 + dice.below(4), dice.one_in(2));
        let (variety, stride) = (dice.pick(&[3, 50, 5_000]), dice.pick(&[1, 256, 7919]));
        let width = keys + rest + usize::from(masked);
        let (mut table, mut model) = (Grouped::new(keys, width, masked), BTreeMap::<Vec<Word>, Word>::new());
        for _ in 0..dice.pick(&[0, 10, 3_000]) {
            let (row, mask) = (key(&mut dice, keys + rest, variety, stride), 1 << dice.below(32));
            table.insert(&Vec::from_iter(row.iter().copied().chain(masked.then_some(mask))));
            *model.entry(row).or_default() |= mask;
        }
        table.finish();
        for _ in 0..50 {
            let key = key(&mut dice, keys, variety + 1, stride);
            let rows = model.iter().filter(|(row, _)| row.starts_with(&key));
            let implied = width - table.stride();
            assert!(implied <= keys);
            let expected: Vec<Word> =
                rows.flat_map(|(row, &mask)| row[implied..].iter().copied().chain(masked.then_some(mask))).collect();
            assert_eq!(table.matches(&key, table.bucket(&key)), expected);
        }
    });
}

#[test]
#[should_panic(expected = "already built")]
fn a_grouped_table_refuses_a_late_row() {
    let mut table = Grouped::new(1, 2, false);
    table.finish();
    table.insert(&[1, 2]);
}

#[test]
fn the_store_gives_equal_values_and_only_those_one_word() {
    let (mut dice, store) = (Dice::new(0), store());
    let mut known: Vec<(String, Word)> = Vec::new();
    for _ in 0..20_000 {
        let n = dice.below(300) as i64 - 150;
        let made = match dice.below(if known.is_empty() { 3 } else { 6 }) {
            0 => (format!("{}", n << 25), store.int(n << 25)),
            1 => (format!("{n}.0"), store.float(n as f64)),
            2 => (format!("\"{n}\""), store.string(&n.to_string())),
            _ => {
                let early = &known[..known.len().min(60)];
                let ((a, left), (b, right)) = (dice.pick(early), dice.pick(early));
                (format!("({a}, {b})"), store.node(lamvee_compiler::ir::Tag::Pair, left, right))
            }
        };
        known.push(made);
    }
    let pairs = BTreeSet::from_iter(&known).len();
    assert_eq!(BTreeSet::from_iter(known.iter().map(|(text, _)| text)).len(), pairs);
    assert_eq!(BTreeSet::from_iter(known.iter().map(|(_, word)| word)).len(), pairs);
}
