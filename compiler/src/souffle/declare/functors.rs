//! `.functor` and `.lattice`.

use super::components::Part;
use super::{Declarations, Scope};
use crate::souffle::syntax::ast::{self, Form, Name, Term};
use crate::souffle::{Checked, Linkage, Signature};
use crate::source::Diagnostic;
use std::rc::Rc;
use std::sync::Arc;

pub struct Functor {
    /// Its place in the [`Linkage`].
    pub number: u16,
    pub signature: Signature,
}

/// A `.lattice`, with the positions of its functors.
#[derive(Clone)]
pub struct Lattice<'a> {
    pub bottom: &'a Term,
    pub scope: Rc<Scope>,
    pub lub: usize,
    pub glb: Option<usize>,
}

impl<'a> Declarations<'a> {
    /// What is wrong with a declaration is told at its first call, since programs share headers that declare functors.
    pub(super) fn add_functor(&mut self, written: &ast::Functor, linkage: &mut Linkage) {
        let kind = |name: &Name| self.types.kind(name, &Scope::default());
        let mut declare = || {
            let signature = Signature {
                name: written.name.text.to_string(),
                span: written.name.span,
                parameters: written.parameters.iter().map(kind).collect::<Checked<_>>()?,
                result: kind(&written.result)?,
                is_stateful: written.is_stateful,
                types: Arc::clone(&self.types.types),
            };
            let too_many = |_| Diagnostic::error(written.name.span, "a program may declare 65,536 functors");
            let number = linkage.functors.len().try_into().map_err(too_many)?;
            linkage.functors.push(signature.clone());
            Ok(Functor { number, signature })
        };
        let declared = declare();
        self.functors.entry(written.name.text.to_string()).or_insert(declared);
    }

    /// The position of a functor that takes so many arguments.
    pub fn find_functor(&self, name: &Name, arguments: usize) -> Checked<usize> {
        let (position, _, declared) = self.functors.get_full(&*name.text).ok_or_else(|| {
            Diagnostic::error(name.span, format!("the functor `{}` is not declared", name.text))
                .help(format!("declare it, as in `.functor {}(x: number): number`", name.text))
                .suggest(&name.text, self.functors.keys().map(String::as_str))
        })?;
        let parameters = declared.as_ref().map_err(Diagnostic::clone)?.signature.parameters.len();
        if parameters != arguments {
            let message = format!("`@{}` has {parameters} parameters, and is given {arguments}", name.text);
            return Err(Diagnostic::error(name.span, message));
        }
        Ok(position)
    }

    pub fn functor(&self, position: usize) -> &Functor {
        self.functors[position].as_ref().expect("only a good functor is found")
    }

    pub(super) fn add_lattices(&mut self, part: &Part<'a>) -> Checked<()> {
        for ast::Lattice { name, parts } in &part.component.lattices {
            let kind = self.types.kind(name, &part.scope)?;
            let find = |wanted: &str| parts.iter().find(|(own, _)| *own.text == *wanted).map(|(_, term)| term);
            let lacks = |wanted: &str| Diagnostic::error(name.span, format!("this lattice has no `{wanted}`"));
            let operation = |term: &Term| {
                let wrong =
                    || Diagnostic::error(term.span, format!("expected a functor from two `{0}` to `{0}`", name.text));
                let Form::Functor(functor, _) = &term.form else { return Err(wrong()) };
                let position = self.find_functor(functor, 2)?;
                let Signature { parameters, result, .. } = &self.functor(position).signature;
                (*parameters == [kind; 2] && *result == kind).then_some(position).ok_or_else(wrong)
            };
            let lattice = Lattice {
                bottom: find("Bottom").ok_or_else(|| lacks("Bottom"))?,
                scope: Rc::clone(&part.scope),
                lub: operation(find("Lub").ok_or_else(|| lacks("Lub"))?)?,
                glb: find("Glb").map(operation).transpose()?,
            };
            if self.lattices.insert(self.types.position(name, &part.scope)?, lattice).is_some() {
                return Err(super::twice(name, "lattice"));
            }
        }
        Ok(())
    }

    pub(super) fn lattice(&self, name: &Name, scope: &Scope) -> Checked<Lattice<'a>> {
        let found = self.lattices.get(&self.types.position(name, scope)?).cloned();
        found.ok_or_else(|| Diagnostic::error(name.span, format!("there is no `.lattice {}<>`", name.text)))
    }
}
