//! The columns of a plan that must be stored alike, and how each such class is stored.
//!
//! A lookup compares words and an insertion copies them, so those tie a column of a node's row to one of a table. Only
//! the scalar machine converts: a result starts a class of its own.

use crate::constant::Constants;
use crate::ir::{Numbers, Op, Program, Role};
use crate::plan::{Finds, Instruction, Node, NodeId, Operator, Plan, Storage, Table, TableId, Target, Value};
use crate::repr::{Layout, Repr};
use petgraph::unionfind::UnionFind;
use std::ops::Range;

/// A column of a table, or of what a node has at hand.
type Column = usize;

/// What is known of a class.
#[derive(Clone, Copy, Default)]
struct Traits {
    numbers: Numbers,
    /// Something can only take it as words.
    needs_words: bool,
    /// A recursion or an intersection comes back to its values many times.
    is_revisited: bool,
    is_computed_with: bool,
}

impl Traits {
    fn repr(self) -> Repr {
        // Interning an id once makes it a small and dense key ever after.
        let is_id = self.is_revisited && !self.is_computed_with;
        if self.needs_words || is_id { Repr::Word } else { self.numbers.repr() }
    }
}

pub struct Classes {
    members: UnionFind<Column>,
    /// For the leader of each class.
    traits: Vec<Traits>,
    /// For each table: its row, and then the columns that are reduced to its value.
    tables: Vec<Range<Column>>,
    /// For each node: its row, and then what it finds or computes.
    nodes: Vec<Range<Column>>,
}

/// The column of its table that a lookup's findings start from, if it finds columns at all.
fn first_found(table: &Table, keys: usize, finds: Finds) -> Option<usize> {
    match finds {
        Finds::Rows if table.storage == Storage::Hashed => Some(0),
        Finds::Rows | Finds::Range(_) | Finds::Sift { .. } => Some(keys),
        Finds::Within { window, .. } if window.summary.is_extreme() => Some(keys + 1),
        _ => None,
    }
}

/// How many columns the node has at hand after its own.
fn found(plan: &Plan, node: &Node) -> usize {
    match node.operator {
        Operator::Compute { registers, .. } => registers - node.width,
        Operator::Lookup { table, ref key, finds, .. } => {
            let table = &plan.tables[table];
            first_found(table, key.len(), finds).map_or(1, |first| table.layout.arity() - first)
        }
        Operator::Generate { .. } => 2,
        _ => 1,
    }
}

impl Classes {
    pub fn new(plan: &Plan, program: &Program, constants: &Constants) -> Classes {
        let mut count = 0;
        let mut next = |columns: usize| {
            count += columns;
            count - columns..count
        };
        let tables = plan.tables.iter().map(|table| next(table.layout.arity() + table.reduced.arity())).collect();
        let nodes = plan.nodes.iter().map(|node| next(node.width + found(plan, node))).collect();
        let mut classes =
            Classes { members: UnionFind::new(count), traits: vec![Traits::default(); count], tables, nodes };

        let numbers = program.numbers(constants);
        for (id, table) in plan.tables.iter().enumerate() {
            classes.add_table(TableId::new(id), plan, program, &numbers[table.relation.index()]);
        }
        // A pipeline's nodes come in order, so the arguments of a result are known by its turn.
        for (id, node) in plan.nodes.iter().enumerate() {
            classes.add_node(NodeId::new(id), node, plan, constants);
        }
        classes
    }

    /// The table's row, and then the columns that are reduced to its value.
    pub fn of_table(&self, table: TableId) -> Layout {
        self.layout(self.tables[table.index()].clone())
    }

    /// The node's row, and then what it finds or computes.
    pub fn of_node(&self, node: NodeId) -> Layout {
        self.layout(self.nodes[node.index()].clone())
    }

    fn layout(&self, columns: Range<Column>) -> Layout {
        columns.map(|column| self.traits[self.members.find(column)].repr()).collect()
    }

    fn traits(&mut self, column: Column) -> &mut Traits {
        &mut self.traits[self.members.find_mut(column)]
    }

