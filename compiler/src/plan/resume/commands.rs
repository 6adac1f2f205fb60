//! The code of a routine, and the nodes that join it to the rest of the plan.
//!
//! The rules that start from one relation form a tree, in which equal beginnings are shared. The tree is laid out depth
//! first, and each command knows where its subtree ends. A command that holds goes on to the next, and one that does not
//! goes to that end. A rule's variables are the first registers, in the order that they are bound.

use super::routines::{Chosen, key_length};
use crate::constant::ConstId;
use crate::ir::{Action, Merge, Operand, Program, RelationId, ReportId, Role, Rule, Step};
use crate::plan::nodes::builder::Builder;
use crate::plan::nodes::pipeline::Pipeline;
use crate::plan::{Instruction, NodeId, Operator, Route, Target};
use crate::util::{components, deeper};
use hashbrown::HashSet;
use indexmap::{IndexMap, IndexSet};

/// It runs on the first worker.
#[derive(Clone, Debug)]
pub struct Routine {
    /// The constants are in the registers after so many.
    pub variables: usize,
    pub constants: Vec<ConstId>,
    pub code: Vec<Command>,
    pub held: Vec<Held>,
    pub memos: Vec<Memo>,
}

#[derive(Clone, Debug)]
pub struct Command {
    pub verb: Verb,
    /// How many variables are bound after it.
    pub bound: usize,
    pub end: usize,
}

/// Operands are registers.
#[derive(Clone, Debug)]
pub enum Verb {
    /// The root of a tree. The variables are a new row.
    Begin,
    Scalar(Instruction),
    /// Goes on with each answer that the memo has for the key, now or later, in the next variables.
    Await {
        memo: usize,
        key: Vec<usize>,
    },
    Derive {
        held: usize,
        row: Vec<usize>,
    },
    Report {
        report: ReportId,
        words: [usize; 2],
    },
}

/// What is done with a row of a relation, whether it is derived here or fed in.
#[derive(Clone, Debug)]
pub struct Held {
    pub relation: RelationId,
    pub guard: Guard,
    /// The other memos that it is an answer in.
    pub memos: Vec<usize>,
    /// The root of the rules that start from it.
    pub begin: Option<usize>,
    /// The way to its table, for the rows that are derived here.
    pub exit: Option<NodeId>,
}

/// How a row is known to be new.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Guard {
    /// It is taken to be.
    None,
    /// It is a key that has not been marked in this memo. A call is so filed in the entry that its answer will have.
    Mark(usize),
    /// It is the first answer for its key. Another answer clashes, if there is a report.
    Answer(usize, Option<ReportId>),
}

/// An index on a relation, which also keeps who waits for each key.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Memo {
    pub relation: RelationId,
    pub key: Vec<usize>,
    pub answer: Vec<usize>,
    /// Whether a key has at most one answer, so that nobody waits once that is there.
    pub is_single: bool,
}

struct Assembler<'a> {
    program: &'a Program,
    variables: usize,
    constants: IndexSet<ConstId>,
    code: Vec<Command>,
    relations: IndexSet<RelationId>,
    memos: IndexSet<Memo>,
}

/// Whether two rules can share this step. If one reports its failure, the shared step does.
fn is_shared(a: &Step, b: &Step) -> bool {
    let plain = |action: Action| if let Action::Compute(op, _) = action { Action::Compute(op, None) } else { action };
    let reports_differ = a.is_barrier() && b.is_barrier() && a.action != b.action;
    plain(a.action) == plain(b.action) && a.operands == b.operands && !reports_differ
}

