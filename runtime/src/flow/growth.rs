//! What a table would newly touch if it grew now.
//!
//! The host looks at the memory in use every few milliseconds, and a table that doubles passes any limit in one go.
//! So a worker first [reserves](crate::base::limits::Gauges::reserve) these bytes, and waits to be halted if it cannot.

/// A vector without room for `more` items is copied, and for a moment is there twice.
#[inline]
pub fn of_vector<T>(items: &Vec<T>, more: usize) -> usize {
    if items.len() + more > items.capacity() { size_of_val(&items[..]) } else { 0 }
}
