//! Many values into printing order. It goes through them part by part, as a radix sort does, so that each part is read from
//! the store once, and not for each comparison.

use super::compare::{RANK_OF_FLOATS, RANK_OF_INTS, RANK_OF_PAIRS, bytes_from};
use super::{Store, Word, is_data, small_int};
use lamvee_compiler::ir::Tag;
use lamvee_compiler::util::deeper;

/// So few values are quicker to compare than to give keys.
const FEW: usize = 4;

#[derive(Clone, Copy)]
struct Item {
    rank: u8,
    key: u64,
    /// What is left to tell it from the items that it has tied with so far.
    part: Word,
    /// What it stands for, to whoever has asked.
    payload: u32,
}

impl Store {
    pub fn sort(&self, words: &mut [Word]) {
        if words.iter().all(|&word| small_int(word).is_some()) {
            return words.sort_unstable_by_key(|&word| word as i32);
        }
        if words.len() <= FEW {
            return words.sort_unstable_by(|&a, &b| self.compare(a, b));
        }
        let pair_of_ints = |&word: &Word| {
            let (first, second) = self.parts(Tag::Pair, word)?;
            Some(((small_int(first)? << 32) + small_int(second)?, word))
        };
        if let Some(mut keyed) = words.iter().map(pair_of_ints).collect::<Option<Vec<_>>>() {
            keyed.sort_unstable_by_key(|&(key, _)| key);
            return words.iter_mut().zip(keyed).for_each(|(word, (_, sorted))| *word = sorted);
        }
        let mut items = Vec::from_iter(words.iter().map(|&word| Item { rank: 0, key: 0, part: word, payload: word }));
        self.sort_by_parts(&mut items);
        words.iter_mut().zip(items).for_each(|(word, item)| *word = item.payload);
        // A frozen part and its twin that is not count as equal until all later parts are. This sort is linear on a sorted run.
        if !words.iter().all(|&word| is_data(word)) {
            words.sort_by(|&a, &b| self.compare(a, b));
        }
    }

    /// It keeps only the payloads.
    fn sort_by_parts(&self, items: &mut [Item]) {
        // Each run comes with the bytes in which its strings are known to agree.
        let mut pending = vec![(items, 0)];
        while let Some((run, offset)) = pending.pop() {
            if run.len() <= FEW {
                run.sort_unstable_by(|a, b| self.compare(a.part, b.part));
                continue;
            }
            for item in run.iter_mut() {
                (item.rank, item.key) = match offset {
                    0 => self.sort_key(item.part),
                    _ => (item.rank, bytes_from(self.as_str(item.part).unwrap_or_default(), offset)),
                };
            }
            run.sort_unstable_by_key(|item| (item.rank, item.key));
            for ties in run.chunk_by_mut(|a, b| (a.rank, a.key) == (b.rank, b.key)) {
                let next = offset + size_of::<u64>();
                let goes_on = |item: &Item| self.as_str(item.part).is_some_and(|text| text.len() > next);
                match ties[0].rank {
                    RANK_OF_INTS | RANK_OF_FLOATS => {}
                    _ if ties.iter().all(|item| item.part == ties[0].part) => {}
                    RANK_OF_PAIRS if ties.len() > FEW => {
                        self.sort_by_first_parts(ties);
                        let runs = ties.chunk_by_mut(|a, b| a.key == b.key).filter(|run| run.len() > 1);
                        pending.extend(runs.map(|run| (run, 0)));
                    }
                    _ if ties.iter().any(goes_on) => pending.push((ties, next)),
                    _ => ties.sort_unstable_by(|a, b| self.compare(a.part, b.part)),
                }
            }
        }
    }

    /// For pairs. It leaves the first part of each as its key, and the second as its part.
    fn sort_by_first_parts(&self, items: &mut [Item]) {
        let mut halves = Vec::with_capacity(items.len());
        for (item, at) in items.iter_mut().zip(0..) {
            let (first, second) = self.parts(Tag::Pair, item.part).expect("only pairs have this rank");
            halves.push(Item { rank: 0, key: first.into(), part: second, payload: item.payload });
            (item.part, item.payload) = (first, at);
        }
        if items.iter().any(|item| item.part != items[0].part) {
            deeper(|| self.sort_by_parts(items));
        }
        items.iter_mut().for_each(|item| *item = halves[item.payload as usize]);
    }
}

#[cfg(test)]
mod tests {
    use crate::words::{Store, Word};
    use lamvee_compiler::constant::Constants;
    use lamvee_compiler::ir::{Sense, Tag};
    use lamvee_testkit::random::Dice;

    fn any(store: &Store, dice: &mut Dice, depth: usize, is_data: bool) -> Word {
        let small = dice.below(3) as i64;
        match dice.below(if depth == 0 { 5 } else { 14 }) {
            0 => store.int(small - 1),
            1 => store.int(small << 40),
            2 => store.float(small as f64 / 2.0),
            3 => store.string(&format!("{}{}", "a\0".repeat(dice.below(10)), "b".repeat(small as usize))),
            4 => {
                let bound = store.node(Tag::Bound(Sense::AtLeast), store.int(small), crate::words::UNIT);
                if is_data || dice.one_in(2) { store.node(Tag::Frozen, bound, crate::words::UNIT) } else { bound }
            }
            5..8 => store.list(Vec::from_iter((0..dice.below(9)).map(|_| store.int(dice.below(2) as i64))).into_iter()),
            _ => store.node(Tag::Pair, any(store, dice, depth - 1, is_data), any(store, dice, depth - 1, is_data)),
        }
    }

    #[test]
    fn it_agrees_with_comparisons() {
        let store = Store::new(&Constants::default(), &Default::default(), None);
        for seed in 0..40 {
            let mut dice = Dice::new(seed);
            let mut words = Vec::from_iter((0..seed * 30).map(|_| any(&store, &mut dice, 3, seed % 2 == 0)));
            let mut expected = words.clone();
            expected.sort_by(|&a, &b| store.compare(a, b));
            store.sort(&mut words);
            assert_eq!(words, expected, "seed {seed}");
        }
    }
}
