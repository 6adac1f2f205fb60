//! The lines that start with `#`, and Soufflé's own `.include` and `.once`.

use super::condition;
use super::macros::Macros;
use super::token::{Class, Token, lex};
use crate::imports::{Imported, MAX_SOURCE_BYTES, read_once};
use crate::souffle::{Checked, Settings};
use crate::source::{Diagnostic, File, Sources, Span, printable};
use crate::util::deeper;
use hashbrown::HashSet;
use std::path::{Path, PathBuf};

const MAX_INCLUDE_DEPTH: usize = 200;
const MAX_INCLUDES: usize = 10_000;

/// Where included files come from, and where they are kept.
pub struct Files<'a> {
    pub sources: &'a mut Sources,
    pub imported: &'a mut Imported,
    pub settings: &'a Settings,
}

struct Preprocessor<'a> {
    files: Files<'a>,
    macros: Macros,
    /// The tokens since the last directive, and those that are done.
    waiting: Vec<Token>,
    done: Vec<Token>,
    /// The canonical paths of the files that are to be read only once.
    once: HashSet<PathBuf>,
    depth: usize,
    includes: usize,
    bytes: usize,
}

/// An `#if` whose `#endif` is still to come.
struct Conditional {
    span: Span,
    is_taking: bool,
    /// Whether no later arm can be taken.
    is_decided: bool,
    has_else: bool,
}

pub fn run(file: u32, path: &Path, files: Files<'_>) -> Checked<Vec<Token>> {
    let mut text = format!("#define RAM_DOMAIN_SIZE {}\n", files.settings.width.unwrap_or_default().bits());
    for definition in &files.settings.macros {
        let (name, value) = definition.split_once('=').unwrap_or((definition, "1"));
        text += &format!("#define {name} {value}\n");
    }
    let (predefined, bytes) = (files.sources.files.len() as u32, files.sources.files[file as usize].text.len());
    files.sources.files.push(File { name: "<macros>".to_owned(), text, standard: false });
    let (macros, waiting, done, once) = Default::default();
    let mut preprocessor = Preprocessor { files, macros, waiting, done, once, depth: 0, includes: 0, bytes };
    preprocessor.file(predefined, path, path)?;
    let canonical = preprocessor.files.imported.get(path).map(|(canonical, _)| canonical.clone());
    preprocessor.file(file, path, &canonical.or_else(|| path.canonicalize().ok()).unwrap_or_default())?;
    let span = Span { file, start: bytes as u32, end: bytes as u32 };
    let end = Token { class: Class::End, text: "".into(), span, is_spaced: true, starts_line: true, is_spent: false };
    preprocessor.done.push(end);
    Ok(preprocessor.done)
}

fn macro_name<'t>(directive: &Token, rest: &'t [Token]) -> Checked<&'t Token> {
    let name = rest.first().filter(|name| name.class == Class::Name);
    name.ok_or_else(|| Diagnostic::error(directive.span, format!("`#{}` needs the name of a macro", directive.text)))
}

