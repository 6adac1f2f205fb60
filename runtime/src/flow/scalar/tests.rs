//! The machine on batches, in any layout, beside the store on one row of words.

use super::{Fault, Machine, Steps, execute};
use crate::words::{Chunk, Store, TRUE, Word};
use lamvee_compiler::constant::{ConstId, Constant, Constants};
use lamvee_compiler::ir::{Arithmetic, Functor, Numeric, Op, ReportId, Sense, Tag, Width};
use lamvee_compiler::plan::{Instruction, Target};
use lamvee_compiler::primitive::{BitFunction, FloatFunction, Primitive};
use lamvee_compiler::repr::{Layout, Repr};
use lamvee_testkit::for_seeds;
use lamvee_testkit::random::Dice;
use std::sync::Arc;

const COLUMNS: usize = 3;
const INTS: [i64; 12] =
    [0, 1, 2, 7, -3, 63, (1 << 31) - 1, 1 << 31, -1 << 40, i64::MAX, i64::MIN, i64::MIN + (1 << 32)];
const FLOATS: [f64; 9] = [0.0, 1.0, -2.5, 0.1, 7.0, 1e30, -1e308, 1e308, 5e-324];

fn operations() -> Vec<Op> {
    use Primitive::*;
    let plain = [Add, Subtract, Multiply, Divide, Remainder, Negate, Abs, Min, Max, Equal, NotEqual, Less, Greater];
    let others = [LessOrEqual, GreaterOrEqual, ToFloat, AsFloat, ToInt, ToString, IsNumber, Number, Sum, AtMost, Not];
    let floats = [FloatFunction::Sqrt, FloatFunction::Log, FloatFunction::Pow, FloatFunction::Round].map(Float);
    let bits = [BitFunction::Xor, BitFunction::ShiftLeft, BitFunction::ShiftRight].map(Bits);
    let arithmetic = [Arithmetic::Add, Arithmetic::Subtract, Arithmetic::Multiply, Arithmetic::Divide];
    let souffle = [Numeric::Signed, Numeric::Unsigned, Numeric::Float]
        .into_iter()
        .flat_map(|numeric| arithmetic.map(|operator| Functor::Arithmetic(operator, numeric)))
        .chain([
            Functor::Less(Numeric::Float),
            Functor::Less(Numeric::Unsigned),
            Functor::Convert(Numeric::Float),
            Functor::Finite,
            Functor::Oddity,
        ]);
    let rest = [Op::Shift(Add, Sense::AtMost), Op::Defer(Multiply, 0), Op::Defer(Less, 1), Op::IsFault, Op::IsData];
    let primitives = plain.into_iter().chain(others).chain(floats).chain(bits);
    primitives
        .map(Op::Primitive)
        .chain(souffle.flat_map(|functor| {
            [Width::Narrow, Width::Watched(0), Width::Wide].map(|width| Op::Souffle(functor, width))
        }))
        .chain(rest)
        .collect()
}

fn steps(dice: &mut Dice, registers: &mut usize) -> Vec<Instruction> {
    let (operations, mut steps) = (operations(), Vec::new());
    for _ in 0..1 + dice.below(3) {
        let (op, [a, b]) = (dice.pick(&operations), [dice.below(*registers), dice.below(*registers)]);
        let arguments = [a, if op.is_binary() { b } else { a }];
        let mut fresh = || std::mem::replace(registers, *registers + 1);
        let report = dice.one_in(2).then_some(ReportId(0));
        steps.push(match dice.below(12) {
            0 => Instruction::Equal(a, b),
            1 => Instruction::Fails { op, arguments },
            2 => Instruction::Build { tag: Tag::Pair, parts: [a, b], whole: fresh() },
            3 => Instruction::Split { tag: Tag::Pair, whole: a, parts: [Target::Fresh(fresh()), Target::Bound(b)] },
            4 => Instruction::Apply { op, arguments, result: Target::Bound(dice.pick(&[a, COLUMNS])), report },
            _ => Instruction::Apply { op, arguments, result: Target::Fresh(fresh()), report },
        });
    }
    steps
}

#[test]
fn a_batch_gives_what_each_row_gives_alone() {
    let mut constants = Constants::default();
    let own = [ConstId::TRUE, constants.intern(Constant::Int(2)), constants.intern(Constant::float(0.5))];
    for_seeds(3_000, |seed| {
        let store = Arc::new(Store::new(&constants, &Default::default(), None));
        store.link(&constants);
        let (ints, floats) = (INTS.map(|n| store.int(n)), FLOATS.map(|x| store.float(x)));
        let others = [store.null(), store.string("7"), TRUE, store.node(Tag::Pair, floats[2], ints[1])];
        let kinds: [&[Word]; 4] = [&ints[..5], &ints, &floats, &others];
        let any_repr = |dice: &mut Dice| dice.pick(&[Repr::Word, Repr::Int, Repr::Float]);
        let (mut dice, mut registers) = (Dice::new(seed), COLUMNS + own.len());
        let steps = steps(&mut dice, &mut registers);
        let (usual, mixed) = (dice.pick(&kinds), dice.pick(&[3, 1_000]));
        let word = |_| {
            let kind = if dice.one_in(mixed) { dice.pick(&kinds) } else { usual };
            dice.pick(kind)
        };
        let words = Vec::from_iter((0..40 * COLUMNS).map(word));

        let (mut expected, mut expected_faults) = (Vec::new(), Vec::new());
        for row in words.chunks_exact(COLUMNS) {
            let mut all = Vec::from_iter(row.iter().copied().chain(own.map(|id| store.constant(id))));
            all.resize(registers, 0);
            let report = &mut |fault: Fault<'_>| expected_faults.push(fault.arguments);
            if steps.iter().all(|step| execute(step, &mut all, &store, row, report)) {
                expected.extend(all);
            }
        }

        let input: Layout = (0..COLUMNS).map(|_| any_repr(&mut dice)).collect();
        let results = input.reprs().chain((COLUMNS..registers).map(|_| any_repr(&mut dice))).collect();
        let (rows, output) = (Chunk::narrow(COLUMNS, words).into_words(&input, &store), Vec::from_iter(0..registers));
        let program =
            Steps { input: &input, constants: &own, steps: &steps, registers, output: &output, results: &results };
        let (mut out, mut faults) = (Vec::new(), Vec::new());
        Machine::<0>::new(Arc::clone(&store)).compute(program, &rows, &mut out, |fault| faults.push(fault.arguments));
        assert_eq!(out, Chunk::narrow(registers, expected).into_words(&results, &store), "{steps:?}");
        faults.sort_unstable();
        expected_faults.sort_unstable();
        assert_eq!(faults, expected_faults, "{steps:?}");
    });
}
