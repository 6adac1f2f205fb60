//! The declared types, each resolved to its [`Kind`].

use super::components::{Part, Scope};
use super::subtypes::Subtypes;
use super::{check_distinct, twice};
use crate::ir::{Numeric, Width};
use crate::souffle::syntax::ast::{Fields, Name, TypeBody};
use crate::souffle::{Checked, Compound, Kind, Sum, Types};
use crate::source::Diagnostic;
use crate::util::components;
use indexmap::IndexMap;
use std::sync::Arc;

const PRIMITIVES: [Kind; 4] =
    [Kind::Number(Numeric::Signed), Kind::Number(Numeric::Unsigned), Kind::Number(Numeric::Float), Kind::Symbol];

#[derive(Default)]
pub struct TypeTable {
    pub types: Arc<Types>,
    pub subtypes: Subtypes,
    kinds: IndexMap<String, Kind>,
    /// For each branch, the position of its type, and its own in that.
    branches: IndexMap<String, (usize, usize)>,
}

impl TypeTable {
    pub fn new(parts: &[Part<'_>], width: Width) -> Checked<TypeTable> {
        let (mut table, mut types) = (TypeTable::default(), Types { width, ..Types::default() });
        table.kinds.extend(PRIMITIVES.map(|kind| (types.name(kind).to_owned(), kind)));
        let written =
            parts.iter().flat_map(|part| part.component.types.iter().map(|(name, body)| (name, body, &*part.scope)));
        let written: Vec<(&Name, &TypeBody, &Scope)> = written.collect();
        for &(name, body, scope) in &written {
            let whole = scope.qualified(&Name { text: scope.bound(&name.text).clone(), span: name.span });
            let kind = match body {
                TypeBody::Subtype(_) | TypeBody::Within(_) => Kind::Unit,
                TypeBody::Record(_) => {
                    types.records.push(Compound { name: whole.clone(), fields: vec![], field_names: vec![] });
                    Kind::Record(types.records.len() - 1)
                }
                TypeBody::Sum(_) => {
                    types.sums.push(Sum { name: whole.clone(), branches: vec![] });
                    Kind::Sum(types.sums.len() - 1)
                }
            };
            table.kinds.insert(whole, kind).map_or(Ok(()), |_| Err(twice(name, "type")))?;
        }
        table.resolve_subtypes(&written)?;
        for (position, &(_, body, scope)) in written.iter().enumerate() {
            match (body, table.kinds[PRIMITIVES.len() + position]) {
                (TypeBody::Record(fields), Kind::Record(record)) => {
                    types.records[record] = table.compound(types.records[record].name.clone(), fields, scope)?
                }
                (TypeBody::Sum(branches), Kind::Sum(sum)) => {
                    for (branch, (name, fields)) in branches.iter().enumerate() {
                        let compound = table.compound(scope.qualified(name), fields, scope)?;
                        table
                            .branches
                            .insert(compound.name.clone(), (sum, branch))
                            .map_or(Ok(()), |_| Err(twice(name, "branch")))?;
                        types.sums[sum].branches.push(compound);
                    }
                }
                _ => {}
            }
        }
        Ok(TypeTable { types: Arc::new(types), ..table })
    }

    fn resolve_subtypes(&mut self, written: &[(&Name, &TypeBody, &Scope)]) -> Checked<()> {
        let mut bases = vec![Vec::new(); PRIMITIVES.len()];
        for (_, body, scope) in written {
            let names = match body {
                TypeBody::Subtype(base) => std::slice::from_ref(base),
                TypeBody::Within(names) => names,
                _ => &[],
            };
            bases.push(names.iter().map(|name| self.position(name, scope)).collect::<Checked<_>>()?);
        }
        self.subtypes = Subtypes::new(bases.len());
        for members in components(&bases) {
            let id = members[0];
            let Some(&first) = bases[id].first() else { continue };
            let (name, body, _) = written[id - PRIMITIVES.len()];
            if members.len() > 1 || bases[id].contains(&id) {
                return Err(Diagnostic::error(name.span, format!("the type `{}` is defined by itself", name.text)));
            }
            if bases[id].iter().any(|&other| self.kinds[other] != self.kinds[first]) {
                return Err(Diagnostic::error(name.span, "the parts of a union must have one primitive type"));
            }
            self.kinds[id] = self.kinds[first];
            if let TypeBody::Within(_) = body {
                self.subtypes.unite(id, &bases[id]);
                continue;
            }
            self.subtypes.derive(id, first);
            if !PRIMITIVES.contains(&self.kinds[id]) || bases[first].len() > 1 {
                self.subtypes.of_compounds.push(name.clone());
            }
        }
        Ok(())
    }

    fn compound(&self, name: String, written: &Fields, scope: &Scope) -> Checked<Compound> {
        check_distinct(written, "field")?;
        let fields = written.iter().map(|(_, kind)| self.kind(kind, scope)).collect::<Checked<_>>()?;
        Ok(Compound { name, fields, field_names: written.iter().map(|(name, _)| name.text.to_string()).collect() })
    }

    pub fn position(&self, name: &Name, scope: &Scope) -> Checked<usize> {
        let text = scope.bound(&name.text);
        scope.find(text, |name| self.kinds.get_index_of(name)).ok_or_else(|| {
            Diagnostic::error(name.span, format!("there is no type `{text}`"))
                .suggest(text, self.kinds.keys().map(String::as_str))
        })
    }

    pub fn name(&self, position: usize) -> &str {
        self.kinds.get_index(position).expect("a type has a position").0
    }

    /// Whether the program has declared a type with this whole name.
    pub fn is_declared(&self, name: &str) -> bool {
        self.kinds.get_index_of(name).is_some_and(|position| position >= PRIMITIVES.len())
    }

    pub fn kind(&self, name: &Name, scope: &Scope) -> Checked<Kind> {
        Ok(self.kinds[self.position(name, scope)?])
    }

    pub fn branch(&self, name: &Name, scope: &Scope) -> Checked<(usize, usize)> {
        scope.find(&name.text, |name| self.branches.get(name).copied()).ok_or_else(|| {
            Diagnostic::error(name.span, format!("there is no branch `{}`", name.text))
                .suggest(&name.text, self.branches.keys().take(2_000).map(String::as_str))
        })
    }
}
