//! What the compiler can know of a word.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Int,
    Float,
    Str,
    Bool,
    /// An unordered symbol other than a boolean.
    Symbol,
    /// A symbol of an `order`. It is not data, but it is never a reference either.
    Ordered,
    Data,
    Any,
}

impl Type {
    pub fn is_number(self) -> bool {
        matches!(self, Type::Int | Type::Float)
    }

    pub fn is_known(self) -> bool {
        !matches!(self, Type::Data | Type::Any)
    }
}
