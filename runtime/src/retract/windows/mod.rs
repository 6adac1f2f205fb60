//! The reducer that keeps the answers of windows up to date.
//!
//! For each key it has the rows in one tree, and the *questions* in another. A new question is answered from the rows' tree. A
//! row that comes or goes finds the questions whose range has it, and those are answered again:
//!
//! - With one limit, the ranges contain one another. So they are taken from the narrowest on, and the first whose answer stays the
//!   same ends the search, since each change that a wider one has starts a search of its own. The previous event of each row
//!   thus costs two questions. A sum goes on, since rounding can hide a change.
//! - With two, the questions are in the order of their lower limits, and their tree knows the highest upper one in each branch.
//!
//! The rows are of a lower group. The questions may be of this one, so an answer has the rank after its question's.

mod rows;
mod tree;

use super::best::Key;
use super::update::{Deltas, Round, TRAILER, Weight, parts};
use crate::words::unboxed::{append, load, values};
use crate::words::{Interval, Marks, Position, Store, Unboxed, Word};
use differential_dataflow::consolidation::consolidate;
use hashbrown::HashMap;
use lamvee_compiler::ir::{Summary, Window};
use lamvee_compiler::plan::Table;
use lamvee_compiler::repr::Layout;
use rows::{Element, Form, Rows};
use smallvec::SmallVec;
use std::cell::RefCell;
use std::cmp::Ordering;
use tree::{Measure, Next, Piece, Tree};

type Words = SmallVec<[Word; 4]>;

pub struct Windows {
    window: Window,
    /// The words of a key, and the columns that follow it in a question and its answer, or in a row.
    keys: usize,
    limits: Layout,
    answer: Layout,
    row: Layout,
    groups: HashMap<Key, Group>,
    /// The keys that have updates waiting.
    touched: Vec<Key>,
    due: Option<Round>,
}

#[derive(Default)]
struct Group {
    rows: Rows,
    questions: Tree<Question, Reach>,
    new_rows: Vec<(Words, Weight)>,
    new_questions: Vec<((Words, Round), Weight)>,
}

#[derive(Clone)]
struct Question {
    /// Those of its first limit and of its last.
    ends: [Position; 2],
    limits: Words,
    rank: Round,
    /// The answer that has been told. It is empty if there is none.
    told: RefCell<Words>,
}

/// The highest of the last limits.
type Reach = Option<Position>;

/// Questions are ordered from the narrowest on, or by their lower limits if they have two.
#[derive(Clone, Copy)]
struct Order<'a> {
    is_descending: bool,
    store: &'a Store,
}

impl Order<'_> {
    fn of_positions(&self, a: Position, b: Position) -> Ordering {
        if self.is_descending { b.compare(a, self.store) } else { a.compare(b, self.store) }
    }
}

impl Measure for Order<'_> {
    type Item = Question;
    type Summary = Reach;

    fn compare(&self, a: &Question, b: &Question) -> Ordering {
        self.of_positions(a.ends[0], b.ends[0]).then_with(|| (&a.limits, a.rank).cmp(&(&b.limits, b.rank)))
    }

    fn add(&self, reach: &mut Reach, question: &Question) {
        self.merge(reach, &Some(question.ends[1]));
    }

    fn merge(&self, reach: &mut Reach, other: &Reach) {
        *reach = reach.iter().chain(other).copied().max_by(|a, b| a.compare(*b, self.store));
    }
}

impl Question {
    fn interval(&self, window: Window) -> Option<Interval> {
        Interval::new(window.low.map(|edge| (self.ends[0], edge)), window.high.map(|edge| (self.ends[1], edge)))
    }

    fn has(&self, position: Position, Form { window, store, .. }: Form<'_>) -> bool {
        self.interval(window).is_some_and(|own| !own.starts_after(position, store) && !own.ends_before(position, store))
    }
}

/// One key's turn in a round.
struct Turn<'a> {
    form: Form<'a>,
    order: Order<'a>,
    key: &'a [Word],
    answer: &'a Layout,
    deltas: &'a mut Deltas,
}

