//! What the front ends are told besides the text.

use crate::ir::Width;
use std::path::PathBuf;

#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// Soufflé's `-M`. Each is `NAME` or `NAME=TEXT`.
    pub macros: Vec<String>,
    /// Its `-I`.
    pub folders: Vec<PathBuf>,
    /// Without one, numbers have 32 bits, and a wrap is told.
    pub width: Option<Width>,
    /// Whether the main file is a Soufflé program whatever its name.
    pub is_souffle: bool,
    /// Whether what Soufflé would refuse is an error, and not a warning.
    pub is_strict: bool,
    /// The names of the host's functions.
    pub functions: Vec<String>,
}
