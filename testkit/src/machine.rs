//! Random code for the register machine that `benches/programs/lifter.dl` analyses.

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use std::fmt::Write;
use std::path::Path;

const ARITHMETIC: [&str; 10] = ["add", "sub", "mul", "and", "or", "xor", "shl", "shr", "less", "equal"];
const FIRST_ADDRESS: i64 = 0x40_0000;
const INSTRUCTION_BYTES: i64 = 4;
const INSTRUCTIONS_IN_A_FUNCTION: i64 = 48;
/// Functions call only within a module of so many, so the analysis grows in step with the code.
const FUNCTIONS_IN_A_MODULE: i64 = 12;
const REGISTERS: u8 = 6;

fn address(function: i64, position: i64) -> i64 {
    FIRST_ADDRESS + (function * INSTRUCTIONS_IN_A_FUNCTION + position) * INSTRUCTION_BYTES
}

/// An opcode, with its immediate.
fn instruction(function: i64, position: i64, dice: &mut SmallRng) -> (&'static str, i64) {
    let last = INSTRUCTIONS_IN_A_FUNCTION - 1;
    if position == last {
        return ("return", 0);
    }
    let module = function - function % FUNCTIONS_IN_A_MODULE;
    let callee = address(module + dice.random_range(0..FUNCTIONS_IN_A_MODULE), 0);
    let [back, ahead] =
        [-6..0, 2..8].map(|steps| address(function, (position + dice.random_range(steps)).clamp(0, last)));
    match dice.random_range(0..100) {
        0..18 => ("const", dice.random_range(0..6)),
        18..30 => ("move", 0),
        30..48 => (ARITHMETIC.choose(dice).expect("an opcode"), 0),
        48..54 => ("allocate", 0),
        54..62 => ("load", dice.random_range(0..3)),
        62..70 => ("store", dice.random_range(0..3)),
        70..78 => ("branch", ahead),
        78..81 => ("branch", back),
        81..82 => ("jump", ahead),
        82..88 => ("call", callee),
        88..91 => ("address", callee),
        91..94 => ("call_register", 0),
        94..97 => ("read", dice.random_range(0..4)),
        _ => ("write", dice.random_range(0..4)),
    }
}

/// Writes `instruction.facts` and `export.facts`.
pub fn write_facts(folder: &Path, modules: i64, seed: u64) -> std::io::Result<()> {
    let (mut dice, mut instructions, mut exports) = (SmallRng::seed_from_u64(seed), String::new(), String::new());
    for function in 0..modules * FUNCTIONS_IN_A_MODULE {
        if function % FUNCTIONS_IN_A_MODULE < 2 {
            _ = writeln!(exports, "{}\texported_{function}", address(function, 0));
        }
        for position in 0..INSTRUCTIONS_IN_A_FUNCTION {
            let (opcode, immediate) = instruction(function, position, &mut dice);
            let ([target, left, right], at) =
                ([(); 3].map(|()| dice.random_range(0..REGISTERS)), address(function, position));
            _ = writeln!(
                instructions,
                "{at}\t{INSTRUCTION_BYTES}\t{opcode}\tr{target}\tr{left}\tr{right}\t{immediate}"
            );
        }
    }
    std::fs::write(folder.join("instruction.facts"), instructions)?;
    std::fs::write(folder.join("export.facts"), exports)
}
