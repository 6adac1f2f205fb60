//! What the user is told when an operation fails, or when two values clash.

use crate::words::{Collection, Entry, Failure, MAX_STRING_BYTES, SET_MARK, Store, Word, is_reference};
use lamvee_compiler::ir::{Expected, Finding, Op, Tag};
use lamvee_compiler::primitive::Primitive::{Condition, Host, Sum};
use serde::{Deserialize, Serialize};

/// What a report comes to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Verdict {
    Warning(String),
    Top(String),
    TooLarge(String),
    /// The use of a realm.
    Use,
}

impl Store {
    /// The failure that a row of a report on this operation stands for.
    fn failure(&self, op: Op, [a, b]: [Word; 2]) -> Failure {
        self.apply(op, a, if op.is_binary() { b } else { a }).err().unwrap_or(Failure::Bot)
    }

    /// Whether a row of a report ends the run.
    pub fn is_fatal(&self, finding: &Finding, words: [Word; 2]) -> bool {
        match *finding {
            Finding::Failure(op) => self.failure(op, words) != Failure::WrongKind,
            _ => matches!(finding, Finding::Top | Finding::Clash),
        }
    }

    /// What a row of a report comes to.
    pub fn report_verdict(&self, finding: &Finding, [a, b]: [Word; 2]) -> Verdict {
        match finding {
            Finding::Top => Verdict::Top("evaluation reached `top`".to_owned()),
            Finding::Clash => self.clash(a, b),
            Finding::Failure(op) => self.verdict(*op, a, b, self.failure(*op, [a, b])),
            Finding::Warning(message) => Verdict::Warning(message.clone()),
            Finding::Uses(_) => Verdict::Use,
        }
    }

    /// What to tell the user of an operation's failure.
    pub fn verdict(&self, op: Op, a: Word, b: Word, failure: Failure) -> Verdict {
        let op = match op {
            Op::Shift(primitive, _) => Op::Primitive(primitive),
            Op::Field => Op::Expect(Expected::Function),
            _ => op,
        };
        let (name, binary) =
            (if let Op::Primitive(primitive) = op { primitive.name() } else { "bind" }, op.is_binary());
        let (first, second) = (self.brief(a), self.brief(b));
        match (failure, op) {
            (Failure::Call(callee, arguments), _) => Verdict::Top(self.why_call_failed(callee, arguments)),
            (_, Op::Primitive(Host(_))) => {
                Verdict::Warning(format!("a function of the host takes only data, and gets {}", self.describe(a)))
            }
            (Failure::Top(reason), Op::Souffle(functor, _)) => {
                let arguments = if binary { format!("{first} and {second}") } else { first };
                Verdict::Top(format!("{reason} in `{}` of {arguments}", functor.name()))
            }
            (Failure::WrongKind, Op::Souffle(..)) => Verdict::Warning(format!(
                "{first} is no valid pattern, or backtracks too much, so neither `match` nor `!match` holds"
            )),
            (Failure::Top(reason), Op::Primitive(primitive)) if primitive.is_operator() => {
                Verdict::Top(format!("{reason} in {first} {name} {second}"))
            }
            // The terms that are at hand only stand for the real ones.
            (Failure::Top(reason), Op::Primitive(Sum)) => Verdict::Top(format!("{reason} in a sum")),
            (_, Op::Primitive(Sum)) => Verdict::Warning("`sum` does not work on a mix of ints and floats".to_owned()),
            (Failure::Top(reason), Op::Primitive(primitive)) if binary => {
                Verdict::Top(format!("{reason} in `{}` of {first} and {second}", primitive.name()))
            }
            (Failure::Top(reason), _) if binary => Verdict::Top(format!("{reason}: {first} and {second}")),
            (Failure::Top(reason), _) => Verdict::Top(format!("{reason} in `{name}` of {first}")),
            (Failure::TooLong, _) => {
                Verdict::TooLarge(format!("a string would be longer than {} MiB", MAX_STRING_BYTES >> 20))
            }
            (_, Op::Expect(Expected::Data)) => Verdict::Warning(format!(
                "`freeze` never starts: a local variable in it holds {}, which is not data",
                self.describe(a)
            )),
            (_, Op::Expect(Expected::Countable)) => {
                Verdict::Warning(format!("`count` counts only data, and an element here holds {}", self.describe(a)))
            }
            (_, Op::Expect(expected)) => {
                let wanted = match expected {
                    Expected::Set => "a set",
                    Expected::Function => "a function",
                    _ => "a versioned value",
                };
                Verdict::Warning(format!("expected {wanted}, found {}", self.describe(a)))
            }
            (_, Op::Primitive(Condition)) => {
                Verdict::Warning(format!("expected a boolean, found {}", self.describe(a)))
            }
            _ if binary => {
                Verdict::Warning(format!("`{name}` does not work on {} and {}", self.describe(a), self.describe(b)))
            }
            _ => Verdict::Warning(format!("`{name}` does not work on {}", self.describe(a))),
        }
    }

    /// The message for two values without an upper bound.
    pub fn clash(&self, a: Word, b: Word) -> Verdict {
        let mut sides = [a, b].map(|word| self.brief(word));
        sides.sort();
        Verdict::Top(format!("{} and {} clash: they have no join", sides[0], sides[1]))
    }

    fn describe(&self, word: Word) -> String {
        let kind = match self.entry(word) {
            None | Some(Entry::Int(_)) => "the int",
            Some(Entry::Float(_)) => "the float",
            Some(Entry::Str(_)) => "the string",
            Some(Entry::Node(Tag::Pair, ..)) => "the pair",
            Some(Entry::Node(Tag::Closure(_), ..)) => return "a function".to_owned(),
            _ if word == SET_MARK => return "a set that is not frozen".to_owned(),
            _ if is_reference(word) => return "a set, pair or function that can still grow".to_owned(),
            Some(Entry::Collection(Collection::FrozenSet, _)) => "the set",
            _ => "the value",
        };
        format!("{kind} {}", self.brief(word))
    }
}
