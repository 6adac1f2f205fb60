//! The names of a Soufflé program. They are found in its text, which need not parse.

use super::{Kind, Named, Reading, is_in_name};
use crate::source::Span;

const DECLARATIONS: &[(&str, Kind)] = &[
    (".decl", Kind::Value),
    (".type", Kind::Type),
    (".comp", Kind::Module),
    (".init", Kind::Module),
    (".functor", Kind::Function),
];
const DIRECTIVES: &[&str] = &[
    "comp",
    "decl",
    "functor",
    "init",
    "input",
    "limitsize",
    "output",
    "override",
    "plan",
    "pragma",
    "printsize",
    "type",
];
const WORDS: &[&str] = &[
    "as",
    "cat",
    "contains",
    "count",
    "float",
    "match",
    "max",
    "mean",
    "min",
    "nil",
    "number",
    "ord",
    "range",
    "strlen",
    "substr",
    "sum",
    "symbol",
    "to_float",
    "to_number",
    "to_string",
    "to_unsigned",
    "unsigned",
];

fn is_in_word(c: char) -> bool {
    is_in_name(c) || c == '?'
}

/// The word that a text ends in.
fn last_word(text: &str) -> &str {
    &text[text.trim_end_matches(is_in_word).len()..]
}

fn first_word(text: &str) -> &str {
    &text[..text.len() - text.trim_start_matches(is_in_word).len()]
}

impl Reading {
    pub(super) fn souffle_declarations(&self) -> impl Iterator<Item = Named> + '_ {
        self.sources.files.iter().zip(0..).flat_map(move |(file, number)| {
            let text = &file.text;
            text.match_indices('.').flat_map(move |(at, _)| {
                let found = DECLARATIONS.iter().find(|(word, _)| first_word(&text[at + 1..]) == &word[1..]);
                let is_comment = || text[..at].rsplit('\n').next().is_some_and(|line| line.contains("//"));
                found
                    .filter(|_| !is_comment())
                    .map_or(Vec::new(), |&(word, kind)| self.declared(number, at + word.len(), kind))
            })
        })
    }

    /// The names that follow the word of a declaration.
    fn declared(&self, file: u32, start: usize, kind: Kind) -> Vec<Named> {
        let (text, mut spans) = (&self.sources.files[file as usize].text, Vec::new());
        let mut rest = Some(&text[start..]);
        let mut after = "";
        while let Some(own) = rest.map(str::trim_start).filter(|own| !first_word(own).is_empty()) {
            let (start, length) = (text.len() - own.len(), first_word(own).len());
            spans.push(Span { file, start: start as u32, end: (start + length) as u32 });
            after = own[length..].trim_start_matches([' ', '\t']);
            rest = after.strip_prefix(',');
        }
        let end = if after.starts_with('(') { after.find(')').map(|end| end + 1) } else { after.find('\n') };
        let detail = Vec::from_iter(after[..end.unwrap_or(after.len())].split_whitespace().take(200)).join(" ");
        let named = |span: Span| Named {
            detail: Some(detail.clone()),
            comment: self.comment(span, "//"),
            declaration: Some(span),
            ..Named::bare(self.text(span), kind)
        };
        spans.into_iter().map(named).collect()
    }

    pub(super) fn souffle_at(&self, offset: usize) -> Option<Named> {
        let text = &self.sources.files[0].text;
        let offset = text.floor_char_boundary(offset);
        let start = offset - last_word(&text[..offset]).len();
        let word = Some(first_word(&text[start..])).filter(|word| !word.is_empty())?;
        self.souffle_declarations().find(|own| own.name == word).or_else(|| self.souffle_variable(word, start))
    }

    /// A variable has the type of the first column that it stands in, in the body of its clause if it can.
    fn souffle_variable(&self, word: &str, start: usize) -> Option<Named> {
        let text = &self.sources.files[0].text;
        let ends =
            || text.match_indices('.').map(|(at, _)| at).filter(|&at| text[at + 1..].starts_with(char::is_whitespace));
        let clause = ends().take_while(|&end| end < start).last().unwrap_or(0)
            ..ends().find(|&end| end > start).unwrap_or(text.len());
        let neck = text[clause.clone()].find(":-").map_or(clause.start, |at| clause.start + at);
        let places = [neck..clause.end, clause.start..neck]
            .into_iter()
            .flat_map(|part| text[part.clone()].match_indices(word).map(move |(at, _)| part.start + at));
        places.filter(|&at| last_word(&text[..at]).is_empty() && first_word(&text[at..]) == word).find_map(|at| {
            let (mut depth, mut commas) = (0, 0);
            let open = text[..at].rfind(|c: char| {
                depth += i32::from(c == ')' || c == ']') - i32::from(c == '(' || c == '[');
                commas += usize::from(c == ',' && depth == 0);
                depth < 0
            })?;
            let relation = self.souffle_declarations().find(|own| own.name == last_word(text[..open].trim_end()))?;
            let kind = relation.detail?.split(',').nth(commas)?.split_once(':')?.1.trim_matches([' ', ')']).to_owned();
            let declaration = Some(Span { file: 0, start: at as u32, end: (at + word.len()) as u32 });
            Some(Named { detail: Some(kind), declaration, ..Named::bare(word, Kind::Variable) })
        })
    }

    pub(super) fn souffle_completions(&self, before: &str) -> Vec<Named> {
        let keywords = |words: &[&str]| Vec::from_iter(words.iter().map(|word| Named::bare(word, Kind::Keyword)));
        match before.strip_suffix('.') {
            Some(rest) if last_word(rest).is_empty() => keywords(DIRECTIVES),
            _ => self.souffle_declarations().chain(keywords(WORDS)).collect(),
        }
    }
}
