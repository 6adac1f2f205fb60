//! Builds the plan: a table for each relation, and the pipelines of each rule.

use super::pipeline::Pipeline;
use super::{
    CellTables, GroupId, Node, NodeId, Operator, Ordered, Plan, Route, Storage, Table, TableId, Value, groups, layout,
    repeats, split,
};
use crate::ir::{Analysis, Cells, Gate, Merge, Operand, Program, RealmId, RelationId, Role, Step, Var};
use crate::options::{Optimization, Options};
use hashbrown::HashMap;

/// Runs of 64 consecutive words share a worker, which keeps neighbours in grids and numbered modules together.
const FINE: u32 = 6;
/// A recursion that counts is often one long chain, and each change of worker costs it a round trip.
const COARSE: u32 = 13;

/// Plans an optimized program, and adds the relations that the plan stores partial joins in.
pub fn plan(program: &mut Program, options: Options) -> Plan {
    let _span = tracing::info_span!("plan").entered();
    let (mut unbounded, together) = (Analysis::new(program).unbounded, groups::together(program));
    let behind_gate: Vec<bool> = program.relation_ids().map(|id| program.freeze_realm(id).is_some()).collect();
    let staged = options.has(Optimization::Stage);
    let finished: Vec<bool> = program.relations.iter().map(|relation| relation.is_finished).collect();
    let grows = |head: RelationId, relation: RelationId| {
        together[head.index()] == together[relation.index()]
            || !behind_gate[head.index()] && !finished[relation.index()] && (!staged || unbounded[relation.index()])
    };
    let (rules, origins) = split::split(program, options, &together, &grows);
    origins.into_iter().for_each(|origin| unbounded.push(unbounded[origin.index()]));
    program.rules = rules.iter().map(|ordered| ordered.rule.clone()).collect();

    let used = groups::in_use(program);
    let (groups, group_of) = groups::groups(program, &rules, &used);
    let (mut pinned, mut inventive) = (vec![false; groups.len()], vec![false; groups.len()]);
    for rule in &program.rules {
        let group = group_of[rule.head.index()];
        let recursive = rule.body.iter().filter_map(Step::joined).any(|id| group_of[id.index()] == group);
        inventive[group.index()] |= recursive && rule.invents();
        let mut relations = rule.body.iter().filter_map(Step::joined).chain([rule.head]);
        pinned[group.index()] |= relations.any(|id| program.relations[id].role == Role::Cell);
    }
    program
        .realms
        .iter()
        .filter_map(|realm| realm.cells.as_ref())
        .for_each(|c| pinned[group_of[c.flow.index()].index()] = true);
    // A recursion that invents values along with the cells' own is one of their chains.
    for (id, group) in groups.iter().enumerate() {
        let follows_cells = group.follows.iter().any(|other| pinned[other.index()]);
        pinned[id] |= follows_cells && inventive[id];
    }
    let unmasked =
        |id: RelationId| !options.has(Optimization::Masks) || !used[id.index()] || pinned[group_of[id.index()].index()];
    let masked = layout::masked_columns(program, &rules, unmasked);
    let homes = layout::home_columns(program, &rules, &masked);

    let plan = Plan { groups, table_of: vec![None; used.len()], ..Plan::default() };
    let copies = HashMap::new();
    let mut builder = Builder { program, options, plan, group_of, pinned, unbounded, masked, copies };
    let exact = builder.tables(&used, homes);
    let unchecked = repeats::unchecked(builder.program, &rules, |id| {
        options.has(Optimization::Trust)
            && !exact[id]
            && builder.masked[id].is_none()
            && builder.program.relations[id].arity > 0
    });
    for (realm, cells) in
        builder.program.realms.iter().enumerate().filter_map(|(id, realm)| Some((id, realm.cells.as_ref()?)))
    {
        builder.cells(RealmId::new(realm), cells);
    }
    builder.program.gates.iter().for_each(|gate| builder.gate(gate));
    builder.program.relation_ids().filter(|id| used[id.index()]).for_each(|id| builder.built_in(id));
    for ordered in rules {
        builder.rule(&ordered);
        builder.plan.rules.push((builder.group_of[ordered.rule.head.index()], ordered));
    }
    note_readers(&mut builder.plan, &unchecked, options);
    for &(table, _) in builder.plan.cells.iter().map(|cells| &cells.contents) {
        let table = &mut builder.plan.tables[table];
        table.supersedes = options.has(Optimization::Prioritize) && table.indexes == [[0]];
    }
    tracing::debug!(groups = builder.plan.groups.len(), nodes = builder.plan.nodes.len(), "planned");
    builder.plan
}

