//! The plan as text, and as a Graphviz drawing.

use crate::constant::Constants;
use crate::ir::{Aggregate, Estimate, OutputForm, Program, RelationId, Role, Rule};
use crate::plan::{Enough, GroupId, Plan, Planned, Route, Storage, Table, Value, Walk};
use crate::repr::Repr;
use crate::source::Sources;
use std::collections::BTreeSet;
use std::fmt::{Result, Write};

impl Plan {
    /// For each group, its tables that hold rows. A report, and what flows into cells, is never stored.
    fn stored(&self, program: &Program) -> Vec<Vec<&Table>> {
        let flows = |id: RelationId| {
            program.realms.iter().any(|realm| realm.cells.as_ref().is_some_and(|cells| cells.flow == id))
        };
        let passes = move |id: RelationId| matches!(program.relations[id].role, Role::Report(_)) || flows(id);
        let mut stored = vec![Vec::new(); self.groups.len()];
        for table in &self.tables {
            if !table.is_dropped && !passes(table.relation) {
                stored[table.group.index()].push(table);
            }
        }
        stored
    }

    /// `real` has the rows of each relation that has been run and counted.
    pub fn write_text(
        &self,
        out: &mut String,
        program: &Program,
        constants: &Constants,
        sources: &Sources,
        real: &[Option<Estimate>],
    ) -> Result {
        for output in &program.outputs {
            match output.form {
                OutputForm::Set { relation, .. } => {
                    writeln!(out, "output {} is the set of {}", output.name, program.label(relation))
                }
                OutputForm::Value { relation, .. } => {
                    writeln!(out, "output {} is in {}", output.name, program.label(relation))
                }
                OutputForm::Cell(place) => writeln!(out, "output {} is in cell#{}", output.name, place.0),
            }?;
        }
        for (position, (group, tables)) in self.groups.iter().zip(self.stored(program)).enumerate() {
            let id = GroupId::new(position);
            let numbers = |groups: &[GroupId]| {
                groups.iter().map(|group| (group.0 + 1).to_string()).collect::<Vec<_>>().join(", ")
            };
            let traits = [
                (group.behind_gate, "run by `freeze`".to_owned()),
                (group.is_recursive && !group.behind_gate, "recursive".to_owned()),
                (group.has_rounds, "in rounds".to_owned()),
                (!group.waits_for.is_empty(), format!("after {}", numbers(&group.waits_for))),
                (!group.follows.is_empty(), format!("alongside {}", numbers(&group.follows))),
            ];
            let traits: Vec<String> = traits.into_iter().filter_map(|(holds, text)| holds.then_some(text)).collect();
            writeln!(
                out,
                "\ngroup {}{}{}",
                position + 1,
                if traits.is_empty() { "" } else { ": " },
                traits.join("; ")
            )?;
            for table in tables {
                let is_own =
                    self.table_of[table.relation.index()].is_some_and(|own| std::ptr::eq(&self.tables[own], table));
                let sizes = sizes(
                    &program.relations[table.relation].estimate,
                    real.get(table.relation.index()).unwrap_or(&None),
                );
                writeln!(out, "  {}{}", describe(table, program), if is_own { &sizes } else { "" })?;
            }
            for (_, Planned { rule, changing, walks }) in self.running_rules().filter(|(other, _)| *other == id) {
                let kind = if walks.is_empty() { "call" } else { "rule" };
                write!(out, "  {kind}  {}", program.show_rule(rule, constants))?;
                if rule.span.end > 0 {
                    write!(out, "  -- {}:{}", sources.file(rule.span).name, sources.position(rule.span).0)?;
                }
                writeln!(out)?;
                for walk in walks.iter().filter(|walk| changing.len() > 1 || walk.intersects()) {
                    writeln!(out, "        {}", describe_walk(walk, rule, program))?;
                }
                if let Some(relation) = walks.iter().find_map(|walk| crossed(walk, rule, program)) {
                    let label = program.label(relation);
                    match self.searches.iter().find(|&&(head, id, _)| (head, id) == (rule.head, relation)) {
                        None => {
                            writeln!(out, "        quadratic: each row meets all of {label}, since no key joins them")?
                        }
                        Some((.., Enough::All)) => {
                            writeln!(out, "        up to quadratic: each row meets all of {label} beyond its limit")?
                        }
                        Some(_) => writeln!(out, "        each row searches {label} for one end of a range")?,
                    }
                }
            }
        }
        Ok(())
    }

