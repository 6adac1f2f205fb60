//! Builds the plan: a table for each relation, and a pipeline for each walk of each rule.

use super::pipeline::Pipeline;
use super::probes::Partner;
use super::ranges;
use super::sharing::SharedOrders;
use crate::constant::Constants;
use crate::ir::{Aggregate, Analysis, Gate, Merge, Operand, Program, RealmId, RelationId, Role, Rule, Step, Var};
use crate::options::{Optimization, Options};
use crate::plan::joins::estimate;
use crate::plan::joins::maintain;
use crate::plan::joins::split::{self, Split};
use crate::plan::resume::routines;
use crate::plan::storage::groups;
use crate::plan::storage::groups::is_recursive;
use crate::plan::storage::homes;
use crate::plan::storage::masks;
use crate::plan::storage::pins::{self, Breadth, Placement, lengthens};
use crate::plan::storage::pivots;
use crate::plan::storage::repeats;
use crate::plan::storage::witnesses;
use crate::plan::{
    Choice, Enough, GroupId, NodeId, Operator, Plan, Planned, Route, Storage, Table, TableId, Value, Version, unbox,
};
use hashbrown::{HashMap, HashSet};
use std::sync::Arc;

/// Runs of 64 consecutive words share a worker, which keeps neighbours in grids and numbered modules together.
const FINE: u32 = 6;
/// A recursion that counts is often one long chain, and each change of worker costs it a round trip.
const COARSE: u32 = 13;

/// Which relations a rule waits for, so that it can index them in bulk and need not follow their deltas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Patience {
    /// Only the inputs that are finished.
    None,
    /// Those that are sure to be finite. Then a relation that grows for ever holds nothing up.
    ForFinite,
    /// All, at the risk of waiting for ever. The run watches for that.
    ForAll,
    /// All, since the program means just that: Soufflé finishes one stratum after another.
    ByStrata,
}

/// Plans an optimized program whose relations only grow. It gains the relations that partial joins are stored in.
pub fn growing(program: &mut Program, constants: &Constants, options: Options, patience: Patience) -> Plan {
    let _span = tracing::info_span!("plan").entered();
    if options.has(Optimization::Reorder) {
        estimate::estimate(program, constants);
    }
    let chosen = if options.has(Optimization::Resume) { routines::choose(program) } else { Vec::new() };
    let mut breadths = pins::breadths(program);
    let together = groups::together(program);
    let behind_gate: Vec<bool> = program.relation_ids().map(|id| program.freeze_realm(id).is_some()).collect();
    let Analysis { mut unbounded, inventive, .. } = Analysis::new(program);
    let is_awaited = |(relation, &unbounded): (&crate::ir::Relation, &bool)| match patience {
        Patience::None => relation.is_finished,
        Patience::ForFinite => !unbounded,
        Patience::ForAll | Patience::ByStrata => true,
    };
    let awaited: Vec<bool> = program.relations.iter().zip(&unbounded).map(is_awaited).collect();
    let mut served = if options.has(Optimization::Demand) { witnesses::served_flags(program) } else { Vec::new() };
    // A test for existence goes along with its recursion, which it could not stop if it waited for it.
    let mut is_recursive = vec![false; together.len()];
    program.rules.iter().for_each(|rule| is_recursive[rule.head.index()] |= groups::is_recursive(rule, &together));
    let is_tested =
        |head: RelationId, id: RelationId| is_recursive[id.index()] && served.get(id.index()) == Some(&Some(head));
    let grows = |head: RelationId, relation: RelationId| {
        together[head.index()] == together[relation.index()]
            || !behind_gate[head.index()] && !awaited[relation.index()]
            || is_tested(head, relation)
    };
    let resumed = routines::take_rules(program, &chosen);
    let Split { mut rules, origins, choices } = split::split(program, options, &together, &grows);
    let joined = rules.len();
    program.rules.extend(resumed.iter().map(|planned| planned.rule.clone()));
    rules.extend(resumed);
    program.debug_verify("split");
    for origin in origins {
        unbounded.push(unbounded[origin.index()]);
        breadths.push(if breadths[origin.index()] == Breadth::Wide { Breadth::Wide } else { Breadth::Narrow });
    }

    let mut builder = Builder::new(program, &rules, options, Rendering::Growing(patience), unbounded, &breadths);
    served.resize(program.relations.len(), None);
    builder.draft.served = served;
    let exact = builder.tables(&rules);
    let unchecked = repeats::unchecked(program, &rules, &exact, |id| {
        options.has(Optimization::Trust)
            && !program.relations[id].is_journaled
            && !rules[joined..].iter().any(|planned| planned.rule.head.index() == id)
            && builder.masked[id].is_none()
            && program.relations[id].arity > 0
    });
    for (id, realm) in program.realms.iter().enumerate() {
        if let Some(cells) = &realm.cells {
            builder.cells(RealmId::new(id), cells);
        }
    }
    for gate in &program.gates {
        builder.gate(gate);
    }
    builder.routines(&chosen, &Vec::from_iter(&program.rules[..joined]), &exact);
    if patience != Patience::ByStrata {
        builder.note_gambles(&inventive);
    }
    let mut sweeps = vec![false; builder.plan.groups.len()];
    for Planned { rule, .. } in &rules {
        sweeps[builder.group_of[rule.head.index()].index()] |= lengthens(rule, &builder.group_of);
    }
    builder.share_indexes(&rules);
    builder.add_pipelines(rules);
    let (mut plan, draft) = builder.into_parts();
    for table in &mut plan.tables {
        table.sweeps = sweeps[table.group.index()];
    }
    for (table, unchecked) in plan.table_of.iter().zip(unchecked) {
        table.iter().for_each(|&table| plan.tables[table].unchecked = unchecked);
    }
    note_readers(&mut plan, options);
    plan.add_choices(choices);
    finish(plan, draft, program, constants)
}

