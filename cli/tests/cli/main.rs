//! Tests of the real binary, as a user runs it.

mod cluster;
mod documents;
#[cfg(target_os = "linux")]
mod drop_in;
mod editor;
mod process;
mod random_streams;
mod released;
mod run;
#[cfg(unix)]
mod serve;
mod souffle;
mod state;
mod stream;
mod support;
#[cfg(unix)]
mod terminal;
mod why;
