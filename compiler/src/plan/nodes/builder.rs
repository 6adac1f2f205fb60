//! Builds the plan: a table for each relation, and a pipeline for each walk of each rule.

use super::pipeline::Pipeline;
use super::probes::Partner;
use super::ranges;
use super::sharing::SharedOrders;
use crate::ir::{Action, Aggregate, Gate, Operand, Program, Query, RelationId, Role, Rule, Step, Var};
use crate::options::{Optimization, Options};
use crate::plan::storage::bounds;
use crate::plan::storage::groups;
use crate::plan::storage::groups::is_recursive;
use crate::plan::storage::homes;
use crate::plan::storage::masks;
use crate::plan::storage::pins::{self, Breadth, Placement};
use crate::plan::storage::pivots;
use crate::plan::{Choice, Enough, GroupId, NodeId, Operator, Plan, Planned, Route, Storage, TableId, Value, Version};
use crate::plan::{Patience, Telling};
use hashbrown::{HashMap, HashSet};
use std::sync::Arc;

/// Runs of 64 consecutive words share a worker, which keeps neighbours in grids and numbered modules together.
const FINE: u32 = 6;
/// A recursion that counts is often one long chain, and each change of worker costs it a round trip.
const COARSE: u32 = 13;
/// With so many runs of words, the workers' shares are about equal.
const RUNS: f64 = 16.0;

/// For each group, the grain of its recursion that counts. One that goes along a table of few values needs shorter runs.
fn coarse_grains(program: &Program, rules: &[Planned], group_of: &[GroupId], groups: usize) -> Vec<u32> {
    let mut values = vec![0.0; groups];
    for Planned { rule, .. } in rules {
        let sizes = rule.body.iter().filter_map(Step::joined).flat_map(|id| &program.relations[id].estimate);
        let most = &mut values[group_of[rule.head.index()].index()];
        *most = sizes.flat_map(|size| &size.values).copied().fold(*most, f64::max);
    }
    let grain = |values: f64| Some((values / RUNS).log2() as u32).filter(|&grain| grain >= FINE);
    values.into_iter().map(|values| grain(values).map_or(COARSE, |grain| grain.min(COARSE))).collect()
}

/// Settles what depends on who reads each table.
pub fn note_readers(plan: &mut Plan, options: Options) {
    for table in &mut plan.tables {
        let comes_back = table.readers.iter().any(|&reader| plan.nodes[reader].group == table.group);
        let is_hurried = plan.groups[table.group].bounds == Telling::AsTheyCome;
        table.prioritized = comes_back && !is_hurried && options.has(Optimization::Prioritize);
    }
    for &(table, _) in plan.cells.iter().map(|cells| &cells.contents) {
        let table = &mut plan.tables[table];
        table.supersedes = options.has(Optimization::Prioritize) && table.indexes == [[0]];
    }
    plan.groups.iter_mut().for_each(|group| group.probes.clear());
    for node in &plan.nodes {
        let Operator::Lookup { table, index, .. } = node.operator else { continue };
        plan.tables[table].unchecked &= index.is_some();
        if plan.groups[node.group].waits_for.contains(&plan.tables[table].group) {
            plan.groups[node.group].probes.push(table);
        }
    }
}

/// A second table for a relation's rows, in another arrangement.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Copy {
    pub relation: RelationId,
    pub group: GroupId,
    pub storage: Storage,
    pub columns: Vec<usize>,
    pub value: Value,
    pub home: Route,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rendering {
    Growing(Patience),
    Maintained,
}

pub struct Builder<'a> {
    pub program: &'a Program,
    pub plan: Plan,
    pub draft: Draft,
    pub running: Option<Running<'a>>,
}

/// What is known of a plan that is being revised.
#[derive(Clone, Copy)]
pub struct Running<'a> {
    /// How many tables it had, and those of them that can still be looked into.
    pub tables: usize,
    pub searchable: &'a HashSet<TableId>,
    pub workers: usize,
}

