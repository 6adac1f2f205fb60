//! Lubs and memoized calls: the relations that keep their results, in the cheapest form that those allow.

pub mod forms;
pub mod parts;
pub mod site;
