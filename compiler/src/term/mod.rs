//! Core terms: the calculus that is left when names are resolved and sugar is gone.

mod desugar;
mod literals;
mod modules;
mod patterns;
mod records;
mod recursion;
mod souffle;
pub mod written;

pub use modules::{Asked, Request, elaborate, salvage};
pub use recursion::Recursion;

use crate::constant::{ConstId, Constant, Constants};
use crate::imports::Imported;
use crate::input::InputId;
use crate::interface::Input;
use crate::kind::Type;
use crate::order::Order;
use crate::primitive::Primitive;
use crate::source::Span;
use crate::util::index_type;
use std::sync::Arc;

index_type!(TermId => Node);
index_type!(DefId => Definition);
index_type!(
    /// A local variable. No two binders share one.
    Local
);

#[derive(Clone, Debug)]
pub enum Term {
    Bot,
    Top,
    Const(ConstId),
    Local(Local),
    Global(DefId),
    Input(InputId),
    /// The set of rows of a Soufflé relation: the positions of its module, and of the relation in that.
    Relation(usize, usize),
    Lambda(Lambda),
    Apply(TermId, TermId),
    Pair(TermId, TermId),
    Set(Vec<TermId>),
    /// `a \/ b \/ ...`
    Lub(Vec<TermId>),
    /// A lub of which at most one side is not `bot`, such as an `if`.
    Choice(Vec<TermId>),
    Let {
        local: Local,
        value: TermId,
        body: TermId,
    },
    LetPair {
        left: Local,
        right: Local,
        value: TermId,
        body: TermId,
    },
    Threshold {
        symbol: ConstId,
        value: TermId,
        body: TermId,
    },
    For {
        local: Local,
        set: TermId,
        body: TermId,
    },
    Bind {
        local: Local,
        value: TermId,
        body: TermId,
    },
    Freeze(TermId),
    Primitive(Primitive, Vec<TermId>),
}

#[derive(Clone, Debug)]
pub struct Lambda {
    pub param: Local,
    pub body: TermId,
    /// The function's own name, in a `let rec`.
    pub itself: Option<Local>,
    /// The field symbols, if the function was written as a record.
    pub fields: Option<Vec<ConstId>>,
}

#[derive(Clone, Debug)]
pub struct Signature {
    pub name: String,
    pub parameters: Vec<Local>,
    pub is_standard: bool,
}

/// Lambdas whose closures are lubs of functions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Joins {
    /// `fun x -> for f in fs -> f x`
    pub all: TermId,
    /// `fun x -> f x \/ g x`
    pub both: TermId,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub term: Term,
    pub span: Span,
    /// The free variables, sorted.
    pub free: Arc<[Local]>,
    /// The number of terms in this one, itself included.
    pub size: u32,
}

#[derive(Clone, Debug)]
pub struct Definition {
    pub name: String,
    pub span: Span,
    pub body: TermId,
    /// Whether the compiler made it, for a `freeze` without local variables.
    pub anonymous: bool,
}

/// A program with all its modules. A term comes after its subterms.
#[derive(Clone, Debug, Default)]
pub struct Program {
    pub terms: Vec<Node>,
    pub definitions: Vec<Definition>,
    pub inputs: Vec<Input>,
    pub outputs: Vec<DefId>,
    pub order: Order,
    pub constants: Constants,
    pub recursion: Recursion,
    pub imported: Imported,
    /// The Soufflé programs among its modules, whether the main file is one, and what they read and write.
    pub souffle: Vec<crate::souffle::Module>,
    pub is_souffle: bool,
    pub directives: Vec<crate::souffle::Directive>,
    pub settings: crate::souffle::Settings,
    pub linkage: crate::souffle::Linkage,
    /// Whether it answers a query, and whether a word that that is given may hold a bound.
    pub is_query: bool,
    pub is_given_bounds: bool,
    pub borrows_rows: bool,
    /// The terms that the standard modules freeze. They may mention plain functions, and not only data.
    pub standard_freezes: hashbrown::HashSet<TermId>,
    /// For each `fun` and record, and for the lambdas in here, how to join its closures.
    pub joins: hashbrown::HashMap<TermId, Joins>,
    /// For each record, the *row* with its fields: a lambda that captures just their values, in the order of their symbols.
    pub rows: hashbrown::HashMap<TermId, TermId>,
    pub row_of_fields: hashbrown::HashMap<Vec<ConstId>, TermId>,
    /// How many local variables there are.
    locals: u32,
    /// The local variables that the user has named.
    pub names: hashbrown::HashMap<Local, String>,
    /// For the innermost lambda of each function that the user has named, that name and all its parameters.
    pub signatures: hashbrown::HashMap<TermId, Signature>,
    /// The fields that rows of inputs can do without, by their columns. Inference finds them.
    pub unseen_fields: hashbrown::HashSet<(InputId, usize)>,
    pub written: Arc<written::Written>,
}

impl Term {
    pub fn children(&self) -> Vec<TermId> {
        match self {
            Term::Bot | Term::Top | Term::Const(_) | Term::Local(_) | Term::Global(_) => vec![],
            Term::Input(_) | Term::Relation(..) => vec![],
            Term::Lambda(Lambda { body, .. }) | Term::Freeze(body) => vec![*body],
            Term::Set(items) | Term::Lub(items) | Term::Choice(items) | Term::Primitive(_, items) => items.clone(),
            Term::Apply(value, body)
            | Term::Pair(value, body)
            | Term::Let { value, body, .. }
            | Term::LetPair { value, body, .. }
            | Term::Threshold { value, body, .. }
            | Term::For { set: value, body, .. }
            | Term::Bind { value, body, .. } => vec![*value, *body],
        }
    }

