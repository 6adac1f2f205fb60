//! Lamvee's standard modules, as source text that is built into the compiler.

/// The name and source of each module that `import NAME` finds.
pub const MODULES: &[(&str, &str)] = &[];
