//! Finds where each way to a missing value ends, by asking the engine for its prefixes.

use super::absence::{Absence, Attempt};
use super::session::Session;
use super::{Query, Snapshot};
use crate::base::limits::{Gauges, Limits, Watchdog};
use crate::base::{EngineState, Error};
use crate::files::with_times_read;
use crate::value::Value;
use lamvee_compiler::source::{EXPRESSION, printable};
use lamvee_compiler::why::paths::{Cause, Goal, Path, Paths, Step, Wanted, argument};

/// How many definitions deep the search goes, and how many it goes into in all.
const MAX_DEPTH: usize = 4;
const MAX_CAUSES: usize = 12;
const SAMPLES: usize = 3;
/// A wanted value is taken apart into at most so many.
const MAX_PARTS: usize = 64;

type Values = Vec<(String, Value)>;

struct Search<'a> {
    session: &'a Session,
    paths: Paths<'a>,
    limits: Limits,
    watchdog: Watchdog<'a>,
    /// The facts that have been gone into.
    seen: Vec<String>,
}

/// On one line, and cut short if it is long.
fn brief(text: impl ToString) -> String {
    let text = printable(&Vec::from_iter(text.to_string().lines().map(str::trim)).join(" "));
    text.char_indices().nth(120).map_or(text.clone(), |(end, _)| format!("{}…", &text[..end]))
}

fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || c == '_') && text.chars().all(|c| c.is_alphanumeric() || c == '_')
}

/// Gives each part of the value a name among the `values`, so that it is never put into source text.
fn wanted(value: &Value, values: &mut Values) -> Wanted {
    let (given, operator) = match value {
        Value::BotV => return Wanted::Anything,
        _ if values.len() > MAX_PARTS => (value, "=="),
        Value::Tuple(parts) if parts.len() <= MAX_PARTS => {
            let parts = Vec::from_iter(parts.iter().map(|part| wanted(part, values)));
            return parts
                .into_iter()
                .rev()
                .reduce(|rest, part| Wanted::Pair(part.into(), rest.into()))
                .unwrap_or(Wanted::Anything);
        }
        Value::Frozen(record) if matches!(**record, Value::Record(_)) => return wanted(record, values),
        Value::Record(fields) if fields.iter().all(|(name, _)| is_name(name)) => {
            return Wanted::Record(fields.iter().map(|(name, part)| (name.clone(), wanted(part, values))).collect());
        }
        Value::AtMost(number) => (&**number, "<="),
        Value::AtLeast(number) => (&**number, ">="),
        _ => (value, "=="),
    };
    values.push((format!("__wanted_{}", values.len()), given.clone()));
    Wanted::Given(values[values.len() - 1].0.clone(), operator)
}

fn fact(subject: &str, goal: &Goal, element: &Value) -> String {
    match (goal, element) {
        (Goal::True, _) => format!("`{subject}` does not hold"),
        (Goal::Element(_), Value::BotV) => format!("`{subject}` is empty"),
        (Goal::Element(_), _) => format!("{element} is not in `{subject}`"),
        (Goal::Value(_), Value::BotV) => format!("`{subject}` has no value"),
        (Goal::Value(_), _) => format!("`{subject}` is not {element}"),
    }
}

impl Session {
    pub fn why_not(&self, query: &Query, mut element: Value) -> Result<Absence, Error> {
        let _span = tracing::info_span!("why").entered();
        let (program, subject) = (&self.settings.program, brief(query.expression.trim()));
        if let Some(output) = program.outputs().position(|name| name == query.expression) {
            element = with_times_read(element, &program.0.headings[output]);
        }
        let mut values = query.values.clone();
        if program.is_souffle() {
            return Ok(Absence {
                fact: fact(&subject, &Goal::Element(Wanted::Anything), &element),
                clauses: Vec::new(),
            });
        }
        let gauges = Gauges::with_limits_beside(&self.gauges, query.limits);
        let paths = Paths::new(program.source(), &query.expression);
        let mut search =
            Search { session: self, paths, limits: query.limits, watchdog: Watchdog::new(&gauges), seen: Vec::new() };

        // A large set need not be read to tell that it is one.
        let is_set =
            search.ask(format!("for _ in ({}\n) -> true", query.expression), &values)?.value() == Value::Bool(true);
        let value =
            if is_set { Value::Set(vec![].into()) } else { search.ask(query.expression.clone(), &values)?.value() };
        let goal = match (&value, &element) {
            (Value::Bot | Value::Bool(_), Value::BotV | Value::Bool(true)) => Goal::True,
            (Value::Set(_) | Value::Frozen(_) | Value::Bot, _) => Goal::Element(wanted(&element, &mut values)),
            _ => Goal::Value(wanted(&element, &mut values)),
        };
        let locals = Vec::from_iter(query.values.iter().map(|(name, _)| name.clone()));
        let paths = search.paths.of_expression(&locals, &goal);
        let is_call = matches!(&paths[..], [only] if only.steps.len() == 2 && only.steps[1].cause.is_some());
        let mut clauses = search.attempts(&paths, &values, 0)?;
        // The expression only names the definition that is asked about.
        if let Some(inner) = clauses
            .first_mut()
            .filter(|_| is_call)
            .and_then(|only| only.because.take_if(|_| only.failed.ends_with(&subject)))
        {
            clauses = inner.clauses;
        }
        Ok(Absence { fact: fact(&subject, &goal, &element), clauses })
    }
}

