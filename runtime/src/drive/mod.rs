//! From staged rows to a running plan: what is learnt of the rows, which plan that gives, and when to plan again.

mod batch;
mod growing;
mod journaled;
mod keyed;
mod phased;
mod queries;
mod renumber;
mod retractable;
mod shared;
mod statistics;

pub use growing::Growing;
pub use journaled::Journaled;
pub use queries::{Argument, Queries, Ready};
pub use retractable::Retractable;
pub use shared::WORTH_SHARING;

use crate::base::limits::Gauges;
use crate::words::Store;
use lamvee_compiler::Unit;
use std::sync::Arc;

/// What any rendering runs with.
#[derive(Clone)]
pub struct Setting {
    pub unit: Arc<Unit>,
    pub store: Arc<Store>,
    pub gauges: Arc<Gauges>,
    pub threads: usize,
    pub scramble: Option<u64>,
}
