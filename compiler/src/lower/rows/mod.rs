//! Records that are computed at once, and so can be rows.

pub mod held;
pub mod records;

use crate::constant::ConstId;
use crate::ir::{RealmId, RelationId};
use crate::source::Span;
use hashbrown::HashMap;

#[derive(Default)]
pub struct Rows {
    /// The fields of the joined records that the program has no row for yet.
    pub missing: Vec<(Vec<ConstId>, Span)>,
    /// For each realm, the faults that it has read from fields.
    raised: HashMap<RealmId, RelationId>,
}
