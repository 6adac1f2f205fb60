//! From the chosen ways to a derivation in the user's terms. A fact that the user has no name for gives way to its
//! premises.

use super::derivation::{Derivation, Kind, Node};
use super::facts::Fact;
use super::goal::Goal;
use super::premises::Way;
use super::search::{Graph, position};
use super::solve::Solver;
use super::{Found, Record};
use crate::base::limits::Limit;
use crate::value::Value;
use crate::words::Word;
use hashbrown::{HashMap, HashSet};
use indexmap::{IndexMap, IndexSet};
use lamvee_compiler::input::InputId;
use lamvee_compiler::ir::{Phrase, Role};
use lamvee_compiler::why::Premise;

struct Builder<'a> {
    record: &'a Record,
    graph: &'a Graph,
    chosen: &'a [Option<usize>],
    /// Each is a fact that is still to be described, with its node.
    pending: Vec<(usize, usize)>,
    known: HashMap<usize, usize>,
    nodes: Vec<Node>,
    leaves: Vec<(InputId, Vec<Word>)>,
    /// Whether nothing so far rests on what the inputs lack.
    is_monotone: bool,
}

impl Solver<'_, '_> {
    pub fn explain(&mut self, Goal { text, span, ways, is_data }: Goal) -> Result<Found, Limit> {
        let (record, (graph, chosen)) = (self.record, self.search(ways)?);
        let root = Node {
            place: span.and_then(|span| record.place(span)),
            ..Node::new(if span.is_some() { Kind::Top } else { Kind::Derived }, text)
        };
        let mut builder = Builder {
            record,
            graph: &graph,
            chosen: &chosen,
            pending: vec![(0, 0)],
            known: HashMap::new(),
            nodes: vec![root],
            leaves: vec![],
            is_monotone: is_data && !record.reads_limits(),
        };
        while let Some((at, node)) = builder.pending.pop() {
            self.look_at_limits()?;
            builder.describe(at, node);
        }
        let Builder { nodes, mut leaves, is_monotone, .. } = builder;

        leaves.sort_by(|a, b| a.0.cmp(&b.0).then_with(|| record.compare(&a.1, &b.1)));
        leaves.dedup();
        let mut inputs: Vec<(String, Vec<Value>)> =
            record.unit.inputs().iter().map(|input| (input.name.clone(), Vec::new())).collect();
        for (input, row) in &leaves {
            inputs[input.index()].1.push(Value::tuple(row.iter().map(|&word| record.store.value(word))));
        }
        Ok(Found { derivation: Derivation::new(nodes, inputs), sufficient: is_monotone.then_some(leaves) })
    }
}

impl Record {
    /// Whether a rule may read a bound as final.
    fn reads_limits(&self) -> bool {
        let program = &self.inquiry.lowered;
        let is_final = |step: &lamvee_compiler::ir::Step| {
            step.read().is_some_and(|id| {
                step.joined().is_none() && program.relations[id].merge != lamvee_compiler::ir::Merge::Set
            })
        };
        program.rules.iter().flat_map(|rule| &rule.body).any(is_final)
    }

    fn caption(&self, Fact { relation, row }: &Fact, is_denied: bool) -> String {
        let (program, words) = (&self.inquiry.lowered, |column: usize| row.get(column).copied());
        let tuple = || Value::tuple(row.iter().map(|&word| self.store.value(word)));
        match program.captions.relations.get(relation) {
            Some(caption) => self.say(&caption.phrase, &words, is_denied),
            None if is_denied => format!("{} has no match", tuple()),
            None => format!("{} in {}", tuple(), program.label(*relation)),
        }
    }
}

impl Builder<'_> {
    fn way(&self, at: usize) -> Option<&Way> {
        Some(&self.graph[at].1[self.chosen[at]?])
    }

    fn fact(&self, at: usize) -> Option<&Fact> {
        self.graph.get_index(at)?.0.as_ref()
    }

    /// Gives a node the place, the variables and the premises of its fact, and of the nameless ones below that.
    fn describe(&mut self, top: usize, node: usize) {
        let (record, graph, chosen) = (self.record, self.graph, self.chosen);
        let (mut pending, mut seen) = (vec![top], HashSet::new());
        let (mut variables, mut because, mut absent) = (IndexMap::new(), IndexSet::new(), Vec::new());
        while let Some(at) = pending.pop() {
            if at != top && self.fact(at).is_some_and(|fact| record.shows(fact)) {
                because.extend(self.node(at));
                continue;
            }
            self.is_monotone &= chosen[at].is_some()
                && self.fact(at).is_none_or(|fact| record.inquiry.premises[fact.relation.index()].is_none());
            let Some(way) = chosen[at].map(|way| &graph[at].1[way]).filter(|_| seen.insert(at)) else { continue };
            self.is_monotone &= way.absent.is_empty();
            if let Some((relation, number, values)) = way.rule.as_ref().filter(|_| self.nodes[node].kind != Kind::Group)
            {
                let reason = &record.inquiry.reasons[relation.index()][*number];
                // The rule of an output only copies it.
                if self.nodes[node].place.is_none() && at != 0 {
                    self.nodes[node].place = record.place(reason.rule.span);
                }
                for variable in &reason.variables {
                    let value = record.say(&variable.value, &|var| values[var], false);
                    variables.entry(variable.name.clone()).or_insert(value);
                }
            }
            absent.extend(way.absent.iter().map(|fact| record.caption(fact, true)));
            pending.extend(way.premises.iter().rev().map(|(_, premise)| position(graph, premise)));
        }
        for text in IndexSet::<String>::from_iter(absent) {
            because.insert(self.nodes.len());
            self.nodes.push(Node::new(Kind::Absent, text));
        }
        variables.retain(|_, value: &mut String| value != "_");
        (self.nodes[node].variables, self.nodes[node].because) =
            (variables.into_iter().collect(), because.into_iter().collect());
    }

    /// `None` for a fact that says nothing.
    fn node(&mut self, at: usize) -> Option<usize> {
        if let Some(&node) = self.known.get(&at) {
            return Some(node);
        }
        let (record, fact) = (self.record, self.fact(at)?.clone());
        let (program, words) = (&record.inquiry.lowered, |column: usize| fact.row.get(column).copied());
        let node = match (program.relations[fact.relation].role, record.inquiry.premises[fact.relation.index()]) {
            (Role::Input(input), _) => {
                self.leaves.push((input, fact.row.to_vec()));
                Node::new(Kind::Input, record.caption(&fact, false))
            }
            (_, Some(Premise::Group(rows, _))) => {
                let count = self.way(at).and_then(|way| way.group).unwrap_or(0);
                let key = |column: usize| words(column).filter(|_| column + 1 < fact.row.len());
                let set = match program.captions.relations.get(&rows).map(|caption| &caption.phrase) {
                    Some(Phrase::In(_, set)) => format!(" of {}", record.say(set, &key, false)),
                    _ => String::new(),
                };
                Node::new(Kind::Group, format!("a group of {count} {}{set}", if count == 1 { "row" } else { "rows" }))
            }
            _ => match program.captions.relations.get(&fact.relation).map(|caption| &caption.phrase) {
                Some(Phrase::Includes(whole, part))
                    if record.say(whole, &words, false) == record.say(part, &words, false) =>
                {
                    return None;
                }
                _ => Node {
                    family: Some(fact.relation.index()),
                    ..Node::new(Kind::Derived, record.caption(&fact, false))
                },
            },
        };
        self.pending.push((at, self.nodes.len()));
        self.known.insert(at, self.nodes.len());
        self.nodes.push(node);
        Some(self.nodes.len() - 1)
    }
}
