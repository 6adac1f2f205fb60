//! The columns of outputs, and outputs that cannot be what was meant.

use super::describe::without_empty_sums;
use super::{Checker, Complaint, Describer};
use crate::infer::{Atom, Detail, Flows};
use crate::input::{ColumnType, Scalar};
use crate::interface::Heading;
use crate::kind::Type;
use crate::term::{DefId, Program};

/// What the rows of an output can be: the elements of a set, or else its one value.
fn rows(describer: &Describer<'_>, output: DefId) -> Vec<Atom> {
    let values = describer.values(&describer.flows.slots(describer.program.definitions[output].body));
    if values.iter().all(|atom| matches!(atom, Atom::Set { .. })) { describer.elements(&values) } else { values }
}

fn are_records(rows: &[Atom]) -> bool {
    !rows.is_empty() && rows.iter().all(|row| matches!(row, Atom::Record { .. }))
}

/// What each named column can be. The last of a tuple's takes all that is left.
fn columns(describer: &Describer<'_>, rows: &[Atom], headings: &[Heading]) -> Vec<Vec<Atom>> {
    let (fields, mut rest) = (describer.fields(rows), rows.to_vec());
    let column = |(at, (name, _)): (usize, &Heading)| {
        if are_records(rows) {
            let own = fields.iter().find(|(field, _)| describer.name(**field) == *name);
            return own.map_or(Vec::new(), |(_, slots)| describer.values(slots));
        }
        let [first, second] = describer.parts(&rest);
        let whole = std::mem::replace(&mut rest, second);
        if at + 1 == headings.len() { whole } else { first }
    };
    headings.iter().enumerate().map(column).collect()
}

fn column_type(program: &Program, values: &[Atom]) -> Option<ColumnType> {
    let is_null = |atom: &Atom| program.null().is_some_and(|null| atom.plain() == Atom::Symbol(null));
    let scalar = |atom: Atom| match (atom, atom.plain()) {
        (Atom::Detail(Detail::Time(scalar)), _) => Some(scalar),
        (_, Atom::Kind(kind) | Atom::Bound { number: kind, .. }) => {
            Scalar::ALL.into_iter().find(|own| own.kind() == kind)
        }
        _ => None,
    };
    let mut scalars = without_empty_sums(values).into_iter().filter(|atom| !is_null(atom)).map(scalar);
    let scalar = scalars.next()??;
    scalars.all(|other| other == Some(scalar)).then(|| ColumnType { scalar, is_optional: values.iter().any(is_null) })
}

/// The columns that an output declares, or else the fields of a set of records. A type that is not declared is inferred.
pub fn headings(program: &Program, flows: &Flows, output: DefId) -> Vec<Heading> {
    let describer = Describer { program, flows };
    let (rows, whole) = (rows(&describer, output), describer.values(&flows.slots(program.definitions[output].body)));
    let mut headings = program.written.headings.get(&output).cloned().unwrap_or_default();
    if headings.is_empty() && are_records(&rows) && !are_records(&whole) {
        headings.extend(describer.fields(&rows).into_keys().map(|field| (describer.name(field), None)));
    }
    for (values, (_, kind)) in columns(&describer, &rows, &headings).iter().zip(&mut headings) {
        *kind = kind.or_else(|| column_type(program, values));
    }
    headings
}

impl Checker<'_> {
    pub(super) fn check_outputs(&self) {
        for &output in &self.program.outputs {
            let (definition, rows) = (&self.program.definitions[output], rows(&self.describer, output));
            let headings = self.program.written.headings.get(&output).map_or(&[][..], Vec::as_slice);
            let subject = format!("the output `{}`", definition.name);
            if let Some(complaint) =
                self.unfinished_call(&subject, &rows).or_else(|| self.misfit(&subject, &rows, headings))
            {
                self.warn(definition.span, complaint);
            }
        }
    }

    fn unfinished_call(&self, subject: &str, rows: &[Atom]) -> Option<Complaint> {
        let (mut pending, mut room) = (vec![rows.to_vec()], 64);
        while let Some(values) = pending.pop().filter(|_| room > 0) {
            room -= 1;
            let help = values.iter().map(|&atom| self.missing_argument(atom)).reduce(|a, b| a.and(b)).flatten();
            if help.is_some() {
                return Some(Complaint::new(subject, "holds a function, which prints only as `<fun>`").help(help));
            }
            let inner = self.describer.parts(&values).into_iter().chain([self.describer.elements(&values)]);
            pending.extend(inner.filter(|own| !own.is_empty()));
        }
        None
    }

    fn misfit(&self, subject: &str, rows: &[Atom], headings: &[Heading]) -> Option<Complaint> {
        (!headings.is_empty() && !rows.is_empty() && !rows.iter().any(|row| row.is_opaque())).then_some(())?;
        let (describer, columns) = (&self.describer, columns(&self.describer, rows, headings));
        let shown = describer.shown(rows);
        if are_records(rows) {
            let names = Vec::from_iter(describer.fields(rows).into_keys().map(|field| describer.name(field)));
            if let Some((name, _)) = headings.iter().find(|(name, _)| !names.contains(name)) {
                return Some(Complaint::new(subject, format!("has the column `{name}`, and its rows are {shown}")));
            }
        } else {
            let width = |rows: Vec<Atom>| {
                let is_tuple = |own: &[Atom]| {
                    !own.is_empty()
                        && own.iter().all(|&atom| matches!(atom, Atom::Pair(..)) && !describer.is_list(atom))
                };
                let parts = Vec::from_iter(
                    std::iter::successors(Some(rows), |own| is_tuple(own).then(|| describer.parts(own)[1].clone()))
                        .take(1_000),
                );
                parts
                    .last()?
                    .iter()
                    .all(|&atom| !atom.is_opaque() && (describer.is_list(atom) || !matches!(atom, Atom::Pair(..))))
                    .then_some(parts.len())
            };
            if width(rows.to_vec()).is_some_and(|width| width != headings.len()) {
                return Some(Complaint::new(
                    subject,
                    format!("names {} columns, and its rows are {shown}", headings.len()),
                ));
            }
        }
        headings.iter().zip(&columns).find_map(|((name, declared), values)| {
            let (declared, found) = (declared.as_ref()?.scalar, column_type(self.program, values)?.scalar);
            let are_other_times = declared.kind() == Type::Int && found != Scalar::Int && declared != Scalar::Int;
            (declared.kind() != found.kind() || are_other_times && declared != found).then(|| {
                Complaint::new(
                    subject,
                    format!("declares `{name}: {}`, and that column holds {}", declared.name(), describer.noun(values)),
                )
            })
        })
    }
}