impl std::ops::Deref for Builder<'_> {
    type Target = Draft;

    fn deref(&self) -> &Draft {
        &self.draft
    }
}

/// What has been decided of each relation. A plan that can be revised keeps it.
#[derive(Clone, Debug)]
pub struct Draft {
    pub options: Options,
    pub rendering: Rendering,
    pub group_of: Vec<GroupId>,
    pub used: Vec<bool>,
    pub placements: Vec<Placement>,
    unbounded: Vec<bool>,
    coarse_grains: Vec<u32>,
    pub masked: Vec<Option<usize>>,
    pub extremes: Vec<Option<(Enough, usize)>>,
    pub pivots: Vec<Option<usize>>,
    /// The relation without columns whose row makes this one needless.
    pub served: Vec<Option<RelationId>>,
    pub shared_orders: SharedOrders,
    /// The most rows that any relation is known or guessed to have.
    pub largest_relation: f64,
    pub copies: HashMap<Copy, TableId>,
    pub copies_of: HashMap<RelationId, Vec<TableId>>,
    /// For each relation, its traces.
    pub traces: Vec<Vec<TableId>>,
    /// The relations whose traces are on the first worker, so that a chain which is pinned there need not leave it.
    pub read_by_pinned: HashSet<RelationId>,
    /// If the plan has wide columns, what it was before it counted in words.
    pub narrow: Option<Arc<Plan>>,
}

impl<'a> Builder<'a> {
    pub fn new(
        program: &'a Program,
        rules: &[Planned],
        options: Options,
        rendering: Rendering,
        unbounded: Vec<bool>,
        breadths: &[Breadth],
    ) -> Self {
        let used = groups::in_use(program);
        let (mut groups, group_of) = groups::groups(program, rules, &used);
        let may_hurry = matches!(rendering, Rendering::Maintained | Rendering::Growing(Patience::ForAll))
            && program.relations.iter().all(|relation| !relation.is_journaled);
        bounds::choose(program, &mut groups, &group_of, may_hurry);
        let placements = pins::placements(program, (&groups, &group_of), breadths, options.has(Optimization::Pin));
        let is_plain = |group: GroupId| placements[group.index()] == Placement::Plain;
        // A row that can be taken back has a count of its own, which a bit has no room for.
        let has_masks = options.has(Optimization::Masks) && rendering != Rendering::Maintained;
        let steps = program.rules.iter().flat_map(|rule| &rule.body);
        let checks = steps.filter(|step| matches!(step.action, Action::Settled(Query::Subsumed, ..)));
        let subsumed: HashSet<RelationId> = checks.filter_map(Step::read).collect();
        let unmasked = |id: RelationId| {
            !has_masks || subsumed.contains(&id) || !used[id.index()] || !is_plain(group_of[id.index()])
        };
        let masked = masks::masked_columns(program, rules, unmasked);
        let has_pivots = options.has(Optimization::Replicate) && rendering != Rendering::Maintained;
        let pivots = pivots::pivots(program, rules, &group_of, |group| has_pivots && is_plain(group));
        let coarse_grains = coarse_grains(program, rules, &group_of, groups.len());
        let plan = Plan { groups, table_of: vec![None; used.len()], ..Plan::default() };
        let (copies, traces) = (HashMap::new(), vec![Vec::new(); used.len()]);
        let draft = Draft {
            options,
            rendering,
            group_of,
            used,
            placements,
            unbounded,
            coarse_grains,
            masked,
            extremes: ranges::extremes(program, rules),
            pivots,
            served: Vec::new(),
            shared_orders: SharedOrders::default(),
            largest_relation: program
                .relations
                .iter()
                .flat_map(|relation| &relation.estimate)
                .map(|size| size.rows)
                .fold(0.0, f64::max),
            copies,
            copies_of: HashMap::new(),
            traces,
            read_by_pinned: HashSet::new(),
            narrow: None,
        };
        Builder { program, plan, draft, running: None }
    }

