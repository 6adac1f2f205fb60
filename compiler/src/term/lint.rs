//! Warnings about mistakes that would otherwise show only as an empty answer.

use super::desugar::Namespace;
use super::{DefId, Program, Term, TermId};
use crate::constant::{ConstId, Constant};
use crate::input::{InputId, Scalar};
use crate::source::Diagnostic;
use crate::syntax::ast::{Arena, Expr, Name, Pattern, PatternId};
use crate::util::reachable;
use hashbrown::HashSet;

/// A generator's pattern that does not fit the input it ranges over.
pub(super) fn input_pattern(
    arena: &Arena,
    program: &Program,
    pattern: PatternId,
    input: InputId,
) -> Option<Diagnostic> {
    let (input, mut parts, mut rest) = (&program.inputs[input.index()], Vec::new(), pattern);
    while let Pattern::Pair(first, second) = arena.patterns[rest].0 {
        parts.push(first);
        rest = second;
    }
    parts.push(rest);
    if parts.len() > 1 && parts.len() != input.columns.len() {
        let (name, width) = (&input.name, input.columns.len());
        let plural = if width == 1 { "" } else { "s" };
        let message = format!("this pattern has {} parts, but `{name}` has {width} column{plural}", parts.len());
        let columns: Vec<&str> = input.columns.iter().map(|(name, _)| name.as_str()).collect();
        let help = format!("the columns are ({}); write `_` for one that you do not need", columns.join(", "));
        return Some(Diagnostic::warning(arena.patterns[pattern].1, message).help(help));
    }
    parts.iter().zip(&input.columns).find_map(|(&part, (column, kind))| {
        let (Pattern::Literal(literal), span) = arena.patterns[part] else { return None };
        let holds = match (kind.scalar, program.constants.get(literal)) {
            (_, Constant::Symbol(name)) if kind.is_optional && &**name == "'null" => return None,
            (Scalar::Int, Constant::Int(_))
            | (Scalar::Float, Constant::Float(_))
            | (Scalar::String, Constant::Str(_)) => return None,
            (Scalar::Int, _) => "ints",
            (Scalar::Float, _) => "floats",
            (Scalar::String, _) => "strings",
        };
        Some(Diagnostic::warning(span, format!("this never matches: the column `{column}` holds {holds}")))
    })
}

/// Fields that are read, though no record has them and no pattern answers to them.
pub(super) fn misspelt_fields(arena: &Arena, modules: &[Namespace], program: &Program, into: &mut Vec<Diagnostic>) {
    let (mut known, mut read) = (HashSet::<&str>::new(), Vec::<Name>::new());
    let is_module = |name| modules.iter().any(|module| module.imports.contains_key(&name));
    for (expr, _) in &arena.exprs {
        match expr {
            Expr::Record(fields) => known.extend(fields.iter().map(|(name, _)| arena.names.resolve(&name.text))),
            Expr::Field(record, _) if matches!(arena.exprs[*record].0, Expr::Name(name) if is_module(name)) => {}
            Expr::Field(_, name) => read.push(*name),
            _ => {}
        }
    }
    for (pattern, _) in &arena.patterns {
        if let Pattern::Record(fields) = pattern {
            read.extend(fields.iter().map(|&(name, _)| name));
        } else if let Pattern::Literal(literal) = pattern
            && let Constant::Symbol(name) = program.constants.get(*literal)
        {
            known.extend(name.strip_prefix('\''));
        }
    }
    for name in read.into_iter().filter(|name| !known.contains(arena.names.resolve(&name.text))).take(50) {
        let text = arena.names.resolve(&name.text);
        let warning = Diagnostic::warning(name.span, format!("no record has a field `{text}`"));
        into.push(warning.suggest(text, known.iter().copied()));
    }
}

/// Definitions and inputs of the main file that no output needs. A file without outputs is a module, and is exempt.
pub(super) fn unused(program: &Program, into: &mut Vec<Diagnostic>) {
    let spared = |def: &usize| program.definitions[*def].name.starts_with('_');
    let roots = program.outputs.iter().map(|def| def.index()).chain((0..program.definitions.len()).filter(spared));
    let used = reachable(&program.recursion.mentions, roots);
    for (definition, used) in program.definitions.iter().zip(used) {
        if !used && !definition.anonymous && definition.span.file == 0 && !program.outputs.is_empty() {
            let name = &definition.name;
            let what = if program.inputs.iter().any(|input| input.name == *name) { "input" } else { "definition" };
            let warning = Diagnostic::warning(definition.span, format!("the {what} `{name}` is unused"));
            into.push(warning.help(format!("print it with `output {name}`, or name it `_{name}` to keep it quietly")));
        }
    }
}

/// Definitions whose only result is a list that waits for the definition itself.
pub(super) fn stalled_streams(program: &Program, into: &mut Vec<Diagnostic>) {
    for (def, definition) in program.definitions.iter().enumerate() {
        let (mut term, mut arity, mut conses) = (definition.body, 0, false);
        loop {
            term = match program.terms[term].term {
                Term::Lambda(ref lambda) if !conses => {
                    arity += 1;
                    lambda.body
                }
                Term::Let { body, .. } | Term::LetPair { body, .. } | Term::Threshold { body, .. } => body,
                Term::Pair(left, right) => {
                    conses |= matches!(program.terms[left].term, Term::Const(ConstId::CONS));
                    right
                }
                _ => break,
            };
        }
        if conses && !definition.name.starts_with('_') && calls(program, term, DefId::new(def), arity) {
            let message = format!("`{}` is always `bot`: each cell of the list waits for the rest", definition.name);
            let warning = Diagnostic::warning(program.terms[term].span, message);
            into.push(warning.help("let the stream start with nothing known: `(head :: rest) \\/ botv`"));
        }
    }
}

/// Whether the term needs the result of `def`, applied to `arity` arguments.
fn calls(program: &Program, term: TermId, def: DefId, arity: usize) -> bool {
    let mut pending = vec![(term, 0)];
    while let Some((term, arguments)) = pending.pop() {
        match program.terms[term].term {
            Term::Global(found) if found == def && arguments >= arity => return true,
            Term::Apply(function, argument) => pending.extend([(function, arguments + 1), (argument, 0)]),
            _ => {}
        }
    }
    false
}
