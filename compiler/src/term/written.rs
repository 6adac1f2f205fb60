//! What desugaring would lose of the source. Only checks and editors need it.

use super::{DefId, Local, TermId};
use crate::constant::ConstId;
use crate::interface::Heading;
use crate::source::Span;
use crate::syntax::ast::{Pattern, PatternId};
use hashbrown::HashMap;
use lasso::{Rodeo, Spur};

#[derive(Debug, Default)]
pub struct Written {
    pub patterns: Vec<(Pattern, Span)>,
    pub names: Rodeo,
    pub matches: Vec<Match>,
    /// The name of each local variable, where it is bound.
    pub binders: HashMap<Local, Span>,
    /// Each place where a local variable or a definition is named.
    pub mentions: Vec<(Span, TermId)>,
    /// The places of a definition's name, one for each of its declarations.
    pub declarations: Vec<(Span, DefId)>,
    /// The variables that have the name of something further out.
    pub hiding: Vec<(Local, Hidden)>,
    /// Each condition that has something to do when it is false, with what that is.
    pub alternatives: Vec<(TermId, &'static str)>,
    /// The columns that outputs declare.
    pub headings: HashMap<DefId, Vec<Heading>>,
    /// The symbols that patterns and expressions name, with each place.
    pub symbols: HashMap<ConstId, Vec<Span>>,
    /// The main file's names for its modules, with their members.
    pub imports: Vec<(Spur, Vec<(Spur, DefId)>)>,
}

#[derive(Clone, Copy, Debug)]
pub enum Hidden {
    Definition(DefId),
    Local(Local),
}

/// Values, and the patterns that are tried on them.
#[derive(Debug)]
pub struct Match {
    pub form: Form,
    pub subjects: Vec<Subject>,
    pub arms: Vec<Arm>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// With the term of the set.
    Generator(TermId),
    Let,
    Case {
        has_else: bool,
    },
    Function,
}

#[derive(Clone, Copy, Debug)]
pub enum Subject {
    Term(TermId),
    Local(Local),
}

#[derive(Debug)]
pub struct Arm {
    /// One for each subject.
    pub patterns: Vec<PatternId>,
    /// What runs once they match. A generator and a `let` have none.
    pub body: Option<TermId>,
}

impl Written {
    pub(super) fn add_match(&mut self, form: Form, subject: Subject, pattern: PatternId, span: Span) {
        let arms = vec![Arm { patterns: vec![pattern], body: None }];
        self.matches.push(Match { form, subjects: vec![subject], arms, span });
    }
}
