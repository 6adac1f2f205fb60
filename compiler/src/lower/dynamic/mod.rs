//! Values whose shape is not known until the run: they become words, and those that can grow become cells.

pub mod cells;
pub mod elements;
pub mod words;

use crate::ir::RealmId;
use hashbrown::{HashMap, HashSet};

#[derive(Default)]
pub struct Dynamic {
    machinery: HashMap<RealmId, cells::Machinery>,
    /// The realms in which a loop has relied on what their elements can be.
    iterating: HashSet<RealmId>,
    pub escapes: words::Escapes,
}
