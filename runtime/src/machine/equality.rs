//! Hashing and comparing values, for memoized calls and for the elements of sets.

use super::Machine;
use super::cells::{Content, spread};
use super::heap::object;
use super::value::{Address, Value, View};
use crate::words::Store;
use hashbrown::HashSet;
use smallvec::SmallVec;

/// A rough hash looks at so many parts.
const SAMPLED_PARTS: usize = 24;
/// A comparison of so many parts starts to look out for those that it has seen.
const MAX_UNCHECKED_PARTS: usize = 1000;

impl Machine {
    /// A hash of the first few parts of the value.
    pub(super) fn rough_hash(&self, value: Value, mut hash: u64) -> u64 {
        let mut pending = SmallVec::<[Value; 16]>::from_slice(&[value]);
        for _ in 0..SAMPLED_PARTS {
            let Some(value) = pending.pop() else { break };
            let (at, count) = object(value, &self.code).unwrap_or_default();
            pending.extend(self.heap.parts(at, count).iter().rev().copied());
            hash = spread(self.outer_hash(value)) ^ hash.wrapping_mul(0x2545_F491_4F6C_DD1D).rotate_left(31);
        }
        hash
    }

    /// A hash of all but what the value has in the heap. A cell counts as itself, unless it is a finished set.
    #[inline]
    fn outer_hash(&self, value: Value) -> u32 {
        match value.view() {
            _ if let Some(flat) = value.as_unboxed() => self.store.hash_of(flat),
            View::Tagged(word, _) | View::Thawed(word) => self.store.content_hash(word),
            View::Closure(procedure, _) => procedure.0,
            View::Gathering(id) => id.0,
            View::Cell(id) => {
                self.cells[id].elements().filter(|_| !self.cells[id].is_open()).map_or(id.0, |all| all.hash)
            }
            _ => 0,
        }
    }

    /// For data it is the store's hash, so that it does not matter which of the two holds a pair.
    #[inline]
    pub(super) fn hash(&mut self, value: Value) -> u32 {
        if let View::Pair(at) = value.view()
            && let [Some(first), Some(second)] = self.heap.two(at).map(Value::as_unboxed)
        {
            return Store::hash_of_pair(self.store.hash_of(first), self.store.hash_of(second));
        }
        if let Some((at, count)) = object(value, &self.code).filter(|&(at, _)| self.heap.hashes.get(at).is_none()) {
            self.hash_object(at, count);
        }
        self.noted_hash(value)
    }

    #[inline]
    fn noted_hash(&self, value: Value) -> u32 {
        let Some((at, _)) = object(value, &self.code) else { return self.outer_hash(value) };
        let inner = self.heap.hashes.get(at).unwrap_or_default();
        if let View::Pair(_) = value.view() { inner } else { Store::hash_of_pair(self.outer_hash(value), inner) }
    }

    fn hash_object(&mut self, at: Address, count: usize) {
        let mut pending = SmallVec::<[(Address, usize); 8]>::from_slice(&[(at, count)]);
        while let Some(&(at, count)) = pending.last() {
            let parts = self.heap.parts(at, count);
            let mut objects = parts.iter().filter_map(|&part| object(part, &self.code));
            if let Some(unhashed) = objects.find(|&(at, _)| self.heap.hashes.get(at).is_none()) {
                pending.push(unhashed);
            } else {
                let hash = parts.iter().map(|&part| self.noted_hash(part)).reduce(Store::hash_of_pair);
                self.heap.hashes.set(at, hash.unwrap_or_default().max(1));
                pending.pop();
            }
        }
    }

    /// Whether two values are sure to be equal. For data without cells, whether they are.
    #[inline]
    pub(super) fn same(&self, a: Value, b: Value) -> bool {
        a == b || !(a.is_flat() && b.is_flat()) && self.same_parts(a, b)
    }

    fn same_parts(&self, mut a: Value, mut b: Value) -> bool {
        // Tuples and lists of flat values need no stack.
        while let (Some([w, x]), Some([y, z])) = (self.heap.split(a, &self.store), self.heap.split(b, &self.store))
            && w.is_flat()
            && y.is_flat()
        {
            if w != y || x == z || x.is_flat() && z.is_flat() {
                return w == y && x == z;
            }
            (a, b) = (x, z);
        }
        let (mut pending, mut seen, mut count) = (SmallVec::<[_; 8]>::from_slice(&[(a, b)]), HashSet::new(), 0);
        while let Some((a, b)) = pending.pop() {
            count += 1;
            if a == b || count > MAX_UNCHECKED_PARTS && !seen.insert((a, b)) {
                continue;
            }
            let halves;
            let (left, right) = match (a.view(), b.view()) {
                _ if a.is_flat() && b.is_flat() => return false,
                _ if let (Some(x), Some(y)) = (self.heap.split(a, &self.store), self.heap.split(b, &self.store)) => {
                    halves = [x, y];
                    (&halves[0][..], &halves[1][..])
                }
                (View::Range(x), View::Range(y)) | (View::Few(1.., x), View::Few(1.., y)) => {
                    (self.heap.parts(x, 2), self.heap.parts(y, 2))
                }
                (View::Closure(f, x), View::Closure(g, y)) if f == g => {
                    let count = self.code.procedures[f].captures.into();
                    (self.heap.parts(x, count), self.heap.parts(y, count))
                }
                (View::Cell(x), View::Cell(y)) if !self.cells[x].is_open() && !self.cells[y].is_open() => {
                    match (&self.cells[x].content, &self.cells[y].content) {
                        (Content::Set(x), Content::Set(y)) | (Content::Functions(x), Content::Functions(y))
                            if (x.items.len(), x.limit) == (y.items.len(), y.limit) =>
                        {
                            (&x.items[..], &y.items[..])
                        }
                        _ => return false,
                    }
                }
                _ => return false,
            };
            pending.extend(left.iter().copied().zip(right.iter().copied()).rev());
        }
        true
    }
}
