//! Where values flow, for each kind of term.

use super::detail::Details;
use super::graph::{Atom, Detail, Graph, Instance, Slot, Use};
use super::summaries::{Crowds, Summaries};
use crate::constant::{ConstId, Constant};
use crate::input::{InputId, Scalar};
use crate::ir::Template;
use crate::kind::Type;
use crate::term::{DefId, Lambda, Local, Program, Term, TermId};
use crate::util::deeper;
use hashbrown::HashMap;

/// Instances can multiply with the depth of calls. Once they have this many terms, and so many more for each of the
/// program's, all further mentions of a function share one.
const SPARE_TERMS: usize = 20_000;
const COPIES_OF_TERM: usize = 4;
/// The work can be cubic. It ends after this much, and so much more for each term.
const SPARE_WORK: usize = 300_000;
const WORK_PER_TERM: usize = 40;
/// Checks get so many times the copies and the spare work: where they end early, a mistake goes unseen.
const ROOM_FOR_DETAILS: usize = 5;

pub const SHARED: Instance = Instance(0);

pub struct Inference<'a> {
    pub program: &'a Program,
    /// What only an analysis for checks has.
    pub details: Option<Details>,
    pub graph: Graph,
    /// For each term, its slot in each instance.
    pub slots: Vec<Vec<Slot>>,
    instances: u32,
    visited_terms: usize,
    pub definitions: HashMap<(Instance, DefId), Slot>,
    unvisited: Vec<(Instance, DefId)>,
    pub locals: HashMap<(Instance, Local), Slot>,
    /// The parameter and the result of each lambda that has been applied.
    pub results: HashMap<(Instance, TermId), [Slot; 2]>,
    pub fields: HashMap<(Instance, TermId), Vec<(ConstId, Slot)>>,
    /// For a slot, that of its frozen values.
    frozen: HashMap<Slot, Slot>,
    /// The same, for those of its values that are data.
    data: HashMap<Slot, Slot>,
    /// The slots that have just one atom. They are shared, so that a table of like rows is one pair.
    pub singles: HashMap<Atom, Slot>,
    pub summaries: Summaries,
    /// Likewise for constant lists, by their items and their end.
    lists: HashMap<(Vec<Slot>, Slot), Slot>,
}

impl<'a> Inference<'a> {
    pub fn new(program: &'a Program, crowds: Crowds) -> Self {
        Inference {
            program,
            details: None,
            graph: Graph::default(),
            slots: vec![Vec::new(); program.terms.len()],
            instances: 1,
            visited_terms: 0,
            definitions: HashMap::new(),
            unvisited: Vec::new(),
            locals: HashMap::new(),
            results: HashMap::new(),
            fields: HashMap::new(),
            frozen: HashMap::new(),
            data: HashMap::new(),
            singles: HashMap::new(),
            summaries: Summaries::new(crowds),
            lists: HashMap::new(),
        }
    }

    /// Follows all that the definitions so far lead to, and tells whether that has come to an end.
    pub fn solve(&mut self) -> bool {
        let linear = WORK_PER_TERM * self.program.terms.len();
        let most = linear + if self.summaries.crowds == Crowds::Merge { linear } else { self.room() * SPARE_WORK };
        while self.graph.work <= most && !self.summaries.has_given_up {
            if let Some((instance, def)) = self.unvisited.pop() {
                let body = self.term(self.program.definitions[def].body, instance);
                self.graph.flow(body, self.definitions[&(instance, def)]);
            } else if let Some((atom, how)) = self.graph.next() {
                self.meet(atom, how);
            } else {
                return true;
            }
        }
        false
    }

    fn room(&self) -> usize {
        if self.details.is_some() { ROOM_FOR_DETAILS } else { 1 }
    }

    pub fn definition(&mut self, def: DefId, instance: Instance) -> Slot {
        *self.definitions.entry((instance, def)).or_insert_with(|| {
            self.unvisited.push((instance, def));
            self.graph.slot()
        })
    }

