//! Values as a Rust program sees them.

mod convert;
mod given;
mod json;
mod json_row;
mod print;
mod spelling;
mod table;
mod typed;
mod verdict;
mod words;

pub use convert::FromValue;
pub(crate) use json_row::JsonRow;
pub(crate) use print::separated;
pub use spelling::{Quotes, Spelling};
pub(crate) use table::Table;
pub(crate) use verdict::Verdict;

use lamvee_compiler::util::deeper;
use std::fmt;

/// An observed value, or a row to insert. It prints as `lamvee run` prints it.
///
/// ```
/// use lamvee::Value;
///
/// let row = Value::from((1, "a", 2.5));
/// assert_eq!(row.to_string(), r#"(1, "a", 2.5)"#);
/// assert_eq!(row.json().to_string(), r#"[1, "a", 2.5]"#);
/// assert_eq!(row.to::<(i64, String, f64)>(), Some((1, "a".to_owned(), 2.5)));
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// No output.
    Bot,
    /// A value about which nothing is known.
    BotV,
    /// `()`
    Unit,
    /// `true` or `false`.
    Bool(bool),
    /// An int.
    Int(i64),
    /// A finite float.
    Float(f64),
    /// A string.
    Str(String),
    /// A symbol, without its quote.
    Symbol(String),
    /// Two or more components. The last is never a tuple: `(1, (2, 3))` is `(1, 2, 3)`.
    Tuple(Items<Value>),
    /// A whole list.
    List(Items<Value>),
    /// The known heads of a list, and then its tail, which is not a list.
    PartialList(Items<Value>),
    /// The maximal elements of a set, in printing order.
    Set(Items<Value>),
    /// The fields that are not `bot`, by name.
    Record(Items<(String, Value)>),
    /// A function that is not a record.
    Function,
    /// A lower bound on a number.
    AtLeast(Box<Value>),
    /// An upper bound on a number.
    AtMost(Box<Value>),
    /// A set, a bound or an ordered symbol that can grow no more.
    Frozen(Box<Value>),
    /// The version and payload of each latest write.
    Versioned(Items<(Value, Value)>),
}

/// The parts of a [`Value`]. It is a slice that can nest to any depth without overflowing the stack.
pub struct Items<T>(Vec<T>);

impl<T> std::ops::Deref for Items<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> From<Vec<T>> for Items<T> {
    fn from(items: Vec<T>) -> Self {
        Items(items)
    }
}

impl<T> FromIterator<T> for Items<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Items(items.into_iter().collect())
    }
}

impl<T> IntoIterator for Items<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(mut self) -> Self::IntoIter {
        std::mem::take(&mut self.0).into_iter()
    }
}

impl<T> Drop for Items<T> {
    fn drop(&mut self) {
        deeper(|| self.0.clear());
    }
}

impl<T: Clone> Clone for Items<T> {
    fn clone(&self) -> Self {
        deeper(|| Items(self.0.clone()))
    }
}

impl<T: PartialEq> PartialEq for Items<T> {
    fn eq(&self, other: &Self) -> bool {
        deeper(|| self.0 == other.0)
    }
}

impl<T: fmt::Debug> fmt::Debug for Items<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        deeper(|| self.0.fmt(out))
    }
}

impl Value {
    /// The right-nested tuple of these components. Of one it is that one, and of none it is `()`.
    pub fn tuple(components: impl IntoIterator<Item = Value>) -> Value {
        let mut components: Vec<Value> = components.into_iter().collect();
        if let [_, .., last] = &components[..]
            && !matches!(last, Value::Tuple(_))
        {
            return Value::Tuple(components.into());
        }
        match components.pop() {
            None => return Value::Unit,
            Some(only) if components.is_empty() => return only,
            Some(Value::Tuple(rest)) => components.extend(rest),
            Some(last) => components.push(last),
        }
        Value::Tuple(components.into())
    }

    /// The value as a Rust type, if it is of that kind.
    pub fn to<T: FromValue>(&self) -> Option<T> {
        T::from_value(self)
    }

    /// The components of a tuple, or else the value alone.
    pub(crate) fn components(&self) -> &[Value] {
        if let Value::Tuple(components) = self { components } else { std::slice::from_ref(self) }
    }
}
