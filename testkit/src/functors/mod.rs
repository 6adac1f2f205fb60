//! A library of functors, as a user of Soufflé would have one. It is built with the Rust compiler, so tests need no other.

#[cfg(clippy)]
pub mod library;

use std::path::{Path, PathBuf};
use std::process::Command;

/// Writes `libfunctors.so` into the folder, for words of 32 or 64 bits.
pub fn build(folder: &Path, bits: u32) -> PathBuf {
    let (source, library) = (folder.join("functors.rs"), folder.join("libfunctors.so"));
    let text = include_str!("library.rs").replace("type Word = i64", &format!("type Word = i{bits}"));
    std::fs::write(&source, text.replace("type Float = f64", &format!("type Float = f{bits}")))
        .expect("room on the disk");
    let mut rustc = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()));
    rustc.args(["--edition=2024", "--crate-type=cdylib", "-O", "-o"]).arg(&library).arg(&source);
    assert!(rustc.status().is_ok_and(|status| status.success()), "{rustc:?} has failed");
    library
}
