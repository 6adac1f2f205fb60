//! Instances of components. Nothing is copied: each use of a component's text gets a scope to read its names in.

use crate::souffle::Checked;
use crate::souffle::syntax::ast::{Applied, Component, Name, Parsed, WHOLE_PROGRAM};
use crate::source::Diagnostic;
use crate::util::deeper;
use hashbrown::{HashMap, HashSet};
use std::rc::Rc;

/// How deep instances and inheritance may nest, and how many declarations and clauses they may come to.
const MAX_DEPTH: usize = 100;
const MAX_INSTANTIATED: usize = 200_000;

#[derive(Clone, Default)]
pub struct Scope {
    /// The names of the instances around, such as `a.b.`.
    prefix: String,
    /// What each parameter stands for.
    bindings: HashMap<Rc<str>, Rc<str>>,
}

/// The text of a component, as a part of an instance.
pub struct Part<'a> {
    pub component: &'a Component,
    pub scope: Rc<Scope>,
    /// The relations that a component which inherits from this one defines anew.
    overridden: HashSet<&'a str>,
}

impl Scope {
    /// The whole name of something that is declared here.
    pub fn qualified(&self, name: &Name) -> String {
        format!("{}{}", self.prefix, name.text)
    }

    /// Looks a name up in this instance, and then in each one around it.
    pub fn find<T>(&self, name: &str, look_up: impl Fn(&str) -> Option<T>) -> Option<T> {
        let mut prefixes = self.prefix.rmatch_indices('.').map(|(dot, _)| &self.prefix[..=dot]);
        prefixes.find_map(|prefix| look_up(&format!("{prefix}{name}"))).or_else(|| look_up(name))
    }

    pub fn bound<'s>(&'s self, name: &'s Rc<str>) -> &'s Rc<str> {
        self.bindings.get(name).unwrap_or(name)
    }
}

impl Part<'_> {
    pub fn is_overridden(&self, relation: &str) -> bool {
        relation.split('.').next().is_some_and(|first| self.overridden.contains(first))
    }
}

struct Instantiator<'a> {
    parsed: &'a Parsed,
    /// Each component by the one that it stands in, and its name.
    by_name: HashMap<(usize, &'a str), usize>,
    parts: Vec<Part<'a>>,
    size: usize,
}

pub fn instantiate(parsed: &Parsed) -> Checked<Vec<Part<'_>>> {
    let mut by_name = HashMap::new();
    for (id, Component { parent, header, .. }) in parsed.components.iter().enumerate().skip(1) {
        if by_name.insert((*parent, &*header.name.text), id).is_some() {
            return Err(super::twice(&header.name, "component"));
        }
    }
    let mut instantiator = Instantiator { parsed, by_name, parts: Vec::new(), size: 0 };
    instantiator.add(WHOLE_PROGRAM, Scope::default(), HashSet::new(), 0)?;
    Ok(instantiator.parts)
}

impl<'a> Instantiator<'a> {
    fn add(&mut self, id: usize, scope: Scope, overridden: HashSet<&'a str>, depth: usize) -> Checked<()> {
        let component = &self.parsed.components[id];
        for base in &component.bases {
            let (base, inner) = self.apply(base, component.parent, &scope, depth)?;
            let overridden = overridden.iter().copied().chain(component.overrides.iter().map(|name| &*name.text));
            deeper(|| self.add(base, inner, overridden.collect(), depth + 1))?;
        }
        let mut names = HashSet::new();
        for (name, applied) in &component.instances {
            if !names.insert(&name.text) {
                return Err(super::twice(name, "instance"));
            }
            let (instance, inner) = self.apply(applied, id, &scope, depth)?;
            let inner = Scope { prefix: scope.qualified(name) + ".", ..inner };
            deeper(|| self.add(instance, inner, HashSet::new(), depth + 1))?;
        }
        self.parts.push(Part { component, scope: Rc::new(scope), overridden });
        Ok(())
    }

    /// The component that is named inside `place`, and its scope.
    fn apply(&mut self, applied: &Applied, place: usize, scope: &Scope, depth: usize) -> Checked<(usize, Scope)> {
        let (name, span) = (scope.bound(&applied.name.text), applied.name.span);
        let id = self.find(name, place, 0).ok_or_else(|| {
            Diagnostic::error(span, format!("there is no component `{name}`"))
                .suggest(name, self.by_name.keys().map(|&(_, name)| name))
        })?;
        let Component { header, types, relations, clauses, directives, .. } = &self.parsed.components[id];
        if header.arguments.len() != applied.arguments.len() {
            let message =
                format!("`{name}` has {} parameters, and is given {}", header.arguments.len(), applied.arguments.len());
            return Err(Diagnostic::error(span, message));
        }
        let declared: usize = relations.iter().map(|relation| relation.names.len()).sum();
        self.size += 1 + scope.bindings.len() + types.len() + declared + clauses.len() + directives.len();
        if depth == MAX_DEPTH || self.size > MAX_INSTANTIATED {
            let message =
                format!("components may nest {MAX_DEPTH} deep, and make {MAX_INSTANTIATED} declarations and clauses");
            return Err(Diagnostic::error(span, message).help("a component cannot hold itself, or inherit from itself"));
        }
        // A parameter means something only inside the text of its own component.
        let mut inner = scope.clone();
        let around =
            std::iter::successors(Some(id), |&id| (id != WHOLE_PROGRAM).then(|| self.parsed.components[id].parent));
        let parameters = around.flat_map(|id| &self.parsed.components[id].header.arguments);
        let visible: HashSet<&str> = parameters.map(|parameter| &*parameter.text).collect();
        inner.bindings.retain(|name, _| visible.contains(&**name));
        for (parameter, argument) in header.arguments.iter().zip(&applied.arguments) {
            inner.bindings.insert(Rc::clone(&parameter.text), Rc::clone(scope.bound(&argument.text)));
        }
        Ok((id, inner))
    }

    /// Looks in the component, in those that it inherits from, and then in the one around it.
    fn find(&mut self, name: &str, mut place: usize, depth: usize) -> Option<usize> {
        let components = &self.parsed.components;
        loop {
            let (mut pending, mut seen) = (vec![place], HashSet::new());
            while let Some(id) = pending.pop() {
                if let Some(&found) = self.by_name.get(&(id, name)) {
                    return Some(found);
                }
                let is_worth_a_look = depth < MAX_DEPTH && self.size <= MAX_INSTANTIATED && seen.insert(id);
                for base in components[id].bases.iter().filter(|_| is_worth_a_look) {
                    self.size += 1;
                    pending.extend(self.find(&base.name.text, components[id].parent, depth + 1));
                }
            }
            if place == WHOLE_PROGRAM {
                return None;
            }
            place = components[place].parent;
        }
    }
}
