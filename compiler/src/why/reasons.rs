//! The rules that explain rows: those of lowering, with what the user has no name for spliced in.

use super::Answers;
use crate::ir::simplify;
use crate::ir::{
    Action, Bindings, Captions, Merge, Operand, Program, Query, RelationId, Role, Rule, Step, Var, Variable,
};
use crate::optimize::composes;
use hashbrown::HashSet;

/// Splicing stops at a body of this many steps.
const MAX_STEPS: usize = 200;

#[derive(Clone, Debug)]
pub struct Reason {
    /// Besides scalar steps, its body has only matches and [`Query::Contains`].
    pub rule: Rule,
    pub variables: Vec<Variable>,
}

/// What a row of a relation that has no reasons rests on.
#[derive(Clone, Copy, Debug)]
pub enum Premise {
    /// All the rows of this relation that start with its key. The flag tells whether the user has asked for that.
    Group(RelationId, bool),
    /// The value of a cell, whose contents are in this relation.
    Limit(RelationId),
}

struct Finder<'a> {
    program: &'a Program,
    captions: &'a Captions,
    answers: &'a Answers,
    rules: Vec<Vec<Reason>>,
}

/// The reasons for the `goals` and the `journaled` relations, and for all that those read, which get journals too.
pub fn find(
    program: &Program,
    (captions, answers): (&Captions, &Answers),
    goals: &[RelationId],
    journaled: &mut Vec<RelationId>,
) -> Vec<Vec<Reason>> {
    let mut rules = vec![Vec::new(); program.relations.len()];
    for (position, rule) in program.rules.iter().chain(&program.passing_rules()).enumerate() {
        let variables = captions.variables.get(&position).cloned().unwrap_or_default();
        rules[rule.head.index()].push(Reason { rule: rule.clone(), variables });
    }
    answers.values().for_each(|answer| rules[answer.index()].clear());
    let finder = Finder { program, captions, answers, rules };

    let (mut reasons, mut is_done) = (vec![Vec::new(); program.relations.len()], vec![false; program.relations.len()]);
    let mut pending = [goals, journaled].concat();
    while let Some(id) = pending.pop() {
        if std::mem::replace(&mut is_done[id.index()], true) {
            continue;
        }
        let mut own: Vec<Reason> =
            finder.rules[id.index()].iter().filter_map(|reason| finder.complete(reason.clone())).collect();
        own.extend(finder.linear_forms(&own));
        let first = journaled.len();
        journaled.extend(own.iter().flat_map(|reason| &reason.rule.body).filter_map(Step::read));
        journaled
            .extend(super::premise(program, answers, id).map(|(Premise::Group(rows, _) | Premise::Limit(rows))| rows));
        pending.extend(&journaled[first..]);
        reasons[id.index()] = own;
    }
    journaled.sort_unstable();
    journaled.dedup();
    // Those rows are there from the start.
    journaled
        .retain(|&id| !matches!(program.relations[id].role, Role::Input(_)) && program.relations[id].facts.is_empty());
    reasons
}

/// Some columns of an input, such as `neighbors x = { y | (x, y) in edge }`. Its rows need no journal of their own.
#[derive(Clone, Debug)]
pub struct View {
    pub input: RelationId,
    /// The input's column for each of its own.
    pub columns: Vec<usize>,
}

impl View {
    pub(super) fn of(program: &Program, id: RelationId, reasons: &[Reason]) -> Option<View> {
        let ([Reason { rule, .. }], relation) = (reasons, &program.relations[id]) else { return None };
        let [step @ Step { action: Action::Match(input), operands }] = &rule.body[..] else { return None };
        let columns = rule.columns.iter().map(|column| operands.iter().position(|other| other == column));
        let columns: Vec<usize> = columns.collect::<Option<_>>()?;
        let is_view = matches!(program.relations[*input].role, Role::Input(_))
            && (relation.role, relation.merge) == (Role::Plain, Merge::Set)
            && relation.facts.is_empty()
            && step.vars().collect::<HashSet<_>>().len() == operands.len()
            && columns.iter().collect::<HashSet<_>>().len() == columns.len();
        is_view.then_some(View { input: *input, columns })
    }
}

