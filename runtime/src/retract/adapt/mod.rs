//! Changes the order of one walk while a commit runs, from counts alone.
//!
//! A walk stores nothing, and every order of it gives the same updates. So each batch of deltas can take whichever order is the
//! best so far, and nothing is derived again. Only a trace that the new order needs is copied, from one that the old order has.
//!
//! A worker feeds a walk in slices, which stay small while each row leads to much work. If that work is out of proportion, it
//! stops before the next slice and tells the host (`audit`). Its capability holds all the workers at that moment, in which no trace
//! changes. The host weighs the orders (`review`), and the workers take the revised plan (`install`).

pub mod audit;
pub mod install;
pub mod review;
