//! The one IR: monotone rules over relations of words.
//!
//! Rules are pure, so any order of a body's steps means the same. Whatever a user can observe besides the outputs
//! (`top` and warnings) is a fact of a [`Role::Report`] relation, derived by rules like any other.

mod admission;
mod analysis;
mod bindings;
mod bounds;
mod build;
mod caption;
mod code;
mod display;
mod estimate;
mod functor;
mod numbers;
mod origin;
mod rename;
mod rule;
mod simplify;
mod verify;
mod window;

pub use admission::{Admission, LOADED_RANK, Subsumption};
pub use analysis::Analysis;
pub use bindings::Bindings;
pub use build::{Builder, Seal, report_row};
pub use caption::{Caption, Captions, Phrase, Variable};
pub use code::{Code, Comparison, Entry, EntryId, Instruction, Label, Literal, Path, Procedure, ProcedureId, Register};
pub use estimate::Estimate;
pub use functor::{Arithmetic, Functor, Numeric, Width};
pub use numbers::Numbers;
pub use rule::{Action, Expected, Generator, Observe, Op, Operand, Query, Reduction, Rule, Sense, Step, Tag, Var};
pub use simplify::simplify;
pub use window::{Edge, Inverse, Limited, Summary, Unknown, Window, giving};

use crate::constant::{ConstId, Constant};
use crate::input::InputId;
use crate::kind::Type;
use crate::source::Span;
use crate::util::{index_type, reachable};
use std::sync::Arc;

index_type!(RelationId => Relation);
index_type!(ReportId => Report);
index_type!(RealmId => Realm);
index_type!(
    #[derive(serde::Serialize, serde::Deserialize)]
    BirthplaceId => Birthplace
);

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub relations: Vec<Relation>,
    pub rules: Vec<Rule>,
    pub realms: Vec<Realm>,
    pub gates: Vec<Gate>,
    pub reports: Vec<Report>,
    pub birthplaces: Vec<Birthplace>,
    pub outputs: Vec<Output>,
    pub doubts: Vec<Doubt>,
    pub functions: Vec<Function>,
    pub entries: Vec<Entry>,
    /// Whether some term would be code, if the inputs were known to be closed.
    pub gains_from_closed_inputs: bool,
    /// The calls of code that searches a large input, with that input. Void once the program is optimized.
    pub large_searches: Vec<(RelationId, InputId)>,
    /// Whether the plan may take its inputs to have all their rows.
    pub has_closed_inputs: bool,
    /// Whether some word may hold a bound.
    pub has_bound_words: bool,
    /// Those of the constants that are numbers.
    pub literals: hashbrown::HashMap<ConstId, Constant>,
    /// Empty unless the program is lowered for `why`, and void once it is optimized.
    pub captions: Captions,
}

/// A site whose results are data. Data cannot grow, so each key has at most one, unless there is a `top`.
#[derive(Clone, Copy, Debug)]
pub struct Function {
    pub calls: RelationId,
    /// Its key is the columns that it is [determined by](Relation::determined_by).
    pub result: RelationId,
    pub is_recursive: bool,
}

/// A recursion that factoring can make much faster or much slower. Only the sizes of its relations tell which.
#[derive(Clone, Debug)]
pub struct Doubt {
    pub span: Span,
    /// If it is factored, the calls from outside.
    pub roots: RelationId,
    /// Those keys, each with its elements.
    pub result: RelationId,
    pub is_factored: bool,
}

#[derive(Clone, Debug)]
pub struct Relation {
    pub name: String,
    pub span: Span,
    pub arity: usize,
    pub merge: Merge,
    pub role: Role,
    /// `None` for what no realm computes: inputs, literals, and joins of finished relations.
    pub realm: Option<RealmId>,
    /// For [`Role::Admitted`].
    pub admission: Arc<Admission>,
    /// Rows that are there from the start.
    pub facts: Vec<Vec<ConstId>>,
    /// How many leading columns are known to leave only one row, or a few. A hint, except for a [`Function`].
    pub determined_by: usize,
    /// For an input with a `key`: the columns that tell its rows apart. It is given each row once.
    pub key: Vec<usize>,
    /// How many rows an input has, where they are all there before it is planned. Also a hint.
    pub rows: Option<usize>,
    /// How many leading columns tell nothing but which of a few sets a row is in. Also a hint.
    pub context: usize,
    /// Also a hint.
    pub estimate: Option<Estimate>,
    /// For an input, the numbers that each column is expected to hold. Also a hint.
    pub numbers: Vec<Numbers>,
    /// For an input, about how long the longest string in each column is. Also a hint.
    pub text_lengths: Vec<usize>,
    /// Whether it is an input that gets no rows after the first commit, though others do.
    pub is_finished: bool,
    /// Whether it is an input that is known to get no rows at all.
    pub stays_empty: bool,
    /// All the rows of a tiny input of a batch, with each value that is a constant of the program.
    pub few_rows: Option<Vec<Vec<Option<ConstId>>>>,
    /// Whether it only carries variables from one part of a site's body to the next.
    pub is_step: bool,
    /// Whether its rows are calls, which another relation answers. A hint.
    pub is_asked: bool,
    /// Whether it is an input of a query, whose rows a live engine holds and can look up.
    pub is_lent: bool,
    /// Whether it hardly ever changes, since it tells of rows that are out of the ordinary. A hint.
    pub is_rare: bool,
    /// Whether the run notes when each row comes. Its readers must then read it, and not what it is made of.
    pub is_journaled: bool,
    /// Whether its rows are what a functor may be called with. That must come after all else in its rules, so it keeps those.
    pub guards_call: bool,
}

