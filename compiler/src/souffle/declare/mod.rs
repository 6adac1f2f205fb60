//! What the names of a program mean: its components are instantiated, and each relation gets its clauses.

mod components;
mod directives;
mod functors;
mod strata;
mod subtypes;
mod types;

pub use components::Scope;
pub use functors::Lattice;
pub use strata::{NEGATION, mentions};
pub use subtypes::Extent;

use super::syntax::ast::{self, Atom, Clause, Name, Parsed};
use super::{Checked, Directive, Kind, Linkage, Schema, Settings};
use crate::ir::RelationId;
use crate::source::{Diagnostic, Span};
use hashbrown::{HashMap, HashSet};
use indexmap::IndexMap;
use std::rc::Rc;
use std::sync::Arc;
use types::TypeTable;

/// A choice domain is a mask of columns.
const MAX_COLUMNS_FOR_CHOICE: usize = 62;
const MAX_COLUMNS: usize = 255;

pub struct Declarations<'a> {
    pub settings: &'a Settings,
    pub types: TypeTable,
    functors: IndexMap<String, Checked<functors::Functor>>,
    /// By the position of their type.
    lattices: HashMap<usize, Lattice<'a>>,
    /// A relation's position is its id.
    pub relations: IndexMap<String, Declared<'a>>,
    pub directives: Vec<Directive>,
    /// The relations that are recursive together, each group after those that it reads.
    pub strata: Vec<Vec<usize>>,
}

pub struct Declared<'a> {
    pub written: &'a ast::Relation,
    pub span: Span,
    pub schema: Schema,
    /// The position of each column's type.
    pub column_types: Vec<usize>,
    pub domains: Vec<Vec<usize>>,
    /// The columns that are lattices.
    pub lattices: Vec<(usize, Lattice<'a>)>,
    pub limit: Option<i64>,
    pub definitions: Vec<Definition<'a>>,
    pub is_input: bool,
    /// Whether an output needs it.
    pub is_used: bool,
    /// Whether its clauses take the place of its atoms. Such a clause may need its variables given.
    pub is_inline: bool,
    pub stratum: usize,
}

/// A clause, for one of its heads.
pub struct Definition<'a> {
    pub head: &'a Atom,
    pub clause: &'a Clause,
    pub scope: Rc<Scope>,
}

fn twice(name: &Name, what: &str) -> Diagnostic {
    Diagnostic::error(name.span, format!("the {what} `{}` is declared twice", name.text))
}

fn check_distinct(fields: &ast::Fields, what: &str) -> Checked<()> {
    let mut seen = HashSet::new();
    fields.iter().find(|(name, _)| !seen.insert(&name.text)).map_or(Ok(()), |(name, _)| Err(twice(name, what)))
}

/// What is wrong with one clause or directive goes to `found`, and does not end the search.
pub fn declare<'a>(
    parsed: &'a Parsed,
    settings: &'a Settings,
    linkage: &mut Linkage,
    found: &mut Vec<Diagnostic>,
) -> Checked<Declarations<'a>> {
    let parts = components::instantiate(parsed)?;
    let types = TypeTable::new(&parts, settings.width.unwrap_or_default())?;
    let (functors, lattices, relations, directives, strata) = Default::default();
    let mut all = Declarations { settings, types, functors, lattices, relations, directives, strata };
    parsed.functors.iter().for_each(|functor| all.add_functor(functor, linkage));
    parts.iter().try_for_each(|part| all.add_lattices(part))?;
    for part in &parts {
        for written in &part.component.relations {
            written.names.iter().try_for_each(|name| all.add_relation(name, written, &part.scope))?;
        }
    }
    for part in &parts {
        for clause in &part.component.clauses {
            for head in clause.heads.iter().filter(|head| !part.is_overridden(&head.relation.text)) {
                let definition = Definition { head, clause, scope: Rc::clone(&part.scope) };
                match all.atom(head, &part.scope) {
                    Ok(id) => all.relations[id.index()].definitions.push(definition),
                    Err(error) => found.push(error),
                }
            }
        }
        for name in &part.component.overrides {
            let id = all.relation(name, &part.scope)?;
            // Soufflé does not look into a base that is a parameter.
            let is_parameter = |base: &ast::Applied| *part.scope.bound(&base.name.text) != base.name.text;
            if !all.get(id).written.is("overridable") && !part.component.bases.iter().any(is_parameter) {
                let error = Diagnostic::error(name.span, format!("`{}` cannot be overridden", name.text));
                found.push(error.help("add `overridable` to its declaration"));
            }
        }
        for directive in &part.component.directives {
            let added = all.add_directive(directive, &part.scope, &parsed.pragmas, found);
            found.extend(added.err());
        }
    }
    all.stratify(found);
    Ok(all)
}