impl Windows {
    pub fn new(window: Window, table: &Table) -> Windows {
        let (layout, asked) = (&table.layout, window.keys + window.limits());
        Windows {
            window,
            keys: layout.offset(window.keys),
            limits: layout.part(window.keys..asked),
            answer: layout.part(asked..layout.arity()),
            row: table.reduced.clone(),
            groups: HashMap::new(),
            touched: Vec::new(),
            due: None,
        }
    }

    pub fn next_round(&self) -> Option<Round> {
        self.due
    }

    fn group(&mut self, key: &[Word], rank: Round) -> &mut Group {
        self.due = Some(self.due.map_or(rank + 1, |due| due.min(rank + 1)));
        let group = self.groups.entry(Key::from_slice(key)).or_default();
        if group.new_rows.is_empty() && group.new_questions.is_empty() {
            self.touched.push(Key::from_slice(key));
        }
        group
    }

    pub fn insert(&mut self, updates: &[Word]) {
        for (row, rank, weight) in updates.chunks_exact(self.keys + self.row.width() + TRAILER).map(parts) {
            let (key, row) = row.split_at(self.keys);
            self.group(key, rank).new_rows.push((Words::from_slice(row), weight));
        }
    }

    pub fn ask(&mut self, updates: &[Word]) {
        for (row, rank, weight) in updates.chunks_exact(self.keys + self.limits.width() + TRAILER).map(parts) {
            let (key, limits) = row.split_at(self.keys);
            self.group(key, rank).new_questions.push(((Words::from_slice(limits), rank + 1), weight));
        }
    }

    pub fn advance(&mut self, deltas: &mut Deltas, store: &Store) {
        self.due = None;
        let element = self.row.part(1..self.row.arity());
        let form = Form { window: self.window, element: &element, store };
        for key in self.touched.drain(..) {
            let group = self.groups.get_mut(&key).expect("a key with updates has a group");
            let order = Order { is_descending: self.window.high.is_none(), store };
            let mut turn = Turn { form, order, key: &key, answer: &self.answer, deltas };
            let (gone, come) = group.take_questions(&self.limits, &turn.order);
            gone.into_iter().for_each(|question| turn.withdraw(question, &mut group.questions));
            let changed = group.take_rows(&self.row, form);
            turn.revise(changed, group);
            for question in come {
                turn.answer(&question, &group.rows);
                group.questions.insert(question, &turn.order);
            }
            if group.rows.is_empty() && group.questions.is_empty() {
                self.groups.remove(&key);
            }
        }
    }

    pub fn mark(&self, layout: &Layout, marks: &mut Marks) {
        let element = self.row.part(1..self.row.arity());
        for (key, group) in &self.groups {
            marks.add_row(layout, key);
            group.rows.mark(&element, marks);
            group.questions.for_each(&mut |question| {
                question.ends.iter().for_each(|end| end.mark(marks));
                marks.add_row(&self.answer, &question.told.borrow());
            });
        }
    }
}

impl Group {
    /// Those that go, and those that come, in order.
    fn take_questions(&mut self, limits: &Layout, order: &Order<'_>) -> (Vec<Question>, Vec<Question>) {
        let mut updates = std::mem::take(&mut self.new_questions);
        consolidate(&mut updates);
        let (mut gone, mut come) = (Vec::new(), Vec::new());
        for ((words, rank), weight) in updates {
            let ends =
                SmallVec::<[Position; 2]>::from_iter(values(limits, &words).map(|end| Position::of(end, order.store)));
            let question =
                Question { ends: [ends[0], ends[ends.len() - 1]], limits: words, rank, told: RefCell::default() };
            (if weight < 0 { &mut gone } else { &mut come }).push(question);
        }
        come.sort_by(|a, b| order.compare(a, b));
        (gone, come)
    }

