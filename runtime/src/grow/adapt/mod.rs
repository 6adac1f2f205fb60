//! Changes the order of a rule while it runs, from counts alone.
//!
//! 1. Each worker counts the rows that pass through each rule. One that finds a rule out of proportion to what it reads and
//!    derives stops, and tells the host (`audit`). Its capability keeps the rule's group from finishing meanwhile.
//! 2. The host takes a sample of the rule's relations, and joins those in other orders (`flow::review`). If one would have
//!    done with half the work, the host revises the plan (`review`).
//! 3. All workers stop, take that plan, and fill its new indexes (`install`). The worker that asked then starts the new order.
//!
//! The processes of a cluster keep their first plan.

pub mod audit;
pub mod install;
pub mod review;
