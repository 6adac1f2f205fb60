//! The native half of the Python package: a thin client of the `lamvee` crate. `package/lamvee` has the half that
//! users see.

mod arrow_in;
mod arrow_out;
mod compiler;
mod engine;
mod errors;
mod merged;
mod process;
mod program;
mod results;
mod rows;
mod times;
mod values;
mod wait;

use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::arrow_out::Table;
    #[pymodule_export]
    use crate::engine::{Engine, Stage};
    #[pymodule_export]
    use crate::program::Program;
    #[pymodule_export]
    use crate::results::{Derivation, Snapshot, Subscription};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