/// What happens to rows that differ in their last column alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Merge {
    /// All are kept.
    Set,
    /// The tightest number is kept.
    Bound(Sense),
    /// They clash.
    Unique(ReportId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// Defined by its rules and facts alone.
    Plain,
    Input(InputId),
    /// For each key that has any, a summary of the rows of another relation that start with it.
    Aggregate(Aggregate, RelationId),
    /// Under retraction: each row of `asked`, which is a key and limits, with the answer of that window on `rows`.
    Answers {
        window: Window,
        rows: RelationId,
        asked: RelationId,
    },
    /// The rows of `proposed` that its [`Admission`] lets in, round by round. A round ends when no rule has more to derive from the
    /// rows so far, and none begins once `halt` has a row. The relations of one recursion form a ring by `next`.
    Admitted {
        proposed: RelationId,
        next: RelationId,
        halt: Option<RelationId>,
    },
    /// The rows that this admitted relation has dropped for better ones.
    Subsumed(RelationId),
    /// Has two columns: the words that the message shows.
    Report(ReportId),
    /// Part of its realm's [`Cells`].
    Cell,
    /// Part of a [`Gate`].
    Gate,
}

impl Role {
    /// The relations that its rows are made from, other than by rules.
    pub fn sources(self) -> impl Iterator<Item = RelationId> {
        let sources = match self {
            Role::Aggregate(_, source) | Role::Subsumed(source) => [Some(source), None, None],
            Role::Admitted { proposed, next, halt } => [Some(proposed), Some(next), halt],
            Role::Answers { rows, asked, .. } => [Some(rows), Some(asked), None],
            _ => [None; 3],
        };
        sources.into_iter().flatten()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Aggregate {
    /// How many they are.
    Count,
    /// The frozen set of their last words.
    Collect,
    Reduce(Reduction),
    /// What their last words come to as a [`Reduction::Sum`], once they are as many as the key's last word says. So it can be part
    /// of a recursion.
    SumOfAll,
}

/// A part of the program with its own calls and cells. References never leave the realm that made them.
#[derive(Clone, Debug)]
pub struct Realm {
    pub kind: RealmKind,
    /// The realm whose use decides if this one's reports count.
    pub owner: RealmId,
    /// Whether its reports count without a [`Finding::Uses`] that says so.
    pub used: bool,
    /// Whether one of its keys may never be sealed, and the run is then to begin again with code in its place.
    pub may_starve: bool,
    pub cells: Option<Cells>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RealmKind {
    Main,
    /// One definition, computed whether or not anything asks for it.
    Definition,
    /// What one `freeze` waits for.
    Freeze,
}

impl RealmId {
    pub const MAIN: Self = Self(0);
}

/// The relations of a realm's lub operator. The first column of each is a cell.
#[derive(Clone, Debug)]
pub struct Cells {
    /// The operator's input: a word to be joined into the cell.
    pub flow: RelationId,
    /// A reference that flowed in. Rules copy its contents and elements.
    pub source: RelationId,
    /// What the cell is known to be: each running join of pairs or atoms, each closure or write, or the set mark.
    pub content: RelationId,
    pub element: RelationId,
    /// For the cells with each tag, the words that stand for their value: `botv`, atoms, a datum or the reference.
    pub yields: Vec<(Tag, RelationId)>,
    /// The tags of the cells that an output or a `freeze` reads as whole values.
    pub observed: Vec<Tag>,
    pub clash: ReportId,
}

/// Where a `freeze` calls its realm. A row of `request` goes to `admitted`. Once the realm can derive no more, the
/// row goes to `sealed`, with one more column: the token that [`Action::Settled`] steps need.
#[derive(Clone, Debug)]
pub struct Gate {
    pub request: RelationId,
    pub admitted: RelationId,
    pub sealed: RelationId,
    pub realm: RealmId,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Report {
    pub finding: Finding,
    pub span: Span,
    pub owner: RealmId,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Finding {
    /// The term `top` was evaluated.
    Top,
    /// Two values have no upper bound.
    Clash,
    /// The operation failed on the two words. Running it again tells how.
    Failure(Op),
    Warning(String),
    /// The reports of that realm count, if the owner's do.
    Uses(RealmId),
}

impl Finding {
    pub const NO_LIMIT: &str = "`freeze` has no answer: the limit holds `botv`, a function or a versioned value";
}

/// Where a closure or a cell was made.
#[derive(Clone, Debug)]
pub struct Birthplace {
    pub span: Span,
    /// The field symbols of a closure that is a record.
    pub fields: Option<Vec<ConstId>>,
}

#[derive(Clone, Debug)]
pub struct Output {
    pub name: String,
    pub form: OutputForm,
    /// The type of each column of a set whose elements are data, or data with one bound.
    pub columns: Option<Vec<Type>>,
}

#[derive(Clone, Debug)]
pub enum OutputForm {
    /// A set with an element for each row, once `exists` has its one row.
    Set { relation: RelationId, exists: RelationId, template: Template },
    /// The greatest of the values that the rows stand for.
    Value { relation: RelationId, template: Template },
    /// The value of the cell `Cell(place)((), ())` of the main realm.
    Cell(BirthplaceId),
}

/// How to make a value from a row.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Template {
    Column(usize),
    Const(ConstId),
    Pair(Box<Template>, Box<Template>),
    Bound(Sense, Box<Template>),
    /// With its fields in the order in which they print. A fault leaves its field out, if one `may_lack` its value.
    Record {
        fields: Vec<(ConstId, Template)>,
        may_lack: bool,
        is_frozen: bool,
    },
    /// Only a whole template. Rows that differ only in the `holes` are one row, whose first `columns` give the `element`.
    /// A hole gets the lub of their words, or the set of them if one is the set mark, or a fault if all are `botv`.
    Gathered {
        element: Box<Template>,
        columns: usize,
        holes: Vec<usize>,
    },
}

impl Template {
    /// In the order in which they print.
    pub fn columns(&self) -> Vec<usize> {
        match self {
            Template::Column(column) => vec![*column],
            Template::Const(_) => Vec::new(),
            Template::Pair(left, right) => [left.columns(), right.columns()].concat(),
            Template::Bound(_, part) | Template::Gathered { element: part, .. } => part.columns(),
            Template::Record { fields, .. } => fields.iter().flat_map(|(_, field)| field.columns()).collect(),
        }
    }

    /// For another program, which numbers its constants differently.
    pub fn rename_fields(&mut self, renamed: &mut dyn FnMut(ConstId) -> ConstId) {
        match self {
            Template::Column(_) | Template::Const(_) => {}
            Template::Pair(left, right) => [left, right].into_iter().for_each(|part| part.rename_fields(renamed)),
            Template::Bound(_, part) | Template::Gathered { element: part, .. } => part.rename_fields(renamed),
            Template::Record { fields, .. } => {
                for (name, field) in fields {
                    *name = renamed(*name);
                    field.rename_fields(renamed);
                }
            }
        }
    }

    /// Whether one row's value can be below another's.
    pub fn has_rivals(&self) -> bool {
        match self {
            Template::Column(_) | Template::Const(_) => false,
            Template::Pair(left, right) => left.has_rivals() || right.has_rivals(),
            Template::Bound(..) | Template::Gathered { .. } => true,
            Template::Record { fields, may_lack, .. } => {
                *may_lack || fields.iter().any(|(_, field)| field.has_rivals())
            }
        }
    }
}

impl OutputForm {
    pub fn relations(&self) -> Vec<RelationId> {
        match *self {
            OutputForm::Set { relation, exists, .. } => vec![relation, exists],
            OutputForm::Value { relation, .. } => vec![relation],
            OutputForm::Cell(_) => vec![],
        }
    }
}

impl Relation {
    /// Whether a match with these operands has at most one row, by the relation's key.
    pub fn has_key_in(&self, operands: &[Operand], is_known: impl Fn(Operand) -> bool) -> bool {
        !self.key.is_empty() && self.key.iter().all(|&column| is_known(operands[column]))
    }

    /// A plain set of rows.
    pub fn new(name: String, span: Span, arity: usize, realm: Option<RealmId>) -> Self {
        Relation {
            name,
            span,
            arity,
            merge: Merge::Set,
            role: Role::Plain,
            realm,
            admission: Arc::default(),
            facts: vec![],
            determined_by: arity,
            key: Vec::new(),
            rows: None,
            context: 0,
            estimate: None,
            numbers: vec![],
            text_lengths: vec![],
            is_finished: false,
            stays_empty: false,
            few_rows: None,
            is_step: false,
            is_asked: false,
            is_lent: false,
            is_rare: false,
            is_journaled: false,
            guards_call: false,
        }
    }

    /// Makes its last column the number of the `source`'s rows that start with the others.
    pub fn count(&mut self, source: RelationId) {
        self.role = Role::Aggregate(Aggregate::Count, source);
        (self.merge, self.determined_by) = (Merge::Bound(Sense::AtLeast), self.arity - 1);
    }
}

impl Program {
    pub fn literal(&self, operand: Operand) -> Option<&Constant> {
        if let Operand::Const(id) = operand { self.literals.get(&id) } else { None }
    }

    /// Roughly the operand's value, if it is a constant above 0.
    pub fn positive(&self, operand: Operand) -> Option<f64> {
        self.literal(operand)?.number().filter(|&number| number > 0.0)
    }

    pub fn add(&mut self, relation: Relation) -> RelationId {
        self.relations.push(relation);
        RelationId::new(self.relations.len() - 1)
    }

    pub fn relation_ids(&self) -> impl DoubleEndedIterator<Item = RelationId> + use<> {
        (0..self.relations.len()).map(RelationId::new)
    }

    /// The rules that say which rows pass a gate, though not when.
    pub fn rules_of(&self, gate: &Gate) -> [Rule; 2] {
        let request = &self.relations[gate.request];
        let key = Operand::row(request.arity);
        let body = vec![Step::matching(gate.request, &key[..])];
        let sealed = [&key[..], &[Operand::UNIT]].concat();
        [(gate.admitted, key), (gate.sealed, sealed)].map(|(head, columns)| Rule {
            head,
            columns,
            body: body.clone(),
            span: request.span,
        })
    }

    /// The `freeze` realm that computes the relation, if one does.
    pub fn freeze_realm(&self, relation: RelationId) -> Option<RealmId> {
        self.relations[relation].realm.filter(|&realm| self.realms[realm].kind == RealmKind::Freeze)
    }

    /// The cells of the realm that computes the relation.
    pub fn cells_of(&self, relation: RelationId) -> Option<&Cells> {
        self.realms[self.relations[relation].realm?].cells.as_ref()
    }

    /// For each relation, whether it is one of these, or one that their rows are made from other than by rules.
    pub fn with_sources(&self, relations: impl Iterator<Item = RelationId>) -> Vec<bool> {
        let sources = |relation: &Relation| relation.role.sources().map(RelationId::index).collect();
        reachable(&Vec::from_iter(self.relations.iter().map(sources)), relations.map(RelationId::index))
    }

    /// For each relation, whether a rule or an output reads it, or what is made from it.
    pub fn relations_read(&self) -> Vec<bool> {
        let by_rules = self.rules.iter().flat_map(|rule| &rule.body).filter_map(Step::read);
        self.with_sources(by_rules.chain(self.outputs.iter().flat_map(|output| output.form.relations())))
    }

    /// The rule that an admitted relation's rows would have, if all were let in.
    pub fn rule_of_admitted(&self, head: RelationId) -> Option<Rule> {
        let Relation { role: Role::Admitted { proposed, .. }, arity, span, .. } = self.relations[head] else {
            return None;
        };
        let row = Operand::row(self.relations[proposed].arity);
        Some(Rule { head, columns: row.get(..arity)?.to_vec(), body: vec![Step::matching(proposed, row)], span })
    }

    /// The rules that tell which rows can come through gates and admissions, though not when.
    pub fn passing_rules(&self) -> Vec<Rule> {
        let of_gates = self.gates.iter().flat_map(|gate| self.rules_of(gate));
        of_gates.chain(self.relation_ids().filter_map(|id| self.rule_of_admitted(id))).collect()
    }

    /// For each relation, the positions of the rules that derive it.
    pub fn rules_by_head(&self) -> Vec<Vec<usize>> {
        let mut by_head = vec![Vec::new(); self.relations.len()];
        self.rules.iter().enumerate().for_each(|(position, rule)| by_head[rule.head.index()].push(position));
        by_head
    }
}