/// Settles what depends on who reads each table.
fn note_readers(plan: &mut Plan, unchecked: &[bool], options: Options) {
    for (id, table) in plan.tables.iter_mut().enumerate() {
        let comes_back = table.readers.iter().any(|&reader| plan.nodes[reader].group == table.group);
        table.prioritized = comes_back && options.has(Optimization::Prioritize);
        table.unchecked =
            unchecked[table.relation.index()] && plan.table_of[table.relation.index()] == Some(TableId::new(id));
    }
    for node in &plan.nodes {
        let Operator::Lookup { table, index, .. } = node.operator else { continue };
        plan.tables[table].unchecked &= index.is_some();
        if plan.groups[node.group].waits_for.contains(&plan.tables[table].group) {
            plan.groups[node.group].probes.push(table);
        }
    }
}

/// A second table for a relation's rows, in another arrangement.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Copy {
    pub relation: RelationId,
    pub group: GroupId,
    pub storage: Storage,
    pub columns: Vec<usize>,
    pub value: Value,
    pub home: Route,
}

pub struct Builder<'a> {
    pub program: &'a Program,
    pub options: Options,
    pub plan: Plan,
    pub group_of: Vec<GroupId>,
    /// The groups that work with cells. Those are long chains of small steps, so they stay on the first worker.
    pinned: Vec<bool>,
    unbounded: Vec<bool>,
    pub masked: Vec<Option<usize>>,
    copies: HashMap<Copy, TableId>,
}

