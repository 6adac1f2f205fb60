//! The machine that runs [`Code`]: recursion on data, closures and streams.
//!
//! It evaluates as a strict functional language does, on a stack, until something has to wait or has had its time. Then
//! the side of the innermost lub becomes a *task*, and the lub's value a *cell* that the task will give to. So a lub costs
//! next to nothing where its sides simply finish, a stream costs a cell only where its reader catches up with it, and no
//! side starves another.
//!
//! | file | job |
//! |---|---|
//! | `value`, `heap`, `collect` | values, where their parts live, and the garbage collector |
//! | `interpret`, `steps` | the instructions: their common cases, and all their others |
//! | `native` | machine code for those that run hot |
//! | `primitives`, `loops`, `texts`, `data`, `results` | what some of those do |
//! | `cells`, `tasks`, `fibers` | lubs that are not finished, and whose turn it is |
//! | `few`, `streams` | small sets, and left recursion; lists that are made in a loop |
//! | `attempts`, `records` | fields of records, before they are read, and all at once |
//! | `pace` | how long a turn is, and the like |
//! | `knots` | cells that wait for each other |
//! | `memo`, `memoized`, `equality` | which functions to memoize, their calls, and when two calls are the same |
//! | `offers` | answers that may turn out not to be data |

#![cfg_attr(
    not(all(feature = "native", target_pointer_width = "64")),
    allow(dead_code, reason = "some parts are only for `native`")
)]

mod attempts;
mod cells;
mod collect;
mod data;
mod equality;
mod few;
mod fibers;
mod heap;
mod interpret;
mod knots;
mod loops;
mod memo;
mod memoized;
#[cfg(all(feature = "native", target_pointer_width = "64"))]
mod native;
mod offers;
mod pace;
mod primitives;
mod records;
mod results;
mod steps;
mod streams;
mod tasks;
mod texts;
mod value;

pub use pace::{Pace, TURN_STEPS};

use crate::value::Verdict;
use crate::words::{Store, Word};
use cells::{CellId, Cells};
use fibers::Running;
use hashbrown::HashSet;
use heap::Heap;
use lamvee_compiler::ir::Code;
use lamvee_compiler::source::Span;
use std::sync::Arc;
use tasks::{Lane, Tasks};
use value::{Address, Value};

/// So many steps count as one fact against the limit on those.
pub const STEPS_PER_FACT: u64 = 16;
/// The steps of grace for each row of a table that is given.
const GRACE_PER_ROW: u64 = 32;

/// It answers the rows that one node gets on one worker. The calls share what it has memoized.
pub struct Machine {
    code: Arc<Code>,
    store: Arc<Store>,
    constants: Vec<Value>,
    givens: Vec<Word>,
    calls: Calls,
    pace: Pace,
    #[cfg(all(feature = "native", target_pointer_width = "64"))]
    tier: native::Tier,

    heap: Heap,
    cells: Cells,
    tasks: Tasks,
    running: Running,
    clock: Clock,
    memo: memo::Memo,
    attempts: attempts::Attempts,
    indexes: loops::Indexes,
    texts: texts::Texts,
    results: results::Results,
    /// The cells that tests have lately found to be not far enough.
    undecided: Vec<CellId>,
    /// Whether those come from the tests of one choice alone.
    is_retrying: bool,
    /// The records that a walk through a value is inside.
    entered: HashSet<Address>,
    next_untying: u64,
    next_offering: u64,

    reported: HashSet<(Span, bool)>,
    /// What the user has yet to be told.
    pub findings: Vec<(Span, Verdict)>,
}

#[derive(Default)]
struct Calls {
    width: usize,
    /// Where a row has the words that the code takes.
    arguments: Vec<usize>,
    /// Those since the machine was last idle. A call's number is where its row starts.
    rows: Vec<Word>,
    started: usize,
    answers: Vec<(usize, Word)>,
}

/// Counts *steps*: calls, and rounds of loops.
struct Clock {
    /// The steps until the machine next looks up from its work, and the count at that time.
    fuel: u32,
    next_look: u64,
    turn_ends: u64,
    /// A call that is out of time before this only pauses. Putting a deep stack aside costs several times what making it did,
    /// and a recursion through a table is as deep as that is long.
    grace_ends: u64,
}

impl Clock {
    fn steps(&self) -> u64 {
        self.next_look - u64::from(self.fuel)
    }

    fn refuel(&mut self, fuel: u32) {
        (self.fuel, self.next_look) = (fuel, self.steps() + u64::from(fuel));
    }

    /// The steps that are left of the turn.
    fn left(&self) -> usize {
        self.turn_ends.saturating_sub(self.steps()) as usize
    }

    fn charge(&mut self, steps: usize) {
        self.next_look += steps as u64;
    }
}

/// Why an instruction cannot go on.
enum Halt {
    Bot,
    /// Until this cell has changed.
    Waits(CellId),
}

