//! Loops that want only the elements with certain parts, and so need not go through all.

use super::bindings::Binding;
use super::{Assembled, Assembler, Given, Goal, JOINS};
use crate::constant::ConstId;
use crate::ir::{Instruction, Path, Register};
use crate::primitive::Primitive;
use crate::term::{Local, Term, TermId};
use hashbrown::HashMap;

/// In terms.
const MAX_KEY_SIZE: u32 = 16;

#[derive(Clone, Copy)]
pub enum Key {
    Term(TermId),
    Literal(ConstId),
}

impl Assembler<'_> {
    /// The position, if the loop wants one element of `chars`.
    pub(super) fn position_in_text(&self, element: Local, set: TermId, body: TermId) -> Option<Key> {
        let Term::Primitive(Primitive::Chars, _) = self.program.terms[self.program.meant_by(set)].term else {
            return None;
        };
        self.keys((element, set, body))
            .into_iter()
            .take_while(|(key, _)| !matches!(*key, Key::Term(term) if !self.is_inert(term)))
            .find(|(_, path)| Some(*path) == Path::WHOLE.then(false))
            .map(|(key, _)| key)
    }

    /// Such a loop has one side at most, and so needs no lub.
    pub(super) fn character(
        &mut self,
        (element, set, body): (Local, TermId, TermId),
        position: Key,
        goal: Goal,
    ) -> Assembled {
        let chars = &self.program.terms[self.program.meant_by(set)];
        let (text, position, to) =
            (self.operand(chars.term.children()[0])?, self.key(position)?, self.out.registers(2)?);
        self.out.span = chars.span;
        self.out.emit(Instruction::Character { to, text, position });
        self.scope.variables.insert(element, Binding::Pair([to, to + 1].map(Binding::Register).into()));
        self.term(body, goal)
    }

    /// `for element in set -> body`, where the goal ends a side.
    pub(super) fn loop_over(&mut self, (element, set, body): (Local, TermId, TermId), goal: Goal) -> Assembled {
        let keys = self.keys((element, set, body));
        // Code has no index on a set that is still growing.
        if self.gives_elements && keys.iter().any(|(key, _)| matches!(key, Key::Term(_))) {
            return self.out.refuse(JOINS);
        }
        if keys.is_empty() && self.can_feed(set) {
            return self.fed_loop((element, set, body), goal);
        }
        let set = self.search(set, keys)?;
        self.each(set, self.lub_of(goal), |this, register| {
            this.scope.variables.insert(element, Binding::Register(register));
            this.term(body, goal)
        })
    }

    /// The registers of the elements that may have the keys, and of a position in those.
    fn search(&mut self, set: TermId, keys: Vec<(Key, Path)>) -> Assembled<Register> {
        let (meant, register) = (self.program.meant_by(set), self.out.register()?);
        let (keys, paths): (Vec<Key>, Vec<Path>) = keys.into_iter().take(Path::MAX_KEYS).unzip();
        match self.program.terms[meant].term {
            Term::Input(input) if self.may_search(input, &paths) => {
                self.searched.extend((!self.is_required && !self.is_small(input)).then_some(input));
                self.hand_over(Given::Rows(meant), true, Goal::Into(register))?
            }
            _ => self.term(set, Goal::Into(register))?,
        }
        self.out.register()?;
        self.out.emit(Instruction::Iterate { set: register });
        if !keys.is_empty() {
            let (first, paths) = (self.out.free, self.out.paths(paths));
            keys.into_iter().try_for_each(|key| self.key(key).map(drop))?;
            self.out.emit(Instruction::Select { set: register, paths });
            self.out.free = first;
        }
        Ok(register)
    }

    /// Puts it into the next register.
    fn key(&mut self, key: Key) -> Assembled<Register> {
        let to = self.out.register()?;
        match key {
            Key::Term(term) if let Some((primitive, [a, b])) = self.as_arithmetic(term) => {
                let (a, b) = (self.key(Key::Term(a))?, self.key(Key::Term(b))?);
                self.out.emit(Instruction::Foresee { to, primitive, a, b });
                self.out.free = to + 1;
            }
            Key::Term(term) => self.term(term, Goal::Into(to))?,
            Key::Literal(constant) => self.load(constant, Goal::Into(to))?,
        }
        Ok(to)
    }

    fn as_arithmetic(&self, term: TermId) -> Option<(Primitive, [TermId; 2])> {
        use Primitive::{Add, Divide, Multiply, Remainder, Subtract};
        match self.program.terms[term].term {
            Term::Primitive(primitive @ (Add | Subtract | Multiply | Divide | Remainder), ref operands) => {
                Some((primitive, [operands[0], operands[1]]))
            }
            _ => None,
        }
    }

    /// Whether its value can be told ahead of its turn, with no effect.
    fn is_foreseeable(&self, term: TermId) -> bool {
        match self.as_arithmetic(term) {
            Some((_, operands)) => {
                self.program.terms[term].size <= MAX_KEY_SIZE && operands.iter().all(|&part| self.is_foreseeable(part))
            }
            None => self.is_inert(term),
        }
    }

    /// What parts of the element must equal, before the loop's body does anything else.
    fn keys(&self, (element, set, mut body): (Local, TermId, TermId)) -> Vec<(Key, Path)> {
        let fields = match self.program.terms[self.program.meant_by(set)].term {
            Term::Input(input) => self.program.inputs[input.index()].fields.as_deref().unwrap_or_default(),
            _ => &[],
        };
        let (mut keys, mut parts) = (Vec::new(), HashMap::from([(element, Path::WHOLE)]));
        while let Some(rest) = self.past_test(body, fields, &mut parts, &mut keys) {
            body = rest;
        }
        keys
    }

    /// The element is a record with the `fields`, if there are any.
    fn past_test(
        &self,
        term: TermId,
        fields: &[ConstId],
        parts: &mut HashMap<Local, Path>,
        keys: &mut Vec<(Key, Path)>,
    ) -> Option<TermId> {
        let terms = &self.program.terms;
        let path_of = |term: TermId| match terms[term].term {
            Term::Apply(record, field) if let Term::Const(symbol) = terms[field].term => {
                let is_element = parts.get(&self.local_of(record)?) == Some(&Path::WHOLE);
                (is_element && fields.contains(&symbol)).then(|| Path::to_field(symbol))
            }
            _ => parts.get(&self.local_of(term)?).copied(),
        };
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
                let is_outside = |key: TermId| {
                    self.is_foreseeable(key) && terms[key].free.iter().all(|local| !parts.contains_key(local))
                };
                let keyed =
                    |part: TermId, key: TermId| Some((Key::Term(key), path_of(part)?)).filter(|_| is_outside(key));
                keys.push(keyed(sides[0], sides[1]).or(keyed(sides[1], sides[0]))?);
                Some(body)
            }
            _ => None,
        }
    }
}
