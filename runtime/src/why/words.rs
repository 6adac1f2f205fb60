//! Phrases with their words filled in, and places in the source.

use super::Record;
use super::derivation::Place;
use crate::words::{Word, is_reference};
use lamvee_compiler::ir::{Operand, Phrase, Sense};
use lamvee_compiler::source::{Span, printable};

/// How many characters show of a term without a name, and of the lines of a rule.
const TERM_CHARS: usize = 48;
const RULE_CHARS: usize = 240;

/// On one line, and cut short if it is long.
fn condensed(text: &str, most: usize) -> String {
    let text = printable(&Vec::from_iter(text.split_whitespace().take(most)).join(" "));
    text.char_indices().nth(most).map_or(text.clone(), |(end, _)| format!("{}...", &text[..end]))
}

impl Record {
    pub fn place(&self, span: Span) -> Option<Place> {
        let sources = self.unit.sources();
        let (file, end) = (sources.file(span), Some(span.end as usize).filter(|&end| end > 0)?);
        let start = file.text[..span.start as usize].rfind('\n').map_or(0, |at| at + 1);
        let end = file.text[end..].find('\n').map_or(file.text.len(), |rest| end + rest);
        Some(Place {
            file: printable(&file.name),
            line: sources.position(span).0,
            text: condensed(&file.text[start..end], RULE_CHARS),
        })
    }

    /// `words` has those of the phrase's variables. A fact that does not hold is told with `is_denied`.
    pub fn say(&self, phrase: &Phrase, words: &dyn Fn(usize) -> Option<Word>, is_denied: bool) -> String {
        let say = |phrase: &Phrase| self.say(phrase, words, false);
        let word = |operand: Operand| match operand {
            Operand::Var(var) => words(var.index()),
            Operand::Const(constant) => Some(self.store.constant(constant)),
        };
        let argument = |phrase: &Phrase| {
            let text = say(phrase);
            let is_closed = text.starts_with(['(', '[', '{', '"']) || !text.contains(' ') && !text.starts_with('-');
            if is_closed { format!(" {text}") } else { format!(" ({text})") }
        };
        match phrase {
            &Phrase::Word(operand) => {
                word(operand).filter(|&word| !is_reference(word)).map_or("_".to_owned(), |word| self.store.brief(word))
            }
            Phrase::Pair(left, right) => {
                // Tuples nest to the right.
                let (first, rest) = (say(left), say(right));
                let is_tuple = matches!(**right, Phrase::Pair(..) | Phrase::Word(_))
                    && rest.starts_with('(')
                    && rest.ends_with(')')
                    && rest != "()";
                if is_tuple { format!("({first}, {}", &rest[1..]) } else { format!("({first}, {rest})") }
            }
            &Phrase::Bound(sense, number) => format!(
                "{}{}",
                if sense == Sense::AtLeast { "at_least" } else { "at_most" },
                argument(&Phrase::Word(number))
            ),
            Phrase::Record(fields) => {
                let mut fields = Vec::from_iter(fields.iter().map(|(name, value)| {
                    format!("{} = {}", self.unit.constants().show(*name).trim_start_matches('\''), say(value))
                }));
                fields.sort();
                format!("{{{}}}", fields.join(", "))
            }
            Phrase::Call(name, arguments) => format!("{name}{}", String::from_iter(arguments.iter().map(argument))),
            Phrase::Atom(name, cells) => format!(
                "{}{name}({})",
                if is_denied { "!" } else { "" },
                Vec::from_iter(cells.iter().map(say)).join(", ")
            ),
            &Phrase::Source(span) => {
                condensed(&self.unit.sources().file(span).text[span.start as usize..span.end as usize], TERM_CHARS)
            }
            Phrase::In(element, set) => {
                format!("{} {}in {}", say(element), if is_denied { "not " } else { "" }, say(set))
            }
            Phrase::Is(name, value) => format!("{} = {}", say(name), say(value)),
            Phrase::Includes(whole, part) => format!("{} includes {}", say(whole), say(part)),
        }
    }
}
