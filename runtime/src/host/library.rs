//! Shared libraries, and calls of their functions.
//!
//! On Linux, x86-64 and AArch64 both pass ints and floats in registers of their own, and what is left over in slots of eight bytes
//! on the stack, which the caller clears. So one type of function, with all the registers and enough slots, serves for any other.

use super::crossing::Crossing;
use super::tables::{Tables, Views};
use crate::value::Spelling;
use crate::words::{MAX_STRING_BYTES, Word, bytes};
use lamvee_compiler::ir::Numeric;
use lamvee_compiler::souffle::{Kind, Signature};
use parking_lot::Mutex;
use std::cell::RefCell;
use std::ffi::{CStr, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::LazyLock;

const IS_SUPPORTED: bool = cfg!(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")));
const INT_REGISTERS: usize = if cfg!(target_arch = "x86_64") { 6 } else { 8 };
const FLOAT_REGISTERS: usize = 8;
const SLOTS: usize = 64;

/// A library may keep what it has been given for as long as the process lasts, and may not expect threads. So all share these
/// tables, which only grow, and calls take turns.
static TABLES: LazyLock<Mutex<RefCell<Tables>>> = LazyLock::new(Mutex::default);

/// The places where one library may be. A name without a folder is left to the system's loader.
#[derive(Clone, Debug)]
pub struct Library(pub Vec<PathBuf>);

/// It is never closed, since its threads and their destructors may outlive any engine.
pub struct Opened(&'static libloading::Library);

pub struct Symbol(unsafe extern "C-unwind" fn());

impl std::fmt::Display for Library {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.iter().take(1).try_for_each(|path| write!(out, "{}", path.display()))
    }
}

impl Library {
    pub(super) fn open(&self) -> Result<Opened, String> {
        if !IS_SUPPORTED {
            return Err("that needs Linux, on x86-64 or AArch64".to_owned());
        }
        let mut reason = String::new();
        for path in &self.0 {
            // SAFETY: opening runs the library's code, which the user has asked for.
            match unsafe { libloading::Library::new(path) } {
                Ok(library) => return Ok(Opened(Box::leak(Box::new(library)))),
                Err(error) => reason = std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string),
            }
            // Why a file that is there does not load tells more than that a later one is not there.
            if path.is_file() && path.components().count() > 1 {
                break;
            }
        }
        Err(reason)
    }
}

impl Opened {
    pub fn find(&self, name: &str) -> Option<Symbol> {
        // SAFETY: the program declares that this is a function. Its type is not relied on here.
        unsafe { self.0.get(name).ok().map(|symbol| Symbol(*symbol)) }
    }
}

/// Why a function in C cannot have this signature, if it cannot.
pub fn obstacle(Signature { name, parameters, result, is_stateful, .. }: &Signature) -> Option<String> {
    let is_compound = |kind: &Kind| matches!(kind, Kind::Record(_) | Kind::Sum(_));
    if parameters.len() > SLOTS {
        return Some(format!("a functor in a library may have {SLOTS} parameters"));
    }
    (!is_stateful && parameters.iter().chain([result]).any(is_compound))
        .then(|| format!("`{name}` takes or gives a record or a data type, so it must be `stateful`"))
}

struct Arguments {
    /// Those for registers, and then the slots.
    ints: [u64; INT_REGISTERS + SLOTS],
    floats: [f64; FLOAT_REGISTERS],
    taken_ints: usize,
    taken_floats: usize,
    taken_slots: usize,
}

/// Calls `$function` with all the registers, and with `$ints` at the listed positions.
macro_rules! call_with {
    ($function:expr, $arguments:expr, $result:ty, $($at:literal)*) => {{
        type Full<R> = unsafe extern "C-unwind" fn(f64, f64, f64, f64, f64, f64, f64, f64, $(call_with!(@int $at)),*) -> R;
        let [a, b, c, d, e, f, g, h] = $arguments.floats;
        let function = std::mem::transmute::<unsafe extern "C-unwind" fn(), Full<$result>>($function);
        function(a, b, c, d, e, f, g, h, $($arguments.ints.get($at).copied().unwrap_or(0)),*)
    }};
    (@int $at:literal) => { u64 };
}

impl Arguments {
    fn new() -> Self {
        Arguments { ints: [0; _], floats: [0.0; _], taken_ints: 0, taken_floats: 0, taken_slots: 0 }
    }

    fn push(&mut self, bits: u64, is_float: bool) {
        if is_float && self.taken_floats < FLOAT_REGISTERS {
            self.floats[self.taken_floats] = f64::from_bits(bits);
            self.taken_floats += 1;
        } else if !is_float && self.taken_ints < INT_REGISTERS {
            self.ints[self.taken_ints] = bits;
            self.taken_ints += 1;
        } else {
            self.ints[INT_REGISTERS + self.taken_slots] = bits;
            self.taken_slots += 1;
        }
    }

    /// # Safety
    /// The function must take what has been pushed, and give an `R`, or its low half.
    unsafe fn pass_to<R>(&self, function: unsafe extern "C-unwind" fn()) -> R {
        // SAFETY: see the top of the file.
        unsafe {
            call_with!(function, self, R,
                0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32 33 34 35
                36 37 38 39 40 41 42 43 44 45 46 47 48 49 50 51 52 53 54 55 56 57 58 59 60 61 62 63 64 65 66 67 68 69 70 71)
        }
    }
}

/// Rust cannot catch an exception of C++, and ends the process as Soufflé does. This says whose it was.
struct Blame<'a>(&'a str);