    /// The instance for a mention of a definition from outside its recursion.
    pub fn instance_for(&mut self, def: DefId) -> Instance {
        let terms = &self.program.terms;
        let has_room = self.visited_terms < self.room() * (SPARE_TERMS + COPIES_OF_TERM * terms.len());
        let is_function = matches!(terms[self.program.definitions[def].body].term, Term::Lambda(_));
        if has_room && is_function { self.new_instance() } else { SHARED }
    }

    pub fn new_instance(&mut self) -> Instance {
        self.instances += 1;
        Instance(self.instances - 1)
    }

    pub fn term(&mut self, term: TermId, instance: Instance) -> Slot {
        self.visited_terms += 1;
        let slot = deeper(|| self.slot_of(term, instance));
        match &mut self.details {
            Some(details) => details.visit(term, instance, slot),
            None => self.slots[term.index()].push(slot),
        }
        slot
    }

    fn slot_of(&mut self, term: TermId, instance: Instance) -> Slot {
        match self.program.terms[term].term {
            Term::Bot | Term::Top => self.graph.slot(),
            Term::Const(truth @ (ConstId::TRUE | ConstId::FALSE)) if self.details.is_some() => {
                self.single(Atom::Detail(Detail::Truth(truth == ConstId::TRUE)))
            }
            Term::Const(constant) => self.constant(constant),
            Term::Local(local) => self.locals[&(instance, local)],
            Term::Global(def) if self.program.recursion.recursive[term.index()] => self.definition(def, instance),
            Term::Global(def) => {
                let own = self.instance_for(def);
                if let Some(details) = self.details.as_mut().filter(|_| own != SHARED) {
                    details.callers.insert(own, (term, instance));
                }
                self.definition(def, own)
            }
            Term::Input(input) => self.input(term, input),
            Term::Relation(module, at) => {
                let columns = &self.program.souffle[module].relations[at].schema.columns;
                let columns = columns.iter().map(|(_, kind)| self.kind(kind.word_type())).collect();
                self.table(columns)
            }
            Term::Lambda(Lambda { fields: Some(_), body, .. }) => self.record(term, body, instance),
            Term::Lambda(Lambda { itself, .. }) => {
                let closure = self.graph.holding(Atom::Closure(term, instance));
                self.locals.extend(itself.map(|itself| ((instance, itself), closure)));
                closure
            }
            Term::Apply(function, argument) => {
                let [function, argument] = [function, argument].map(|part| self.term(part, instance));
                self.graph.derived(function, |result| Use::Call(argument, result))
            }
            Term::Pair(left, right) => {
                let [left, right] = [left, right].map(|part| self.term(part, instance));
                self.pair(left, right)
            }
            Term::Set(ref items) => {
                let element = self.any_of(items, instance);
                self.set(element)
            }
            Term::Lub(ref sides) | Term::Choice(ref sides) => self.any_of(sides, instance),
            Term::Let { local, value, body } => {
                let value = self.term(value, instance);
                self.with(local, value, body, instance)
            }
            Term::LetPair { left, right, value, body } => {
                let (pair, tag) = (self.term(value, instance), self.required_tag(left, body));
                let first = self.graph.derived(pair, Use::First);
                self.bind(left, first, instance);
                let second = self.graph.derived(pair, |second| Use::Second(tag, second));
                self.bind(right, second, instance);
                self.after(first, None, body, instance)
            }
            Term::Threshold { symbol, value, body } => {
                let value = self.term(value, instance);
                self.after(value, Some(symbol), body, instance)
            }
            Term::For { local, set, body } => {
                let set = self.term(set, instance);
                let element = self.graph.derived(set, Use::Element);
                let result = self.with(local, element, body, instance);
                if self.details.is_some() { self.graph.derived(result, Use::Looped) } else { result }
            }
            Term::Bind { local, value, body } => {
                let outer = self.term(value, instance);
                let payload = self.graph.derived(outer, Use::Payload);
                let inner = self.with(local, payload, body, instance);
                let payload = self.graph.derived(inner, Use::Payload);
                self.single(Atom::Versioned(payload))
            }
            Term::Freeze(inner) => {
                let limit = self.term(inner, instance);
                self.frozen(limit)
            }
            Term::Primitive(primitive, ref operands) => {
                let operands: Vec<Slot> = operands.iter().map(|&operand| self.term(operand, instance)).collect();
                let operands = [operands[0], operands[operands.len() - 1]];
                self.detailed_primitive(primitive, operands).unwrap_or_else(|| self.primitive(primitive, operands))
            }
        }
    }

