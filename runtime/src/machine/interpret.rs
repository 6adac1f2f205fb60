//! The inner loop. It has the common case of each frequent instruction, and leaves all others to `steps`.

use super::attempts::Attempt;
use super::fibers::{Frame, Handler, Running, window};
use super::heap::{Heap, kept_slot};
use super::value::{Value, View};
use super::{Machine, Stepped};
use crate::words::numbers::{on_floats, on_ints};
use crate::words::{Store, boolean};
use lamvee_compiler::ir::{Code, Comparison, Instruction, Op, ProcedureId, Tag};
use lamvee_compiler::primitive::Primitive;

pub enum Pause {
    /// The instruction at hand needs more care.
    Step,
    /// At the start of this procedure, or in a loop.
    OutOfFuel(Option<ProcedureId>),
    /// At the start of a side that had better wait.
    TooDeep,
    /// The one instruction that was to be run has been.
    Done,
    /// Machine code has run the instruction in full.
    Stepped(Stepped),
}

/// `None` unless the operands are two ints or two floats, and the result is a value.
#[inline(always)]
pub fn on_numbers(primitive: Primitive, a: Value, b: Value) -> Option<Value> {
    let computed = match (a.as_int(), b.as_int()) {
        (Some(x), Some(y)) => on_ints(Op::Primitive(primitive), x, y),
        _ => on_floats(Op::Primitive(primitive), a.as_float()?, b.as_float()?),
    };
    computed?.ok().map(Value::from)
}

