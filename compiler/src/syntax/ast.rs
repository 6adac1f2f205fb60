//! The syntax tree. Nodes live in one arena, so that dropping a deep tree does not recurse.

use crate::constant::{ConstId, Constants};
use crate::input::ColumnType;
use crate::primitive::Primitive;
use crate::source::Span;
use crate::util::index_type;
use lasso::{Rodeo, Spur};

index_type!(ExprId => (Expr, Span));
index_type!(PatternId => (Pattern, Span));

/// The nodes of all the files of a program.
#[derive(Default)]
pub struct Arena {
    pub exprs: Vec<(Expr, Span)>,
    pub patterns: Vec<(Pattern, Span)>,
    pub names: Rodeo,
    pub constants: Constants,
}

#[derive(Clone, Copy, Debug)]
pub struct Name {
    pub text: Spur,
    pub span: Span,
}

pub enum Declaration {
    Def {
        name: Name,
        clause: Clause,
    },
    Output {
        name: Name,
        columns: Vec<(Name, Option<ColumnType>)>,
    },
    Input(InputDeclaration),
    /// Without a path, the name is that of a standard module.
    Import {
        name: Name,
        path: Option<(String, Span)>,
    },
    Order(Vec<(ConstId, Span)>),
    /// One with a syntax error.
    Broken(Name),
}

pub struct InputDeclaration {
    pub name: Name,
    pub columns: Vec<(Name, ColumnType)>,
    /// Whether the columns are in braces.
    pub has_records: bool,
    pub key: Vec<Name>,
    pub file: Option<String>,
}

/// `params -> body`: a clause of a definition, a `fun`, or an arm of a `case`.
#[derive(Clone)]
pub struct Clause {
    pub params: Vec<PatternId>,
    pub body: ExprId,
}

#[derive(Clone)]
pub enum Expr {
    Bot,
    Top,
    Literal(ConstId),
    Name(Spur),
    Fun(Clause),
    Apply(ExprId, ExprId),
    Field(ExprId, Name),
    Let { pattern: PatternId, value: ExprId, body: ExprId },
    LetRec { name: Name, function: Clause, body: ExprId },
    Bind { pattern: PatternId, value: ExprId, body: ExprId },
    If { condition: ExprId, then: ExprId, otherwise: Option<ExprId> },
    For(Vec<Qualifier>, ExprId),
    Comprehension(ExprId, Vec<Qualifier>),
    Case { subject: ExprId, arms: Vec<Clause>, otherwise: Option<ExprId> },
    Freeze(ExprId),
    Lub(Vec<ExprId>),
    And(ExprId, ExprId),
    Or(ExprId, ExprId),
    Cons(ExprId, ExprId),
    Operator(Primitive, Vec<ExprId>),
    Tuple(Vec<ExprId>),
    List(Vec<ExprId>),
    Set(Vec<ExprId>),
    Record(Vec<(Name, ExprId)>),
}

#[derive(Clone, Copy)]
pub enum Qualifier {
    Generator(PatternId, ExprId),
    Let(PatternId, ExprId),
    Guard(ExprId),
}

/// Tuples and lists are already nested pairs.
#[derive(Clone, Debug)]
pub enum Pattern {
    Wildcard,
    Name(Spur),
    Literal(ConstId),
    Pair(PatternId, PatternId),
    Record(Vec<(Name, PatternId)>),
}
