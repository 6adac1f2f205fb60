//! Loops that want only the elements with certain parts, and so need not go through all.

use super::{Assembled, Assembler, Goal};
use crate::constant::ConstId;
use crate::ir::{Instruction, Path, Register};
use crate::primitive::Primitive;
use crate::term::{Local, Term, TermId};
use hashbrown::HashMap;

enum Key {
    Term(TermId),
    Literal(ConstId),
}

impl Assembler<'_> {
    /// As [`iteration`](Self::iteration), for `for element in set -> body`.
    pub(super) fn search(&mut self, element: Local, set: TermId, body: TermId) -> Assembled<Register> {
        let (mut keys, register) = (self.keys(element, body), self.out.register()?);
        let (meant, general) = (self.meant_by(set), self.out.label());
        match self.program.terms[meant].term {
            Term::Input(input) if !keys.is_empty() && self.is_small(input) => {
                self.input(meant, true, Goal::Into(register))?
            }
            Term::Primitive(Primitive::Chars, ref text)
                if let Some(at) = keys.iter().position(|(_, path)| Some(*path) == Path::WHOLE.then(false)) =>
            {
                self.term(text[0], Goal::Into(register))?;
                self.key(keys.swap_remove(at).0)?;
                self.out.emit(Instruction::Character { set: register, then: general });
                let span = std::mem::replace(&mut self.out.span, self.program.terms[meant].span);
                let (to, primitive) = (register, Primitive::Chars);
                self.out.emit(Instruction::Primitive { to, primitive, a: to, b: to });
                (self.out.span, self.out.free) = (span, register + 1);
                keys.clear();
            }
            _ => self.term(set, Goal::Into(register))?,
        }
        self.out.register()?;
        self.out.emit(Instruction::Iterate { set: register });
        if !keys.is_empty() {
            let (first, paths) = (self.out.free, self.out.paths(keys.iter().map(|&(_, path)| path).collect()));
            keys.into_iter().try_for_each(|(key, _)| self.key(key))?;
            self.out.emit(Instruction::Select { set: register, paths });
            self.out.free = first;
        }
        self.out.place(general);
        Ok(register)
    }

    fn key(&mut self, key: Key) -> Assembled {
        let goal = Goal::Into(self.out.register()?);
        match key {
            Key::Term(term) => self.term(term, goal),
            Key::Literal(constant) => self.load(constant, goal),
        }
    }

    /// What parts of the element must equal, before the loop's body does anything else.
    fn keys(&self, element: Local, mut body: TermId) -> Vec<(Key, Path)> {
        let (mut keys, mut parts) = (Vec::new(), HashMap::from([(element, Path::WHOLE)]));
        while let Some(rest) = self.past_test(body, &mut parts, &mut keys) {
            body = rest;
        }
        keys
    }

    fn past_test(&self, term: TermId, parts: &mut HashMap<Local, Path>, keys: &mut Vec<(Key, Path)>) -> Option<TermId> {
        let terms = &self.program.terms;
        let path_of = |term: TermId| parts.get(&self.local_of(term)?).copied();
        match terms[term].term {
            Term::Let { local, value, body } => {
                let path = path_of(value)?;
                parts.insert(local, path);
                Some(body)
            }
            Term::LetPair { left, right, value, body } => {
                let path = path_of(value)?;
                parts.extend([(left, path.then(false)?), (right, path.then(true)?)]);
                Some(body)
            }
            Term::Threshold { symbol, value, body } if let Some(path) = path_of(value) => {
                keys.extend(self.program.is_data(symbol).then_some((Key::Literal(symbol), path)));
                Some(body)
            }
            Term::Threshold { symbol: ConstId::TRUE, mut value, body } => {
                if let Term::Primitive(Primitive::Condition, ref operands) = terms[value].term {
                    value = operands[0];
                }
                let Term::Primitive(Primitive::Equal, ref sides) = terms[value].term else { return None };
                let is_outside =
                    |key: TermId| self.is_inert(key) && terms[key].free.iter().all(|local| !parts.contains_key(local));
                let keyed =
                    |part: TermId, key: TermId| Some((Key::Term(key), path_of(part)?)).filter(|_| is_outside(key));
                keys.push(keyed(sides[0], sides[1]).or(keyed(sides[1], sides[0]))?);
                Some(body)
            }
            _ => None,
        }
    }
}
