//! Decides which of a round's proposals join a relation, and which of its rows they subsume: see [`Admission`].
//!
//! Only rows with one key bear on each other, and a worker has all of those. For each key it keeps the rows that are still there,
//! so a proposal costs a comparison with each of them, and never with one that has gone.

use crate::flow::scalar::execute;
use crate::words::{Store, Word, small_int};
use hashbrown::{HashMap, HashSet};
use lamvee_compiler::ir::{Action, Admission, Functor, LOADED_RANK, Numeric, Op, Operand, Step, Subsumption};
use lamvee_compiler::plan::{Instruction, Target};
use lamvee_compiler::repr::Layout;
use lamvee_compiler::util::picked;
use smallvec::SmallVec;
use std::cmp::Ordering;

type Words = SmallVec<[Word; 4]>;

pub struct Judge {
    arity: usize,
    /// Each domain, with the values that are taken.
    domains: Vec<(Vec<usize>, HashSet<Words>)>,
    comparisons: Vec<Comparison>,
    lubs: Vec<(usize, Op)>,
    key: Vec<usize>,
    /// For each key, its rows, one after another.
    fronts: HashMap<Words, Words>,
    /// How many rows those are.
    pub standing: usize,
}

/// A subsumption as code. Its registers are the worse row, the better one, and then constants and results.
struct Comparison {
    /// The tests that only compare two columns. Most pairs fail one of them, which is far quicker to see than to run the code.
    orders: Vec<Order>,
    steps: Vec<Instruction>,
    registers: Vec<Word>,
}

/// A column of the worse row against one of the better row.
struct Order {
    worse: usize,
    better: usize,
    /// How they must not compare.
    refuted_by: Ordering,
}

impl Order {
    fn of(test: &Step, worse: &[Operand], better: &[Operand]) -> Option<Order> {
        let [lesser, greater] = match test.action {
            Action::Compute(Op::Souffle(Functor::Less(Numeric::Float) | Functor::AtMost(Numeric::Float), _), _) => {
                (test.operands[2] == Operand::TRUE).then(|| [test.operands[0], test.operands[1]])?
            }
            _ => test.ordering()?.0,
        };
        let column = |row: &[Operand], word: Operand| row.iter().position(|&own| own == word);
        [(lesser, greater, Ordering::Greater), (greater, lesser, Ordering::Less)].into_iter().find_map(
            |(a, b, refuted_by)| Some(Order { worse: column(worse, a)?, better: column(better, b)?, refuted_by }),
        )
    }

    #[inline(always)]
    fn is_refuted(&self, worse: &[Word], better: &[Word], store: &Store) -> bool {
        let (a, b) = (worse[self.worse], better[self.better]);
        let order = match (small_int(a), small_int(b)) {
            (Some(a), Some(b)) => Some(a.cmp(&b)),
            _ => store.as_number(a).zip(store.as_number(b)).and_then(|(a, b)| a.partial_cmp(&b)),
        };
        order == Some(self.refuted_by)
    }
}