    fn with(&mut self, local: Local, value: Slot, body: TermId, instance: Instance) -> Slot {
        self.bind(local, value, instance);
        self.term(body, instance)
    }

    fn any_of(&mut self, terms: &[TermId], instance: Instance) -> Slot {
        let all = self.graph.slot();
        for &term in terms {
            let one = self.term(term, instance);
            self.graph.flow(one, all);
        }
        all
    }

    /// The symbol in a pattern such as `('add, a, b)`.
    fn required_tag(&self, first: Local, body: TermId) -> Option<ConstId> {
        let Term::Threshold { symbol, value, .. } = self.program.terms[body].term else { return None };
        let is_of_first = matches!(self.program.terms[value].term, Term::Local(local) if local == first);
        (is_of_first && self.program.kind_of(symbol) == Type::Symbol).then_some(symbol)
    }

    /// Printing and freezing read a record's fields too, so all of them count as evaluated.
    fn record(&mut self, lambda: TermId, body: TermId, instance: Instance) -> Slot {
        let mut fields = Vec::new();
        for arm in self.program.terms[body].term.children() {
            if let Term::Threshold { symbol, body, .. } = self.program.terms[arm].term {
                fields.push((symbol, self.term(body, instance)));
            }
        }
        self.fields.insert((instance, lambda), fields);
        self.graph.holding(Atom::Record { lambda, instance, frozen: false })
    }

    /// A slot with just this atom. Nothing may flow into it.
    pub fn single(&mut self, atom: Atom) -> Slot {
        *self.singles.entry(atom).or_insert_with(|| self.graph.holding(atom))
    }

    pub fn kind(&mut self, kind: Type) -> Slot {
        self.single(Atom::Kind(kind))
    }

    pub fn pair(&mut self, left: Slot, right: Slot) -> Slot {
        self.single(Atom::Pair(left, right))
    }

    pub fn set(&mut self, element: Slot) -> Slot {
        self.single(Atom::Set { element, frozen: false })
    }

    /// The lists of these items, of any length.
    pub fn list(&mut self, item: Slot) -> Slot {
        let [nil, unit] = [ConstId::NIL, ConstId::UNIT].map(|symbol| self.constant(symbol));
        let end = self.pair(nil, unit);
        self.list_ending_in(end, item)
    }

    fn list_ending_in(&mut self, end: Slot, item: Slot) -> Slot {
        let list = self.graph.derived(end, Use::Flow);
        let cons = Atom::Pair(self.constant(ConstId::CONS), self.pair(item, list));
        self.graph.add(list, cons);
        list
    }

    fn constant(&mut self, constant: ConstId) -> Slot {
        let (mut items, mut end) = (Vec::new(), constant);
        while let Constant::Pair(ConstId::CONS, cell) = *self.program.constants.get(end)
            && let Constant::Pair(head, tail) = *self.program.constants.get(cell)
        {
            items.push(deeper(|| self.constant(head)));
            end = tail;
        }
        let end = match (self.program.constants.get(end), self.program.kind_of(end)) {
            (&Constant::Pair(left, right), _) => {
                let [left, right] = [left, right].map(|part| deeper(|| self.constant(part)));
                self.pair(left, right)
            }
            (_, Type::Symbol) => self.single(Atom::Symbol(end)),
            (Constant::BotV, _) => self.single(Atom::Botv),
            (_, kind) => self.kind(kind),
        };
        if items.is_empty() {
            return end;
        }
        items.sort_unstable();
        items.dedup();
        if let Some(&list) = self.lists.get(&(items.clone(), end)) {
            return list;
        }
        let item = self.graph.slot();
        items.iter().for_each(|&one| self.graph.flow(one, item));
        let list = self.list_ending_in(end, item);
        self.lists.insert((items, end), list);
        list
    }

