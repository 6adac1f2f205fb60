//! From a question to the ways in which it holds.

use super::facts::Fact;
use super::premises::Way;
use super::solve::{Bounds, Solver};
use crate::base::limits::Limit;
use crate::flow::outcome::Observation;
use crate::value::Value;
use crate::words::{UNIT, Word, is_data};
use lamvee_compiler::ir::{BirthplaceId, Merge, Operand, OutputForm, RealmId, RelationId, Tag, Template};
use lamvee_compiler::source::Span;
use lamvee_compiler::util::deeper;

pub struct Goal {
    pub text: String,
    /// Where a `top` arose.
    pub span: Option<Span>,
    pub ways: Vec<Way>,
    /// Whether more rows in the inputs could not make a bigger element take its place.
    pub is_data: bool,
}

/// The components of the right-nested pairs that a tuple or a list is.
fn paired(value: &Value) -> Option<Vec<Value>> {
    let symbol = |name: &str| Value::Symbol(name.to_owned());
    let cells = |heads: &[Value]| Vec::from_iter(heads.iter().flat_map(|head| [symbol("cons"), head.clone()]));
    let (mut components, last) = match value {
        Value::List(items) => return Some([cells(items), vec![symbol("nil"), Value::Unit]].concat()),
        Value::PartialList(items) => items.split_last().map(|(last, heads)| (cells(heads), last))?,
        Value::Tuple(items) => items.split_last().map(|(last, first)| (first.to_vec(), last))?,
        _ => return None,
    };
    components.extend(paired(last).unwrap_or_else(|| vec![last.clone()]));
    Some(components)
}

/// Whether what is asked for is at or below a value, where a number also stands for a bound on it.
fn fits(asked: &Value, value: &Value) -> bool {
    let number = |value: &Value| value.to::<f64>().or(value.to::<i64>().map(|n| n as f64));
    let all = |asked: &[Value], values: &[Value]| {
        asked.len() == values.len() && asked.iter().zip(values).all(|(a, b)| fits(a, b))
    };
    deeper(|| match (asked, value) {
        (Value::BotV, _) => true,
        (Value::AtLeast(a), Value::AtLeast(b)) => a == b || number(a) < number(b),
        (Value::AtMost(a), Value::AtMost(b)) => a == b || number(a) > number(b),
        (Value::Frozen(a), Value::Frozen(b)) => fits(a, b) && fits(b, a),
        (Value::Int(_) | Value::Float(_), Value::AtLeast(content) | Value::AtMost(content)) => asked == &**content,
        (Value::Record(_), Value::Frozen(content)) => fits(asked, content),
        (_, Value::Frozen(content)) => fits(asked, content) && fits(content, asked),
        (Value::List(a), Value::List(b)) => all(a, b),
        (Value::Tuple(a), Value::Tuple(b)) if a.len() == b.len() || !fits(&a[0], &b[0]) => all(a, b),
        // JSON spells a partial list as the pairs that it is.
        _ if let (Some(a), Some(b)) = (paired(asked), paired(value)) => {
            let is_open = a.len() < b.len() && a.last() == Some(&Value::BotV);
            all(&a, if is_open { &b[..a.len()] } else { &b })
        }
        (Value::Versioned(a), Value::Versioned(b)) => {
            a.iter().all(|(version, a)| b.iter().any(|(other, b)| version == other && fits(a, b)))
        }
        (Value::Set(a), Value::Set(b)) => a.iter().all(|a| b.iter().any(|b| fits(a, b))),
        (Value::Record(a), Value::Record(b)) => {
            a.iter().all(|(name, a)| b.iter().any(|(other, b)| name == other && fits(a, b)))
        }
        _ => asked == value,
    })
}

impl Solver<'_, '_> {
    pub fn element(&mut self, output: usize, asked: &Value) -> Result<Option<Goal>, Limit> {
        let (record, own) = (self.record, &self.record.inquiry.lowered.outputs[output]);
        let (relation, template, is_set) = match &own.form {
            OutputForm::Set { relation, template, .. } => (*relation, template, true),
            OutputForm::Value { relation, template } => (*relation, template, false),
            &OutputForm::Cell(place) => return Ok(self.in_cell(output, place, asked)),
        };
        let mut pattern = vec![None; record.inquiry.lowered.relations[relation].arity];
        if is_set {
            self.fix(template, asked, &mut pattern);
        }
        let mut ways =
            self.by_rules(relation, &pattern, Bounds { before: u64::MAX, solutions: usize::MAX, work: usize::MAX })?;
        let elements = |way: &Way| Some(record.store.instantiate(template, &self.head(relation, way)?));
        let mut found: Vec<(Word, Way)> = ways.drain(..).filter_map(|way| Some((elements(&way)?, way))).collect();

        // A value is the join of its rows, and an element counts only if no other is above it.
        let mut words: Vec<Word> = found.iter().map(|&(word, _)| word).collect();
        let is_joined = !is_set && record.inquiry.lowered.relations[relation].merge == Merge::Set;
        words = if is_joined {
            Vec::from_iter(words.into_iter().reduce(|a, b| record.store.pointwise_lub(a, b)))
        } else {
            record.store.maximal(words)
        };
        let single = has_single_precision(&record.unit).then(|| as_single_precision(asked));
        let asked = single.as_ref().unwrap_or(asked);
        let has_element = |value: &Value| matches!(value, Value::Frozen(set) if !is_set && matches!(&**set, Value::Set(items) if items.iter().any(|item| fits(asked, item))));
        let Some((word, value)) = words
            .into_iter()
            .map(|word| (word, record.store.value(word)))
            .find(|(_, value)| fits(asked, value) || has_element(value))
        else {
            return Ok(None);
        };
        let ways = match found.iter().any(|&(other, _)| other == word) {
            true => found.extract_if(.., |(other, _)| *other == word).map(|(_, way)| way).collect(),
            false => vec![Way::resting_on(found.into_iter().flat_map(|(_, way)| way.premises).collect())],
        };
        let shown = record.store.brief(word);
        let text = match record.unit.is_souffle() {
            true => format!(
                "{}({})",
                own.name,
                Vec::from_iter(value.components().iter().filter(|&cell| *cell != Value::Unit).map(Value::to_string))
                    .join(", ")
            ),
            false if is_set => format!("{shown} in {}", own.name),
            false => format!("{} = {shown}", own.name),
        };
        Ok(Some(Goal { text, span: None, ways, is_data: is_data(word) }))
    }

