//! What a worker has found that the user may have to be told of.

use crate::flow::MAX_ROWS;
use crate::flow::scalar::Fault;
use crate::grow::messages::Finding;
use crate::value::Verdict;
use crate::words::{Failure, Store, Word};
use hashbrown::HashSet;
use lamvee_compiler::ir::{self, ReportId};
use lamvee_compiler::source::Span;

/// Reports, each told once.
#[derive(Default)]
pub struct Findings {
    told: HashSet<(ReportId, bool)>,
    pub untold: Vec<Finding>,
}

impl Findings {
    /// A warning does not keep the same report from later being `fatal`.
    pub fn add(&mut self, report: ReportId, fatal: bool, span: Span, verdict: impl FnOnce() -> Verdict) {
        if self.told.insert((report, fatal)) {
            self.untold.push(Finding::new(Some(report), span, verdict()));
        }
    }

    pub fn report(&mut self, report: ReportId, words: [Word; 2], ir: &ir::Program, store: &Store) {
        let found = &ir.reports[report];
        self.add(report, store.is_fatal(&found.finding, words), found.span, || {
            store.report_verdict(&found.finding, words)
        });
    }

    pub fn too_many_rows(&mut self, span: Span) {
        let verdict = Verdict::TooLarge(format!("a relation has more than {MAX_ROWS} rows on one worker"));
        self.untold.push(Finding::new(None, span, verdict));
    }

    pub fn fault(
        &mut self,
        Fault { report, arguments: [a, b], failure, .. }: Fault<'_>,
        ir: &ir::Program,
        store: &Store,
    ) {
        if let ir::Finding::Failure(op) = ir.reports[report].finding {
            self.add(report, failure != Failure::WrongKind, ir.reports[report].span, || {
                store.verdict(op, a, b, failure)
            });
        }
    }
}