    fn binds(&self, variable: Local) -> bool {
        match *self {
            Term::Lambda(Lambda { param, itself, .. }) => variable == param || Some(variable) == itself,
            Term::Let { local, .. } | Term::For { local, .. } | Term::Bind { local, .. } => variable == local,
            Term::LetPair { left, right, .. } => variable == left || variable == right,
            _ => false,
        }
    }
}

impl Program {
    fn add(&mut self, term: Term, span: Span) -> TermId {
        let children = term.children();
        let mut free: Vec<Local> = children.iter().flat_map(|&child| self.terms[child].free.iter().copied()).collect();
        if let Term::Local(local) = term {
            free.push(local);
        }
        free.retain(|&local| !term.binds(local));
        free.sort();
        free.dedup();
        let size = children.iter().fold(1u32, |size, &child| size.saturating_add(self.terms[child].size));
        let shared = children.iter().map(|&child| &self.terms[child].free).find(|other| other[..] == free[..]);
        let free = shared.cloned().unwrap_or_else(|| free.into());
        self.terms.push(Node { term, span, free, size });
        TermId::new(self.terms.len() - 1)
    }

    fn fresh(&mut self) -> Local {
        self.locals += 1;
        Local(self.locals)
    }

    /// A term and all its subterms.
    pub fn subterms(&self, root: TermId) -> impl Iterator<Item = &Node> {
        let mut pending = vec![root];
        std::iter::from_fn(move || {
            let node = &self.terms[pending.pop()?];
            pending.extend(node.term.children());
            Some(node)
        })
    }

    /// Whether the term is an `if` with which the library asks whether an aggregate can work on a relation. Its other branch
    /// goes through the elements in order.
    pub fn is_aggregate(&self, term: TermId) -> bool {
        matches!(self.asked_by(term), Some(Primitive::IsPlain | Primitive::IsColumn))
    }

    /// The term itself, or the body of the definition that it names.
    pub fn meant_by(&self, term: TermId) -> TermId {
        if let Term::Global(def) = self.terms[term].term { self.definitions[def].body } else { term }
    }

    /// The `s` of `elements s`.
    pub fn listed(&self, term: TermId) -> Option<TermId> {
        if let Term::Primitive(Primitive::Elements, ref set) = self.terms[term].term { Some(set[0]) } else { None }
    }

    /// The primitive that is the condition of an `if`.
    pub fn asked_by(&self, term: TermId) -> Option<Primitive> {
        let Term::Let { value, .. } = self.terms[term].term else { return None };
        let Term::Primitive(Primitive::Condition, ref asked) = self.terms[value].term else { return None };
        if let Term::Primitive(primitive, _) = self.terms[asked[0]].term { Some(primitive) } else { None }
    }

    /// Whether the term leads to no input, and to no recursion but that of an aggregate, which is sure to end.
    pub fn is_plain(&self, root: TermId) -> bool {
        let (mut pending, mut seen) = (vec![root], hashbrown::HashSet::new());
        while let Some(id) = pending.pop() {
            match &self.terms[id].term {
                _ if self.recursion.recursive[id.index()] => return false,
                _ if self.is_aggregate(id) => {}
                Term::Input(_) | Term::Relation(..) | Term::Lambda(Lambda { itself: Some(_), .. }) => return false,
                Term::Global(def) => pending.extend(seen.insert(*def).then_some(self.definitions[*def].body)),
                other => pending.extend(other.children()),
            }
        }
        true
    }

    /// The definition at a position of [`Question::kept`](crate::interface::Question).
    pub fn kept_definition(&self, position: usize) -> DefId {
        self.outputs.get(position).copied().unwrap_or_else(|| DefId::new(position - self.outputs.len()))
    }

    pub fn may_have_records(&self) -> bool {
        self.is_query || !self.rows.is_empty() || self.inputs.iter().any(|input| input.fields.is_some())
    }

    pub fn is_join(&self, lambda: TermId) -> bool {
        self.joins.get(&lambda).is_some_and(|joins| [joins.all, joins.both].contains(&lambda))
    }

    pub fn is_data(&self, constant: ConstId) -> bool {
        constant != ConstId::BOTV && constant != ConstId::SET_MARK && !self.order.contains(constant)
    }

    pub fn kind_of(&self, constant: ConstId) -> Type {
        match self.constants.get(constant) {
            _ if self.order.contains(constant) => Type::Ordered,
            _ if constant == ConstId::TRUE || constant == ConstId::FALSE => Type::Bool,
            Constant::BotV | Constant::SetMark => Type::Any,
            Constant::Int(_) => Type::Int,
            Constant::Float(_) => Type::Float,
            Constant::Str(_) => Type::Str,
            Constant::Symbol(_) => Type::Symbol,
            Constant::Pair(..) => Type::Data,
        }
    }

    /// The symbol of an empty cell, if the program can meet it.
    pub fn null(&self) -> Option<ConstId> {
        self.constants.find(&Constant::Symbol("'null".into()))
    }

    /// An `order` may let it grow.
    pub fn is_null_data(&self) -> bool {
        self.null().is_none_or(|null| self.is_data(null))
    }
}
