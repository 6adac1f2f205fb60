//! Chooses the column of each relation that is stored as bit masks.
//!
//! Masks pay where a recursion passes a column all the way round, since a row then does the work of up to 32. From
//! there they spread to the columns that copy it, and to those that it is checked against.

use crate::ir::{Action, Analysis, Merge, Op, Operand, Program, Query, RelationId, Role, Step, Var};
use crate::plan::Planned;
use crate::primitive::Primitive;
use crate::util::{components, membership, reachable};

/// A column with fewer values than this fills no mask.
const LEAST_VARIETY: f64 = 4.0;

pub fn is_inequality(step: &Step) -> bool {
    matches!(
        (step.action, &step.operands[..]),
        (Action::Compute(Op::Primitive(Primitive::NotEqual), None), [_, _, Operand::TRUE])
            | (Action::Compute(Op::Primitive(Primitive::Equal), None), [_, _, Operand::FALSE])
    )
}

/// The relation that a step can sift a set with, and the operands for its columns.
fn sieve(step: &Step) -> Option<(RelationId, &[Operand])> {
    match (step.action, &step.operands[..]) {
        (Action::Settled(Query::Contains, relation, _), [_, columns @ .., Operand::TRUE | Operand::FALSE]) => {
            Some((relation, columns))
        }
        _ => step.matched(),
    }
}

/// The variable in this column of the head, if no step needs its words.
pub fn kept_as_set(Planned { rule, changing, .. }: &Planned, column: usize) -> Option<Var> {
    let operand = rule.columns[column];
    let count = |row: &[Operand]| row.iter().filter(|&&other| other == operand).count();
    let can_pass = |step: &Step| match count(&step.operands) {
        0 => true,
        1 => is_inequality(step) || sieve(step).is_some(),
        _ => false,
    };
    // Two relations that grow are joined by words.
    let growing = changing.iter().filter(|&&at| count(&rule.body[at].operands) > 0).count();
    operand.var().filter(|_| count(&rule.columns) == 1 && growing <= 1 && rule.body.iter().all(can_pass))
}

/// One vertex for each column of each relation, and an edge wherever a rule copies a set.
struct Columns {
    owners: Vec<(usize, usize)>,
    copies: Vec<Vec<usize>>,
    /// For each column, those that its sets are checked against.
    sieves: Vec<Vec<usize>>,
}

impl Columns {
    fn new(program: &Program, rules: &[Planned], is_eligible: impl Fn(RelationId) -> bool) -> Columns {
        let (mut first, mut owners) = (Vec::new(), Vec::new());
        for (id, relation) in program.relations.iter().enumerate() {
            first.push(owners.len());
            owners.extend((0..relation.arity).map(|column| (id, column)));
        }
        let vertex = |id: RelationId, column: usize| is_eligible(id).then(|| first[id.index()] + column);
        let (mut copies, mut sieves) = (vec![Vec::new(); owners.len()], vec![Vec::new(); owners.len()]);
        for planned @ Planned { rule, changing, .. } in rules {
            for column in 0..rule.columns.len() {
                let (Some(head), Some(set)) = (vertex(rule.head, column), kept_as_set(planned, column)) else {
                    continue;
                };
                let place = |at: usize| {
                    let (relation, columns) = sieve(&rule.body[at])?;
                    Some((at, vertex(relation, columns.iter().position(|&other| other == Operand::Var(set))?)))
                };
                let mut places: Vec<(usize, Option<usize>)> = (0..rule.body.len()).filter_map(place).collect();
                places.sort_by_key(|(at, _)| !changing.contains(at));
                let Some(((_, source), checks)) = places.split_first() else { continue };
                if let &Some(source) = source {
                    copies[source].push(head);
                }
                sieves[head].extend(checks.iter().filter_map(|&(_, vertex)| vertex));
            }
        }
        for id in program.relation_ids() {
            let Role::Admitted { proposed, .. } = program.relations[id].role else { continue };
            for column in 0..program.relations[id].arity {
                vertex(proposed, column)
                    .zip(vertex(id, column))
                    .into_iter()
                    .for_each(|(from, to)| copies[from].push(to));
            }
        }
        Columns { owners, copies, sieves }
    }

    /// Masks these columns, and all that `next` leads to, in the relations that have no masks yet.
    fn spread(&self, masked: &mut [Option<usize>], mut pending: Vec<usize>, next: impl Fn(usize) -> Vec<usize>) {
        while let Some(vertex) = pending.pop() {
            let (relation, column) = self.owners[vertex];
            if masked[relation].is_none() {
                masked[relation] = Some(column);
                pending.extend(next(vertex));
            }
        }
    }
}

