//! Prepares a program for `why`.
//!
//! That takes two sets of rules. One is optimized and runs as a batch, which notes when each row of some relations
//! comes. The other, the *reasons*, stays as it was lowered, and is solved backwards over those journals. Each row has
//! a reason whose premises all came before it, as long as no optimization lets a reader bypass a journaled relation.

pub mod paths;
mod reasons;

pub use reasons::{Premise, Reason, View};

use crate::ir::{
    Action, Caption, Captions, Finding, Merge, Op, Operand, Output, OutputForm, Program, Query, RealmKind, Relation,
    RelationId, ReportId, Role, Rule, Step, Template,
};
use crate::primitive::Primitive;
use hashbrown::HashMap;

/// What is to be explained.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    /// Elements of the outputs.
    Outputs,
    /// The same, where records and nested sets must be read as words, and not from cells.
    Observations,
    Top,
}

pub struct Inquiry {
    /// As lowered. Its relations have the same ids as in the program that runs.
    pub lowered: Program,
    /// For each relation, the rules that can explain its rows.
    pub reasons: Vec<Vec<Reason>>,
    pub premises: Vec<Option<Premise>>,
    pub views: Vec<Option<View>>,
    /// For each report, a relation that has its rows before it does.
    pub witnesses: Vec<(ReportId, RelationId)>,
}

/// Gives the inquiry, and the rules to optimize and run. Their first outputs are the program's cells, in order.
pub(crate) fn prepare(mut program: Program, topic: Topic) -> (Inquiry, Program) {
    let mut captions = std::mem::take(&mut program.captions);
    let witnesses = if topic == Topic::Top { add_witnesses(&mut program, &mut captions) } else { Vec::new() };
    let answers = add_answers(&mut program);
    captions.demands.extend(program.gates.iter().flat_map(|gate| [gate.request, gate.admitted, gate.sealed]));

    let mut goals: Vec<RelationId> = witnesses.iter().map(|&(_, witness)| witness).collect();
    let mut journaled = goals.clone();
    for Output { form, .. } in program.outputs.iter().filter(|_| topic != Topic::Top) {
        goals.extend(form.relations().first());
    }
    // What a cell holds has no rule, so any part of its realm's machinery may be needed.
    for cells in program.realms.iter().filter_map(|realm| realm.cells.as_ref()) {
        journaled.extend([cells.flow, cells.content, cells.element]);
    }
    let reasons = reasons::find(&program, (&captions, &answers), &goals, &mut journaled);

    let premises = program.relation_ids().map(|id| premise(&program, &answers, id)).collect();

    // Without its guard a view has rows that were never asked for, which is no harm unless it is a guard itself.
    let view =
        |id: RelationId| View::of(&program, id, &reasons[id.index()]).filter(|_| !captions.demands.contains(&id));
    let views: Vec<Option<View>> = program.relation_ids().map(view).collect();
    journaled.retain(|id| views[id.index()].is_none());

    let mut run = program.clone();
    run.outputs.retain(|output| matches!(output.form, OutputForm::Cell(_)));
    for relation in journaled {
        run.relations[relation].is_journaled = true;
        let form = OutputForm::Value { relation, template: Template::Column(0) };
        run.outputs.push(Output { name: String::new(), form, columns: None });
    }
    (Inquiry { lowered: Program { captions, ..program }, reasons, premises, views, witnesses }, run)
}

/// A run ends at its first `top`, so what a report would be told goes to a plain relation first.
fn add_witnesses(program: &mut Program, captions: &mut Captions) -> Vec<(ReportId, RelationId)> {
    for id in program.relation_ids() {
        // Both values must be kept.
        let Relation { merge: Merge::Unique(report), arity, span, realm, .. } = program.relations[id] else { continue };
        program.relations[id].merge = Merge::Set;
        captions.relations.entry(id).and_modify(|Caption { is_named, .. }| *is_named = true);
        let (row, clashes) = (Operand::row(arity + 1), Relation::new("clash".to_owned(), span, 2, realm));
        let (key, values) = row.split_at(arity - 1);
        let mut body: Vec<Step> = values.iter().map(|&value| Step::matching(id, [key, &[value]].concat())).collect();
        body.push(Step::new(
            Action::Compute(Op::Primitive(Primitive::NotEqual), None),
            [values, &[Operand::TRUE]].concat(),
        ));
        let head = program.add(Relation { role: Role::Report(report), ..clashes });
        program.rules.push(Rule { head, columns: values.to_vec(), body, span });
    }
    let mut witnesses = Vec::new();
    for id in program.relation_ids() {
        let Role::Report(report) = program.relations[id].role else { continue };
        if matches!(program.reports[report].finding, Finding::Top | Finding::Clash | Finding::Failure(_)) {
            let (head, row) = (program.add(program.relations[id].clone()), Operand::row(2));
            program.relations[id].role = Role::Plain;
            program.rules.push(Rule {
                head,
                body: vec![Step::matching(id, &row[..])],
                columns: row,
                span: program.relations[id].span,
            });
            // It keeps its guards, which tell how evaluation got there.
            captions.demands.insert(id);
            witnesses.push((report, id));
        }
    }
    witnesses
}

/// For each aggregate, its width and the head of the rule that has it: the relation of the keys and the
/// results that the run has used.
type Answers = HashMap<(Action, usize, RelationId), RelationId>;

/// An aggregate is no row, so a further rule makes one of it.
fn add_answers(program: &mut Program) -> Answers {
    let (mut answers, mut added) = (Answers::new(), indexmap::IndexSet::new());
    for position in 0..program.rules.len() {
        let rule = program.rules[position].clone();
        for (at, step) in rule.body.iter().enumerate() {
            let Action::Settled(Query::Size | Query::Collect | Query::Reduce(_) | Query::Limit(_), _, _) = step.action
            else {
                continue;
            };
            let (columns, realm) = (step.operands[1..].to_vec(), program.relations[rule.head].realm);
            let answer = || program.add(Relation::new("answer".to_owned(), rule.span, columns.len(), realm));
            let head = *answers.entry((step.action, columns.len(), rule.head)).or_insert_with(answer);
            added.insert(Rule { head, columns, body: rule.body[..=at].to_vec(), span: rule.span });
        }
    }
    for mut rule in added {
        rule.body.iter_mut().for_each(|step| step.action = step.joined().map_or(step.action, Action::Match));
        rule.renumber();
        program.rules.push(rule);
    }
    answers
}

fn premise(program: &Program, answers: &Answers, id: RelationId) -> Option<Premise> {
    let counted =
        |id: RelationId| if let Role::Aggregate(_, source) = program.relations[id].role { Some(source) } else { None };
    let Some((&(Action::Settled(query, rows, realm), ..), _)) = answers.iter().find(|(_, answer)| **answer == id)
    else {
        return counted(id).map(|source| Premise::Group(source, true));
    };
    // Lowering also collects sets in order to print them.
    let is_asked = query != Query::Collect || program.realms[realm].kind == RealmKind::Freeze;
    Some(if let Query::Limit(_) = query {
        Premise::Limit(rows)
    } else {
        Premise::Group(counted(rows).unwrap_or(rows), is_asked)
    })
}