impl Comparison {
    fn new(Subsumption { worse, better, tests }: &Subsumption, store: &Store) -> Comparison {
        let mut held = [&worse[..], better].concat();
        let constants =
            held.iter().chain(tests.iter().flat_map(|test| &test.operands)).filter(|word| word.var().is_none());
        let constants = Vec::from_iter(constants.copied());
        held.splice(held.len().., constants);
        let rows = 2 * worse.len();
        // A constant is read from its own register, and a variable from the first that has it.
        let place = |held: &[Operand], word: Operand| match word {
            Operand::Const(_) => held.iter().rposition(|&own| own == word),
            Operand::Var(_) => held.iter().position(|&own| own == word),
        };
        let repeats =
            (0..rows).filter_map(|at| Some(Instruction::Equal(at, place(&held, held[at]).filter(|&own| own != at)?)));
        let mut steps = Vec::from_iter(repeats);
        for Step { action, operands } in tests {
            let known = Vec::from_iter(operands.iter().map(|&word| place(&held, word)));
            let argument = |at: usize| known[at].expect("the tests are in an order in which they can run");
            let mut target = |at: usize| match place(&held, operands[at]) {
                Some(register) => Target::Bound(register),
                None => Target::Fresh((held.len(), held.push(operands[at])).0),
            };
            steps.push(match (*action, known[0]) {
                (Action::Compute(op, _), _) => {
                    let (arguments, result) = ([0, operands.len() - 2].map(argument), target(operands.len() - 1));
                    Instruction::Apply { op, arguments, result, report: None }
                }
                (Action::Node(tag), Some(whole)) => Instruction::Split { tag, whole, parts: [1, 2].map(target) },
                (Action::Node(tag), None) => {
                    let (Target::Fresh(whole) | Target::Bound(whole)) = target(0);
                    Instruction::Build { tag, parts: [1, 2].map(argument), whole }
                }
                _ => unreachable!("a subsumption has only scalar tests"),
            });
        }
        let word = |operand: &Operand| if let Operand::Const(id) = *operand { store.constant(id) } else { 0 };
        let orders = tests.iter().filter_map(|test| Order::of(test, worse, better)).collect();
        Comparison { orders, steps, registers: held.iter().map(word).collect() }
    }

    #[inline(always)]
    fn holds(&mut self, worse: &[Word], better: &[Word], store: &Store) -> bool {
        let is_refuted =
            self.orders.iter().fold(false, |so_far, order| so_far | order.is_refuted(worse, better, store));
        !is_refuted && worse != better && self.run(worse, better, store)
    }

    fn run(&mut self, worse: &[Word], better: &[Word], store: &Store) -> bool {
        self.registers[..worse.len()].copy_from_slice(worse);
        self.registers[worse.len()..][..better.len()].copy_from_slice(better);
        self.steps.iter().all(|step| execute(step, &mut self.registers, store, &[], &mut |_| {}))
    }
}

impl Judge {
    pub fn new(admission: &Admission, arity: usize, store: &Store) -> Judge {
        let Admission { domains, subsumptions, lubs } = admission;
        Judge {
            arity,
            domains: domains.iter().map(|domain| (domain.clone(), HashSet::new())).collect(),
            comparisons: subsumptions.iter().map(|own| Comparison::new(own, store)).collect(),
            lubs: lubs.clone(),
            key: (0..arity)
                .filter(|&column| {
                    subsumptions.iter().all(|own| own.is_key(column)) && lubs.iter().all(|&(own, _)| own != column)
                })
                .collect(),
            fronts: HashMap::new(),
            standing: 0,
        }
    }

    /// Gives the rows that come, and those that go.
    pub fn admit(&mut self, proposals: Vec<Word>, store: &Store) -> [Vec<Word>; 2] {
        let chosen = if self.domains.is_empty() { proposals } else { self.choose(&proposals, store) };
        match (self.comparisons.is_empty(), self.lubs.is_empty()) {
            (true, true) => [chosen, Vec::new()],
            (true, false) => self.merge(&chosen, store),
            (false, _) => self.subsume(&chosen, store),
        }
    }

