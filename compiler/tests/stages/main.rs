//! Tests of single stages. As unit tests, they would have the whole crate optimised a second time.

mod infer;
mod passes;
