//! The rule body under construction, and the ways to add to it and to make rules of it.

use super::Lowering;
use super::rows::held::Held;
use crate::ir::{
    Action, Finding, Merge, Op, Operand, RealmId, Relation, RelationId, Rule, Step, Tag, Variable, report_row,
};
use crate::source::Span;

/// The conditions under which evaluation reaches a point.
#[derive(Clone)]
pub struct Context {
    pub realm: RealmId,
    pub steps: Vec<Step>,
    /// The term being evaluated.
    pub span: Span,
    /// Whether the steps wait for the result of a call or a cell, which is a join worth doing only once.
    pub waits: bool,
    pub checkpoints: u32,
    /// How often the loops around this point lower it.
    pub copies: usize,
    /// How many operands deep evaluation is within its site.
    pub depth: u32,
    /// The keys that the steps have seen sealed, each with its realm and its token.
    pub sealed: Vec<(RealmId, Vec<Operand>, Operand)>,
    /// The user's variables so far, if captions are wanted.
    pub named: Vec<Variable>,
    /// Present while a record's field is computed ahead of its readers.
    pub held: Option<Box<Held>>,
}

impl Context {
    pub fn new(realm: RealmId, span: Span, steps: impl Into<Vec<Step>>) -> Self {
        Context {
            realm,
            steps: steps.into(),
            span,
            waits: false,
            checkpoints: 0,
            copies: 1,
            depth: 0,
            sealed: Vec::new(),
            named: Vec::new(),
            held: None,
        }
    }

    pub fn push(&mut self, action: Action, operands: impl Into<Vec<Operand>>) {
        self.steps.push(Step::new(action, operands));
    }

    /// A copy with one more step.
    pub fn and(&self, action: Action, operands: impl Into<Vec<Operand>>) -> Context {
        let mut longer = self.clone();
        longer.push(action, operands);
        longer
    }

    /// Joins the result of a call or a cell.
    pub fn wait_for(&mut self, relation: RelationId, operands: impl Into<Vec<Operand>>) {
        self.push(Action::Match(relation), operands);
        self.waits = true;
    }

    /// Whether it holds whenever its site is asked.
    pub fn is_unconditional(&self) -> bool {
        self.steps.iter().all(|step| matches!(step.action, Action::Demand(_)))
    }

    pub fn variables(&self) -> Vec<Operand> {
        let mut variables: Vec<Operand> = self.steps.iter().flat_map(Step::vars).map(Operand::Var).collect();
        variables.sort();
        variables.dedup();
        variables
    }

    /// Whether to go on in a site of its own, so that the size of the rules stays linear in that of the program.
    pub fn is_long(&self) -> bool {
        !self.holds_failures() && (self.steps.len() > 400 || self.checkpoints > 16 || self.depth > 48)
    }
}

/// The step that holds if a test of the word gives `answer`.
pub fn test(op: Op, word: Operand, answer: bool) -> Step {
    Step::new(Action::Compute(op, None), [word, if answer { Operand::TRUE } else { Operand::FALSE }])
}

