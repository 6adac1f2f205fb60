//! Loops over sets that are never made. Law: `for` distributes over lubs, so each place that would add an element to the set
//! can jump to the loop's body instead.
//!
//! The set would also have dropped repeats. The body gets a filter for those, unless it is cheap or there seem to be none.

use super::bindings::Binding;
use super::{Assembled, Assembler, Goal};
use crate::constant::ConstId;
use crate::infer::Outline;
use crate::ir::{Instruction, Label, Register};
use crate::term::{Local, Term, TermId};

/// A loop whose set is being written.
pub struct Feed {
    /// The accumulator that the body ends up giving to.
    pub lub: Register,
    sources: Vec<Source>,
}

/// A place that has an element.
struct Source {
    /// Where it jumps.
    label: Label,
    element: Binding,
    /// Its position, and the registers that it has in use.
    position: Label,
    free: Register,
}

impl Assembler<'_> {
    /// Whether the term is an expression for a set, which none of its parts can fail to be.
    pub(super) fn can_feed(&self, set: TermId) -> bool {
        let term = &self.program.terms[set].term;
        self.expands
            && !matches!(term, Term::Local(_) | Term::Global(_) | Term::Input(_) | Term::Primitive(..))
            && matches!(self.types.outline(set), Outline::Set(_))
    }

    /// Ends a side, with an element for the loop.
    pub(super) fn feed(&mut self, feed: usize, element: Binding) {
        let source = Source { label: self.out.label(), element, position: self.out.position(), free: self.out.free };
        self.out.emit(Instruction::Jump { to: source.label });
        self.feeds[feed].sources.push(source);
    }

    /// For a call of the procedure at hand on its own arguments, whose result is what the feed's accumulator will come to.
    pub(super) fn feed_own_elements(&mut self, feed: usize, unpark: Label) -> Assembled {
        let (lub, set) = (self.feeds[feed].lub, self.out.registers(3)?);
        self.out.emit(Instruction::Own { set });
        let (to, next) = (self.out.register()?, self.out.here());
        self.out.emit(Instruction::NextOwn { to, set, lub, unpark });
        self.out.emit(Instruction::Try { lub, then: next });
        self.feed(feed, Binding::Register(to));
        Ok(())
    }

    /// `for local in set -> body`, where the goal ends a side.
    pub(super) fn fed_loop(&mut self, (local, set, body): (Local, TermId, TermId), goal: Goal) -> Assembled {
        let (seen, start, literal) = (self.out.register()?, self.out.position(), self.out.literal(ConstId::UNIT));
        self.out.emit(Instruction::Load { to: seen, literal });
        self.feeds.push(Feed { lub: self.lub_of(goal), sources: Vec::new() });
        self.term(set, Goal::Feed(self.feeds.len() - 1))?;
        let sources = self.feeds.pop().expect("it has just been pushed").sources;
        let Some(free) = sources.iter().map(|source| source.free).max() else { return Ok(()) };
        self.out.free = free;
        let (arrival, element, may_repeat) = match &sources[..] {
            [only] => (only.label, only.element.clone(), self.may_repeat(only, start)),
            _ => {
                let (arrival, to) = (self.out.label(), self.out.register()?);
                for source in &sources {
                    self.out.place(source.label);
                    self.put(&source.element, Goal::Into(to))?;
                    self.out.emit(Instruction::Jump { to: arrival });
                }
                self.merges.push(self.out.position() - 1);
                (arrival, Binding::Register(to), true)
            }
        };
        self.out.place(arrival);
        let (unfiltered, first) = (self.out.here(), self.out.position());
        self.scope.variables.insert(local, element.clone());
        self.nesting += 1;
        self.term(body, goal)?;
        self.nesting -= 1;
        if may_repeat && self.out.since(first).iter().any(may_take_long) {
            self.out.replace(start, Instruction::EmptySet { to: seen });
            self.out.place(arrival);
            let from = self.place(&element)?;
            self.out.emit(Instruction::Distinct { seen, from });
            self.out.emit(Instruction::Jump { to: unfiltered });
        }
        Ok(())
    }

    /// Whether the element does not seem to tell which rounds of the loops since `start` it comes from. A wrong guess costs only time.
    fn may_repeat(&self, source: &Source, start: Label) -> bool {
        use Instruction::*;
        let mut is_told: [bool; 256] = std::array::from_fn(|register| source.element.uses(register as Register));
        for &instruction in self.out.since(start)[..(source.position - start) as usize].iter().rev() {
            let mut take = |register: Register| std::mem::take(&mut is_told[usize::from(register)]);
            let (holds, told) = match instruction {
                Next { to, .. } | NextOwn { to, .. } if !take(to) => return true,
                Move { to, from: a } | AddInt { to, a, .. } | SubtractInt { to, a, .. } => (take(to), [a; 2]),
                Character { to, position: a, .. } | Untag { to, from: a, .. } => (take(to), [a; 2]),
                Pair { to, left, right } | Tagged { to, left, right, .. } => (take(to), [left, right]),
                Split { left, right, from, .. } => (take(left) & take(right), [from; 2]),
                UntagPair { to, from, .. } => (take(to) & take(to + 1), [from; 2]),
                _ => continue,
            };
            told.into_iter().for_each(|register| is_told[usize::from(register)] |= holds);
        }
        self.merges.last().is_some_and(|&merge| merge > start)
    }
}

fn may_take_long(instruction: &Instruction) -> bool {
    use Instruction::*;
    matches!(instruction, Next { .. } | NextOwn { .. } | Call { .. } | Enter { .. } | Continue { .. } | Apply { .. })
}
