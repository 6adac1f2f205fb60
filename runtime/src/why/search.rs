//! Chooses one way for each fact.
//!
//! The times of the run give a first choice, which is well founded. A search outwards from the goal then looks for
//! other ways, for as long as that costs little beside the run. Of all that is known by then, the lowest tree wins.

use super::facts::Fact;
use super::premises::Way;
use super::solve::{Bounds, Solver};
use crate::base::limits::Limit;
use crate::words::Word;
use indexmap::IndexMap;
use lamvee_compiler::ir::{Merge, Role};
use lamvee_compiler::why::Premise;
use std::cmp::{Ordering, Reverse};
use std::collections::{BinaryHeap, VecDeque};

/// The search for other ways may do this much work, and one step for so many entries of the journals.
const SPARE_WORK: usize = 50_000;
const ENTRIES_PER_STEP: usize = 32;
/// The most ways that one rule may add to one fact.
const MAX_WAYS: usize = 256;

/// A fact's time, and its ways. The goal is no fact, and comes first.
pub type Graph = IndexMap<Option<Fact>, (u64, Vec<Way>)>;

/// The height in facts that show, and then the size in all.
type Cost = (u32, u64);

impl Solver<'_, '_> {
    /// The graph, and for each of its facts the position of the chosen way, if it has one.
    pub fn search(&mut self, ways: Vec<Way>) -> Result<(Graph, Vec<Option<usize>>), Limit> {
        let mut graph = Graph::from([(None, (u64::MAX, Vec::new()))]);
        let earliest = (0..ways.len()).min_by_key(|&at| ways[at].latest()).map(|at| ways[at].clone());
        add_ways(&mut graph, 0, earliest);
        let mut next = 1;
        while let Some((Some(fact), &(time, _))) = graph.get_index(next) {
            self.look_at_limits()?;
            let way = self.first_way(time, &fact.clone())?;
            add_ways(&mut graph, next, way);
            next += 1;
        }
        let height = self.cheapest(&graph)[0].map_or(u32::MAX, |((height, _), _)| height);
        add_ways(&mut graph, 0, ways);
        self.widen(&mut graph, height)?;
        let chosen = self.cheapest(&graph).into_iter().map(|best| best.map(|(_, way)| way)).collect();
        Ok((graph, chosen))
    }

    /// Adds all the ways to the facts that are near enough to the goal to be in a tree of this height.
    fn widen(&mut self, graph: &mut Graph, height: u32) -> Result<(), Limit> {
        let work = self.work() + SPARE_WORK + self.record.facts.size() / ENTRIES_PER_STEP;
        let (mut queue, mut is_done) = (VecDeque::from([(0, 0)]), hashbrown::HashSet::new());
        while let Some((at, depth)) = queue.pop_front().filter(|_| self.work() <= work) {
            if depth > height || !is_done.insert(at) {
                continue;
            }
            let (fact, (time, known)) = graph
                .get_index(at)
                .map(|(fact, (time, ways))| (fact.clone(), (*time, ways.len())))
                .expect("a position");
            if let Some(fact) = &fact {
                let pattern: Vec<Option<Word>> = fact.row.iter().copied().map(Some).collect();
                let mut ways =
                    self.by_rules(fact.relation, &pattern, Bounds { before: u64::MAX, solutions: MAX_WAYS, work })?;
                let has_no_rule = ways.is_empty() && known == 0 && self.work() <= work;
                ways.retain(|way| way.premises.iter().all(|(_, premise)| self.is_final(premise)));
                ways.extend(if has_no_rule || time == 0 && known == 0 { self.first_way(time, fact)? } else { None });
                add_ways(graph, at, ways);
            }
            let is_shown = fact.as_ref().is_some_and(|fact| self.record.shows(fact));
            for (_, premise) in graph[at].1.iter().flat_map(|way| &way.premises) {
                let next = (position(graph, premise), depth + u32::from(is_shown));
                if is_shown { queue.push_back(next) } else { queue.push_front(next) }
            }
        }
        Ok(())
    }

    /// Whether the fact is no bound that has since been tightened. Which of those a run meets is a matter of chance.
    pub fn is_final(&self, Fact { relation, row }: &Fact) -> bool {
        let (record, own) = (self.record, &self.record.inquiry.lowered.relations[*relation]);
        let (Merge::Bound(sense), Some((&number, key))) = (own.merge, row.split_last()) else { return true };
        let pattern: Vec<Option<Word>> = key.iter().copied().map(Some).chain([None]).collect();
        !record
            .facts
            .all(*relation, &pattern, u64::MAX)
            .iter()
            .any(|(_, other)| record.store.tighter(sense, other[key.len()], number))
    }

