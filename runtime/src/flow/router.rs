//! A worker's queues, and the choice of the worker and the queue that each row goes to.

use crate::words::unboxed::word_position;
use crate::words::{Store, Word, block_and_mask, first_of_block, masked_words, with_width};
use lamvee_compiler::plan::{GroupId, NodeId, Plan, Route};
use std::collections::VecDeque;

const POOLED_BUFFERS: usize = 64;
const POOLED_WORDS: usize = 1 << 15;

/// Rows for a node. Those before `taken` have been handled.
pub struct Task {
    pub node: NodeId,
    pub rows: Vec<Word>,
    pub taken: usize,
    /// Whether the rows count towards their group's backlog.
    pub owed: bool,
}

impl Task {
    pub fn new(node: NodeId, rows: Vec<Word>) -> Task {
        Task { node, rows, taken: 0, owed: false }
    }
}

/// The work of one group on one worker.
pub struct Queues<Turn> {
    /// The pipelines under way. Finishing them depth first keeps few rows in flight.
    pub stack: Vec<Task>,
    /// Rows from other workers and groups. They come before turns, so that they do not pile up.
    pub inbox: VecDeque<Task>,
    /// Work that could go on for ever, and so takes turns. Each rendering has its own kinds.
    pub turns: VecDeque<Turn>,
    /// Rows for other workers.
    pub outbox: Vec<(usize, NodeId, Vec<Word>)>,
}

impl<Turn> Default for Queues<Turn> {
    fn default() -> Self {
        Queues { stack: vec![], inbox: VecDeque::new(), turns: VecDeque::new(), outbox: vec![] }
    }
}

/// Rows that the host carries between workers, each with the worker and the node that they are for.
pub type Deliveries = Vec<(usize, u32, Vec<Word>)>;

pub fn by_worker(all: impl IntoIterator<Item = Deliveries>, workers: usize) -> Vec<Deliveries> {
    let mut shares = vec![Vec::new(); workers];
    all.into_iter().flatten().for_each(|delivery| shares[delivery.0].push(delivery));
    shares
}

impl<Turn> Queues<Turn> {
    pub fn into_deliveries(self) -> Deliveries {
        self.outbox.into_iter().map(|(to, node, rows)| (to, node.0, rows)).collect()
    }

    pub fn has_work(&self) -> bool {
        !(self.stack.is_empty() && self.inbox.is_empty() && self.turns.is_empty())
    }
}

pub struct Router<Turn> {
    pub worker: usize,
    pub workers: usize,
    /// Whether other processes take part, so that rows go by the content of words and not by their numbers.
    pub by_content: bool,
    pub queues: Vec<Queues<Turn>>,
    /// How many words each row has after those that the plan knows of.
    trailer: usize,
    /// The group that is running.
    pub current: GroupId,
    /// Other groups that have been given work.
    pub woken: Vec<GroupId>,
    pool: Vec<Vec<Word>>,
    parts: Vec<Vec<Word>>,
}

impl<Turn> Router<Turn> {
    pub fn new(plan: &Plan, worker: usize, workers: usize, by_content: bool, trailer: usize) -> Self {
        let queues = plan.groups.iter().map(|_| Queues::default()).collect();
        let parts = vec![Vec::new(); workers];
        Router { worker, workers, by_content, queues, trailer, current: GroupId(0), woken: vec![], pool: vec![], parts }
    }

    #[inline]
    pub fn buffer(&mut self) -> Vec<Word> {
        self.pool.pop().unwrap_or_default()
    }

    #[inline]
    pub fn recycle(&mut self, mut buffer: Vec<Word>) {
        if self.pool.len() < POOLED_BUFFERS && buffer.capacity() <= POOLED_WORDS {
            buffer.clear();
            self.pool.push(buffer);
        }
    }

    #[inline]
    pub fn send_copy(&mut self, plan: &Plan, store: &Store, node: NodeId, rows: &[Word]) {
        let mut copy = self.buffer();
        copy.extend_from_slice(rows);
        self.send(plan, store, node, copy);
    }

    #[inline]
    pub fn send(&mut self, plan: &Plan, store: &Store, node: NodeId, rows: Vec<Word>) {
        let target = &plan.nodes[node];
        if rows.is_empty() {
            self.recycle(rows);
        } else if self.workers == 1 || matches!(target.route, Route::Local) {
            self.keep(target.group, node, rows);
        } else {
            self.distribute(plan, store, node, rows);
        }
    }

    /// Sends on what has come of some of a task's rows. The rest of the task waits beneath that on the stack.
    #[inline]
    pub fn pass_on(&mut self, plan: &Plan, store: &Store, mut task: Task, taken: usize, out: Vec<Word>) {
        let node = &plan.nodes[task.node];
        task.taken += taken;
        if task.taken < task.rows.len() {
            self.queues[node.group.index()].stack.push(task);
        } else {
            self.recycle(task.rows);
        }
        match node.next {
            Some(next) => self.send(plan, store, next, out),
            None => self.recycle(out),
        }
    }