impl Search<'_> {
    fn ask(&mut self, expression: String, values: &Values) -> Result<Snapshot, Error> {
        if let Some(limit) = self.watchdog.check() {
            return Err(Error::Limit { limit, place: None, state: EngineState::Unchanged });
        }
        let query = Query { expression, values: values.clone(), limits: self.limits };
        Ok(self.session.answer(self.session.start_query(&query)?)?.value)
    }

    /// These expressions for each way through the steps, as a tuple that ends in `()`.
    fn rows(&mut self, expressions: &[String], steps: &[Step], values: &Values) -> Result<Snapshot, Error> {
        let parts = String::from_iter(expressions.iter().map(|own| format!("[{own}\n], ")));
        let qualifiers = String::from_iter(steps[1..].iter().map(|step| format!(", {}", step.text)));
        self.ask(format!("{{ ({parts}()) | true{qualifiers} }}"), values)
    }

    fn attempts(&mut self, paths: &[Path], values: &Values, depth: usize) -> Result<Vec<Attempt>, Error> {
        let mut attempts = Vec::new();
        for path in paths {
            if path.filters.is_empty() || self.ask(path.filters.join(" && "), values)?.value() == Value::Bool(true) {
                attempts.extend(self.attempt(path, values, depth)?);
            }
        }
        Ok(attempts)
    }

    /// `None` if no step fails.
    fn attempt(&mut self, path: &Path, values: &Values, depth: usize) -> Result<Option<Attempt>, Error> {
        // A longer prefix knows more of what is wanted, and so costs less.
        let mut passed = path.steps.len();
        while passed > 1 && self.rows(&[], &path.steps[..passed], values)?.count() == Some(0) {
            passed -= 1;
        }
        let (before, Some(step)) = (&path.steps[..passed], path.steps.get(passed)) else { return Ok(None) };
        let bound = indexmap::IndexSet::<&String>::from_iter(before.iter().flat_map(|step| &step.binds));
        let names = bound
            .iter()
            .map(|&name| (name.clone(), name.clone()))
            .chain(step.needs.iter().map(|(name, value)| (brief(name), value.clone())));
        let (names, expressions): (Vec<String>, Vec<String>) = names.unzip();
        let rows = self.rows(&expressions, before, values)?;
        let sample = |row: Value| {
            let shown = names.iter().cloned().zip(parts(&row)).filter(|(_, value)| *value != Value::Function);
            shown.map(|(name, value)| (name, brief(value))).collect()
        };
        let samples = rows.elements().take(SAMPLES).map(sample).collect();

        let sources = self.session.unit().sources();
        let (file, line) = if step.span.file == 0 {
            (sources.files[0].name.clone(), sources.position(step.span).0)
        } else {
            (EXPRESSION.to_owned(), 1)
        };
        let cause = step.cause.as_ref().filter(|_| depth < MAX_DEPTH && self.seen.len() < MAX_CAUSES);
        let because = cause.map(|cause| self.because(cause, before, values, depth)).transpose()?.flatten();
        let passed = before[1..]
            .iter()
            .filter(|step| !step.shown.starts_with("the parameter"))
            .map(|step| brief(&step.shown))
            .collect();
        Ok(Some(Attempt {
            file,
            line,
            passed,
            failed: brief(&step.shown),
            ways: rows.count().unwrap_or(0),
            samples,
            because,
        }))
    }

    fn because(
        &mut self,
        cause: &Cause,
        before: &[Step],
        values: &Values,
        depth: usize,
    ) -> Result<Option<Absence>, Error> {
        let expressions = Vec::from_iter(cause.arguments.iter().chain(&cause.element).cloned());
        let Some(mut arguments) = self.rows(&expressions, before, values)?.elements().next().as_ref().map(parts) else {
            return Ok(None);
        };
        let element = cause.element.as_ref().and_then(|_| arguments.pop()).unwrap_or(Value::BotV);
        let shown = |value: &Value| {
            if matches!(value, Value::Int(..0)) { format!(" ({value})") } else { format!(" {}", brief(value)) }
        };
        let subject = format!("{}{}", cause.name, String::from_iter(arguments.iter().map(shown)));
        let mut values = Values::from_iter(arguments.into_iter().enumerate().map(|(at, value)| (argument(at), value)));
        let goal = if cause.element.is_some() { Goal::Element(wanted(&element, &mut values)) } else { Goal::True };
        let fact = fact(&subject, &goal, &element);
        if self.seen.contains(&fact) {
            return Ok(None);
        }
        self.seen.push(fact.clone());
        match self.attempts(&self.paths.of_definition(&cause.name, cause.arguments.len(), &goal), &values, depth + 1) {
            // An argument such as a function cannot be given to a query.
            Err(Error::Usage(_)) => Ok(None),
            clauses => Ok(Some(Absence { fact, clauses: clauses? })),
        }
    }
}

/// The values in one of [`Search::rows`]. Each is a list of one, so that a tuple among them stays whole.
fn parts(row: &Value) -> Vec<Value> {
    row.components()
        .iter()
        .filter_map(|part| if let Value::List(only) = part { only.first().cloned() } else { None })
        .collect()
}
