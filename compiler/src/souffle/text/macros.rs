//! `#define`, and the expansion of macros. A token keeps its place, so an error points into the macro that it is from.

use super::MAX_NESTING;
use super::token::{Class, Token, lex};
use crate::souffle::Checked;
use crate::source::{Diagnostic, Sources, Span};
use crate::util::deeper;
use hashbrown::{HashMap, HashSet};
use std::rc::Rc;

/// How much all expansions together may make: a token counts as one, and as one more for each 16 bytes.
const MAX_EXPANSION: usize = 4_000_000;
const REST: &str = "__VA_ARGS__";

struct Macro {
    /// `None` if it takes no parentheses.
    parameters: Option<Vec<Rc<str>>>,
    body: Vec<Token>,
}

#[derive(Default)]
pub struct Macros {
    defined: HashMap<Rc<str>, Rc<Macro>>,
    /// Those whose expansions are being read.
    active: HashSet<Rc<str>>,
    expanded: usize,
    depth: usize,
    /// The outermost name that is being expanded, whose place `__LINE__` tells.
    outermost: Span,
}

/// What is still to be read.
enum Pending {
    Token(Token),
    EndOf(Rc<str>),
}

impl Macros {
    pub fn is_defined(&self, name: &str) -> bool {
        self.defined.contains_key(name)
    }

    pub fn undefine(&mut self, name: &str) {
        self.defined.remove(name);
    }

    pub fn define(&mut self, name: &Token, mut rest: &[Token]) -> Checked<()> {
        let mut parameters = None;
        if let Some(open) = rest.first().filter(|open| open.is("(") && !open.is_spaced) {
            let unclosed = || Diagnostic::error(open.span, "this list of parameters is never closed");
            let close = rest.iter().position(|token| token.is(")")).ok_or_else(unclosed)?;
            let parameter = |tokens: &[Token]| match tokens {
                [name] if name.class == Class::Name => Ok(Rc::clone(&name.text)),
                [dots] if dots.is("...") => Ok(REST.into()),
                _ => Err(tokens.first().unwrap_or(open).unexpected("the name of a parameter")),
            };
            let listed = rest[1..close].split(|token| token.is(",")).filter(|_| close > 1);
            parameters = Some(listed.map(parameter).collect::<Checked<Vec<_>>>()?);
            rest = &rest[close + 1..];
        }
        if parameters.as_ref().is_some_and(|names| names.len() > MAX_NESTING) {
            return Err(Diagnostic::error(name.span, format!("a macro may have {MAX_NESTING} parameters")));
        }
        self.defined.insert(Rc::clone(&name.text), Rc::new(Macro { parameters, body: rest.to_vec() }));
        Ok(())
    }

    pub fn expand(&mut self, tokens: Vec<Token>, sources: &Sources, into: &mut Vec<Token>) -> Checked<()> {
        let mut pending: Vec<Pending> = tokens.into_iter().rev().map(Pending::Token).collect();
        while let Some(token) = self.next(&mut pending) {
            if self.active.is_empty() && self.depth == 0 {
                self.outermost = token.span;
            }
            let found = (token.class == Class::Name && !token.is_spent).then(|| self.defined.get(&token.text));
            let following = || {
                pending.iter().rev().find_map(|next| if let Pending::Token(next) = next { Some(next) } else { None })
            };
            let is_called =
                |found: &&Rc<Macro>| found.parameters.is_none() || following().is_some_and(|next| next.is("("));
            let Some(found) = found.flatten().filter(is_called).cloned() else {
                into.push(self.built_in(token, sources)?);
                continue;
            };
            let arguments = match &found.parameters {
                Some(parameters) => self.arguments(&token, parameters, &mut pending)?,
                None => Vec::new(),
            };
            let mut replacement = self.substitute(&found, &arguments, sources)?;
            if let Some(first) = replacement.first_mut() {
                first.is_spaced = token.is_spaced;
            }
            self.charge(1)?;
            self.active.insert(Rc::clone(&token.text));
            pending.push(Pending::EndOf(token.text));
            pending.extend(replacement.into_iter().rev().map(Pending::Token));
        }
        Ok(())
    }

    fn built_in(&mut self, token: Token, sources: &Sources) -> Checked<Token> {
        if token.is("__LINE__") {
            // Finding the line takes a pass over the text before it.
            self.charge(self.outermost.start as usize / 1024)?;
            return Ok(token.replaced(Class::Number, &sources.position(self.outermost).0.to_string()));
        }
        Ok(if token.is("__FILE__") { token.quoting(&sources.file(self.outermost).name) } else { token })
    }

