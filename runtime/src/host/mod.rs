//! The user's own functions: closures that the host has registered, and functors in shared libraries.

mod crossing;
mod library;
mod tables;

pub use library::Library;

use crate::value::{Spelling, Value};
use crate::words::{Callee, Host, Store, Word};
use lamvee_compiler::Unit;
use lamvee_compiler::souffle::Signature;
use lamvee_compiler::source::Diagnostic;
use library::Symbol;
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

/// It gets the arguments of a functor one by one, and the one argument of a λ∨ function.
pub type Closure = Arc<dyn Fn(Vec<Value>) -> Result<Value, String> + Send + Sync>;

enum Implementation {
    Closure(Closure),
    Symbol(Symbol),
}

pub struct Registry {
    functions: Vec<(String, Closure)>,
    functors: Vec<(Signature, Option<Implementation>)>,
}

impl Registry {
    /// Finds the functors that the program calls, first among the closures. The libraries are opened only if some are left.
    pub fn new(
        unit: &Unit,
        functions: Vec<(String, Closure)>,
        libraries: &[Library],
    ) -> Result<Registry, Vec<Diagnostic>> {
        let (signatures, called) = (&unit.linkage().functors, unit.called_functors());
        let closure = |signature: &Signature| {
            let (_, closure) = functions.iter().find(|(name, _)| *name == signature.name)?;
            Some(Implementation::Closure(Arc::clone(closure)))
        };
        let is_left = |&number: &u16| closure(&signatures[usize::from(number)]).is_none();
        let wanted = if called.iter().any(is_left) { libraries } else { &[] };
        let opened = Vec::from_iter(wanted.iter().map(Library::open));
        let symbol = |signature: &Signature| opened.iter().flatten().find_map(|library| library.find(&signature.name));
        let find = |signature: &Signature| closure(signature).or_else(|| symbol(signature).map(Implementation::Symbol));
        let functors = Vec::from_iter(signatures.iter().map(|signature| (signature.clone(), find(signature))));

        let (mut errors, mut missing) = (Vec::new(), Vec::new());
        for (signature, found) in called.iter().map(|&number| &functors[usize::from(number)]) {
            match found {
                None => missing.push(signature),
                Some(Implementation::Symbol(_)) => {
                    errors.extend(library::obstacle(signature).map(|why| Diagnostic::error(signature.span, why)))
                }
                Some(Implementation::Closure(_)) => {}
            }
        }
        if let Some(first) = missing.first() {
            let names = Vec::from_iter(missing.iter().map(|signature| format!("`{}`", signature.name))).join(", ");
            let tried = wanted.iter().zip(&opened).map(|(library, opened)| match opened {
                Ok(_) => format!("{library} has none of them"),
                Err(why) => format!("{library} cannot be loaded: {why}"),
            });
            let help = Vec::from_iter(tried.chain(["name a library with -l, and its folder with -L".to_owned()]));
            errors.push(
                Diagnostic::error(first.span, format!("these functors are missing: {names}")).help(help.join("; ")),
            );
        }
        if errors.is_empty() { Ok(Registry { functions, functors }) } else { Err(errors) }
    }
}

fn panic_message(payload: &(dyn Any + Send)) -> &str {
    let text = payload.downcast_ref::<&str>().copied().or_else(|| payload.downcast_ref::<String>().map(String::as_str));
    text.unwrap_or("no message")
}

fn run(closure: &Closure, arguments: &[Word], store: &Store) -> Result<Value, String> {
    let arguments = arguments.iter().map(|&word| store.value(word)).collect();
    let outcome = catch_unwind(AssertUnwindSafe(|| closure(arguments)));
    outcome.unwrap_or_else(|payload| Err(format!("it has panicked: {}", panic_message(&*payload))))
}

impl Host for Registry {
    fn call(&self, callee: Callee, [first, others]: [Word; 2], store: &Store) -> Result<Word, String> {
        let (signature, implementation) = match callee {
            Callee::Functor(number) => &self.functors[usize::from(number)],
            Callee::Function(number) => {
                let (name, closure) = &self.functions[usize::from(number)];
                let result = run(closure, &[first], store).and_then(|value| store.datum(&value));
                return result.map_err(|why| format!("`{name}` has failed on {}: {why}", store.brief(first)));
            }
        };
        let (spelling, count) = (Spelling { store, types: &signature.types }, signature.parameters.len());
        let arguments = std::iter::once(first).chain(spelling.split(others, count.saturating_sub(1))).take(count);
        let arguments = smallvec::SmallVec::<[Word; 4]>::from_iter(arguments);
        let result = match implementation {
            Some(Implementation::Symbol(symbol)) if library::obstacle(signature).is_none() => {
                symbol.call(signature, &arguments, spelling)
            }
            Some(Implementation::Closure(closure)) => run(closure, &arguments, store).and_then(|value| {
                let wrong = || {
                    format!(
                        "it gives {:.60}, which is no `{}`",
                        value.to_string(),
                        signature.types.name(signature.result)
                    )
                };
                spelling.typed(&value, signature.result).ok_or_else(wrong)
            }),
            _ => Err("no output calls it, and so no library was searched for it".to_owned()),
        };
        result.map_err(|why| {
            let shown = Vec::from_iter(arguments.iter().map(|&word| store.brief(word))).join(", ");
            format!("`@{}({shown})` has failed: {why}", signature.name)
        })
    }
}
