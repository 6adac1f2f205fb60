//! The scalar machine: the operators that look into no table.
//!
//! A row may have `TRAILER` words after those that the plan knows of. They are copied to each row that comes of it.
//!
//! Steps run over a `batch` of rows, a column at a time, in the loops of `kernels`. `why`, and a node that has
//! a few narrow rows take one row at a time through [`execute`].

mod batch;
mod kernels;
#[cfg(test)]
mod tests;

use super::BATCH_ROWS;
use super::emit::Emitter;
use crate::words::unboxed::load;
use crate::words::{Failure, Pairs, Store, Unboxed, Word, block_and_mask, with_width};
use batch::{Batch, Registers};
use lamvee_compiler::constant::ConstId;
use lamvee_compiler::ir::{Action, Generator, ReportId, Step};
use lamvee_compiler::plan::{Instruction, Node, NodeId, Operator, Plan, Target};
use lamvee_compiler::repr::Layout;
use smallvec::SmallVec;
use std::sync::Arc;

/// For fewer rows than this, to set up the columns takes longer than the work.
const FEW_ROWS: usize = 12;

pub struct Machine<const TRAILER: usize> {
    pub store: Arc<Store>,
    columns: Registers,
    registers: Vec<Word>,
}

/// An [`Operator::Compute`], with the rows that it takes and gives.
#[derive(Clone, Copy)]
pub struct Steps<'a> {
    input: &'a Layout,
    constants: &'a [ConstId],
    steps: &'a [Instruction],
    registers: usize,
    output: &'a [usize],
    results: &'a Layout,
}

impl<'a> Steps<'a> {
    #[inline]
    pub fn of(node: &'a Node, plan: &'a Plan) -> Steps<'a> {
        let (Operator::Compute { constants, steps, registers }, Some(next)) = (&node.operator, node.next) else {
            unreachable!("only a node that computes has steps, and no pipeline ends in one")
        };
        let (input, results) = (&node.layout, &plan.nodes[next].layout);
        Steps { input, constants, steps, registers: *registers, output: &node.output, results }
    }
}

/// An operation that reports, and has failed on a row.
pub struct Fault<'r> {
    pub report: ReportId,
    pub arguments: [Word; 2],
    pub failure: Failure,
    pub row: &'r [Word],
}

/// What a long `range` has beyond one batch.
pub struct RangeRest {
    pub node: NodeId,
    row: Vec<Word>,
    bounds: [Word; 2],
}

/// What a generator has left for its caller to see to.
#[derive(Default)]
pub struct Leftovers<'r> {
    pub rests: Vec<RangeRest>,
    /// The rows whose `range` is too long, each with its bounds.
    pub refused: Vec<(&'r [Word], [Word; 2])>,
}

#[inline(always)]
fn assign(registers: &mut [Word], target: Target, word: Word) -> bool {
    match target {
        Target::Fresh(at) => {
            registers[at] = word;
            true
        }
        Target::Bound(at) => registers[at] == word,
    }
}

/// Runs one step, and tells whether it holds. A failure is reported with the `row` that it comes from.
#[inline(always)]
pub fn execute<'r>(
    step: &Instruction,
    registers: &mut [Word],
    store: &Store,
    row: &'r [Word],
    report: &mut impl FnMut(Fault<'r>),
) -> bool {
    match *step {
        Instruction::Equal(a, b) => registers[a] == registers[b],
        Instruction::Apply { op, arguments: [a, b], result, report: reported } => {
            match (store.apply(op, registers[a], registers[b]), reported) {
                (Ok(word), _) => assign(registers, result, word),
                (Err(Failure::Bot), _) | (_, None) => false,
                (Err(failure), Some(id)) => {
                    report(Fault { report: id, arguments: [registers[a], registers[b]], failure, row });
                    false
                }
            }
        }
        Instruction::Fails { op, arguments: [a, b] } => {
            store.apply(op, registers[a], registers[b]).is_err_and(|why| why != Failure::Bot)
        }
        Instruction::Build { tag, parts: [a, b], whole } => {
            assign(registers, Target::Fresh(whole), store.node(tag, registers[a], registers[b]))
        }
        Instruction::Split { tag, whole, parts } => store
            .parts(tag, registers[whole])
            .is_some_and(|(a, b)| assign(registers, parts[0], a) && assign(registers, parts[1], b)),
        Instruction::Exclude { block, word } => {
            let [own, bit] = block_and_mask(registers[word]);
            if registers[block] == own {
                registers[block + 1] &= !bit;
            }
            registers[block + 1] != 0
        }
        Instruction::Weight { mask, result } => {
            assign(registers, Target::Fresh(result), mask.map_or(1, |at| registers[at].count_ones()))
        }
    }
}

