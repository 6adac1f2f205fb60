//! Frees the tables of a batch as the groups that use them finish.

use crate::grow::Mode;
use crate::grow::operators::executor::{Executor, Table};
use lamvee_compiler::ir;
use lamvee_compiler::plan::{GroupId, Operator, Plan, TableId};

/// The unfinished groups that use one table.
#[derive(Clone, Default)]
struct Users {
    /// Those that need its hash slots and its indexes, and those that need only its rows.
    searching: Vec<GroupId>,
    scanning: Vec<GroupId>,
    is_output: bool,
}

pub struct Retirement {
    users: Vec<Users>,
    /// For each group, the tables that it uses.
    tables: Vec<Vec<TableId>>,
    keeps_sizes: bool,
}

impl Retirement {
    pub fn new(plan: &Plan, ir: &ir::Program, mode: Mode) -> Retirement {
        let own = |table: &lamvee_compiler::plan::Table| Users { searching: vec![table.group], ..Users::default() };
        let mut users: Vec<Users> = plan.tables.iter().map(own).collect();
        for node in plan.nodes.iter().filter(|node| !node.is_dropped) {
            match node.operator {
                Operator::Lookup { table, .. } | Operator::Insert { table, .. } => {
                    users[table.index()].searching.push(node.group)
                }
                Operator::Scan(table) => users[table.index()].scanning.push(node.group),
                _ => {}
            }
        }
        // Another order may scan any relation of its rule, and look into what this one does.
        for choice in &plan.choices {
            let group = choice.group(plan);
            choice.sources(plan).flatten().for_each(|table| users[table.index()].scanning.push(group));
            let searched = choice.nodes.iter().filter_map(|&node| plan.nodes[node].searched());
            searched.for_each(|table| users[table.index()].searching.push(group));
        }
        for relation in ir.outputs.iter().flat_map(|output| output.form.relations()) {
            plan.table_of[relation.index()].into_iter().for_each(|table| users[table.index()].is_output = true);
        }
        // Cells are read through their indexes after the run, and a group behind a gate can always be asked again.
        let is_of_cells =
            |id: TableId| plan.cells.iter().any(|cells| [cells.contents.0, cells.elements.0].contains(&id));
        let mut tables = vec![Vec::new(); plan.groups.len()];
        for (id, users) in users.iter().enumerate().filter(|&(id, _)| !is_of_cells(TableId::new(id))) {
            for group in users.searching.iter().chain(&users.scanning).filter(|&&group| !plan.groups[group].behind_gate)
            {
                tables[group.index()].push(TableId::new(id));
            }
        }
        tables.iter_mut().for_each(Vec::dedup);
        Retirement { users, tables, keeps_sizes: !mode.forgets_sizes }
    }

    /// Every worker is done with the group, and no commit is to come.
    pub fn finish(&mut self, group: GroupId, executor: &mut Executor<'_>) {
        for id in std::mem::take(&mut self.tables[group.index()]) {
            let Users { searching, scanning, is_output } = &mut self.users[id.index()];
            searching.retain(|&other| other != group);
            scanning.retain(|&other| other != group);
            if !searching.is_empty() {
                continue;
            }
            if scanning.is_empty() && !*is_output {
                executor.tables[id.index()] = Table::Freed(self.keeps_sizes.then(|| executor.sample(id)).flatten());
            } else if let Table::Hashed(table) = &mut executor.tables[id.index()] {
                table.keep_only_rows();
            }
        }
    }
}
