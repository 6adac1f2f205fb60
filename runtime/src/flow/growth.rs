//! What a table would newly touch if it grew now.
//!
//! The host looks at the memory in use every few milliseconds, and a table that doubles passes any limit in one go.
//! So a worker first [reserves](crate::base::limits::Gauges::reserve) these bytes, and waits to be halted if it cannot.

/// A vector without room for `more` items is copied, and for a moment is there twice.
#[inline]
pub fn of_vector<T>(items: &Vec<T>, more: usize) -> usize {
    if items.len() + more > items.capacity() { size_of_val(&items[..]) } else { 0 }
}

/// A map that is full moves to twice the buckets, all over which its entries are scattered.
#[inline]
pub fn of_map<K: Eq + std::hash::Hash, V>(map: &hashbrown::HashMap<K, V>, more: usize) -> usize {
    if map.len() + more > map.capacity() { 2 * map.allocation_size() } else { 0 }
}
