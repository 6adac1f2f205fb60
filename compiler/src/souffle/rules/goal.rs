//! Goals: the conditions of a clause, with a variable for each of its terms.

use crate::ir::{RelationId, Var};
use crate::souffle::Kind;
use crate::souffle::syntax::ast::{Aggregator, Builtin, Literal, Test};
use crate::source::{Diagnostic, Span};
use hashbrown::HashSet;
use std::rc::Rc;

pub struct Variable {
    /// `None` for one that stands for a term.
    pub name: Option<Rc<str>>,
    pub span: Span,
}

#[derive(Clone)]
pub struct Goal {
    pub what: What,
    pub vars: Vec<Var>,
    pub span: Span,
}

/// What a goal says of its variables.
#[derive(Clone)]
pub enum What {
    Atom(RelationId),
    /// No row has them in these columns.
    Absent(RelationId, Vec<usize>),
    /// Only that they have the types of the relation's columns.
    Typed(RelationId),
    Literal(Literal),
    /// `[a, b]` pass the test, or with `false` they do not.
    Test(Test, bool),
    /// `[a, b]`: `ord(a) < ord(b)`, or with `false` its opposite.
    Precedes(bool),
    /// Likewise, `ord(a) = ord(b)`.
    Same(bool),
    /// `[result, arguments..]`
    Call(Builtin),
    /// `[whole, fields..]`
    Record,
    /// `[whole, fields..]`, with the positions of the type and of the branch in it.
    Branch(usize, usize),
    /// `[result, argument]`
    Cast(Kind),
    /// `[result]` for an aggregate, and else no variable.
    Group(Box<Group>),
}

/// An aggregate, or goals that must have no solution.
#[derive(Clone, Default)]
pub struct Group {
    pub how: Option<Aggregator>,
    pub goals: Vec<Goal>,
    pub target: Option<Var>,
    /// The variables of the target's term.
    pub mentioned: Vec<Var>,
    /// Those that tell one solution from another, as far as they are its own.
    pub counted: Vec<Var>,
    /// The variables that it is given, and those that it gives beside its result. Scoping finds them.
    pub keys: Vec<Var>,
    pub witnesses: Vec<Var>,
}

impl Goal {
    /// Whether it gives all its variables values, once those that `is_known` have some.
    pub fn is_ready(&self, is_known: impl Fn(&Var) -> bool) -> bool {
        let all = |vars: &[Var]| vars.iter().all(&is_known);
        match &self.what {
            What::Atom(_) | What::Literal(_) => true,
            What::Test(Test::Equal, true) | What::Cast(_) => self.vars.iter().any(&is_known),
            What::Call(_) => all(&self.vars[1..]),
            What::Record | What::Branch(..) => is_known(&self.vars[0]) || all(&self.vars[1..]),
            What::Group(group) => all(&group.keys),
            What::Typed(_) | What::Absent(..) | What::Test(..) | What::Precedes(_) | What::Same(_) => all(&self.vars),
        }
    }

    /// Whether the result of this call can rule a row out, in one of the `others`, and does not only go to the head.
    pub fn leads_to_test(&self, others: &[&Goal], is_known: impl Fn(&Var) -> bool) -> bool {
        let mut pending = vec![self.vars[0]];
        let mut seen = HashSet::new();
        while let Some(var) = pending.pop() {
            if is_known(&var) {
                return true;
            }
            let uses = |goal: &&&Goal| goal.group().map_or(&goal.vars, |group| &group.keys).contains(&var);
            for goal in others.iter().filter(uses) {
                let results = match goal.what {
                    What::Test(Test::Equal, true) | What::Cast(_) => &goal.vars[..],
                    What::Call(_) | What::Record | What::Branch(..) => &goal.vars[..1],
                    _ => return true,
                };
                pending.extend(results.iter().filter(|&&result| seen.insert(result)));
            }
        }
        false
    }

    pub fn group(&self) -> Option<&Group> {
        if let What::Group(group) = &self.what { Some(group) } else { None }
    }

    /// The variables that it has in common with the goals around it.
    pub fn shared(&self) -> impl Iterator<Item = Var> + '_ {
        self.results().chain(self.group().into_iter().flat_map(|group| group.keys.iter().copied()))
    }

    /// Its variables, with those that its group gives.
    pub fn results(&self) -> impl Iterator<Item = Var> + '_ {
        self.vars.iter().chain(self.group().into_iter().flat_map(|group| &group.witnesses)).copied()
    }
}

/// The goals, and all those in their groups.
pub fn with_inner(goals: &[Goal]) -> Vec<&Goal> {
    let (mut all, mut done): (Vec<&Goal>, usize) = (goals.iter().collect(), 0);
    while let Some(&goal) = all.get(done) {
        all.extend(goal.group().into_iter().flat_map(|group| &group.goals));
        done += 1;
    }
    all
}

/// Adds the variables that the goals give values, and tells whether every goal can run.
pub fn ground<'a>(goals: impl IntoIterator<Item = &'a Goal>, known: &mut HashSet<Var>) -> bool {
    let mut waiting: Vec<&Goal> = goals.into_iter().filter(|goal| !matches!(goal.what, What::Typed(_))).collect();
    let mut before = usize::MAX;
    while std::mem::replace(&mut before, waiting.len()) > waiting.len() {
        waiting.retain(|goal| {
            let is_ready = goal.is_ready(|var| known.contains(var));
            known.extend(goal.results().filter(|_| is_ready));
            !is_ready
        });
        // A term is built from the inside, and taken apart from the outside.
        waiting.reverse();
    }
    waiting.is_empty()
}

/// The error for variables without a value. It names one that the user has written, if there is one.
pub fn ungrounded(vars: impl IntoIterator<Item = Var>, variables: &[Variable]) -> Diagnostic {
    let variable = vars.into_iter().map(|var| &variables[var.index()]).min_by_key(|variable| variable.name.is_none());
    let Variable { name, span } = variable.expect("a goal that cannot run lacks a variable");
    let what = name.as_ref().map_or("this term".to_owned(), |name| format!("the variable `{name}`"));
    Diagnostic::error(*span, format!("{what} is ungrounded"))
        .help("a variable gets its values from an atom of the body that is not negated, or from `=` with a term that has some")
}