    fn unite(&mut self, a: Column, b: Column) {
        let (one, other) = (*self.traits(a), *self.traits(b));
        self.members.union(a, b);
        *self.traits(a) = Traits {
            numbers: one.numbers.lub(other.numbers),
            needs_words: one.needs_words || other.needs_words,
            is_revisited: one.is_revisited || other.is_revisited,
            is_computed_with: one.is_computed_with || other.is_computed_with,
        };
    }

    fn unite_all(&mut self, these: impl IntoIterator<Item = Column>, those: impl IntoIterator<Item = Column>) {
        for (a, b) in these.into_iter().zip(those) {
            self.unite(a, b);
        }
    }

    fn need_words(&mut self, columns: impl IntoIterator<Item = Column>) {
        for column in columns {
            self.traits(column).needs_words = true;
        }
    }

    fn add_table(&mut self, id: TableId, plan: &Plan, program: &Program, numbers: &[Numbers]) {
        let (table, columns) = (&plan.tables[id], self.tables[id.index()].clone());
        let value = columns.start + table.columns.len();
        for (column, &of_relation) in columns.clone().zip(&table.columns) {
            let traits = self.traits(column);
            traits.numbers = traits.numbers.lub(numbers[of_relation]);
            traits.is_revisited |= plan.groups[table.group].is_recursive && !plan.groups[table.group].behind_gate;
        }
        match table.value {
            Value::None | Value::Answers(..) => {}
            Value::Bound(_) => {
                let traits = self.traits(value);
                traits.numbers = traits.numbers.lub(numbers[numbers.len() - 1]);
                traits.is_computed_with = true;
            }
            _ => self.need_words([value]),
        }
        self.need_words(table.block().map(|block| columns.start + block));
        // Its order is that of the numbers only where they are inline.
        if let Storage::Sorted { key } = table.storage {
            self.traits(columns.start + key).is_computed_with = true;
        }
        let relation = &program.relations[table.relation];
        if matches!(relation.role, Role::Cell | Role::Subsumed(_)) || !relation.admission.takes_all() {
            self.need_words(columns.clone());
        }
        for reader in table.readers.iter().chain(&table.late_readers).chain(&table.copiers) {
            self.unite_all(columns.clone().take(table.layout.arity()), self.nodes[reader.index()].clone());
        }
    }

    fn add_node(&mut self, id: NodeId, node: &Node, plan: &Plan, constants: &Constants) {
        let columns = self.nodes[id.index()].clone();
        let (row, found) = (columns.start..columns.start + node.width, columns.start + node.width..columns.end);
        let at = |&position: &usize| columns.start + position;
        let output = || node.output.iter().map(at);
        match &node.operator {
            Operator::Seed | Operator::Report(_) => {}
            Operator::Scan(table) => self.unite_all(row, self.tables[table.index()].clone()),
            Operator::Ask(table) => self.unite_all(output(), self.tables[table.index()].clone()),
            Operator::Insert { table, .. } if let Value::Answers(window, _) = plan.tables[*table].value => {
                let (stored, arity) = (self.tables[table.index()].clone(), plan.tables[*table].layout.arity());
                self.unite_all(output(), stored.clone().take(window.keys).chain(stored.skip(arity)));
            }
            Operator::Insert { table: id, .. } => {
                let (table, stored) = (&plan.tables[*id], self.tables[id.index()].clone());
                // What is reduced takes the place of the value.
                let value = (table.reduced.arity() > 0).then_some(stored.start + table.columns.len());
                self.unite_all(output(), stored.filter(|&column| Some(column) != value));
            }
            &Operator::Lookup { table, index, ref key, finds, .. } => {
                let key: Vec<Column> = key.iter().map(at).collect();
                self.add_lookup((table, &plan.tables[table]), index, &key, finds, found);
            }
            Operator::Compute { constants: own, steps, .. } => {
                let of_constants = own.iter().map(|&id| Numbers::of_constant(id, constants)).collect();
                self.add_steps(steps, columns.start, (found.start, of_constants));
            }
            Operator::Generate { arguments, .. } => self.need_words(arguments.iter().map(at).chain(found)),
            Operator::Expand { .. } | Operator::Answers { .. } => self.need_words(found),
            Operator::Choose { nodes, .. } => {
                for branch in nodes {
                    self.unite_all(row.clone(), self.nodes[branch.index()].clone());
                }
            }
            Operator::Gate { admitted } => self.unite_all(output(), self.nodes[admitted.index()].clone()),
            Operator::Limit { .. } | Operator::Lub(_) | Operator::Watch(..) | Operator::SumOfAll => {
                self.need_words(columns.clone())
            }
        }
        if let Some(next) = node.next {
            let passed = output().zip(self.nodes[next.index()].clone()).enumerate();
            for (_, (from, to)) in passed.filter(|(position, _)| !plan.nodes[next].raw.contains(position)) {
                self.unite(from, to);
            }
            // A gate adds its token.
            self.need_words(self.nodes[next.index()].clone().take(plan.nodes[next].width).skip(node.output.len()));
        }
    }