impl<'a> Declarations<'a> {
    pub fn get(&self, id: RelationId) -> &Declared<'a> {
        &self.relations[id.index()]
    }

    fn add_relation(&mut self, name: &Name, written: &'a ast::Relation, scope: &Scope) -> Checked<()> {
        check_distinct(&written.columns, "column")?;
        let column = |(name, kind): &(Name, Name)| Ok((name.text.to_string(), self.types.kind(kind, scope)?));
        let mut columns = written.columns.iter().map(column).collect::<Checked<Vec<_>>>()?;
        let most = if written.domains.is_empty() { MAX_COLUMNS } else { MAX_COLUMNS_FOR_CHOICE };
        if columns.len() > most {
            return Err(Diagnostic::error(name.span, format!("this relation may have {most} columns")));
        }
        if written.is("eqrel") && !matches!(&columns[..], [(_, left), (_, right)] if left == right) {
            return Err(Diagnostic::error(name.span, "an `eqrel` must have two columns of one type"));
        }
        let position = |name: &Name| {
            let error = || Diagnostic::error(name.span, format!("there is no column `{}`", name.text));
            columns.iter().position(|(column, _)| **column == *name.text).ok_or_else(error)
        };
        let domains =
            written.domains.iter().map(|names| names.iter().map(position).collect()).collect::<Checked<_>>()?;
        if columns.is_empty() {
            columns.push(("holds".to_owned(), Kind::Unit));
        }
        let lattice = |&column: &usize| Ok((column, self.lattice(&written.columns[column].1, scope)?));
        let lattices: Vec<_> = written.lattices.iter().map(lattice).collect::<Checked<_>>()?;
        let declared = Declared {
            lattices,
            column_types: written
                .columns
                .iter()
                .map(|(_, name)| self.types.position(name, scope))
                .collect::<Checked<_>>()?,
            written,
            span: name.span,
            schema: Schema { columns, types: Arc::clone(&self.types.types) },
            domains,
            limit: None,
            definitions: Vec::new(),
            is_input: false,
            is_used: false,
            is_inline: false,
            stratum: 0,
        };
        self.relations.insert(scope.qualified(name), declared).map_or(Ok(()), |_| Err(twice(name, "relation")))
    }

    fn relation(&self, name: &Name, scope: &Scope) -> Checked<RelationId> {
        scope.find(&name.text, |name| self.relations.get_index_of(name)).map(RelationId::new).ok_or_else(|| {
            Diagnostic::error(name.span, format!("the relation `{}` is not declared", name.text))
                .suggest(&name.text, self.relations.keys().take(2_000).map(String::as_str))
        })
    }

    /// The relation of an atom that has the right number of arguments.
    pub fn atom(&self, atom: &Atom, scope: &Scope) -> Checked<RelationId> {
        let id = self.relation(&atom.relation, scope)?;
        let columns = &self.get(id).written.columns;
        if columns.len() == atom.arguments.len() {
            return Ok(id);
        }
        let (name, names) = (&atom.relation.text, Vec::from_iter(columns.iter().map(|(name, _)| &*name.text)));
        let message = format!("`{name}` has {} columns, and is used with {}", columns.len(), atom.arguments.len());
        Err(Diagnostic::error(atom.span, message).help(format!("it is declared as {name}({})", names.join(", "))))
    }
}