    fn distribute(&mut self, plan: &Plan, store: &Store, node: NodeId, rows: Vec<Word>) {
        let target = &plan.nodes[node];
        let width = target.width + self.trailer;
        match &target.route {
            Route::OnlyOnFirst if self.worker != 0 => self.recycle(rows),
            Route::Local => self.keep(target.group, node, rows),
            Route::First | Route::OnlyOnFirst => self.deliver(0, target.group, node, rows),
            Route::Everywhere => {
                (0..self.workers).for_each(|worker| self.deliver(worker, target.group, node, rows.clone()))
            }
            &Route::By { ref columns, grain } => {
                let (workers, by_content, grain) = (self.workers as u64, self.by_content, grain.max(plan.least_grain));
                let number = |word: Word| if by_content { store.content_hash(word) } else { word } >> grain;
                // Multiplying by the golden ratio deals consecutive runs out evenly.
                let worker = |sum: u32| ((u64::from(sum.wrapping_mul(0x9e37_79b9)) * workers) >> 32) as usize;
                // The halves of an inline number are the same in every process.
                let has_halves = by_content && !target.layout.is_narrow();
                let is_half = |row: &[Word], at: usize| {
                    has_halves && target.layout.columns().iter().all(|&column| word_position(column, row) != Some(at))
                };
                let part = |row: &[Word], at: usize| if is_half(row, at) { row[at] >> grain } else { number(row[at]) };
                let by_all =
                    |row: &[Word]| worker(columns.iter().fold(0u32, |sum, &at| sum.wrapping_add(part(row, at))));
                let block = target.block.filter(|block| columns.contains(block));
                if rows.len() == width && block.is_none() {
                    return self.deliver(by_all(&rows), target.group, node, rows);
                }
                match columns[..] {
                    [only] if block.is_some() && by_content => {
                        self.split_masks(&rows, (width, only), |word| worker(number(word)))
                    }
                    [only] if block.is_some() => {
                        let by_block = |row: &[Word]| worker(number(first_of_block(row[only])));
                        with_width!(width, W => self.partition::<W>(&rows, width, by_block))
                    }
                    [only] => {
                        with_width!(width, W => self.partition::<W>(&rows, width, |row| worker(number(row[only]))))
                    }
                    _ => with_width!(width, W => self.partition::<W>(&rows, width, by_all)),
                }
                self.recycle(rows);
                for worker in 0..self.workers {
                    if !self.parts[worker].is_empty() {
                        let spare = self.buffer();
                        let part = std::mem::replace(&mut self.parts[worker], spare);
                        self.deliver(worker, target.group, node, part);
                    }
                }
            }
        }
    }

    fn partition<const W: usize>(&mut self, rows: &[Word], width: usize, worker: impl Fn(&[Word]) -> usize) {
        for row in rows.chunks_exact(if W == 0 { width } else { W }) {
            self.parts[worker(row)].extend_from_slice(row);
        }
    }

    /// Words that share a block here may not in another process, so each goes its own way.
    fn split_masks(&mut self, rows: &[Word], (width, block): (usize, usize), worker: impl Fn(Word) -> usize) {
        let mut masks = vec![0; self.workers];
        for row in rows.chunks_exact(width) {
            masked_words(row[block], row[block + 1]).for_each(|word| masks[worker(word)] |= block_and_mask(word)[1]);
            for (part, mask) in self.parts.iter_mut().zip(&mut masks).filter(|(_, mask)| **mask != 0) {
                part.extend(row[..=block].iter().chain([&std::mem::take(mask)]).chain(&row[block + 2..]));
            }
        }
    }

    fn deliver(&mut self, worker: usize, group: GroupId, node: NodeId, rows: Vec<Word>) {
        if worker == self.worker {
            return self.keep(group, node, rows);
        }
        self.wake(group);
        let outbox = &mut self.queues[group.index()].outbox;
        // Small batches for one node travel as one.
        let open = outbox.iter_mut().rev().take(16).find(|(to, other, _)| (*to, *other) == (worker, node));
        match open.filter(|(.., earlier)| earlier.len() + rows.len() <= super::BATCH_ROWS) {
            Some((.., earlier)) => {
                earlier.extend_from_slice(&rows);
                self.recycle(rows);
            }
            None => outbox.push((worker, node, rows)),
        }
    }

    #[inline]
    fn keep(&mut self, group: GroupId, node: NodeId, rows: Vec<Word>) {
        let queues = &mut self.queues[group.index()];
        if group == self.current {
            return queues.stack.push(Task::new(node, rows));
        }
        self.wake(group);
        let inbox = &mut self.queues[group.index()].inbox;
        let open = inbox.iter_mut().rev().take(4).find(|task| task.node == node && !task.owed);
        match open.filter(|task| task.rows.len() + rows.len() <= super::BATCH_ROWS) {
            Some(task) => {
                task.rows.extend_from_slice(&rows);
                self.recycle(rows);
            }
            None => inbox.push_back(Task::new(node, rows)),
        }
    }

    pub fn wake(&mut self, group: GroupId) {
        if group != self.current && !self.woken.iter().rev().take(8).any(|&other| other == group) {
            self.woken.push(group);
        }
    }
}