/// Chooses how each column is stored, and keeps what a revision would need.
fn finish(mut plan: Plan, mut draft: Draft, program: &Program, constants: &Constants) -> Plan {
    if draft.options.has(Optimization::Unbox) {
        let narrow = (!plan.choices.is_empty()).then(|| plan.clone());
        unbox::unbox(&mut plan, program, constants);
        draft.narrow = narrow.filter(|_| !plan.is_narrow()).map(Arc::new);
    }
    plan.draft = (!plan.choices.is_empty()).then(|| draft.into());
    plan
}

/// Plans for retraction a stratified program that [`growing`] has planned with all the patience.
pub fn maintained(program: &mut Program, constants: &Constants, options: Options) -> Plan {
    let _span = tracing::info_span!("plan").entered();
    let rules = maintain::maintain(program, options);
    program.debug_verify("maintain");
    debug_assert_eq!(program.verify_strata(), Ok(()));
    let mut builder =
        Builder::new(program, &rules, options, Rendering::Maintained, Analysis::new(program).unbounded, &[]);
    builder.tables(&rules);
    builder.declare_traces(&rules);
    builder.add_pipelines(rules);
    let (mut plan, draft) = builder.into_parts();
    for table in &mut plan.tables {
        table.prioritized = plan.groups[table.group].is_recursive && options.has(Optimization::Prioritize);
    }
    finish(plan, draft, program, constants)
}

