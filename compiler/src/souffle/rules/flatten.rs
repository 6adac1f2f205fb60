//! A clause to lists of goals, one for each way through its disjunctions and its `inline` relations.

use super::goal::{Goal, Group, Variable, What};
use super::numbering::Ordinals;
use crate::ir::{RelationId, Var};
use crate::souffle::Checked;
use crate::souffle::declare::{Declarations, Definition, Scope};
use crate::souffle::syntax::ast::{Aggregator, Atom, Body, Builtin, Form, Literal, Term, Test};
use crate::source::{Diagnostic, Span};
use crate::util::deeper;
use hashbrown::{HashMap, HashSet};
use std::rc::Rc;

/// How many goals a whole program may come to, and one rule.
const MAX_GOALS: usize = 4_000_000;
const MAX_GOALS_IN_A_RULE: usize = 10_000;
/// How deep aggregates and `inline` relations may nest.
const MAX_DEPTH: usize = 100;

/// Alternatives.
type Branches = Vec<Vec<Goal>>;

pub struct Flattener<'a> {
    pub declarations: &'a Declarations<'a>,
    ordinals: Ordinals,
    /// Whether a test for equal ordinals has been made one of their values.
    pub has_equated_ordinals: bool,
    /// Those of the present clause.
    pub variables: Vec<Variable>,
    /// The `inline` relations that had to be read as any other.
    pub not_inlined: Vec<RelationId>,
    span: Span,
    goals: usize,
    depth: usize,
}

/// The names of one clause.
struct Frame<'f> {
    scope: &'f Scope,
    names: HashMap<Rc<str>, Var>,
    is_in_aggregate: bool,
    seen: Seen,
}

/// What has been written in the present aggregate.
#[derive(Default)]
struct Seen {
    named: Vec<Var>,
    /// The arguments of each atom that is not negated.
    atoms: Vec<Vec<Var>>,
    /// Those of them that have only variables, `_` and literals, as they are written.
    written: Vec<(RelationId, Vec<Argument>)>,
    /// Whether it has another aggregate, a `range`, or a variable twice in one atom.
    is_involved: bool,
}

#[derive(PartialEq)]
enum Argument {
    Variable(Rc<str>),
    Wildcard,
    Literal(Literal),
}

impl Seen {
    /// Soufflé drops an atom that is written twice, before it gives each `_` a name.
    fn repeats(&mut self, id: RelationId, atom: &Atom) -> bool {
        let argument = |term: &Term| match &term.form {
            Form::Variable(name) => Some(Argument::Variable(Rc::clone(name))),
            Form::Wildcard => Some(Argument::Wildcard),
            Form::Literal(literal) => Some(Argument::Literal(literal.clone())),
            _ => None,
        };
        let Some(arguments) = atom.arguments.iter().map(argument).collect() else { return false };
        let written = (id, arguments);
        let repeats = self.written.contains(&written);
        self.written.push(written);
        repeats
    }
}

impl<'f> Frame<'f> {
    fn new(scope: &'f Scope, is_in_aggregate: bool) -> Self {
        Frame { scope, names: HashMap::new(), is_in_aggregate, seen: Seen::default() }
    }
}

fn size(goals: &[Goal]) -> usize {
    goals.iter().map(|goal| 1 + goal.group().map_or(0, |group| size(&group.goals))).sum()
}

impl<'a> Flattener<'a> {
    pub fn new(declarations: &'a Declarations<'a>, ordinals: Ordinals) -> Self {
        Flattener {
            declarations,
            ordinals,
            has_equated_ordinals: false,
            variables: vec![],
            not_inlined: vec![],
            span: Span::default(),
            goals: 0,
            depth: 0,
        }
    }

    pub fn fresh(&mut self, name: Option<Rc<str>>, span: Span) -> Var {
        self.variables.push(Variable { name, span });
        Var::new(self.variables.len() - 1)
    }

