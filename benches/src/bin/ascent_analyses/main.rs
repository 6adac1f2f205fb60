//! `ascent_analyses NAME FOLDER`: the analyses of `examples` in Ascent. It prints what `lamvee run --count` does.
//!
//! Ascent joins in the order written, so each body is ordered for it, and only the columns in use are loaded.

// Ascent turns each `_` into a name such as `__1`.
#![allow(clippy::just_underscores_and_digits)]

mod borrow_check;
mod java_points_to;

use lamvee_benches::Facts;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    let arguments: Vec<String> = std::env::args().collect();
    let mut facts = Facts::new(&arguments[2]);
    let sizes = match arguments[1].as_str() {
        "java_points_to" => java_points_to::sizes(&mut facts),
        "borrow_check" => borrow_check::sizes(&mut facts),
        other => panic!("no analysis {other}"),
    };
    for (output, size) in sizes {
        println!("{output}\t{size}");
    }
    std::mem::forget(facts);
}