    fn input(&mut self, term: TermId, input: InputId) -> Slot {
        let declared = &self.program.inputs[input.index()];
        if let Some(given) = &declared.given {
            let value = self.given(&given.template, &given.columns);
            return if given.is_set { self.set(value) } else { value };
        }
        let (mut columns, is_detailed) = (Vec::new(), self.details.is_some());
        for ((_, declared), column) in declared.columns.iter().zip(0..) {
            let cell = self.graph.holding(match declared.scalar {
                time @ (Scalar::Date | Scalar::Timestamp) if is_detailed => Atom::Detail(Detail::Time(time)),
                scalar => Atom::Kind(scalar.kind()),
            });
            match self.program.null().filter(|_| declared.is_optional) {
                Some(null) if !self.program.is_data(null) => self.graph.add(cell, Atom::Kind(Type::Ordered)),
                Some(symbol) if is_detailed => {
                    self.graph.add(cell, Atom::Detail(Detail::Null { symbol, input, column, is_tested: false }))
                }
                Some(_) => self.graph.add(cell, Atom::Kind(Type::Symbol)),
                None => {}
            }
            columns.push(cell);
        }
        let Some(symbols) = &declared.fields else { return self.table(columns) };
        self.fields.insert((SHARED, term), symbols.iter().copied().zip(columns).collect());
        let row = self.single(Atom::Record { lambda: term, instance: SHARED, frozen: true });
        self.set(row)
    }

    fn table(&mut self, columns: Vec<Slot>) -> Slot {
        let row = columns.into_iter().rev().reduce(|rest, column| self.pair(column, rest));
        let row = row.unwrap_or_else(|| self.constant(ConstId::UNIT));
        self.set(row)
    }

    fn given(&mut self, template: &Template, columns: &[Type]) -> Slot {
        match *template {
            Template::Column(column) => self.kind(columns[column]),
            Template::Pair(ref left, ref right) => {
                let [left, right] = [left, right].map(|part| self.given(part, columns));
                self.pair(left, right)
            }
            Template::Record { is_frozen: true, .. } => self.kind(Type::Data),
            _ => self.kind(Type::Any),
        }
    }

    fn frozen(&mut self, slot: Slot) -> Slot {
        if let Some(&frozen) = self.frozen.get(&slot) {
            return frozen;
        }
        let frozen = self.graph.derived(slot, Use::Freeze);
        self.frozen.extend([(slot, frozen), (frozen, frozen)]);
        frozen
    }

    /// Checks get all the values, since they tell of those that are none.
    pub(super) fn only_data(&mut self, slot: Slot) -> Slot {
        if let Some(data) = self.data.get(&slot).copied().or(self.details.as_ref().map(|_| slot)) {
            return data;
        }
        let data = self.graph.derived(slot, Use::Datum);
        self.data.extend([(slot, data), (data, data)]);
        data
    }

    fn datum(&mut self, atom: Atom) -> Option<Atom> {
        match atom {
            Atom::Pair(left, right) => Some(Atom::Pair(self.only_data(left), self.only_data(right))),
            Atom::Kind(Type::Any) => Some(Atom::DATA),
            Atom::Set { frozen, .. } | Atom::Record { frozen, .. } | Atom::Bound { frozen, .. } => {
                frozen.then_some(atom)
            }
            Atom::Botv | Atom::Closure(..) | Atom::Versioned(_) | Atom::Kind(Type::Ordered) => None,
            Atom::Kind(_) | Atom::Symbol(_) | Atom::Detail(_) => Some(atom),
        }
    }

