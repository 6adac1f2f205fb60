//! Answers that are likely to be data, such as lists. See [`Instruction::Offer`](lamvee_compiler::ir::Instruction).

use super::cells::Seen;
use super::data::Stuck;
use super::tasks::Work;
use super::value::Value;
use super::{Halt, Machine};
use crate::value::Verdict;
use crate::words::{BOTV, Word};
use lamvee_compiler::ir::{Code, Tag};
use lamvee_compiler::util::deeper;

/// A beginning has one pair for so many steps, so that a value which does come to an end pays little for its beginnings.
const STEPS_PER_PAIR: u64 = 256;
const MIN_PAIRS: usize = 64;

impl Machine {
    pub(super) fn offer(&mut self, call: usize, value: Value, is_trusted: bool) -> Halt {
        let word = match self.settled(value, false) {
            Ok(datum) => self.intern(datum),
            Err(Stuck::Never(_)) if is_trusted => {
                self.report(true, |_| Verdict::Top(Code::WRONG_GUESS.to_owned()));
                return Halt::Bot;
            }
            Err(Stuck::Never(_)) => self.store.constant(Code::DECLINED),
            Err(Stuck::Open) => return self.watch_for((!is_trusted).then_some(call), value, false),
        };
        self.calls.answers.push((call, word));
        Halt::Bot
    }

    /// Each time that the steps have doubled. So every part of an infinite value is told at some time.
    pub(super) fn offer_beginnings(&mut self) {
        self.next_offering = 2 * self.clock.steps();
        let offered = |work: &Work| if let Work::Watch(watch) = work { Some((watch.call?, watch.whole)) } else { None };
        let open: Vec<(usize, Value)> = self.tasks.iter().filter_map(|(_, task)| offered(&task.work)).collect();
        let room = MIN_PAIRS + (self.clock.steps() / STEPS_PER_PAIR) as usize / open.len().max(1);
        for (call, value) in open {
            let word = self.beginning(value, &mut { room }).unwrap_or(self.store.constant(Code::DECLINED));
            self.calls.answers.push((call, word));
        }
    }

    /// `None` if it has a part that is neither a pair, a datum nor `botv`.
    fn beginning(&mut self, value: Value, room: &mut usize) -> Option<Word> {
        let value = match self.cells.see(value) {
            Seen::Formed(value) => value,
            Seen::Pending(_) => return Some(BOTV),
            Seen::Growing(..) => return None,
        };
        if let Some(flat) = value.as_unboxed() {
            return (value.is_flat() || value == Value::BOTV).then(|| self.store.boxed(flat));
        }
        let [first, second] = self.heap.split(value, &self.store)?;
        let Some(left) = room.checked_sub(1) else { return Some(BOTV) };
        *room = left;
        // Neither part may use up the room, since either may be infinite.
        let kept = if second.as_unboxed().is_some() { 0 } else { *room / 2 };
        *room -= kept;
        let first = deeper(|| self.beginning(first, room))?;
        *room += kept;
        let second = deeper(|| self.beginning(second, room))?;
        Some(self.store.node(Tag::Pair, first, second))
    }
}