impl Assembler<'_> {
    fn register(&mut self, operand: Operand) -> usize {
        match operand {
            Operand::Var(var) => var.index(),
            Operand::Const(id) => self.variables + self.constants.insert_full(id).0,
        }
    }

    fn memo(&mut self, relation: RelationId, key: Vec<usize>) -> usize {
        let answer = (0..self.program.relations[relation].arity).filter(|column| !key.contains(column)).collect();
        let is_single = (0..key_length(self.program, relation)).all(|column| key.contains(&column));
        self.relations.insert(relation);
        self.memos.insert_full(Memo { relation, key, answer, is_single }).0
    }

    /// Adds the command for the step at `depth`, which the rules share, and then all that follows it in them.
    fn tree(&mut self, rules: &[&Rule], depth: usize, mut bound: usize) {
        let steps = || rules.iter().map(|rule| &rule.body[depth]);
        let step = steps().find(|step| step.is_barrier()).unwrap_or(&rules[0].body[depth]);
        let verb = if depth == 0 { Verb::Begin } else { self.verb(step, bound) };
        bound = step.vars().fold(bound, |bound, var| bound.max(var.index() + 1));
        let root = self.code.len();
        self.code.push(Command { verb, bound, end: 0 });

        let mut branches: Vec<Vec<&Rule>> = Vec::new();
        for &rule in rules {
            let Some(next) = rule.body.get(depth + 1) else {
                let verb = self.conclusion(rule);
                self.code.push(Command { verb, bound, end: self.code.len() + 1 });
                continue;
            };
            match branches.iter_mut().find(|branch| branch.iter().all(|other| is_shared(&other.body[depth + 1], next)))
            {
                Some(branch) => branch.push(rule),
                None => branches.push(vec![rule]),
            }
        }
        for branch in branches {
            deeper(|| self.tree(&branch, depth + 1, bound));
        }
        self.code[root].end = self.code.len();
    }

    fn verb(&mut self, step: &Step, mut bound: usize) -> Verb {
        let at: Vec<usize> = step.operands.iter().map(|&operand| self.register(operand)).collect();
        let mut target = |position: usize| {
            let is_fresh = step.operands[position].var().is_some_and(|var| var.index() == bound);
            bound += usize::from(is_fresh);
            if is_fresh { Target::Fresh(at[position]) } else { Target::Bound(at[position]) }
        };
        let arguments = || [at[0], at[step.needs() - 1]];
        Verb::Scalar(match step.action {
            Action::Match(relation) | Action::Demand(relation) => {
                let key: Vec<usize> =
                    (0..at.len()).filter(|&column| matches!(target(column), Target::Bound(_))).collect();
                let registers = key.iter().map(|&column| at[column]).collect();
                return Verb::Await { memo: self.memo(relation, key), key: registers };
            }
            Action::Equal => Instruction::Equal(at[0], at[1]),
            Action::Fails(op) => Instruction::Fails { op, arguments: arguments() },
            Action::Compute(op, report) => {
                Instruction::Apply { op, arguments: arguments(), result: target(step.needs()), report }
            }
            Action::Node(tag) => match target(0) {
                Target::Fresh(whole) => Instruction::Build { tag, parts: [at[1], at[2]], whole },
                Target::Bound(whole) => Instruction::Split { tag, whole, parts: [1, 2].map(target) },
            },
            Action::Generate(_) | Action::Settled(..) => unreachable!("such a rule is left to the planner"),
        })
    }

    fn conclusion(&mut self, rule: &Rule) -> Verb {
        let row: Vec<usize> = rule.columns.iter().map(|&operand| self.register(operand)).collect();
        match self.program.relations[rule.head].role {
            Role::Report(report) => Verb::Report { report, words: [row[0], row[1]] },
            _ => Verb::Derive { held: self.relations.insert_full(rule.head).0, row },
        }
    }

    fn guard(&mut self, id: RelationId) -> Guard {
        let (program, relation) = (self.program, &self.program.relations[id]);
        let answers = program.functions.iter().find(|function| function.calls == id).map(|function| function.result);
        if let Some(result) = answers.filter(|&result| self.relations.contains(&result))
            && key_length(program, result) == relation.arity
        {
            return Guard::Mark(self.memo(result, (0..relation.arity).collect()));
        }
        let report = if let Merge::Unique(report) = relation.merge { Some(report) } else { None };
        Guard::Answer(self.memo(id, (0..key_length(program, id)).collect()), report)
    }
}

