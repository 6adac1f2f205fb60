//! What slots hold: as a type, in words, and as answers to the questions that several checks ask.

use crate::constant::ConstId;
use crate::infer::{Atom, Detail, Flows, Slot};
use crate::ir::Sense;
use crate::kind::Type;
use crate::source::Sources;
use crate::term::{DefId, Local, Program, TermId};
use hashbrown::HashSet;
use indexmap::{IndexMap, IndexSet};

/// A type is cut off at this depth, and after about so many parts.
const MAX_DEPTH: usize = 5;
const MAX_PARTS: usize = 60;
const MAX_CHOICES: usize = 8;

#[derive(Clone, Copy)]
pub struct Describer<'a> {
    pub program: &'a Program,
    pub flows: &'a Flows,
}

/// The sets of atoms that are being shown, from the outside, and the parts that may still be.
struct Trail {
    outer: Vec<Vec<Atom>>,
    room: usize,
}

fn kind_name(kind: Type) -> &'static str {
    match kind {
        Type::Int => "int",
        Type::Float => "float",
        Type::Str => "string",
        Type::Bool => "bool",
        Type::Symbol => "symbol",
        Type::Ordered => "ordered symbol",
        Type::Data => "data",
        Type::Any => "any",
    }
}

fn frozen_mark(frozen: bool) -> &'static str {
    if frozen { "frozen " } else { "" }
}