    fn add_lookup(
        &mut self,
        (id, table): (TableId, &Table),
        index: Option<usize>,
        key: &[Column],
        finds: Finds,
        found: Range<Column>,
    ) {
        let stored = self.tables[id.index()].clone();
        let positions = index.map_or_else(|| (0..key.len()).collect(), |index| table.indexes[index].clone());
        self.unite_all(key.iter().copied(), positions.iter().map(|position| stored.start + position));
        match first_found(table, key.len(), finds) {
            Some(first) => self.unite_all(found, stored.clone().skip(first)),
            None if let Finds::Within { window, .. } = finds => {
                let row = Vec::from_iter(stored.clone().map(|column| self.traits(column).numbers));
                self.traits(found.start).numbers = Numbers::of_answers(window, &row)[0];
            }
            None => self.need_words(found),
        }
        match finds {
            Finds::Reduce(_) if matches!(table.storage, Storage::Folded { .. }) => {}
            Finds::Reduce(_) | Finds::Collect | Finds::Table | Finds::Size => self.need_words(stored.skip(key.len())),
            Finds::Degree => stored.for_each(|column| self.traits(column).is_revisited = true),
            _ => {}
        }
    }

    /// The registers are the columns from `first` on. A wide constant alone is no reason to widen a class.
    fn add_steps(&mut self, steps: &[Instruction], first: Column, constants: (Column, Vec<Numbers>)) {
        let (first_constant, of_constants) = constants;
        for step in steps {
            let (op, arguments, result) = match *step {
                Instruction::Apply { op, arguments, result, .. } => (op, arguments, Some(result)),
                Instruction::Fails { op, arguments } => (op, arguments, None),
                // The rows may have been sent to their workers by either.
                Instruction::Equal(a, b) => {
                    self.unite(first + a, first + b);
                    continue;
                }
                Instruction::Build { parts, .. } => {
                    self.need_words(parts.map(|register| first + register));
                    continue;
                }
                Instruction::Split { .. } | Instruction::Exclude { .. } | Instruction::Weight { .. } => continue,
            };
            let arguments = arguments.map(|register| first + register);
            let [a, b] = arguments.map(|column| {
                let constant = column.checked_sub(first_constant).and_then(|at| of_constants.get(at));
                constant.copied().unwrap_or(self.traits(column).numbers)
            });
            let Some(numbers) = Numbers::after(op, a, b) else {
                self.need_words(arguments);
                continue;
            };
            let result = if let Some(Target::Fresh(register)) = result { Some(first + register) } else { None };
            for column in arguments.into_iter().chain(result).filter(|_| !is_equality(op)) {
                self.traits(column).is_computed_with = true;
            }
            if let Some(result) = result {
                self.traits(result).numbers = self.traits(result).numbers.lub(numbers);
            }
        }
    }
}

fn is_equality(op: Op) -> bool {
    use crate::primitive::Primitive::{Equal, NotEqual};
    matches!(op, Op::Primitive(Equal | NotEqual))
}