impl Finder<'_> {
    /// `None` for a rule that can never hold.
    fn complete(&self, mut reason: Reason) -> Option<Reason> {
        self.make_plain(&mut reason.rule);
        let mut splices = 0;
        while splices < MAX_STEPS
            && reason.rule.body.len() < MAX_STEPS
            && let Some((at, inner)) =
                reason.rule.body.iter().enumerate().find_map(|(at, step)| Some((at, self.definition(step.joined()?)?)))
        {
            self.splice(&mut reason, at, inner.clone());
            splices += 1;
        }
        let Reason { rule, variables } = &mut reason;
        rule.carrying(variables, simplify).then_some(())?;
        if !self.captions.demands.contains(&rule.head) {
            self.drop_guards(rule);
        }
        *variables = rule.knowing(variables);
        rule.carrying(variables, Rule::renumber);
        Some(reason)
    }

    /// A run makes a rule that composes a relation with itself linear, and then one side comes straight from the
    /// relation's other rules, which may be before it is in the relation.
    fn linear_forms(&self, reasons: &[Reason]) -> Vec<Reason> {
        let mut forms = Vec::new();
        for (position, composing) in reasons.iter().enumerate().filter(|(_, reason)| composes(&reason.rule)) {
            let others = reasons.iter().enumerate().filter(|&(other, _)| other != position);
            for ((_, other), side) in others.flat_map(|other| [(other, 0), (other, 1)]) {
                let mut form = composing.clone();
                self.splice(&mut form, side, Reason { rule: other.rule.clone(), variables: Vec::new() });
                forms.extend(form.rule.carrying(&mut form.variables, simplify).then_some(form));
            }
        }
        forms
    }

    /// Turns what the rule reads once it has settled into matches, wherever that is a row.
    fn make_plain(&self, rule: &mut Rule) {
        // That a premise was still there is no part of the reason.
        rule.body.retain(|step| !matches!(step.action, Action::Settled(Query::Subsumed, ..)));
        let mut tokens = Vec::new();
        for step in &mut rule.body {
            let Action::Settled(query, relation, _) = step.action else { continue };
            tokens.push(std::mem::replace(&mut step.operands[0], Operand::UNIT));
            let answer = self.answers.get(&(step.action, step.operands.len() - 1, rule.head)).copied();
            if query != Query::Contains {
                *step = Step::matching(answer.unwrap_or(relation), &step.operands[1..]);
            }
        }
        let is_seal = |step: &&Step| self.program.gates.iter().any(|gate| step.joined() == Some(gate.sealed));
        tokens.extend(rule.body.iter().filter(is_seal).filter_map(|step| step.operands.last()));
        rule.body.extend(tokens.into_iter().map(|token| Step::new(Action::Equal, [token, Operand::UNIT])));
    }

    /// The one rule of a relation that is not worth a journal.
    fn definition(&self, id: RelationId) -> Option<&Reason> {
        let ([only], relation) = (&self.rules[id.index()][..], &self.program.relations[id]) else { return None };
        let is_input = |step: &Step| {
            step.joined().is_some_and(|id| {
                matches!(self.program.relations[id].role, Role::Input(_))
                    && self.program.relations[id].name == relation.name
            })
        };
        let is_named = self.captions.relations.get(&id).is_some_and(|caption| caption.is_named)
            && !only.rule.body.iter().any(is_input);
        let is_plain = matches!(relation.role, Role::Plain | Role::Admitted { .. })
            && relation.merge == Merge::Set
            && relation.facts.is_empty();
        let is_recursive = only.rule.body.iter().any(|step| step.read() == Some(id));
        (is_plain && !is_named && !is_recursive && !self.captions.demands.contains(&id)).then_some(only)
    }

    fn splice(&self, Reason { rule, variables }: &mut Reason, at: usize, mut inner: Reason) {
        let first = rule.variables();
        self.make_plain(&mut inner.rule);
        inner.rule.carrying(&mut inner.variables, |inner| {
            for operand in inner.operands_mut() {
                *operand = operand.var().map_or(*operand, |var| Operand::Var(Var::new(first + var.index())));
            }
        });
        let equations =
            rule.body[at].operands.iter().zip(&inner.rule.columns).map(|(&a, &b)| Step::new(Action::Equal, [a, b]));
        inner.rule.body.extend(equations);
        rule.body.splice(at..=at, inner.rule.body);
        variables.splice(..0, inner.variables);
    }

    /// Whoever reads a result has asked for it, so the rest of a derivation already shows that.
    fn drop_guards(&self, rule: &mut Rule) {
        for at in (0..rule.body.len()).rev() {
            if rule.body[at].joined().is_some_and(|id| self.captions.demands.contains(&id)) {
                let guard = rule.body.remove(at);
                if !is_solvable(rule) {
                    rule.body.insert(at, guard);
                }
            }
        }
    }
}

/// Whether every step can run once the head is known.
fn is_solvable(rule: &Rule) -> bool {
    let mut known = Bindings::default();
    known.bind_all(&rule.columns);
    let (mut waiting, mut before) = (Vec::from_iter(&rule.body), usize::MAX);
    while std::mem::replace(&mut before, waiting.len()) > waiting.len() {
        waiting.retain(|step| {
            let can_run = known.can_run(step);
            if can_run {
                known.run(step);
            }
            !can_run
        });
    }
    waiting.is_empty()
}
