//! Rust scalars, tuples and vectors to and from values.

use super::Value;

/// A Rust type that some values convert to.
pub trait FromValue: Sized {
    /// `None` if the value is of another kind, or does not fit.
    fn from_value(value: &Value) -> Option<Self>;
}

macro_rules! conversions {
    ($($rust:ty: $from:pat => $to:expr, $input:pat => $value:expr;)*) => {$(
        impl FromValue for $rust {
            fn from_value(value: &Value) -> Option<Self> {
                if let $from = value { $to } else { None }
            }
        }

        impl From<$rust> for Value {
            fn from($input: $rust) -> Value {
                $value
            }
        }
    )*};
}

conversions! {
    (): Value::Unit => Some(()), () => Value::Unit;
    bool: Value::Bool(holds) => Some(*holds), holds => Value::Bool(holds);
    i64: Value::Int(n) => Some(*n), n => Value::Int(n);
    i32: Value::Int(n) => (*n).try_into().ok(), n => Value::Int(n.into());
    u32: Value::Int(n) => (*n).try_into().ok(), n => Value::Int(n.into());
    f64: Value::Float(x) => Some(*x), x => Value::Float(x);
    String: Value::Str(text) => Some(text.clone()), text => Value::Str(text);
}

impl From<&str> for Value {
    fn from(text: &str) -> Value {
        Value::Str(text.to_owned())
    }
}

impl<T: Clone + Into<Value>> From<&T> for Value {
    fn from(value: &T) -> Value {
        value.clone().into()
    }
}

impl FromValue for Value {
    fn from_value(value: &Value) -> Option<Value> {
        Some(value.clone())
    }
}

/// The elements of a list, or of a set, frozen or not.
impl<T: FromValue> FromValue for Vec<T> {
    fn from_value(value: &Value) -> Option<Self> {
        match value {
            Value::List(items) | Value::Set(items) => items.iter().map(T::from_value).collect(),
            Value::Frozen(content) => content.to(),
            _ => None,
        }
    }
}

/// Tuples nest to the right, so the last component of a Rust tuple takes all that is left of a longer one.
macro_rules! tuples {
    ($last:ident) => {};
    ($first:ident $($rest:ident)+) => {
        tuples!(@both $first $($rest)+);
        tuples!($($rest)+);
    };
    (@both $($name:ident)+) => {
        impl<$($name: Into<Value>),+> From<($($name,)+)> for Value {
            #[allow(non_snake_case)]
            fn from(($($name,)+): ($($name,)+)) -> Value {
                Value::tuple([$($name.into()),+])
            }
        }

        impl<$($name: FromValue),+> FromValue for ($($name,)+) {
            fn from_value(value: &Value) -> Option<Self> {
                let (mut rest, mut wanted) = (value.components(), [$(stringify!($name)),+].len());
                Some(($(next_component::<$name>(&mut rest, &mut wanted)?,)+))
            }
        }
    };
}

tuples!(A B C D E F G H I J K L);

fn next_component<T: FromValue>(rest: &mut &[Value], wanted: &mut usize) -> Option<T> {
    *wanted -= 1;
    if *wanted == 0 && rest.len() > 1 {
        return Value::tuple(rest.iter().cloned()).to();
    }
    rest.split_off_first()?.to()
}