impl Machine {
    /// With `ONE`, it stops after the first instruction.
    pub(super) fn interpret<const ONE: bool>(&mut self) -> Pause {
        let Machine {
            code,
            store,
            constants,
            heap,
            memo,
            running,
            clock,
            pace,
            attempts,
            undecided,
            is_retrying,
            indexes,
            ..
        } = self;
        let Running { stack, frames, handlers, .. } = running;
        let (instructions, constants, starts) = (&code.instructions[..], &constants[..], &memo.starts[..]);
        let (mut position, mut base, mut fuel) = (running.position, running.base, clock.fuel);
        let mut registers = window(stack, base);

        macro_rules! r {
            ($register:expr) => {
                registers[usize::from($register)]
            };
        }
        let mut has_begun = false;
        let pause = 'run: loop {
            if ONE && std::mem::replace(&mut has_begun, true) {
                break Pause::Done;
            }
            // Takes the value, or leaves the instruction to `steps`.
            macro_rules! some {
                ($option:expr) => {
                    match $option {
                        Some(value) => value,
                        None => break 'run Pause::Step,
                    }
                };
            }
            macro_rules! go {
                ($label:expr) => {{
                    position = $label as usize;
                    continue 'run;
                }};
            }
            macro_rules! split {
                ($value:expr, $otherwise:expr) => {
                    match heap.split($value, store) {
                        Some(parts) => parts,
                        None if $value.as_cell().is_none() => go!($otherwise),
                        None => break 'run Pause::Step,
                    }
                };
            }
            macro_rules! push_frame {
                ($at:expr, $then:expr) => {{
                    frames.push(Frame { position: $then as u32, shift: $at.into() });
                    base += usize::from($at);
                    registers = window(stack, base);
                }};
            }
            macro_rules! replace_frame {
                ($at:expr, $count:expr) => {
                    for to in 0..$count {
                        r!(to) = r!($at.wrapping_add(to));
                    }
                };
            }
            macro_rules! start {
                ($procedure:expr) => {{
                    position = starts[$procedure.index()] as usize;
                    fuel -= 1;
                    if fuel == 0 {
                        break 'run Pause::OutOfFuel(Some($procedure));
                    }
                    continue 'run;
                }};
            }

            match instructions[position] {
                Instruction::Load { to, literal } => r!(to) = constants[literal as usize],
                Instruction::Move { to, from } => r!(to) = r!(from),
                Instruction::MoveTwo { to, first, second } => {
                    (r!(to), r!(to.wrapping_add(1))) = (r!(first), r!(second))
                }
                Instruction::Captured { to, position } => {
                    let View::Closure(_, at) = r!(0u8).view() else { unreachable!("a call brings its closure") };
                    r!(to) = heap.slots[at as usize + usize::from(position)];
                }
                Instruction::Closure { to, procedure, from } => {
                    let captured = &registers[from.into()..][..code.procedures[procedure].captures.into()];
                    r!(to) =
                        Value::new(View::Closure(procedure, if captured.is_empty() { 0 } else { heap.add(captured) }));
                }
                Instruction::Pair { to, left, right } => r!(to) = heap.pair(r!(left), r!(right)),
                Instruction::Tagged { to, symbol, left, right } => {
                    let symbol = some!(constants[symbol as usize].as_word());
                    r!(to) = Value::new(View::Tagged(symbol, heap.add_two(r!(left), r!(right))));
                }

                Instruction::Attempt { slot, procedure, then } => {
                    let (thunk, now) = (slot.wrapping_add(1), clock.next_look - u64::from(fuel));
                    let at = heap.add(&registers[thunk.into()..][..code.procedures[procedure].captures.into()]);
                    heap.slots.push(Value::NOTHING);
                    let closure = Value::new(View::Closure(procedure, at));
                    (r!(slot), r!(thunk), r!(slot.wrapping_add(2))) = (Value::NOTHING, closure, closure);
                    attempts.open.push(Attempt { procedure, handler: handlers.len(), began: now });
                    if now < attempts.resumes[procedure.index()] {
                        go!(then - 1)
                    }
                    handlers.push(Handler { frames: frames.len(), base, then, lub: slot });
                }
                Instruction::Attempted => _ = attempts.open.pop(),
                Instruction::Field { at, symbol, then } => {
                    if let View::Closure(record, slots) = r!(at).view()
                        && let Some(slot) = code.procedures[record].fields.iter().position(|&field| field == symbol)
                    {
                        r!(at) = heap.slots[slots as usize + slot];
                        go!(then)
                    }
                }
                Instruction::Force { at } => match r!(at).view() {
                    View::Nothing => go!(Code::FAIL),
                    View::Closure(thunk, _) if let Some(kept) = kept_slot(r!(at), code) => match heap.slots[kept] {
                        Value::NOTHING => {
                            push_frame!(at, position + 1);
                            start!(thunk)
                        }
                        known => {
                            r!(at) = known;
                            continue;
                        }
                    },
                    // It may be `bot` so far.
                    View::Cell(_) => break Pause::Step,
                    _ => {}
                },
                Instruction::Remember { from } => {
                    heap.write(kept_slot(r!(0u8), code).expect("a call brings its closure"), r!(from))
                }

                Instruction::Add { to, a, b } => r!(to) = some!(on_numbers(Primitive::Add, r!(a), r!(b))),
                Instruction::Subtract { to, a, b } => r!(to) = some!(on_numbers(Primitive::Subtract, r!(a), r!(b))),
                Instruction::Multiply { to, a, b } => r!(to) = some!(on_numbers(Primitive::Multiply, r!(a), r!(b))),
                Instruction::AddInt { to, a, n } => {
                    r!(to) = Value::int(some!(some!(r!(a).as_int()).checked_add(n.into())))
                }
                Instruction::SubtractInt { to, a, n } => {
                    r!(to) = Value::int(some!(some!(r!(a).as_int()).checked_sub(n.into())))
                }
                Instruction::MultiplyInt { to, a, n } => {
                    r!(to) = Value::int(some!(some!(r!(a).as_int()).checked_mul(n.into())))
                }
                Instruction::DivideInt { to, a, n } => r!(to) = Value::int(some!(r!(a).as_int()) / i64::from(n)),
                Instruction::RemainderInt { to, a, n } => r!(to) = Value::int(some!(r!(a).as_int()) % i64::from(n)),
                Instruction::Test { to, test, a, b } => {
                    r!(to) = Value::word(boolean(some!(compare(test, r!(a), r!(b)))))
                }
                Instruction::Primitive { to, primitive, a, b } => {
                    r!(to) = some!(on_plain_values(primitive, r!(a), r!(b), heap, store))
                }

                Instruction::Jump { to } => go!(to),
                Instruction::If { condition, otherwise } => match r!(condition) {
                    Value::TRUE => {}
                    Value::FALSE => go!(otherwise),
                    _ => break Pause::Step,
                },
                Instruction::Compare { test, a, b, otherwise } => {
                    if !some!(compare(test, r!(a), r!(b))) {
                        go!(otherwise)
                    }
                }
                Instruction::CompareInt { test, a, n, otherwise } => {
                    if !test.holds(some!(r!(a).as_int()).cmp(&n.into())) {
                        go!(otherwise)
                    }
                }
                Instruction::Split { left, right, from, otherwise } => {
                    [r!(left), r!(right)] = split!(r!(from), otherwise)
                }
                Instruction::Untag { to, from, symbol, otherwise } => match split!(r!(from), otherwise) {
                    [tag, rest] if tag == constants[symbol as usize] => r!(to) = rest,
                    [tag, _] if tag.as_cell().is_none() => go!(otherwise),
                    _ => break Pause::Step,
                },
                Instruction::UntagPair { to, from, symbol, otherwise } => match split!(r!(from), otherwise) {
                    [tag, rest] if tag == constants[symbol as usize] => {
                        [r!(to), r!(to.wrapping_add(1))] = split!(rest, otherwise)
                    }
                    [tag, _] if tag.as_cell().is_none() => go!(otherwise),
                    _ => break Pause::Step,
                },
                Instruction::Reaches { from, literal, otherwise } => match (r!(from), constants[literal as usize]) {
                    (value, literal) if value == literal => {}
                    (value, literal) if (value.is_flat() || value.is_pair()) && literal.is_flat() => go!(otherwise),
                    _ => break Pause::Step,
                },
                Instruction::Undecided { .. } if undecided.is_empty() => *is_retrying = false,

                Instruction::Call { procedure, at } => {
                    push_frame!(at, position + 1);
                    start!(procedure)
                }
                Instruction::TailCall { procedure } => start!(procedure),
                Instruction::Enter { procedure, at } => {
                    push_frame!(at, position + 1);
                    go!(code.procedures[procedure].start)
                }
                Instruction::Continue { procedure, at, count } => {
                    match handlers.last().is_some_and(|side| side.frames == frames.len()) {
                        true => push_frame!(at, position),
                        false => replace_frame!(at, count),
                    }
                    start!(procedure)
                }
                // The call takes the last step, so that it is sampled.
                Instruction::Again { .. } if fuel == 1 => {}
                Instruction::Again { procedure, at, lub, head } => {
                    let own = &code.procedures[procedure];
                    fuel -= 1;
                    if r!(lub) != Value::BOTV || starts[procedure.index()] != own.start {
                        break Pause::Step;
                    }
                    if let Some(head) = head {
                        [r!(lub + 1), r!(lub + 2)] = heap.push([r!(lub + 1), r!(lub + 2)], r!(head));
                    }
                    (1..=own.arity).for_each(|to| r!(to) = r!(at + to));
                    go!(own.loop_start.expect("a stream has a loop"))
                }
                Instruction::Prefix { lub } => r!(lub) = heap.prefixed([r!(lub + 1), r!(lub + 2)], r!(lub)),
                Instruction::Apply { at, is_tail } => {
                    let View::Closure(procedure, _) = r!(at).view() else { break Pause::Step };
                    match is_tail {
                        true => (r!(0u8), r!(1u8)) = (r!(at), r!(at.wrapping_add(1))),
                        false => push_frame!(at, position + 1),
                    }
                    start!(procedure)
                }
                Instruction::ApplyAll { at, count, is_tail, then } => {
                    if let View::Closure(curried, _) = r!(at).view()
                        && let Some(procedure) = code.procedures[curried].uncurried
                        && code.procedures[procedure].arity == count
                    {
                        match is_tail {
                            true => replace_frame!(at, count + 1),
                            false => push_frame!(at, then),
                        }
                        start!(procedure)
                    }
                }
                Instruction::Return { from } => {
                    r!(0u8) = r!(from);
                    let frame = frames.pop().expect("a task ends before its first call returns");
                    base -= frame.shift as usize;
                    registers = window(stack, base);
                    go!(frame.position)
                }

                Instruction::Open { lub, has_botv, then } => {
                    r!(lub) = if has_botv { Value::BOTV } else { Value::NOTHING };
                    handlers.push(Handler { frames: frames.len(), base, then, lub });
                    if has_botv && handlers.len() > pace.piece {
                        position += 1;
                        break Pause::TooDeep;
                    }
                }
                Instruction::Try { lub, then } => handlers.push(Handler { frames: frames.len(), base, then, lub }),
                Instruction::Give { lub, from } if matches!(r!(lub), Value::NOTHING | Value::BOTV) => {
                    r!(lub) = r!(from);
                    let then = handlers.pop().expect("a side that is a task has a cell").then;
                    go!(then + u32::from(matches!(instructions[then as usize], Instruction::Close { .. })))
                }
                Instruction::Fail => {
                    let handler = some!(handlers.pop());
                    frames.truncate(handler.frames);
                    base = handler.base;
                    registers = window(stack, base);
                    go!(handler.then)
                }
                Instruction::Close { lub }
                    if !matches!(
                        r!(lub).view(),
                        View::Nothing | View::Gathering(_) | View::Link(..) | View::Cell(_)
                    ) => {}
                Instruction::Mark { lub } if matches!(r!(lub).view(), View::Nothing | View::Few(..)) => {
                    if r!(lub) == Value::NOTHING {
                        r!(lub) = Value::EMPTY;
                    }
                }
                Instruction::NextOwn { .. } => {
                    fuel -= 1;
                    break if fuel == 0 { Pause::OutOfFuel(None) } else { Pause::Step };
                }
                Instruction::Next { to, set, done } => {
                    fuel -= 1;
                    if fuel == 0 {
                        break Pause::OutOfFuel(None);
                    }
                    let next = some!(r!(set.wrapping_add(1)).as_int());
                    let element = match r!(set).view() {
                        View::Range(bounds) => (Some(next) < heap.two(bounds)[1].as_int()).then_some(Value::int(next)),
                        View::Few(0, _) => None,
                        View::Few(_, at) => {
                            r!(set) = heap.two(at)[1];
                            Some(heap.two(at)[0])
                        }
                        View::Selection(index, end) => indexes.row(index, end, next).map(|row| heap.tuple(row, store)),
                        _ => break Pause::Step,
                    };
                    let Some(element) = element else { go!(done) };
                    (r!(to), r!(set.wrapping_add(1))) = (element, Value::int(next + 1));
                }
                _ => break Pause::Step,
            }
            position += 1;
        };
        (running.position, running.base, clock.fuel) = (position, base, fuel);
        pause
    }
}