    fn head(&self, relation: RelationId, way: &Way) -> Option<Vec<Word>> {
        let (_, position, values) = way.rule.as_ref()?;
        let word = |column: &Operand| match *column {
            Operand::Var(var) => values[var.index()],
            Operand::Const(constant) => Some(self.record.store.constant(constant)),
        };
        self.record.inquiry.reasons[relation.index()][*position].rule.columns.iter().map(word).collect()
    }

    /// The word of a scalar.
    fn scalar(&self, value: &Value) -> Option<Word> {
        let value = if has_single_precision(&self.record.unit) { &as_single_precision(value) } else { value };
        let is_scalar =
            matches!(value, Value::Int(_) | Value::Float(_) | Value::Str(_) | Value::Symbol(_) | Value::Bool(_));
        self.record.store.given(Some(value).filter(|_| is_scalar)?).ok()?.1.pop().filter(|&word| is_data(word))
    }

    /// Fills in the columns that the value is sure to have.
    fn fix(&self, template: &Template, value: &Value, pattern: &mut [Option<Word>]) {
        match (template, value) {
            (&Template::Column(column), _) => pattern[column] = self.scalar(value),
            (Template::Pair(left, right), Value::Tuple(items)) => {
                self.fix(left, &items[0], pattern);
                self.fix(right, &Value::tuple(items[1..].iter().cloned()), pattern);
            }
            (Template::Record { .. }, Value::Frozen(record)) => self.fix(template, record, pattern),
            (Template::Record { fields, .. }, Value::Record(given)) => {
                for (symbol, field) in fields {
                    let name = self.record.store.field_name(self.record.store.constant(*symbol));
                    given.iter().filter(|(own, _)| *own == name).for_each(|(_, value)| self.fix(field, value, pattern));
                }
            }
            _ => {}
        }
    }

    /// An element that is data is a row of its cell. For any other, the whole cell is explained.
    fn in_cell(&self, output: usize, place: BirthplaceId, asked: &Value) -> Option<Goal> {
        let (record, program) = (self.record, &self.record.inquiry.lowered);
        let position =
            program.outputs[..output].iter().filter(|other| matches!(other.form, OutputForm::Cell(_))).count();
        let (observed, name) = (&record.cells[position], &program.outputs[output].name);
        let word = observed.words().iter().copied().find(|&word| fits(asked, &record.store.value(word)))?;
        let (cells, root) =
            (program.realms[RealmId::MAIN].cells.as_ref()?, record.store.node(Tag::Cell(place), UNIT, UNIT));
        let way = match record.facts.all(cells.element, &[Some(root), Some(word)], u64::MAX).pop() {
            Some((time, row)) => Way::resting_on(vec![(time, Fact { relation: cells.element, row })]),
            None => self.whole_value(cells, root),
        };
        let shown = record.store.brief(word);
        let text =
            if let Observation::Set(_) = observed { format!("{shown} in {name}") } else { format!("{name} = {shown}") };
        Some(Goal { text, span: None, ways: vec![way], is_data: false })
    }

    /// The ways to the row that has ended the run. A `top` that no row stands for has only its message.
    pub fn top(&self, (span, message): (Span, String)) -> Goal {
        let (record, program) = (self.record, &self.record.inquiry.lowered);
        let mut ways = Vec::new();
        for &(report, relation) in
            record.inquiry.witnesses.iter().filter(|&&(report, _)| program.reports[report].span == span)
        {
            let is_told = |row: &[Word]| {
                record.store.report_verdict(&program.reports[report].finding, [row[0], row[1]])
                    == crate::value::Verdict::Top(message.clone())
            };
            let rows = record.facts.all(relation, &[None; 2], u64::MAX).into_iter().filter(|(_, row)| is_told(row));
            ways.extend(rows.map(|(time, row)| Way::resting_on(vec![(time, Fact { relation, row })])));
        }
        for &(realm, [cell, a, b]) in record.clashes.iter().take(usize::from(ways.is_empty())) {
            let sides = program.realms[RealmId(realm)]
                .cells
                .iter()
                .flat_map(|cells| [a, b].map(|word| self.flows(cells, cell, word, u64::MAX)));
            ways.push(Way::resting_on(sides.flat_map(|side| side.premises).collect()));
        }
        ways.extend(ways.is_empty().then(Way::default));
        Goal { text: format!("top: {message}"), span: Some(span), ways, is_data: false }
    }
}

fn has_single_precision(unit: &lamvee_compiler::Unit) -> bool {
    unit.is_souffle() && unit.width().bits() == 32
}

fn as_single_precision(value: &Value) -> Value {
    match value {
        &Value::Float(x) => Value::Float(f64::from(x as f32)),
        Value::Tuple(items) => deeper(|| Value::Tuple(items.iter().map(as_single_precision).collect())),
        other => other.clone(),
    }
}