    /// Takes each row into that of its key. A row whose lub fails comes as it is, and a rule then reports the two.
    fn merge(&mut self, rows: &[Word], store: &Store) -> [Vec<Word>; 2] {
        let Judge { arity, lubs, key, fronts, standing, .. } = self;
        let layout = &Layout::narrow(*arity);
        let mut rows = Vec::from_iter(rows.chunks_exact(*arity));
        let by_key = |a: &[Word], b: &[Word]| key.iter().map(|&at| a[at]).cmp(key.iter().map(|&at| b[at]));
        // A lub that widens depends on the order.
        rows.sort_unstable_by(|a, b| by_key(a, b).then_with(|| store.compare_rows(layout, a, b)));
        let (mut come, mut gone) = (Vec::new(), Vec::new());
        for new in rows.chunk_by(|a, b| by_key(a, b).is_eq()) {
            let old = fronts.entry(Words::from_vec(picked(new[0], key))).or_default();
            let mut merged = Words::from_slice(if old.is_empty() { new[0] } else { old });
            for &row in new {
                let take_in = |&(column, lub): &(usize, Op)| {
                    merged[column] == row[column]
                        || store.apply(lub, merged[column], row[column]).map(|word| merged[column] = word).is_ok()
                };
                if !lubs.iter().all(take_in) {
                    come.extend_from_slice(row);
                }
            }
            if merged != *old {
                *standing += usize::from(old.is_empty());
                come.extend_from_slice(&merged);
                gone.extend(std::mem::replace(old, merged));
            }
        }
        [come, gone]
    }

    pub fn standing_rows(&self) -> Vec<Word> {
        self.fronts.values().flatten().copied().collect()
    }

    fn choose(&mut self, proposals: &[Word], store: &Store) -> Vec<Word> {
        let (arity, layout) = (self.arity, Layout::narrow(self.arity));
        let values = |row: &[Word], domain: &[usize]| Words::from_iter(domain.iter().map(|&column| row[column]));
        let is_free = |domains: &[(Vec<usize>, HashSet<Words>)], row: &[Word]| {
            store.as_int(row[arity]) == Some(LOADED_RANK)
                || domains.iter().all(|(domain, taken)| !taken.contains(&values(row, domain)))
        };
        let mut rows = Vec::from_iter(proposals.chunks_exact(arity + 1).filter(|row| is_free(&self.domains, row)));
        rows.sort_unstable_by(|a, b| store.compare(a[arity], b[arity]).then_with(|| store.compare_rows(&layout, a, b)));
        let mut chosen = Vec::new();
        for row in rows {
            if is_free(&self.domains, row) {
                self.domains.iter_mut().for_each(|(domain, taken)| _ = taken.insert(values(row, domain)));
                chosen.extend_from_slice(&row[..arity]);
            }
        }
        chosen
    }

    /// As in Soufflé, a new row is left out if any other new one subsumes it, even one that is left out itself.
    fn subsume(&mut self, rows: &[Word], store: &Store) -> [Vec<Word>; 2] {
        let Judge { arity, comparisons, key, fronts, standing, .. } = self;
        let mut is_worse = |a: &[Word], b: &[Word]| comparisons.iter_mut().any(|own| own.holds(a, b, store));
        let mut rows = Vec::from_iter(rows.chunks_exact(*arity));
        let by_key = |a: &&[Word], b: &&[Word]| key.iter().map(|&at| a[at]).cmp(key.iter().map(|&at| b[at]));
        rows.sort_unstable_by(by_key);
        let (mut come, mut gone, mut best) = (Vec::new(), Vec::new(), Vec::<&[Word]>::new());
        for new in rows.chunk_by(|a, b| by_key(a, b).is_eq()) {
            let front = fronts.entry(Words::from_vec(picked(new[0], key))).or_default();
            best.clear();
            for &row in new {
                if !front.chunks_exact(*arity).chain(best.iter().copied()).any(|other| is_worse(row, other)) {
                    best.retain(|other| !is_worse(other, row));
                    best.push(row);
                }
            }
            if best.len() < new.len() {
                best.retain(|row| !new.iter().any(|other| is_worse(row, other)));
            }
            if best.is_empty() {
                continue;
            }
            for old in std::mem::take(front).chunks_exact(*arity) {
                match best.iter().any(|row| is_worse(old, row)) {
                    true => gone.extend_from_slice(old),
                    false => front.extend_from_slice(old),
                }
            }
            for row in &best {
                front.extend_from_slice(row);
                come.extend_from_slice(row);
            }
        }
        *standing = *standing + come.len() / *arity - gone.len() / *arity;
        [come, gone]
    }
}