    pub fn resume(program: &'a Program, plan: Plan, draft: &Draft, running: Running<'a>) -> Self {
        Builder { program, running: Some(running), plan, draft: draft.clone() }
    }

    pub fn into_parts(self) -> (Plan, Draft) {
        (self.plan, self.draft)
    }

    pub fn can_search(&self, table: TableId) -> bool {
        self.running.is_none_or(|running| table.index() >= running.tables || running.searchable.contains(&table))
    }

    /// Adds to a running plan the rules of one head. All but the last are of new partial joins.
    pub fn add_rules(&mut self, rules: Vec<Planned>, group: GroupId) {
        let (head, relations) = (rules[rules.len() - 1].rule.head, self.program.relations.len());
        let draft = &mut self.draft;
        draft.group_of.resize(relations, group);
        draft.unbounded.resize(relations, draft.unbounded[head.index()]);
        draft.masked.resize(relations, None);
        draft.extremes.resize(relations, None);
        draft.pivots.resize(relations, None);
        self.plan.table_of.resize(relations, None);
        let partial = &rules[..rules.len() - 1];
        for planned in partial {
            draft.masked[planned.rule.head.index()] = masks::inherited(planned, &draft.masked);
        }
        let homes = homes::home_columns(self.program, &rules, &self.masked);
        for id in partial.iter().map(|planned| planned.rule.head) {
            self.add_own_table(id, &homes[id.index()], false);
        }
        rules.into_iter().for_each(|planned| self.add_rule(planned));
        // The head gets some rows for a second time.
        let head = self.table(head);
        self.plan.tables[head].unchecked = false;
        note_readers(&mut self.plan, self.draft.options);
    }

    fn add_rule(&mut self, planned: Planned) {
        self.rule(&planned);
        self.plan.rules.push((self.draft.group_of[planned.rule.head.index()], planned));
    }

    pub fn add_pipelines(&mut self, rules: Vec<Planned>) {
        for id in self.program.relation_ids() {
            if self.used[id.index()] {
                self.built_in(id);
            }
        }
        rules.into_iter().for_each(|planned| self.add_rule(planned));
        tracing::debug!(groups = self.plan.groups.len(), nodes = self.plan.nodes.len(), "planned");
    }

    pub fn note_gambles(&mut self, inventive: &[usize]) {
        let mut is_endless = vec![false; self.plan.groups.len()];
        for table in &self.plan.tables {
            is_endless[table.group.index()] |= self.unbounded[table.relation.index()];
        }
        self.plan.groups.iter_mut().for_each(|group| group.is_gamble |= group.bounds == Telling::AsTheyCome);
        let mut awaited = self.plan.groups.iter().filter(|group| !group.behind_gate).flat_map(|group| &group.waits_for);
        if awaited.any(|group| is_endless[group.index()]) {
            for &relation in inventive.iter().filter(|&&relation| self.draft.used[relation]) {
                self.plan.groups[self.draft.group_of[relation]].is_gamble = true;
            }
        }
    }

    pub fn is_unbounded(&self, relation: RelationId) -> bool {
        self.unbounded[relation.index()]
    }

    /// How the rules for `head` spread rows by some columns.
    pub fn spread(&self, head: RelationId, columns: Vec<usize>) -> Route {
        let group = self.group_of[head.index()].index();
        match self.placements[group] {
            Placement::Pinned => Route::First,
            _ if columns.is_empty() => Route::First,
            // Windows have few keys as a rule, with much work for each.
            _ if matches!(self.program.relations[head].role, Role::Answers { .. }) => Route::By { columns, grain: 0 },
            Placement::Plain if self.unbounded[head.index()] => Route::By { columns, grain: self.coarse_grains[group] },
            Placement::Plain | Placement::Spread => Route::By { columns, grain: FINE },
        }
    }

    /// How rows are spread by the pivot at this position. The grain holds whole masks.
    pub fn by_pivot(position: usize) -> Route {
        Route::By { columns: vec![position], grain: FINE }
    }