#[inline(always)]
fn compare(test: Comparison, a: Value, b: Value) -> Option<bool> {
    Some(test.holds(match (a.as_int(), b.as_int()) {
        (Some(x), Some(y)) => x.cmp(&y),
        _ if let (Some(x), Some(y)) = (a.as_float(), b.as_float()) => x.total_cmp(&y),
        _ if a.is_flat() && b.is_flat() && !test.is_ordering() => (a != b).cmp(&false),
        _ => return None,
    }))
}

#[inline(never)]
pub fn on_plain_values(primitive: Primitive, a: Value, b: Value, heap: &mut Heap, store: &Store) -> Option<Value> {
    match primitive {
        Primitive::Datum => heap.is_plainly_data(a).then_some(a),
        Primitive::IsPair if a.is_pair() => Some(Value::TRUE),
        Primitive::IsPair => a.as_word().map(|word| Value::word(boolean(store.parts(Tag::Pair, word).is_some()))),
        Primitive::Not => matches!(a, Value::TRUE | Value::FALSE).then(|| Value::word(boolean(a == Value::FALSE))),
        Primitive::Reaches => (a.is_flat() && (b.is_flat() || b.is_pair())).then(|| Value::word(boolean(a == b))),
        _ => on_numbers(primitive, a, b),
    }
}
