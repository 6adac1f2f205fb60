//! The source of the library. It calls Soufflé's tables as compiled C++ does, through the slots of their virtual functions.
//! Soufflé itself loads it in the benchmark, which keeps those slots honest.

#![allow(clippy::missing_safety_doc, reason = "each function must be called as its `.functor` line declares it")]

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char};

type Word = i64;
type Float = f64;

const NIL: Word = 0;
const ENCODE: usize = 5;
const DECODE: usize = 6;
const PACK: usize = 3;
const UNPACK: usize = 5;

/// A `SymbolTable` or a `RecordTable`.
#[repr(C)]
pub struct Table(*const *const ());

/// A `std::string` of libstdc++.
#[repr(C)]
struct Text(*const u8, usize, [usize; 2]);

impl Table {
    /// `F` must be the type of the function in that slot. Each caller here has it from Soufflé's headers.
    fn method<F: Copy>(&self, slot: usize) -> F {
        // SAFETY: only the engine makes a table, and it has these slots.
        unsafe { *self.0.add(slot).cast::<F>() }
    }

    fn encode(&self, text: &str) -> Word {
        let string = Text(text.as_ptr(), text.len(), [text.len(), 0]);
        self.method::<extern "C-unwind" fn(&Table, &Text) -> Word>(ENCODE)(self, &string)
    }

    fn decode(&self, symbol: Word) -> String {
        let text = self.method::<extern "C-unwind" fn(&Table, Word) -> &Text>(DECODE)(self, symbol);
        // SAFETY: a string has as many bytes as it says.
        String::from_utf8_lossy(unsafe { std::slice::from_raw_parts(text.0, text.1) }).into_owned()
    }

    fn pack(&self, fields: &[Word]) -> Word {
        self.method::<extern "C-unwind" fn(&Table, *const Word, usize) -> Word>(PACK)(
            self,
            fields.as_ptr(),
            fields.len(),
        )
    }

    fn unpack<const N: usize>(&self, record: Word) -> [Word; N] {
        *self.method::<extern "C-unwind" fn(&Table, Word, usize) -> &[Word; N]>(UNPACK)(self, record, N)
    }
}

/// Each string takes the place of the last, as in many real libraries.
fn returned(text: String) -> *const c_char {
    thread_local!(static LAST: RefCell<CString> = RefCell::default());
    LAST.set(CString::new(text).unwrap_or_default());
    LAST.with_borrow(|last| last.as_ptr())
}

#[unsafe(no_mangle)]
pub extern "C" fn answer() -> Word {
    42
}

#[unsafe(no_mangle)]
pub extern "C" fn hex(n: Word) -> *const c_char {
    returned(format!("{n:#x}"))
}

#[unsafe(no_mangle)]
pub extern "C" fn nothing() -> *const c_char {
    std::ptr::null()
}

#[unsafe(no_mangle)]
pub extern "C" fn hypotenuse(a: Float, b: Float) -> Float {
    a.hypot(b)
}

/// Ints and floats, more of each than there are registers for.
#[rustfmt::skip]
#[unsafe(no_mangle)]
pub extern "C" fn listed(
    a: Word, b: Float, c: Word, d: Float, e: Word, f: Float, g: Word, h: Float, i: Word, j: Float,
    k: Word, l: Float, m: Word, n: Float, o: Word, p: Float, q: Word, r: Float, s: Word, t: Float,
) -> *const c_char {
    returned(format!("{:?}{:?}", [a, c, e, g, i, k, m, o, q, s], [b, d, f, h, j, l, n, p, r, t]))
}

/// What an instruction of the benchmark's machine computes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn compute(opcode: *const c_char, a: Word, b: Word) -> Word {
    // SAFETY: a symbol is a string of C.
    match unsafe { CStr::from_ptr(opcode) }.to_bytes() {
        b"add" => a.wrapping_add(b),
        b"sub" => a.wrapping_sub(b),
        b"mul" => a.wrapping_mul(b),
        b"and" => a & b,
        b"or" => a | b,
        b"xor" => a ^ b,
        b"shl" => a << (b & 7),
        b"shr" => a >> (b & 7),
        b"less" => Word::from(a < b),
        _ => Word::from(a == b),
    }
}

#[unsafe(no_mangle)]
pub extern "C-unwind" fn shout(symbols: &Table, _: &Table, symbol: Word) -> Word {
    symbols.encode(&symbols.decode(symbol).to_uppercase())
}

/// A stateful functor gets the bits of a float.
#[unsafe(no_mangle)]
pub extern "C-unwind" fn halve(_: &Table, _: &Table, bits: Word) -> Word {
    (Float::from_bits(bits.cast_unsigned()) / 2.0).to_bits().cast_signed()
}

/// The first `depth` items of the list `[item, list]`.
#[unsafe(no_mangle)]
pub extern "C-unwind" fn push(_: &Table, records: &Table, item: Word, mut list: Word, depth: Word) -> Word {
    let mut items = vec![item];
    while list != NIL {
        let [first, rest] = records.unpack(list);
        items.push(first);
        list = rest;
    }
    items.iter().take(depth as usize).rfold(NIL, |rest, &first| records.pack(&[first, rest]))
}

/// On `Circle { radius: number } | Dot {} | Rectangle { width: number, height: number }`, whose branches are numbered by name.
#[unsafe(no_mangle)]
pub extern "C-unwind" fn bounds(_: &Table, records: &Table, shape: Word) -> Word {
    match records.unpack(shape) {
        [0, radius] => records.pack(&[2, records.pack(&[2 * radius, 2 * radius])]),
        [1, _] => records.pack(&[0, 0]),
        _ => shape,
    }
}

/// It takes a number for a symbol.
#[unsafe(no_mangle)]
pub extern "C-unwind" fn misread(symbols: &Table, _: &Table, n: Word) -> Word {
    symbols.decode(n).len() as Word
}

#[unsafe(no_mangle)]
pub extern "C-unwind" fn times(_: &Table, _: &Table, a: Word, b: Word) -> Word {
    a.wrapping_mul(b)
}

/// With `overlap`, the lattice of the intervals `[low, high]`, whose bottom is `nil`.
#[unsafe(no_mangle)]
pub extern "C-unwind" fn hull(_: &Table, records: &Table, a: Word, b: Word) -> Word {
    if a == NIL || b == NIL {
        return if a == NIL { b } else { a };
    }
    let ([a_low, a_high], [b_low, b_high]) = (records.unpack(a), records.unpack(b));
    records.pack(&[a_low.min(b_low), a_high.max(b_high)])
}

#[unsafe(no_mangle)]
pub extern "C-unwind" fn overlap(_: &Table, records: &Table, a: Word, b: Word) -> Word {
    if a == NIL || b == NIL {
        return NIL;
    }
    let ([a_low, a_high], [b_low, b_high]) = (records.unpack(a), records.unpack(b));
    let [low, high] = [a_low.max(b_low), a_high.min(b_high)];
    if low <= high { records.pack(&[low, high]) } else { NIL }
}