    pub fn table(&self, relation: RelationId) -> TableId {
        self.plan.table_of[relation.index()].expect("a relation in use has a table")
    }

    /// A step that matches any row of the relation.
    pub fn any_row(&self, relation: RelationId) -> Step {
        Step::matching(relation, Operand::row(self.program.relations[relation].arity))
    }

    /// A node that takes whole rows of the relation, from an operator or from outside.
    pub fn entrance(&mut self, relation: RelationId) -> NodeId {
        let (step, table) = (self.any_row(relation), self.table(relation));
        let (group, span) = (self.group_of[relation.index()], self.program.relations[relation].span);
        let mut pipeline = Pipeline::new(self, group, relation, span, step.operands.len(), None);
        pipeline.receive(&step.operands);
        pipeline.insert(table, &step.operands)
    }

    pub fn gate(&mut self, gate: &Gate) {
        let (admitted, sealed) = (self.entrance(gate.admitted), self.entrance(gate.sealed));
        let (request, step) = (self.table(gate.request), self.any_row(gate.request));
        let (group, span) = (self.group_of[gate.sealed.index()], self.program.relations[gate.request].span);
        let mut pipeline = Pipeline::new(self, group, gate.sealed, span, step.operands.len(), None);
        pipeline.want(&step.operands);
        pipeline.follow(request, &step);
        let node = pipeline.finish_with(Operator::Gate { admitted }, Route::Local, &step.operands);
        self.plan.nodes[node].next = Some(sealed);
        let realm = self.group_of[gate.admitted.index()];
        self.plan.groups[realm].may_starve = self.program.realms[gate.realm].may_starve;
    }

    /// The rows that a relation has by its role, and not by rules.
    fn built_in(&mut self, id: RelationId) {
        let relation = &self.program.relations[id];
        if let Role::Input(input) = relation.role {
            let entrance = self.entrance(id);
            self.plan.inputs.push((input, entrance));
        } else if let Role::Aggregate(aggregate, source) = relation.role {
            let (step, from, table) = (self.any_row(source), self.table(source), self.table(id));
            let key = &step.operands[..relation.arity - 1];

            let mut pipeline =
                Pipeline::new(self, self.group_of[id.index()], id, relation.span, step.operands.len(), None);
            let row = &match aggregate {
                Aggregate::Count => key.to_vec(),
                Aggregate::SumOfAll => [key, &step.operands[step.operands.len() - 1..]].concat(),
                Aggregate::Collect | Aggregate::Reduce(_) => step.operands.clone(),
            };
            pipeline.want(row);
            pipeline.follow(from, &step);
            match aggregate {
                Aggregate::Count => pipeline.count(table, key),
                Aggregate::Collect | Aggregate::Reduce(_) => _ = pipeline.insert(table, row),
                Aggregate::SumOfAll => {
                    let node = pipeline.finish_by_key(Operator::SumOfAll, id, row, key.len() - 1);
                    self.plan.nodes[node].next = Some(self.entrance(id));
                }
            }
        } else if let Role::Subsumed(admitted) = relation.role {
            let admitted = self.table(admitted);
            self.plan.tables[admitted].subsumed = Some(self.table(id));
        } else if let Role::Admitted { proposed, .. } = relation.role {
            let (step, from, table) = (self.any_row(proposed), self.table(proposed), self.table(id));
            self.plan.tables[table].admits = true;
            let mut pipeline =
                Pipeline::new(self, self.group_of[id.index()], id, relation.span, step.operands.len(), None);
            pipeline.want(&step.operands);
            pipeline.follow(from, &step);
            pipeline.insert(table, &step.operands);
        } else if let Role::Answers { rows, asked, .. } = relation.role {
            let table = self.table(id);
            for (source, operator) in [(rows, Operator::Insert { table, spread: false }), (asked, Operator::Ask(table))]
            {
                let (step, from, home) =
                    (self.any_row(source), self.table(source), self.plan.tables[table].home.clone());
                let mut pipeline =
                    Pipeline::new(self, self.group_of[id.index()], id, relation.span, step.operands.len(), None);
                pipeline.want(&step.operands);
                pipeline.follow(from, &step);
                pipeline.finish_with(operator, home, &step.operands);
            }
        } else if !relation.facts.is_empty() {
            let entrance = self.entrance(id);
            self.plan.facts.push((entrance, id));
        }
    }