    pub fn write_dot(&self, out: &mut String, program: &Program) -> Result {
        writeln!(out, "digraph plan {{\n  rankdir=LR;\n  node [shape=box, style=rounded, fontname=Helvetica];")?;
        // A set's mark of presence leads to no edge, and would only be clutter.
        let is_mark = |id: RelationId| {
            program.outputs.iter().any(|output| matches!(output.form, OutputForm::Set { exists, .. } if exists == id))
                && program
                    .rules
                    .iter()
                    .all(|rule| rule.body.iter().all(|step| rule.head != id && step.read() != Some(id)))
        };
        for group in (0..self.groups.len()).map(GroupId::new) {
            let boxed = self.groups[group].is_recursive || self.groups[group].behind_gate;
            if boxed {
                let label = if self.groups[group].behind_gate { "freeze" } else { "recursive" };
                writeln!(out, "  subgraph cluster_{} {{\n  label={label}; fontname=Helvetica; style=dashed;", group.0)?;
            }
            let own = program.relation_ids().filter(|id| {
                self.table_of[id.index()]
                    .map(|id| &self.tables[id])
                    .is_some_and(|table| table.group == group && !table.is_dropped)
            });
            for relation in own.filter(|&id| !is_mark(id)) {
                let is_input = matches!(program.relations[relation].role, Role::Input(_));
                let shape = if is_input { ", shape=cylinder, style=solid" } else { "" };
                writeln!(out, "  r{} [label=\"{}\"{shape}];", relation.0, program.label(relation))?;
            }
            if boxed {
                writeln!(out, "  }}")?;
            }
        }
        // A solid edge carries deltas, and a dashed one is a lookup in a finished relation.
        let mut edges = BTreeSet::new();
        for (_, Planned { rule, changing, .. }) in self.running_rules() {
            let reads = rule
                .body
                .iter()
                .enumerate()
                .filter_map(|(at, step)| Some((step.read()?, rule.head, changing.contains(&at))));
            edges.extend(reads);
        }
        edges.extend(
            program
                .gates
                .iter()
                .flat_map(|gate| [(gate.request, gate.admitted, true), (gate.admitted, gate.sealed, false)]),
        );
        for relation in program.relation_ids().filter(|id| self.table_of[id.index()].is_some()) {
            edges.extend(program.relations[relation].role.sources().map(|source| (source, relation, true)));
        }
        for cells in program.realms.iter().filter_map(|realm| realm.cells.as_ref()) {
            let outputs = cells.yields.iter().map(|&(_, relation)| relation).chain([cells.source, cells.content]);
            edges.extend(outputs.filter(|id| self.table_of[id.index()].is_some()).map(|id| (cells.flow, id, true)));
        }
        for (from, to, live) in edges {
            writeln!(out, "  r{} -> r{}{};", from.0, to.0, if live { "" } else { " [style=dashed]" })?;
        }
        for (position, output) in program.outputs.iter().enumerate() {
            writeln!(out, "  o{position} [label=\"{}\", style=\"rounded,bold\"];", output.name)?;
            let content = program.realms[0].cells.as_ref().map(|cells| cells.content);
            if let Some(relation) = output.form.relations().first().copied().or(content) {
                writeln!(out, "  r{} -> o{position} [style=bold];", relation.0)?;
            }
        }
        writeln!(out, "}}")
    }
}

fn sizes(planned: &Option<Estimate>, real: &Option<Estimate>) -> String {
    let planned =
        planned.as_ref().map(|size| format!("{}{:.0} rows", if size.is_measured { "" } else { "about " }, size.rows));
    match (planned, real) {
        (Some(planned), Some(real)) => format!("  -- planned for {planned}, has {:.0}", real.rows),
        (None, Some(real)) => format!("  -- has {:.0} rows", real.rows),
        (Some(planned), None) => format!("  -- {planned}"),
        (None, None) => String::new(),
    }
}

/// A relation that may be large, and that the walk goes through whole for each of its rows.
fn crossed(walk: &Walk, rule: &Rule, program: &Program) -> Option<RelationId> {
    let is_large = |id: &RelationId| {
        let relation = &program.relations[*id];
        relation.determined_by > 0
            && relation.estimate.as_ref().is_none_or(|size| size.rows > crate::plan::joins::order::CROSS_PRODUCT)
    };
    let mut has_many_rows = walk.start.and_then(|start| rule.body[start].joined()).is_some_and(|id| is_large(&id));
    for (at, bound) in walk.steps(rule) {
        let step = &rule.body[at];
        let has_constant_key = |id: &RelationId| {
            step.operands.iter().take(program.relations[*id].determined_by).all(|operand| operand.var().is_none())
        };
        let large = step.joined().filter(|id| is_large(id) && !has_constant_key(id));
        if has_many_rows && large.is_some() && !bound.has_any(&step.operands) {
            return large;
        }
        has_many_rows |= large.is_some();
    }
    None
}

