//! An output whose elements hold sets or lazy fields, without cells.
//!
//! Each such part is a *hole* in the element's row. The output's relation has the row once with `botv` in every hole, and
//! once more for each word that goes into one of them. Its reader gathers those pieces: see [`Template::Gathered`].

use crate::constant::ConstId;
use crate::ir::{Operand, OutputForm, RealmId, Template};
use crate::lower::shape::Shape;
use crate::lower::{Context, Lowering};

const UNFILLED: Operand = Operand::Const(ConstId::BOTV);

/// An element's row so far.
#[derive(Default)]
struct Pieces {
    row: Vec<Operand>,
    holes: Vec<(usize, Hole)>,
}

enum Hole {
    Set(Shape),
    Field(Shape, ConstId),
}

impl Pieces {
    fn column(&mut self, word: Operand) -> Template {
        self.row.push(word);
        Template::Column(self.row.len() - 1)
    }

    fn hole(&mut self, hole: Hole) -> Template {
        self.holes.push((self.row.len(), hole));
        self.column(UNFILLED)
    }
}

impl Lowering<'_> {
    /// `None` if some part needs cells after all. The rules so far must then be thrown away.
    pub fn output_in_pieces(&mut self, set: &Shape, mut context: Context) -> Option<OutputForm> {
        let exists = self.output_exists(&context);
        let (element, mut pieces) = (self.iterate(set, &mut context)?, Pieces::default());
        self.force_all(&element, &mut context);
        let template = Box::new(self.in_pieces(&element, &mut pieces, &mut context)?);
        let Pieces { mut row, holes } = pieces;
        let columns = row.len();
        // Elements that differ only in their holes must not be gathered into one.
        element.map(&mut |word| if row.contains(&word) { word } else { *row.push_mut(word) });
        let relation = self.relation(".output", row.len(), RealmId::MAIN, context.span);
        self.emit(relation, &row[..], &context);
        for (column, hole) in &holes {
            let (mut context, mut row) = (context.clone(), row.clone());
            let value = match hole {
                Hole::Set(set) => Some(set.clone()),
                Hole::Field(record, field) => self.apply(record, Shape::constant(self.program, *field), &mut context),
            };
            let value = match value {
                Some(set @ Shape::Set(..)) => {
                    row[*column] = Operand::Const(ConstId::SET_MARK);
                    self.emit(relation, &row[..], &context);
                    self.iterate(&set, &mut context)
                }
                other => other,
            };
            if let Some(value) = value {
                (value.is_made_of_scalars() || value.is_ordered()).then_some(())?;
                row[*column] = self.observed_word(&value, &mut context);
                self.emit(relation, row, &context);
            }
        }
        let holes = holes.into_iter().map(|(column, _)| column).collect();
        Some(OutputForm::Set { relation, exists, template: Template::Gathered { element: template, columns, holes } })
    }

    fn in_pieces(&mut self, value: &Shape, pieces: &mut Pieces, context: &mut Context) -> Option<Template> {
        let mut fields = Vec::new();
        match value {
            Shape::Pair(left, right) => {
                let left = self.in_pieces(left, pieces, context)?;
                return Some(Template::Pair(left.into(), self.in_pieces(right, pieces, context)?.into()));
            }
            Shape::Set(..) => return Some(pieces.hole(Hole::Set(value.clone()))),
            Shape::Function(code, values) if self.is_plain_row(*code) && !values.is_empty() => {
                for (field, value) in self.printed_fields(*code, values) {
                    fields.push((field, self.in_pieces(value, pieces, context)?));
                }
            }
            Shape::Function(..) => {
                for field in self.lazy_fields(value)? {
                    let template = match self.sure_field(value, field, context) {
                        Some(word) => pieces.column(word),
                        None => pieces.hole(Hole::Field(value.clone(), field)),
                    };
                    fields.push((field, template));
                }
            }
            _ => return value.is_made_of_scalars().then(|| pieces.column(self.observed_word(value, context))),
        }
        Some(Template::Record { fields, may_lack: true, is_frozen: false })
    }
}