/// The words of a scalar step's operands, if it holds for those that are `known`. A failure is not reported.
pub fn solve(step: &Step, known: &[Option<Word>], store: &Store) -> Option<SmallVec<[Word; 4]>> {
    // Each operand has the register at its own position.
    let (arguments, result) = ([0, step.needs().saturating_sub(1)], Target::Fresh(step.needs()));
    let instruction = match step.action {
        Action::Compute(op, _) => Instruction::Apply { op, arguments, result, report: None },
        Action::Fails(op) => Instruction::Fails { op, arguments },
        Action::Node(tag) if known[0].is_some() => {
            Instruction::Split { tag, whole: 0, parts: [1, 2].map(Target::Fresh) }
        }
        Action::Node(tag) => Instruction::Build { tag, parts: [1, 2], whole: 0 },
        _ => Instruction::Equal(0, 1),
    };
    let mut registers = SmallVec::from_iter(known.iter().map(|word| word.unwrap_or_default()));
    execute(&instruction, &mut registers, store, &[], &mut |_| {}).then_some(registers)
}

impl<const TRAILER: usize> Machine<TRAILER> {
    pub fn new(store: Arc<Store>) -> Self {
        Machine { store, columns: Registers::default(), registers: Vec::new() }
    }

    /// Runs the steps on up to a batch of rows, and tells how many words of them it took.
    pub fn compute<'r>(
        &mut self,
        program: Steps<'_>,
        rows: &'r [Word],
        out: &mut Vec<Word>,
        mut report: impl FnMut(Fault<'r>),
    ) -> usize {
        let stride = program.input.width() + TRAILER;
        if rows.len() < FEW_ROWS * stride && program.input.is_narrow() && program.results.is_narrow() {
            self.compute_by_rows(program, rows, out, report);
            return rows.len();
        }
        let rows = &rows[..rows.len().min(BATCH_ROWS * stride)];
        for rows in rows.chunks(batch::ROWS * stride) {
            let registers = (program.constants, program.registers);
            let mut batch = Batch::new(&mut self.columns, (rows, program.input, TRAILER), registers, &self.store);
            let some_hold = program.steps.iter().all(|step| {
                batch.run(step, &mut report);
                !batch.is_empty()
            });
            if some_hold {
                batch.emit(program.output, program.results, out);
            }
        }
        rows.len()
    }

    fn compute_by_rows<'r>(
        &mut self,
        program: Steps<'_>,
        rows: &'r [Word],
        out: &mut Vec<Word>,
        mut report: impl FnMut(Fault<'r>),
    ) {
        self.registers.resize(self.registers.len().max(program.registers), 0);
        let (store, registers, width) = (&*self.store, &mut self.registers[..], program.input.width());
        for (&id, register) in program.constants.iter().zip(&mut registers[width..]) {
            *register = store.constant(id);
        }
        for row in rows.chunks_exact(width + TRAILER) {
            for (register, &word) in registers.iter_mut().zip(&row[..width]) {
                *register = word;
            }
            if program.steps.iter().all(|step| execute(step, registers, store, row, &mut report)) {
                out.extend(program.output.iter().map(|&at| registers[at]));
                Self::pass_trailer(row, out);
            }
        }
    }