    fn charge(&mut self, cost: usize) -> Checked<()> {
        self.expanded += cost;
        if self.expanded > MAX_EXPANSION || self.depth + self.active.len() > MAX_NESTING {
            let message = format!("macros may expand to {MAX_EXPANSION} tokens in all, and nest {MAX_NESTING} deep");
            return Err(Diagnostic::error(self.outermost, message));
        }
        Ok(())
    }

    fn next(&mut self, pending: &mut Vec<Pending>) -> Option<Token> {
        loop {
            match pending.pop()? {
                Pending::EndOf(name) => _ = self.active.remove(&name),
                Pending::Token(mut token) => {
                    token.is_spent |= !self.active.is_empty() && self.active.contains(&token.text);
                    return Some(token);
                }
            }
        }
    }

    fn arguments(
        &mut self,
        name: &Token,
        parameters: &[Rc<str>],
        pending: &mut Vec<Pending>,
    ) -> Checked<Vec<Vec<Token>>> {
        let takes_rest = parameters.last().is_some_and(|last| **last == *REST);
        let (mut arguments, mut current, mut open) = (Vec::new(), Vec::new(), 0);
        self.next(pending);
        loop {
            let unclosed = || Diagnostic::error(name.span, "the arguments of this macro are never closed");
            let token = self.next(pending).ok_or_else(unclosed)?;
            self.charge(1)?;
            match &*token.text {
                ")" if open == 0 => break,
                "," if open == 0 && !(takes_rest && arguments.len() + 1 == parameters.len()) => {
                    arguments.push(std::mem::take(&mut current));
                    continue;
                }
                "(" => open += 1,
                ")" => open -= 1,
                _ => {}
            }
            current.push(token);
        }
        if !(parameters.is_empty() && arguments.is_empty() && current.is_empty()) {
            arguments.push(current);
        }
        if takes_rest && arguments.len() + 1 == parameters.len() {
            arguments.push(Vec::new());
        }
        if arguments.len() != parameters.len() {
            let message = format!("`{}` takes {} arguments, and has {}", name.text, parameters.len(), arguments.len());
            return Err(Diagnostic::error(name.span, message));
        }
        Ok(arguments)
    }

    fn substitute(&mut self, found: &Macro, arguments: &[Vec<Token>], sources: &Sources) -> Checked<Vec<Token>> {
        let argument = |token: &Token| {
            Some(&arguments[found.parameters.as_ref()?.iter().position(|parameter| *parameter == token.text)?])
        };
        let (mut result, mut body) = (Vec::<Token>::new(), found.body.iter().peekable());
        // Where the left side of a `##` would start.
        let (mut left, mut pastes) = (0, false);
        while let Some(token) = body.next() {
            if token.is("##") {
                pastes = true;
                continue;
            }
            let mut piece = Vec::new();
            if let Some(quoted) = body.next_if(|next| token.is("#") && argument(next).is_some()).and_then(argument) {
                let spelled = quoted.iter().flat_map(|token| [if token.is_spaced { " " } else { "" }, &token.text]);
                piece.push(token.quoting(spelled.collect::<String>().trim_start()));
            } else if let Some(given) = argument(token) {
                if pastes || body.peek().is_some_and(|next| next.is("##")) {
                    piece.clone_from(given);
                } else {
                    self.depth += 1;
                    self.charge(given.len())?;
                    deeper(|| self.expand(given.clone(), sources, &mut piece))?;
                    self.depth -= 1;
                }
                piece.iter_mut().take(1).for_each(|first| first.is_spaced = token.is_spaced);
            } else {
                piece.push(token.clone());
            }
            if !std::mem::take(&mut pastes) {
                left = result.len();
            } else if result.len() > left && !piece.is_empty() {
                let before = result.remove(result.len() - 1);
                piece.splice(..1, pasted(&before, &piece[0]));
            }
            self.charge(1 + piece.iter().map(|token| 1 + token.text.len() / 16).sum::<usize>())?;
            result.append(&mut piece);
        }
        Ok(result)
    }
}

fn pasted(left: &Token, right: &Token) -> Vec<Token> {
    match lex(0, &format!("{}{}", left.text, right.text)).as_deref() {
        Ok([only]) => vec![left.replaced(only.class, &only.text)],
        // `a ## .b` is no token of C, and is a name here.
        _ => vec![left.clone(), Token { is_spaced: false, ..right.clone() }],
    }
}
