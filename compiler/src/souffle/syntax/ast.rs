//! A Soufflé program as it is written.

use crate::ir::{Arithmetic, Numeric};
use crate::source::Span;
use std::rc::Rc;

/// The position of the component that is the whole program.
pub const WHOLE_PROGRAM: usize = 0;

#[derive(Default)]
pub struct Parsed {
    pub components: Vec<Component>,
    pub pragmas: Vec<(String, String)>,
    pub functors: Vec<Functor>,
}

pub struct Functor {
    pub name: Name,
    pub parameters: Vec<Name>,
    pub result: Name,
    pub is_stateful: bool,
}

/// `.lattice Name<> { Bottom -> .., Lub -> @lub(_, _), .. }`
pub struct Lattice {
    pub name: Name,
    pub parts: Vec<(Name, Term)>,
}

#[derive(Clone, Debug, Default)]
pub struct Name {
    pub text: Rc<str>,
    pub span: Span,
}

#[derive(Default)]
pub struct Component {
    pub header: Applied,
    pub bases: Vec<Applied>,
    pub parent: usize,
    pub children: Vec<usize>,
    pub instances: Vec<(Name, Applied)>,
    pub overrides: Vec<Name>,
    pub types: Vec<(Name, TypeBody)>,
    pub lattices: Vec<Lattice>,
    pub relations: Vec<Relation>,
    pub clauses: Vec<Clause>,
    pub directives: Vec<Directive>,
}

/// `Name<A, B>`
#[derive(Default)]
pub struct Applied {
    pub name: Name,
    pub arguments: Vec<Name>,
}

/// Each name with its type.
pub type Fields = Vec<(Name, Name)>;

pub enum TypeBody {
    Subtype(Name),
    /// Another name for a type, or a union.
    Within(Vec<Name>),
    Record(Fields),
    Sum(Vec<(Name, Fields)>),
}

pub struct Relation {
    pub names: Vec<Name>,
    pub columns: Fields,
    /// The positions of the columns that are lattices.
    pub lattices: Vec<usize>,
    pub qualifiers: Vec<Name>,
    pub domains: Vec<Vec<Name>>,
}

pub struct Directive {
    /// `input`, `output`, `printsize` or `limitsize`.
    pub keyword: Rc<str>,
    pub relations: Vec<Name>,
    pub options: Vec<(Name, String)>,
}

pub struct Clause {
    pub heads: Vec<Atom>,
    /// In `a(x) <= a(y) :- ..`, the row that makes the head needless.
    pub dominant: Option<Atom>,
    pub body: Body,
    pub plans: Vec<Plan>,
    pub span: Span,
}

/// `1: (2, 1, 3)`. It is only checked: the planner decides.
pub struct Plan {
    pub version: usize,
    pub order: Vec<usize>,
    pub span: Span,
}

pub struct Atom {
    pub relation: Name,
    pub arguments: Vec<Term>,
    pub span: Span,
}

pub enum Body {
    All(Vec<Body>),
    Any(Vec<Body>),
    Not(Box<Body>),
    Atom(Atom),
    Test(Test, Box<[Term; 2]>, Span),
}

/// `>` and `>=` have their sides swapped, and `!=` is a negation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Test {
    Equal,
    Less,
    AtMost,
    Matches,
    Contains,
}

pub struct Term {
    pub form: Form,
    pub span: Span,
}

pub enum Form {
    Variable(Rc<str>),
    Wildcard,
    Literal(Literal),
    Record(Vec<Term>),
    Branch(Name, Vec<Term>),
    Cast(Box<Term>, Name),
    Call(Builtin, Vec<Term>),
    Aggregate(Aggregator, Option<Box<Term>>, Box<Body>),
    /// `@name(..)`
    Functor(Name, Vec<Term>),
    /// `@@name target : first, { body }`, with the first value and an aggregate that [gathers](Aggregator::Gather) the targets.
    Fold(Name, Vec<Term>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Nil,
    Symbol(Rc<str>),
    /// It takes whichever type of number its place needs.
    Integer(i128),
    Unsigned(i128),
    /// Each is rounded once.
    Float(f64, f32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builtin {
    Arithmetic(Arithmetic),
    Negate,
    Complement,
    LogicalNot,
    Concatenate,
    Length,
    Substring,
    Convert(Numeric),
    Show,
    Range,
    Ordinal,
    Counter,
    /// These have the position of a functor among the declared ones.
    Functor(usize),
    Fold(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aggregator {
    Count,
    Sum,
    Mean,
    Min,
    Max,
    /// The frozen set of each solution with its target.
    Gather,
}

impl Relation {
    pub fn is(&self, qualifier: &str) -> bool {
        self.qualifiers.iter().any(|name| *name.text == *qualifier)
    }
}

impl Term {
    pub fn parts(&self) -> &[Term] {
        match &self.form {
            Form::Record(parts) | Form::Branch(_, parts) | Form::Call(_, parts) => parts,
            Form::Functor(_, parts) | Form::Fold(_, parts) => parts,
            Form::Cast(inner, _) | Form::Aggregate(_, Some(inner), _) => std::slice::from_ref(inner),
            _ => &[],
        }
    }

    /// The term, and those in it other than in the body of an aggregate.
    pub fn subterms(&self) -> impl Iterator<Item = &Term> {
        let mut pending = vec![self];
        std::iter::from_fn(move || pending.pop().inspect(|term| pending.extend(term.parts())))
    }

    pub fn variable(&self) -> Option<&str> {
        if let Form::Variable(name) = &self.form { Some(name) } else { None }
    }
}
