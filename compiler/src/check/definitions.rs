//! Definitions that nothing uses, and patterns that hide one.

use super::{Checker, Complaint};
use crate::infer::Atom;
use crate::source::Span;
use crate::syntax::ast::Pattern;
use crate::term::written::{Form, Hidden};
use crate::term::{DefId, Term};
use crate::util::{reachable, reversed};
use hashbrown::{HashMap, HashSet};

/// Past so many definitions, none is compared with all the others.
const MAX_COMPARED: usize = 2_000;

impl Checker<'_> {
    /// A file without outputs is a module, and is exempt. One with inputs may be asked queries, which can use any function,
    /// and any value that depends on an input.
    pub(super) fn check_unused(&self) {
        let (program, mentions) = (self.program, &self.program.recursion.mentions);
        let (all, definition) = (0..program.definitions.len(), |def: usize| &program.definitions[DefId::new(def)]);
        let inputs = HashSet::<&str>::from_iter(program.inputs.iter().map(|input| input.name.as_str()));
        let is_input = |def: &usize| inputs.contains(definition(*def).name.as_str());
        let outputs = program.outputs.iter().map(|def| def.index());
        let needed =
            reachable(mentions, outputs.chain(all.clone().filter(|&def| definition(def).name.starts_with('_'))));
        let reads_input = reachable(&reversed(mentions), all.clone().filter(is_input));
        let twin = |def: usize| {
            let (name, others) = (&definition(def).name, all.clone().take(MAX_COMPARED).filter(|&other| needed[other]));
            let stem = |name: &str| name.trim_end_matches(|c: char| c.is_ascii_digit() || c == 's').to_owned();
            let is_near = |other: &&String| {
                other.len() > 3 && stem(other) != stem(name) && strsim::osa_distance(other, name) == 1
            };
            others.map(|other| &definition(other).name).filter(|_| def < MAX_COMPARED).find(is_near)
        };
        let may_be_asked = |&def: &usize| {
            let is_function = matches!(self.term(definition(def).body), Term::Lambda(_));
            !inputs.is_empty()
                && !is_input(&def)
                && (is_function || reads_input[def])
                && (needed[def] || twin(def).is_none())
        };
        let asked = reachable(mentions, all.clone().filter(may_be_asked));
        for def in
            all.clone().filter(|&def| !needed[def] && !asked[def] && !program.outputs.is_empty() && !self.is_full())
        {
            let (name, span) = (&definition(def).name, definition(def).span);
            let help = match twin(def) {
                Some(twin) => {
                    format!("is it meant as a clause of `{twin}`? If not, name it `_{name}` to keep it quietly")
                }
                None => format!("print it with `output {name}`, or name it `_{name}` to keep it quietly"),
            };
            if span.file == 0 && !definition(def).anonymous {
                let what = if is_input(&def) { "input" } else { "definition" };
                self.warn(span, Complaint::new(format!("the {what} `{name}`"), "is unused").help(Some(help)));
            }
        }
    }

    /// A name in a pattern binds afresh, where whoever wrote it may have meant the value of that name.
    pub(super) fn check_hiding(&self) {
        let (program, written) = (self.program, &*self.program.written);
        let mut forms = HashMap::<Span, (Form, bool)>::new();
        for own in written.matches.iter().filter(|own| !self.is_standard(own.span) && !written.hiding.is_empty()) {
            for &whole in own.arms.iter().flat_map(|arm| &arm.patterns) {
                self.each_part(whole, &[], &mut |part, _| {
                    if let Pattern::Name(_) = self.pattern(part) {
                        forms.insert(self.pattern_span(part), (own.form, part != whole || own.arms.len() > 1));
                    }
                });
            }
        }
        let binder = |(_, term): &(Span, _)| {
            if let Term::Local(local) = self.term(*term) { written.binders.get(local) } else { None }
        };
        let used = HashSet::<&Span>::from_iter(written.mentions.iter().filter_map(binder));
        for &(local, hidden) in &written.hiding {
            let span = written.binders[&local];
            let Some(&(form, is_inner)) = forms.get(&span) else { continue };
            let slots_of = |local| Vec::from_iter(self.flows.local(local).iter().map(|&(_, slot)| slot));
            let (slots, what, is_constant) = match hidden {
                Hidden::Definition(def) => {
                    let body = program.definitions[def].body;
                    (self.flows.slots(body), "definition", matches!(self.term(body), Term::Const(_)))
                }
                Hidden::Local(outer) => (slots_of(outer), "variable", false),
            };
            let is_likely = match form {
                Form::Generator(_) => !used.contains(&span) || is_constant && is_inner,
                Form::Case { .. } => !used.contains(&span),
                Form::Function => !used.contains(&span) && is_inner && what == "definition",
                Form::Let => false,
            };
            let kinds = |slots: &[_]| Vec::from_iter(self.describer.values(slots).into_iter().map(Atom::scalar));
            if is_likely
                && let (own, other) = (kinds(&slots_of(local)), kinds(&slots))
                && other.iter().any(|kind| kind.is_some() && own.contains(kind))
            {
                let name = self.text(span);
                let complaint = Complaint::new(
                    format!("`{name}`"),
                    format!("binds a new variable here, and hides the {what} of that name"),
                );
                self.warn(
                    span,
                    complaint.help(Some(format!("to compare with it, name this `x`, and ask for `x == {name}`"))),
                );
            }
        }
    }
}
