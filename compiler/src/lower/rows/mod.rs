//! Records that are computed at once, and so can be rows.

pub mod eager;
pub mod records;