impl Builder<'_> {
    /// How the rules for `head` spread rows by some columns.
    pub fn spread(&self, head: RelationId, columns: Vec<usize>) -> Route {
        match self.pinned[self.group_of[head.index()].index()] {
            true => Route::First,
            false if columns.is_empty() => Route::First,
            false => Route::By { columns, grain: if self.unbounded[head.index()] { COARSE } else { FINE } },
        }
    }

    pub fn table(&self, relation: RelationId) -> TableId {
        self.plan.table_of[relation.index()].expect("a relation in use has a table")
    }

    /// A step that matches any row of the relation.
    fn any_row(&self, relation: RelationId) -> Step {
        let columns = (0..self.program.relations[relation].arity).map(|column| Operand::Var(Var::new(column)));
        Step::matching(relation, columns.collect::<Vec<_>>())
    }

    /// Gives, for each relation, whether something reads it that needs each row exactly once.
    fn tables(&mut self, used: &[bool], homes: Vec<Vec<usize>>) -> Vec<bool> {
        let program = self.program;
        let mut exact = vec![false; used.len()];
        let settled = program.rules.iter().flat_map(|rule| &rule.body).filter(|step| step.joined().is_none());
        let counted =
            program.relation_ids().filter(|id| used[id.index()]).filter_map(|id| match program.relations[id].role {
                Role::Count(source) => Some(source),
                _ => None,
            });
        let outputs = program.outputs.iter().flat_map(|output| output.form.relations());
        settled.filter_map(Step::read).chain(counted).chain(outputs).for_each(|id| exact[id.index()] = true);

        for (id, home) in program.relation_ids().zip(homes).filter(|(id, _)| used[id.index()]) {
            let (relation, masked) = (&program.relations[id], self.masked[id.index()]);
            let value = match (relation.role, relation.merge) {
                (Role::Count(_), _) => Value::Count,
                (_, Merge::Bound(sense)) => Value::Bound(sense),
                (_, Merge::Unique(report)) => Value::Unique(report),
                (_, Merge::Set) => masked.map_or(Value::None, |_| Value::Mask),
            };
            let keys = relation.arity - usize::from(relation.merge != Merge::Set);
            let columns: Vec<usize> = (0..keys).filter(|&column| Some(column) != masked).chain(masked).collect();
            let positions = home.iter().filter_map(|column| columns.iter().position(|other| other == column)).collect();
            let (storage, home) = match relation.role {
                Role::Input(_)
                    if !exact[id.index()] && (relation.is_finished || self.options.has(Optimization::Stage)) =>
                {
                    (Storage::Bag { scanned: false }, Route::Local)
                }
                _ if relation.arity == 0 => (Storage::Hashed, Route::Everywhere),
                _ => (Storage::Hashed, self.spread(id, positions)),
            };
            let copy = Copy { relation: id, group: self.group_of[id.index()], storage, columns, value, home };
            self.plan.table_of[id.index()] = Some(self.add_table(copy));
        }
        exact
    }

    fn add_table(&mut self, Copy { relation, group, storage, columns, value, home }: Copy) -> TableId {
        self.plan.tables.push(Table::new(relation, group, storage, columns, value, home));
        TableId::new(self.plan.tables.len() - 1)
    }

    /// The table for a copy, which follows the relation's own.
    pub fn copy(&mut self, copy: Copy) -> TableId {
        if let Some(&table) = self.copies.get(&copy) {
            return table;
        }
        let (table, step) = (self.add_table(copy.clone()), self.any_row(copy.relation));
        self.copies.insert(copy.clone(), table);
        let (source, span) = (self.table(copy.relation), self.program.relations[copy.relation].span);
        let carried = self.masked[copy.relation.index()].filter(|_| copy.value == Value::Mask).map(Var::new);
        let mut pipeline = Pipeline::new(self, copy.group, copy.relation, span, step.operands.len(), carried);
        let merged = step.operands.last().filter(|_| matches!(copy.value, Value::Bound(_)));
        pipeline.want(&copy.columns.iter().map(|&c| step.operands[c]).chain(merged.copied()).collect::<Vec<_>>());
        pipeline.follow(source, &step);
        pipeline.insert(table, &step.operands);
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
    fn entrance(&mut self, relation: RelationId) -> NodeId {
        let (step, table) = (self.any_row(relation), self.table(relation));
        let (group, span) = (self.group_of[relation.index()], self.program.relations[relation].span);
        let mut pipeline = Pipeline::new(self, group, relation, span, step.operands.len(), None);
        pipeline.receive(&step.operands);
        pipeline.insert(table, &step.operands)
    }

    fn cells(&mut self, realm: RealmId, cells: &Cells) {
        let (source, content) = (self.entrance(cells.source), self.entrance(cells.content));
        let read = cells.yields.iter().filter(|(_, relation)| self.plan.table_of[relation.index()].is_some());
        let yields = read
            .copied()
            .collect::<Vec<_>>()
            .into_iter()
            .map(|(tag, relation)| (tag, self.entrance(relation)))
            .collect();
        let [contents, elements] = [cells.content, cells.element].map(|relation| {
            let table = self.table(relation);
            (table, self.index(table, vec![0]))
        });
        let flow = NodeId::new(self.plan.nodes.len());
        self.plan
            .nodes
            .push(Node { operator: Operator::Lub(self.plan.cells.len()), ..self.plan.nodes[source].clone() });
        self.plan.cells.push(CellTables {
            realm,
            flow,
            source,
            content,
            yields,
            contents,
            elements,
            clash: cells.clash,
        });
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
        } else if let Role::Count(source) = relation.role {
            let (step, from, table) = (self.any_row(source), self.table(source), self.table(id));
            let key = &step.operands[..relation.arity - 1];
            let carried = self.masked[source.index()].filter(|&column| column >= key.len()).map(Var::new);
            let mut pipeline =
                Pipeline::new(self, self.group_of[id.index()], id, relation.span, step.operands.len(), carried);
            pipeline.want(key);
            pipeline.follow(from, &step);
            pipeline.count(table, key);
        } else if !relation.facts.is_empty() {
            let entrance = self.entrance(id);
            self.plan.facts.push((entrance, id));
        }
    }

    fn rule(&mut self, Ordered { rule, triggers }: &Ordered) {
        let carried = self.masked[rule.head.index()].and_then(|column| {
            let (at, from) = layout::passed_through(rule, column, &rule.occurrences())?;
            rule.columns[column]
                .var()
                .filter(|_| rule.body[at].joined().is_some_and(|r| self.masked[r.index()] == Some(from)))
        });
        let starts: &[[usize; 2]] = if *triggers == 2 { &[[0, 1], [1, 0]] } else { &[[0, 1]] };
        let sides = (*triggers == 2).then(|| self.symmetric_tables(rule, carried));
        for &[first, second] in starts {
            let mut pipeline =
                Pipeline::new(self, self.group_of[rule.head.index()], rule.head, rule.span, rule.variables(), carried);
            pipeline.want(&rule.columns);
            rule.body.iter().for_each(|step| pipeline.want(&step.operands));
            let done = match (sides, rule.body.first().and_then(Step::joined)) {
                (Some(sides), _) => {
                    pipeline.follow_for_join(sides[first], &rule.body[first]);
                    pipeline.join_growing(sides[second], &rule.body[second]);
                    2
                }
                (None, Some(relation)) => {
                    pipeline.start(relation, &rule.body[0], *triggers == 1);
                    1
                }
                (None, None) => {
                    pipeline.seed();
                    0
                }
            };
            pipeline.run(rule, done);
        }
    }
}
