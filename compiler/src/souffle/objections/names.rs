//! Names and directives that come twice, and types that cannot be derived.

use super::Objections;
use crate::souffle::declare::Declarations;
use crate::souffle::syntax::ast::{Component, Parsed, WHOLE_PROGRAM};
use hashbrown::HashSet;

pub fn check(parsed: &Parsed, declarations: &Declarations<'_>, found: &mut Objections) {
    for (name, declared) in declarations.relations.iter().filter(|(name, _)| declarations.types.is_declared(name)) {
        found.add(declared.span, format_args!("`{name}` names both a type and a relation"));
    }
    for name in &declarations.types.subtypes.of_compounds {
        found.add(name.span, format_args!("`{}` is a subtype of a record, a data type or a union", name.text));
    }
    let whole = &parsed.components[WHOLE_PROGRAM];
    check_outermost(parsed, whole, found);
    let sizes = whole.directives.iter().filter(|directive| *directive.keyword == *"printsize");
    let mut printed = HashSet::new();
    for name in sizes.flat_map(|directive| &directive.relations).filter(|name| !printed.insert(&name.text)) {
        found.add(name.span, format_args!("`{}` has a `.printsize` already", name.text));
    }
    for component in &parsed.components {
        let overridden: HashSet<&str> = component.overrides.iter().map(|name| &*name.text).collect();
        for relation in &component.relations {
            for name in relation.names.iter().filter(|name| overridden.contains(&*name.text)) {
                found.add(name.span, format_args!("`{}` is overridden, and is not inherited", name.text));
            }
            let mut given = HashSet::new();
            for qualifier in relation.qualifiers.iter().filter(|qualifier| !given.insert(&qualifier.text)) {
                found.add(qualifier.span, format_args!("`{}` is given twice", qualifier.text));
            }
        }
    }
}

/// Outside components, all kinds of things share their names.
fn check_outermost(parsed: &Parsed, whole: &Component, found: &mut Objections) {
    let relations = whole.relations.iter().flat_map(|relation| &relation.names);
    let mut taken: HashSet<&str> =
        whole.types.iter().map(|(name, _)| name).chain(relations).map(|name| &*name.text).collect();
    let components = whole.children.iter().map(|&child| &parsed.components[child].header.name);
    for name in components.chain(whole.instances.iter().map(|(name, _)| name)).filter(|name| !taken.insert(&name.text))
    {
        found.add(name.span, format_args!("the name `{}` is taken by another kind of thing", name.text));
    }
}
