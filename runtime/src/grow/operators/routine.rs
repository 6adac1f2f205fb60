//! Runs a routine: the rules of a recursion on data, one row at a time.
//!
//! A *task* is a command and the variables that are bound after it, and runs that command's subtree. Tasks go through one
//! queue, first in and first out, so a call that diverges starves no other. Nothing recurses on the machine's stack.

use super::executor::{Executor, Turn};
use super::findings::Findings;
use crate::flow::scalar::{Fault, execute};
use crate::flow::{BATCH_ROWS, MAX_ROWS, growth};
use crate::grow::tables::memo::{Entry, Memo, NONE};
use crate::words::{Store, Word};
use lamvee_compiler::ir;
use lamvee_compiler::plan::{self, Guard, NodeId, Operator, Verb};

pub struct Routine<'a> {
    plan: &'a plan::Routine,
    ir: &'a ir::Program,
    store: &'a Store,
    registers: Vec<Word>,
    memos: Vec<Memo>,
    /// The tasks that are being run, from `taken` on, and those that come after them.
    running: Vec<Word>,
    taken: usize,
    queue: Vec<Word>,
    waiters: Waiters,
    /// For each relation that it holds, the rows that are to go to its table.
    exits: Vec<Vec<Word>>,
    facts: u64,
    is_queued: bool,
}

/// Each is the position of the next one, and then a task that still lacks its answer.
struct Waiters {
    frames: Vec<Word>,
    /// For each command, the first of its frames that can be used again.
    free: Vec<Word>,
}

impl Waiters {
    #[inline(always)]
    fn add(&mut self, list: &mut Word, command: usize, variables: &[Word]) {
        let mut at = self.free[command] as usize;
        if at == NONE as usize {
            at = self.frames.len();
            self.frames.extend([NONE, command as Word].iter().chain(variables));
        } else {
            self.free[command] = self.frames[at];
            copy(&mut self.frames[at + 2..], variables);
        }
        self.frames[at] = std::mem::replace(list, at as Word);
    }
}

/// For a few words, this is far quicker than the call that `copy_from_slice` makes.
#[inline(always)]
fn copy(to: &mut [Word], from: &[Word]) {
    for (to, &word) in to.iter_mut().zip(from) {
        *to = std::hint::black_box(word);
    }
}

#[inline(always)]
fn gather<'r>(room: &'r mut Vec<Word>, words: &[Word], positions: &[usize]) -> &'r [Word] {
    room.clear();
    room.extend(positions.iter().map(|&at| words[at]));
    room
}

impl<'a> Routine<'a> {
    pub fn new(plan: &'a plan::Routine, ir: &'a ir::Program, store: &'a Store) -> Self {
        let memo = |memo: &plan::Memo| Memo::new(memo.key.len(), memo.is_single.then_some(memo.answer.len()));
        Routine {
            plan,
            ir,
            store,
            registers: Vec::new(),
            memos: plan.memos.iter().map(memo).collect(),
            running: Vec::new(),
            taken: 0,
            queue: Vec::new(),
            waiters: Waiters { frames: Vec::new(), free: vec![NONE; plan.code.len()] },
            exits: vec![Vec::new(); plan.held.len()],
            facts: 0,
            is_queued: false,
        }
    }

    fn has_work(&self) -> bool {
        self.taken < self.running.len() || !self.queue.is_empty()
    }

    /// The [`growth`] in a turn, if each task makes two calls.
    pub fn growth(&self) -> usize {
        let (calls, frame) = (2 * BATCH_ROWS, self.plan.variables + 2);
        let tasks = [&self.waiters.frames, &self.queue].map(|words| growth::of_vector(words, calls * frame));
        self.memos.iter().map(|memo| memo.growth(calls)).chain(tasks).sum()
    }

    fn is_too_large(&self) -> bool {
        self.memos.iter().map(Memo::reach).chain([self.waiters.frames.len()]).any(|reach| reach > MAX_ROWS)
    }

    /// Runs up to so many tasks, and tells how many it has.
    fn run(&mut self, most: usize, findings: &mut Findings) -> usize {
        let (plan, mut registers) = (self.plan, std::mem::take(&mut self.registers));
        if registers.is_empty() {
            registers.resize(plan.variables, 0);
            registers.extend(plan.constants.iter().map(|&id| self.store.constant(id)));
        }
        let (mut done, mut rooms) = (0, [Vec::new(), Vec::new()]);
        while done < most && self.has_work() {
            if self.taken == self.running.len() {
                std::mem::swap(&mut self.running, &mut self.queue);
                self.queue.clear();
                self.taken = 0;
            }
            let root = self.running[self.taken] as usize;
            let bound = plan.code[root].bound;
            copy(&mut registers, &self.running[self.taken + 1..][..bound]);
            self.taken += 1 + bound;
            self.run_task(root, &mut registers, &mut rooms, findings);
            done += 1;
        }
        self.registers = registers;
        done
    }

