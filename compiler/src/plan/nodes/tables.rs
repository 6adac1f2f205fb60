//! The tables of a plan: each relation's own, its copies in other arrangements, and their indexes.

use super::builder::{Builder, Copy, Rendering};
use super::pipeline::Pipeline;
use crate::ir::{Aggregate, Merge, RelationId, Role, Step};
use crate::options::Optimization;
use crate::plan::Patience;
use crate::plan::storage::{homes, repeats};
use crate::plan::{Planned, Route, Storage, Table, TableId, Telling, Value};

impl Builder<'_> {
    /// Gives, for each relation, whether something reads it that needs each row exactly once.
    pub fn tables(&mut self, rules: &[Planned]) -> Vec<bool> {
        let (program, used) = (self.program, self.used.clone());
        let mut homes = homes::home_columns(program, rules, &self.masked);
        let mut exact = vec![false; used.len()];
        let settled = program.rules.iter().flat_map(|rule| &rule.body).filter(|step| step.joined().is_none());
        let counted =
            program.relation_ids().filter(|id| used[id.index()]).flat_map(|id| program.relations[id].role.sources());
        let outputs = program.outputs.iter().flat_map(|output| output.form.relations());
        settled.filter_map(Step::read).chain(counted).chain(outputs).for_each(|id| exact[id.index()] = true);

        let only_extremes = homes::read_only_for_extremes(program);
        // All the aggregates of one group then share one search for duplicates.
        let mut images = repeats::images(program);
        for (id, image) in program.relation_ids().zip(&mut images) {
            image.take_if(|_| only_extremes[id.index()] || !self.can_do_without_table(id));
            image.iter().for_each(|source| exact[source.index()] = true);
        }
        homes::align_with_groups(program, &images, &mut homes);

        for (id, home) in program.relation_ids().zip(homes).filter(|(id, _)| used[id.index()]) {
            // A key makes an input's rows distinct, but an output is read from a table.
            let is_distinct = || !program.relations[id].key.is_empty() && !self.is_output(id);
            let may_repeat = match program.relations[id].role {
                Role::Input(_) => !exact[id.index()] || is_distinct(),
                _ => only_extremes[id.index()] || images[id.index()].is_some(),
            };
            self.add_own_table(id, &home, may_repeat);
            if images[id.index()].is_some() {
                self.narrow_image(id, &home);
            }
        }
        exact
    }

    /// No table merges the rows of an image, so it need pass on only the columns that are summed up.
    fn narrow_image(&mut self, id: RelationId, home: &[usize]) {
        let (table, columns) = (self.table(id), repeats::summed_columns(self.program, id, home));
        let positions = Vec::from_iter(home.iter().filter_map(|column| columns.iter().position(|own| own == column)));
        let home = if positions.is_empty() { Route::Local } else { self.spread(id, positions) };
        let Table { group, storage, value, .. } = self.plan.tables[table];
        self.plan.tables[table] = Table::new(id, group, storage, columns, value, home);
    }

    fn is_output(&self, id: RelationId) -> bool {
        self.program.outputs.iter().any(|output| output.form.relations().contains(&id))
    }

    fn can_do_without_table(&self, id: RelationId) -> bool {
        self.can_fold(id) && self.masked[id.index()].is_none() && self.rendering != Rendering::Maintained
    }

    /// If it `may_repeat`, no row comes twice, or no reader minds that.
    pub fn add_own_table(&mut self, id: RelationId, home: &[usize], may_repeat: bool) {
        let program = self.program;
        let (relation, masked) = (&program.relations[id], self.masked[id.index()]);
        let value = match (relation.role, relation.merge) {
            (Role::Aggregate(Aggregate::Count, _), _) => Value::Count,
            (Role::Aggregate(Aggregate::Collect, _), _) => Value::Collect,
            (Role::Aggregate(Aggregate::Reduce(how), source), _) => {
                Value::Reduce(how, program.relations[source].arity + 1 - relation.arity)
            }
            (Role::Answers { window, rows, .. }, _) => {
                Value::Answers(window, program.relations[rows].arity - window.keys)
            }
            (_, Merge::Bound(sense)) => Value::Bound(sense),
            (_, Merge::Unique(report)) => Value::Unique(report),
            (_, Merge::Set) => masked.map_or(Value::None, |_| Value::Mask),
        };
        let keys = relation.arity - usize::from(value.merges());
        let columns: Vec<usize> = (0..keys).filter(|&column| Some(column) != masked).chain(masked).collect();
        let positions = home.iter().filter_map(|column| columns.iter().position(|other| other == column)).collect();
        let (storage, home) = match relation.role {
            // Under retraction, the host has already made sets of the inputs.
            Role::Input(_) if self.rendering == Rendering::Maintained => {
                (Storage::Bag { scanned: false }, Route::Local)
            }
            Role::Input(_) if relation.is_lent && !self.is_output(id) => {
                (Storage::Bag { scanned: false }, Route::Local)
            }
            Role::Input(_)
                if may_repeat && (relation.is_finished || self.rendering != Rendering::Growing(Patience::None)) =>
            {
                (Storage::Bag { scanned: false }, Route::Local)
            }
            Role::Plain if may_repeat && self.can_do_without_table(id) => {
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
        let sweeps = self.plan.groups[group].bounds == Telling::Sweep;
        self.plan.tables.push(Table { sweeps, ..Table::new(relation, group, storage, columns, value, home) });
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
}
