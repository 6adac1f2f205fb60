//! Python's values to the engine's, and back.

use crate::errors::{input_error, usage_error};
use lamvee::Value;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PySet, PyString, PyTuple};
use pyo3::{IntoPyObjectExt, intern};

/// Python hashes and compares nested tuples on the machine's stack.
const MAX_DEPTH: usize = 100;
const ROWS_BETWEEN_LOOKS: usize = 1 << 14;

/// The classes of `lamvee._values`.
pub struct Classes<'py>(Bound<'py, PyModule>);

impl<'py> Classes<'py> {
    pub fn new(py: Python<'py>) -> PyResult<Self> {
        py.import("lamvee._values").map(Classes)
    }

    fn make(&self, class: &str, content: impl IntoPyObject<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.0.getattr(class)?.call1((content,))
    }

    pub fn set(&self, elements: impl Iterator<Item = Value>) -> PyResult<Bound<'py, PyAny>> {
        let set = PySet::empty(self.0.py())?;
        for (count, element) in elements.enumerate() {
            set.add(self.to_python(&element, 0)?)?;
            if count % ROWS_BETWEEN_LOOKS == 0 {
                self.0.py().check_signals()?;
            }
        }
        Ok(set.into_any())
    }

    /// Whatever is inside a set can be hashed.
    pub fn to_python(&self, value: &Value, depth: usize) -> PyResult<Bound<'py, PyAny>> {
        let py = self.0.py();
        if depth > MAX_DEPTH {
            return Err(usage_error(py, format!("this value nests more than {MAX_DEPTH} deep: take it as text")));
        }
        let inner = |value: &Value| self.to_python(value, depth + 1);
        let all = |items: &[Value]| items.iter().map(inner).collect::<PyResult<Vec<_>>>();
        match value {
            Value::Int(n) => n.into_bound_py_any(py),
            Value::Str(text) => text.into_bound_py_any(py),
            Value::Float(x) => x.into_bound_py_any(py),
            Value::Bool(holds) => holds.into_bound_py_any(py),
            Value::Tuple(items) => PyTuple::new(py, all(items)?).map(Bound::into_any),
            Value::Unit => Ok(PyTuple::empty(py).into_any()),
            Value::Bot => Ok(py.None().into_bound(py)),
            Value::Symbol(name) if name == "null" => Ok(py.None().into_bound(py)),
            Value::Symbol(name) => self.make("Symbol", name),
            Value::List(items) => self.make("List", all(items)?),
            Value::Set(items) => PyFrozenSet::new(py, all(items)?).map(Bound::into_any),
            Value::Frozen(content) => inner(content),
            Value::AtLeast(number) => self.make("AtLeast", inner(number)?),
            Value::AtMost(number) => self.make("AtMost", inner(number)?),
            Value::Record(fields) => {
                let fields = fields.iter().map(|(name, value)| Ok((name, inner(value)?)));
                self.make("Record", fields.collect::<PyResult<Vec<_>>>()?)
            }
            other => self.make("Opaque", other.to_string()),
        }
    }

    /// A row of an input: a tuple or a list of cells, a mapping by column name, or one cell.
    pub fn row(&self, row: &Bound<'py, PyAny>) -> PyResult<Value> {
        let is_array = || {
            row.hasattr(intern!(row.py(), "__array__")).unwrap_or(false)
                && row.len().is_ok()
                && !row.is_instance_of::<PyString>()
        };
        match row.cast::<PyTuple>() {
            Ok(cells) => Ok(row_of(cells.iter().map(|cell| self.cell(&cell)).collect::<PyResult<_>>()?)),
            Err(_) if let Some(scalar) = plain_scalar(row)? => Ok(scalar),
            Err(_) if row.is_instance_of::<PyList>() || is_array() => {
                Ok(row_of(row.try_iter()?.map(|cell| self.cell(&cell?)).collect::<PyResult<_>>()?))
            }
            Err(_) if let Ok(fields) = row.cast::<PyDict>() => Ok(Value::Record(
                fields.iter().map(|(name, cell)| Ok((name.extract()?, self.cell(&cell)?))).collect::<PyResult<_>>()?,
            )),
            Err(_) => self.cell(row),
        }
    }

    /// A date goes as its text, so that its column decides between days and microseconds.
    fn cell(&self, cell: &Bound<'py, PyAny>) -> PyResult<Value> {
        match plain_scalar(cell)? {
            Some(scalar) => Ok(scalar),
            None if cell.is_instance(&self.0.getattr("date")?)? => {
                Ok(Value::Str(cell.call_method0("isoformat")?.extract()?))
            }
            None => self.to_value(cell, 1),
        }
    }

    fn items(&self, items: &Bound<'py, PyAny>, depth: usize) -> PyResult<Vec<Value>> {
        items.try_iter()?.map(|item| self.to_value(&item?, depth + 1)).collect()
    }

    /// `None` is the symbol `'null`, and `...` is `botv`.
    pub fn to_value(&self, object: &Bound<'py, PyAny>, depth: usize) -> PyResult<Value> {
        if let Some(scalar) = plain_scalar(object)? {
            return Ok(scalar);
        }
        let py = object.py();
        if depth > MAX_DEPTH {
            return Err(input_error(py, format!("this value nests more than {MAX_DEPTH} deep")));
        }
        let is = |class: &str| object.is_instance(&self.0.getattr(class)?);
        let number = || self.to_value(&object.getattr("value")?, depth + 1).map(Box::new);
        Ok(match () {
            _ if object.is(py.Ellipsis()) => Value::BotV,
            _ if object.is_instance_of::<PyList>() || is("List")? => Value::List(self.items(object, depth)?.into()),
            _ if object.is_instance_of::<PyTuple>() => Value::tuple(self.items(object, depth)?),
            _ if object.is_instance_of::<PySet>() => Value::Set(self.items(object, depth)?.into()),
            _ if object.is_instance_of::<PyFrozenSet>() => {
                Value::Frozen(Value::Set(self.items(object, depth)?.into()).into())
            }
            _ if object.is_instance_of::<PyDict>() || is("Record")? => {
                let field = |name: Bound<'py, PyAny>| {
                    Ok((name.extract()?, self.to_value(&object.get_item(&name)?, depth + 1)?))
                };
                Value::Record(object.try_iter()?.map(|name| field(name?)).collect::<PyResult<_>>()?)
            }
            _ if is("Symbol")? => Value::Symbol(object.getattr("name")?.extract()?),
            _ if is("AtLeast")? => Value::AtLeast(number()?),
            _ if is("AtMost")? => Value::AtMost(number()?),
            _ if is("date")? => Value::Int(self.0.getattr("since_1970")?.call1((object,))?.extract()?),
            _ if is("Integral")? => Value::Int(int(object)?),
            _ if is("Real")? => Value::Float(object.extract()?),
            _ => return Err(input_error(py, format!("a `{}` is no value of Lamvee", object.get_type().name()?))),
        })
    }
}

/// A tuple as the last cell must not be taken for further cells.
fn row_of(cells: Vec<Value>) -> Value {
    if let [Value::Int(_) | Value::Float(_) | Value::Str(_) | Value::Symbol(_) | Value::Bool(_)] | [] = cells[..] {
        Value::tuple(cells)
    } else {
        Value::Tuple(cells.into())
    }
}

fn int(object: &Bound<'_, PyAny>) -> PyResult<i64> {
    object.extract().map_err(|_| input_error(object.py(), "an int must fit in 64 bits".to_owned()))
}

fn plain_scalar(object: &Bound<'_, PyAny>) -> PyResult<Option<Value>> {
    Ok(Some(match () {
        _ if object.is_instance_of::<PyBool>() => Value::Bool(object.extract()?),
        _ if object.is_instance_of::<PyInt>() => Value::Int(int(object)?),
        _ if object.is_instance_of::<PyString>() => Value::Str(object.extract()?),
        _ if object.is_instance_of::<PyFloat>() => Value::Float(object.extract()?),
        _ if object.is_none() => Value::Symbol("null".to_owned()),
        _ => return Ok(None),
    }))
}