    #[inline(always)]
    fn run_task(&mut self, root: usize, registers: &mut [Word], rooms: &mut [Vec<Word>; 2], findings: &mut Findings) {
        let Routine { plan, ir, store, .. } = *self;
        let [room, key_room] = rooms;
        let (mut at, end) = (root + 1, plan.code[root].end);
        while at < end {
            let command = &plan.code[at];
            let holds = match &command.verb {
                Verb::Scalar(step) => {
                    execute(step, registers, store, &[], &mut |fault: Fault<'_>| findings.fault(fault, ir, store))
                }
                Verb::Await { memo, key } => self.wait(at, *memo, gather(room, registers, key), registers),
                Verb::Derive { held, row } => {
                    let row = gather(room, registers, row);
                    if self.add(*held, row, key_room, findings) && plan.held[*held].exit.is_some() {
                        self.exits[*held].extend(if row.is_empty() { &[0] } else { row });
                    }
                    true
                }
                Verb::Report { report, words } => {
                    findings.report(*report, words.map(|at| registers[at]), ir, store);
                    true
                }
                Verb::Begin => unreachable!("no tree holds another"),
            };
            at = if holds { at + 1 } else { command.end };
        }
    }

    /// Tells whether the task can go on at once, with the only answer in its registers.
    #[inline(always)]
    fn wait(&mut self, command: usize, memo: usize, key: &[Word], registers: &mut [Word]) -> bool {
        let (layout, table) = (&self.plan.memos[memo], &mut self.memos[memo]);
        let (entry, known) = (table.entry(key), self.plan.code[command].bound - layout.answer.len());
        if !layout.is_single {
            for answer in table.answers(entry, layout.answer.len()) {
                self.queue.extend([command as Word].iter().chain(&registers[..known]).chain(answer));
            }
        } else if let Some(answer) = table.only_answer(entry) {
            copy(&mut registers[known..], answer);
            return true;
        }
        self.waiters.add(table.waiters(entry), command, &registers[..known]);
        false
    }

    /// Tells whether the row is new.
    #[inline(always)]
    fn add(&mut self, held: usize, row: &[Word], room: &mut Vec<Word>, findings: &mut Findings) -> bool {
        let held = &self.plan.held[held];
        match held.guard {
            Guard::None => {}
            Guard::Mark(memo) => {
                let entry = self.memos[memo].entry(row);
                if !self.memos[memo].mark(entry) {
                    return false;
                }
            }
            Guard::Answer(memo, report) => {
                let entry = self.memos[memo].entry(&row[..self.plan.memos[memo].key.len()]);
                if let Some(first) = self.memos[memo].only_answer(entry) {
                    if let (Some(report), [first], [.., other]) = (report, first, row)
                        && first != other
                    {
                        findings.report(report, [*first, *other], self.ir, self.store);
                    }
                    return false;
                }
                self.answer(memo, entry, row);
            }
        }
        for &memo in &held.memos {
            let entry = self.memos[memo].entry(gather(room, row, &self.plan.memos[memo].key));
            self.answer(memo, entry, row);
        }
        if let Some(root) = held.begin {
            self.queue.push(root as Word);
            self.queue.extend(row.iter().copied());
        }
        self.facts += u64::from(held.guard != Guard::None);
        true
    }

    /// Files a row under its entry, and resumes those who wait there.
    #[inline(always)]
    fn answer(&mut self, memo: usize, entry: Entry, row: &[Word]) {
        let (layout, table) = (&self.plan.memos[memo], &mut self.memos[memo]);
        let answer = || layout.answer.iter().map(|&column| row[column]);
        let mut next = *table.waiters(entry);
        if layout.is_single {
            table.set_only_answer(entry, answer());
            *table.waiters(entry) = NONE;
        } else {
            table.add_answer(entry, answer());
        }
        while next != NONE {
            let (at, Waiters { frames, free }) = (next as usize, &mut self.waiters);
            let command = frames[at + 1] as usize;
            let known = self.plan.code[command].bound - layout.answer.len();
            self.queue.extend(frames[at + 1..][..1 + known].iter().copied().chain(answer()));
            next = frames[at];
            if layout.is_single {
                frames[at] = std::mem::replace(&mut free[command], at as Word);
            }
        }
    }
}

impl Executor<'_> {
    pub fn feed(&mut self, id: NodeId, routine: usize, held: usize, rows: &[Word]) {
        let (node, routine) = (&self.plan.nodes[id], &mut self.routines[routine]);
        let (mut row, mut room) = (Vec::new(), Vec::new());
        for words in rows.chunks_exact(node.width) {
            routine.add(held, gather(&mut row, words, &node.output), &mut room, &mut self.findings);
        }
        if routine.has_work() && !std::mem::replace(&mut routine.is_queued, true) {
            self.router.queues[node.group.index()].turns.push_back(Turn::Resume(id));
        }
    }

    /// Gives a turn to the routine that this node feeds, and a measure of that work.
    pub fn resume(&mut self, id: NodeId) -> usize {
        let node = &self.plan.nodes[id];
        let Operator::Feed { routine, .. } = node.operator else { unreachable!("only a routine is resumed") };
        let routine = &mut self.routines[routine];
        if routine.is_too_large() {
            self.findings.too_many_rows(node.span);
            return 0;
        }
        let tasks = routine.run(BATCH_ROWS, &mut self.findings);
        self.new_facts += std::mem::take(&mut routine.facts);
        self.rounds += 1;
        for (held, rows) in routine.plan.held.iter().zip(&mut routine.exits) {
            if let Some(exit) = held.exit.filter(|_| !rows.is_empty()) {
                let spare = self.router.buffer();
                self.router.send(&self.plan, self.store, exit, std::mem::replace(rows, spare));
            }
        }
        routine.is_queued = routine.has_work();
        self.router.queues[node.group.index()].turns.extend(routine.is_queued.then_some(Turn::Resume(id)));
        tasks
    }
}
