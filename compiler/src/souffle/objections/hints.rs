//! `inline` and `.plan`, where Soufflé cannot follow them.

use super::{Objections, conjuncts, variables};
use crate::souffle::declare::{Declarations, Declared, Definition, NEGATION, mentions};
use crate::souffle::syntax::ast::{Body, Form, Parsed, Test};
use crate::util::components;
use hashbrown::HashSet;

pub fn check(parsed: &Parsed, declarations: &Declarations<'_>, found: &mut Objections) {
    let listed = parsed.pragmas.iter().filter(|(key, _)| key == "inline-exclude");
    let excluded: HashSet<&str> = listed.flat_map(|(_, names)| names.split(',')).map(str::trim).collect();
    let (mut is_inlined, keeps_rules) = (Vec::new(), !declarations.relations.values().any(may_be_dropped));
    for (name, declared) in &declarations.relations {
        let is_excluded = declared.written.is("no_inline") || excluded.contains(name.as_str());
        is_inlined.push(declared.written.is("inline") && !is_excluded);
        for definition in &declared.definitions {
            if keeps_rules {
                check_plans(declared, definition, declarations, found);
            }
            if declared.is_inline && is_excluded {
                check_grounded(definition, found);
            }
        }
    }
    if is_inlined.contains(&true) {
        check_inlined(declarations, &is_inlined, found);
    }
}

fn check_inlined(declarations: &Declarations<'_>, is_inlined: &[bool], found: &mut Objections) {
    for directive in &declarations.directives {
        let (id, name, declared) = declarations.relations.get_full(&directive.relation).expect("it is declared");
        if is_inlined[id] {
            found.add(declared.span, format_args!("`{name}` is `inline`, and is an input or an output"));
        }
    }
    let inlined = declarations.relations.values().zip(is_inlined);
    let has_own_variables: Vec<bool> =
        inlined.map(|(declared, &is)| is && declared.definitions.iter().any(has_own_variable)).collect();
    let mut reads = vec![Vec::new(); is_inlined.len()];
    for (reader, declared) in declarations.relations.values().enumerate() {
        for definition in &declared.definitions {
            for (atom, under) in mentions(definition) {
                let read = declarations.atom(atom, &definition.scope).ok().map(|id| id.index());
                let Some(read) = read.filter(|&read| is_inlined[read]) else { continue };
                reads[reader].push(read);
                let has_wildcard = || atom.arguments.iter().any(|term| matches!(term.form, Form::Wildcard));
                let why = match under {
                    Some(NEGATION) if has_own_variables[read] => {
                        "is negated, and has variables beside those of its head"
                    }
                    Some(NEGATION) if has_wildcard() => "is negated with a `_`",
                    Some(NEGATION) | None => continue,
                    Some(_) => "stands in an aggregate",
                };
                found.add(atom.span, format_args!("`{}` is `inline`, and {why}", atom.relation.text));
            }
        }
    }
    for cycle in components(&reads).into_iter().filter(|ids| ids.len() > 1 || reads[ids[0]].contains(&ids[0])) {
        found.add(declarations.relations[cycle[0]].span, "this is in a recursion of `inline` relations alone");
    }
}

fn has_own_variable(definition: &Definition<'_>) -> bool {
    let given: HashSet<&str> = variables(&definition.head.arguments).collect();
    variables(mentions(definition).into_iter().flat_map(|(atom, _)| &atom.arguments)).any(|name| !given.contains(name))
}

/// A relation that is not inlined gets no values from those who read it.
fn check_grounded(definition: &Definition<'_>, found: &mut Objections) {
    let mut given = HashSet::new();
    for part in conjuncts(&definition.clause.body) {
        match part {
            Body::Atom(atom) => given.extend(variables(&atom.arguments)),
            Body::Not(inner) if matches!(**inner, Body::Atom(_) | Body::Test(Test::Equal, ..)) => {}
            Body::Test(test, ..) if *test != Test::Equal => {}
            _ => return,
        }
    }
    let mut row = definition.head.arguments.iter();
    if let Some(term) = row.find(|term| term.variable().is_some_and(|name| !given.contains(name))) {
        found.add(term.span, "this variable is ungrounded, since the relation is kept from being inlined");
    }
}

/// Whether Soufflé may find it empty before a run. The rules that read it then go, and their plans are never looked at.
fn may_be_dropped(declared: &Declared<'_>) -> bool {
    let is_constant = |part: &Body| match part {
        Body::Test(_, sides, _) => sides.iter().all(|side| matches!(side.form, Form::Literal(_))),
        _ => false,
    };
    let mut parts = declared.definitions.iter().flat_map(|definition| conjuncts(&definition.clause.body));
    !declared.is_input && declared.definitions.is_empty() || parts.any(is_constant)
}

/// Soufflé looks at plans last, when it has dropped unused relations and rewritten the others.
fn check_plans(
    declared: &Declared<'_>,
    definition: &Definition<'_>,
    declarations: &Declarations<'_>,
    found: &mut Objections,
) {
    let Definition { clause, scope, .. } = definition;
    if clause.plans.is_empty() || !declared.is_used || clause.dominant.is_some() {
        return;
    }
    let reads = mentions(definition).into_iter().filter_map(|(atom, _)| declarations.atom(atom, scope).ok());
    let reads: Vec<&Declared<'_>> = reads.map(|id| declarations.get(id)).collect();
    let versions = reads.iter().filter(|read| read.stratum == declared.stratum).count();
    if versions == 0 || reads.iter().any(|read| read.written.is("inline")) {
        return;
    }
    for plan in &clause.plans {
        let named: HashSet<usize> = plan.order.iter().copied().collect();
        if plan.version >= versions {
            found.add(
                plan.span,
                format_args!("this rule has versions up to {}, one for each recursive atom", versions - 1),
            );
        } else if plan.order.len() > reads.len() || (1..=plan.order.len()).any(|atom| !named.contains(&atom)) {
            found.add(plan.span, "a plan must name each atom once, counting from 1");
        }
    }
}