/// `from edge: edge ∩ edge, node`
fn describe_walk(walk: &Walk, rule: &Rule, program: &Program) -> String {
    let label = |&at: &usize| rule.body[at].read().map(|relation| program.label(relation));
    let lookups = walk.moves.iter().map(|together| together.iter().filter_map(label).collect::<Vec<_>>().join(" ∩ "));
    let lookups: Vec<String> = lookups.filter(|lookup| !lookup.is_empty()).collect();
    let when = if walk.is_late { "later, " } else { "" };
    format!("{when}from {}: {}", walk.start.as_ref().and_then(label).unwrap_or("the start"), lookups.join(", "))
}

fn describe(table: &Table, program: &Program) -> String {
    let columns = |positions: &mut dyn Iterator<Item = usize>| {
        format!("({})", positions.map(|at| (table.columns[at] + 1).to_string()).collect::<Vec<_>>().join(", "))
    };
    let (label, relation) = (program.label(table.relation), &program.relations[table.relation]);
    let mut parts = vec![match table.storage {
        Storage::Bag { .. } if relation.role == Role::Plain => format!("table {label}: not stored"),
        Storage::Bag { .. } => format!("input {label}: rows as they come"),
        Storage::Folded { key, .. } => {
            format!("index {label}: reduced as rows come, by columns {}", columns(&mut (0..key)))
        }
        Storage::Grouped { key } | Storage::Sieve { key } => {
            format!("index {label}: built once, by columns {}", columns(&mut (0..key)))
        }
        Storage::Sorted { key } => {
            format!(
                "index {label}: built once, by columns {}, sorted by {}",
                columns(&mut (0..key)),
                columns(&mut (key..=key))
            )
        }
        Storage::Lent { key } => format!("index {label}: the engine's, by columns {}", columns(&mut (0..key))),
        Storage::Trace => {
            format!("index {label}: a trace, sorted by columns {}", columns(&mut (0..table.columns.len())))
        }
        Storage::Hashed if table.unchecked => format!("table {label}: rows as they come"),
        Storage::Hashed if relation.facts.is_empty() => format!("table {label}: hashed"),
        Storage::Hashed => format!("table {label}: {} constant rows", relation.facts.len()),
    }];
    parts.extend(table.indexes.iter().map(|key| format!("indexed by {}", columns(&mut key.iter().copied()))));
    match (table.value, relation.role) {
        _ if let Some(block) = table.block() => parts.push(format!("column {} as bit masks", table.columns[block] + 1)),
        (Value::Collect, Role::Aggregate(_, source)) => parts.push(format!("collects {}", program.label(source))),
        (Value::Reduce(..), Role::Aggregate(_, source)) => parts.push(format!("reduces {}", program.label(source))),
        (_, Role::Answers { rows, asked, .. }) => {
            parts.push(format!("answers {} from an ordered tree of {}", program.label(asked), program.label(rows)))
        }
        (_, Role::Aggregate(Aggregate::SumOfAll, source)) => {
            parts.push(format!("sums {} once a key is whole", program.label(source)))
        }
        (Value::Count, Role::Aggregate(_, source)) => parts.push(format!("counts {}", program.label(source))),
        _ => {}
    }
    if let (true, Role::Admitted { proposed, .. }) = (table.admits, relation.role) {
        let what = match (&relation.admission.domains[..], &relation.admission.subsumptions[..]) {
            ([], []) => "all",
            ([], _) => "the best",
            _ => "a choice",
        };
        parts.push(format!("takes {what} of {} after each round", program.label(proposed)));
    }
    for (repr, name) in [(Repr::Int, "64-bit ints"), (Repr::Float, "floats")] {
        // The value comes after the key, and is the relation's last column.
        let column = |at: usize| table.columns.get(at).map_or(relation.arity, |column| column + 1).to_string();
        let wide = Vec::from_iter((0..table.layout.arity()).filter(|&at| table.layout.repr(at) == repr).map(column));
        parts.extend((!wide.is_empty()).then(|| format!("{name} in ({})", wide.join(", "))));
    }
    match &table.home {
        Route::By { columns: by, .. } => parts.push(format!("spread by {}", columns(&mut by.iter().copied()))),
        Route::First => parts.push("on one worker".to_owned()),
        Route::Everywhere => parts.push("on every worker".to_owned()),
        Route::Local | Route::OnlyOnFirst => {}
    }
    parts.join(", ")
}