impl Drop for Blame<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            eprintln!("error: the functor `@{}` has thrown an exception", self.0);
        }
    }
}

impl Symbol {
    pub fn call(&self, signature: &Signature, words: &[Word], spelling: Spelling<'_>) -> Result<Word, String> {
        let (tables, width, is_plain) = (TABLES.lock(), spelling.types.width, !signature.is_stateful);
        let (views, mut arguments) = (Views::new(&tables, width), Arguments::new());
        let mut crossing = Crossing { tables: &tables, known: &mut spelling.store.crossings.lock(), spelling };
        if !is_plain {
            views.addresses().into_iter().for_each(|address| arguments.push(address, false));
        }
        let is_float = |kind: Kind| is_plain && kind == Kind::Number(Numeric::Float);
        for (&word, &kind) in words.iter().zip(&signature.parameters) {
            match crossing.out(word, kind) {
                position if is_plain && kind == Kind::Symbol => {
                    arguments.push(tables.borrow().address_of_symbol(position), false)
                }
                bits => arguments.push(bits as u64, is_float(kind)),
            }
        }
        let call = || {
            let blame = Blame(&signature.name);
            // SAFETY: the arguments are as the program declares them. The tables outlive the call, and nothing borrows them.
            let result = unsafe {
                if is_float(signature.result) {
                    arguments.pass_to::<f64>(self.0).to_bits()
                } else {
                    arguments.pass_to(self.0)
                }
            };
            std::mem::forget(blame);
            result
        };
        // The tables unwind where a library misuses them.
        let result =
            catch_unwind(AssertUnwindSafe(call)).map_err(|payload| super::panic_message(&*payload).to_owned())?;
        match signature.result {
            Kind::Symbol if is_plain && result == 0 => Err("it gives a null pointer".to_owned()),
            Kind::Symbol if is_plain => {
                // SAFETY: the program declares that this is a string. It is copied before the next call can overwrite it.
                let text = unsafe { CStr::from_ptr(result as usize as *const c_char) }.to_bytes();
                let too_long = || format!("it gives a string of more than {} MiB", MAX_STRING_BYTES >> 20);
                (text.len() <= MAX_STRING_BYTES)
                    .then(|| spelling.store.string(&bytes::to_text(text)))
                    .ok_or_else(too_long)
            }
            kind => {
                crossing.back(result as i64, kind).ok_or_else(|| format!("it gives no `{}`", spelling.types.name(kind)))
            }
        }
    }
}