    /// The head's variables, and the alternatives. A clause with `<=` derives the rows that are subsumed.
    pub fn clause(&mut self, id: RelationId, definition: &Definition<'_>) -> Checked<(Vec<Var>, Branches)> {
        let Definition { head, clause, scope } = definition;
        (self.variables, self.span, self.depth) = (Vec::new(), clause.span, 0);
        let (frame, mut goals) = (&mut Frame::new(scope, false), Vec::new());
        let row = self.terms(&head.arguments, frame, &mut goals)?;
        let mut columns = row.clone();
        let mut branches = self.body(&clause.body, true, frame)?;
        let goal = |what: What, vars: &[Var]| Goal { what, vars: vars.to_vec(), span: head.span };
        if let Some(dominant) = &clause.dominant {
            if self.declarations.atom(dominant, scope)? != id {
                return Err(Diagnostic::error(dominant.span, "both sides of `<=` must have the same relation"));
            }
            let other = self.terms(&dominant.arguments, frame, &mut goals)?;
            goals.extend([goal(What::Atom(id), &row), goal(What::Atom(id), &other)]);
            let pairs = row.iter().zip(&other).filter(|(a, b)| a != b);
            let differences = pairs.map(|(&a, &b)| vec![goal(What::Test(Test::Equal, false), &[a, b])]);
            branches = self.product(branches, differences.collect())?;
            columns.extend(other);
        }
        goals.push(goal(What::Typed(id), &row));
        let mut branches = self.product(branches, vec![goals])?;
        branches.iter_mut().try_for_each(|goals| self.read_lattices(goals))?;
        Ok((columns, branches))
    }

    /// A term that is no part of the clause.
    pub fn closed_term(&mut self, term: &Term, scope: &Scope, into: &mut Vec<Goal>) -> Checked<Var> {
        self.term(term, &mut Frame::new(scope, false), into)
    }

    fn product(&mut self, left: Branches, right: Branches) -> Checked<Branches> {
        let [(lefts, left_size), (rights, right_size)] = [&left, &right]
            .map(|branches| (branches.len(), branches.iter().map(|goals| 1 + size(goals)).sum::<usize>()));
        self.goals += lefts * right_size + rights.saturating_sub(1) * left_size;
        let longest = |branches: &Branches| branches.iter().map(Vec::len).max().unwrap_or(0);
        if self.goals > MAX_GOALS || longest(&left) + longest(&right) > MAX_GOALS_IN_A_RULE {
            let message =
                format!("a rule may come to {MAX_GOALS_IN_A_RULE} terms and atoms, and a program to {MAX_GOALS}");
            let help = "each `;` and each `inline` relation multiplies a rule: give some part a relation of its own";
            return Err(Diagnostic::error(self.span, message).help(help));
        }
        let mut all = Vec::new();
        for mut start in left {
            let Some((last, others)) = right.split_last() else { break };
            all.extend(others.iter().map(|rest| [&start[..], rest].concat()));
            start.extend_from_slice(last);
            all.push(start);
        }
        Ok(all)
    }

