//! Which definitions mention which: recursion, and the rule that no value is frozen on the way to itself.

use super::{DefId, Program, Term, TermId};
use crate::source::Diagnostic;
use crate::util::{components, membership, reachable};
use std::collections::VecDeque;

#[derive(Clone, Debug, Default)]
pub struct Recursion {
    /// For each definition, those that its body names.
    pub mentions: Vec<Vec<usize>>,
    /// For each definition, whether some `freeze` mentions it, directly or not.
    pub under_freeze: Vec<bool>,
    /// For each term, whether it names a definition that leads back to the one it stands in.
    pub recursive: Vec<bool>,
}

impl Recursion {
    pub(super) fn analyze(program: &Program, errors: &mut Vec<Diagnostic>) -> Recursion {
        // Each mention, with its term and the innermost `freeze` around it.
        let mut uses = Vec::new();
        let mut mentions = vec![Vec::new(); program.definitions.len()];
        for (user, definition) in program.definitions.iter().enumerate() {
            let mut pending = vec![(definition.body, None)];
            while let Some((id, freeze)) = pending.pop() {
                let node = &program.terms[id];
                if let Term::Global(used) = node.term {
                    mentions[user].push(used.index());
                    uses.push((user, used.index(), id, freeze));
                }
                let freeze = if let Term::Freeze(_) = node.term { Some(node.span) } else { freeze };
                pending.extend(node.term.children().into_iter().map(|child| (child, freeze)));
            }
        }
        let component = membership(&components(&mentions));
        // A function may freeze its calls on other arguments. A definition without parameters has no others.
        let mut has_value = vec![false; mentions.len()];
        for (def, definition) in program.definitions.iter().enumerate().filter(|(_, definition)| !definition.anonymous)
        {
            has_value[component[def]] |= !is_function(program, definition.body);
        }
        let mut recursive = vec![false; program.terms.len()];
        for &(user, used, term, freeze) in uses.iter().filter(|(user, used, ..)| component[*user] == component[*used]) {
            recursive[term.index()] = true;
            if let Some(span) = freeze.filter(|_| has_value[component[user]] && errors.len() < 20) {
                let message = format!("recursion through `freeze`: {}", cycle(program, &mentions, user, used));
                errors.push(Diagnostic::error(span, message).help("a value cannot wait for its own limit"));
            }
        }
        for (id, node) in program.terms.iter().enumerate() {
            recursive[id] |= node.term.children().iter().any(|child| recursive[child.index()]);
        }
        let frozen = uses.iter().filter(|(.., freeze)| freeze.is_some()).map(|&(_, used, ..)| used);
        Recursion { under_freeze: reachable(&mentions, frozen), mentions, recursive }
    }
}

/// Clauses with different numbers of parameters make a lub of lambdas.
fn is_function(program: &Program, body: TermId) -> bool {
    match &program.terms[body].term {
        Term::Lambda(lambda) => lambda.fields.is_none(),
        Term::Lub(sides) => sides.iter().all(|&side| is_function(program, side)),
        _ => false,
    }
}

/// A shortest cycle that goes from `user` to `used` and back.
fn cycle(program: &Program, mentions: &[Vec<usize>], user: usize, used: usize) -> String {
    let mut parent = vec![None; mentions.len()];
    let mut queue = VecDeque::from([(used, user)]);
    while let Some((def, from)) = queue.pop_front() {
        if parent[def].is_none() {
            parent[def] = Some(from);
            queue.extend(mentions[def].iter().map(|&next| (next, def)));
        }
    }
    let backwards = std::iter::successors(parent[user], |&def| parent[def].filter(|_| def != user));
    let named = backwards.map(|def| &program.definitions[DefId::new(def)]).filter(|def| !def.anonymous);
    let mut names: Vec<&str> = named.map(|def| def.name.as_str()).collect();
    names.reverse();
    // The definition that the `freeze` stands in comes first.
    if program.definitions[DefId::new(user)].anonymous && !names.is_empty() {
        names.rotate_right(1);
    }
    names.extend(names.first().copied());
    names.join(" -> ")
}
