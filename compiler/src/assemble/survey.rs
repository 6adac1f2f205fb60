//! Where to cut: at the innermost term whose value is data, above each use of a recursion.
//!
//! In `{ (n, length (primes n)) | n in sizes }` that is `length (primes n)`, since a list may be partial and an int may not.
//! Rules keep all that is around it, where they are maintained and spread over the workers.
//!
//! Where no such term is above it, a call that is likely to give data is a *guess*: code runs it, and rules do so again
//! only if its value turns out to be something else. Within a recursion that could happen at each level, so there is none.
//! Those rules need cells, so a retractable engine does without them until a guess has been wrong.
//!
//! A call that gives a set of data and reads no input, as a parser's does, has nothing to join with other rows. Code *gives its elements*.

use crate::infer::Types;
use crate::term::{Local, Node, Program, Term, TermId};
use crate::util::{components, deeper};
use hashbrown::{HashMap, HashSet};

#[derive(Clone, Copy, Default)]
struct Facts {
    /// Whether it names a recursive function or definition, other than beneath a cut.
    is_loose: bool,
    is_cut: bool,
    is_guess: bool,
    gives_elements: bool,
    /// Whether it names the function or the definition that it stands in, or one that leads back there.
    recurs: bool,
    reads_inputs: bool,
    /// Whether it leads to any recursion.
    may_run_long: bool,
}

#[derive(Default)]
pub struct Survey {
    terms: Vec<Facts>,
    definitions: Vec<Facts>,
    /// The variables that name a lambda, and those of them that do so from inside.
    lambdas: HashMap<Local, TermId>,
    own_names: HashSet<Local>,
    /// How many recursions the term at hand stands in.
    depth: usize,
}

impl Survey {
    pub fn new(program: &Program, types: &Types) -> Survey {
        let mut survey = Survey {
            terms: vec![Facts::default(); program.terms.len()],
            definitions: vec![Facts::default(); program.definitions.len()],
            ..Survey::default()
        };
        let mentions = &program.recursion.mentions;
        for component in components(mentions) {
            let bodies = Vec::from_iter(component.iter().map(|&def| program.definitions[def].body));
            let is_input = |node: &Node| matches!(node.term, Term::Input(_) | Term::Relation(..));
            let mut used = component.iter().flat_map(|&def| &mentions[def]);
            let reads_inputs = used.any(|&def| survey.definitions[def].reads_inputs)
                || bodies.iter().any(|&body| program.subterms(body).any(is_input));
            let is_recursive = bodies.iter().any(|body| program.recursion.recursive[body.index()]);
            for &def in &component {
                survey.definitions[def] =
                    Facts { is_loose: is_recursive, may_run_long: is_recursive, reads_inputs, ..Facts::default() };
            }
            survey.depth = usize::from(is_recursive);
            for (&def, &body) in component.iter().zip(&bodies) {
                let Facts { is_loose, may_run_long, .. } = survey.visit(program, types, body);
                survey.definitions[def].is_loose |= is_loose;
                survey.definitions[def].may_run_long |= may_run_long;
            }
        }
        survey
    }

    fn visit(&mut self, program: &Program, types: &Types, term: TermId) -> Facts {
        let node = &program.terms[term];
        let mut facts = Facts { recurs: program.recursion.recursive[term.index()], ..Facts::default() };
        match node.term {
            Term::Global(def) => facts = Facts { recurs: facts.recurs, ..self.definitions[def.index()] },
            Term::Input(_) | Term::Relation(..) => facts.reads_inputs = true,
            Term::Local(local) if self.own_names.contains(&local) => {
                (facts.is_loose, facts.recurs, facts.may_run_long) = (true, true, true)
            }
            Term::Local(local) if let Some(lambda) = self.lambdas.get(&local) => {
                facts = Facts { recurs: false, ..self.of(*lambda) }
            }
            Term::Lambda(ref lambda) if let Some(itself) = lambda.itself => {
                self.depth += 1;
                self.own_names.insert(itself);
                self.lambdas.insert(itself, term);
            }
            Term::Let { local, value, .. } if let Term::Lambda(_) = program.terms[value].term => {
                self.lambdas.insert(local, value);
            }
            _ => {}
        }
        for child in node.term.children() {
            let inner = deeper(|| self.visit(program, types, child));
            let is_argument = matches!(node.term, Term::Apply(_, argument) if argument == child);
            facts.is_loose |= inner.is_loose && !(is_argument && gives_data(program, types, child));
            facts.recurs |= inner.recurs;
            facts.may_run_long |= inner.may_run_long;
            facts.reads_inputs |= inner.reads_inputs;
        }
        match node.term {
            // Rules have a way without recursion, and lowering knows which is better.
            _ if program.is_aggregate(term) => (facts.is_loose, facts.is_cut) = (false, types.is_data(term)),
            Term::Lambda(ref lambda) if let Some(itself) = lambda.itself => {
                self.depth -= 1;
                facts.is_loose |= program.terms[lambda.body].free.contains(&itself);
                facts.recurs = program.recursion.recursive[term.index()];
            }
            _ if facts.is_loose && types.is_data(term) => {
                facts.is_cut = !matches!(node.term, Term::Global(_) | Term::Local(_));
                facts.is_loose = false;
            }
            Term::Apply(..) | Term::Let { .. } => {
                let is_outermost = facts.is_loose && self.depth == 0;
                facts.is_guess = is_outermost && types.is_likely_data(term);
                facts.gives_elements = is_outermost
                    && matches!(node.term, Term::Apply(..))
                    && !facts.reads_inputs
                    && types.is_set_of_data(term);
            }
            _ => {}
        }
        self.terms[term.index()] = facts;
        facts
    }

    /// Lowering adds terms, of which nothing holds.
    fn of(&self, term: TermId) -> Facts {
        self.terms.get(term.index()).copied().unwrap_or_default()
    }

    pub fn is_cut(&self, term: TermId) -> bool {
        self.of(term).is_cut
    }

    pub fn is_guess(&self, term: TermId) -> bool {
        self.of(term).is_guess
    }

    pub fn gives_elements(&self, term: TermId) -> bool {
        self.of(term).gives_elements
    }

    pub fn recurs(&self, term: TermId) -> bool {
        self.of(term).recurs
    }

    pub fn may_run_long(&self, term: TermId) -> bool {
        self.of(term).may_run_long
    }

    pub fn reads_inputs(&self, term: TermId) -> bool {
        self.of(term).reads_inputs
    }

    pub fn lambda_of(&self, local: Local) -> Option<TermId> {
        self.lambdas.get(&local).copied()
    }
}

/// Whether the term names a function whose results are data. Whoever is handed that can cut inside it.
fn gives_data(program: &Program, types: &Types, term: TermId) -> bool {
    let Term::Global(def) = program.terms[term].term else { return false };
    let mut body = program.definitions[def].body;
    while let Term::Lambda(lambda) = &program.terms[body].term {
        body = lambda.body;
    }
    types.is_data(body)
}