    fn freeze(&mut self, atom: Atom) -> Option<Atom> {
        Some(match atom {
            Atom::Kind(Type::Ordered | Type::Any) => Atom::DATA,
            // A `botv` may be the place of a tag that another pair has supplied.
            Atom::Kind(_) | Atom::Symbol(_) | Atom::Detail(_) | Atom::Botv => atom,
            Atom::Bound { sense, number, .. } => Atom::Bound { sense, number, frozen: true },
            Atom::Pair(left, right) => Atom::Pair(self.frozen(left), self.frozen(right)),
            Atom::Set { element, .. } => Atom::Set { element: self.frozen(element), frozen: true },
            Atom::Record { lambda, instance, .. } => Atom::Record { lambda, instance, frozen: true },
            Atom::Closure(..) | Atom::Versioned(_) => return None,
        })
    }

    fn meet(&mut self, atom: Atom, how: Use) {
        match (how, atom) {
            (Use::Flow(to), _) => self.cover(to, atom),
            (Use::Freeze(to), _) => self.freeze(atom).into_iter().for_each(|frozen| self.graph.add(to, frozen)),
            (Use::Datum(to), _) => self.datum(atom).into_iter().for_each(|datum| self.graph.add(to, datum)),
            (Use::Tagged(tag, from, to), _) if may_be_tag(atom, tag) => self.graph.flow(from, to),
            (Use::Field(record, to), _) => self.select(record, atom, to),
            (Use::Unary(primitive, to), _) => self.unary(primitive, atom, to),
            (Use::Binary(primitive, operands, to), _) => self.binary(primitive, atom, operands, to),
            (Use::First(to) | Use::Second(_, to) | Use::Element(to) | Use::Payload(to), _)
            | (Use::Items(to) | Use::Cell(to) | Use::Call(_, to), _)
                if atom.is_opaque() =>
            {
                self.graph.add(to, atom)
            }
            (Use::First(to), Atom::Pair(part, _))
            | (Use::Second(None, to), Atom::Pair(_, part))
            | (Use::Element(to), Atom::Set { element: part, .. })
            | (Use::Payload(to), Atom::Versioned(part)) => self.graph.flow(part, to),
            (Use::Second(Some(tag), to), Atom::Pair(first, second)) => {
                self.graph.watch(first, Use::Tagged(tag, second, to))
            }
            (Use::Items(to), Atom::Pair(_, cell)) => self.graph.watch(cell, Use::Cell(to)),
            (Use::Cell(to), Atom::Pair(head, tail)) => {
                self.graph.flow(head, to);
                self.graph.watch(tail, Use::Items(to));
            }
            (Use::Call(argument, to), Atom::Closure(lambda, instance)) => self.call(lambda, instance, argument, to),
            (Use::Call(argument, to), Atom::Record { .. }) => self.graph.watch(argument, Use::Field(atom, to)),
            _ => self.meet_in_detail(atom, how),
        }
    }

    fn call(&mut self, lambda: TermId, instance: Instance, argument: Slot, to: Slot) {
        let Term::Lambda(Lambda { param, body, .. }) = self.program.terms[lambda].term else { return };
        if !self.results.contains_key(&(instance, lambda)) {
            let parameter = self.graph.slot();
            let result = self.with(param, parameter, body, instance);
            self.results.insert((instance, lambda), [parameter, result]);
        }
        let [parameter, result] = self.results[&(instance, lambda)];
        self.graph.flow(argument, parameter);
        self.graph.flow(result, to);
    }

    fn select(&mut self, record: Atom, argument: Atom, to: Slot) {
        let Atom::Record { lambda, instance, frozen } = record else { return };
        let fields = self.fields[&(instance, lambda)].iter().filter(|&&(name, _)| may_be_tag(argument, name));
        for value in Vec::from_iter(fields.map(|&(_, value)| value)) {
            let value = if frozen { self.frozen(value) } else { value };
            self.graph.flow(value, to);
        }
    }
}

/// Whether a value may be at or above this symbol, or be joined with one that is.
fn may_be_tag(atom: Atom, tag: ConstId) -> bool {
    match atom.plain() {
        Atom::Symbol(symbol) => symbol == tag,
        Atom::Botv | Atom::Kind(Type::Symbol | Type::Ordered) => true,
        _ => atom.is_opaque(),
    }
}