type Stepped<T = ()> = Result<T, Halt>;

impl Machine {
    pub fn new(code: Arc<Code>, store: Arc<Store>, width: usize, arguments: &[usize], pace: Pace) -> Machine {
        let mut heap = Heap::default();
        Machine {
            constants: code.constants.iter().map(|&id| heap.import(store.constant(id), &store)).collect(),
            givens: Vec::new(),
            calls: Calls { width, arguments: arguments.to_vec(), ..Calls::default() },
            pace,
            #[cfg(all(feature = "native", target_pointer_width = "64"))]
            tier: native::Tier::default(),
            heap,
            cells: Cells::default(),
            tasks: Tasks::default(),
            running: Running::default(),
            clock: Clock { fuel: 1, next_look: 1, turn_ends: 0, grace_ends: 0 },
            memo: memo::Memo::new(&code),
            attempts: attempts::Attempts::new(&code),
            indexes: loops::Indexes::default(),
            texts: texts::Texts::default(),
            results: results::Results::default(),
            undecided: Vec::new(),
            is_retrying: false,
            entered: HashSet::new(),
            next_untying: 0,
            next_offering: pace.turn_steps,
            reported: HashSet::new(),
            findings: Vec::new(),
            code,
            store,
        }
    }

    /// Whether the row has the givens of those before it.
    pub fn suits(&self, row: &[Word]) -> bool {
        self.givens.iter().zip(&self.calls.arguments[self.code.arguments..]).all(|(&given, &at)| given == row[at])
    }

    /// Adds whole rows to be answered, all of which [suit](Self::suits) it.
    pub fn ask(&mut self, rows: &[Word]) {
        if self.givens.is_empty() && !rows.is_empty() {
            self.givens = self.calls.arguments[self.code.arguments..].iter().map(|&at| rows[at]).collect();
            let given: usize = self.givens.iter().filter_map(|&word| Some(self.store.rows_of(word)?.len())).sum();
            self.clock.grace_ends = if self.code.paths.is_empty() { 0 } else { GRACE_PER_ROW * given as u64 };
        }
        self.calls.rows.extend_from_slice(rows);
    }

    fn has_calls(&self) -> bool {
        self.calls.started < self.calls.rows.len()
    }

    /// A call that has answered may still have work to do, which could come to `top`.
    pub fn has_work(&self) -> bool {
        self.has_calls() || !self.tasks.is_empty()
    }

    /// About the bytes that it may take before it next returns.
    pub fn growth(&self) -> usize {
        self.heap.growth() + self.cells.growth() + self.memo.growth() + self.running.growth()
    }

    /// Takes a turn, hands out the answers with their rows, and tells how many steps it has taken.
    pub fn run(&mut self, mut answer: impl FnMut(&[Word], Word)) -> u64 {
        let start = self.clock.steps();
        while self.has_work() && self.clock.steps() - start < TURN_STEPS {
            self.collect_if_due();
            if self.running.task.is_none() {
                self.next_turn();
            } else {
                self.clock.turn_ends = self.clock.steps() + self.pace.turn_steps;
                self.go_on_with_call();
            }
        }
        if self.clock.steps() >= self.next_offering && self.running.task.is_none() {
            self.offer_beginnings();
        }
        for (at, word) in self.calls.answers.drain(..) {
            answer(&self.calls.rows[at..at + self.calls.width], word);
        }
        if !self.has_work() {
            (self.calls.started, self.tasks) = (0, std::mem::take(&mut self.tasks).emptied());
            self.calls.rows.clear();
        }
        self.clock.steps() - start
    }

    fn next_turn(&mut self) {
        let before = self.clock.steps();
        let lane = self.tasks.next_lane(self.has_calls());
        if lane.is_none() || before >= self.next_untying {
            self.untie();
        }
        self.clock.turn_ends = self.clock.steps() + self.pace.turn_steps;
        match lane {
            Some(Lane::Calls) => self.start_call(),
            Some(lane) => {
                self.tasks.take(lane).into_iter().for_each(|task| self.take_turn(task));
                self.go_on_with_turn();
            }
            None => self.go_on_with_turn(),
        }
        self.clock.charge(1);
        lane.into_iter().for_each(|lane| self.tasks.account(lane, self.clock.steps() - before));
    }

    #[cfg(not(all(feature = "native", target_pointer_width = "64")))]
    fn proceed(&mut self) -> interpret::Pause {
        self.interpret::<false>()
    }

    /// Tells of the instruction at hand, once for each place.
    fn report(&mut self, is_fatal: bool, verdict: impl FnOnce(&mut Self) -> Verdict) {
        let span = self.code.spans[self.running.position];
        if !self.attempts.forbids() && self.reported.insert((span, is_fatal)) {
            let verdict = verdict(self);
            self.findings.push((span, verdict));
        }
    }
}
