//! The loop of `programs/tail_loop.lv`, in Rust.

fn main() {
    let calls: i64 = std::hint::black_box(100_000_000);
    println!("answer = {}", (1..=calls).rev().fold(0, |hash, n| (hash * 31 + n) % 1_000_003));
}