    fn nested<T>(&mut self, work: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<T> {
        if self.depth == MAX_DEPTH {
            return Err(Diagnostic::error(
                self.span,
                format!("aggregates and `inline` relations may nest {MAX_DEPTH} deep"),
            ));
        }
        self.depth += 1;
        let result = work(self);
        self.depth -= 1;
        result
    }

    /// The ways for the body to hold, or else to fail.
    fn body(&mut self, body: &Body, holds: bool, frame: &mut Frame<'_>) -> Checked<Branches> {
        deeper(|| match body {
            Body::Not(inner) => self.body(inner, !holds, frame),
            Body::All(parts) | Body::Any(parts) => {
                let needs_all = matches!(body, Body::All(_)) == holds;
                let mut branches = if needs_all { vec![Vec::new()] } else { Vec::new() };
                for part in parts {
                    let mut more = self.body(part, holds, frame)?;
                    if needs_all {
                        branches = self.product(branches, more)?;
                    } else {
                        branches.append(&mut more);
                    }
                }
                Ok(branches)
            }
            Body::Atom(atom) if holds => self.atom(atom, frame),
            Body::Atom(atom) => Ok(vec![self.negation(atom, frame)?]),
            Body::Test(test, sides, span) => Ok(vec![self.test((*test, holds), sides, *span, frame)?]),
        })
    }

    fn test(
        &mut self,
        (test, holds): (Test, bool),
        sides: &[Term; 2],
        span: Span,
        frame: &mut Frame<'_>,
    ) -> Checked<Vec<Goal>> {
        let (mut goals, [left, right]) = (Vec::new(), sides);
        let is_ordinal = |side: &Term| matches!(side.form, Form::Call(Builtin::Ordinal, _));
        // Ordinals are in the order of their values, so comparing two needs no numbers.
        let (what, sides) = match test {
            _ if self.ordinals == Ordinals::Fingerprints => (What::Test(test, holds), [left, right]),
            Test::Equal if self.ordinals == Ordinals::Compared && sides.iter().all(is_ordinal) => {
                self.has_equated_ordinals = true;
                (What::Same(holds), [&left.parts()[0], &right.parts()[0]])
            }
            Test::Less if sides.iter().all(is_ordinal) => {
                (What::Precedes(holds), [&left.parts()[0], &right.parts()[0]])
            }
            Test::AtMost if sides.iter().all(is_ordinal) => {
                (What::Precedes(!holds), [&right.parts()[0], &left.parts()[0]])
            }
            _ => (What::Test(test, holds), [left, right]),
        };
        let vars = self.terms(sides, frame, &mut goals)?;
        goals.push(Goal { what, vars, span });
        Ok(goals)
    }

    fn atom(&mut self, atom: &Atom, frame: &mut Frame<'_>) -> Checked<Branches> {
        let (id, mut goals, span) = (self.declarations.atom(atom, frame.scope)?, Vec::new(), atom.span);
        if frame.is_in_aggregate && frame.seen.repeats(id, atom) {
            return Ok(vec![goals]);
        }
        let before = frame.seen.named.len();
        let (declared, vars) = (self.declarations.get(id), self.terms(&atom.arguments, frame, &mut goals)?);
        if frame.is_in_aggregate {
            let named = &frame.seen.named[before..];
            frame.seen.is_involved |= named.iter().collect::<HashSet<_>>().len() < named.len();
            frame.seen.atoms.push(vars.clone());
        }
        if declared.is_inline {
            let mut branches = Vec::new();
            for definition in &declared.definitions {
                branches.extend(self.nested(|this| this.inlined(definition, &vars, frame.is_in_aggregate))?);
            }
            // An aggregate has no room for alternatives.
            if branches.len() == 1 || !frame.is_in_aggregate {
                goals.push(Goal { what: What::Typed(id), vars, span });
                return self.product(vec![goals], branches);
            }
            self.not_inlined.push(id);
        }
        goals.push(Goal { what: What::Atom(id), vars, span });
        Ok(vec![goals])
    }

    fn inlined(&mut self, definition: &Definition<'_>, arguments: &[Var], is_in_aggregate: bool) -> Checked<Branches> {
        let (frame, mut goals) = (&mut Frame::new(&definition.scope, is_in_aggregate), Vec::new());
        for (term, &argument) in definition.head.arguments.iter().zip(arguments) {
            if let Form::Variable(name) = &term.form {
                frame.names.entry(Rc::clone(name)).or_insert(argument);
            }
            let own = self.term(term, frame, &mut goals)?;
            let equal = Goal { what: What::Test(Test::Equal, true), vars: vec![argument, own], span: term.span };
            goals.extend((own != argument).then_some(equal));
        }
        let branches = self.body(&definition.clause.body, true, frame)?;
        self.product(branches, vec![goals])
    }

    fn negation(&mut self, atom: &Atom, frame: &mut Frame<'_>) -> Checked<Vec<Goal>> {
        let (id, span) = (self.declarations.atom(atom, frame.scope)?, atom.span);
        let is_wildcard = |term: &Term| matches!(term.form, Form::Wildcard);
        let mut inner_terms = atom.arguments.iter().flat_map(Term::parts).flat_map(Term::subterms);
        if self.declarations.get(id).is_inline || inner_terms.any(is_wildcard) {
            let outer = std::mem::replace(&mut frame.is_in_aggregate, false);
            let branches = self.atom(atom, frame)?;
            frame.is_in_aggregate = outer;
            let none =
                |goals| Goal { what: What::Group(Box::new(Group { goals, ..Group::default() })), vars: vec![], span };
            return Ok(branches.into_iter().map(none).collect());
        }
        let columns: Vec<usize> = (0..atom.arguments.len()).filter(|&at| !is_wildcard(&atom.arguments[at])).collect();
        let mut goals = Vec::new();
        let vars = self.terms(columns.iter().map(|&at| &atom.arguments[at]), frame, &mut goals)?;
        goals.push(Goal { what: What::Absent(id, columns), vars, span });
        Ok(goals)
    }

    fn terms<'t>(
        &mut self,
        terms: impl IntoIterator<Item = &'t Term>,
        frame: &mut Frame<'_>,
        into: &mut Vec<Goal>,
    ) -> Checked<Vec<Var>> {
        terms.into_iter().map(|term| deeper(|| self.term(term, frame, into))).collect()
    }