    fn rule(&mut self, planned: &Planned) {
        let rule = &planned.rule;
        let preferred = self.masked[rule.head.index()].and_then(|column| masks::kept_as_set(planned, column));
        if self.rendering == Rendering::Maintained {
            let may_adapt = self.options.has(Optimization::Adapt) && self.options.has(Optimization::Reorder);
            for at in 0..planned.walks.len() {
                let place = (self.plan.rules.len(), at);
                let nodes = self.maintained_walk(planned, place);
                self.plan.choices.extend(Choice::of_walk(planned, place, nodes, self.program).filter(|_| may_adapt));
            }
            return;
        }
        let partners = self.growing_partners(planned);
        let pivot = self.pivots[rule.head.index()].filter(|_| is_recursive(rule, &self.group_of));
        for (walk, own_partners) in planned.walks.iter().zip(&partners) {
            // The row must be found by the other walks before its own begins. Where they find it in several tables, any
            // of those may be the last to get it, so the walk starts from each.
            let mut sources: Vec<TableId> =
                partners.iter().filter_map(|of_walk| of_walk.get(&walk.start?).copied()).collect();
            sources.sort_unstable();
            sources.dedup();
            for source in sources.iter().copied().map(Some).chain(sources.is_empty().then_some(None)) {
                let mut pipeline = self.pipeline(rule, preferred);
                pipeline.pivot = pivot.map(|column| rule.columns[column]);
                match (walk.start.map(|start| &rule.body[start]), source) {
                    (Some(step), Some(table)) => pipeline.follow_for_join(table, step),
                    (Some(step), None) => pipeline.start(step, !planned.changing.is_empty()),
                    (None, _) => pipeline.seed(),
                }
                pipeline
                    .run(rule, walk, &|at| own_partners.get(&at).copied().map_or(Partner::Finished, Partner::Growing));
            }
        }
    }

    /// Builds one walk of the rule that has this position in the plan, and gives its nodes.
    pub fn maintained_walk(
        &mut self,
        Planned { rule, changing, walks }: &Planned,
        (part, at): (usize, usize),
    ) -> Vec<NodeId> {
        let (walk, first_node) = (&walks[at], self.plan.nodes.len());
        let mut pipeline = self.pipeline(rule, None);
        pipeline.rule = Some(part);
        let mut entrance = None;
        match walk.start.map(|start| &rule.body[start]) {
            Some(step) => entrance = Some(pipeline.follow_changes(step)),
            None => {
                pipeline.seed();
                pipeline.once();
            }
        }
        let later = changing.iter().position(|&at| Some(at) == walk.start).map_or(&[][..], |own| &changing[own + 1..]);
        pipeline
            .run(rule, walk, &|at| Partner::Traced(if later.contains(&at) { Version::Before } else { Version::After }));
        if let Some(table) = entrance.filter(|_| walk.is_late) {
            let table = &mut self.plan.tables[table];
            table.late_readers.extend(table.readers.pop());
        }
        (first_node..self.plan.nodes.len())
            .filter(|&node| self.plan.nodes[node].rule.is_some())
            .map(NodeId::new)
            .collect()
    }

    fn pipeline(&mut self, rule: &Rule, preferred: Option<Var>) -> Pipeline<'_, 'a> {
        let (group, position) = (self.group_of[rule.head.index()], self.plan.rules.len());
        let mut pipeline = Pipeline::new(self, group, rule.head, rule.span, rule.variables(), preferred);
        pipeline.rule = Some(position);
        pipeline.want(&rule.columns);
        for step in &rule.body {
            pipeline.want(&step.operands);
        }
        pipeline
    }
}