/// The steps that lead back to themselves without passing a call. Only storing them ends that.
fn looping_steps(program: &Program, rules: &[Rule]) -> HashSet<RelationId> {
    let mut edges = vec![Vec::new(); program.relations.len()];
    for rule in rules.iter().filter(|rule| program.relations[rule.head].is_step) {
        edges[rule.head.index()].extend(rule.body[0].joined().map(RelationId::index));
    }
    let loops = components(&edges).into_iter().filter(|found| found.len() > 1 || edges[found[0]].contains(&found[0]));
    loops.flatten().map(RelationId::new).collect()
}

impl Builder<'_> {
    /// `is_read` and `is_derived` tell what anything but this routine does with a relation.
    fn routine(
        &mut self,
        Chosen { calls, rules, own, .. }: &Chosen,
        is_read: impl Fn(RelationId) -> bool,
        is_derived: impl Fn(RelationId) -> bool,
    ) {
        let program = self.program;
        let variables = rules.iter().map(Rule::variables).max().unwrap_or(0);
        let (constants, code, relations, memos) = Default::default();
        let mut assembler = Assembler { program, variables, constants, code, relations, memos };
        let mut by_start = IndexMap::<RelationId, Vec<&Rule>>::new();
        for rule in rules {
            by_start.entry(rule.body[0].joined().expect("a routine's rule starts at a match")).or_default().push(rule);
        }
        let mut roots = IndexMap::new();
        for (start, rules) in by_start {
            assembler.relations.insert(start);
            roots.insert(start, assembler.code.len());
            assembler.tree(&rules, 0, 0);
        }

        let looping = looping_steps(program, rules);
        let mut held = Vec::new();
        for id in assembler.relations.clone() {
            let is_awaited = assembler.memos.iter().any(|memo| memo.relation == id);
            let passes = program.relations[id].is_step && !is_awaited && !is_derived(id) && !looping.contains(&id);
            let guard = if own.contains(&id) && !passes { assembler.guard(id) } else { Guard::None };
            let is_head = rules.iter().any(|rule| rule.head == id);
            let exit = (is_head && (is_read(id) || !own.contains(&id))).then(|| self.entrance(id));
            if if own.contains(&id) { is_derived(id) } else { is_awaited } {
                self.feed(*calls, id, held.len());
            }
            held.push(Held { relation: id, guard, memos: Vec::new(), begin: roots.get(&id).copied(), exit });
        }
        let Assembler { constants, code, relations, memos, .. } = assembler;
        for (at, memo) in memos.iter().enumerate() {
            let held = &mut held[relations.get_index_of(&memo.relation).expect("a memo's relation is held")];
            if !matches!(held.guard, Guard::Answer(guard, _) if guard == at) {
                held.memos.push(at);
            }
        }
        let (constants, memos) = (constants.into_iter().collect(), memos.into_iter().collect());
        self.plan.routines.push(Routine { variables, constants, code, held, memos });
    }

    fn feed(&mut self, calls: RelationId, relation: RelationId, held: usize) {
        let (step, table, routine) = (self.any_row(relation), self.table(relation), self.plan.routines.len());
        let (group, span) = (self.group_of[calls.index()], self.program.relations[calls].span);
        let mut pipeline = Pipeline::new(self, group, calls, span, step.operands.len(), None);
        pipeline.want(&step.operands);
        pipeline.follow(table, &step);
        pipeline.finish_with(Operator::Feed { routine, held }, Route::First, &step.operands);
    }

    /// Adds the routines. `rules` are all the others.
    pub fn routines(&mut self, chosen: &[Chosen], rules: &[&Rule], is_read_whole: &[bool]) {
        let reads = |rule: &Rule, id: RelationId| rule.body.iter().any(|step| step.read() == Some(id));
        for (at, routine) in chosen.iter().enumerate() {
            let others = || chosen.iter().enumerate().filter(|&(other, _)| other != at).flat_map(|(_, c)| &c.rules);
            let others = || others().chain(rules.iter().copied());
            let is_read = |id: RelationId| is_read_whole[id.index()] || others().any(|rule| reads(rule, id));
            self.routine(routine, is_read, |id| others().any(|rule| rule.head == id));
        }
    }
}