    fn term(&mut self, term: &Term, frame: &mut Frame<'_>, into: &mut Vec<Goal>) -> Checked<Var> {
        let (types, span) = (&self.declarations.types, term.span);
        let what = match &term.form {
            Form::Variable(name) => {
                let var =
                    *frame.names.entry(Rc::clone(name)).or_insert_with(|| self.fresh(Some(Rc::clone(name)), span));
                frame.seen.named.push(var);
                return Ok(var);
            }
            Form::Wildcard => return Ok(self.fresh(Some("_".into()), span)),
            Form::Aggregate(how, target, body) => {
                let group = self.nested(|this| this.aggregate(*how, target.as_deref(), body, frame, span))?;
                let result = self.fresh(None, span);
                into.push(Goal { what: What::Group(Box::new(group)), vars: vec![result], span });
                return Ok(result);
            }
            Form::Literal(literal) => What::Literal(literal.clone()),
            Form::Record(_) => What::Record,
            Form::Branch(name, _) => types.branch(name, frame.scope).map(|(sum, branch)| What::Branch(sum, branch))?,
            Form::Cast(_, kind) => What::Cast(types.kind(kind, frame.scope)?),
            Form::Functor(name, parts) => {
                What::Call(Builtin::Functor(self.declarations.find_functor(name, parts.len())?))
            }
            Form::Fold(name, _) => What::Call(Builtin::Fold(self.declarations.find_functor(name, 2)?)),
            Form::Call(builtin, _) => {
                frame.seen.is_involved |= *builtin == Builtin::Range;
                What::Call(*builtin)
            }
        };
        let (parts, result) = (self.terms(term.parts(), frame, into)?, self.fresh(None, span));
        into.push(Goal { what, vars: [vec![result], parts].concat(), span });
        Ok(result)
    }

    fn aggregate(
        &mut self,
        how: Aggregator,
        target: Option<&Term>,
        body: &Body,
        frame: &mut Frame<'_>,
        span: Span,
    ) -> Checked<Group> {
        let (outer, mut goals) = (std::mem::replace(&mut frame.is_in_aggregate, true), Vec::new());
        let around = std::mem::take(&mut frame.seen);
        let target = self.terms(target, frame, &mut goals)?.pop();
        let mentioned = goals.iter().flat_map(|goal| goal.vars.iter().copied()).chain(target).collect();
        let branches = self.body(body, true, frame)?;
        frame.is_in_aggregate = outer;
        // As in Soufflé, a `_` tells solutions apart only where the aggregate goes through one atom's rows.
        let Seen { named: mut counted, atoms, is_involved, .. } = std::mem::replace(&mut frame.seen, around);
        frame.seen.named.extend(&counted);
        frame.seen.is_involved = true;
        if let ([arguments], false) = (&atoms[..], is_involved) {
            counted.extend(arguments);
        }
        match <[_; 1]>::try_from(self.product(branches, vec![goals])?) {
            Ok([goals]) => Ok(Group { how: Some(how), goals, target, mentioned, counted, ..Group::default() }),
            Err(_) => Err(Diagnostic::error(span, "an aggregate cannot have a disjunction")
                .help("give its body a relation of its own")),
        }
    }
}
