//! Recognises Datalog in text that failed to parse, and shows how Lamvee writes it.

use super::lexer::Token;
use crate::source::{Diagnostic, Span, printable};

type Tokens<'t, 'a> = &'t [(Token<'a>, Span)];

/// An error for the first Datalog rule, fact or `.decl` among the tokens.
pub fn recognize(text: &str, tokens: Tokens<'_, '_>) -> Option<Diagnostic> {
    let slice = |tokens: Tokens<'_, '_>| match tokens {
        [] => "",
        [first, ..] => &text[first.1.start as usize..tokens[tokens.len() - 1].1.end as usize],
    };
    let is = |at: usize, mark: &'static str| tokens.get(at).is_some_and(|(token, _)| *token == Token::Fixed(mark));
    let report = |span: Span, form: String| {
        Diagnostic::error(span, "this looks like Datalog").help(format!("in Lamvee, write: {}", printable(&form)))
    };
    let mut open = None;
    for at in 0..tokens.len() {
        if is(at, "(") {
            open = at.checked_sub(1);
        }
        let Some(start) = open.filter(|_| is(at, ")")) else { continue };
        let Some((name, arguments)) = atom(&tokens[start..=at]) else { continue };
        let (head, span) = (tuple(slice(arguments)), tokens[start].1.to(tokens[at].1));
        if start > 0 && tokens[start - 1].0 == Token::Name("decl") {
            let columns = slice(arguments).replace("number", "int").replace("symbol", "string");
            return Some(report(span, format!("input {name}({columns})")));
        }
        if is(at + 1, ".") && start == 0 {
            return Some(report(span, format!("def {name} = {{{head}}}")));
        }
        if is(at + 1, ":") && is(at + 2, "-") {
            let end = (at + 3..tokens.len()).find(|&end| is(end, ".")).unwrap_or(tokens.len());
            let qualifier = |part: Tokens<'_, '_>| match (atom(part), part.get(1..).and_then(atom)) {
                (Some((name, arguments)), _) => format!("{} in {name}", tuple(slice(arguments))),
                (_, Some((name, arguments))) => format!("not (member {} (freeze {name}))", tuple(slice(arguments))),
                _ => slice(part).replace(" = ", " == "),
            };
            let body: Vec<String> = conjuncts(&tokens[at + 3..end]).map(qualifier).collect();
            return Some(report(span.to(tokens[at + 2].1), format!("def {name} = {{ {head} | {} }}", body.join(", "))));
        }
    }
    None
}

/// The parts of `name(arguments)`.
fn atom<'t, 'a>(tokens: Tokens<'t, 'a>) -> Option<(&'a str, Tokens<'t, 'a>)> {
    match tokens {
        [(Token::Name(name), _), (Token::Fixed("("), _), inner @ .., (Token::Fixed(")"), _)] => Some((name, inner)),
        _ => None,
    }
}

fn tuple(arguments: &str) -> String {
    if arguments.contains([',', ' ']) || arguments.is_empty() { format!("({arguments})") } else { arguments.to_owned() }
}

fn conjuncts<'t, 'a>(body: Tokens<'t, 'a>) -> impl Iterator<Item = Tokens<'t, 'a>> {
    let mut depth = 0;
    body.split(move |(token, _)| {
        depth += i32::from(*token == Token::Fixed("(")) - i32::from(*token == Token::Fixed(")"));
        depth == 0 && *token == Token::Fixed(",")
    })
}