impl<'a> Lowering<'a> {
    /// The name of the definition that `span` stands in.
    pub fn owner(&self, span: Span) -> &'a str {
        let preceding = self.names.partition_point(|(other, _)| (other.file, other.start) <= (span.file, span.start));
        self.names[..preceding].last().map_or("main", |&(_, name)| name)
    }

    /// A new relation, named after its owner.
    pub fn relation(&mut self, suffix: &str, arity: usize, realm: RealmId, span: Span) -> RelationId {
        let name = format!("{}{suffix}", self.owner(span));
        self.ir.add(Relation::new(name, span, arity, Some(realm)))
    }

    pub fn emit(&mut self, head: RelationId, columns: impl Into<Vec<Operand>>, context: &Context) {
        self.emit_result(head, columns, context);
        for step in self.ir.rules.last_mut().into_iter().flat_map(|rule| &mut rule.body) {
            if let Action::Demand(relation) = step.action {
                step.action = Action::Match(relation);
            }
        }
    }

    /// A rule for a site's own result. Only here does the guard stay one: whoever reads a result has made the call.
    pub fn emit_result(&mut self, head: RelationId, columns: impl Into<Vec<Operand>>, context: &Context) {
        let mut rule = Rule { head, columns: columns.into(), body: context.steps.clone(), span: context.span };
        let mut variables = rule.knowing(&context.named);
        rule.carrying(&mut variables, Rule::renumber);
        let position = self.ir.rules.len();
        self.ir.captions.variables.extend((!variables.is_empty()).then_some((position, variables)));
        self.ir.rules.push(rule);
    }

    /// Asks for a result that the context will then wait for.
    pub fn request(&mut self, head: RelationId, columns: impl Into<Vec<Operand>>, context: &mut Context) {
        let columns = columns.into();
        if self.ir.relations[head].merge == Merge::Set {
            self.note_demand(head);
        }
        // Loops whose join is still to come must not be stored as all their pairs.
        if !columns.is_empty() && !self.is_beside_elements(&columns, context) {
            self.checkpoint(context);
        }
        self.emit(head, columns, context);
    }

    /// Stores what the context has waited for so far, so that two rules which start with it do not both join it.
    pub fn checkpoint(&mut self, context: &mut Context) {
        if std::mem::take(&mut context.waits) {
            let variables = context.variables();
            let stored = self.relation(".step", variables.len(), context.realm, context.span);
            self.ir.relations[stored].is_step = true;
            self.emit(stored, &variables[..], context);
            context.steps = vec![Step::matching(stored, variables)];
            context.checkpoints += 1;
        }
    }

    /// Reports the finding, with up to two words, whenever the context holds.
    pub fn report(&mut self, finding: Finding, words: &[Operand], context: &Context) {
        let (report, owner) = (self.ir.report(finding, context.realm, context.span), self.owner(context.span));
        let known = self.report_relations.entry((report, context.realm));
        let relation = *known.or_insert_with(|| self.ir.reporting(owner, report, context.realm));
        self.emit(relation, report_row(words), context);
    }

    /// Warns whenever the context holds, and gives `bot`.
    pub fn warn<T>(&mut self, message: String, context: &Context) -> Option<T> {
        self.report(Finding::Warning(message), &[], context);
        None
    }

    /// Reports the failure of an operation, without running it in the context.
    pub fn report_failure(&mut self, op: Op, arguments: &[Operand], context: &Context) {
        self.report(Finding::Failure(op), arguments, &context.and(Action::Fails(op), arguments));
    }

    /// Runs an operation that is known not to fail.
    pub fn compute(&mut self, op: Op, arguments: &[Operand], context: &mut Context) -> Operand {
        self.ir.compute(op, arguments, &mut context.steps)
    }

    /// Runs an operation that may fail.
    pub fn compute_checked(&mut self, op: Op, arguments: &[Operand], context: &mut Context) -> Operand {
        self.report_failure(op, arguments, context);
        self.compute(op, arguments, context)
    }

    /// The word with this tag that holds the `parts`, however many.
    pub fn build(&mut self, tag: Tag, parts: &[Operand], context: &mut Context) -> Operand {
        let [left, right] = match *parts {
            [] => [Operand::UNIT; 2],
            [only] => [only, Operand::UNIT],
            _ => [&parts[..parts.len() / 2], &parts[parts.len() / 2..]].map(|half| match *half {
                [only] => only,
                _ => self.build(Tag::Pack, half, context),
            }),
        };
        let whole = self.ir.fresh();
        context.push(Action::Node(tag), [whole, left, right]);
        whole
    }

    /// Requires a word that [`Self::build`] made with this tag from `count` parts, and gives them.
    pub fn split(&mut self, tag: Tag, whole: Operand, count: usize, context: &mut Context) -> Vec<Operand> {
        let halves = [0, 1].map(|at| if at < count { self.ir.fresh() } else { Operand::UNIT });
        context.push(Action::Node(tag), [whole, halves[0], halves[1]]);
        if count <= 2 {
            return halves[..count].to_vec();
        }
        let half = |(word, count)| if count == 1 { vec![word] } else { self.split(Tag::Pack, word, count, context) };
        [(halves[0], count / 2), (halves[1], count - count / 2)].into_iter().flat_map(half).collect()
    }
}
