//! The constants of a program, interned so that equal constants have equal ids.

use crate::util::{deeper, index_type};
use indexmap::IndexSet;
use std::fmt::{self, Write};

index_type!(ConstId);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Constant {
    BotV,
    /// What a set's cell holds in place of a running join. No program can write it.
    SetMark,
    /// Spelled as it prints: `'name`, `true`, `false` or `()`.
    Symbol(Box<str>),
    Int(i64),
    /// The bits of a finite float, never those of `-0.0`.
    Float(u64),
    Str(Box<str>),
    /// Both components are data.
    Pair(ConstId, ConstId),
}

impl Constant {
    pub fn float(value: f64) -> Self {
        Constant::Float((value + 0.0).to_bits())
    }

    /// A large int is rounded.
    pub fn number(&self) -> Option<f64> {
        match *self {
            Constant::Int(n) => Some(n as f64),
            Constant::Float(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn is_negative(&self) -> bool {
        self.number().is_some_and(|n| n < 0.0)
    }
}

impl ConstId {
    pub const UNIT: Self = Self(0);
    pub const FALSE: Self = Self(1);
    pub const TRUE: Self = Self(2);
    pub const NIL: Self = Self(3);
    pub const CONS: Self = Self(4);
    pub const BOTV: Self = Self(5);
    pub const SET_MARK: Self = Self(6);
    pub const ZERO: Self = Self(7);
}

/// A pair comes after its components, and the constants that [`ConstId`] names come first.
#[derive(Clone, Debug)]
pub struct Constants(IndexSet<Constant>);

impl Default for Constants {
    fn default() -> Self {
        let symbols = ["()", "false", "true", "'nil", "'cons"].map(|name| Constant::Symbol(name.into()));
        Constants(symbols.into_iter().chain([Constant::BotV, Constant::SetMark, Constant::Int(0)]).collect())
    }
}

impl Constants {
    pub fn intern(&mut self, constant: Constant) -> ConstId {
        ConstId::new(self.0.insert_full(constant).0)
    }

    /// The symbol `'name`.
    pub fn symbol(&mut self, name: &str) -> ConstId {
        self.intern(Constant::Symbol(format!("'{name}").into()))
    }

    pub fn find(&self, constant: &Constant) -> Option<ConstId> {
        self.0.get_index_of(constant).map(ConstId::new)
    }

    pub fn get(&self, id: ConstId) -> &Constant {
        &self.0[id.index()]
    }

    pub fn numbers(&self) -> impl Iterator<Item = (ConstId, Constant)> {
        let numbers = self.0.iter().enumerate().filter(|(_, constant)| constant.number().is_some());
        numbers.map(|(at, number)| (ConstId::new(at), number.clone()))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Constant> {
        self.0.iter()
    }

    /// The constant as source text, cut short if it is long.
    pub fn show(&self, id: ConstId) -> String {
        let mut text = String::new();
        let _ = self.write(&mut text, id);
        text
    }

    fn write(&self, out: &mut String, id: ConstId) -> fmt::Result {
        match self.get(id) {
            _ if out.len() > 60 => out.write_str("..").and(Err(fmt::Error)),
            Constant::BotV => out.write_str("botv"),
            Constant::SetMark => out.write_str("<set>"),
            Constant::Symbol(name) => out.write_str(name),
            Constant::Int(n) => write!(out, "{n}"),
            Constant::Float(bits) => write_float(out, f64::from_bits(*bits)),
            Constant::Str(text) => write_string(out, text),
            Constant::Pair(left, right) => deeper(|| {
                out.push('(');
                self.write(out, *left)?;
                out.push_str(", ");
                self.write(out, *right)?;
                out.write_char(')')
            }),
        }
    }
}

/// Writes the shortest digits that read back as `value`, with a `.` or a signed exponent of two digits or more.
pub fn write_float(out: &mut impl Write, value: f64) -> fmt::Result {
    let text = format!("{value:?}");
    match text.split_once('e') {
        Some((digits, exponent)) => match exponent.strip_prefix('-') {
            Some(exponent) => write!(out, "{digits}e-{exponent:0>2}"),
            None => write!(out, "{digits}e+{exponent:0>2}"),
        },
        None => out.write_str(&text),
    }
}

/// Writes a string literal that reads back as `text`.
pub fn write_string(out: &mut impl Write, text: &str) -> fmt::Result {
    out.write_char('"')?;
    let mut plain = 0;
    for (at, c) in text.char_indices().filter(|&(_, c)| c == '"' || c == '\\' || c.is_control()) {
        out.write_str(&text[plain..at])?;
        write!(out, "{}", c.escape_default())?;
        plain = at + c.len_utf8();
    }
    out.write_str(&text[plain..])?;
    out.write_char('"')
}
