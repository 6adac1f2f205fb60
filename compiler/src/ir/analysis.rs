//! What depends on what, and which relations are sure to be finite.

use super::{Action, Finding, Generator, Operand, Program, Query, RelationId, Role, Rule, Step};
use crate::constant::{Constant, Constants};
use crate::util::{components, membership, reachable, reversed};

/// A `range` up to this long is cheap enough to compute before anything asks for it.
const SMALL_RANGE: i128 = 1_000_000;

pub struct Analysis {
    /// For each relation, those that its rows come from.
    pub dependencies: Vec<Vec<usize>>,
    /// For each relation, its strongly connected component.
    pub component: Vec<usize>,
    /// Whether the relation may grow for ever on finite input.
    pub unbounded: Vec<bool>,
    /// The relations where that begins.
    pub inventive: Vec<usize>,
}

impl Analysis {
    pub fn new(program: &Program) -> Analysis {
        let dependencies = program.dependencies(true);
        let found = components(&dependencies);
        let component = membership(&found);
        let together = |a: RelationId, b: RelationId| component[a.index()] == component[b.index()];
        let recursive = |rule: &&Rule| rule.body.iter().filter_map(Step::read).any(|r| together(r, rule.head));
        let may_not_end = |rule: &&Rule| recursive(rule) && rule.invents() || rule.body.iter().any(Step::calls_code);
        let inventive = program.rules.iter().filter(may_not_end).map(|rule| rule.head);
        // A cell in a loop invents the cells of its parts, and a `freeze` in a loop invents limits.
        let cells = program.realms.iter().filter_map(|realm| Some(realm.cells.as_ref()?.flow));
        let gates = program.gates.iter().filter(|gate| together(gate.request, gate.sealed)).map(|gate| gate.sealed);
        let seeds: Vec<usize> = inventive.chain(cells).chain(gates).map(RelationId::index).collect();
        let unbounded = reachable(&reversed(&dependencies), seeds.iter().copied());
        Analysis { unbounded, inventive: seeds, dependencies, component }
    }

    /// For each relation, whether computing it unasked could cost without bound, beyond what the `excused` realms do.
    pub fn risky(&self, program: &Program, constants: &Constants, excused: &[bool]) -> Vec<bool> {
        let int = |operand: Operand| match operand {
            Operand::Const(id) => match constants.get(id) {
                Constant::Int(n) => Some(i128::from(*n)),
                _ => None,
            },
            Operand::Var(_) => None,
        };
        let large = |step: &Step| {
            step.action == Action::Generate(Generator::Range)
                && int(step.operands[0]).zip(int(step.operands[1])).is_none_or(|(low, high)| high - low > SMALL_RANGE)
        };
        let ranges = program.rules.iter().filter(|rule| rule.body.iter().any(large)).map(|rule| rule.head.index());
        let is_excused = |&relation: &usize| {
            program.relations[relation].realm.is_some_and(|realm| excused[program.realms[realm].owner.index()])
        };
        let sources = ranges.chain(self.inventive.iter().copied()).filter(|relation| !is_excused(relation));
        reachable(&reversed(&self.dependencies), sources)
    }

    /// For each relation, whether it depends on one of `relations`, or is one.
    pub fn downstream(&self, relations: impl IntoIterator<Item = RelationId>) -> Vec<bool> {
        reachable(&reversed(&self.dependencies), relations.into_iter().map(RelationId::index))
    }
}

impl Program {
    /// For each realm, whether evaluation is sure to get to it, whatever rows the inputs have.
    pub fn certainly_used(&self) -> Vec<bool> {
        let mut used: Vec<bool> = self.realms.iter().map(|realm| realm.used).collect();
        let mut has_row = vec![false; self.relations.len()];
        let of_gates: Vec<Rule> = self.gates.iter().flat_map(|gate| self.rules_of(gate).into_iter().take(1)).collect();
        let is_flag = |step: &Step| step.joined().is_some() && step.operands.is_empty();
        let mut rules: Vec<&Rule> =
            self.rules.iter().chain(&of_gates).filter(|rule| rule.body.iter().all(is_flag)).collect();
        let mut before = usize::MAX;
        while std::mem::replace(&mut before, rules.len()) > rules.len() {
            rules.retain(|rule| {
                let mut holds = rule.body.iter().filter_map(Step::joined).all(|flag| has_row[flag.index()]);
                if let Role::Report(report) = self.relations[rule.head].role
                    && let Finding::Uses(realm) = self.reports[report].finding
                {
                    holds &= used[self.reports[report].owner.index()];
                    used[realm.index()] |= holds;
                }
                has_row[rule.head.index()] |= holds;
                !holds
            });
        }
        used
    }

    /// For each relation, those that its rows come from.
    ///
    /// With `through_gates`, a seal depends on all that its realm computes or awaits, and the realm on its requests.
    /// Without, a seal depends on its request alone, and settled reads count for nothing.
    pub fn dependencies(&self, through_gates: bool) -> Vec<Vec<usize>> {
        let mut edges = vec![Vec::new(); self.relations.len()];
        let mut depend = |on: RelationId, relation: RelationId| edges[relation.index()].push(on.index());
        let mut awaited = vec![Vec::new(); self.realms.len()];
        for rule in &self.rules {
            for step in &rule.body {
                match step.action {
                    Action::Settled(Query::Subsumed, relation, _) => depend(relation, rule.head),
                    Action::Settled(_, relation, realm) if through_gates => {
                        awaited[realm.index()].push(relation);
                        depend(relation, rule.head);
                    }
                    _ => step.joined().into_iter().for_each(|relation| depend(relation, rule.head)),
                }
            }
            awaited_by_realm(self, rule.head, &mut awaited);
        }
        for relation in self.relation_ids() {
            self.relations[relation].role.sources().for_each(|source| depend(source, relation));
        }
        for cells in self.realms.iter().filter_map(|realm| realm.cells.as_ref()) {
            // One loop, so that the operator and all the tables that a reader follows are scheduled as one.
            let outputs = [cells.source, cells.content, cells.element].into_iter();
            for output in outputs.chain(cells.yields.iter().map(|&(_, relation)| relation)) {
                depend(cells.flow, output);
                depend(output, cells.flow);
            }
        }
        for gate in &self.gates {
            depend(gate.request, gate.sealed);
            if through_gates {
                depend(gate.request, gate.admitted);
                awaited[gate.realm.index()].iter().for_each(|&relation| depend(relation, gate.sealed));
            }
        }
        edges
    }
}

fn awaited_by_realm(program: &Program, relation: RelationId, awaited: &mut [Vec<RelationId>]) {
    if let Some(realm) = program.freeze_realm(relation) {
        awaited[realm.index()].push(relation);
    }
}
