//! The loops of the scalar machine: one operation, or one conversion, over a whole column.

use crate::words::numbers::{Computed, on_floats, on_ints};
use crate::words::unboxed::{Wide, float_in, int_in, is_inline, wide_float, wide_int};
use crate::words::{Store, Unboxed, Word, boolean, fits_word, small_int};
use lamvee_compiler::ir::{Arithmetic, Functor, Numeric, Op, Width};
use lamvee_compiler::primitive::{FloatFunction, Primitive};
use lamvee_compiler::repr::Repr;

/// What a kernel gives for a row that it leaves to the store. No inline number and no boolean is zero.
pub const IRREGULAR: Wide = 0;

/// Evaluates `$body` with `$op` as a constant wherever it is one of the listed ones, so that its loop has no dispatch.
macro_rules! specialized {
    ($op:ident => $body:expr; $($listed:expr),* $(,)?) => {
        $(if $op == $listed {
            let $op = $listed;
            $body
        } else)* {
            $body
        }
    };
}

/// Runs the operation on two columns of numbers, and tells what kind of column the results are. It is `None` if the
/// operation is none on such numbers.
pub fn run(op: Op, domain: Repr, arguments: [&[Wide]; 2], results: &mut Vec<Wide>) -> Option<Repr> {
    use Primitive::*;
    // These differ from the primitive only where that fails.
    let op = if let Op::Shift(primitive, _) | Op::Defer(primitive, _) = op { Op::Primitive(primitive) } else { op };
    if let Op::Primitive(test @ (Equal | NotEqual)) = op {
        let pairs = arguments[0].iter().zip(arguments[1]);
        results.extend(pairs.map(|(a, b)| Wide::from(boolean((a == b) == (test == Equal)))));
        return Some(Repr::Word);
    }
    let example = match domain {
        Repr::Word => return None,
        Repr::Int => on_ints(op, 1, 1),
        Repr::Float => on_floats(op, 1.0, 1.0),
    };
    let repr = example?.ok()?.repr();
    // The place of a wrap matters only to the store.
    let op =
        if let Op::Souffle(functor, Width::Watched(_)) = op { Op::Souffle(functor, Width::Watched(0)) } else { op };
    let add = |width: Width| Op::Souffle(Functor::Arithmetic(Arithmetic::Add, Numeric::Signed), width);
    let subtract = |width: Width| Op::Souffle(Functor::Arithmetic(Arithmetic::Subtract, Numeric::Signed), width);
    let unsigned = |functor: fn(Numeric) -> Functor| Op::Souffle(functor(Numeric::Unsigned), Width::Wide);
    if domain == Repr::Int {
        specialized!(op => each(arguments, results, #[inline(always)] |a, b| on_ints(op, int_in(a), int_in(b)));
            Op::Primitive(Add), Op::Primitive(Subtract), Op::Primitive(Multiply), Op::Primitive(Divide),
            Op::Primitive(Remainder), Op::Primitive(Less), Op::Primitive(LessOrEqual), Op::Primitive(Greater),
            Op::Primitive(GreaterOrEqual), add(Width::Narrow), add(Width::Watched(0)), add(Width::Wide),
            subtract(Width::Narrow), subtract(Width::Watched(0)), subtract(Width::Wide),
            unsigned(Functor::Less), unsigned(Functor::AtMost), unsigned(Functor::Comparable),
            unsigned(|numeric| Functor::Arithmetic(Arithmetic::Add, numeric)),
            unsigned(|numeric| Functor::Arithmetic(Arithmetic::Subtract, numeric)),
        );
    } else {
        specialized!(op => each(arguments, results, #[inline(always)] |a, b| on_floats(op, float_in(a), float_in(b)));
            Op::Primitive(Add), Op::Primitive(Subtract), Op::Primitive(Multiply), Op::Primitive(Divide),
            Op::Primitive(Less), Op::Primitive(LessOrEqual), Op::Primitive(Greater), Op::Primitive(GreaterOrEqual),
            Op::Primitive(Float(FloatFunction::Sqrt)),
        );
    }
    Some(repr)
}

#[inline(always)]
fn each([a, b]: [&[Wide]; 2], results: &mut Vec<Wide>, apply: impl Fn(Wide, Wide) -> Option<Computed>) {
    results.resize(a.len(), IRREGULAR);
    for ((result, &a), &b) in results.iter_mut().zip(a).zip(b) {
        let computed = match apply(a, b) {
            Some(Ok(Unboxed::Word(word))) => word.into(),
            Some(Ok(Unboxed::Int(n))) if is_inline(wide_int(n)) => wide_int(n),
            Some(Ok(Unboxed::Float(x))) => wide_float(x),
            _ => IRREGULAR,
        };
        *result = if is_inline(a) & is_inline(b) { computed } else { IRREGULAR };
    }
}

/// The column as one of another kind. That is `room`, unless it is of that kind already.
pub fn converted<'a>(column: &'a [Wide], [from, to]: [Repr; 2], room: &'a mut Vec<Wide>, store: &Store) -> &'a [Wide] {
    let all = |holds: fn(Wide) -> bool| column.iter().fold(true, |all, &wide| all & holds(wide));
    room.clear();
    match (from, to) {
        _ if from == to => return column,
        (Repr::Word, Repr::Int) if all(|wide| small_int(wide as Word).is_some()) => {
            room.extend(column.iter().map(|&wide| wide_int((wide as i32).into())));
        }
        (Repr::Int, Repr::Word) if store.keeps_small_ints() && all(|wide| fits_word(int_in(wide))) => {
            room.extend(column.iter().map(|&wide| Wide::from(wide as Word)));
        }
        // A constant, or a column that a join has repeated, is looked up once.
        _ => {
            for run in column.chunk_by(Wide::eq) {
                room.resize(room.len() + run.len(), store.recode(run[0], from, to));
            }
        }
    }
    room
}
