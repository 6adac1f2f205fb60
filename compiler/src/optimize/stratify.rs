//! Turns gates into strata, for a rendering that computes each stratum from the whole of those below it.

use crate::ir::{Action, Analysis, Operand, Output, OutputForm, Program, Query, RealmKind, Relation, Role, Step};
use crate::options::Options;

/// Optimizes freshly lowered rules into ones without gates or cells, or tells what stands in the way.
pub fn stratify(mut program: Program, options: Options) -> Result<Program, &'static str> {
    program.has_closed_inputs = true;
    subsume_by_rules(&mut program);
    if !program.gates.is_empty() {
        super::run(super::SHRINKING, &mut program, options, &mut |_, _| {});
    }
    for gate in std::mem::take(&mut program.gates) {
        program.rules.extend(program.rules_of(&gate));
        for id in [gate.request, gate.admitted, gate.sealed] {
            program.relations[id].role = Role::Plain;
        }
    }
    for realm in program.realms.iter_mut().filter(|realm| realm.kind == RealmKind::Freeze) {
        realm.kind = RealmKind::Definition;
    }
    // The order of the strata does what the tokens did.
    for step in program.rules.iter_mut().flat_map(|rule| &mut rule.body) {
        if let Action::Settled(..) = step.action {
            step.operands[0] = Operand::UNIT;
        }
    }
    super::optimize_with([super::FOR_STRATA, &[]], &mut program, options);
    // An output is a cell even if it turns out that nothing can flow into it.
    let is_cell = |output: &Output| matches!(output.form, OutputForm::Cell(_));
    if program.realms.iter().any(|realm| realm.cells.is_some()) || program.outputs.iter().any(is_cell) {
        return Err("it needs cells");
    }
    let mut read = program.relations.iter().zip(program.relations_read()).filter(|&(_, is_read)| is_read);
    if read.any(|(relation, _)| matches!(relation.role, Role::Admitted { .. })) {
        return Err("it depends on the order in which rows are derived");
    }
    program.verify_strata().or(Err("what it freezes depends on its own results"))?;
    for step in program.rules.iter_mut().flat_map(|rule| &mut rule.body) {
        if let Action::Settled(Query::Rows | Query::Value, relation, _) = step.action {
            *step = Step::matching(relation, &step.operands[1..]);
        }
    }
    program.debug_verify("stratify");
    Ok(program)
}

/// A subsumption outside any recursion has only one round. Rules can do that too, and take it back.
fn subsume_by_rules(program: &mut Program) {
    let has_subsumption = program.relations.iter().any(|relation| matches!(relation.role, Role::Subsumed(_)));
    let component = if has_subsumption { Analysis::new(program).component } else { Vec::new() };
    for subsumed in program.relation_ids() {
        let Role::Subsumed(id) = program.relations[subsumed].role else { continue };
        let Relation { role, admission, span, .. } = program.relations[id].clone();
        let Role::Admitted { proposed, next, halt: None } = role else { continue };
        if next == id
            && component[proposed.index()] != component[id.index()]
            && admission.domains.is_empty()
            && admission.lubs.is_empty()
        {
            program.rules.extend(program.rule_of_admitted(id));
            program.rules.extend(admission.subsumptions.iter().flat_map(|own| own.pairwise(subsumed, proposed, span)));
            [id, subsumed].into_iter().for_each(|id| program.relations[id].role = Role::Plain);
        }
    }
}