    /// Knuth's form of Dijkstra's algorithm: a way counts once all its premises have their least cost.
    fn cheapest(&self, graph: &Graph) -> Vec<Option<(Cost, usize)>> {
        let (mut users, mut missing) = (vec![Vec::new(); graph.len()], Vec::new());
        let (mut best, mut ready) = (vec![None::<(Cost, usize)>; graph.len()], Vec::new());
        for (at, (_, ways)) in graph.values().enumerate() {
            missing.push(Vec::from_iter(ways.iter().map(|way| way.premises.len())));
            for (number, way) in ways.iter().enumerate() {
                way.premises.iter().for_each(|(_, premise)| users[position(graph, premise)].push((at, number)));
                ready.extend(way.premises.is_empty().then_some((at, number)));
            }
        }
        let (mut heap, mut is_settled) = (BinaryHeap::new(), vec![false; graph.len()]);
        loop {
            for (at, number) in ready.drain(..).filter(|&(at, _)| !is_settled[at]) {
                let (fact, (_, ways)) = graph.get_index(at).expect("a position");
                let costs = ways[number].premises.iter().filter_map(|(_, premise)| best[position(graph, premise)]);
                let (height, size) = costs
                    .fold((0, 1u64), |(height, size), ((own, more), _)| (height.max(own), size.saturating_add(more)));
                let cost = (height + u32::from(fact.as_ref().is_some_and(|fact| self.record.shows(fact))), size);
                if best[at].is_none_or(|(known, other)| {
                    cost.cmp(&known).then_with(|| self.order(&ways[number], &ways[other])).is_lt()
                }) {
                    best[at] = Some((cost, number));
                    heap.push(Reverse((cost, at)));
                }
            }
            let Some(Reverse((_, at))) = heap.pop() else { return best };
            if !std::mem::replace(&mut is_settled[at], true) {
                for &(user, number) in &users[at] {
                    missing[user][number] -= 1;
                    ready.extend((missing[user][number] == 0).then_some((user, number)));
                }
            }
        }
    }

    /// Breaks a tie by content, so that the answer does not depend on the run.
    fn order(&self, a: &Way, b: &Way) -> Ordering {
        let rule = |way: &Way| way.rule.as_ref().map(|&(_, position, _)| position);
        let words = |way: &Way| Vec::from_iter(way.premises.iter().flat_map(|(_, fact)| fact.row.clone()));
        rule(a).cmp(&rule(b)).then_with(|| self.record.compare(&words(a), &words(b)))
    }
}

pub fn position(graph: &Graph, fact: &Fact) -> usize {
    graph.get_index_of(&Some(fact.clone())).expect("a premise is in the graph")
}

fn add_ways(graph: &mut Graph, at: usize, ways: impl IntoIterator<Item = Way>) {
    for way in ways {
        for (time, premise) in &way.premises {
            graph.entry(Some(premise.clone())).or_insert((*time, Vec::new()));
        }
        graph[at].1.push(way);
    }
}

impl super::Record {
    /// Whether the fact is a node of the tree.
    pub fn shows(&self, Fact { relation, row }: &Fact) -> bool {
        let inquiry = &self.inquiry;
        let is_named = inquiry.lowered.captions.relations.get(relation).is_some_and(|caption| caption.is_named);
        is_named && !row.iter().any(|&word| crate::words::is_reference(word))
            || matches!(inquiry.lowered.relations[*relation].role, Role::Input(_))
            || matches!(inquiry.premises[relation.index()], Some(Premise::Group(_, true)))
    }

    /// Data are in printing order, and come before all else.
    pub fn compare(&self, a: &[Word], b: &[Word]) -> Ordering {
        let order = |(&a, &b): (&Word, &Word)| match [a, b].map(crate::words::is_data) {
            [true, true] => self.store.compare(a, b),
            [left, right] => right.cmp(&left).then(self.store.content_hash(a).cmp(&self.store.content_hash(b))),
        };
        a.iter().zip(b).map(order).find(|order| order.is_ne()).unwrap_or(a.len().cmp(&b.len()))
    }
}