impl Preprocessor<'_> {
    fn file(&mut self, file: u32, path: &Path, canonical: &Path) -> Checked<()> {
        let tokens = lex(file, &self.files.sources.files[file as usize].text)?;
        let (mut rest, mut open) = (&tokens[..], Vec::<Conditional>::new());
        while let Some((first, after)) = rest.split_first() {
            let is_taking = open.last().is_none_or(|conditional| conditional.is_taking);
            rest = after;
            match after {
                _ if first.is("#") && first.starts_line => {
                    let line;
                    (line, rest) =
                        after.split_at(after.iter().position(|next| next.starts_line).unwrap_or(after.len()));
                    self.flush()?;
                    let Some((name, operands)) = line.split_first() else { continue };
                    if !self.conditional(name, operands, &mut open)? && is_taking {
                        self.directive(name, operands, path, canonical)?;
                    }
                }
                _ if !is_taking => {}
                [name, target, ..]
                    if first.is(".") && name.is("include") && !name.is_spaced && target.class == Class::Text =>
                {
                    self.flush()?;
                    self.include(&target.unquoted()?, target.span, path)?;
                    rest = &after[2..];
                }
                [name, ..] if first.is(".") && first.is_spaced && name.is("once") && !name.is_spaced => {
                    self.once.insert(canonical.to_owned());
                    rest = &after[1..];
                }
                _ => self.waiting.push(first.clone()),
            }
        }
        open.last().map_or_else(|| self.flush(), |open| Err(Diagnostic::error(open.span, "this has no `#endif`")))
    }

    fn flush(&mut self) -> Checked<()> {
        self.macros.expand(std::mem::take(&mut self.waiting), self.files.sources, &mut self.done)
    }

    /// Tells whether the directive is a part of a conditional.
    fn conditional(&mut self, name: &Token, operands: &[Token], open: &mut Vec<Conditional>) -> Checked<bool> {
        let stray = || Diagnostic::error(name.span, format!("this `#{}` belongs to no `#if`", name.text));
        match &*name.text {
            "if" | "ifdef" | "ifndef" => {
                let is_skipped = open.last().is_some_and(|outer| !outer.is_taking);
                open.push(Conditional { span: name.span, is_taking: false, is_decided: is_skipped, has_else: false });
            }
            "elif" | "else" => {}
            "endif" => return open.pop().map(|_| true).ok_or_else(stray),
            _ => return Ok(false),
        }
        let current = open.last_mut().filter(|current| !current.has_else).ok_or_else(stray)?;
        current.has_else = name.is("else");
        current.is_taking = !current.is_decided
            && match &*name.text {
                "else" => true,
                "if" | "elif" => self.holds(name, operands)?,
                _ => self.macros.is_defined(&macro_name(name, operands)?.text) == name.is("ifdef"),
            };
        current.is_decided |= current.is_taking;
        Ok(true)
    }

    fn holds(&mut self, directive: &Token, mut rest: &[Token]) -> Checked<bool> {
        let (mut plain, mut expanded) = (Vec::new(), Vec::new());
        while let Some(token) = rest.split_off_first() {
            let name;
            (name, rest) = match rest {
                _ if !token.is("defined") => {
                    plain.push(token.clone());
                    continue;
                }
                [open, name, close, rest @ ..] if open.is("(") && close.is(")") => (name, rest),
                [name, rest @ ..] if name.class == Class::Name => (name, rest),
                _ => return Err(Diagnostic::error(token.span, "`defined` needs the name of a macro")),
            };
            plain.push(token.replaced(Class::Number, if self.macros.is_defined(&name.text) { "1" } else { "0" }));
        }
        self.macros.expand(plain, self.files.sources, &mut expanded)?;
        condition::holds(directive, &expanded)
    }

    fn directive(&mut self, name: &Token, operands: &[Token], path: &Path, canonical: &Path) -> Checked<()> {
        let spelled = |tokens: &[Token]| -> String {
            tokens.iter().flat_map(|token| [if token.is_spaced { " " } else { "" }, &token.text]).collect()
        };
        match &*name.text {
            "define" => self.macros.define(macro_name(name, operands)?, &operands[1..])?,
            "undef" => self.macros.undefine(&macro_name(name, operands)?.text),
            "include" => {
                let mut target = operands.to_vec();
                if operands.first().is_some_and(|first| first.class == Class::Name) {
                    self.macros.expand(std::mem::take(&mut target), self.files.sources, &mut target)?;
                }
                let (text, span) = match &target[..] {
                    [quoted] if quoted.class == Class::Text => {
                        (quoted.text[1..quoted.text.len() - 1].to_owned(), quoted.span)
                    }
                    [open, inner @ .., close] if open.is("<") && close.is(">") => (spelled(inner), open.span),
                    _ => return Err(Diagnostic::error(name.span, "`#include` needs a file's name in quotes")),
                };
                self.include(&text, span, path)?;
            }
            "error" => {
                return Err(Diagnostic::error(name.span, printable(&format!("#error{:.200}", spelled(operands)))));
            }
            "pragma" if operands.first().is_some_and(|first| first.is("once")) => {
                _ = self.once.insert(canonical.to_owned())
            }
            "pragma" | "line" | "warning" => {}
            // Another preprocessor has left the place of the next line.
            _ if name.class == Class::Number => {}
            _ => return Err(name.unexpected("a directive of the C preprocessor")),
        }
        Ok(())
    }

    fn include(&mut self, name: &str, span: Span, from: &Path) -> Checked<()> {
        let Files { sources, imported, settings } = &mut self.files;
        let folders = from.parent().into_iter().chain(settings.folders.iter().map(PathBuf::as_path));
        let mut candidates = folders.chain([Path::new("")]).map(|folder| folder.join(name));
        let missing = || {
            Diagnostic::error(span, format!("there is no file {}", printable(name)))
                .help("it is looked for beside this file, in each folder given with -I, and in the current folder")
        };
        let path = candidates.find(|path| imported.contains_key(path) || path.is_file()).ok_or_else(missing)?;
        let shown = printable(&path.display().to_string());
        let unreadable = |why| Diagnostic::error(span, format!("cannot read {shown}: {why}"));
        let (canonical, text) = read_once(&path, imported).map_err(unreadable)?;
        self.includes += 1;
        self.bytes += if self.once.contains(&canonical) { 0 } else { text.len() };
        if self.depth == MAX_INCLUDE_DEPTH || self.includes > MAX_INCLUDES || self.bytes > MAX_SOURCE_BYTES {
            let message = format!(
                "a program may have {MAX_INCLUDES} includes, nested {MAX_INCLUDE_DEPTH} deep, and {} MiB with them all",
                MAX_SOURCE_BYTES >> 20
            );
            return Err(Diagnostic::error(span, message).help("a file with `#pragma once` is read only the first time"));
        }
        if !self.once.contains(&canonical) {
            let file = sources.files.len() as u32;
            sources.files.push(File { name: shown, text, standard: false });
            self.depth += 1;
            deeper(|| self.file(file, &path, &canonical))?;
            self.depth -= 1;
        }
        Ok(())
    }
}