    /// Gives the positions at which something has changed.
    fn take_rows(&mut self, layout: &Layout, form: Form<'_>) -> Vec<Position> {
        let (mut updates, mut changed) = (std::mem::take(&mut self.new_rows), Vec::new());
        consolidate(&mut updates);
        for (row, weight) in updates {
            let repr = layout.repr(0);
            let position = Position::of(Unboxed::of(repr, load(repr, &row)), form.store);
            if position.is_comparable() {
                self.rows.change((position, Element::from_slice(&row[repr.words()..])), weight > 0, form, &mut changed);
            }
        }
        changed
    }
}

impl Turn<'_> {
    fn tell(&mut self, question: &Question, weight: Weight) {
        let told = question.told.borrow();
        if !told.is_empty() {
            let row =
                SmallVec::<[Word; 16]>::from_iter([self.key, &question.limits, &told].into_iter().flatten().copied());
            self.deltas.push(&row, question.rank, weight);
        }
    }

    /// Tells whether the answer has changed.
    fn answer(&mut self, question: &Question, rows: &Rows) -> bool {
        let (store, mut words) = (self.form.store, Vec::new());
        let answer = rows.answer(question.interval(self.form.window), self.form).unwrap_or_default();
        answer
            .into_iter()
            .zip(self.answer.reprs())
            .for_each(|(value, repr)| append(repr, store.encode(value, repr), &mut words));
        let has_changed = question.told.borrow()[..] != words[..];
        if has_changed {
            self.tell(question, -1);
            question.told.replace(Words::from_slice(&words));
            self.tell(question, 1);
        }
        has_changed
    }

    fn withdraw(&mut self, question: Question, questions: &mut Tree<Question, Reach>) {
        let mut told = Words::new();
        questions.walk(&self.order, &|other| self.order.compare(other, &question), &mut |piece| {
            let Piece::Item(own) = piece else { return Next::Enter };
            told = own.told.take();
            Next::Stop
        });
        questions.remove(&question, &self.order);
        self.tell(&Question { told: told.into(), ..question }, -1);
    }

    /// Answers again the questions that the changes at these positions may concern.
    fn revise(&mut self, mut changed: Vec<Position>, group: &Group) {
        if group.questions.is_empty() {
            return;
        }
        changed.sort_by(|a, b| self.order.of_positions(*a, *b));
        changed.dedup();
        match self.form.window.limits() {
            1 => self.revise_nested(&changed, group),
            _ => self.revise_bands(&changed, group),
        }
    }

    fn revise_nested(&mut self, changed: &[Position], group: &Group) {
        let (form, order) = (self.form, self.order);
        let mut last: Option<&Question> = None;
        for &position in changed {
            // A search that has got this far has already gone on for as long as answers changed.
            if last.is_some_and(|last| last.has(position, form)) {
                continue;
            }
            let place = |question: &Question| match order.of_positions(question.ends[0], position) {
                _ if question.has(position, form) => Ordering::Equal,
                Ordering::Greater => Ordering::Greater,
                _ => Ordering::Less,
            };
            group.questions.walk(&order, &place, &mut |piece| {
                let Piece::Item(question) = piece else { return Next::Enter };
                last = Some(question);
                let goes_on = self.answer(question, &group.rows) || matches!(form.window.summary, Summary::Sum(_));
                if goes_on { Next::Pass } else { Next::Stop }
            });
        }
    }

    fn revise_bands(&mut self, changed: &[Position], group: &Group) {
        let (form, order) = (self.form, self.order);
        for (at, &position) in changed.iter().enumerate() {
            // A question that starts before the last change, and has this one, has had that one too.
            let place = |Question { ends: [low, _], .. }: &Question| match low.compare(position, form.store) {
                _ if at > 0 && low.compare(changed[at - 1], form.store).is_lt() => Ordering::Less,
                Ordering::Greater => Ordering::Greater,
                _ => Ordering::Equal,
            };
            let reaches = |reach: Position| reach.compare(position, form.store).is_ge();
            group.questions.walk(&order, &place, &mut |piece| {
                match piece {
                    Piece::Branch(reach) if reach.is_some_and(reaches) => return Next::Enter,
                    Piece::Item(question) if question.has(position, form) => _ = self.answer(question, &group.rows),
                    _ => {}
                }
                Next::Pass
            });
        }
    }
}