impl Describer<'_> {
    pub fn type_of_term(&self, term: TermId) -> Option<String> {
        self.type_of_slots(&self.flows.slots(term))
    }

    pub fn type_of_local(&self, local: Local) -> Option<String> {
        self.type_of_slots(&Vec::from_iter(self.flows.local(local).iter().map(|&(_, slot)| slot)))
    }

    fn type_of_slots(&self, slots: &[Slot]) -> Option<String> {
        (!slots.is_empty()).then(|| self.shown(&self.values(slots)))
    }

    /// The parameters of a definition's first clause as they are written, each after a space.
    pub fn parameters(&self, def: DefId, sources: &Sources) -> String {
        let span = self.program.definitions[def].span;
        let rest = sources.file(span).text[span.end as usize..].lines().next().unwrap_or_default();
        let mut depth = 0;
        let is_end = |c: char| {
            depth += i32::from("({[".contains(c)) - i32::from(")}]".contains(c));
            c == '=' && depth == 0
        };
        rest.split(is_end).next().unwrap_or_default().trim_end().to_owned()
    }

    /// The atoms besides `botv`.
    pub(super) fn values(&self, slots: &[Slot]) -> Vec<Atom> {
        let atoms = slots.iter().flat_map(|&slot| self.flows.atoms(slot)).copied().filter(|&atom| atom != Atom::Botv);
        if let [_] = slots { atoms.collect() } else { IndexSet::<Atom>::from_iter(atoms).into_iter().collect() }
    }

    /// The symbol that all of a slot is.
    pub(super) fn only_symbol(&self, slot: Slot) -> Option<ConstId> {
        if let [Atom::Symbol(symbol)] = *self.flows.atoms(slot) { Some(symbol) } else { None }
    }

    /// The symbol that the atom is, or that a pair starts with.
    pub(super) fn tag(&self, atom: Atom) -> Option<ConstId> {
        match atom {
            Atom::Symbol(symbol) => Some(symbol),
            Atom::Pair(first, _) => self.only_symbol(first),
            _ => None,
        }
    }

    pub(super) fn is_list(&self, atom: Atom) -> bool {
        matches!((atom, self.tag(atom)), (Atom::Pair(..), Some(ConstId::CONS | ConstId::NIL)))
    }

    /// The slots of the items of lists.
    pub(super) fn items(&self, lists: &[Atom]) -> Vec<Slot> {
        let (mut pending, mut seen, mut items) = (lists.to_vec(), HashSet::new(), Vec::new());
        while let Some(list) = pending.pop() {
            let (Atom::Pair(_, cells), Some(ConstId::CONS)) = (list, self.tag(list)) else { continue };
            for &cell in self.flows.atoms(cells).iter().filter(|&&cell| seen.insert(cell)) {
                if let Atom::Pair(head, tail) = cell {
                    items.push(head);
                    pending.extend(self.flows.atoms(tail));
                }
            }
        }
        items
    }

    pub(super) fn elements(&self, sets: &[Atom]) -> Vec<Atom> {
        let element = |&atom: &Atom| if let Atom::Set { element, .. } = atom { Some(element) } else { None };
        self.values(&Vec::from_iter(sets.iter().filter_map(element)))
    }

    /// The first and the second parts of the pairs.
    pub(super) fn parts(&self, pairs: &[Atom]) -> [Vec<Atom>; 2] {
        let parts = |&atom: &Atom| if let Atom::Pair(first, second) = atom { Some((first, second)) } else { None };
        let (firsts, seconds): (Vec<Slot>, Vec<Slot>) = pairs.iter().filter_map(parts).unzip();
        [self.values(&firsts), self.values(&seconds)]
    }

    /// The slots of each field of the records.
    pub(super) fn fields(&self, records: &[Atom]) -> IndexMap<ConstId, Vec<Slot>> {
        let mut fields = IndexMap::<ConstId, Vec<Slot>>::new();
        for &(name, slot) in records.iter().flat_map(|&record| self.flows.fields(record)) {
            fields.entry(name).or_default().push(slot);
        }
        fields
    }

    /// A symbol without its quote.
    pub(super) fn name(&self, symbol: ConstId) -> String {
        self.program.constants.show(symbol).trim_start_matches('\'').to_owned()
    }

    /// A part that can never be data, if each of the values has one.
    pub(super) fn growing_part(&self, values: &[Atom]) -> Option<Atom> {
        self.growing_within(values, &mut { MAX_PARTS })
    }

    fn growing_within(&self, values: &[Atom], room: &mut usize) -> Option<Atom> {
        let mut found = None;
        for &atom in values {
            *room = room.checked_sub(1)?;
            found = Some(match atom {
                Atom::Set { frozen, .. } | Atom::Record { frozen, .. } | Atom::Bound { frozen, .. } if !frozen => atom,
                Atom::Closure(..) | Atom::Versioned(_) | Atom::Kind(Type::Ordered) => atom,
                Atom::Pair(first, second) => {
                    [first, second].into_iter().find_map(|part| self.growing_within(&self.values(&[part]), room))?
                }
                _ => return None,
            });
        }
        found
    }

    /// Whether all are scalars, or tuples and whole lists of those.
    pub(super) fn are_plain_data(&self, values: &[Atom]) -> bool {
        let (mut pending, mut seen) = (values.to_vec(), HashSet::new());
        while let Some(atom) = pending.pop() {
            match atom {
                Atom::Pair(first, second) => pending.extend(
                    [first, second].into_iter().filter(|&own| seen.insert(own)).flat_map(|own| self.flows.atoms(own)),
                ),
                _ if atom.scalar().is_some() => {}
                _ => return false,
            }
        }
        !values.is_empty()
    }

    /// In words, such as "an int or a string".
    pub(super) fn noun(&self, values: &[Atom]) -> String {
        let values = without_empty_sums(values);
        let all = |test: &dyn Fn(Atom) -> bool| values.iter().all(|&atom| test(atom));
        let shown = || self.shown(&values);
        match values[..] {
            [] => "nothing".to_owned(),
            _ if all(&|atom| self.is_list(atom)) => format!("the list {}", shown()),
            _ if all(&|atom| matches!(atom, Atom::Pair(..))) => format!("the tuple {}", shown()),
            _ if all(&|atom| matches!(atom, Atom::Record { .. })) => format!("the record {}", shown()),
            _ if all(&|atom| matches!(atom, Atom::Set { .. })) => format!("the set {}", shown()),
            _ if all(&|atom| matches!(atom, Atom::Bound { .. })) => format!("the bound {}", shown()),
            _ if all(&|atom| matches!(atom, Atom::Closure(..))) => "a function".to_owned(),
            _ if all(&|atom| matches!(atom.plain(), Atom::Symbol(_))) => format!("the symbol {}", shown()),
            _ => {
                let shown = shown();
                format!("{} {shown}", if shown.starts_with(['a', 'i', 'o']) { "an" } else { "a" })
            }
        }
    }

    /// As a type, such as `{(int, string)}`.
    pub(super) fn shown(&self, values: &[Atom]) -> String {
        self.choices(values, &mut Trail { outer: Vec::new(), room: MAX_PARTS })
    }

    fn choices(&self, values: &[Atom], trail: &mut Trail) -> String {
        let has_parts = values.iter().any(|atom| atom.scalar().is_none() && !atom.is_opaque());
        if has_parts
            && (trail.room == 0 || trail.outer.len() >= MAX_DEPTH || trail.outer.iter().any(|own| own == values))
        {
            return "…".to_owned();
        }
        trail.room = trail.room.saturating_sub(1);
        trail.outer.push(values.to_vec());
        let mut groups = IndexMap::<_, Vec<Atom>>::new();
        for atom in without_empty_sums(values) {
            let frozen = matches!(atom, Atom::Set { frozen: true, .. } | Atom::Record { frozen: true, .. });
            let tag = if self.is_list(atom) { Some(ConstId::CONS) } else { self.tag(atom) };
            let is_alone = atom.scalar().is_some() || matches!(atom, Atom::Kind(_) | Atom::Bound { .. });
            groups
                .entry((std::mem::discriminant(&atom), frozen, tag, is_alone.then_some(atom)))
                .or_default()
                .push(atom);
        }
        let is_cut = groups.len() > MAX_CHOICES;
        let mut texts = Vec::from_iter(groups.values().take(MAX_CHOICES).map(|group| self.alike(group, trail)));
        texts.sort_by_key(|text| (text == "'null", text.clone()));
        texts.dedup();
        texts.extend(is_cut.then(|| "…".to_owned()));
        trail.outer.pop();
        if texts.is_empty() { "bot".to_owned() } else { texts.join(" | ") }
    }

    /// Atoms of one form.
    fn alike(&self, group: &[Atom], trail: &mut Trail) -> String {
        let inner = |slots: &[Slot], trail: &mut Trail| self.choices(&self.values(slots), trail);
        let blank = |text: String| if text == "bot" { String::new() } else { text };
        match group[0] {
            Atom::Detail(Detail::Time(scalar)) => scalar.name().to_owned(),
            Atom::Detail(_) => self.alike(&[group[0].plain()], trail),
            Atom::Kind(kind) => kind_name(kind).to_owned(),
            Atom::Symbol(symbol) => self.program.constants.show(symbol),
            Atom::Botv => "botv".to_owned(),
            Atom::Bound { sense, number, frozen } => {
                let name = if sense == Sense::AtLeast { "at_least" } else { "at_most" };
                format!("{}{name} {}", frozen_mark(frozen), kind_name(number))
            }
            list if self.is_list(list) => format!("[{}]", blank(inner(&self.items(group), trail))),
            Atom::Pair(..) => {
                let (mut parts, mut rest) = (Vec::new(), group.to_vec());
                let is_tuple = |atom: &Atom| matches!(atom, Atom::Pair(..)) && !self.is_list(*atom);
                let goes_on = |rest: &[Atom]| rest.iter().all(|atom| is_tuple(atom) && self.tag(*atom).is_none());
                while parts.is_empty() || !rest.is_empty() && parts.len() < MAX_PARTS && goes_on(&rest) {
                    let [first, second] = self.parts(&rest);
                    parts.push(self.choices(&first, trail));
                    rest = second;
                }
                format!("({}, {})", parts.join(", "), self.choices(&rest, trail))
            }
            Atom::Set { frozen, .. } => {
                format!("{}{{{}}}", frozen_mark(frozen), blank(self.choices(&self.elements(group), trail)))
            }
            Atom::Record { .. } => {
                let fields = self.fields(group);
                let shown = fields.iter().map(|(&name, slots)| format!("{}: {}", self.name(name), inner(slots, trail)));
                format!("{{{}}}", if fields.is_empty() { "=".to_owned() } else { Vec::from_iter(shown).join(", ") })
            }
            Atom::Closure(..) => {
                let calls = group.iter().filter_map(|&closure| self.flows.call(closure));
                let (parameters, results): (Vec<Slot>, Vec<Slot>) = calls.map(|[from, to]| (from, to)).unzip();
                if results.is_empty() {
                    return "function".to_owned();
                }
                let from = inner(&parameters, trail);
                // Further parameters lie no deeper than this one.
                let own = trail.outer.pop();
                let to = inner(&results, trail);
                trail.outer.extend(own);
                if from.contains(" -> ") { format!("({from}) -> {to}") } else { format!("{from} -> {to}") }
            }
            Atom::Versioned(payload) => format!("versioned {}", inner(&[payload], trail)),
        }
    }
}

/// The int of an empty sum is no reason to take a sum of floats for an int.
pub(super) fn without_empty_sums(values: &[Atom]) -> Vec<Atom> {
    let has_others = values.iter().any(|atom| matches!(atom, Atom::Kind(Type::Float) | Atom::Bound { .. }));
    values.iter().copied().filter(|&atom| !has_others || atom != Atom::Detail(Detail::EmptySum)).collect()
}