/// Settles what depends on who reads each table.
fn note_readers(plan: &mut Plan, options: Options) {
    for table in &mut plan.tables {
        let comes_back = table.readers.iter().any(|&reader| plan.nodes[reader].group == table.group);
        table.prioritized = comes_back && options.has(Optimization::Prioritize);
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
    used: Vec<bool>,
    placements: Vec<Placement>,
    unbounded: Vec<bool>,
    pub masked: Vec<Option<usize>>,
    pub extremes: Vec<Option<(Enough, usize)>>,
    pivots: Vec<Option<usize>>,
    /// The relation without columns whose row makes this one needless.
    pub served: Vec<Option<RelationId>>,
    pub shared_orders: SharedOrders,
    /// The most rows that any relation is known or guessed to have.
    pub largest_relation: f64,
    pub copies: HashMap<Copy, TableId>,
    pub copies_of: HashMap<RelationId, Vec<TableId>>,
    /// For each relation, its traces.
    pub traces: Vec<Vec<TableId>>,
    /// If the plan has wide columns, what it was before it counted in words.
    pub narrow: Option<Arc<Plan>>,
}

impl<'a> Builder<'a> {
    fn new(
        program: &'a Program,
        rules: &[Planned],
        options: Options,
        rendering: Rendering,
        unbounded: Vec<bool>,
        breadths: &[Breadth],
    ) -> Self {
        let used = groups::in_use(program);
        let (groups, group_of) = groups::groups(program, rules, &used);
        let placements = pins::placements(program, (&groups, &group_of), breadths, options.has(Optimization::Pin));
        let is_plain = |group: GroupId| placements[group.index()] == Placement::Plain;
        // A row that can be taken back has a count of its own, which a bit has no room for.
        let has_masks = options.has(Optimization::Masks) && rendering != Rendering::Maintained;
        let unmasked = |id: RelationId| !has_masks || !used[id.index()] || !is_plain(group_of[id.index()]);
        let masked = masks::masked_columns(program, rules, unmasked);
        let has_pivots = options.has(Optimization::Replicate) && rendering != Rendering::Maintained;
        let pivots = pivots::pivots(program, rules, &group_of, |group| has_pivots && is_plain(group));
        let plan = Plan { groups, table_of: vec![None; used.len()], ..Plan::default() };
        let (copies, traces) = (HashMap::new(), vec![Vec::new(); used.len()]);
        let draft = Draft {
            options,
            rendering,
            group_of,
            used,
            placements,
            unbounded,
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

    fn add_pipelines(&mut self, rules: Vec<Planned>) {
        for id in self.program.relation_ids() {
            if self.used[id.index()] {
                self.built_in(id);
            }
        }
        rules.into_iter().for_each(|planned| self.add_rule(planned));
        tracing::debug!(groups = self.plan.groups.len(), nodes = self.plan.nodes.len(), "planned");
    }

    fn note_gambles(&mut self, inventive: &[usize]) {
        let mut is_endless = vec![false; self.plan.groups.len()];
        for table in &self.plan.tables {
            is_endless[table.group.index()] |= self.unbounded[table.relation.index()];
        }
        let mut awaited = self.plan.groups.iter().filter(|group| !group.behind_gate).flat_map(|group| &group.waits_for);
        if awaited.any(|group| is_endless[group.index()]) {
            for &relation in inventive.iter().filter(|&&relation| self.draft.used[relation]) {
                self.plan.groups[self.draft.group_of[relation]].is_gamble = true;
            }
        }
    }

    /// How the rules for `head` spread rows by some columns.
    pub fn spread(&self, head: RelationId, columns: Vec<usize>) -> Route {
        match self.placements[self.group_of[head.index()].index()] {
            Placement::Pinned => Route::First,
            _ if columns.is_empty() => Route::First,
            Placement::Plain if self.unbounded[head.index()] => Route::By { columns, grain: COARSE },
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

    /// Gives, for each relation, whether something reads it that needs each row exactly once.
    fn tables(&mut self, rules: &[Planned]) -> Vec<bool> {
        let (program, used) = (self.program, self.used.clone());
        let homes = homes::home_columns(program, rules, &self.masked);
        let mut exact = vec![false; used.len()];
        let settled = program.rules.iter().flat_map(|rule| &rule.body).filter(|step| step.joined().is_none());
        let counted =
            program.relation_ids().filter(|id| used[id.index()]).filter_map(|id| match program.relations[id].role {
                Role::Aggregate(_, source) => Some(source),
                _ => None,
            });
        let outputs = program.outputs.iter().flat_map(|output| output.form.relations());
        settled.filter_map(Step::read).chain(counted).chain(outputs).for_each(|id| exact[id.index()] = true);

        let only_extremes = homes::read_only_for_extremes(program);

        for (id, home) in program.relation_ids().zip(homes).filter(|(id, _)| used[id.index()]) {
            let may_repeat = match program.relations[id].role {
                Role::Input(_) => !exact[id.index()],
                _ => only_extremes[id.index()],
            };
            self.add_own_table(id, &home, may_repeat);
        }
        exact
    }

    /// If it `may_repeat`, no reader minds getting a row twice.
    fn add_own_table(&mut self, id: RelationId, home: &[usize], may_repeat: bool) {
        let program = self.program;
        let is_output = |id: RelationId| program.outputs.iter().any(|output| output.form.relations().contains(&id));
        let (relation, masked) = (&program.relations[id], self.masked[id.index()]);
        let value = match (relation.role, relation.merge) {
            (Role::Aggregate(Aggregate::Count, _), _) => Value::Count,
            (Role::Aggregate(Aggregate::Collect, _), _) => Value::Collect,
            (Role::Aggregate(Aggregate::Reduce(how), source), _) => {
                Value::Reduce(how, program.relations[source].arity + 1 - relation.arity)
            }
            (_, Merge::Bound(sense)) => Value::Bound(sense),
            (_, Merge::Unique(report)) => Value::Unique(report),
            (_, Merge::Set) => masked.map_or(Value::None, |_| Value::Mask),
        };
        let keys = relation.arity - usize::from(!matches!(value, Value::None | Value::Mask));
        let columns: Vec<usize> = (0..keys).filter(|&column| Some(column) != masked).chain(masked).collect();
        let positions = home.iter().filter_map(|column| columns.iter().position(|other| other == column)).collect();
        let (storage, home) = match relation.role {
            // Under retraction, the host has already made sets of the inputs.
            Role::Input(_) if self.rendering == Rendering::Maintained => {
                (Storage::Bag { scanned: false }, Route::Local)
            }
            Role::Input(_) if relation.is_lent && !is_output(id) => (Storage::Bag { scanned: false }, Route::Local),
            Role::Input(_)
                if may_repeat && (relation.is_finished || self.rendering != Rendering::Growing(Patience::None)) =>
            {
                (Storage::Bag { scanned: false }, Route::Local)
            }
            Role::Plain
                if may_repeat && self.can_fold(id) && masked.is_none() && self.rendering != Rendering::Maintained =>
            {
                (Storage::Bag { scanned: false }, Route::Local)
            }
            Role::Cell
                if let Some(cells) =
                    program.cells_of(id).filter(|cells| [cells.content, cells.element].contains(&id)) =>
            {
                (Storage::Hashed, self.to_cell(cells))
            }
            _ if relation.arity == 0 && self.rendering == Rendering::Maintained => (Storage::Hashed, Route::First),
            _ if relation.arity == 0 => (Storage::Hashed, Route::Everywhere),
            _ if let Some(at) = columns.iter().position(|&column| Some(column) == self.pivots[id.index()]) => {
                (Storage::Hashed, Self::by_pivot(at))
            }
            _ => (Storage::Hashed, self.spread(id, positions)),
        };
        let copy = Copy { relation: id, group: self.group_of[id.index()], storage, columns, value, home };
        self.plan.table_of[id.index()] = Some(self.add_table(copy));
    }

    fn add_table(&mut self, Copy { relation, group, storage, columns, value, home }: Copy) -> TableId {
        self.plan.tables.push(Table::new(relation, group, storage, columns, value, home));
        TableId::new(self.plan.tables.len() - 1)
    }

    /// The table for a copy, which follows the relation's own.
    pub fn copy(&mut self, copy: Copy) -> TableId {
        if let Some(&table) = self.copies.get(&copy).filter(|&&table| self.can_search(table)) {
            return table;
        }
        let (table, step) = (self.add_table(copy.clone()), self.any_row(copy.relation));
        self.draft.copies.insert(copy.clone(), table);
        self.draft.copies_of.entry(copy.relation).or_default().push(table);
        if let Storage::Lent { .. } = copy.storage {
            return table;
        }
        let (source, span) = (self.table(copy.relation), self.program.relations[copy.relation].span);

        let mut pipeline = Pipeline::new(self, copy.group, copy.relation, span, step.operands.len(), None);
        let merged = step.operands.last().filter(|_| matches!(copy.value, Value::Bound(_)));
        pipeline.want(&copy.columns.iter().map(|&c| step.operands[c]).chain(merged.copied()).collect::<Vec<_>>());
        pipeline.follow(source, &step);
        pipeline.insert(table, &step.operands);
        // A table tells each row once, so a copy of all its columns meets no duplicates.
        let original = &self.plan.tables[source];
        let is_whole = original.storage == Storage::Hashed
            && matches!(original.value, Value::None | Value::Mask)
            && copy.columns.len() == step.operands.len();
        self.plan.tables[table].unchecked = is_whole
            && copy.storage == Storage::Hashed
            && copy.value == Value::None
            && !copy.columns.is_empty()
            && self.options.has(Optimization::Trust)
            && !self.plan.groups[original.group].behind_gate;
        if copy.storage == Storage::Trace {
            let source = &mut self.plan.tables[source];
            source.copiers.extend(source.readers.pop());
            self.draft.traces[copy.relation.index()].push(table);
        }
        table
    }

    pub fn index(&mut self, table: TableId, key: Vec<usize>) -> usize {
        let indexes = &mut self.plan.tables[table].indexes;
        indexes.iter().position(|other| *other == key).unwrap_or_else(|| {
            indexes.push(key);
            indexes.len() - 1
        })
    }

    /// A node that takes whole rows of the relation, from an operator or from outside.
    pub fn entrance(&mut self, relation: RelationId) -> NodeId {
        let (step, table) = (self.any_row(relation), self.table(relation));
        let (group, span) = (self.group_of[relation.index()], self.program.relations[relation].span);
        let mut pipeline = Pipeline::new(self, group, relation, span, step.operands.len(), None);
        pipeline.receive(&step.operands);
        pipeline.insert(table, &step.operands)
    }

    fn gate(&mut self, gate: &Gate) {
        let (admitted, sealed) = (self.entrance(gate.admitted), self.entrance(gate.sealed));
        let (request, step) = (self.table(gate.request), self.any_row(gate.request));
        let (group, span) = (self.group_of[gate.sealed.index()], self.program.relations[gate.request].span);
        let mut pipeline = Pipeline::new(self, group, gate.sealed, span, step.operands.len(), None);
        pipeline.want(&step.operands);
        pipeline.follow(request, &step);
        let node = pipeline.finish_with(Operator::Gate { admitted }, Route::Local, &step.operands);
        self.plan.nodes[node].next = Some(sealed);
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
            let row = if aggregate == Aggregate::Count { key } else { &step.operands[..] };
            pipeline.want(row);
            pipeline.follow(from, &step);
            match aggregate {
                Aggregate::Count => pipeline.count(table, key),
                Aggregate::Collect | Aggregate::Reduce(_) => _ = pipeline.insert(table, row),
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