/// The column of a partial join that copies the masked column of a growing relation.
pub fn inherited(planned: &Planned, masked: &[Option<usize>]) -> Option<usize> {
    let Planned { rule, changing, .. } = planned;
    let sets = changing.iter().filter_map(|&at| Some(rule.body[at].operands[masked[rule.body[at].joined()?.index()]?]));
    let mut columns = sets.filter_map(|set| rule.columns.iter().position(|&column| column == set));
    columns.find(|&column| rule.columns.len() > 1 && kept_as_set(planned, column).is_some())
}

/// For each column, whether it holds values that its own recursion puts together, such as the contexts of an analysis. Those get
/// their words as they come, so the ones in a set are far apart.
fn built_by_recursion(program: &Program, owners: &[(usize, usize)]) -> Vec<bool> {
    let component = Analysis::new(program).component;
    let vertex = |id: RelationId, column: usize| owners.partition_point(|&owner| owner < (id.index(), column));
    let (mut flows, mut built) = (vec![Vec::new(); owners.len()], Vec::new());
    let admitting = Vec::from_iter(program.relation_ids().filter_map(|id| program.rule_of_admitted(id)));
    for rule in program.rules.iter().chain(&admitting).filter(|rule| super::groups::is_recursive(rule, &component)) {
        for (column, operand) in rule.columns.iter().enumerate().filter(|(_, operand)| operand.var().is_some()) {
            let place =
                |(id, row): (RelationId, &[Operand])| Some((id, row.iter().position(|other| other == operand)?));
            let is_node = |step: &Step| matches!(step.action, Action::Node(_)) && step.operands[0] == *operand;
            match rule.body.iter().filter_map(Step::matched).find_map(place) {
                Some((id, at)) if component[id.index()] == component[rule.head.index()] => {
                    flows[vertex(id, at)].push(vertex(rule.head, column))
                }
                None if rule.body.iter().any(is_node) => built.push(vertex(rule.head, column)),
                _ => {}
            }
        }
    }
    reachable(&flows, built)
}

pub fn masked_columns(
    program: &Program,
    rules: &[Planned],
    excluded: impl Fn(RelationId) -> bool,
) -> Vec<Option<usize>> {
    let variety =
        |(id, column): (usize, usize)| program.relations[id].estimate.as_ref().map(|size| size.variety[column]);
    let is_eligible = |id: RelationId| {
        let relation = &program.relations[id];
        let keeps_all = matches!(relation.role, Role::Plain | Role::Admitted { .. }) && relation.admission.takes_all();
        keeps_all && relation.merge == Merge::Set && relation.arity > 1 && !excluded(id)
    };
    let columns = Columns::new(program, rules, is_eligible);
    let Columns { owners, copies, sieves } = &columns;

    let is_built = built_by_recursion(program, owners);
    let found = components(copies);
    let component = membership(&found);
    let inner =
        |from: usize| Vec::from_iter(copies[from].iter().copied().filter(|&to| component[to] == component[from]));
    let rank = |members: &Vec<usize>| {
        let edges: usize = members.iter().map(|&from| inner(from).len()).sum();
        let variety = members.iter().filter_map(|&vertex| variety(owners[vertex])).reduce(f64::max).unwrap_or(f64::MAX);
        let may_fill = variety >= LEAST_VARIETY && members.iter().all(|&vertex| !is_built[vertex]);
        (edges > 0 && may_fill).then_some((edges, variety.to_bits(), owners[members[0]].1, members[0]))
    };
    let mut loops: Vec<_> = found.iter().filter_map(rank).collect();
    loops.sort_unstable();

    // Each loop takes its own columns before any takes the columns that merely copy from it.
    let mut masked = vec![None; program.relations.len()];
    for &(.., vertex) in loops.iter().rev() {
        columns.spread(&mut masked, vec![vertex], inner);
    }
    for edges in [copies, sieves] {
        let chosen = (0..owners.len()).rev().filter(|&vertex| masked[owners[vertex].0] == Some(owners[vertex].1));
        let starts = chosen.flat_map(|vertex| &edges[vertex]).copied().collect();
        columns.spread(&mut masked, starts, |vertex| copies[vertex].clone());
    }
    masked
}
