//! The lambdas that stand for records, for their rows, and for joins of closures.

use super::{Joins, Lambda, Local, Program, Term, TermId};
use crate::constant::ConstId;
use crate::primitive::Primitive;
use crate::source::Span;

impl Program {
    pub(super) fn add_record(&mut self, fields: Vec<(ConstId, TermId)>, span: Span) -> TermId {
        let mut symbols: Vec<ConstId> = fields.iter().map(|&(symbol, _)| symbol).collect();
        symbols.sort_unstable();
        let (record, row) = (self.selector(fields, span), self.add_row(symbols, span));
        self.rows.insert(record, row);
        record
    }

    /// The row with these fields, which are in order. Lowering asks for one where it joins two records.
    pub fn add_row(&mut self, symbols: Vec<ConstId>, span: Span) -> TermId {
        if let Some(&row) = self.row_of_fields.get(&symbols) {
            return row;
        }
        let field = |&symbol: &ConstId| {
            let operands = [Term::Local(self.fresh()), Term::Const(symbol)].map(|term| self.add(term, span));
            (symbol, self.add(Term::Primitive(Primitive::Force, operands.into()), span))
        };
        let fields = symbols.iter().map(field).collect();
        let row = self.selector(fields, span);
        self.row_of_fields.insert(symbols, row);
        self.recursion.recursive.resize(self.terms.len(), false);
        row
    }

    /// Each field as it is written, if the term is a record in which none answers for another.
    pub fn fields(&self, record: TermId) -> Option<Vec<(ConstId, TermId)>> {
        let Term::Lambda(Lambda { body, fields: Some(_), .. }) = self.terms[record].term else { return None };
        let Term::Choice(arms) = &self.terms[body].term else { return None };
        let field = |&arm: &TermId| match self.terms[arm].term {
            Term::Threshold { symbol, body, .. } => Some((symbol, body)),
            _ => None,
        };
        arms.iter().map(field).collect()
    }

    /// The function from each field's symbol to its value.
    fn selector(&mut self, fields: Vec<(ConstId, TermId)>, span: Span) -> TermId {
        let (param, symbols): (Local, Vec<ConstId>) =
            (self.fresh(), fields.iter().map(|&(symbol, _)| symbol).collect());
        let arm = |(symbol, body)| {
            let value = self.add(Term::Local(param), span);
            self.add(Term::Threshold { symbol, value, body }, span)
        };
        let arms = fields.into_iter().map(arm).collect();
        let exclusive = symbols.iter().all(|&symbol| self.is_data(symbol));
        let body = self.add(if exclusive { Term::Choice(arms) } else { Term::Lub(arms) }, span);
        let record = self.add(Term::Lambda(Lambda { param, body, itself: None, fields: Some(symbols) }), span);
        self.add_joins(record, span);
        record
    }

    pub(super) fn add_joins(&mut self, function: TermId, span: Span) {
        let [closures, each, left, right, param] = [(); 5].map(|()| self.fresh());
        let [of_each, of_left, of_right] = [each, left, right].map(|function| {
            let [function, argument] = [function, param].map(|name| self.add(Term::Local(name), span));
            self.add(Term::Apply(function, argument), span)
        });
        let set = self.add(Term::Local(closures), span);
        let bodies = [Term::For { local: each, set, body: of_each }, Term::Lub(vec![of_left, of_right])];
        let [all, both] = bodies.map(|body| {
            let body = self.add(body, span);
            self.add(Term::Lambda(Lambda { param, body, itself: None, fields: None }), span)
        });
        self.joins.extend([function, all, both].map(|lambda| (lambda, Joins { all, both })));
    }
}
