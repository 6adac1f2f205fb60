//! Turns the cost of each node of a plan into the cost of each line of source, in the user's names.

use crate::grow::NodeCost;
use hashbrown::HashSet;
use lamvee_compiler::plan::{Node, Operator, Storage};
use lamvee_compiler::source::Span;
use lamvee_compiler::{Compiled, Unit};
use std::collections::BTreeMap;
use std::time::Duration;

/// What one line of source has cost.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LineCost {
    /// The program or module. It is empty for the rules that all cells share.
    pub file: String,
    /// The line, from 1.
    pub line: usize,
    /// The line's text.
    pub text: String,
    /// The definition or the relation that most of its work was for.
    pub name: String,
    /// The time of its operators, summed over the workers.
    pub time: Duration,
    /// The facts that it derived first.
    pub facts: u64,
    /// The rows that its steps took. Unlike the time, that does not depend on the machine.
    pub rows: u64,
    /// Where its rows fanned out, and whether its joins changed their order. The texts are for people.
    pub remarks: Vec<String>,
}

struct Profile<'a> {
    unit: &'a Unit,
    compiled: &'a Compiled,
    costs: &'a [NodeCost],
    names: HashSet<&'a str>,
}

/// Sums up the costs of each line in several phases. The dearest is first.
pub fn ranked(mut lines: Vec<LineCost>) -> Vec<LineCost> {
    lines.sort_by(|a, b| (&a.file, a.line, b.time).cmp(&(&b.file, b.line, a.time)));
    lines.dedup_by(|other, dearest| {
        let is_same = (&other.file, other.line) == (&dearest.file, dearest.line);
        if is_same {
            (dearest.time, dearest.facts, dearest.rows) =
                (dearest.time + other.time, dearest.facts + other.facts, dearest.rows + other.rows);
        }
        is_same
    });
    lines.sort_by_key(|line| std::cmp::Reverse(line.time));
    lines
}

pub fn lines(unit: &Unit, compiled: &Compiled, costs: &[NodeCost]) -> Vec<LineCost> {
    let (sources, mut by_span) = (unit.sources(), BTreeMap::<Span, Vec<usize>>::new());
    for (id, node) in compiled.plan.nodes.iter().enumerate().filter(|&(id, _)| !costs[id].time.is_zero()) {
        by_span.entry(node.span).or_default().push(id);
    }
    let mut by_line: Vec<(Span, Vec<usize>)> = Vec::new();
    for (span, nodes) in by_span {
        let is_on_line = |(first, _): &&mut (Span, Vec<usize>)| {
            (first.file, first.end == 0) == (span.file, span.end == 0)
                && !sources.file(span).text[first.start as usize..span.start as usize].contains('\n')
        };
        match by_line.last_mut().filter(is_on_line) {
            Some((_, earlier)) => earlier.extend(nodes),
            None => by_line.push((span, nodes)),
        }
    }
    let profile = Profile { unit, compiled, costs, names: unit.names().collect() };
    by_line.iter().map(|(span, nodes)| profile.line(*span, nodes)).collect()
}

impl Profile<'_> {
    fn line(&self, span: Span, nodes: &[usize]) -> LineCost {
        let (sources, plan) = (self.unit.sources(), &self.compiled.plan);
        let (file, line, text) = match span.end {
            0 => (String::new(), 0, String::new()),
            _ => (sources.file(span).name.clone(), sources.position(span).0, sources.excerpt(span).0),
        };
        let head = |&id: &usize| match (plan.nodes[id].rule, &plan.nodes[id].operator) {
            (Some(rule), _) => Some((self.costs[id].time, plan.rules[rule].1.rule.head)),
            (None, &Operator::Insert { table, .. }) => Some((self.costs[id].time, plan.tables[table].relation)),
            _ => None,
        };
        let name = nodes.iter().filter_map(head).max().map(|(_, id)| self.users_name(self.compiled.ir.label(id)));
        let widest = nodes.iter().filter_map(|&id| self.fanout(&plan.nodes[id], self.costs[id])).max();
        let is_replaced = |&id: &usize| plan.nodes[id].is_dropped && plan.nodes[id].rule.is_some();
        let wasted: u64 = nodes.iter().filter(|id| is_replaced(id)).map(|&id| self.costs[id].rows).sum();
        let change = (wasted > 0).then(|| format!("changed the order of its joins, after {wasted} rows in vain"));
        LineCost {
            file,
            line,
            text,
            name: name.unwrap_or_default().to_owned(),
            time: nodes.iter().map(|&id| self.costs[id].time).sum(),
            facts: nodes.iter().map(|&id| self.costs[id].facts).sum(),
            rows: nodes.iter().map(|&id| self.costs[id].rows).sum(),
            remarks: widest.map(|(_, text)| text).into_iter().chain(change).collect(),
        }
    }

    /// The compiler names what it adds after the user's definition, with suffixes.
    fn users_name<'n>(&self, label: &'n str) -> &'n str {
        let mut shorter = std::iter::successors(Some(label), |name| Some(name.rsplit_once('.')?.0));
        shorter.find(|name| self.names.contains(name)).unwrap_or(label)
    }

    /// How many more rows a step has given than it took, and that as text.
    fn fanout(&self, node: &Node, cost: NodeCost) -> Option<(u64, String)> {
        let Compiled { plan, ir, .. } = self.compiled;
        let gained = cost.given.checked_sub(cost.rows).filter(|&gained| gained > cost.rows)?;
        let step = match node.operator {
            Operator::Lookup { table, index, ref key, .. } => {
                let table = &plan.tables[table];
                let label = ir.label(table.relation);
                let leading = (0..table.columns.len()).take_while(|&at| table.layout.offset(at) < key.len());
                let positions = index.map_or_else(|| leading.collect(), |index| table.indexes[index].clone());
                let columns = Vec::from_iter(positions.iter().map(|&at| (table.columns[at] + 1).to_string()));
                match &columns[..] {
                    _ if label.ends_with(".join") => "the join of its earlier steps".to_owned(),
                    [] if matches!(table.storage, Storage::Sorted { .. }) => {
                        format!("a range of {}", self.users_name(label))
                    }
                    [] => format!("{}, without a key", self.users_name(label)),
                    _ => format!("{}, by columns ({})", self.users_name(label), columns.join(", ")),
                }
            }
            Operator::Generate { .. } => "a range, a string or a frozen set".to_owned(),
            _ => return None,
        };
        Some((gained, format!("fans out at {step}: {} rows become {}", cost.rows, cost.given)))
    }
}