    /// The two words of a row that an [`Operator::Report`] tells of.
    pub fn reported(&self, node: &Node, row: &[Word]) -> [Word; 2] {
        [0, 1].map(|at| {
            let (repr, offset) = node.layout.columns()[node.output[at]];
            self.store.boxed(Unboxed::of(repr, load(repr, &row[offset..])))
        })
    }

    /// Handles rows until the output is full, and tells how many words of them it took.
    pub fn generate<'r>(
        &self,
        (id, node): (NodeId, &Node),
        (generator, arguments): (Generator, &[usize]),
        rows: &'r [Word],
        out: &mut Vec<Word>,
        leftovers: &mut Leftovers<'r>,
    ) -> usize {
        let (mut taken, mut searched) = (0, None::<Pairs<'_>>);
        for row in rows.chunks_exact(node.width + TRAILER) {
            let bounds = [row[arguments[0]], row[arguments[arguments.len() - 1]]];
            if generator == Generator::MembersFrom {
                searched.take_if(|pairs| pairs.set != bounds[0]);
                let pairs = searched.get_or_insert_with(|| self.store.searchable(bounds[0]));
                let mut emitter = Emitter::<0>::new(node, out);
                for &pair in pairs.from(bounds[1]) {
                    emitter.emit(row, &[pair]);
                    Self::pass_trailer(row, emitter.out);
                }
            } else if generator == Generator::Range && self.store.refuse_range(bounds[0], bounds[1]).is_some() {
                leftovers.refused.push((row, bounds));
            } else if let Some(bounds) = self.generate_for(node, generator, row, bounds, out) {
                leftovers.rests.push(RangeRest { node: id, row: row.to_vec(), bounds });
            }
            taken += row.len();
            if out.len() >= BATCH_ROWS * node.output.len() {
                break;
            }
        }
        taken
    }

    /// Gives the next batch of a long `range`.
    pub fn resume(&self, node: &Node, rest: RangeRest, out: &mut Vec<Word>) -> Option<RangeRest> {
        Some(RangeRest { bounds: self.generate_for(node, Generator::Range, &rest.row, rest.bounds, out)?, ..rest })
    }

    /// Gives the bounds of what is left of a `range`.
    fn generate_for(
        &self,
        node: &Node,
        generator: Generator,
        row: &[Word],
        [first, last]: [Word; 2],
        out: &mut Vec<Word>,
    ) -> Option<[Word; 2]> {
        let mut results = self.store.generate(generator, first, last);
        let mut emitter = Emitter::<0>::new(node, out);
        for found in results.by_ref().take(if generator == Generator::Range { BATCH_ROWS } else { usize::MAX }) {
            emitter.emit(row, &found);
            Self::pass_trailer(row, emitter.out);
        }
        results.next().map(|[from, _]| [from, last])
    }

    /// For each branch of an intersection, the rows whose count is least there.
    pub fn choose(node: &Node, counts: &[usize], rows: &[Word]) -> Vec<Vec<Word>> {
        let mut parts = vec![Vec::new(); counts.len()];
        for row in rows.chunks_exact(node.width + TRAILER) {
            let least = (0..counts.len()).min_by_key(|&branch| row[counts[branch]]).unwrap_or(0);
            parts[least].extend_from_slice(row);
        }
        parts
    }

    /// The rows of an insertion, with their words in the order of its table. That is `scratch`, unless they are already.
    pub fn arrange<'r>(node: &Node, rows: &'r [Word], scratch: &'r mut Vec<Word>) -> &'r [Word] {
        if node.output.iter().copied().eq(0..node.width) {
            return rows;
        }
        with_width!(node.output.len(), W => {
            let mut emitter = Emitter::<W>::new(node, scratch);
            for row in rows.chunks_exact(node.width + TRAILER) {
                emitter.emit(row, &[]);
                if W == 0 && node.output.is_empty() {
                    emitter.out.push(0);
                }
                Self::pass_trailer(row, emitter.out);
            }
        });
        scratch
    }

    #[inline(always)]
    fn pass_trailer(row: &[Word], out: &mut Vec<Word>) {
        if TRAILER > 0 {
            out.extend_from_slice(&row[row.len() - TRAILER..]);
        }
    }
}
